use super::*;
use crate::Document;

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
