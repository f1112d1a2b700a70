//! The rows that are there only for a word's sake: to copy it, or for a report to read it.

use std::collections::{BTreeMap, HashSet};

use tandem_config::mail::{WordUse, words_in};

use super::{
    Writer,
    point_list::{Column::*, Row},
    status,
};
use crate::{
    findings::listed,
    gateway::{Gateway, Transfer, Type, WORD_BITS, WORDS},
};

/// A point with all 16 bits of `word`.
pub(super) fn word_row(name: String, word: u32, gateway: &Gateway) -> Row {
    Row::new(name, "analog").reading(Type::Scaled.at(word), gateway).with(Encoding, "u16")
}

/// Such as `4 to 7 and 9`.
fn runs(mut words: Vec<u32>) -> String {
    words.sort_unstable();
    listed(words.chunk_by(|one, next| one + 1 == *next).map(|run| match run {
        [first, .., last] => format!("{first} to {last}"),
        _ => run[0].to_string(),
    }))
}

impl Writer<'_> {
    pub(super) fn write_data_map(&mut self) {
        let (gateway, mut first_line) = (self.gateway, None);
        let (mut unknown, mut in_place) = (BTreeMap::<_, Vec<_>>::new(), BTreeMap::<_, Vec<_>>::new());
        for (&target, &Transfer { line, source, swaps_bytes, ref description }) in &gateway.data_map.transfers {
            let name = format!("copy_{target}");
            let row = if source == target {
                in_place.entry(line).or_default().push(source);
                continue;
            } else if source < WORDS {
                word_row(name, source, gateway).described(description)
            } else if let Some(counterpart) = status::counterpart(source, gateway) {
                counterpart.row(name).with(ShownEncoding, "u16")
            } else {
                unknown.entry(line).or_default().push(source);
                continue;
            };
            first_line = Some(line.min(first_line.unwrap_or(line)));
            self.points.add(row.without_events().with(Shown, format!("word:{target}")).with_if(
                swaps_bytes,
                ShownOrder,
                "BADC",
            ));
        }
        if first_line.is_some() {
            let text = "`Delay Preset` is left out. The data map copies a word within about 50 ms of its change, and a \
                        status word within 2 s.";
            self.findings.note(first_line, text);
        }
        for (line, words) in unknown {
            let text = format!(
                "Nothing here stands for the status at {}. It is not copied, so the PLC reads 0 for it.",
                runs(words)
            );
            self.findings.note(line, text);
        }
        for (line, words) in in_place {
            self.findings.note(line, format!("No word is copied onto itself, which leaves out {}.", runs(words)));
        }
    }

    /// Adds a row for each word that `template` reads, unless a monitor point will do.
    pub(super) fn provide_for(&mut self, template: &str) {
        // In a file with errors, a monitor point may have lost its row to another of its name.
        let monitors = self.gateway.monitors.iter().filter(|_| !self.findings.has_errors());
        let places: HashSet<_> = monitors.map(|point| point.place).collect();
        let has = |of: Type, address: u32| places.contains(&of.at(address));
        for used in words_in(template) {
            let (word, is_float) = match used {
                WordUse::Bit(bit) if has(Type::Single, bit.into()) => continue,
                WordUse::Bit(bit) => (u32::from(bit) / WORD_BITS, false),
                WordUse::Word(word) => (word.into(), false),
                WordUse::Float(word) => (word.into(), true),
            };
            let row = match is_float {
                // The site's own check tells of a word that is not there.
                _ if word + u32::from(is_float) >= WORDS => continue,
                true if word.is_multiple_of(2) && has(Type::Float, word / 2) => continue,
                false if has(Type::Scaled, word) || has(Type::Normalised, word) => continue,
                true => word_row(format!("word_{word}_float"), word, self.gateway).with(Encoding, "f32"),
                false => word_row(format!("word_{word}"), word, self.gateway),
            };
            self.points.add(row.described("read by a report").without_events());
        }
    }
}
