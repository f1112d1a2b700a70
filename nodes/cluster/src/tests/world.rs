//! Two nodes, their network, a source of numbered events and a master, a millisecond at a time.

use std::{
    collections::{BTreeSet, VecDeque},
    sync::Arc,
    time::Duration,
};

use tandem_journal::{Catalog, Journal, MemoryStore, Reader, Receipt, RouteId, RouteSpec, Stamp, Store, StreamId};
use tandem_points::{Class, Key, Kind, Lane, Lanes, PointId, Reading, Rules, Timestamp};

use crate::{Arbiter, Candidates, Heartbeat, Replica, Replicator, Setup, Side, Term, Uptime};

pub(super) const FAILOVER: Duration = Duration::from_millis(150);
pub(super) const DEVICE: usize = 0;
pub(super) const ROUTE: usize = 1;

#[derive(Clone)]
enum Message {
    Heartbeat(Heartbeat),
    Replica(Replica),
}

pub(super) struct Node {
    pub(super) arbiter: Arbiter,
    pub(super) journal: Journal,
    replicator: Replicator,
    cold_start: Option<(Term, Receipt)>,
    /// Events that the source has not been told are safe.
    pending: VecDeque<(Receipt, u32)>,
    pub(super) is_paused: bool,
    pub(super) is_disk_stuck: bool,
}

pub(super) struct World {
    pub(super) random: fastrand::Rng,
    pub(super) now: Uptime,
    pub(super) nodes: [Option<Node>; 2],
    stores: [Arc<dyn Store>; 2],
    /// What is on its way to each node, and when it arrives.
    inboxes: [VecDeque<(Uptime, Message)>; 2],
    /// Whether each node is cut off from hearing.
    pub(super) is_deaf: [bool; 2],
    pub(super) may_split: bool,
    pub(super) is_flowing: bool,
    next_event: u32,
    pub(super) acknowledged: BTreeSet<u32>,
    pub(super) delivered: Vec<u32>,
    pub(super) cold_starts: usize,
}

impl World {
    pub(super) fn new(seed: u64) -> Self {
        Self {
            random: fastrand::Rng::with_seed(seed),
            now: Duration::from_secs(100),
            nodes: [None, None],
            stores: [(); 2].map(|()| Arc::new(MemoryStore::default()) as _),
            inboxes: Default::default(),
            is_deaf: [false; 2],
            may_split: false,
            is_flowing: true,
            next_event: 1,
            acknowledged: BTreeSet::new(),
            delivered: Vec::new(),
            cold_starts: 0,
        }
    }

    /// A pair that has started, and is in step.
    pub(super) fn pair(seed: u64) -> Self {
        let mut world = Self::new(seed);
        world.start(0);
        world.start(1);
        world.run_until_in_step();
        world
    }

    pub(super) fn start(&mut self, place: usize) {
        let run = StreamId(self.random.u64(..));
        let points = vec![(PointId::new(0), Lane::new(Kind::Analog, Class::Two))];
        let route = RouteSpec { key: Key::of_name("route"), buffer: u64::MAX, points };
        let catalog = Catalog::new(vec![(Key::of_name("point"), Rules::default())], vec![route]);
        let candidates = Candidates::Preferably([Side::Here, Side::There][place]);
        let duties = ["device", "route"].map(|name| (Key::of_name(name), candidates)).to_vec();
        let setup = Setup { run, has_partner: true, failover: FAILOVER, site: Key::of_name("site"), duties };
        self.nodes[place] = Some(Node {
            arbiter: Arbiter::new(setup, self.now),
            journal: Journal::open(&self.stores[place], Arc::new(catalog), run).unwrap(),
            replicator: Replicator::default(),
            cold_start: None,
            pending: VecDeque::new(),
            is_paused: false,
            is_disk_stuck: false,
        });
    }

    pub(super) fn kill(&mut self, place: usize, wipes: bool) {
        self.nodes[place] = None;
        if wipes {
            self.stores[place] = Arc::new(MemoryStore::default());
        }
    }

    pub(super) fn node(&mut self, place: usize) -> &mut Node {
        self.nodes[place].as_mut().unwrap()
    }

    /// The nodes that would act on `duty` if they ran at this instant.
    pub(super) fn acting(&self, duty: usize) -> Vec<usize> {
        let acts = |node: &Node| node.arbiter.is_firm(duty, node.arbiter.duties().nth(duty).unwrap().epoch, self.now);
        (0..2).filter(|&place| self.nodes[place].as_ref().is_some_and(acts)).collect()
    }

    pub(super) fn run(&mut self, millis: u64) {
        (0..millis).for_each(|_| self.step());
    }

    /// Gives how long it took.
    #[track_caller]
    pub(super) fn run_until(&mut self, is_done: impl Fn(&Self) -> bool) -> Duration {
        let start = self.now;
        while !is_done(self) {
            assert!(self.now - start < Duration::from_secs(10), "it never came to pass");
            self.step();
        }
        self.now - start
    }

    #[track_caller]
    pub(super) fn run_until_in_step(&mut self) {
        self.step();
        self.run_until(|world| {
            world
                .nodes
                .iter()
                .flatten()
                .all(|node| node.arbiter.standing().is_partner_ready && node.arbiter.standing().is_ready)
                && [DEVICE, ROUTE].iter().all(|&duty| world.acting(duty).len() == 1)
        });
    }

