mod classes;
mod disk;
mod documents;
mod overflow;
mod points;

use std::{collections::VecDeque, sync::Arc};

use hashbrown::HashMap;
use tandem_points::{Event, Key, Lanes, PointId, SpanContext, Trail};

use self::disk::Disk;
pub use self::points::Enclosure;
use crate::{
    Result,
    catalog::{Catalog, RouteId},
    cursor::Cursors,
    image::PointState,
    ledger::{Ledger, RouteStats},
    recent::Recent,
    record::{Batch, Heads, Record, Seq, Stamp, StreamId},
    store::Store,
};

/// The weight of batches that may wait for commit, or for the disk, before sources are held back.
const MAX_WAITING_BYTES: usize = 2 << 20;

/// For how many uncommitted points memory stays at hand.
const AHEAD_ROOM: usize = 1024;

/// Stands for everything that the journal held at one moment.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Receipt {
    own: Seq,
    arrivals: u64,
}

/// One node's copy of the journal, and the stream that this run of the node writes.
///
/// What this node appends stays out of sight until [`Journal::commit`]. What other nodes send is
/// applied at once, since two nodes then hold it.
pub struct Journal {
    own: StreamId,
    pub(crate) ledger: Ledger,
    recent: Recent,
    disk: Disk,
    uncommitted: VecDeque<(Batch, Vec<Record>)>,
    uncommitted_weight: usize,
    /// See [`Self::pressing`].
    pressing: Seq,
    /// Counts what has come from other nodes or from a new site.
    news: u64,
    /// Points with uncommitted updates, as they will be. New readings are compared with these.
    ahead: HashMap<PointId, PointState>,
    trails: HashMap<PointId, Trail>,
    traced_arrivals: Vec<(SpanContext, Stamp)>,
}

impl Journal {
    /// Recovers what `store` holds, and begins the stream `own`, which must be new.
    pub fn open(store: &Arc<dyn Store>, catalog: Catalog, own: StreamId) -> Result<Self> {
        let mut journal = Self {
            own,
            ledger: Ledger::new(Arc::new(catalog), store.clone()),
            recent: Recent::default(),
            disk: Disk::default(),
            uncommitted: VecDeque::new(),
            uncommitted_weight: 0,
            pressing: 0,
            news: 0,
            ahead: HashMap::new(),
            trails: HashMap::new(),
            traced_arrivals: Vec::new(),
        };
        journal.recover(&**store)?;
        Ok(journal)
    }

    /// Goes on with another version of the site. Events keep their meaning, and those of removed points go.
    ///
    /// If that changes who is due which events, every waiting event is read once.
    pub fn set_catalog(&mut self, catalog: Catalog) -> Result<()> {
        self.ledger.set_catalog(catalog)?;
        self.took_unlogged(0, true);
        Ok(())
    }

    /// The stream that this node writes.
    pub fn own_stream(&self) -> StreamId {
        self.own
    }

    /// The highest stamp seen.
    pub fn stamp(&self) -> Stamp {
        self.ledger.stamp
    }

    /// Where the events for `route` stand.
    pub fn stats(&self, route: RouteId) -> RouteStats {
        self.ledger.stats(route)
    }

    /// How many events of `lanes` wait for `route`.
    pub fn waiting(&self, route: RouteId, lanes: Lanes) -> u64 {
        self.ledger.backlog.waiting(route, lanes)
    }

    /// When the event that has waited longest for `route` entered the journal.
    pub fn oldest_waiting(&self, route: RouteId) -> Result<Option<Stamp>> {
        Ok(self.ledger.backlog.oldest(route, Lanes::ALL, &Cursors::default(), 1)?.pop().map(|due| due.entry.stamp))
    }

    /// The most that a [`Reader`](crate::Reader) of `route` could give now: the events that wait,
    /// and the values that must be restated after them.
    pub fn due(&self, route: RouteId) -> usize {
        let waiting = usize::try_from(self.stats(route).waiting).unwrap_or(usize::MAX);
        waiting.saturating_add(self.ledger.backlog.progress(route).owed().count())
    }

