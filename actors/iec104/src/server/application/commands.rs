//! Commands and set points, direct or after a select.

use std::time::{Duration, Instant};

use tandem_actor::{Demand, Moment, Pulse, Station, Stroke};
use tandem_config::iec104::{Commanded, Events, Format, Place, Qualifier};
use tandem_points::{Kind, Lanes, PointId};

use super::{Application, Delivery, Job, REFUSED, Refused, Sequel, UNKNOWN_OBJECT, require};
use crate::{
    asdu::{Asdu, Object, Tag, cause, element::Command},
    server::scale,
};

/// The most commands that may await the end of their pulses, or their return information.
const MAX_ENDINGS: usize = 1024;

#[derive(Debug)]
pub(super) struct Selection {
    /// What its execute must agree on: the type, the value and the qualifier.
    terms: (u8, f64, u8),
    lapses: Option<Instant>,
}

impl Selection {
    fn stands(&self, now: Instant) -> bool {
        self.lapses.is_none_or(|lapses| now < lapses)
    }
}

/// What is sent after a command's confirmation.
#[derive(Clone, Copy, Debug)]
pub(super) struct Ending {
    output: PointId,
    feedback: Option<Place>,
    is_terminated: bool,
}

impl<S: Station> Application<'_, S> {
    pub(super) fn command(
        &mut self,
        request: &Asdu,
        format: Format,
        object: Object<'_>,
        now: Moment,
    ) -> Result<(), Refused> {
        let is_of_its_type =
            |output: &&Commanded| output.format == format && (object.tag.is_some() || !output.must_tag);
        let output = self.map.outputs.get(&object.place).filter(is_of_its_type).ok_or(UNKNOWN_OBJECT)?;
        require(!request.is_test(), Refused::With(request.cause() + 1))?;
        let selection = self.selections.remove(&output.id);
        self.station.reserve(output.id, Duration::ZERO);
        if request.cause() == cause::DEACTIVATION {
            let stands = selection.is_some_and(|made| made.stands(now.instant));
            require(stands, Refused::With(cause::DEACTIVATION_CONFIRMATION))?;
            return self.answer(request, cause::DEACTIVATION_CONFIRMATION);
        }

        let command = Command::read(format, object.element);
        let terms = (request.type_id(), command.value, command.qualifier);
        object.tag.map_or(Ok(()), |tag| self.require_fresh(tag, now))?;
        let demand = self.demand(output, command).ok_or(REFUSED)?;
        self.require_in_earnest(request)?;
        self.station.check(output.id, demand).map_err(|refusal| {
            tracing::info!("the command to {} is refused: {refusal}", output.place);
            REFUSED
        })?;
        if command.is_select {
            let timeout = self.settings.select_timeout;
            self.selections.insert(output.id, Selection { terms, lapses: timeout.map(|time| now.instant + time) });
            self.station.reserve(output.id, timeout.unwrap_or(Duration::MAX));
            return self.answer(request, cause::CONFIRMATION);
        }

        let is_selected = selection.map_or(!output.must_select, |made| made.terms == terms && made.stands(now.instant));
        require(is_selected && self.endings.len() < MAX_ENDINGS, REFUSED)?;
        let is_terminated = match format {
            Format::Single | Format::Double => true,
            Format::Step => self.settings.terminate_steps,
            _ => self.settings.terminate_set_points,
        };
        let ending = Ending { output: output.id, feedback: output.feedback, is_terminated };
        self.begin(request, Job::Command(output.id, demand), Sequel::Command(ending))
    }

    fn require_fresh(&self, tag: Tag, now: Moment) -> Result<(), Refused> {
        let Some(limit) = self.settings.command_age else { return Ok(()) };
        let age = now.wall.millis() - tag.valid_time(&self.settings.time_zone).ok_or(REFUSED)?.millis();
        let is_fresh = u128::from(age.unsigned_abs()) < limit.as_millis();
        require(is_fresh, if age > 0 && self.settings.ignore_late_commands { Refused::Silently } else { REFUSED })
    }

    /// What `command` asks of `output`, unless it has a state or a qualifier that is not allowed.
    fn demand(&self, output: &Commanded, Command { value, qualifier, .. }: Command) -> Option<Demand> {
        let is_on = match (output.format, value) {
            (Format::Single, 0.0) | (Format::Double | Format::Step, 1.0) => false,
            (Format::Single, 1.0) | (Format::Double | Format::Step, 2.0) => true,
            (Format::Single | Format::Double | Format::Step, _) => return None,
            _ => return (qualifier == 0).then(|| Demand::Set(scale::from_wire(output, value, &self.station))),
        };
        let time = match Qualifier::ALL.get(usize::from(qualifier))?.1 {
            Qualifier::Unspecified if output.kind != Kind::StepOutput => {
                self.pulse_time(self.settings.default_qualifier)
            }
            qualifier => self.pulse_time(qualifier),
        };
        // Some masters pulse a lone output with either state of a single command. A double command's off never may.
        let is_either = output.format == Format::Single && self.settings.pulses_for_off;
        Some(match (output.kind, time) {
            (Kind::StepOutput, None) if is_on => Demand::Raise,
            (Kind::StepOutput, None) => Demand::Lower,
            (Kind::StepOutput, Some(_)) => return None,
            (Kind::DoubleOutput, None) => Demand::Set(value),
            (_, Some(_)) if is_on || output.pulses_both_ways || is_either => {
                let stroke = if is_on { Stroke::Close } else { Stroke::Trip };
                Demand::Pulse(Pulse { time, count: Some(1), ..Pulse::usual(stroke) })
            }
            _ => Demand::Set(is_on.into()),
        })
    }

    fn pulse_time(&self, qualifier: Qualifier) -> Option<Duration> {
        match qualifier {
            Qualifier::Short => Some(self.settings.short_pulse),
            Qualifier::Long => Some(self.settings.long_pulse),
            Qualifier::Unspecified | Qualifier::Persistent => None,
        }
    }

    pub(super) fn end_command(&mut self, request: Asdu, ending: Ending) {
        if ending.feedback.is_some() || self.station.is_pulsing(ending.output) {
            self.endings.push((request, ending));
        } else {
            self.replies.extend(ending.is_terminated.then(|| request.reply(cause::TERMINATION)));
        }
    }

    /// The return information or the termination of a command that has run its course.
    pub(super) fn next_ending(&mut self) -> Option<(Asdu, Delivery)> {
        while let Some(place) = self.endings.iter().position(|(_, ending)| !self.station.is_pulsing(ending.output)) {
            let feedback = self.endings[place].1.feedback.and_then(|place| self.map.at(place));
            let feedback = feedback.map(|point| (point, self.station.read(&[point.id])[0]));
            // The value must not overtake an older event.
            if let Some(events) =
                feedback.and_then(|(point, _)| self.events_in(Lanes::from_iter([point.format.lane()])))
            {
                return Some(events);
            }
            let (request, ending) = self.endings.remove(place);
            let mut packer = self.packer(cause::REMOTE_COMMAND, request.originator());
            feedback
                .inspect(|(point, sample)| _ = self.pack(&mut packer, point, sample, point.events == Events::Timed));
            self.replies.extend(
                packer.finish().into_iter().chain(ending.is_terminated.then(|| request.reply(cause::TERMINATION))),
            );
            if let Some(reply) = self.replies.pop_front() {
                return Some((reply, Delivery::Nothing));
            }
        }
        None
    }
}
