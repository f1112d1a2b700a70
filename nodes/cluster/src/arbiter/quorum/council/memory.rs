//! Raft's log and state machine.

use std::{
    collections::BTreeMap,
    fmt::Debug,
    ops::RangeBounds,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use openraft::{
    EmptyNode, Entry, EntryPayload, LogId, LogState, RaftLogReader, RaftSnapshotBuilder, Snapshot, SnapshotMeta,
    StorageError, StoredMembership, Vote,
    storage::{LogFlushed, RaftLogStorage, RaftStateMachine},
};

use super::{Roster, Types, Voter};

type Stored<T> = Result<T, StorageError<Voter>>;
type Voters = StoredMembership<Voter, EmptyNode>;

#[derive(Clone, Default)]
pub(super) struct Memory(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    vote: Option<Vote<Voter>>,
    log: BTreeMap<u64, Entry<Types>>,
    purged: Option<LogId<Voter>>,
    applied: Option<LogId<Voter>>,
    voters: Voters,
    roster: Roster,
    snapshot: Option<(SnapshotMeta<Voter, EmptyNode>, Roster)>,
}

impl Memory {
    pub(super) fn decision_after(&self, number: u64) -> Option<Roster> {
        Some(&self.state().roster).filter(|roster| roster.number > number).cloned()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl RaftLogReader<Types> for Memory {
    async fn try_get_log_entries<R: RangeBounds<u64> + Clone + Debug + Send>(
        &mut self,
        range: R,
    ) -> Stored<Vec<Entry<Types>>> {
        Ok(self.state().log.range(range).map(|(_, entry)| entry.clone()).collect())
    }
}

impl RaftLogStorage<Types> for Memory {
    type LogReader = Self;

    async fn get_log_state(&mut self) -> Stored<LogState<Types>> {
        let state = self.state();
        let last_log_id = state.log.last_key_value().map(|(_, entry)| entry.log_id).or(state.purged);
        Ok(LogState { last_purged_log_id: state.purged, last_log_id })
    }

    async fn get_log_reader(&mut self) -> Self {
        self.clone()
    }

    async fn save_vote(&mut self, vote: &Vote<Voter>) -> Stored<()> {
        self.state().vote = Some(*vote);
        Ok(())
    }

    async fn read_vote(&mut self) -> Stored<Option<Vote<Voter>>> {
        Ok(self.state().vote)
    }

    async fn append<I: IntoIterator<Item = Entry<Types>> + Send>(
        &mut self,
        entries: I,
        done: LogFlushed<Types>,
    ) -> Stored<()> {
        self.state().log.extend(entries.into_iter().map(|entry| (entry.log_id.index, entry)));
        done.log_io_completed(Ok(()));
        Ok(())
    }

    async fn truncate(&mut self, from: LogId<Voter>) -> Stored<()> {
        self.state().log.retain(|&index, _| index < from.index);
        Ok(())
    }

    async fn purge(&mut self, through: LogId<Voter>) -> Stored<()> {
        let mut state = self.state();
        state.log.retain(|&index, _| index > through.index);
        state.purged = Some(through);
        Ok(())
    }
}

impl RaftStateMachine<Types> for Memory {
    type SnapshotBuilder = Self;

    async fn applied_state(&mut self) -> Stored<(Option<LogId<Voter>>, Voters)> {
        let state = self.state();
        Ok((state.applied, state.voters.clone()))
    }

    async fn apply<I: IntoIterator<Item = Entry<Types>> + Send>(&mut self, entries: I) -> Stored<Vec<()>> {
        let mut state = self.state();
        let apply = |Entry { log_id, payload }| {
            state.applied = Some(log_id);
            match payload {
                // A leader may have drafted it without knowing of its predecessor's last one.
                EntryPayload::Normal(roster @ Roster { number, .. }) if number > state.roster.number => {
                    state.roster = roster;
                }
                EntryPayload::Membership(voters) => state.voters = Voters::new(Some(log_id), voters),
                EntryPayload::Normal(_) | EntryPayload::Blank => {}
            }
        };
        Ok(entries.into_iter().map(apply).collect())
    }

    async fn get_snapshot_builder(&mut self) -> Self {
        self.clone()
    }

    async fn begin_receiving_snapshot(&mut self) -> Stored<Box<Roster>> {
        Ok(Box::default())
    }

    async fn install_snapshot(&mut self, meta: &SnapshotMeta<Voter, EmptyNode>, roster: Box<Roster>) -> Stored<()> {
        let mut state = self.state();
        (state.applied, state.voters) = (meta.last_log_id, meta.last_membership.clone());
        (state.roster, state.snapshot) = ((*roster).clone(), Some((meta.clone(), *roster)));
        Ok(())
    }

    async fn get_current_snapshot(&mut self) -> Stored<Option<Snapshot<Types>>> {
        Ok(self.state().snapshot.clone().map(|(meta, roster)| Snapshot { meta, snapshot: Box::new(roster) }))
    }
}

impl RaftSnapshotBuilder<Types> for Memory {
    async fn build_snapshot(&mut self) -> Stored<Snapshot<Types>> {
        let mut state = self.state();
        let snapshot_id = format!("{:?}", state.applied);
        let meta = SnapshotMeta { last_log_id: state.applied, last_membership: state.voters.clone(), snapshot_id };
        state.snapshot = Some((meta.clone(), state.roster.clone()));
        Ok(Snapshot { meta, snapshot: Box::new(state.roster.clone()) })
    }
}
