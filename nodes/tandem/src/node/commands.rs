//! Brings each command to its device at most once, on whichever node the device runs.
//!
//! A command waits in its device's queue on the node that was given it. From there the device's
//! actor takes it, or it is forwarded to the partner's queue. It is moved and never copied, so
//! nothing can send it twice.

use std::{
    collections::{HashMap, VecDeque},
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use futures_util::{FutureExt, future::BoxFuture};
use serde::{Deserialize, Serialize};
use tandem_actor::{Order, Outcome, Refusal};
use tandem_cluster::{Contact, DutyView, Meeting, Side, Standing, Term};
use tandem_config::DeviceProtocol;
use tandem_journal::{Journal, Stamp};
use tandem_points::{PointId, Reading, Timestamp};
use tokio::{
    sync::Notify,
    time::{timeout, timeout_at},
};

use super::{Node, clock::nanos, partner::Message, vital::lock};

/// The most commands that wait for one device.
const MAX_WAITING: usize = 64;
/// The most commands whose outcome the partner still owes.
const MAX_FORWARDED: usize = 1024;
/// Added to a device's own timeout, for a takeover or the way between the nodes.
const SLACK: Duration = Duration::from_secs(1);

/// A command for a device of the partner. It is part of the bus format.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Forward {
    meeting: Meeting,
    number: u64,
    /// The ownership that it is meant for.
    epoch: u64,
    point: String,
    value: f64,
    expiry: Stamp,
}

#[derive(Clone, Copy, Debug)]
enum Origin {
    Here(Term),
    Partner { epoch: u64 },
}

#[derive(Debug, Default)]
struct Queue {
    waiting: Mutex<VecDeque<(Order, Origin)>>,
    has_order: Notify,
}

#[derive(Debug, Default)]
struct Forwarded {
    next_number: u64,
    /// With the meeting in which each was sent, and when its outcome is given up.
    orders: HashMap<u64, (Order, Meeting, Instant)>,
}

#[derive(Debug)]
pub(super) struct Commands {
    queues: Vec<Queue>,
    forwarded: Mutex<Forwarded>,
}

impl Commands {
    pub(super) fn new(devices: usize) -> Self {
        Self { queues: (0..devices).map(|_| Queue::default()).collect(), forwarded: Mutex::default() }
    }
}

fn unreachable(reason: &str) -> Outcome {
    Outcome::Refused(Refusal::Unreachable(reason.into()))
}

fn at_once(outcome: Outcome) -> BoxFuture<'static, Outcome> {
    std::future::ready(outcome).boxed()
}

impl Node {
    pub(super) fn check_command(&self, point: PointId, value: f64) -> Result<(), Refusal> {
        let point = self.site.point(point);
        if !point.kind.is_output() {
            return Err(Refusal::NotAnOutput);
        }
        point.check(value).map_err(|error| Refusal::BadValue(error.to_string()))
    }

    /// Sets a command in motion. `term` is that in which it was given, unless its giver is deposed.
    pub(crate) fn command(
        self: &Arc<Self>,
        id: PointId,
        value: f64,
        term: Option<Term>,
    ) -> impl Future<Output = Outcome> + use<> {
        let point = self.site.point(id);
        tracing::info!("command: {} to {value}", point.name);
        let outcome = match (self.check_command(id, value), term, point.device) {
            (Err(refusal), ..) => at_once(Outcome::Refused(refusal)),
            (_, None, _) => at_once(unreachable("this node has lost the route")),
            (_, Some(term), Some(device)) => {
                self.queue(device, id, value, Origin::Here(term), self.device_timeout(device) + SLACK)
            }
            _ if !self.read(Journal::has_room) => at_once(Outcome::Refused(Refusal::Busy)),
            _ => {
                let written = self.publish_now(vec![Reading { point: id, value: Ok(value), time: Timestamp::now() }]);
                written
                    .map(|result| result.map_or_else(|late| Outcome::Unknown(late.to_string()), |()| Outcome::Accepted))
                    .boxed()
            }
        };
        let name = point.name.clone();
        outcome.inspect(move |outcome| match outcome {
            Outcome::Accepted => {}
            Outcome::Refused(refusal) => tracing::warn!("the command to {name} was not carried out: {refusal}"),
            Outcome::Unknown(reason) => {
                tracing::warn!("the command to {name} may or may not have been carried out: {reason}");
            }
        })
    }

    fn device_timeout(&self, device: usize) -> Duration {
        let DeviceProtocol::Modbus(settings) = &self.site.devices[device].protocol;
        settings.timeout
    }

    /// From a command's last chance to begin until its outcome must be known.
    fn time_to_finish(&self, device: usize) -> Duration {
        2 * self.device_timeout(device) + SLACK
    }

