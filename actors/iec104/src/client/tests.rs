//! The client's parts, on a clock that the test moves.

use std::time::{Duration, Instant};

use proptest::{collection::vec, prelude::*};
use tandem_actor::{Moment, Monitor, Outcome, Pulse, Refusal, Stroke, Task};
use tandem_config::iec104::{Device, Link};
use tandem_points::{PointId, Timestamp};

use super::{
    chores::{Chore, Chores, Ended, Fate},
    conversation::{Conversation, Heard},
    intake::{Intake, Taken},
    operation::Operation,
};
use crate::{Violation, asdu::Asdu, fuzz::device, hex};

/// Thursday 2024-02-29 13:45:30.250 UTC.
const NOW: Timestamp = Timestamp::from_millis(1_709_214_330_250);
const INTERROGATION: &str = "64 01 06 00 07 00 00 00 00 14";

fn asdu(text: &str) -> Asdu {
    Asdu::parse(hex(text)).unwrap()
}

fn later(now: Moment, millis: u64) -> Moment {
    Moment { instant: now.instant + Duration::from_millis(millis), ..now }
}

/// A scaled event of the analog, `number` milliseconds into the minute before `NOW`.
fn event(number: u16) -> String {
    let [low, high] = number.to_le_bytes();
    format!("02 00 00 {low:02X} {high:02X} 00 {low:02X} {high:02X} 2C 0D 9D 02 18 ")
}

fn events(numbers: &[u16]) -> Asdu {
    asdu(&format!("23 {:02X} 03 00 07 00 {}", numbers.len(), String::from_iter(numbers.iter().map(|&it| event(it)))))
}

fn values(taken: &Taken) -> Vec<f64> {
    taken.pieces.iter().flat_map(|piece| &piece.0).map(|(_, report)| report.sample.value).collect()
}

#[test]
fn sending_pauses_at_k_and_resumes_on_either_kind_of_frame() {
    let now = Instant::now();
    let mut conversation = Conversation::new(Link { k: 2, ..Link::default() }, Monitor::default(), now);
    conversation.start(now);
    assert!(!conversation.may_send());
    let mut sent = Vec::new();
    for frame in ["68 04 0B 00 00 00", "68 04 01 00 02 00", &format!("68 0E 00 00 06 00 {INTERROGATION}")] {
        conversation.handle_bytes(&hex(frame));
        conversation.next(now).unwrap();
        let send = |_: &u8| conversation.may_send().then(|| conversation.send(asdu(INTERROGATION), now)).is_some();
        sent.push((0..9).take_while(send).count());
    }
    assert_eq!(sent, [2, 1, 2]);
}

#[test]
fn nothing_is_acknowledged_unasked_and_a_stopped_connection_takes_no_data() {
    let (now, frame) =
        (Instant::now(), |number: u8| hex(&format!("68 0E {:02X} 00 00 00 {INTERROGATION}", 2 * number)));
    let new = || Conversation::new(Link::default(), Monitor::default(), now);
    let (mut started, mut stopped) = (new(), new());
    started.start(now);
    started.handle_bytes(&hex("68 04 0B 00 00 00"));
    assert_eq!((started.next(now), started.take_output()), (Ok(Some(Heard::Started)), hex("68 04 07 00 00 00")));
    (0..12).for_each(|number| started.handle_bytes(&frame(number)));
    while started.next(now).unwrap().is_some() {}
    assert_eq!((started.next(now + Duration::from_secs(14)), started.take_output()), (Ok(None), vec![]));
    started.acknowledge();
    assert_eq!(started.take_output(), hex("68 04 01 00 18 00"));
    stopped.handle_bytes(&frame(0));
    assert_eq!(stopped.next(now), Err(Violation::Stopped));
}

#[test]
fn chores_go_one_at_a_time_and_the_clock_waits_for_a_time_that_was_set() {
    let settings = Device { freeze: true, clock_sync: Some(Duration::from_hours(1)), ..device() };
    let (mut chores, now) = (Chores::new(&settings), Moment::at(NOW.with_doubt(true)));
    chores.start_up(now.instant);
    assert_eq!((chores.next_request(now), chores.next_request(now)), (Some(asdu(INTERROGATION)), None));
    assert_eq!(chores.handle(&events(&[1]), later(now, 4000).instant), None);
    assert_eq!(chores.handle(&asdu("01 01 01 00 07 00 01 00 00 01"), later(now, 8000).instant), None);
    assert_eq!(chores.advance(later(now, 8999).instant), None);
    let unanswered = Ended { chore: Chore::Interrogate, station: 7, fate: Fate::Unanswered };
    assert_eq!(chores.advance(later(now, 9000).instant), Some(unanswered));

    let freeze = chores.next_request(now).unwrap();
    assert_eq!(freeze, asdu("65 01 06 00 07 00 00 00 00 45"));
    assert!(chores.handle(&freeze.reply(7), now.instant).is_some());
    let read = chores.next_request(now).unwrap();
    assert_eq!(chores.handle(&freeze.reply(10), now.instant), None);
    assert_eq!(chores.handle(&read.reply(10), now.instant).map(|ended| ended.fate), Some(Fate::Done));
    assert_eq!(chores.next_request(now), None);
    let clock = asdu("67 01 06 00 07 00 00 00 00 2A 76 2D 0D 9D 02 18");
    assert_eq!(chores.next_request(Moment { wall: NOW, ..now }), Some(clock));
}

