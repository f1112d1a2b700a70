//! Where and how a slave's words hold one value.

use std::ops::Range;

use tandem_points::Kind;

use super::WORDS;
use crate::{
    modbus::{self, Order},
    point_list::Row,
    problem::{Flaw, quoted},
    settings::value,
};

/// What kind of number a value is held as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    /// One bit.
    Bit,
    /// Two bits, of which the lower is for off.
    Bits2,
    /// A byte with a signed position in 7 bits, and above them whether that is on the move.
    Step,
    /// A byte, unsigned.
    U8,
    /// A byte, signed.
    I8,
    /// A word, unsigned.
    U16,
    /// A word, signed.
    I16,
    /// Two words, unsigned.
    U32,
    /// Two words, signed.
    I32,
    /// Two words, IEEE 754.
    F32,
}

impl Type {
    const NAMES: [(&str, Self); 10] = [
        ("bit", Self::Bit),
        ("bits2", Self::Bits2),
        ("step", Self::Step),
        ("u8", Self::U8),
        ("i8", Self::I8),
        ("u16", Self::U16),
        ("i16", Self::I16),
        ("u32", Self::U32),
        ("i32", Self::I32),
        ("f32", Self::F32),
    ];

    /// How many bits it takes.
    pub const fn width(self) -> u16 {
        match self {
            Self::Bit => 1,
            Self::Bits2 => 2,
            Self::Step | Self::U8 | Self::I8 => 8,
            Self::U16 | Self::I16 => 16,
            Self::U32 | Self::I32 | Self::F32 => 32,
        }
    }

    /// Its least and its greatest value.
    pub fn range(self) -> (f64, f64) {
        match self {
            Self::Step => (-64.0, 63.0),
            Self::I8 => (i8::MIN.into(), i8::MAX.into()),
            _ => self.as_modbus().range(),
        }
    }

    /// The least of those types that holds it.
    pub(super) fn as_modbus(self) -> modbus::Type {
        match self {
            Self::Bit => modbus::Type::Bits(1),
            Self::Bits2 => modbus::Type::Bits(2),
            Self::U8 => modbus::Type::Bits(8),
            Self::U16 => modbus::Type::U16,
            Self::Step | Self::I8 | Self::I16 => modbus::Type::I16,
            Self::U32 => modbus::Type::U32,
            Self::I32 => modbus::Type::I32,
            Self::F32 => modbus::Type::F32,
        }
    }

    /// Those that can hold a point of `kind`, the usual one first.
    fn for_kind(kind: Kind, has_bit: bool) -> &'static [Self] {
        match kind {
            Kind::Binary | Kind::BinaryOutput if has_bit => &[Self::Bit],
            Kind::Binary | Kind::BinaryOutput => &[Self::U16],
            Kind::Double | Kind::DoubleOutput if has_bit => &[Self::Bits2],
            Kind::Double | Kind::DoubleOutput => &[Self::U16],
            Kind::Step if has_bit => &[Self::Step, Self::I8],
            Kind::StepOutput if has_bit => &[Self::I8, Self::Step],
            Kind::Step | Kind::StepOutput => &[Self::I16],
            Kind::Counter if has_bit => &[Self::U8],
            Kind::Counter => &[Self::U32, Self::U16],
            _ if has_bit => &[Self::U8, Self::I8],
            _ => &[Self::U16, Self::I16, Self::U32, Self::I32, Self::F32],
        }
    }
}

/// Where and how one value is held. All of it lies within the words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    /// Its first bit, counted from the lowest of word 0.
    pub bit: u16,
    /// What kind of number it is.
    pub encoding: Type,
    /// The order of its bytes, if it takes whole words.
    pub order: Order,
}

impl Place {
    /// That of a single `bit`.
    pub fn of_bit(bit: u16) -> Self {
        Self { bit, encoding: Type::Bit, order: Order::default() }
    }

    /// The words that it is in.
    pub fn words(&self) -> Range<u16> {
        self.bit / 16..(self.bit + self.encoding.width()).div_ceil(16)
    }

    /// Each of those, with the bits of it that it takes.
    pub fn masks(&self) -> impl Iterator<Item = (u16, u16)> + use<> {
        let [a, b, c, d] = (u32::MAX >> (32 - self.encoding.width()) << (self.bit % 16)).to_le_bytes();
        self.words().zip([[a, b], [c, d]].map(u16::from_le_bytes))
    }

    /// Reads the columns of the address, the type and the order.
    pub(super) fn read(row: &mut Row<'_>, columns: [&str; 3], kind: Kind, usual: Order) -> Option<Self> {
        let found = row.required(columns[0], "write its place, such as word:200 or word:200.3", address);
        let given = row.optional(columns[1], |text| value::choose("type", text, &Type::NAMES));
        let order = row.optional(columns[2], Order::parse);
        let (word, bit) = found.filter(|_| given.is_some() == row.text(columns[1]).is_some())?;
        let suited = Type::for_kind(kind, bit.is_some());
        let encoding = given.unwrap_or(suited[0]);
        if !suited.contains(&encoding) {
            let names: Vec<_> = suited.iter().map(|&suited| Type::NAMES[suited as usize].0).collect();
            let part = if bit.is_some() { "part of a word" } else { "whole words" };
            let flaw =
                Flaw::new(format!("it cannot hold a {kind} point in {part}"), format!("use {}", names.join(", ")));
            return row.accept(Err(flaw.of(columns[1])));
        }
        if bit.is_some() {
            row.forbid(columns[2], "only whole words have one", "leave this cell empty");
        }
        let order = if bit.is_some() { Order::default() } else { order.unwrap_or(usual) };
        let place = Self { bit: 16 * word + bit.unwrap_or(0), encoding, order };
        let past_the_end = || Flaw::new("the value would run past the last word", "use a lower one").of(columns[0]);
        row.accept((place.words().end <= WORDS).then_some(place).ok_or_else(past_the_end))
    }

    /// Reports an overlap with any other place in `column`.
    pub(super) fn claim(&self, row: &mut Row<'_>, column: &str) {
        _ = self.masks().all(|(word, mask)| row.claim_bits((column, 0), "word", word.into(), mask));
    }
}

/// Reads `word:200` or `word:200.3`.
fn address(text: &str) -> Result<(u16, Option<u16>), Flaw> {
    let read = || {
        let (_, rest) = text.split_once(':').filter(|(space, _)| space.trim().eq_ignore_ascii_case("word"))?;
        let below = |text: &str, limit| text.trim().parse().ok().filter(|&number: &u16| number < limit);
        match rest.split_once(['.', '/']) {
            Some((word, bit)) => Some((below(word, WORDS)?, Some(below(bit, 16)?))),
            None => Some((below(rest, WORDS)?, None)),
        }
    };
    let cure = || format!("write word:N with N from 0 to {}, or word:N.B with B from 0 to 15", WORDS - 1);
    read().ok_or_else(|| Flaw::new(format!("{} is no place in the words", quoted(text)), cure()))
}

/// Reads `word:200.3`.
pub(super) fn bit(text: &str) -> Result<u16, Flaw> {
    let (word, bit) = address(text)?;
    bit.map(|bit| 16 * word + bit).ok_or_else(|| Flaw::new("it must be one bit", format!("write word:{word}.0")))
}
