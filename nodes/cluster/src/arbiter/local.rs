//! What a node knows under either rule: itself, its peers, and who would do each duty best.

use std::{collections::BTreeMap, time::Duration};

use tandem_journal::StreamId;
use tandem_points::Key;

use super::{
    Setup,
    heartbeat::{Claim, News, RuleNews, Wish},
    peer::Peer,
    within,
};
use crate::{Meeting, Port, Presence, Scope, Standing, Term, Uptime};

/// How long a node that may lack data waits for the others, at the least.
const START_WAIT: Duration = Duration::from_secs(3);
const BEATS_PER_FAILOVER: u32 = 6;
const LEAST_STALL: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub(super) struct Duty {
    /// Who may own it, best first.
    pub(super) candidates: Vec<Key>,
    pub(super) port: Port,
    /// This node's wish, and when it lapses.
    pub(super) wish: Option<(Wish, Uptime)>,
    /// The claim that this node is winding down, and the node for which it does so.
    pub(super) ending: Option<(Claim, Option<Key>)>,
}

/// How well a node would do a duty. Less is better.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    is_drained: bool,
    port: Port,
    place: usize,
}

#[derive(Debug)]
pub(super) struct Local {
    pub(super) node: Key,
    pub(super) site: Key,
    pub(super) failover: Duration,
    pub(super) has_tiebreak: bool,
    /// Every node, this one too, in the site's order.
    pub(super) nodes: Vec<Key>,
    pub(super) peers: Vec<Peer>,
    pub(super) duties: BTreeMap<Key, Duty>,
    pub(super) now: Uptime,
    pub(super) term: Term,
    pub(super) partings: u64,
    /// How often this run has joined or founded a council.
    pub(super) seats_taken: u64,
    pub(super) presence: Presence,
    pub(super) is_warm: bool,
    pub(super) has_served: bool,
    pub(super) is_forced: bool,
    /// The last time at which this node can have lacked nothing that another had.
    pub(super) last_current: Uptime,
    /// Requests that waited in sockets during a pause must all have been refused by then.
    pub(super) quarantine_end: Uptime,
    /// When the promises end that no peer records: those of an earlier run, or to a removed node.
    pub(super) old_promises_end: Uptime,
    pub(super) last_split: Option<Uptime>,
}

impl Local {
    pub(super) fn new(node: Key, run: StreamId, presence: Presence, setup: Setup, now: Uptime) -> Self {
        let mut local = Self {
            node,
            site: setup.site,
            failover: setup.failover,
            has_tiebreak: false,
            nodes: Vec::new(),
            peers: Vec::new(),
            duties: BTreeMap::new(),
            now,
            term: Term { run, number: 0 },
            partings: 0,
            seats_taken: 0,
            presence,
            is_warm: false,
            has_served: false,
            is_forced: false,
            last_current: now,
            quarantine_end: now,
            old_promises_end: if setup.nodes.len() > 2 { now + setup.failover } else { now },
            last_split: None,
        };
        local.set_up(setup);
        local
    }

    pub(super) fn set_up(&mut self, Setup { site, failover, has_tiebreak, nodes, duties }: Setup) {
        (self.site, self.failover, self.has_tiebreak) = (site, failover, has_tiebreak);
        let mut old_peers = std::mem::take(&mut self.peers);
        for &node in nodes.iter().filter(|&&node| node != self.node) {
            let mut peer = old_peers.extract_if(.., |peer| peer.node == node).next().unwrap_or_else(|| Peer::new(node));
            peer.grant_end = peer.grant_end.min(self.now + within(failover));
            self.peers.push(peer);
        }
        let promise_ends = old_peers.iter().filter_map(|peer| Some(peer.promise?.1));
        self.old_promises_end = promise_ends.fold(self.old_promises_end, Uptime::max);
        self.nodes = nodes;
        let mut old_duties = std::mem::take(&mut self.duties);
        for (key, candidates) in duties {
            self.duties.insert(key, Duty { candidates, ..old_duties.remove(&key).unwrap_or_default() });
        }
    }

    /// Ends the term, and with it every claim, lease and meeting.
    pub(super) fn resign(&mut self) {
        self.term.number += 1;
        self.is_warm = false;
        self.quarantine_end = self.now + self.failover;
        self.peers.iter_mut().for_each(|peer| peer.grant_end = Uptime::ZERO);
    }

    pub(super) fn warm_up(&mut self) {
        (self.is_warm, self.has_served, self.last_current) = (true, true, self.now);
    }

    /// Whether its data is recent enough to show, given a lease.
    pub(super) fn is_current(&self) -> bool {
        self.is_warm && self.now < self.last_current + self.start_wait()
    }

    pub(super) fn peer(&self, node: Key) -> Option<&Peer> {
        self.peers.iter().find(|peer| peer.node == node)
    }