    /// What was last given to [`Self::keep`] for `duty`, on any node, since the last cold start.
    pub fn kept(&self, duty: Key) -> Option<&[u8]> {
        let kept = self.ledger.kept.get(&duty).filter(|kept| kept.stamp > self.ledger.cold_start)?;
        Some(&kept.value)
    }

    /// The changes of current values since the last call, if that call asked to `go_on` watching.
    pub fn take_changes(&mut self, go_on: bool) -> Vec<Event> {
        std::mem::replace(&mut self.ledger.changes, go_on.then(Vec::new)).unwrap_or_default()
    }

    /// The traces that have come from other nodes since the last call, and when each was written.
    pub fn take_traced_arrivals(&mut self) -> Vec<(SpanContext, Stamp)> {
        std::mem::take(&mut self.traced_arrivals)
    }

    /// Whether sources and other nodes may add more. If not, they must wait.
    pub fn has_room(&self) -> bool {
        self.uncommitted_weight < MAX_WAITING_BYTES && self.disk_has_room()
    }

    /// Whether a writer of large states may add more, and still leave room for sources.
    pub fn has_ample_room(&self) -> bool {
        self.uncommitted_weight.max(self.disk.unwritten_weight()) < MAX_WAITING_BYTES / 4
    }

    /// Whether the disk keeps up well enough to take batches from other nodes.
    pub fn disk_has_room(&self) -> bool {
        self.disk.unwritten_weight() < MAX_WAITING_BYTES
    }

    /// Appends the state that the next holder of `duty` starts from.
    pub fn keep(&mut self, duty: Key, state: Vec<u8>, now: Stamp) -> Result<()> {
        self.append(vec![Record::Kept { duty, state }], now)
    }

    /// Appends that the site started with no node running, which voids all kept state.
    pub fn record_cold_start(&mut self, now: Stamp) -> Result<()> {
        self.append(vec![Record::ColdStart], now)
    }

    pub(crate) fn next_stamp(&self, now: Stamp) -> Stamp {
        now.max(self.ledger.stamp.plus(1))
    }

    pub(crate) fn append(&mut self, records: Vec<Record>, now: Stamp) -> Result<()> {
        self.append_traced(records, now, None, Batch::share_of)
    }

    /// Appends what need not be committed at once.
    pub(crate) fn append_at_leisure(&mut self, record: Record, now: Stamp) -> Result<()> {
        let pressing = self.pressing;
        self.append(vec![record], now).map(|()| self.pressing = pressing)
    }

    /// Somebody waits for all that `receipt` stands for to be committed.
    pub fn hasten(&mut self, receipt: Receipt) {
        self.pressing = self.pressing.max(receipt.own);
    }

    /// How much of this node's stream should be committed at once. After that come only masters' confirmations.
    pub fn pressing(&self) -> Seq {
        self.pressing
    }

    /// `share_of` says how many of the records that are left go into the next batch.
    fn append_traced(
        &mut self,
        records: Vec<Record>,
        now: Stamp,
        trace: Option<SpanContext>,
        share_of: fn(&[Record]) -> usize,
    ) -> Result<()> {
        let mut records = records.into_iter();
        while let count @ 1.. = share_of(records.as_slice()) {
            let records: Vec<_> = records.by_ref().take(count).collect();
            let mut batch = Batch::new(self.own, self.head(self.own), self.next_stamp(now), &records);
            batch.trace = trace;
            self.ledger.stamp = batch.last_stamp();
            // Updates and documents are shown to masters. The rest is this node's own knowledge, and a
            // master that reconnects at once must not get again what it has just confirmed.
            for (step, record) in (0..).zip(&records).filter(|(_, record)| !record.awaits_commit()) {
                self.ledger.apply(batch.stamp.plus(step), record)?;
            }
            self.uncommitted_weight += batch.weight();
            self.pressing = batch.end();
            self.disk.log(&batch, &records);
            self.uncommitted.push_back((batch.clone(), records));
            self.recent.push(batch);
        }
        Ok(())
    }

