//! Unsolicited responses: the empty one that tells of a start or a takeover, then events as they come.

use std::time::{Duration, Instant};

use tandem_actor::{Counter, Station};
use tandem_config::dnp3;
use tandem_points::{Class, Lanes};

use super::{Outstation, Party, events::Events};
use crate::{
    request::{Sequence, control, function},
    response::{self, Objects},
};

const FLAGS: u8 = control::FIRST | control::FINAL | control::CONFIRM | control::UNSOLICITED;
/// So many events are a reason to send, whichever points they are of.
const MAX_UNHURRIED: usize = 1024;

#[derive(Debug, Default)]
pub(super) struct Unsolicited {
    next_sequence: Sequence,
    /// Whether the master has confirmed an empty one from this node.
    is_announced: bool,
    state: State,
    /// When the events that there has been a reason to send are due.
    due: Option<Instant>,
    /// The end of the gap after the last new response.
    not_before: Option<Instant>,
}

#[derive(Debug, Default)]
enum State {
    #[default]
    Ready,
    Sent(Sent),
    /// The master has not confirmed, and is left in peace until then.
    Paused(Instant),
}

#[derive(Debug)]
struct Sent {
    fragment: Vec<u8>,
    sequence: Sequence,
    events: usize,
    attempts_left: u8,
    /// The master has disabled a class since. A confirmation still counts, but is not waited for.
    is_cancelled: bool,
    deadline: Instant,
}

impl Unsolicited {
    /// When something is next due. One that is past means that a response is waiting only for its turn.
    pub(super) fn deadline(&self, now: Instant) -> Option<Instant> {
        match self.state {
            State::Ready => self.due.map(|due| due.max(self.not_before.unwrap_or(due))).filter(|&due| due > now),
            State::Sent(Sent { deadline, .. }) | State::Paused(deadline) => Some(deadline),
        }
    }

    pub(super) fn has_events_in_flight(&self) -> bool {
        matches!(self.state, State::Sent(Sent { events: 1.., .. }))
    }

    /// A read must not overtake events. It may overtake the empty response, so that a master
    /// that never confirms that can still poll.
    pub(super) fn holds_up_reads(&self) -> bool {
        matches!(self.state, State::Sent(Sent { events: 1.., is_cancelled: false, .. }))
    }

    pub(super) fn handle_enabling(&mut self, is_enabled: bool) {
        match &mut self.state {
            State::Sent(sent) if !is_enabled && sent.events > 0 => sent.is_cancelled = true,
            // A master that asks for them is listening again.
            State::Paused(_) if is_enabled => self.state = State::Ready,
            _ => {}
        }
    }

    pub(super) fn wait_anew(&mut self, until: Instant) {
        if let State::Sent(sent) = &mut self.state {
            sent.deadline = until;
        }
    }

    /// Begins again with an empty response.
    pub(super) fn announce(&mut self) {
        (self.is_announced, self.state) = (false, State::Ready);
    }

    /// Forgets the response that is out, or the pause.
    pub(super) fn start_over(&mut self) {
        self.state = State::Ready;
    }
}

impl<S: Station> Outstation<'_, S> {
    fn rules(&self) -> Option<dnp3::Unsolicited> {
        self.source.settings.unsolicited.filter(|_| self.party == Party::Master)
    }

    /// Whether an unsolicited response is to be sent now.
    pub(crate) fn has_news(&mut self, now: Instant) -> bool {
        let Some(rules) = self.rules().filter(|_| matches!(self.unsolicited.state, State::Ready)) else { return false };
        let lanes = self.memory.unsolicited_lanes();
        self.unsolicited.due = match self.unsolicited.due {
            _ if !self.source.station.has_unsent(lanes) => None,
            None => self.has_reason(lanes, &rules).then_some(now + rules.delay),
            due => due,
        };
        !self.unsolicited.is_announced || (self.unsolicited.due.is_some() && self.unsolicited.deadline(now).is_none())
    }

    fn has_reason(&mut self, lanes: Lanes, rules: &dnp3::Unsolicited) -> bool {
        let (map, station) = (self.source.map, &mut self.source.station);
        let is_full = |(class, least)| least > 0 && station.waiting_in(lanes & Lanes::of_class(class)) >= least;
        if map.are_all_urgent || Class::ALL.into_iter().zip(rules.counts).any(is_full) {
            return true;
        }
        let events = station.peek(lanes, MAX_UNHURRIED);
        events.len() == MAX_UNHURRIED || events.iter().any(|event| map.place_of(event.point).is_urgent)
    }

    pub(super) fn send_unsolicited(&mut self, now: Instant) {
        let Some(rules) = self.rules().filter(|_| self.has_news(now)) else { return };
        let (mut objects, mut events) = (Objects::new(self.source.settings.fragment_size), 0);
        if self.unsolicited.is_announced {
            let is_all;
            (events, is_all) = Events::all_of(self.memory.unsolicited_lanes()).fill(&mut objects, &mut self.source);
            // What has not fitted needs no new reason.
            (self.unsolicited.due, self.unsolicited.not_before) = ((!is_all).then_some(now), Some(now + rules.gap));
            if events == 0 {
                return;
            }
        }
        let sequence = self.unsolicited.next_sequence;
        let fragment = self.respond(FLAGS, sequence, self.iin(), objects.bytes());
        self.tell_of_broadcast();
        self.monitor.count(Counter::Unsolicited);
        let (attempts_left, deadline) = (rules.attempts - 1, now + self.source.settings.timeout);
        self.unsolicited.state =
            State::Sent(Sent { fragment, sequence, events, attempts_left, is_cancelled: false, deadline });
        self.unsolicited.next_sequence = sequence.next();
    }

    pub(super) fn handle_unsolicited_confirm(&mut self, sequence: Sequence) {
        if let State::Sent(sent) = &self.unsolicited.state
            && sent.sequence == sequence
        {
            self.source.station.confirm(sent.events);
            self.broadcast = self.broadcast.filter(|_| !response::tells_of_broadcast(&sent.fragment));
            (self.unsolicited.is_announced, self.unsolicited.state) = (true, State::Ready);
            self.unconfirmed.iter_mut().for_each(|fragment| fragment.is_crossed = fragment.rest.is_none());
        }
    }

    pub(super) fn time_unsolicited(&mut self, now: Instant) {
        if self.unsolicited.deadline(now).is_none_or(|deadline| now < deadline) {
            return;
        }
        let State::Sent(sent) = &mut self.unsolicited.state else { return self.unsolicited.start_over() };
        self.monitor.count(Counter::Timeouts);
        let is_read_waiting = self.deferred.as_ref().is_some_and(|(request, _)| request.function == function::READ);
        let gives_way = sent.is_cancelled || (is_read_waiting && sent.events > 0);
        if !gives_way && sent.attempts_left > 0 {
            self.monitor.count(Counter::Unsolicited);
            self.output.push(sent.fragment.clone());
            (sent.attempts_left, sent.deadline) = (sent.attempts_left - 1, now + self.source.settings.timeout);
            return;
        }
        self.withdraw_unsolicited();
        let pause = self.rules().map_or(Duration::ZERO, |rules| rules.pause);
        self.unsolicited.state = if gives_way { State::Ready } else { State::Paused(now + pause) };
    }

    /// Takes back the events of the response that is out, so that they can be sent another way.
    pub(super) fn withdraw_unsolicited(&mut self) {
        if self.unsolicited.has_events_in_flight() {
            self.source.station.rewind();
            self.unsolicited.start_over();
        }
    }
}
