//! The rows that are there only for a word's sake: to copy it, or for a report to read it.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use tandem_config::mail::{WordUse, words_in};

use super::{
    Writer,
    point_list::{Column::*, Row},
    status,
};
use crate::{
    findings::listed,
    gateway::{Gateway, Place, Transfer, Type, WORD_BITS, WORDS},
};

/// Such as `4 to 7 and 9`.
fn runs(mut words: Vec<u32>) -> String {
    words.sort_unstable();
    listed(words.chunk_by(|one, next| one + 1 == *next).map(|run| match run {
        [first, .., last] => format!("{first} to {last}"),
        _ => run[0].to_string(),
    }))
}

impl Writer<'_> {
    /// A point with all 16 bits of `word`.
    pub(super) fn word_row(&mut self, name: String, word: u32) -> Row {
        self.words_read_whole.insert(word);
        Row::new(name, "analog").reading(Type::Scaled.at(word), self.gateway).with(Encoding, "u16")
    }

    /// A word cannot be read until all its bits have been written. So where commands write some and the PLC is not
    /// known to write the rest, an output that nobody commands makes those 0.
    pub(super) fn complete_words(&mut self) {
        let Gateway { slave, monitors, commands, .. } = self.gateway;
        let commanded: BTreeSet<_> = commands.iter().flat_map(|command| command.place.bits()).collect();
        let (parts, wholes): (Vec<_>, Vec<_>) = monitors.iter().map(|it| it.place).partition(|it| it.is_part_of_word());
        let of_plc = parts.into_iter().flat_map(Place::bits).filter(|bit| !commanded.contains(bit));
        let of_plc: HashSet<_> = of_plc.map(|bit| bit / WORD_BITS).chain(slave.outputs()).collect();
        self.words_read_whole.extend(wholes.into_iter().flat_map(Place::words));
        for &word in self.words_read_whole.iter().filter(|word| !of_plc.contains(word)) {
            let bits = commanded.range(word * WORD_BITS..(word + 1) * WORD_BITS).count();
            if (1..WORD_BITS as usize).contains(&bits) {
                let row = Row::new(format!("word_{word}_rest"), "analog-output").on_words(Type::Scaled.at(word));
                let row = row.described("stands for the bits that no command writes").with(Encoding, "u16");
                self.points.add(row.with(Exclusive, "yes").without_events());
            }
        }
    }

    pub(super) fn write_data_map(&mut self) {
        let (gateway, mut first_line) = (self.gateway, None);
        let (mut unknown, mut in_place) = (BTreeMap::<_, Vec<_>>::new(), BTreeMap::<_, Vec<_>>::new());
        for (&target, &Transfer { line, source, swaps_bytes, ref description }) in &gateway.data_map.transfers {
            let name = format!("copy_{target}");
            let row = if source == target {
                in_place.entry(line).or_default().push(source);
                continue;
            } else if source < WORDS {
                self.word_row(name, source).described(description)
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
                true => self.word_row(format!("word_{word}_float"), word).with(Encoding, "f32"),
                false => self.word_row(format!("word_{word}"), word),
            };
            self.points.add(row.described("read by a report").without_events());
        }
    }
}
