//! Every request but a read. Each has one response, and runs once however often it is repeated.

use std::time::{Duration, Instant};

use tandem_actor::{Demand, Outcome, Station};
use tandem_points::{PointId, Timestamp};

use super::{
    Outstation, Unconfirmed,
    controls::{Controls, Status},
    memory::Memory,
    read::event_class,
};
use crate::{
    channel::Audience,
    request::{Cursor, Range, Request, Sequence, control, function},
    response::{self, HEADER_BYTES, Iin},
};

/// Group 52: no time passed between a request and its response.
const NO_DELAY: [u8; 6] = [52, 2, 0x07, 1, 0, 0];

/// The latest request, and its response if it had one.
#[derive(Debug)]
pub(super) struct Answered {
    request: Request,
    response: Option<Vec<u8>>,
}

#[derive(Debug)]
pub(super) struct Selection {
    sequence: Sequence,
    objects: Vec<u8>,
    lapses: Instant,
}

/// A request whose controls are being carried out, one after the other.
#[derive(Debug)]
pub(super) struct Operation {
    request: Request,
    audience: Audience,
    controls: Controls,
}

impl<S: Station> Outstation<'_, S> {
    /// The command that must be carried out next. It stays until [`Self::handle_outcome`].
    pub(crate) fn command(&self) -> Option<(PointId, Demand)> {
        self.operation.as_ref()?.controls.next_command()
    }

    pub(crate) fn handle_outcome(&mut self, outcome: &Outcome, now: Instant) {
        let Some(mut operation) = self.operation.take() else { return };
        operation.controls.handle_outcome(outcome);
        self.go_on_with(operation, now);
    }

    pub(super) fn serve(&mut self, request: Request, audience: Audience, now: Instant) {
        use function::*;
        if let Some(answered) = self.answered.as_ref().filter(|answered| answered.request == request) {
            return self.output.extend(answered.response.clone().filter(|_| audience == Audience::Us));
        }
        let selection = self.selection.take();
        let result = match request.function {
            // Only a control that expects no answer makes sense as a broadcast.
            SELECT | OPERATE | DIRECT_OPERATE if audience != Audience::Us => return,
            SELECT | OPERATE | DIRECT_OPERATE | DIRECT_OPERATE_NO_ACK => match self.controls(&request) {
                Ok(controls) => return self.control(Operation { request, audience, controls }, selection, now),
                Err(errors) => Err(errors),
            },
            WRITE => self.write(&request.objects, now).map(|()| &[][..]),
            ENABLE_UNSOLICITED | DISABLE_UNSOLICITED if self.settings.unsolicited => {
                self.enable_classes(&request.objects, request.function == ENABLE_UNSOLICITED).map(|()| &[][..])
            }
            DELAY_MEASUREMENT | RECORD_CURRENT_TIME if !request.objects.is_empty() => Err(Iin::PARAMETER_ERROR),
            DELAY_MEASUREMENT => Ok(&NO_DELAY[..]),
            RECORD_CURRENT_TIME => {
                self.time_recorded = Some(now);
                Ok(&[][..])
            }
            _ => Err(Iin::NO_FUNCTION),
        };
        self.respond(request, audience, result.unwrap_or_default(), result.err().unwrap_or_default(), now);
    }

    fn respond(&mut self, request: Request, audience: Audience, objects: &[u8], errors: Iin, now: Instant) {
        let response = (audience == Audience::Us && !function::is_unanswered(request.function)).then(|| {
            let (iin, sequence) = (self.iin() | errors, request.sequence);
            let mut flags = control::FIRST | control::FINAL;
            if self.tell_of_broadcast() {
                flags |= control::CONFIRM;
                self.unconfirmed =
                    Some(Unconfirmed { sequence, events: 0, rest: None, deadline: now + self.settings.timeout });
            }
            response::fragment(flags, sequence, iin, objects)
        });
        self.output.extend(response.clone());
        self.answered = Some(Answered { request, response });
    }

    fn controls(&self, request: &Request) -> Result<Controls, Iin> {
        // Nothing is carried out whose result could not be told.
        if HEADER_BYTES + request.objects.len() > self.settings.fragment_size {
            return Err(Iin::PARAMETER_ERROR);
        }
        Controls::parse(&request.objects, self.map, &self.station)
    }

    fn control(&mut self, mut operation: Operation, selection: Option<Selection>, now: Instant) {
        let Operation { request, controls, .. } = &mut operation;
        if request.function == function::SELECT {
            self.selection = controls.are_all_sound().then(|| Selection {
                sequence: request.sequence,
                objects: request.objects.clone(),
                lapses: now + self.settings.select_timeout,
            });
            return self.finish(operation, now);
        }
        if request.function == function::OPERATE {
            match selection.filter(|made| made.sequence.next() == request.sequence && made.objects == request.objects) {
                None => controls.refuse_all(Status::NoSelect),
                Some(made) if now >= made.lapses => controls.refuse_all(Status::Timeout),
                Some(_) => {}
            }
        }
        self.go_on_with(operation, now);
    }

    fn go_on_with(&mut self, operation: Operation, now: Instant) {
        match operation.controls.next_command() {
            Some(_) => self.operation = Some(operation),
            None => self.finish(operation, now),
        }
    }

    fn finish(&mut self, Operation { request, audience, controls }: Operation, now: Instant) {
        self.respond(request, audience, &controls.echo, controls.errors, now);
    }

    fn write(&mut self, objects: &[u8], now: Instant) -> Result<(), Iin> {
        let mut cursor = Cursor::new(objects);
        while let Some(header) = cursor.next_header()? {
            match (header.group, header.variation) {
                (80, 1) if header.range == Range::Span(7..=7) && cursor.take::<1>()?[0] & 1 == 0 => {
                    self.memory.change(Memory::RESTART_CLEARED, true, &mut self.station);
                }
                (50, 1) if header.range == Range::Count(1) => self.set_time(cursor.take()?, Some(now), now)?,
                (50, 3) if header.range == Range::Count(1) => {
                    let recorded = self.time_recorded.take();
                    self.set_time(cursor.take()?, recorded, now)?;
                }
                (80, 1) | (50, 1 | 3) => return Err(Iin::PARAMETER_ERROR),
                _ => return Err(Iin::OBJECT_UNKNOWN),
            }
        }
        Ok(())
    }

    /// The master's clock read `millis` at the instant `then`.
    fn set_time(&mut self, millis: [u8; 6], then: Option<Instant>, now: Instant) -> Result<(), Iin> {
        let [a, b, c, d, e, f] = millis;
        let time = Duration::from_millis(u64::from_le_bytes([a, b, c, d, e, f, 0, 0]))
            + (now - then.ok_or(Iin::PARAMETER_ERROR)?);
        let time = i64::try_from(time.as_nanos()).map(Timestamp::from_nanos);
        if time.is_ok_and(|time| self.station.set_time(time)) { Ok(()) } else { Err(Iin::PARAMETER_ERROR) }
    }

    fn enable_classes(&mut self, objects: &[u8], is_enabled: bool) -> Result<(), Iin> {
        let (mut cursor, mut classes) = (Cursor::new(objects), Memory::empty());
        while let Some(header) = cursor.next_header()? {
            let class = event_class(header.variation).filter(|_| header.group == 60).ok_or(Iin::OBJECT_UNKNOWN)?;
            if header.range != Range::All {
                return Err(Iin::PARAMETER_ERROR);
            }
            classes |= Memory::of_class(class);
        }
        self.memory.change(classes, is_enabled, &mut self.station);
        self.unsolicited.handle_enabling(is_enabled);
        Ok(())
    }
}
