//! Raw numbers, their ranges and their scale.

use std::fmt;

use crate::Simple;

/// A raw value. All those of one type are of one variant, so they compare exactly.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Number {
    /// Of a `BOOL`, a bit string or an integer.
    Whole(i128),
    /// Of a `REAL` or an `LREAL`.
    Real(f64),
}

impl Number {
    /// Reads a value that `simple` can hold.
    pub(crate) fn parse(text: &str, simple: Simple) -> Option<Self> {
        let text = text.trim().replace('\u{2212}', "-");
        let hex = ["0x", "0X", "16#"].iter().find_map(|mark| text.strip_prefix(mark));
        let whole = hex.map_or_else(|| text.parse().ok(), |hex| u64::from_str_radix(hex, 16).ok().map(i128::from));
        let number = match (simple, whole) {
            (Simple::Real(_), _) => simple.nearest(parse_real(&text)?),
            (Simple::Bool, _) if text.eq_ignore_ascii_case("true") => Self::Whole(1),
            (Simple::Bool, _) if text.eq_ignore_ascii_case("false") => Self::Whole(0),
            (_, Some(whole)) => Self::Whole(whole),
            (_, None) => simple.nearest(parse_real(&text).filter(|real| real.fract() == 0.0)?),
        };
        simple.span(simple.bits())?.contains(number).then_some(number)
    }

    /// It keeps 53 bits of a 64-bit integer.
    pub fn as_f64(self) -> f64 {
        match self {
            Self::Whole(whole) => whole as f64,
            Self::Real(real) => real,
        }
    }
}

pub(crate) fn parse_real(text: &str) -> Option<f64> {
    text.replace('\u{2212}', "-").parse().ok().filter(|real: &f64| real.is_finite())
}

impl fmt::Display for Number {
    #[expect(clippy::cast_possible_truncation, reason = "it is used only if nothing is lost")]
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let digits = match *self {
            Self::Whole(whole) => whole.to_string(),
            Self::Real(real) if f64::from(real as f32) == real => format!("{:?}", real as f32),
            Self::Real(real) => format!("{real:?}"),
        };
        f.write_str(digits.trim_end_matches(".0"))
    }
}

/// Raw values from one to another, both included.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Span {
    /// The least.
    pub low: Number,
    /// The greatest.
    pub high: Number,
}

impl Span {
    /// Reads `min...max`, or one of the ways in which people misspell that.
    pub(crate) fn parse(text: &str, simple: Simple) -> Option<Self> {
        let (low, high) = ["...", "…", "..", " - ", " – ", " — "].iter().find_map(|mark| text.split_once(mark))?;
        let end = |text: &str| {
            // In 1....5, the fourth dot could belong to either end.
            let text = Some(text.trim()).filter(|text| !text.starts_with('.') && !text.ends_with('.'))?;
            let is_grouped =
                text.split_whitespace().skip(1).all(|group| group.split('.').next().map(str::len) == Some(3));
            Number::parse(&text.replace(char::is_whitespace, ""), simple).filter(|_| is_grouped)
        };
        Some(Self { low: end(low)?, high: end(high)? }).filter(|span| span.low <= span.high)
    }

    /// That of one value.
    pub const fn only(number: Number) -> Self {
        Self { low: number, high: number }
    }

    /// Whether `number` is within it.
    pub fn contains(&self, number: Number) -> bool {
        (self.low..=self.high).contains(&number)
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.low == self.high { self.low.fmt(f) } else { write!(f, "{}...{}", self.low, self.high) }
    }
}

/// A value in engineering units is (raw + offset) × multiplier.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scale {
    /// In raw counts.
    pub offset: f64,
    /// Never 0.
    pub multiplier: f64,
}

impl Scale {
    /// The one that changes nothing.
    pub const NONE: Self = Self { offset: 0.0, multiplier: 1.0 };

    /// What `raw` is in engineering units.
    pub fn to_value(self, raw: f64) -> f64 {
        let counts = raw + self.offset;
        self.divisor().map_or(counts * self.multiplier, |divisor| counts / divisor)
    }

    /// The reverse, before any rounding.
    pub fn to_raw(self, value: f64) -> f64 {
        self.divisor().map_or(value / self.multiplier, |divisor| value * divisor) - self.offset
    }

    /// No float is 0.1, so 353 × 0.1 misses 35.3, which 353 / 10 does not.
    fn divisor(self) -> Option<f64> {
        Some(self.multiplier.recip().round()).filter(|divisor| divisor.recip() == self.multiplier)
    }
}
