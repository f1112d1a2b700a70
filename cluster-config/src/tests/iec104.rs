use super::*;
use crate::{RouteProtocol, iec104::Place};

const DEVICE: &str = "[device.bay]\nprotocol = \"iec104\"\nport = \"field\"\naddress = 1\n";
const OTHER_MASTER: &str = "[route.other]\nprotocol = \"iec104\"\nport = \"iec\"\naddress = 2\n";

/// The starter site, with `keys` in its IEC 104 route.
fn with(keys: &str) -> String {
    SITE.replace("[route.grid]\n", &format!("[route.grid]\n{keys}\n"))
}

#[track_caller]
fn expect_error(site: &str, points: &str, words: &str) {
    let errors = errors(site, points);
    assert!(errors.len() == 1 && errors[0].contains(words), "{words}: {errors:#?}");
}

#[test]
fn a_counter_has_a_frozen_count_whose_events_the_mode_decides() {
    for (keys, with_events) in [("", &[0][..]), ("counter_mode = \"d\"", &[1]), ("counter_mode = \"C\"", &[])] {
        let site = site(with(keys), "name,kind,grid,grid.groups\nc,counter,CA2: 7,1 4\n");
        let RouteProtocol::Iec104(settings) = &site.routes[1].protocol else { panic!("it is IEC 104") };
        let place = Place { station: 2, object: 7 };
        assert_eq!(Vec::from_iter(settings.monitored.iter().map(|it| (it.place, it.groups))), [(place, 0b10011); 2]);
        assert_eq!(Vec::from_iter(site.routes[1].event_lanes().iter().map(|(id, _)| id.index())), with_events);
    }
}

#[test]
fn settings_that_cannot_work_are_named() {
    for (keys, words) in [
        ("time_zone = \"Europe/Atlantis\"", "no time zone"),
        ("time_zone = \"UTC+1\"", "no time zone"),
        ("allow = \"192.0.2\"", "no IP address"),
        ("counter_mode = \"A\"", "it needs `freeze_period`"),
        ("freeze_period = \"15m\"", "it needs `counter_mode`"),
        ("priority = [\"float\", \"float\"]", "named twice"),
        ("parameter_offset = [1, 2]", "three types"),
    ] {
        expect_error(&with(keys), POINTS, words);
    }
    expect_error(&format!("{SITE}{}", DEVICE.replace("\"field\"", "[\"field\", \"field\"]")), POINTS, "named twice");
}

#[test]
fn masters_share_a_port_only_if_their_callers_differ() {
    let both = |theirs: &str| format!("{}{OTHER_MASTER}{theirs}", with("allow = \"192.0.2.0/25\""));
    for theirs in ["", "allow = \"192.0.2.127\"", "allow = \"192.0.0.0/8\""] {
        expect_error(&both(theirs), POINTS, "takes the same callers");
    }
    site(both("allow = [\"192.0.2.128\", \"2001:db8::/32\"]"), POINTS);
}

#[test]
fn cells_that_cannot_work_are_named() {
    for (columns, rows, words) in [
        ("grid.type", "x,binary,1,float", "unknown value"),
        ("grid.type,grid.min", "x,analog,1,scaled,0", "give both ends"),
        ("grid.type,grid.min,grid.max", "x,analog,1,scaled,5,5", "must be above"),
        ("grid.min", "x,analog,1,0", "only a normalised or scaled"),
        ("grid.groups", "x,counter,1,5", "from 1 to 4"),
        ("grid.groups", "x,analog,1,1.3", "no list of groups"),
        ("grid.cyclic", "x,analog,1,yes", "no `cyclic` period"),
        ("grid.feedback", "x,binary-output,1,2", "no value at ca1:2"),
        ("grid.status", "x,binary,1,\ny,binary-output,2,1", "also used on line 2"),
        ("grid.type,grid.must_select", "x,analog-output,1,bitstring,yes", "cannot be selected"),
        ("units", "x,analog,1,\ny,binary,1001,", "also used on line 2"),
        ("units", "x,analog,16777000,", "its parameters would be at"),
        ("units", "x,analog,2:1,", "no object address"),
        ("device,address,type,control", "x,binary-output,,bay,1,double,pulse", "goes both ways"),
        ("device,address,grid.type", "x,analog-output,1,plc,holding:0,normalised", "not a fraction"),
        ("device,address", "x,step-output,,bay,1", "cannot be told a position"),
        ("device,address,type", "x,analog,,bay,1,float", "says itself"),
    ] {
        expect_error(
            &(with("parameter_offset = 1000") + DEVICE),
            &format!("name,kind,grid,{columns}\n{rows}\n"),
            words,
        );
    }
    let problems =
        load_files(SITE, "name,kind,scada,grid\nx,binary,,1\ny,binary-output,,1\nz,binary,,ca2:1\n").problems;
    assert!(problems.len() == 2 && problems[1].message.contains("has the address of the object on line 2"));
}
