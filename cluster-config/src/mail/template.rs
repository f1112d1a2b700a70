//! A template whose tags have been tied to points.

use std::collections::HashMap;

use tandem_points::{Key, PointId};

use super::{
    Format, WordUse,
    tags::{self, Part},
};
use crate::{
    point::name_at,
    problem::{Flaw, Report, quoted},
    profibus::{self, Place, Type},
    settings::Draft,
};

/// The most that one template reads.
pub(super) const MAX_VALUES: usize = 10_000;

/// What a report says.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Template {
    /// The header of that name.
    pub subject: Vec<Piece>,
    /// Likewise, as it is written.
    pub to: Option<String>,
    /// Likewise.
    pub from: Option<String>,
    /// The text.
    pub body: Vec<Piece>,
    /// What its pieces read, in their order, and the subject's first.
    pub sources: Vec<Source>,
}

/// A piece of a template.
#[derive(Clone, Debug, PartialEq)]
pub enum Piece {
    /// It stands as it is.
    Text(String),
    /// The date.
    Date {
        /// Whether it is written out.
        has_month_name: bool,
    },
    /// The time of day.
    Time,
    /// One of two texts, by the next source.
    Choice {
        /// That for any value but 0.
        on: String,
        /// That for 0.
        off: String,
    },
    /// The values of the next sources.
    Values {
        /// Of how many.
        count: usize,
        /// How many of them make a line.
        per_line: usize,
        /// That of each.
        format: Format,
    },
}

/// Where one value comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Source {
    /// The point.
    pub point: PointId,
    view: View,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum View {
    Value,
    /// The word that holds it.
    Word {
        is_swapped: bool,
        is_signed: bool,
    },
    /// One bit of that, as if it were not swapped.
    Bit(u16),
}

impl Source {
    /// What it gives while its point has `value`, which is `raw` before scaling.
    #[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "only the low word is wanted")]
    pub fn value(&self, value: f64, raw: f64) -> f64 {
        let word = raw.round() as i64 as u16;
        match self.view {
            View::Value => value,
            View::Bit(bit) => (word >> bit & 1).into(),
            View::Word { is_swapped, is_signed } => {
                let word = if is_swapped { word.swap_bytes() } else { word };
                if is_signed { word.cast_signed().into() } else { word.into() }
            }
        }
    }
}

/// The points in a device's words, by their first bits.
type Places = HashMap<u16, Vec<(PointId, Place)>>;

/// What the tags of a route's templates can name.
pub(super) struct Scope<'a> {
    draft: &'a Draft,
    /// The device that numbers refer to.
    words: Option<(&'a str, Places)>,
}

impl<'a> Scope<'a> {
    pub(super) fn new(draft: &'a Draft, device: Option<(&'a str, &profibus::Settings)>) -> Self {
        let by_bit = |settings: &profibus::Settings| {
            let mut all = Places::new();
            settings.places().for_each(|(id, place)| all.entry(place.bit).or_default().push((id, place)));
            all
        };
        Self { draft, words: device.map(|(name, settings)| (name, by_bit(settings))) }
    }

    pub(super) fn row_of(&self, name: &str) -> Result<usize, Flaw> {
        let row = self.draft.names.find(&Key::of_name(name), name_at(&self.draft.points));
        row.ok_or_else(|| Flaw::new(format!("there is no point {}", quoted(name)), "write a name from the point list"))
    }

    fn sources(&self, part: &Part<'_>, name: &str, count: u16, is_signed: bool) -> Result<Vec<Source>, Flaw> {
        if let Some(((device, places), uses)) = self.words.as_ref().zip(part.word_uses()) {
            return uses
                .into_iter()
                .map(|used| in_words(used, is_signed, places).ok_or_else(|| lacks(used, device)))
                .collect();
        }
        let points = self.draft.points[self.row_of(name)?..].get(..count.into());
        let too_few =
            || Flaw::new(format!("the point list has no {count} rows from {} on", quoted(name)), "lower the count");
        Ok(points.ok_or_else(too_few)?.iter().map(|point| Source { point: point.id, view: View::Value }).collect())
    }
}

