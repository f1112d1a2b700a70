//! The objects of group 120.

use std::fmt;

use tandem_config::dnp3::Hmac;
use tandem_points::Timestamp;

use super::{USER, crypto};
use crate::{
    request::{Cursor, Header, Range},
    response::Iin,
    variation::time_bytes,
};

const GROUP: u8 = 120;
/// The headers of the first object of an aggressive request, and of its last.
const AGGRESSIVE: [u8; 4] = [GROUP, 3, 0x07, 1];
const PROOF: [u8; 4] = [GROUP, 9, 0x5B, 1];
/// The one reason for a challenge.
const CRITICAL: u8 = 1;
pub(super) const AES_128: u8 = 1;

/// The states of an outstation's session keys.
pub(super) mod keys {
    pub(crate) const OK: u8 = 1;
    pub(crate) const NONE: u8 = 2;
    pub(crate) const FAILED: u8 = 4;
}

/// An error code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Code(pub(super) u8);

impl Code {
    pub(super) const FAILED: Self = Self(1);
    pub(super) const UNEXPECTED_REPLY: Self = Self(2);
    pub(super) const NOT_AGGRESSIVE: Self = Self(4);
    pub(super) const OTHER_HMAC: Self = Self(5);
    pub(super) const NOT_AUTHORISED: Self = Self(7);
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = [
            "authentication has failed",
            "no reply was expected",
            "no reply came",
            "aggressive mode is not allowed",
            "the HMAC is not supported",
            "the key wrap is not supported",
            "the user is not authorised",
        ];
        write!(f, "error {}, {}", self.0, names.get(usize::from(self.0).wrapping_sub(1)).unwrap_or(&"undefined"))
    }
}

/// How an outstation's session keys stand.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct KeyStatus<'a> {
    pub(super) sequence: u32,
    pub(super) user: u16,
    pub(super) wrap: u8,
    pub(super) state: u8,
    pub(super) hmac: u8,
    pub(super) data: &'a [u8],
    /// Of the last key change, if the keys are good.
    pub(super) proof: &'a [u8],
}

impl KeyStatus<'_> {
    /// What a key change must quote, which is all but the proof.
    pub(super) fn quoted(&self) -> Vec<u8> {
        let (ids, codes) = (ids(self.sequence, self.user), [self.wrap, self.state, self.hmac]);
        [&ids[..], &codes, &size_of_all(self.data), self.data].concat()
    }
}

