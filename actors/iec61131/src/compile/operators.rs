//! The operators, and the type that their operands have in common.

use super::{Compiler, conversions::ordered, emitter::Cell, values::Value};
use crate::{
    code::{Code, Function, Ordered, Relation, Text},
    diagnostic::Result,
    scalar::{Int, Scalar},
    syntax::Operator,
    types::Type,
};

impl Operator {
    pub(super) fn relation(self) -> Option<Relation> {
        Some(match self {
            Self::Equal => Relation::EQUAL,
            Self::NotEqual => Relation::EQUAL.negated(),
            Self::Less => Relation::LESS,
            Self::LessOrEqual => Relation::LESS.or(Relation::EQUAL),
            Self::Greater => Relation::GREATER,
            Self::GreaterOrEqual => Relation::GREATER.or(Relation::EQUAL),
            _ => return None,
        })
    }

    /// That for two operands of type `scalar`.
    fn code(self, scalar: Scalar) -> Option<Code> {
        let is_single = scalar == Scalar::Real;
        Some(match (self, scalar) {
            (Self::And, Scalar::Bool | Scalar::Bits(_) | Scalar::Int(_)) => Code::And,
            (Self::Or, Scalar::Bool | Scalar::Bits(_) | Scalar::Int(_)) => Code::Or,
            (Self::Xor, Scalar::Bool | Scalar::Bits(_) | Scalar::Int(_)) => Code::Xor,
            (Self::Add, Scalar::Int(int)) => Code::Add(int),
            (Self::Subtract, Scalar::Int(int)) => Code::Subtract(int),
            (Self::Multiply, Scalar::Int(int)) => Code::Multiply(int),
            (Self::Divide, Scalar::Int(int)) => Code::Divide(int),
            (Self::Modulo, Scalar::Int(int)) => Code::Modulo(int),
            (Self::Add, Scalar::Real | Scalar::LReal) => Code::AddReal(is_single),
            (Self::Subtract, Scalar::Real | Scalar::LReal) => Code::SubtractReal(is_single),
            (Self::Multiply, Scalar::Real | Scalar::LReal) => Code::MultiplyReal(is_single),
            (Self::Divide, Scalar::Real | Scalar::LReal) => Code::DivideReal(is_single),
            _ => return None,
        })
    }

    /// The result for two numbers with no type, unless it is out of every range.
    fn of_numbers(self, left: &Value, right: &Value) -> Option<Option<Value>> {
        let real = |value: &Value| match *value {
            Value::Integer(number) => Some(number as f64),
            Value::Real(number) => Some(number),
            Value::Place(_) => None,
        };
        let (a, b) = real(left).zip(real(right))?;
        if let (&Value::Integer(a), &Value::Integer(b), false) = (left, right, self == Self::Power) {
            let exact = match self {
                Self::Add => a.checked_add(b),
                Self::Subtract => a.checked_sub(b),
                Self::Multiply => a.checked_mul(b),
                Self::Divide => a.checked_div(b),
                Self::Modulo => a.checked_rem(b),
                Self::And => Some(a & b),
                Self::Or => Some(a | b),
                Self::Xor => Some(a ^ b),
                _ => return None,
            };
            return Some(exact.filter(|it| (i64::MIN.into()..=u64::MAX.into()).contains(it)).map(Value::Integer));
        }
        let exact = match self {
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Divide => a / b,
            Self::Power => a.powf(b),
            _ => return None,
        };
        Some(exact.is_finite().then_some(Value::Real(exact)))
    }
}

/// The smallest elementary type that all `values` suit. That of one of them comes first, and then the `hint`.
pub(super) fn common_scalar(values: &[&Value], hint: Option<&Type>) -> Option<Scalar> {
    let own = values.iter().filter(|value| !value.is_untyped()).filter_map(|value| value.kind().scalar());
    let are_untyped = values.iter().all(|value| value.is_untyped());
    let are_whole = !values.iter().any(|value| value.kind().scalar().is_some_and(Scalar::is_real));
    let hint = hint.and_then(Type::scalar).filter(|_| are_untyped);
    let wider: &[_] = match (are_whole, are_untyped) {
        // Whole numbers stay whole for as long as they can still become what is wanted.
        (true, true) if hint == Some(Scalar::Real) => &[Scalar::INT, Scalar::Real, Scalar::LINT],
        (true, true) => &[Scalar::DINT, Scalar::LINT, Scalar::ULINT],
        (true, false) => &[Scalar::INT, Scalar::DINT, Scalar::LINT, Scalar::ULINT],
        (false, false) => &[Scalar::Real, Scalar::LReal],
        (false, true) => &[Scalar::LReal],
    };
    let hint = hint.filter(|hint| !(are_whole && hint.is_real()));
    own.chain(hint).chain(wider.iter().copied()).find(|&scalar| values.iter().all(|value| value.suits(scalar)))
}

