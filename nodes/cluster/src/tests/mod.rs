//! The real arbiter, replicator and journal in a simulated world. A seed replays a failure.

mod world;

use std::time::Duration;

use tandem_journal::Stamp;
use tandem_points::{PointId, Reading, Timestamp};

use self::world::{DEVICE, FAILOVER, ROUTE, World};
use crate::{Contact, Side};

fn each_seed(seeds: u64, test: impl Fn(u64)) {
    for seed in 0..seeds {
        println!("seed {seed}");
        test(seed);
    }
}

#[test]
fn a_pair_starts_cold_once_with_each_duty_on_its_first_candidate() {
    each_seed(50, |seed| {
        let world = World::pair(seed);
        assert_eq!((world.acting(DEVICE), world.acting(ROUTE), world.cold_starts), (vec![0], vec![0], 1));
    });
}

#[test]
fn a_node_that_hears_no_partner_waits_and_then_runs_alone() {
    let mut world = World::new(0);
    world.start(1);
    let wait = world.run_until(|world| world.acting(ROUTE) == [1]);
    assert!((3000..3050).contains(&wait.as_millis()), "{wait:?}");
    world.start(0);
    world.run_until_in_step();
    world.run(2000);
    assert_eq!((world.acting(ROUTE), world.cold_starts), (vec![1], 1));
}

#[test]
fn a_takeover_follows_the_last_heartbeat_by_the_failover_time() {
    each_seed(30, |seed| {
        let mut world = World::pair(seed);
        world.run(100 + seed);
        world.kill(0, true);
        let gap = world.run_until(|world| world.acting(ROUTE) == [1]);
        assert!(gap > FAILOVER * 4 / 5 && gap < FAILOVER + Duration::from_millis(10), "{gap:?}");
    });
}

#[test]
fn one_fault_at_a_time_loses_nothing_and_never_leaves_two_owners() {
    each_seed(150, |seed| {
        let mut world = World::pair(seed);
        let mut keeps_order = true;
        for _ in 0..6 {
            let (place, duty) = (world.random.usize(..2), world.random.usize(..2));
            let (before, during) =
                (world.random.u64(50..300), world.random.u64(1..[200, 600, 4000][usize::try_from(seed % 3).unwrap()]));
            world.run(before);
            match if seed % 2 == 0 { world.random.u8(..2) } else { world.random.u8(..4) } {
                0 => {
                    let side = [Side::Here, Side::There][world.random.usize(..2)];
                    world.node(place).arbiter.wish(duty, side);
                    world.run(during.min(300));
                }
                fault @ (1 | 2) => {
                    keeps_order &= fault == 1;
                    world.kill(place, fault == 1);
                    world.run(during);
                    world.start(place);
                }
                _ => {
                    keeps_order = false;
                    world.node(place).is_paused = true;
                    world.run(during);
                    world.node(place).is_paused = false;
                }
            }
            world.run_until_in_step();
        }
        world.check_deliveries();
        assert_eq!(world.cold_starts, 1);
        if keeps_order {
            // Only a node that comes back with its data can bring an older event.
            let mut seen = std::collections::HashSet::new();
            assert!(world.delivered.iter().filter(|&&event| seen.insert(event)).is_sorted());
        }
    });
}

#[test]
fn a_split_pair_runs_on_both_sides_then_merges_and_says_so() {
    each_seed(40, |seed| {
        let mut world = World::pair(seed);
        (world.may_split, world.is_deaf) = (true, [true; 2]);
        world.run(400 + 100 * seed);
        assert_eq!(world.acting(DEVICE), [0, 1]);
        world.is_deaf = [false; 2];
        world.run_until_in_step();
        world.may_split = false;
        world.check_deliveries();
        assert!(world.nodes.iter().flatten().all(|node| node.arbiter.standing().last_split.is_some()));
    });
}

#[test]
fn a_link_that_fails_one_way_leaves_one_owner() {
    each_seed(20, |seed| {
        let (mut world, deaf) = (World::pair(seed), usize::from(seed % 2 == 1));
        world.run(300);
        world.is_deaf[deaf] = true;
        world.run(5000);
        assert_eq!(world.acting(DEVICE), [deaf]);
        assert!(!world.nodes[1 - deaf].as_ref().unwrap().arbiter.is_current(world.now));
        world.is_deaf[deaf] = false;
        world.run_until_in_step();
        world.check_deliveries();
    });
}

#[test]
fn a_pair_that_is_paused_as_one_goes_on_without_a_restart() {
    let mut world = World::pair(1);
    for is_paused in [false, true, false] {
        (0..2).for_each(|place| world.node(place).is_paused = is_paused);
        world.run(500);
    }
    world.check_deliveries();
    assert_eq!((world.acting(ROUTE), world.cold_starts), (vec![0], 1));
}

#[test]
fn a_node_that_leaves_hands_over_without_a_gap_or_a_repeat() {
    each_seed(20, |seed| {
        let mut world = World::pair(seed);
        world.run(300);
        world.node(0).arbiter.leave();
        world.run_until(|world| world.acting(DEVICE) == [1] && world.acting(ROUTE) == [1]);
        world.node(0).arbiter.depart();
        world.run(1);
        world.kill(0, true);
        world.run(8);
        assert_eq!(world.node(1).arbiter.standing().contact, Contact::Alone);
        world.check_deliveries();
        assert!(world.delivered.is_sorted_by(|earlier, later| earlier < later));
    });
}

#[test]
fn a_partner_with_a_stuck_disk_holds_commits_up_only_briefly_and_stops_answering() {
    let mut world = World::pair(3);
    world.node(1).is_disk_stuck = true;
    let reading =
        |value: u32| Reading { point: PointId::new(0), value: Ok((value % 2).into()), time: Timestamp::default() };
    world.node(0).journal.publish((0..200_000).map(reading), Stamp(0)).unwrap();
    world.run(5000);
    let (now, owner) = (world.now, world.node(0));
    assert!(owner.journal.committed() > 200_000 && owner.arbiter.is_current(now));
    assert!(!owner.arbiter.standing().is_partner_ready && !world.node(1).arbiter.is_current(now));
    world.node(1).is_disk_stuck = false;
    world.run_until_in_step();
}
