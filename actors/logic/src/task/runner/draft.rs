//! What is to be committed after a cycle, and what is to be done once it is.

use std::{collections::HashSet, time::Duration};

use tandem_actor::{Call, Commit, Outcome, Plant, Write};
use tandem_points::{PointId, Stimulus};

use super::{Clock, Runner};
use crate::task::{Deed, Errand, Mode};

/// The outcomes that come within this time share a draft.
const GATHERING: Duration = Duration::from_millis(1);

/// What a cycle comes to.
#[derive(Default)]
pub(crate) struct Draft {
    pub(crate) commit: Commit,
    /// The tickets of its changes.
    tickets: Vec<u64>,
    /// What must wait until that is committed.
    pub(crate) errands: Vec<Errand>,
    pub(crate) deeds: Vec<Deed>,
}

impl<P: Plant> Runner<P> {
    /// Has the next draft stored, if it differs from what is.
    pub(in crate::task) fn hurry(&mut self) {
        self.save_by = self.save_by.and(Some(Duration::ZERO));
    }

    /// When there must be a draft, even with no scan.
    pub(in crate::task) fn draft_by(&self) -> Option<Duration> {
        [self.save_by, self.errands_by].into_iter().flatten().min().filter(|_| !self.is_blind)
    }

    /// Takes the outcome of an errand. That is soon committed, so that no other node makes the write again.
    pub(crate) fn hear(&mut self, ticket: u64, outcome: &Outcome, clock: Clock) {
        self.advance(clock);
        self.settle(ticket, outcome);
        self.errands_by = [self.errands_by, Some(clock.uptime + GATHERING)].into_iter().flatten().min();
    }

    fn settle(&mut self, ticket: u64, outcome: &Outcome) {
        self.services.settle(ticket, outcome);
        self.image.settle(ticket, outcome, &self.services.site, self.clock.uptime);
    }

    /// What is to be committed now. It is empty if there is nothing.
    pub(crate) fn draft(&mut self, clock: Clock) -> Draft {
        self.advance(clock);
        let mut draft = Draft { deeds: std::mem::take(&mut self.services.deeds), ..Draft::default() };
        draft.commit.files.extend(self.services.area.take().into_iter().flat_map(|area| area.changes));
        let mut errands = std::mem::take(&mut self.services.errands);
        let is_running = *self.mode() == Mode::Running;
        errands.extend(self.image.take_errands(&mut self.services, is_running, clock.uptime));
        self.errands_by = self.image.next_due(clock.uptime);
        for errand in errands {
            match (self.services.plant.check(errand.point, &errand.write), errand) {
                (Ok(true), Errand { ticket, point, write: Write::Change(stimulus) }) => {
                    draft.commit.changes.push((point, stimulus));
                    draft.tickets.push(ticket);
                }
                (Ok(_), errand) => draft.errands.push(errand),
                (Err(refusal), errand) => self.settle(errand.ticket, &Outcome::Refused(refusal)),
            }
        }
        self.fill_peer_writes(&mut draft);
        self.head.summary.fault.take_if(|_| clock.uptime >= self.fault_end);
        [self.image.fault.take(), self.services.take_fault()].into_iter().flatten().for_each(|it| self.note_fault(it));
        self.add_state(&mut draft);
        draft
    }

    /// A peer gets the values of this scan, whatever is committed by the time that they are sent.
    fn fill_peer_writes(&self, Draft { commit, errands, deeds, .. }: &mut Draft) {
        let later = errands.iter().filter_map(|errand| match &errand.write {
            Write::Change(stimulus) => Some((errand.point, stimulus)),
            Write::Command(_) => None,
        });
        let changes = commit.changes.iter().map(|(point, stimulus)| (*point, stimulus)).chain(later);
        let value = |&(point, _): &(PointId, String)| {
            let written = changes.clone().rev().find_map(|change| match change {
                (changed, Stimulus::Read(value, _)) if changed == point => Some(value.ok()),
                _ => None,
            });
            written.unwrap_or_else(|| {
                Some(self.services.plant.state(point).current).filter(|it| it.quality.is_online()).map(|it| it.value)
            })
        };
        for deed in deeds {
            if let Deed::Call(_, Call::Peer { list, values: Some(values), .. }, ..) = deed {
                values.extend(list.iter().map(value));
            }
        }
    }

    fn add_state(&mut self, draft: &mut Draft) {
        let done: HashSet<_> = draft.tickets.iter().collect();
        self.head.unfinished = self.image.unfinished(&self.services.site, |ticket| done.contains(&ticket));
        self.head.last_ticket = self.services.last_ticket;
        self.head.kept.clone_from(&self.services.kept);
        self.machine.save(&mut self.cells);
        let (now, task) = (self.clock.uptime, &self.logic.task);
        if (&self.head, &self.cells) != (&self.drafted.0, &self.drafted.1) {
            self.save_by = self.save_by.or(Some(now + task.save));
            self.drafted.0.clone_from(&self.head);
            std::mem::swap(&mut self.cells, &mut self.drafted.1);
        }
        let acts = !(draft.tickets.is_empty()
            && draft.errands.is_empty()
            && draft.deeds.is_empty()
            && draft.commit.files.is_empty());
        let is_stored = acts || self.writer.needs_base() || self.save_by.is_some_and(|due| now >= due);
        // It is sent again until it is stored, since a standby that restarts has only what is on its disk.
        if !self.is_blind && (is_stored || (self.save_by.is_some() && task.nodes.len() > 1)) {
            draft.commit.parts =
                self.writer.parts(&self.head, (self.time, self.clock.tick), &self.drafted.1, is_stored);
            draft.commit.must_store = is_stored;
        }
        self.save_by.take_if(|_| is_stored);
    }

    /// The changes of `draft` can no longer be committed with it, so they are to follow it like the other errands.
    pub(in crate::task) fn redraft(&mut self, draft: &mut Draft) {
        let changes = draft.tickets.drain(..).zip(draft.commit.changes.drain(..));
        let errands =
            changes.map(|(ticket, (point, stimulus))| Errand { ticket, point, write: Write::Change(stimulus) });
        draft.errands.splice(..0, errands);
        self.writer.forget_base();
        self.add_state(draft);
    }

    /// `draft` is in the journal.
    pub(crate) fn appended(&mut self, draft: &Draft) {
        draft.tickets.iter().for_each(|&ticket| self.settle(ticket, &Outcome::Accepted));
    }
}
