//! From one type to another: by itself where nothing can be lost, and otherwise when asked.

use super::{
    Compiler,
    emitter::Cell,
    values::{Access, Place, Value},
};
use crate::{
    code::{Code, Function, Ordered, Relation, Slot, Text},
    diagnostic::Result,
    machine::read_text,
    scalar::{DAY, Int, Scalar},
    types::Type,
};

const LONG: Int = Int::LONG;
/// No value of an elementary type is longer as text.
const LITERAL_CHARACTERS: usize = 40;

pub(super) fn ordered(scalar: Scalar) -> Ordered {
    match scalar.int() {
        None => Ordered::Real,
        Some(Int { bits: 64, is_signed: false }) => Ordered::Unsigned,
        Some(_) => Ordered::Signed,
    }
}

impl Compiler<'_> {
    pub(super) fn function(&mut self, function: Function, a: Cell) -> Result<Cell> {
        self.out.compute(Code::Function(function), a, Cell::ZERO)
    }

    fn mismatch<T>(&self, value: &Value, wanted: &Type) -> Result<T> {
        let cure = match (value.kind().scalar(), wanted.scalar()) {
            (Some(from), Some(to)) if !value.is_untyped() => {
                format!("; convert it with {}_TO_{}", from.name(), to.name())
            }
            _ => String::new(),
        };
        self.out.spot.fail(format!("expected {wanted}, found {}{cure}", value.describe()))
    }

    /// `value` as one of type `wanted`, which takes one cell.
    pub(super) fn coerce(&mut self, value: &Value, wanted: &Type) -> Result<Cell> {
        let scalar = match (value, wanted.scalar()) {
            (Value::Place(place), _) if place.kind == *wanted && wanted.is_one_cell() => return self.fetch(place),
            (_, Some(scalar)) if value.suits(scalar) => scalar,
            _ => return self.coerce_loosely(value, wanted)?.map_or_else(|| self.mismatch(value, wanted), Ok),
        };
        let cell = match (value, scalar.int()) {
            (&Value::Integer(number), Some(int)) => self.out.constant(int.cell(number)),
            (&Value::Integer(number), None) => self.out.constant(scalar.real_cell(number as f64)),
            (&Value::Real(number), _) => self.out.constant(scalar.real_cell(number)),
            (Value::Place(place), _) => match place.kind.scalar() {
                Some(own) => self.fetch(place).and_then(|cell| self.convert_scalar(cell, own, scalar))?,
                None => match read_text(self.out.cells_from(place.slot)) {
                    &[character] => self.out.constant(character.into()),
                    _ => return self.mismatch(value, wanted),
                },
            },
        };
        let &Type::Subrange { base, low, high } = wanted else { return Ok(cell) };
        let [low, high] = [low, high].map(|end| self.out.constant(base.cell(end)));
        let raised = self.out.compute(Code::Pick(ordered(scalar), Relation::GREATER), cell, low)?;
        let clamped = self.out.compute(Code::Pick(ordered(scalar), Relation::LESS), raised, high)?;
        self.out.compute(Code::Function(Function::Confirm), clamped, cell)
    }

    /// `value` as one that can be assigned to a string, an array or a structure of type `wanted`.
    pub(super) fn coerce_whole(&mut self, value: Value, wanted: &Type) -> Result<Place> {
        let Value::Place(place) = &value else { return self.mismatch(&value, wanted) };
        match (&place.kind, wanted) {
            (Type::Scalar(Scalar::Char), Type::String { is_wide, .. })
            | (Type::Scalar(Scalar::WChar), Type::String { is_wide: is_wide @ true, .. }) => {
                self.convert_to_text(value, *is_wide).and_then(|text| self.coerce_whole(text, wanted))
            }
            (Type::String { is_wide: from, .. }, &Type::String { is_wide, capacity }) if *from <= is_wide => {
                let length = (place.access == Access::Constant).then(|| self.out.cells_from(place.slot)[0]);
                match length.filter(|&length| length > capacity as u64) {
                    Some(length) => self.out.spot.fail(format!("{length} characters do not fit {wanted}")),
                    None => Ok(place.clone()),
                }
            }
            (kind, _) if kind.has_references() => {
                self.out.spot.fail("a block that has in-out variables cannot be copied")
            }
            (kind, _) if kind == wanted => Ok(place.clone()),
            _ => self.mismatch(&value, wanted),
        }
    }

    pub(super) fn convert_to_text(&mut self, value: Value, is_wide: bool) -> Result<Value> {
        match (&value, value.kind()) {
            (Value::Place(place), Type::String { is_wide: was_wide, capacity }) if was_wide && !is_wide => {
                let address = self.address(place)?;
                self.make_text(Text::Narrow, &[address], is_wide, capacity)
            }
            (Value::Place(place), Type::String { capacity, .. }) => {
                Ok(Value::Place(Place { kind: Type::String { is_wide, capacity }, ..place.clone().read_only() }))
            }
            (_, kind) => {
                let Some(scalar) = kind.scalar() else {
                    return self.out.spot.fail(format!("{kind} cannot be converted to text"));
                };
                let (cell, is_character) =
                    (self.coerce(&value, &scalar.into())?, matches!(scalar, Scalar::Char | Scalar::WChar));
                let capacity = if is_character { 1 } else { LITERAL_CHARACTERS };
                let text =
                    self.make_text(Text::Format(scalar), &[cell.slot], is_wide || scalar == Scalar::WChar, capacity)?;
                self.convert_to_text(text, is_wide)
            }
        }
    }

    /// What a conversion function makes of `value`.
    pub(super) fn convert(&mut self, value: &Value, to: Scalar) -> Result<Cell> {
        match (value, value.kind()) {
            (Value::Place(place), Type::String { .. }) => {
                let is_character = matches!(to, Scalar::Char | Scalar::WChar);
                let (function, address) =
                    (if is_character { Text::First } else { Text::Parse(to) }, self.address(place)?);
                let cell = self.out.compute_later(Code::Function(Function::Text(function)), address, Slot::ZERO)?;
                if is_character { self.convert_scalar(cell, Scalar::WChar, to) } else { Ok(cell) }
            }
            (Value::Place(place), Type::Enumeration(_)) => {
                self.fetch(place).and_then(|cell| self.convert_scalar(cell, Scalar::DINT, to))
            }
            (_, kind) => match kind.scalar() {
                Some(from) => self.coerce(value, &from.into()).and_then(|cell| self.convert_scalar(cell, from, to)),
                None => self.out.spot.fail(format!("{kind} cannot be converted to {}", to.name())),
            },
        }
    }

    pub(super) fn convert_scalar(&mut self, cell: Cell, from: Scalar, to: Scalar) -> Result<Cell> {
        let is_single = to == Scalar::Real;
        if from.unit().or(to.unit()).is_some() {
            return self.convert_time(cell, from, to);
        } else if let Some(cell) = self.convert_loosely(cell, from, to)? {
            return Ok(cell);
        }
        match (from.int(), to.int()) {
            _ if from.widens_to(to) && from.is_real() == to.is_real() => Ok(cell),
            // The standard has these move the bits.
            _ if [(from, to), (to, from)].contains(&(Scalar::LReal, Scalar::Bits(64))) => Ok(cell),
            _ if (from, to) == (Scalar::Real, Scalar::Bits(32)) => self.function(Function::SingleBits, cell),
            _ if (from, to) == (Scalar::Bits(32), Scalar::Real) => self.function(Function::SingleOfBits, cell),
            _ if to == Scalar::Bool => {
                self.out.compute(Code::Compare(ordered(from), Relation::EQUAL.negated()), cell, Cell::ZERO)
            }
            (None, None) => self.function(Function::ToSingle, cell),
            (None, Some(int)) => self.function(Function::Round(int), cell),
            (Some(int), None) => self.function(Function::ToReal(int.is_signed, is_single), cell),
            (Some(own), Some(int)) if Scalar::Int(own).widens_to(Scalar::Int(int)) => Ok(cell),
            // To or from a bit string, it is the bits that are meant.
            (_, Some(int)) if [from, to].iter().any(|it| matches!(it, Scalar::Bits(_))) => {
                self.function(Function::Wrap(int), cell)
            }
            (Some(own), Some(int)) => self.function(Function::Narrow(own.is_signed, int), cell),
        }
    }

    fn convert_time(&mut self, cell: Cell, from: Scalar, to: Scalar) -> Result<Cell> {
        use Scalar::*;
        let (day, unit) = (self.out.constant(DAY.cast_unsigned()), from.unit().or(to.unit()).unwrap_or(1));
        let [whole_unit, real_unit] = [unit.cast_unsigned(), (unit as f64).to_bits()].map(|it| self.out.constant(it));
        match (from, to) {
            _ if from == to => Ok(cell),
            (Time | LTime | TimeOfDay, Time | LTime) | (Date, DateTime) => Ok(cell),
            (Time | LTime | DateTime, TimeOfDay) => self.out.compute(Code::Function(Function::Remainder), cell, day),
            (DateTime, Date) => {
                let time = self.convert_time(cell, from, TimeOfDay)?;
                self.out.compute(Code::Subtract(LONG), cell, time)
            }
            (_, Real | LReal) => {
                let nanos = self.convert_scalar(cell, Scalar::LINT, LReal)?;
                self.out.compute(Code::DivideReal(to == Real), nanos, real_unit)
            }
            (_, Int(_) | Bits(_)) => {
                let units = self.out.compute(Code::Divide(LONG), cell, whole_unit)?;
                self.convert_scalar(units, Scalar::LINT, to)
            }
            (Real | LReal | Int(_) | Bits(_), _) => {
                let nanos = if from.is_real() {
                    let nanos = self.out.compute(Code::MultiplyReal(false), cell, real_unit)?;
                    self.convert_scalar(nanos, LReal, Scalar::LINT)?
                } else {
                    let units = self.convert_scalar(cell, from, Scalar::LINT)?;
                    self.out.compute(Code::Multiply(LONG), units, whole_unit)?
                };
                self.convert_time(nanos, if matches!(to, Date | DateTime) { DateTime } else { LTime }, to)
            }
            _ => self.out.spot.fail(format!("{} cannot be converted to {}", from.name(), to.name())),
        }
    }
}
