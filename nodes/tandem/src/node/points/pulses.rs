//! Pulses, timed by the owner of their device.
//!
//! A mark goes into the journal before the first edge, and is removed after the last. An owner that
//! finds one therefore puts the output to rest, and never gives the pulse again.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::{
        Mutex,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use tandem_actor::{Backoff, Hold, Order, Outcome, Refusal, Task};
use tandem_journal::Journal;
use tandem_points::{PointId, Stimulus};
use tokio::{
    sync::{oneshot, watch},
    time::{sleep, sleep_until, timeout},
};

use super::{Permit, permit::Train};
use crate::node::{duty::Slot, hold::NodeHold, vital::lock};

/// A handover waits for a pulse that ends within this time, and cuts a longer one short.
const GRACE: Duration = Duration::from_secs(1);
const REST_PAUSES: Backoff = Backoff::new(Duration::from_millis(50), Duration::from_secs(2));

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    Running,
    Cleared,
    /// The output has not taken its rest.
    Stuck,
}

/// The pulses under way on one device.
#[derive(Debug, Default)]
pub(in crate::node) struct Trains {
    /// By output and epoch.
    running: watch::Sender<BTreeMap<(PointId, u64), Stage>>,
    /// The edges that the device's actor is yet to take, at most one for each train, with their epochs.
    edges: Mutex<VecDeque<(u64, Order)>>,
    has_news_of_marks: AtomicBool,
}

impl Slot {
    /// One of its outputs has a mark, which a node that has come back may have brought.
    pub(super) fn note_mark(&self) {
        self.trains.has_news_of_marks.store(true, Ordering::Relaxed);
        self.has_order.notify_one();
    }
}

impl Trains {
    pub(in crate::node) fn next_edge(&self, epoch: u64) -> Option<Order> {
        let mut edges = lock(&self.edges);
        edges.retain(|(of, order)| *of >= epoch && !order.is_given_up());
        let place = edges.iter().position(|(of, _)| *of == epoch)?;
        edges.remove(place).map(|(_, order)| order)
    }

    pub(in crate::node) fn take_news_of_marks(&self) -> bool {
        self.has_news_of_marks.swap(false, Ordering::Relaxed)
    }

    pub(in crate::node) async fn ended(&self) {
        self.running.subscribe().wait_for(BTreeMap::is_empty).await.ok();
    }

    /// The outputs that may have been left on.
    pub(in crate::node) fn stuck(&self) -> Vec<PointId> {
        self.running
            .borrow()
            .iter()
            .filter(|(_, stage)| **stage == Stage::Stuck)
            .map(|(&(point, _), _)| point)
            .collect()
    }
}

/// One output's pulses.
struct Runner {
    hold: NodeHold,
    output: PointId,
    rest: f64,
}

impl Drop for Runner {
    fn drop(&mut self) {
        self.hold.slot.trains.running.send_modify(|running| _ = running.remove(&(self.output, self.hold.epoch())));
    }
}

fn unreachable(reason: &str) -> Outcome {
    Outcome::Refused(Refusal::Unreachable(reason.into()))
}

impl NodeHold {
    fn runner(&self, output: PointId, rest: f64) -> Option<Runner> {
        let (key, running) = ((output, self.epoch()), &self.slot.trains.running);
        let is_new =
            running.send_if_modified(|all| !all.contains_key(&key) && all.insert(key, Stage::Running).is_none());
        is_new.then(|| Runner { hold: self.clone(), output, rest })
    }

    /// Its first edge must begin by `deadline`, and `reply` is told of that one.
    pub(in crate::node) fn begin_train(&self, train: Train, deadline: Instant, reply: oneshot::Sender<Outcome>) {
        let Some(runner) = self.runner(train.output, train.rest) else {
            return drop(reply.send(Outcome::Refused(Refusal::Pulsing)));
        };
        // The mark is made before the next command is looked at.
        if !runner.mark(Some(runner.rest)) {
            return drop(reply.send(unreachable("this node is not sure that it owns the device")));
        }
        self.node.runtime.spawn(runner.run(train, deadline, reply));
    }

    /// Puts to rest the outputs that an earlier owner, or an earlier run, left amid a pulse.
    pub(in crate::node) fn end_old_trains(&self) {
        for &output in self.node.plan().pulsed_outputs(&self.slot) {
            // A train removes its mark with the journal locked, and only then gives up its runner.
            if let Some(runner) = self.node.read(|journal| self.runner(output, journal.latest(output).rest()?)) {
                tracing::warn!("{} was left amid a pulse, and is put to rest", runner.name());
                self.node.runtime.spawn(async move { runner.finish().await });
            }
        }
    }

    /// Ends the pulses of `outputs`, and tells `reply` once they are at rest.
    pub(in crate::node) fn clear(&self, outputs: Vec<PointId>, reply: oneshot::Sender<Outcome>) {
        let keys: Vec<_> = outputs.iter().map(|&output| (output, self.epoch())).collect();
        self.slot.trains.running.send_modify(|running| {
            let told = running.iter_mut().filter(|(key, stage)| keys.contains(key) && **stage == Stage::Running);
            told.for_each(|(_, stage)| *stage = Stage::Cleared);
        });
        let (mut running, node, patience) =
            (self.slot.trains.running.subscribe(), self.node.clone(), self.slot.patience);
        self.node.runtime.spawn(async move {
            timeout(2 * patience, running.wait_for(|running| keys.iter().all(|key| !running.contains_key(key))))
                .await
                .ok();
            if node.read(|journal| outputs.iter().all(|&output| journal.latest(output).rest().is_none())) {
                reply.send(Outcome::Accepted).ok();
            }
        });
    }
}

