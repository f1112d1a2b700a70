use super::*;

#[test]
fn an_update_is_out_of_sight_until_committed_and_acknowledged_only_once_on_disk() {
    let mut node = Node::new(1);
    node.append("level", [5], 0);
    let receipt = node.journal.receipt();
    assert_eq!((node.value("level"), node.waiting(SCADA)), (0.0, 0));

    node.journal.commit(1).unwrap();
    assert_eq!((node.value("level"), node.waiting(SCADA)), (5.0, 1));
    assert!(!node.journal.is_durable(receipt));

    node.sync();
    assert!(node.journal.is_durable(receipt));
}

#[test]
fn a_reading_is_compared_with_uncommitted_ones() {
    let mut node = Node::new(1);
    node.set("level", [1]);
    node.append("level", [2], 0);
    node.set("level", [2, 1]);
    assert_eq!(node.drain(SCADA, Lanes::ALL), named("level", [1, 2, 1]));
}

#[test]
fn what_was_sent_but_not_confirmed_is_offered_again() {
    let mut node = Node::new(1);
    node.set("level", 1..=5);
    let mut reader = Reader::new(SCADA);
    assert_eq!(node.send(&mut reader, Lanes::ALL, 2), named("level", [1, 2]));
    assert_eq!(node.send(&mut reader, Lanes::ALL, 2), named("level", [3, 4]));
    node.confirm(&mut reader, 2);
    reader.rewind();
    assert_eq!(node.send(&mut reader, Lanes::ALL, 9), named("level", [3, 4, 5]));
}

#[test]
fn classes_are_confirmed_apart_and_that_survives_a_restart() {
    let mut node = Node::new(1);
    node.set("level", [1]);
    node.set("breaker", [1]);
    node.set("level", [2]);
    assert_eq!(node.drain(SCADA, Lanes::of_class(Class::One)), [("breaker", 1)]);
    node.checkpoint();
    assert_eq!(node.restart(2).drain(SCADA, Lanes::ALL), named("level", [1, 2]));
}

#[test]
fn each_master_has_its_own_place() {
    let mut node = Node::new(1);
    node.set("flow", 1..=3);
    node.drain(SCADA, Lanes::ALL);
    assert_eq!((node.waiting(SCADA), node.waiting(GRID)), (0, 3));
    assert_eq!(node.drain(GRID, Lanes::ALL), named("flow", 1..=3));
}

#[test]
fn a_full_buffer_drops_the_oldest_analogs_and_says_so_until_drained() {
    let mut node = Node::with_buffer(1, 4);
    node.set("breaker", [1]);
    node.set("level", 1..=10);
    node.journal.shed(SCADA, Stamp(0)).unwrap();
    let stats = node.journal.stats(SCADA);
    assert_eq!((stats.waiting, stats.lost, stats.has_overflowed), (4, 7, true));

    let mut reader = Reader::new(SCADA);
    assert_eq!(node.send(&mut reader, Lanes::ALL, 2), [("breaker", 1), ("level", 8)]);
    node.confirm(&mut reader, 2);
    assert!(node.journal.stats(SCADA).has_overflowed);
    assert_eq!(node.drain(SCADA, Lanes::ALL), named("level", [9, 10]));
    let stats = node.journal.stats(SCADA);
    assert_eq!((stats.lost, stats.has_overflowed), (7, false));
}

#[test]
fn a_point_whose_last_event_was_dropped_is_restated() {
    let mut node = Node::with_buffer(1, 2);
    node.set("flow", [7]);
    node.set("level", 1..=3);
    node.journal.shed(SCADA, Stamp(0)).unwrap();
    assert_eq!(node.drain(SCADA, Lanes::ALL), [("level", 2), ("level", 3), ("flow", 7)]);
}

#[test]
fn kept_state_lasts_until_a_cold_start() {
    let (mut node, duty) = (Node::new(1), Key::of_name("route.scada"));
    node.journal.keep(duty, vec![7], Stamp(0)).unwrap();
    node.sync();
    let mut node = node.restart(2);
    assert_eq!(node.journal.kept(duty), Some([7].as_slice()));
    node.journal.record_cold_start(Stamp(0)).unwrap();
    assert_eq!(node.journal.kept(duty), None);
}

#[test]
fn waiting_events_keep_their_meaning_when_the_point_list_changes() {
    let mut node = Node::new(1);
    node.set("level", [1]);
    node.set("flow", [2]);
    node.checkpoint();
    node.set("breaker", [1]);
    node.sync();
    let rows = [("new", Kind::Analog, [Some(Class::Two); 2]), ROWS[2], ROWS[1]];
    let mut node = Node::open(node.store, 2, &rows, u64::MAX);
    node.checkpoint();
    let mut node = node.restart(3);
    assert_eq!((node.value("new"), node.value("flow")), (0.0, 2.0));
    assert_eq!(node.drain(SCADA, Lanes::ALL), [("flow", 2), ("breaker", 1)]);
}

#[test]
fn a_point_moved_to_a_class_that_is_further_on_loses_nothing() {
    let mut node = Node::new(1);
    node.set("flow", [1]);
    node.set("level", [2]);
    node.drain(SCADA, Lanes::of_class(Class::Two));
    node.sync();
    let mut rows = ROWS;
    rows[2].2[0] = Some(Class::Two);
    assert!(Node::open(node.store, 2, &rows, u64::MAX).drain(SCADA, Lanes::ALL).contains(&("flow", 1)));
}
