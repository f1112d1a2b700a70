//! The actor that polls and commands one device.

mod block;
mod bound;
mod carrier;
mod command;
mod line;
mod owed;
mod scanner;
mod wire;

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
    time::{Duration, Instant},
};

use tandem_actor::{
    Deposed, DeviceHold, Duty, Hold, Link, Order, Outcome, Refusal, Task, or_never, promise, unwatched,
};
use tandem_config::{
    binding::Spot,
    modbus::{Point, Settings},
};
use tandem_points::{Kind, PointId, Reading};
use tandem_ports::Target;
use tokio::time::timeout_at;

pub use self::line::Line;
use self::{
    line::{Turn, Urgency},
    scanner::{News, Scanner},
    wire::{Exchange, Failure, Wire},
};
use crate::pdu::{Exception, function};

/// Longer than any wait on a line that is not a matter of the device's timeout, such as a call.
const LINE_TIME: Duration = Duration::from_secs(300);

/// How a device is reached.
#[derive(Clone, Debug)]
pub enum Reach {
    /// By a Modbus TCP connection of its own.
    Tcp(Target),
    /// With RTU frames.
    Line(Arc<Line>),
}

/// Polls and commands a device, whenever this node holds `duty`.
pub async fn run_device<D: Duty<Hold: DeviceHold>>(duty: D, reach: Reach, settings: Arc<Settings>) {
    let outputs = settings.points.iter().filter(|point| point.kind.is_output());
    let outputs = outputs.map(|point| (point.id, *point)).collect();
    loop {
        let hold = duty.granted().await;
        let (wire, scanner) = (Wire::new(&reach, &hold), Scanner::new(&settings, Instant::now()));
        let (settings, outputs, raised) = (&*settings, &outputs, HashSet::new());
        Device { duty: &duty, hold, settings, wire, scanner, was_silent: false, outputs, raised }.drive().await;
    }
}

struct Device<'a, D: Duty> {
    duty: &'a D,
    hold: D::Hold,
    settings: &'a Settings,
    wire: Wire<'a>,
    scanner: Scanner,
    /// Whether the last request went unanswered.
    was_silent: bool,
    outputs: &'a HashMap<PointId, Point>,
    /// The bits of its binding that are amid the pulses that call their services.
    raised: HashSet<Spot>,
}

