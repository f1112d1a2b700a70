use tandem_actor::files::File;
use tandem_config::schedule::{Column, Schedule};

use super::*;
use crate::{Schedules, schedules::Members};

const STATES: &str = "time,state\n06:30,on";

fn load_on(weekday: u8, files: &[(&str, &str)]) -> Schedules {
    let site = site("name,kind\nlamp,binary\nlevel,analog", &program("", "", ""), "");
    let members: Members = [(1, vec![site.points[0].clone()]), (8, vec![site.points[1].clone()])].into();
    let file = |&(name, text): &(&str, &str)| File {
        name: name.into(),
        content: text.as_bytes().into(),
        time: Timestamp::default(),
    };
    let mut state = Schedules::default();
    state.load(&Vec::from_iter(files.iter().map(file)), &members, weekday);
    state
}

#[test]
fn each_error_has_its_code_and_disables_only_what_it_is_about() {
    let files = [
        ("PROFILE_001_0.csv", STATES),
        ("profile_001_2.csv", STATES),
        ("PROFILE_001_2_copy.csv", STATES),
        ("PROFILE_001_3.csv", "time,high1\n1:00,5"),
        ("PROFILE_008_0", "short"),
        ("PROFILE_9.csv", STATES),
        ("PROFILE_009_0", ""),
        ("notes.txt", ""),
    ];
    let Schedules { in_use, unused, problems, .. } = load_on(2, &files);
    assert_eq!(Vec::from_iter(problems.iter().map(|problem| problem.0)), [1020, 1020, 1021, 1022, 1023, 1024]);
    assert_eq!((in_use, unused), ([(1, "profile_001_2.csv".into())].into(), vec!["PROFILE_009_0".into()]));
    assert_eq!(load_on(4, &files).in_use, BTreeMap::new());
    assert_eq!(load_on(4, &files[..1]).in_use[&1], "PROFILE_001_0.csv");
}

#[test]
fn a_count_is_preset_once_for_each_day_and_record() {
    let schedule = Schedule::parse(".csv", b"time,count,count_limit\n01:00,0,500").unwrap();
    let (mut state, both) = (Schedules::default(), [(Column::Count, 0.0), (Column::CountLimit, 500.0)]);
    let due = [59, 90, 91, 1440 + 60].map(|minute| state.due(1, &schedule, minute, true));
    assert_eq!(due, [&[][..], &both, &both[1..], &both]);
}
