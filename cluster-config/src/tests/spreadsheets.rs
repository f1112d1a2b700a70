use super::*;

fn utf_16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

fn each_row(change: impl Fn(&str) -> String) -> String {
    POINTS.lines().map(|row| change(row) + "\n").collect()
}

#[test]
fn every_ordinary_export_gives_the_same_site() {
    let marked = format!("\u{feff}{POINTS}");
    let german = POINTS.replace(',', ";").replace("0.5", "0,5");
    let shouted =
        POINTS.replace("analog", "ANALOG").replace("plc", "Plc").replace("holding", "HOLDING").replace("u16", "U16");
    let exports: [(&str, Vec<u8>); 16] = [
        ("byte-order mark", marked.clone().into()),
        ("UTF-16LE", utf_16(&marked, u16::to_le_bytes)),
        ("UTF-16BE", utf_16(&marked, u16::to_be_bytes)),
        ("UTF-16 without a mark", utf_16(POINTS, u16::to_le_bytes)),
        ("Windows-1252", encoding_rs::WINDOWS_1252.encode(POINTS).0.into()),
        ("semicolons and decimal commas", german.clone().into()),
        ("a separator hint", format!("sep=;\n{german}").into()),
        ("tabs", POINTS.replace(',', "\t").into()),
        ("CRLF", POINTS.replace('\n', "\r\n").into()),
        ("CR", POINTS.replace('\n', "\r").into()),
        ("letter case", shouted.replace("name,kind", "Name,KIND").replace("scada", "SCADA").into()),
        ("stray spaces", POINTS.replace(',', "\u{a0}, ").into()),
        ("empty rows", POINTS.replace('\n', "\n\n,,,,\n").into()),
        ("a title", format!("Riverside, \"north\"; rev. 3\n\n{POINTS}").into()),
        ("all quoted", each_row(|row| format!("\"{}\"", row.replace(',', "\", \""))).into()),
        ("empty columns", each_row(|row| format!(",{row},,")).into()),
    ];
    let clean = site(SITE, POINTS);
    for (name, export) in exports {
        assert!(site(SITE, export) == clean, "{name}");
    }
}

#[test]
fn notepad_may_save_the_site_file() {
    let saved = format!("\u{feff}{}", SITE.replace('\n', "\r\n"));
    assert!(site(&saved, POINTS) == site(SITE, POINTS));
    assert!(site(utf_16(&saved, u16::to_le_bytes), POINTS) == site(SITE, POINTS));
}

#[test]
fn what_cannot_be_known_is_named() {
    let complaint = |points: &str| errors(SITE, points).concat();
    assert!(
        complaint("name;kind;deadband\nx;analog;1.500\n")
            .contains("points.csv:2: error: deadband: `1.500` is ambiguous")
    );
    assert!(complaint("PK\x03\x04").contains("a workbook"));
    assert!(complaint("x,analog\n").contains("no row has the columns"));
    let guessed = load_files(SITE, b"name,kind,units\nx,analog,\xb0C\n").problems;
    assert!(guessed.iter().any(|problem| problem.line == 2 && problem.message.contains("read as Windows-1252")));
}
