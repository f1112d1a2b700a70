//! Commands, from whoever gives them to the courier, and from there to a device's actor or another node.

use std::{
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use futures_util::{FutureExt, future::BoxFuture};
use serde::{Deserialize, Serialize};
use tandem_actor::{Order, Outcome, Refusal};
use tandem_cluster::{Courier, Origin, Parcel, Term, Ticket, Undelivered};
use tandem_config::{DeviceProtocol, Point};
use tandem_journal::{Journal, Stamp};
use tandem_points::{Key, PointId, Reading, SpanContext};
use tandem_telemetry::{Role, Span};
use tokio::time::{timeout, timeout_at};

use super::{
    Node,
    clock::{nanos, uptime},
    diagnostics::end_with,
    duty::Slot,
    peers::Message,
    site::Plan,
    vital::lock,
};

/// Added to a device's own timeout, for a takeover or the way between the nodes.
const SLACK: Duration = Duration::from_secs(1);

/// A command for a device that another node runs. It is part of the bus format.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Forward {
    ticket: Ticket,
    device: Key,
    point: String,
    value: f64,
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

/// An order, and its place in its trace.
struct Errand {
    order: Order,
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
    pub(super) fn check_command(&self, point: PointId, value: f64) -> Result<&Point, Refusal> {
        let point = self.site.point(point).filter(|point| point.kind.is_output()).ok_or(Refusal::NotAnOutput)?;
        point.check(value).map(|()| point).map_err(|error| Refusal::BadValue(error.to_string()))
    }

    /// The duty of the point's device, and that device's timeout.
    fn device_of(&self, point: &Point) -> Option<(Key, Duration)> {
        let DeviceProtocol::Modbus(settings) = &self.site.devices[point.device?].protocol;
        Some((self.slots[point.device?].key, settings.timeout))
    }
}

impl Node {
    /// Sets a command in motion. `term` is that in which it was given, unless its giver is deposed.
    pub(crate) fn command(
        self: &Arc<Self>,
        id: PointId,
        value: f64,
        term: Option<Term>,
        giver: Giver,
    ) -> impl Future<Output = Outcome> + use<> {
        let plan = self.plan();
        let account =
            self.open_account(plan.site.point(id).map_or("a removed point", |point| &point.name), value, giver);
        let (trace, node) = (account.trace(), self.clone());
        let outcome = match (plan.check_command(id, value).map(|point| plan.device_of(point)), term) {
            (Err(refusal), _) => at_once(Outcome::Refused(refusal)),
            (_, None) => at_once(unreachable("this node has lost the route")),
            (Ok(Some(device)), Some(term)) => self.queue(device, (id, value), Origin::Here(term), Duration::MAX, trace),
            _ if !self.read(Journal::has_room) => at_once(Outcome::Refused(Refusal::Busy)),
            _ => {
                let reading = Reading { point: id, value: Ok(value), time: self.time() };
                self.publish_now(&[reading], |_| self.telemetry.child("write", trace))
                    .map(|result| result.map_or_else(|late| Outcome::Unknown(late.to_string()), |()| Outcome::Accepted))
                    .boxed()
            }
        };
        // The outcome is recorded even if the giver has gone by then.
        let outcome = self.runtime.spawn(outcome.inspect(move |outcome| node.close_account(account, outcome)));
        outcome.map(|outcome| outcome.unwrap_or_else(|_| never_reported()))
    }

    fn queue(
        self: &Arc<Self>,
        (device, device_timeout): (Key, Duration),
        (point, value): (PointId, f64),
        origin: Origin,
        patience: Duration,
        trace: Option<SpanContext>,
    ) -> BoxFuture<'static, Outcome> {
        let (patience, time_to_finish) = (patience.min(device_timeout + SLACK), 2 * device_timeout + SLACK);
        let (latest_start, deadline) = (uptime() + patience, Instant::now() + patience);
        let ((order, mut outcome), leg) = (Order::new(point, value, deadline), Arc::new(Mutex::new(Span::NONE)));
        let command = Errand { order, trace, leg: leg.clone() };
        lock(&self.commands.0).add(device, Parcel { command, origin, deadline: latest_start, time_to_finish });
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

    pub(super) fn commands_waiting(&self, device: Key) -> usize {
        lock(&self.commands.0).waiting(device)
    }

    /// Refuses, forwards or offers each waiting command, as ownership now stands.
    pub(super) fn dispatch(&self) {
        let mut courier = lock(&self.commands.0);
        let (plan, now) = (self.plan(), uptime());
        let forward = |to, ticket, Parcel { command, deadline, .. }: &Parcel<Errand>| {
            let Some((point, (device, _))) =
                plan.site.point(command.order.point).and_then(|point| Some((point, plan.device_of(point)?)))
            else {
                return false;
            };
            // The nodes' stamps agree to within the delay of a heartbeat.
            let expiry = Stamp(self.clock.stamp().0.saturating_add(nanos(deadline.saturating_sub(now))));
            let (point, value) = (point.name.clone(), command.order.value);
            let trace = command.set_out(self, "forward", ("tandem.peer", plan.name(to)));
            self.tell(to, &Message::Command(Forward { ticket, device, point, value, expiry, trace }))
        };
        for (Errand { order, .. }, why) in courier.dispatch(&self.view(), now, forward) {
            order.answer(match why {
                Undelivered::Busy => Outcome::Refused(Refusal::Busy),
                Undelivered::Unreachable(reason) => unreachable(reason),
                Undelivered::Unreported(node) => {
                    Outcome::Unknown(format!("node {} did not report its outcome", plan.name(node)))
                }
            });
        }
        plan.slots.iter().filter(|slot| courier.waiting(slot.key) > 0).for_each(|slot| slot.has_order.notify_one());
    }

    /// The next command for the actor that holds the device of `slot` in `epoch`.
    pub(super) async fn next_order(&self, slot: &Slot, epoch: u64) -> Order {
        loop {
            let Some(errand) = lock(&self.commands.0).take(slot.key, epoch, &self.view(), uptime()) else {
                slot.has_order.notified().await;
                continue;
            };
            errand.set_out(self, "write", ("tandem.duty", &slot.name));
            let order = errand.order;
            // The site may have changed while it waited.
            match self.plan().check_command(order.point, order.value) {
                Ok(_) => return order,
                Err(refusal) => order.answer(Outcome::Refused(refusal)),
            }
        }
    }

    /// Takes a command from the node `from`. The future tells that node its outcome.
    pub(super) fn handle_forward(self: &Arc<Self>, from: Key, forward: &Forward) -> impl Future<Output = ()> + use<> {
        let (&Forward { ticket, value, expiry, trace, .. }, plan) = (forward, self.plan());
        let found = plan.site.find_point(&forward.point).and_then(|point| Some((point.id, plan.device_of(point)?)));
        let outcome = match found.filter(|(_, (device, _))| *device == forward.device) {
            None => at_once(unreachable("the site is being changed")),
            Some((point, device)) => {
                let patience = Duration::from_nanos(expiry.0.saturating_sub(self.clock.stamp().0));
                self.queue(device, (point, value), Origin::Peer(from, ticket), patience, trace)
            }
        };
        let node = self.clone();
        outcome.map(move |outcome| _ = node.tell(from, &Message::Outcome(ticket, outcome)))
    }

    pub(super) fn handle_outcome(&self, ticket: Ticket, outcome: Outcome) {
        if let Some(Errand { order, .. }) = lock(&self.commands.0).redeem(ticket) {
            order.answer(outcome);
        }
    }
}
