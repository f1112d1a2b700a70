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

/// So many denials that are alike are noted in a period. The rest are counted.
const MAX_NOTED: u64 = 10;
const PERIOD: Duration = Duration::from_secs(60);
/// The most actions and addresses that are told apart, and the most reasons of each. Any more share one allowance.
const MAX_SOURCES: usize = 64;
const MAX_REASONS: usize = 16;
/// The most notes of each topic that a node fetches as it starts.
const MAX_FETCHED: usize = 10_000;

#[derive(Default)]
pub(super) struct Denials(HashMap<(String, Option<IpAddr>), Run>);

struct Run {
    since: Instant,
    /// By reason, so that a peer that keeps failing in one way hides nothing else from its address.
    counts: HashMap<String, u64>,
}

impl Denials {
    /// Says whether one more is to be noted.
    fn admit(&mut self, action: &str, from: Option<IpAddr>, reason: &str, now: Instant) -> bool {
        let source =
            Some((action.to_owned(), from)).filter(|source| self.0.len() < MAX_SOURCES || self.0.contains_key(source));
        let run = self.0.entry(source.unwrap_or(("various".into(), None)));
        let counts = &mut run.or_insert(Run { since: now, counts: HashMap::new() }).counts;
        // A reason may have a time to wait in it.
        let reason = Some(reason.replace(char::is_numeric, ""))
            .filter(|it| counts.len() < MAX_REASONS || counts.contains_key(it));
        let count = counts.entry(reason.unwrap_or_default()).or_default();
        *count += 1;
        *count <= MAX_NOTED
    }

    /// Ends the periods that are over. Gives how many went unnoted in each.
    fn close(&mut self, now: Instant) -> Vec<(String, Option<IpAddr>, u64)> {
        let unnoted = |run: Run| run.counts.into_values().map(|count| count.saturating_sub(MAX_NOTED)).sum();
        let over = self.0.extract_if(|_, run| now >= run.since + PERIOD);
        over.map(|((action, from), run)| (action, from, unnoted(run))).filter(|&(.., count)| count > 0).collect()
    }
}

impl Node {
    pub(crate) fn note_access(&self, action: &str, giver: &Giver, done: &str) {
        self.note(Note { by: Some(giver.name.clone()), ..self.new_note(Topic::Access, action, "done", done) });
    }

    /// Notes that an `action` has been refused to somebody who has come `from` there by that `way`.
    pub(crate) fn note_denial(&self, action: &str, way: &str, from: Option<SocketAddr>, reason: &str) {
        if lock(&self.diagnostics.denials).admit(
            action,
            from.map(|from| from.ip()),
            &format!("{way} {reason}"),
            Instant::now(),
        ) {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_denial_that_keeps_coming_is_counted_and_hides_no_other() {
        let (mut denials, now, from) = (Denials::default(), Instant::now(), Some([192, 0, 2, 1].into()));
        assert_eq!((0..25).filter(|wait| denials.admit("login", from, &format!("wait {wait} s"), now)).count(), 10);
        assert!(denials.admit("login", from, "the password is wrong", now) && denials.close(now).is_empty());
        assert_eq!(denials.close(now + PERIOD), [("login".into(), from, 15)]);
    }
}
