use tandem_config::profibus;

use super::*;

/// The words from 10 on, after the data map's `rows` have run on `words`, which are those from 200 on.
fn copied(rows: &str, words: &[u16]) -> Vec<u16> {
    let site = import(format!("{ON_BUS}{}", table("Data Map", rows))).site();
    let tandem_config::DeviceProtocol::Profibus(slave) = &site.devices[0].protocol else { panic!("it is PROFIBUS") };
    let copy = |(target, (point, shown)): (u16, (&profibus::Point, &profibus::Shown))| {
        assert_eq!((point.id, shown.place.words().start), (shown.id, target));
        let word = words[usize::from(point.place.words().start - 200)];
        if shown.place.order.swaps_bytes == point.place.order.swaps_bytes { word } else { word.swap_bytes() }
    };
    (10..).zip(slave.points.iter().zip(&slave.shown)).map(copy).collect()
}

#[test]
fn each_swap_code_gives_its_order() {
    let expected =
        [[0x1122, 0x3344, 0x5566], [0x3344, 0x1122, 0x5566], [0x4433, 0x2211, 0x6655], [0x2211, 0x4433, 0x6655]];
    for (code, words) in expected.iter().enumerate() {
        assert_eq!(copied(&format!("200 10 3 {code} 0"), &expected[0]), words);
    }
    assert_eq!(copied("201 10 2 1 0", &[1, 2, 3]), [3, 2]);
}

#[test]
fn the_last_row_that_copies_to_a_word_wins() {
    let rows = "200 10 3 0 0\n203 11 1 0 0";
    assert_eq!(copied(rows, &[1, 2, 3, 4]), [1, 4, 3]);
    assert_eq!(import(table("Data Map", rows)).noted("Line 3 copies to some of the same words"), [4]);
}

#[test]
fn a_status_word_is_copied_only_if_something_here_says_the_same() {
    let imported = import(format!("{ON_BUS}{}", table("Data Map", "10300 10 2 3 0\n4030 20 2 0 0\n30 30 1 3 0")));
    let cells = "device=system address=device.plc.link invert=yes inhibit=yes plc=word:10 plc.type=u16 plc.order=BADC";
    assert!(matches!(&imported.rows()[..], [only] if only.ends_with(cells)));
    let words = ["the status at 10301.", "the status at 4030 to 4031.", "onto itself, which leaves out 30."];
    assert_eq!(words.map(|words| imported.noted(words)), [[5], [6], [7]]);
}

#[test]
fn a_command_that_the_plc_cannot_fetch_is_shown_in_its_word() {
    let commands = table("C_SE_NB_1", "1 121 0 0 0\n2 122 0 0 0\n3 5 0 0 0");
    let text = format!(
        "{ON_BUS}{commands}{}{}",
        table("C_SC_NA_1", "4 8000 0 0 0\n5 8001 0 0 0"),
        table("Data Map", "5 6 1 3 0")
    );
    let on_device =
        |text: &str| import(text).rows()[..5].iter().map(|row| row.contains("device=plc")).collect::<Vec<_>>();
    assert_eq!(on_device(&text), [false, false, true, false, false]);
    assert_eq!(on_device(&format!("{text}{MAILBOX}")), [true, true, true, true, false]);
    let imported = import(text);
    assert_eq!(
        imported.row("scaled_set_point_2"),
        "analog-output master=2 master.type=scaled plc=word:122 plc.type=i16"
    );
    assert_eq!(imported.row("single_command_5"), "binary-output master=5 plc=word:500.1");
    assert_eq!((imported.noted("fetched its word"), imported.noted("is a memory output")), (vec![5], vec![6]));
}

#[test]
fn such_a_command_cannot_share_its_word() {
    let text = format!("{ON_BUS}{}{}", table("C_SE_NC_1", "1 250 0 0 0"), table("Data Map", "200 501 1 0 0"));
    import(text).assert_problems(Severity::Error, &[(5, "line 9 writes")]);
    let imported = import(format!("{ON_BUS}{}", table("C_SC_NA_1", "1 8000 0 0 0\n2 8000 0 0 0")));
    assert!(imported.source.is_none() && imported.problems[0].message.contains("line 5 writes word 500 too"));
}

#[test]
fn a_word_that_commands_write_only_in_part_can_be_read_whole() {
    let commands = table("C_RC_NA_1", "1 1 0 0\n2 2 0 0\n3 4 0 0\n4 6 0 0\n5 7 0 0\n6 8 0 0\n7 10 0 0\n8 400 0 0");
    let copies = table("Data Map", "0 50 1 0 0\n3 51 2 0 0\n200 53 1 0 0");
    // Word 3 is all commanded, the PLC writes words 4 and 200, and nothing reads word 5.
    let monitors = table("M_ME_NB_1", "11 1 1 0") + &table("M_SP_NA_1", "12 79 1\n13 8 1");
    let mail = table("E-MAIL", "2 1 192.0.2.1 a@example.org emailcfg");
    let rows = import([ON_BUS, &commands, &copies, &monitors, &mail].concat()).rows();
    let added: Vec<_> = rows.iter().filter_map(|row| Some(row.split_once("_rest analog-output")?.0)).collect();
    assert_eq!(added, ["word_0", "word_1", "word_2"]);
}
