use std::{fs, path::Path};

use super::*;
use crate::{
    DataFolder, Error,
    store::{Edits, Place, Step, Writes},
};

#[test]
fn a_few_events_for_an_absent_master_do_not_pin_a_flood_for_another() {
    let store = Arc::new(MemoryStore::default());
    let mut node = Node::open(store.clone(), 1, &ROWS, u64::MAX);
    for round in 0..500 {
        node.set("breaker", [round % 2]);
        node.set("level", round * 200..(round + 1) * 200);
    }
    node.checkpoint();
    assert!(store.size() > 2_000_000);
    node.drain(SCADA, Lanes::ALL);
    node.checkpoint();
    assert!(store.size() < 30_000, "{} bytes hold 500 events", store.size());
    assert_eq!(node.restart(2).drain(GRID, Lanes::ALL).len(), 500);
}

#[test]
fn an_uncommitted_update_survives_a_checkpoint() {
    let mut node = Node::new(1);
    node.append("level", [4], 0);
    node.checkpoint();
    assert_eq!(node.restart(2).drain(SCADA, Lanes::ALL), [("level", 4)]);
}

#[test]
fn a_hole_in_the_log_is_reported() {
    let mut node = Node::new(1);
    for value in 1..=3 {
        node.set("level", [value]);
        if value == 2 { drop(node.journal.take_writes()) } else { node.sync() }
    }
    let opened = Journal::open(&node.store, catalog(&ROWS, u64::MAX), StreamId(2));
    assert!(matches!(opened, Err(Error::Missing("a batch of the log"))));
}

fn folder_size(folder: &Path) -> u64 {
    let size = |entry: fs::DirEntry| {
        if entry.path().is_dir() { folder_size(&entry.path()) } else { entry.metadata().map_or(0, |file| file.len()) }
    };
    fs::read_dir(folder).unwrap().flatten().map(size).sum()
}

#[test]
fn sled_gives_back_the_space_of_confirmed_events() {
    let folder = tempfile::tempdir().unwrap();
    let mut node =
        Node::open(Arc::new(DataFolder::open(folder.path()).unwrap().journal().unwrap()), 1, &ROWS, u64::MAX);
    for round in 0..100 {
        node.set("level", round * 10_000..(round + 1) * 10_000);
        node.sync();
    }
    assert!(folder_size(folder.path()) > 20 << 20);
    node.set("flow", [7]);
    assert_eq!(node.drain(SCADA, Lanes::of_class(Class::Two)).len(), 1_000_000);
    node.sync();
    assert!(folder_size(folder.path()) < 8 << 20, "{} bytes are left", folder_size(folder.path()));

    drop(node);
    let mut node =
        Node::open(Arc::new(DataFolder::open(folder.path()).unwrap().journal().unwrap()), 2, &ROWS, u64::MAX);
    assert_eq!(node.drain(SCADA, Lanes::ALL), [("flow", 7)]);
}

#[test]
fn a_store_is_refused_while_it_is_open_elsewhere() {
    let folder = tempfile::tempdir().unwrap();
    let _first = DataFolder::open(folder.path()).unwrap();
    assert!(DataFolder::open(folder.path()).unwrap_err().to_string().starts_with("another process is using it"));
}

#[test]
fn a_lost_page_is_noticed_whether_a_checkpoint_or_a_spill_stored_it() {
    for lost in [0, 512] {
        let mut node = Node::new(1);
        node.set("level", 1..=256);
        node.checkpoint();
        node.set("level", 257..=1024);
        node.journal.hasten_spill();
        node.sync();
        let mut edits = Edits::default();
        edits.remove(Place::Page(StreamId(1), lost));
        node.store.write(&Writes { step: Step::Log(Vec::new(), edits), with_events: Vec::new() }).unwrap();
        let opened = Journal::open(&node.store, catalog(&ROWS, u64::MAX), StreamId(2));
        assert!(matches!(opened, Err(Error::Missing("a page of events"))), "page {lost}");
    }
}
