//! Commands, from whoever gives them to the courier, and from there to a device's actor or another node.

use std::{
    net::SocketAddr,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use futures_util::{FutureExt, future::BoxFuture};
use serde::{Deserialize, Serialize};
use tandem_actor::{Adjustment, Demand, Order, Outcome, Refusal, Task};
use tandem_cluster::{Courier, Origin, Parcel, Term, Ticket, Undelivered};
use tandem_journal::{Journal, Stamp};
use tandem_points::{Key, PointId, SpanContext, Stimulus};
use tandem_telemetry::{Role, Span};
use tokio::{
    sync::oneshot,
    time::{timeout, timeout_at},
};

use super::{
    Node,
    clock::{nanos, uptime},
    diagnostics::{Account, Asked, end_with},
    duty::Slot,
    hold::NodeHold,
    peers::Message,
    points::{Action, Permit, Writer},
    site::Plan,
    vital::lock,
};

const LOST_ROUTE: &str = "this node has lost the route";

/// What a device's owner is to do. `P` names a point. It is part of the bus format.
#[derive(Clone, Debug, Serialize, Deserialize)]
enum Job<P> {
    Command(P, Demand, Writer),
    /// Write the value to which the output has been forced.
    Force(P, f64),
    Relay(Vec<u8>),
}

impl<P> Job<P> {
    fn rename<Q>(&self, name: impl FnOnce(&P) -> Option<Q>) -> Option<Job<Q>> {
        Some(match self {
            Self::Command(point, demand, writer) => Job::Command(name(point)?, *demand, *writer),
            Self::Force(point, value) => Job::Force(name(point)?, *value),
            Self::Relay(request) => Job::Relay(Some(request.clone()).filter(|request| !request.is_empty())?),
        })
    }
}

/// A job for a device that another node runs. It is part of the bus format.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Forward {
    ticket: Ticket,
    device: Key,
    job: Job<String>,
    expiry: Stamp,
    trace: Option<SpanContext>,
}

/// Who gives a command.
#[derive(Clone, Debug)]
pub(crate) struct Giver {
    /// Such as `route.scada 192.0.2.7:50112`.
    pub(crate) name: String,
    /// The giver's own span.
    pub(crate) trace: Option<SpanContext>,
}

impl Giver {
    /// `way` is a route, or the API and its user.
    pub(crate) fn at(way: &str, address: Option<SocketAddr>) -> Self {
        let name = address.map_or(way.into(), |address| format!("{way} {address}").trim_start().into());
        Self { name, trace: None }
    }
}

/// A job, and its place in its trace.
struct Errand {
    device: Key,
    job: Job<PointId>,
    deadline: Instant,
    reply: oneshot::Sender<Outcome>,
    trace: Option<SpanContext>,
    /// The span of its way from this node to the device or to the device's owner, once it has set out.
    leg: Arc<Mutex<Span>>,
}

impl Errand {
    fn set_out(&self, node: &Node, name: &str, (key, place): (&str, &str)) -> Option<SpanContext> {
        let mut leg = lock(&self.leg);
        *leg = node.telemetry.child(name, self.trace).as_role(Role::Client).with(key, place);
        leg.context().or(self.trace)
    }

    fn answer(self, outcome: Outcome) {
        self.reply.send(outcome).ok();
    }
}

#[derive(Default)]
pub(super) struct Commands(Mutex<Courier<Errand>>);

fn unreachable(reason: &str) -> Outcome {
    Outcome::Refused(Refusal::Unreachable(reason.into()))
}

fn never_reported() -> Outcome {
    Outcome::Unknown("its outcome was never reported".into())
}

fn at_once(outcome: Outcome) -> BoxFuture<'static, Outcome> {
    std::future::ready(outcome).boxed()
}

impl Plan {
    /// That of the point's device or, if it has none, of the memory points.
    pub(super) fn slot_of(&self, point: PointId) -> &Arc<Slot> {
        self.site.point(point).and_then(|point| point.device()).map_or(&self.memory, |device| &self.slots[device])
    }
}

