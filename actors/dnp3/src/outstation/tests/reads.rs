use tandem_actor::Station;
use tandem_points::Quality;

use super::*;

#[test]
fn an_integrity_poll_gives_events_in_order_and_then_values() {
    let mut master = Master::new(settings(1));
    master.change(Kind::Analog, 0, 1.5);
    master.change(Kind::Binary, 0, 1.0);
    master.set(Kind::Counter, 0, 7.0);
    let events = format!("20 07 28 01 00 00 00 01 00 00 C0 3F {TIME}  02 02 28 01 00 00 00 81 {TIME}");
    let values = "01 02 00 00 00 81  0A 02 00 00 00 00  14 01 00 00 00 01 07 00 00 00 \
                  1E 05 00 00 00 01 00 00 C0 3F  28 03 00 00 00 00 00 00 00 00";
    master.expect("C3 01 3C 01 06 3C 02 06 3C 03 06 3C 04 06", &format!("E3 81 80 00 {events} {values}"));
}

#[test]
fn an_event_stays_until_the_right_confirmation() {
    let mut master = Master::settled(settings(1));
    master.change(Kind::Binary, 0, 1.0);
    let event = format!("81 00 00 02 02 28 01 00 00 00 81 {TIME}");
    master.expect("C0 01 3C 02 06", &format!("E0 {event}"));
    master.expect_nothing("C1 00");
    master.expect_nothing("D0 00");
    master.expect("C1 01 3C 02 06", &format!("E1 {event}"));
    master.wait(TIMEOUT);
    master.expect_nothing("C1 00");
    master.expect("C2 01 3C 02 06", &format!("E2 {event}"));
    master.reconnect();
    master.expect("C3 01 3C 02 06", &format!("E3 {event}"));
    master.expect_nothing("C3 00");
    master.expect("C4 01 3C 02 06", "C4 81 00 00");
}

#[test]
fn events_can_be_read_by_class_type_and_count() {
    let mut master = Master::settled(settings(2));
    master.change(Kind::Analog, 1, 70_000.0);
    master.change(Kind::Counter, 0, 65_537.0);
    master.change(Kind::Analog, 0, -2.0);
    master.expect("C0 01 20 02 07 01", "E0 81 0C 00 20 02 28 01 00 01 00 21 FF 7F");
    master.expect_nothing("C0 00");
    master.expect("C1 01 16 02 06", "E1 81 04 00 16 02 28 01 00 00 00 01 01 00");
    master.expect_nothing("C1 00");
    master.expect("C2 01 3C 02 06", "C2 81 04 00");
    assert_eq!(master.station().waiting(), 1);
}

#[test]
fn relative_times_get_a_new_common_time_when_they_need_one() {
    let mut master = Master::settled(settings(1));
    for step in [0, 0xFFFF, 1] {
        master.now.wall = Timestamp::from_millis(master.now.wall.millis() + step);
        master.change(Kind::Binary, 0, 1.0);
    }
    let first = format!("33 01 07 01 {TIME} 02 03 28 02 00  00 00 81 00 00  00 00 81 FF FF");
    master.expect(
        "C0 01 02 03 06",
        &format!("E0 81 00 00 {first} 33 01 07 01 05 04 04 02 01 00 02 03 28 01 00 00 00 81 00 00"),
    );
}

#[test]
fn a_variation_without_flags_never_hides_bad_quality() {
    let mut master = Master::settled(settings(3));
    for index in 0..3 {
        master.set(Kind::Binary, index, 1.0);
        master.set(Kind::Analog, index, f64::from(index) * 20_000.0);
    }
    master.station().samples.get_mut(&id(Kind::Binary, 2)).unwrap().quality = Quality::COMM_LOST;
    master.expect("C0 01 01 01 06", "C0 81 00 00  01 01 00 00 01 03  01 02 00 02 02 84");
    master.expect("C1 01 1E 04 06", "C1 81 00 00  1E 04 00 00 01 00 00 20 4E  1E 02 00 02 02 21 FF 7F");
}