impl<D: Duty<Hold: DeviceHold>> Device<'_, D> {
    /// Works until the hold ends. A write under way is seen through; a read is not.
    async fn drive(mut self) {
        let hold = self.hold.clone();
        if self.scanner.next_read().is_none() {
            self.duty.report(Link::Down("nothing has been asked of the device".into()));
        }
        loop {
            promise(self.patience());
            let urgency = if self.scanner.expects_silence() { Urgency::Probe } else { Urgency::Poll };
            let poll = self.scanner.next_read().map(|(read, due)| self.wire.turn(due, urgency, Some(&read.encode())));
            let mut turn = tokio::select! {
                biased;
                () = hold.ending() => return,
                () = self.wire.hung_up() => continue,
                turn = unwatched(async { tokio::select! {
                    biased;
                    order = hold.next_order() => Err(order),
                    turn = or_never(poll) => Ok(turn),
                }}) => match turn {
                    Ok(turn) => turn,
                    Err(order) => match self.obey(order).await {
                        Some(turn) => turn,
                        None => continue,
                    },
                },
            };
            tokio::select! {
                biased;
                () = hold.ending() => return,
                result = self.poll(&mut turn) => if result.is_err() { return },
            }
        }
    }

    /// A write and a read may each take the timeout to connect, to send and to be answered.
    fn patience(&self) -> Duration {
        9 * self.settings.timeout + if let Wire::Own(_) = self.wire { Duration::ZERO } else { LINE_TIME }
    }

    /// Gives the turn back if a read should follow. So a run of commands cannot stop the polls.
    async fn obey(&mut self, order: Order) -> Option<Option<Turn>> {
        let read = if let Task::Relay(request) = &order.task { Some(request.clone()) } else { None };
        let read = read.filter(|request| function::only_reads(request[0]));
        let urgency = if read.is_some() && (self.was_silent || self.scanner.expects_silence()) {
            Urgency::Probe
        } else {
            Urgency::Command
        };
        let turn = self.wire.turn(Instant::now(), urgency, read.as_deref());
        let Ok(mut turn) = unwatched(timeout_at(order.deadline().into(), turn)).await else {
            order.answer(match urgency {
                Urgency::Probe => Outcome::Unknown("the device has been silent".into()),
                _ => unreachable(&"the command waited too long for its turn"),
            });
            return None;
        };
        let outcome = match &order.task {
            &Task::Write { point, raw, rest } => {
                let done = match &self.settings.bound {
                    Some(bound) => self.write_bound(&mut turn, bound, (point, raw, rest), order.deadline()).await,
                    None => self.write(&mut turn, point, raw, order.deadline()).await,
                };
                done.err().unwrap_or(Outcome::Accepted)
            }
            Task::Pulse { .. } => Outcome::Refused(Refusal::Unsuited("Modbus has no pulses".into())),
            Task::Relay(request) => self.relay(&mut turn, request, order.deadline()).await,
        };
        // The next step counts from this position, and may come before the next read.
        if let (&Task::Write { point, raw, .. }, Outcome::Accepted) = (&order.task, &outcome)
            && self.outputs.get(&point).is_some_and(|output| output.kind == Kind::StepOutput)
        {
            self.hold
                .publish(&[Reading { point, value: Ok(raw), time: self.duty.now().wall }], Instant::now())
                .await
                .ok();
        }
        order.answer(outcome);
        if read.is_none() {
            self.scanner.hurry(Instant::now());
        }
        let is_due = self.scanner.next_read().is_some_and(|(_, due)| due <= Instant::now());
        (is_due && (turn.is_none() || !self.was_silent)).then_some(turn)
    }

    async fn exchange(
        &mut self,
        turn: &mut Option<Turn>,
        pdu: &[u8],
        deadline: Option<Instant>,
    ) -> Result<Vec<u8>, Failure> {
        let Self { settings, hold, .. } = &*self;
        let exchange = Exchange { settings, monitor: self.duty.monitor(), hold: &hold.clone(), pdu, deadline };
        let reply = self.wire.exchange(turn, exchange).await;
        self.was_silent = reply.is_err();
        reply
    }

    /// Reads one block or, since a call is dear, all that a call is made for.
    async fn poll(&mut self, turn: &mut Option<Turn>) -> Result<(), Deposed> {
        while let Some((read, _)) = self.scanner.next_read() {
            self.hold.firm().await?;
            let asked = Instant::now();
            let reply = self.exchange(turn, &read.encode(), None).await;
            let (now, scanner) = (self.duty.now(), &mut self.scanner);
            let (link, news) = match reply.map(|reply| Exception::of(&reply).map_or(Ok(reply), Err)) {
                Ok(Ok(reply)) => (Link::Up, scanner.handle_data(&reply[1..], now)),
                Ok(Err(
                    exception @ (Exception::ACKNOWLEDGE
                    | Exception::BUSY
                    | Exception::NO_PATH
                    | Exception::TARGET_SILENT),
                )) => (Link::Down(exception.to_string()), scanner.handle_silence(now)),
                Ok(Err(exception)) => (Link::Up, scanner.handle_refusal(exception, now)),
                Err(Failure::NotOwner) => return self.hold.firm().await,
                Err(Failure::Port(reason)) => (Link::Failed(reason), scanner.handle_no_connection(now)),
                Err(Failure::Unsent(reason)) if self.settings.dial.is_some() => {
                    (Link::Down(reason), scanner.handle_no_call(now))
                }
                Err(failure) => (Link::Down(failure.to_string()), scanner.handle_silence(now)),
            };
            let goes_on = self.settings.dial.is_some() && link == Link::Up && self.scanner.is_amid_round();
            if !news.is_empty() {
                let mismatch = self.scanner.mismatch().filter(|_| link == Link::Up);
                self.duty.report(mismatch.map_or(link, |reason| Link::Down(reason.into())));
            }
            self.publish(&news, asked).await?;
            if !goes_on {
                break;
            }
        }
        Ok(())
    }

    async fn publish(&self, news: &News, asked: Instant) -> Result<(), Deposed> {
        if !news.reports.is_empty() {
            self.hold.publish_reports(&news.reports, None, asked).await?;
        }
        if news.readings.is_empty() { Ok(()) } else { self.hold.publish(&news.readings, asked).await }
    }
}

fn unreachable(reason: &impl ToString) -> Outcome {
    Outcome::Refused(Refusal::Unreachable(reason.to_string()))
}

impl From<Failure> for Outcome {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Port(_) | Failure::Unsent(_) | Failure::NotOwner => unreachable(&failure),
            _ => Self::Unknown(failure.to_string()),
        }
    }
}
