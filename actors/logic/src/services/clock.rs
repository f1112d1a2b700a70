//! The calendar, and setting the clock.

use jiff::civil::DateTime;
use tandem_actor::Plant;
use tandem_config::TimeZone;
use tandem_points::Timestamp;

use super::{Services, whole};

impl<P: Plant> Services<P> {
    pub(super) fn set_clock(&self, parts: &[f64], is_local: bool) -> Option<f64> {
        let &[year @ 2019.0..=2037.0, month, day, hour, minute, second, millis @ 0.0..=999.0] = parts else {
            return None;
        };
        let [month, day, hour, minute, second] =
            [month, day, hour, minute, second].map(|part| whole(part).try_into().ok());
        let civil = DateTime::new(whole(year).try_into().ok()?, month?, day?, hour?, minute?, second?, 0).ok()?;
        let time = if is_local { self.site.time_zone.clone() } else { TimeZone::UTC }.to_timestamp(civil).ok()?;
        Some(if self.plant.set_time(Timestamp::from_millis(time.as_millisecond() + whole(millis))) { 1.0 } else { 4.0 })
    }
}

pub(super) fn instant(seconds: f64) -> jiff::Timestamp {
    jiff::Timestamp::from_second(whole(seconds.floor())).unwrap_or_default()
}

pub(super) fn calendar(seconds: f64, part: i64) -> i16 {
    let date = TimeZone::UTC.to_datetime(instant(seconds)).date();
    match part {
        0 => date.year(),
        1 => date.month().into(),
        2 => date.day().into(),
        3 => date.weekday().to_monday_one_offset().into(),
        _ => date.iso_week_date().week().into(),
    }
}
