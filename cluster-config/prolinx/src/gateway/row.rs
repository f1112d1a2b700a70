//! The rows of a table.

use std::{slice, str::SplitWhitespace};

use crate::{
    findings::{Findings, Flaw},
    text::on_one_line,
};

/// One line, split at its `#`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Row<'a> {
    pub(super) line: usize,
    pub(super) content: &'a str,
    pub(super) comment: &'a str,
}

impl<'a> Row<'a> {
    pub(super) fn description(&self) -> String {
        on_one_line(self.comment.trim_start_matches('#'))
    }

    /// Its fields, if it has one for each of the `columns`. The last `optional` may be left off, and are then 0.
    pub(super) fn fields(
        &self,
        columns: &'a [&'a str],
        optional: usize,
        findings: &'a mut Findings,
    ) -> Option<Fields<'a>> {
        let count = self.content.split_whitespace().count();
        if !(columns.len() - optional..=columns.len()).contains(&count) {
            let message = format!("this row has too {} fields", if count > columns.len() { "many" } else { "few" });
            let cure = format!("write these with blanks between them, and # before a remark: {}", columns.join(", "));
            findings.error(self.line, Flaw::new(message, cure));
            return None;
        }
        Some(Fields { line: self.line, columns: columns.iter(), texts: self.content.split_whitespace(), findings })
    }
}

/// The fields of a row that have yet to be read.
pub(super) struct Fields<'a> {
    line: usize,
    columns: slice::Iter<'a, &'a str>,
    texts: SplitWhitespace<'a>,
    findings: &'a mut Findings,
}

impl Fields<'_> {
    /// The next, or nothing and an error.
    pub(super) fn read<T>(&mut self, read: impl FnOnce(&str) -> Result<T, Flaw>) -> Option<T> {
        let column = self.columns.next().expect("a reader asks only for the columns that it has named");
        let result = read(self.texts.next().unwrap_or("0"));
        self.findings.accept(self.line, result.map_err(|flaw| flaw.of(column)))
    }
}
