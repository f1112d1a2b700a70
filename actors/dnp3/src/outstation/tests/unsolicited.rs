use tandem_actor::Station;

use super::*;

const ENABLE: &str = "14 3C 02 06 3C 03 06 3C 04 06";

fn reporting(fragment_size: usize) -> Master {
    let mut master = Master::settled(Settings { unsolicited: true, fragment_size, ..settings(1) });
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
    let mut master = Master::settled(Settings { unsolicited: true, ..settings(1) });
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
fn a_takeover_is_no_restart() {
    let mut master = reporting(2048);
    master.change(Kind::Binary, 0, 1.0);
    assert_eq!(master.wait(Duration::ZERO), [event("F1 82")]);
    master.reconnect();
    assert_eq!(master.wait(Duration::ZERO), [event("F0 82")]);

    master.station().kept = None;
    master.reconnect();
    assert_eq!(master.wait(Duration::ZERO), [hex("F0 82 82 00")]);
}
