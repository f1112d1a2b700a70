//! The journal as the rest of the node uses it, and the thread that takes it to disk.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::{Arc, Condvar, Mutex, atomic::Ordering},
    time::{Duration, Instant},
};

use tandem_actor::Refusal;
use tandem_cluster::{Progress, Replicator, Uptime};
use tandem_journal::{Enclosure, Journal, Receipt, Result, Stamp, Store};
use tandem_points::{Event, Key, PointId, Stimulus};
use tandem_telemetry::{Span, Subject};
use tokio::{
    sync::{Notify, broadcast, watch},
    time::timeout,
};

use super::{Node, NotCurrent, Setback, vital::lock};

/// A watcher may fall this many pieces of this many changes behind.
const WATCH_PIECES: usize = 4096;
const WATCH_PIECE: usize = 256;
/// The longest that a source waits for room, and then for its acknowledgement.
pub(super) const WRITE_TIME: Duration = Duration::from_secs(5);
/// How long writes that nobody waits for may pile up, to spare flash. A master's confirmation is among them,
/// and must be on disk within 100 ms.
const LINGER: Duration = Duration::from_millis(40);

pub(super) struct Data {
    state: Mutex<State>,
    has_writes: Condvar,
    has_commits: Condvar,
    /// Marked whenever more may have been committed, synced or made room for.
    progress: watch::Sender<()>,
    /// Marked whenever masters may have more to see.
    pub(super) sight: watch::Sender<()>,
    changes: broadcast::Sender<Arc<[Event]>>,
    pub(super) has_earlier_timer: Notify,
}

pub(super) struct State {
    pub(super) journal: Journal,
    pub(super) replicator: Replicator,
    /// What the arbiter was last told of each peer.
    told: BTreeMap<Key, Progress>,
    /// The spans of the commits under way.
    commits: VecDeque<(Receipt, Span)>,
    /// When the oldest of what is yet to be written came.
    writes_since: Instant,
    /// When the replicator last had a message.
    pub(super) last_sent: Uptime,
    /// Whether the replicator will soon be polled without anybody's asking.
    pub(super) is_ticking: bool,
}

impl State {
    /// With no other node to hold it, a record is committed only once it is on disk.
    fn is_disk_awaited(&self) -> bool {
        self.journal.is_disk_awaited() || !self.replicator.has_mirror()
    }
}

impl Data {
    pub(super) fn new(journal: Journal) -> Self {
        Self {
            state: Mutex::new(State {
                journal,
                replicator: Replicator::default(),
                told: BTreeMap::new(),
                commits: VecDeque::new(),
                writes_since: Instant::now(),
                last_sent: Uptime::ZERO,
                is_ticking: false,
            }),
            has_writes: Condvar::new(),
            has_commits: Condvar::new(),
            progress: watch::Sender::new(()),
            sight: watch::Sender::new(()),
            changes: broadcast::Sender::new(WATCH_PIECES),
            has_earlier_timer: Notify::new(),
        }
    }
}

