use tandem_journal::{Journal, Result};

use super::{Body, Item, RETRY};
use crate::Uptime;

#[derive(Debug, Default)]
pub(super) struct Receiver {
    round: u64,
    /// Whether the sender is known to have begun this round.
    is_answered: bool,
    last_ask: Option<Uptime>,
    received: u64,
    owes_ack: bool,
    is_amid_snapshot: bool,
}

impl Receiver {
    pub(super) fn handle_data(&mut self, round: u64, number: u64, item: Item, journal: &mut Journal) -> Result<()> {
        if round != self.round || number < self.received {
            return Ok(());
        }
        let is_amid_snapshot = matches!(&item, Item::Snapshot(part) if part.completes().is_none());
        if number == self.received && take_in(item, journal)? {
            self.is_amid_snapshot = is_amid_snapshot;
            (self.is_answered, self.owes_ack) = (true, true);
            self.received += 1;
        } else {
            self.begin_round();
        }
        Ok(())
    }

    pub(super) fn handle_probe(&mut self, round: u64, sent: u64) {
        match round == self.round {
            true if sent > self.received => self.begin_round(),
            true => self.owes_ack = true,
            false => {}
        }
    }

    pub(super) fn is_amid_snapshot(&self) -> bool {
        self.is_amid_snapshot
    }

    pub(super) fn is_at_rest(&self) -> bool {
        self.is_answered && !self.owes_ack
    }

    /// Takes nothing more of `round`.
    pub(super) fn decline(&mut self, round: u64) {
        if round == self.round {
            self.begin_round();
        }
    }

    /// Repeats an unanswered question at once.
    pub(super) fn hurry(&mut self) {
        self.last_ask = None;
    }

    fn begin_round(&mut self) {
        *self = Self { round: self.round + 1, last_ask: self.last_ask, ..Self::default() };
    }

    pub(super) fn poll(&mut self, journal: &Journal, may_ask: bool, now: Uptime) -> Option<(u64, Body)> {
        // Keeping quiet is what holds the sender back while the disk catches up.
        if !journal.disk_has_room() {
            return None;
        }
        if may_ask && !self.is_answered && self.last_ask.is_none_or(|last| now >= last + RETRY) {
            self.last_ask = Some(now);
            return Some((self.round, Body::Ask(journal.heads())));
        }
        std::mem::take(&mut self.owes_ack).then_some((self.round, Body::Ack { received: self.received }))
    }
}

/// Says whether the journal now holds all of `item`.
fn take_in(item: Item, journal: &mut Journal) -> Result<bool> {
    match item {
        Item::Batches(batches) => {
            batches.into_iter().try_fold(true, |is_held, batch| Ok(is_held && journal.receive(batch)?))
        }
        Item::Snapshot(part) => journal.receive_snapshot(part).map(|()| true),
    }
}
