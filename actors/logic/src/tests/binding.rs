use tandem_actor::{Outcome, Refusal};
use tandem_points::{Attribute, Stimulus};

use super::*;

const SCALED: &str = "name,kind,device,address,type,raw_min,raw_max,eng_min,eng_max
level,analog,plc,input:0,,0,10000,0,50\nvalve,analog-output,plc,holding:0,,0,10000,0,50\nmeter,counter,plc,input:2,u32
run,binary-output,plc,coil:0\nplain,analog,plc,input:4\nnote,analog\nnet flow,analog";

#[test]
fn an_integer_structure_has_the_raw_value_and_a_signed_variable_a_counts_bits() {
    let externals =
        "valve : T_SPx70_DINT; level, note : REAL; meter : DINT; big AT 'meter' : REAL; flow AT 'net flow' : LREAL;";
    Rig::new(
        SCALED,
        &program(externals, "count : DINT;", "valve.VALUE := 2500; count := meter; flow := 0; note := 0.1;"),
        "",
    )
    .expect("time,meter,expect valve,expect count,expect big,expect net flow | 0s,4294967295,12.5,-1,4294967295,0")
    .expect("time,expect note | 1s,0.1");
}

#[test]
fn a_conversion_table_is_read_both_ways_and_is_level_beyond_its_ends() {
    let more = "convert = { plain = 'strap', note = 'strap' }\n[conversion.strap]\npairs = [[0, 0], [4000, 10], [10000, 100.0]]";
    Rig::new(SCALED, &program("plain, note : REAL;", "seen : REAL;", "seen := plain; note := plain;"), more)
        .expect("time,plain,expect seen,expect note | 0s,7000,55,7000 | 1s,12000,100,10000 | 2s,-5,0,0");
}

#[test]
fn a_structure_has_the_quality_the_alerts_and_the_limits() {
    let body = "IF set THEN level.H1_LIMIT := 40; level.ENG_MAXSCALE := 100; ELSIF clear THEN level.H1_LIMIT := 3.4E38; END_IF;";
    let mut rig = Rig::new(SCALED, &program("level : T_SPx70_ADV_ANALOG;", "set, clear : BOOL;", body), "");
    rig.expect(
        "time,level,set,expect level.COMMON_OBJ_QUALITY,expect level.VALUE_RAW,expect level.HNLN_STATES,expect level.H1_LIMIT
        | 0s,,,0,0,0,3.4e38 | 1s,25,,1,5000,0, | 2s,,on,,,, | 3s,,off,1,5000,8,40 | 4s,bad,,2,5000,,",
    );
    let rules = |rig: &Rig| {
        rig.bench().state(rig.id("level")).rules(&site(SCALED, &program("", "", ""), "").points[0].rules).into_owned()
    };
    assert_eq!((rig.value("level"), rules(&rig).get(Attribute::High1)), (50.0, Some(40.0)));
    assert_eq!(rules(rig.set("clear", true).scan(1)).get(Attribute::High1), None);
}

#[test]
fn an_outside_write_stands_until_the_program_assigns_and_a_force_beats_both() {
    let mut rig = Rig::new(SCALED, &program("note : REAL;", "go : BOOL;", "IF go THEN note := 7; END_IF;"), "");
    rig.expect("time,note,go,expect note | 0s,,,bad | 1s,0.123456789012,,0.123456789012 | 2s,,on,7 | 3s,5,,7");
    rig.bench().change(rig.id("note"), &Stimulus::Force(Some(1.0)));
    rig.expect("time,expect note | 4s,1");
    rig.bench().change(rig.id("note"), &Stimulus::Force(None));
    rig.expect("time,expect note | 5s,7");
}

#[test]
fn a_value_that_cannot_be_held_is_never_silent() {
    let mut rig = Rig::new(
        SCALED,
        &program("plain : INT; note : REAL;", "zero : REAL;", "IF plain < 0 THEN note := 1 / zero; END_IF;"),
        "",
    );
    rig.bench().set(rig.id("note"), 1.0);
    rig.bench().set(rig.id("plain"), -40_000.0);
    rig.scan(1);
    assert!(!rig.bench().state(rig.id("note")).current.quality.is_good());
    let mut rig = Rig::new(SCALED, &program("plain : INT;", "", ""), "");
    rig.bench().set(rig.id("plain"), 40_000.0);
    assert_eq!(rig.scan(1).trial.runner.fault().unwrap(), "plain is 40000, which its INT cannot hold");
}

