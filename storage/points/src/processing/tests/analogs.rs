use super::*;

const SCALE: [(Attribute, f64); 4] = [(RawMin, 0.0), (RawMax, 10_000.0), (EngMin, -50.0), (EngMax, 150.0)];
const DELAYED: [(Attribute, f64); 5] =
    [(High1, 80.0), (AlertDelay, 5.0), (Hysteresis, 2.0), (ClearDelay, 3.0), (DeadbandType, 3.0)];

#[test]
fn scaling_goes_both_ways_and_is_not_clamped() {
    let mut point = Bench::reading(2500.0, Kind::Analog, &SCALE);
    assert_eq!((point.shown().0, point.rules.to_raw(100.0)), (0.0, 7500.0));
    assert_eq!(point.read(1, 12_500.0).shown(), (200.0, Quality::GOOD));
    assert_eq!(point.state.memory, None);
}

#[test]
fn range_is_judged_before_the_cut_off() {
    let limits = [(UnderRange, -5.0), (OverRange, 100.0), (ZeroBelow, 1.0), (Deadband, 1000.0)];
    let mut point = Bench::reading(1.0, Kind::Analog, &limits);
    assert_eq!(point.shown(), (1.0, Quality::GOOD));
    assert_eq!(point.read(1, 0.9).shown(), (0.0, Quality::GOOD));
    assert_eq!(point.read(2, -5.0).shown(), (0.0, Quality::UNDER_RANGE));
    assert_eq!(point.read(3, 100.0).shown(), (100.0, Quality::OVER_RANGE));
    assert_eq!(point.at(4).tune(RangeInclusive, 1.0).shown(), (100.0, Quality::GOOD));
    assert_eq!(point.events(), [(2, 0.0), (3, 100.0), (4, 100.0)]);
}

#[test]
fn an_alert_sets_and_clears_only_after_its_delays() {
    let mut point = Bench::reading(50.0, Kind::Analog, &DELAYED);
    let (high, none) = (Alerts::HIGH1, Alerts::empty());
    for (second, value, alerts, pending) in [
        (0, 81.0, none, high),
        (3, 79.0, none, none),
        (4, 80.0, none, high),
        (9, 80.0, high, none),
        (12, 78.0, high, none),
        (15, 77.0, high, high),
        (18, 77.0, none, none),
    ] {
        point.read(second * 1000, value);
        assert_eq!((point.state.alerts(), point.state.pending()), (alerts, pending), "at {second} s");
    }
    assert_eq!(point.events(), [(9000, 80.0), (18_000, 77.0)]);
}

#[test]
fn a_delay_needs_no_new_reading_and_goes_on_after_a_takeover() {
    let mut point = Bench::reading(50.0, Kind::Analog, &DELAYED);
    assert_eq!(point.read(1000, 90.0).take_over(3000).at(60_000).events(), [(6000, 90.0)]);
}

#[test]
fn a_breach_that_lasted_counts_even_if_its_end_is_seen_first() {
    let mut point = Bench::reading(50.0, Kind::Analog, &DELAYED);
    point.read(1000, 90.0).due = None;
    assert_eq!(point.read(6001, 50.0).events(), [(6001, 90.0)]);
}

#[test]
fn a_delay_starts_over_after_a_failure() {
    let mut point = Bench::reading(50.0, Kind::Analog, &DELAYED);
    assert_eq!(point.read(0, 90.0).fail(4000).read(4500, 90.0).at(9499).state.alerts(), Alerts::empty());
    assert_eq!(point.at(9500).state.alerts(), Alerts::HIGH1);
}

#[test]
fn during_a_delay_deviations_wait_and_masters_see_the_released_value() {
    let mut point = Bench::reading(50.0, Kind::Analog, &[(High1, 80.0), (AlertDelay, 5.0)]);
    let released = |point: &Bench| point.state.memory.as_ref().unwrap().released().map(|sample| sample.value);
    assert_eq!(released(point.read(1000, 81.0).read(2000, 85.0)), Some(50.0));
    assert_eq!((point.shown().0, point.events()), (85.0, vec![]));
    assert_eq!(released(point.read(3000, 70.0)), None);
    assert_eq!(point.events(), [(3000, 70.0)]);
}

