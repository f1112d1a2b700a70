use tandem_config::Severity::{Error, Warning};

use super::*;

#[test]
fn every_error_is_reported_in_one_pass() {
    let text = "stray\n[PROFIBUS Slave]\nSlave Address: 127\nSwap Input Bytes: maybe\nno colon\nComm Failure Mode:\n\
                [M_SP_NA_1 104]\n1 2 3\nSTART\n0 64000 123456789 64000\n1 2\n1 2 3 4 5\n7 0 1\n7 1 1\n[Data Map\n\
                [Data Map]\nEND\nSTART\n0 3999 2 0 0";
    let expected = [
        (1, "before the first section"),
        (3, "from 0 to 126"),
        (4, "`maybe` is not yes or no"),
        (5, "no key and value"),
        (6, "it has no value"),
        (8, "outside a table"),
        (9, "START has no END"),
        (10, "Point #: `0` is out of range"),
        (10, "DB Address: `64000`"),
        (10, "Group(s)"),
        (10, "IV DB Bit"),
        (11, "too few"),
        (12, "too many"),
        (14, "7 is also used on line 13"),
        (15, "no heading"),
        (17, "outside a table"),
        (18, "START has no END"),
        (19, "would end at 4000"),
    ];
    import(text).assert_problems(Error, &expected);
}

#[test]
fn each_key_takes_its_whole_range_and_no_more() {
    let keys: [(_, _, i64, i64); _] = [
        ("PROFIBUS Slave", "Comm Timeout Multiplier", 1, 10),
        ("SNTP CLIENT", "Time Zone", -11, 11),
        ("SNTP CLIENT", "Database Register", -1, 3992),
        ("IEC-870-5-104", "t3 timeout set value", 1, 255),
        ("IEC-870-5-104", "k (maximum queue)", 1, 20),
        ("IEC-870-5-104", "w (latest ack threshold)", 1, 20),
        ("IEC-870-5-104", "Time DB Offset", -1, 3994),
        ("IEC-870-5-104", "Command Delay Timer", 0, 65535),
        ("IEC-870-5-104", "Common Address of ASDU", 0, 65535),
        ("IEC-870-5-104", "Cyclic data transmission", 0, 300_000),
        ("IEC-870-5-104", "Select/Operate Timeout", 0, 30_000),
        ("IEC-870-5-104", "Maximum ASDU Resp Len", 25, 255),
        ("IEC-870-5-104", "Interval For Freeze", 0, 65535),
        ("IEC-870-5-104", "M_IT_NA Priority", 0, 6),
        ("IEC-870-5-104", "Event Scan delay", 0, 65535),
        ("IEC-870-5-104", "M_SP_NA Time Type", 0, 2),
        ("IEC-870-5-104 Database", "Long Pulse Time", 0, 2_147_483_647),
        ("IEC-870-5-104 Database", "M_ME_NC Parameter Offset", 0, 16_777_215),
    ];
    for (section, key, least, most) in keys {
        let with = |value| import(format!("{ON_BUS}[{section}]\n{key}: {value}"));
        [least, most].into_iter().for_each(|value| with(value).assert_problems(Warning, &[]));
        [least - 1, most + 1].into_iter().for_each(|value| with(value).assert_problems(Error, &[(4, key)]));
    }
}

#[test]
fn a_value_that_could_be_misread_is_refused() {
    let rows = [
        ("M_ME_NC_1", "1 1 1 0,5"),
        ("M_ME_NC_1", "1 1 1 -1"),
        ("M_ME_NC_1", "1 1 1 NaN"),
        ("M_ME_NC_1", "1 2000 1 0"),
        ("M_ME_NB_1", "1 1 1 0.5"),
        ("M_ME_NB_1", "1 1 1 32768"),
        ("M_SP_NA_1", "1.000 1 1"),
        ("M_SP_NA_1", "1 0x10 1"),
        ("M_SP_NA_1", "1 1 +1"),
        ("M_SP_NA_1", "1 1 0x"),
        ("C_RC_NA_1", "1 1 0 0 1"),
        ("C_SC_NA_1", "1 1 0 0 select"),
        ("IEC-870-5-104 IP Addresses", "192.0.2.010"),
        ("E-MAIL", "1 1 0.0.0.0 duty@example.org stat"),
        ("E-MAIL", "1 1 192.0.2.1 a@example.org,b@example.org stat"),
        ("E-MAIL", "1 1 192.0.2.1 duty@example.org ../site.toml"),
        ("E-MAIL", "1 1 192.0.2.1 duty@example.org C:\\shift.rpt"),
    ];
    for (section, row) in rows {
        import(table(section, row)).assert_problems(Error, &[(3, "test.cfg")]);
    }
}

