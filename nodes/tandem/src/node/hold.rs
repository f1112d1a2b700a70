//! The node's side of the actor contract.

use std::{
    future::{Ready, pending, ready},
    net::SocketAddr,
    sync::Arc,
    time::Instant,
};

use futures_util::future::Either;
use tandem_actor::{
    Adjustment, Demand, Deposed, DeviceHold, Duty, Hold, Lease, Link, Moment, Monitor, Order, Outcome, Refusal,
    RouteHold, unwatched,
};
use tandem_cluster::{Arbiter, Term, View};
use tandem_journal::{Document, Enclosure, Journal};
use tandem_points::{Key, Kind, PointId, Quality, Reading, Report, Stimulus, Timestamp};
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
        let (duty, reads_others) = (slot.duty, slot.reads_others());
        let tenure = Tenure { duty, reads_others, term: view.standing.term, epoch: view.duty(duty).epoch };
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

    fn audit(&self, action: &str, from: Option<SocketAddr>, result: Result<&str, &str>) {
        match result {
            Ok(done) => self.node.note_access(action, &Giver::at(&self.slot.name, from), done),
            Err(reason) => self.node.note_denial(action, &self.slot.name, from, reason),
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
    reads_others: bool,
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
        // A device is a source, but a route or a task reads data that may come from other nodes.
        self.stands_in(&node.view())
            && arbiter.is_firm(self.duty, self.epoch, now)
            && (!self.reads_others || arbiter.is_current(now))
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

    pub(super) fn giver(&self, from: Option<SocketAddr>) -> Giver {
        Giver::at(&self.slot.name, from)
    }

    pub(super) fn check_may_write(&self) -> Result<(), Refusal> {
        let is_read_only = self.slot.route.as_ref().is_some_and(|route| route.is_read_only);
        if is_read_only { Err(Refusal::Forbidden(format!("{} is read-only", self.slot.name))) } else { Ok(()) }
    }

    /// Begins `work` unless it `writes` and the route may not. Then only the refusal is recorded.
    fn if_allowed<F: Future<Output = Outcome>>(
        &self,
        writes: bool,
        from: Option<SocketAddr>,
        work: impl FnOnce() -> F,
    ) -> Either<Ready<Outcome>, F> {
        match self.check_may_write() {
            Err(refusal) if writes => {
                self.node.note_denial("command", &self.slot.name, from, &refusal.to_string());
                Either::Left(ready(Outcome::Refused(refusal)))
            }
            _ => Either::Right(work()),
        }
    }

    pub(super) fn term(&self) -> Option<Term> {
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

    fn stored(&self) -> impl Future<Output = Result<(), Deposed>> + use<> {
        let (node, tenure, receipt) = (self.node.clone(), self.tenure, self.node.read(Journal::receipt));
        async move {
            tokio::select! {
                biased;
                _ = node.view_when(|view| !tenure.stands_in(view)) => Err(Deposed),
                () = node.durable(receipt) => Ok(()),
            }
        }
    }

    fn memo(&self) -> Option<Arc<[u8]>> {
        self.node.read(|journal| journal.document(&self.slot.memo_name()))
    }

    fn write_memo(&self, memo: Vec<u8>) {
        let (stamp, memo) = (self.node.clock.stamp(), self.memo_of(memo));
        if !self.is_lost() {
            self.node.update(|journal| journal.write_document(memo, stamp));
        }
    }

    fn goes_on(&self) -> bool {
        self.node.read(|journal| self.slot.is_driven(journal))
    }

    fn note_started(&self) {
        self.node.set_driven(&self.slot, true);
    }
}

impl NodeHold {
    pub(super) fn memo_of(&self, memo: Vec<u8>) -> Document {
        Document { name: self.slot.memo_name(), content: Some(memo.into()), time: self.node.time() }
    }

    pub(super) async fn give(
        &self,
        stimuli: impl Iterator<Item = (PointId, Stimulus)> + Clone,
        memo: Option<Document>,
        asked: Instant,
    ) -> Result<(), Deposed> {
        let poll = |subject| {
            let span = self.node.telemetry.sample("poll", None, subject);
            span.as_role(Role::Client).began(asked.elapsed()).with("tandem.duty", &*self.slot.name)
        };
        loop {
            unwatched(self.node.journal_when(Journal::has_room)).await;
            self.firm().await?;
            // The stamp is taken before the check, so that it is below any of the next owner's,
            // even if this node is paused right after.
            let (stamp, choose) =
                (self.node.clock.stamp(), |_: &mut Journal| self.is_firm().then(|| stimuli.clone()).ok_or(()));
            if self
                .node
                .process_with(memo.clone().map_or(Enclosure::None, Enclosure::Memo), stamp, choose, poll)
                .is_ok()
            {
                return Ok(());
            }
        }
    }
}

impl DeviceHold for NodeHold {
    async fn publish(&self, readings: &[Reading], asked: Instant) -> Result<(), Deposed> {
        self.give(readings.iter().copied().map(Into::into), None, asked).await
    }

    async fn publish_reports(
        &self,
        reports: &[(PointId, Report)],
        memo: Option<Vec<u8>>,
        asked: Instant,
    ) -> Result<(), Deposed> {
        let stimuli: Vec<_> = reports.iter().map(|&(point, report)| (point, Stimulus::Report(report))).collect();
        self.give(stimuli.into_iter(), memo.map(|memo| self.memo_of(memo)), asked).await
    }

    async fn committed(&self) {
        self.node.all_committed().await;
    }

    fn starting_value(&self, point: PointId) -> f64 {
        let (plan, state) = (self.node.plan(), self.node.read(|journal| journal.latest(point)));
        let (Some(point), source) = (plan.site.point(point), state.source()) else { return 0.0 };
        let goes_on = point.kind == Kind::Counter || self.goes_on();
        let held = Some(source.value).filter(|_| goes_on);
        let value = state.force().filter(|_| point.kind.is_output()).or(state.rest()).or(held);
        value.or(point.kind.is_binary().then_some(0.0)).map_or(0.0, |value| state.rules(&point.rules).to_raw(value))
    }

    fn is_time_source(&self) -> bool {
        self.slot.as_time_source.as_ref() == Some(&self.node.plan().site.time_source)
    }

    fn give_time(&self, time: Timestamp) -> bool {
        self.is_firm() && self.slot.as_time_source.as_ref().is_some_and(|source| self.node.set_time(time, source))
    }

    fn check_write(&self, point: PointId) -> Result<(), Refusal> {
        self.node.read(|journal| Permit::new(&self.node.plan().site, journal).check_plain_write(point))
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
        unwatched(self.if_allowed(true, from, || self.node.command(point, demand, self.term(), self.giver(from))))
    }

    fn adjust(&self, adjustments: Vec<Adjustment>, from: Option<SocketAddr>) -> impl Future<Output = Outcome> + use<> {
        // A frozen count is the route's own.
        let writes = adjustments.iter().any(|it| !matches!(it, Adjustment::Freeze { clears: false, .. }));
        unwatched(self.if_allowed(writes, from, || self.node.adjust(adjustments, self.term(), self.giver(from))))
    }

    fn relay(
        &self,
        device: &str,
        request: Vec<u8>,
        only_reads: bool,
        from: Option<SocketAddr>,
    ) -> impl Future<Output = Outcome> + use<> {
        let giver = (!only_reads).then(|| self.giver(from));
        unwatched(self.if_allowed(!only_reads, from, || self.node.relay(device, request, self.term(), giver)))
    }
}

impl Slot {
    fn memo_name(&self) -> String {
        format!("memos/{}", self.name.to_lowercase())
    }

    fn driven_key(&self) -> Key {
        Key::of_name(&format!("{} outputs", self.name))
    }

    /// Whether some node has been driving its outputs all along. A cold start voids that.
    pub(super) fn is_driven(&self, journal: &Journal) -> bool {
        journal.kept(self.driven_key()) == Some(&[1])
    }
}

impl Node {
    /// The router's table as it stands.
    pub(crate) fn forwarding_table(&self) -> Vec<tandem_dnp3::Row> {
        let plan = self.plan();
        let (Some(router), Some(slot)) = (&plan.site.router, plan.slot(Key::of_name(tandem_config::Router::NAME)))
        else {
            return Vec::new();
        };
        tandem_dnp3::forwarding_table(
            &router.rows,
            &self.read(|journal| journal.document(&slot.memo_name())).unwrap_or_default(),
        )
    }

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
