//! Carries out what the arbiter decides: cold starts, handovers, and all that follows a takeover.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use futures_util::{StreamExt, future::join_all, stream::FuturesUnordered};
use tandem_cluster::View;
use tandem_journal::Journal;
use tandem_points::{Key, Quality, Reading};
use tokio::time::timeout;

use super::{Node, actors::WIND_DOWN, diagnostics::Takeovers, duty::Slot};

pub(super) const NAME: &str = "steward";
const ROUND: Duration = Duration::from_millis(250);

pub(super) async fn run(node: Arc<Node>) {
    // These may wait for the disk, so each is a task of its own. They end with the steward.
    let mut slow = tokio::task::JoinSet::new();
    let [timed, versioned, shared] = [(); 3].map(|()| node.clone());
    slow.spawn(async move { timed.keep_time().await });
    slow.spawn(async move { versioned.follow_versions().await });
    slow.spawn(
        async move { tokio::join!(shared.share_book(), shared.follow_credentials(), shared.fill_in_audit_log()).0 },
    );
    let upkeep = async {
        tokio::join!(node.report(), node.publish_system_data(), node.bus.renew_stuck_sessions(), slow.join_all())
    };
    tokio::join!(node.start_cold(), node.hand_over_all(), node.follow_view(), upkeep);
}

impl Node {
    async fn start_cold(&self) {
        loop {
            let term = self.view_when(|view| view.standing.needs_cold_start).await.standing.term;
            tracing::info!("no node is running the site, so it starts cold");
            self.update(|journal| journal.record_cold_start(self.clock.stamp()));
            self.doubt_points(|_| true, Quality::STALE);
            self.all_committed().await;
            self.arbitrate(|arbiter| arbiter.handle_cold_start(term));
        }
    }

    async fn hand_over_all(&self) {
        let (mut views, mut handovers, mut begun) =
            (self.ownership.view.subscribe(), FuturesUnordered::new(), BTreeSet::new());
        loop {
            let view = views.borrow_and_update().clone();
            let ending = view.duties.iter().filter(|(duty, view)| view.is_ending && begun.insert(**duty));
            handovers.extend(ending.map(|(&duty, view)| self.hand_over(duty, view.epoch)));
            tokio::select! {
                _ = views.changed() => {}
                Some(duty) = handovers.next() => drop(begun.take(&duty)),
            }
        }
    }

    async fn hand_over(&self, duty: Key, epoch: u64) -> Key {
        let plan = self.plan();
        let holds = plan.all_slots().filter(|slot| slot.duty == duty).map(|slot| slot.holders.closed());
        timeout(WIND_DOWN, join_all(holds)).await.ok();
        self.all_committed().await;
        self.arbitrate(|arbiter| arbiter.release(duty, epoch));
        duty
    }

    pub(super) async fn all_committed(&self) {
        self.committed(self.read(Journal::receipt)).await;
    }

    async fn follow_view(&self) {
        let mut views = self.ownership.view.subscribe();
        let (mut last, mut takeovers) = (views.borrow().clone(), Takeovers::default());
        loop {
            let view = views.borrow_and_update().clone();
            takeovers.follow(self, &view);
            // What may be committed depends on who is there.
            self.update(|_| Ok(()));
            self.dispatch();
            if view != last {
                self.follow_owners(&last, &view);
                self.peers.has_news.notify_one();
            }
            if view.duties.values().any(|duty| duty.is_orphan) && self.keeps(self.plan().memory.duty) {
                let plan = self.plan();
                plan.slots
                    .iter()
                    .filter(|slot| view.duty(slot.duty).is_orphan)
                    .for_each(|slot| self.set_driven(slot, false));
                self.doubt_points(
                    |device| device.is_some_and(|device| view.duty(device.duty).is_orphan),
                    Quality::COMM_LOST,
                );
            }
            last = view;
            timeout(ROUND, views.changed()).await.ok();
        }
    }

    fn follow_owners(&self, before: &View, now: &View) {
        if now.standing.term != before.standing.term && before.standing.is_warm && !self.is_stopping() {
            tracing::warn!("this node was paused or cut off, so it has let go of every duty");
        }
        let plan = self.plan();
        for slot in &plan.slots {
            if let Some(owner) = now.duty(slot.duty).owner.filter(|&owner| Some(owner) != before.duty(slot.duty).owner)
            {
                tracing::info!("{} runs on node {}", slot.name, plan.name(owner));
            }
            if before.owns(slot.duty) && !now.owns(slot.duty) {
                slot.forget_link();
            }
        }
    }

    /// Gives `reason` to each good point whose source nobody is reading. That is a device or a task or, if not, system data.
    pub(super) fn doubt_points(&self, is_unread: impl Fn(Option<&Slot>) -> bool, reason: Quality) {
        let (plan, time) = (self.plan(), self.time());
        let are_unread: Vec<_> = plan.slots.iter().map(|slot| is_unread(Some(slot))).collect();
        let points = plan.site.points.iter().filter(|point| {
            point.device().map_or(point.datum.is_some() && is_unread(None), |device| are_unread[device])
        });
        let mut readings: Vec<_> = points.map(|point| Reading { point: point.id, value: Err(reason), time }).collect();
        let results =
            plan.slots.iter().zip(&are_unread).filter(|(_, is_unread)| **is_unread).flat_map(|(slot, _)| &slot.results);
        readings.extend(results.map(|&point| Reading { point, value: Err(Quality::STALE), time }));
        self.update(|journal| {
            readings.retain(|reading| journal.latest(reading.point).source().quality.is_online());
            journal.publish(readings, self.clock.stamp())
        });
    }
}