impl Node {
    /// What `demand` would come to now.
    pub(super) fn check_command(&self, point: PointId, demand: Demand, writer: Writer) -> Result<Action, Refusal> {
        self.read(|journal| Permit::new(&self.plan().site, journal).of(writer).command(point, demand))
    }

    /// Sets a command in motion. `term` is that in which it was given, unless its giver is deposed.
    pub(crate) fn command(
        self: &Arc<Self>,
        id: PointId,
        demand: Demand,
        term: Option<Term>,
        giver: Giver,
    ) -> impl Future<Output = Outcome> + use<> {
        self.command_as(Writer::Outside, id, demand, term, Some(giver))
    }

    /// It is recorded if it has a `giver`.
    pub(super) fn command_as(
        self: &Arc<Self>,
        writer: Writer,
        id: PointId,
        demand: Demand,
        term: Option<Term>,
        giver: Option<Giver>,
    ) -> impl Future<Output = Outcome> + use<> {
        let plan = self.plan();
        let account = giver.map(|giver| self.open_account(plan.name_of(id), demand.into(), giver));
        let (trace, slot) = (account.as_ref().and_then(Account::trace), plan.slot_of(id));
        let is_plain = slot.key == plan.memory.key && !self.read(|journal| journal.needs_keeper(id));
        let outcome = match (self.check_command(id, demand, writer), term) {
            (Err(refusal), _) => at_once(Outcome::Refused(refusal)),
            (Ok(Action::Write(value)), Some(_)) if is_plain => self.write_plainly(id, value, trace),
            _ => self.send_off(slot, Job::Command(id, demand, writer), term, trace),
        };
        let node = account.as_ref().map(|_| self.clone());
        let record = move |outcome: &Outcome| _ = node.map(|node| node.record_command(id, demand, outcome));
        self.see_through(account, outcome.inspect(record).boxed())
    }

    pub(super) fn adjust(
        self: &Arc<Self>,
        adjustments: Vec<Adjustment>,
        term: Option<Term>,
        giver: Giver,
    ) -> impl Future<Output = Outcome> + use<> {
        let account = self.plan().account_of(&adjustments).map(|(point, asked)| self.open_account(point, asked, giver));
        let outcome = match term {
            Some(_) => self.clone().make_adjustments(adjustments, account.as_ref().and_then(Account::trace)).boxed(),
            None => at_once(unreachable(LOST_ROUTE)),
        };
        self.see_through(account, outcome)
    }

    pub(super) fn drive_force(
        self: &Arc<Self>,
        id: PointId,
        value: f64,
        term: Term,
        giver: Giver,
    ) -> impl Future<Output = Outcome> + use<> {
        let plan = self.plan();
        let account = self.open_account(plan.name_of(id), Asked(Some(value), "forced".into()), giver);
        let outcome = self.send_off(plan.slot_of(id), Job::Force(id, value), Some(term), account.trace());
        self.see_through(Some(account), outcome)
    }

    /// Passes a master's `request` to the device of that name. It is recorded if it has a `giver`.
    pub(crate) fn relay(
        self: &Arc<Self>,
        device: &str,
        request: Vec<u8>,
        term: Option<Term>,
        giver: Option<Giver>,
    ) -> impl Future<Output = Outcome> + use<> {
        self.relay_within(Duration::MAX, device, request, term, giver)
    }

    /// The same, but it is not sent once `patience` has run out.
    pub(super) fn relay_within(
        self: &Arc<Self>,
        patience: Duration,
        device: &str,
        request: Vec<u8>,
        term: Option<Term>,
        giver: Option<Giver>,
    ) -> impl Future<Output = Outcome> + use<> {
        let name = format!("device.{device}");
        let what = || Asked(None, format!("passed on: {}", tandem_actor::hex(&request)));
        let account = giver.map(|giver| self.open_account(&name, what(), giver));
        let trace = account.as_ref().and_then(Account::trace);
        let outcome = match (self.plan().slot(Key::of_name(&name)), term) {
            (Some(slot), Some(term)) => self.queue(&slot, Job::Relay(request), Origin::Here(term), patience, trace),
            (Some(_), None) => at_once(unreachable(LOST_ROUTE)),
            (None, _) => at_once(unreachable("the site is being changed")),
        };
        self.see_through(account, outcome)
    }

