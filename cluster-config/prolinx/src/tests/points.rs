use super::*;

#[test]
fn a_point_that_is_not_scanned_has_no_events_but_those_of_the_plc() {
    for (mask, key) in [("40000001", ""), ("1", "Event Scan delay: 0"), ("1", "M_SP_NA Scan Events: 0")] {
        let text = format!("{ON_BUS}{}{STATION}{key}\n", table("M_SP_NA_1", &format!("1 0 {mask}")));
        assert!(import(&text).row("single_1").ends_with(".0 master=1 master.events=no"));
        assert!(import(text + MAILBOX).row("single_1").ends_with("inhibit=yes master=1 plc.event=single 0"));
    }
}

#[test]
fn a_counter_is_frozen_whatever_the_scan_and_has_its_own_bits_of_the_mask() {
    let counters = table("M_IT_NA_1", "1 0 00280000\n2 1 C0020000");
    let imported =
        import(format!("{ON_BUS}{MAILBOX}{counters}{STATION}Event Scan delay: 0\nCyclic data transmission: 1"));
    assert!(
        imported.row("counter_1").ends_with("word:0 master=1 master.general=no master.groups=2 4 plc.event=counter 0")
    );
    assert!(
        imported.row("counter_2").ends_with("word:2 master=2 master.events=no master.cyclic=yes plc.event=counter 1")
    );
    assert_eq!((imported.noted("mean nothing"), imported.noted("a counter's freezes")), (vec![], vec![8]));
}

#[test]
fn the_manuals_other_name_for_the_time_type_of_floats_is_taken() {
    let imported = import(format!("{}{STATION}M_IT_NC Time Type: 0", table("M_ME_NC_1", "1 0 1 1.125")));
    assert_eq!(imported.row("float_1"), "analog deadband=1.125 master=1 master.type=float master.events=plain");
}

#[test]
fn a_repeated_table_goes_on_and_the_lesser_count_is_taken() {
    let tables = [
        table("M_SP_NA_1", "7 0 1"),
        table("m_sp_na_1  104", "5 1 1\n7 2 1"),
        table("C_SC_NA_1", "8 3 0 0 0\n9 4 0 0 0"),
    ];
    let counts = "M_SP_NA point count: 2\nC_SC_NA point count: 1\nM_DP_NA point count: 3\n";
    let imported = import(format!("{}{DATABASE}{counts}{ON_BUS}{MAILBOX}", tables.concat()));
    let expected = [(17, "from line 8 on are left out"), (18, "from line 13 on"), (19, "it is 3, and the table has 0")];
    imported.assert_problems(Severity::Warning, &expected);
    assert_eq!(imported.rows().len(), 3);
    assert!(imported.row("single_5").ends_with("plc.event=single 1"));
}

#[test]
fn only_points_in_the_masters_image_are_cleared_when_it_fails() {
    let text = format!(
        "{ON_BUS}Comm Failure Mode: 0\n{}",
        table("M_ME_NB_1", "1 199 1 0\n2 200 1 0\n3 321 1 0\n4 322 1 0\n5 3099 1 0")
    );
    let cleared =
        |text: &str| import(text).rows().iter().map(|row| row.contains("on_failure=reset")).collect::<Vec<_>>();
    assert_eq!(cleared(&text), [false, true, true, false, false]);
    assert_eq!(cleared(&format!("{text}{MAILBOX}")), [false, false, false, false, true]);
    assert_eq!(cleared(&text.replace("Mode: 0", "Mode: 1")), [false; 5]);
    assert_eq!(import(text).noted("stays invalid. This applies to scaled_1, scaled_4 and scaled_5."), [6]);
}

#[test]
fn a_returned_value_that_is_no_monitor_point_gets_one_that_is_in_nothing() {
    let commands = table("C_SE_NB_1", "1 0 50 210 0\n2 1 50 210 2");
    let imported = import(format!("{ON_BUS}{commands}{STATION}Cyclic data transmission: 100"));
    let cells = "word:210 type=i16 master=50 master.type=scaled master.general=no master.events=no master.cyclic=no";
    assert!(imported.row("scaled_50").ends_with(cells));
    assert!(imported.row("scaled_set_point_2").ends_with("master.must_select=yes master.feedback=50"));
    assert_eq!((imported.rows().len(), imported.noted("This command returns")), (3, vec![]));
}

#[test]
fn a_returned_value_that_is_at_odds_with_its_monitor_point_is_listed() {
    let imported = import(
        [table("M_SP_NA_1", "9 40 1"), table("C_SC_NA_1", "1 0 9 41 0"), table("C_DC_NA_1", "2 2 9 40 0")].concat(),
    );
    assert_eq!((imported.noted("the value of point 9"), imported.noted("returns nothing")), (vec![7], vec![11]));
    assert_eq!(imported.row("single_command_1"), "binary-output master=1 master.feedback=9");
    assert_eq!(imported.row("double_command_2"), "double-output master=2");
}

#[test]
fn a_point_at_the_highest_address_moves_the_signal_of_lost_events() {
    let imported = import(table("M_SP_NA_1", "16777215 0 1\n16777214 1 1"));
    assert_eq!((imported.station().overflow.object, imported.noted("single point 16777213")), (16_777_213, vec![0]));
    assert!(!import("").station().interrogate_overflow);
}

#[test]
fn a_comment_stays_text() {
    let imported = import(table("M_SP_NA_1", "1 0 1 # =SUM(A1)\n2 0 1 ## \"a\",\tb # c\n3 0 1 #-24 V"));
    let descriptions: Vec<_> = imported.site().points.into_iter().map(|point| point.description).collect();
    assert_eq!(descriptions, ["'=SUM(A1)", "\"a\", b # c", "'-24 V"].map(Box::from));
}
