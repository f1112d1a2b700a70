use super::*;

const BLOCKS: &str = "cd : F_CD; md : F_MKDIR; rd : F_RMDIR; del : F_DEL; ren : F_REN; copy : F_COPY; pwd : F_PWD;
    tree : F_DelTree; info : F_DirInfo; find : F_FindFile; ready : F_DeviceReady; run : Device_ExecuteCommand;
    r : F_ROPEN; w : F_WOPEN; close : F_CLOSE; eof : F_EOF;
    get : F_Read_DINT; line : F_Read_STRING; put : F_Write_DINT; text : F_Write_STRING; n : INT;";

/// Runs each of `steps` in a scan of its own, and then checks its variables.
fn play(steps: &[(&str, &str, &str)]) -> Rig {
    let cases = Vec::from_iter(steps.iter().enumerate().map(|(number, (step, ..))| format!("{number}: {step};")));
    let body = format!("CASE n OF {} END_CASE; n := n + 1;", cases.concat());
    let mut rig = Rig::new("name,kind\nspare,binary", &program("spare : BOOL;", BLOCKS, &body), "save = '0s'");
    for (step, paths, expected) in steps {
        match *step {
            "(* takeover *)" => rig.take_up(Duration::ZERO, true, None),
            _ => &mut rig,
        }
        .scan(1);
        assert_eq!((&*rig.show(paths), rig.trial.runner.fault()), (*expected, None), "{step}");
    }
    rig
}

fn stored(rig: &Rig) -> Vec<(String, Vec<u8>)> {
    rig.bench().files().into_iter().map(|file| (file.name, file.content.to_vec())).collect()
}

#[test]
fn a_file_is_written_whole_or_not_at_all() {
    let rig = play(&[
        ("w('A.dat'); put(w.FILE_ID, -2); text(w.FILE_ID, 'one$R$Ltwo')", "put.STATUS text.STATUS", "TRUE TRUE"),
        ("r('a.dat'); del('a.DAT'); close(w.FILE_ID)", "r.FILE_ID del.STATUS close.STATUS", "0 -1001 TRUE"),
        (
            "r('/USER/a.dat'); get(r.FILE_ID); line(r.FILE_ID); eof(r.FILE_ID)",
            "get.DATA line.DATA eof.E_EOF",
            "-2 'one' FALSE",
        ),
        ("line(r.FILE_ID); eof(r.FILE_ID); put(r.FILE_ID, 1)", "line.DATA eof.E_EOF put.STATUS", "'two' TRUE FALSE"),
        ("close(r.FILE_ID); w('a.dat'); put(w.FILE_ID, 5)", "put.STATUS", "TRUE"),
        ("(* takeover *)", "n", "6"),
        ("r('a.dat'); close(w.FILE_ID)", "close.STATUS", "FALSE"),
    ]);
    assert_eq!(stored(&rig), [("A.dat".into(), b"\xFE\xFF\xFF\xFFone\r\ntwo\0".into())]);
}

#[test]
fn folders_are_made_searched_and_removed() {
    let rig = play(&[
        ("md('logs'); cd('LOGS'); pwd(); rd('/user/logs')", "md.STATUS pwd.DIR rd.STATUS", "0 '/user/logs' -1014"),
        ("w('b.txt'); put(w.FILE_ID, 1); close(w.FILE_ID); md('old'); md('old')", "md.STATUS", "-1017"),
        ("(* takeover *)", "n", "3"),
        ("copy('b.txt', 'a.txt', FALSE); ren('a.txt', 'b.txt')", "copy.STATUS ren.STATUS", "0 -1017"),
        ("run(TRUE, 'append b.txt a.txt'); copy('b.txt', '../c.bin', TRUE)", "run.STATUS copy.STATUS", "0 0"),
        ("info(TRUE, '', '?.T*'); run(FALSE, ''); run(TRUE, 'SYSDIAG')", "info.FILES info.USED run.STATUS", "2 1 2"),
        ("find(TRUE, FIND_FIRST, '/user/logs', '*.*')", "find.NAME find.SIZE", "'a.txt' 8"),
        ("find(REQ := FALSE); find(TRUE, FIND_NEXT, '', '')", "find.NAME find.TIMEDATE", "'b.txt' 1704067200"),
        ("find(REQ := FALSE); find(REQ := TRUE)", "find.STATUS", "-1002"),
        ("find(REQ := FALSE); find(TRUE, FIND_OLDEST, '.', '')", "find.NAME", "'b.txt'"),
        ("find(REQ := FALSE); find(TRUE, FIND_FIRST_DIR, '', '')", "find.NAME", "'logs'"),
        ("rd('old'); cd('old')", "rd.STATUS cd.STATUS", "0 -1015"),
        ("cd('..'); rd('logs'); tree(TRUE, 'logs'); ren('c.bin', 'd')", "rd.STATUS tree.STATUS", "-1019 0"),
    ]);
    assert_eq!(stored(&rig), [("d".into(), vec![1, 0, 0, 0])]);
}

#[test]
fn no_path_leaves_the_area_and_no_file_outgrows_it() {
    let rig = play(&[
        ("cd('..'); del('/etc/hosts'); md('/user/../x')", "cd.STATUS del.STATUS md.STATUS", "-1016 -1016 -1016"),
        ("w('a/../../b'); ready('/sd0')", "w.FILE_ID ready.STATUS", "0 FALSE"),
        ("w('/user'); ready('/user')", "w.FILE_ID ready.STATUS", "0 TRUE"),
        (
            "w('big'); REPEAT put(w.FILE_ID, 1); UNTIL NOT put.STATUS END_REPEAT; close(w.FILE_ID)",
            "close.STATUS",
            "TRUE",
        ),
        (
            "copy('big', 'b', FALSE); copy('big', 'c', FALSE); run(TRUE, 'APPEND big b')",
            "copy.STATUS run.STATUS",
            "-1009 3",
        ),
    ]);
    assert_eq!(Vec::from_iter(stored(&rig).iter().map(|(_, content)| content.len())), [1 << 20; 2]);
}
