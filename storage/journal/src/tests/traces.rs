use std::{collections::HashMap, num::NonZeroU64};

use tandem_points::SpanContext;

use super::*;
use crate::history::{Archive, Search};

const TRACE: SpanContext = SpanContext { trace: [7; 16], span: NonZeroU64::MAX };

impl Node {
    fn set_traced(&mut self, name: &str, values: std::ops::Range<u32>) {
        let (point, count) = (self.id(name), values.len());
        let readings =
            values.map(|value| Reading { point, value: Ok(value.into()), time: Timestamp::from_millis(value.into()) });
        let sample = |events: crate::Listing| {
            assert_eq!((events.count, events.points), (count, vec![point]));
            Some(TRACE)
        };
        self.journal
            .process(readings.map(Into::into), crate::Enclosure::None, (Stamp(0), Timestamp::default()), sample)
            .unwrap();
        self.journal.commit(Seq::MAX).unwrap();
    }

    fn deliveries(&mut self) -> Vec<(usize, Option<SpanContext>)> {
        let mut reader = Reader::new(SCADA);
        let count = self.send(&mut reader, Lanes::ALL, 1000).len();
        let deliveries = reader.confirm(&mut self.journal, count, Stamp(0)).unwrap();
        deliveries.iter().map(|delivery| (delivery.events.count, delivery.trace)).collect()
    }
}

#[test]
fn a_trace_stays_with_its_events_wherever_they_go() {
    let mut a = Node::new(1);
    a.set("level", 1..3);
    a.set_traced("level", 3..303);
    a.set("level", 303..304);
    let (mut by_batches, mut by_snapshot) = (Node::new(2), Node::new(3));
    by_batches.take_batches(&a);
    by_snapshot.take_snapshot(&a);
    assert!(matches!(by_batches.journal.take_traced_arrivals()[..], [(TRACE, _)]));
    a.sync();
    let from_log = a.restart(4);
    a.checkpoint();
    for mut node in [by_batches, by_snapshot, from_log, a.restart(5), a] {
        assert_eq!(node.deliveries(), [(2, None), (300, Some(TRACE)), (1, None)]);
    }
}

#[test]
fn discarded_events_count_as_lost_and_the_master_gets_the_current_value() {
    let mut node = Node::new(1);
    node.set_at("level", 1..2001, 77);
    assert_eq!(node.journal.oldest_waiting(SCADA).unwrap(), Some(Stamp(77)));
    node.set_at("breaker", [1], 9000);
    assert_eq!([(); 3].map(|()| node.journal.discard(SCADA, Stamp(9000), Stamp(0)).unwrap()), [1024, 976, 0]);
    assert_eq!(
        (node.journal.stats(SCADA).lost, node.journal.oldest_waiting(SCADA).unwrap()),
        (2000, Some(Stamp(9000)))
    );
    assert_eq!(node.drain(SCADA, Lanes::ALL), [("breaker", 1), ("level", 2000)]);
}

#[test]
fn the_archive_is_searched_by_point_and_time_a_page_at_a_time() {
    let (folder, mut node) = (tempfile::tempdir().unwrap(), Node::new(1));
    let archive = Archive::open(folder.path(), 1 << 20);
    for start in (0..10_000).step_by(500) {
        node.set("level", start + 1..start + 501);
        node.set("spare", [start + 1]);
        archive.add(&node.journal.take_writes().unwrap()).unwrap();
    }
    assert!(archive.scroll.numbers().len() > 2);
    let pages = |name: &str, from: i64, to: i64| {
        let points = HashMap::from([(Key::of_point(Kind::Analog, name), node.id(name))]);
        let times = Timestamp::from_millis(from)..=Timestamp::from_millis(to);
        let (mut search, mut times) = (Search { times, before: None, limit: 700 }, Vec::new());
        while let (found, true) = archive.search(&search, &points, || true)
            && !found.is_empty()
        {
            search.before = found.keys().next().copied();
            times.extend(found.values().rev().map(|event| event.sample.time.millis()));
        }
        times
    };
    assert!(pages("level", 2000, 9000).into_iter().eq((2000..=9000).rev()));
    assert_eq!(pages("spare", 0, 1001), [1001, 501, 1]);
    assert_eq!(pages("flow", 0, 10_000), []);
    let all = Search { times: Timestamp::default()..=Timestamp::now(), before: None, limit: 1 };
    assert!(!archive.search(&all, &HashMap::new(), || false).1, "a search that runs out of time says so");
}
