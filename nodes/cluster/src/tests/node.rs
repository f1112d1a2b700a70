//! One simulated node: the real arbiter, replicator, courier and journal, with a device, masters and
//! an operator in place of the actors.

use std::{collections::VecDeque, time::Duration};

use tandem_journal::{
    Catalog, Journal, PointSpec, Reader, Receipt, RouteId, RouteSpec, Stamp, Store, StreamId, Writes,
};
use tandem_points::{Class, Key, Kind, Lane, Lanes, PointId, Reading, Rules, Timestamp};

use super::{
    ledger::{Fate, Ledger, Number},
    world::{DEVICE, DUTIES, Host, ROUTES, Site, key, place},
};
use crate::{
    Arbiter, Courier, Heartbeat, Origin, Parcel, Replica, Replicator, Term, Ticket, Undelivered, Uptime, View,
};

/// The first point counts up. The second never changes.
const POINTS: [usize; 2] = [0, 1];
const COMMAND_TIME: Duration = Duration::from_millis(500);

pub(super) enum Message {
    Heartbeat(Heartbeat, Stamp, Site),
    Replica(Replica),
    Command(Ticket, Number, Stamp),
    Outcome(Ticket, Fate),
}

/// A command, and who is waiting for its outcome if this node is not.
type Command = (Number, Option<(usize, Ticket)>);

type Telling = Box<dyn FnOnce(&mut Arbiter)>;

/// A master's connection.
struct Session {
    hold: (Term, u64),
    reader: Reader,
    in_flight: Vec<Number>,
}

pub(super) struct Node {
    arbiter: Arbiter,
    pub(super) view: View,
    pub(super) journal: Journal,
    replicator: Replicator,
    courier: Courier<Command>,
    random: fastrand::Rng,
    now: Uptime,
    stamp_lead: u64,
    next_step: Uptime,
    next_work: Uptime,
    writing: Option<(Uptime, Writes)>,
    pub(super) is_disk_stuck: bool,
    cold_start: Option<(Term, Receipt)>,
    /// Events that their source has not been told are safe.
    pending: VecDeque<(Receipt, Number)>,
    sessions: [Option<Session>; 2],
    told: Vec<Telling>,
    outgoing: Vec<(usize, Message)>,
}

fn nanos(time: Duration) -> u64 {
    time.as_nanos().try_into().unwrap()
}

fn catalog() -> Catalog {
    let points = POINTS.map(|id| PointSpec {
        id: PointId::new(id),
        key: key(id),
        rules: Rules::new(Kind::Analog, false).into(),
    });
    let due = points.each_ref().map(|point| (point.id, Lane::new(Kind::Analog, Class::Two)));
    Catalog::new(
        points,
        ROUTES
            .map(|route| RouteSpec { id: RouteId(route), buffer: u64::MAX, points: due.into(), classless: Vec::new() })
            .into(),
    )
}

impl Node {
    pub(super) fn start(place: usize, host: &Host, mut random: fastrand::Rng, wall: Duration) -> Self {
        let run = StreamId(random.u64(..));
        let arbiter = Arbiter::new(key(place), run, place < host.site.holders, host.site.setup(), host.uptime);
        let journal = Journal::open(&host.store, catalog(), run).unwrap();
        Self {
            view: arbiter.view(),
            arbiter,
            stamp_lead: journal.stamp().0.max((1 << 60) + nanos(wall)) - nanos(host.uptime),
            journal,
            replicator: Replicator::default(),
            courier: Courier::default(),
            random,
            now: host.uptime,
            next_step: host.uptime,
            next_work: host.uptime,
            writing: None,
            is_disk_stuck: false,
            cold_start: None,
            pending: VecDeque::new(),
            sessions: [None, None],
            told: Vec::new(),
            outgoing: Vec::new(),
        }
    }

    pub(super) fn crash(mut self, store: &dyn Store, ledger: &mut Ledger) {
        if let Some((_, writes)) = self.writing.take().filter(|_| self.random.bool()) {
            store.write(&writes).unwrap();
        }
        ledger.strand(self.pending.iter().map(|&(_, event)| event));
    }

