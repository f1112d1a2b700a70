//! Point values to and from bits and registers.

use tandem_config::modbus::{Point, Type};

use crate::frame::Request;

/// The value of `point` in `data`, which was read from offset `start` and covers it.
pub(crate) fn decode(point: &Point, start: u16, data: &[u8]) -> f64 {
    let place = usize::from(point.offset - start);
    let word = || [data[2 * place], data[2 * place + 1]];
    let pair = || std::array::from_fn(|byte| data[2 * place + byte]);
    let value = match point.encoding {
        Type::Bit => (data[place / 8] >> (place % 8) & 1).into(),
        Type::U16 => u16::from_be_bytes(word()).into(),
        Type::I16 => i16::from_be_bytes(word()).into(),
        Type::U32 => u32::from_be_bytes(pair()).into(),
        Type::I32 => i32::from_be_bytes(pair()).into(),
        Type::F32 => f32::from_be_bytes(pair()).into(),
    };
    if point.kind.is_binary() { f64::from(value != 0.0) } else { value }
}

/// The request that sets `point` to `value`, which [`Type::check`] has passed.
#[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "the value is known to fit")]
pub(crate) fn encode(point: &Point, value: f64) -> Request {
    let offset = point.offset;
    let pair = |bits: u32| Request::WritePair { offset, words: [(bits >> 16) as u16, bits as u16] };
    match point.encoding {
        Type::Bit => Request::WriteCoil { offset, is_on: value != 0.0 },
        Type::U16 => Request::WriteRegister { offset, word: value.round() as u16 },
        Type::I16 => Request::WriteRegister { offset, word: (value.round() as i16).cast_unsigned() },
        Type::U32 => pair(value.round() as u32),
        Type::I32 => pair((value.round() as i32).cast_unsigned()),
        Type::F32 => pair((value as f32).to_bits()),
    }
}