    pub(super) fn place(&self, node: Key) -> usize {
        self.nodes.iter().position(|&known| known == node).unwrap_or(usize::MAX)
    }

    pub(super) fn meeting_with(&self, news: &News) -> Meeting {
        Meeting::of((self.term, self.partings), (news.term, news.partings))
    }

    pub(super) fn scope(&self, meeting: Meeting, roster: u64) -> Scope {
        Scope { meeting, site: self.site, roster }
    }

    pub(super) fn start_wait(&self) -> Duration {
        START_WAIT.max(2 * self.failover)
    }

    /// How long commits wait for `peer` while it acknowledges nothing. Switching sites may take it a while.
    pub(super) fn stall(&self, peer: &Peer) -> Duration {
        let is_switching = peer.news().is_some_and(|news| news.site != self.site);
        (2 * self.failover).max(if is_switching { within(START_WAIT) } else { LEAST_STALL })
    }

    /// Whether `peer` is heard, but has taken no record for so long that it counts as absent.
    pub(super) fn despairs_of(&self, peer: &Peer) -> bool {
        peer.stalled_since.is_some_and(|since| self.now >= since + self.start_wait())
    }

    /// The time between heartbeats.
    pub(super) fn interval(&self) -> Duration {
        self.peers.iter().map(|peer| peer.pace(self.failover)).fold(self.failover, Duration::min) / BEATS_PER_FAILOVER
    }

    pub(super) fn news(&self, rule: RuleNews) -> News {
        let ports =
            self.duties.iter().filter(|(_, duty)| duty.port != Port::Sound).map(|(&key, duty)| (key, duty.port));
        News {
            term: self.term,
            partings: self.partings,
            site: self.site,
            failover: self.failover,
            presence: self.presence,
            is_warm: self.is_warm,
            has_served: self.has_served,
            is_forced: self.is_forced,
            ports: ports.collect(),
            wishes: self.duties.iter().filter_map(|(&key, duty)| Some((key, duty.wish?.0))).collect(),
            rule,
        }
    }

    /// The standing of a node that has nothing to do. Each rule fills in the rest.
    pub(super) fn standing(&self) -> Standing {
        Standing {
            node: self.node,
            term: self.term,
            presence: self.presence,
            is_warm: self.is_warm,
            is_ready: false,
            is_cut_off: false,
            needs_cold_start: false,
            trusts_disk: false,
            does_chores: false,
            is_forced: self.is_forced,
            misses_tiebreak: false,
            leader: None,
            last_split: self.last_split,
        }
    }

    fn rank(&self, node: Key, duty: Key) -> Option<Rank> {
        let own = self.duties.get(&duty)?;
        let place = own.candidates.iter().position(|&candidate| candidate == node)?;
        let (presence, port) = match node == self.node {
            true => (self.presence, own.port),
            false => self
                .peer(node)?
                .news()
                .map(|news| (news.presence, news.ports.get(&duty).copied().unwrap_or_default()))?,
        };
        let is_drained = presence == Presence::Drained;
        (is_drained || presence == Presence::Serving).then_some(Rank { is_drained, port, place })
    }

    /// Of the nodes that are fit for `duty`, `wanted` if it is one, and else the best.
    pub(super) fn best(&self, duty: Key, wanted: Option<Key>, is_fit: impl Fn(Key) -> bool) -> Option<Key> {
        let fit = self.duties.get(&duty)?.candidates.iter().copied().filter(|&node| is_fit(node));
        fit.filter_map(|node| Some((Some(node) != wanted, self.rank(node, duty)?, node))).min().map(|(.., node)| node)
    }

    /// Whether this node should give up its `claim` on `duty` and, if anyone in particular, to whom.
    pub(super) fn reason_to_end(&self, duty: Key, claim: Claim, is_fit: impl Fn(Key) -> bool) -> Option<Option<Key>> {
        let Some(own) = self.rank(self.node, duty) else { return Some(None) };
        let is_heir =
            |node: Key| node != self.node && is_fit(node) && self.rank(node, duty).is_some_and(|rank| !rank.is_drained);
        let theirs = self.peers.iter().filter_map(|peer| peer.news()?.wishes.get(&duty).copied());
        let mut wishes = theirs.chain(self.duties[&duty].wish.map(|(wish, _)| wish));
        if let Some(wish) = wishes.find(|wish| wish.epoch == claim.epoch && is_heir(wish.to)) {
            return Some(Some(wish.to));
        }
        let worst_port = match own {
            Rank { is_drained: true, .. } => Port::Doubtful,
            Rank { port: Port::Failed, .. } => Port::Sound,
            _ => return None,
        };
        self.best(duty, None, is_heir)
            .filter(|&heir| self.rank(heir, duty).is_some_and(|rank| rank.port <= worst_port))
            .map(Some)
    }
}
