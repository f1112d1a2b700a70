//! What a cluster agrees on, and what each of its nodes says towards that. These types are part of
//! the bus format.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use tandem_journal::StreamId;
use tandem_points::Key;

use super::council::Voter;
use crate::{Term, arbiter::heartbeat::Claim};

/// Who belongs to the cluster, and who owns what.
///
/// Number 0 has been agreed by nobody. It is empty, or what a node brings along from a pair.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::arbiter) struct Roster {
    pub(super) charter: Voter,
    pub(in crate::arbiter) number: u64,
    /// In the site's order. Those that hold data all hear one another.
    pub(super) members: Vec<Member>,
    pub(super) duties: BTreeMap<Key, Assignment>,
    /// The runs that were last warm. Any of them can carry on without a cold start.
    pub(super) served_by: Vec<StreamId>,
}

impl Roster {
    pub(super) fn member(&self, term: Term) -> Option<&Member> {
        self.members.iter().find(|member| member.term == term)
    }

    pub(super) fn holders(&self) -> impl Iterator<Item = &Member> + Clone {
        self.members.iter().filter(|member| member.role != Role::Witness)
    }

    pub(super) fn warm(&self) -> impl Iterator<Item = &Member> + Clone {
        self.members.iter().filter(|member| member.role == Role::Warm)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Member {
    pub(super) node: Key,
    pub(super) term: Term,
    pub(super) role: Role,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum Role {
    Witness,
    /// It holds data, and is catching up.
    Cold,
    Warm,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Assignment {
    pub(super) claim: Claim,
    /// The number of the roster that made it.
    pub(super) since: u64,
}

/// A node's place in a council. The charter names the council, after the voter that founded it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Seat {
    pub(super) charter: Voter,
    pub(super) voter: Voter,
}

/// What gives a leader its right, weakest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum Backing {
    /// It has founded a council that has yet to decide anything.
    Founding,
    Forced,
    Majority,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum Readiness {
    Behind,
    /// It is in step with every warm member or, if there is none, with every other that holds data.
    InStep,
    /// What is more, it has recorded a cold start or needs none.
    Started,
}

/// An owner's word that it has let go.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Release {
    pub(super) claim: Claim,
    pub(super) heir: Option<Key>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::arbiter) struct QuorumNews {
    pub(super) seat: Option<Seat>,
    pub(super) leads: Option<Backing>,
    pub(super) has_leader: bool,
    pub(super) has_majority: bool,
    /// The nodes that it is not in touch with.
    pub(super) strangers: Vec<Key>,
    /// The warm members whose records have long failed to reach it.
    pub(super) starved_by: Vec<Key>,
    /// The members that have long taken none of its records. A cold start does not wait for them.
    pub(super) despairs_of: Vec<Key>,
    /// The number of its roster.
    pub(super) roster: u64,
    /// The latest roster outside which it has no promise left standing.
    pub(super) fenced: u64,
    pub(super) readiness: Readiness,
    pub(super) releases: BTreeMap<Key, Release>,
}
