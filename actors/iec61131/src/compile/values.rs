//! What an expression comes to, and how that is fetched and stored.

use super::{Compiler, emitter::Cell};
use crate::{
    code::{Code, Function, Reach, Slot, Text},
    diagnostic::Result,
    machine::{self, MAX_CHARACTERS},
    scalar::{Int, Scalar},
    types::Type,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Access {
    Constant,
    /// An intermediate result, which nothing else changes.
    Result,
    ReadOnly,
    Writable,
}

#[derive(Clone, Debug)]
pub(super) struct Place {
    pub(super) kind: Type,
    pub(super) slot: Slot,
    /// If the slot has only an address: how far after that the value is.
    pub(super) offset: Option<usize>,
    pub(super) access: Access,
}

impl Place {
    pub(super) fn new(kind: Type, slot: Slot, access: Access) -> Self {
        Self { kind, slot, offset: None, access }
    }

    /// What lies `cells` into it.
    pub(super) fn part(&self, kind: Type, cells: usize) -> Self {
        let slot = if self.offset.is_some() { self.slot } else { self.slot.plus(cells) };
        Self { kind, slot, offset: self.offset.map(|offset| offset + cells), access: self.access }
    }

    pub(super) fn read_only(self) -> Self {
        Self { access: if self.access == Access::Writable { Access::ReadOnly } else { self.access }, ..self }
    }
}

/// A number with no type takes that of whatever it meets.
#[derive(Clone, Debug)]
pub(super) enum Value {
    Integer(i128),
    Real(f64),
    Place(Place),
}

impl Value {
    pub(super) fn of(kind: impl Into<Type>, Cell { slot, is_constant }: Cell) -> Self {
        Self::Place(Place::new(kind.into(), slot, if is_constant { Access::Constant } else { Access::Result }))
    }

    /// Its type or, if it has none, that which it takes when nothing else says.
    pub(super) fn kind(&self) -> Type {
        match self {
            &Self::Integer(number) => {
                let int = [16, 32, 64].map(Int::signed).into_iter().find(|int| int.holds(number));
                int.map_or(Scalar::ULINT, Scalar::Int).into()
            }
            Self::Real(_) => Scalar::LReal.into(),
            Self::Place(place) => place.kind.clone(),
        }
    }

    pub(super) fn is_untyped(&self) -> bool {
        !matches!(self, Self::Place(_))
    }

    /// Whether it can be used as a `scalar` with no conversion written.
    pub(super) fn suits(&self, scalar: Scalar) -> bool {
        match (self, scalar) {
            (&Self::Integer(number), Scalar::Bool | Scalar::Int(_) | Scalar::Bits(_)) => {
                scalar.int().is_some_and(|it| it.holds(number))
            }
            (Self::Integer(_), _) => scalar.is_real(),
            (&Self::Real(number), _) => scalar.is_real() && f64::from_bits(scalar.real_cell(number)).is_finite(),
            (Self::Place(Place { kind: Type::String { is_wide, capacity: 1 }, access: Access::Constant, .. }), _) => {
                scalar == Scalar::WChar || (scalar == Scalar::Char && !is_wide)
            }
            (Self::Place(place), _) => place.kind.scalar().is_some_and(|own| own.widens_to(scalar)),
        }
    }

    pub(super) fn describe(&self) -> String {
        match self {
            Self::Integer(number) => number.to_string(),
            Self::Real(number) => format!("{number:?}"),
            Self::Place(place) => place.kind.to_string(),
        }
    }
}

impl Compiler<'_> {
    pub(super) fn text_constant(&mut self, is_wide: bool, characters: &[u16]) -> Result<Value> {
        if characters.len() > MAX_CHARACTERS {
            return self.out.spot.fail(format!("a string has at most {MAX_CHARACTERS} characters"));
        }
        let kind = Type::String { is_wide, capacity: characters.len() };
        let mut cells = vec![0; kind.size()];
        machine::write_text(&mut cells, characters);
        Ok(Value::Place(Place::new(kind, Slot::fixed(self.out.allocate(&cells, self.out.spot)?), Access::Constant)))
    }

    pub(super) fn size(&mut self, size: usize) -> Cell {
        self.out.constant(size as u64)
    }

    /// The first cell of `place`.
    pub(super) fn fetch(&mut self, place: &Place) -> Result<Cell> {
        match place.offset.map(|offset| self.size(offset)) {
            Some(offset) => self.out.compute_later(Code::Load, place.slot, offset.slot),
            None => Ok(Cell { slot: place.slot, is_constant: place.access == Access::Constant }),
        }
    }

    /// A cell that has the address of `place`.
    pub(super) fn address(&mut self, place: &Place) -> Result<Slot> {
        Ok(match (place.offset, place.slot.as_fixed()) {
            (Some(0), _) => place.slot,
            (Some(offset), _) => {
                let offset = self.size(offset);
                self.out.compute_later(Code::Offset, place.slot, offset.slot)?.slot
            }
            (None, Some(address)) => self.size(address).slot,
            (None, None) => self.out.compute_later(Code::Address, place.slot, Slot::ZERO)?.slot,
        })
    }

    pub(super) fn reach(&mut self, place: &Place) -> Result<(Reach, Slot)> {
        if place.offset.is_none() {
            Ok((Reach::Direct, place.slot))
        } else {
            Ok((Reach::ByAddress, self.address(place)?))
        }
    }

    pub(super) fn store(&mut self, place: &Place, cell: Cell) {
        match place.offset.map(|offset| self.size(offset)) {
            Some(offset) => self.out.emit(Code::Store, place.slot, cell.slot, offset.slot),
            None => self.out.put(place.slot, cell),
        }
    }

    /// Gives `target` the `value`, whether or not the program may write there.
    pub(super) fn assign(&mut self, target: &Place, value: Value) -> Result<()> {
        if target.kind.is_one_cell() {
            let cell = self.coerce(&value, &target.kind)?;
            self.store(target, cell);
            return Ok(());
        }
        self.coerce_whole(value, &target.kind).and_then(|source| self.copy(target, &source))
    }

    /// `source` is known to suit `target`.
    pub(super) fn copy(&mut self, target: &Place, source: &Place) -> Result<()> {
        if target.kind.is_one_cell() {
            return self.fetch(source).map(|cell| self.store(target, cell));
        }
        let (code, size) = match target.kind {
            Type::String { capacity, .. } => (Code::Function(Function::Text(Text::Assign)), capacity),
            _ => (Code::Copy, target.kind.size()),
        };
        let (to, from, size) = (self.address(target)?, self.address(source)?, self.size(size));
        self.out.emit(code, to, from, size.slot);
        Ok(())
    }

    /// `value` as it is now, whatever is written later.
    pub(super) fn snapshot(&mut self, value: Value) -> Result<Value> {
        match value {
            Value::Place(place @ Place { access: Access::ReadOnly | Access::Writable, offset: None, .. })
                if place.kind.is_one_cell() =>
            {
                Ok(Value::of(place.kind, self.out.compute_later(Code::Move, place.slot, Slot::ZERO)?))
            }
            Value::Place(Place { access: Access::ReadOnly | Access::Writable, ref kind, .. }) => {
                let copy = Place::new(kind.clone(), self.out.temporary(kind.size())?, Access::Result);
                self.assign(&copy, value).map(|()| Value::Place(copy))
            }
            _ => Ok(value),
        }
    }

    /// Copies `cells` so that they are side by side, and gives the first.
    pub(super) fn gather(&mut self, cells: &[Slot]) -> Result<Slot> {
        let first = self.out.temporary(cells.len())?;
        (0..).zip(cells).for_each(|(place, &slot)| self.out.emit(Code::Move, first.plus(place), slot, Slot::ZERO));
        Ok(first)
    }

    /// The string that `function` makes of the `arguments`, which are cells and addresses.
    pub(super) fn make_text(
        &mut self,
        function: Text,
        arguments: &[Slot],
        is_wide: bool,
        capacity: usize,
    ) -> Result<Value> {
        let capacity = capacity.min(MAX_CHARACTERS);
        let (kind, first) = (Type::String { is_wide, capacity }, self.gather(arguments)?);
        let result = Place::new(kind.clone(), self.out.temporary(kind.size())?, Access::Result);
        let (to, capacity) = (self.address(&result)?, self.size(capacity));
        self.out.emit(Code::Function(Function::Text(function)), to, first, capacity.slot);
        Ok(Value::Place(result))
    }
}
