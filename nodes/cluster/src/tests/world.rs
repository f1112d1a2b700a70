//! Nodes, their network and their clocks, on virtual time.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use tandem_journal::{MemoryStore, Store};
use tandem_points::Key;

use super::{
    ledger::Ledger,
    node::{Message, Node},
};
use crate::{Setup, Uptime};

pub(super) const FAILOVER: Duration = Duration::from_millis(150);
pub(super) const DEVICE: Key = Key::from_bytes(*b"device..");
pub(super) const ROUTES: [Key; 2] = [Key::from_bytes(*b"scada..."), Key::from_bytes(*b"grid....")];
pub(super) const DUTIES: [Key; 3] = [DEVICE, ROUTES[0], ROUTES[1]];
const TICK: Duration = Duration::from_millis(2);

pub(super) fn key(place: usize) -> Key {
    Key::from_bytes((place as u64).to_le_bytes())
}

pub(super) fn place(node: Key) -> usize {
    node.bytes()[0].into()
}

/// One version of the site.
#[derive(Clone, Copy, Debug)]
pub(super) struct Site {
    pub(super) version: u8,
    pub(super) nodes: usize,
    /// The nodes from here on are witnesses.
    pub(super) holders: usize,
    pub(super) has_tiebreak: bool,
    pub(super) failover: Duration,
}

impl Site {
    pub(super) const fn of(holders: usize, witnesses: usize) -> Self {
        Self { version: 1, nodes: holders + witnesses, holders, has_tiebreak: false, failover: FAILOVER }
    }

    /// The second route would rather be on another node than the rest.
    pub(super) fn setup(self) -> Setup {
        let holders: Vec<_> = (0..self.holders.min(self.nodes)).map(key).collect();
        let reversed = holders.iter().copied().rev().collect();
        Setup {
            site: Key::of([self.version]),
            failover: self.failover,
            has_tiebreak: self.has_tiebreak && self.nodes == 2,
            nodes: (0..self.nodes).map(key).collect(),
            duties: vec![(DEVICE, holders.clone()), (ROUTES[0], holders), (ROUTES[1], reversed)],
        }
    }
}

/// A box, whether or not a node runs on it.
pub(super) struct Host {
    pub(super) node: Option<Node>,
    pub(super) store: Arc<dyn Store>,
    pub(super) site: Site,
    pub(super) is_paused: bool,
    pub(super) reaches_tiebreak: bool,
    /// Its clock, in thousandths of true time.
    pub(super) rate: u32,
    pub(super) uptime: Uptime,
    /// By the time of arrival, and the order of sending.
    inbox: BTreeMap<(Duration, u64), (usize, Message)>,
}

/// What becomes of the messages from one host to another.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Path {
    pub(super) lost_percent: u8,
    pub(super) most_delay_millis: u64,
    pub(super) carries_only_heartbeats: bool,
}

impl Path {
    pub(super) const CUT: Self = Self { lost_percent: 100, most_delay_millis: 0, carries_only_heartbeats: false };
}

pub(super) struct World {
    pub(super) random: fastrand::Rng,
    pub(super) now: Duration,
    /// The latest version.
    pub(super) site: Site,
    pub(super) hosts: Vec<Host>,
    pub(super) paths: BTreeMap<(usize, usize), Path>,
    pub(super) ledger: Ledger,
    /// What becomes of each message's bytes. Without it, messages are never encoded.
    pub(super) wire: Option<fn(&mut fastrand::Rng, &mut Vec<u8>)>,
    sent: u64,
}