#[test]
fn a_long_response_waits_for_each_confirmation_and_wraps_its_sequence() {
    let mut master = Master::settled(Settings { fragment_size: 64, ..settings(300) });
    let mut fragments = master.send("CE 01 1E 00 06");
    let (mut sequence, mut next_index) = (14, 0);
    while let [fragment] = &fragments.clone()[..] {
        assert_eq!((fragment[0] & 0x0F, fragment[0] & 0x80 != 0), (sequence, next_index == 0));
        let mut objects = &fragment[4..];
        while !objects.is_empty() {
            let (first, last, values) = match *objects {
                [30, 5, 0x00, first, last, ref values @ ..] => (first.into(), last.into(), values),
                [30, 5, 0x01, a, b, c, d, ref values @ ..] => {
                    (u16::from_le_bytes([a, b]), u16::from_le_bytes([c, d]), values)
                }
                _ => panic!("{objects:?}"),
            };
            assert_eq!(first, next_index);
            (next_index, objects) = (last + 1, &values[5 * usize::from(last - first + 1)..]);
        }
        assert_eq!(fragment[0] & 0x60, if next_index == 300 { 0x40 } else { 0x20 });
        assert!(master.wait(TIMEOUT / 2).is_empty());
        fragments = master.send(&format!("C{sequence:X} 00"));
        sequence = (sequence + 1) % 16;
    }
    assert_eq!(next_index, 300);
}

#[test]
fn a_steady_flow_of_events_does_not_make_a_response_endless() {
    let mut master = Master::settled(Settings { fragment_size: 64, ..settings(1) });
    (0..10).for_each(|_| master.change(Kind::Analog, 0, 1.0));
    let mut flags = master.send("C0 01 3C 03 06")[0][0];
    for sequence in 0..2 {
        (0..10).for_each(|_| master.change(Kind::Analog, 0, 1.0));
        flags = master.send(&format!("C{sequence} 00"))[0][0];
    }
    assert_eq!(flags, 0x62);
}

#[test]
fn bad_requests_name_their_fault() {
    let mut settings = settings(2);
    settings.points[1].class = PointClass::Local;
    settings.points.truncate(2);
    let mut master = Master::settled(settings);
    master.expect("C0 01 3C 01 06", "C0 81 00 00 01 02 00 00 00 00");
    master.expect("C1 01 01 02 00 01 05", "C1 81 00 04 01 02 00 01 01 00");
    master.expect("C2 01 63 01 06 01 00 17 01 01", "C2 81 00 02 01 02 00 01 01 00");
    for (request, iin) in [
        ("01 01 09 06", "02"),
        ("01 01 02 00 05 01", "04"),
        ("01 01 02 5B", "04"),
        ("01 01 02 01 00", "04"),
        ("01 02 00 00 00 01", "04"),
        ("0B 14 00 06", "01"),
        ("10", "01"),
        ("1D", "01"),
        ("14 3C 02 06", "01"),
        ("02 50 01 00 07 07 01", "04"),
        ("02 32 01 07 01 00 00 00 00 00 00", "04"),
    ] {
        master.expect(&format!("C3 {request}"), &format!("C3 81 00 {iin}"));
    }
    for ignored in ["83 01 3C 01 06", "D3 01 3C 01 06", "C3", "C3 08 14 00 06", "C3 81 00 00"] {
        master.expect_nothing(ignored);
    }
}

#[test]
fn the_time_and_the_indications_can_be_read() {
    let mut master = Master::new(settings(0));
    master.station().has_overflowed = true;
    master.expect("C0 01 32 01 07 01 50 01 00 07 0F", &format!("C0 81 80 08 32 01 07 01 {TIME} 50 01 00 07 0F 11 00"));
    master.expect("C1 17", "C1 81 80 08 34 02 07 01 00 00");
}

#[test]
fn the_source_of_time_is_asked_for_it_and_sets_it_either_way() {
    let mut master = Master::settled(settings(0));
    master.station().times_set = Some(Vec::new());
    master.expect("C0 02 32 03 07 01 E8 03 00 00 00 00", "C0 81 10 04");
    master.expect("C1 02 32 01 07 01 FF FF FF FF FF FF", "C1 81 10 04");
    master.expect("C2 18", "C2 81 10 00");
    master.wait(Duration::from_millis(30));
    master.expect("C3 02 32 03 07 01 E8 03 00 00 00 00", "C3 81 00 00");
    master.expect("C4 02 32 01 07 01 D0 07 00 00 01 00", "C4 81 00 00");
    assert_eq!(master.station().times_set, Some([1030, (1 << 32) + 2000].map(Timestamp::from_millis).into()));
}

