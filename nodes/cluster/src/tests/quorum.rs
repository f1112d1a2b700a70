use std::time::Duration;

use super::{
    each_seed,
    world::{DEVICE, DUTIES, FAILOVER, ROUTES, Site, World},
};
use crate::Arbiter;

#[test]
fn sixteen_nodes_start_cold_once_and_outlive_seven() {
    let mut world = World::running(1, Site::of(14, 2));
    assert_eq!(DUTIES.map(|duty| world.acting(duty)), [[0], [0], [13]]);
    world.ledger.note_fault();
    (0..7).for_each(|place| world.crash(place));
    world.run(1000);
    assert_eq!(DUTIES.map(|duty| world.acting(duty)), [[7], [7], [13]]);
    world.heal();
    world.audit();
}

#[test]
fn losing_the_leader_moves_its_duties_soon_and_disturbs_no_other() {
    each_seed(30, |seed| {
        let mut world = World::running(seed, Site::of(3 + usize::from(seed % 2 == 0) * 2, 0));
        world.run(100 + seed);
        assert_eq!(world.leader(), Some(0));
        let bystander = world.acting(ROUTES[1]);
        world.ledger.note_fault();
        world.isolate(0);
        let gap = world.run_until(|world| {
            assert_eq!(world.acting(ROUTES[1]), bystander);
            world.acting(DEVICE) == [1]
        });
        assert!(gap < FAILOVER + Duration::from_millis(50), "{gap:?}");
    });
}

#[test]
fn two_nodes_that_cannot_hear_each_other_are_not_both_members() {
    let mut world = World::running(1, Site::of(3, 0));
    world.ledger.note_fault();
    world.cut(1, 2);
    world.run(2000);
    assert_eq!([0, 1, 2].map(|place| world.node(place).is_current()), [true, false, true], "the one with a duty stays");
    world.heal();
    world.audit();
}

#[test]
fn a_last_survivor_runs_only_when_told_to_and_gives_way_to_a_majority() {
    for do_others_live in [false, true] {
        let mut world = World::running(1, Site::of(3, 0));
        world.ledger.note_fault();
        if do_others_live {
            world.isolate(2);
        } else {
            (0..2).for_each(|place| world.crash(place));
        }
        world.run(5000);
        assert!(!world.node(2).is_current() && world.node(2).view.standing.is_cut_off);

        (world.ledger.may_split, world.ledger.is_battered) = (do_others_live, true);
        world.node(2).tell(Arbiter::run_alone);
        assert!(world.run_until(|world| world.acting(DEVICE).contains(&2)) < Duration::from_secs(2));
        world.run(500);
        world.heal();
        world.audit();
        let standing = world.node(2).view.standing;
        assert_eq!((standing.is_forced, standing.last_split.is_some()), (false, do_others_live));
        assert_eq!(world.acting(DEVICE), [if do_others_live { 0 } else { 2 }]);
    }
}

#[test]
fn a_lone_node_grows_into_a_cluster_and_shrinks_again_without_letting_go() {
    each_seed(20, |seed| {
        let mut world = World::new(seed, Site::of(4, 0));
        world.site.nodes = 1;
        world.hosts[0].site = world.site;
        world.start(0);
        world.settle();
        let hold = |world: &mut World| (world.node(0).view.standing.term, world.node(0).view.duty(DEVICE));
        let first = hold(&mut world);
        for nodes in [2, 3, 4, 3, 2, 1] {
            world.apply(Site { nodes, ..world.site });
            world.run(100);
            world.heal();
            world.settle();
            assert_eq!(hold(&mut world), first, "with {nodes} nodes");
        }
        world.audit();
    });
}

#[test]
fn garbled_heartbeats_bring_no_node_down() {
    each_seed(20, |seed| {
        let mut world = World::running(seed, [Site::of(2, 0), Site::of(3, 0)][usize::from(seed % 4 > 0)]);
        world.ledger.note_fault();
        (world.ledger.may_split, world.ledger.is_battered) = (true, true);
        world.wire = Some(|random, bytes| {
            if random.u8(..10) == 0 {
                let place = random.usize(..bytes.len());
                let garbage = if random.bool() { vec![random.u8(..)] } else { [&[0xFF; 9][..], &[1]].concat() };
                bytes.splice(place..=place, garbage);
            }
        });
        world.run(3000);
        world.wire = Some(|_, _| {});
        (0..world.site.nodes).for_each(|place| world.crash(place));
        world.heal();
        world.audit();
    });
}
