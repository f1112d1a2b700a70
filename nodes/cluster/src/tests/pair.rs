use std::time::Duration;

use tandem_journal::Stamp;

use super::{
    each_seed,
    world::{DEVICE, DUTIES, FAILOVER, Path, ROUTES, Site, World},
};
use crate::{Arbiter, Port};

const PAIR: Site = Site::of(2, 0);
const WITH_TIEBREAK: Site = Site { has_tiebreak: true, ..PAIR };

#[test]
fn a_pair_starts_cold_once_with_each_duty_on_its_first_candidate() {
    each_seed(20, |seed| {
        let world = World::running(seed, PAIR);
        assert_eq!(
            (DUTIES.map(|duty| world.acting(duty)), world.ledger.cold_starts),
            ([[0], [0], [1]].map(Vec::from), 1)
        );
    });
}

#[test]
fn a_node_that_hears_no_partner_waits_and_then_runs_alone() {
    let mut world = World::new(0, PAIR);
    world.start(1);
    let wait = world.run_until(|world| world.acting(DEVICE) == [1]);
    assert!((3000..3060).contains(&wait.as_millis()), "{wait:?}");
    world.start(0);
    world.audit();
    assert_eq!(world.acting(DEVICE), [1]);
}

#[test]
fn a_takeover_follows_the_last_heartbeat_by_the_failover_time() {
    each_seed(30, |seed| {
        let mut world = World::running(seed, PAIR);
        world.run(100 + seed);
        world.wipe(0);
        let gap = world.run_until(|world| world.acting(DEVICE) == [1]);
        assert!(gap > FAILOVER * 4 / 5 && gap < FAILOVER + Duration::from_millis(10), "{gap:?}");
    });
}

#[test]
fn a_split_pair_runs_on_both_sides_then_merges_and_says_so() {
    each_seed(20, |seed| {
        let mut world = World::running(seed, [PAIR, WITH_TIEBREAK][usize::from(seed % 2 == 0)]);
        world.ledger.note_fault();
        (world.ledger.may_split, world.ledger.is_battered) = (true, true);
        world.cut(0, 1);
        world.run(400 + 200 * seed);
        assert_eq!(world.acting(DEVICE), [0, 1]);
        world.heal();
        world.audit();
        assert!(world.nodes().all(|node| node.view.standing.last_split.is_some()));
    });
}

#[test]
fn the_node_that_cannot_reach_the_tiebreak_lets_go_unless_it_is_told_to_run() {
    let mut world = World::running(1, WITH_TIEBREAK);
    world.ledger.note_fault();
    world.isolate(0);
    assert!(world.run_until(|world| world.acting(DEVICE) == [1]) < FAILOVER + Duration::from_millis(10));
    world.run(8000);
    assert!(!world.node(0).is_current() && world.node(0).view.standing.misses_tiebreak);

    world.hosts[1].reaches_tiebreak = false;
    world.run_until(|world| world.acting(DEVICE).is_empty());
    world.node(1).tell(Arbiter::run_alone);
    world.run_until(|world| world.acting(DEVICE) == [1]);
    world.heal();
    world.ledger.is_battered = true;
    world.audit();
    assert!(!world.node(1).view.standing.is_forced);
}

#[test]
fn a_link_that_fails_one_way_leaves_one_owner() {
    each_seed(10, |seed| {
        let (mut world, deaf) = (World::running(seed, PAIR), usize::from(seed % 2 == 1));
        world.ledger.note_fault();
        world.paths.insert((1 - deaf, deaf), Path::CUT);
        world.run(5000);
        assert_eq!(world.acting(DEVICE), [deaf]);
        assert!(!world.node(1 - deaf).is_current());
        world.heal();
        world.audit();
    });
}

#[test]
fn a_site_that_is_paused_as_one_goes_on_without_a_restart() {
    for site in [PAIR, Site::of(3, 0)] {
        let mut world = World::running(1, site);
        world.run(300);
        world.ledger.note_fault();
        world.hosts.iter_mut().for_each(|host| host.is_paused = true);
        world.run(400);
        world.heal();
        world.audit();
    }
}

