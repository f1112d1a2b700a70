//! Every request but a read of points. Each has one response, and runs once however often it is repeated.

use std::time::{Duration, Instant};

use tandem_actor::{Adjustment, Demand, Moment, Outcome, Station};
use tandem_config::dnp3::Files;
use tandem_points::{PointId, Timestamp};

use super::{Outstation, Party, Unconfirmed, adjustments, controls::Controls, memory::Memory, read::event_class};
use crate::{
    channel::Audience,
    control::Status,
    request::{Cursor, Range, Request, Sequence, control, function, group},
    response::{HEADER_BYTES, Iin},
};

/// Group 52: no time passed between a request and its response, or need pass after a restart.
const NO_DELAY: [u8; 6] = [group::DELAY, 2, 0x07, 1, 0, 0];

/// A broadcast is never retried, so the same after this time is a new one.
const BROADCAST_ECHO: Duration = Duration::from_secs(1);

/// The latest request, and its response if it had one.
#[derive(Debug)]
pub(super) struct Answered {
    request: Request,
    response: Option<Vec<u8>>,
    time: Instant,
}

#[derive(Debug)]
pub(super) struct Selection {
    sequence: Sequence,
    objects: Vec<u8>,
    lapses: Instant,
}

/// What the node must do before a request can be answered.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Job {
    Command(PointId, Demand),
    Adjust(Vec<Adjustment>),
    /// Wait until what has been written is safe.
    Store,
}

/// What is left to do for a request.
#[derive(Debug)]
enum Work {
    /// Nothing but to answer with these objects and errors.
    Answer(Vec<u8>, Iin),
    /// They are carried out one after the other.
    Controls(Controls),
    /// Its failure can show only in the indications. On success, these objects are the answer.
    Job(Job, Vec<u8>),
}

impl Work {
    const DONE: Self = Self::Answer(Vec::new(), Iin::empty());

    fn adjusting(adjustments: Vec<Adjustment>) -> Self {
        if adjustments.is_empty() { Self::DONE } else { Self::Job(Job::Adjust(adjustments), Vec::new()) }
    }
}

/// A request that is under way.
#[derive(Debug)]
pub(super) struct Operation {
    request: Request,
    audience: Audience,
    work: Work,
}

