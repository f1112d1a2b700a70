//! The functions of one or two cells.

use super::{
    Fault,
    run::{Checked, integer, real},
};
use crate::{
    code::{Function, MATHEMATICS},
    scalar::Int,
};

#[expect(clippy::cast_possible_truncation, reason = "it is whole, and is clamped next")]
fn whole(int: Int, number: f64) -> Checked {
    let exact = number as i128;
    (int.cell(exact.clamp(int.min(), int.max())), (number.is_nan() || !int.holds(exact)).then_some(Fault::Overflow))
}

#[expect(clippy::cast_possible_truncation, reason = "it is a REAL")]
fn single(number: f64) -> f32 {
    number as f32
}

/// Moves the bits of `a` by `count`. `turn` is given them and that count, which is at most their number.
fn shifted(int: Int, a: u64, count: u64, is_rotation: bool, turn: impl Fn(u128, u32) -> u128) -> Checked {
    if count.cast_signed() < 0 {
        return (a, Some(Fault::BadArgument));
    }
    let (bits, width) = (Int::unsigned(int.bits).wrap(a), u64::from(int.bits));
    let count = if is_rotation { count % width } else { count.min(width) };
    (int.cell(turn(bits.into(), count.try_into().unwrap_or(0)).cast_signed()), None)
}

#[inline]
pub(super) fn apply(function: Function, a: u64, b: u64) -> Checked {
    let ([x, y], long) = ([a, b].map(f64::from_bits), |is_signed| Int { bits: 64, is_signed });
    match function {
        Function::Mathematics(number, is_single) => real(is_single, MATHEMATICS[usize::from(number)].1(x)),
        Function::Power(is_single) => real(is_single, x.powf(y)),
        Function::Angle(is_single) => real(is_single, x.atan2(y)),
        Function::ShiftLeft(int) => shifted(int, a, b, false, |bits, count| bits << count),
        Function::ShiftRight(int) => shifted(int, a, b, false, |bits, count| bits >> count),
        Function::RotateLeft(int) => shifted(int, a, b, true, |bits, count| bits << count | bits << count >> int.bits),
        Function::RotateRight(int) => shifted(int, a, b, true, |bits, count| bits >> count | bits << int.bits >> count),
        Function::Absolute(int) => integer(int, int.value(a).abs()),
        Function::Remainder => (a.cast_signed().rem_euclid(b.cast_signed()).cast_unsigned(), None),
        Function::Narrow(is_signed, int) => integer(int, long(is_signed).value(a)),
        Function::Wrap(int) => (int.wrap(a), None),
        // Rounding to double precision first could round twice.
        Function::ToReal(true, true) => real(false, (a.cast_signed() as f32).into()),
        Function::ToReal(false, true) => real(false, (a as f32).into()),
        Function::ToReal(true, false) => real(false, a.cast_signed() as f64),
        Function::ToReal(false, false) => real(false, a as f64),
        Function::ToSingle => real(true, x),
        Function::SingleBits => (single(x).to_bits().into(), None),
        Function::SingleOfBits => (f64::from(f32::from_bits(a.try_into().unwrap_or(0))).to_bits(), None),
        Function::Round(int) => whole(int, x.round_ties_even()),
        Function::RoundAway(int) => whole(int, x.round()),
        Function::Truncate(int) => whole(int, x.trunc()),
        Function::Confirm => (a, (a != b).then_some(Fault::Overflow)),
        Function::Text(_) => unreachable!("those need memory"),
    }
}
