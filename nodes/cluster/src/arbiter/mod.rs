//! Decides, from heartbeats alone, which nodes live and who owns each duty.
//!
//! An owner acts only under a lease, which ends somewhat less than `failover` after it sent the last
//! heartbeat that enough others are known to have heard. Nobody takes its place until `failover`
//! after they heard it. So the owner stops before the next one starts.
//!
//! Who is "enough", and who chooses the next owner, is up to a [`Rule`]: that of a [`Pair`] for one
//! or two nodes, and that of a [`Quorum`] for more.

mod heartbeat;
mod local;
mod pair;
mod peer;
mod quorum;

use std::{sync::Arc, time::Duration};

use tandem_journal::StreamId;
use tandem_points::Key;

pub use self::heartbeat::Heartbeat;
use self::{
    heartbeat::{Claim, News, Regard, RuleNews, Wish},
    local::Local,
    pair::Pair,
    peer::{Peer, Told},
    quorum::Quorum,
};
use crate::{DutyView, PeerView, Port, Presence, Progress, Scope, Standing, Term, Uptime, View};

/// How long a wish stands unless it is repeated.
const WISH_TIME: Duration = Duration::from_secs(1);

/// What an [`Arbiter`] is told of its site.
#[derive(Clone, Debug)]
pub struct Setup {
    /// Equal on nodes that run the same site.
    pub site: Key,
    /// The silence before a takeover.
    pub failover: Duration,
    /// Whether one of a pair may run alone only while its [probes](Arbiter::poll_probe) are answered.
    pub has_tiebreak: bool,
    /// Every node, witnesses too, in the site's order.
    pub nodes: Vec<Key>,
    /// Each duty, and who may own it, best first.
    pub duties: Vec<(Key, Vec<Key>)>,
}

/// One way of agreeing on owners.
trait Rule {
    /// The clock has moved on by `gap`, in which the node may have been paused.
    fn handle_gap(&mut self, local: &mut Local, gap: Duration);
    /// The peer in `place` has been heard. Until now it was known in the term `earlier`.
    fn hear(&mut self, local: &mut Local, place: usize, earlier: Option<Term>, heartbeat: Heartbeat);
    /// Draws the consequences of whatever has changed.
    fn settle(&mut self, local: &mut Local);
    fn resign(&mut self, local: &mut Local);
    fn handle_cold_start(&mut self, local: &mut Local);
    /// This node has let go of `duty`, for `heir` if that is still fit.
    fn release(&mut self, local: &Local, duty: Key, heir: Option<Key>);

    fn news(&self, local: &Local) -> RuleNews;
    fn standing(&self, local: &Local) -> Standing;
    fn has_lease(&self, local: &Local, now: Uptime) -> bool;
    /// Whether this node supports the lease of `peer`.
    fn grants(&self, peer: &Peer) -> bool;
    /// Set while this node exchanges records with `peer`.
    fn scope(&self, local: &Local, peer: &Peer) -> Option<Scope>;
    fn is_ready(&self, local: &Local, peer: &Peer) -> bool;
    fn claim(&self, duty: Key) -> Claim;
    fn owner(&self, local: &Local, duty: Key) -> Option<Key>;
    /// Whether every node that counts knows of the claim on `duty`.
    fn is_agreed(&self, duty: Key) -> bool;
}

enum Rules {
    Pair(Box<Pair>),
    Quorum(Box<Quorum>),
}

impl Rules {
    fn get(&self) -> &dyn Rule {
        match self {
            Self::Pair(pair) => &**pair,
            Self::Quorum(quorum) => &**quorum,
        }
    }

    fn get_mut(&mut self) -> &mut dyn Rule {
        match self {
            Self::Pair(pair) => &mut **pair,
            Self::Quorum(quorum) => &mut **quorum,
        }
    }
}

/// One node's part in deciding who owns what.
///
/// Tell it the time first, then whatever has happened, and then [`settle`](Self::settle) it.
pub struct Arbiter {
    local: Local,
    rules: Rules,
    news: Arc<News>,
}