impl Compiler<'_> {
    fn unsuited<T>(&self, operator: Operator, left: &Value, right: &Value) -> Result<T> {
        self.out.spot.fail(format!("`{}` cannot take {} and {}", operator.symbol(), left.describe(), right.describe()))
    }

    /// Where a real is `wanted`, a literal beside an integer has that precision.
    pub(super) fn binary_for(
        &mut self,
        operator: Operator,
        left: &Value,
        right: &Value,
        wanted: Option<&Type>,
    ) -> Result<Value> {
        let is_integer = |value: &Value| !value.is_untyped() && matches!(value.kind().scalar(), Some(Scalar::Int(_)));
        let Some(real) = wanted.and_then(Type::scalar).filter(|wanted| wanted.is_real()) else {
            return self.binary(operator, left, right);
        };
        let mut typed = |value: &Value, other: &Value, is_base: bool| {
            let is_meant = matches!(value, Value::Real(_)) || (is_base && value.is_untyped());
            match is_meant && is_integer(other) && value.suits(real) {
                true => self.coerce(value, &real.into()).map(|cell| Value::of(real, cell)),
                false => Ok(value.clone()),
            }
        };
        let (left, right) = (typed(left, right, operator == Operator::Power)?, typed(right, left, false)?);
        self.binary(operator, &left, &right)
    }

    pub(super) fn binary(&mut self, operator: Operator, left: &Value, right: &Value) -> Result<Value> {
        if self.is_codesys() {
            self.binary_loosely(operator, left, right)
        } else {
            self.binary_strictly(operator, left, right)
        }
    }

    pub(super) fn binary_strictly(&mut self, operator: Operator, left: &Value, right: &Value) -> Result<Value> {
        if let Some(folded) = operator.of_numbers(left, right) {
            return folded.ok_or_else(|| self.out.spot.error("this divides by zero, or is too large for any type"));
        } else if let Some(relation) = operator.relation() {
            let Some((ordered, a, b)) = self.comparable(left, right)? else {
                return self.unsuited(operator, left, right);
            };
            return Ok(Value::of(Scalar::Bool, self.out.compute(Code::Compare(ordered, relation), a, b)?));
        }
        let [one, two] = [left, right].map(|value| value.kind().scalar());
        match (one.zip(two), common_scalar(&[left, right], None)) {
            (Some((one, two)), _) if one.unit().or(two.unit()).is_some() => {
                self.of_times(operator, (left, one), (right, two))
            }
            (Some((one, two)), _) if operator == Operator::Power && one.is_number() && two.is_number() => {
                let is_single = if left.is_untyped() { two == Scalar::Real } else { one.widens_to(Scalar::Real) };
                let (base, exponent) = (self.convert(left, Scalar::LReal)?, self.convert(right, Scalar::LReal)?);
                let power = self.out.compute(Code::Function(Function::Power(is_single)), base, exponent)?;
                Ok(Value::of(if is_single { Scalar::Real } else { Scalar::LReal }, power))
            }
            (_, Some(scalar)) if let Some(code) = operator.code(scalar) => {
                let (a, b) = (self.coerce(left, &scalar.into())?, self.coerce(right, &scalar.into())?);
                Ok(Value::of(scalar, self.out.compute(code, a, b)?))
            }
            _ => self.unsuited(operator, left, right),
        }
    }

    /// Two cells that stand to each other as the values do.
    fn comparable(&mut self, left: &Value, right: &Value) -> Result<Option<(Ordered, Cell, Cell)>> {
        Ok(match (left, right, common_scalar(&[left, right], None)) {
            (.., Some(scalar)) => {
                Some((ordered(scalar), self.coerce(left, &scalar.into())?, self.coerce(right, &scalar.into())?))
            }
            (Value::Place(one), Value::Place(two), _) => match (&one.kind, &two.kind) {
                (Type::Enumeration(_), _) if one.kind == two.kind => {
                    Some((Ordered::Signed, self.fetch(one)?, self.fetch(two)?))
                }
                (Type::String { .. }, Type::String { .. }) => {
                    let (a, b) = (self.address(one)?, self.address(two)?);
                    Some((
                        Ordered::Signed,
                        self.out.compute_later(Code::Function(Function::Text(Text::Order)), a, b)?,
                        Cell::ZERO,
                    ))
                }
                _ => None,
            },
            _ => None,
        })
    }

    fn of_times(
        &mut self,
        operator: Operator,
        (left, one): (&Value, Scalar),
        (right, two): (&Value, Scalar),
    ) -> Result<Value> {
        use Operator::*;
        let result = match operator {
            Multiply if one.is_number() && two.is_duration() => {
                return self.of_times(operator, (right, two), (left, one));
            }
            Multiply | Divide if one.is_duration() && two.is_number() => one,
            Add | Subtract if two.is_duration() && one.is_duration() => {
                if one == two {
                    one
                } else {
                    Scalar::LTime
                }
            }
            Add | Subtract if two.is_duration() && matches!(one, Scalar::TimeOfDay | Scalar::DateTime) => one,
            Subtract if one == two => Scalar::Time,
            _ => return self.unsuited(operator, left, right),
        };
        let (a, b) = (self.coerce(left, &one.into())?, self.coerce(right, &two.into())?);
        let worked_as = if two.is_real() { Scalar::LReal } else { Scalar::LINT };
        let a = self.convert_scalar(a, Scalar::LINT, worked_as)?;
        let b = self.convert_scalar(b, if two.is_number() { two } else { Scalar::LINT }, worked_as)?;
        let Some(code) = operator.code(worked_as) else { return self.unsuited(operator, left, right) };
        let nanos = self.out.compute(code, a, b).and_then(|cell| self.convert_scalar(cell, worked_as, Scalar::LINT))?;
        let cell = if result == Scalar::TimeOfDay { self.convert_scalar(nanos, Scalar::LTime, result)? } else { nanos };
        Ok(Value::of(result, cell))
    }

    pub(super) fn negate(&mut self, value: &Value) -> Result<Value> {
        match (value, value.kind().scalar()) {
            (&Value::Real(number), _) => Ok(Value::Real(-number)),
            (_, Some(Scalar::Int(_) | Scalar::Bits(_))) => self.binary(Operator::Subtract, &Value::Integer(0), value),
            (_, Some(scalar)) if scalar.is_real() || scalar.is_duration() => {
                self.binary(Operator::Multiply, value, &Value::Integer(-1))
            }
            _ => self.out.spot.fail(format!("{} has no negative", value.describe())),
        }
    }

    pub(super) fn invert(&mut self, value: &Value, hint: Option<&Type>) -> Result<Value> {
        let (scalar, int) = self.bits_of(value, hint, "NOT")?;
        let (cell, all) = (self.coerce(value, &scalar.into())?, self.out.constant(int.wrap(u64::MAX)));
        let code =
            if scalar == Scalar::Bool { Code::Compare(Ordered::Signed, Relation::EQUAL.negated()) } else { Code::Xor };
        Ok(Value::of(scalar, self.out.compute(code, cell, all)?))
    }

    /// The type of a value whose bits are worked on by `what`.
    pub(super) fn bits_of(&self, value: &Value, hint: Option<&Type>, what: &str) -> Result<(Scalar, Int)> {
        let is_known = |scalar: &Scalar| !value.is_untyped() || hint.and_then(Type::scalar) == Some(*scalar);
        match common_scalar(&[value], hint).filter(is_known) {
            Some(scalar @ (Scalar::Bool | Scalar::Bits(_) | Scalar::Int(_))) if let Some(int) = scalar.int() => {
                Ok((scalar, int))
            }
            None if value.is_untyped() => {
                self.out.spot.fail(format!("{what} needs to know the number's width, as in WORD#1"))
            }
            _ => self.out.spot.fail(format!("{what} cannot take {}", value.describe())),
        }
    }
}
