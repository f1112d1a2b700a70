use proptest::{collection::vec, prelude::*};
use tandem_points::Attribute::{High1, High2, Low1, Low2};

use crate::schedule::{Column, Schedule, identify};

const LIMITS: &str = "01001e053c000300 0000 0000fa44 00007a44 00007a44 00007a44
    002d 00007a44 0000fa43 0000fa43 00004843  010f 00007a44 0000fa43 0000fa43 0000a041";

fn bytes(hex: &str) -> Vec<u8> {
    let digits: Vec<_> = hex.chars().filter_map(|digit| u8::try_from(digit.to_digit(16)?).ok()).collect();
    digits.chunks(2).map(|pair| pair[0] << 4 | pair[1]).collect()
}

fn as_text(name: &str, bytes: &[u8]) -> String {
    Schedule::parse(name, bytes).map_or_else(|why| why, |it| String::from_utf8(it.write(".csv")).unwrap())
}

#[test]
fn each_form_has_what_the_other_has() {
    for (hex, text) in [
        (
            LIMITS,
            "time,high2,high1,low1,low2\n00:00,2000,1000,1000,1000\n00:45,1000,500,500,200\n01:15,1000,500,500,20\n",
        ),
        ("0100010200010200 061e80 120000", "time,state\n06:30,on\n18:00,off\n"),
        ("0100140580010100 0000 00000000 a0860100", "time,count,count-limit\n00:00,0,100000\n"),
        ("01001e0300010100 173b feffffff", "time,raw\n23:59,-2\n"),
    ] {
        assert_eq!(as_text("a.dat", &bytes(hex)), text);
        assert_eq!(Schedule::parse("a.CSV", text.as_bytes()).unwrap().write("a"), bytes(hex));
    }
    for (hex, text) in [
        ("01001e0400010100 173b feff", "time,raw\n23:59,-2\n"),
        ("00ff140200010100 0100 feff", "time,count\n01:00,65534\n"),
        ("01001e0600010100 0000 9a9999999999b93f", "time,value\n00:00,0.1\n"),
        ("0100010200010300 120080 060001 120001", "time,state\n06:00,off\n18:00,off\n"),
    ] {
        assert_eq!(as_text("a", &bytes(hex)), text);
    }
}

#[test]
fn the_record_in_force_is_the_last_so_far() {
    let schedule = Schedule::parse("a", &bytes(LIMITS)).unwrap();
    assert_eq!(schedule.columns(), [High2, High1, Low1, Low2].map(Column::Limit));
    assert_eq!(schedule.in_force(60), Some((45, &[1000.0, 500.0, 500.0, 200.0][..])));
    assert_eq!(schedule.in_force(75), Some((75, &[1000.0, 500.0, 500.0, 20.0][..])));
}

#[test]
fn a_file_with_any_flaw_is_refused_whole() {
    assert_eq!(as_text("a", &bytes(LIMITS)[..61]), "3 records of 18 bytes cannot take 53 bytes");
    for (hex, why) in [
        ("01000102000100", "shorter than a header"),
        ("0100010200010000", "0 records"),
        ("0100010200010100 180080", "time 24:00"),
        ("0100010200010100 003c80", "time 00:60"),
        ("0100020200010100 000080", "no format"),
        ("0100010200000100 0000", "cannot have"),
        ("0100010200030100 00008080", "cannot have"),
        ("01001e0380010100 0000 0000000000000000", "cannot have"),
        ("01001e0500010100 0000 0000c07f", "no finite number"),
    ] {
        assert!(as_text("a", &bytes(hex)).contains(why), "{hex}");
    }
    for (text, why) in [
        ("time,state,value\n1:00,on,1", "one kind of point"),
        ("time,value\n1:00,1\n01:00,2", "line 3: an earlier row"),
        ("time,value,high1\n1:00,1", "line 2: high1: it is empty"),
        ("time,count\n1:00,1.5", "no whole number"),
        ("time,value\n1:00:30,1", "no time of day"),
        ("time,valeu\n1:00,1", "did you mean `value`"),
    ] {
        assert!(as_text(".csv", text.as_bytes()).contains(why), "{text}");
    }
    assert_eq!(as_text(".csv", b"Value;Time\r\n1,5;6:30:00 PM\r\n2;12:05 AM"), "time,value\n00:05,2\n18:30,1.5\n");
}

#[test]
fn a_name_gives_the_profile_and_the_day() {
    assert_eq!(["PROFILE_008_1.DAT", "profile_999_0"].map(identify), [Some((8, 1)), Some((999, 0))]);
    assert_eq!(
        ["PROFILE_000_1", "PROFILE_8_1", "PROFILE_008_8", "PROFILE_0é_1", "XROFILE_008_1"].map(identify),
        [None; 5]
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_damaged_file_is_refused_or_comes_through_the_text(damage in vec((0..62_usize, any::<u8>()), 0..3)) {
        let mut file = bytes(LIMITS);
        damage.into_iter().for_each(|(place, byte)| file[place] = byte);
        if let Ok(schedule) = Schedule::parse("a", &file) {
            prop_assert_eq!(Schedule::parse(".csv", &schedule.write(".csv")), Ok(schedule));
        }
    }
}