impl Arbiter {
    /// The node `node` at the start of its run `run`.
    pub fn new(node: Key, run: StreamId, holds_data: bool, setup: Setup, now: Uptime) -> Self {
        let local = Local::new(node, run, if holds_data { Presence::Serving } else { Presence::Voting }, setup, now);
        let rules = match local.nodes.len() {
            ..=2 => Rules::Pair(Box::new(Pair::new(&local))),
            _ => Rules::Quorum(Box::default()),
        };
        Self { news: Arc::new(local.news(rules.get().news(&local))), local, rules }
    }

    /// Goes on with another version of the site. Owners stay, where that version lets them.
    pub fn set_up(&mut self, setup: Setup) {
        let (is_cluster, has_same_nodes) = (setup.nodes.len() > 2, setup.nodes == self.local.nodes);
        if let (Rules::Pair(pair), true) = (&self.rules, is_cluster) {
            self.rules = Rules::Quorum(Box::new(Quorum::after_pair(&self.local, pair.claims(), pair.met(&self.local))));
        }
        self.local.set_up(setup);
        match &mut self.rules {
            Rules::Quorum(quorum) if !is_cluster => {
                let has_met = self.local.peers.first().is_some_and(|peer| quorum.scope(&self.local, peer).is_some());
                self.rules =
                    Rules::Pair(Box::new(Pair::after_quorum(&self.local, quorum.claims(&self.local), has_met)));
            }
            Rules::Pair(pair) if !has_same_nodes => pair.handle_other_partner(&mut self.local),
            _ => {}
        }
    }

    /// Must be called by [`Self::deadline`]. Being called late is how a node finds it was paused.
    pub fn handle_time(&mut self, now: Uptime) {
        let local = &mut self.local;
        let gap = now.saturating_sub(local.now);
        local.now += gap;
        // While this node was not running, it could not have heard anybody.
        let listened = gap.min(2 * local.interval());
        for peer in &mut local.peers {
            peer.silence += listened;
            peer.check_touch(local.term, local.failover);
        }
        for duty in local.duties.values_mut() {
            duty.wish.take_if(|(_, end)| now >= *end);
        }
        self.rules.get_mut().handle_gap(local, gap);
    }

    /// When [`Self::handle_time`] is next due.
    pub fn deadline(&self) -> Uptime {
        let (local, interval) = (&self.local, self.local.interval());
        let beats = local.peers.iter().map(|peer| peer.told.as_ref().map_or(local.now, |told| told.sent + interval));
        let silences =
            local.peers.iter().map(|peer| local.now + peer.patience(local.failover).saturating_sub(peer.silence));
        let promises = local.peers.iter().filter_map(|peer| Some(peer.promise?.1));
        beats.chain(silences.chain(promises).filter(|&end| end > local.now)).fold(local.now + interval, Uptime::min)
    }

    /// Takes a heartbeat from `node`, on whichever link. Says whether it was the latest so far.
    pub fn handle_heartbeat(&mut self, node: Key, heartbeat: Heartbeat) -> bool {
        let local = &mut self.local;
        let is_sender = |peer: &Peer| peer.node == node && peer.is_news(&heartbeat, local.term, local.failover);
        let Some(place) = local.peers.iter().position(is_sender).filter(|_| local.presence != Presence::Gone) else {
            return false;
        };
        let peer = &mut local.peers[place];
        let earlier = peer.last_news().map(|news| news.term);
        peer.hear(&heartbeat, local.term, local.failover, local.now);
        self.rules.get_mut().hear(local, place, earlier, heartbeat);
        true
    }

    /// Whether the latest heartbeat from `node` cannot have been long on its way.
    pub fn is_prompt(&self, node: Key) -> bool {
        let heard = self.local.peer(node).filter(|peer| peer.is_in_touch).and_then(|peer| peer.heard.as_ref());
        heard.is_some_and(|heard| heard.came.saturating_sub(heard.echo) < self.local.failover)
    }

    /// Takes the replicator's word on `node`. Says whether that is news.
    pub fn handle_progress(&mut self, node: Key, progress: Progress) -> bool {
        let Some(peer) = self.local.peers.iter_mut().find(|peer| peer.node == node) else { return false };
        peer.stalled_since = progress.is_stalled.then(|| peer.stalled_since.unwrap_or(self.local.now));
        std::mem::replace(&mut peer.progress, progress) != progress
    }

    /// The cold start that was needed in `term` is recorded and committed.
    pub fn handle_cold_start(&mut self, term: Term) {
        if term == self.local.term && !self.local.is_warm {
            self.rules.get_mut().handle_cold_start(&mut self.local);
        }
    }

