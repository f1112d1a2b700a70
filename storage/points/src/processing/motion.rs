//! The alerts for a value that moves too fast, or not at all.

use std::{collections::VecDeque, time::Duration};

use super::{Pass, reaches};
use crate::{Alerts, Attribute, Sample, Tick};

/// A [`Trail`] keeps one value for each such part of its window.
const PARTS: u32 = 64;

/// The values that a point has lately had, for its rate of change. Only the node that keeps the point has them.
#[derive(Debug, Default)]
pub struct Trail(VecDeque<(Tick, f64)>);

impl Trail {
    /// Whether there is nothing to keep.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Adds `value`, and gives the one that was held a `window` ago, or the oldest that is known.
    fn advance(&mut self, value: f64, now: Tick, window: Duration) -> (Tick, f64) {
        let has_several = self.0.len() > 1;
        match self.0.back_mut() {
            Some(last) if last.1 == value => {}
            Some(last) if has_several && now.since(last.0) < window / PARTS => last.1 = value,
            _ => self.0.push_back((now, value)),
        }
        while self.0.get(1).is_some_and(|&(since, _)| now.since(since) >= window) {
            self.0.pop_front();
        }
        self.0[0]
    }
}

impl Pass<'_> {
    pub(super) fn follow_motion(&mut self, live: &Sample) {
        let value = live.quality.is_online().then_some(live.value);
        self.follow_rate(value);
        self.follow_stillness(value);
    }

    fn follow_rate(&mut self, value: Option<f64>) {
        let Some((value, window)) = value.zip(self.rules.time(Attribute::RateTime)) else {
            self.trail.0.clear();
            return self.memory.alerts.remove(Alerts::RISE | Alerts::FALL);
        };
        let (since, past) = self.trail.advance(value, self.now.tick, window);
        // A node that has just taken over has not seen enough to say that an alert is over.
        let has_whole_window = self.has_lasted(since, window);
        if let Some(&(next, _)) = self.trail.0.get(1) {
            self.has_lasted(next, window);
        }
        for (alert, limit, moved) in
            [(Alerts::RISE, Attribute::Rise, value - past), (Alerts::FALL, Attribute::Fall, past - value)]
        {
            let is_fast = self.rules.share(limit).is_some_and(|limit| moved > 0.0 && reaches(moved, limit, value));
            if is_fast || has_whole_window {
                self.memory.alerts.set(alert, is_fast);
            }
        }
    }

    fn follow_stillness(&mut self, value: Option<f64>) {
        let limits = self.rules.share(Attribute::NoChange).zip(self.rules.time(Attribute::NoChangeTime));
        let Some((value, (least, time))) = value.zip(limits) else {
            self.memory.anchor = None;
            return self.memory.alerts.remove(Alerts::NO_CHANGE);
        };
        let is_near = |&(anchor, _): &(f64, Tick)| value == anchor || !reaches((value - anchor).abs(), least, value);
        let anchor = self.memory.anchor.filter(is_near).unwrap_or((value, self.now.tick));
        let is_still = self.has_lasted(anchor.1, time);
        self.memory.anchor = Some(anchor);
        self.memory.alerts.set(Alerts::NO_CHANGE, is_still);
    }
}