    /// Brings this node's records below `end` into sight.
    pub fn commit(&mut self, end: Seq) -> Result<()> {
        while let Some((batch, records)) = self.uncommitted.pop_front_if(|(batch, _)| batch.end() <= end) {
            self.uncommitted_weight -= batch.weight();
            self.ledger.extend(&batch, &records)?;
            if self.uncommitted.is_empty() {
                self.ahead.clear();
                self.ahead.shrink_to(AHEAD_ROOM);
            }
        }
        Ok(())
    }

    /// How much of this node's stream is committed.
    pub fn committed(&self) -> Seq {
        self.ledger.head(self.own)
    }

    /// A receipt for everything appended and received so far.
    pub fn receipt(&self) -> Receipt {
        Receipt { own: self.head(self.own), arrivals: self.disk.arrivals() }
    }

    /// A value that changes whenever more has arrived, been committed or reached the disk.
    pub fn milestone(&self) -> impl PartialEq + use<> {
        (self.committed(), self.disk.arrivals(), self.disk.synced())
    }

    /// A value that changes whenever masters may have more to see.
    pub fn sight(&self) -> impl PartialEq + use<> {
        (self.committed().min(self.pressing), self.news)
    }

    /// Whether all that `receipt` stands for is committed.
    pub fn is_committed(&self, receipt: Receipt) -> bool {
        self.committed() >= receipt.own
    }

    /// Whether all that `receipt` stands for is committed and on disk, so that its source may be told.
    pub fn is_durable(&self, receipt: Receipt) -> bool {
        self.is_committed(receipt) && self.disk.synced().arrivals >= receipt.arrivals
    }

    /// How much of this node's stream is on its disk, or need not be.
    pub fn synced(&self) -> Seq {
        let Receipt { own, arrivals } = self.disk.synced();
        if arrivals == self.disk.arrivals() { self.head(self.own) } else { own }
    }

    /// The first record of `stream` that this node lacks.
    pub fn head(&self, stream: StreamId) -> Seq {
        let uncommitted = self.uncommitted.back().filter(|_| stream == self.own);
        uncommitted.map_or_else(|| self.ledger.head(stream), |(batch, _)| batch.end())
    }

    /// [`Self::head`] of every stream.
    pub fn heads(&self) -> Heads {
        let mut heads = self.ledger.heads.clone();
        heads.insert(self.own, self.head(self.own));
        heads
    }

    /// The batch that holds record `seq` of `stream`, unless it is too old to be kept.
    pub fn batch_holding(&self, stream: StreamId, seq: Seq) -> Option<&Batch> {
        if stream == self.own && seq >= self.committed() {
            let place = self.uncommitted.partition_point(|(batch, _)| batch.end() <= seq);
            return self.uncommitted.get(place).map(|(batch, _)| batch);
        }
        self.recent.holding(stream, seq)
    }

    /// Takes a batch from another node. Returns whether this node now holds it: one that is
    /// malformed, or that would leave a gap, is refused.
    pub fn receive(&mut self, batch: Batch) -> Result<bool> {
        let head = self.head(batch.stream);
        if batch.end() <= head {
            return Ok(true);
        }
        match batch.records() {
            Ok(records) if batch.first == head && batch.stream != self.own => {
                self.ledger.extend(&batch, &records)?;
                self.disk.log(&batch, &records);
                self.news += 1;
                // Many events are cut into several batches with one trace.
                let last = head.checked_sub(1).and_then(|seq| self.recent.holding(batch.stream, seq));
                let trace = batch.trace.filter(|_| last.is_none_or(|last| last.trace != batch.trace));
                self.traced_arrivals.extend(trace.map(|trace| (trace, batch.stamp)));
                self.recent.push(batch);
                Ok(true)
            }
            _ => Ok(false),
        }
    }
}