    /// Tells the arbiter something at the next step.
    pub(super) fn tell(&mut self, what: impl FnOnce(&mut Arbiter) + 'static) {
        self.told.push(Box::new(what));
    }

    pub(super) fn is_due(&self, now: Uptime) -> bool {
        now >= self.next_step || !self.told.is_empty()
    }

    pub(super) fn is_firm(&self, duty: Key, now: Uptime) -> bool {
        self.view.owns(duty) && self.arbiter.is_firm(duty, self.view.duty(duty).epoch, now)
    }

    pub(super) fn is_current(&self) -> bool {
        self.arbiter.is_current(self.now)
    }

    /// Whether it owns nothing, and has nothing left to store.
    pub(super) fn is_idle(&self) -> bool {
        let is_anothers = |duty: &Key| !self.view.owns(*duty) && self.view.duty(*duty).owner.is_some();
        self.told.is_empty() && DUTIES.iter().all(is_anothers) && self.journal.is_durable(self.journal.receipt())
    }

    /// Whether it and every other node are ready, and each commit waits for them all.
    pub(super) fn is_whole(&self) -> bool {
        self.view.standing.is_ready
            && self.view.peers.iter().all(|peer| peer.is_ready && (peer.scope.is_none() || peer.keeps_up))
    }

    pub(super) fn value(&self) -> f64 {
        self.journal.sample(PointId::new(POINTS[0])).value
    }

    fn stamp(&self) -> Stamp {
        Stamp(nanos(self.now) + self.stamp_lead)
    }

    pub(super) fn step(
        &mut self,
        host: &mut Host,
        mail: Vec<(usize, Message)>,
        ledger: &mut Ledger,
    ) -> Vec<(usize, Message)> {
        self.now = host.uptime;
        self.arbiter.handle_time(self.now);
        self.told.drain(..).for_each(|tell| tell(&mut self.arbiter));
        let mut rest = Vec::new();
        for (from, message) in mail {
            let Message::Heartbeat(heartbeat, stamp, site) = message else {
                rest.push((from, message));
                continue;
            };
            self.stamp_lead = self.stamp_lead.max(stamp.0 - nanos(self.now));
            self.arbiter.handle_heartbeat(key(from), heartbeat);
            // The files take a while to fetch.
            if site.version > host.site.version && self.random.bool() {
                host.site = site;
                self.arbiter.set_up(site.setup());
            }
        }
        self.follow_arbiter(ledger);
        rest.into_iter().for_each(|(from, message)| self.handle(from, message, ledger));
        self.write_to_disk(&*host.store);
        self.replicator.settle(&self.view, &mut self.journal).unwrap();
        let has_decided = self.follow_journal(ledger);
        if self.now >= self.next_work {
            self.next_work = self.now + Duration::from_millis(self.random.u64(10..60));
            self.work(ledger);
        }
        self.deliver_commands(ledger);
        while let Some((to, replica)) = self.replicator.poll(&self.journal, self.now).unwrap() {
            self.outgoing.push((place(to), Message::Replica(replica)));
        }
        if self.replicator.is_at_rest(&self.journal) {
            let much_later = self.now + Duration::from_hours(1);
            assert_eq!(self.replicator.poll(&self.journal, much_later).unwrap(), None, "it must need no timer");
        }
        if self.tell_progress() || has_decided {
            self.follow_arbiter(ledger);
        }
        if self.arbiter.poll_probe() && host.reaches_tiebreak {
            let sent = self.now;
            self.tell(move |arbiter| arbiter.handle_probe_answer(sent));
        }
        let would_wake = self.arbiter.may_have_news() || self.arbiter.deadline() <= self.now;
        while let Some((to, heartbeat)) = self.arbiter.poll_heartbeat() {
            assert!(would_wake, "the thread that sends heartbeats would sleep through this one");
            self.outgoing.push((place(to), Message::Heartbeat(heartbeat, self.stamp(), host.site)));
        }
        self.write_to_disk(&*host.store);
        let written = self.writing.as_ref().filter(|_| !self.is_disk_stuck).map(|(end, _)| *end);
        self.next_step = written.into_iter().fold(self.arbiter.deadline(), Uptime::min);
        std::mem::take(&mut self.outgoing)
    }

