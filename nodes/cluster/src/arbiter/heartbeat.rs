//! What each node keeps telling the other. These types are part of the bus format.

use serde::{Deserialize, Serialize};
use tandem_journal::StreamId;
use tandem_points::Key;

use crate::{Meeting, Uptime};

/// A stretch of a node's life in which it kept running. Whatever it owned ends with the term.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Term {
    pub(super) run: StreamId,
    pub(super) number: u64,
}

/// Who owns a duty. Of two claims, the greater stands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Claim {
    pub(super) epoch: u64,
    pub(super) owner: Option<Term>,
}

/// One node's view of one duty.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Entry {
    pub(super) duty: Key,
    pub(super) claim: Claim,
    /// The sender asks for the duty to be handed to it.
    pub(super) is_wanted: bool,
}

/// All that a node has to say. Any one heartbeat makes up for all that were lost before it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Heartbeat {
    /// On the sender's clock.
    pub(super) sent: Uptime,
    /// When the latest heartbeat that the sender has heard was sent, on the clock of its sender.
    pub(super) echo: Uptime,
    pub(super) news: News,
}

/// The part of a heartbeat whose change is worth telling at once.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct News {
    pub(super) term: Term,
    /// How often the sender has given its partner up.
    pub(super) partings: u64,
    /// The term that the echo is of.
    pub(super) hears: Option<Term>,
    pub(super) site: Key,
    pub(super) is_alone: bool,
    /// The sender has served the site, so the site is not starting cold.
    pub(super) has_served: bool,
    /// In this meeting, the receiver holds all that the sender has committed, and will hold all that it commits.
    pub(super) finds_level: Option<Meeting>,
    pub(super) takes_duties: bool,
    pub(super) duties: Vec<Entry>,
}
