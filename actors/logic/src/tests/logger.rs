use std::fs;

use super::*;

/// The logger `log`, which begins half a minute after midnight.
fn logger(folder: &Path) -> Rig {
    let variables = "log : DLOG_F := (enable := TRUE, fileName := 'well.txt', logInterval := 1, logDeviations := TRUE,
        fileMaxRecords := 10, fileQuantity := 2);";
    let text = program(
        "level : T_SPx70_REAL; door : T_SPx70_BOOL;",
        variables,
        "log(obj_id1 := level.OBJ_ID, obj_id2 := door.OBJ_ID);",
    );
    let site = site("name,kind,deadband\nlevel,analog,5\ndoor,binary", &text, "period = '20ms'");
    let logic = Logic::new(&site.tasks[0], &site).unwrap();
    let bench = Bench::new(site, Timestamp::from_millis(1000 * (NEW_YEAR + 30)));
    let mut rig = Rig { trial: Trial::of(logic, bench, Logs::new(folder.into(), None)) };
    rig.expect("time,level,door,expect log.status | 0s,10,off,0");
    rig
}

fn files(rig: &Rig, folder: &Path) -> BTreeMap<String, String> {
    while rig.trial.runner.services.logs.is_busy() {
        std::thread::sleep(Duration::from_millis(1));
    }
    let read =
        |entry: fs::DirEntry| (entry.file_name().into_string().unwrap(), fs::read_to_string(entry.path()).unwrap());
    fs::read_dir(folder.join("dlog/well")).unwrap().map(|entry| read(entry.unwrap())).collect()
}

fn log_now(rig: &mut Rig, times: usize) {
    (0..times).for_each(|_| _ = rig.set("log.logNow", false).scan(1).set("log.logNow", true).scan(1));
}

#[test]
fn rows_come_by_interval_by_deviation_and_on_request_and_old_files_go() {
    let folder = tempfile::tempdir().unwrap();
    let mut rig = logger(folder.path());
    rig.expect("time,level,log.logNow,expect log.DIAG_iCurrentNumRecords | 40s,14,,1 | 50s,15.5 | 60s,,1,3");
    let rows = "Intv,3,1704067260,10.0,0,,,,,,\nDev,1,1704067280,15.5,,,,,,,\nLNow,3,1704067290,15.5,0,,,,,,\n";
    assert_eq!(files(&rig, folder.path())["well_1.csv"], rows);
    let counts = |rig: &Rig| {
        Vec::from_iter(files(rig, folder.path()).into_iter().map(|(name, text)| (name, text.lines().count())))
    };
    log_now(&mut rig, 8);
    assert_eq!(counts(&rig), [("well_1.csv".into(), 10), ("well_2.csv".into(), 1)]);
    log_now(&mut rig, 10);
    assert_eq!(counts(&rig), [("well_2.csv".into(), 10), ("well_3.csv".into(), 1)]);
    assert_eq!(counts(rig.set("log.deleteFiles", true).scan(1)), []);
    assert_eq!(rig.scan(1).show("log.status"), "31");
}

#[test]
fn a_burst_of_deviations_is_cut_and_so_are_the_rows_of_a_suspension() {
    let folder = tempfile::tempdir().unwrap();
    let mut rig = logger(folder.path());
    rig.set("log.fileMaxRecords", 100);
    for change in 1..=40 {
        rig.bench().set(rig.id("door"), f64::from(change % 2));
        rig.scan(1);
    }
    assert_eq!(rig.show("log.DIAG_iCurrentNumRecords log.DIAG_uDiscardedDeviations"), "30 10");
    log_now(rig.set("log.suspend", true).set("log.fileFormat", 1), 12);
    assert_eq!(rig.show("log.status log.DIAG_uOverFlowCount"), "6 2");
    let second = &files(rig.set("log.suspend", false).scan(1), folder.path())["well_2.csv"];
    assert_eq!(
        (second.lines().count(), second.lines().last()),
        (10, Some("LNow,3,1704067231,2024-01-01 00:00:31,10.0,0,,,,,,"))
    );
}

#[test]
fn a_bad_value_is_left_out_and_a_bad_setting_has_its_status() {
    let folder = tempfile::tempdir().unwrap();
    let mut rig = logger(folder.path());
    rig.expect("time,log.logInterval,level,door,expect log.status | 1s,0,bad,on,0");
    assert_eq!(files(&rig, folder.path())["well_1.csv"], "Dev,2,1704067231,,1,,,,,,\n".repeat(2));
    rig.expect(
        "time,log.saveToUsb,log.fileQuantity,log.fileName,expect log.status | 2s,1,,,1 | 3s,0,1,,14 | 4s,,2,../up,11 | 5s,,,a/b,11",
    );
}