    fn follow_arbiter(&mut self, ledger: &mut Ledger) {
        self.arbiter.settle();
        let earlier = std::mem::replace(&mut self.view, self.arbiter.view());
        if earlier.standing.term != self.view.standing.term {
            ledger.strand(self.pending.iter().map(|&(_, event)| event));
        }
        if earlier.owns(DEVICE) && !self.view.owns(DEVICE) {
            let uncommitted = self.pending.iter().filter(|(receipt, _)| !self.journal.is_committed(*receipt));
            ledger.strand(uncommitted.map(|&(_, event)| event));
        }
        if earlier != self.view && std::env::var_os("SEEDS").is_some_and(|seeds| !seeds.to_string_lossy().contains('-'))
        {
            let owners = self.view.duties.values().map(|duty| duty.owner.map(place)).collect::<Vec<_>>();
            let peers = self
                .view
                .peers
                .iter()
                .map(|peer| (u8::from(peer.is_ready), u8::from(peer.keeps_up)))
                .collect::<Vec<_>>();
            let crate::Standing { node, term, is_warm, leader, .. } = self.view.standing;
            println!(
                "{:?} node {} term {} warm {is_warm} leader {:?} {owners:?} {peers:?}",
                ledger.now,
                place(node),
                term.number,
                leader.map(place)
            );
        }
        self.replicator.settle(&self.view, &mut self.journal).unwrap();
    }

    fn tell_progress(&mut self) -> bool {
        let nodes = self.view.peers.iter().map(|peer| peer.node);
        nodes.fold(false, |is_news, node| self.arbiter.handle_progress(node, self.replicator.progress(node)) | is_news)
    }

    fn handle(&mut self, from: usize, message: Message, ledger: &mut Ledger) {
        match message {
            Message::Replica(replica) => {
                self.replicator.handle(key(from), replica, &mut self.journal, self.now).unwrap();
            }
            Message::Command(ticket, command, expiry) => {
                let patience = Duration::from_nanos(expiry.0.saturating_sub(self.stamp().0));
                self.queue((command, Some((from, ticket))), Origin::Peer(key(from), ticket), patience);
            }
            Message::Outcome(ticket, fate) => {
                self.courier.redeem(ticket).into_iter().for_each(|(command, _)| ledger.report(command, fate));
            }
            Message::Heartbeat(..) => unreachable!("heartbeats are taken first"),
        }
    }

    fn write_to_disk(&mut self, store: &dyn Store) {
        if let Some((_, writes)) = self.writing.take_if(|(end, _)| self.now >= *end && !self.is_disk_stuck) {
            store.write(&writes).unwrap();
            self.journal.written();
        }
        if self.writing.is_none() && self.journal.has_writes() {
            self.writing =
                Some((self.now + Duration::from_millis(self.random.u64(1..30)), self.journal.take_writes().unwrap()));
        }
    }

    /// Does what was waiting for a commit. Says whether the arbiter has been told anything.
    fn follow_journal(&mut self, ledger: &mut Ledger) -> bool {
        while let Some((_, event)) = self.pending.pop_front_if(|(receipt, _)| self.journal.is_durable(*receipt)) {
            ledger.acknowledge(event);
        }
        let started = self.cold_start.take_if(|(_, receipt)| self.journal.is_committed(*receipt));
        let mut has_decided = started.inspect(|(term, _)| self.arbiter.handle_cold_start(*term)).is_some();
        if self.view.standing.needs_cold_start && self.cold_start.is_none() && !has_decided {
            self.journal.record_cold_start(self.stamp()).unwrap();
            self.cold_start = Some((self.view.standing.term, self.journal.receipt()));
            ledger.cold_starts += 1;
        }
        for (duty, view) in self.view.duties.iter().filter(|(_, view)| view.is_ending) {
            let session = ROUTES.iter().position(|route| route == duty).and_then(|route| self.sessions[route].as_ref());
            if self.journal.is_committed(self.journal.receipt())
                && session.is_none_or(|session| session.in_flight.is_empty())
            {
                self.arbiter.release(*duty, view.epoch);
                has_decided = true;
            }
        }
        has_decided
    }

