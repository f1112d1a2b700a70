//! Types, and how many cells of memory they take.

use std::{collections::HashMap, fmt, sync::Arc};

use crate::{
    scalar::{Int, Scalar},
    syntax::Section,
};

/// A string is one cell for its length, and then this many characters in each.
pub(crate) const CHARACTERS_PER_CELL: usize = 4;

#[derive(Clone, Debug)]
pub(crate) enum Type {
    Scalar(Scalar),
    Subrange {
        base: Int,
        low: i128,
        high: i128,
    },
    Enumeration(Arc<Enumeration>),
    String {
        is_wide: bool,
        capacity: usize,
    },
    /// One of several dimensions is an array of arrays.
    Array(Arc<Array>),
    /// A structure, or an instance of a function block or program.
    Record(Arc<Record>),
}

#[derive(Debug)]
pub(crate) struct Enumeration {
    pub(crate) name: String,
    pub(crate) values: Vec<(String, i32)>,
}

#[derive(Debug, PartialEq)]
pub(crate) struct Array {
    pub(crate) low: i64,
    pub(crate) count: usize,
    pub(crate) element: Type,
    pub(crate) size: usize,
}

#[derive(Debug, Default)]
pub(crate) struct Record {
    pub(crate) name: String,
    pub(crate) fields: Vec<Field>,
    /// Their places, by their names in capitals.
    pub(crate) places: HashMap<String, usize>,
    pub(crate) initial: Vec<u64>,
    /// The number of the unit whose instance it is.
    pub(crate) unit: Option<usize>,
    /// How many arrays and records are inside each other in it.
    pub(crate) depth: usize,
    /// Whether it has an in-out variable, however deep.
    pub(crate) has_references: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Field {
    pub(crate) name: String,
    pub(crate) kind: Type,
    /// An in-out variable has only the address of its argument there.
    pub(crate) offset: usize,
    pub(crate) section: Section,
    pub(crate) is_retained: bool,
}

impl Record {
    pub(crate) fn field(&self, name: &str) -> Option<&Field> {
        // CODESYS spells these out.
        const PINS: [(&str, &str); 5] =
            [("SET", "S"), ("SET1", "S1"), ("RESET", "R"), ("RESET1", "R1"), ("LOAD", "LD")];
        let (key, has_short_pins) =
            (name.to_ascii_uppercase(), ["SR", "RS", "CTU", "CTD", "CTUD"].contains(&&*self.name));
        let short =
            || PINS.iter().find(|(long, _)| has_short_pins && *long == key).and_then(|(_, it)| self.places.get(*it));
        self.places.get(&key).or_else(short).map(|&place| &self.fields[place])
    }
}

impl Enumeration {
    pub(crate) fn value(&self, name: &str) -> Option<u64> {
        let found = self.values.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
        found.map(|&(_, number)| i64::from(number).cast_unsigned())
    }
}

impl Type {
    pub(crate) const BOOL: Self = Self::Scalar(Scalar::Bool);

    pub(crate) fn size(&self) -> usize {
        match self {
            Self::Scalar(_) | Self::Subrange { .. } | Self::Enumeration(_) => 1,
            Self::String { capacity, .. } => 1 + capacity.div_ceil(CHARACTERS_PER_CELL),
            Self::Array(array) => array.size,
            Self::Record(record) => record.initial.len(),
        }
    }

    pub(crate) fn depth(&self) -> usize {
        match self {
            Self::Array(array) => 1 + array.element.depth(),
            Self::Record(record) => 1 + record.depth,
            _ => 0,
        }
    }

    pub(crate) fn has_references(&self) -> bool {
        match self {
            Self::Array(array) => array.element.has_references(),
            Self::Record(record) => record.has_references,
            _ => false,
        }
    }

    /// What it counts as in a calculation.
    pub(crate) fn scalar(&self) -> Option<Scalar> {
        match *self {
            Self::Scalar(scalar) => Some(scalar),
            Self::Subrange { base, .. } => Some(Scalar::Int(base)),
            _ => None,
        }
    }

    /// Whether a value of it is passed as itself, rather than by its address.
    pub(crate) fn is_one_cell(&self) -> bool {
        matches!(self, Self::Scalar(_) | Self::Subrange { .. } | Self::Enumeration(_))
    }
}

impl PartialEq for Type {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Scalar(one), Self::Scalar(two)) => one == two,
            (Self::Subrange { base, low, high }, Self::Subrange { base: b, low: l, high: h }) => {
                (base, low, high) == (b, l, h)
            }
            (Self::Enumeration(one), Self::Enumeration(two)) => Arc::ptr_eq(one, two),
            (Self::String { is_wide, capacity }, Self::String { is_wide: w, capacity: c }) => {
                (is_wide, capacity) == (w, c)
            }
            (Self::Array(one), Self::Array(two)) => one == two,
            (Self::Record(one), Self::Record(two)) => Arc::ptr_eq(one, two),
            _ => false,
        }
    }
}

impl From<Scalar> for Type {
    fn from(scalar: Scalar) -> Self {
        Self::Scalar(scalar)
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Scalar(scalar) => f.write_str(scalar.name()),
            Self::Subrange { base, low, high } => write!(f, "{}({low}..{high})", Scalar::Int(*base).name()),
            Self::Enumeration(enumeration) => f.write_str(&enumeration.name),
            Self::String { is_wide, capacity } => write!(f, "{}STRING[{capacity}]", if *is_wide { "W" } else { "" }),
            Self::Array(array) => {
                write!(
                    f,
                    "ARRAY[{}..{}] OF {}",
                    array.low,
                    i128::from(array.low) + array.count as i128 - 1,
                    array.element
                )
            }
            Self::Record(record) => f.write_str(&record.name),
        }
    }
}
