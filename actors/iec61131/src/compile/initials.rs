//! Initial values, which are worked out while compiling.

use super::{Compiler, values::Access};
use crate::{
    diagnostic::{Result, Spot},
    machine,
    syntax::{Expression, Initial, Section},
    types::Type,
};

impl Compiler<'_> {
    /// Writes `initial` over `cells`, which hold a value of type `kind`.
    pub(super) fn initialise(&mut self, cells: &mut [u64], kind: &Type, initial: &Initial) -> Result<()> {
        match (initial, kind) {
            (Initial::Value(expression), _) => self.initialise_from(cells, kind, expression),
            (Initial::Elements(spot, elements), Type::Array(array)) => {
                // The elements of several dimensions may be listed in one row.
                let is_flat = !elements.iter().any(|(_, element)| matches!(element, Some(Initial::Elements(..))));
                let mut element = &array.element;
                while let (Type::Array(inner), true) = (element, is_flat) {
                    element = &inner.element;
                }
                self.initialise_elements(cells, element, elements, *spot)
            }
            (Initial::Members(_, members), Type::Record(record)) => members.iter().try_for_each(|(name, initial)| {
                let field = record.field(&name.text).filter(|field| field.section != Section::InOut);
                let field = field.ok_or_else(|| name.spot.error(format!("{kind} has no member `{}`", name.text)))?;
                self.deeper(name.spot, |it| {
                    it.initialise(&mut cells[field.offset..][..field.kind.size()], &field.kind, initial)
                })
            }),
            (Initial::Elements(spot, _) | Initial::Members(spot, _), _) => {
                spot.fail(format!("this is no value of type {kind}"))
            }
        }
    }

    fn initialise_from(&mut self, cells: &mut [u64], kind: &Type, expression: &Expression) -> Result<()> {
        let not_constant = || expression.spot.error("an initial value must be constant");
        if kind.is_one_cell() {
            cells[0] = self.cell(expression, kind).map(|cell| self.out.value_of(cell))?.ok_or_else(not_constant)?;
            return Ok(());
        }
        let value = self.expression(expression, Some(kind))?;
        self.out.spot = expression.spot;
        let place = Some(self.coerce_whole(value, kind)?)
            .filter(|it| it.access == Access::Constant)
            .ok_or_else(not_constant)?;
        self.out.charge(cells.len(), expression.spot)?;
        match kind {
            Type::String { .. } => machine::write_text(cells, machine::read_text(self.out.cells_from(place.slot))),
            _ => cells.copy_from_slice(&self.out.cells_from(place.slot)[..cells.len()]),
        }
        Ok(())
    }

    fn initialise_elements(
        &mut self,
        mut rest: &mut [u64],
        kind: &Type,
        elements: &[(usize, Option<Initial>)],
        spot: Spot,
    ) -> Result<()> {
        let size = kind.size();
        for (count, initial) in elements {
            let run = rest
                .split_off_mut(..count.saturating_mul(size))
                .ok_or_else(|| spot.error("there are too many values"))?;
            self.out.charge(run.len(), spot)?;
            if let Some(((first, others), initial)) = run.split_at_mut_checked(size).zip(initial.as_ref()) {
                self.deeper(spot, |it| it.initialise(first, kind, initial))?;
                others.chunks_mut(size).for_each(|other| other.copy_from_slice(first));
            }
        }
        Ok(())
    }
}
