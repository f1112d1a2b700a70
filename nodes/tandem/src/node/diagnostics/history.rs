//! Searches the notes of all nodes.

use std::{collections::BTreeMap, sync::Arc};

use serde::{Deserialize, Serialize};
use tandem_journal::Stamp;

use super::{Inquiry, Note, Paging, inquiry::Answers};
use crate::{
    node::Node,
    report::{Entry, HistoryPage, Topic},
};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct NoteSearch {
    pub(crate) topics: Vec<Topic>,
    /// What the subject, the detail or the giver contains.
    pub(crate) filter: Option<String>,
    /// A place is a stamp.
    pub(crate) paging: Paging<u64>,
}

/// The latest notes so far, and one more than a page of them at most.
struct Latest {
    notes: BTreeMap<(Stamp, String), Note>,
    page: usize,
}

impl Latest {
    fn add(&mut self, note: Note) {
        let name = (note.stamp, note.node.clone());
        if self.notes.get(&name).is_none_or(|known| known.is_provisional) {
            self.notes.insert(name, note);
        }
        if self.notes.len() - 1 > self.page {
            self.notes.pop_first();
        }
    }

    fn has_use_for(&self, stamp: Stamp) -> bool {
        self.notes.len() <= self.page || self.notes.keys().next().is_some_and(|&(oldest, _)| stamp >= oldest)
    }
}

impl Node {
    /// Gives the notes, and whether all could be read.
    pub(super) fn own_notes(&self, NoteSearch { topics, filter, paging }: &NoteSearch) -> (Vec<Note>, bool) {
        let filter = filter.as_deref().unwrap_or_default().to_lowercase();
        let is_wanted = |note: &Note| {
            paging.times.contains(&note.time)
                && paging.before.is_none_or(|before| note.stamp < Stamp(before))
                && [&note.subject, &note.detail]
                    .into_iter()
                    .chain(&note.by)
                    .any(|text| text.to_lowercase().contains(&filter))
        };
        let (mut latest, mut is_whole) = (Latest { notes: BTreeMap::new(), page: paging.limit }, true);
        for &topic in topics {
            let scroll = &self.diagnostics.logbook.scrolls[topic as usize];
            for number in scroll.numbers() {
                // A file may hold only old notes that this node was told late, but its own are in order.
                let mut newest_own = None;
                is_whole &= scroll.read(number, |note: Note| {
                    newest_own = newest_own.max((note.node == self.name).then_some(note.stamp));
                    is_wanted(&note).then(|| latest.add(note));
                });
                if newest_own.is_some_and(|stamp| !latest.has_use_for(stamp)) {
                    break;
                }
            }
        }
        (latest.notes.into_values().collect(), is_whole)
    }

    pub(crate) async fn history_page(self: &Arc<Self>, search: NoteSearch) -> HistoryPage {
        let answers = self.inquire_of_all::<(Vec<Note>, bool)>(|_| Inquiry::Notes(search.clone()));
        let Answers { given, mut missing } = answers.await;
        let mut latest = Latest { notes: BTreeMap::new(), page: search.paging.limit };
        for (node, (notes, is_whole)) in given {
            notes.into_iter().for_each(|note| latest.add(note));
            missing.extend((!is_whole).then_some(node));
        }
        let has_more = latest.notes.len() > latest.page && latest.notes.pop_first().is_some();
        let next = latest.notes.keys().next().filter(|_| has_more).map(|(stamp, _)| stamp.0.to_string());
        let entry = |Note { topic, node, time, subject, state, detail, by, value, trace, is_provisional, .. }| {
            let detail = if is_provisional { "no outcome has been recorded".into() } else { detail };
            let trace = trace.map(|trace| trace.trace_id());
            Entry { time: time.into(), topic, node, subject, state, detail, by, value, trace }
        };
        HistoryPage { entries: latest.notes.into_values().rev().map(entry).collect(), next, missing }
    }
}
