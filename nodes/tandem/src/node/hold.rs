//! The node's side of the actor contract.

use std::{future::pending, net::SocketAddr, sync::Arc, time::Instant};

use tandem_actor::{
    Demand, Deposed, DeviceHold, Duty, Hold, Lease, Link, Moment, Monitor, Order, Outcome, Refusal, RouteHold,
    unwatched,
};
use tandem_cluster::{Arbiter, Term, View};
use tandem_journal::Journal;
use tandem_points::{Key, Kind, PointId, Quality, Reading};
use tandem_telemetry::Role;
use tokio::sync::watch;

use super::{Giver, Node, clock::uptime, duty::Slot, points::Permit, station::JournalStation};

#[derive(Clone)]
pub(super) struct NodeDuty {
    pub(super) node: Arc<Node>,
    pub(super) slot: Arc<Slot>,
}

impl Duty for NodeDuty {
    type Hold = NodeHold;

    async fn granted(&self) -> NodeHold {
        let Self { node, slot } = self.clone();
        let view = unwatched(node.view_when(|view| view.owns(slot.duty) && !view.duty(slot.duty).is_ending)).await;
        if *slot.is_retired.borrow() {
            return unwatched(pending()).await;
        }
        let (duty, is_route) = (slot.duty, slot.route.is_some());
        let tenure = Tenure { duty, is_route, term: view.standing.term, epoch: view.duty(duty).epoch };
        let hold = NodeHold { tenure, _holding: slot.holders.subscribe(), node, slot };
        hold.end_old_trains();
        hold
    }

    fn request(&self) {
        self.node.arbitrate(|arbiter| arbiter.wish(self.slot.duty, self.node.key));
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

/// One spell of owning a duty.
#[derive(Clone, Copy)]
struct Tenure {
    duty: Key,
    is_route: bool,
    term: Term,
    epoch: u64,
}

impl Tenure {
    fn stands_in(&self, view: &View) -> bool {
        view.owns(self.duty) && (view.standing.term, view.duty(self.duty).epoch) == (self.term, self.epoch)
    }

    fn is_ending_in(&self, view: &View) -> bool {
        !self.stands_in(view) || view.duty(self.duty).is_ending
    }

    fn is_firm(&self, node: &Node, arbiter: &Arbiter) -> bool {
        let now = uptime();
        // A device is a source, but a route shows data that may come from other nodes.
        self.stands_in(&node.view())
            && arbiter.is_firm(self.duty, self.epoch, now)
            && (!self.is_route || arbiter.is_current(now))
    }
}

#[derive(Clone)]
pub(super) struct NodeHold {
    pub(super) node: Arc<Node>,
    pub(super) slot: Arc<Slot>,
    tenure: Tenure,
    _holding: watch::Receiver<()>,
}

impl NodeHold {
    pub(super) fn epoch(&self) -> u64 {
        self.tenure.epoch
    }

    pub(super) fn is_lost(&self) -> bool {
        !self.tenure.stands_in(&self.node.view())
    }

    pub(super) async fn lost(&self) {
        self.node.view_when(|view| !self.tenure.stands_in(view)).await;
    }

    /// Whether nothing new may begin.
    pub(super) fn is_winding_down(&self) -> bool {
        self.tenure.is_ending_in(&self.node.view()) || *self.slot.is_retired.borrow()
    }

    /// Waits until [`Self::is_winding_down`].
    pub(super) async fn wound_down(&self) {
        let mut is_retired = self.slot.is_retired.subscribe();
        tokio::select! {
            _ = self.node.view_when(|view| self.tenure.is_ending_in(view)) => {}
            _ = is_retired.wait_for(|&is_retired| is_retired) => {}
        }
    }

    fn giver(&self, from: Option<SocketAddr>) -> Giver {
        Giver { name: from.map_or(self.slot.name.clone(), |from| format!("{} {from}", self.slot.name)), trace: None }
    }

    fn term(&self) -> Option<Term> {
        (!self.is_lost()).then_some(self.tenure.term)
    }
}

impl Hold for NodeHold {
    fn is_firm(&self) -> bool {
        self.node.ownership.ask(|arbiter| self.tenure.is_firm(&self.node, arbiter))
    }

    async fn firm(&self) -> Result<(), Deposed> {
        let verdict = |arbiter: &Arbiter| match self.tenure.is_firm(&self.node, arbiter) {
            true => Some(Ok(())),
            false => self.is_lost().then_some(Err(Deposed)),
        };
        unwatched(self.node.ownership.ask_until(verdict)).await
    }

    async fn ending(&self) {
        self.wound_down().await;
        // The actor is still needed, to put outputs to rest.
        self.slot.trains.ended().await;
    }

    fn lease(&self) -> Lease {
        let (node, tenure) = (self.node.clone(), self.tenure);
        Lease::new(tenure.epoch, move || node.ownership.ask(|arbiter| tenure.is_firm(&node, arbiter)))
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
            if self.node.publish_if(|| self.is_firm(), readings, stamp, poll) {
                return Ok(());
            }
        }
    }

    async fn committed(&self) {
        self.node.all_committed().await;
    }

    fn starting_value(&self, point: PointId) -> f64 {
        let (plan, state) = (self.node.plan(), self.node.read(|journal| journal.latest(point)));
        let (Some(point), source) = (plan.site.point(point), state.source()) else { return 0.0 };
        let goes_on = point.kind == Kind::Counter || self.node.read(|journal| self.slot.is_driven(journal));
        let held = Some(source.value).filter(|_| goes_on);
        let value = state.force().filter(|_| point.kind.is_output()).or(state.rest()).or(held);
        value.or(point.kind.is_binary().then_some(0.0)).map_or(0.0, |value| state.rules(&point.rules).to_raw(value))
    }

    fn note_started(&self) {
        self.node.set_driven(&self.slot, true);
    }

    fn check_write(&self, point: PointId) -> Result<(), Refusal> {
        self.node.read(|journal| Permit { site: &self.node.plan().site, journal }.check_plain_write(point))
    }

    async fn next_order(&self) -> Order {
        self.node.next_order(self).await
    }
}

impl RouteHold for NodeHold {
    type Station = JournalStation;