#[test]
fn a_broadcast_is_obeyed_unanswered_and_told_of() {
    let mut master = Master::new(settings(0));
    let broadcast = |master: &mut Master, must_confirm| {
        master.outstation.handle_fragment(&hex("C0 02 50 01 00 07 07 00"), Audience::All { must_confirm }, master.now);
        assert!(master.wait(Duration::ZERO).is_empty());
    };
    broadcast(&mut master, false);
    master.expect("C1 01 3C 02 06", "C1 81 01 00");
    master.expect("C2 01 3C 02 06", "C2 81 00 00");
    broadcast(&mut master, true);
    master.expect("C3 18", "E3 81 01 00");
    master.expect("C4 01 3C 02 06", "E4 81 01 00");
    master.expect_nothing("C4 00");
    master.expect("C5 01 3C 02 06", "C5 81 00 00");
}

#[test]
fn in_single_event_mode_only_the_latest_of_an_analog_is_sent_and_all_are_released() {
    let mut master = Master::settled(Settings { single_events: true, fragment_size: 64, ..settings(1) });
    for value in 0..500 {
        master.change(Kind::Analog, 0, value.into());
        (value < 2).then(|| master.change(Kind::Binary, 0, value.into()));
    }
    let binaries = format!("02 02 28 02 00  00 00 01 {TIME}  00 00 81 {TIME}");
    master.expect(
        "C0 01 3C 02 06 3C 03 06",
        &format!("E0 81 00 00 {binaries} 20 07 28 01 00 00 00 01 00 80 F9 43 {TIME}"),
    );
    master.expect_nothing("C0 00");
    assert_eq!(master.station().waiting(), 0);
}

#[test]
fn a_peer_reads_values_and_gets_neither_events_nor_a_say() {
    let mut peer = Master::of(Settings { unsolicited: Some(Unsolicited::default()), ..settings(1) }, Party::Peer);
    peer.change(Kind::Binary, 0, 1.0);
    peer.expect("C0 01 3C 02 06 01 02 06", "C0 81 00 00 01 02 00 00 00 81");
    for request in ["02 50 01 00 07 07 00", "0D", "14 3C 02 06", "07 14 00 06", "01 46 05 5B 01 00 00"] {
        peer.expect(&format!("C1 {request}"), "C1 81 00 01");
    }
    assert_eq!((peer.station().waiting(), peer.station().kept()), (1, None));
}

#[test]
fn an_attribute_that_fits_no_fragment_is_refused() {
    let mut master = Master::settled(Settings { fragment_size: 64, device_name: "x".repeat(100), ..settings(1) });
    master.expect("C0 01 00 F7 06", "C0 81 00 04");
    master.expect("C1 01 00 01 06", "C1 81 00 02");
    master.expect("C2 01 00 EF 00 00 00", "C2 81 00 00 00 EF 00 00 00 02 04 01 00 00 00");
}

#[test]
fn a_retried_read_gets_the_same_response_so_that_a_confirmation_of_either_is_true() {
    let mut master = Master::settled(settings(1));
    master.change(Kind::Binary, 0, 1.0);
    let first = master.send("C0 01 3C 02 06");
    master.change(Kind::Binary, 0, 0.0);
    assert_eq!(master.send("C0 01 3C 02 06"), first);
    master.expect_nothing("C0 00");
    master.expect("C1 01 3C 02 06", &format!("E1 81 00 00 02 02 28 01 00 00 00 01 {TIME}"));
}

#[test]
fn a_value_that_rounds_to_full_scale_is_in_range() {
    let mut master = Master::settled(settings(1));
    master.set(Kind::Analog, 0, 32_767.000_001);
    master.expect("C0 01 1E 02 06", "C0 81 00 00 1E 02 00 00 00 01 FF 7F");
}

#[test]
fn the_same_broadcast_is_a_new_one_after_a_second() {
    let mut master = Master::settled(adjustments::with_frozen(settings(1)));
    for (pause, is_new) in [(0, true), (0, false), (1, true)] {
        master.wait(Duration::from_secs(pause));
        master.outstation.handle_fragment(&hex("C0 0A 14 00 06"), Audience::All { must_confirm: false }, master.now);
        assert_eq!(master.outstation.job().is_some(), is_new);
        master.finish_command(&Outcome::Accepted);
    }
}
