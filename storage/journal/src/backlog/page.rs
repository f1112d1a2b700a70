use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tandem_points::{Event, Key, Quality, Sample, SpanContext, Timestamp};

use crate::{
    catalog::{Catalog, QueueId},
    record::{Seq, Stamp, StreamId},
};

/// The most events on a page.
pub(super) const PAGE_EVENTS: usize = 256;
/// About what one event takes in a stored page.
pub(super) const EVENT_BYTES: usize = 24;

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

    /// How many more events it takes.
    pub(super) fn room(&self) -> usize {
        if self.is_stored { 0 } else { PAGE_EVENTS - self.len }
    }

    pub(super) fn count(&mut self, seq: Seq, queues: impl Iterator<Item = QueueId>) {
        queues.for_each(|queue| self.waiting[queue] += 1);
        self.last = seq;
        self.len += 1;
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
    events: Vec<Packed>,
}

/// An event whose rising numbers are given as steps from the one before, which take few bytes.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Packed {
    seq_step: u64,
    stamp_step: u64,
    time_step: i64,
    is_doubtful: bool,
    point: Key,
    value: f64,
    quality: Quality,
    trace: Option<SpanContext>,
}

impl PackedPage {
    pub(crate) fn new(catalog: &Catalog, stream: StreamId, entries: &[Entry]) -> Self {
        let (mut events, mut last) = (Vec::with_capacity(entries.len()), (0, 0, 0));
        for &Entry { seq, stamp, event: Event { point, sample: Sample { value, quality, time } }, trace } in entries {
            let Some(point) = catalog.key(point) else { continue };
            let (seq_step, stamp_step, time_step) =
                (seq.wrapping_sub(last.0), stamp.0.wrapping_sub(last.1), time.nanos().wrapping_sub(last.2));
            let is_doubtful = time.is_doubtful();
            events.push(Packed { seq_step, stamp_step, time_step, is_doubtful, point, value, quality, trace });
            last = (seq, stamp.0, time.nanos());
        }
        Self { stream, events }
    }

    pub(crate) fn weight(&self) -> usize {
        self.events.iter().map(|event| EVENT_BYTES + event.trace.map_or(0, |_| size_of::<SpanContext>())).sum()
    }

    /// The events, less those of points that the site no longer has.
    pub(crate) fn entries(&self, catalog: &Catalog) -> impl Iterator<Item = Entry> {
        let (mut seq, mut stamp, mut nanos) = (0_u64, 0_u64, 0_i64);
        self.events.iter().filter_map(move |it| {
            (seq, stamp, nanos) =
                (seq.wrapping_add(it.seq_step), stamp.wrapping_add(it.stamp_step), nanos.wrapping_add(it.time_step));
            let time = Timestamp::from_nanos(nanos).with_doubt(it.is_doubtful);
            let sample = Sample { value: it.value, quality: it.quality, time };
            let event = Event { point: catalog.point(it.point)?, sample };
            Some(Entry { seq, stamp: Stamp(stamp), event, trace: it.trace })
        })
    }
}
