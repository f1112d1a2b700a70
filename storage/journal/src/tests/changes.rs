//! The site changes under a running journal.

use super::*;

const REMOVED: Row = ("", Kind::Analog, [None, None]);

#[test]
fn waiting_events_keep_their_meaning_when_points_come_and_go() {
    for is_stored in [false, true] {
        let mut node = Node::new(1);
        node.set("level", 1..=300);
        node.set("breaker", [1]);
        node.set("flow", [7]);
        if is_stored {
            node.checkpoint();
        }
        node.change(&[REMOVED, ROWS[1], ROWS[2], ROWS[3], ("new", Kind::Analog, [Some(Class::Two), None])]);
        node.set("new", [9]);
        node.sync();
        let mut restarted = Node::open(node.store.clone(), 2, &[node.rows[4], ROWS[2], ROWS[1]], u64::MAX);
        for node in [&mut node, &mut restarted] {
            assert_eq!((node.waiting(SCADA), node.waiting(GRID)), (3, 2));
            assert_eq!(node.drain(SCADA, Lanes::ALL), [("breaker", 1), ("flow", 7), ("new", 9)]);
        }
    }
}

#[test]
fn events_in_flight_are_confirmed_across_a_change_to_another_route() {
    let (mut node, mut reader) = (Node::new(1), Reader::new(GRID));
    node.set("flow", 1..=3);
    assert_eq!(node.send(&mut reader, Lanes::ALL, 2).len(), 2);
    node.change(&[REMOVED, ROWS[1], ROWS[2], ROWS[3]]);
    node.confirm(&mut reader, 2);
    assert_eq!(node.send(&mut reader, Lanes::ALL, 9), [("flow", 3)]);
}

#[test]
fn a_point_that_joins_a_route_never_leaves_its_master_with_an_old_value() {
    let mut node = Node::new(1);
    // The breaker's event waits for the grid, and keeps the level's first event on its page.
    node.set("breaker", [1]);
    node.set("level", [1]);
    node.checkpoint();
    node.set("level", [2]);
    node.drain(SCADA, Lanes::ALL);
    node.change(&[("level", Kind::Analog, [Some(Class::Two), Some(Class::One)]), ROWS[1], ROWS[2], ROWS[3]]);
    assert_eq!(node.drain(GRID, Lanes::ALL), [("breaker", 1), ("level", 1), ("level", 2)]);
}

#[test]
fn a_point_that_moves_to_a_class_that_is_further_on_loses_nothing() {
    let mut node = Node::new(1);
    node.set("level", [1]);
    node.set("flow", [2]);
    assert_eq!(node.drain(SCADA, Lanes::of_class(Class::Three)), [("flow", 2)]);
    node.change(&[("level", Kind::Analog, [Some(Class::Three), None]), ROWS[1], ROWS[2], ROWS[3]]);
    assert_eq!(node.drain(SCADA, Lanes::ALL)[0], ("level", 1));
}

#[test]
fn a_reading_of_a_removed_point_is_ignored() {
    let mut node = Node::new(1);
    let reading = Reading { point: node.id("level"), value: Ok(1.0), time: Timestamp::default() };
    node.change(&[REMOVED, ROWS[1]]);
    node.journal.publish([reading], Stamp(0)).unwrap();
    assert_eq!(node.journal.head(StreamId(1)), 0);
}

#[test]
fn a_snapshot_goes_on_past_the_events_of_a_removed_point() {
    let (mut node, mut fresh) = (Node::new(1), Node::new(2));
    node.set("flow", 1..=200);
    node.set("level", 1..=56);
    node.set("flow", 201..=400);
    node.checkpoint();
    [&mut node, &mut fresh].into_iter().for_each(|node| node.change(&[REMOVED, ROWS[1], ROWS[2]]));
    fresh.take_snapshot(&node);
    assert_eq!(fresh.drain(GRID, Lanes::ALL), named("flow", 1..=400));
}
