use super::*;
use crate::{Document, Enclosure};

fn write(node: &mut Node, name: &str, content: Option<&str>) {
    let document =
        Document { name: name.into(), content: content.map(|text| text.as_bytes().into()), time: Timestamp::default() };
    node.journal.write_document(document, Stamp(0)).unwrap();
}

fn names(node: &Node) -> Vec<String> {
    node.journal.documents("").into_iter().map(|document| document.name).collect()
}

#[test]
fn a_document_counts_once_committed_and_outlasts_a_cold_start() {
    for has_checkpoint in [false, true] {
        let mut node = Node::new(1);
        write(&mut node, "a", Some("text"));
        assert_eq!((node.journal.document("a"), names(&node)), (None, vec!["a".into()]));
        node.journal.record_cold_start(Stamp(0)).unwrap();
        node.journal.commit(Seq::MAX).unwrap();
        node.sync();
        if has_checkpoint {
            node.checkpoint();
        }
        assert_eq!(node.restart(2).journal.document("a").as_deref(), Some(&b"text"[..]));
    }
}

#[test]
fn a_node_that_was_away_learns_of_a_removal_and_does_not_undo_it() {
    let (mut node, mut away) = (Node::new(1), Node::new(2));
    ["a", "b"].into_iter().for_each(|name| write(&mut node, name, Some("")));
    node.journal.commit(Seq::MAX).unwrap();
    away.take_batches(&node);
    write(&mut node, "a", None);
    node.journal.commit(Seq::MAX).unwrap();
    node.take_snapshot(&away);
    away.take_snapshot(&node);
    assert_eq!([names(&node), names(&away)], [["b"], ["b"]]);
}

/// Gives `level` these values, and the document `state` that content.
fn scan(node: &mut Node, levels: std::ops::Range<u32>, content: &str) {
    let document = Document { name: "state".into(), content: Some(content.as_bytes().into()), ..Document::default() };
    let (level, time) = (node.id("level"), Timestamp::default());
    let stimuli = levels.map(|value| (level, tandem_points::Stimulus::Read(Ok(value.into()), time)));
    let enclosure = Enclosure::State { documents: vec![document], must_store: false };
    node.journal.process(stimuli, enclosure, (Stamp(0), time), |_| None).unwrap();
}

#[test]
fn a_state_is_one_batch_with_its_changes_and_without_them_it_goes_to_no_disk() {
    let (mut node, mut standby) = (Node::new(1), Node::new(2));
    let state = |node: &Node| node.journal.document("state").unwrap().to_vec();
    scan(&mut node, 0..1000, "stored");
    assert_eq!(node.journal.batch_holding(StreamId(1), 0).unwrap().end(), 1001);
    node.sync();
    scan(&mut node, 0..0, "fleeting");
    assert_eq!((node.journal.has_writes(), node.journal.synced()), (false, 1002));
    node.journal.commit(Seq::MAX).unwrap();
    standby.take_batches(&node);
    assert_eq!(state(&standby), b"fleeting");
    node.set("level", [7]);
    node.sync();
    let restarted = node.restart(3);
    assert_eq!((state(&restarted), restarted.value("level")), (b"stored".to_vec(), 7.0));
}
