//! When a value is an event by its deviation from the last one, or by the schedule.

use std::time::Duration;

use super::{Pass, reaches, source::whole};
use crate::{Attribute, Kind, Quality, Rules, Sample, Timestamp, rules::Deviation};

const SECOND: i64 = 1_000_000_000;
/// The schedule counts from the first Monday of 1970.
const MONDAY: i64 = 4 * 86_400 * SECOND;
/// A slot that is longer ago was skipped, and the value now says nothing of it.
const MAX_LATENESS: i64 = 5 * SECOND;
/// A clock that is set back further than this was wrong, so its slots do not count.
const MAX_STEP_BACK: i64 = 3600 * SECOND;

impl Rules {
    pub(super) fn deviates(&self, value: f64, reported: f64) -> bool {
        match self.deviation() {
            Deviation::Distance(bound) if self.kind == Kind::Counter => {
                f64::from(whole(value).wrapping_sub(whole(reported))) > bound
            }
            Deviation::Distance(bound) => value != reported && reaches((value - reported).abs(), bound, value),
            Deviation::Integral(_) | Deviation::Never => false,
        }
    }

    /// The latest time of the schedule with this `period`, at or before `time`.
    fn slot(&self, period: Attribute, time: Timestamp) -> Option<(Timestamp, i64)> {
        let nanos = |attribute| self.time(attribute).and_then(|time| i64::try_from(time.as_nanos()).ok());
        let (period, origin) = (nanos(period)?, MONDAY + nanos(Attribute::PeriodOffset).unwrap_or(0));
        let past = time.nanos().saturating_sub(origin).checked_rem_euclid(period)?;
        Some((Timestamp::from_nanos(time.nanos().saturating_sub(past)), period))
    }
}

impl Pass<'_> {
    pub(super) fn is_news(&self, live: &Sample) -> bool {
        let reported = &self.state.reported;
        let is_held_back = !self.memory.delays.is_empty() && !live.quality.contains(Quality::FORCED);
        let deviates = match self.rules.deviation() {
            Deviation::Integral(bound) => self.integral().abs() >= bound,
            _ => self.rules.deviates(live.value, reported.value),
        };
        let was_inhibited = self.state.rules(self.listed).is_on(Attribute::Inhibit);
        live.quality != reported.quality || (deviates && !is_held_back) || (was_inhibited && !live.is_like(reported))
    }

    fn integral(&self) -> f64 {
        let distance = self.state.current.value - self.state.reported.value;
        self.memory.integral.map_or(0.0, |(sum, until)| sum + distance * self.now.tick.since(until).as_secs_f64())
    }

    /// The sum is stored only when its slope changes, so a steady offset costs nothing.
    pub(super) fn integrate(&mut self, live: &Sample, is_event: bool) {
        let (Deviation::Integral(bound), false, true) = (self.rules.deviation(), is_event, live.quality.is_online())
        else {
            self.memory.integral = None;
            return;
        };
        let (sum, slope) = (self.integral(), live.value - self.state.reported.value);
        if live.value != self.state.current.value || (self.memory.integral.is_none() && slope != 0.0) {
            self.memory.integral = Some((sum, self.now.tick));
        }
        if let Ok(left) = Duration::try_from_secs_f64((bound.copysign(slope) - sum) / slope) {
            self.look_again_in(left.max(Duration::from_millis(1)));
        }
    }

    /// The time of the periodic event that is due now.
    pub(super) fn due_slot(&mut self) -> Option<Timestamp> {
        let (slot, period) = self.rules.slot(Attribute::Period, self.now.wall).or_else(|| {
            self.memory.slot = None;
            None
        })?;
        let lateness = self.now.wall.nanos() - slot.nanos();
        // The wall clock may step, so it is looked at every second.
        self.look_again_in(Duration::from_nanos((period - lateness).min(SECOND).cast_unsigned()));
        // A new schedule begins with its next slot.
        let last = *self.memory.slot.get_or_insert(slot);
        if lateness > MAX_LATENESS || (0..MAX_STEP_BACK).contains(&last.nanos().saturating_sub(slot.nanos())) {
            return None;
        }
        self.memory.slot = Some(slot);
        let last_change = self.state.current.time.max(self.memory.source.time);
        self.time = last_change.clamp(slot, self.now.wall).with_doubt(self.now.wall.is_doubtful());
        Some(slot)
    }

    pub(super) fn is_reset_at(&self, slot: Timestamp) -> bool {
        let has_count = !self.memory.source.quality.contains(Quality::NO_DATA);
        has_count && self.rules.slot(Attribute::ResetPeriod, slot).is_some_and(|(reset, _)| reset == slot)
    }
}
