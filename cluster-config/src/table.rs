//! A table of values by time, such as a schedule or the test of a program, as a spreadsheet saves it.

use std::{path::Path, time::Duration};

use crate::{
    Problem,
    point_list::{Sheet, number},
    problem::{Flaw, Report, quoted},
    settings::value,
    text,
};

const TIME: &str = "time";
const MAX_COLUMNS: usize = 1024;
/// Short rows are filled up, so a small file could otherwise take much memory.
const MAX_CELLS: usize = 1 << 22;

/// A table that has a column `time`. Rows and columns that begin with `#` are left out.
#[derive(Debug)]
pub struct Table {
    /// The headings of the other columns.
    pub columns: Vec<String>,
    /// Each row's line, its time, and its cell in each of those.
    pub rows: Vec<(usize, String, Vec<String>)>,
    /// The line of the headings.
    pub line: usize,
    separator: u8,
}

impl Table {
    /// Reads the `bytes` of what errors call `file`.
    pub fn parse(file: &Path, bytes: &[u8]) -> Result<Self, Problem> {
        let mut report = Report::new(file);
        text::tidy(bytes, &mut report)
            .and_then(|text| Self::read(&text, &mut report))
            .ok_or_else(|| report.into_error())
    }

    fn read(text: &str, report: &mut Report) -> Option<Self> {
        let missing = || Flaw::new("no row has the column `time`", "begin with a row that names the columns");
        let sheet = report.accept(1, Sheet::with_columns(text, &[TIME]).ok_or_else(missing))?;
        let (line, headings) = &sheet.header;
        let too_large = || Err(Flaw::new("the table is too large", "split it"));
        report.accept(*line, if headings.len() > MAX_COLUMNS { too_large() } else { Ok(()) })?;
        let mut places: Vec<usize> = Vec::new();
        for (place, heading) in headings.iter().enumerate().filter(|(_, it)| !it.is_empty() && !it.starts_with('#')) {
            if places.iter().any(|&earlier| headings[earlier].eq_ignore_ascii_case(heading)) {
                let twice = Flaw::new(format!("there are two columns {}", quoted(heading)), "remove one");
                return report.accept(*line, Err(twice));
            }
            places.insert(if heading.eq_ignore_ascii_case(TIME) { 0 } else { places.len() }, place);
        }
        let others = |cells: &[String]| places[1..].iter().map(|&place| cells[place].clone()).collect();
        let mut rows = Vec::new();
        for (line, cells) in sheet.rows() {
            let mut cells = report.accept(line, cells)?;
            cells.resize(headings.len(), String::new());
            if cells.iter().zip(headings).any(|(cell, heading)| heading.is_empty() && !cell.is_empty()) {
                return report
                    .accept(line, Err(Flaw::new("a cell is in a column that has no name", "name the column")));
            }
            report.accept(line, if rows.len() * places.len() > MAX_CELLS { too_large() } else { Ok(()) })?;
            rows.push((line, cells[places[0]].clone(), others(&cells)));
        }
        Some(Self { columns: others(headings), rows, line: *line, separator: sheet.separator })
    }

    /// The number in a `cell`, which may have a decimal comma.
    pub fn number(&self, cell: &str) -> Result<f64, String> {
        number::parse(cell, self.separator).map_err(|flaw| flaw.to_string())
    }

    /// The state in a `cell`, such as `on` or `FALSE`.
    pub fn state(cell: &str) -> Option<bool> {
        let is_among = |words: [&str; 4]| words.iter().any(|word| word.eq_ignore_ascii_case(cell));
        is_among(["on", "true", "yes", "1"]).then_some(true).or(is_among(["off", "false", "no", "0"]).then_some(false))
    }

    /// The length of time in a `cell`, such as `1m30s`.
    pub fn duration(cell: &str) -> Option<Duration> {
        // A spreadsheet's 01:30 could be minutes or hours.
        if cell == "0" { Some(Duration::ZERO) } else { value::parse_time(cell).filter(|_| !cell.contains(':')) }
    }
}
