//! What is believed of a source: debounce, the chatter filter, and counting.

use super::Pass;
use crate::{Attribute, Kind, Sample, state::Chatter};

impl Pass<'_> {
    pub(super) fn read(&mut self, mut new: Sample) {
        let source = self.memory.source;
        self.time = new.time;
        if self.rules.kind == Kind::Counter && new.quality.is_online() {
            new.value = self.total(whole(new.value)).into();
        } else if self.rules.get(Attribute::Rollover).is_some() {
            new.value = source.value;
        }
        if new.is_like(&source) {
            self.memory.edge = None;
        } else if new.quality != source.quality || !new.quality.is_online() {
            (self.memory.source, self.memory.edge, self.memory.chatter) = (new, None, None);
        } else if self.memory.edge.is_none_or(|(edge, _)| edge.value != new.value) {
            self.memory.edge = Some((new, self.now.tick));
        }
    }

    /// Believes a source's own event. Its arrival says nothing of how long it lasted, or how soon the next came.
    pub(super) fn believe(&mut self) {
        self.memory.chatter = None;
        if let Some((edge, _)) = self.memory.edge.take() {
            self.memory.source = edge;
        }
    }

    /// Believes a new value once it has lasted, as of when it began.
    pub(super) fn debounce(&mut self) {
        let Some((edge, since)) = self.memory.edge else { return };
        if self.has_lasted(since, self.rules.time(Attribute::Debounce).unwrap_or_default()) {
            (self.memory.source, self.memory.edge, self.time) = (edge, None, edge.time);
            self.count_change();
        }
    }

    fn count_change(&mut self) {
        let Some((most, window)) = self.rules.get(Attribute::ChatterCount).zip(self.rules.time(Attribute::ChatterTime))
        else {
            return;
        };
        let (now, blocked) = (self.now.tick, Chatter::Blocked { last_change: self.now.tick });
        self.memory.chatter =
            Some(match self.memory.chatter {
                Some(Chatter::Blocked { .. }) => blocked,
                Some(Chatter::Counting { since, changes }) if now.since(since) < window => {
                    if f64::from(changes) < most { Chatter::Counting { since, changes: changes + 1 } } else { blocked }
                }
                _ => Chatter::Counting { since: now, changes: 1 },
            });
    }

    pub(super) fn end_chatter(&mut self) {
        let is_over = match (self.memory.chatter, self.rules.time(Attribute::ChatterTime)) {
            (Some(Chatter::Blocked { last_change }), Some(quiet)) => self.has_lasted(last_change, quiet),
            (_, quiet) => quiet.is_none(),
        };
        if is_over {
            self.memory.chatter = None;
        }
    }

    /// The total, now that the source's own counter says `read`.
    fn total(&mut self, read: u32) -> u32 {
        let Some(rollover) = self.rules.get(Attribute::Rollover) else {
            self.memory.count.last_read = None;
            return read;
        };
        let Some(last) = self.memory.count.last_read.replace(read) else { return read };
        let gained = (f64::from(read) - f64::from(last)).rem_euclid(rollover);
        whole(self.memory.source.value).wrapping_add(whole(gained))
    }

    pub(super) fn count(&self) -> f64 {
        let behind = if self.rules.has_source { self.memory.count.behind } else { 0 };
        whole(self.memory.source.value).wrapping_sub(behind).into()
    }

    pub(super) fn preset(&mut self, count: f64) {
        if self.rules.has_source {
            self.memory.count.behind = whole(self.memory.source.value).wrapping_sub(whole(count));
        } else {
            self.memory.source = Sample::good(count, self.time);
        }
    }
}

#[expect(
    clippy::cast_possible_truncation,
    clippy::cast_sign_loss,
    reason = "a count has been checked against its kind"
)]
pub(super) fn whole(count: f64) -> u32 {
    count as u32
}