    /// The tiebreak address has answered the probe that was sent at `sent`.
    pub fn handle_probe_answer(&mut self, sent: Uptime) {
        if let Rules::Pair(pair) = &mut self.rules {
            pair.tiebreak.handle_answer(sent, &self.local);
        }
    }

    /// Says how this node's port for `duty` stands.
    pub fn set_port(&mut self, duty: Key, port: Port) {
        self.local.duties.entry(duty).and_modify(|duty| duty.port = port);
    }

    /// Asks for `duty` to move to the node `to`. The wish lapses soon, and counts only while that node is ready.
    pub fn wish(&mut self, duty: Key, to: Key) {
        let wish = (Wish { epoch: self.rules.get().claim(duty).epoch, to }, self.local.now + WISH_TIME);
        self.local.duties.entry(duty).and_modify(|duty| duty.wish = Some(wish));
    }

    /// This node has wound down its work on `duty` in `epoch`, and committed all of it.
    pub fn release(&mut self, duty: Key, epoch: u64) {
        if let Some(heir) = self.ending(duty).filter(|_| self.rules.get().claim(duty).epoch == epoch) {
            self.rules.get_mut().release(&self.local, duty, heir);
        }
    }

    /// Hands over every duty that another node can take, or stops doing so.
    pub fn set_drained(&mut self, is_drained: bool) {
        if matches!(self.local.presence, Presence::Serving | Presence::Drained) {
            self.local.presence = if is_drained { Presence::Drained } else { Presence::Serving };
        }
    }

    /// Runs without a majority, or a tiebreak address, until the others are back.
    pub fn run_alone(&mut self) {
        self.local.is_forced = self.local.presence.holds_data();
    }

    /// Begins to hand every duty over, and takes no more.
    pub fn leave(&mut self) {
        if self.local.presence.holds_data() {
            self.local.presence = Presence::Leaving;
        }
    }

    /// Ends the term for good. The next heartbeats tell the others not to wait for silence.
    pub fn depart(&mut self) {
        self.rules.get_mut().resign(&mut self.local);
        self.local.presence = Presence::Gone;
    }

    /// Draws the consequences of all that it has been told.
    pub fn settle(&mut self) {
        if self.local.presence != Presence::Gone {
            self.rules.get_mut().settle(&mut self.local);
        }
        let (local, rule) = (&self.local, self.rules.get());
        let is_fit = |node| local.peer(node).is_some_and(|peer| rule.is_ready(local, peer));
        let kept = local
            .duties
            .keys()
            .filter(|&&duty| rule.owner(local, duty) == Some(local.node) && self.ending(duty).is_none());
        let ending = kept
            .filter_map(|&duty| Some((duty, rule.claim(duty), local.reason_to_end(duty, rule.claim(duty), is_fit)?)));
        for (duty, claim, heir) in ending.collect::<Vec<_>>() {
            self.local.duties.entry(duty).and_modify(|duty| duty.ending = Some((claim, heir)));
        }
        let news = self.local.news(rule.news(&self.local));
        if news != *self.news {
            self.news = Arc::new(news);
        }
    }

    /// The next heartbeat to send, and to whom, if one is due or there is news.
    pub fn poll_heartbeat(&mut self) -> Option<(Key, Heartbeat)> {
        let interval = self.local.interval();
        (0..self.local.peers.len()).find_map(|place| self.heartbeat_for(place, interval))
    }

    /// Whether [`Self::poll_heartbeat`] may have more for a peer than what is due at the deadline.
    pub fn may_have_news(&self) -> bool {
        let is_told = |peer: &Peer| {
            peer.told
                .as_ref()
                .is_some_and(|told| told.regard == self.regard(peer) && Arc::ptr_eq(&told.news, &self.news))
        };
        matches!(self.rules, Rules::Quorum(_)) || !self.local.peers.iter().all(is_told)
    }

    /// Whether a probe of the tiebreak address is due.
    pub fn poll_probe(&mut self) -> bool {
        let Rules::Pair(pair) = &mut self.rules else { return false };
        self.local.has_tiebreak && pair.poll_probe(&self.local)
    }

    /// Where this node stands.
    pub fn standing(&self) -> Standing {
        self.rules.get().standing(&self.local)
    }

