use super::*;

fn assign(node: &mut Node, name: &str, class: Option<Class>) {
    assert!(node.journal.assign(SCADA, &[(node.id(name), class)], Stamp(0)).unwrap());
    node.journal.commit(Seq::MAX).unwrap();
}

#[test]
fn waiting_events_move_with_their_point_and_other_masters_notice_nothing() {
    let mut node = Node::new(1);
    node.set("flow", [1]);
    assign(&mut node, "flow", Some(Class::One));
    node.set("flow", [2]);
    assert_eq!(node.drain(SCADA, Lanes::of_class(Class::One)), named("flow", [1, 2]));
    assign(&mut node, "flow", None);
    node.set("flow", [3]);
    assert_eq!((node.waiting(SCADA), node.drain(GRID, Lanes::ALL)), (0, named("flow", [1, 2, 3])));
}

#[test]
fn a_point_loses_its_class_only_once_its_events_are_delivered() {
    let mut node = Node::new(1);
    node.set("flow", [1]);
    assign(&mut node, "flow", None);
    assert_eq!(node.journal.class_of(SCADA, node.id("flow")), None);
    assert_eq!(node.drain(SCADA, Lanes::ALL), named("flow", [1]));
    node.set("flow", [2]);
    assert_eq!(node.waiting(SCADA), 0);
}

#[test]
fn events_that_are_due_only_by_assignment_survive_restarts_and_snapshots() {
    for has_checkpoint in [false, true] {
        let mut node = Node::new(1);
        assign(&mut node, "spare", Some(Class::One));
        node.set("spare", 1..=600);
        node.sync();
        if has_checkpoint {
            node.checkpoint();
        }
        let mut newcomer = Node::new(3);
        newcomer.take_snapshot(&node);
        for mut node in [node.restart(2), newcomer] {
            assert_eq!(node.drain(SCADA, Lanes::of_class(Class::One)), named("spare", 1..=600));
        }
    }
}

#[test]
fn they_are_kept_even_if_their_stream_arrives_before_that_of_the_assignment() {
    let (mut assigner, mut source, mut late) = (Node::new(2), Node::new(1), Node::new(3));
    assign(&mut assigner, "spare", Some(Class::One));
    source.take_batches(&assigner);
    source.set("spare", [1, 2]);
    late.take_batches(&source);
    assert_eq!(late.drain(SCADA, Lanes::ALL), named("spare", [1, 2]));
}

#[test]
fn an_assignment_stands_until_the_site_gives_that_point_another_class() {
    let mut node = Node::new(1);
    assign(&mut node, "spare", Some(Class::One));
    assign(&mut node, "flow", Some(Class::One));
    let mut rows = ROWS;
    rows[2].2[0] = Some(Class::Two);
    node.journal.set_catalog(catalog(&rows, 100)).unwrap();
    assert_eq!(
        ["spare", "flow"].map(|name| node.journal.class_of(SCADA, node.id(name))),
        [Some(Class::One), Some(Class::Two)]
    );
}
