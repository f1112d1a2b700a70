use std::{fmt::Display, ops::RangeInclusive};

use hashbrown::HashMap;
use smallvec::SmallVec;

use super::number;
use crate::{
    problem::{Flaw, Report, quoted},
    settings::value,
};

/// The addresses given out so far, by column position, layer, address space and number: their bits and lines.
pub(super) type Claims = HashMap<(usize, usize, &'static str, u32), SmallVec<[(u16, usize); 1]>>;

pub(crate) const YES_OR_NO: [(&str, bool); 8] = [
    ("yes", true),
    ("no", false),
    ("true", true),
    ("false", false),
    ("on", true),
    ("off", false),
    ("1", true),
    ("0", false),
];

/// A column of digits with gaps comes back from some programs as 1.0, 2.0.
pub(crate) fn without_zero_fraction(text: &str) -> &str {
    text.strip_suffix(".0").or(text.strip_suffix(",0")).unwrap_or(text)
}

/// One row of the point list. Its readers give `None` for a cell that is empty or has an error.
pub(crate) struct Row<'a> {
    pub(super) line: usize,
    pub(super) cells: &'a [String],
    pub(crate) separator: u8,
    /// Positions by column name.
    pub(super) columns: &'a HashMap<String, usize>,
    pub(super) claims: &'a mut Claims,
    pub(super) report: &'a mut Report,
}

impl<'a> Row<'a> {
    pub(crate) fn text(&self, column: &str) -> Option<&'a str> {
        self.cells.get(*self.columns.get(column)?).map(String::as_str).filter(|cell| !cell.is_empty())
    }

    pub(crate) fn error(&mut self, flaw: Flaw) {
        self.report.error(self.line, flaw);
    }

    pub(crate) fn warn(&mut self, flaw: Flaw) {
        self.report.warn(self.line, flaw);
    }

    pub(crate) fn accept<T>(&mut self, result: Result<T, Flaw>) -> Option<T> {
        self.report.accept(self.line, result)
    }

    pub(crate) fn optional<T>(&mut self, column: &str, read: impl FnOnce(&'a str) -> Result<T, Flaw>) -> Option<T> {
        let result = read(self.text(column)?);
        self.accept(result.map_err(|flaw| flaw.of(column)))
    }

    pub(crate) fn required<T>(
        &mut self,
        column: &str,
        cure: &str,
        read: impl FnOnce(&'a str) -> Result<T, Flaw>,
    ) -> Option<T> {
        if self.text(column).is_none() {
            self.error(Flaw::new("it is missing", cure).of(column));
        }
        self.optional(column, read)
    }

    /// Refuses anything in `column`, which does not apply to this point.
    pub(crate) fn forbid(&mut self, column: &str, reason: &str, cure: &str) {
        if self.text(column).is_some() {
            self.error(Flaw::new(reason, cure).of(column));
        }
    }

    pub(crate) fn word<T: Copy>(&mut self, column: &str, choices: &[(&str, T)]) -> Option<T> {
        self.optional(column, |text| value::choose("value", without_zero_fraction(text), choices))
    }

    pub(crate) fn yes_or_no(&mut self, column: &str) -> Option<bool> {
        self.word(column, &YES_OR_NO)
    }

    pub(crate) fn integer<T>(&mut self, column: &str, range: RangeInclusive<T>) -> Option<T>
    where
        T: std::str::FromStr + PartialOrd + Display,
    {
        self.optional(column, |text| {
            // No locale excuses "1.000" here: it is far more likely a thousand than a one.
            let number = number::parse(text, b'\t')?.to_string().parse().ok();
            number.filter(|number| range.contains(number)).ok_or_else(|| {
                let cure = format!("write a whole number from {} to {}", range.start(), range.end());
                Flaw::new(format!("{} is out of range", quoted(text)), cure)
            })
        })
    }

    /// Notes that this row has `number` in one address `space` of `column`, unless another has.
    pub(crate) fn claim(&mut self, column: &str, space: &'static str, number: u32) {
        self.claim_bits((column, 0), space, number, u16::MAX);
    }

    /// Likewise for some `bits` of it, where only rows of one layer get in each other's way. Says whether they were free.
    pub(crate) fn claim_bits(
        &mut self,
        (column, layer): (&str, usize),
        space: &'static str,
        number: u32,
        bits: u16,
    ) -> bool {
        let claims = self.claims.entry((self.columns[column], layer, space, number)).or_default();
        let Some(&(_, line)) = claims.iter().find(|(taken, _)| taken & bits != 0) else {
            claims.push((bits, self.line));
            return true;
        };
        let message = format!("{space} {number} is also used on line {line}");
        self.error(Flaw::new(message, "give each point its own number").of(column));
        false
    }

    /// The line of another row that has made that claim.
    pub(crate) fn other_claimant(
        &self,
        (column, layer): (&str, usize),
        space: &'static str,
        number: u32,
    ) -> Option<usize> {
        let claims = self.claims.get(&(self.columns[column], layer, space, number))?;
        claims.iter().map(|&(_, line)| line).find(|&line| line != self.line)
    }
}
