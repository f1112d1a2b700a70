//! The data link: telegrams to and from bytes.

use std::collections::VecDeque;

/// The address that every station has.
pub(crate) const BROADCAST: u8 = 127;
/// The reply that is one byte.
pub(crate) const SHORT_ACKNOWLEDGEMENT: u8 = 0xE5;

const NO_DATA: u8 = 0x10;
const VARIABLE: u8 = 0x68;
const FIXED: u8 = 0xA2;
const TOKEN: u8 = 0xDC;
const END: u8 = 0x16;
/// In an address: a service access point comes before the data.
const EXTENDED: u8 = 0x80;

/// The low half of the control byte.
pub(crate) mod function {
    pub(crate) const SEND_LOW: u8 = 4;
    pub(crate) const SEND_HIGH: u8 = 6;
    pub(crate) const STATUS: u8 = 9;
    pub(crate) const EXCHANGE_LOW: u8 = 12;
    pub(crate) const EXCHANGE_HIGH: u8 = 13;
    // Those of replies.
    pub(crate) const OK: u8 = 0;
    pub(crate) const NO_SERVICE: u8 = 3;
    pub(crate) const DATA: u8 = 8;
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Telegram {
    pub(crate) to: u8,
    pub(crate) from: u8,
    pub(crate) control: u8,
    /// The service access points at the two ends. Data exchange has none.
    pub(crate) to_service: Option<u8>,
    pub(crate) from_service: Option<u8>,
    pub(crate) data: Vec<u8>,
}

fn checksum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, &byte| sum.wrapping_add(byte))
}

impl Telegram {
    pub(crate) fn is_request(&self) -> bool {
        self.control & 0x40 != 0
    }

    pub(crate) fn function(&self) -> u8 {
        self.control & 0x0F
    }

    /// The bit that a master turns over once it has had a reply, and whether that is to be compared with the last.
    pub(crate) fn count(&self) -> (bool, bool) {
        (self.control & 0x20 != 0, self.control & 0x10 != 0)
    }

    /// The bytes of a reply. One without `data` names no service.
    pub(crate) fn reply(&self, function: u8, data: Vec<u8>) -> Vec<u8> {
        let [to_service, from_service] = [self.from_service, self.to_service].map(|it| it.filter(|_| !data.is_empty()));
        Self { to: self.from, from: self.to, control: function, to_service, from_service, data }.encode()
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let address = |station, service: Option<u8>| if service.is_some() { station | EXTENDED } else { station };
        let mut body = vec![address(self.to, self.to_service), address(self.from, self.from_service), self.control];
        body.extend(self.to_service.iter().chain(&self.from_service).chain(&self.data));
        let head = match u8::try_from(body.len()).expect("images are limited") {
            3 => vec![NO_DATA],
            length => vec![VARIABLE, length, length, VARIABLE],
        };
        [&head[..], &body, &[checksum(&body), END]].concat()
    }

    fn decode(body: &[u8]) -> Option<Self> {
        let (&[to, from, control], mut data) = body.split_first_chunk()?;
        let mut service =
            |address| if address & EXTENDED == 0 { Some(None) } else { data.split_off_first().copied().map(Some) };
        let (to_service, from_service) = (service(to)?, service(from)?);
        Some(Self {
            to: to & !EXTENDED,
            from: from & !EXTENDED,
            control,
            to_service,
            from_service,
            data: data.to_vec(),
        })
    }
}

/// What is on the line.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Piece {
    Telegram(Telegram),
    Token,
    Acknowledgement,
    /// Bytes that begin nothing sound.
    Noise(usize),
}

/// Finds the telegrams in a stream. It holds no more than one, beside what it was last given.
#[derive(Debug, Default)]
pub(crate) struct Framer(VecDeque<u8>);

impl Framer {
    pub(crate) fn handle_bytes(&mut self, bytes: &[u8]) {
        self.0.extend(bytes);
    }

    /// The line has paused, which it never does amid a telegram. Says whether one was cut short.
    pub(crate) fn handle_pause(&mut self) -> bool {
        !std::mem::take(&mut self.0).is_empty()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn poll(&mut self) -> Option<Piece> {
        let bytes = self.0.make_contiguous();
        let (piece, length) = match (0..bytes.len()).find(|&at| first_of(&bytes[at..]) != Some(None)) {
            Some(0) => first_of(bytes)??,
            start => Some(start.unwrap_or(bytes.len())).filter(|&it| it > 0).map(|it| (Piece::Noise(it), it))?,
        };
        self.0.drain(..length);
        Some(piece)
    }
}

/// The sound piece that `bytes` begin with, if there is one, and its length. Gives nothing while it is too soon to tell.
fn first_of(bytes: &[u8]) -> Option<Option<(Piece, usize)>> {
    let (head, length) = match *bytes {
        [SHORT_ACKNOWLEDGEMENT, ..] => return Some(Some((Piece::Acknowledgement, 1))),
        [TOKEN, to, from, ..] if to < BROADCAST && from < BROADCAST => return Some(Some((Piece::Token, 3))),
        [NO_DATA, ..] => (1, 3),
        [FIXED, ..] => (1, 11),
        [VARIABLE, length @ 4..=249, again, VARIABLE, ..] if length == again => (4, length.into()),
        [TOKEN] | [TOKEN, _] | [VARIABLE] | [VARIABLE, _] | [VARIABLE, _, _] => return None,
        _ => return Some(None),
    };
    let (body, tail) = bytes.get(head..head + length + 2)?.split_at(length);
    let telegram = Telegram::decode(body).filter(|_| tail == [checksum(body), END]);
    Some(telegram.map(|telegram| (Piece::Telegram(telegram), head + length + 2)))
}