/// Why values could not be acknowledged.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Unwritten {
    #[error(transparent)]
    NotCurrent(#[from] NotCurrent),
    #[error("the journal has had no room for {WRITE_TIME:?}")]
    NoRoom,
    #[error("the values were not committed within {WRITE_TIME:?}, and may still be")]
    Late,
    #[error("{0}: {1}")]
    Refused(String, Refusal),
    #[error("no node has been ready to keep the point for {WRITE_TIME:?}")]
    NoKeeper,
    #[error(transparent)]
    Setback(#[from] Setback),
}

impl Node {
    pub(super) fn read<T>(&self, look: impl FnOnce(&Journal) -> T) -> T {
        look(&lock(&self.data.state).journal)
    }

    pub(super) fn read_state<T>(&self, look: impl FnOnce(&State) -> T) -> T {
        look(&lock(&self.data.state))
    }

    /// Changes the journal, and sets in motion whatever follows from that.
    pub(super) fn update<T>(&self, change: impl FnOnce(&mut Journal) -> Result<T>) -> T {
        let result = self.update_state(|state| change(&mut state.journal));
        self.peers.wake();
        result
    }

    pub(super) fn update_state<T>(&self, change: impl FnOnce(&mut State) -> Result<T>) -> T {
        let mut state = lock(&self.data.state);
        let (before, timer) = (state.journal.milestone(), state.journal.next_due());
        let (had_writes, sight) = (state.journal.has_writes(), state.journal.sight());
        let result = self.sound(change(&mut state));
        self.sound(self.settle(&mut state));
        if state.journal.has_writes() && !had_writes {
            state.writes_since = Instant::now();
        }
        let wakes_disk = state.journal.has_writes() && (!had_writes || state.is_disk_awaited());
        let (after, shows_more) = (state.journal.milestone(), state.journal.sight() != sight);
        let has_earlier_timer = state.journal.next_due().is_some_and(|due| timer.is_none_or(|timer| due < timer));
        drop(state);
        if shows_more {
            self.data.sight.send_replace(());
        }
        if has_earlier_timer {
            self.data.has_earlier_timer.notify_one();
        }
        self.disk.updates.fetch_add(1, Ordering::Relaxed);
        if wakes_disk {
            self.data.has_writes.notify_one();
        }
        if after != before {
            self.data.has_commits.notify_one();
            self.data.progress.send_replace(());
        }
        result
    }

    fn settle(&self, State { journal, replicator, told, commits, .. }: &mut State) -> Result<()> {
        let view = self.view();
        replicator.settle(&view, journal)?;
        while commits.pop_front_if(|(receipt, _)| journal.is_committed(*receipt)).is_some() {}
        journal.take_traced_arrivals().into_iter().for_each(|(commit, born)| self.note_arrival(commit, born));
        for (node, progress) in view.peers.iter().map(|peer| (peer.node, replicator.progress(peer.node))) {
            if told.insert(node, progress) != Some(progress) {
                self.arbitrate(|arbiter| arbiter.handle_progress(node, progress));
            }
        }
        for (slot, route) in self.plan().routes() {
            let answers_for_it =
                || view.owns(slot.duty) || (view.standing.does_chores && view.duty(slot.duty).is_orphan);
            if journal.is_overfull(route) && answers_for_it() {
                journal.shed(route, self.clock.stamp())?;
            }
        }
        let mut changes = journal.take_changes(self.data.changes.receiver_count() > 0);
        let plan = self.plan();
        changes.retain(|change| plan.site.point(change.point).is_none_or(|point| !point.kind.is_shadow()));
        for piece in changes.chunks(WATCH_PIECE) {
            self.data.changes.send(piece.into()).ok();
        }
        Ok(())
    }

    /// Waits until `condition` holds.
    pub(super) async fn journal_when(&self, condition: impl Fn(&Journal) -> bool) {
        let mut progress = self.data.progress.subscribe();
        while !self.read(&condition) {
            progress.changed().await.ok();
        }
    }

    pub(super) async fn durable(&self, receipt: Receipt) {
        self.hasten(|journal| journal.await_disk(receipt));
        self.journal_when(|journal| journal.is_durable(receipt)).await;
    }

    pub(super) async fn committed(&self, receipt: Receipt) {
        self.hasten(|journal| journal.hasten(receipt));
        self.journal_when(|journal| journal.is_committed(receipt)).await;
    }

    fn hasten(&self, ask: impl FnOnce(&mut Journal)) {
        let presses_more = self.update_state(|State { journal, .. }| {
            let before = journal.pressing();
            ask(journal);
            Ok(journal.pressing() > before)
        });
        if presses_more {
            self.replicate_now();
        }
    }

    /// Appends what comes of the stimuli that `choose` gives. If that is events, `cause` begins their trace, or declines to.
    pub(super) fn process<I: IntoIterator<Item = (PointId, Stimulus)>, E>(
        &self,
        stamp: Stamp,
        choose: impl FnOnce(&mut Journal) -> Result<I, E>,
        cause: impl FnOnce(Subject) -> Span,
    ) -> Result<(Receipt, Span), E> {
        self.process_with(Enclosure::None, stamp, choose, cause)
    }

    /// The same, with an `enclosure` that is committed with them.
    pub(super) fn process_with<I: IntoIterator<Item = (PointId, Stimulus)>, E>(
        &self,
        enclosure: Enclosure,
        stamp: Stamp,
        choose: impl FnOnce(&mut Journal) -> Result<I, E>,
        cause: impl FnOnce(Subject) -> Span,
    ) -> Result<(Receipt, Span), E> {
        let time = self.time();
        let processed = self.update_state(|State { journal, commits, .. }| {
            let stimuli = match choose(journal) {
                Ok(stimuli) => stimuli,
                Err(reason) => return Ok(Err(reason)),
            };
            let (mut root, mut commit) = (Span::NONE, Span::NONE);
            journal.process(stimuli, enclosure, (stamp, time), |events| {
                (root, commit) = self.begin_commit(&events, cause);
                commit.context()
            })?;
            commits.extend(commit.context().map(|_| (journal.receipt(), commit)));
            Ok(Ok((journal.receipt(), root)))
        });
        self.replicate_now();
        processed
    }

    /// Waits until the source of what `receipt` stands for may be told, and ends its `span`.
    pub(super) async fn acknowledge(&self, receipt: Receipt, span: Span) -> Result<(), Unwritten> {
        let result = timeout(WRITE_TIME, self.durable(receipt)).await.map_err(|_| Unwritten::Late);
        span.with_error(result.as_ref().err()).end();
        result
    }

    /// The committed state of `points`, all as of one instant.
    pub(crate) fn states(&self, points: &[PointId]) -> Vec<tandem_points::State> {
        self.read(|journal| points.iter().map(|&point| journal.state(point)).collect())
    }

    /// Every committed change from now on.
    pub(crate) fn watch(&self) -> broadcast::Receiver<Arc<[Event]>> {
        self.update_state(|_| Ok(self.data.changes.subscribe()))
    }

    /// Writes whatever has piled up, over and over: at once if somebody waits for it, and else after [`LINGER`].
    pub(super) fn write_to_disk(&self, store: &dyn Store) {
        loop {
            let waited = self.data.has_writes.wait_while(lock(&self.data.state), |state| !state.journal.has_writes());
            let Ok(state) = waited else { return };
            let linger = LINGER.saturating_sub(state.writes_since.elapsed());
            let waited = self.data.has_writes.wait_timeout_while(state, linger, |state| !state.is_disk_awaited());
            let Ok((mut state, _)) = waited else { return };
            let (writes, end) = (self.sound(state.journal.take_writes()), state.journal.pressing());
            // A device sends the next owner what we have not confirmed. Were that on our disk alone, it would
            // come a second time when we return.
            let is_on_its_way = |state: &mut State| state.replicator.has_mirror() && state.journal.committed() < end;
            drop(self.data.has_commits.wait_timeout_while(state, self.plan().site.failover, is_on_its_way));
            self.disk.write_edges.fetch_add(1, Ordering::Relaxed);
            let began = Instant::now();
            self.archive(&writes);
            self.sound(store.write(&writes).map_err(Into::into));
            lock(&self.disk.write_times).add(began.elapsed(), 1);
            self.disk.write_edges.fetch_add(1, Ordering::Relaxed);
            let is_at_rest = self.update_state(|State { journal, replicator, .. }| {
                journal.written();
                Ok(replicator.is_at_rest(journal))
            });
            if !is_at_rest {
                self.replicate_now();
            }
        }
    }
}
