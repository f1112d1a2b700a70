use super::*;

#[test]
fn a_state_is_believed_once_it_has_lasted_and_has_the_time_of_its_edge() {
    let mut point = Bench::reading(1.0, Kind::Binary, &[(Debounce, 0.05), (Invert, 1.0)]);
    assert_eq!(point.read(100, 0.0).read(149, 1.0).at(1000).shown().0, 0.0);
    point.read(1000, 0.0).read(1010, 1.0).read(1020, 0.0).read(1060, 0.0);
    assert_eq!(point.at(1069).events(), []);
    assert_eq!(point.at(1070).events(), [(1020, 1.0)]);
}

#[test]
fn edges_that_are_handled_late_are_debounced_by_their_own_times() {
    let mut point = Bench::reading(0.0, Kind::Binary, &[(Debounce, 0.05)]);
    point.at(900);
    for (time, value) in [(100, 1.0), (110, 0.0), (200, 1.0), (300, 0.0)] {
        point.give(&Stimulus::Read(Ok(value), Timestamp::from_millis(START + time)));
    }
    assert_eq!(point.at(1000).events(), [(200, 1.0), (300, 0.0)]);
}

#[test]
fn chatter_is_flagged_once_and_ends_with_the_true_state() {
    let mut point = Bench::reading(0.0, Kind::Binary, &[(ChatterCount, 2.0), (ChatterTime, 1.0)]);
    (1..=21).for_each(|step| _ = point.read(step * 100, (step % 2) as f64));
    assert_eq!(point.at(3099).shown(), (0.0, Quality::CHATTER));
    assert_eq!(point.at(3100).shown(), (1.0, Quality::GOOD));
    assert_eq!(point.events(), [(100, 1.0), (200, 0.0), (300, 0.0), (3100, 1.0)]);
    assert_eq!(point.read(4000, 0.0).read(4600, 1.0).read(5200, 0.0).shown(), (0.0, Quality::GOOD));
}

#[test]
fn a_binary_that_goes_back_within_its_delay_makes_no_event() {
    let mut point = Bench::reading(1.0, Kind::Binary, &[(AlertState, 0.0), (AlertDelay, 2.0), (ClearDelay, 1.0)]);
    assert_eq!(point.read(1000, 0.0).read(2999, 1.0).read(4000, 0.0).at(6000).state.alerts(), Alerts::ALERT);
    assert_eq!(point.read(7000, 1.0).at(9000).events(), [(6000, 0.0), (8000, 1.0)]);
    assert_eq!(point.tune(Inhibit, 1.0).read(9000, 0.0).at(20_000).state.alerts(), Alerts::empty());
}

#[test]
fn a_counter_must_pass_its_deadband_and_wraps() {
    let mut point = Bench::reading(4_294_967_290.0, Kind::Counter, &[(Deadband, 10.0)]);
    assert_eq!(point.read(1, 4.0).read(2, 5.0).events(), [(2, 5.0)]);
}

#[test]
fn a_counter_at_its_limit_is_one_event() {
    let mut point = Bench::reading(0.0, Kind::Counter, &[(High1, 100.0), (DeadbandType, 3.0)]);
    assert_eq!(point.read(1, 99.0).read(2, 100.0).read(3, 101.0).events(), [(2, 100.0)]);
}

#[test]
fn a_preset_outlasts_the_next_reading_and_a_rollover_and_leaves_the_total() {
    let mut point = Bench::reading(65_530.0, Kind::Counter, &[(Rollover, 65_536.0)]);
    assert_eq!(point.give(&Stimulus::Preset(100.0)).read(1, 65_531.0).shown().0, 101.0);
    assert_eq!(point.fail(2).take_over(3).read(4, 4.0).shown().0, 110.0);
    assert_eq!(point.state.source().value, 65_540.0);
}

#[test]
fn a_reset_follows_the_closing_count_and_loses_no_pulse() {
    let attributes = [(Period, 60.0), (ResetPeriod, 120.0), (DeadbandType, 3.0)];
    let mut point = Bench::reading(1000.0, Kind::Counter, &attributes);
    point.give(&Stimulus::Preset(0.0)).read(30_000, 1007.0).read(90_000, 1010.0).due = None;
    point.read(120_010, 1012.0).take_over(120_200).at(240_000);
    assert_eq!(point.events(), [(60_000, 7.0), (120_000, 10.0), (180_000, 2.0), (240_000, 2.0)]);
}
