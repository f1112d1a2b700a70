//! Saved state, which a later version of a program takes over by name.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::{
    Program,
    code::cell,
    machine::{read_text, write_text},
    syntax::Section,
    types::{CHARACTERS_PER_CELL, Type},
};

const FORMAT: u8 = 1;
/// The system bits, with which a state begins.
pub(crate) const FLAGS: Range<usize> = cell::STRING_CUT..cell::HALT_ON_FAULT + 1;

/// What is where in a state. It is part of the storage format.
#[derive(Debug, Serialize, Deserialize)]
enum Shape {
    /// With the name of its type.
    Cell(String),
    Enumeration(Vec<(String, i32)>),
    Text {
        is_wide: bool,
    },
    Array {
        low: i64,
        count: usize,
        stride: usize,
        element: Box<Shape>,
    },
    /// Each member with its name and its offset.
    Record(Vec<(String, usize, Shape)>),
}

impl Shape {
    fn of(kind: &Type) -> Self {
        match kind {
            Type::Scalar(_) | Type::Subrange { .. } => Self::Cell(kind.to_string()),
            Type::Enumeration(enumeration) => Self::Enumeration(enumeration.values.clone()),
            &Type::String { is_wide, .. } => Self::Text { is_wide },
            Type::Array(it) => Self::Array {
                low: it.low,
                count: it.count,
                stride: it.element.size(),
                element: Self::of(&it.element).into(),
            },
            Type::Record(record) => {
                let values = record.fields.iter().filter(|field| field.section != Section::InOut);
                Self::Record(values.map(|field| (field.name.clone(), field.offset, Self::of(&field.kind))).collect())
            }
        }
    }

    /// Each value is at the start of its cells. Gives nothing if the old ones do not have this shape.
    fn carry(&self, from: &[u64], (kind, to): (&Type, &mut [u64]), is_kept: bool) -> Option<()> {
        match (self, kind) {
            (Self::Record(members), Type::Record(record)) => {
                for (name, offset, shape) in members {
                    let Some(field) = record.field(name).filter(|field| field.section != Section::InOut) else {
                        continue;
                    };
                    shape.carry(
                        from.get(*offset..)?,
                        (&field.kind, &mut to[field.offset..]),
                        is_kept || field.is_retained,
                    )?;
                }
            }
            (&Self::Array { low, count, stride, ref element }, Type::Array(new)) => {
                let [old_first, new_first] =
                    [new.low.checked_sub(low)?, low.checked_sub(new.low)?].map(|it| usize::try_from(it).unwrap_or(0));
                for (was, is) in (old_first..count).zip(new_first..new.count) {
                    element.carry(
                        from.get(was.checked_mul(stride)?..)?,
                        (&new.element, &mut to[is * new.element.size()..]),
                        is_kept,
                    )?;
                }
            }
            _ if !is_kept => {}
            // A value goes by its name, since its number may have changed.
            (Self::Enumeration(values), Type::Enumeration(new)) => {
                let number = from.first()?.cast_signed();
                let name = values.iter().find(|&&(_, known)| i64::from(known) == number);
                to[0] = name.and_then(|(name, _)| new.value(name)).unwrap_or(to[0]);
            }
            (Self::Text { is_wide }, Type::String { is_wide: stays_wide, capacity }) if is_wide <= stays_wide => {
                let length = usize::try_from(*from.first()?).ok()?;
                if length <= *capacity {
                    write_text(to, read_text(from.get(..=length.div_ceil(CHARACTERS_PER_CELL))?));
                }
            }
            (Self::Cell(name), _) if *name == kind.to_string() => to[0] = *from.first()?,
            _ => {}
        }
        Some(())
    }
}

impl Program {
    /// What must be stored beside a [saved](crate::Machine::save) state.
    ///
    /// # Panics
    /// Never, since plain data serializes.
    pub fn layout(&self) -> Vec<u8> {
        postcard::to_extend(&Shape::of(&Type::Record(self.root.0.clone())), vec![FORMAT])
            .expect("plain data serializes")
    }
}

pub(crate) fn restore(
    (layout, state): (&[u8], &[u64]),
    (program, memory): (&Program, &mut [u64]),
    only_retained: bool,
) -> Option<()> {
    let shape: Shape = postcard::from_bytes(layout.strip_prefix(&[FORMAT])?).ok()?;
    let ((flags, variables), (root, address)) = (state.split_at_checked(FLAGS.len())?, &program.root);
    if !only_retained {
        memory[FLAGS].copy_from_slice(flags);
        memory[cell::FIRST_SCAN] = 0;
    }
    shape.carry(variables, (&Type::Record(root.clone()), &mut memory[*address..]), !only_retained)
}
