//! Random faults on random sites. `SEEDS=7` replays one seed and tells its story; `SEEDS=0-50000` runs many.

use std::{ops::Range, time::Duration};

use super::world::{DUTIES, Path, Site, World, key};
use crate::{Arbiter, Port};

const SITES: [Site; 6] = [
    Site::of(2, 0),
    Site { has_tiebreak: true, ..Site::of(2, 0) },
    Site::of(2, 1),
    Site::of(2, 1),
    Site::of(3, 0),
    Site::of(4, 1),
];

#[derive(Clone, Copy, Debug)]
enum Fault {
    Crash,
    Wipe,
    Pause,
    Isolate,
    Cut,
    CutOneWay,
    Partition,
    Lose,
    Delay,
    BlockData,
    StuckDisk,
    PowerCut,
    Stop,
    Switch,
    Drain,
    FailPort,
    Apply,
}

/// These leave every promise standing, if they come one at a time.
const SINGLE: [Fault; 13] = {
    use Fault::*;
    [Crash, Wipe, Wipe, Pause, Isolate, Cut, CutOneWay, Partition, Stop, Switch, Drain, FailPort, Apply]
};
/// A lost disk is not among these, since it is survived only by itself.
const OVERLAPPING: [Fault; 14] = {
    use Fault::*;
    [
        Crash, Crash, Pause, Pause, Isolate, Cut, CutOneWay, Partition, Lose, Delay, BlockData, StuckDisk, PowerCut,
        Switch,
    ]
};

impl World {
    fn strike(&mut self, fault: Fault) {
        let nodes = self.site.nodes;
        let target = self
            .leader()
            .filter(|&leader| leader < nodes && self.random.u8(..3) == 0)
            .unwrap_or_else(|| self.random.usize(..nodes));
        let (other, duty) = ((target + self.random.usize(1..nodes)) % nodes, DUTIES[self.random.usize(..DUTIES.len())]);
        println!("{:?}: {fault:?} {target} {other}", self.now);
        self.ledger.note_fault();
        if self.hosts[target].node.is_none() {
            return self.start(target);
        }
        match fault {
            Fault::Crash => self.crash(target),
            Fault::Wipe => self.wipe(target),
            Fault::Pause => self.hosts[target].is_paused ^= true,
            Fault::Isolate => self.isolate(target),
            Fault::Cut => self.cut(target, other),
            Fault::CutOneWay => _ = self.paths.insert((target, other), Path::CUT),
            Fault::Partition => {
                let (minority, all) =
                    ((0..nodes / 2).map(|step| (target + step) % nodes).collect::<Vec<_>>(), 0..nodes);
                all.filter(|node| !minority.contains(node))
                    .for_each(|node| minority.iter().for_each(|&lost| self.cut(lost, node)));
                self.ledger.is_battered |= minority.len() > 1;
            }
            Fault::Lose => self.degrade(target, Path { lost_percent: 40, most_delay_millis: 10, ..Path::default() }),
            Fault::Delay => self.degrade(target, Path { most_delay_millis: 300, ..Path::default() }),
            Fault::BlockData => self.block_data(target),
            Fault::StuckDisk => self.node(target).is_disk_stuck = true,
            Fault::PowerCut => (0..nodes).for_each(|place| self.crash(place)),
            Fault::Stop => self.stop(target),
            Fault::Switch => self.node(target).tell(move |arbiter| arbiter.wish(duty, key(other))),
            Fault::Drain => self.node(target).tell(|arbiter| arbiter.set_drained(true)),
            Fault::FailPort => {
                self.node(target).tell(move |arbiter| arbiter.set_port(duty, Port::Failed));
                self.run(50);
                self.node(target).tell(move |arbiter| arbiter.set_port(duty, Port::Sound));
            }
            Fault::Apply => self.apply_any(),
        }
        // The one exception to a single owner: a pair whose nodes cannot hear each other, and both have a tiebreak.
        let both_reach = !self.site.has_tiebreak || self.hosts[..2].iter().all(|host| host.reaches_tiebreak);
        let is_cut = !self.paths.is_empty() && (self.ledger.is_battered || self.paths.len() > 1);
        if nodes == 2 && is_cut && (both_reach || self.ledger.is_battered) {
            (self.ledger.may_split, self.ledger.is_battered) = (true, true);
        }
    }