/// The times, in tenths of a second, at which a write sets out to a device that gives this `outcome` 300 ms later.
fn writes(body: &str, outcome: &Outcome) -> Vec<u32> {
    let mut rig = Rig::new(SCALED, &program("run : BOOL;", "", body), "");
    let (mut times, mut awaited) = (Vec::new(), Vec::new());
    rig.bench().set(rig.id("run"), 0.0);
    for scan in 0..100 {
        let (clock, runner) = (rig.trial.clock(), &mut rig.trial.runner);
        assert!(runner.begin(clock));
        runner.scan(&mut || false);
        runner.end(Duration::ZERO);
        for errand in runner.draft(clock).errands {
            times.push(scan);
            awaited.push((scan + 3, errand.ticket));
        }
        awaited.iter().filter(|it| it.0 == scan).for_each(|&(_, ticket)| runner.hear(ticket, outcome, clock));
        rig.trial.pass_period();
    }
    times
}

#[test]
fn a_write_is_sent_again_only_if_the_program_still_wants_it_and_then_less_and_less_often() {
    for outcome in [Outcome::Accepted, Outcome::Refused(Refusal::Busy), Outcome::Unknown(String::new())] {
        assert_eq!(writes("IF %S13 THEN run := TRUE; END_IF;", &outcome), [0]);
        assert_eq!(writes("run := TRUE;", &outcome), [0, 13, 36, 79]);
        assert_eq!(writes("run := FALSE;", &outcome), []);
    }
    let presses = writes("IF TO_LINT(TIME()) MOD 2000 = 0 THEN run := TRUE; END_IF;", &Outcome::Refused(Refusal::Busy));
    assert_eq!(presses, [0, 20, 40, 60, 80]);
}

#[test]
fn a_binding_that_cannot_work_is_an_error_with_its_line() {
    let second = "[task.other]\nsource = 'main.st'";
    for (externals, body, more, error) in [
        (
            "levl : REAL;",
            "",
            "",
            "main.st:1: error: there is no point \"levl\"\n  cure: add it to the point list, or did you mean `level`?",
        ),
        ("level : BOOL;", "", "", "the analog \"level\" cannot be a variable of type BOOL"),
        ("run : T_SPx70_REAL;", "", "", "declare it as BOOL"),
        ("level : STRING;", "", "", "cannot be a variable of type STRING[80]"),
        ("level : REAL;", "level := 1;", "", "writes \"level\", which is an input"),
        (
            "run : BOOL;",
            "run := TRUE;",
            second,
            "task.other writes \"run\", and another variable of task.main does too",
        ),
        ("level : ARRAY[1..2] OF REAL;", "", "", "there is no point \"level[1]\""),
        ("", "x := 1;", "", "main.st:3: error: `x` is not declared"),
        ("", "HOST(0);", "", "there is no function `HOST`"),
        ("", "", "convert.level = 'a'\nconversion.a = 1", "unknown"),
        ("", "", "convert.level = 'a'\n[conversion.a]\npairs = [[0, 0], [1, 1]]", "no analog of this program"),
        ("", "", "[conversion.a]\npairs = [[0, 0], [1, 1], [2, 1]]", "cannot be read both ways"),
    ] {
        let loaded = load(SCALED, &program(externals, "", body), more);
        assert!(loaded.site.is_none() && loaded.problems[0].to_string().contains(error), "{}", loaded.problems[0]);
    }
    assert!(
        load(SCALED, &program("", "big : ARRAY[0..131072] OF BOOL;", ""), "").problems[0]
            .message
            .contains("over 1 MiB")
    );
    assert!(load(SCALED, "", "").problems[0].message.contains("no PROGRAM"));
}

#[test]
fn only_the_element_or_member_that_is_assigned_becomes_good() {
    let body = "v[1] := 0; IF spoil THEN v[2] := 1 / v[1]; END_IF; fed.H1_LIMIT := 50;";
    let text = program("v : ARRAY[1..3] OF REAL; fed : T_SPx70_ADV_ANALOG;", "spoil : BOOL;", body);
    let mut rig = Rig::new("name,kind\nv[1],analog\nv[2],analog\nv[3],analog\nfed,analog", &text, "");
    rig.bench().set(rig.id("v[2]"), 7.0);
    rig.set("spoil", true).scan(1).set("spoil", false).scan(5);
    let are_good =
        ["v[1]", "v[2]", "v[3]", "fed"].map(|name| rig.bench().state(rig.id(name)).current.quality.is_good());
    assert_eq!(are_good, [true, false, false, false]);
}
