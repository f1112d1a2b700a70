//! What a started connection asks for and is told.

mod commands;
mod counters;
mod memory;
mod parameters;
mod reports;
mod scans;

use std::{
    collections::{HashMap, VecDeque},
    time::{Duration, Instant},
};

use tandem_actor::{Adjustment, Counter, Demand, Moment, Monitor, Outcome, Station};
use tandem_config::iec104::{EVERY_STATION, Settings};
use tandem_points::{PointId, Timestamp};

pub(crate) use self::reports::Delivery;
use self::{
    commands::{Ending, Selection},
    counters::Readings,
    memory::{Memory, Start},
    scans::Scans,
};
use super::map::PointMap;
use crate::{
    Violation,
    asdu::{Asdu, Content, Object, Tag, cause},
};

/// The most replies that may wait for room in the send window, beside those of one broadcast.
const MAX_REPLIES: usize = 1024;
/// The most requests of one connection that may await their outcome.
const MAX_EXECUTING: usize = 64;
/// The qualifiers of a reset.
const GENERAL_RESET: u8 = 1;
const EVENT_RESET: u8 = 2;

/// What only the node can do.
#[derive(Debug, PartialEq)]
pub(crate) enum Job {
    Command(PointId, Demand),
    Adjust(Vec<Adjustment>),
    DiscardEvents,
}

/// What follows a job's confirmation.
#[derive(Debug)]
enum Sequel {
    Nothing,
    Command(Ending),
    /// With the counters that are zeroed and not frozen.
    Counters(Vec<PointId>),
    EventsDiscarded,
}

/// Why a request is not carried out.
#[derive(Debug)]
enum Refused {
    /// It is mirrored with this cause.
    With(u8),
    Silently,
}

const REFUSED: Refused = Refused::With(cause::CONFIRMATION);
const UNKNOWN_OBJECT: Refused = Refused::With(cause::UNKNOWN_OBJECT);

fn require(condition: bool, otherwise: Refused) -> Result<(), Refused> {
    if condition { Ok(()) } else { Err(otherwise) }
}

#[derive(Debug)]
pub(crate) struct Application<'a, S> {
    settings: &'a Settings,
    map: &'a PointMap,
    pub(crate) station: S,
    monitor: Monitor,
    memory: Memory,
    /// The common addresses whose start this connection has yet to be told of.
    unannounced: VecDeque<u16>,
    /// What it was last told of lost events.
    told_overflow: Option<bool>,
    replies: VecDeque<Asdu>,
    /// The queue of events that is looked at first.
    next_queue: usize,
    scans: Scans,
    readings: Readings,
    selections: HashMap<PointId, Selection>,
    /// What has yet to be given to the node.
    jobs: Vec<Job>,
    /// The requests whose outcome is awaited, oldest first.
    executing: VecDeque<(Asdu, Sequel)>,
    /// The commands that are confirmed and not terminated.
    endings: Vec<(Asdu, Ending)>,
    is_winding_down: bool,
    is_resetting: bool,
}

impl<'a, S: Station> Application<'a, S> {
    pub(crate) fn new(settings: &'a Settings, map: &'a PointMap, station: S, monitor: Monitor, now: Instant) -> Self {
        let memory = Memory::recall(&station);
        Self {
            settings,
            map,
            station,
            monitor,
            memory,
            unannounced: map.stations().filter(|_| memory.unannounced.is_some()).collect(),
            told_overflow: (!memory.may_show_overflow).then_some(false),
            replies: VecDeque::new(),
            next_queue: 0,
            scans: Scans::new(settings, now),
            readings: Readings::default(),
            selections: HashMap::new(),
            jobs: Vec::new(),
            executing: VecDeque::new(),
            endings: Vec::new(),
            is_winding_down: false,
            is_resetting: false,
        }
    }

    /// Sends only replies from now on, and begins no job.
    pub(crate) fn wind_down(&mut self) {
        self.is_winding_down = true;
    }

    /// Gives up its replies and its selections, since another connection has started.
    pub(crate) fn fall_silent(&mut self) {
        (self.replies, self.unannounced) = Default::default();
        self.selections.drain().for_each(|(output, _)| self.station.reserve(output, Duration::ZERO));
    }

    pub(crate) fn is_reset(&self) -> bool {
        self.is_resetting && !self.has_replies()
    }

    pub(crate) fn has_replies(&self) -> bool {
        !self.replies.is_empty()
    }

    pub(crate) fn is_executing(&self) -> bool {
        !self.executing.is_empty()
    }

