//! The forms in which a PLC gives and gets the time.

use jiff::civil::DateTime;
use tandem_config::TimeZone;
use tandem_points::Timestamp;

/// A local time: year, month, day, hour, minute, and milliseconds of the minute.
pub(crate) type Fields = [u16; 6];

pub(crate) fn fields(time: Timestamp, zone: &TimeZone) -> Fields {
    let local = zone.to_datetime(jiff::Timestamp::from_millisecond(time.millis()).unwrap_or_default());
    let [month, day, hour, minute, second] = [local.month(), local.day(), local.hour(), local.minute(), local.second()]
        .map(|it| u16::from(it.unsigned_abs()));
    [local.year().unsigned_abs(), month, day, hour, minute, 1000 * second + local.millisecond().unsigned_abs()]
}

/// Gives nothing for a time that is in no calendar, or that no master could be told.
///
/// In the hour that comes twice, it is the one that is nearer to `now`.
pub(crate) fn time(
    [year, month, day, hour, minute, millis]: Fields,
    zone: &TimeZone,
    now: Timestamp,
) -> Option<Timestamp> {
    let (small, nanos) = (|number: u16| i8::try_from(number).ok(), i32::from(millis % 1000) * 1_000_000);
    let year = i16::try_from(year).ok().filter(|year| (2000..2100).contains(year))?;
    let local =
        DateTime::new(year, small(month)?, small(day)?, small(hour)?, small(minute)?, small(millis / 1000)?, nanos)
            .ok()?;
    let readings = zone.to_ambiguous_timestamp(local);
    let millis = [readings.earlier(), readings.later()].into_iter().flatten().map(jiff::Timestamp::as_millisecond);
    millis.min_by_key(|millis| millis.abs_diff(now.millis())).map(Timestamp::from_millis)
}

pub(crate) fn local_words(time: Timestamp, zone: &TimeZone) -> [u16; 6] {
    let [year, month, day, hour, minute, millis] = fields(time, zone);
    [millis, minute | hour << 8, day << 8, month | year << 8, year >> 8, time.is_doubtful().into()]
}

pub(crate) fn unix_words(time: Timestamp) -> [u16; 4] {
    let micros = time.nanos().max(0) / 1000;
    let [[a, b, c, d, ..], [e, f, g, h, ..]] = [micros / 1_000_000, micros % 1_000_000].map(i64::to_le_bytes);
    [[a, b], [c, d], [e, f], [g, h]].map(u16::from_le_bytes)
}
