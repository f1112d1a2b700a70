mod changes;
mod classes;
mod damage;
mod delivery;
mod documents;
mod merging;
mod model;
mod orders;
mod retention;
mod traces;

use std::sync::Arc;

use tandem_points::{Class, Event, Key, Kind, Lane, Lanes, PointId, Reading, Rules, Timestamp};

use crate::{
    Catalog, Journal, MemoryStore, PointSpec, Reader, RouteId, RouteSpec, Seq, Snapshot, Stamp, Store, StreamId,
};

const SCADA: RouteId = RouteId(Key::from_bytes(*b"scada..."));
const GRID: RouteId = RouteId(Key::from_bytes(*b"grid...."));
const ROUTES: [RouteId; 2] = [SCADA, GRID];

/// A point, with its class on each of the two routes.
type Row = (&'static str, Kind, [Option<Class>; 2]);

const ROWS: [Row; 4] = [
    ("level", Kind::Analog, [Some(Class::Two), None]),
    ("breaker", Kind::Binary, [Some(Class::One), Some(Class::One)]),
    ("flow", Kind::Analog, [Some(Class::Three), Some(Class::One)]),
    ("spare", Kind::Analog, [None, None]),
];

/// A row without a name stands for a point that has been removed.
fn catalog(rows: &[Row], buffer: u64) -> Catalog {
    let rows = (0..).map(PointId::new).zip(rows).filter(|(_, row)| !row.0.is_empty());
    let point = |(id, row): (_, &Row)| PointSpec {
        id,
        key: Key::of_point(row.1, row.0),
        rules: Rules::new(Kind::Analog, false).into(),
    };
    let route = |(route, id): (usize, _)| {
        let due = |(point, row): (_, &Row)| Some((point, Lane::new(row.1, row.2[route]?)));
        let points: Vec<_> = rows.clone().filter_map(due).collect();
        let all = rows.clone().map(|(point, _)| point);
        let classless = all.filter(|id| points.iter().all(|(point, _)| point != id)).collect();
        RouteSpec { id, buffer, points, classless }
    };
    Catalog::new(rows.clone().map(point), ROUTES.into_iter().enumerate().map(route).collect())
}

/// A journal that is used by point names, with a disk that can be left behind.
struct Node {
    journal: Journal,
    store: Arc<dyn Store>,
    rows: Vec<Row>,
    buffer: u64,
}

impl Node {
    fn new(stream: u64) -> Self {
        Self::with_buffer(stream, u64::MAX)
    }

    fn with_buffer(stream: u64, buffer: u64) -> Self {
        Self::open(Arc::new(MemoryStore::default()), stream, &ROWS, buffer)
    }

    fn open(store: Arc<dyn Store>, stream: u64, rows: &[Row], buffer: u64) -> Self {
        let journal = Journal::open(&store, catalog(rows, buffer), StreamId(stream)).unwrap();
        Self { journal, store, rows: rows.to_vec(), buffer }
    }

    /// Comes back with only what had reached the disk.
    fn restart(&self, stream: u64) -> Self {
        Self::open(self.store.clone(), stream, &self.rows, self.buffer)
    }

    fn change(&mut self, rows: &[Row]) {
        self.journal.set_catalog(catalog(rows, self.buffer)).unwrap();
        self.rows = rows.to_vec();
    }

    fn id(&self, name: &str) -> PointId {
        PointId::new(self.rows.iter().position(|row| row.0 == name).unwrap())
    }

    fn value(&self, name: &str) -> f64 {
        self.journal.sample(self.id(name)).value
    }

    fn append(&mut self, name: &str, values: impl IntoIterator<Item = u32>, now: u64) {
        let point = self.id(name);
        let reading =
            |value: u32| Reading { point, value: Ok(value.into()), time: Timestamp::from_millis(value.into()) };
        self.journal.publish(values.into_iter().map(reading), Stamp(now)).unwrap();
    }

    fn set_at(&mut self, name: &str, values: impl IntoIterator<Item = u32>, now: u64) {
        self.append(name, values, now);
        self.journal.commit(Seq::MAX).unwrap();
    }

    fn set(&mut self, name: &str, values: impl IntoIterator<Item = u32>) {
        self.set_at(name, values, 0);
    }

    fn sync(&mut self) {
        while self.journal.has_writes() {
            self.store.write(&self.journal.take_writes().unwrap()).unwrap();
            self.journal.written();
        }
    }

    fn checkpoint(&mut self) {
        self.journal.took_unlogged(0, true);
        self.sync();
    }

    fn spill(&mut self) {
        self.journal.hasten_spill();
        self.sync();
    }

    fn send(&self, reader: &mut Reader, lanes: Lanes, limit: usize) -> Vec<(&'static str, u32)> {
        let events = reader.peek(&self.journal, lanes, limit).unwrap();
        reader.mark_sent(&self.journal, events.len(), Stamp(0)).unwrap();
        let name = |event: Event| {
            let value = u32::try_from(event.sample.time.millis()).unwrap();
            assert_eq!(event.sample.value, f64::from(value), "an event keeps its time");
            (self.rows[event.point.index()].0, value)
        };
        events.into_iter().map(name).collect()
    }

    fn confirm(&mut self, reader: &mut Reader, count: usize) {
        reader.confirm(&mut self.journal, count, Stamp(0)).unwrap();
        self.journal.commit(Seq::MAX).unwrap();
    }

    /// Sends and confirms all that waits in `lanes`.
    fn drain(&mut self, route: RouteId, lanes: Lanes) -> Vec<(&'static str, u32)> {
        let (mut reader, mut all) = (Reader::new(route), Vec::new());
        while let events @ [_, ..] = self.send(&mut reader, lanes, 100).as_slice() {
            self.confirm(&mut reader, events.len());
            all.extend(events);
        }
        all
    }

    fn waiting(&self, route: RouteId) -> u64 {
        self.journal.stats(route).waiting
    }

    fn take_batches(&mut self, from: &Self) {
        for (stream, end) in from.journal.heads() {
            while self.journal.head(stream) < end {
                match from.journal.batch_holding(stream, self.journal.head(stream)) {
                    Some(batch) => assert!(self.journal.receive(batch.clone()).unwrap()),
                    None => self.take_snapshot(from),
                }
            }
        }
    }

    fn take_snapshot(&mut self, from: &Self) {
        let mut snapshot = Snapshot::new(&from.journal, &self.journal.heads());
        loop {
            let part = snapshot.next_part(&from.journal).unwrap();
            let is_last = part.completes().is_some();
            self.journal.receive_snapshot(part).unwrap();
            if is_last {
                break;
            }
        }
    }
}

fn named(name: &'static str, values: impl IntoIterator<Item = u32>) -> Vec<(&'static str, u32)> {
    values.into_iter().map(|value| (name, value)).collect()
}
