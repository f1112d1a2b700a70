//! The application layer of one connection: requests in, responses and commands out.
//!
//! At most one response with events awaits confirmation at a time, solicited or not. So whatever
//! the station has in flight belongs to it, and is confirmed or offered again as a whole.

mod controls;
mod map;
mod memory;
mod read;
mod requests;
#[cfg(test)]
mod tests;
mod unsolicited;

use std::time::Instant;

use tandem_actor::{Counter, Moment, Monitor, Station};
use tandem_config::dnp3::Settings;
use tandem_points::{Class, Lanes};

pub(crate) use self::map::PointMap;
use self::{
    memory::Memory,
    read::{Facts, Read},
    requests::{Answered, Operation, Selection},
    unsolicited::Unsolicited,
};
use crate::{
    channel::Audience,
    request::{Request, Sequence, control, function},
    response::{self, Iin, Objects},
};

/// A solicited fragment that awaits its confirmation.
#[derive(Debug)]
struct Unconfirmed {
    sequence: Sequence,
    events: usize,
    /// What later fragments will hold.
    rest: Option<Read>,
    deadline: Instant,
}

#[derive(Debug)]
pub(crate) struct Outstation<'a, S> {
    settings: &'a Settings,
    map: &'a PointMap,
    monitor: Monitor,
    pub(crate) station: S,
    memory: Memory,
    unconfirmed: Option<Unconfirmed>,
    unsolicited: Unsolicited,
    /// A request that waits for an operation to end or, if it is a read, for an unsolicited response.
    deferred: Option<(Request, Audience)>,
    answered: Option<Answered>,
    selection: Option<Selection>,
    operation: Option<Operation>,
    /// When the master said that it was reading its clock.
    time_recorded: Option<Instant>,
    /// A broadcast that the master has yet to be told of, and whether it must confirm that.
    broadcast: Option<bool>,
    is_winding_down: bool,
    output: Vec<Vec<u8>>,
}

impl<'a, S: Station> Outstation<'a, S> {
    pub(crate) fn new(settings: &'a Settings, map: &'a PointMap, monitor: Monitor, station: S) -> Self {
        Self {
            settings,
            map,
            monitor,
            memory: Memory::recall(&station),
            station,
            unconfirmed: None,
            unsolicited: Unsolicited::default(),
            deferred: None,
            answered: None,
            selection: None,
            operation: None,
            time_recorded: None,
            broadcast: None,
            is_winding_down: false,
            output: Vec::new(),
        }
    }

    /// Whether [`Self::handle_fragment`] may be called. If not, the master must wait.
    pub(crate) fn is_listening(&self) -> bool {
        self.operation.is_none() || self.deferred.is_none()
    }

    pub(crate) fn handle_fragment(&mut self, fragment: &[u8], audience: Audience, now: Moment) {
        let Some(request) = Request::parse(fragment) else { return };
        match request.function {
            function::CONFIRM if audience != Audience::Us => {}
            function::CONFIRM if request.is_unsolicited => self.handle_unsolicited_confirm(request.sequence),
            function::CONFIRM => self.handle_confirm(request.sequence, now.instant),
            _ if self.is_winding_down => {}
            _ => {
                self.abandon_response();
                self.deferred = Some((request, audience));
            }
        }
        self.serve_deferred(now);
    }

    /// Does whatever has become due, or possible.
    pub(crate) fn advance(&mut self, now: Moment) {
        if self.unconfirmed.as_ref().is_some_and(|fragment| now.instant >= fragment.deadline) {
            self.monitor.count(Counter::Timeouts);
            self.abandon_response();
        }
        self.time_unsolicited(now.instant);
        self.serve_deferred(now);
        if self.unconfirmed.is_none() && !self.is_winding_down {
            self.send_unsolicited(now.instant);
        }
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.unconfirmed.iter().map(|fragment| fragment.deadline).chain(self.unsolicited.deadline()).min()
    }

    pub(crate) fn take_fragments(&mut self) -> Vec<Vec<u8>> {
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
            self.operation.is_none() && !(request.function == function::READ && self.unsolicited.holds_up_reads())
        };
        let Some((request, audience)) = self.deferred.take_if(may_go) else { return };
        if let Audience::All { must_confirm } = audience {
            self.broadcast = Some(must_confirm);
        }
        if request.function != function::READ {
            self.serve(request, audience, now.instant);
        } else if audience == Audience::Us {
            (self.answered, self.selection) = (None, None);
            self.give_way_to_read();
            let facts = Facts { time: now.wall, iin: self.iin(), waiting_events: self.station.waiting() };
            self.send_part(
                Read::parse(&request.objects, self.map, facts),
                control::FIRST,
                request.sequence,
                now.instant,
            );
        }
    }

    fn send_part(&mut self, mut read: Read, mut flags: u8, sequence: Sequence, now: Instant) {
        let mut objects = Objects::new(self.settings.fragment_size);
        let (events, is_last) = read.fill(&mut objects, self.map, &mut self.station);
        if is_last {
            flags |= control::FINAL;
        }
        let iin = self.iin() | read.errors;
        // The last of several fragments needs no confirmation for its own sake.
        if self.tell_of_broadcast() || events > 0 || !is_last {
            flags |= control::CONFIRM;
            let rest = (!is_last).then_some(read);
            self.unconfirmed = Some(Unconfirmed { sequence, events, rest, deadline: now + self.settings.timeout });
        }
        self.output.push(response::fragment(flags, sequence, iin, objects.bytes()));
    }

    fn handle_confirm(&mut self, sequence: Sequence, now: Instant) {
        let Some(fragment) = self.unconfirmed.take_if(|fragment| fragment.sequence == sequence) else { return };
        self.station.confirm(fragment.events);
        self.broadcast = None;
        if let Some(rest) = fragment.rest.filter(|_| !self.is_winding_down) {
            self.send_part(rest, 0, sequence.next(), now);
        }
    }

    fn abandon_response(&mut self) {
        if self.unconfirmed.take().is_some_and(|fragment| fragment.events > 0) {
            self.station.rewind();
        }
    }

    /// Notes that a response carries the broadcast indication. Says whether it must be confirmed.
    fn tell_of_broadcast(&mut self) -> bool {
        self.broadcast.take_if(|must_confirm| !*must_confirm);
        self.broadcast.is_some()
    }

    fn iin(&self) -> Iin {
        let mut iin = Iin::empty();
        iin.set(Iin::BROADCAST, self.broadcast.is_some());
        iin.set(Iin::NEED_TIME, self.station.wants_time());
        iin.set(Iin::LOCAL_CONTROL, self.station.has_forced_points());
        iin.set(Iin::RESTART, !self.memory.contains(Memory::RESTART_CLEARED));
        iin.set(Iin::OVERFLOW, self.station.has_overflowed());
        for (class, bit) in Class::ALL.into_iter().zip([Iin::CLASS_1_EVENTS, Iin::CLASS_2_EVENTS, Iin::CLASS_3_EVENTS])
        {
            iin.set(bit, self.station.has_unsent(Lanes::of_class(class)));
        }
        iin
    }
}
