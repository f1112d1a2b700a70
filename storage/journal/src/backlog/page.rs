use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tandem_points::{Event, Key, Sample, SpanContext};

use crate::{
    catalog::{Catalog, QueueId},
    record::{Seq, Stamp, StreamId},
};

/// The most events on a page.
pub(super) const PAGE_EVENTS: usize = 256;
/// About what one event takes in a stored page.
pub(super) const EVENT_BYTES: usize = 40;

/// An event and its place in its stream.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Entry {
    pub(crate) seq: Seq,
    pub(crate) stamp: Stamp,
    pub(crate) event: Event,
    pub(crate) trace: Option<SpanContext>,
}

pub(super) type Entries = Arc<Vec<Entry>>;

/// What is known of some events of one stream without reading them from the store.
#[derive(Debug)]
pub(super) struct Page {
    pub(super) last: Seq,
    pub(super) len: usize,
    /// For each queue, how many of the events still wait in it.
    pub(super) waiting: Box<[u16]>,
    /// The events, until they are safely in the store.
    pub(super) resident: Option<Entries>,
    /// Whether the page has been handed to the store. It is never added to after that.
    pub(super) is_stored: bool,
}

impl Page {
    pub(super) fn new(queue_count: usize) -> Self {
        Self { last: 0, len: 0, waiting: vec![0; queue_count].into(), resident: None, is_stored: false }
    }

    pub(super) fn has_room(&self) -> bool {
        !self.is_stored && self.len < PAGE_EVENTS
    }

    pub(super) fn push(&mut self, entry: Entry, queues: impl Iterator<Item = QueueId>) {
        queues.for_each(|queue| self.waiting[queue] += 1);
        self.last = entry.seq;
        self.len += 1;
        Arc::make_mut(self.resident.get_or_insert_default()).push(entry);
    }

    /// At least as many as the events that some master waits for.
    pub(super) fn wanted_at_most(&self) -> usize {
        self.len.min(self.waiting.iter().map(|&count| usize::from(count)).sum())
    }
}

/// A page as it is stored and sent.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct PackedPage {
    pub(crate) stream: StreamId,
    events: Vec<(Seq, Stamp, Key, Sample, Option<SpanContext>)>,
}

impl PackedPage {
    pub(crate) fn new(catalog: &Catalog, stream: StreamId, entries: &[Entry]) -> Self {
        let pack =
            |&Entry { seq, stamp, event, trace }| Some((seq, stamp, catalog.key(event.point)?, event.sample, trace));
        Self { stream, events: entries.iter().filter_map(pack).collect() }
    }

    pub(crate) fn weight(&self) -> usize {
        self.events.len() * EVENT_BYTES
    }

    /// The events, less those of points that the site no longer has.
    pub(crate) fn entries(&self, catalog: &Catalog) -> impl Iterator<Item = Entry> {
        self.events.iter().filter_map(|&(seq, stamp, key, sample, trace)| {
            Some(Entry { seq, stamp, event: Event { point: catalog.point(key)?, sample }, trace })
        })
    }
}
