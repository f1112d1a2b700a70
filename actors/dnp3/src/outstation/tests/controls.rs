use tandem_actor::{Demand, Pulse, Refusal, Stroke};

use super::*;

/// Latches output 0 on; the status is still to follow.
const ON: &str = "0C 01 17 01 00 03 01 00 00 00 00 00 00 00 00";

#[test]
fn a_control_is_answered_only_with_its_outcome_and_a_repeat_does_not_run_again() {
    let mut master = Master::settled(settings(1));
    let request = format!("C1 05 {ON} 00");
    master.expect_nothing(&request);
    assert_eq!(master.outstation.job(), Some(Job::Command(id(Kind::BinaryOutput, 0), Demand::Set(1.0))));
    master.expect_nothing(&request);
    assert!(!master.outstation.is_listening());
    let response = hex(&format!("C1 81 00 00 {ON} 00"));
    assert_eq!(master.finish_command(&Outcome::Accepted), [response.clone(), response.clone()]);
    assert_eq!(master.send(&request), [response]);
    assert_eq!(master.outstation.job(), None);
}

#[test]
fn an_operate_needs_its_own_fresh_select() {
    let mut master = Master::settled(settings(1));
    let exchange = |master: &mut Master, sequence: u8, function: &str, status: &str| {
        master.expect(&format!("C{sequence:X} {function} {ON} 00"), &format!("C{sequence:X} 81 00 00 {ON} {status}"));
    };
    exchange(&mut master, 0, "04", "02");
    exchange(&mut master, 1, "03", "00");
    exchange(&mut master, 3, "04", "02");
    exchange(&mut master, 4, "03", "00");
    master.expect("C4 01 3C 02 06", "C4 81 00 00");
    exchange(&mut master, 5, "04", "02");
    exchange(&mut master, 6, "03", "00");
    master.reconnect();
    exchange(&mut master, 7, "04", "02");
    exchange(&mut master, 8, "03", "00");
    master.wait(TIMEOUT);
    exchange(&mut master, 9, "04", "01");
    exchange(&mut master, 10, "03", "00");
    let off = ON.replace("03", "04");
    master.expect(&format!("CB 04 {off} 00"), &format!("CB 81 00 00 {off} 02"));
    assert_eq!(master.outstation.job(), None);

    exchange(&mut master, 15, "03", "00");
    master.expect_nothing(&format!("C0 04 {ON} 00"));
    assert_eq!(master.finish_command(&Outcome::Accepted), [hex(&format!("C0 81 00 00 {ON} 00"))]);
    exchange(&mut master, 1, "04", "02");
}

#[test]
fn each_control_of_a_request_has_its_own_status() {
    let mut master = Master::settled(settings(3));
    master.station().refusals.insert(id(Kind::AnalogOutput, 1), Refusal::BadValue("too big".into()));
    let objects = |[a, b, c, d]: [u8; 4]| {
        format!("29 02 17 04  00 FE FF {a:02X}  01 02 00 {b:02X}  09 03 00 {c:02X}  02 04 00 {d:02X}")
    };
    master.expect_nothing(&format!("C0 05 {}", objects([0; 4])));
    assert_eq!(master.outstation.job(), Some(Job::Command(id(Kind::AnalogOutput, 0), Demand::Set(-2.0))));
    assert!(master.finish_command(&Outcome::Accepted).is_empty());
    assert_eq!(master.outstation.job(), Some(Job::Command(id(Kind::AnalogOutput, 2), Demand::Set(4.0))));
    let response = master.finish_command(&Outcome::Unknown("no reply".into()));
    assert_eq!(response, [hex(&format!("C0 81 00 04 {}", objects([0, 12, 4, 6])))]);

    master.expect(&format!("C1 03 {}", objects([0; 4])), &format!("C1 81 00 04 {}", objects([0, 12, 4, 0])));
    master.expect(&format!("C2 04 {}", objects([0; 4])), &format!("C2 81 00 04 {}", objects([2; 4])));
}

#[test]
fn what_cannot_be_done_exactly_is_not_done() {
    let mut master = Master::settled(settings(1));
    for code in ["00", "05", "11", "42", "C1", "23", "43"] {
        let control = ON.replace("03", code);
        master.expect(&format!("C0 05 {control} 00"), &format!("C0 81 00 00 {control} 04"));
    }
    let count_0 = ON.replace("03 01", "03 00");
    master.expect(&format!("C1 05 {count_0} 00"), &format!("C1 81 00 00 {count_0} 00"));
    master.expect(
        &format!("C2 05 {}", format!("{ON} 00 ").repeat(17)),
        &format!("C2 81 00 00 {}", format!("{ON} 08 ").repeat(17)),
    );
    master.expect(&format!("C3 05 {ON} 00 {ON}"), "C3 81 00 04");
    assert_eq!(master.outstation.job(), None);
}

#[test]
fn a_control_without_acknowledgement_runs_unanswered() {
    let mut master = Master::settled(settings(1));
    master.expect_nothing("C0 06 29 03 28 01 00 00 00 00 00 C0 3F 00");
    assert_eq!(master.outstation.job(), Some(Job::Command(id(Kind::AnalogOutput, 0), Demand::Set(1.5))));
    assert!(master.finish_command(&Outcome::Accepted).is_empty());
}

#[test]
fn each_pulse_code_has_its_own_meaning() {
    let millis = |millis| Some(Duration::from_millis(millis));
    let pulse = |stroke, time, gap, count| Demand::Pulse(Pulse { stroke, time, gap, count: Some(count) });
    for (control, demand) in [
        ("01 03 64 00 00 00 2C 01 00 00", pulse(Stroke::On, millis(100), millis(300), 3)),
        ("02 01 00 00 00 00 00 00 00 00", pulse(Stroke::Off, None, None, 1)),
        ("41 05 64 00 00 00 00 00 00 00", pulse(Stroke::Close, millis(100), None, 1)),
        ("81 01 00 00 00 00 00 00 00 00", pulse(Stroke::Trip, None, None, 1)),
        ("20 00 00 00 00 00 00 00 00 00", Demand::Clear),
    ] {
        let mut master = Master::settled(settings(1));
        master.expect_nothing(&format!("C0 05 0C 01 17 01 00 {control} 00"));
        assert_eq!(master.outstation.job(), Some(Job::Command(id(Kind::BinaryOutput, 0), demand)));
    }
}
