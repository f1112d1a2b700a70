use tandem_actor::Refusal;

use super::*;

const INTERROGATE: &str = "64 01 06 09 07 00 00 00 00 14";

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
    let mut master = Master::started(with(|it| it.link.k = 1));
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
        ("71 01 06 00 07 00 03 00 00 01", 44),
        ("01 01 06 00 07 00 01 00 00 01", 44),
        ("2E 01 06 00 07 00 03 00 00 01", 47),
        ("2D 01 03 00 07 00 03 00 00 01", 45),
        ("2D 01 46 00 07 00 03 00 00 01", 45),
        ("2D 01 06 00 07 00 04 00 00 01", 47),
        ("2D 01 06 00 07 00 01 00 00 01", 47),
        ("2D 02 06 00 07 00 03 00 00 01 03 00 00 01", 47),
        ("64 01 06 00 07 00 01 00 00 14", 47),
        ("64 01 06 00 07 00 00 00 00 25", 7),
        ("2D 01 06 00 07 00 03 00 00 11", 7),
        ("2D 01 06 00 07 00 03 00 00 03", 7),
        ("2E 01 06 00 07 00 06 00 00 00", 7),
        ("2E 01 06 00 07 00 06 00 00 03", 7),
        ("2F 01 06 00 07 00 07 00 00 06", 7),
        ("30 01 06 00 07 00 08 00 00 00 40 01", 7),
        ("33 01 06 00 07 00 09 00 00 01 02 03 04", 47),
        ("65 01 06 00 07 00 00 00 00 06", 7),
        ("65 01 08 00 07 00 00 00 00 05", 45),
        ("65 01 86 00 07 00 00 00 00 85", 0x87),
        ("66 01 05 00 07 00 03 00 00", 47),
        ("69 01 06 00 07 00 00 00 00 03", 7),
        ("6F 01 06 00 07 00 3F 00 00 05 00 03", 7),
        ("6F 01 06 00 07 00 3F 00 00 FF FF 01", 7),
        ("6F 01 06 00 07 00 0D 00 00 05 00 01", 47),
        ("6E 01 06 00 07 00 3F 00 00 05 00 01", 47),
        ("2D 01 86 00 07 00 03 00 00 01", 0x87),
        ("2D 01 06 00 07 00 05 00 00 01", 7),
        ("2D 01 08 00 07 00 03 00 00 81", 9),
        ("32 01 06 00 07 00 04 00 00 00 00 C0 3F 80", 7),
        ("67 01 06 00 07 00 00 00 00 2A 76 2D 0D 9D 02 18", 7),
    ] {
        master.expect_mirrored(request, &[0x40 | cause]);
    }
    assert!(master.session.take_jobs().is_empty());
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
fn a_general_reset_is_confirmed_and_then_announced_as_one() {
    let mut master = Master::started(settings());
    master.change(1, 1.0);
    master.expect("69 01 06 00 FF FF 00 00 00 01", &["69 01 07 00 07 00 00 00 00 01"]);
    assert!(master.session.is_reset());
    let again = Master::connected(settings()).start(master.station().clone());
    assert_eq!((&again[0], again.len()), (&hex("46 01 04 00 07 00 00 00 00 02"), 2));
}

#[test]
fn a_reset_of_events_sends_none_until_they_are_dropped() {
    let (mut master, reset) = (Master::started(settings()), "69 01 06 00 07 00 00 00 00 02");
    master.change(1, 1.0);
    master.expect(reset, &[]);
    assert_eq!((master.accept(), master.session.is_reset()), (vec![Job::DiscardEvents], false));
    assert_eq!(master.poll()[0], mirrored(reset, &[7])[0]);
}

#[test]
fn a_foreign_address_can_be_ignored_and_a_test_counted_on() {
    let mut master = Master::started(with(|it| (it.ignore_foreign_address, it.increment_tests) = (true, true)));
    master.expect("64 01 06 00 08 00 00 00 00 14", &[]);
    master.expect(
        &format!("6B 01 06 00 07 00 00 00 00 FF 01 {TIME}"),
        &[&format!("6B 01 07 00 07 00 00 00 00 00 02 {TIME}")],
    );
}
