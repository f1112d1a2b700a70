use super::*;

const TEST_COMMAND: &str = "6B 01 06 00 07 00 00 00 00 01 02 2A 76 2D 0D 9D 02 18";

/// Queues events that each take a frame, since their kinds alternate.
fn queue_frames(master: &mut Master, count: usize) {
    (0..count).for_each(|number| master.change(1 + number % 2, 1.0));
}

#[test]
fn a_stopped_connection_answers_tests_and_takes_no_numbered_frame() {
    let mut master = Master::connected(settings());
    for byte in hex("68 04 43 00 00 00") {
        assert!(master.session.take_output().is_empty());
        master.session.handle_bytes(&[byte]);
        master.session.advance(master.now).unwrap();
    }
    assert_eq!(master.session.take_output(), hex("68 04 83 00 00 00"));
    assert_eq!(master.acknowledge(), Err(Violation::Stopped));
    let mut master = Master::connected(settings());
    assert_eq!(master.send(hex("2D 01 06 00 07 00 03 00 00 01")), Err(Violation::Stopped));
    assert!(master.session.take_jobs().is_empty());
}

#[test]
fn bad_framing_is_named() {
    for (bytes, violation) in [
        ("69", Violation::Start(0x69)),
        ("68 03", Violation::Length(3)),
        ("68 FE", Violation::Length(254)),
        ("68 05 43 00 00 00 00", Violation::Length(5)),
        ("68 04 0F 00 00 00", Violation::Control([0x0F, 0, 0, 0])),
        ("68 05 00 00 00 00 64", Violation::Size(1)),
        ("68 05 02 00 00 00 64", Violation::Sequence { received: 1, expected: 0 }),
    ] {
        let mut master = Master::started(settings());
        master.session.handle_bytes(&hex(bytes));
        assert_eq!(master.wait(Duration::ZERO), Err(violation));
    }
}

#[test]
fn sending_pauses_at_k_and_resumes_on_either_kind_of_frame() {
    let mut master = Master::started(settings());
    queue_frames(&mut master, 40);
    assert_eq!(master.poll().len(), 12);
    assert_eq!(master.send_frame(&Frame::Supervisory { received: Number(5) }).unwrap().len(), 5);
    assert_eq!(master.station().confirmed.len(), 5);
    assert_eq!(master.send(hex(TEST_COMMAND)).unwrap().len(), 12);
    assert_eq!(master.station().confirmed.len(), 17);
}

#[test]
fn numbers_wrap_both_ways() {
    let mut master = Master::started(settings());
    for _ in 0..70_000 {
        master.expect_mirrored(TEST_COMMAND, &[7]);
    }
    assert_eq!(master.received, Number(4464));
}

#[test]
fn acknowledging_a_frame_never_sent_closes_the_link_and_loses_nothing() {
    let mut master = Master::started(settings());
    queue_frames(&mut master, 3);
    master.poll();
    let closed = master.send_frame(&Frame::Supervisory { received: Number(4) });
    assert_eq!(closed, Err(Violation::Acknowledgement { acknowledged: 4, next: 3 }));
    assert_eq!(master.station().waiting(), 3);
}

#[test]
fn received_frames_are_acknowledged_after_w_or_t2() {
    let mut master = Master::started(settings());
    let command = hex("2D 01 06 00 07 00 03 00 00 01");
    for number in 1..=9 {
        let expected = Vec::from_iter((number == 8).then_some(Frame::Supervisory { received: Number(8) }));
        assert_eq!(master.send(command.clone()), Ok(expected));
    }
    assert_eq!(master.session.deadline(), master.now.instant + T2);
    assert_eq!(master.wait(T2), Ok(vec![Frame::Supervisory { received: Number(9) }]));
}

