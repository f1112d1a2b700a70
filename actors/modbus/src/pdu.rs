//! Requests and replies, without their framing. A cell is one bit or one register.

use std::{fmt, ops::Range};

use tandem_config::modbus::Table;

pub(crate) const EXCEPTION_BIT: u8 = 0x80;
pub(crate) const MAX_BYTES: usize = 253;
pub(crate) const MAX_READ_BITS: u16 = 2000;
const MAX_READ_REGISTERS: u16 = 125;
/// The standard ends at 1968, but some masters send as many as fit.
const MAX_WRITE_BITS: u16 = 1976;
const MAX_WRITE_REGISTERS: u16 = 123;
const COIL_ON: u16 = 0xFF00;

pub(crate) mod function {
    pub(crate) const READ_COILS: u8 = 1;
    pub(crate) const READ_DISCRETES: u8 = 2;
    pub(crate) const READ_HOLDING: u8 = 3;
    pub(crate) const READ_INPUTS: u8 = 4;
    pub(crate) const WRITE_COIL: u8 = 5;
    pub(crate) const WRITE_REGISTER: u8 = 6;
    pub(crate) const READ_STATUS: u8 = 7;
    pub(crate) const DIAGNOSE: u8 = 8;
    pub(crate) const WRITE_COILS: u8 = 15;
    pub(crate) const WRITE_REGISTERS: u8 = 16;
    pub(crate) const MASK_REGISTER: u8 = 22;
    pub(crate) const READ_AND_WRITE: u8 = 23;

    /// Whether it is known to change nothing.
    pub(crate) fn only_reads(function: u8) -> bool {
        matches!(function, READ_COILS..=READ_INPUTS | READ_STATUS | 11 | 12 | 17 | 20 | 24 | 43)
    }
}

use function::*;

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

    /// The one that `reply` is.
    pub(crate) fn of(reply: &[u8]) -> Option<Self> {
        if let &[EXCEPTION_BIT..=u8::MAX, code] = reply { Some(Self(code)) } else { None }
    }

    pub(crate) fn reply_to(self, request: &[u8]) -> Vec<u8> {
        vec![request[0] | EXCEPTION_BIT, self.0]
    }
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

/// A request for cells.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Request {
    Read { table: Table, offset: u16, count: u16 },
    Write { table: Table, offset: u16, cells: Vec<u16>, is_single: bool },
}

impl Request {
    pub(crate) fn encode(&self) -> Vec<u8> {
        match *self {
            Self::Read { table, offset, count } => with_words(read_function(table), &[offset, count]),
            Self::Write { table, offset, ref cells, is_single: true } => match table.has_bits() {
                true => with_words(WRITE_COIL, &[offset, cells[0] * COIL_ON]),
                false => with_words(WRITE_REGISTER, &[offset, cells[0]]),
            },
            Self::Write { table, offset, ref cells, is_single: false } => {
                let function = if table.has_bits() { WRITE_COILS } else { WRITE_REGISTERS };
                let count = cells.len().try_into().expect("a write fits a frame");
                [with_words(function, &[offset, count]), counted(table, cells)].concat()
            }
        }
    }

    pub(crate) fn parse(pdu: &[u8]) -> Result<Self, Exception> {
        let table = match pdu[0] {
            READ_COILS | WRITE_COIL | WRITE_COILS => Table::Coil,
            READ_DISCRETES => Table::Discrete,
            READ_HOLDING | WRITE_REGISTER | WRITE_REGISTERS => Table::Holding,
            READ_INPUTS => Table::Input,
            _ => return Err(Exception::ILLEGAL_FUNCTION),
        };
        let &[function, a, b, c, d, ref rest @ ..] = pdu else { return Err(Exception::ILLEGAL_VALUE) };
        let (offset, number) = (u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d]));
        let is_count = |bits, registers| (1..=if table.has_bits() { bits } else { registers }).contains(&number);
        let single = |cell| (Self::Write { table, offset, cells: vec![cell], is_single: true }, 1);
        let (request, count) = match (function, rest) {
            (READ_COILS..=READ_INPUTS, []) if is_count(MAX_READ_BITS, MAX_READ_REGISTERS) => {
                (Self::Read { table, offset, count: number }, number)
            }
            (WRITE_COIL, []) if number == 0 || number == COIL_ON => single(number / COIL_ON),
            (WRITE_REGISTER, []) => single(number),
            (WRITE_COILS | WRITE_REGISTERS, _) if is_count(MAX_WRITE_BITS, MAX_WRITE_REGISTERS) => {
                let cells = uncounted(table, number, rest).ok_or(Exception::ILLEGAL_VALUE)?;
                (Self::Write { table, offset, cells, is_single: false }, number)
            }
            _ => return Err(Exception::ILLEGAL_VALUE),
        };
        offset.checked_add(count - 1).map(|_| request).ok_or(Exception::ILLEGAL_ADDRESS)
    }
}

