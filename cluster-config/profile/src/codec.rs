//! Values to and from an image: the bytes of an assembly, from byte 0.

use std::{fmt, ops::Range};

use crate::{Field, Layout, Number, Simple, Span};

/// The order of the bytes within each value. It moves no value, and no bit within a byte.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Order {
    /// Whether the lowest byte comes first.
    pub is_little: bool,
    /// Whether the 16-bit words of a longer number are then reversed.
    pub swaps_words: bool,
}

impl Order {
    /// Turns a number's bytes from this order to lowest first, or back.
    fn turn(self, bytes: &mut [u8]) {
        if !self.is_little {
            bytes.reverse();
        }
        if self.swaps_words {
            bytes.as_chunks_mut::<2>().0.reverse();
        }
    }
}

/// A value as the device has it.
#[derive(Clone, Debug, PartialEq)]
pub enum Raw {
    /// Of any type but text.
    Number(Number),
    /// Up to its first NUL.
    Text(String),
}

impl fmt::Display for Raw {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Text(text) => write!(f, "{text:?}"),
        }
    }
}

/// How far a value can be believed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    /// It is within its range.
    Good,
    /// It is outside, and has a meaning such as "not measured". It is no measurement.
    Special,
    /// It is outside, with no meaning.
    OutOfRange,
    /// It is no finite number, or no code of its enum.
    Invalid,
}

/// An image that ends before its last field does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{found} bytes, {needed} needed")]
pub struct ShortImage {
    found: usize,
    needed: usize,
}

/// A value that its field may not be given.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Unfit(String);

impl Layout {
    /// The value of each field. Bits and bytes that belong to none are ignored.
    pub fn decode(&self, image: &[u8], order: Order) -> Result<Vec<Raw>, ShortImage> {
        if image.len() < self.bytes {
            return Err(ShortImage { found: image.len(), needed: self.bytes });
        }
        Ok(self.fields.iter().map(|field| field.read(image, order)).collect())
    }

    /// The image in which each field has the value that `given` has for its number.
    ///
    /// A field that is given none keeps the very bits that it has in `old`. All other bits are 0.
    pub fn encode(&self, given: impl Fn(usize) -> Option<Raw>, old: &[u8], order: Order) -> Result<Vec<u8>, Unfit> {
        let mut image = vec![0; self.bytes];
        for (number, field) in self.fields.iter().enumerate() {
            let bytes = match (given(number), old.get(field.bytes())) {
                (Some(raw), _) => field.bytes_of(&raw, order)?,
                (None, Some(bytes)) => bytes.to_vec(),
                (None, None) => return Err(Unfit(format!("{} has no value", field.name))),
            };
            image[field.bytes()].iter_mut().zip(bytes).for_each(|(byte, own)| *byte |= own & field.mask());
        }
        Ok(image)
    }
}

impl Field {
    /// How far `raw` can be believed.
    pub fn standing(&self, raw: &Raw) -> Standing {
        let &Raw::Number(number) = raw else { return Standing::Good };
        let has_meaning = || self.meanings.iter().any(|meaning| meaning.span.contains(number));
        match self.range {
            _ if !number.as_f64().is_finite() || (self.is_enum && !has_meaning()) => Standing::Invalid,
            Some(range) if !range.contains(number) && has_meaning() => Standing::Special,
            Some(range) if !range.contains(number) => Standing::OutOfRange,
            _ => Standing::Good,
        }
    }

    /// The raw value of its type that is nearest to `raw`, whether or not it may be written.
    pub fn nearest(&self, raw: f64) -> Number {
        self.simple.nearest(raw)
    }

    /// The raw values that are within both its range and its bits. Text has none.
    pub fn limits(&self) -> Option<Span> {
        self.range.or(self.simple.span(self.bits))
    }

    /// Checks that it may be given `raw`. Nothing is ever clamped or cut short.
    pub fn check(&self, raw: &Raw) -> Result<(), Unfit> {
        self.bytes_of(raw, Order::default()).map(drop)
    }

    fn bytes(&self) -> Range<usize> {
        self.start / 8..(self.start + self.bits as usize).div_ceil(8)
    }

    /// Its bits in each of its bytes. A field that is narrower than a byte lies within one.
    fn mask(&self) -> u8 {
        if self.bits < 8 { ((1 << self.bits) - 1) << (self.start % 8) } else { u8::MAX }
    }

    #[expect(clippy::cast_possible_truncation, reason = "a REAL has four bytes")]
    fn read(&self, image: &[u8], order: Order) -> Raw {
        let bytes = &image[self.bytes()];
        let bits = || {
            let mut whole = [0; 8];
            whole[..bytes.len()].copy_from_slice(bytes);
            order.turn(&mut whole[..bytes.len()]);
            u64::from_le_bytes(whole) >> (self.start % 8) << (64 - self.bits)
        };
        let unsigned = || bits() >> (64 - self.bits);
        Raw::Number(match self.simple {
            Simple::Latin(_) => {
                return Raw::Text(bytes.iter().take_while(|&&byte| byte != 0).copied().map(char::from).collect());
            }
            Simple::Unicode(_) => {
                let unit = if order.is_little { u16::from_le_bytes } else { u16::from_be_bytes };
                let units = bytes.as_chunks().0.iter().copied().map(unit).take_while(|&unit| unit != 0);
                return Raw::Text(String::from_utf16_lossy(&units.collect::<Vec<_>>()));
            }
            Simple::Real(32) => Number::Real(f32::from_bits(unsigned() as u32).into()),
            Simple::Real(_) => Number::Real(f64::from_bits(unsigned())),
            Simple::Signed(_) => Number::Whole((bits().cast_signed() >> (64 - self.bits)).into()),
            Simple::Bool | Simple::Bits(_) | Simple::Unsigned(_) => Number::Whole(unsigned().into()),
        })
    }

    /// What its bytes are for `raw`, within its mask. Those that are left off at the end are 0.
    #[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "the value is within its limits")]
    fn bytes_of(&self, raw: &Raw, order: Order) -> Result<Vec<u8>, Unfit> {
        let unfit = |reason: &str| Unfit(format!("{} cannot have the raw value {raw}: {reason}", self.name));
        let (number, limits) = match (raw, self.limits()) {
            (&Raw::Number(number), Some(limits)) => (number, limits),
            (Raw::Text(text), None) => {
                return self.text_bytes(text, order).ok_or_else(|| unfit(&format!("it is a {}", self.simple)));
            }
            _ => return Err(unfit(&format!("it is a {}", self.simple))),
        };
        if !limits.contains(number) {
            return Err(unfit(&format!("its range is {limits}")));
        } else if self.standing(raw) != Standing::Good {
            return Err(unfit("that is none of its codes"));
        }
        let bits = match (number, self.simple) {
            (Number::Real(real), Simple::Real(32)) => (real as f32).to_bits().into(),
            (Number::Real(real), _) => real.to_bits(),
            (Number::Whole(whole), _) => whole as u64,
        };
        let mut bytes = (bits << (self.start % 8)).to_le_bytes()[..self.bytes().len()].to_vec();
        order.turn(&mut bytes);
        Ok(bytes)
    }

    fn text_bytes(&self, text: &str, order: Order) -> Option<Vec<u8>> {
        let bytes: Vec<_> = match self.simple {
            Simple::Unicode(_) if order.is_little => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            Simple::Unicode(_) => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            _ => text.chars().map(|c| u8::try_from(c).ok()).collect::<Option<_>>()?,
        };
        (bytes.len() <= self.bytes().len() && !text.contains('\0')).then_some(bytes)
    }
}
