use tandem_actor::Station;

use super::*;
use crate::outstation::memory::Memory;

const ENABLE: &str = "14 3C 02 06 3C 03 06 3C 04 06";

const SECOND: Duration = Duration::from_secs(1);

fn reporting(fragment_size: usize) -> Master {
    reporting_by(Unsolicited::default(), Settings { fragment_size, ..settings(1) })
}

fn reporting_by(rules: Unsolicited, settings: Settings) -> Master {
    let mut master = Master::settled(Settings { unsolicited: Some(rules), ..settings });
    assert_eq!(master.wait(Duration::ZERO), [hex("F0 82 00 00")]);
    master.expect_nothing("D0 00");
    master.expect(&format!("C0 {ENABLE}"), "C0 81 00 00");
    master
}

fn event(header: &str) -> Vec<u8> {
    hex(&format!("{header} 00 00 02 02 28 01 00 00 00 81 {TIME}"))
}

#[test]
fn no_event_goes_before_the_start_is_confirmed_but_polls_are_answered() {
    let mut master = Master::settled(Settings { unsolicited: Some(Unsolicited::default()), ..settings(1) });
    assert_eq!(master.wait(Duration::ZERO), [hex("F0 82 00 00")]);
    master.expect(&format!("C0 {ENABLE}"), "C0 81 00 00");
    master.change(Kind::Binary, 0, 1.0);
    assert_eq!(master.wait(TIMEOUT), [hex("F0 82 00 00")]);
    assert_eq!(master.send("C1 01 3C 02 06"), [event("E1 81")]);
    master.expect_nothing("C1 00");
    assert_eq!(master.station().waiting(), 0);
}

#[test]
fn an_unconfirmed_response_is_repeated_in_rounds_without_end() {
    let mut master = reporting(2048);
    master.change(Kind::Binary, 0, 1.0);
    for (round, first_wait) in [("F1 82", Duration::ZERO), ("F2 82", PAUSE / 2), ("F3 82", PAUSE / 2)] {
        for wait in [first_wait, TIMEOUT, TIMEOUT] {
            assert_eq!(master.wait(wait), [event(round)]);
        }
        assert!(master.wait(TIMEOUT).is_empty() && master.wait(PAUSE / 2).is_empty());
    }
}

#[test]
fn a_backlog_drains_on_confirmations_alone() {
    let mut master = reporting(64);
    (0..100).for_each(|value| master.change(Kind::Analog, 0, value.into()));
    let mut responses = master.wait(Duration::ZERO);
    while let Some(response) = responses.pop() {
        responses = master.send(&format!("D{:X} 00", response[0] & 0x0F));
    }
    assert_eq!(master.station().confirmed.len(), 100);
}

#[test]
fn a_read_waits_for_the_confirmation_or_its_timeout() {
    let mut master = reporting(2048);
    master.change(Kind::Binary, 0, 1.0);
    assert_eq!(master.wait(Duration::ZERO), [event("F1 82")]);
    master.expect_nothing("C1 01 3C 02 06");
    master.expect("D1 00", "C1 81 00 00");

    master.change(Kind::Binary, 0, 1.0);
    assert_eq!(master.wait(Duration::ZERO), [event("F2 82")]);
    master.expect("C2 18", "C2 81 00 00");
    master.expect_nothing("C3 01 3C 02 06");
    assert_eq!(master.wait(TIMEOUT), [event("E3 81")]);
}

#[test]
fn disabling_neither_repeats_what_was_confirmed_nor_holds_up_a_read() {
    for confirms in [true, false] {
        let mut master = reporting(2048);
        master.change(Kind::Binary, 0, 1.0);
        assert_eq!(master.wait(Duration::ZERO), [event("F1 82")]);
        master.expect("C1 15 3C 02 06", "C1 81 00 00");
        if confirms {
            master.expect_nothing("D1 00");
        }
        assert_eq!(master.send("C2 01 3C 02 06"), [if confirms { hex("C2 81 00 00") } else { event("E2 81") }]);
    }
}

#[test]
fn a_takeover_is_announced_but_is_no_restart() {
    let mut master = reporting(2048);
    master.change(Kind::Binary, 0, 1.0);
    assert_eq!(master.wait(Duration::ZERO), [event("F1 82")]);
    master.reconnect();
    assert_eq!(master.wait(Duration::ZERO), [event("F2 82")]);
    master.take_over();
    assert_eq!(master.wait(Duration::ZERO), [hex("F0 82 02 00")]);
    assert_eq!(master.send("D0 00"), [event("F1 82")]);

    master.station().kept = None;
    master.take_over();
    assert_eq!(master.wait(Duration::ZERO), [hex("F0 82 82 00")]);
}

