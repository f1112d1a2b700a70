//! The actor that looks at each point when one of its timers runs out.

use std::{sync::Arc, time::Duration};

use tandem_actor::{or_never, promise, unwatched};
use tandem_journal::{Journal, Stamp};
use tandem_points::{PointId, Stimulus};

use crate::node::{Node, clock::nanos, site::Plan};

pub(in crate::node) const NAME: &str = "timers";
/// The most points that are looked at with the journal locked.
const PIECE: usize = 1024;
/// How long a point waits while this node is in doubt about its hold.
const DOUBT: Duration = Duration::from_millis(10);
/// Stamps may leap ahead, so no sleep is longer.
const ROUND: Duration = Duration::from_secs(1);

/// For each device and then for no device: the epoch in which this node keeps those points, if it does.
fn epochs(node: &Node, plan: &Plan) -> Vec<Option<(bool, u64)>> {
    let (view, devices) = (node.view(), (0..plan.site.devices.len()).map(Some).chain([None]));
    let duties = devices.map(|device| plan.keeper_of(device, &view));
    duties.map(|duty| view.owns(duty).then(|| (duty == plan.memory.duty, view.duty(duty).epoch))).collect()
}

pub(in crate::node) async fn run(node: Arc<Node>) {
    let (mut views, mut plans) = (node.ownership.view.subscribe(), node.plan.subscribe());
    let (mut plan, mut kept) = (plans.borrow_and_update().clone(), Vec::new());
    loop {
        let now_kept = epochs(&node, &plan);
        let is_new = |place: usize| now_kept[place].is_some() && kept.get(place) != Some(&now_kept[place]);
        if (0..now_kept.len()).any(is_new) {
            for points in plan.site.points.chunks(PIECE) {
                promise(ROUND);
                let new = points.iter().filter(|point| is_new(point.device().unwrap_or(plan.site.devices.len())));
                node.review(new.map(|point| point.id));
                tokio::task::yield_now().await;
            }
        }
        kept = now_kept;
        loop {
            promise(2 * ROUND);
            unwatched(node.journal_when(Journal::has_room)).await;
            let pause = node.run_due_timers();
            tokio::select! {
                biased;
                _ = plans.changed() => {
                    (plan, kept) = (plans.borrow_and_update().clone(), Vec::new());
                    break;
                }
                _ = views.changed() => break,
                () = node.data.has_earlier_timer.notified() => {}
                () = or_never(pause.is_zero().then(tokio::task::yield_now)) => {}
                () = tokio::time::sleep(pause) => {}
            }
        }
    }
}

impl Node {
    fn review(&self, points: impl Iterator<Item = PointId>) {
        self.update(|journal| {
            points.for_each(|point| journal.review(point));
            Ok(())
        });
    }

    /// Gives the time until more are due.
    fn run_due_timers(&self) -> Duration {
        let (stamp, cause) = (self.clock.stamp(), |subject| self.telemetry.sample("timer", None, subject));
        if self.read(Journal::next_due).is_some_and(|due| due <= stamp) {
            let choose = |journal: &mut Journal| {
                let (plan, view) = (self.plan(), self.view());
                let due: Vec<_> = std::iter::from_fn(|| journal.take_due(stamp)).take(PIECE).collect();
                let mut stimuli = Vec::new();
                for point in due.into_iter().filter_map(|point| plan.site.point(point)) {
                    let duty = plan.keeper_of(point.device(), &view);
                    if self.keeps(duty) {
                        stimuli.push((point.id, Stimulus::Time));
                        if journal.latest(point.id).rest().is_some() {
                            plan.slot_of(point.id).note_mark();
                        }
                    } else if view.owns(duty) {
                        journal.put_off(point.id, Stamp(stamp.0.saturating_add(nanos(DOUBT))));
                    }
                }
                Ok::<_, ()>(stimuli)
            };
            self.process(stamp, choose, cause).ok();
        }
        let next = self.read(Journal::next_due);
        next.map_or(ROUND, |due| Duration::from_nanos(due.0.saturating_sub(self.clock.stamp().0)).min(ROUND))
    }
}