    /// All that has been decided.
    pub fn view(&self) -> View {
        let (local, rule) = (&self.local, self.rules.get());
        let peer_view = |peer: &Peer| PeerView {
            node: peer.node,
            presence: peer.news().map(|news| news.presence),
            is_ready: rule.is_ready(local, peer),
            is_warm: peer.last_news().is_some_and(|news| news.is_warm),
            keeps_up: peer.progress.keeps_up,
            stall: local.stall(peer),
            scope: rule.scope(local, peer),
        };
        let duty_view = |&duty: &Key| {
            let (owner, claim) = (rule.owner(local, duty), rule.claim(duty));
            let is_fit = |node| local.peer(node).map_or(local.is_warm, |peer| rule.is_ready(local, peer));
            let is_orphan = owner.is_none() && local.is_warm && local.best(duty, None, is_fit).is_none();
            (duty, DutyView { owner, epoch: claim.epoch, is_ending: self.ending(duty).is_some(), is_orphan })
        };
        View {
            standing: self.standing(),
            peers: local.peers.iter().map(peer_view).collect(),
            duties: local.duties.keys().map(duty_view).collect(),
        }
    }

    /// Whether this node's data may be shown, at this very instant.
    pub fn is_current(&self, now: Uptime) -> bool {
        self.local.is_current() && self.rules.get().has_lease(&self.local, now)
    }

    /// Whether this node owns `duty` in `epoch`, and no other can be acting on it at this instant.
    pub fn is_firm(&self, duty: Key, epoch: u64, now: Uptime) -> bool {
        let (local, rule) = (&self.local, self.rules.get());
        let is_owner = rule.owner(local, duty) == Some(local.node) && rule.claim(duty).epoch == epoch;
        is_owner && local.duties.contains_key(&duty) && rule.is_agreed(duty) && rule.has_lease(local, now)
    }

    /// If this node is winding `duty` down: for whom.
    fn ending(&self, duty: Key) -> Option<Option<Key>> {
        let ((claim, heir), rule) = (self.local.duties.get(&duty)?.ending?, self.rules.get());
        (claim == rule.claim(duty) && rule.owner(&self.local, duty) == Some(self.local.node)).then_some(heir)
    }

    fn regard(&self, peer: &Peer) -> Regard {
        let (local, rule) = (&self.local, self.rules.get());
        let hears = peer.audible_term(local.failover);
        Regard {
            hears,
            grants: hears.is_some() && rule.grants(peer),
            finds_level: peer.progress.level.filter(|&level| Some(level) == rule.scope(local, peer)),
        }
    }

    fn heartbeat_for(&mut self, place: usize, interval: Duration) -> Option<(Key, Heartbeat)> {
        let (local, peer) = (&self.local, &self.local.peers[place]);
        let regard = self.regard(peer);
        let (roster, mail) = match &mut self.rules {
            Rules::Quorum(quorum) => quorum.enclosures_for(peer),
            Rules::Pair(_) => (None, Vec::new()),
        };
        let number = roster.as_ref().map_or(0, |roster| roster.number);
        let is_told =
            |told: &Told| told.regard == regard && Arc::ptr_eq(&told.news, &self.news) && told.roster >= number;
        if mail.is_empty() && peer.told.as_ref().is_some_and(|told| is_told(told) && local.now < told.sent + interval) {
            return None;
        }
        // Each is sent later than the last, so that the peer can tell their order.
        let sent = peer.told.as_ref().map_or(local.now, |told| local.now.max(told.sent + Duration::from_nanos(1)));
        let peer = &mut self.local.peers[place];
        if let Some(heard) = peer.heard.as_ref().filter(|_| regard.grants) {
            let end = heard.came + peer.patience(self.local.failover);
            peer.promise = Some((heard.news.term, peer.promise.map_or(end, |(_, promised)| promised.max(end))));
        }
        peer.told = Some(Told { sent, regard, news: self.news.clone(), roster: number });
        let echo = peer.heard.as_ref().map_or(Uptime::ZERO, |heard| heard.sent);
        Some((peer.node, Heartbeat { sent, echo, regard, news: self.news.clone(), roster, mail }))
    }
}

/// Safely less than `time`, whatever the drift of two clocks and the delay of a write.
fn within(time: Duration) -> Duration {
    time * 4 / 5
}
