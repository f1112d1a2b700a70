//! Raft, by openraft, as a state machine without a thread, a socket or a disk.
//!
//! The log is kept in memory. What it decides, who is a member and who owns what, ends with the
//! processes that it names, so no restart could use it. A takeover thus waits for no disk, and a node
//! whose disk has failed still votes. Raft forbids a voter to forget, so a node that starts comes
//! back as a new voter.

mod memory;
mod post;
mod runtime;

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use openraft::{ChangeMembers, Config, EmptyNode, Raft, ServerState, SnapshotPolicy};
use tokio::sync::oneshot::{Receiver, error::TryRecvError};

pub(in crate::arbiter) use self::post::Letter;
use self::{
    memory::Memory,
    post::Post,
    runtime::{Executor, Runtime},
};
use super::roster::Roster;
use crate::Uptime;

/// More would mean that calls come faster than they are answered. They are then dropped.
const MAX_TASKS: usize = 256;

/// Names one node for as long as it sits in one council.
pub(super) type Voter = u64;

openraft::declare_raft_types!(
    Types: D = Roster, R = (), NodeId = Voter, Node = EmptyNode, SnapshotData = Roster, AsyncRuntime = Runtime
);

/// One node's part in a council.
pub(super) struct Council {
    raft: Option<Raft<Types>>,
    executor: Executor,
    memory: Memory,
    post: Post,
    is_leader: bool,
    /// One set of voters or, while they are being changed, two.
    voters: Vec<BTreeSet<Voter>>,
    proposing: Option<(Uptime, Receiver<()>)>,
    changing_voters: Option<(Uptime, Receiver<()>)>,
    /// The number of the last decision that [`Self::run`] gave.
    given: u64,
}

impl Council {
    /// A founder leads at once, as the only voter. Any other waits to be made one.
    pub(super) fn new(voter: Voter, is_founder: bool, now: Uptime) -> Self {
        let config = Config {
            enable_tick: false,
            enable_heartbeat: false,
            enable_elect: false,
            // Only the last has an effect: for so many milliseconds after its leader spoke, a voter refuses others.
            heartbeat_interval: 1,
            election_timeout_min: 2,
            election_timeout_max: 3,
            max_payload_entries: 4,
            snapshot_policy: SnapshotPolicy::LogsSinceLast(8),
            max_in_snapshot_log_to_keep: 4,
            ..Config::default()
        };
        let (mut executor, memory, post) = (Executor::default(), Memory::default(), Post::new(voter));
        let opening = Raft::new(voter, Arc::new(config), post.clone(), memory.clone(), memory.clone());
        let mut opened = executor.spawn(async move {
            let raft = opening.await.ok()?;
            if is_founder {
                raft.initialize(BTreeSet::from([voter])).await.ok()?;
            }
            Some(raft)
        });
        executor.run(now);
        let (raft, voters) = (opened.try_recv().ok().flatten(), Vec::new());
        let mut council = Self {
            raft,
            executor,
            memory,
            post,
            is_leader: false,
            voters,
            proposing: None,
            changing_voters: None,
            given: 0,
        };
        council.look();
        council
    }

    /// If so, the node must take a new seat.
    pub(super) fn is_broken(&self) -> bool {
        self.raft.is_none() || self.executor.has_panicked()
    }

    pub(super) fn is_leader(&self) -> bool {
        self.is_leader
    }

    /// Whether the voters that are `present` are enough to elect and to decide.
    pub(super) fn can_decide_among(&self, present: &BTreeSet<Voter>) -> bool {
        !self.voters.is_empty()
            && self.voters.iter().all(|voters| 2 * voters.intersection(present).count() > voters.len())
    }

    pub(super) fn has_decided(&self) -> bool {
        self.given > 0
    }

    pub(super) fn may_propose(&self) -> bool {
        self.is_leader && self.proposing.is_none()
    }

    /// Since when the leader has been waiting for something to be decided.
    pub(super) fn waiting_since(&self) -> Option<Uptime> {
        self.proposing.iter().chain(&self.changing_voters).map(|(since, _)| *since).min()
    }

    pub(super) fn campaign(&mut self) {
        self.spawn(async |raft| drop(raft.trigger().elect().await));
    }

    pub(super) fn propose(&mut self, decision: Roster, now: Uptime) {
        self.proposing = self.spawn(async |raft| drop(raft.client_write(decision).await)).map(|done| (now, done));
    }

    /// Takes the next step towards having just these voters.
    pub(super) fn set_voters(&mut self, wanted: &BTreeSet<Voter>, now: Uptime) {
        let Some(latest) = self.voters.last().filter(|_| self.changing_voters.is_none()) else { return };
        let change = if !wanted.is_subset(latest) {
            ChangeMembers::AddVoters(wanted.difference(latest).map(|&voter| (voter, EmptyNode {})).collect())
        } else if latest != wanted || self.voters.len() > 1 {
            ChangeMembers::ReplaceAllVoters(wanted.clone())
        } else {
            return;
        };
        self.changing_voters =
            self.spawn(async |raft| drop(raft.change_membership(change, false).await)).map(|done| (now, done));
    }

    pub(super) fn deliver(&mut self, from: Voter, letter: Letter) {
        let post = self.post.clone();
        if let Some(call) = post.receive(from, letter).filter(|_| self.executor.task_count() < MAX_TASKS) {
            self.spawn(async move |raft| post.answer(&raft, from, call).await);
        }
    }

    pub(super) fn take_mail(&mut self, to: Voter) -> Vec<Letter> {
        self.post.take_mail(to)
    }

    /// Does all that can be done now, and gives the latest decision if it is new. Calls fail after `patience`.
    pub(super) fn run(&mut self, now: Uptime, patience: Duration) -> Option<Roster> {
        self.post.give_up_before(now.saturating_sub(patience));
        if self.executor.run(now) {
            self.look();
        }
        self.memory.decision_after(self.given).inspect(|decision| self.given = decision.number)
    }

    fn spawn<F>(&mut self, work: impl FnOnce(Raft<Types>) -> F) -> Option<Receiver<()>>
    where
        F: Future<Output = ()> + Send + 'static,
    {
        Some(self.executor.spawn(work(self.raft.clone()?)))
    }

    fn look(&mut self) {
        let Some(metrics) = self.raft.as_ref().map(Raft::metrics) else { return };
        let metrics = metrics.borrow();
        self.is_leader = metrics.state == ServerState::Leader;
        self.voters.clone_from(metrics.membership_config.membership().get_joint_config());
        for waiting in [&mut self.proposing, &mut self.changing_voters] {
            waiting.take_if(|(_, done)| !self.is_leader || done.try_recv() != Err(TryRecvError::Empty));
        }
        if metrics.running_state.is_err() {
            (self.raft, self.is_leader) = (None, false);
        }
    }
}
