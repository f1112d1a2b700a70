use std::{collections::BTreeMap, sync::Arc};

use serde::{Deserialize, Serialize};
use tandem_points::{Event, Key, Lanes, PointId};

use crate::{
    Result,
    agenda::Agenda,
    backlog::{Backlog, Entry},
    catalog::{Assignments, Catalog, RouteId},
    document::Documents,
    image::{Block, Image, PointState},
    progress::Advance,
    record::{Batch, Heads, Record, Seq, Stamp, Stamped, StreamId},
    store::Store,
};

/// Where one master's events stand.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RouteStats {
    /// Events that it has not confirmed.
    pub waiting: u64,
    /// Events dropped from its full buffer, ever.
    pub lost: u64,
    /// Whether it has lost events since it last drained its buffer.
    pub has_overflowed: bool,
}

/// All of a [`Ledger`] but its points and events, which are too many to travel in one piece.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Summary {
    pub(crate) heads: Heads,
    stamp: Stamp,
    cold_start: Stamp,
    kept: BTreeMap<Key, Stamped<Vec<u8>>>,
    assignments: Assignments,
    progress: Vec<Advance>,
}

/// What the committed records add up to.
pub(crate) struct Ledger {
    pub(crate) catalog: Arc<Catalog>,
    pub(crate) image: Image,
    pub(crate) backlog: Backlog,
    pub(crate) agenda: Agenda,
    /// How much of each stream has been applied.
    pub(crate) heads: Heads,
    /// The highest stamp seen.
    pub(crate) stamp: Stamp,
    pub(crate) cold_start: Stamp,
    pub(crate) kept: BTreeMap<Key, Stamped<Vec<u8>>>,
    pub(crate) documents: Documents,
    pub(crate) assignments: Assignments,
    /// Whether this node's stream is yet to tell of them.
    pub(crate) has_new_assignments: bool,
    /// Changes of current values, gathered only while somebody watches.
    pub(crate) changes: Option<Vec<Event>>,
}

impl Ledger {
    pub(crate) fn new(catalog: Arc<Catalog>, store: Arc<dyn Store>) -> Self {
        Self {
            image: Image::new(catalog.point_count()),
            backlog: Backlog::new(catalog.clone(), store),
            agenda: Agenda::default(),
            heads: Heads::new(),
            stamp: Stamp::default(),
            cold_start: Stamp::default(),
            kept: BTreeMap::new(),
            documents: Documents::default(),
            assignments: Assignments::new(),
            has_new_assignments: false,
            changes: None,
            catalog,
        }
    }

    pub(crate) fn set_catalog(&mut self, catalog: Catalog) -> Result<()> {
        self.catalog = Arc::new(if self.assignments.is_empty() { catalog } else { catalog.with(&self.assignments) });
        self.image.fit(&self.catalog);
        self.backlog.set_catalog(self.catalog.clone(), self.stamp)
    }

    pub(crate) fn assign(&mut self, assignments: &Assignments) -> Result<()> {
        let is_later =
            |(route, new): &(&Key, &Stamped<_>)| self.assignments.get(route).is_none_or(|old| old.stamp < new.stamp);
        let later: Vec<_> = assignments.iter().filter(is_later).map(|(&route, new)| (route, new.clone())).collect();
        if later.is_empty() {
            return Ok(());
        }
        self.assignments.extend(later);
        self.has_new_assignments = true;
        self.catalog = Arc::new(self.catalog.with(&self.assignments));
        self.backlog.set_catalog(self.catalog.clone(), self.stamp)
    }

    pub(crate) fn head(&self, stream: StreamId) -> Seq {
        self.heads.get(&stream).copied().unwrap_or(0)
    }

