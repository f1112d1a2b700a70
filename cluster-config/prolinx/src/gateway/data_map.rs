//! `[Data Map]`.

use std::collections::BTreeMap;

use super::{Document, Section, WORDS, row::Row, value::integer};
use crate::findings::{Findings, Flaw};

const MAX_ROWS: usize = 200;

/// Where one word gets its value from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Transfer {
    pub(crate) line: usize,
    /// A data word or a status word.
    pub(crate) source: u32,
    pub(crate) swaps_bytes: bool,
    pub(crate) description: String,
}

/// The rows, taken apart into words.
#[derive(Debug, Default)]
pub(crate) struct DataMap {
    /// By their targets.
    pub(crate) transfers: BTreeMap<u32, Transfer>,
}

impl DataMap {
    pub(super) fn read(document: &mut Document<'_>, findings: &mut Findings) -> Self {
        let mut map = Self::default();
        for row in document.rows(Section::DataMap, MAX_ROWS, findings) {
            let transfers = read_row(&row, findings).unwrap_or_default();
            let replaced =
                transfers.into_iter().filter_map(|(target, transfer)| map.transfers.insert(target, transfer));
            if let Some(other) = replaced.map(|transfer| transfer.line).min() {
                let text =
                    format!("Line {other} copies to some of the same words. Only this row's copy is kept there.");
                findings.note(row.line, text);
            }
        }
        map
    }
}

fn read_row(row: &Row<'_>, findings: &mut Findings) -> Option<Vec<(u32, Transfer)>> {
    const COLUMNS: [&str; 5] = ["From Address", "To Address", "Register Count", "Swap Code", "Delay Preset"];
    let mut fields = row.fields(&COLUMNS, 0, findings)?;
    let [from, to, count, code, delay] =
        [0..=65535, 0..=WORDS - 1, 1..=100, 0..=3, 0..=65535].map(|range| fields.read(integer(range)));
    // The delay only spread the gateway's load.
    let (from, to, count, code, _) = (from?, to?, count?, code?, delay?);
    if to + count > WORDS {
        let message = format!("the copy would end at {}, and the last word is {}", to + count - 1, WORDS - 1);
        findings.error(row.line, Flaw::new(message, "lower `To Address` or `Register Count`"));
        return None;
    }
    let (swaps_words, swaps_bytes) = (matches!(code, 1 | 2), matches!(code, 2 | 3));
    if swaps_words && count % 2 == 1 {
        let message = "Swap Code: it exchanges the words of each pair, and the last word has no partner";
        findings.warn(row.line, Flaw::new(message, "make `Register Count` even"));
    }
    let transfer = |word: u32| {
        let source = from + if swaps_words && word ^ 1 < count { word ^ 1 } else { word };
        (to + word, Transfer { line: row.line, source, swaps_bytes, description: row.description() })
    };
    Some((0..count).map(transfer).collect())
}
