//! One command to a station, from its select to its outcome.

use std::time::Instant;

use tandem_actor::{Moment, Outcome, Pulse, Refusal, Stroke, Task};
use tandem_config::iec104::{Device, DevicePoint, Format, Place, Qualifier};
use tandem_points::Kind;

use super::objection;
use crate::asdu::{Asdu, Content, Object, Tag, cause, element::Command};

#[derive(Debug)]
enum Stage {
    /// The select, or else the execute, is yet to be sent.
    Unsent,
    /// The confirmation of this is awaited.
    Sent(Asdu),
    /// The termination of this is awaited.
    Confirmed(Asdu),
}

#[derive(Debug)]
pub(super) struct Operation<'a> {
    settings: &'a Device,
    place: Place,
    format: Format,
    /// The one that is in hand: first the select, if there is one.
    command: Command,
    stage: Stage,
    pub(super) deadline: Instant,
}

/// Whether `pulse` is on rather than off, and its qualifier.
fn terms_of(pulse: Option<Pulse>, point: &DevicePoint, settings: &Device) -> Result<(bool, Qualifier), Refusal> {
    let unsuited = |reason: &str| Err(Refusal::Unsuited(format!("IEC 104 {reason}")));
    let Some(Pulse { stroke, time, count, .. }) = pulse else { return unsuited("cannot end a pulse") };
    let qualifier =
        if time.is_some_and(|time| time >= settings.long_pulse) { Qualifier::Long } else { Qualifier::Short };
    match stroke {
        _ if count.is_some_and(|count| count > 1) => unsuited("gives one pulse at a time"),
        Stroke::Off if point.command == Some(Format::Single) => unsuited("has no pulse off for a single command"),
        _ => Ok((matches!(stroke, Stroke::On | Stroke::Close), qualifier)),
    }
}

impl<'a> Operation<'a> {
    /// It must begin by `deadline`.
    pub(super) fn new(
        task: &Task,
        point: &DevicePoint,
        settings: &'a Device,
        deadline: Instant,
    ) -> Result<Self, Refusal> {
        let format = point.command.ok_or(Refusal::NotAnOutput)?;
        let state = |is_on: bool| f64::from(is_on) + f64::from(format != Format::Single);
        let (value, qualifier) = match (task, point.kind) {
            (&Task::Write { raw, .. }, Kind::AnalogOutput) => (raw, Qualifier::Unspecified),
            (&Task::Write { raw, .. }, Kind::BinaryOutput) => (state(raw != 0.0), settings.default_qualifier),
            (&Task::Write { raw: raw @ (1.0 | 2.0), .. }, _) => (raw, settings.default_qualifier),
            (Task::Write { .. }, _) => {
                return Err(Refusal::BadValue("a double command is 1, for off, or 2, for on".into()));
            }
            (&Task::Pulse { pulse, .. }, _) => {
                terms_of(pulse, point, settings).map(|(is_on, how)| (state(is_on), how))?
            }
            (Task::Relay(_), _) => return Err(Refusal::NotAnOutput),
        };
        let command =
            Command { value, qualifier: qualifier as u8, is_select: settings.select && format != Format::Bitstring };
        command
            .write(format)
            .ok_or_else(|| Refusal::BadValue(format!("{value} is beyond the range of the set point's type")))?;
        Ok(Self { settings, place: point.place, format, command, stage: Stage::Unsent, deadline })
    }

    /// The next request, which must be sent.
    pub(super) fn next_request(&mut self, now: Moment) -> Option<Asdu> {
        (matches!(self.stage, Stage::Unsent) && now.instant < self.deadline).then_some(())?;
        let element = self.command.write(self.format)?;
        let tag = self.settings.time_tags.then(|| Tag::of(now.wall, &self.settings.time_zone));
        let object = Object { place: self.place, element: element.bytes(), tag };
        let request = Asdu::single(Content::Command(self.format), cause::ACTIVATION, object);
        (self.stage, self.deadline) = (Stage::Sent(request.clone()), now.instant + self.settings.timeout);
        Some(request)
    }

    /// `is_received` if the station has acknowledged the request. Until then, a reply is that to an earlier one.
    pub(super) fn handle(&mut self, asdu: &Asdu, is_received: bool) -> Option<Outcome> {
        let terms = |asdu: &Asdu| {
            asdu.object().map(|object| Command::read(self.format, object.element)).map(|it| (it.value, it.is_select))
        };
        match (&self.stage, asdu.cause()) {
            (Stage::Sent(request) | Stage::Confirmed(request), _) if !(is_received && asdu.answers(request)) => None,
            (Stage::Sent(request), reply) if reply == cause::TERMINATION || terms(asdu) != terms(request) => None,
            (Stage::Sent(_), _) if asdu.is_refusal() => Some(Outcome::Refused(Refusal::Rejected(objection(asdu)))),
            (Stage::Sent(request), cause::CONFIRMATION) => {
                self.stage = match std::mem::take(&mut self.command.is_select) {
                    true => Stage::Unsent,
                    false if self.settings.await_termination => Stage::Confirmed(request.clone()),
                    false => return Some(Outcome::Accepted),
                };
                None
            }
            (Stage::Confirmed(_), _) if asdu.is_refusal() => {
                Some(Outcome::Unknown("the device took the command, and then said that it had failed".into()))
            }
            (Stage::Confirmed(_), cause::TERMINATION) => Some(Outcome::Accepted),
            _ => None,
        }
    }

    /// Whether a reply may still come.
    pub(super) fn is_sent(&self) -> bool {
        !matches!(self.stage, Stage::Unsent)
    }

    pub(super) fn may_have_acted(&self) -> bool {
        self.is_sent() && !self.command.is_select
    }

    /// Its outcome, if it is given up now for this `reason`.
    pub(super) fn broken_off(&self, reason: String) -> Outcome {
        if self.may_have_acted() { Outcome::Unknown(reason) } else { Outcome::Refused(Refusal::Unreachable(reason)) }
    }
}