impl World {
    pub(super) fn new(seed: u64, site: Site) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let host = |_| Host {
            node: None,
            store: Arc::new(MemoryStore::default()),
            site,
            is_paused: false,
            reaches_tiebreak: true,
            rate: 1000,
            uptime: Duration::from_secs(random.u64(10..1_000_000)),
            inbox: BTreeMap::new(),
        };
        let hosts = (0..=site.nodes).map(host).collect();
        Self {
            random,
            now: Duration::ZERO,
            site,
            hosts,
            paths: BTreeMap::new(),
            ledger: Ledger::default(),
            wire: None,
            sent: 0,
        }
    }

    /// A site whose nodes have all started, and settled.
    pub(super) fn running(seed: u64, site: Site) -> Self {
        let mut world = Self::new(seed, site);
        (0..site.nodes).for_each(|place| world.start(place));
        world.settle();
        world
    }

    pub(super) fn start(&mut self, place: usize) {
        let host = &mut self.hosts[place];
        (host.node, host.is_paused) = (Some(Node::start(place, host, self.random.fork(), self.now)), false);
    }

    /// What had not been synced is lost, but for a write under way that may have just made it.
    pub(super) fn crash(&mut self, place: usize) {
        let host = &mut self.hosts[place];
        if let Some(node) = host.node.take() {
            node.crash(&*host.store, &mut self.ledger);
        }
    }

    pub(super) fn wipe(&mut self, place: usize) {
        self.crash(place);
        self.hosts[place].store = Arc::new(MemoryStore::default());
    }

    /// Hands over and stops, as on SIGTERM.
    pub(super) fn stop(&mut self, place: usize) {
        self.node(place).tell(crate::Arbiter::leave);
        self.run_until(|world| world.hosts[place].node.as_ref().is_some_and(Node::is_idle));
        self.node(place).tell(crate::Arbiter::depart);
        self.step();
        self.crash(place);
    }

    pub(super) fn node(&mut self, place: usize) -> &mut Node {
        self.hosts[place].node.as_mut().unwrap()
    }

    pub(super) fn nodes(&self) -> impl Iterator<Item = &Node> {
        self.hosts.iter().filter_map(|host| host.node.as_ref())
    }

    pub(super) fn cut(&mut self, one: usize, other: usize) {
        self.paths.extend([((one, other), Path::CUT), ((other, one), Path::CUT)]);
    }

    pub(super) fn block_data(&mut self, place: usize) {
        let path = Path { carries_only_heartbeats: true, ..Path::default() };
        (0..self.hosts.len()).for_each(|other| self.paths.extend([((place, other), path), ((other, place), path)]));
    }

    pub(super) fn isolate(&mut self, place: usize) {
        (0..self.hosts.len()).for_each(|other| self.cut(place, other));
        self.hosts[place].reaches_tiebreak = false;
    }

    /// Ends every fault.
    pub(super) fn heal(&mut self) {
        self.paths.clear();
        for place in 0..self.site.nodes {
            (self.hosts[place].is_paused, self.hosts[place].reaches_tiebreak) = (false, true);
            match &mut self.hosts[place].node {
                Some(node) => {
                    node.is_disk_stuck = false;
                    node.tell(|arbiter| arbiter.set_drained(false));
                }
                None => self.start(place),
            }
        }
    }

    /// The nodes that would act on `duty` if they ran at this instant.
    pub(super) fn acting(&self, duty: Key) -> Vec<usize> {
        (0..self.hosts.len()).filter(|&place| self.acts(place, duty)).collect()
    }

    fn acts(&self, place: usize, duty: Key) -> bool {
        let host = &self.hosts[place];
        host.node.as_ref().is_some_and(|node| node.is_firm(duty, host.uptime))
    }

    pub(super) fn leader(&self) -> Option<usize> {
        self.nodes().find_map(|node| node.view.standing.leader).map(place)
    }

    pub(super) fn run(&mut self, millis: u64) {
        let end = self.now + Duration::from_millis(millis);
        while self.now < end {
            self.step();
        }
    }

    /// Gives how long it took.
    #[track_caller]
    pub(super) fn run_until(&mut self, is_done: impl Fn(&Self) -> bool) -> Duration {
        let start = self.now;
        while !is_done(self) {
            let views = || self.nodes().map(|node| format!("{:?}\n", node.view)).collect::<String>();
            assert!(self.now - start < Duration::from_secs(15), "it never came to pass:\n{}", views());
            self.step();
        }
        self.now - start
    }

    /// Runs until the site has been whole and at rest for a while.
    #[track_caller]
    pub(super) fn settle(&mut self) {
        let is_whole = |world: &Self| {
            world.hosts.iter().all(|host| {
                host.node.as_ref().is_none_or(|node| host.site.version == world.site.version && node.is_whole())
            }) && DUTIES.iter().all(|&duty| world.acting(duty).len() == 1)
        };
        for _ in 0..10 {
            self.run_until(is_whole);
            let start = self.now;
            self.run_until(|world| !is_whole(world) || world.now > start + world.site.failover);
            if is_whole(self) {
                return self.ledger.calm();
            }
        }
        panic!("the site does not come to rest");
    }

    fn step(&mut self) {
        self.now += TICK;
        self.ledger.now = self.now;
        self.hosts.iter_mut().for_each(|host| host.uptime += TICK * host.rate / 1000);
        for place in 0..self.hosts.len() {
            let host = &mut self.hosts[place];
            let has_mail = host.inbox.first_key_value().is_some_and(|((arrival, _), _)| *arrival <= self.now);
            if host.node.is_none() {
                host.inbox.clear();
            }
            let Some(mut node) = host.node.take_if(|node| !host.is_paused && (has_mail || node.is_due(host.uptime)))
            else {
                continue;
            };
            let mail = host.inbox.extract_if(..=(self.now, u64::MAX), |_, _| true).map(|(_, letter)| letter).collect();
            let outgoing = node.step(host, mail, &mut self.ledger);
            host.node = Some(node).filter(|_| place < host.site.nodes);
            outgoing.into_iter().for_each(|(to, message)| self.send(place, to, message));
            for duty in DUTIES.into_iter().filter(|&duty| self.acts(place, duty) && !self.ledger.may_split) {
                assert_eq!(self.acting(duty), [place], "one owner of {duty:?} at {:?}", self.now);
            }
        }
    }

    fn send(&mut self, from: usize, to: usize, mut message: Message) {
        let path = self.paths.get(&(from, to)).copied().unwrap_or_default();
        if self.random.u8(..100) < path.lost_percent
            || (path.carries_only_heartbeats && !matches!(message, Message::Heartbeat(..)))
        {
            return;
        }
        if let (Some(wire), Message::Heartbeat(heartbeat, ..)) = (self.wire, &mut message) {
            let mut bytes = postcard::to_stdvec(heartbeat).unwrap();
            postcard::from_bytes::<crate::Heartbeat>(&bytes).unwrap_or_else(|error| panic!("{error}: {heartbeat:?}"));
            wire(&mut self.random, &mut bytes);
            let Ok(decoded) = postcard::from_bytes(&bytes) else { return };
            *heartbeat = decoded;
        }
        self.sent += 1;
        let arrival = self.now + TICK + Duration::from_millis(self.random.u64(..=path.most_delay_millis));
        self.hosts[to].inbox.insert((arrival, self.sent), (from, message));
    }
}
