//! The node's side of the actor contract.

use std::{future::pending, net::SocketAddr, sync::Arc, time::Instant};

use tandem_actor::{Deposed, DeviceHold, Duty, Hold, Link, Moment, Monitor, Order, Outcome, RouteHold, unwatched};
use tandem_cluster::{Arbiter, Term, View};
use tandem_journal::Journal;
use tandem_points::{PointId, Quality, Reading};
use tandem_telemetry::Role;
use tokio::sync::watch;

use super::{Giver, Node, clock::uptime, duty::Slot, station::JournalStation};

#[derive(Clone)]
pub(super) struct NodeDuty {
    pub(super) node: Arc<Node>,
    pub(super) slot: Arc<Slot>,
}

impl Duty for NodeDuty {
    type Hold = NodeHold;

    async fn granted(&self) -> NodeHold {
        let Self { node, slot } = self.clone();
        let view = unwatched(node.view_when(|view| view.owns(slot.key) && !view.duty(slot.key).is_ending)).await;
        if *slot.is_retired.borrow() {
            return unwatched(pending()).await;
        }
        let (term, epoch) = (view.standing.term, view.duty(slot.key).epoch);
        NodeHold { term, epoch, _holding: slot.holders.subscribe(), node, slot }
    }

    fn request(&self) {
        self.node.arbitrate(|arbiter| arbiter.wish(self.slot.key, self.node.key));
    }

    fn report(&self, link: Link) {
        if self.slot.set_link(&link) {
            match link {
                Link::Up => tracing::info!("the link is up"),
                Link::Down(reason) => tracing::info!("the link is down: {reason}"),
                Link::Failed(reason) => tracing::error!("{reason}"),
            }
            self.slot.link_news.send_replace(());
            self.node.peers.has_news.notify_one();
        }
    }

    fn monitor(&self) -> &Monitor {
        &self.slot.monitor
    }

    fn now(&self) -> Moment {
        Moment::at(self.node.time())
    }
}

#[derive(Clone)]
pub(super) struct NodeHold {
    pub(super) node: Arc<Node>,
    pub(super) slot: Arc<Slot>,
    term: Term,
    epoch: u64,
    _holding: watch::Receiver<()>,
}

impl NodeHold {
    fn stands_in(&self, view: &View) -> bool {
        view.owns(self.slot.key) && (view.standing.term, view.duty(self.slot.key).epoch) == (self.term, self.epoch)
    }

    pub(super) fn is_lost(&self) -> bool {
        !self.stands_in(&self.node.view())
    }

    fn is_firm_for(&self, arbiter: &Arbiter) -> bool {
        let now = uptime();
        // A device is a source, but a route shows data that may come from other nodes.
        !self.is_lost()
            && arbiter.is_firm(self.slot.key, self.epoch, now)
            && (self.slot.route.is_none() || arbiter.is_current(now))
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
        unwatched(self.node.ownership.ask_until(verdict)).await
    }

    async fn ending(&self) {
        let mut is_retired = self.slot.is_retired.subscribe();
        tokio::select! {
            _ = self.node.view_when(|view| !self.stands_in(view) || view.duty(self.slot.key).is_ending) => {}
            _ = is_retired.wait_for(|&is_retired| is_retired) => {}
        }
    }
}

impl DeviceHold for NodeHold {
    async fn publish(&self, readings: &[Reading], asked: Instant) -> Result<(), Deposed> {
        let poll = |subject| {
            let span = self.node.telemetry.sample("poll", None, subject);
            span.as_role(Role::Client).began(asked.elapsed()).with("tandem.duty", &*self.slot.name)
        };
        loop {
            unwatched(self.node.journal_when(Journal::has_room)).await;
            self.firm().await?;
            // The stamp is taken before the check, so that it is below any of the next owner's,
            // even if this node is paused right after.
            let stamp = self.node.clock.stamp();
            if self.node.publish_if(|| self.is_firm(), readings, stamp, poll).is_some() {
                return Ok(());
            }
        }
    }

    async fn next_order(&self) -> Order {
        self.node.next_order(&self.slot, self.epoch).await
    }
}

impl RouteHold for NodeHold {
    type Station = JournalStation;

    fn station(&self) -> JournalStation {
        JournalStation::new(self.clone())
    }

    fn command(&self, point: PointId, value: f64, from: SocketAddr) -> impl Future<Output = Outcome> + use<> {
        let giver = Giver { name: format!("{} {from}", self.slot.name), trace: None };
        unwatched(self.node.command(point, value, (!self.is_lost()).then_some(self.term), giver))
    }
}

impl Drop for NodeHold {
    fn drop(&mut self) {
        // Until the device's actor has been restarted, nobody keeps its values fresh.
        if std::thread::panicking() && self.slot.route.is_none() && !self.is_lost() {
            self.node.doubt_points(|device| device == Some(self.slot.key), Quality::STALE);
        }
    }
}