/// The one object of an authentication request, response or error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Message<'a> {
    Challenge { sequence: u32, user: u16, hmac: u8, data: &'a [u8] },
    Reply { sequence: u32, user: u16, proof: &'a [u8] },
    StatusRequest { user: u16 },
    Status(KeyStatus<'a>),
    KeyChange { sequence: u32, user: u16, wrapped: &'a [u8] },
    Error { sequence: u32, user: u16, code: Code, time: Timestamp },
}

fn ids(sequence: u32, user: u16) -> Vec<u8> {
    [&sequence.to_le_bytes()[..], &user.to_le_bytes()].concat()
}

fn read_ids(cursor: &mut Cursor<'_>) -> Result<(u32, u16), Iin> {
    Ok((u32::from_le_bytes(cursor.take()?), cursor.number(true)?))
}

fn size_of_all(bytes: &[u8]) -> [u8; 2] {
    u16::try_from(bytes.len()).expect("it is part of a fragment").to_le_bytes()
}

impl<'a> Message<'a> {
    pub(crate) fn parse(objects: &'a [u8]) -> Result<Self, Iin> {
        let mut cursor = Cursor::new(objects);
        let variation = match cursor.next_header()? {
            Some(Header { group: GROUP, variation: 4, range: Range::Count(1) }) => {
                return Ok(Self::StatusRequest { user: cursor.number(true)? });
            }
            Some(Header { group: GROUP, variation, range: Range::Free(1) }) => variation,
            _ => return Err(Iin::OBJECT_UNKNOWN),
        };
        if usize::from(cursor.number(true)?) != cursor.rest().len() {
            return Err(Iin::PARAMETER_ERROR);
        }
        let (sequence, user) = read_ids(&mut cursor)?;
        Ok(match variation {
            1 => {
                let [hmac, _reason] = cursor.take()?;
                Self::Challenge { sequence, user, hmac, data: cursor.rest() }
            }
            2 => Self::Reply { sequence, user, proof: cursor.rest() },
            5 => {
                let ([wrap, state, hmac], size) = (cursor.take()?, cursor.number(true)?);
                let data = cursor.bytes(size.into())?;
                Self::Status(KeyStatus { sequence, user, wrap, state, hmac, data, proof: cursor.rest() })
            }
            6 => Self::KeyChange { sequence, user, wrapped: cursor.rest() },
            7 => {
                let [_, _, code] = cursor.take()?;
                Self::Error { sequence, user, code: Code(code), time: Timestamp::from_millis(cursor.millis()?) }
            }
            _ => return Err(Iin::OBJECT_UNKNOWN),
        })
    }

    pub(super) fn objects(&self) -> Vec<u8> {
        let (variation, body) = match *self {
            Self::Challenge { sequence, user, hmac, data } => {
                (1, [&ids(sequence, user)[..], &[hmac, CRITICAL], data].concat())
            }
            Self::Reply { sequence, user, proof } => (2, [&ids(sequence, user), proof].concat()),
            Self::StatusRequest { user } => return [&[GROUP, 4, 0x07, 1][..], &user.to_le_bytes()].concat(),
            Self::Status(status) => (5, [&status.quoted(), status.proof].concat()),
            Self::KeyChange { sequence, user, wrapped } => (6, [&ids(sequence, user), wrapped].concat()),
            Self::Error { sequence, user, code, time } => {
                (7, [&ids(sequence, user)[..], &[0, 0, code.0], &time_bytes(time)].concat())
            }
        };
        [&[GROUP, variation, 0x5B, 1][..], &size_of_all(&body), &body].concat()
    }
}

impl fmt::Display for Message<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Challenge { sequence, user, hmac, .. } => {
                write!(f, "g120v1, challenge {sequence}, user {user}, HMAC {hmac}")
            }
            Self::Reply { sequence, user, .. } => write!(f, "g120v2, reply to challenge {sequence}, user {user}"),
            Self::StatusRequest { user } => write!(f, "g120v4, key status request, user {user}"),
            Self::Status(KeyStatus { sequence, user, wrap, state, hmac, .. }) => {
                let state = ["OK", "NOT_INIT", "COMM_FAIL", "AUTH_FAIL"].get(usize::from(*state).wrapping_sub(1));
                write!(
                    f,
                    "g120v5, key status {sequence}, user {user}, {}, key wrap {wrap}, HMAC {hmac}",
                    state.unwrap_or(&"undefined")
                )
            }
            Self::KeyChange { sequence, user, .. } => {
                write!(f, "g120v6, key change after status {sequence}, user {user}")
            }
            Self::Error { sequence, user, code, .. } => write!(f, "g120v7, {code}, at {sequence}, user {user}"),
        }
    }
}

/// A request that carries its own proof.
#[derive(Debug)]
pub(crate) struct Aggressive<'a> {
    pub(crate) sequence: u32,
    pub(crate) user: u16,
    /// The request's own objects, and then the proof with its header.
    pub(crate) rest: &'a [u8],
}

impl<'a> Aggressive<'a> {
    pub(crate) fn parse(objects: &'a [u8]) -> Option<Self> {
        let mut cursor = Cursor::new(objects.strip_prefix(&AGGRESSIVE)?);
        let (sequence, user) = read_ids(&mut cursor).ok()?;
        Some(Self { sequence, user, rest: cursor.rest() })
    }

    /// Gives the request's own objects, and the proof.
    pub(super) fn split(&self, hmac: Hmac) -> Option<(&'a [u8], &'a [u8])> {
        let (front, proof) = self.rest.split_at(self.rest.len().checked_sub(crypto::size(hmac))?);
        Some((front.strip_suffix(&size_of_all(proof))?.strip_suffix(&PROOF)?, proof))
    }

    /// All of such a request but its proof.
    pub(super) fn unproved(header: [u8; 2], objects: &[u8], sequence: u32, hmac: Hmac) -> Vec<u8> {
        let size = size_of_all(&vec![0; crypto::size(hmac)]);
        [&header[..], &AGGRESSIVE, &ids(sequence, USER), objects, &PROOF, &size].concat()
    }
}
