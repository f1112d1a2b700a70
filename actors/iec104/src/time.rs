//! CP56Time2a, always in UTC.

use jiff::{civil::DateTime, tz::Offset};
use tandem_points::Timestamp;

const INVALID: u8 = 0x80;

/// A time outside 2000 to 2099 has no form here, so it is marked invalid.
pub(crate) fn encode(time: Timestamp) -> [u8; 7] {
    let instant = jiff::Timestamp::from_millisecond(time.millis()).expect("64 bits of nanoseconds are within range");
    let civil = Offset::UTC.to_datetime(instant);
    let [low, high] =
        (u16::from(civil.second().cast_unsigned()) * 1000 + civil.millisecond().cast_unsigned()).to_le_bytes();
    let [year, _] = (civil.year() % 100).to_le_bytes();
    let [minute, hour, day, weekday, month] =
        [civil.minute(), civil.hour(), civil.day(), civil.weekday().to_monday_one_offset(), civil.month()]
            .map(i8::cast_unsigned);
    let validity = if (2000..2100).contains(&civil.year()) { 0 } else { INVALID };
    [low, high, minute | validity, hour, day | weekday << 5, month, year]
}

/// Gives nothing for a time that is marked invalid, or is in no calendar.
pub(crate) fn decode(bytes: [u8; 7]) -> Option<Timestamp> {
    let [low, high, minute, hour, day, month, year] = bytes;
    let (millis, is_valid) = (u16::from_le_bytes([low, high]), minute & INVALID == 0 && year & 0x7F < 100);
    let [minute, hour, day, month] = [minute & 0x3F, hour & 0x1F, day & 0x1F, month & 0x0F].map(u8::cast_signed);
    let civil = DateTime::new(2000 + i16::from(year & 0x7F), month, day, hour, minute, 0, 0).ok()?;
    let start_of_minute = Offset::UTC.to_timestamp(civil).ok()?.as_millisecond();
    (is_valid && millis < 60_000).then(|| Timestamp::from_millis(start_of_minute + i64::from(millis)))
}