#[test]
fn a_command_is_unknown_only_once_its_execute_has_gone() {
    let (settings, now) = (Device { select: true, await_termination: true, ..device() }, Moment::at(NOW));
    let (output, is_unknown) =
        (settings.points[3], |it: &Operation| matches!(it.broken_off(String::new()), Outcome::Unknown(_)));
    let pulse = Some(Pulse { time: Some(Duration::from_secs(1)), ..Pulse::usual(Stroke::Trip) });
    let task = Task::Pulse { point: output.id, pulse };
    let mut operation = Operation::new(&task, &output, &settings, later(now, 1).instant).unwrap();
    assert_eq!(operation.next_request(later(now, 1)), None);
    let select = operation.next_request(now).unwrap();
    assert_eq!((&select, is_unknown(&operation)), (&asdu("2E 01 06 00 07 00 04 00 00 89"), false));
    assert_eq!((operation.handle(&select.reply(10), true), operation.next_request(now)), (None, None));
    assert_eq!(operation.handle(&select.reply(7), true), None);
    let execute = operation.next_request(now).unwrap();
    assert_eq!((&execute, is_unknown(&operation)), (&asdu("2E 01 06 00 07 00 04 00 00 09"), true));
    let opposite = asdu("2E 01 07 00 07 00 04 00 00 0A");
    for (stale, is_received) in
        [(execute.refusal(47), false), (execute.reply(7), false), (select.reply(7), true), (opposite, true)]
    {
        assert_eq!(operation.handle(&stale, is_received), None);
        assert_eq!(operation.handle(&execute.reply(10), true), None);
    }
    assert!(matches!(operation.handle(&execute.refusal(47), true), Some(Outcome::Refused(Refusal::Rejected(_)))));
    assert_eq!(operation.handle(&execute.reply(7), true), None);
    assert!(matches!(operation.handle(&execute.refusal(10), true), Some(Outcome::Unknown(_))));
    assert_eq!(operation.handle(&execute.reply(10), true), Some(Outcome::Accepted));
}

#[test]
fn an_interrogated_value_waits_for_the_events_before_it() {
    let (settings, now) = (device(), Moment::at(NOW));
    let mut intake = Intake::new(&settings, &[]);
    intake.handle(&asdu("0B 01 14 00 07 00 02 00 00 03 00 00"), now);
    intake.handle(&asdu("01 01 14 00 07 00 01 00 00 01"), now);
    assert!(intake.take(later(now, 99)).pieces.is_empty());
    intake.handle(&events(&[2, 3]), later(now, 99));
    assert_eq!(values(&intake.take(later(now, 198))), [2.0, 3.0]);
    let taken = intake.take(later(now, 199));
    assert_eq!((values(&taken), taken.pieces[0].0[0].0), (vec![1.0], PointId::new(1)));
    assert!(taken.is_in_doubt);
}

#[test]
fn a_point_that_is_not_heard_of_or_has_the_wrong_type_gets_no_value() {
    let (settings, now) = (device(), Moment::at(NOW));
    let mut intake = Intake::new(&settings, &[]);
    intake.begin();
    intake.handle(&asdu("0B 01 01 00 07 00 01 00 00 01 00 00"), now);
    intake.handle_end((7, false), None, now.instant);
    for (millis, point) in [(4999, 1), (5000, 2)] {
        let taken = intake.take(later(now, millis));
        assert!(
            matches!(taken.pieces[0].0[..], [(id, report)] if id == PointId::new(point) && report.sample.value.is_nan())
        );
    }
    assert_eq!(intake.deadline(), None);
}

#[test]
fn return_information_is_not_passed_on_twice_and_a_break_loses_no_value() {
    let (settings, now) = (device(), Moment::at(NOW));
    let mut intake = Intake::new(&settings, &[]);
    for expected in [&[1.0, 2.0][..], &[]] {
        intake.begin();
        [events(&[1]).reply(11), events(&[2])].iter().for_each(|asdu| intake.handle(asdu, now));
        assert_eq!(values(&intake.take(now)), expected);
    }
    intake.handle(&asdu("0B 01 14 00 07 00 02 00 00 03 00 00"), now);
    intake.handle_break(now.instant);
    assert_eq!(values(&intake.take(now)), [3.0]);
}

proptest! {
    #![proptest_config(crate::seeded(300))]

    /// In each round the station sends up to k frames, of which some pieces are committed and some frames acknowledged.
    #[test]
    fn each_event_is_passed_on_once_wherever_a_connection_or_a_node_dies(
        rounds in vec((vec(1_u16..=18, 0..=12), prop::option::of(0_usize..3), 0_usize..=12), 1..12),
    ) {
        let (settings, now) = (device(), Moment::at(NOW));
        let (mut intake, mut memo, mut passed, mut oldest) = (Intake::new(&settings, &[]), Vec::new(), Vec::new(), 0);
        for (sizes, death, acknowledged) in rounds {
            intake.begin();
            let mut ends = vec![oldest];
            for size in sizes {
                let first = ends[ends.len() - 1];
                intake.handle(&events(&Vec::from_iter(first..first + size)), now);
                ends.push(first + size);
            }
            let mut taken = intake.take(now);
            taken.pieces.truncate(death.unwrap_or(usize::MAX));
            passed.extend(values(&taken));
            memo = taken.pieces.pop().and_then(|(_, memo)| memo).unwrap_or(memo);
            match death {
                Some(_) => intake = Intake::new(&settings, &memo),
                None => oldest = ends[acknowledged.min(ends.len() - 1)],
            }
        }
        prop_assert!(passed.len() >= oldest.into());
        prop_assert_eq!(&passed, &Vec::from_iter((0..passed.len()).map(|number| number as f64)));
    }
}
