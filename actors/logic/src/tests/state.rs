use tandem_points::Quality;

use super::*;
use crate::Mode;

const POINTS: &str = "name,kind,device,address\nrun,binary-output,plc,coil:0\ncopy,analog\nlevel,analog,plc,input:0";
const EVERY_SCAN: &str = "save = '0s'";
const COUNTING: &str = "PROGRAM main VAR RETAIN kept : DINT; END_VAR
    VAR plain : DINT := 100; delay : TON; cold, warm, first, moved : INT; END_VAR
    kept := kept + 1; plain := plain + 1; delay(IN := TRUE, PT := T#10s);
    cold := cold + TO_INT(%S0); warm := warm + TO_INT(%S1); first := first + TO_INT(%S13); moved := moved + TO_INT(%TAKEOVER);
    END_PROGRAM";
const ALL: &str = "kept plain delay.ET cold warm first moved";

#[test]
fn a_takeover_keeps_all_a_warm_start_what_is_retained_and_a_cold_start_nothing() {
    let mut rig = Rig::new(POINTS, COUNTING, EVERY_SCAN);
    assert_eq!(rig.scan(500).take_up(Duration::ZERO, true, None).scan(1).show("kept"), "501");
    rig.obey(Instruction::Restart { is_cold: true }).unwrap();
    assert_eq!(rig.scan(4).take_up(Duration::from_secs(2), true, None).scan(2).show(ALL), "7 107 T#2s600ms 1 0 1 1");
    assert_eq!(rig.take_up(Duration::from_secs(2), false, None).scan(2).show(ALL), "9 102 T#100ms 0 1 1 0");
}

#[test]
fn a_new_program_keeps_the_variables_of_the_same_name_and_type() {
    let mut rig = Rig::new(POINTS, COUNTING, EVERY_SCAN);
    let next = COUNTING.replace("kept : DINT;", "new : INT := 5; kept : LINT;").replace("plain + 1", "plain + 10");
    assert_eq!(rig.scan(3).take_up(Duration::ZERO, true, Some(&next)).scan(1).show(ALL), "1 113 T#300ms 1 0 1 0");
}

#[test]
fn four_kilobytes_are_no_limit_to_what_is_retained() {
    let text = "PROGRAM main VAR RETAIN texts : ARRAY[1..17] OF STRING[255]; numbers : ARRAY[1..63] OF DINT; END_VAR END_PROGRAM";
    let mut rig = Rig::new(POINTS, text, EVERY_SCAN);
    rig.set("texts[17]", "last").set("numbers[63]", 7).scan(1).take_up(Duration::ZERO, false, None);
    assert_eq!(rig.show("texts[17] numbers[63]"), "'last' 7");
}

#[test]
fn what_only_logic_sees_is_stored_at_the_interval_and_nothing_when_nothing_changes() {
    for (text, stored) in [(COUNTING, 4), ("PROGRAM main END_PROGRAM", 1)] {
        let mut rig = Rig::new(POINTS, text, "save = '3s'");
        let writes = (0..100).filter(|_| (rig.trial.cycle(), rig.trial.pass_period()).0);
        assert_eq!(writes.count(), stored);
    }
}

#[test]
fn a_stopped_task_has_no_time_and_its_outputs_are_reset_or_held() {
    let text = program(
        "run : BOOL; copy : REAL;",
        "delay : TON;",
        "run := TRUE; delay(IN := TRUE, PT := T#1h); IF %S0 THEN copy := 3; END_IF;",
    );
    for (on_stop, output) in [("reset", 0.0), ("hold", 1.0), ("reset-local", 1.0)] {
        let mut rig = Rig::new(POINTS, &text, &format!("on_stop = '{on_stop}'"));
        let copy = |rig: &Rig| rig.bench().state(rig.id("copy")).current;
        assert!(rig.scan(2).obey(Instruction::Step).is_err());
        rig.obey(Instruction::Stop).unwrap();
        assert_eq!((rig.scan(50).value("run"), copy(&rig).quality), (output, Quality::STALE));
        assert_eq!(*rig.take_up(Duration::from_secs(5), true, None).trial.runner.mode(), Mode::Stopped);
        rig.obey(Instruction::Run).unwrap();
        assert_eq!((rig.value("run"), copy(&rig).value, copy(&rig).quality), (1.0, 3.0, Quality::GOOD));
        assert_eq!(rig.show("delay.ET"), "T#300ms");
    }
}

#[test]
fn a_halt_keeps_nothing_of_its_scan_and_lasts_until_a_restart_or_a_new_program() {
    let text = program("copy : DINT;", "n : DINT;", "%S78 := TRUE; n := n + 1; copy := n; n := n + 0 / (3 - n);");
    let mut rig = Rig::new(POINTS, &text, "");
    assert_eq!((rig.scan(5).show("n"), rig.value("copy")), ("2".into(), 2.0));
    let halted = Mode::Halted("main.st:3:49: division by zero".into());
    assert_eq!(*rig.take_up(Duration::ZERO, false, None).scan(1).trial.runner.mode(), halted);
    assert!(rig.obey(Instruction::Run).is_err());
    assert_eq!(rig.take_up(Duration::ZERO, true, Some(&text.replace("(3 - n)", "1"))).scan(4).value("copy"), 4.0);
}

#[test]
fn a_force_holds_through_a_takeover_and_a_point_is_not_written_as_a_variable() {
    let mut rig = Rig::new(POINTS, &program("level, copy : REAL;", "n : INT;", "copy := level;"), "");
    assert!(rig.obey(Instruction::Write("level".into(), "1".into())).unwrap_err().contains("is a point"));
    assert!(rig.obey(Instruction::Write("n".into(), "1.5".into())).unwrap_err().contains("no value of type INT"));
    rig.obey(Instruction::Force("level".into(), Some("4.5".into()))).unwrap();
    rig.take_up(Duration::ZERO, true, None).expect("time,level,expect copy | 1s,9,4.5");
    rig.obey(Instruction::Force("LEVEL".into(), None)).unwrap();
    rig.expect("time,expect copy | 2s,9");
}

#[test]
fn a_write_that_the_last_owner_has_not_seen_through_is_made_unless_the_device_has_it() {
    for (has_arrived, writes) in [(false, 1), (true, 0)] {
        let mut rig = Rig::new(POINTS, &program("run : BOOL;", "", "IF %S13 THEN run := TRUE; END_IF;"), "");
        rig.scan(1);
        rig.bench().set(rig.id("run"), f64::from(has_arrived));
        let before = rig.bench().state(rig.id("run")).current;
        assert_eq!(rig.take_up(Duration::ZERO, true, None).scan(10).value("run"), f64::from(has_arrived));
        assert_eq!(rig.scan(1).value("run"), 1.0);
        assert_eq!(usize::from(rig.bench().state(rig.id("run")).current != before), writes);
    }
}

#[test]
fn a_state_that_cannot_be_read_is_left_alone_until_a_cold_restart() {
    let mut rig = Rig::new(POINTS, COUNTING, EVERY_SCAN);
    rig.scan(1).trial.parts.insert("scan".into(), [9].into());
    assert!(rig.take_up(Duration::ZERO, true, None).obey(Instruction::Restart { is_cold: false }).is_err());
    assert_eq!(*rig.trial.parts["scan"], [9]);
    rig.obey(Instruction::Restart { is_cold: true }).unwrap();
    assert_eq!(rig.take_up(Duration::ZERO, true, None).scan(1).show("kept"), "2");
}

#[test]
fn the_first_scan_waits_for_its_devices() {
    let mut rig = Rig::new(POINTS, &program("level : REAL;", "", ""), "");
    assert!(!rig.trial.runner.begin(crate::task::Clock::default()));
    rig.bench().set(rig.id("level"), 1.0);
    assert!(rig.trial.runner.begin(crate::task::Clock::default()));
}
