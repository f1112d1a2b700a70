//! CP56Time2a: a date and time by the clocks of some zone.

use std::fmt;

use jiff::{civil::DateTime, tz::AmbiguousOffset};
use tandem_config::iec104::TimeZone;
use tandem_points::Timestamp;

const INVALID: u8 = 0x80;
const SUMMER: u8 = 0x80;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tag(pub(crate) [u8; 7]);

impl Tag {
    /// A time outside 2000 to 2099 has no form here, so it is marked invalid, as a doubtful one is.
    pub(crate) fn of(time: Timestamp, zone: &TimeZone) -> Self {
        let instant =
            jiff::Timestamp::from_millisecond(time.millis()).expect("64 bits of nanoseconds are within range");
        let local = zone.to_offset_info(instant);
        let civil = local.offset().to_datetime(instant);
        let [low, high] =
            (u16::from(civil.second().cast_unsigned()) * 1000 + civil.millisecond().cast_unsigned()).to_le_bytes();
        let [year, _] = (civil.year() % 100).to_le_bytes();
        let [minute, hour, day, weekday, month] =
            [civil.minute(), civil.hour(), civil.day(), civil.weekday().to_monday_one_offset(), civil.month()]
                .map(i8::cast_unsigned);
        let validity = if (2000..2100).contains(&civil.year()) && !time.is_doubtful() { 0 } else { INVALID };
        let season = if local.dst().is_dst() { SUMMER } else { 0 };
        Self([low, high, minute | validity, hour | season, day | weekday << 5, month, year])
    }

    /// Gives nothing for a time that is in no calendar. One that is marked invalid is doubtful.
    ///
    /// The zone says when it is summer, since many devices never set that bit. The bit decides only around a change.
    pub(crate) fn time(self, zone: &TimeZone) -> Option<Timestamp> {
        let civil = self.civil()?;
        let offset = match zone.to_ambiguous_timestamp(civil).offset() {
            AmbiguousOffset::Unambiguous { offset } => offset,
            AmbiguousOffset::Gap { before, after } | AmbiguousOffset::Fold { before, after } if self.is_summer() => {
                before.max(after)
            }
            AmbiguousOffset::Gap { before, after } | AmbiguousOffset::Fold { before, after } => before.min(after),
        };
        Some(Timestamp::from_millis(offset.to_timestamp(civil).ok()?.as_millisecond()).with_doubt(self.is_invalid()))
    }

    /// The same, unless it is marked invalid.
    pub(crate) fn valid_time(self, zone: &TimeZone) -> Option<Timestamp> {
        self.time(zone).filter(|time| !time.is_doubtful())
    }

    fn civil(self) -> Option<DateTime> {
        let [low, high, minute, hour, day, month, year] = self.0;
        let (millis, year) = (u16::from_le_bytes([low, high]), Some(year & 0x7F).filter(|&year| year < 100)?);
        let [minute, hour, day, month] = [minute & 0x3F, hour & 0x1F, day & 0x1F, month & 0x0F].map(u8::cast_signed);
        let (second, nanos) = ((millis / 1000).try_into().ok()?, i32::from(millis % 1000) * 1_000_000);
        DateTime::new(2000 + i16::from(year), month, day, hour, minute, second, nanos).ok()
    }

    fn is_invalid(self) -> bool {
        self.0[2] & INVALID != 0
    }

    fn is_summer(self) -> bool {
        self.0[3] & SUMMER != 0
    }
}

impl fmt::Display for Tag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(civil) = self.civil() else { return write!(f, "an impossible time, {}", tandem_actor::hex(&self.0)) };
        let mark = |is_set, name| if is_set { name } else { "" };
        write!(f, "{civil:.3}{}{}", mark(self.is_summer(), " SU"), mark(self.is_invalid(), " IV"))
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, sample::select};
    use tandem_config::iec104::time_zone;

    use super::*;

    fn at(text: &str) -> Timestamp {
        Timestamp::from_millis(text.parse::<jiff::Timestamp>().unwrap().as_millisecond())
    }

    #[test]
    fn the_hour_that_comes_twice_is_told_apart_by_the_summer_bit() {
        let berlin = time_zone("Europe/Berlin").unwrap();
        for (utc, local) in
            [("2024-10-27T00:30Z", "2024-10-27T02:30:00.000 SU"), ("2024-10-27T01:30Z", "2024-10-27T02:30:00.000")]
        {
            let tag = Tag::of(at(utc), &berlin);
            assert_eq!((tag.to_string(), tag.time(&berlin)), (local.into(), Some(at(utc))));
        }
        let noon_in_july_with_no_bit = Tag([0, 0, 0, 12, 1, 7, 24]);
        assert_eq!(noon_in_july_with_no_bit.time(&berlin), Some(at("2024-07-01T10:00Z")));
    }

    proptest! {
        #![proptest_config(crate::seeded(2000))]

        #[test]
        fn a_time_comes_back_or_is_marked_invalid(
            millis in prop_oneof![0_i64..5_000_000_000_000, 1_729_980_000_000_i64..1_730_000_000_000, any::<i64>()],
            zone in select(vec!["UTC", "Europe/Dublin", "Australia/Lord_Howe", "CET-1CEST,M3.5.0,M10.5.0/3"]),
            is_doubtful: bool,
        ) {
            let (time, zone) = (Timestamp::from_millis(millis).with_doubt(is_doubtful), time_zone(zone).unwrap());
            let tag = Tag::of(time, &zone);
            if (946_771_200_000..4_102_358_400_000).contains(&millis) {
                prop_assert_eq!(tag.time(&zone), Some(time));
            } else if !(946_598_400_000..4_102_531_200_000).contains(&millis) {
                prop_assert_eq!(tag.valid_time(&zone), None);
            }
        }
    }
}
