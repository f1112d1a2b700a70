//! Commands to a device, and requests that are passed on to it.

use std::time::{Duration, Instant};

use tandem_actor::{Deposed, DeviceHold, Duty, Link, Order, Outcome, Pulse, Refusal, Stroke, Task, unwatched};
use tandem_config::dnp3::{Control as Sending, DevicePoint};
use tandem_points::Kind;
use tokio::time::timeout_at;

use super::{
    Device,
    exchange::{Failure, Purpose},
};
use crate::{
    control::{Control, Status, code},
    decode::{self, Body, Item},
    master::range_header,
    network::Port,
    request::function,
    variation::{Group, Topic},
};

fn unreachable(reason: &impl ToString) -> Outcome {
    Outcome::Refused(Refusal::Unreachable(reason.to_string()))
}

impl From<Failure> for Outcome {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Unsent(_) => unreachable(&failure),
            Failure::Denied { reason, may_have_run: false } => Self::Refused(Refusal::Rejected(reason)),
            _ => Self::Unknown(failure.to_string()),
        }
    }
}

fn pulse_control(sending: Sending, Pulse { stroke, time, gap, count }: Pulse) -> Control {
    let code = match (stroke, sending) {
        (Stroke::On, _) | (Stroke::Close, Sending::Pulse) => code::PULSE_ON,
        (Stroke::Off, _) | (Stroke::Trip, Sending::Pulse) => code::PULSE_OFF,
        (Stroke::Close, _) => code::CLOSE,
        (Stroke::Trip, _) => code::TRIP,
    };
    let millis = |time: Option<Duration>| {
        time.map_or(0, |time| time.as_millis().clamp(1, u32::MAX.into()).try_into().unwrap_or(0))
    };
    Control::Relay { code, count: count.unwrap_or(1), on: millis(time), off: millis(gap) }
}

impl<D: Duty<Hold: DeviceHold>> Device<'_, D> {
    pub(super) async fn obey(&mut self, order: Order, port: &Port) -> Result<(), Deposed> {
        let Ok(_turn) = unwatched(timeout_at(order.deadline().into(), port.turn(true))).await else {
            order.answer(unreachable(&"the command waited too long for its turn"));
            return Ok(());
        };
        self.carry_out(order).await?;
        // So a run of commands cannot stop the polls.
        self.do_what_is_due(port).await
    }

    async fn carry_out(&mut self, order: Order) -> Result<(), Deposed> {
        let deadline = order.deadline();
        if let Task::Relay(request) = &order.task {
            let outcome = if *request == crate::peer::POLL {
                self.schedule.owe(crate::master::schedule::Task::Integrity);
                Outcome::Accepted
            } else {
                self.relay(request, deadline).await
            };
            order.answer(outcome);
            return Ok(());
        }
        let Some((point, control)) = self.control_for(&order.task) else {
            order.answer(Outcome::Refused(Refusal::NotAnOutput));
            return Ok(());
        };
        let outcome = self.operate(&control.objects(point.index), deadline).await;
        let was_accepted = outcome == Outcome::Accepted;
        order.answer(outcome);
        if let Some(group) = Group::of(point.kind, Topic::Value).filter(|_| was_accepted) {
            let status = range_header((group.id, 0), point.index, point.index);
            self.ask(function::READ, &status, Purpose::Poll { is_whole: false })
                .await
                .map(drop)
                .or_else(Failure::unless_deposed)?;
        }
        Ok(())
    }

    fn control_for(&self, task: &Task) -> Option<(DevicePoint, Control)> {
        let (&Task::Write { point, .. } | &Task::Pulse { point, .. }) = task else { return None };
        let point = *self.outputs.get(&point)?;
        let control = match (task, point.control?) {
            (&Task::Write { raw, .. }, Sending::SetPoint(variation)) => Control::set_point(variation, raw)?,
            (&Task::Write { raw, .. }, _) => Control::latch(raw != 0.0),
            (&Task::Pulse { pulse: Some(pulse), .. }, sending) => pulse_control(sending, pulse),
            _ => Control::relay(code::CLEAR),
        };
        Some((point, control))
    }

    async fn operate(&mut self, objects: &[u8], deadline: Instant) -> Outcome {
        if !self.settings.select {
            return self.control(function::DIRECT_OPERATE, objects, deadline).await;
        }
        match self.control(function::SELECT, objects, deadline).await {
            Outcome::Accepted => self.control(function::OPERATE, objects, deadline + self.settings.timeout).await,
            // A selection does nothing, whatever has become of it.
            Outcome::Unknown(reason) => unreachable(&reason),
            refused => refused,
        }
    }

    async fn control(&mut self, function: u8, objects: &[u8], deadline: Instant) -> Outcome {
        let reply = match self.ask(function, objects, Purpose::Order(deadline)).await {
            Ok(reply) => reply,
            Err(failure) => return failure.into(),
        };
        match (Status::echoed(objects, &reply.objects), reply.iin.complaint()) {
            (Some(status), _) => status.outcome(),
            (None, Some(_)) if reply.objects.is_empty() => Status::NOT_SUPPORTED.outcome(),
            (None, _) => Outcome::Unknown("the device's response does not repeat the control".into()),
        }
    }

    /// A `request` is a function code and objects. The answer is the error indications and the objects.
    async fn relay(&mut self, request: &[u8], deadline: Instant) -> Outcome {
        let Some((&function, objects)) = request.split_first() else { return unreachable(&"the request is empty") };
        let mut permitted = Ok(());
        let check = |item| {
            let Item::Object(index, Body::Control(control, _)) = item else { return };
            let kind = if let Control::Relay { .. } = control { Kind::BinaryOutput } else { Kind::AnalogOutput };
            if let Some(point) = self.outputs.values().find(|point| (point.kind, point.index) == (kind, index)) {
                permitted = permitted.clone().and(self.hold.check_write(point.id));
            }
        };
        decode::walk(objects, function != function::READ, check).ok();
        if let Err(refusal) = permitted {
            return Outcome::Refused(refusal);
        }
        let reply = self.ask(function, objects, Purpose::Order(deadline)).await;
        if self.settings.points.is_empty() {
            self.duty.report(reply.as_ref().map_or_else(|failure| Link::Down(failure.to_string()), |_| Link::Up));
            if reply.is_err() && self.client.association.can_call() {
                self.client.association.close();
            }
        }
        reply.map_or_else(Outcome::from, |reply| {
            Outcome::Answered([&reply.iin.bits().to_le_bytes()[..], &reply.objects].concat())
        })
    }
}
