//! Values to and from bits and registers.

use tandem_config::modbus::{Place, Point, Type};
use tandem_points::Kind;

/// The cells of `place` with the highest word and byte first. Doing so twice changes nothing.
fn straightened(place: &Place, cells: &[u16]) -> Vec<u16> {
    let mut words = cells.to_vec();
    if place.table.has_bits() || place.order.reverses_words {
        words.reverse();
    }
    if !place.table.has_bits() && place.order.swaps_bytes {
        words.iter_mut().for_each(|word| *word = word.swap_bytes());
    }
    words
}

fn cell_bits(place: &Place) -> usize {
    if place.table.has_bits() { 1 } else { 16 }
}

/// The value of `point` in its own `cells`.
#[expect(clippy::cast_possible_truncation, reason = "the cells hold no more bits than the type has")]
pub(crate) fn decode(Point { kind, place, .. }: &Point, cells: &[u16]) -> f64 {
    let bits = straightened(place, cells).into_iter().fold(0, |bits, cell| bits << cell_bits(place) | u64::from(cell));
    let value = match place.encoding {
        Type::Bits(count) => (bits >> place.bit & ((1 << count) - 1)) as f64,
        _ if *kind == Kind::Counter => (bits as u32).into(),
        Type::U16 | Type::U32 | Type::U64 => bits as f64,
        Type::I16 => (bits as i16).into(),
        Type::I32 => (bits as i32).into(),
        Type::I64 => bits.cast_signed() as f64,
        Type::F32 => f32::from_bits(bits as u32).into(),
        Type::F64 => f64::from_bits(bits),
    };
    if kind.is_binary() { f64::from(value != 0.0) } else { value }
}

/// The cells that hold `value`, or the nearest to it that the type has. A count wraps instead.
#[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "the value is brought into range first")]
pub(crate) fn encode(Point { kind, place, .. }: &Point, value: f64) -> Vec<u16> {
    let (low, high) = place.encoding.range();
    let value = if *kind == Kind::Counter { value % (high + 1.0) } else { value.clamp(low, high) };
    let bits = match place.encoding {
        Type::Bits(_) | Type::U16 | Type::U32 | Type::U64 => (value.round() as u64) << place.bit,
        Type::I16 | Type::I32 | Type::I64 => (value.round() as i64).cast_unsigned(),
        Type::F32 => (value as f32).to_bits().into(),
        Type::F64 => value.to_bits(),
    };
    let size = cell_bits(place);
    let cells = (0..place.cells().len()).rev().map(|cell| (bits >> (cell * size) & ((1 << size) - 1)) as u16);
    straightened(place, &cells.collect::<Vec<_>>())
}

/// The bits of its register that `point` takes, if it is part of one.
pub(crate) fn mask(point: &Point) -> u16 {
    encode(point, point.place.encoding.range().1)[0]
}