impl Runner {
    fn name(&self) -> String {
        self.hold.node.plan().name_of(self.output).into()
    }

    fn permit<T>(&self, ask: impl FnOnce(Permit<'_>) -> T) -> T {
        let node = &self.hold.node;
        node.read(|journal| ask(Permit::new(&node.plan().site, journal)))
    }

    /// Says whether this node could.
    fn mark(&self, rest: Option<f64>) -> bool {
        let (node, stimuli) = (&self.hold.node, [(self.output, Stimulus::Pulse(rest))]);
        let choose = |_: &mut Journal| self.hold.is_firm().then_some(stimuli).ok_or(());
        node.process(node.clock.stamp(), choose, |subject| node.telemetry.sample("pulse", None, subject)).is_ok()
    }

    async fn unmark(&self) {
        while self.hold.firm().await.is_ok() && !self.mark(None) {}
    }

    async fn run(self, train: Train, deadline: Instant, reply: oneshot::Sender<Outcome>) {
        let first = self.first_edge(&train, deadline).await;
        let (mut goes_on, has_begun) = (first == Outcome::Accepted, !matches!(first, Outcome::Refused(_)));
        if !has_begun {
            self.unmark().await;
            drop(self);
            return drop(reply.send(first));
        }
        reply.send(first).ok();
        for left in (0..train.count).rev() {
            goes_on = goes_on && self.wait(train.time, GRACE).await && left > 0;
            goes_on = goes_on && self.edge(self.output, self.rest, None).await == Outcome::Accepted;
            goes_on = goes_on && self.wait(train.gap, Duration::ZERO).await && self.check_allowed(&train).is_ok();
            goes_on = goes_on && self.edge(self.output, train.level, None).await == Outcome::Accepted;
            if !goes_on {
                if left > 0 {
                    tracing::warn!("the pulses of {} have ended early", self.name());
                }
                break;
            }
        }
        self.finish().await;
    }

    fn check_allowed(&self, train: &Train) -> Result<(), Refusal> {
        self.permit(|permit| {
            [train.output]
                .into_iter()
                .chain(train.taken_by)
                .try_for_each(|point| permit.of(train.writer).check_open(point))
        })
    }

    async fn first_edge(&self, train: &Train, deadline: Instant) -> Outcome {
        let node = &self.hold.node;
        if tokio::time::timeout_at(deadline.into(), node.durable(node.read(Journal::receipt))).await.is_err() {
            return unreachable("the pulse could not be recorded in time");
        }
        let may_be_on = |&partner: &PointId| {
            let source = node.read(|journal| journal.latest(partner).source());
            source.is_on() || !source.quality.is_online()
        };
        if let Some(partner) = train.partner.filter(may_be_on)
            && self.edge(partner, 0.0, Some(deadline)).await != Outcome::Accepted
        {
            return unreachable("the other output of the pair could not be turned off");
        }
        let is_cleared =
            self.hold.slot.trains.running.borrow().get(&(self.output, self.hold.epoch())) == Some(&Stage::Cleared);
        match self.check_allowed(train) {
            Ok(()) if is_cleared => Outcome::Refused(Refusal::Unsuited("it was cleared before it began".into())),
            Ok(()) => self.edge(self.output, train.level, Some(deadline)).await,
            Err(refusal) => Outcome::Refused(refusal),
        }
    }

    /// Says whether `time` has passed with no reason to end. A handover waits if less than `grace` is left.
    async fn wait(&self, time: Duration, grace: Duration) -> bool {
        let (end, mut running) = (Instant::now() + time, self.hold.slot.trains.running.subscribe());
        let key = (self.output, self.hold.epoch());
        tokio::select! {
            biased;
            _ = running.wait_for(|running| running.get(&key) == Some(&Stage::Cleared)) => return false,
            () = self.hold.wound_down() => {}
            () = sleep_until(end.into()) => return true,
        }
        if end <= Instant::now() + grace && !self.hold.is_lost() {
            sleep_until(end.into()).await;
        }
        false
    }

    async fn edge(&self, point: PointId, value: f64, deadline: Option<Instant>) -> Outcome {
        let (slot, (reply, outcome)) = (&self.hold.slot, oneshot::channel());
        let rest = if point == self.output { self.rest } else { value };
        let (raw, rest) = match self.permit(|permit| Ok((permit.raw(point, value)?, permit.raw(point, rest)?))) {
            Ok(raws) => raws,
            Err(refusal) => return Outcome::Refused(refusal),
        };
        let deadline = deadline.unwrap_or(Instant::now() + slot.patience);
        lock(&slot.trains.edges)
            .push_back((self.hold.epoch(), Order::new(Task::Write { point, raw, rest: Some(rest) }, deadline, reply)));
        slot.has_order.notify_one();
        let unknown = || Outcome::Unknown("its outcome was never reported".into());
        tokio::select! {
            outcome = outcome => outcome.unwrap_or_else(|_| unknown()),
            () = sleep_until((deadline + 2 * slot.patience).into()) => unknown(),
            () = self.hold.lost() => unknown(),
        }
    }

    /// Puts the output to rest, however often that must be tried. A second such write does no harm.
    async fn finish(&self) {
        let (mut pauses, key) = (REST_PAUSES, (self.output, self.hold.epoch()));
        while self.edge(self.output, self.rest, None).await != Outcome::Accepted {
            self.hold.slot.trains.running.send_modify(|running| _ = running.insert(key, Stage::Stuck));
            tokio::select! {
                biased;
                () = self.hold.wound_down() => return,
                () = sleep(pauses.pause()) => {}
            }
        }
        self.unmark().await;
    }
}
