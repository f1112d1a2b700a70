//! The text of a template, taken apart.

use super::Format;
use crate::profibus::WORDS;

const OPEN: &str = "<--";
const CLOSE: &str = " -->";
/// The most bytes from one end of a tag to the other.
const MAX_TAG_BYTES: usize = 1000;

/// A part of one line.
#[derive(Debug, PartialEq)]
pub(super) enum Part<'a> {
    Text(&'a str),
    /// What begins like a tag, and is none. It is text too.
    Malformed(&'a str),
    Date {
        has_month_name: bool,
    },
    Time,
    Choice {
        source: &'a str,
        on: &'a str,
        off: &'a str,
    },
    Data {
        source: &'a str,
        count: u16,
        per_line: u16,
        format: Format,
    },
}

impl<'a> Part<'a> {
    fn of_tag(tag: &'a str) -> Option<Self> {
        let (name, arguments) = tag.split_once(' ').unwrap_or((tag, ""));
        let count = |text: &str| text.trim().parse().ok().filter(|count| (1..=WORDS).contains(count));
        let split = |most| arguments.splitn(most, ',').collect::<Vec<_>>();
        Some(match (&*name.to_ascii_uppercase(), arguments.trim()) {
            ("DATE", style @ ("0" | "1")) => Self::Date { has_month_name: style == "1" },
            ("TIME", "") => Self::Time,
            ("BTEXT", _) => {
                let [source, on, off] = split(3).try_into().ok()?;
                Self::Choice { source: source.trim(), on, off }
            }
            ("DATA", _) => {
                let [source, all, per_line, format] = split(4).try_into().ok()?;
                let (source, format) = (source.trim(), Format::parse(format)?);
                Self::Data { source, count: count(all)?, per_line: count(per_line)?, format }
            }
            _ => return None,
        })
    }
}

pub(super) fn parts(mut line: &str) -> impl Iterator<Item = Part<'_>> {
    std::iter::from_fn(move || {
        let (part, length) = match line.strip_prefix(OPEN) {
            None if line.is_empty() => return None,
            None => line.find(OPEN).map_or((Part::Text(line), line.len()), |at| (Part::Text(&line[..at]), at)),
            Some(rest) => {
                let within_reach = &rest[..rest.floor_char_boundary(MAX_TAG_BYTES)];
                let tag = within_reach.split_once(CLOSE).map(|(tag, _)| tag).filter(|tag| !tag.contains(OPEN));
                let found = tag.and_then(|tag| Some((Part::of_tag(tag)?, OPEN.len() + tag.len() + CLOSE.len())));
                found.unwrap_or((Part::Malformed(OPEN), OPEN.len()))
            }
        };
        line = &line[length..];
        Some(part)
    })
}

/// Something that a template reads in the words of a PROFIBUS device.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum WordUse {
    /// The bit of this number, counted from the lowest of word 0.
    Bit(u16),
    /// This word.
    Word(u16),
    /// The float in this word and the next, with its low word first.
    Float(u16),
}

impl Part<'_> {
    /// What it reads, if it names that by a number. Some of that may lie past the last word.
    pub(super) fn word_uses(&self) -> Option<Vec<WordUse>> {
        Some(match self {
            Self::Choice { source, .. } => vec![WordUse::Bit(source.parse().ok()?)],
            Self::Data { source, count, format, .. } => {
                let first: u16 = source.parse().ok()?;
                let words = (0..*count).map(|word| first.saturating_add(word));
                match format.has_fraction() {
                    true => words.step_by(2).map(WordUse::Float).collect(),
                    false => words.map(WordUse::Word).collect(),
                }
            }
            _ => return None,
        })
    }
}

/// All that the template `text` reads by number, each once.
pub fn words_in(text: &str) -> Vec<WordUse> {
    let all = text.lines().flat_map(parts).filter_map(|part| part.word_uses()).flatten();
    all.take(super::template::MAX_VALUES).collect::<std::collections::BTreeSet<_>>().into_iter().collect()
}