#[test]
fn a_node_that_stops_hands_over_without_a_repeat() {
    each_seed(20, |seed| {
        let mut world = World::running(seed, [PAIR, Site::of(2, 1)][usize::from(seed % 2 == 0)]);
        world.run(300);
        world.stop(0);
        world.run(30);
        assert!(DUTIES.iter().all(|&duty| world.acting(duty) == [1]) && world.node(1).view.peers[0].scope.is_none());
        world.heal();
        world.audit();
        assert!(world.ledger.masters.iter().all(|master| master.repeats == 0));
    });
}

#[test]
fn a_duty_leaves_a_failed_port_only_for_a_sound_one() {
    for site in [PAIR, Site::of(2, 1)] {
        let mut world = World::running(2, site);
        let mut set_ports = |ports: [Port; 2]| {
            (0..2).for_each(|place| world.node(place).tell(move |arbiter| arbiter.set_port(DEVICE, ports[place])));
            world.run(300);
            (world.acting(DEVICE), world.acting(ROUTES[0]))
        };
        assert_eq!(set_ports([Port::Sound, Port::Doubtful]), (vec![0], vec![0]));
        assert_eq!(set_ports([Port::Failed, Port::Doubtful]), (vec![0], vec![0]));
        assert_eq!(set_ports([Port::Failed, Port::Sound]), (vec![1], vec![0]));
        assert_eq!(set_ports([Port::Sound, Port::Sound]), (vec![1], vec![0]));
    }
}

#[test]
fn a_partner_with_a_stuck_disk_holds_commits_up_only_briefly_and_stops_answering() {
    let mut world = World::running(3, PAIR);
    world.node(1).tell(|arbiter| arbiter.set_drained(true));
    world.run(300);
    (world.ledger.is_battered, world.node(1).is_disk_stuck) = (true, true);
    for _ in 0..40 {
        world.node(0).journal.keep(DEVICE, vec![0; 100_000], Stamp(0)).unwrap();
    }
    let receipt = world.node(0).journal.receipt();
    world.run(5000);
    assert!(world.node(0).journal.is_durable(receipt) && world.node(0).is_current());
    assert!(!world.node(0).view.peers[0].is_ready && !world.node(1).is_current());
    world.heal();
    world.audit();
}

#[test]
fn a_node_that_is_heard_but_takes_no_records_does_not_stop_the_site() {
    for (site, is_running, place) in [PAIR, Site::of(3, 0)]
        .into_iter()
        .flat_map(|site| [(site, true, 0), (site, true, 1), (site, false, 0), (site, false, 1)])
    {
        let mut world = if is_running { World::running(1, site) } else { World::new(1, site) };
        world.ledger.note_fault();
        world.ledger.is_battered = true;
        world.block_data(place);
        (0..site.nodes).filter(|_| !is_running).for_each(|place| world.start(place));
        world.run(12_000);
        let owner = world.acting(DEVICE);
        assert!(owner.len() == 1 && world.node(owner[0]).is_current(), "{site:?} {is_running} {place}");
        assert!(ROUTES.iter().all(|&route| world.acting(route).iter().any(|&place| world.node(place).is_current())));
        world.heal();
        world.audit();
    }
}

#[test]
fn a_partner_that_has_long_been_behind_starts_cold_when_the_owner_leaves() {
    let mut world = World::running(1, PAIR);
    world.node(1).tell(|arbiter| arbiter.set_drained(true));
    world.run(300);
    world.ledger.note_fault();
    world.ledger.is_battered = true;
    world.block_data(0);
    world.run(5000);
    world.node(0).tell(Arbiter::depart);
    world.run_until(|world| world.acting(DEVICE) == [1]);
    assert_eq!(world.ledger.cold_starts, 2);
}
