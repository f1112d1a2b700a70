//! Finds the table in whatever a spreadsheet exported.

use crate::problem::{Flaw, Report};

/// How far down the header may be.
const MAX_TITLE_ROWS: usize = 50;

/// One row's cells, without the spaces around them, and the line that it starts on.
pub(crate) type Cells = (usize, Vec<String>);

pub(crate) struct Sheet<'a> {
    pub(crate) separator: u8,
    pub(crate) header: Cells,
    /// From the header on.
    text: &'a str,
}

impl<'a> Sheet<'a> {
    /// That of a point list.
    pub(crate) fn find(text: &'a str, report: &mut Report) -> Option<Self> {
        let cure = "begin with a row that names the columns, such as: name,kind,device,address";
        let missing = || Flaw::new("no row has the columns `name` and `kind`", cure);
        report.accept(1, Self::with_columns(text, &["name", "kind"]).ok_or_else(missing))
    }

    /// The header is the first line that, split at some separator, has the `wanted` columns.
    pub(crate) fn with_columns(text: &'a str, wanted: &[&str]) -> Option<Self> {
        let mut offset = 0;
        for (line, content) in (1..).zip(text.split_inclusive('\n').take(MAX_TITLE_ROWS)) {
            for separator in *b",;\t|" {
                let cells = records(content, separator).next().map(|record| record.cells).unwrap_or_default();
                if wanted.iter().all(|column| cells.iter().any(|cell| cell.eq_ignore_ascii_case(column))) {
                    return Some(Self { separator, header: (line, cells), text: &text[offset..] });
                }
            }
            offset += content.len();
        }

        None
    }

    /// The rows below the header, less empty ones and comments.
    pub(crate) fn rows(&self) -> impl Iterator<Item = (usize, Result<Vec<String>, Flaw>)> {
        let filled = || {
            records(self.text, self.separator).skip(1).filter(|record| {
                record.has_open_quote
                    || record.cells.iter().find(|cell| !cell.is_empty()).is_some_and(|cell| !cell.starts_with('#'))
            })
        };
        // Some programs end every row with a separator; one longer row is a slip.
        let columns = self.header.1.len();
        let width = filled().map(|record| record.cells.len()).min().unwrap_or(0).max(columns);
        filled().map(move |Record { line, cells, has_open_quote }| {
            let row = if has_open_quote {
                Err(Flaw::new("a quotation mark is opened and never closed", "close it, or write it twice to mean one"))
            } else if cells.len() > width || cells.iter().skip(columns).any(|cell| !cell.is_empty()) {
                let message = format!("this row has {} cells, and the header {columns}", cells.len());
                Err(Flaw::new(
                    message,
                    "put a cell that holds the separator, such as a decimal comma, in double quotes",
                ))
            } else {
                Ok(cells)
            };
            (self.header.0 + line, row)
        })
    }
}

struct Record {
    /// From 0.
    line: usize,
    cells: Vec<String>,
    has_open_quote: bool,
}

fn records(text: &str, separator: u8) -> impl Iterator<Item = Record> {
    let mut reader =
        csv::ReaderBuilder::new().delimiter(separator).has_headers(false).flexible(true).from_reader(text.as_bytes());
    let mut record = csv::StringRecord::new();
    let (mut offset, mut line) = (0, 0);
    std::iter::from_fn(move || {
        // Valid text in memory, with rows of any length, leaves the reader nothing to fail on.
        reader.read_record(&mut record).ok().filter(|&found| found)?;
        let end = usize::try_from(reader.position().byte()).ok()?;
        let raw = text.get(offset..end)?;
        let start = line + raw.len() - raw.trim_start_matches('\n').len();
        (offset, line) = (end, line + raw.matches('\n').count());
        let has_open_quote = raw.matches('"').count() % 2 == 1 && record.iter().any(|cell| cell.contains('\n'));
        Some(Record { line: start, cells: record.iter().map(tidy).collect(), has_open_quote })
    })
}

fn tidy(cell: &str) -> String {
    let trim = |text: &str| text.trim_matches(|c: char| c.is_whitespace() || "\u{200b}\u{feff}".contains(c)).to_owned();
    let trimmed = trim(cell);
    // A space before a quoted cell hides its quotes from the CSV reader.
    match trimmed.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        Some(inner) if !cell.starts_with('"') => trim(&inner.replace("\"\"", "\"")),
        _ => trimmed,
    }
}
