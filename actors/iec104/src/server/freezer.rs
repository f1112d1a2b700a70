//! Freezes a route's counters on its schedule, whether or not a master is connected.

use std::time::Duration;

use tandem_actor::{Adjustment, Duty, Hold, Outcome, RouteHold, Station};
use tandem_config::iec104::{Freezing, TimeZone};
use tandem_points::{PointId, Timestamp};

/// The wall clock may step, so it is looked at this often.
const LONGEST_SLEEP: i64 = 1000;
/// In milliseconds, like the others. A freeze that is longer overdue is skipped.
const MAX_LATENESS: i64 = 5000;

/// The latest time of the schedule, at or before some instant.
#[derive(Debug, PartialEq, Eq)]
struct Slot {
    time: i64,
    begins_cycle: bool,
    next: i64,
}

impl Slot {
    fn at(now: i64, freezing: &Freezing, zone: &TimeZone) -> Self {
        let [period, cycle] =
            [freezing.period, freezing.cycle].map(|time| i64::try_from(time.as_millis()).unwrap_or(i64::MAX));
        let offset = jiff::Timestamp::from_millisecond(now).map_or(0, |now| zone.to_offset(now).seconds());
        let in_cycle = (now + i64::from(offset) * 1000).rem_euclid(cycle);
        let time = now - in_cycle % period;
        Self { time, begins_cycle: in_cycle < period, next: (time + period).min(now - in_cycle + cycle) }
    }

    /// Whether a counter that was `last` frozen then is due. That time is replicated, so no other node does it again.
    fn is_due(&self, last: Timestamp, freezing: &Freezing) -> bool {
        let has_begun = last != Timestamp::default() || self.begins_cycle || !freezing.awaits_cycle;
        has_begun && !(self.time..self.next + MAX_LATENESS).contains(&last.millis())
    }
}

/// `counters` are each with their frozen counter.
pub(super) async fn run<D: Duty<Hold: RouteHold>>(
    duty: &D,
    freezing: Freezing,
    zone: &TimeZone,
    counters: Vec<(PointId, PointId)>,
) {
    let (frozen, mut began) = (Vec::from_iter(counters.iter().map(|&(_, frozen)| frozen)), duty.now().wall.millis());
    loop {
        let (hold, mut tried) = (duty.granted().await, None);
        while hold.firm().await.is_ok() {
            let now = duty.now().wall.millis();
            let slot = Slot::at(now, &freezing, zone);
            began = began.min(now);
            if now - slot.time <= MAX_LATENESS && tried.replace(slot.time) != Some(slot.time) {
                // A site that is new has not missed the slot before its start.
                let is_due = |last: Timestamp| {
                    slot.is_due(last, &freezing) && (last != Timestamp::default() || slot.time >= began)
                };
                let due = counters.iter().zip(hold.station().read(&frozen)).filter(|(_, last)| is_due(last.time));
                let freezes =
                    due.map(|(&(counter, into), _)| Adjustment::Freeze { counter, into, clears: freezing.resets });
                freeze(&hold, freezes.collect()).await;
            }
            let pause = (slot.next - duty.now().wall.millis()).clamp(1, LONGEST_SLEEP);
            if tokio::time::timeout(Duration::from_millis(pause.cast_unsigned()), hold.ending()).await.is_ok() {
                break;
            }
        }
    }
}

async fn freeze(hold: &impl RouteHold, freezes: Vec<Adjustment>) {
    if freezes.is_empty() {
        return;
    }
    match hold.adjust(freezes, None).await {
        Outcome::Refused(refusal) => tracing::warn!("not every counter was frozen or reset on schedule: {refusal}"),
        Outcome::Unknown(reason) => tracing::warn!("the counters may not have been frozen on schedule: {reason}"),
        Outcome::Accepted | Outcome::Answered(_) => {}
    }
}

#[cfg(test)]
mod tests {
    use tandem_config::iec104::time_zone;

    use super::*;

    fn at(text: &str) -> i64 {
        format!("2004-03-{text}Z").parse::<jiff::Timestamp>().unwrap().as_millisecond()
    }

    /// The first `count` freezes after `start`.
    fn freezes(start: &str, [period, cycle]: [u64; 2], zone: &str, count: usize) -> Vec<i64> {
        let [period, cycle] = [period, cycle].map(Duration::from_secs);
        let (freezing, zone) =
            (Freezing { period, cycle, awaits_cycle: true, resets: false }, time_zone(zone).unwrap());
        let (mut now, mut times) = (at(start), Vec::new());
        while times.len() < count {
            now = Slot::at(now, &freezing, &zone).next.min(now + LONGEST_SLEEP);
            let (slot, last) =
                (Slot::at(now, &freezing, &zone), Timestamp::from_millis(times.last().copied().unwrap_or(0)));
            times.extend((slot.time == now && slot.is_due(last, &freezing)).then_some(now));
        }
        times
    }

    #[test]
    fn the_first_freeze_waits_for_its_cycle_and_the_period_begins_anew_with_each() {
        for (cycle, first) in [(86_400, "26T00:00"), (3600, "25T19:00"), (60, "25T18:08")] {
            assert_eq!(freezes("25T18:07:42", [15, cycle], "UTC", 1), [at(first)]);
        }
        assert_eq!(
            freezes("25T16:30", [2700, 3600], "UTC", 4),
            ["25T17:00", "25T17:45", "25T18:00", "25T18:45"].map(at)
        );
        assert_eq!(freezes("26T12:00", [86_400; 2], "Europe/Berlin", 3), ["26T23:00", "27T23:00", "28T22:00"].map(at));
    }

    #[test]
    fn a_slot_is_frozen_once_even_if_the_clock_is_set_back_a_little() {
        let minute = Duration::from_secs(60);
        let freezing = Freezing { period: minute, cycle: minute, awaits_cycle: false, resets: true };
        let slot = Slot::at(at("25T12:00:02"), &freezing, &TimeZone::UTC);
        let is_due = |last| slot.is_due(Timestamp::from_millis(at(last)), &freezing);
        assert_eq!(["25T11:59", "25T12:00", "25T12:01", "25T12:30"].map(is_due), [true, false, false, true]);
    }
}
