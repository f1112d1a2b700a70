use tandem_actor::Adjustment;
use tandem_config::iec104::{Events, Format, Monitored, Place};
use tandem_points::{Kind, Tally};

use super::*;

const READ_COUNTERS: &str = "65 01 06 00 07 00 00 00 00 05";

impl Master {
    fn set(&mut self, point: usize, sample: Sample) {
        self.station().samples.insert(PointId::new(point), sample);
    }

    /// What comes between the confirmation of `request` and its termination.
    fn interrogate(&mut self, request: &str) -> Vec<Vec<u8>> {
        let mut replies = asdus(self.send(hex(request)).unwrap());
        assert_eq!([replies.remove(0), replies.pop().unwrap()], mirrored(request, &[7, 10])[..]);
        replies
    }
}

/// The type and the number of objects of each.
fn shapes(asdus: &[Vec<u8>]) -> Vec<(u8, u8)> {
    asdus.iter().map(|asdu| (asdu[0], asdu[1])).collect()
}

#[test]
fn queues_take_turns_or_go_by_rank_or_by_time() {
    for (order, expected) in [
        (Order::Turns, &[(30, 1), (31, 1), (32, 1), (30, 1), (31, 1), (30, 1)][..]),
        (Order::Ranked(vec![Format::Double, Format::Single]), &[(31, 1), (31, 1), (30, 1), (30, 1), (30, 1), (32, 1)]),
        (Order::Time, &[(30, 1), (30, 1), (31, 1), (32, 1), (31, 1), (30, 1)]),
    ] {
        let mut master = Master::started(with(|it| (it.order, it.asdu_size) = (order, 25)));
        [1, 1, 11, 12, 11, 1].into_iter().for_each(|point| master.change(point, 1.0));
        assert_eq!(shapes(&master.poll()), expected);
    }
    let mut master = Master::started(with(|it| {
        it.order = Order::Ranked(vec![Format::Double, Format::Single]);
        std::sync::Arc::make_mut(&mut it.monitored)[0].events = Events::Plain;
    }));
    [1, 1, 11, 12, 11, 1].into_iter().for_each(|point| master.change(point, 1.0));
    assert_eq!(shapes(&master.poll()), [(31, 2), (1, 3), (32, 1)]);
}

#[test]
fn a_group_returns_its_members_with_their_parameters() {
    let mut master = Master::started(with(|it| it.asdu_size = 23));
    assert_eq!(shapes(&master.interrogate("64 01 06 00 07 00 00 00 00 15")), [(3, 1), (5, 1)]);
    assert_eq!(master.interrogate("64 01 06 00 07 00 00 00 00 24"), [[0; 0]; 0]);
    master.set(13, Sample::good(65.0, NOW));
    master.station().scales.insert(PointId::new(13), 0.5);
    master.station().deadbands.insert(PointId::new(13), 50.0);
    let replies = [
        "0B 01 16 00 07 00 0D 00 00 82 00 00",
        "6F 02 16 00 07 00 3F 00 00 64 00 01 3F 00 00 1E 00 03",
        "6F 01 16 00 07 00 3F 00 00 E6 00 04",
    ];
    assert_eq!(master.interrogate("64 01 06 00 07 00 00 00 00 16"), replies.map(hex));
    assert_eq!(shapes(&asdus(master.send(hex("66 01 05 00 07 00 3F 00 00")).unwrap())), [(111, 2), (111, 1)]);
    master.expect("6F 01 06 00 07 00 3F 00 00 0A 00 01", &[]);
    assert_eq!(master.accept(), [Job::Adjust(vec![Adjustment::Deadband(PointId::new(13), 5.0)])]);
}