    fn step(&mut self) {
        self.now += Duration::from_millis(1);
        for place in 0..2 {
            if self.nodes[place].is_none() {
                self.inboxes[place].clear();
            }
            if let Some(mut node) = self.nodes[place].take_if(|node| !node.is_paused) {
                self.receive(&mut node, place);
                self.work(&mut node);
                self.send(&mut node, place);
                self.nodes[place] = Some(node);
            }
            for duty in [DEVICE, ROUTE] {
                assert!(self.may_split || self.acting(duty).len() < 2, "two nodes act on duty {duty}");
            }
        }
    }

    fn receive(&mut self, node: &mut Node, place: usize) {
        node.arbiter.handle_time(self.now);
        while let Some((_, message)) = self.inboxes[place].pop_front_if(|(arrival, _)| *arrival <= self.now) {
            match message {
                Message::Heartbeat(heartbeat) => node.arbiter.handle_heartbeat(heartbeat, self.now),
                Message::Replica(replica) => node.replicator.handle(replica, &mut node.journal, self.now).unwrap(),
            }
            node.replicator.settle(&node.arbiter.standing(), &mut node.journal).unwrap();
        }
        if !node.is_disk_stuck && node.journal.has_writes() && self.random.u8(..3) == 0 {
            self.stores[place].write(&node.journal.take_writes().unwrap()).unwrap();
            node.journal.written();
        }
        node.replicator.settle(&node.arbiter.standing(), &mut node.journal).unwrap();
        if let Some((meeting, is_level)) = node.replicator.level() {
            node.arbiter.handle_level(meeting, is_level);
        }
    }

    fn work(&mut self, node: &mut Node) {
        let Node { arbiter, journal, .. } = node;
        let (standing, stamp) = (arbiter.standing(), Stamp(self.now.as_nanos().try_into().unwrap()));
        if let Some((term, _)) = node.cold_start.take_if(|(_, receipt)| journal.is_committed(*receipt)) {
            arbiter.handle_cold_start(term);
        } else if standing.needs_cold_start && node.cold_start.is_none() {
            journal.record_cold_start(stamp).unwrap();
            node.cold_start = Some((standing.term, journal.receipt()));
            self.cold_starts += 1;
        }
        while let Some((_, event)) = node.pending.pop_front_if(|(receipt, _)| journal.is_durable(*receipt)) {
            self.acknowledged.insert(event);
        }
        for (duty, view) in arbiter.duties().enumerate().collect::<Vec<_>>() {
            if view.is_ending {
                if journal.is_committed(journal.receipt()) {
                    arbiter.release(duty, view.epoch);
                }
            } else if !arbiter.is_firm(duty, view.epoch, self.now) || self.random.u8(..8) > 0 {
            } else if duty == DEVICE && self.is_flowing {
                let reading =
                    Reading { point: PointId::new(0), value: Ok(self.next_event.into()), time: Timestamp::default() };
                journal.publish([reading], stamp).unwrap();
                node.pending.push_back((journal.receipt(), self.next_event));
                self.next_event += 1;
            } else if duty == ROUTE && arbiter.is_current(self.now) {
                self.deliver(journal, stamp);
            }
        }
    }

    #[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "the values are event numbers")]
    fn deliver(&mut self, journal: &mut Journal, stamp: Stamp) {
        let mut reader = Reader::new(RouteId(0));
        let events = reader.peek(journal, Lanes::ALL, 20).unwrap();
        self.delivered.extend(events.iter().map(|event| event.sample.value as u32));
        reader.mark_sent(journal, events.len()).unwrap();
        reader.confirm(journal, events.len(), stamp).unwrap();
    }

    fn send(&mut self, node: &mut Node, place: usize) {
        let mut messages = Vec::from_iter(node.arbiter.poll_heartbeat().map(Message::Heartbeat));
        messages.extend(std::iter::from_fn(|| {
            node.replicator.poll(&node.journal, self.now).unwrap().map(Message::Replica)
        }));
        for message in messages {
            let is_lost = matches!(message, Message::Replica(_)) && self.random.u8(..50) == 0;
            if !is_lost && !self.is_deaf[1 - place] {
                self.inboxes[1 - place].push_back((self.now + Duration::from_millis(self.random.u64(..6)), message));
            }
        }
    }

    /// Stops the source, lets all settle, and checks that the master has what it is due.
    #[track_caller]
    pub(super) fn check_deliveries(&mut self) {
        self.is_flowing = false;
        self.run(500);
        self.run_until(|world| world.nodes.iter().flatten().all(|node| node.journal.stats(RouteId(0)).waiting == 0));
        self.run(200);
        let delivered: BTreeSet<_> = self.delivered.iter().copied().collect();
        assert!(self.acknowledged.len() > 20, "hardly anything happened");
        assert_eq!(self.acknowledged.difference(&delivered).collect::<Vec<_>>(), [&0; 0], "these were lost");
        for node in self.nodes.iter().flatten() {
            assert_eq!(node.journal.sample(PointId::new(0)).value, (*self.delivered.last().unwrap()).into());
        }
    }
}