#[test]
fn alerts_accumulate_and_one_update_is_one_event() {
    let limits = Attribute::LIMITS.into_iter().zip([-4.0, -3.0, -2.0, -1.0, 1.0, 2.0, 3.0, 4.0]);
    let attributes: Vec<_> = limits.chain([(DeadbandType, 3.0), (LimitEvents, f64::from(0b0111_0000))]).collect();
    let mut point = Bench::reading(0.0, Kind::Analog, &attributes);
    assert_eq!(point.read(1, -2.0).state.alerts(), Alerts::LOW1 | Alerts::LOW2);
    assert_eq!(point.read(2, 3.5).state.alerts(), Alerts::HIGH1 | Alerts::HIGH2 | Alerts::HIGH3);
    assert!(point.read(3, 4.0).state.alerts().contains(Alerts::HIGH4));
    assert_eq!(point.read(4, 0.0).events(), [(2, 3.5), (4, 0.0)]);
}

#[test]
fn a_deadband_is_measured_from_the_last_event_and_reached_exactly() {
    let mut point = Bench::reading(0.2, Kind::Analog, &[(Deadband, 0.1)]);
    assert_eq!(point.read(1, 0.29).read(2, 0.3).read(3, 0.21).read(4, 0.2).events(), [(2, 0.3), (4, 0.2)]);
    let mut point = Bench::reading(0.0, Kind::Analog, &[SCALE[2], SCALE[3], (Deadband, 5.0), (DeadbandType, 1.0)]);
    assert_eq!(point.read(1, 9.9).read(2, 10.0).events(), [(2, 10.0)]);
}

#[test]
fn a_small_lasting_offset_is_reported_in_the_end() {
    let mut point = Bench::reading(10.0, Kind::Analog, &[(Deadband, 30.0), (DeadbandType, 2.0)]);
    assert_eq!(point.read(0, 10.5).take_over(25_000).at(600_000).events(), [(60_000, 10.5)]);
    assert_eq!(point.read(600_000, 12.5).read(610_000, 5.5).at(700_000).events(), [(620_000, 5.5)]);
}

#[test]
fn a_rate_alert_stands_until_the_signal_has_flattened() {
    let attributes = [SCALE[2], SCALE[3], (Rise, 10.0), (Fall, 20.0), (RateTime, 10.0), (DeadbandType, 3.0)];
    let mut point = Bench::reading(0.0, Kind::Analog, &attributes);
    assert_eq!(point.read(20_000, 15.0).read(31_000, 30.0).state.alerts(), Alerts::empty());
    assert_eq!(point.read(32_000, 35.0).at(40_999).state.alerts(), Alerts::RISE);
    assert_eq!(point.at(41_000).read(50_000, -4.0).state.alerts(), Alerts::empty());
    assert_eq!(point.read(51_000, -5.0).take_over(52_000).at(61_999).state.alerts(), Alerts::FALL);
    assert_eq!((point.at(62_000).state.alerts(), point.events()), (Alerts::empty(), vec![]));
}

#[test]
fn a_value_that_stands_still_is_an_alert_until_it_moves() {
    let mut point = Bench::reading(0.0, Kind::Analog, &[SCALE[2], SCALE[3], (NoChange, 1.0), (NoChangeTime, 60.0)]);
    assert_eq!(point.read(10_000, 2.0).read(20_000, 3.9).at(69_999).state.alerts(), Alerts::empty());
    assert_eq!(point.at(70_000).state.alerts(), Alerts::NO_CHANGE);
    assert_eq!(point.read(80_000, 4.0).state.alerts(), Alerts::empty());
}

#[test]
fn periodic_events_keep_their_schedule_and_no_slot_comes_twice_or_is_made_up() {
    const MINUTE: i64 = 60_000;
    let mut point = Bench::reading(1.0, Kind::Analog, &[(Period, 900.0), (PeriodOffset, 300.0)]);
    assert_eq!(point.at(60 * MINUTE).events(), [5, 20, 35, 50].map(|minute| (minute * MINUTE, 1.0)));
    point.step = -15 * MINUTE;
    assert_eq!(point.at(80 * MINUTE).take_over(80 * MINUTE + 100).events(), [(65 * MINUTE, 1.0)]);
    point.step = 60 * MINUTE + 30_000;
    assert_eq!(point.at(95 * MINUTE).events(), [(155 * MINUTE, 1.0)]);
}

#[test]
fn no_timer_runs_out_on_a_value_from_before_an_outage() {
    let mut point = Bench::reading(50.0, Kind::Analog, &DELAYED);
    point.read(1000, 90.0).due = None;
    point.fail(3_600_000);
    assert_eq!(point.events.iter().map(|event| event.quality).collect::<Vec<_>>(), [Quality::COMM_LOST]);
}
