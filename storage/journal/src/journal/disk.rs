//! What the journal writes to its store, and how it comes back from it.
//!
//! Batches go to a log as they arrive. Now and then a checkpoint stores what they add up to, and
//! the log is emptied. An event that every master confirms in time is written only once.
//!
//! While many points change, checkpoints are costly and so far apart. Events that wait are then
//! spilled to the store in between, so that memory holds few. Replaying the log passes over those.

use std::{
    mem::take,
    sync::{Arc, Weak},
};

use serde::{Deserialize, Serialize};

use super::{Journal, Receipt};
use crate::{
    Error, Result,
    backlog::PackedPage,
    catalog::Catalog,
    image::{Block, Image},
    ledger::Summary,
    record::{Batch, Record},
    store::{Edits, Place, Step, Store, Writes},
};

/// How much log brings on a checkpoint or a spill.
const CHECKPOINT_BYTES: usize = 2 << 20;
/// Blank batches wait for the next that must be written, unless there are this many.
const MAX_BLANKS: usize = 8192;

#[derive(Serialize, Deserialize)]
struct Checkpoint {
    summary: Summary,
    /// What the summary, and the other records, do not cover.
    uncommitted: Vec<Batch>,
}

#[derive(Debug, Default)]
pub(super) struct Disk {
    unwritten: Vec<Batch>,
    unwritten_weight: usize,
    with_events: Vec<Batch>,
    /// Counts everything that was ever due to be written.
    arrivals: u64,
    /// How many of those somebody waits for.
    awaited: u64,
    /// What the writes now under way stand for.
    writing: Receipt,
    synced: Receipt,
    since_checkpoint_bytes: usize,
    since_spill_bytes: usize,
    must_checkpoint: bool,
    /// That of the last checkpoint, unless something that is not in the log has happened since.
    logged_under: Weak<Catalog>,
}

impl Disk {
    pub(super) fn log(&mut self, batch: &Batch, records: &[Record]) {
        if matches!(records, [Record::Fleeting(_) | Record::Blank, ..]) {
            self.unwritten.push(batch.blanked());
            if self.unwritten.len() == MAX_BLANKS {
                self.took(MAX_BLANKS * size_of::<Batch>());
            }
            return;
        }
        self.took(batch.weight());
        self.unwritten.push(batch.clone());
        self.with_events.extend(records.iter().any(|record| record.event().is_some()).then(|| batch.clone()));
    }

    fn took(&mut self, weight: usize) {
        self.arrivals += 1;
        self.unwritten_weight += weight;
        self.since_checkpoint_bytes += weight;
        self.since_spill_bytes += weight;
    }

    pub(super) fn unwritten_weight(&self) -> usize {
        self.unwritten_weight
    }

    pub(super) fn arrivals(&self) -> u64 {
        self.arrivals
    }

    pub(super) fn synced(&self) -> Receipt {
        self.synced
    }
}

impl Journal {
    /// Whether [`Self::take_writes`] has anything to give.
    pub fn has_writes(&self) -> bool {
        self.disk.unwritten_weight > 0 || self.is_checkpoint_due()
    }

    /// Notes that somebody waits for all that `receipt` stands for to reach the disk.
    pub fn await_disk(&mut self, receipt: Receipt) {
        self.hasten(receipt);
        self.disk.awaited = self.disk.awaited.max(receipt.arrivals);
    }

    /// Whether somebody waits for what [`Self::take_writes`] would give, or for the room that it takes.
    pub fn is_disk_awaited(&self) -> bool {
        self.disk.awaited > self.disk.writing.arrivals || self.disk.must_checkpoint || !self.has_ample_room()
    }

    /// Everything that has piled up for the store. Call [`Self::written`] before asking again.
    pub fn take_writes(&mut self) -> Result<Writes> {
        let unwritten = take(&mut self.disk.unwritten);
        let step = match self.is_checkpoint_due() {
            true => Step::Checkpoint(self.checkpoint()?),
            false if self.disk.since_spill_bytes >= CHECKPOINT_BYTES => Step::Log(unwritten, self.spill()?),
            false => Step::Log(unwritten, Edits::default()),
        };
        self.disk.unwritten_weight = 0;
        self.disk.writing = self.receipt();
        Ok(Writes { step, with_events: take(&mut self.disk.with_events) })
    }

    /// The store has made the last [`Self::take_writes`] durable.
    pub fn written(&mut self) {
        self.disk.synced = self.disk.writing;
        self.ledger.backlog.stored();
    }

