//! Application service data units: what a master asks, and the points that it is told of.

use tandem_points::{Kind, Quality, Sample};

use crate::{Violation, time};

const HEADER_BYTES: usize = 6;
const ADDRESS_BYTES: usize = 3;
const MAX_BYTES: usize = 249;
const TEST: u8 = 0x80;
const NEGATIVE: u8 = 0x40;
const BLOCKED: u8 = 0x10;
const SUBSTITUTED: u8 = 0x20;
const INVALID: u8 = 0x80;
const OVERFLOW: u8 = 0x01;

/// Type identifiers.
pub(crate) mod kind {
    pub(crate) const SINGLE_POINT: u8 = 1;
    pub(crate) const FLOAT: u8 = 13;
    pub(crate) const TIMED_SINGLE_POINT: u8 = 30;
    pub(crate) const TIMED_FLOAT: u8 = 36;
    pub(crate) const SINGLE_COMMAND: u8 = 45;
    pub(crate) const SET_POINT: u8 = 50;
    pub(crate) const TIMED_SINGLE_COMMAND: u8 = 58;
    pub(crate) const TIMED_SET_POINT: u8 = 63;
    pub(crate) const END_OF_INITIALISATION: u8 = 70;
    pub(crate) const INTERROGATION: u8 = 100;
    pub(crate) const READ: u8 = 102;
    pub(crate) const CLOCK: u8 = 103;
    pub(crate) const TEST: u8 = 107;
}

/// Causes of transmission.
pub(crate) mod cause {
    pub(crate) const SPONTANEOUS: u8 = 3;
    pub(crate) const INITIALISED: u8 = 4;
    pub(crate) const REQUEST: u8 = 5;
    pub(crate) const ACTIVATION: u8 = 6;
    pub(crate) const CONFIRMATION: u8 = 7;
    pub(crate) const DEACTIVATION: u8 = 8;
    pub(crate) const DEACTIVATION_CONFIRMATION: u8 = 9;
    pub(crate) const TERMINATION: u8 = 10;
    pub(crate) const INTERROGATED: u8 = 20;
    pub(crate) const UNKNOWN_TYPE: u8 = 44;
    pub(crate) const UNKNOWN_CAUSE: u8 = 45;
    pub(crate) const UNKNOWN_STATION: u8 = 46;
    pub(crate) const UNKNOWN_OBJECT: u8 = 47;
}

/// An ASDU from the master. It is kept as it came, since most replies mirror it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Request(Vec<u8>);

impl Request {
    pub(crate) fn parse(bytes: Vec<u8>) -> Result<Self, Violation> {
        let (size, request) = (bytes.len(), Self(bytes));
        let fits = |element| size == HEADER_BYTES + ADDRESS_BYTES + element || !request.has_one_object();
        let is_whole = size >= HEADER_BYTES + ADDRESS_BYTES && request.element_bytes().is_none_or(fits);
        if is_whole { Ok(request) } else { Err(Violation::Size(size)) }
    }

    /// The size of one element, if the type is supported.
    pub(crate) fn element_bytes(&self) -> Option<usize> {
        match self.kind() {
            kind::READ => Some(0),
            kind::SINGLE_COMMAND | kind::INTERROGATION => Some(1),
            kind::SET_POINT => Some(5),
            kind::CLOCK => Some(7),
            kind::TIMED_SINGLE_COMMAND => Some(8),
            kind::TEST => Some(9),
            kind::TIMED_SET_POINT => Some(12),
            _ => None,
        }
    }

    pub(crate) fn kind(&self) -> u8 {
        self.0[0]
    }

    pub(crate) fn has_one_object(&self) -> bool {
        self.0[1] & 0x7F == 1
    }

    /// With the negative bit, which makes it no cause that a master may use.
    pub(crate) fn cause(&self) -> u8 {
        self.0[2] & !TEST
    }

    pub(crate) fn is_test(&self) -> bool {
        self.0[2] & TEST != 0
    }

    pub(crate) fn originator(&self) -> u8 {
        self.0[3]
    }

