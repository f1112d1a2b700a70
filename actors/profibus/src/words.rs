//! The slave's words, and values to and from them.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use tandem_config::profibus::{Image, Place, Type, WORDS};
use tandem_points::{Kind, Quality};

/// One word. It is part of the storage format.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Word {
    pub(crate) value: u16,
    /// The bits of it that somebody stands for.
    pub(crate) known: u16,
}

#[derive(Clone, Debug)]
pub(crate) struct Words {
    all: Vec<Word>,
    has_changed: bool,
}

/// The words of `place` with the lowest word and byte first. Doing so twice changes nothing.
fn straightened(place: &Place, bits: u32) -> u32 {
    let bits = if place.order.reverses_words || place.encoding.width() < 32 { bits } else { bits.rotate_left(16) };
    if place.order.swaps_bytes { bits.swap_bytes().rotate_left(16) } else { bits }
}

/// The value that `bits` are as an `encoding`, and what they say of its quality.
#[expect(clippy::cast_possible_truncation, reason = "only the bits of the type are wanted")]
pub(crate) fn decode(encoding: Type, bits: u32) -> (f64, Quality) {
    let value = match encoding {
        Type::Bit | Type::Bits2 | Type::U8 | Type::U16 | Type::U32 => {
            (bits & u32::MAX >> (32 - encoding.width())).into()
        }
        Type::Step => ((bits << 1) as i8 >> 1).into(),
        Type::I8 => (bits as i8).into(),
        Type::I16 => (bits as i16).into(),
        Type::I32 => bits.cast_signed().into(),
        Type::F32 => f32::from_bits(bits).into(),
    };
    (value, if encoding == Type::Step && bits & 0x80 != 0 { Quality::TRANSIENT } else { Quality::GOOD })
}

/// The bits that hold `value`, or the nearest to it that the type has. A count wraps instead.
#[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "the value is brought into range first")]
fn encode(kind: Kind, encoding: Type, value: f64) -> u32 {
    let (low, high) = encoding.range();
    let value = if kind == Kind::Counter { value } else { value.clamp(low, high) };
    match encoding {
        Type::F32 => (value as f32).to_bits(),
        Type::Step => value.round() as i64 as u32 & 0x7F,
        _ => value.round() as i64 as u32,
    }
}

impl Default for Words {
    fn default() -> Self {
        Self { all: vec![Word::default(); WORDS.into()], has_changed: true }
    }
}

impl Words {
    /// Whether any has changed since this was last asked.
    pub(crate) fn take_change(&mut self) -> bool {
        std::mem::take(&mut self.has_changed)
    }

    pub(crate) fn get(&self, at: u16) -> Word {
        self.all[usize::from(at)]
    }

    /// Says whether that changes it.
    pub(crate) fn set(&mut self, at: u16, word: Word) -> bool {
        let is_new = std::mem::replace(&mut self.all[usize::from(at)], word) != word;
        self.has_changed |= is_new;
        is_new
    }

    /// Writes whole words from `start` on, and says whether that changes any.
    pub(crate) fn fill(&mut self, start: u16, values: impl IntoIterator<Item = u16>) -> bool {
        (start..).zip(values).map(|(at, value)| self.set(at, Word { value, known: u16::MAX })).filter(|&it| it).count()
            > 0
    }

    /// Nobody stands for those in `range` any longer.
    pub(crate) fn forget(&mut self, range: Range<u16>) {
        range.for_each(|at| _ = self.set(at, Word { known: 0, ..self.get(at) }));
    }

    pub(crate) fn is_on(&self, bit: u16) -> bool {
        self.get(bit / 16).value >> (bit % 16) & 1 == 1
    }

    /// The value of a point of `kind` in `place`, if all its bits are known.
    pub(crate) fn read(&self, kind: Kind, place: &Place) -> Option<(f64, Quality)> {
        place.masks().all(|(at, mask)| self.get(at).known & mask == mask).then_some(())?;
        let bits = place.words().rev().fold(0, |bits, at| bits << 16 | u32::from(self.get(at).value));
        let (value, quality) = decode(place.encoding, straightened(place, bits >> (place.bit % 16)));
        Some((if kind.is_binary() { (value != 0.0).into() } else { value }, quality))
    }

    /// Puts `value` in `place`, and leaves the other bits alone.
    pub(crate) fn write(&mut self, kind: Kind, place: &Place, value: f64, is_known: bool) {
        let [a, b, c, d] = (straightened(place, encode(kind, place.encoding, value)) << (place.bit % 16)).to_le_bytes();
        for ((at, mask), bits) in place.masks().zip([[a, b], [c, d]].map(u16::from_le_bytes)) {
            let Word { value, known } = self.get(at);
            let known = if is_known { known | mask } else { known & !mask };
            self.set(at, Word { value: value & !mask | bits & mask, known });
        }
    }
}

/// The words in `bytes`, as they are on the wire in `image`.
pub(crate) fn from_wire(image: Image, bytes: &[u8]) -> impl Iterator<Item = u16> {
    bytes
        .as_chunks()
        .0
        .iter()
        .map(move |&it| if image.is_swapped { u16::from_be_bytes(it) } else { u16::from_le_bytes(it) })
}

pub(crate) fn to_wire(image: Image, words: impl IntoIterator<Item = u16>) -> Vec<u8> {
    words.into_iter().flat_map(|word| if image.is_swapped { word.to_be_bytes() } else { word.to_le_bytes() }).collect()
}
