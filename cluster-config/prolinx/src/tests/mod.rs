mod errors;
mod mail;
mod points;
mod properties;
mod samples;
mod settings;
mod words;

use std::path::Path;

use tandem_config::{RouteProtocol, Severity, Site, Source, iec104};

use crate::{Folder, Imported, Options, convert};

const PUMP_STATION: &str = include_str!("../../samples/pump-station.cfg");
const HYDRO: &str = include_str!("../../samples/hydro-full.cfg");
const SHIFT: (&str, &[u8]) = ("shift.rpt", include_bytes!("../../samples/shift.rpt"));
/// Two lines each.
const ON_BUS: &str = "[PROFIBUS Slave]\nSlave Address: 9\n";
const STATION: &str = "\n[IEC-870-5-104]\n";
const DATABASE: &str = "\n[IEC-870-5-104 Database]\n";
const MAILBOX: &str = "[Window Parameters]\nDB Input Window Start: 3000\nDB Output Window Start: 3100\n";

fn options() -> Options {
    Options { listen: ([127, 0, 0, 1], 2404).into(), serial: "/dev/ttyS0".into() }
}

fn import(text: impl AsRef<[u8]>) -> Imported {
    import_with(text, &[])
}

fn import_with(text: impl AsRef<[u8]>, beside: &[(&str, &[u8])]) -> Imported {
    convert(Path::new("test.cfg"), text.as_ref(), Folder::Given(beside), &options())
}

/// Its first row is on its third line.
fn table(section: &str, rows: &str) -> String {
    format!("[{section}]\nSTART\n{rows}\nEND\n")
}

impl Imported {
    #[track_caller]
    fn files(&self) -> &Source {
        self.source.as_ref().unwrap_or_else(|| panic!("{:#?}", self.problems))
    }

    #[track_caller]
    fn site(&self) -> Site {
        tandem_config::parse(self.files()).site.unwrap()
    }

    #[track_caller]
    fn station(&self) -> iec104::Settings {
        let RouteProtocol::Iec104(settings) = self.site().routes.remove(0).protocol else { panic!("it is IEC 104") };
        settings
    }

    /// Each row of the point list, with `column=cell` for each cell after the name and the kind.
    #[track_caller]
    fn rows(&self) -> Vec<String> {
        let mut csv = csv::Reader::from_reader(self.files().files["points.csv"].as_bytes());
        let columns = csv.headers().unwrap().clone();
        let show = |(column, cell): (&str, &str)| match column {
            "name" | "kind" => cell.to_owned(),
            _ => format!("{column}={cell}"),
        };
        let filled = |row: csv::StringRecord| {
            columns.iter().zip(&row).filter(|(_, cell)| !cell.is_empty()).map(show).collect::<Vec<_>>().join(" ")
        };
        csv.records().map(|row| filled(row.unwrap())).collect()
    }

    #[track_caller]
    fn row(&self, name: &str) -> String {
        let row = self.rows().iter().find_map(|row| Some(row.strip_prefix(name)?.strip_prefix(' ')?.to_owned()));
        row.unwrap_or_else(|| panic!("no {name} in {:#?}", self.rows()))
    }

    /// The lines of the differences that have `words`, with 0 for none.
    #[track_caller]
    fn noted(&self, words: &str) -> Vec<usize> {
        self.files();
        self.differences.iter().filter(|it| it.text.contains(words)).map(|it| it.line.unwrap_or(0)).collect()
    }

    /// Checks that there are just these problems, each a line and a part of what it says.
    #[track_caller]
    fn assert_problems(&self, severity: Severity, expected: &[(usize, &str)]) {
        let is_each = self.problems.iter().zip(expected).all(|(problem, &(line, words))| {
            (problem.severity, problem.line) == (severity, line) && problem.to_string().contains(words)
        });
        assert!(is_each && self.problems.len() == expected.len(), "{expected:?} {:#?}", self.problems);
        assert_eq!(self.source.is_some(), severity == Severity::Warning);
    }
}