    /// Notes a change, such as a part of a snapshot, that is in no batch, so only a checkpoint can store it.
    pub(crate) fn took_unlogged(&mut self, weight: usize, is_last: bool) {
        self.news += 1;
        self.disk.took(weight.max(1));
        self.disk.must_checkpoint |= is_last;
        self.disk.logged_under = Weak::new();
    }

    /// Makes the next write a spill, if one is allowed.
    #[cfg(test)]
    pub(crate) fn hasten_spill(&mut self) {
        self.disk.took(1);
        self.disk.since_spill_bytes = CHECKPOINT_BYTES;
    }

    fn is_checkpoint_due(&self) -> bool {
        let (disk, ledger) = (&self.disk, &self.ledger);
        // Storing the points is to cost no more than the log did.
        let threshold = CHECKPOINT_BYTES.max(ledger.image.changed_bytes());
        // Recovery takes the stored pages for what the checkpoint's catalog and the log make of them.
        let may_spill = disk.logged_under.as_ptr() == Arc::as_ptr(&ledger.catalog);
        disk.must_checkpoint
            || disk.since_checkpoint_bytes + ledger.backlog.freed_bytes() >= threshold
            || (disk.since_spill_bytes >= CHECKPOINT_BYTES && !may_spill)
    }

    fn spill(&mut self) -> Result<Edits> {
        let mut edits = Edits::with_room(2 * CHECKPOINT_BYTES);
        self.disk.since_spill_bytes = 0;
        self.ledger.backlog.spill(&mut edits).map(|()| edits)
    }

    fn checkpoint(&mut self) -> Result<Edits> {
        let ledger = &mut self.ledger;
        let mut edits = Edits::with_room(ledger.image.changed_bytes() + 2 * CHECKPOINT_BYTES);
        ledger.backlog.store(&mut edits)?;
        ledger.documents.store(&mut edits);
        for number in ledger.image.take_changed_blocks() {
            match ledger.image.block(&ledger.catalog, number) {
                block if block.is_empty() => edits.remove(Place::Block(number as u64)),
                block => edits.put(Place::Block(number as u64), &block),
            }
        }
        let uncommitted = self.uncommitted.iter().map(|(batch, _)| batch.clone()).collect();
        edits.put(Place::Checkpoint, &Checkpoint { summary: ledger.summary(), uncommitted });
        self.disk.logged_under = Arc::downgrade(&ledger.catalog);
        (self.disk.since_checkpoint_bytes, self.disk.since_spill_bytes) = (0, 0);
        self.disk.must_checkpoint = false;
        Ok(edits)
    }

    pub(super) fn recover(&mut self, store: &dyn Store) -> Result<()> {
        let mut uncommitted = Vec::new();
        if let Some(checkpoint) = store.load::<Checkpoint>(Place::Checkpoint)? {
            uncommitted = checkpoint.uncommitted;
            self.ledger.merge_summary(checkpoint.summary)?;
        }
        self.recover_points(store)?;
        store.load_all(Place::DOCUMENTS, |_, document| {
            self.ledger.documents.restore(document);
            Ok(())
        })?;
        let mut found = 0;
        store.load_all(Place::PAGES, |first, page: PackedPage| {
            found += 1;
            self.ledger.backlog.restore(first, &page);
            Ok(())
        })?;
        if found < store.load::<usize>(Place::PageCount)?.unwrap_or(0) {
            return Err(Error::Missing("a page of events"));
        }
        self.disk.logged_under = Arc::downgrade(&self.ledger.catalog);
        uncommitted.into_iter().try_for_each(|batch| self.replay(batch))?;
        store.replay(&mut |batch| self.replay(batch))
    }

    fn recover_points(&mut self, store: &dyn Store) -> Result<()> {
        let ledger = &mut self.ledger;
        let mut outdated = Vec::new();
        store.load_all(Place::BLOCKS, |number, block: Block| {
            ledger.merge_block(&block);
            // When rows have moved, the old block and the new must be rewritten together.
            let number = usize::try_from(number).unwrap_or(usize::MAX);
            for home in block.iter().map(|(key, _)| ledger.catalog.point(*key).map(Image::block_of)) {
                if home != Some(number) {
                    outdated.extend([number].into_iter().chain(home));
                }
            }
            Ok(())
        })?;
        ledger.image.take_changed_blocks();
        ledger.image.mark_changed(outdated);
        Ok(())
    }

    fn replay(&mut self, batch: Batch) -> Result<()> {
        if batch.first != self.ledger.head(batch.stream) {
            return Err(Error::Missing("a batch of the log"));
        }
        self.ledger.extend(&batch, &batch.records()?)?;
        self.disk.since_checkpoint_bytes += batch.weight();
        self.disk.since_spill_bytes += batch.weight();
        self.recent.push(batch);
        Ok(())
    }
}