#[test]
fn consecutive_addresses_share_one_and_a_broadcast_is_answered_by_each_station() {
    let point = |(station, object): (u16, u32)| {
        Monitored::new(PointId::new(object as usize), Kind::Binary, Place { station, object }, Format::Single)
    };
    let points = (1..=130).map(|object| (7, object)).chain([(7, 200), (7, 300), (9, 400)]).map(point);
    let mut master =
        Master::started(with(|it| (it.sequence, it.monitored) = (vec![Format::Single], Vec::from_iter(points).into())));
    let replies = asdus(master.send(hex("64 01 06 00 FF FF 00 00 00 14")).unwrap());
    assert_eq!(shapes(&replies), [(100, 1), (100, 1), (1, 0xFF), (1, 0x83), (1, 2), (100, 1), (1, 1), (100, 1)]);
    assert_eq!(Vec::from_iter(replies.iter().map(|asdu| asdu[4])), [7, 9, 7, 7, 7, 7, 9, 9]);
}

#[test]
fn a_round_that_is_still_unsent_is_not_doubled_and_events_go_first() {
    let second = Duration::from_secs(1);
    let mut master =
        Master::started(with(|it| (it.cyclic, it.background, it.link.k) = (Some(second), Some(3 * second), 1)));
    assert_eq!(master.session.deadline(), master.now.instant + second);
    assert_eq!(asdus(master.wait(second).unwrap()), [hex("0B 01 01 00 07 00 0D 00 00 00 00 80")]);
    (0..5).for_each(|_| assert_eq!(master.wait(second), Ok(vec![])));
    master.change(1, 1.0);
    let rest = std::iter::from_fn(|| asdus(master.acknowledge().unwrap()).pop());
    assert_eq!(Vec::from_iter(rest.map(|asdu| (asdu[0], asdu[2]))), [(30, 3), (11, 1), (1, 2), (13, 2)]);
}

#[test]
fn a_running_count_tells_of_a_carry_and_of_a_reset_once() {
    let mut master = Master::started(settings());
    for (count, is_reset, element) in [
        (7.0, false, "07 00 00 00 00"),
        (2_147_483_649.0, false, "01 00 00 00 20"),
        (2_147_483_650.0, false, "02 00 00 00 00"),
        (0.0, true, "00 00 00 00 40"),
        (0.0, false, "00 00 00 00 00"),
    ] {
        if is_reset {
            master.expect("65 01 06 00 07 00 00 00 00 C1", &[]);
            let reset = Adjustment::Reset { counter: PointId::new(14), frozen: PointId::new(114) };
            assert_eq!((master.accept(), master.poll().len()), (vec![Job::Adjust(vec![reset])], 2));
        }
        master.set(14, Sample::good(count, NOW));
        assert_eq!(master.interrogate(READ_COUNTERS), [hex(&format!("0F 01 25 00 07 00 0E 00 00 {element}"))]);
    }
    assert_eq!(master.interrogate("65 01 06 00 07 00 00 00 00 02"), [[0; 0]; 0]);
}

#[test]
fn a_read_waits_for_the_freeze_before_it_and_then_gives_the_frozen_count() {
    let (mut master, freeze) = (Master::started(settings()), "65 01 06 00 07 00 00 00 00 85");
    master.expect(freeze, &[]);
    master.expect_mirrored(READ_COUNTERS, &[7]);
    master.expect_mirrored(freeze, &[REFUSED]);
    master.set(114, Tally::freeze(&Sample::UNSET, Sample::good(9.0, NOW), true, NOW));
    let job = Adjustment::Freeze { counter: PointId::new(14), into: PointId::new(114), clears: true };
    assert_eq!(master.accept(), [Job::Adjust(vec![job])]);
    let count = |marks| vec![hex(&format!("0F 01 25 00 07 00 0E 00 00 09 00 00 00 {marks}"))];
    assert_eq!(master.poll(), [mirrored(freeze, &[7, 10]), count("41"), mirrored(READ_COUNTERS, &[10])].concat());
    assert_eq!(master.interrogate(READ_COUNTERS), count("01"));
}
