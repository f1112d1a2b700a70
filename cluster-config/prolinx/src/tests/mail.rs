use std::fs;

use tandem_config::mail::{Piece, Settings};

use super::*;

fn with_mail(rows: &str) -> String {
    format!("{ON_BUS}{}", table("E-MAIL", rows))
}

fn routes(imported: &Imported) -> Vec<Settings> {
    let mail = |protocol| if let RouteProtocol::Mail(settings) = protocol { Some(settings) } else { None };
    imported.site().routes.into_iter().filter_map(|route| mail(route.protocol)).collect()
}

#[test]
fn each_server_is_a_route_and_each_row_a_report() {
    let rows = "7 -1 192.0.2.1 duty@example.org STAT\n7 2 192.0.2.2 shift emailcfg\n8 0 192.0.2.1 b@example.org stat";
    let imported = import(with_mail(rows));
    let (site, routes) = (imported.site(), routes(&imported));
    let reports = routes.iter().flat_map(|route| route.reports.iter().map(move |report| (route, report)));
    let reports: Vec<_> = reports
        .map(|(route, it)| format!("{} {} {} {:?}", route.from, site.points[it.trigger.index()].name, it.equals, it.to))
        .collect();
    let expected = [
        "gateway@example.org word_7 65535 [\"duty@example.org\"]",
        "gateway@example.org word_8 0 [\"b@example.org\"]",
        "gateway@192.0.2.2 word_7 2 [\"shift@192.0.2.2\"]",
    ];
    assert_eq!(reports, expected);
    assert!(imported.files().settings.contains("[port.mail2]\nconnect = \"192.0.2.2:25\"\n"));
    assert_eq!(imported.noted("has no domain"), [6]);
    assert!(
        imported.files().files["templates/emailcfg"]
            .contains("\n7     2      192.0.2.2        shift             emailcfg\n")
    );
    let values = routes[0].reports[0].template.body.iter().filter(|piece| matches!(piece, Piece::Values { .. }));
    assert_eq!(values.count(), 10);
    assert!(imported.row("plc_timeouts").ends_with("device=system address=device.plc.timeouts inhibit=yes"));
}

#[test]
fn a_template_gets_rows_for_the_words_that_no_point_is_on() {
    let template =
        b"<--BTEXT 3200,a,b --><--BTEXT 3217,a,b --><--DATA 202,2,1,%d --><--DATA 204,4,1,%f --><--DATA 9,1,1,%d -->";
    let points = [table("M_SP_NA_1", "1 3200 1"), table("M_ME_NB_1", "2 202 1 0"), table("M_ME_NC_1", "3 102 1 0")];
    let imported =
        import_with(with_mail("9 1 192.0.2.1 a@example.org A.rpt") + &points.concat(), &[("a.RPT", template)]);
    let added: Vec<_> =
        imported.rows().split_off(3).iter().map(|row| row.split_once("device=plc ").unwrap().1.to_owned()).collect();
    let expected = [
        "word:201 type=u16 inhibit=yes",
        "word:9 type=u16",
        "word:203 type=u16 inhibit=yes",
        "word:206 type=f32 inhibit=yes",
    ];
    assert_eq!(added, expected.map(|cells| format!("address={cells}")));
    assert_eq!(imported.files().files["templates/a.rpt"].as_bytes(), template);
}

#[test]
fn a_templates_problems_are_given_at_its_own_lines_beside_the_rest() {
    let beside: [(_, &[u8]); _] = [("a.rpt", b"SUBJECT: x\r\n<--TIME-->\r\n<--DATA 3999,2,1,%d -->")];
    let imported = import_with(with_mail("9 1 192.0.2.1 a@example.org a.rpt") + "stray", &beside);
    let places: Vec<_> = imported.problems.iter().map(|it| (it.file.to_str().unwrap(), it.line, it.severity)).collect();
    assert_eq!(
        places,
        [("test.cfg", 7, Severity::Error), ("a.rpt", 2, Severity::Warning), ("a.rpt", 3, Severity::Error)]
    );
}

#[test]
fn a_report_without_its_template_is_ready_to_be_uncommented() {
    let imported = import(with_mail("9 1 192.0.2.1 a@example.org a.rpt # flood\n9 2 192.0.2.1 a@example.org A.RPT"));
    imported.assert_problems(Severity::Warning, &[(5, "`a.rpt`: it is not beside this file")]);
    assert_eq!((routes(&imported).len(), imported.noted("its template is missing")), (0, vec![5, 6]));

    let mut source = imported.files().clone();
    let (before, after) = source.settings.split_once("# [port.mail]").unwrap();
    source.settings = format!("{before}[port.mail]{}", after.replace("\n# ", "\n"));
    source.files.insert("templates/a.rpt".into(), "Flood".into());
    assert_eq!(routes(&Imported { source: Some(source), ..imported })[0].reports.len(), 2);
}

#[test]
fn a_status_word_triggers_only_if_something_here_says_the_same() {
    let rows =
        "4030 0 192.0.2.1 a@example.org stat\n4030 2 192.0.2.1 a@example.org stat\n4000 1 192.0.2.1 a@example.org stat";
    let imported = import(with_mail(rows) + "[SNTP CLIENT]\nNTP Server IP Address: 192.0.2.2");
    assert_eq!((routes(&imported)[0].reports.len(), imported.noted("commented out")), (1, vec![6, 7]));
    assert!(imported.row("word_4030").ends_with("device=system address=clock.good"));
}

#[test]
fn a_template_is_found_in_any_letter_case_and_only_within_the_folder() {
    let outer = tempfile::tempdir().unwrap();
    let folder = outer.path().join("gateway");
    fs::create_dir_all(folder.join("folder.rpt")).unwrap();
    let names = ["a.rpt", "out.rpt", "twice.rpt", "folder.rpt", "large.rpt"];
    let rows = names.map(|name| format!("1 1 192.0.2.1 a@example.org {name}")).join("\n");
    let files = [("G.CFG", with_mail(&rows)), ("A.RPT", "found".into()), ("large.rpt", "x".repeat((1 << 20) + 1))];
    for (name, text) in files.into_iter().chain(["../secret", "Twice.rpt", "TWICE.RPT"].map(|name| (name, "no".into())))
    {
        fs::write(folder.join(name), text).unwrap();
    }
    std::os::unix::fs::symlink("../secret", folder.join("out.rpt")).unwrap();
    let imported = crate::import(&folder.join("G.CFG"), &options());
    let expected =
        [(6, "outside the folder"), (7, "several files"), (8, "not an ordinary file"), (9, "larger than 1 MB")];
    imported.assert_problems(Severity::Warning, &expected);
    assert_eq!(Vec::from_iter(imported.files().files.keys()), ["IMPORT.md", "points.csv", "templates/a.rpt"]);
    assert_eq!(imported.files().files["templates/a.rpt"], "found");
}
