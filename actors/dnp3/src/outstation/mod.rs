//! The application layer for one master or peer: requests in, responses and commands out.
//!
//! At most one response with events awaits confirmation at a time, solicited or not. So whatever
//! the station has in flight belongs to it, and is confirmed or offered again as a whole.

mod adjustments;
mod attributes;
mod controls;
mod events;
mod files;
mod map;
mod memory;
mod read;
mod requests;
mod source;
#[cfg(test)]
mod tests;
mod unsolicited;

use std::time::{Duration, Instant};

use tandem_actor::{Counter, Moment, Monitor, Station};

use tandem_points::{Class, Lanes};

use self::{
    files::Transfers,
    memory::Memory,
    read::{Facts, Read},
    requests::{Answered, Operation, Selection, is_about_files},
    unsolicited::Unsolicited,
};
pub(crate) use self::{map::PointMap, requests::Job, source::Source};
use crate::{
    channel::Audience,
    request::{Request, Sequence, control, function},
    response::{self, Iin, Objects},
    secure::{Challenger, Finding, Keyring, Verdict},
};

/// The most controls in one request.
pub(crate) const MAX_CONTROLS: usize = 16;
/// How long a request waits for a confirmation that it may have overtaken.
const OVERTAKING: Duration = Duration::from_millis(100);

/// Whom an outstation serves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Party {
    Master,
    /// It may read values and give controls, and no more.
    Peer,
}

/// A solicited fragment that awaits its confirmation.
#[derive(Debug)]
struct Unconfirmed {
    sequence: Sequence,
    events: usize,
    /// What later fragments will hold.
    rest: Option<Read>,
    /// The read and its first fragment, if this is that.
    answered: Option<(Request, Vec<u8>)>,
    /// The master has confirmed an unsolicited response since. If it was still sending that when this
    /// one came, opendnp3 puts its next request before this one's confirmation.
    is_crossed: bool,
    deadline: Instant,
}

#[derive(Debug)]
pub(crate) struct Outstation<'a, S> {
    pub(crate) source: Source<'a, S>,
    party: Party,
    monitor: Monitor,
    challenger: Option<Challenger>,
    memory: Memory,
    unconfirmed: Option<Unconfirmed>,
    unsolicited: Unsolicited,
    /// A request that waits for an operation to end or, if it is a read, for an unsolicited response.
    deferred: Option<(Request, Audience)>,
    answered: Option<Answered>,
    selection: Option<Selection>,
    operation: Option<Operation>,
    transfers: Transfers,
    /// When the master said that it was reading its clock.
    time_recorded: Option<Instant>,
    /// A broadcast that the master has yet to be told of, and whether it must confirm that.
    broadcast: Option<bool>,
    is_winding_down: bool,
    /// Whether the last fragment that was taken for sending is unsolicited.
    is_last_unsolicited: bool,
    output: Vec<Vec<u8>>,
}

impl<'a, S: Station> Outstation<'a, S> {
    pub(crate) fn new(source: Source<'a, S>, party: Party, monitor: Monitor) -> Self {
        Self {
            memory: Memory::recall(&source.station, source.settings),
            source,
            party,
            monitor,
            challenger: None,
            unconfirmed: None,
            unsolicited: Unsolicited::default(),
            deferred: None,
            answered: None,
            selection: None,
            operation: None,
            transfers: Transfers::default(),
            time_recorded: None,
            broadcast: None,
            is_winding_down: false,
            is_last_unsolicited: false,
            output: Vec::new(),
        }
    }

    /// The same, but with a `keyring` it serves only the critical requests that are proved.
    pub(crate) fn secured(self, keyring: Option<Keyring>) -> Self {
        Self { challenger: keyring.map(Challenger::new), ..self }
    }

