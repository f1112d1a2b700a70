use std::cell::Cell;

use proptest::{
    collection::vec,
    prelude::*,
    sample::{Index, select},
    test_runner::{RngSeed, TestError, TestRunner},
};

use super::*;

const CASES: u32 = 1500;
/// The ends of ranges, and what is close enough to other values to clash with them.
const VALUES: &str = "-1 0 1 2 3 15 100 110 121 126 210 255 400 410 420 500 504 510 700 720 806 1999 3000 3994 3999 \
                      4030 4034 6400 8000 8001 10300 10410 63998 65535 16777215 C0000000 FFFFFFFF 0.125 Y N D M stat \
                      a@b x.rpt";

/// Checks what comes of each file, and gives the share of them that were accepted.
fn accepted_share(files: impl Strategy<Value = Vec<u8>>) -> f64 {
    let config =
        ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::with_cases(CASES) };
    let accepted = Cell::new(0);
    let result = TestRunner::new(config).run(&files, |bytes| {
        let imported = import_with(&bytes, &[SHIFT]);
        let lines = 1..=1 + bytes.iter().filter(|byte| b"\r\n".contains(byte)).count();
        for problem in &imported.problems {
            // An error in another file would be one of the site, which the importer has failed to foresee.
            prop_assert!(problem.file == Path::new("test.cfg") && lines.contains(&problem.line), "{problem}");
            prop_assert!(!(problem.message.clone() + &problem.cure).contains(char::is_control), "{problem:?}");
        }
        let has_errors = imported.problems.iter().any(|problem| problem.severity == Severity::Error);
        let site = imported.source.as_ref().and_then(|source| tandem_config::parse(source).site);
        prop_assert_eq!(site.is_some(), !has_errors);
        accepted.set(accepted.get() + u32::from(!has_errors));
        Ok(())
    });
    if let Err(TestError::Fail(reason, bytes)) = &result {
        panic!("{reason}\n{}", String::from_utf8_lossy(bytes));
    }
    result.unwrap();
    f64::from(accepted.get()) / f64::from(CASES)
}

fn sample_lines() -> impl Strategy<Value = Vec<String>> {
    let content = |line: &str| Some(line.split('#').next()?.trim().to_owned()).filter(|line| !line.is_empty());
    select(vec![PUMP_STATION, HYDRO]).prop_map(move |text| text.lines().filter_map(content).collect())
}

#[test]
fn a_sample_with_other_values_gives_a_sound_site_or_errors_of_its_own() {
    let edits = vec((any::<Index>(), any::<Index>(), select(Vec::from_iter(VALUES.split(' ')))), 1..4);
    let files = (sample_lines(), edits).prop_map(|(mut lines, edits)| {
        for (line, field, value) in edits {
            let line = line.get_mut(&mut lines);
            if let Some((key, _)) = line.split_once(':') {
                *line = format!("{key}: {value}");
            } else if line.starts_with(|c: char| c.is_ascii_digit()) {
                let mut fields: Vec<_> = line.split_whitespace().collect();
                *field.get_mut(&mut fields) = value;
                *line = fields.join(" ");
            }
        }
        lines.join("\n").into_bytes()
    });
    assert!((0.2..0.8).contains(&accepted_share(files)));
}

#[test]
fn tables_that_crowd_a_few_words_give_a_sound_site_or_errors_of_their_own() {
    let word = || select(vec![0_u32, 1, 2, 121, 122, 200, 201, 3998]);
    let address = || select(Vec::from_iter((1..=40).chain([16_777_213, 16_777_215])));
    let point = (
        select(crate::gateway::Type::ALL.to_vec()),
        address(),
        word(),
        0..16_u32,
        any::<u32>(),
        prop::option::of(address()),
        "\\PC{0,6}",
    );
    let point = point.prop_map(|(of, address, word, bit, mask, returns, comment)| {
        let at = (16 * word + bit) / of.at(1).bits().start;
        match (of.command_name(), returns) {
            (Some(name), Some(other)) => {
                let select = if name == "C_RC_NA" { "" } else { "1" };
                table(&format!("{name}_1"), &format!("{address} {at} {other} {at} {select} #{comment}"))
            }
            _ => table(&format!("{}_1", of.monitor_name()), &format!("{address} {at} {mask:x} {bit} #{comment}")),
        }
    });
    let source = || prop_oneof![word(), select(vec![4030, 4033, 10207, 10300])];
    let copy = (source(), word(), 1..3, 0..4)
        .prop_map(|(from, to, count, code)| table("Data Map", &format!("{from} {to} {count} {code} 0")));
    let mail = (source(), 0..3, 1..3, select(vec!["stat", "emailcfg", "shift.rpt", "none.rpt"]), "\\PC{0,6}");
    let mail = mail.prop_map(|(word, value, host, name, comment)| {
        table("E-MAIL", &format!("{} {value} 192.0.2.{host} duty {name} #{comment}", word % 10_000))
    });
    let keys = select(vec![
        MAILBOX,
        "[PROFIBUS Slave]\nSlave Address: 126\n",
        "[PROFIBUS Slave]\nComm Failure Mode: 0\n",
        "[SNTP CLIENT]\nNTP Server IP Address: 192.0.2.1\nDatabase Register: 0\n",
        "[IEC-870-5-104]\nCyclic data transmission: 1\nIV Fail Count: 1\nIV Check Delay Time: 65535\n",
        "[IEC-870-5-104 Database]\nM_ME_NA Parameter Offset: 2\nM_ME_NC Parameter Offset: 1\n",
    ]);
    let parts = vec(prop_oneof![5 => point, 2 => copy, 1 => mail, 2 => keys.prop_map(String::from)], 0..14);
    assert!(
        (0.5..0.95)
            .contains(&accepted_share(parts.prop_map(|parts| (ON_BUS.to_owned() + &parts.concat()).into_bytes())))
    );
}

#[test]
fn no_damage_to_a_file_does_harm() {
    let damage = vec((any::<Index>(), 0..20_usize, vec(any::<u8>(), 0..4)), 1..4);
    let files = (select(vec![PUMP_STATION, HYDRO]), damage).prop_map(|(text, damage)| {
        let mut bytes = text.as_bytes().to_vec();
        for (place, length, others) in damage {
            let start = place.index(bytes.len());
            bytes.splice(start..bytes.len().min(start + length), others);
        }
        bytes
    });
    assert!((0.05..0.8).contains(&accepted_share(files)));
}
