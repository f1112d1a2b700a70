//! What each node keeps telling each other node. These types are part of the bus format.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use serde::{Deserialize, Serialize};
use tandem_points::Key;

use super::quorum::{Letter, QuorumNews, Roster};
use crate::{Port, Presence, Scope, Term, Uptime};

/// All that one node has to say to another. Any heartbeat makes up for those lost before it.
#[derive(Debug, Serialize, Deserialize)]
pub struct Heartbeat {
    /// On the sender's clock.
    pub(super) sent: Uptime,
    /// When the latest heartbeat that the sender has heard from the receiver was sent.
    pub(super) echo: Uptime,
    pub(super) regard: Regard,
    pub(super) news: Arc<News>,
    /// The sender's roster, if the receiver's is older.
    pub(super) roster: Option<Arc<Roster>>,
    pub(super) mail: Vec<Letter>,
}

/// What the sender makes of the receiver.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Regard {
    /// The term that the echo is of, unless that has fallen silent.
    pub(super) hears: Option<Term>,
    /// The echo is a promise: until `failover` after hearing it, the sender lets nobody replace that term.
    pub(super) grants: bool,
    /// In this scope, the receiver holds all that the sender has committed, and will hold all that it commits.
    pub(super) finds_level: Option<Scope>,
}

/// What the sender tells every node alike.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct News {
    pub(super) term: Term,
    /// How often the sender has given a partner up.
    pub(super) partings: u64,
    pub(super) site: Key,
    pub(super) failover: Duration,
    pub(super) presence: Presence,
    pub(super) is_warm: bool,
    /// The sender has been serving the site, so the site is not starting cold.
    pub(super) has_served: bool,
    pub(super) is_forced: bool,
    /// Those that are not sound.
    pub(super) ports: BTreeMap<Key, Port>,
    pub(super) wishes: BTreeMap<Key, Wish>,
    pub(super) rule: RuleNews,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum RuleNews {
    Pair { is_alone: bool, claims: Claims },
    Quorum(QuorumNews),
}

/// Who owns a duty. Of two claims in a pair, the greater stands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Claim {
    pub(super) epoch: u64,
    pub(super) owner: Option<Term>,
}

impl Claim {
    pub(super) fn passed_to(self, owner: Option<Term>) -> Self {
        Self { epoch: self.epoch.saturating_add(1), owner }
    }
}

pub(super) type Claims = BTreeMap<Key, Claim>;

/// Asks whoever owns a duty in `epoch` to hand it to the node `to`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Wish {
    pub(super) epoch: u64,
    pub(super) to: Key,
}
