//! The audit log: the notes of who has been let in, who has not, and what they have done.

use std::{
    collections::HashMap,
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::{Duration, Instant},
};

use tandem_cluster::Presence;
use tandem_points::Timestamp;

use super::{Inquiry, Note, NoteSearch, Paging};
use crate::{
    node::{Giver, Node, vital::lock},
    report::Topic,
};

/// So many denials of one kind from one address are noted in a period. The rest are counted.
const MAX_NOTED: u64 = 20;
const PERIOD: Duration = Duration::from_secs(60);
/// The most kinds and addresses that are told apart. Any more share one allowance.
const MAX_SOURCES: usize = 64;
/// The most notes of each topic that a node fetches as it starts.
const MAX_FETCHED: usize = 10_000;

#[derive(Default)]
pub(super) struct Denials(HashMap<(String, Option<IpAddr>), Run>);

struct Run {
    since: Instant,
    count: u64,
}

impl Denials {
    /// Says whether one more is to be noted.
    fn admit(&mut self, action: &str, from: Option<IpAddr>, now: Instant) -> bool {
        let source =
            Some((action.to_owned(), from)).filter(|source| self.0.len() < MAX_SOURCES || self.0.contains_key(source));
        let run = self.0.entry(source.unwrap_or(("various".into(), None))).or_insert(Run { since: now, count: 0 });
        run.count += 1;
        run.count <= MAX_NOTED
    }

    /// Ends the periods that are over. Gives how many went unnoted in each.
    fn close(&mut self, now: Instant) -> Vec<(String, Option<IpAddr>, u64)> {
        let over = self.0.extract_if(|_, run| now >= run.since + PERIOD).filter(|(_, run)| run.count > MAX_NOTED);
        over.map(|((action, from), run)| (action, from, run.count - MAX_NOTED)).collect()
    }
}

impl Node {
    pub(crate) fn note_access(&self, action: &str, giver: &Giver, done: &str) {
        self.note(Note { by: Some(giver.name.clone()), ..self.new_note(Topic::Access, action, "done", done) });
    }

    /// Notes that an `action` has been refused to somebody who has come `from` there by that `way`.
    pub(crate) fn note_denial(&self, action: &str, way: &str, from: Option<SocketAddr>, reason: &str) {
        if lock(&self.diagnostics.denials).admit(action, from.map(|from| from.ip()), Instant::now()) {
            let by = Giver::at(way, from).name;
            tracing::warn!("{action}: {by} is turned away: {reason}");
            self.note(Note { by: Some(by), ..self.new_note(Topic::Denial, action, "refused", reason) });
        }
    }

    pub(super) fn note_denials_left_out(&self) {
        let left_out = lock(&self.diagnostics.denials).close(Instant::now());
        for (action, from, count) in left_out {
            let note = self.new_note(Topic::Denial, &action, "refused", &format!("{count} more within a minute"));
            self.note(Note { by: from.map(|from| from.to_string()), ..note });
        }
    }

    /// Fetches what the other nodes have noted while this one was away, or before its disk was replaced.
    pub(in crate::node) async fn fill_in_audit_log(self: &Arc<Self>) {
        let logbook = &self.diagnostics.logbook;
        let is_source =
            |peer: &tandem_cluster::PeerView| peer.is_ready && peer.presence.is_some_and(|it| it != Presence::Voting);
        let view = self.view_when(|view| view.standing.is_ready && view.peers.iter().any(is_source)).await;
        let Some(source) = view.peers.iter().find(|peer| is_source(peer)).filter(|_| self.disk.fault.is_none()) else {
            return;
        };
        for &topic in Topic::OF_AUDIT {
            let since = logbook.left_off[topic as usize].map_or(i64::MIN, |time| time.nanos().saturating_add(1));
            let paging = Paging { times: Timestamp::from_nanos(since)..=self.time(), before: None, limit: MAX_FETCHED };
            let search = Inquiry::Notes(NoteSearch { topics: vec![topic], filter: None, paging });
            let fetched = self.inquire::<(Vec<Note>, bool)>(source.node, search).await;
            let (notes, _) = fetched.unwrap_or_default();
            let scroll = &logbook.scrolls[topic as usize];
            if !notes.is_empty() {
                self.diagnostics.check(tokio::task::block_in_place(|| {
                    notes.iter().try_for_each(|note| scroll.append(note)).and_then(|()| scroll.sync())
                }));
            }
        }
    }
}
