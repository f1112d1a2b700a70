use std::num::NonZeroU32;

use serde::{Deserialize, Serialize};

use crate::Kind;

/// What a process calls a point. It is the point's row at first, and stays when the point list
/// changes. Another process may use another, so it is never stored or sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
// It counts from 1, so that an optional one is no larger.
pub struct PointId(NonZeroU32);

impl PointId {
    /// The point numbered `index`.
    ///
    /// # Panics
    /// If `index` is beyond 32 bits, which the limit on a point list rules out.
    pub fn new(index: usize) -> Self {
        let number = u32::try_from(index + 1).ok().and_then(NonZeroU32::new);
        Self(number.expect("point lists are limited far below 2^32 rows"))
    }

    /// The number, counted from 0.
    pub fn index(self) -> usize {
        self.0.get() as usize - 1
    }
}

/// What a point or duty is called on disk and on the bus: a hash of its name.
///
/// Stored events thus keep their meaning when rows are added, removed or reordered. The hash
/// (64-bit FNV-1a) is part of the storage format and must never change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Key([u8; 8]);

impl Key {
    /// The key of these bytes.
    pub fn of(bytes: impl IntoIterator<Item = u8>) -> Self {
        let hash = bytes
            .into_iter()
            .fold(0xcbf2_9ce4_8422_2325_u64, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x0000_0100_0000_01b3));
        Self(hash.to_be_bytes())
    }

    /// The key whose [`bytes`](Self::bytes) these are.
    pub const fn from_bytes(bytes: [u8; 8]) -> Self {
        Self(bytes)
    }

    /// The key of a name, whatever its letter case.
    pub fn of_name(name: &str) -> Self {
        if name.is_ascii() { Self::of(lowered(name)) } else { Self::of(name.to_lowercase().bytes()) }
    }

    /// The key of a point. A point that changes kind is a new point: its old values mean nothing.
    pub fn of_point(kind: Kind, name: &str) -> Self {
        if name.is_ascii() {
            Self::of([kind.name(), ":", name].into_iter().flat_map(lowered))
        } else {
            Self::of_name(&format!("{kind}:{name}"))
        }
    }

    /// The hash itself, to fold into another key.
    pub fn bytes(self) -> [u8; 8] {
        self.0
    }
}

fn lowered(ascii: &str) -> impl Iterator<Item = u8> {
    ascii.bytes().map(|byte| byte.to_ascii_lowercase())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_match_the_published_fnv_1a_vectors() {
        assert_eq!(Key::of_name("a").bytes(), 0xaf63_dc4c_8601_ec8c_u64.to_be_bytes());
        assert_eq!(Key::of_name("FooBar").bytes(), 0x8594_4171_f739_67e8_u64.to_be_bytes());
    }

    #[test]
    fn a_point_key_covers_the_kind() {
        assert_eq!(Key::of_point(Kind::Analog, "Level"), Key::of_name("analog:level"));
        assert_eq!(Key::of_point(Kind::Analog, "HÖHE"), Key::of("analog:höhe".bytes()));
    }
}