    /// Applies the `records` of `batch`, which is the next of its stream.
    pub(crate) fn extend(&mut self, batch: &Batch, records: &[Record]) -> Result<()> {
        let mut entries = Vec::with_capacity(records.len());
        for (step, record) in (0..).zip(records) {
            // What changes who waits for which event must find the events before it.
            if !record.awaits_commit() && !entries.is_empty() {
                self.backlog.extend(batch.stream, std::mem::take(&mut entries));
            }
            let (seq, stamp) = (batch.first + step, batch.stamp.plus(step));
            if let Some(event) = self.apply(stamp, record)? {
                entries.push(Entry { seq, stamp, event, trace: batch.trace });
            }
        }
        self.backlog.extend(batch.stream, entries);
        self.heads.insert(batch.stream, batch.end());
        Ok(())
    }

    /// Applies `record`, but for its event, which it gives. Doing so twice changes nothing.
    pub(crate) fn apply(&mut self, stamp: Stamp, record: &Record) -> Result<Option<Event>> {
        self.stamp = self.stamp.max(stamp);
        match record {
            Record::Update { .. } | Record::Processed { .. } => {
                let (key, state) = PointState::of_record(stamp, record).expect("it is about a point");
                let Some(point) = self.catalog.point(key) else { return Ok(None) };
                let (event, before) = (Event { point, sample: state.current.value }, self.image.get(point).current);
                self.merge(point, state);
                if let Some(changes) = &mut self.changes
                    && before.stamp < stamp
                    && before.value != event.sample
                {
                    changes.push(event);
                }
                return Ok(record.event().map(|_| event));
            }
            Record::Advance(advance) => self.backlog.advance(advance)?,
            Record::Kept { duty, state } => self.keep(*duty, Stamped { stamp, value: state.clone() }),
            &Record::Event { point, sample } => {
                return Ok(self.catalog.point(point).map(|point| Event { point, sample }));
            }
            Record::Blank => {}
            Record::Document(document) | Record::Fleeting(document) => {
                self.documents.merge(Stamped { stamp, value: (**document).clone() });
            }
            Record::Assigned(assignments) => self.assign(assignments)?,
            Record::ColdStart => self.cold_start = self.cold_start.max(stamp),
        }
        Ok(None)
    }

    fn merge(&mut self, point: PointId, state: PointState) -> bool {
        let has_changed = self.image.merge(point, state);
        if self.image.get(point).needs_a_look() {
            self.agenda.set(point, Some(Stamp(0)));
        }
        has_changed
    }

    fn keep(&mut self, duty: Key, state: Stamped<Vec<u8>>) {
        self.kept.entry(duty).or_default().merge(state);
    }

    pub(crate) fn merge_block(&mut self, block: &Block) {
        for (key, state) in block {
            self.stamp = self.stamp.max(state.current.stamp);
            if let Some(point) = self.catalog.point(*key)
                && self.merge(point, state.clone())
                && let Some(changes) = &mut self.changes
            {
                changes.push(Event { point, sample: self.image.get(point).current.value });
            }
        }
    }

    pub(crate) fn summary(&self) -> Summary {
        let whole = |(id, route)| self.backlog.progress(id).whole(route);
        Summary {
            heads: self.heads.clone(),
            stamp: self.stamp,
            cold_start: self.cold_start,
            kept: self.kept.clone(),
            assignments: self.assignments.clone(),
            progress: self.catalog.routes().map(whole).collect(),
        }
    }

    pub(crate) fn merge_summary(&mut self, summary: Summary) -> Result<()> {
        for (stream, next) in summary.heads {
            self.heads.insert(stream, next.max(self.head(stream)));
        }
        self.stamp = self.stamp.max(summary.stamp);
        self.cold_start = self.cold_start.max(summary.cold_start);
        summary.kept.into_iter().for_each(|(duty, state)| self.keep(duty, state));
        self.assign(&summary.assignments)?;
        summary.progress.iter().try_for_each(|advance| self.backlog.advance(advance))
    }

    pub(crate) fn stats(&self, route: RouteId) -> RouteStats {
        let totals = self.backlog.progress(route).totals;
        let waiting = self.backlog.waiting(route, Lanes::ALL);
        RouteStats { waiting, lost: totals.lost, has_overflowed: totals.has_overflowed() }
    }
}