    /// The outcome is recorded even if the giver has gone by then.
    fn see_through(
        self: &Arc<Self>,
        account: Option<Account>,
        outcome: BoxFuture<'static, Outcome>,
    ) -> impl Future<Output = Outcome> + use<> {
        let node = self.clone();
        let close = move |outcome: &Outcome| _ = account.map(|account| node.close_account(account, outcome));
        self.runtime.spawn(outcome.inspect(close)).map(|outcome| outcome.unwrap_or_else(|_| never_reported()))
    }

    /// Writes a memory point that needs no keeper.
    fn write_plainly(
        self: &Arc<Self>,
        point: PointId,
        value: f64,
        trace: Option<SpanContext>,
    ) -> BoxFuture<'static, Outcome> {
        let stimuli = [(point, Stimulus::Read(Ok(value), self.time()))];
        let choose = |journal: &mut Journal| journal.has_room().then_some(stimuli).ok_or(Refusal::Busy);
        let (stored, node) =
            (self.process(self.clock.stamp(), choose, |_| self.telemetry.child("write", trace)), self.clone());
        Box::pin(async move {
            let Ok((receipt, span)) = stored else { return Outcome::Refused(Refusal::Busy) };
            let result = node.acknowledge(receipt, span).await;
            result.map_or_else(|late| Outcome::Unknown(late.to_string()), |()| Outcome::Accepted)
        })
    }

    fn send_off(
        self: &Arc<Self>,
        slot: &Slot,
        job: Job<PointId>,
        term: Option<Term>,
        trace: Option<SpanContext>,
    ) -> BoxFuture<'static, Outcome> {
        match term {
            Some(term) => self.queue(slot, job, Origin::Here(term), Duration::MAX, trace),
            None => at_once(unreachable(LOST_ROUTE)),
        }
    }

    fn queue(
        self: &Arc<Self>,
        slot: &Slot,
        job: Job<PointId>,
        origin: Origin,
        patience: Duration,
        trace: Option<SpanContext>,
    ) -> BoxFuture<'static, Outcome> {
        let (patience, time_to_finish) = (patience.min(slot.patience), slot.time_to_finish);
        let (latest_start, deadline) = (uptime() + patience, Instant::now() + patience);
        let ((reply, mut outcome), leg) = (oneshot::channel(), Arc::new(Mutex::new(Span::NONE)));
        let command = Errand { device: slot.key, job, deadline, reply, trace, leg: leg.clone() };
        lock(&self.commands.0).add(slot.duty, Parcel { command, origin, deadline: latest_start, time_to_finish });
        self.dispatch();
        let node = self.clone();
        Box::pin(async move {
            let answer = match timeout_at(deadline.into(), &mut outcome).await {
                Ok(answer) => answer.ok(),
                Err(_) => {
                    node.dispatch();
                    timeout(time_to_finish, outcome).await.ok().and_then(Result::ok)
                }
            };
            let outcome = answer.unwrap_or_else(never_reported);
            end_with(std::mem::take(&mut *lock(&leg)), &outcome);
            outcome
        })
    }

    pub(super) fn commands_waiting(&self, duty: Key) -> usize {
        lock(&self.commands.0).waiting(duty)
    }

    /// Refuses, forwards or offers each waiting command, as ownership now stands.
    pub(super) fn dispatch(&self) {
        let mut courier = lock(&self.commands.0);
        let (plan, now) = (self.plan(), uptime());
        let forward = |to, ticket, Parcel { command, deadline, .. }: &Parcel<Errand>| {
            let Some(job) = command.job.rename(|&point| Some(plan.site.point(point)?.name.to_string())) else {
                return false;
            };
            // The nodes' stamps agree to within the delay of a heartbeat.
            let expiry = Stamp(self.clock.stamp().0.saturating_add(nanos(deadline.saturating_sub(now))));
            let trace = command.set_out(self, "forward", ("tandem.peer", plan.name(to)));
            self.tell(to, &Message::Command(Forward { ticket, device: command.device, job, expiry, trace }))
        };
        for (errand, why) in courier.dispatch(&self.view(), now, forward) {
            errand.answer(match why {
                Undelivered::Busy => Outcome::Refused(Refusal::Busy),
                Undelivered::Unreachable(reason) => unreachable(reason),
                Undelivered::Unreported(node) => {
                    Outcome::Unknown(format!("node {} did not report its outcome", plan.name(node)))
                }
            });
        }
        plan.all_slots().filter(|slot| courier.waiting(slot.duty) > 0).for_each(|slot| slot.has_order.notify_one());
    }

    /// The next thing to do for the actor that has `hold`.
    pub(super) async fn next_order(&self, hold: &NodeHold) -> Order {
        let (slot, epoch) = (&hold.slot, hold.epoch());
        loop {
            if slot.trains.take_news_of_marks() && !hold.is_winding_down() {
                hold.end_old_trains();
            }
            if let Some(edge) = slot.trains.next_edge(epoch) {
                return edge;
            }
            let is_for_it = |errand: &Errand| errand.device == slot.key && !hold.is_winding_down();
            let errand = lock(&self.commands.0).take(slot.duty, epoch, &self.view(), uptime(), is_for_it);
            match errand.map(|errand| self.begin(hold, errand)) {
                Some(Some(order)) => return order,
                Some(None) => {}
                None => slot.has_order.notified().await,
            }
        }
    }

    /// Gives the order that `errand` comes to, unless it is dealt with here. Much may have changed while it waited.
    fn begin(&self, hold: &NodeHold, errand: Errand) -> Option<Order> {
        errand.set_out(self, "write", ("tandem.duty", &hold.slot.name));
        let (Errand { job, deadline, reply, .. }, plan) = (errand, self.plan());
        let (point, action) = match job {
            Job::Relay(request) => return Some(Order::new(Task::Relay(request), deadline, reply)),
            Job::Command(point, demand, writer) => (point, self.check_command(point, demand, writer)),
            Job::Force(point, value) => (
                point,
                self.read(|journal| match journal.latest(point).force() == Some(value) {
                    true => Permit::new(&plan.site, journal).raw(point, value).map(Action::Write),
                    false => Err(Refusal::Unsuited("the force has been changed meanwhile".into())),
                }),
            ),
        };
        match action {
            _ if plan.slot_of(point).key != hold.slot.key => drop(reply.send(unreachable("the site is being changed"))),
            Ok(Action::Write(raw)) => return Some(Order::new(Task::Write { point, raw, rest: None }, deadline, reply)),
            Ok(Action::Pass(point, pulse)) => return Some(Order::new(Task::Pulse { point, pulse }, deadline, reply)),
            Ok(Action::Pulse(train)) => hold.begin_train(train, deadline, reply),
            Ok(Action::Clear(output, partner)) => hold.clear([output].into_iter().chain(partner).collect(), reply),
            Err(refusal) => drop(reply.send(Outcome::Refused(refusal))),
        }
        None
    }

    /// Takes a command from the node `from`. The future tells that node its outcome.
    pub(super) fn handle_forward(self: &Arc<Self>, from: Key, forward: &Forward) -> impl Future<Output = ()> + use<> {
        let (&Forward { ticket, device, expiry, trace, .. }, plan) = (forward, self.plan());
        let outcome = match forward.job.rename(|name| Some(plan.site.find_point(name)?.id)).zip(plan.slot(device)) {
            None => at_once(unreachable("the site is being changed")),
            Some((job, slot)) => {
                let patience = Duration::from_nanos(expiry.0.saturating_sub(self.clock.stamp().0));
                self.queue(&slot, job, Origin::Peer(from, ticket), patience, trace)
            }
        };
        let node = self.clone();
        outcome.map(move |outcome| _ = node.tell(from, &Message::Outcome(ticket, outcome)))
    }

    pub(super) fn handle_outcome(&self, ticket: Ticket, outcome: Outcome) {
        if let Some(errand) = lock(&self.commands.0).redeem(ticket) {
            errand.answer(outcome);
        }
    }
}
