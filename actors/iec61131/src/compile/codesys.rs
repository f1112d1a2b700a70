//! The rules for numbers in the dialect of CODESYS, where they differ from the standard's.

use super::{Compiler, emitter::Cell, operators::common_scalar, values::Value};
use crate::{
    Dialect,
    code::Function,
    diagnostic::Result,
    scalar::{Int, Scalar},
    syntax::Operator,
    types::Type,
};

/// The integer that a value of this type counts as, if it is whole.
fn whole(kind: &Type) -> Option<Int> {
    match (kind, kind.scalar()) {
        (Type::Enumeration(_), _) => Some(Int::signed(32)),
        (_, Some(scalar @ (Scalar::Int(_) | Scalar::Bits(_)))) => scalar.int(),
        _ => None,
    }
}

fn real(value: &Value) -> Option<Scalar> {
    value.kind().scalar().filter(|scalar| scalar.is_real())
}

impl Compiler<'_> {
    pub(super) fn is_codesys(&self) -> bool {
        self.dialects.get(self.out.spot.file) == Some(&Dialect::Codesys)
    }

    /// Any number becomes any other, but that a real never becomes whole.
    pub(super) fn coerce_loosely(&mut self, value: &Value, wanted: &Type) -> Result<Option<Cell>> {
        let to = whole(wanted).map(Scalar::Int).or(wanted.scalar().filter(|scalar| scalar.is_real()));
        let is_number = whole(&value.kind()).is_some() || (real(value).is_some() && whole(wanted).is_none());
        let is_its_own = value.is_untyped() && wanted.scalar().is_some();
        let is_sound = self.is_codesys() && is_number && !is_its_own && !matches!(wanted, Type::Subrange { .. });
        to.filter(|_| is_sound).map(|to| self.convert(value, to)).transpose()
    }

    /// A bit string converts as the number that it is, a half is rounded away from zero, and what has no sign wraps unremarked.
    pub(super) fn convert_loosely(&mut self, cell: Cell, from: Scalar, to: Scalar) -> Result<Option<Cell>> {
        match (from, to, whole(&to.into())) {
            _ if !self.is_codesys() || from == to => return Ok(None),
            (Scalar::Bits(bits), Scalar::Real | Scalar::LReal, _) => {
                self.convert_scalar(cell, Scalar::Int(Int::unsigned(bits)), to)
            }
            (Scalar::Real | Scalar::LReal, _, Some(int)) => self.function(Function::RoundAway(int), cell),
            (Scalar::Int(_), _, Some(int)) if !int.is_signed => self.function(Function::Wrap(int), cell),
            _ => return Ok(None),
        }
        .map(Some)
    }

    /// `values` in one type, if they are numbers that the standard would not mix.
    pub(super) fn mixed(&mut self, values: &[Value]) -> Result<Vec<Value>> {
        let are_numbers = values.iter().all(|value| whole(&value.kind()).is_some() || real(value).is_some());
        let are_alike = values.iter().all(|value| value.kind() == values[0].kind());
        if !self.is_codesys() || !are_numbers || are_alike || common_scalar(&Vec::from_iter(values), None).is_some() {
            return Ok(values.to_vec());
        }
        let has_real = values.iter().any(|value| real(value).is_some());
        self.all_as(values, if has_real { Scalar::LReal } else { Scalar::LINT })
    }

    fn all_as(&mut self, values: &[Value], scalar: Scalar) -> Result<Vec<Value>> {
        values.iter().map(|value| Ok(Value::of(scalar, self.convert(value, scalar)?))).collect()
    }

    /// What an operator makes of two numbers in this dialect.
    pub(super) fn binary_loosely(&mut self, operator: Operator, left: &Value, right: &Value) -> Result<Value> {
        let values = [left.clone(), right.clone()];
        let is_arithmetic = operator.relation().is_none()
            && !matches!(operator, Operator::And | Operator::Or | Operator::Xor | Operator::Power);
        let typed = values.iter().filter(|value| !value.is_untyped()).map(|value| whole(&value.kind()));
        let typed = typed.collect::<Option<Vec<_>>>().filter(|_| values.iter().all(|value| real(value).is_none()));
        let Some(ints) = typed.filter(|ints| is_arithmetic && !ints.is_empty()) else {
            let values = self.mixed(&values)?;
            return self.binary_strictly(operator, &values[0], &values[1]);
        };
        let bits = ints.iter().map(|int| int.bits).fold(32, Ord::max);
        let has_sign =
            ints.iter().any(|int| int.is_signed) || values.iter().any(|it| matches!(it, Value::Integer(..0)));
        let result =
            if has_sign || ints.iter().all(|int| int.bits < 32) { Int::signed(bits) } else { Int::unsigned(bits) };
        // It is worked out where nothing is lost, and then cut down.
        let is_exact_unsigned = !result.is_signed && (bits == 64 || operator == Operator::Multiply);
        let values = self.all_as(&values, if is_exact_unsigned { Scalar::ULINT } else { Scalar::LINT })?;
        let exact = self.binary_strictly(operator, &values[0], &values[1])?;
        Ok(Value::of(Scalar::Int(result), self.convert(&exact, Scalar::Int(result))?))
    }
}
