//! What a frozen count says of itself, beside the count.

use crate::{Quality, Sample, Timestamp};

/// It is kept as the [code](Quality::code) of a frozen counter, whose layout is part of the storage format.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    /// How many freezes there have been, modulo 32.
    pub sequence: u8,
    /// Whether the count has passed a multiple of 2³¹ since the freeze before.
    pub has_carried: bool,
    /// Whether the counter was zeroed with this freeze, or since the one before.
    pub was_adjusted: bool,
    /// Whether it has been zeroed with this one, or since.
    pub is_outdated: bool,
}

impl Tally {
    /// That of a frozen count.
    pub const fn of(sample: &Sample) -> Self {
        let code = sample.quality.code();
        Self {
            sequence: code & 0x1F,
            has_carried: code & 0x20 != 0,
            was_adjusted: code & 0x40 != 0,
            is_outdated: code & 0x80 != 0,
        }
    }

    /// `sample` with this in place of its own.
    pub fn put_on(self, sample: Sample) -> Sample {
        let marks = u8::from(self.has_carried) | u8::from(self.was_adjusted) << 1 | u8::from(self.is_outdated) << 2;
        Sample {
            quality: (sample.quality & Quality::all()) | Quality::of_code(self.sequence & 0x1F | marks << 5),
            ..sample
        }
    }

    /// Whether a count that goes from `earlier` to `later` has passed a multiple of 2³¹.
    pub fn carries(earlier: f64, later: f64) -> bool {
        const HALF: f64 = (1_u32 << 31) as f64;
        if earlier < HALF { later >= HALF } else { later < earlier }
    }

    /// What a frozen counter that was `last` becomes when its counter is zeroed. The next freeze tells of that.
    pub fn outdate(last: &Sample) -> Sample {
        Self { was_adjusted: false, is_outdated: true, ..Self::of(last) }.put_on(*last)
    }

    /// What a frozen counter that was `last` becomes when it takes `count` at `time`.
    pub fn freeze(last: &Sample, count: Sample, clears: bool, time: Timestamp) -> Sample {
        let before = Self::of(last);
        let is_from_zero = before.is_outdated;
        let has_start = is_from_zero || !last.quality.contains(Quality::NO_DATA);
        let tally = Self {
            sequence: before.sequence + 1,
            has_carried: has_start && Self::carries(if is_from_zero { 0.0 } else { last.value }, count.value),
            was_adjusted: clears || (before.is_outdated && !before.was_adjusted),
            is_outdated: clears,
        };
        tally.put_on(Sample { time, ..count })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HALF: f64 = 2_147_483_648.0;

    fn freeze(last: &Sample, count: f64, clears: bool) -> Sample {
        Tally::freeze(last, Sample::good(count, Timestamp::default()), clears, Timestamp::default())
    }

    #[test]
    fn freezes_are_numbered_modulo_32_and_stay_good() {
        let last = (0..33).fold(Sample::UNSET, |last, _| freeze(&last, 5.0, false));
        assert_eq!((Tally::of(&last), last.quality.is_good()), (Tally { sequence: 1, ..Tally::default() }, true));
    }

    #[test]
    fn a_count_carries_at_each_half_of_its_range_but_not_by_a_reset() {
        let mut last = Sample::UNSET;
        for (count, clears, marks) in [
            (HALF + 1.0, false, (false, false)),
            (HALF + 2.0, false, (false, false)),
            (7.0, false, (true, false)),
            (HALF, true, (true, true)),
            (3.0, false, (false, false)),
            (HALF, false, (true, false)),
        ] {
            last = freeze(&last, count, clears);
            assert_eq!((Tally::of(&last).has_carried, Tally::of(&last).was_adjusted), marks, "{count}");
        }
        let first = freeze(&Tally::outdate(&last), HALF + 1.0, false);
        let marks = [first, freeze(&first, HALF + 2.0, false)]
            .map(|it| (Tally::of(&it).has_carried, Tally::of(&it).was_adjusted));
        assert_eq!(marks, [(true, true), (false, false)]);
    }
}