#[test]
fn keys_that_do_not_go_together_are_refused() {
    let cases = [
        ("t1 timeout set value: 10", 3, "shorter than t1"),
        ("t1 timeout set value: 9\nt2 timeout set value: 9", 4, "shorter than t1"),
        ("t1 timeout set value: x\nt2 timeout set value: 30", 3, "not a whole number"),
        ("Set Priority Queues: Y\nM_ST_NA Priority: 0", 4, "M_SP_NA and M_ST_NA both have priority 0"),
        ("IV Fail Count: 1", 3, "needs an `IV Check Delay Time`"),
        ("IV Fail Count: 1\nIV Check Delay Time: 5\nCyclic Set IV Time: 14", 5, "15 or more"),
        ("[Window Parameters]\nDB Input Window Start: 99\nDB Output Window Start: 0", 5, "overlap"),
    ];
    for (keys, line, words) in cases {
        import(format!("{STATION}{keys}")).assert_problems(Error, &[(line, words)]);
    }
}

#[test]
fn parameters_need_addresses_of_their_own() {
    let with = |row: &str, rest: &str| {
        import(format!("{}{rest}{DATABASE}M_ME_NB Parameter Offset: 10", table("M_ME_NB_1", row)))
    };
    with("1 0 1 0", &table("M_SP_NA_1", "11 0 1")).assert_problems(Error, &[(3, "11, is also used by line 7")]);
    with("1 0 1 0", &table("C_SC_NA_1", "11 0 0 0 0")).assert_problems(Error, &[(3, "11, is also used by line 7")]);
    with("16777206 0 1 0", "").assert_problems(Error, &[(3, "is above 16777215")]);
}

#[test]
fn what_is_odd_but_clear_is_a_warning() {
    let text = format!(
        "[PROFIBUS Slave]\nSlave Address: 9\nslave  address: 2\nSlave Adress: 7\n[M_SP_NA_1 1O4]\nSTART\nanything\n\
         [Window Parameters]\nDB Input Window Start: 3901\n[SNTP CLIENT]\nDatabase Register: 1\
         {STATION}M_DP_NA Time Type: 1\n{}{}{}",
        table("Data Map", "200 10 3 1 0"),
        table("M_SP_NA_1", "5 0 1"),
        table("C_DC_NA_1", "5 0 0 0 0\n6 1 0 0 0"),
    );
    let expected = [
        (3, "also on line 2, and this one counts"),
        (3, "masters usually have"),
        (4, "did you mean `Slave Address`?"),
        (5, "did you mean `M_SP_NA_1 104`?"),
        (9, "the mailbox is off"),
        (11, "it is odd"),
        (13, "taken as 2"),
        (16, "no partner"),
        (24, "the monitor point on line 20"),
        (25, "line 24 writes the same bits"),
    ];
    import(text).assert_problems(Warning, &expected);
}

#[test]
fn an_empty_file_is_not_taken_in_silence() {
    import("# Only a comment\r\n").assert_problems(Warning, &[(1, "no sections")]);
}

#[test]
fn each_table_has_its_most_rows() {
    let with = |section, count, row: &str| {
        let rows: Vec<_> = (1..=count).map(|number: usize| row.replace('N', &number.to_string())).collect();
        import(table(section, &rows.join("\n")))
    };
    let tables = [
        ("M_SP_NA_1", 1000, Error, "N 0 1"),
        ("C_SC_NA_1", 1000, Error, "N N 0 0 0"),
        ("IEC-870-5-104 IP Addresses", 10, Error, "192.0.2.N"),
        ("Data Map", 200, Error, "0 N 1 0 0"),
        ("M_ME_NC_1", 50, Warning, "N 0 1 0"),
        ("E-MAIL", 20, Warning, "0 N 192.0.2.1 duty stat"),
    ];
    for (section, most, severity, row) in tables {
        with(section, most, row).assert_problems(Warning, &[]);
        with(section, most + 1, row).assert_problems(severity, &[(most + 3, &most.to_string())]);
    }
}

#[test]
fn a_flood_of_problems_is_cut_short_and_warnings_leave_room_for_errors() {
    let imported = import("[nonsense]\n".repeat(100_000) + "[Module]\n" + &"?\n".repeat(100_000));
    let errors = imported.problems.iter().filter(|problem| problem.severity == Error).count();
    assert_eq!((imported.problems.len() - errors, errors), (251, 501));
    assert_eq!(imported.problems.last().unwrap().message, "more than 500 errors");
}

#[test]
fn only_an_ordinary_file_of_a_likely_size_is_read() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("large.cfg"), "\n".repeat((8 << 20) + 1)).unwrap();
    for (name, words) in [("large.cfg", "larger than 8 MB"), ("none.cfg", "cannot read"), (".", "not an ordinary file")]
    {
        crate::import(&folder.path().join(name), &options()).assert_problems(Error, &[(1, words)]);
    }
}

#[test]
fn a_site_that_would_not_run_is_not_given_out() {
    let on_the_api = Options { listen: ([127, 0, 0, 1], 8081).into(), ..options() };
    let imported = convert(Path::new("test.cfg"), b"[Module]", Folder::Given(&[]), &on_the_api);
    assert!(imported.source.is_none() && imported.problems[0].message.contains("node.a.api"), "{imported:?}");
}