    fn queue(
        self: &Arc<Self>,
        device: usize,
        point: PointId,
        value: f64,
        origin: Origin,
        patience: Duration,
    ) -> BoxFuture<'static, Outcome> {
        let deadline = Instant::now() + patience;
        let (order, mut outcome) = Order::new(point, value, deadline);
        match &mut *lock(&self.commands.queues[device].waiting) {
            waiting if waiting.len() >= MAX_WAITING => return at_once(Outcome::Refused(Refusal::Busy)),
            waiting => waiting.push_back((order, origin)),
        }
        self.dispatch(device);
        let node = self.clone();
        Box::pin(async move {
            let answer = match timeout_at(deadline.into(), &mut outcome).await {
                Ok(answer) => answer.ok(),
                Err(_) => {
                    node.dispatch(device);
                    timeout(node.time_to_finish(device), outcome).await.ok().and_then(Result::ok)
                }
            };
            answer.unwrap_or_else(|| Outcome::Unknown("its outcome was never reported".into()))
        })
    }

    /// Refuses, forwards or offers each command that waits for `device`, as ownership now stands.
    fn dispatch(&self, device: usize) {
        let queue = &self.commands.queues[device];
        let mut waiting = lock(&queue.waiting);
        let (standing, duty) = (self.ownership.standing(), self.ownership.duty(device));
        for (order, origin) in std::mem::take(&mut *waiting) {
            match (objection(&order, origin, &standing, duty), origin, standing.contact) {
                (Some(reason), ..) => order.answer(unreachable(reason)),
                (None, Origin::Here(_), Contact::Up(meeting)) if duty.owner == Some(Side::There) => {
                    self.forward(order, meeting, duty.epoch, self.time_to_finish(device));
                }
                _ => waiting.push_back((order, origin)),
            }
        }
        queue.has_order.notify_one();
    }

    /// Follows a change of ownership, or of contact with the partner.
    pub(super) fn dispatch_all(&self) {
        let (contact, now) = (self.ownership.standing().contact, Instant::now());
        let mut forwarded = lock(&self.commands.forwarded);
        for (_, (order, ..)) in
            forwarded.orders.extract_if(|_, (_, meeting, end)| contact != Contact::Up(*meeting) || now >= *end)
        {
            order.answer(Outcome::Unknown(format!("node {} did not report its outcome", self.name(Side::There))));
        }
        drop(forwarded);
        (0..self.commands.queues.len()).for_each(|device| self.dispatch(device));
    }

    /// The next command for the actor that holds `device` in `epoch`.
    pub(super) async fn next_order(&self, device: usize, epoch: u64) -> Order {
        let queue = &self.commands.queues[device];
        loop {
            {
                let mut waiting = lock(&queue.waiting);
                let (standing, duty) = (self.ownership.standing(), self.ownership.duty(device));
                let is_due = |(order, origin): &(Order, Origin)| {
                    let is_meant_for_later = matches!(*origin, Origin::Partner { epoch: meant } if meant > epoch);
                    duty.epoch == epoch && !is_meant_for_later && objection(order, *origin, &standing, duty).is_none()
                };
                if let Some((order, _)) = waiting.iter().position(is_due).and_then(|place| waiting.remove(place)) {
                    return order;
                }
            }
            queue.has_order.notified().await;
        }
    }

    fn forward(&self, order: Order, meeting: Meeting, epoch: u64, time_to_finish: Duration) {
        let mut forwarded = lock(&self.commands.forwarded);
        let number = forwarded.next_number;
        forwarded.next_number += 1;
        // The nodes' stamp clocks agree to within the delay of a heartbeat.
        let expiry = Stamp(
            self.clock.stamp().0.saturating_add(nanos(order.deadline().saturating_duration_since(Instant::now()))),
        );
        let forward = Forward {
            meeting,
            number,
            epoch,
            point: self.site.point(order.point).name.clone(),
            value: order.value,
            expiry,
        };
        if forwarded.orders.len() < MAX_FORWARDED && self.tell_partner(Message::Command(forward)) {
            let end = order.deadline() + time_to_finish;
            forwarded.orders.insert(number, (order, meeting, end));
        } else {
            order.answer(Outcome::Refused(Refusal::Busy));
        }
    }

    /// Takes a command from the partner. The future tells the partner its outcome.
    pub(super) fn handle_forward(self: &Arc<Self>, forward: &Forward) -> impl Future<Output = ()> + use<> {
        let &Forward { meeting, number, epoch, value, expiry, .. } = forward;
        let point = self.site.find_point(&forward.point).and_then(|id| Some((id, self.site.point(id).device?)));
        let outcome = match point.map(|(id, device)| (id, device, self.check_command(id, value))) {
            None => at_once(unreachable("the other node's site has no device for the point")),
            Some((.., Err(refusal))) => at_once(Outcome::Refused(refusal)),
            Some(_) if self.ownership.standing().contact != Contact::Up(meeting) => {
                at_once(unreachable("the nodes lost contact"))
            }
            Some((id, device, Ok(()))) => {
                let patience = Duration::from_nanos(expiry.0.saturating_sub(self.clock.stamp().0));
                self.queue(
                    device,
                    id,
                    value,
                    Origin::Partner { epoch },
                    patience.min(self.device_timeout(device) + SLACK),
                )
            }
        };
        let node = self.clone();
        outcome.map(move |outcome| {
            node.tell_partner(Message::Outcome { meeting, number, outcome });
        })
    }

    pub(super) fn handle_outcome(&self, meeting: Meeting, number: u64, outcome: Outcome) {
        let orders = &mut lock(&self.commands.forwarded).orders;
        if orders.get(&number).is_some_and(|(_, sent_in, _)| *sent_in == meeting)
            && let Some((order, ..)) = orders.remove(&number)
        {
            order.answer(outcome);
        }
    }
}

/// Why a command that has not begun must never begin.
fn objection(order: &Order, origin: Origin, standing: &Standing, duty: DutyView) -> Option<&'static str> {
    match origin {
        Origin::Here(term) if term != standing.term => Some("this node was deposed while the command waited"),
        Origin::Partner { epoch } if epoch < duty.epoch || (epoch == duty.epoch && duty.owner != Some(Side::Here)) => {
            Some("the device changed nodes while the command waited")
        }
        _ if !order.has_expired() => None,
        _ if duty.owner.is_none() => Some("no node runs it"),
        _ => Some("the command waited too long for its turn"),
    }
}
