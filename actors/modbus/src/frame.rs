//! Requests, replies and their MBAP framing.

use std::fmt;

use tandem_config::modbus::Table;

pub(crate) const HEADER_BYTES: usize = 7;
pub(crate) const EXCEPTION_BIT: u8 = 0x80;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Request {
    Read { table: Table, offset: u16, count: u16 },
    WriteCoil { offset: u16, is_on: bool },
    WriteRegister { offset: u16, word: u16 },
    WritePair { offset: u16, words: [u16; 2] },
}

/// The bits or registers that were read, nothing for a write, or the device's reason for neither.
pub(crate) type Reply = Result<Vec<u8>, Exception>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Exception(pub(crate) u8);

impl Exception {
    pub(crate) const ILLEGAL_FUNCTION: Self = Self(1);
    pub(crate) const ILLEGAL_ADDRESS: Self = Self(2);
    pub(crate) const ILLEGAL_VALUE: Self = Self(3);
    pub(crate) const DEVICE_FAILURE: Self = Self(4);
    pub(crate) const ACKNOWLEDGE: Self = Self(5);
    pub(crate) const BUSY: Self = Self(6);
    pub(crate) const NO_PATH: Self = Self(10);
    pub(crate) const TARGET_SILENT: Self = Self(11);
}

impl fmt::Display for Exception {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let meaning = match *self {
            Self::ILLEGAL_FUNCTION => "illegal function",
            Self::ILLEGAL_ADDRESS => "illegal data address",
            Self::ILLEGAL_VALUE => "illegal data value",
            Self::DEVICE_FAILURE => "device failure",
            Self::ACKNOWLEDGE => "still at work",
            Self::BUSY => "device busy",
            Self::NO_PATH => "the gateway has no path to the unit",
            Self::TARGET_SILENT => "the unit behind the gateway is silent",
            _ => "not a standard code",
        };
        write!(f, "exception {} ({meaning})", self.0)
    }
}

/// A reply that cannot be trusted. Neither can the rest of its connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum FrameError {
    #[error("the reply has no Modbus TCP header")]
    Header,
    #[error("the reply comes from unit {0}")]
    Unit(u8),
    #[error("the reply does not fit the request")]
    Mismatch,
}

impl Request {
    fn pdu(&self) -> Vec<u8> {
        let pdu = |function: u8, offset: u16, word: u16| {
            [&[function][..], &offset.to_be_bytes(), &word.to_be_bytes()].concat()
        };
        match *self {
            Self::Read { table: Table::Coil, offset, count } => pdu(1, offset, count),
            Self::Read { table: Table::Discrete, offset, count } => pdu(2, offset, count),
            Self::Read { table: Table::Holding, offset, count } => pdu(3, offset, count),
            Self::Read { table: Table::Input, offset, count } => pdu(4, offset, count),
            Self::WriteCoil { offset, is_on } => pdu(5, offset, if is_on { 0xFF00 } else { 0 }),
            Self::WriteRegister { offset, word } => pdu(6, offset, word),
            Self::WritePair { offset, words } => {
                [&pdu(16, offset, 2)[..], &[4], words.map(u16::to_be_bytes).as_flattened()].concat()
            }
        }
    }

    fn reply(&self, pdu: &[u8]) -> Result<Reply, FrameError> {
        let asked = self.pdu();
        match (self, pdu) {
            (_, &[function, code]) if function == asked[0] | EXCEPTION_BIT => Ok(Err(Exception(code))),
            (&Self::Read { table, count, .. }, [function, length, data @ ..]) => {
                let expected = usize::from(if table.has_bits() { count.div_ceil(8) } else { count * 2 });
                let fits = *function == asked[0] && usize::from(*length) == expected && data.len() == expected;
                if fits { Ok(Ok(data.to_vec())) } else { Err(FrameError::Mismatch) }
            }
            // Each kind of write is answered with its own first five bytes.
            _ if pdu == &asked[..5] => Ok(Ok(Vec::new())),
            _ => Err(FrameError::Mismatch),
        }
    }
}

/// Numbers requests and matches replies to them, one at a time.
///
/// It outlives connections, since a gateway may pass on a late reply over the next one.
#[derive(Debug)]
pub(crate) struct Transactions {
    unit: u8,
    current: u16,
    received: Vec<u8>,
}

impl Transactions {
    pub(crate) fn new(unit: u8) -> Self {
        Self { unit, current: 0, received: Vec::new() }
    }