    fn station(&self) -> JournalStation {
        JournalStation::new(self.clone())
    }

    fn command(
        &self,
        point: PointId,
        demand: Demand,
        from: Option<SocketAddr>,
    ) -> impl Future<Output = Outcome> + use<> {
        unwatched(self.node.command(point, demand, self.term(), self.giver(from)))
    }

    fn relay(
        &self,
        device: &str,
        request: Vec<u8>,
        only_reads: bool,
        from: Option<SocketAddr>,
    ) -> impl Future<Output = Outcome> + use<> {
        unwatched(self.node.relay(device, request, self.term(), (!only_reads).then(|| self.giver(from))))
    }
}

impl Slot {
    fn driven_key(&self) -> Key {
        Key::of_name(&format!("{} outputs", self.name))
    }

    /// Whether some node has been driving its outputs all along. A cold start voids that.
    fn is_driven(&self, journal: &Journal) -> bool {
        journal.kept(self.driven_key()) == Some(&[1])
    }
}

impl Node {
    pub(super) fn set_driven(&self, slot: &Slot, is_driven: bool) {
        self.update(|journal| match slot.is_driven(journal) == is_driven {
            true => Ok(()),
            false => journal.keep(slot.driven_key(), vec![is_driven.into()], self.clock.stamp()),
        });
    }
}

impl Drop for NodeHold {
    fn drop(&mut self) {
        // Until the device's actor has been restarted, nobody keeps its values fresh.
        if std::thread::panicking() && self.slot.route.is_none() && !self.is_lost() {
            self.node.doubt_points(|device| device.is_some_and(|device| device.key == self.slot.key), Quality::STALE);
        }
    }
}