#[test]
fn timers_follow_the_steady_clock_alone() {
    let moment = Duration::from_millis(1);
    let mut master = Master::started(settings());
    for answers in [true, false] {
        master.now.wall = Timestamp::from_millis(if answers { i64::MAX } else { 0 });
        assert_eq!(master.wait(T3 - moment), Ok(vec![]));
        assert_eq!(master.wait(moment), Ok(vec![Frame::Unnumbered(Function::Test)]));
        assert_eq!(master.wait(T1 - moment), Ok(vec![]));
        if answers {
            master.send_function(Function::TestConfirm).unwrap();
        }
    }
    assert_eq!(master.wait(moment), Err(Violation::Timeout("a test frame")));

    let mut master = Master::started(settings());
    queue_frames(&mut master, 1);
    master.poll();
    assert_eq!(master.wait(T1 - moment), Ok(vec![]));
    assert_eq!(master.wait(moment), Err(Violation::Timeout("data")));
}

#[test]
fn a_stop_is_confirmed_only_when_nothing_is_under_way() {
    let mut master = Master::started(settings());
    master.expect("2D 01 06 00 07 00 03 00 00 01", &[]);
    queue_frames(&mut master, 1);
    master.poll();
    assert_eq!(master.send_function(Function::Stop), Ok(vec![]));
    queue_frames(&mut master, 1);
    assert_eq!(master.acknowledge(), Ok(vec![]));
    master.session.handle_outcome(&Outcome::Accepted);
    assert_eq!(master.poll(), mirrored("2D 01 06 00 07 00 03 00 00 01", &[7, 10]));
    assert_eq!(master.acknowledge(), Ok(vec![Frame::Unnumbered(Function::StopConfirm)]));
    assert_eq!(master.send(hex("2D 01 06 00 07 00 03 00 00 01")), Err(Violation::Stopped));
}

#[test]
fn a_displaced_connection_is_sent_nothing_but_its_acknowledgements_count() {
    let mut master = Master::started(settings());
    queue_frames(&mut master, 2);
    master.poll();
    master.session.displace();
    queue_frames(&mut master, 1);
    assert_eq!(master.send_frame(&Frame::Supervisory { received: Number(1) }), Ok(vec![]));
    assert_eq!(master.station().confirmed.len(), 1);

    let station = master.station().clone();
    assert_eq!(master.start(station).len(), 2);
    master.send_frame(&Frame::Supervisory { received: Number(3) }).unwrap();
    assert_eq!(master.station().confirmed.len(), 2);
}

#[test]
fn a_request_behind_a_start_waits_for_the_route_but_not_for_ever() {
    for is_granted in [true, false] {
        let mut master = Master::connected(settings());
        master.send_function(Function::Start).unwrap();
        master.expect(TEST_COMMAND, &[]);
        if is_granted {
            master.session.start(FakeStation::default(), master.now.instant);
            assert_eq!(master.poll(), [hex("46 01 04 00 07 00 00 00 00 00"), mirrored(TEST_COMMAND, &[7]).remove(0)]);
        } else {
            assert_eq!(master.wait(T1), Err(Violation::NoRoute));
        }
    }
}

#[test]
fn a_connection_that_is_always_started_confirms_a_stop_and_goes_on() {
    let mut master = Master::connected(with(|it| it.always_started = true));
    master.session.start(FakeStation::default(), master.now.instant);
    assert!(matches!(master.wait(Duration::ZERO).unwrap()[..], [Frame::Information { .. }]));
    for (function, confirmation) in [(Function::Start, Function::StartConfirm), (Function::Stop, Function::StopConfirm)]
    {
        assert_eq!(master.send_function(function), Ok(vec![Frame::Unnumbered(confirmation)]));
    }
    queue_frames(&mut master, 1);
    assert_eq!(master.poll().len(), 1);
}

#[test]
fn a_displaced_connection_leaves_alone_what_the_station_remembers() {
    let mut master = Master::connected(settings());
    assert_eq!(master.start(FakeStation::default()).len(), 1);
    queue_frames(&mut master, 1);
    master.poll();
    master.session.displace();
    master.send_frame(&Frame::Supervisory { received: Number(1) }).unwrap();
    assert_eq!(master.station().kept, None);
}