    fn may_begin(&self, duty: Key) -> bool {
        self.is_firm(duty, self.now) && !self.view.duty(duty).is_ending
    }

    fn work(&mut self, ledger: &mut Ledger) {
        if self.may_begin(DEVICE) && ledger.is_flowing() {
            let event = ledger.next_event();
            let reading = |point, value: Number| Reading {
                point: PointId::new(point),
                value: Ok(value.into()),
                time: Timestamp::from_millis(value.into()),
            };
            self.journal.publish([reading(POINTS[0], event), reading(POINTS[1], 0)], self.stamp()).unwrap();
            self.pending.push_back((self.journal.receipt(), event));
        }
        (0..ROUTES.len()).for_each(|route| self.serve(route, ledger));
        if self.is_current() {
            ledger.look(self.value());
            if ledger.is_flowing() && self.random.u8(..4) == 0 {
                self.queue((ledger.next_command(), None), Origin::Here(self.view.standing.term), COMMAND_TIME);
            }
        }
    }

    fn serve(&mut self, route: usize, ledger: &mut Ledger) {
        let (duty, stamp) = (ROUTES[route], self.stamp());
        let (hold, may_send) =
            ((self.view.standing.term, self.view.duty(duty).epoch), self.may_begin(duty) && self.is_current());
        self.sessions[route].take_if(|session| session.hold != hold || !self.view.owns(duty));
        if self.sessions[route].is_none() && may_send {
            // This is how a master is told of a restart, or not.
            if self.journal.kept(duty).is_none() {
                self.journal.keep(duty, Vec::new(), stamp).unwrap();
                ledger.masters[route].restarts += 1;
            }
            self.sessions[route] = Some(Session { hold, reader: Reader::new(RouteId(duty)), in_flight: Vec::new() });
        }
        let Some(Session { reader, in_flight, .. }) = &mut self.sessions[route] else { return };
        reader.confirm(&mut self.journal, in_flight.len(), stamp).unwrap();
        in_flight.drain(..).for_each(|event| ledger.confirm(route, event));
        if may_send {
            let events = reader.peek(&self.journal, Lanes::ALL, 20).unwrap();
            reader.mark_sent(&self.journal, events.len(), stamp).unwrap();
            in_flight.extend(events.iter().map(|event| ledger.show(route, event.sample)));
        }
    }

    fn queue(&mut self, command: Command, origin: Origin, patience: Duration) {
        self.courier
            .add(DEVICE, Parcel { command, origin, deadline: self.now + patience, time_to_finish: COMMAND_TIME });
    }

    fn deliver_commands(&mut self, ledger: &mut Ledger) {
        let (stamp, now, outgoing) = (self.stamp(), self.now, &mut self.outgoing);
        let failed = self.courier.dispatch(&self.view, now, |to, ticket, parcel| {
            outgoing.push((
                place(to),
                Message::Command(ticket, parcel.command.0, Stamp(stamp.0 + nanos(parcel.deadline - now))),
            ));
            true
        });
        let fate = |why| if matches!(why, Undelivered::Unreported(_)) { Fate::Unknown } else { Fate::Refused };
        let mut ended: Vec<_> = failed.into_iter().map(|(command, why)| (command, fate(why))).collect();
        while self.may_begin(DEVICE)
            && let Some(command) = self.courier.take(DEVICE, self.view.duty(DEVICE).epoch, &self.view, now, |_| true)
        {
            ledger.execute(command.0);
            ended.push((command, Fate::Accepted));
        }
        for ((command, giver), fate) in ended {
            match giver {
                Some((giver, ticket)) => self.outgoing.push((giver, Message::Outcome(ticket, fate))),
                None => ledger.report(command, fate),
            }
        }
    }
}