    /// The frame for `request`. Replies to earlier requests are ignored from now on.
    pub(crate) fn begin(&mut self, request: &Request) -> Vec<u8> {
        self.current = self.current.wrapping_add(1);
        self.received.clear();
        let pdu = request.pdu();
        let length = u16::try_from(pdu.len() + 1).expect("requests are a few bytes");
        [[self.current, 0, length].map(u16::to_be_bytes).as_flattened(), &[self.unit], &pdu].concat()
    }

    /// Takes in `bytes`, and gives the reply to `request` once it is whole.
    pub(crate) fn handle_bytes(&mut self, request: &Request, bytes: &[u8]) -> Result<Option<Reply>, FrameError> {
        self.received.extend(bytes);
        while let Some((&header, rest)) = self.received.split_first_chunk::<HEADER_BYTES>() {
            let [high, low, 0, 0, 0, length @ 2..=254, unit] = header else { return Err(FrameError::Header) };
            let Some(pdu) = rest.get(..usize::from(length) - 1) else { break };
            if u16::from_be_bytes([high, low]) == self.current {
                return if unit == self.unit { request.reply(pdu).map(Some) } else { Err(FrameError::Unit(unit)) };
            }
            self.received.drain(..HEADER_BYTES + pdu.len());
        }
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

    use super::*;

    const READ: Request = Request::Read { table: Table::Holding, offset: 9, count: 1 };

    fn reply_to(request: &Request, bytes: &[u8]) -> Result<Option<Reply>, FrameError> {
        let mut transactions = Transactions::new(7);
        transactions.begin(request);
        transactions.handle_bytes(request, bytes)
    }

    #[test]
    fn requests_have_the_standard_form() {
        let mut transactions = Transactions::new(7);
        assert_eq!(transactions.begin(&READ), [0, 1, 0, 0, 0, 6, 7, 3, 0, 9, 0, 1]);
        let pair = Request::WritePair { offset: 2, words: [0x1122, 0x3344] };
        assert_eq!(transactions.begin(&pair), [0, 2, 0, 0, 0, 11, 7, 16, 0, 2, 0, 2, 4, 0x11, 0x22, 0x33, 0x44]);
    }

    #[test]
    fn a_reply_to_another_request_is_passed_over() {
        let (late, awaited) = ([0, 0, 0, 0, 0, 5, 7, 3, 2, 6, 6], [0, 1, 0, 0, 0, 5, 7, 3, 2, 1, 2]);
        assert_eq!(reply_to(&READ, &late), Ok(None));
        assert_eq!(reply_to(&READ, &[late, awaited].concat()), Ok(Some(Ok(vec![1, 2]))));
    }

    #[test]
    fn a_reply_that_does_not_fit_is_an_error() {
        assert_eq!(reply_to(&READ, &[0, 1, 0, 0, 0, 5, 8, 3, 2, 1, 2]), Err(FrameError::Unit(8)));
        assert_eq!(reply_to(&READ, &[0, 1, 0, 0, 0, 5, 7, 4, 2, 1, 2]), Err(FrameError::Mismatch));
        assert_eq!(reply_to(&READ, &[0, 1, 0, 0, 0, 7, 7, 3, 4, 1, 2, 3, 4]), Err(FrameError::Mismatch));
        assert_eq!(reply_to(&READ, b"HTTP/1.1 400"), Err(FrameError::Header));
        let write = Request::WriteRegister { offset: 1, word: 5 };
        assert_eq!(reply_to(&write, &[0, 1, 0, 0, 0, 6, 7, 6, 0, 1, 0, 4]), Err(FrameError::Mismatch));
        assert_eq!(reply_to(&write, &[0, 1, 0, 0, 0, 3, 7, 0x86, 2]), Ok(Some(Err(Exception::ILLEGAL_ADDRESS))));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::with_cases(2000) })]

        #[test]
        fn whatever_arrives_data_has_the_size_that_was_asked_for(pdu in vec(0_u8..5, 0..8), cut in 0_usize..15) {
            let frame = [&[0, 1, 0, 0, 0, u8::try_from(pdu.len() + 1).unwrap(), 7][..], &pdu].concat();
            let (first, second) = frame.split_at(cut.min(frame.len() - 1));
            let mut transactions = Transactions::new(7);
            transactions.begin(&READ);
            prop_assert_eq!(transactions.handle_bytes(&READ, first), Ok(None));
            let reply = transactions.handle_bytes(&READ, second);
            prop_assert_eq!(&reply, &reply_to(&READ, &frame));
            if let Ok(Some(Ok(data))) = reply {
                prop_assert_eq!([&[3, 2][..], &data].concat(), pdu);
            }
        }
    }
}
