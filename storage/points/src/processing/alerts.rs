//! The eight limits and a binary's alert state, with their hysteresis and delays.

use super::{Pass, source::whole};
use crate::{Alerts, Attribute, Sample};

impl Pass<'_> {
    /// Says whether an alert that makes events has set or cleared.
    pub(super) fn follow_limits(&mut self, live: &Sample) -> bool {
        let before = self.memory.alerts;
        if !live.quality.is_online() {
            // Nobody knows whether a breach goes on, so its time starts over.
            self.memory.delays.clear();
            return false;
        }
        let hysteresis = self.rules.get(Attribute::Hysteresis).unwrap_or(0.0);
        for (place, attribute) in Attribute::LIMITS.into_iter().enumerate() {
            let (alert, is_high) = (Alerts::from_bits_retain(1 << place), attribute >= Attribute::High1);
            let margin = if before.contains(alert) { hysteresis } else { 0.0 };
            let is_beyond = |limit| if is_high { live.value >= limit - margin } else { live.value <= limit + margin };
            self.follow(alert, self.rules.get(attribute).map(is_beyond));
        }
        self.follow(Alerts::ALERT, self.alert_state().map(|state| live.value == state));
        if self.rules.is_on(Attribute::Inhibit) {
            self.follow(Alerts::ALERT, None);
        }
        let with_events = self.rules.get(Attribute::LimitEvents).map_or(0xFF, whole);
        u32::from((self.memory.alerts ^ before).bits()) & with_events != 0
    }

    /// A forced output shows its force, so this is the only sign that its device holds something else.
    pub(super) fn compare_with_force(&mut self) {
        let (rules, source) = (&self.rules, self.memory.source);
        let is_beyond_rounding = |force: f64| {
            let (wanted, held) = (rules.to_raw(force), rules.to_raw(source.value));
            (wanted - held).abs() > 0.5 + f64::from(f32::EPSILON) * wanted.abs()
        };
        let force = self.memory.force.filter(|_| rules.kind.is_output() && rules.has_source);
        let differs = force.is_some_and(|force| !source.quality.is_online() || is_beyond_rounding(force));
        self.memory.alerts.set(Alerts::NOT_HELD, differs);
    }

    fn alert_state(&self) -> Option<f64> {
        let is_delayed = self.rules.get(Attribute::AlertDelay).or(self.rules.get(Attribute::ClearDelay)).is_some();
        self.rules.get(Attribute::AlertState).or(is_delayed.then_some(1.0)).filter(|_| self.rules.kind.is_binary())
    }

    /// Moves `alert` towards what it should be. One that the point does not have is cleared at once.
    fn follow(&mut self, alert: Alerts, should_stand: Option<bool>) {
        let delays = &mut self.memory.delays;
        let running = delays.iter().position(|&(known, _)| known == alert);
        let since = running.map_or(self.now.tick, |place| delays.remove(place).1);
        let Some(should_stand) = should_stand else { return self.memory.alerts.remove(alert) };
        if should_stand == self.memory.alerts.contains(alert) {
            return;
        }
        let delay = if should_stand { Attribute::AlertDelay } else { Attribute::ClearDelay };
        if self.has_lasted(since, self.rules.time(delay).unwrap_or_default()) {
            self.memory.alerts.set(alert, should_stand);
        } else {
            let delays = &mut self.memory.delays;
            delays.insert(running.unwrap_or(delays.len()), (alert, since));
        }
    }
}
