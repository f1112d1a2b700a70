//! PROFIBUS, HART, time servers and mail.

use proptest::{
    prelude::*,
    test_runner::{Config, RngSeed},
};

use super::*;
use crate::{Source, mail, parse};

const PLANT: &str = r#"format = 1
name = "weir"
points = "points.csv"
cluster.time_source = "device.ntp"
[node.a]
[port]
dp = { serial = "/dev/ttyS0", format = "8E1" }
loop = { serial = "/dev/ttyS1", format = "8O1", baud = 1200 }
ntp = { connect = "127.0.0.1:123", transport = "udp" }
smtp = { connect = "127.0.0.1:25" }
[device]
plc = { protocol = "profibus", port = "dp", address = 14, mailbox = true }
inlet = { protocol = "hart", port = "loop", address = 1 }
outlet = { protocol = "hart", port = "loop", tag = "FT-101" }
ntp = { protocol = "sntp", port = "ntp" }
[route.mail]
protocol = "smtp"
port = "smtp"
from = "rtu@example.org"
words = "plc"
report.trip = { trigger = "trip", equals = true, to = "duty@example.org", template = "trip.txt" }
"#;
const LIST: &str =
    "name,kind,device,address,type,plc,plc.event,plc.stale\ntrip,binary,plc,word:4.0,,word:0.0,single 0,\n";

fn source(site: &str, list: &str, template: &str) -> Source {
    Source {
        settings: site.into(),
        files: [("points.csv".into(), list.into()), ("trip.txt".into(), template.into())].into(),
    }
}

fn assert_one_problem(source: &Source, complaint: &str) {
    let found: Vec<_> = parse(source).problems.iter().map(ToString::to_string).collect();
    assert!(matches!(&found[..], [only] if only.contains(complaint)), "{complaint}: {found:#?}");
}

#[test]
fn each_slip_in_a_key_gives_one_error_that_names_it() {
    assert_eq!(parse(&source(PLANT, LIST, "")).problems, []);
    for (right, wrong, complaint) in [
        ("8E1", "8N1", "PROFIBUS needs 8E1"),
        ("\"8E1\"", "\"8E1\", baud = 115200", "115200 is no rate"),
        ("address = 14", "address = 126", "126 is out of range"),
        ("address = 14", "address = 14, from_master = 99", "the two images overlap"),
        ("tag = \"FT-101\"", "address = 1", "device.inlet has the same addresses"),
        ("FT-101", "FT-101-AB", "is no tag"),
        ("\"hart\", port = \"loop\", tag = \"FT-101\"", "\"modbus\", port = \"loop\"", "is on this port already"),
        (", transport = \"udp\"", "", "transport = \"udp\""),
        ("device.ntp", "device.inlet", "unknown time source"),
        ("device.ntp", "route.mail", "unknown time source"),
        ("rtu@example.org", "rtu@example.org\\r\\nBcc: x", "no e-mail address"),
        ("words = \"plc\"", "words = \"inlet\"", "site.toml:20: error: unknown PROFIBUS device"),
        ("words = \"plc\"", "user = \"rtu\"", "it needs `password`"),
        ("words = \"plc\"", "encryption = \"none\"\nuser = \"rtu\"\npassword = \"a.txt\"", "it needs encryption"),
        ("trigger = \"trip\"", "trigger = \"trap\"", "site.toml:21: error: there is no point `trap`"),
        ("equals = true", "equals = 2", "the trigger is never that"),
        ("\"trip.txt\"", "\"../trip.txt\"", "leads out of the site's folder"),
        ("\"trip.txt\"", "\"/etc/passwd\"", "leads out of the site's folder"),
    ] {
        assert_one_problem(&source(&PLANT.replacen(right, wrong, 1), LIST, ""), complaint);
    }
}

#[test]
fn each_slip_in_a_row_is_an_error_at_that_row() {
    for (row, complaint) in [
        ("analog,plc,word:4000,,,,", "no place in the words"),
        ("analog,plc,word:3999,f32,,,", "past the last word"),
        ("binary,plc,word:1.0,i16,,,", "cannot hold a binary point in part of a word"),
        ("analog,,,,word:0,,", "word 0 is also used on line 2"),
        ("binary,plc,word:1.0,,,single 0,", "index 0 is also used on line 2"),
        ("binary,plc,word:1.0,,,float 1,", "unknown type of binary event"),
        ("binary,plc,word:1.0,,,,word:600", "it must be one bit"),
        ("binary,,,,,,word:600.0", "only an input of that device"),
        ("binary,inlet,pv,,,,", "cannot be a binary point"),
        ("analog,inlet,current,12,,,", "no code for its units"),
        ("analog,ntp,ofset,,,,", "did you mean `offset`?"),
    ] {
        assert_one_problem(&source(PLANT, &format!("{LIST}p,{row}"), ""), "points.csv:3: error");
        assert_one_problem(&source(PLANT, &format!("{LIST}p,{row}"), ""), complaint);
    }
}

#[test]
fn a_tag_that_names_nothing_is_an_error_at_its_line() {
    for (tag, complaint) in [
        ("<--BTEXT trap,a,b -->", "trip.txt:2: error: there is no point `trap`"),
        ("<--DATA trip,2,1,%d -->", "no 2 rows from `trip` on"),
        ("<--DATA 412,2,1,%f -->", "the address word:412 and the type f32"),
        ("<--BTEXT 65000,a,b -->", "there is no word 4062"),
        ("<--TIME-->", "trip.txt:2: warning"),
    ] {
        assert_one_problem(&source(PLANT, LIST, &format!("<--BTEXT 64,a,b -->\n{tag}")), complaint);
    }
}

#[test]
fn a_template_cannot_be_a_link_to_another_folder() {
    let folder = tempfile::tempdir().unwrap();
    let site = folder.path().join("site");
    fs::create_dir(&site).unwrap();
    for (name, text) in [("site/site.toml", PLANT), ("site/points.csv", LIST), ("secret", "")] {
        fs::write(folder.path().join(name), text).unwrap();
    }
    std::os::unix::fs::symlink("../secret", site.join("trip.txt")).unwrap();
    assert!(load(&site).problems[0].message.contains("leads out"));
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::with_cases(500) })]

    #[test]
    fn any_template_has_a_source_for_each_value(
        text in "(<--| -->|DATA |BTEXT |TIME|SUBJECT:|trip,|64,|1,|%|[-0-9.dfgé,\n]|<--DATA trip,1,1,%[-0-9.]{0,3}[dg] -->){0,24}",
    ) {
        mail::words_in(&text);
        let Some(site) = parse(&source(PLANT, LIST, &text)).site else { return Ok(()) };
        let crate::RouteProtocol::Mail(settings) = &site.routes[0].protocol else { panic!("it is mail") };
        let mail::Template { subject, body, sources, .. } = &settings.reports[0].template;
        let values = subject.iter().chain(body).map(|piece| match piece {
            mail::Piece::Choice { .. } => 1,
            mail::Piece::Values { count, .. } => *count,
            _ => 0,
        });
        prop_assert_eq!(values.sum::<usize>(), sources.len());
    }
}
