//! Writes that a block has asked for, and what has become of them.

use std::time::Duration;

use tandem_actor::{Demand, Outcome, Plant, Pulse, Refusal, Stroke, Write};
use tandem_points::{Kind, PointId};

use super::{Services, whole};
use crate::task::Errand;

/// The most requests whose outcomes are awaited or kept, and the most that one scan may make.
const MAX_REQUESTS: usize = 256;
const MAX_PER_SCAN: usize = 32;
const PENDING: f64 = 255.0;
const BUSY: f64 = -18.0;

pub(super) struct Request {
    ticket: u64,
    pub(super) point: PointId,
    pub(super) is_pulse: bool,
    outcome: Option<Outcome>,
}

impl<P: Plant> Services<P> {
    pub(crate) fn settle(&mut self, ticket: u64, outcome: &Outcome) {
        self.settle_call(ticket, outcome);
        if let Some(request) = self.requests.iter_mut().find(|request| request.ticket == ticket) {
            request.outcome = Some(outcome.clone());
        }
    }

    pub(super) fn request(&mut self, point: PointId, write: Write) -> Result<f64, f64> {
        if self.errands.len() == MAX_PER_SCAN {
            return Err(BUSY);
        } else if self.requests.len() == MAX_REQUESTS {
            self.requests.remove(self.requests.iter().position(|request| request.outcome.is_some()).ok_or(BUSY)?);
        }
        self.last_ticket += 1;
        let (ticket, is_pulse) = (self.last_ticket, matches!(write, Write::Command(Demand::Pulse(_))));
        self.requests.push_back(Request { ticket, point, is_pulse, outcome: None });
        self.errands.push(Errand { ticket, point, write });
        Ok(ticket as f64)
    }

    pub(super) fn find_request(&self, ticket: f64) -> Option<&Request> {
        self.requests.iter().find(|request| request.ticket as f64 == ticket)
    }

    /// A ticket from before a takeover is not known, and so neither is its outcome.
    pub(super) fn status(&self, ticket: f64, of_refusal: fn(&Refusal) -> f64) -> f64 {
        match self.find_request(ticket).map(|request| &request.outcome) {
            Some(None) => PENDING,
            Some(Some(Outcome::Accepted | Outcome::Answered(_))) => 0.0,
            Some(Some(Outcome::Refused(refusal))) => of_refusal(refusal),
            Some(Some(Outcome::Unknown(_))) | None => -1.0,
        }
    }

    pub(super) fn pulse_status(&mut self, ticket: f64) -> f64 {
        let status = self.status(ticket, |refusal| match refusal {
            Refusal::Forced | Refusal::Offline | Refusal::Interlocked(_) | Refusal::Selected(_) => 2.0,
            Refusal::Pulsing => 3.0,
            _ => 7.0,
        });
        let begun = self.find_request(ticket).filter(|request| status == 0.0 && request.is_pulse);
        let point = begun.and_then(|request| self.site.point(request.point));
        let halves = point.map(|point| match point.pairing {
            Some(tandem_config::Pairing::Closes { trip }) => [point.id, trip],
            _ => [point.id; 2],
        });
        let goes_on =
            halves.into_iter().flatten().any(|id| self.look(id, |_, state| state.rest().is_some()) == Ok(true));
        if goes_on { PENDING } else { status }
    }
}

pub(super) fn field_status(refusal: &Refusal) -> f64 {
    match refusal {
        Refusal::BadValue(_) => 4.0,
        Refusal::Forced | Refusal::Pulsing => 8.0,
        Refusal::Offline => 17.0,
        _ => 18.0,
    }
}

/// Gives nothing for a count of zero.
pub(super) fn demand(kind: Kind, [on, off]: [f64; 2], count: f64, code: i64) -> Result<Option<Demand>, f64> {
    let count = u8::try_from(whole(count)).or(Err(-6.0))?;
    let time = |millis: f64| Duration::try_from_secs_f64(millis / 1000.0).ok().filter(|time| !time.is_zero());
    let (time, gap) = (time(on), time(off).or(Some(Duration::from_millis(10))));
    let pulse = |stroke| Demand::Pulse(Pulse { stroke, time, gap, count: Some(count) });
    let off = f64::from(kind == Kind::DoubleOutput);
    let demand = match code {
        1 => pulse(Stroke::On),
        2 => pulse(Stroke::Off),
        3 => Demand::Set(off + 1.0),
        4 => Demand::Set(off),
        32 => return Ok(Some(Demand::Clear)),
        65 => pulse(Stroke::Close),
        129 => pulse(Stroke::Trip),
        _ => return Err(-13.0),
    };
    if kind.can_pulse() { Ok((count > 0).then_some(demand)) } else { Err(-10.0) }
}
