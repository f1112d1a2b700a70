use super::*;

#[test]
fn a_force_hides_the_source_until_it_is_released() {
    let mut point = Bench::reading(10.0, Kind::Analog, &[(High1, 80.0)]);
    point.at(1).give(&Stimulus::Force(Some(90.0))).fail(2).read(3, 12.0).take_over(4);
    assert_eq!((point.shown(), point.state.alerts()), ((90.0, Quality::FORCED), Alerts::HIGH1));
    assert_eq!(point.at(5).give(&Stimulus::Force(None)).shown(), (12.0, Quality::GOOD));
    assert_eq!(point.events(), [(1, 90.0), (5, 12.0)]);
}

#[test]
fn a_release_never_makes_a_failed_source_look_good() {
    let mut point = Bench::reading(10.0, Kind::Analog, &[]);
    point.give(&Stimulus::Force(Some(90.0))).fail(2).give(&Stimulus::Force(None));
    assert_eq!((point.shown(), &point.state.memory), ((10.0, Quality::COMM_LOST), &None));
}

#[test]
fn a_memory_point_keeps_the_value_that_it_was_forced_to() {
    let mut point = Bench { rules: Rules::new(Kind::Analog, false), ..Bench::new(Kind::Analog, &[]) };
    assert_eq!(point.give(&Stimulus::Force(Some(5.0))).give(&Stimulus::Force(None)).shown(), (5.0, Quality::GOOD));
}

#[test]
fn a_point_that_is_out_of_service_holds_and_then_takes_the_latest_reading() {
    let mut point = Bench::reading(10.0, Kind::Analog, &[]);
    assert_eq!(point.at(1).tune(Offline, 1.0).read(2, 20.0).shown(), (10.0, Quality::OFFLINE));
    assert_eq!(point.at(3).give(&Stimulus::Untune).events(), [(1, 10.0), (3, 20.0)]);
}

#[test]
fn lifting_an_inhibit_gives_one_event_if_the_point_differs() {
    let mut point = Bench::reading(10.0, Kind::Analog, &[(Deadband, 50.0)]);
    assert_eq!(point.tune(Inhibit, 1.0).read(1, 500.0).read(2, 10.0).tune(Inhibit, 0.0).events(), []);
    assert_eq!(point.tune(Inhibit, 1.0).read(3, 11.0).at(4).tune(Inhibit, 0.0).at(5).events(), [(4, 11.0)]);
}

#[test]
fn a_changed_attribute_acts_at_once() {
    let attributes = [(RawMin, 0.0), (RawMax, 1000.0), (EngMin, 0.0), (EngMax, 100.0), (Deadband, 30.0)];
    let mut point = Bench::reading(500.0, Kind::Analog, &attributes);
    assert_eq!(point.at(1).tune(EngMax, 120.0).shown().0, 60.0);
    assert_eq!(point.at(2).tune(High1, 55.0).read(3, 500.0).events(), [(2, 60.0)]);
    assert_eq!(point.read(4, 600.0).at(5).tune(Deadband, 10.0).events(), [(5, 72.0)]);
}

#[test]
fn a_tuning_lasts_until_the_point_list_changes_that_attribute() {
    let mut point = Bench::reading(0.0, Kind::Analog, &[(High1, 80.0), (Low1, -80.0)]);
    point.tune(High1, 70.0).tune(Low1, -70.0);
    for high in [90.0, 80.0] {
        point.rules.set(High1, Some(high));
        point.give(&Stimulus::Time);
        assert_eq!(point.state.rules(&point.rules).given(), [(Low1, -70.0), (High1, high)]);
    }
}

#[test]
fn a_tuning_that_makes_no_sense_changes_nothing() {
    let mut point = Bench::reading(5.0, Kind::Analog, &[(EngMin, 0.0), (EngMax, 10.0)]);
    assert_eq!(point.tune(EngMax, 0.0).tune(Debounce, 1.0).state.memory, None);
    point.tune(EngMax, 20.0).tune(Offline, 1.0).rules.set(EngMin, Some(20.0));
    assert_eq!(point.state.rules(&point.rules).given(), [(EngMin, 20.0), (EngMax, 10.0), (Offline, 1.0)]);
}

#[test]
fn a_forced_output_tells_when_its_device_holds_something_else() {
    let mut point = Bench::reading(0.0, Kind::AnalogOutput, &[]);
    assert_eq!(point.give(&Stimulus::Force(Some(7.4))).read(1, 7.0).state.alerts(), Alerts::empty());
    assert_eq!(point.read(2, 0.0).state.alerts(), Alerts::NOT_HELD);
}
