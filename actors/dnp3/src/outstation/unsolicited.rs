//! Unsolicited responses: the empty one that tells of a start, then events as they come.

use std::time::Instant;

use tandem_actor::{Counter, Station};

use super::{Outstation, memory::Memory, read::Events};
use crate::{
    request::{Sequence, control, function},
    response::{self, Objects},
};

const FLAGS: u8 = control::FIRST | control::FINAL | control::CONFIRM | control::UNSOLICITED;

#[derive(Debug, Default)]
pub(super) struct Unsolicited {
    next_sequence: Sequence,
    state: State,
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
    pub(super) fn deadline(&self) -> Option<Instant> {
        match self.state {
            State::Ready => None,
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
}

impl<S: Station> Outstation<'_, S> {
    pub(super) fn send_unsolicited(&mut self, now: Instant) {
        if !self.settings.unsolicited || !matches!(self.unsolicited.state, State::Ready) {
            return;
        }
        let mut objects = Objects::new(self.settings.fragment_size);
        let mut events = 0;
        if self.memory.contains(Memory::START_CONFIRMED) {
            (events, _) =
                Events::all_of(self.memory.unsolicited_lanes()).fill(&mut objects, self.map, &mut self.station);
            if events == 0 {
                return;
            }
        }
        let sequence = self.unsolicited.next_sequence;
        let fragment = response::fragment(FLAGS, sequence, self.iin(), objects.bytes());
        self.tell_of_broadcast();
        self.monitor.count(Counter::Unsolicited);
        self.output.push(fragment.clone());
        let (attempts_left, deadline) = (self.settings.unsolicited_attempts - 1, now + self.settings.timeout);
        let state = State::Sent(Sent { fragment, sequence, events, attempts_left, is_cancelled: false, deadline });
        self.unsolicited = Unsolicited { next_sequence: sequence.next(), state };
    }

    pub(super) fn handle_unsolicited_confirm(&mut self, sequence: Sequence) {
        if let State::Sent(sent) = &self.unsolicited.state
            && sent.sequence == sequence
        {
            self.station.confirm(sent.events);
            self.memory.change(Memory::START_CONFIRMED, true, &mut self.station);
            self.broadcast = self.broadcast.filter(|_| !response::tells_of_broadcast(&sent.fragment));
            self.unsolicited.state = State::Ready;
        }
    }

    pub(super) fn time_unsolicited(&mut self, now: Instant) {
        if self.unsolicited.deadline().is_none_or(|deadline| now < deadline) {
            return;
        }
        let State::Sent(mut sent) = std::mem::take(&mut self.unsolicited.state) else { return };
        self.monitor.count(Counter::Timeouts);
        let is_read_waiting = self.deferred.as_ref().is_some_and(|(request, _)| request.function == function::READ);
        let gives_way = sent.is_cancelled || (is_read_waiting && sent.events > 0);
        if !gives_way && sent.attempts_left > 0 {
            self.monitor.count(Counter::Unsolicited);
            self.output.push(sent.fragment.clone());
            (sent.attempts_left, sent.deadline) = (sent.attempts_left - 1, now + self.settings.timeout);
            self.unsolicited.state = State::Sent(sent);
            return;
        }
        if sent.events > 0 {
            self.station.rewind();
        }
        if !gives_way {
            self.unsolicited.state = State::Paused(now + self.settings.unsolicited_pause);
        }
    }

    /// Takes back the events of a cancelled response, which the read is about to send instead.
    pub(super) fn give_way_to_read(&mut self) {
        if self.unsolicited.has_events_in_flight() {
            self.station.rewind();
            self.unsolicited.state = State::Ready;
        }
    }
}