fn in_words(used: WordUse, is_signed: bool, places: &Places) -> Option<Source> {
    let at =
        |bit: Option<u16>, fits: fn(&Place) -> bool| places.get(&bit?)?.iter().find(|(_, place)| fits(place)).copied();
    let whole = |word: u16| at(word.checked_mul(16), |place| matches!(place.encoding, Type::U16 | Type::I16));
    let is_plain_float = |it: &Place| it.encoding == Type::F32 && it.order.reverses_words && !it.order.swaps_bytes;
    let (point, view) = match used {
        WordUse::Float(word) => (at(word.checked_mul(16), is_plain_float)?.0, View::Value),
        WordUse::Word(word) => {
            whole(word).map(|(id, it)| (id, View::Word { is_swapped: it.order.swaps_bytes, is_signed }))?
        }
        WordUse::Bit(bit) => match at(Some(bit), |place| place.encoding == Type::Bit) {
            Some((id, _)) => (id, View::Value),
            None => {
                whole(bit / 16).map(|(id, it)| (id, View::Bit((bit % 16) ^ (8 * u16::from(it.order.swaps_bytes)))))?
            }
        },
    };
    Some(Source { point, view })
}

fn lacks(used: WordUse, device: &str) -> Flaw {
    let (word, encoding) = match used {
        WordUse::Bit(bit) => (bit / 16, "u16"),
        WordUse::Word(word) => (word, "u16"),
        WordUse::Float(word) => (word, "f32"),
    };
    if word >= profibus::WORDS {
        return Flaw::new(format!("there is no word {word}"), format!("use one below {}", profibus::WORDS));
    }
    let cure = format!("add an analog of device {device} with the address word:{word} and the type {encoding}");
    Flaw::new(format!("no point gives word {word} in that form"), cure)
}

impl Template {
    /// `subject` is for one that has none of its own.
    pub(super) fn read(text: &str, subject: String, scope: &Scope<'_>, report: &mut Report) -> Self {
        let (mut template, mut lines) = (Self::default(), (1..).zip(text.split_inclusive('\n')).peekable());
        while let Some(&(number, line)) = lines.peek()
            && let Some((name, content)) = line.split_once(':')
        {
            match (&*name.to_ascii_lowercase(), content.trim()) {
                ("subject", content) if template.subject.is_empty() => {
                    template.subject = template.read_line(content, number, scope, report);
                }
                ("to", content) if template.to.is_none() => template.to = Some(content.into()),
                ("from", content) if template.from.is_none() => template.from = Some(content.into()),
                _ => break,
            }
            lines.next();
        }
        lines.next_if(|&(number, line)| number > 1 && line.trim().is_empty());
        for (number, line) in lines {
            let pieces = template.read_line(line, number, scope, report);
            template.body.extend(pieces);
        }
        if template.subject.is_empty() {
            template.subject.push(Piece::Text(subject));
        }
        template
    }

    fn read_line(&mut self, line: &str, number: usize, scope: &Scope<'_>, report: &mut Report) -> Vec<Piece> {
        let pieces = tags::parts(line).map_while(|part| {
            if let Part::Malformed(_) = part {
                let cure = "write it like <--TIME --> or <--DATA level,1,1,%d -->, with a space before its end";
                report.warn(number, Flaw::new("this begins like a tag and is none, so it stays as it is", cure));
            }
            (!report.is_full()).then(|| report.accept(number, self.piece(&part, scope)))
        });
        pieces.flatten().collect()
    }

    fn piece(&mut self, part: &Part<'_>, scope: &Scope<'_>) -> Result<Piece, Flaw> {
        let piece = match *part {
            Part::Text(text) | Part::Malformed(text) => return Ok(Piece::Text(text.into())),
            Part::Date { has_month_name } => return Ok(Piece::Date { has_month_name }),
            Part::Time => return Ok(Piece::Time),
            Part::Choice { source, on, off } => {
                self.sources.extend(scope.sources(part, source, 1, false)?);
                Piece::Choice { on: on.into(), off: off.into() }
            }
            Part::Data { source, count: given, per_line, ref format } => {
                let sources = scope.sources(part, source, given, format.is_signed())?;
                let count = sources.len();
                self.sources.extend(sources);
                Piece::Values { count, per_line: per_line.into(), format: format.clone() }
            }
        };
        let too_many = || Flaw::new(format!("the template reads over {MAX_VALUES} values"), "split the report");
        (self.sources.len() <= MAX_VALUES).then_some(piece).ok_or_else(too_many)
    }
}