    fn degrade(&mut self, target: usize, path: Path) {
        for other in 0..self.site.nodes {
            self.paths.extend([((target, other), path), ((other, target), path)]);
        }
    }

    fn apply_any(&mut self) {
        let (mut site, most) = (self.site, self.hosts.len());
        match self.random.u8(..3) {
            0 if site.nodes < most => site.nodes += 1,
            1 if site.nodes > 2 => site.nodes -= 1,
            _ => site.failover = Duration::from_millis(self.random.u64(100..250)),
        }
        self.apply(site);
    }

    /// As `tandem apply` on the first node does. A new node is started afterwards, with an empty disk.
    pub(super) fn apply(&mut self, site: Site) {
        if site.nodes < self.site.nodes {
            self.stop(site.nodes);
            self.wipe(site.nodes);
        }
        self.site = Site { version: self.site.version + 1, ..site };
        for host in self.hosts.iter_mut().enumerate().filter(|(place, host)| *place == 0 || host.node.is_none()) {
            host.1.site = self.site;
        }
        let setup = self.site.setup();
        self.node(0).tell(move |arbiter: &mut Arbiter| arbiter.set_up(setup));
    }

    fn run_some(&mut self) {
        let most = [100, 300, 700, 700, 1500, 4000][self.random.usize(..6)];
        let millis = self.random.u64(1..most);
        self.run(millis);
    }

    /// Stops the source, lets all settle, and checks the whole story.
    #[track_caller]
    pub(super) fn audit(&mut self) {
        self.settle();
        self.run(200);
        self.ledger.is_stopped = true;
        self.run(200);
        let holders = self.site.holders;
        let is_drained = |world: &Self| {
            let waiting = |node: &super::node::Node| {
                DUTIES[1..].iter().any(|&route| node.journal.due(tandem_journal::RouteId(route)) > 0)
            };
            !world.nodes().take(holders).any(waiting)
        };
        self.run_until(is_drained);
        self.nodes().take(holders).for_each(|node| self.ledger.audit(node.value()));
    }
}

fn run(seed: u64) {
    let mut random = fastrand::Rng::with_seed(!seed);
    let (site, is_battered) = (SITES[random.usize(..SITES.len())], random.bool());
    println!("seed {seed}: {site:?}");
    let mut world = World::running(seed, site);
    world.hosts.iter_mut().for_each(|host| host.rate = random.u32(950..=1050));
    if seed.is_multiple_of(8) {
        world.wire = Some(|_, _| {});
    }
    world.run(200);
    for _ in 0..if is_battered { 1 } else { 3 } {
        world.strike(SINGLE[random.usize(..SINGLE.len())]);
        world.run_some();
        world.heal();
        world.settle();
        world.run(120);
    }
    world.ledger.is_battered |= is_battered;
    for _ in 0..if is_battered { 5 } else { 0 } {
        world.strike(OVERLAPPING[random.usize(..OVERLAPPING.len())]);
        world.run_some();
        if random.u8(..3) == 0 {
            println!("{:?}: healed", world.now);
            world.heal();
        }
    }
    world.heal();
    world.audit();
}

fn seeds() -> Range<u64> {
    let Ok(text) = std::env::var("SEEDS") else { return 0..500 };
    let number = |text: &str| text.parse::<u64>().expect("SEEDS is a number, or two with a dash between");
    text.split_once('-').map_or_else(|| number(&text)..number(&text) + 1, |(first, end)| number(first)..number(end))
}

#[test]
fn every_promise_holds_through_random_faults() {
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    let failures = |thread| {
        seeds()
            .skip(thread)
            .step_by(threads)
            .filter(|&seed| std::panic::catch_unwind(|| run(seed)).is_err())
            .take(10)
            .collect::<Vec<_>>()
    };
    let failed: Vec<_> = std::thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|thread| scope.spawn(move || failures(thread))).collect();
        workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
    });
    assert_eq!(failed, [0; 0], "these seeds fail; replay one with SEEDS=N");
}

#[test]
fn a_seed_replays_exactly() {
    let story = || {
        let mut world = World::running(5, SITES[5]);
        for fault in [Fault::Lose, Fault::Crash, Fault::Delay, Fault::Crash] {
            world.strike(fault);
            world.ledger.is_battered = true;
            world.run(600);
        }
        format!("{:?} {:?}", world.ledger, world.nodes().map(|node| &node.view).collect::<Vec<_>>())
    };
    assert_eq!(story(), story());
}
