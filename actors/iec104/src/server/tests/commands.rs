use tandem_actor::{Pulse, Stroke};
use tandem_config::iec104::Qualifier;

use super::*;

fn pulse(stroke: Stroke, seconds: u64) -> Demand {
    Demand::Pulse(Pulse { stroke, time: Some(Duration::from_secs(seconds)), gap: None, count: Some(1) })
}

#[test]
fn a_command_is_confirmed_only_once_the_device_has_accepted() {
    let mut master = Master::started(settings());
    let (switch, set_point) = ("2D 01 06 00 07 00 03 00 00 0D", "32 01 06 00 07 00 04 00 00 00 00 C0 3F 00");
    master.expect(switch, &[]);
    master.expect(set_point, &[]);
    assert_eq!(master.session.take_jobs(), [command(3, Demand::Set(1.0)), command(4, Demand::Set(1.5))]);
    master.session.handle_outcome(&Outcome::Accepted);
    master.session.handle_outcome(&Outcome::Unknown("no reply".into()));
    assert_eq!(master.poll(), [mirrored(switch, &[7, 10]), mirrored(set_point, &[REFUSED])].concat());
}

#[test]
fn an_execute_uses_up_a_fresh_and_matching_selection() {
    let mut master = Master::started(settings());
    let request = |cause: &str, element: &str| format!("2D 01 {cause} 00 07 00 05 00 00 {element}");
    let (select, execute) = (request("06", "81"), request("06", "01"));
    let spoilers: [&dyn Fn(&mut Master); 3] = [
        &|master| master.expect_mirrored(&request("06", "00"), &[REFUSED]),
        &|master| master.expect_mirrored(&request("08", "81"), &[9]),
        &|master| drop(master.wait(Duration::from_secs(5))),
    ];
    for spoil in spoilers {
        master.expect_mirrored(&select, &[7]);
        spoil(&mut master);
        master.expect_mirrored(&execute, &[REFUSED]);
    }
    master.expect_mirrored(&select, &[7]);
    master.expect_mirrored(&request("86", "01"), &[0x80 | REFUSED]);
    master.expect(&execute, &[]);
    master.expect_mirrored(&execute, &[REFUSED]);
    assert_eq!(master.session.take_jobs(), [command(5, Demand::Set(1.0))]);
}

#[test]
fn a_command_with_a_time_tag_must_be_fresh() {
    for (offset, is_fresh) in [(-6000, false), (-5999, true), (5999, true), (6000, false)] {
        let mut master = Master::started(settings());
        master.now.wall = Timestamp::from_millis(NOW.millis() + offset);
        for request in ["3A 01 06 00 07 00 03 00 00 01", "3F 01 06 00 07 00 04 00 00 00 00 C0 3F 00"] {
            master.expect_mirrored(&format!("{request} {TIME}"), if is_fresh { &[] } else { &[REFUSED] });
        }
        assert_eq!(
            master.session.take_jobs(),
            &[command(3, Demand::Set(1.0)), command(4, Demand::Set(1.5))][..if is_fresh { 2 } else { 0 }]
        );
    }
}

#[test]
fn each_command_comes_to_its_demand() {
    for (request, job) in [
        ("2D 01 06 00 07 00 03 00 00 05", command(3, pulse(Stroke::Close, 1))),
        ("2D 01 06 00 07 00 03 00 00 08", command(3, pulse(Stroke::Trip, 2))),
        ("2E 01 06 00 07 00 06 00 00 01", command(6, Demand::Set(1.0))),
        ("2E 01 06 00 07 00 06 00 00 06", command(6, pulse(Stroke::Close, 1))),
        ("2E 01 06 00 07 00 0A 00 00 0E", command(10, Demand::Set(1.0))),
        ("2E 01 06 00 07 00 0A 00 00 05", command(10, Demand::Set(0.0))),
        ("2F 01 06 00 07 00 07 00 00 02", command(7, Demand::Raise)),
        ("2F 01 06 00 07 00 07 00 00 0D", command(7, Demand::Lower)),
        ("30 01 06 00 07 00 08 00 00 00 40 00", command(8, Demand::Set(75.001))),
        (&format!("40 01 06 00 07 00 09 00 00 01 00 00 80 {TIME}"), command(9, Demand::Set(2_147_483_649.0))),
    ] {
        let mut master = Master::started(settings());
        master.expect(request, &[]);
        assert_eq!(master.accept(), [job], "{request}");
    }
    let mut master = Master::started(with(|it| it.default_qualifier = Qualifier::Long));
    master.expect("2D 01 06 00 07 00 03 00 00 01", &[]);
    master.expect("2F 01 06 00 07 00 07 00 00 02", &[]);
    assert_eq!(master.accept(), [command(3, pulse(Stroke::Close, 2)), command(7, Demand::Raise)]);
    let mut master = Master::started(with(|it| it.pulses_for_off = false));
    master.expect("2D 01 06 00 07 00 03 00 00 08", &[]);
    assert_eq!(master.accept(), [command(3, Demand::Set(0.0))]);
}

#[test]
fn return_information_follows_the_pulse_and_older_events_and_precedes_the_termination() {
    let (mut master, request) = (Master::started(settings()), "2E 01 06 05 07 00 06 00 00 06");
    master.expect(request, &[]);
    master.station().pulsing.insert(PointId::new(6));
    master.accept();
    assert_eq!(master.poll(), mirrored(request, &[7]));
    master.station().pulsing.clear();
    master.change(11, 2.0);
    let [event, result] = ["03 00", "0B 05"].map(|cause| hex(&format!("1F 01 {cause} 07 00 0B 00 00 02 {TIME}")));
    assert_eq!(master.poll(), [vec![event, result], mirrored(request, &[10])].concat());
}

#[test]
fn the_checks_and_the_terminations_can_be_turned_off() {
    let mut master = Master::started(with(|it| {
        (it.select_timeout, it.command_age, it.terminate_set_points, it.terminate_steps) = (None, None, false, false);
    }));
    master.expect_mirrored("2D 01 06 00 07 00 05 00 00 81", &[7]);
    assert_eq!(master.station().reserved[&PointId::new(5)], Duration::MAX);
    master.acknowledge().unwrap();
    master.now.instant += Duration::from_hours(1);
    let requests = [
        ("2D 01 06 00 07 00 05 00 00 01", &[7, 10][..]),
        ("3F 01 06 00 07 00 04 00 00 00 00 C0 3F 00 00 00 80 00 00 00 00", &[7]),
        ("2F 01 06 00 07 00 07 00 00 02", &[7]),
    ];
    for (request, causes) in requests {
        master.expect(request, &[]);
        assert_eq!((master.accept().len(), master.poll()), (1, mirrored(request, causes)));
    }
    assert_eq!(master.station().reserved[&PointId::new(5)], Duration::ZERO);
}

#[test]
fn only_a_late_command_can_be_ignored() {
    let mut master = Master::started(with(|it| it.ignore_late_commands = true));
    for (offset, causes) in [(7000, &[][..]), (-7000, &[REFUSED])] {
        master.now.wall = Timestamp::from_millis(NOW.millis() + offset);
        master.expect_mirrored(&format!("3A 01 06 00 07 00 03 00 00 01 {TIME}"), causes);
    }
    master.now.wall = NOW;
    master.expect_mirrored("3A 01 06 00 07 00 03 00 00 01 2A 76 AD 0D 9D 02 18", &[REFUSED]);
    assert_eq!(master.accept(), []);
}
