//! Expressions: literals, names, members and elements.

use super::{
    Compiler, Symbol,
    emitter::Cell,
    layout::Resolved,
    values::{Access, Place, Value},
};
use crate::{
    code::{Code, Dimension, Function, Ordered, Relation, Slot, cell},
    diagnostic::Result,
    scalar::{Int, Scalar},
    syntax::{Expression, Form, Item, Name, Section},
    types::Type,
};

impl Compiler<'_> {
    /// The `hint` is the type that is wanted. It decides only what the expression itself leaves open.
    pub(super) fn expression(&mut self, expression: &Expression, hint: Option<&Type>) -> Result<Value> {
        let outer = std::mem::replace(&mut self.out.spot, expression.spot);
        let value = self.deeper(expression.spot, |it| it.form(&expression.form, hint));
        self.out.spot = outer;
        value
    }

    fn form(&mut self, form: &Form, hint: Option<&Type>) -> Result<Value> {
        match form {
            &Form::Integer(number) => Ok(Value::Integer(number)),
            &Form::Real(number) => Ok(Value::Real(number)),
            &Form::Typed(scalar, cell) => Ok(Value::of(scalar, self.out.constant(cell))),
            Form::Text { is_wide, characters } => self.text_constant(*is_wide, characters),
            Form::Global(name) => {
                self.global(name)?.map(Value::Place).ok_or_else(|| name.spot.error("there is no such global variable"))
            }
            Form::Output(function, output) => self.output_of(function, output),
            Form::Name(name) if let Some(value) = self.intermediate(name) => Ok(value.clone()),
            Form::Name(name) if let Some(value) = self.system_value(name)? => Ok(value),
            Form::Name(name) => {
                self.variable(name)?.map_or_else(|| self.bare_enumerated(name, hint), |it| Ok(Value::Place(it)))
            }
            Form::Enumerated(kind, value) => self.enumerated(kind, value),
            Form::Member(whole, member) => match &whole.form {
                Form::Name(name) if self.item(name).is_some() && self.variable(name)?.is_none() => {
                    self.enumerated(name, member)
                }
                _ => self.place(whole).and_then(|whole| member_of(&whole, member)).map(Value::Place),
            },
            Form::Bit(whole, bit) => {
                let (whole, mask) = self.bit(whole, *bit)?;
                let masked = self.fetch(&whole).and_then(|cell| self.out.compute(Code::And, cell, mask))?;
                Ok(Value::of(
                    Scalar::Bool,
                    self.out.compute(Code::Compare(Ordered::Signed, Relation::EQUAL), masked, mask)?,
                ))
            }
            Form::Index(array, index) => self.element(array, index).map(Value::Place),
            Form::Negate(operand) => self.expression(operand, hint).and_then(|value| self.negate(&value)),
            Form::Not(operand) => self.expression(operand, hint).and_then(|value| self.invert(&value, hint)),
            Form::Binary(operator, left, right) => {
                let hint = hint.filter(|_| operator.relation().is_none());
                let first = self.expression(left, hint)?;
                let first = if right.has_call { self.snapshot(first)? } else { first };
                // What is wanted comes first, if the left side can become that.
                let is_wider = hint.and_then(Type::scalar).is_some_and(|wanted| first.suits(wanted));
                let own = (!first.is_untyped() && !is_wider).then(|| first.kind());
                let second = self.expression(right, own.as_ref().or(hint))?;
                self.binary_for(*operator, &first, &second, hint)
            }
            Form::Call(callee, arguments) => {
                self.call(callee, arguments, hint, true)?.ok_or_else(|| callee.spot.error("this gives no result"))
            }
        }
    }

    /// The cell of an expression that must be of type `wanted`.
    pub(super) fn cell(&mut self, expression: &Expression, wanted: &Type) -> Result<Cell> {
        let value = self.expression(expression, Some(wanted))?;
        self.out.spot = expression.spot;
        self.coerce(&value, wanted)
    }

    pub(super) fn place(&mut self, expression: &Expression) -> Result<Place> {
        match self.expression(expression, None)? {
            Value::Place(place) => Ok(place),
            _ => expression.spot.fail("expected a variable, found a number"),
        }
    }

    pub(super) fn writable(&mut self, expression: &Expression) -> Result<Place> {
        let place = Some(self.place(expression)?).filter(|place| place.access == Access::Writable);
        let place = place.ok_or_else(|| {
            expression.spot.error("this cannot be written: it is constant, a block's own, or no variable")
        })?;
        self.note_assignment(expression, &place).map(|()| place)
    }

    /// A point that has no value yet must be written even if its variable does not change.
    pub(super) fn note_assignment(&mut self, mut target: &Expression, place: &Place) -> Result<()> {
        while let Form::Member(whole, _) | Form::Index(whole, _) | Form::Bit(whole, _) = &target.form {
            target = whole;
        }
        let is_own = |name: &Name| {
            matches!(self.scope.get(&name.key()), Some(Symbol::Place(_))) || self.intermediate(name).is_some()
        };
        if let Form::Name(name) | Form::Global(name) = &target.form
            && (matches!(target.form, Form::Global(_)) || !is_own(name))
            && !name.spot.is_in_library()
            && let Some(binding) = self.bindings.get_mut(&name.key())
        {
            binding.is_assigned = true;
            let (address, size) = (self.address(place)?, self.size(place.kind.size()));
            self.out.emit(Code::Mark, Slot::ZERO, address, size.slot);
        }
        Ok(())
    }

    pub(super) fn variable(&mut self, name: &Name) -> Result<Option<Place>> {
        let (key, (root, address)) = (name.key(), &self.root);
        let global =
            |access| root.field(&key).map(|it| Place::new(it.kind.clone(), Slot::fixed(address + it.offset), access));
        match self.scope.get(&key) {
            Some(Symbol::Place(place)) => Ok(Some(place.clone())),
            Some(&Symbol::External(access)) => {
                global(access).map(Some).ok_or_else(|| name.spot.error("this is no constant"))
            }
            None if key.starts_with('%') => {
                let known = cell::NAMES.iter().find(|(known, ..)| *known == key);
                let &(_, cell, is_writable) = known.ok_or_else(|| {
                    name.spot.error("this system bit is not supported; an input or an output needs a variable")
                })?;
                Ok(Some(Place::new(
                    Type::BOOL,
                    Slot::fixed(cell),
                    if is_writable { Access::Writable } else { Access::ReadOnly },
                )))
            }
            None => self.global(name),
        }
    }

    /// A global variable or constant, or a program.
    fn global(&mut self, name: &Name) -> Result<Option<Place>> {
        let (root, address) = &self.root;
        match root.field(&name.text).filter(|_| !name.spot.is_in_library() && self.items.contains_key(&name.key())) {
            Some(field) if field.section != Section::External || matches!(self.item(name), Some(Item::Global(_))) => {
                Ok(Some(Place::new(field.kind.clone(), Slot::fixed(address + field.offset), Access::Writable)))
            }
            _ => self.global_constant(name),
        }
    }

    fn bare_enumerated(&mut self, name: &Name, hint: Option<&Type>) -> Result<Value> {
        let having = self.enumerations.get(&name.key()).map_or(&[][..], Vec::as_slice);
        let enumeration = match (hint, having) {
            (Some(Type::Enumeration(wanted)), _) if wanted.value(&name.text).is_some() => wanted,
            (_, [only]) => only,
            (_, []) => return name.spot.fail(format!("`{}` is not declared as a variable or a value", name.text)),
            (_, [first, ..]) => {
                return name.spot.fail(format!("several types have this value; write {}#{}", first.name, name.text));
            }
        };
        let (kind, cell) = (Type::Enumeration(enumeration.clone()), enumeration.value(&name.text).unwrap_or(0));
        Ok(Value::of(kind, self.out.constant(cell)))
    }

    fn enumerated(&mut self, kind: &Name, value: &Name) -> Result<Value> {
        let Some(Resolved::Type(declared)) = self.resolve(kind)? else {
            return kind.spot.fail(format!("`{}` is no variable or enumeration", kind.text));
        };
        let cell =
            if let Type::Enumeration(enumeration) = &declared.kind { enumeration.value(&value.text) } else { None };
        let cell = cell.ok_or_else(|| value.spot.error(format!("{} has no value `{}`", kind.text, value.text)))?;
        Ok(Value::of(declared.kind.clone(), self.out.constant(cell)))
    }

    /// What the bit is of, and its mask.
    pub(super) fn bit(&mut self, whole: &Expression, bit: i128) -> Result<(Place, Cell)> {
        let place = self.place(whole)?;
        let (_, int) = self.bits_of(&Value::Place(place.clone()), None, "a bit's number")?;
        if !(0..int.bits.into()).contains(&bit) {
            return whole.spot.fail(format!("{} has no bit {bit}", place.kind));
        }
        Ok((place, self.out.constant(int.cell(1 << bit))))
    }

    fn element(&mut self, array: &Expression, index: &Expression) -> Result<Place> {
        let whole = self.place(array)?;
        let Type::Array(shape) = whole.kind.clone() else {
            return array.spot.fail(format!("{} has no elements", whole.kind));
        };
        let (cell, stride) = (self.long(index)?, shape.element.size());
        if let Some(number) = self.out.value_of(cell).map(u64::cast_signed) {
            let place =
                usize::try_from(i128::from(number) - i128::from(shape.low)).ok().filter(|&place| place < shape.count);
            let place = place.ok_or_else(|| index.spot.error(format!("{} has no element {number}", whole.kind)))?;
            return Ok(whole.part(shape.element.clone(), place * stride));
        }
        // A string's length or an in-out's address must not be overwritten through another bad index.
        let nowhere = if shape.element.is_one_cell() {
            cell::NOWHERE
        } else {
            self.out.allocate(&vec![0; stride], array.spot)?
        };
        let dimension = self.out.dimension(Dimension {
            low: shape.low,
            count: shape.count as u64,
            stride: stride as u64,
            nowhere,
        })?;
        let (reach, array) = self.reach(&whole)?;
        let slot = self.out.compute_later(Code::Index(reach, dimension), array, cell.slot)?.slot;
        let access = if whole.access == Access::Writable { Access::Writable } else { Access::ReadOnly };
        Ok(Place { kind: shape.element.clone(), slot, offset: Some(0), access })
    }

    pub(super) fn long(&mut self, expression: &Expression) -> Result<Cell> {
        let value = self.expression(expression, Some(&Scalar::LINT.into()))?;
        self.out.spot = expression.spot;
        self.long_value(&value)
    }

    /// An integer of any type, as an index or a count. One that is beyond `LINT` counts as the last of that.
    pub(super) fn long_value(&mut self, value: &Value) -> Result<Cell> {
        match value.kind().scalar() {
            Some(Scalar::ULINT) => {
                let (cell, most) = (self.coerce(value, &value.kind())?, self.out.constant(i64::MAX.cast_unsigned()));
                self.out.compute(Code::Pick(Ordered::Unsigned, Relation::LESS), cell, most)
            }
            Some(Scalar::Int(_)) => self.coerce(value, &Scalar::LINT.into()),
            _ => match self.coerce_loosely(value, &Scalar::LINT.into())? {
                Some(cell) => Ok(cell),
                None => self.out.spot.fail(format!("expected an integer, found {}", value.describe())),
            },
        }
    }

    /// The value of an integer that must be known while compiling.
    pub(super) fn constant_integer(&mut self, expression: &Expression) -> Result<i128> {
        let value = self.expression(expression, None)?;
        let cell = match (&value, value.kind().scalar()) {
            (&Value::Integer(number), _) => return Ok(number),
            (Value::Place(place), Some(Scalar::Bits(_))) => {
                self.fetch(place).map(|it| self.out.value_of(it).map(i128::from))?
            }
            (Value::Place(place), Some(Scalar::Int(int))) => {
                self.fetch(place).map(|cell| self.out.value_of(cell).map(|it| int.value(it)))?
            }
            _ => None,
        };
        cell.ok_or_else(|| expression.spot.error("expected a constant integer"))
    }

    /// `whole` with its bit of `mask` as `state`.
    pub(super) fn with_bit(&mut self, whole: Cell, mask: Cell, state: Cell) -> Result<Cell> {
        let all_or_none = self.function(Function::Wrap(Int::signed(1)), state)?;
        let differences = self.out.compute(Code::Xor, whole, all_or_none)?;
        let change = self.out.compute(Code::And, differences, mask)?;
        self.out.compute(Code::Xor, whole, change)
    }
}

/// From outside, only a block's inputs can be written.
fn member_of(whole: &Place, name: &Name) -> Result<Place> {
    let field = if let Type::Record(record) = &whole.kind { record.field(&name.text) } else { None };
    match field.map(|field| (field.section, whole.part(field.kind.clone(), field.offset))) {
        None => name.spot.fail(format!("{} has no member `{}`", whole.kind, name.text)),
        Some((Section::InOut, _)) => name.spot.fail("an in-out variable is there only during a call"),
        Some((Section::Input | Section::Member, place)) => Ok(place),
        Some((_, place)) => Ok(place.read_only()),
    }
}
