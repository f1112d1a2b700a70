//! The three frame formats.

use crate::Violation;

const START: u8 = 0x68;
const CONTROL_BYTES: usize = 4;

/// A send or receive sequence number, which wraps at 32,768.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Number(pub(crate) u16);

impl Number {
    pub(crate) fn next(self) -> Self {
        Self((self.0 + 1) & 0x7FFF)
    }

    pub(crate) fn since(self, earlier: Self) -> usize {
        (self.0.wrapping_sub(earlier.0) & 0x7FFF).into()
    }

    fn from_bytes(bytes: [u8; 2]) -> Self {
        Self(u16::from_le_bytes(bytes) >> 1)
    }

    fn bytes(self) -> [u8; 2] {
        (self.0 << 1).to_le_bytes()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Function {
    Start = 0x07,
    StartConfirm = 0x0B,
    Stop = 0x13,
    StopConfirm = 0x23,
    Test = 0x43,
    TestConfirm = 0x83,
}

impl Function {
    const ALL: [Self; 6] =
        [Self::Start, Self::StartConfirm, Self::Stop, Self::StopConfirm, Self::Test, Self::TestConfirm];
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Frame {
    Information { sent: Number, received: Number, asdu: Vec<u8> },
    Supervisory { received: Number },
    Unnumbered(Function),
}

impl Frame {
    /// The frame at the start of `bytes` and its length, once it is whole.
    pub(crate) fn parse(bytes: &[u8]) -> Result<Option<(Self, usize)>, Violation> {
        let (length, rest) = match *bytes {
            [] | [START] => return Ok(None),
            [START, length @ 4..=253, ref rest @ ..] => (length, rest),
            [START, length, ..] => return Err(Violation::Length(length)),
            [other, ..] => return Err(Violation::Start(other)),
        };
        let Some((&control, asdu)) = rest.get(..length.into()).and_then(<[u8]>::split_first_chunk) else {
            return Ok(None);
        };
        let frame = match control {
            [a, b, c, d] if (a | c) & 1 == 0 => Self::Information {
                sent: Number::from_bytes([a, b]),
                received: Number::from_bytes([c, d]),
                asdu: asdu.to_vec(),
            },
            _ if !asdu.is_empty() => return Err(Violation::Length(length)),
            [0x01, 0, c, d] if c & 1 == 0 => Self::Supervisory { received: Number::from_bytes([c, d]) },
            _ => {
                let function = Function::ALL.into_iter().find(|&function| control == [function as u8, 0, 0, 0]);
                Self::Unnumbered(function.ok_or(Violation::Control(control))?)
            }
        };
        Ok(Some((frame, 2 + usize::from(length))))
    }

    pub(crate) fn write(&self, bytes: &mut Vec<u8>) {
        let (control, asdu) = match self {
            Self::Information { sent, received, asdu } => ([sent.bytes(), received.bytes()], &asdu[..]),
            Self::Supervisory { received } => ([[0x01, 0], received.bytes()], &[][..]),
            Self::Unnumbered(function) => ([[*function as u8, 0], [0, 0]], &[][..]),
        };
        bytes.extend([START, u8::try_from(CONTROL_BYTES + asdu.len()).expect("ASDUs are limited")]);
        bytes.extend(control.as_flattened().iter().chain(asdu));
    }
}
