//! Single commands and float set points, direct or after a select.

use std::time::Instant;

use tandem_actor::{Demand, Moment, Outcome, Pulse, Station, Stroke};
use tandem_points::{Kind, PointId};

use super::{Application, Refused, require};
use crate::{
    asdu::{Request, cause},
    time,
};

/// The most commands of one connection that may await their outcome.
const MAX_EXECUTING: usize = 64;
const SELECT: u8 = 0x80;
/// The qualifiers of a single command.
const SHORT_PULSE: u8 = 1 << 2;
const LONG_PULSE: u8 = 2 << 2;
const PERSISTENT: u8 = 3 << 2;

/// What a select and its execute must agree on.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Terms {
    asdu_kind: u8,
    value: f64,
    qualifier: u8,
}

#[derive(Debug)]
pub(super) struct Selection {
    terms: Terms,
    lapses: Instant,
}

impl<S: Station> Application<'_, S> {
    pub(super) fn command(&mut self, request: &Request, now: Moment) -> Result<(), Refused> {
        // The length of the element has been checked against its type.
        let (kind, value, qualifier, time_tag) = match *request.element() {
            [a, b, c, d, qualifier, ref tag @ ..] if tag.len() % 7 == 0 => {
                (Kind::AnalogOutput, f32::from_le_bytes([a, b, c, d]).into(), qualifier, tag.first_chunk())
            }
            [state, ref tag @ ..] => (Kind::BinaryOutput, (state & 1).into(), state & !1, tag.first_chunk()),
            [] => return Err(cause::UNKNOWN_TYPE),
        };
        let point = self.map.outputs_by_address.get(&request.address()).filter(|point| point.kind == kind);
        let point = point.ok_or(cause::UNKNOWN_OBJECT)?;
        let selection = self.selections.remove(&point.address);
        if request.cause() == cause::DEACTIVATION {
            require(selection.is_some_and(|made| now.instant < made.lapses), cause::DEACTIVATION_CONFIRMATION)?;
            return self.answer(request, cause::DEACTIVATION_CONFIRMATION);
        }

        let terms = Terms { asdu_kind: request.kind(), value, qualifier: qualifier & !SELECT };
        // The state picks the output of a pair. An output that stands alone is pulsed whichever it is.
        let stroke = if value == 0.0 { Stroke::Trip } else { Stroke::Close };
        let pulse = |time| Demand::Pulse(Pulse { time: Some(time), count: Some(1), ..Pulse::usual(stroke) });
        let demand = match (kind, terms.qualifier) {
            (_, 0) | (Kind::BinaryOutput, PERSISTENT) => Demand::Set(value),
            (Kind::BinaryOutput, SHORT_PULSE) => pulse(self.settings.short_pulse),
            (Kind::BinaryOutput, LONG_PULSE) => pulse(self.settings.long_pulse),
            _ => return Err(cause::CONFIRMATION),
        };
        let is_possible = !request.is_test() && !self.is_winding_down;
        require(is_possible && time_tag.is_none_or(|&tag| self.is_fresh(tag, now)), cause::CONFIRMATION)?;
        self.station.check(point.id, demand).map_err(|_| cause::CONFIRMATION)?;
        if qualifier & SELECT != 0 {
            self.selections
                .insert(point.address, Selection { terms, lapses: now.instant + self.settings.select_timeout });
            return self.answer(request, cause::CONFIRMATION);
        }

        let is_selected = selection.map_or(!point.must_select, |made| made.terms == terms && now.instant < made.lapses);
        require(is_selected && self.executing.len() < MAX_EXECUTING, cause::CONFIRMATION)?;
        self.accepted.push((point.id, demand));
        self.executing.push_back(request.clone());
        Ok(())
    }

    fn is_fresh(&self, tag: [u8; 7], now: Moment) -> bool {
        let age = time::decode(tag).map(|tag| tag.millis().abs_diff(now.wall.millis()));
        age.is_some_and(|age| u128::from(age) < self.settings.command_age.as_millis())
    }

    /// The commands to carry out. Give their outcomes to [`Self::handle_outcome`] in this order.
    pub(crate) fn take_commands(&mut self) -> Vec<(PointId, Demand)> {
        std::mem::take(&mut self.accepted)
    }

    pub(crate) fn is_executing(&self) -> bool {
        !self.executing.is_empty()
    }

    /// The confirmation has waited until now, so that it means that the device has accepted.
    pub(crate) fn handle_outcome(&mut self, outcome: &Outcome) {
        let Some(request) = self.executing.pop_front() else { return };
        match outcome {
            Outcome::Accepted | Outcome::Answered(_) => {
                self.replies.extend([cause::CONFIRMATION, cause::TERMINATION].map(|cause| request.reply(cause)));
            }
            Outcome::Refused(_) | Outcome::Unknown(_) => self.replies.push_back(request.refusal(cause::CONFIRMATION)),
        }
    }
}
