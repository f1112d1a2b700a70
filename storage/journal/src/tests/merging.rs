use proptest::{prelude::*, test_runner::RngSeed};

use super::*;
use crate::{Batch, SnapshotPart};

#[test]
fn a_second_node_goes_on_where_the_first_stopped() {
    let (mut a, mut b) = (Node::new(9), Node::new(1));
    a.set("level", 1..=4);
    let mut reader = Reader::new(SCADA);
    a.send(&mut reader, Lanes::ALL, 3);
    a.confirm(&mut reader, 2);
    b.take_batches(&a);
    b.set("level", [4, 5]);
    assert_eq!(b.drain(SCADA, Lanes::ALL), named("level", 3..=5));
}

#[test]
fn a_batch_that_would_leave_a_gap_is_refused() {
    let (mut a, mut b) = (Node::new(1), Node::new(2));
    a.set("level", [1]);
    a.set("level", [2]);
    let second = a.journal.batch_holding(StreamId(1), 1).unwrap().clone();
    assert!(!b.journal.receive(second).unwrap());
    assert_eq!(b.waiting(SCADA), 0);
}

#[test]
fn older_events_from_a_returning_node_are_sent_once_and_followed_by_the_current_value() {
    let (mut a, mut b) = (Node::new(1), Node::new(2));
    a.set_at("level", [1, 2], 100);
    b.set_at("level", [3], 200);
    assert_eq!(b.drain(SCADA, Lanes::ALL), named("level", [3]));

    b.take_batches(&a);
    assert_eq!(b.value("level"), 3.0);
    let mut reader = Reader::new(SCADA);
    assert_eq!(b.send(&mut reader, Lanes::ALL, 9), named("level", [1, 2]));
    b.confirm(&mut reader, 2);

    // The debt is replicated, so it is paid even if the route moves now.
    a.take_batches(&b);
    assert_eq!(a.drain(SCADA, Lanes::ALL), named("level", [3]));
    b.take_batches(&a);
    assert_eq!(b.drain(SCADA, Lanes::ALL), []);
}

#[test]
fn a_snapshot_brings_values_waiting_events_and_progress_and_is_stored() {
    let (mut a, mut b) = (Node::new(1), Node::new(2));
    a.set("flow", 1..=1000);
    a.set("spare", [7]);
    let mut reader = Reader::new(SCADA);
    a.send(&mut reader, Lanes::ALL, 300);
    a.confirm(&mut reader, 300);
    a.checkpoint();
    b.take_snapshot(&a);
    b.sync();
    let mut b = b.restart(3);
    assert_eq!(b.value("spare"), 7.0);
    assert_eq!(b.drain(SCADA, Lanes::ALL), named("flow", 301..=1000));
    assert_eq!(b.drain(GRID, Lanes::ALL), named("flow", 1..=1000));
}

#[test]
fn a_snapshot_that_was_cut_short_doubles_nothing() {
    let (mut a, mut b) = (Node::new(1), Node::new(2));
    a.set("level", 1..=600);
    let mut snapshot = Snapshot::new(&a.journal, &b.journal.heads());
    for _ in 0..2 {
        b.journal.receive_snapshot(snapshot.next_part(&a.journal).unwrap()).unwrap();
    }
    b.checkpoint();
    let mut b = b.restart(3);
    b.take_batches(&a);
    assert_eq!(b.drain(SCADA, Lanes::ALL), named("level", 1..=600));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn mangled_batches_and_snapshots_leave_a_journal_that_works(which in 0..5_u64, edits: [(prop::sample::Index, u8); 2]) {
        let (mut a, mut b) = (Node::new(1), Node::new(2));
        a.set("flow", 1..=3);
        a.drain(SCADA, Lanes::ALL);
        let mangle = |mut bytes: Vec<u8>| {
            edits.iter().for_each(|(place, byte)| *place.get_mut(&mut bytes) = *byte);
            bytes
        };
        let mut snapshot = Snapshot::new(&a.journal, &b.journal.heads());
        for step in 0..5 {
            let encode = |bytes| if step == which { mangle(bytes) } else { bytes };
            if step < 2 {
                let batch = a.journal.batch_holding(StreamId(1), step * 3).unwrap();
                if let Ok(batch) = postcard::from_bytes::<Batch>(&encode(postcard::to_stdvec(batch).unwrap())) {
                    b.journal.receive(batch).unwrap();
                }
            } else {
                let part = snapshot.next_part(&a.journal).unwrap();
                if let Ok(part) = postcard::from_bytes::<SnapshotPart>(&encode(postcard::to_stdvec(&part).unwrap())) {
                    b.journal.receive_snapshot(part).unwrap();
                }
            }
        }
        b.sync();
        let b = b.restart(u64::MAX);
        let offered = Reader::new(GRID).peek(&b.journal, Lanes::ALL, 100).unwrap();
        prop_assert!(offered.len() as u64 >= b.waiting(GRID));
    }
}
