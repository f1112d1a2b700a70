//! The types that are not made of others.

use std::fmt;

use crate::{
    Check, MAX_BYTES, Number, Span,
    problem::{Flaw, quoted},
};

/// A simple type. Numbers have their size in bits, and text its size in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Simple {
    /// `BOOL`.
    Bool,
    /// `BYTE` to `LWORD`.
    Bits(u8),
    /// `SINT` to `LINT`.
    Signed(u8),
    /// `USINT` to `ULINT`.
    Unsigned(u8),
    /// `REAL` or `LREAL`.
    Real(u8),
    /// `STRING`, in Latin-1.
    Latin(u16),
    /// `UNICODE`, in UTF-16.
    Unicode(u16),
}

const NAMES: [(&str, Simple); 15] = [
    ("BOOL", Simple::Bool),
    ("BYTE", Simple::Bits(8)),
    ("WORD", Simple::Bits(16)),
    ("DWORD", Simple::Bits(32)),
    ("LWORD", Simple::Bits(64)),
    ("SINT", Simple::Signed(8)),
    ("INT", Simple::Signed(16)),
    ("DINT", Simple::Signed(32)),
    ("LINT", Simple::Signed(64)),
    ("USINT", Simple::Unsigned(8)),
    ("UINT", Simple::Unsigned(16)),
    ("UDINT", Simple::Unsigned(32)),
    ("ULINT", Simple::Unsigned(64)),
    ("REAL", Simple::Real(32)),
    ("LREAL", Simple::Real(64)),
];

impl Simple {
    /// The type called `name`, if that is a simple one. Text has its size in its name, in `length`, or in both.
    pub(crate) fn parse(name: &str, length: Option<u32>) -> Option<Result<Self, Flaw>> {
        if let Some(&(_, simple)) = NAMES.iter().find(|(known, _)| *known == name) {
            return Some(Ok(simple));
        }
        let (stem, digits) = name.split_at(name.trim_end_matches(|c: char| c.is_ascii_digit()).len());
        let (make, step): (fn(u16) -> Self, _) = match stem {
            "STRING" => (Self::Latin, 1),
            "UNICODE" => (Self::Unicode, 2),
            _ => return None,
        };
        let own = (!digits.is_empty()).then(|| digits.parse().unwrap_or(u32::MAX));
        let wrong = |problem: &str| {
            let cure = format!("give one length, as in {stem}10: up to {MAX_BYTES} bytes, and {step} for a character");
            Check::Type.flaw(format!("{} {problem}", quoted(name)), cure)
        };
        Some(match own.or(length) {
            None => Err(wrong("has no length")),
            Some(bytes) if length.is_some_and(|length| length != bytes) => Err(wrong("has another `Length`")),
            Some(bytes) => (u16::try_from(bytes).ok().filter(|&bytes| bytes > 0 && bytes.is_multiple_of(step)))
                .map(make)
                .ok_or_else(|| wrong("cannot have that length")),
        })
    }

    /// Its full width.
    pub fn bits(self) -> u32 {
        match self {
            Self::Bool => 1,
            Self::Bits(bits) | Self::Signed(bits) | Self::Unsigned(bits) | Self::Real(bits) => bits.into(),
            Self::Latin(bytes) | Self::Unicode(bytes) => 8 * u32::from(bytes),
        }
    }

    /// Whether it is `STRING` or `UNICODE`.
    pub fn is_text(self) -> bool {
        matches!(self, Self::Latin(_) | Self::Unicode(_))
    }

    /// Whether an offset and a multiplier apply to it.
    pub(crate) fn is_scaled(self) -> bool {
        matches!(self, Self::Signed(_) | Self::Unsigned(_) | Self::Real(_))
    }

    /// The numbers that it can hold in a field of so many `bits`.
    pub(crate) fn span(self, bits: u32) -> Option<Span> {
        let (low, high) = match self {
            Self::Latin(_) | Self::Unicode(_) => return None,
            Self::Real(32) => (Number::Real(f32::MIN.into()), Number::Real(f32::MAX.into())),
            Self::Real(_) => (Number::Real(f64::MIN), Number::Real(f64::MAX)),
            Self::Signed(_) => (Number::Whole(-1 << (bits - 1)), Number::Whole((1 << (bits - 1)) - 1)),
            Self::Bool | Self::Bits(_) | Self::Unsigned(_) => (Number::Whole(0), Number::Whole((1 << bits) - 1)),
        };
        Some(Span { low, high })
    }

    /// The number of its own kind that is nearest to `value`, which need not fit it. Halves go away from zero.
    #[expect(clippy::cast_possible_truncation, reason = "what saturates is beyond every type")]
    pub(crate) fn nearest(self, value: f64) -> Number {
        match self {
            Self::Real(32) => Number::Real((value as f32).into()),
            Self::Real(_) => Number::Real(value),
            _ if value.is_nan() => Number::Whole(i128::MAX),
            _ => Number::Whole(value.round() as i128),
        }
    }
}

impl fmt::Display for Simple {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Latin(bytes) => write!(f, "STRING{bytes}"),
            Self::Unicode(bytes) => write!(f, "UNICODE{bytes}"),
            _ => f.write_str(NAMES.iter().find(|(_, simple)| simple == self).map_or("?", |(name, _)| name)),
        }
    }
}