    /// When there will be something to send, if nothing else happens.
    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.scans.next_round().filter(|_| !self.is_holding_back())
    }

    fn is_holding_back(&self) -> bool {
        self.is_winding_down || self.executing.iter().any(|(_, sequel)| matches!(sequel, Sequel::EventsDiscarded))
    }

    pub(crate) fn handle_request(&mut self, request: &Asdu, now: Moment) -> Result<(), Violation> {
        if let Err(refused) = self.serve(request, now) {
            self.refuse(request, refused);
        }
        if self.replies.len() > MAX_REPLIES + 2 * self.map.stations().len() { Err(Violation::Flood) } else { Ok(()) }
    }

    fn serve(&mut self, request: &Asdu, now: Moment) -> Result<(), Refused> {
        use Content::*;
        let is_general = matches!(request.content(), Some(Interrogation | CounterInterrogation | Clock | Reset));
        let is_ours = self.map.has_station(request.station()) || (is_general && request.station() == EVERY_STATION);
        let foreign = if self.settings.ignore_foreign_address {
            Refused::Silently
        } else {
            Refused::With(cause::UNKNOWN_STATION)
        };
        require(is_ours, foreign)?;
        let (content, causes): (_, &[u8]) = match request.content() {
            None | Some(Value(_) | EndOfInitialisation) => return Err(Refused::With(cause::UNKNOWN_TYPE)),
            Some(Read) => (Read, &[cause::REQUEST]),
            Some(content @ (Command(_) | Interrogation)) => (content, &[cause::ACTIVATION, cause::DEACTIVATION]),
            Some(content) => (content, &[cause::ACTIVATION]),
        };
        require(causes.contains(&request.cause()) && !request.is_negative(), Refused::With(cause::UNKNOWN_CAUSE))?;
        let object = request.object().ok_or(UNKNOWN_OBJECT)?;
        match (content, object.element) {
            (Command(format), _) => self.command(request, format, object, now),
            (Parameter(format), _) => self.set_parameter(request, format, object),
            (Read, _) => self.read(request, object.place, now.wall),
            _ if object.place.object != 0 => Err(UNKNOWN_OBJECT),
            (Interrogation, &[qualifier]) => self.interrogate(request, qualifier),
            (CounterInterrogation, &[qualifier]) => self.interrogate_counters(request, qualifier),
            (Reset, &[qualifier]) => self.reset(request, qualifier),
            (Test, &[low, high]) => {
                let number = u16::from_le_bytes([low, high]).wrapping_add(self.settings.increment_tests.into());
                self.answer(&request.overwritten(&number.to_le_bytes()), cause::CONFIRMATION)
            }
            _ => self.set_time(request, object, now.wall),
        }
    }

    /// `request` as it is for each common address that it is meant for.
    fn addressed(&self, request: &Asdu) -> Vec<Asdu> {
        let is_general = request.object().is_some_and(|object| object.place.object == 0);
        match request.station() {
            EVERY_STATION if is_general => self.map.stations().map(|station| request.for_station(station)).collect(),
            _ => vec![request.clone()],
        }
    }

    fn answer(&mut self, request: &Asdu, cause: u8) -> Result<(), Refused> {
        self.replies.extend(self.addressed(request).iter().map(|request| request.reply(cause)));
        Ok(())
    }

    fn refuse(&mut self, request: &Asdu, refused: Refused) {
        tracing::debug!("type {} for station {} is refused: {refused:?}", request.type_id(), request.station());
        self.monitor.count(Counter::Exceptions);
        match refused {
            Refused::With(cause::UNKNOWN_STATION) => self.replies.push_back(request.refusal(cause::UNKNOWN_STATION)),
            Refused::With(cause) => self.replies.extend(self.addressed(request).iter().map(|it| it.refusal(cause))),
            Refused::Silently => {}
        }
    }

    /// Checks that `request` may change something.
    fn require_in_earnest(&self, request: &Asdu) -> Result<(), Refused> {
        require(!request.is_test() && !self.is_winding_down && self.executing.len() < MAX_EXECUTING, REFUSED)
    }

    /// The confirmation waits for the outcome, so that it means that the job is done.
    fn begin(&mut self, request: &Asdu, job: Job, sequel: Sequel) -> Result<(), Refused> {
        self.require_in_earnest(request)?;
        self.jobs.push(job);
        self.executing.push_back((request.clone(), sequel));
        Ok(())
    }

    pub(crate) fn take_jobs(&mut self) -> Vec<Job> {
        std::mem::take(&mut self.jobs)
    }

    pub(crate) fn handle_outcome(&mut self, outcome: &Outcome) {
        let Some((request, sequel)) = self.executing.pop_front() else { return };
        if let Outcome::Refused(_) | Outcome::Unknown(_) = outcome {
            return self.refuse(&request, REFUSED);
        }
        self.answer(&request, cause::CONFIRMATION).ok();
        match sequel {
            Sequel::Nothing | Sequel::EventsDiscarded => {}
            Sequel::Command(ending) => self.end_command(request, ending),
            Sequel::Counters(zeroed) => {
                self.readings.note_zeroed(zeroed);
                self.answer(&request, cause::TERMINATION).ok();
            }
        }
    }

    /// The confirmation carries the time before the change.
    fn set_time(&mut self, request: &Asdu, object: Object<'_>, before: Timestamp) -> Result<(), Refused> {
        let zone = &self.settings.time_zone;
        let time = object.tag.and_then(|tag| tag.valid_time(zone)).filter(|_| !request.is_test());
        require(time.is_some_and(|time| self.station.set_time(time)), REFUSED)?;
        self.answer(&request.overwritten(&Tag::of(before, zone).0), cause::CONFIRMATION)
    }

    /// A general reset is for this master alone. Other masters and the plant must not notice.
    fn reset(&mut self, request: &Asdu, qualifier: u8) -> Result<(), Refused> {
        match qualifier {
            EVENT_RESET => self.begin(request, Job::DiscardEvents, Sequel::EventsDiscarded),
            GENERAL_RESET => {
                self.require_in_earnest(request)?;
                (self.is_winding_down, self.is_resetting) = (true, true);
                self.memory.unannounced = Some(Start::RemoteReset);
                self.memory.keep(&mut self.station);
                self.answer(request, cause::CONFIRMATION)
            }
            _ => Err(REFUSED),
        }
    }
}
