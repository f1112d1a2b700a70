//! What the journal writes to its store, and how it comes back from it.
//!
//! Batches go to a log as they arrive. Now and then a checkpoint stores what they add up to, and
//! the log before it is removed. An event that every master confirms in time is written only once.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{Journal, Receipt};
use crate::{
    Error, Result,
    backlog::PackedPage,
    image::{Block, Image, POINT_BYTES},
    ledger::Summary,
    record::{Batch, Record},
    store::{Place, Store, Writes},
};

/// How much log brings on a checkpoint, at the least.
const CHECKPOINT_BYTES: usize = 2 << 20;
/// sled rewrites neighbouring values together, so they are kept small.
const LOG_ENTRY_BYTES: usize = 8 << 10;
/// Old log entries go a few at a time, so that no acknowledgement waits behind thousands.
const REMOVALS_PER_WRITE: usize = 256;
/// Blank batches wait for the next that must be written, unless there are this many.
const MAX_BLANKS: usize = 8192;

#[derive(Serialize, Deserialize)]
struct Checkpoint {
    summary: Summary,
    /// The first log entry that the checkpoint does not cover.
    log_start: u64,
    /// How many pages of events the store holds.
    pages: u64,
}

#[derive(Debug)]
pub(super) struct Disk {
    unwritten: Vec<Batch>,
    unwritten_weight: usize,
    with_events: Vec<Batch>,
    /// Counts everything that was ever due to be written.
    arrivals: u64,
    /// What the writes now under way stand for.
    writing: Receipt,
    synced: Receipt,
    since_checkpoint_bytes: usize,
    must_checkpoint: bool,
    obsolete_log: Range<u64>,
    next_log_entry: u64,
}

impl Default for Disk {
    fn default() -> Self {
        let nothing = Receipt { own: 0, arrivals: 0 };
        Self {
            unwritten: Vec::new(),
            unwritten_weight: 0,
            with_events: Vec::new(),
            arrivals: 0,
            writing: nothing,
            synced: nothing,
            since_checkpoint_bytes: 0,
            must_checkpoint: false,
            obsolete_log: 0..0,
            next_log_entry: 0,
        }
    }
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

    fn write_log(&mut self, writes: &mut Writes) {
        let mut weight = 0;
        let is_full = |batch: &Batch| {
            weight = if weight >= LOG_ENTRY_BYTES { batch.weight() } else { weight + batch.weight() };
            weight >= LOG_ENTRY_BYTES
        };
        for batches in std::mem::take(&mut self.unwritten).split_inclusive(is_full) {
            writes.put(Place::Log(self.next_log_entry), &batches);
            self.next_log_entry += 1;
        }
        self.unwritten_weight = 0;
        writes.with_events = std::mem::take(&mut self.with_events);
        self.obsolete_log.by_ref().take(REMOVALS_PER_WRITE).for_each(|entry| writes.remove(Place::Log(entry)));
    }
}

impl Journal {
    /// Whether [`Self::take_writes`] has anything to give.
    pub fn has_writes(&self) -> bool {
        self.disk.unwritten_weight > 0 || !self.disk.obsolete_log.is_empty() || self.is_checkpoint_due()
    }

    /// Everything that has piled up for the store. Call [`Self::written`] before asking again.
    pub fn take_writes(&mut self) -> Result<Writes> {
        let mut writes = Writes::default();
        if self.is_checkpoint_due() {
            self.checkpoint(&mut writes)?;
        }
        self.disk.write_log(&mut writes);
        self.disk.writing = self.receipt();
        Ok(writes)
    }

    /// The store has made the last [`Self::take_writes`] durable.
    pub fn written(&mut self) {
        self.disk.synced = self.disk.writing;
        self.ledger.backlog.stored();
    }

    /// Notes a change, such as a part of a snapshot, that is in no batch, so only a checkpoint can store it.
    pub(crate) fn took_unlogged(&mut self, weight: usize, is_last: bool) {
        self.disk.took(weight.max(1));
        self.disk.must_checkpoint |= is_last;
    }

    fn is_checkpoint_due(&self) -> bool {
        // A large site waits longer, so that storing its points costs no more than the log did.
        let threshold = CHECKPOINT_BYTES.max(POINT_BYTES * self.ledger.catalog.point_count());
        self.disk.must_checkpoint || self.disk.since_checkpoint_bytes + self.ledger.backlog.freed_bytes() >= threshold
    }

    fn checkpoint(&mut self, writes: &mut Writes) -> Result<()> {
        let ledger = &mut self.ledger;
        ledger.backlog.store(writes)?;
        ledger.documents.store(writes);
        for number in ledger.image.take_changed_blocks() {
            match ledger.image.block(&ledger.catalog, number) {
                block if block.is_empty() => writes.remove(Place::Block(number as u64)),
                block => writes.put(Place::Block(number as u64), &block),
            }
        }
        let log_start = self.disk.next_log_entry;
        writes.put(
            Place::Checkpoint,
            &Checkpoint { summary: ledger.summary(), log_start, pages: ledger.backlog.page_count() },
        );
        writes.leaves_bytes = Some(
            (ledger.backlog.bytes() + ledger.documents.bytes() + POINT_BYTES * ledger.catalog.point_count()) as u64,
        );

        self.disk.obsolete_log.end = log_start;
        self.disk.since_checkpoint_bytes = 0;
        self.disk.must_checkpoint = false;
        // The checkpoint holds only what is committed, so the rest is logged anew.
        self.disk.unwritten = self.uncommitted.iter().map(|(batch, _)| batch.clone()).collect();
        Ok(())
    }

    pub(super) fn recover(&mut self, store: &dyn Store) -> Result<()> {
        let (mut log_start, mut pages) = (0, 0);
        if let Some(checkpoint) = store.load::<Checkpoint>(Place::Checkpoint)? {
            (log_start, pages) = (checkpoint.log_start, checkpoint.pages);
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
        if found < pages {
            return Err(Error::Missing("a page of events"));
        }
        self.replay_log(store, log_start)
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

    fn replay_log(&mut self, store: &dyn Store, log_start: u64) -> Result<()> {
        self.disk.obsolete_log = log_start..log_start;
        self.disk.next_log_entry = log_start;
        store.load_all(Place::LOG, |entry, batches: Vec<Batch>| {
            if entry < log_start {
                self.disk.obsolete_log.start = self.disk.obsolete_log.start.min(entry);
                return Ok(());
            }
            if entry != self.disk.next_log_entry {
                return Err(Error::Missing("an entry of the log"));
            }
            self.disk.next_log_entry += 1;
            for batch in batches {
                if batch.first != self.ledger.head(batch.stream) {
                    return Err(Error::Missing("a batch of the log"));
                }
                self.ledger.extend(&batch, &batch.records()?)?;
                self.disk.since_checkpoint_bytes += batch.weight();
                self.recent.push(batch);
            }
            Ok(())
        })
    }
}