impl<S: Station> Outstation<'_, S> {
    /// What must be done next. It stays until [`Self::handle_outcome`].
    pub(crate) fn job(&self) -> Option<Job> {
        match &self.operation.as_ref()?.work {
            Work::Controls(controls) => controls.next_command().map(|(point, demand)| Job::Command(point, demand)),
            Work::Job(job, _) => Some(job.clone()),
            Work::Answer(..) => None,
        }
    }

    pub(crate) fn handle_outcome(&mut self, outcome: &Outcome, now: Instant) {
        let Some(mut operation) = self.operation.take() else { return };
        match &mut operation.work {
            Work::Controls(controls) => controls.handle_outcome(outcome),
            Work::Job(_, objects) if *outcome == Outcome::Accepted => {
                operation.work = Work::Answer(std::mem::take(objects), Iin::empty());
            }
            _ => operation.work = Work::Answer(Vec::new(), Iin::PARAMETER_ERROR),
        }
        self.go_on_with(operation, now);
    }

    pub(super) fn serve(&mut self, request: Request, audience: Audience, now: Moment) {
        let is_repeated = |answered: &&Answered| {
            answered.request == request && (audience == Audience::Us || now.instant < answered.time + BROADCAST_ECHO)
        };
        if let Some(answered) = self.answered.as_ref().filter(is_repeated) {
            return self.output.extend(answered.response.clone().filter(|_| audience == Audience::Us));
        }
        let (selection, function) = (self.selection.take(), request.function);
        // Only what needs no answer makes sense as a broadcast.
        let is_dialogue = matches!(function, function::SELECT..=function::DIRECT_OPERATE) || is_about_files(&request);
        if audience == Audience::Us || !is_dialogue {
            let work = self.work_of(&request, selection, now).unwrap_or_else(|errors| Work::Answer(Vec::new(), errors));
            let restarts = matches!((function, &work), (function::COLD_RESTART | function::WARM_RESTART, Work::Answer(_, errors)) if errors.is_empty());
            self.go_on_with(Operation { request, audience, work }, now.instant);
            if restarts {
                self.restart();
            }
        }
    }

    fn work_of(&mut self, request: &Request, selection: Option<Selection>, now: Moment) -> Result<Work, Iin> {
        use function::*;
        let (objects, settings) = (&request.objects[..], self.source.settings);
        let is_for_peers = matches!(request.function, SELECT..=DIRECT_OPERATE_NO_ACK | DELAY_MEASUREMENT);
        Ok(match request.function {
            _ if self.party == Party::Peer && !is_for_peers => return Err(Iin::NO_FUNCTION),
            _ if is_about_files(request) && settings.files != Files::None => {
                match self.transfers.serve(request.function, objects, &mut self.source, now)? {
                    (objects, true) => Work::Job(Job::Store, objects),
                    (objects, false) => Work::Answer(objects, Iin::empty()),
                }
            }
            SELECT..=DIRECT_OPERATE_NO_ACK => self.control(request, selection, now.instant)?,
            READ => return Err(Iin::OBJECT_UNKNOWN),
            WRITE => Work::adjusting(self.write(objects, now.instant)?),
            FREEZE..=FREEZE_CLEAR_NO_ACK | INITIALIZE_DATA => {
                Work::adjusting(adjustments::of_counters(request.function, objects, self.source.map)?)
            }
            ENABLE_UNSOLICITED | DISABLE_UNSOLICITED if settings.unsolicited.is_some() => {
                self.enable_classes(objects, request.function == ENABLE_UNSOLICITED).map(|()| Work::DONE)?
            }
            ASSIGN_CLASS => self.assign_classes(objects)?,
            DELAY_MEASUREMENT | RECORD_CURRENT_TIME | COLD_RESTART | WARM_RESTART if !objects.is_empty() => {
                return Err(Iin::PARAMETER_ERROR);
            }
            DELAY_MEASUREMENT | COLD_RESTART | WARM_RESTART => Work::Answer(NO_DELAY.into(), Iin::empty()),
            RECORD_CURRENT_TIME => {
                self.time_recorded = Some(now.instant);
                Work::DONE
            }
            _ => return Err(Iin::NO_FUNCTION),
        })
    }

    fn go_on_with(&mut self, Operation { request, audience, work }: Operation, now: Instant) {
        let (objects, errors) = match work {
            Work::Answer(objects, errors) => (objects, errors),
            Work::Controls(controls) if controls.next_command().is_none() => (controls.echo, controls.errors),
            work => return self.operation = Some(Operation { request, audience, work }),
        };
        let response = (audience == Audience::Us && !function::is_unanswered(request.function)).then(|| {
            let (iin, sequence) = (self.iin() | errors, request.sequence);
            let mut flags = control::FIRST | control::FINAL;
            if self.tell_of_broadcast() {
                flags |= control::CONFIRM;
                self.unconfirmed = Some(Unconfirmed {
                    sequence,
                    events: 0,
                    rest: None,
                    answered: None,
                    is_crossed: false,
                    deadline: now + self.source.settings.timeout,
                });
            }
            self.respond(flags, sequence, iin, &objects)
        });
        self.answered = Some(Answered { request, response, time: now });
    }

    fn control(&mut self, request: &Request, selection: Option<Selection>, now: Instant) -> Result<Work, Iin> {
        // Nothing is carried out whose result could not be told.
        if HEADER_BYTES + request.objects.len() > self.source.settings.fragment_size {
            return Err(Iin::PARAMETER_ERROR);
        }
        let mut controls = Controls::parse(&request.objects, &self.source)?;
        if request.function == function::SELECT {
            self.selection = controls.are_all_sound().then(|| Selection {
                sequence: request.sequence,
                objects: request.objects.clone(),
                lapses: now + self.source.settings.select_timeout,
            });
            return Ok(Work::Answer(controls.echo, controls.errors));
        }
        if request.function == function::OPERATE {
            match selection.filter(|made| made.sequence.next() == request.sequence && made.objects == request.objects) {
                None => controls.refuse_all(Status::NO_SELECT),
                Some(made) if now >= made.lapses => controls.refuse_all(Status::TIMEOUT),
                Some(_) => {}
            }
        }
        Ok(Work::Controls(controls))
    }

    /// Begins anew for this master, which keeps its events. Other masters and the plant must not notice.
    fn restart(&mut self) {
        self.memory.change(Memory::after_restart(self.source.settings), &mut self.source);
        self.withdraw_unsolicited();
        self.transfers.abort();
        self.unsolicited.announce();
        self.time_recorded = None;
    }

    fn write(&mut self, objects: &[u8], now: Instant) -> Result<Vec<Adjustment>, Iin> {
        let (mut cursor, mut adjustments) = (Cursor::new(objects), Vec::new());
        while let Some(header) = cursor.next_header()? {
            match (header.group, header.variation) {
                (group::INDICATIONS, 1) if header.range == Range::Span(7..=7) && cursor.take::<1>()?[0] & 1 == 0 => {
                    self.memory.change(self.memory | Memory::RESTART_CLEARED, &mut self.source);
                }
                (group::TIME, 1) if header.range == Range::Count(1) => {
                    self.set_time(cursor.millis()?, Duration::ZERO)?;
                }
                (group::TIME, 3) if header.range == Range::Count(1) => {
                    let recorded = self.time_recorded.take().ok_or(Iin::PARAMETER_ERROR)?;
                    self.set_time(cursor.millis()?, now - recorded)?;
                }
                (group::INDICATIONS, 1) | (group::TIME, 1 | 3) => return Err(Iin::PARAMETER_ERROR),
                _ => adjustments.extend(adjustments::written(&header, &mut cursor, &self.source)?),
            }
        }
        Ok(adjustments)
    }

    /// The master's clock read `millis`, so long `ago`.
    fn set_time(&mut self, millis: i64, ago: Duration) -> Result<(), Iin> {
        let time =
            i64::try_from((Duration::from_millis(millis.cast_unsigned()) + ago).as_nanos()).map(Timestamp::from_nanos);
        if time.is_ok_and(|time| self.source.station.set_time(time)) { Ok(()) } else { Err(Iin::PARAMETER_ERROR) }
    }

    fn enable_classes(&mut self, objects: &[u8], is_enabled: bool) -> Result<(), Iin> {
        let (mut cursor, mut memory) = (Cursor::new(objects), self.memory);
        while let Some(header) = cursor.next_header()? {
            let class =
                event_class(header.variation).filter(|_| header.group == group::CLASS).ok_or(Iin::OBJECT_UNKNOWN)?;
            if header.range != Range::All {
                return Err(Iin::PARAMETER_ERROR);
            }
            memory.set(Memory::of_class(class), is_enabled);
        }
        self.memory.change(memory, &mut self.source);
        self.unsolicited.handle_enabling(is_enabled);
        Ok(())
    }

    fn assign_classes(&mut self, objects: &[u8]) -> Result<Work, Iin> {
        let classes = adjustments::classes(objects, self.source.map)?.into_iter();
        let moves: Vec<_> = classes.filter(|&(point, class)| self.source.station.class_of(point) != class).collect();
        // Many masters assign the same at each start.
        if !moves.is_empty() {
            self.withdraw_unsolicited();
            self.source.station.assign(&moves).then_some(()).ok_or(Iin::PARAMETER_ERROR)?;
        }
        Ok(Work::Job(Job::Store, Vec::new()))
    }
}

pub(super) fn is_about_files(request: &Request) -> bool {
    match request.function {
        function::READ | function::WRITE => request.objects.first() == Some(&group::FILE),
        code => matches!(code, function::OPEN_FILE..=function::DESCRIBE_FILE | function::ABORT_FILE),
    }
}
