//! Notes of what has happened to the site. Each node keeps its own and those that it is told of.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    path::Path,
    sync::{
        Mutex,
        atomic::{AtomicBool, Ordering},
        mpsc::{Receiver, SyncSender, sync_channel},
    },
    time::{Duration, Instant},
};

use serde::{Deserialize, Serialize};
use tandem_journal::{Stamp, history::Scroll};
use tandem_points::{Key, SpanContext, Timestamp};

use super::alarm_record::NotedAlarms;
use crate::{
    node::{Node, peers::Message, vital::lock},
    report::Topic,
};

/// The room for each topic, so that a run of commands pushes out no alarm.
const TOPIC_BYTES: u64 = 16_000_000;
/// The most notes that wait for the disk.
const MAX_WAITING: usize = 4096;
/// A node that comes back is told this many of the notes that it has missed.
const MAX_RETOLD: usize = 256;
const MAX_DETAIL_BYTES: usize = 2000;
const ROUND: Duration = Duration::from_millis(250);
const VITALS_PERIOD: Duration = Duration::from_secs(2);

/// It is part of the bus and storage formats. [`Entry`](crate::report::Entry) explains the fields.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(in crate::node) struct Note {
    pub(super) topic: Topic,
    /// With the node, this names the note.
    pub(super) stamp: Stamp,
    pub(super) node: String,
    pub(super) time: Timestamp,
    pub(super) subject: String,
    pub(super) state: String,
    pub(super) detail: String,
    pub(super) by: Option<String>,
    pub(super) value: Option<f64>,
    pub(super) trace: Option<SpanContext>,
    /// Whether another of the same name should follow, and take its place.
    pub(super) is_provisional: bool,
    /// Whether any node may note what follows it. So it is with an alarm of the whole site.
    pub(super) is_shared: bool,
}

pub(super) struct Logbook {
    /// For each topic.
    pub(super) scrolls: [Scroll; Topic::ALL.len()],
    waiting: SyncSender<Note>,
    has_dropped: AtomicBool,
    pub(super) noted_alarms: Mutex<NotedAlarms>,
    /// For each topic, when the last note of the last run was made.
    pub(super) left_off: [Option<Timestamp>; Topic::ALL.len()],
}

impl Logbook {
    pub(super) fn open(folder: &Path, node: &str) -> (Self, Receiver<Note>) {
        let (waiting, notes) = sync_channel(MAX_WAITING);
        let scrolls = Topic::ALL.map(|topic| Scroll::open(&folder.join(topic.name()), TOPIC_BYTES));
        let noted_alarms = NotedAlarms::recall(&scrolls[Topic::Alarm as usize], node).into();
        let left_off = scrolls.each_ref().map(latest_time);
        (Self { left_off, scrolls, waiting, has_dropped: AtomicBool::new(false), noted_alarms }, notes)
    }
}

fn latest_time(scroll: &Scroll) -> Option<Timestamp> {
    scroll.numbers().into_iter().find_map(|number| {
        let mut latest = None;
        scroll.read(number, |note: Note| latest = latest.max(Some(note.time)));
        latest
    })
}

/// This node's latest notes, and how far each other node has been told them.
#[derive(Default)]
struct Outbox {
    latest: VecDeque<Note>,
    untold: BTreeMap<Key, usize>,
}

impl Outbox {
    fn push(&mut self, note: Note) {
        self.latest.push_back(note);
        self.latest.drain(..self.latest.len().saturating_sub(MAX_RETOLD));
        self.untold.values_mut().for_each(|untold| *untold = self.latest.len().min(*untold + 1));
    }

    fn send(&mut self, node: &Node) {
        for peer in node.view().peers.iter().filter(|peer| peer.presence.is_some() && peer.is_ready) {
            let told = self.latest.len() - self.untold.insert(peer.node, 0).unwrap_or(self.latest.len());
            self.latest.range(told..).for_each(|note| _ = node.tell(peer.node, &Message::Note(note.clone())));
        }
    }
}

impl Node {
    pub(super) fn new_note(&self, topic: Topic, subject: &str, state: &str, detail: &str) -> Note {
        Note {
            topic,
            stamp: self.clock.stamp(),
            node: self.name.clone(),
            time: self.time(),
            subject: subject.into(),
            state: state.into(),
            detail: detail.into(),
            by: None,
            value: None,
            trace: None,
            is_provisional: false,
            is_shared: false,
        }
    }

    /// Takes a note of this node or of another. It never waits.
    pub(in crate::node) fn note(&self, mut note: Note) {
        let Logbook { waiting, has_dropped, noted_alarms, .. } = &self.diagnostics.logbook;
        lock(noted_alarms).take(&note, &self.name);
        note.detail.truncate(note.detail.floor_char_boundary(MAX_DETAIL_BYTES));
        has_dropped.fetch_or(waiting.try_send(note).is_err(), Ordering::Relaxed);
    }

    /// Takes the notes to the disk and to the other nodes, and keeps the vitals fresh.
    pub(super) fn keep_history(&self, notes: &Receiver<Note>, starts: u64) {
        let (diagnostics, mut outbox, mut next_vitals) = (&self.diagnostics, Outbox::default(), Instant::now());
        let Logbook { scrolls, has_dropped, .. } = &diagnostics.logbook;
        loop {
            if Instant::now() >= next_vitals {
                self.measure_vitals(starts);
                self.note_denials_left_out();
                next_vitals = Instant::now() + VITALS_PERIOD;
            }
            let mut written = BTreeSet::new();
            for note in notes.recv_timeout(ROUND).into_iter().chain(notes.try_iter().take(MAX_WAITING)) {
                if note.node == self.name {
                    // One that is not ready may miss it, and is told again once it is.
                    let view = self.view();
                    let unready = view.peers.iter().filter(|peer| peer.presence.is_some() && !peer.is_ready);
                    unready.for_each(|peer| _ = self.tell(peer.node, &Message::Note(note.clone())));
                    outbox.push(note.clone());
                    outbox.send(self);
                }
                if self.disk.fault.is_none() {
                    diagnostics.check(scrolls[note.topic as usize].append(&note));
                    written.insert(note.topic as usize);
                }
            }
            outbox.send(self);
            written.into_iter().for_each(|topic| diagnostics.check(scrolls[topic].sync()));
            if has_dropped.swap(false, Ordering::Relaxed) {
                diagnostics.check(Err("notes come faster than its disk takes them"));
            }
        }
    }
}
