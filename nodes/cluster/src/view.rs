//! What the arbiter has decided, as the rest of a node sees it. What can be serialized here is part
//! of the bus format.

use std::{collections::BTreeMap, time::Duration};

use serde::{Deserialize, Serialize};
use tandem_journal::StreamId;
use tandem_points::Key;

use crate::Uptime;

/// A stretch of a node's life in which it kept running. Whatever it owned ends with the term.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Term {
    pub(crate) run: StreamId,
    pub(crate) number: u64,
}

/// An unbroken stretch of contact between two terms. Messages of another meeting are out of date.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Meeting([(Term, u64); 2]);

impl Meeting {
    /// Each term comes with the number of times that its node has given a partner up.
    pub(crate) fn of(here: (Term, u64), there: (Term, u64)) -> Self {
        Self([here.min(there), here.max(there)])
    }

    /// The run that is not `own`.
    pub(crate) fn run_beside(self, own: StreamId) -> StreamId {
        let [(first, _), (second, _)] = self.0;
        if first.run == own { second.run } else { first.run }
    }
}

/// All that two nodes must agree on while they exchange records. When it changes, they compare anew.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Scope {
    pub(crate) meeting: Meeting,
    /// A node with another site would drop the records of points that it does not know.
    pub(crate) site: Key,
    /// A new roster may have lost a node, whose last records only some of the others hold.
    pub(crate) roster: u64,
}

/// What a node is there for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Presence {
    /// It holds data and takes duties.
    Serving,
    /// It takes a duty only if no other node can.
    Drained,
    /// It hands its duties over, and takes none.
    Leaving,
    /// It holds no data: it is a witness, or its disk has failed.
    Voting,
    /// It has stopped.
    Gone,
}

impl Presence {
    pub(crate) fn holds_data(self) -> bool {
        !matches!(self, Self::Voting | Self::Gone)
    }
}

/// How one node's port for one duty stands, best first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Port {
    /// Nothing is known against it.
    #[default]
    Sound,
    /// It failed a short while ago. No duty is moved to it to escape another failure.
    Doubtful,
    /// It does not work.
    Failed,
}

/// What the arbiter has decided. It changes seldom.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct View {
    /// Where this node stands.
    pub standing: Standing,
    /// The other nodes, in the site's order.
    pub peers: Vec<PeerView>,
    /// The site's duties.
    pub duties: BTreeMap<Key, DutyView>,
}

impl View {
    /// How `duty` stands. One that the site no longer has is nobody's.
    pub fn duty(&self, duty: Key) -> DutyView {
        self.duties.get(&duty).copied().unwrap_or_default()
    }

    /// Whether this node owns `duty`.
    pub fn owns(&self, duty: Key) -> bool {
        self.duty(duty).owner == Some(self.standing.node)
    }

    /// Another node of the site.
    pub fn peer(&self, node: Key) -> Option<&PeerView> {
        self.peers.iter().find(|peer| peer.node == node)
    }

    /// The meeting with `node`, if this node works with it.
    pub fn meeting(&self, node: Key) -> Option<Meeting> {
        Some(self.peer(node)?.scope?.meeting)
    }
}

/// Where a node stands as a whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Standing {
    /// This node.
    pub node: Key,
    /// Its current term.
    pub term: Term,
    /// What it is there for.
    pub presence: Presence,
    /// Whether it has caught up, or started cold, in this term. Until then it owns nothing.
    pub is_warm: bool,
    /// Whether it is fit for any duty or, if it holds no data, has a vote that counts.
    pub is_ready: bool,
    /// Whether it waits to hear from its partner, or from a majority.
    pub is_cut_off: bool,
    /// Whether it must record a cold start, and then call [`handle_cold_start`](crate::Arbiter::handle_cold_start).
    pub needs_cold_start: bool,
    /// Whether its own disk is enough to commit a record while no other node keeps up.
    pub trusts_disk: bool,
    /// Whether it is the one node that does what is nobody's duty.
    pub does_chores: bool,
    /// Whether it has been told to run alone.
    pub is_forced: bool,
    /// Whether the site has a tiebreak address that does not answer.
    pub misses_tiebreak: bool,
    /// The node that assigns the duties of a cluster.
    pub leader: Option<Key>,
    /// When it last found that it and another node had each been running the site.
    pub last_split: Option<Uptime>,
}

/// How another node stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PeerView {
    /// Which one.
    pub node: Key,
    /// What it is there for, if it and this node hear each other.
    pub presence: Option<Presence>,
    /// Like [`Standing::is_ready`].
    pub is_ready: bool,
    /// Whether it has caught up, and so answers for its own stream.
    pub is_warm: bool,
    /// Whether commits wait for it.
    pub keeps_up: bool,
    /// How long they do so while it acknowledges nothing.
    pub stall: Duration,
    /// Set while the two exchange records.
    pub scope: Option<Scope>,
}

/// How one duty stands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DutyView {
    /// Who owns it, if a living node does.
    pub owner: Option<Key>,
    /// Rises with each change of owner.
    pub epoch: u64,
    /// Whether this node must wind its work down, and then call [`release`](crate::Arbiter::release).
    pub is_ending: bool,
    /// Whether it has no owner, and no node could take it.
    pub is_orphan: bool,
}