/// The cells that `request` would write, if it has a standard function that writes any.
pub(crate) fn written(request: &[u8]) -> Option<(Table, Range<u32>)> {
    let (table, offset, count) = match (request[0], &words(&request[1..])[..]) {
        (WRITE_COIL, &[offset, ..]) => (Table::Coil, offset, 1),
        (WRITE_COILS, &[offset, count, ..]) => (Table::Coil, offset, count),
        (WRITE_REGISTER | MASK_REGISTER, &[offset, ..]) => (Table::Holding, offset, 1),
        (WRITE_REGISTERS, &[offset, count, ..]) | (READ_AND_WRITE, &[_, _, offset, count, ..]) => {
            (Table::Holding, offset, count)
        }
        _ => return None,
    };
    Some((table, offset.into()..u32::from(offset) + u32::from(count)))
}

fn read_function(table: Table) -> u8 {
    match table {
        Table::Coil => READ_COILS,
        Table::Discrete => READ_DISCRETES,
        Table::Holding => READ_HOLDING,
        Table::Input => READ_INPUTS,
    }
}

pub(crate) fn with_words(function: u8, words: &[u16]) -> Vec<u8> {
    [function].into_iter().chain(words.iter().flat_map(|word| word.to_be_bytes())).collect()
}

pub(crate) fn words(bytes: &[u8]) -> Vec<u16> {
    bytes.as_chunks().0.iter().copied().map(u16::from_be_bytes).collect()
}

fn byte_count(table: Table, count: u16) -> usize {
    if table.has_bits() { count.div_ceil(8).into() } else { 2 * usize::from(count) }
}

/// `cells` as bytes, after the number of those.
pub(crate) fn counted(table: Table, cells: &[u16]) -> Vec<u8> {
    let byte = |bits: &[u16]| bits.iter().rev().fold(0, |byte, &bit| byte << 1 | u8::from(bit != 0));
    let bytes: Vec<_> = match table.has_bits() {
        true => cells.chunks(8).map(byte).collect(),
        false => cells.iter().flat_map(|word| word.to_be_bytes()).collect(),
    };
    [&[bytes.len().try_into().expect("the cells fit a frame")], &bytes[..]].concat()
}

/// The `count` cells in what [`counted`] gives, if that is what `bytes` are.
pub(crate) fn uncounted(table: Table, count: u16, bytes: &[u8]) -> Option<Vec<u16>> {
    let (&length, data) = bytes.split_first()?;
    let bit = |place: usize| u16::from(data[place / 8] >> (place % 8) & 1);
    let fits = usize::from(length) == data.len() && data.len() == byte_count(table, count);
    fits.then(|| if table.has_bits() { (0..count.into()).map(bit).collect() } else { words(data) })
}

/// All that is known beforehand of a reply that is no exception: how it begins and, perhaps, its length.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Shape {
    start: Vec<u8>,
    length: Option<usize>,
}

impl Shape {
    pub(crate) fn of_reply_to(request: &[u8]) -> Self {
        let exactly = |reply: &[u8]| Self { start: reply.to_vec(), length: Some(reply.len()) };
        match Request::parse(request) {
            Ok(Request::Read { table, count, .. }) => {
                let bytes = byte_count(table, count);
                Self {
                    start: vec![request[0], bytes.try_into().expect("the count is checked")],
                    length: Some(2 + bytes),
                }
            }
            Ok(Request::Write { .. }) => exactly(&request[..5]),
            Err(_) if request[0] == MASK_REGISTER => exactly(request),
            Err(_) => Self { start: request[..1].to_vec(), length: None },
        }
    }

    /// Whether one reply could have both shapes.
    pub(crate) fn overlaps(&self, other: &Self) -> bool {
        self.start.starts_with(&other.start) || other.start.starts_with(&self.start)
    }
}

/// Whether `reply` could be the answer to `request`.
pub(crate) fn answers(request: &[u8], reply: &[u8]) -> bool {
    let Shape { start, length } = Shape::of_reply_to(request);
    match Exception::of(reply) {
        Some(_) => reply[0] == request[0] | EXCEPTION_BIT,
        None => reply.starts_with(&start) && length.is_none_or(|length| length == reply.len()),
    }
}

/// Whether the reply to `request` may be the same bytes again.
pub(crate) fn is_mirrored(request: &[u8]) -> bool {
    answers(request, request)
}