    pub(crate) fn station(&self) -> u16 {
        u16::from_le_bytes([self.0[4], self.0[5]])
    }

    pub(crate) fn set_station(&mut self, station: u16) {
        self.0[4..HEADER_BYTES].copy_from_slice(&station.to_le_bytes());
    }

    pub(crate) fn address(&self) -> u32 {
        u32::from_le_bytes([self.0[6], self.0[7], self.0[8], 0])
    }

    pub(crate) fn element(&self) -> &[u8] {
        &self.0[HEADER_BYTES + ADDRESS_BYTES..]
    }

    pub(crate) fn with_element(&self, element: &[u8]) -> Self {
        Self([&self.0[..HEADER_BYTES + ADDRESS_BYTES], element].concat())
    }

    pub(crate) fn reply(&self, cause: u8) -> Vec<u8> {
        let mut reply = self.0.clone();
        reply[2] = reply[2] & TEST | cause;
        reply
    }

    pub(crate) fn refusal(&self, cause: u8) -> Vec<u8> {
        self.reply(cause | NEGATIVE)
    }
}

/// An ASDU of points of one kind, being filled.
#[derive(Debug)]
pub(crate) struct Report(Vec<u8>);

impl Report {
    /// Only spontaneous reports have time tags.
    pub(crate) fn new(of: Kind, cause: u8, originator: u8, station: u16) -> Self {
        let kind = match (of.is_binary(), cause == cause::SPONTANEOUS) {
            (true, false) => kind::SINGLE_POINT,
            (true, true) => kind::TIMED_SINGLE_POINT,
            (false, false) => kind::FLOAT,
            (false, true) => kind::TIMED_FLOAT,
        };
        Self([[kind, 0], [cause, originator], station.to_le_bytes()].concat())
    }

    /// How many points it can hold in all.
    pub(crate) fn capacity(&self) -> usize {
        let element = if self.is_binary() { 1 } else { 5 } + if self.is_timed() { 7 } else { 0 };
        (MAX_BYTES - HEADER_BYTES) / (ADDRESS_BYTES + element)
    }

    #[expect(clippy::cast_possible_truncation, reason = "the value is clamped first")]
    pub(crate) fn push(&mut self, address: u32, sample: &Sample) {
        self.0[1] += 1;
        self.0.extend(&address.to_le_bytes()[..ADDRESS_BYTES]);
        let flag = |bit: u8, flags| if sample.quality.intersects(flags) { bit } else { 0 };
        let quality = flag(BLOCKED, Quality::CHATTER)
            | flag(SUBSTITUTED, Quality::FORCED | Quality::REMOTE_FORCED)
            | flag(INVALID, Quality::SUSPECT)
            | flag(OVERFLOW, Quality::OVER_RANGE | Quality::UNDER_RANGE)
            | if sample.quality.is_online() { 0 } else { INVALID };
        if self.is_binary() {
            self.0.push(quality | u8::from(sample.is_on()));
        } else {
            let value = sample.value.clamp(f32::MIN.into(), f32::MAX.into());
            self.0.extend((value as f32).to_le_bytes());
            self.0.push(quality | if value == sample.value { 0 } else { OVERFLOW });
        }
        if self.is_timed() {
            self.0.extend(time::encode(sample.time));
        }
    }

    pub(crate) fn finish(self) -> Vec<u8> {
        self.0
    }

    fn is_binary(&self) -> bool {
        matches!(self.0[0], kind::SINGLE_POINT | kind::TIMED_SINGLE_POINT)
    }

    fn is_timed(&self) -> bool {
        matches!(self.0[0], kind::TIMED_SINGLE_POINT | kind::TIMED_FLOAT)
    }
}

/// Tells the master that the station has started, as after power-on.
pub(crate) fn end_of_initialisation(station: u16) -> Vec<u8> {
    [[kind::END_OF_INITIALISATION, 1], [cause::INITIALISED, 0], station.to_le_bytes(), [0, 0], [0, 0]].concat()
}
