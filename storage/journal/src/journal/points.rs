//! The points in the journal: reading them, and appending what their processing makes of a stimulus.

use tandem_points::{Change, Now, PointId, Reading, Sample, SpanContext, State, Stimulus, Tally, Tick, Timestamp};

use super::Journal;
use crate::{
    Document, Result,
    catalog::Spec,
    image::PointState,
    listing::Listing,
    record::{Batch, Record, Stamp},
};

/// What is committed with changes to points.
#[derive(Clone, Debug)]
pub enum Enclosure {
    /// Nothing.
    None,
    /// It comes after them if they are more than a batch holds.
    Memo(Document),
    /// All is committed together, up to 65,535 records.
    State {
        /// What has led to the changes.
        documents: Vec<Document>,
        /// Without this, and with no point changed, they are given to the other nodes but to no disk.
        must_store: bool,
    },
}

impl Journal {
    /// The committed value of `point`.
    pub fn sample(&self, point: PointId) -> Sample {
        self.ledger.image.get(point).current.value
    }

    /// That value or, while an alert's delay holds its event back, the one before.
    pub fn released(&self, point: PointId) -> Sample {
        self.ledger.image.get(point).released()
    }

    /// All that is committed of `point`.
    pub fn state(&self, point: PointId) -> State {
        self.ledger.image.get(point).state()
    }

    /// The state that `point` will have once everything is committed.
    pub fn latest(&self, point: PointId) -> State {
        self.state_ahead(point).state()
    }

    fn state_ahead(&self, point: PointId) -> PointState {
        let committed = self.ledger.image.get(point);
        self.ahead.get(&point).map_or_else(|| committed.clone(), |ahead| committed.merged(ahead))
    }

    /// Whether `point` has timers or orders, which only one node at a time may work with.
    pub fn needs_keeper(&self, point: PointId) -> bool {
        let has_memory = |state: &PointState| state.memory.value.is_some();
        self.ledger.catalog.spec(point).is_some_and(|spec| spec.rules.need_memory())
            || has_memory(self.ledger.image.get(point))
            || self.ahead.get(&point).is_some_and(has_memory)
    }

    /// How many points are forced.
    pub fn forced(&self) -> usize {
        self.ledger.image.forced
    }

    /// This node has come to keep `point`, or the point's rules may have changed. It falls due at once.
    pub fn review(&mut self, point: PointId) {
        self.trails.remove(&point);
        if self.needs_keeper(point) || !self.latest(point).is_reported() {
            self.ledger.agenda.set(point, Some(Stamp(0)));
        }
    }

    /// When [`Self::take_due`] will next give a point.
    pub fn next_due(&self) -> Option<Stamp> {
        self.ledger.agenda.next()
    }

    /// A point that must be given [`Stimulus::Time`], if this node keeps it.
    pub fn take_due(&mut self, now: Stamp) -> Option<PointId> {
        self.ledger.agenda.take_due(now)
    }

    /// Makes `point` fall due again.
    pub fn put_off(&mut self, point: PointId, until: Stamp) {
        self.ledger.agenda.set(point, Some(until));
    }

    /// Appends the changes that `readings` make, each of which is of this very moment.
    pub fn publish(&mut self, readings: impl IntoIterator<Item = Reading>, now: Stamp) -> Result<()> {
        let mut readings = readings.into_iter().peekable();
        let wall = readings.peek().map(|reading| reading.time).unwrap_or_default();
        self.process(readings.map(Into::into), Enclosure::None, (now, wall), |_| None)
    }

    /// Appends the changes that `stimuli` make. If any is an event, `trace` may give a span, which is kept with them.
    pub fn process(
        &mut self,
        stimuli: impl IntoIterator<Item = (PointId, Stimulus)>,
        enclosure: Enclosure,
        (now, wall): (Stamp, Timestamp),
        trace: impl FnOnce(Listing) -> Option<SpanContext>,
    ) -> Result<()> {
        self.restate_assignments(now)?;
        let (stamp, catalog) = (self.next_stamp(now), self.ledger.catalog.clone());
        let stimuli = stimuli.into_iter();
        let (mut records, mut events) = (Vec::with_capacity(stimuli.size_hint().0), Listing::default());
        for (point, stimulus) in stimuli {
            let Some(Spec { key, rules }) = catalog.spec(point) else { continue };
            let mut state = self.state_ahead(point);
            let (before, mut had_memory, count) = (state.state(), state.memory.value.is_some(), records.len());
            let (plain, others) = match stimulus {
                Stimulus::Read(..) | Stimulus::Report(_) if !had_memory && !rules.need_memory() => {
                    (rules.process_plainly(&before, &stimulus), Vec::new())
                }
                Stimulus::Freeze { counter, clears } => {
                    let count = catalog.point(counter).map_or(Sample::UNSET, |it| self.state_ahead(it).current.value);
                    let sample = Tally::freeze(&before.current, count, clears, wall);
                    (Some(Change { sample, is_event: true, memory: None }), Vec::new())
                }
                Stimulus::Event(sample) => {
                    records.push(Record::Event { point: *key, sample });
                    events.push(point);
                    continue;
                }
                Stimulus::Outdate => {
                    let sample = Tally::outdate(&before.current);
                    (Some(Change { sample, is_event: false, memory: None }), Vec::new())
                }
                _ => {
                    let mut trail = self.trails.remove(&point).unwrap_or_default();
                    let processed = rules.process(before, &mut trail, &stimulus, Now { tick: Tick(now.0), wall });
                    self.trails.extend((!trail.is_empty()).then_some((point, trail)));
                    self.ledger.agenda.set(point, processed.due.map(|due| Stamp(due.0)));
                    (None, processed.changes)
                }
            };
            for Change { sample, is_event, memory } in plain.into_iter().chain(others) {
                let has_memory = memory.is_some();
                let record = match std::mem::replace(&mut had_memory, has_memory) || has_memory {
                    true => Record::Processed { point: *key, sample, is_event, memory },
                    false => Record::Update { point: *key, sample, is_event },
                };
                let (_, news) = PointState::of_record(stamp.plus(records.len() as u64), &record).expect("it is one");
                state.merge(news);
                records.push(record);
                if is_event {
                    events.push(point);
                }
            }
            if records.len() > count {
                self.ahead.insert(point, state);
            }
        }
        let (documents, as_record, share_of): (_, fn(_) -> _, fn(&[_]) -> _) = match enclosure {
            Enclosure::None => (Vec::new(), Record::Document, Batch::share_of),
            Enclosure::Memo(memo) => (vec![memo], Record::Document, Batch::share_of),
            Enclosure::State { documents, must_store } => {
                let as_record = if must_store || !records.is_empty() { Record::Document } else { Record::Fleeting };
                (documents, as_record, |records| records.len().min(Batch::MAX_WHOLE))
            }
        };
        records.extend(documents.into_iter().map(Box::new).map(as_record));
        self.append_traced(records, stamp, if events.count > 0 { trace(events) } else { None }, share_of)
    }
}
