//! What a station is asked at the start and on a period, one thing at a time.

use std::{
    collections::{BTreeSet, VecDeque},
    time::{Duration, Instant},
};

use tandem_actor::Moment;
use tandem_config::iec104::{Device, Place};
use tandem_points::Kind;

use super::objection;
use crate::asdu::{Asdu, Content, Object, Tag, cause, element::counting};

/// The longest that a station may keep a chore waiting by sending its events first.
const LONGEST_WAIT: Duration = Duration::from_mins(1);
/// And the longest that it may go on answering.
const LONGEST_ANSWER: Duration = Duration::from_mins(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Chore {
    SetClock,
    Interrogate,
    Freeze,
    ReadCounters,
}

impl Chore {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::SetClock => "a setting of its clock",
            Self::Interrogate => "an interrogation",
            Self::Freeze => "a freeze of its counters",
            Self::ReadCounters => "a counter interrogation",
        }
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Fate {
    Done,
    /// For this reason.
    Refused(String),
    /// It was not even confirmed.
    Unanswered,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Ended {
    pub(crate) chore: Chore,
    pub(crate) station: u16,
    pub(crate) fate: Fate,
}

#[derive(Debug)]
struct Running {
    chore: Chore,
    request: Asdu,
    is_confirmed: bool,
    deadline: Instant,
    sent: Instant,
}

/// Chores that are done together, for these common addresses.
#[derive(Debug)]
struct Round {
    chores: &'static [Chore],
    stations: BTreeSet<u16>,
    period: Option<Duration>,
    due: Option<Instant>,
}

#[derive(Debug)]
pub(crate) struct Chores<'a> {
    settings: &'a Device,
    rounds: Vec<Round>,
    owed: VecDeque<(Chore, u16)>,
    running: Option<Running>,
    /// Whether an interrogation has been repeated since one was last due.
    has_repeated: bool,
}

impl<'a> Chores<'a> {
    pub(crate) fn new(settings: &'a Device) -> Self {
        let stations_of = |kind: Option<Kind>| -> BTreeSet<_> {
            settings
                .points
                .iter()
                .filter(|it| kind.is_none_or(|kind| it.kind == kind))
                .map(|it| it.place.station)
                .collect()
        };
        let all = if settings.points.is_empty() { [settings.address].into() } else { stations_of(None) };
        let counting: &[_] =
            if settings.freeze { &[Chore::Freeze, Chore::ReadCounters] } else { &[Chore::ReadCounters] };
        let round = |chores, stations, period| Round { chores, stations, period, due: None };
        let rounds = [
            settings.clock_sync.map(|period| round(&[Chore::SetClock], all.clone(), Some(period))),
            Some(round(&[Chore::Interrogate], all, settings.poll)),
            settings.counter_poll.map(|period| round(counting, stations_of(Some(Kind::Counter)), Some(period))),
        ];
        Self {
            settings,
            rounds: rounds.into_iter().flatten().collect(),
            owed: VecDeque::new(),
            running: None,
            has_repeated: false,
        }
    }

    /// Makes everything due, as after a start of data transfer or of the station.
    pub(crate) fn start_up(&mut self, now: Instant) {
        self.rounds.iter_mut().for_each(|round| round.due = Some(now));
    }

    /// The common addresses that are interrogated.
    pub(super) fn stations(&self) -> impl Iterator<Item = u16> {
        self.rounds
            .iter()
            .filter(|round| round.chores == [Chore::Interrogate])
            .flat_map(|round| round.stations.iter().copied())
    }

    /// Interrogates once more, but not over and over.
    pub(super) fn repeat_interrogation(&mut self) {
        if !std::mem::replace(&mut self.has_repeated, true) {
            self.owed.extend(Vec::from_iter(self.stations().map(|station| (Chore::Interrogate, station))));
        }
    }

    pub(super) fn handle_break(&mut self) {
        (self.owed, self.running) = (VecDeque::new(), None);
    }

    /// The next request, which must be sent.
    pub(crate) fn next_request(&mut self, now: Moment) -> Option<Asdu> {
        self.running.is_none().then_some(())?;
        for round in self.rounds.iter_mut().filter(|round| round.due.is_some_and(|due| now.instant >= due)) {
            round.due = round.period.map(|period| now.instant + period);
            self.has_repeated &= round.chores != [Chore::Interrogate];
            for chore in
                round.chores.iter().flat_map(|&chore| round.stations.iter().map(move |&station| (chore, station)))
            {
                self.owed.extend((!self.owed.contains(&chore)).then_some(chore));
            }
        }
        // A time that nobody has set is not passed on.
        let is_possible = |&(chore, _): &(Chore, u16)| chore != Chore::SetClock || !now.wall.is_doubtful();
        let (chore, station) = self.owed.remove(self.owed.iter().position(is_possible)?)?;
        let general = |content, qualifier| Asdu::general(content, cause::ACTIVATION, station, qualifier);
        let request = match chore {
            Chore::Interrogate => general(Content::Interrogation, cause::STATION),
            Chore::Freeze => general(Content::CounterInterrogation, counting::ALL | counting::FREEZE),
            Chore::ReadCounters => general(Content::CounterInterrogation, counting::ALL | counting::READ),
            Chore::SetClock => {
                let (place, tag) = (Place { station, object: 0 }, Some(Tag::of(now.wall, &self.settings.time_zone)));
                Asdu::single(Content::Clock, cause::ACTIVATION, Object { place, element: &[], tag })
            }
        };
        let (deadline, sent) = (now.instant + self.settings.timeout, now.instant);
        self.running = Some(Running { chore, request: request.clone(), is_confirmed: false, deadline, sent });
        Some(request)
    }

    pub(crate) fn handle(&mut self, asdu: &Asdu, now: Instant) -> Option<Ended> {
        let running = self.running.as_mut()?;
        let allowed = match asdu.cause() {
            cause::CYCLIC | cause::BACKGROUND => Duration::ZERO,
            cause::STATION.. => LONGEST_ANSWER,
            _ => LONGEST_WAIT,
        };
        running.deadline = (running.sent + allowed).min(now + self.settings.timeout).max(running.deadline);
        // The end of a freeze, which not every station sends, must not pass for that of the read after it.
        let qualifier = |asdu: &Asdu| asdu.object().and_then(|object| object.element.first().copied());
        (asdu.answers(&running.request) && qualifier(asdu) == qualifier(&running.request)).then_some(())?;
        running.is_confirmed = true;
        match (asdu.cause(), running.chore) {
            _ if asdu.is_refusal() => self.end(Fate::Refused(objection(asdu))),
            (cause::TERMINATION, _) | (cause::CONFIRMATION, Chore::SetClock | Chore::Freeze) => self.end(Fate::Done),
            _ => None,
        }
    }

    /// Ends a chore about which the station has fallen silent.
    pub(super) fn advance(&mut self, now: Instant) -> Option<Ended> {
        let running = self.running.as_ref().filter(|running| now >= running.deadline)?;
        self.end(if running.is_confirmed { Fate::Done } else { Fate::Unanswered })
    }

    fn end(&mut self, fate: Fate) -> Option<Ended> {
        let (chore, station) = self.running.take().map(|running| (running.chore, running.request.station()))?;
        // The counts of an earlier freeze would pass for new ones.
        self.owed
            .retain(|&next| (chore, next) != (Chore::Freeze, (Chore::ReadCounters, station)) || fate == Fate::Done);
        Some(Ended { chore, station, fate })
    }

    /// `may_send` if a request could go out now.
    pub(super) fn deadline(&self, may_send: bool) -> Option<Instant> {
        match &self.running {
            Some(running) => Some(running.deadline),
            None => self.rounds.iter().filter_map(|round| round.due).min().filter(|_| may_send),
        }
    }
}
