use std::time::{SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

use crate::PointId;

/// An instant of UTC, in nanoseconds since 1970. It tags values; no timer and no order rests on it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
// Packed, it fills the gap beside a sample's quality, so that the mark takes no memory.
#[repr(Rust, packed(4))]
pub struct Timestamp {
    nanos: i64,
    is_doubtful: bool,
}

impl Timestamp {
    /// What the host's wall clock says.
    pub fn now() -> Self {
        let since_1970 = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        Self::from_nanos(i64::try_from(since_1970.as_nanos()).unwrap_or(i64::MAX))
    }

    /// From nanoseconds since 1970.
    pub const fn from_nanos(nanos: i64) -> Self {
        Self { nanos, is_doubtful: false }
    }

    /// From milliseconds since 1970.
    pub const fn from_millis(millis: i64) -> Self {
        Self::from_nanos(millis.saturating_mul(1_000_000))
    }

    /// Nanoseconds since 1970.
    pub const fn nanos(self) -> i64 {
        self.nanos
    }

    /// That much later, by the same clock.
    pub const fn plus_nanos(self, nanos: i64) -> Self {
        Self { nanos: self.nanos.saturating_add(nanos), ..self }
    }

    /// Whether it is from a clock that had not been set.
    pub const fn is_doubtful(self) -> bool {
        self.is_doubtful
    }

    /// The same instant, doubtful or not.
    pub const fn with_doubt(self, is_doubtful: bool) -> Self {
        Self { is_doubtful, ..self }
    }

    /// Whole milliseconds since 1970.
    pub const fn millis(self) -> i64 {
        self.nanos.div_euclid(1_000_000)
    }
}

/// The reasons not to trust a value. With none of them it is good.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Quality(u32);

bitflags::bitflags! {
    impl Quality: u32 {
        /// The point has never had a value.
        const NO_DATA = 1;
        /// The value dates from before the site started, and its device has not been read since.
        const STALE = 1 << 1;
        /// The device does not answer.
        const COMM_LOST = 1 << 2;
        /// The device answers, but refuses this address or gives no usable number.
        const INVALID = 1 << 3;
        /// An operator has taken the point out of service.
        const OFFLINE = 1 << 4;
        /// An operator has put the value in place of the source's.
        const FORCED = 1 << 5;
        /// The value is above what its instrument measures.
        const OVER_RANGE = 1 << 6;
        /// The value is below that.
        const UNDER_RANGE = 1 << 7;
        /// The input changes too fast, so its state is held.
        const CHATTER = 1 << 8;
        /// The device itself says that the point is offline, or its value invalid.
        const REMOTE_OFFLINE = 1 << 9;
        /// The device says that the value is forced, there or further down.
        const REMOTE_FORCED = 1 << 10;
        /// The device doubts its own measurement, or says that a count has had a break.
        const SUSPECT = 1 << 11;
        /// The device says that it has failed to refresh the value.
        const NOT_TOPICAL = 1 << 12;
        /// The device says that it holds the value from before it was blocked.
        const BLOCKED = 1 << 13;
        /// The device says that a step position is on the move.
        const TRANSIENT = 1 << 14;
    }
}

impl Quality {
    /// No reason for doubt.
    pub const GOOD: Self = Self::empty();

    /// The reasons for which a source has no value.
    const ABSENT: Self = Self::NO_DATA
        .union(Self::STALE)
        .union(Self::COMM_LOST)
        .union(Self::INVALID)
        .union(Self::REMOTE_OFFLINE)
        .union(Self::NOT_TOPICAL)
        .union(Self::BLOCKED);
    /// The flags that a source can have.
    pub(crate) const SOURCE: Self = Self::ABSENT
        .union(Self::REMOTE_FORCED)
        .union(Self::SUSPECT)
        .union(Self::OVER_RANGE)
        .union(Self::CHATTER)
        .union(Self::TRANSIENT);
    /// Where a code lies, above the flags.
    const CODE_SHIFT: u32 = 24;

    /// That of a command whose outcome has this number in its master's protocol, or of a [`Tally`](crate::Tally).
    pub const fn of_code(code: u8) -> Self {
        Self::from_bits_retain((code as u32) << Self::CODE_SHIFT)
    }

    /// What [`Self::of_code`] was given.
    pub const fn code(self) -> u8 {
        (self.bits() >> Self::CODE_SHIFT) as u8
    }

    /// Whether the value is a current one, if perhaps with a flag that calls for care.
    pub const fn is_online(self) -> bool {
        !self.intersects(Self::ABSENT.union(Self::OFFLINE))
    }

    /// Whether the value can be trusted.
    pub const fn is_good(self) -> bool {
        !self.intersects(Self::all())
    }

    /// The flags as users see them, such as `comm-lost`.
    pub fn words(self) -> impl Iterator<Item = String> {
        self.iter_names().map(|(name, _)| name.to_lowercase().replace('_', "-"))
    }
}

/// A point's value and quality, and when either last changed.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sample {
    /// In engineering units; 0 or 1 for a binary.
    pub value: f64,
    /// How far the value can be trusted.
    pub quality: Quality,
    /// When the change happened.
    pub time: Timestamp,
}

impl Sample {
    /// What a point holds before its first update.
    pub const UNSET: Self = Self { value: 0.0, quality: Quality::NO_DATA, time: Timestamp::from_nanos(0) };

    /// A value that can be trusted.
    pub const fn good(value: f64, time: Timestamp) -> Self {
        Self { value, quality: Quality::GOOD, time }
    }

    /// Whether `other` differs only in its time.
    pub fn is_like(&self, other: &Self) -> bool {
        (self.value, self.quality) == (other.value, other.quality)
    }

    /// The value as a state.
    pub fn is_on(&self) -> bool {
        self.value != 0.0
    }
}

/// A change of one point, as it is reported.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Event {
    /// The point that changed.
    pub point: PointId,
    /// What it changed to, and when.
    pub sample: Sample,
}