#[test]
fn a_restart_goes_back_to_the_default_classes_and_keeps_the_events() {
    let mut master = reporting_by(Unsolicited { classes: [false, true, false], ..Unsolicited::default() }, settings(1));
    master.change(Kind::Binary, 0, 1.0);
    assert_eq!(master.wait(Duration::ZERO).len(), 1);
    assert_eq!(master.send("C1 0E"), [hex("C1 81 00 00 34 02 07 01 00 00"), hex("F2 82 82 00")]);
    master.expect_nothing("D2 00");
    master.change(Kind::Analog, 0, 0.0);
    assert_eq!(master.wait(Duration::ZERO), [hex(&format!("F3 82 82 00 20 07 28 01 00 00 00 01 00 00 00 00 {TIME}"))]);
}

#[test]
fn a_point_that_is_not_urgent_waits_for_one_that_is_or_for_the_count_of_its_class() {
    let mut settings = settings(1);
    settings.points.iter_mut().for_each(|point| point.is_urgent = point.kind == Kind::Binary);
    let mut master = reporting_by(Unsolicited { counts: [0, 3, 0], ..Unsolicited::default() }, settings);
    for (sequence, last) in [(1, Kind::Analog), (2, Kind::Binary)] {
        [Kind::Analog, Kind::Counter, Kind::Analog].into_iter().for_each(|kind| master.change(kind, 0, 1.0));
        assert!(master.wait(PAUSE).is_empty());
        master.change(last, 0, 1.0);
        assert_eq!(master.wait(Duration::ZERO).len(), 1);
        master.expect_nothing(&format!("D{sequence} 00"));
        assert_eq!(master.station().waiting(), 0);
    }
}

#[test]
fn the_delay_runs_from_the_first_event_and_the_gap_from_the_last_response() {
    let mut master =
        reporting_by(Unsolicited { delay: 2 * SECOND, gap: 5 * SECOND, ..Unsolicited::default() }, settings(1));
    let mut sent = Vec::new();
    for second in 0..9 {
        master.change(Kind::Binary, 0, 1.0);
        if let [response] = &master.wait(Duration::ZERO)[..] {
            sent.push((second, response[7]));
            master.expect_nothing(&format!("D{} 00", sent.len()));
        }
        master.now.instant += SECOND;
    }
    assert_eq!(sent, [(2, 3), (7, 5)]);
}

#[test]
fn a_site_that_comes_to_enable_other_classes_has_its_way() {
    let mut master = reporting(2048);
    let unsolicited = Some(Unsolicited { classes: [false, true, false], ..Unsolicited::default() });
    master.outstation.source.settings = Box::leak(Box::new(Settings { unsolicited, ..settings(1) }));
    master.take_over();
    assert_eq!(master.outstation.memory, Memory::CLASS_2 | Memory::RESTART_CLEARED);
}

/// A master that has read an event as the empty response came, and has confirmed only the latter.
fn crossed() -> Master {
    let mut master = Master::settled(Settings { unsolicited: Some(Unsolicited::default()), ..settings(1) });
    assert_eq!(master.wait(Duration::ZERO), [hex("F0 82 00 00")]);
    master.change(Kind::Binary, 0, 1.0);
    assert_eq!(master.send("C1 01 3C 02 06"), [event("E1 81")]);
    master.expect_nothing("D0 00");
    master
}

#[test]
fn a_confirmation_that_the_next_request_has_overtaken_still_counts() {
    let mut master = crossed();
    master.expect_nothing(&format!("C2 {ENABLE}"));
    master.expect("C1 00", "C2 81 00 00");
    assert_eq!(master.station().waiting(), 0);
}

#[test]
fn requests_wait_only_briefly_for_a_confirmation_that_they_may_have_overtaken() {
    let mut master = crossed();
    master.expect_nothing("C2 01 3C 02 06");
    assert_eq!(master.wait(SECOND / 10), [event("E2 81")]);

    let mut master = crossed();
    master.expect_nothing("C2 17");
    assert_eq!(master.send("C3 01 3C 02 06"), [hex("C2 81 02 00 34 02 07 01 00 00"), event("E3 81")]);
}
