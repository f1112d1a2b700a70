//! The bits by which a master says that values are stale.

use std::{collections::BTreeMap, time::Instant};

use tandem_config::profibus::{Place, Settings, Staleness};
use tandem_points::Kind;

use crate::words::Words;

#[derive(Debug)]
pub(crate) struct StaleBits {
    rules: Staleness,
    /// For each bit, at how many checks in a row it has been on.
    counts: BTreeMap<u16, u16>,
    next_check: Instant,
    next_set: Option<Instant>,
}

impl StaleBits {
    /// Those that are `standing` go on as they were.
    pub(crate) fn new(settings: &Settings, standing: &[u16], now: Instant) -> Self {
        let (rules, bits) = (settings.staleness, settings.points.iter().filter_map(|point| point.stale));
        let counts = bits.map(|bit| (bit, if standing.contains(&bit) { rules.count } else { 0 })).collect();
        Self { rules, counts, next_check: now + rules.check, next_set: rules.set.map(|period| now + period) }
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        (!self.counts.is_empty()).then(|| self.next_set.map_or(self.next_check, |set| set.min(self.next_check)))
    }

    pub(crate) fn bits(&self) -> impl Iterator<Item = u16> {
        self.counts.keys().copied()
    }

    pub(crate) fn stands(&self, bit: u16) -> bool {
        self.counts.get(&bit) == Some(&self.rules.count)
    }

    /// Says whether a verdict or a bit has changed.
    pub(crate) fn handle_time(&mut self, words: &mut Words, now: Instant) -> bool {
        let (mut has_changed, limit) = (false, self.rules.count);
        if now >= self.next_check {
            self.next_check = now + self.rules.check;
            for (&bit, count) in &mut self.counts {
                let before =
                    std::mem::replace(count, if words.is_on(bit) { count.saturating_add(1).min(limit) } else { 0 });
                has_changed |= (before == limit) != (*count == limit);
            }
        }
        if self.next_set.is_some_and(|due| now >= due) {
            self.next_set = self.rules.set.map(|period| now + period);
            for bit in self.bits() {
                has_changed |= !words.is_on(bit);
                words.write(Kind::Binary, &Place::of_bit(bit), 1.0, true);
            }
        }
        has_changed
    }
}
