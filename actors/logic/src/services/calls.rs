//! Calls that blocks have made, and the statuses that they end with.

use std::time::Duration;

use tandem_actor::{Call, Outcome, Plant, Refusal};
use tandem_config::DeviceProtocol;
use tokio::sync::oneshot;

use super::{Services, is_called, modbus, whole};
use crate::task::Deed;

/// The most whose outcomes are awaited or kept.
const MAX_CALLS: usize = 256;
/// It is no block's status. Blocks know it as `UNDER_WAY`.
pub(crate) const UNDER_WAY: f64 = 1000.0;
const HART_PATIENCE: Duration = Duration::from_secs(10);

/// What a call's outcome is read as.
pub(super) enum Topic {
    /// With its request.
    Modbus(Vec<u8>),
    Dnp3,
    Hart,
    Ping,
}

pub(super) struct Made {
    ticket: u64,
    topic: Topic,
    outcome: Option<Outcome>,
    _wanted: oneshot::Sender<()>,
}

pub(super) fn millis(number: f64) -> Duration {
    Duration::from_millis(whole(number).try_into().unwrap_or(0))
}

impl<P: Plant> Services<P> {
    /// Gives a ticket, unless too many calls are under way.
    pub(super) fn call(&mut self, topic: Topic, call: Call, patience: Duration) -> Option<f64> {
        if self.calls.len() == MAX_CALLS {
            self.calls.remove(self.calls.iter().position(|made| made.outcome.is_some())?);
        }
        self.last_ticket += 1;
        let (wanted, unwanted) = oneshot::channel();
        self.calls.push(Made { ticket: self.last_ticket, topic, outcome: None, _wanted: wanted });
        self.deeds.push(Deed::Call(self.last_ticket, call, patience, unwanted));
        Some(self.last_ticket as f64)
    }

    pub(super) fn settle_call(&mut self, ticket: u64, outcome: &Outcome) {
        if let Some(made) = self.calls.iter_mut().find(|made| made.ticket == ticket) {
            made.outcome = Some(outcome.clone());
        }
    }

    /// Gives a call's status, with its data, once. One that is `lost` has timed out, or was made before a takeover.
    pub(super) fn progress(&mut self, ticket: f64, lost: f64) -> f64 {
        self.given.clear();
        let Some(place) = self.calls.iter().position(|made| made.ticket as f64 == ticket) else { return lost };
        let Some(outcome) = self.calls[place].outcome.take() else { return UNDER_WAY };
        match (self.calls.remove(place).topic, outcome) {
            (Topic::Modbus(request), Outcome::Answered(reply)) => modbus::status(&request, &reply, &mut self.given),
            (Topic::Modbus(_), Outcome::Refused(Refusal::Unreachable(_))) => modbus::NO_CONNECTION,
            (Topic::Modbus(_), Outcome::Refused(_)) => modbus::NOT_SENT,
            (Topic::Dnp3, Outcome::Accepted) => 0.0,
            (Topic::Dnp3, Outcome::Answered(status)) => status.first().map_or(lost, |&status| status.into()),
            (Topic::Hart | Topic::Ping, Outcome::Answered(bytes)) => {
                self.given.extend(bytes.into_iter().map(u16::from));
                0.0
            }
            (Topic::Ping, Outcome::Refused(Refusal::Forbidden(why))) => {
                self.fault = Some(why);
                lost
            }
            _ => lost,
        }
    }

    /// The device on a `channel` is the one that is named after it.
    pub(super) fn call_hart(&mut self, channel: f64, request: Option<Vec<u8>>) -> Result<f64, f64> {
        let mut devices = self.site.devices.iter().filter(|it| matches!(it.protocol, DeviceProtocol::Hart(_)));
        let device = devices.find(|it| is_called(&it.name, &format!("hart{channel}"))).ok_or(-22.0)?.name.clone();
        self.call(Topic::Hart, Call::Relay(device, request.ok_or(-66.0)?), HART_PATIENCE).ok_or(-32.0)
    }

    pub(super) fn ping(&mut self, host: &str, [size, hops, patience]: [f64; 3]) -> Option<f64> {
        let address = host.trim().parse().ok().filter(|address| self.logic.task.ping.contains(address))?;
        let size = if size < 9.0 { 64 } else { whole(size).try_into().ok().filter(|&size| size <= 2000)? };
        let hops = Some(whole(hops).try_into().unwrap_or(u8::MAX)).filter(|&hops| hops > 0);
        let patience = millis(if patience < 100.0 { 500.0 } else { patience.min(300_000.0) });
        self.call(Topic::Ping, Call::Ping { address, size, hops }, patience)
    }
}
