use tandem_actor::Refusal;
use tandem_actor::{Demand, Pulse, Stroke};

use super::*;

const INTERROGATE: &str = "64 01 06 09 07 00 00 00 00 14";
const REFUSED: u8 = 0x47;

#[test]
fn an_interrogation_is_confirmed_follows_older_events_and_is_terminated() {
    let mut master = Master::started(settings());
    master.change(2, 1.5);
    master.expect(
        "64 01 06 09 FF FF 00 00 00 14",
        &[
            "64 01 07 09 07 00 00 00 00 14",
            &format!("24 01 03 00 07 00 02 00 00 00 00 C0 3F 00 {TIME}"),
            "01 01 14 09 07 00 01 00 00 80",
            "0D 01 14 09 07 00 02 00 00 00 00 C0 3F 00",
            "64 01 0A 09 07 00 00 00 00 14",
        ],
    );
    master.change(2, 1e300);
    master.poll();
    master.expect("66 01 05 00 07 00 02 00 00", &["0D 01 05 00 07 00 02 00 00 FF FF 7F 7F 01"]);
}

#[test]
fn a_running_interrogation_refuses_another_and_can_be_stopped() {
    let mut master = Master::started(Settings { k: 1, ..settings() });
    let stop = "64 01 08 09 07 00 00 00 00 14";
    master.expect_mirrored(INTERROGATE, &[7]);
    master.expect_mirrored(INTERROGATE, &[REFUSED]);
    master.expect_mirrored(stop, &[9]);
    master.expect_mirrored(stop, &[0x49]);
    assert_eq!(master.acknowledge(), Ok(vec![]));
}

#[test]
fn refusals_carry_their_cause_and_change_nothing() {
    let mut master = Master::started(settings());
    master.station().refusals.insert(PointId::new(4), Refusal::BadValue("too big".into()));
    for (request, cause) in [
        ("2D 01 06 00 08 00 03 00 00 01", 46),
        ("2D 01 06 00 FF FF 03 00 00 01", 46),
        ("2E 01 06 00 07 00 03 00 00 01", 44),
        ("2D 01 03 00 07 00 03 00 00 01", 45),
        ("2D 01 46 00 07 00 03 00 00 01", 45),
        ("2D 01 06 00 07 00 04 00 00 01", 47),
        ("2D 01 06 00 07 00 01 00 00 01", 47),
        ("2D 02 06 00 07 00 03 00 00 01 03 00 00 01", 47),
        ("64 01 06 00 07 00 01 00 00 14", 47),
        ("64 01 06 00 07 00 00 00 00 25", 7),
        ("2D 01 06 00 07 00 03 00 00 11", 7),
        ("2D 01 86 00 07 00 03 00 00 01", 0x87),
        ("2D 01 06 00 07 00 05 00 00 01", 7),
        ("2D 01 08 00 07 00 03 00 00 81", 9),
        ("32 01 06 00 07 00 04 00 00 00 00 C0 3F 80", 7),
        ("67 01 06 00 07 00 00 00 00 2A 76 2D 0D 9D 02 18", 7),
    ] {
        master.expect_mirrored(request, &[0x40 | cause]);
    }
    assert!(master.session.take_commands().is_empty());
}

#[test]
fn a_command_is_confirmed_only_once_the_device_has_accepted() {
    let mut master = Master::started(settings());
    let (switch, set_point) = ("2D 01 06 00 07 00 03 00 00 0D", "32 01 06 00 07 00 04 00 00 00 00 C0 3F 00");
    master.expect(switch, &[]);
    master.expect(set_point, &[]);
    assert_eq!(
        master.session.take_commands(),
        [(PointId::new(3), Demand::Set(1.0)), (PointId::new(4), Demand::Set(1.5))]
    );
    master.session.handle_outcome(&Outcome::Accepted);
    master.session.handle_outcome(&Outcome::Unknown("no reply".into()));
    assert_eq!(master.poll(), [mirrored(switch, &[7, 10]), mirrored(set_point, &[REFUSED])].concat());
}

#[test]
fn an_execute_uses_up_a_fresh_and_matching_selection() {
    let mut master = Master::started(settings());
    let command = |cause: &str, element: &str| format!("2D 01 {cause} 00 07 00 05 00 00 {element}");
    let (select, execute) = (command("06", "81"), command("06", "01"));
    let spoilers: [&dyn Fn(&mut Master); 3] = [
        &|master| master.expect_mirrored(&command("06", "00"), &[REFUSED]),
        &|master| master.expect_mirrored(&command("08", "81"), &[9]),
        &|master| drop(master.wait(Duration::from_secs(5))),
    ];
    for spoil in spoilers {
        master.expect_mirrored(&select, &[7]);
        spoil(&mut master);
        master.expect_mirrored(&execute, &[REFUSED]);
    }
    master.expect_mirrored(&select, &[7]);
    master.expect(&execute, &[]);
    master.expect_mirrored(&execute, &[REFUSED]);
    assert_eq!(master.session.take_commands(), [(PointId::new(5), Demand::Set(1.0))]);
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
            master.session.take_commands(),
            &[(PointId::new(3), Demand::Set(1.0)), (PointId::new(4), Demand::Set(1.5))][..if is_fresh { 2 } else { 0 }]
        );
    }
}

#[test]
fn a_start_is_announced_until_acknowledged_and_a_takeover_never() {
    let mut station = FakeStation::default();
    for (acknowledges, announcements) in [(false, 1), (true, 1), (true, 0)] {
        let mut master = Master::connected(settings());
        assert_eq!(master.start(station).len(), announcements);
        if acknowledges {
            master.acknowledge().unwrap();
        }
        station = master.station().clone();
    }
}

#[test]
fn lost_events_are_signalled_until_the_buffer_is_drained_even_across_connections() {
    let signal = |state: &str| hex(&format!("1E 01 03 00 07 00 FF FF FF {state} {TIME}"));
    let mut master = Master::started(settings());
    master.change(2, 1.0);
    master.station().has_overflowed = true;
    assert_eq!(master.poll()[0], signal("01"));
    assert_eq!(asdus(master.acknowledge().unwrap()), [signal("00")]);

    let mut next = Master::connected(settings());
    assert_eq!(next.start(master.station().clone()), [signal("00")]);
    next.acknowledge().unwrap();
    assert!(Master::connected(settings()).start(next.station().clone()).is_empty());
}

#[test]
fn a_qualifier_asks_for_a_short_or_a_long_pulse() {
    for (element, stroke, seconds) in [("05", Stroke::Close, 1), ("08", Stroke::Trip, 2)] {
        let mut master = Master::started(settings());
        master.expect(&format!("2D 01 06 00 07 00 03 00 00 {element}"), &[]);
        let pulse = Pulse { stroke, time: Some(Duration::from_secs(seconds)), gap: None, count: Some(1) };
        assert_eq!(master.session.take_commands(), [(PointId::new(3), Demand::Pulse(pulse))]);
    }
}
