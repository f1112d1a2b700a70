use super::*;

fn report(millis: i64, value: f64, quality: Quality, is_event: bool) -> Stimulus {
    Stimulus::Report(Report {
        sample: Sample { value, quality, time: Timestamp::from_millis(START + millis) },
        is_event,
    })
}

#[test]
fn an_event_of_the_source_keeps_its_time_and_flags_even_with_nothing_changed() {
    for attributes in [&[][..], &[(High1, 100.0)]] {
        let mut bench = Bench::reading(5.0, Kind::Analog, attributes);
        bench.at(9000).give(&report(1, 5.0, Quality::GOOD, true)).give(&report(2, 5.0, Quality::GOOD, false));
        for (millis, quality) in (3..).zip([Quality::OVER_RANGE | Quality::SUSPECT, Quality::REMOTE_OFFLINE]) {
            assert_eq!(bench.give(&report(millis, 6.0, quality, true)).take_over(9000).shown(), (6.0, quality));
        }
        assert_eq!(bench.events(), [(1, 5.0), (3, 6.0), (4, 6.0)]);
    }
}

#[test]
fn a_deadband_or_a_force_here_still_has_its_say() {
    let mut bench = Bench::reading(5.0, Kind::Analog, &[(Deadband, 2.0)]);
    assert_eq!(
        bench.give(&report(1, 6.0, Quality::GOOD, true)).give(&report(2, 7.0, Quality::GOOD, true)).events(),
        [(2, 7.0)]
    );
    let mut bench = Bench::reading(5.0, Kind::Analog, &[]);
    assert_eq!(bench.give(&Stimulus::Force(Some(1.0))).give(&report(1, 6.0, Quality::GOOD, true)).events(), [(0, 1.0)]);
    assert_eq!(
        bench.give(&report(2, 7.0, Quality::REMOTE_FORCED, true)).shown(),
        (1.0, Quality::FORCED | Quality::REMOTE_FORCED)
    );
}

#[test]
fn events_that_arrive_together_are_neither_bounce_nor_chatter() {
    for attributes in [&[(Debounce, 0.02)][..], &[(ChatterCount, 1.0), (ChatterTime, 1.0)]] {
        let mut bench = Bench::reading(0.0, Kind::Binary, attributes);
        let changes = [(1000, 1.0), (2000, 0.0), (3000, 1.0)];
        for (millis, value) in changes {
            bench.at(9000).give(&report(millis, value, Quality::GOOD, true));
        }
        assert_eq!(bench.events(), changes);
    }
}

#[test]
fn a_count_that_is_reported_as_offline_leaves_the_total_alone() {
    let mut bench = Bench::reading(60_000.0, Kind::Counter, &[(Rollover, 65_536.0)]);
    for (count, quality) in [(4464.0, Quality::GOOD), (4464.0, Quality::COMM_LOST), (4465.0, Quality::GOOD)] {
        bench.give(&report(1, count, quality, false));
    }
    assert_eq!(bench.shown(), (70_001.0, Quality::GOOD));
}
