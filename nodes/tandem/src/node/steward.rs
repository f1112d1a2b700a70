//! Carries out what the arbiter decides: cold starts, handovers, and all that follows a takeover.

use std::{sync::Arc, time::Duration};

use futures_util::future::join_all;
use tandem_actor::Link;
use tandem_cluster::Side;
use tandem_journal::Journal;
use tandem_points::{PointId, Quality, Reading, Timestamp};
use tokio::time::timeout;

use super::{Node, ownership::View};

/// How long a handover waits for an actor to finish what it has begun.
const WIND_DOWN: Duration = Duration::from_secs(2);
const ROUND: Duration = Duration::from_secs(1);

pub(super) async fn run(node: Arc<Node>) {
    let handovers = join_all((0..node.duties.len()).map(|duty| node.hand_over(duty)));
    tokio::join!(node.start_cold(), handovers, node.follow_view());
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

    async fn hand_over(&self, duty: usize) {
        loop {
            let epoch = self.view_when(|view| view.duties[duty].is_ending).await.duties[duty].epoch;
            timeout(WIND_DOWN, self.duties[duty].holders.closed()).await.ok();
            self.all_committed().await;
            self.arbitrate(|arbiter| arbiter.release(duty, epoch));
        }
    }

    async fn all_committed(&self) {
        let receipt = self.read(Journal::receipt);
        self.journal_when(|journal| journal.is_committed(receipt)).await;
    }

    async fn follow_view(&self) {
        let mut views = self.ownership.view.subscribe();
        let (mut last_view, mut last_alarms) = (views.borrow().clone(), Vec::new());
        loop {
            let view = views.borrow_and_update().clone();
            // What may be committed depends on the contact with the partner.
            self.update(|_| Ok(()));
            self.dispatch_all();
            if view != last_view {
                self.follow_owners(&last_view, &view);
            }
            self.share_links();
            let alarms = self.alarms();
            alarms
                .iter()
                .filter(|alarm| !last_alarms.contains(*alarm))
                .for_each(|alarm| tracing::warn!("alarm: {}", alarm.message));
            last_alarms
                .iter()
                .filter(|alarm| !alarms.contains(alarm))
                .for_each(|alarm| tracing::info!("cleared: {}", alarm.message));
            (last_view, last_alarms) = (view, alarms);
            timeout(ROUND, views.changed()).await.ok();
        }
    }

    fn follow_owners(&self, before: &View, now: &View) {
        if now.standing.term != before.standing.term && before.standing.is_warm && !self.is_stopping() {
            tracing::warn!("this node was paused, or its partner has given it up, so it has let go of every duty");
        }
        for ((slot, before), now) in self.duties.iter().zip(&before.duties).zip(&now.duties) {
            if let Some(owner) = now.owner.filter(|_| now.owner != before.owner) {
                tracing::info!("{} runs on node {}", slot.name, self.name(owner));
            }
            if slot.route.is_none() && before.owner == Some(Side::Here) && now.owner != before.owner {
                slot.set_link(Side::Here, Some(&Link::Down("the device has not been read yet".into())));
            }
        }
        let is_orphan =
            |device: usize| now.duties[device].owner.is_none() && !self.duties[device].candidates.include(Side::Here);
        if now.standing.is_warm && !now.standing.is_partner_ready && (0..self.site.devices.len()).any(is_orphan) {
            self.doubt_points(is_orphan, Quality::COMM_LOST);
        }
    }

    /// Gives `reason` to each good point of the devices that nobody is reading.
    pub(super) fn doubt_points(&self, is_unread: impl Fn(usize) -> bool, reason: Quality) {
        let time = Timestamp::now();
        let points = self.site.points.iter().enumerate().filter(|(_, point)| point.device.is_some_and(&is_unread));
        let mut readings: Vec<_> =
            points.map(|(row, _)| Reading { point: PointId::new(row), value: Err(reason), time }).collect();
        self.update(|journal| {
            readings.retain(|reading| journal.latest(reading.point).quality.is_good());
            journal.publish(readings, self.clock.stamp())
        });
    }
}