    pub(crate) fn take_findings(&mut self) -> Vec<Finding<'static>> {
        self.challenger.as_mut().map(Challenger::take_findings).unwrap_or_default()
    }

    /// Forgets all that belonged to a connection that has ended.
    pub(crate) fn end_session(&mut self) {
        self.source.station.rewind();
        self.unsolicited.start_over();
        self.transfers.abort();
        self.challenger.iter_mut().for_each(Challenger::drop_request);
        (self.unconfirmed, self.deferred, self.answered, self.selection, self.operation) =
            (None, None, None, None, None);
        (self.time_recorded, self.output) = (None, Vec::new());
    }

    /// A response has only now left the port, so the wait for its confirmation begins.
    pub(crate) fn handle_sent(&mut self, now: Instant) {
        let deadline = now + self.source.settings.timeout;
        match &mut self.unconfirmed {
            Some(Unconfirmed { is_crossed: true, .. }) => {}
            Some(fragment) => fragment.deadline = deadline,
            None if self.is_last_unsolicited => self.unsolicited.wait_anew(deadline),
            None => {}
        }
    }

    /// Whether [`Self::handle_fragment`] may be called. If not, the master must wait.
    pub(crate) fn is_listening(&self) -> bool {
        self.operation.is_none() || self.deferred.is_none()
    }

    pub(crate) fn handle_fragment(&mut self, fragment: &[u8], audience: Audience, now: Moment) {
        let Some(iin) = self.challenger.is_some().then(|| self.iin()) else {
            return self.handle_request(fragment, audience, now);
        };
        match self.challenger.as_mut().map(|it| it.handle(fragment, audience != Audience::Us, iin, now)) {
            Some(Verdict::Serve(request)) => self.handle_request(&request, audience, now),
            Some(Verdict::Answer(answer)) => self.output.push(answer),
            Some(Verdict::Nothing) | None => {}
        }
    }

    fn handle_request(&mut self, fragment: &[u8], audience: Audience, now: Moment) {
        let Some(request) = Request::parse(fragment) else { return self.monitor.count(Counter::BadFrames) };
        match request.function {
            function::CONFIRM if audience != Audience::Us => {}
            function::CONFIRM if request.is_unsolicited => self.handle_unsolicited_confirm(request.sequence),
            function::CONFIRM => self.handle_confirm(request.sequence, now.instant),
            _ if self.is_winding_down => {}
            // With more events in a second response, a confirmation of the first would release them unseen.
            _ if let Some((_, response)) = self
                .unconfirmed
                .as_ref()
                .and_then(|it| it.answered.as_ref())
                .filter(|(read, _)| *read == request && audience == Audience::Us) =>
            {
                self.output.push(response.clone());
            }
            _ => self.defer(request, audience, now),
        }
        self.serve_deferred(now);
    }

    /// A new request ends the wait for a confirmation, at once or very soon.
    fn defer(&mut self, request: Request, audience: Audience, now: Moment) {
        if self.deferred.is_some() {
            self.abandon_response();
            self.serve_deferred(now);
        }
        match self.unconfirmed.as_mut().filter(|fragment| fragment.is_crossed) {
            Some(fragment) => fragment.deadline = now.instant + OVERTAKING,
            None => self.abandon_response(),
        }
        self.deferred = Some((request, audience));
    }

    /// Does whatever has become due, or possible.
    pub(crate) fn advance(&mut self, now: Moment) {
        if self.unconfirmed.as_ref().is_some_and(|fragment| now.instant >= fragment.deadline) {
            self.monitor.count(Counter::Timeouts);
            self.abandon_response();
        }
        self.challenger.iter_mut().for_each(|challenger| challenger.advance(now.instant));
        self.time_unsolicited(now.instant);
        self.serve_deferred(now);
        if self.unconfirmed.is_none() && !self.is_winding_down {
            self.send_unsolicited(now.instant);
        }
    }

    pub(crate) fn deadline(&self, now: Instant) -> Option<Instant> {
        let (confirmation, reply) =
            (self.unconfirmed.as_ref().map(|it| it.deadline), self.challenger.as_ref().and_then(Challenger::deadline));
        [confirmation, reply, self.unsolicited.deadline(now)].into_iter().flatten().min()
    }

    pub(crate) fn take_fragments(&mut self) -> Vec<Vec<u8>> {
        self.is_last_unsolicited =
            self.output.last().map_or(self.is_last_unsolicited, |last| last[0] & control::UNSOLICITED != 0);
        std::mem::take(&mut self.output)
    }

    /// Begins nothing new from now on, since the route is moving to another node.
    pub(crate) fn wind_down(&mut self) {
        self.is_winding_down = true;
        self.deferred = None;
    }

    /// Whether closing the connection would leave no command unanswered, and repeat no event.
    pub(crate) fn is_at_rest(&self) -> bool {
        self.operation.is_none() && self.unconfirmed.is_none() && !self.unsolicited.has_events_in_flight()
    }

    /// Serves the request that had to wait, if it need wait no longer.
    pub(crate) fn serve_deferred(&mut self, now: Moment) {
        let may_go = |(request, _): &mut (Request, Audience)| {
            self.operation.is_none()
                && self.unconfirmed.as_ref().is_none_or(|fragment| !fragment.is_crossed)
                && !(request.function == function::READ && self.unsolicited.holds_up_reads())
        };
        let Some((request, audience)) = self.deferred.take_if(may_go) else { return };
        if let Audience::All { must_confirm } = audience {
            self.broadcast = Some(must_confirm);
        }
        if request.function != function::READ || is_about_files(&request) {
            self.serve(request, audience, now);
        } else if audience == Audience::Us {
            (self.answered, self.selection) = (None, None);
            self.withdraw_unsolicited();
            let waiting_events = if self.party == Party::Master { self.source.station.waiting() } else { 0 };
            let facts = Facts { time: now.wall, iin: self.iin(), waiting_events };
            let read = Read::parse(&request.objects, &self.source, facts);
            let response = self.send_part(read, control::FIRST, request.sequence, now.instant);
            if let Some(fragment) = &mut self.unconfirmed {
                fragment.answered = Some((request, response));
            }
        }
    }

    fn send_part(&mut self, mut read: Read, mut flags: u8, sequence: Sequence, now: Instant) -> Vec<u8> {
        let mut objects = Objects::new(self.source.settings.fragment_size);
        let (events, is_last) = read.fill(&mut objects, &mut self.source);
        if is_last {
            flags |= control::FINAL;
        }
        let iin = self.iin() | read.errors;
        // The last of several fragments needs no confirmation for its own sake.
        if self.tell_of_broadcast() || events > 0 || !is_last {
            flags |= control::CONFIRM;
            let rest = (!is_last).then_some(read);
            self.unconfirmed = Some(Unconfirmed {
                sequence,
                events,
                rest,
                answered: None,
                is_crossed: false,
                deadline: now + self.source.settings.timeout,
            });
        }
        self.respond(flags, sequence, iin, objects.bytes())
    }

    /// Sends a fragment, and gives a copy.
    fn respond(&mut self, flags: u8, sequence: Sequence, iin: Iin, objects: &[u8]) -> Vec<u8> {
        self.monitor.add(Counter::Exceptions, iin.intersects(Iin::ERRORS).into());
        let fragment = response::fragment(flags, sequence, iin, objects);
        self.challenger.iter_mut().for_each(|challenger| challenger.note_sent(&fragment));
        self.output.push(fragment.clone());
        fragment
    }

    fn handle_confirm(&mut self, sequence: Sequence, now: Instant) {
        let Some(fragment) = self.unconfirmed.take_if(|fragment| fragment.sequence == sequence) else { return };
        self.source.station.confirm(fragment.events);
        self.broadcast = None;
        if let Some(rest) = fragment.rest.filter(|_| !self.is_winding_down) {
            self.send_part(rest, 0, sequence.next(), now);
        }
    }

    fn abandon_response(&mut self) {
        if self.unconfirmed.take().is_some_and(|fragment| fragment.events > 0) {
            self.source.station.rewind();
        }
    }

    /// Notes that a response carries the broadcast indication. Says whether it must be confirmed.
    fn tell_of_broadcast(&mut self) -> bool {
        self.broadcast.take_if(|must_confirm| !*must_confirm);
        self.broadcast.is_some()
    }

    fn iin(&self) -> Iin {
        let mut iin = Iin::empty();
        iin.set(Iin::LOCAL_CONTROL, self.source.station.has_forced_points());
        if self.party == Party::Peer {
            return iin;
        }
        iin.set(Iin::BROADCAST, self.broadcast.is_some());
        iin.set(Iin::NEED_TIME, self.source.station.wants_time());
        iin.set(Iin::RESTART, !self.memory.contains(Memory::RESTART_CLEARED));
        iin.set(Iin::OVERFLOW, self.source.station.has_overflowed());
        for (class, bit) in Class::ALL.into_iter().zip(Iin::EVENTS) {
            iin.set(bit, self.source.station.has_unsent(Lanes::of_class(class)));
        }
        iin
    }
}
