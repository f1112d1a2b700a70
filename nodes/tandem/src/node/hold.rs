//! The node's side of the actor contract.

use std::sync::Arc;

use tandem_actor::{Deposed, DeviceHold, Duty, Hold, Link, Order, Outcome, RouteHold};
use tandem_cluster::{Arbiter, DutyView, Side};
use tandem_journal::Journal;
use tandem_points::{PointId, Quality, Reading};
use tokio::sync::watch;

use super::{Node, clock::uptime, station::JournalStation};

#[derive(Clone)]
pub(super) struct NodeDuty {
    pub(super) node: Arc<Node>,
    pub(super) duty: usize,
}

impl Duty for NodeDuty {
    type Hold = NodeHold;

    async fn granted(&self) -> NodeHold {
        let Self { node, duty } = self.clone();
        let view =
            node.view_when(|view| view.duties[duty].owner == Some(Side::Here) && !view.duties[duty].is_ending).await;
        NodeHold { epoch: view.duties[duty].epoch, _holding: node.duties[duty].holders.subscribe(), node, duty }
    }

    fn request(&self) {
        self.node.arbitrate(|arbiter| arbiter.wish(self.duty, Side::Here));
    }

    fn report(&self, link: Link) {
        if self.node.duties[self.duty].set_link(Side::Here, Some(&link)) {
            match link {
                Link::Up => tracing::info!("the link is up"),
                Link::Down(reason) => tracing::info!("the link is down: {reason}"),
                Link::Failed(reason) => tracing::error!("{reason}"),
            }
            self.node.share_links();
        }
    }
}

#[derive(Clone)]
pub(super) struct NodeHold {
    pub(super) node: Arc<Node>,
    pub(super) duty: usize,
    epoch: u64,
    _holding: watch::Receiver<()>,
}

impl NodeHold {
    fn stands_in(&self, view: DutyView) -> bool {
        view.owner == Some(Side::Here) && view.epoch == self.epoch
    }

    pub(super) fn is_lost(&self) -> bool {
        !self.stands_in(self.node.ownership.duty(self.duty))
    }

    fn is_firm_for(&self, arbiter: &Arbiter) -> bool {
        let (now, is_route) = (uptime(), self.node.duties[self.duty].route.is_some());
        // A device is a source, but a route shows data that may come from the other node.
        arbiter.is_firm(self.duty, self.epoch, now) && (!is_route || arbiter.is_current(now))
    }
}

impl Hold for NodeHold {
    fn is_firm(&self) -> bool {
        self.node.ownership.ask(|arbiter| self.is_firm_for(arbiter))
    }

    async fn firm(&self) -> Result<(), Deposed> {
        let verdict = |arbiter: &Arbiter| match self.is_firm_for(arbiter) {
            true => Some(Ok(())),
            false => self.is_lost().then_some(Err(Deposed)),
        };
        self.node.ownership.ask_until(verdict).await
    }

    async fn ending(&self) {
        self.node.view_when(|view| !self.stands_in(view.duties[self.duty]) || view.duties[self.duty].is_ending).await;
    }
}

impl DeviceHold for NodeHold {
    async fn publish(&self, readings: &[Reading]) -> Result<(), Deposed> {
        loop {
            self.node.journal_when(Journal::has_room).await;
            self.firm().await?;
            // The stamp is taken before the check, so that it is below any of the next owner's,
            // even if this node is paused right after.
            let stamp = self.node.clock.stamp();
            let publish = |journal: &mut Journal| {
                self.is_firm().then(|| journal.publish(readings.iter().copied(), stamp)).transpose()
            };
            if self.node.update(publish).is_some() {
                return Ok(());
            }
        }
    }

    async fn next_order(&self) -> Order {
        self.node.next_order(self.duty, self.epoch).await
    }
}

impl RouteHold for NodeHold {
    type Station = JournalStation;

    fn station(&self) -> JournalStation {
        JournalStation::new(self.clone())
    }

    fn command(&self, point: PointId, value: f64) -> impl Future<Output = Outcome> + use<> {
        let term = self.node.ownership.standing().term;
        self.node.command(point, value, (!self.is_lost()).then_some(term))
    }
}

impl Drop for NodeHold {
    fn drop(&mut self) {
        // Until the device's actor has been restarted, nobody keeps its values fresh.
        if std::thread::panicking() && self.node.duties[self.duty].route.is_none() && !self.is_lost() {
            self.node.doubt_points(|device| device == self.duty, Quality::STALE);
        }
    }
}
