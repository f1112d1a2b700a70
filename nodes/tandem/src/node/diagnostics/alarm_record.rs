//! When each alarm came and went.

use std::{collections::BTreeSet, time::Duration};

use tandem_journal::history::Scroll;

use super::Note;
use crate::{
    node::{Node, vital::lock},
    report::{Alarm, Topic},
};

/// These come and go with every start, so they are noted only if they outlast one.
const PART_OF_A_START: [&str; 3] = ["seeking", "no-majority", "catching-up"];
const START_MILLIS: u64 = 1000;
/// By then, the other nodes have told one that has started what it has missed.
const RETELLING: Duration = Duration::from_secs(2);
const RAISED: &str = "raised";
const CLEARED: &str = "cleared";

/// The names and messages of the alarms that stand according to the notes: this node's, and the whole site's.
#[derive(Debug, Default)]
pub(super) struct NotedAlarms([BTreeSet<(String, String)>; 2]);

impl NotedAlarms {
    pub(super) fn recall(scroll: &Scroll, node: &str) -> Self {
        let mut noted = Self::default();
        for number in scroll.numbers().into_iter().rev() {
            scroll.read(number, |note| noted.take(&note, node));
        }
        noted
    }

    pub(super) fn take(&mut self, note: &Note, node: &str) {
        if note.topic == Topic::Alarm && (note.is_shared || note.node == node) {
            let (standing, alarm) =
                (&mut self.0[usize::from(note.is_shared)], (note.subject.clone(), note.detail.clone()));
            _ = if note.state == RAISED { standing.insert(alarm) } else { standing.remove(&alarm) };
        }
    }
}

impl Node {
    /// An alarm, with the time at which it was first seen.
    pub(in crate::node) fn dated_alarm(&self, name: &str, message: String, node: Option<String>) -> Alarm {
        let since =
            lock(&self.diagnostics.alarms).iter().find(|known| known.message == message).map(|known| known.since);
        Alarm { name: name.into(), message, node, since: since.unwrap_or_else(|| self.time().into()) }
    }

    /// Logs each alarm that has come or gone, and notes those that this node answers for.
    pub(in crate::node) fn record_alarms(&self) {
        let now = self.alarms();
        let before = std::mem::replace(&mut *lock(&self.diagnostics.alarms), now.clone());
        let lacks = |others: &[Alarm], alarm: &Alarm| others.iter().all(|other| other.message != alarm.message);
        now.iter().filter(|alarm| lacks(&before, alarm)).for_each(|alarm| tracing::warn!("alarm: {}", alarm.message));
        before.iter().filter(|alarm| lacks(&now, alarm)).for_each(|alarm| tracing::info!("cleared: {}", alarm.message));
        if !self.is_stopping() {
            self.note_changes(&now, false);
            if self.view().standing.does_chores && self.diagnostics.started.elapsed() >= RETELLING {
                self.note_changes(&now, true);
            }
        }
    }

    /// Brings the notes in line with the alarms of this node or, if `is_shared`, with those of the whole site.
    fn note_changes(&self, alarms: &[Alarm], is_shared: bool) {
        let raiser = (!is_shared).then_some(&self.name);
        let standing = || alarms.iter().filter(|alarm| alarm.node.as_ref() == raiser);
        let name = |alarm: &Alarm| (alarm.name.clone(), alarm.message.clone());
        let noted = lock(&self.diagnostics.logbook.noted_alarms).0[usize::from(is_shared)].clone();
        for (name, message) in noted.difference(&standing().map(name).collect()) {
            self.note(Note { is_shared, ..self.new_note(Topic::Alarm, name, CLEARED, message) });
        }
        for alarm in standing().filter(|alarm| !noted.contains(&name(alarm))) {
            let time = alarm.since.clamped();
            if !PART_OF_A_START.contains(&&*alarm.name) || self.time().millis().abs_diff(time.millis()) >= START_MILLIS
            {
                self.note(Note { is_shared, time, ..self.new_note(Topic::Alarm, &alarm.name, RAISED, &alarm.message) });
            }
        }
    }
}
