use tandem_actor::Adjustment::*;

use super::*;

pub(super) fn with_frozen(mut settings: Settings) -> Settings {
    let (counters, kind) = (settings.points.iter().filter(|point| point.kind == Kind::Counter), Kind::FrozenCounter);
    settings.points.extend(Vec::from_iter(counters.map(|point| Point { id: id(kind, point.index), kind, ..*point })));
    settings
}

#[test]
fn a_write_is_answered_once_it_is_stored_and_a_failure_shows() {
    let mut master = Master::settled(settings(3));
    master.station().scales.insert(id(Kind::Analog, 1), -0.5);
    master.expect_nothing("C0 02 22 01 00 01 01 0A 00  14 01 17 01 02 01 07 00 00 00");
    assert_eq!(
        master.outstation.job(),
        Some(Job::Adjust(vec![Deadband(id(Kind::Analog, 1), 5.0), Preset(id(Kind::Counter, 2), 7.0)]))
    );
    assert_eq!(master.finish_command(&Outcome::Unknown("late".into())), [hex("C0 81 00 04")]);
}

#[test]
fn nothing_is_changed_unless_the_whole_request_is_sound() {
    let mut master = Master::settled(settings(2));
    for (request, iin) in [
        ("02 22 01 00 01 02 01 00 01 00", "04"),
        ("02 22 01 00 00 01 01 00", "04"),
        ("02 22 00 00 00 00", "02"),
        ("0F 14 00 06 1E 00 06", "02"),
        ("16 01 00 06", "04"),
        ("16 3C 02 06 01 00 06 46 00 06", "02"),
        ("16 3C 02 06 01 00 00 00 02", "04"),
    ] {
        master.expect(&format!("C0 {request}"), &format!("C0 81 00 {iin}"));
    }
    assert!(master.outstation.job().is_none() && master.station().classes.is_empty());
}

#[test]
fn a_counter_is_frozen_once_and_its_frozen_value_joins_class_0_only_then() {
    let mut settings = with_frozen(settings(1));
    settings.points.retain(|point| matches!(point.kind, Kind::Counter | Kind::FrozenCounter));
    let (mut master, counter) = (Master::settled(settings), "14 01 00 00 00 00 00 00 00 00");
    master.expect("C0 01 3C 01 06", &format!("C0 81 00 00 {counter}"));
    master.expect_nothing("C1 09 14 00 06 14 00 00 00 00");
    let freeze = Freeze { counter: id(Kind::Counter, 0), into: id(Kind::FrozenCounter, 0), clears: true };
    assert_eq!(master.outstation.job(), Some(Job::Adjust(vec![freeze])));
    master.finish_command(&Outcome::Accepted);
    master.expect("C1 09 14 00 06 14 00 00 00 00", "C1 81 00 00");
    master.set(Kind::FrozenCounter, 0, 9.0);
    master.expect("C2 01 3C 01 06", &format!("C2 81 00 00 {counter} 15 01 00 00 00 01 09 00 00 00"));
}

#[test]
fn each_class_is_given_to_the_points_that_follow_it_but_for_local_ones() {
    let mut settings = settings(2);
    settings.points[1].class = PointClass::Local;
    let mut master = Master::settled(settings);
    master.station().classes.insert(id(Kind::Analog, 1), Some(Class::Two));
    master.expect_nothing("C0 16 3C 04 06 01 00 06  3C 01 06 1E 00 17 01 01");
    assert_eq!(master.finish_command(&Outcome::Accepted), [hex("C0 81 00 00")]);
    assert_eq!(
        master.station().classes,
        [(id(Kind::Binary, 0), Some(Class::Three)), (id(Kind::Analog, 1), None)].into()
    );
}

#[test]
fn a_deadband_that_is_too_large_for_its_variation_saturates() {
    let mut master = Master::settled(settings(1));
    master.station().deadbands.insert(id(Kind::Analog, 0), 65_536.0);
    master.expect("C0 01 22 01 06 22 02 06", "C0 81 00 00 22 01 00 00 00 FF FF 22 02 00 00 00 00 00 01 00");
}
