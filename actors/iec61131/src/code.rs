//! The bytecode.
//!
//! Memory is one array of 64-bit cells. No unit can call itself, so constants, intermediate results and the variables of
//! functions all have fixed cells. Only an instance's own variables are counted from where that instance begins.

use std::{collections::BTreeMap, sync::Arc};

use crate::{
    diagnostic::{File, Spot},
    scalar::{Int, Scalar},
    types::Record,
};

/// The most calls that may be under way.
pub(crate) const MAX_CALLS: usize = 32;

/// The cells at the start of memory. The first is always zero.
pub(crate) mod cell {
    /// The time of this scan.
    pub(crate) const NOW: usize = 1;
    pub(crate) const FIRST_SCAN: usize = 2;
    pub(crate) const STRING_CUT: usize = 3;
    pub(crate) const OVERFLOW: usize = 4;
    pub(crate) const BAD_INDEX: usize = 5;
    pub(crate) const HALT_ON_FAULT: usize = 6;
    /// It stands in for any element of one cell whose index is bad.
    pub(crate) const NOWHERE: usize = 7;
    pub(crate) const COUNT: usize = 8;

    /// Those that are system bits, and whether a program may write them.
    pub(crate) const NAMES: [(&str, usize, bool); 5] = [
        ("%S13", FIRST_SCAN, false),
        ("%S15", STRING_CUT, true),
        ("%S18", OVERFLOW, true),
        ("%S20", BAD_INDEX, true),
        ("%S78", HALT_ON_FAULT, true),
    ];
}

/// A cell: a fixed one, or one of the running instance.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(Rust, packed)]
pub(crate) struct Slot {
    offset: u32,
    /// All ones for an instance's, so that no branch is needed to tell.
    base_mask: i8,
}

impl Slot {
    pub(crate) const ZERO: Self = Self { offset: 0, base_mask: 0 };

    pub(crate) fn fixed(cell: usize) -> Self {
        Self { offset: cell.try_into().expect("memory and code are limited"), base_mask: 0 }
    }

    pub(crate) fn of_instance(offset: usize) -> Self {
        Self { base_mask: -1, ..Self::fixed(offset) }
    }

    pub(crate) fn plus(self, cells: usize) -> Self {
        Self { offset: self.offset + Self::fixed(cells).offset, ..self }
    }

    pub(crate) fn as_fixed(self) -> Option<usize> {
        (self.base_mask == 0).then_some(self.offset as usize)
    }

    /// Its address, while the instance at `base` is running.
    #[inline]
    pub(crate) fn address(self, base: u32) -> usize {
        (self.offset + (base & i32::from(self.base_mask).cast_unsigned())) as usize
    }

    /// For an instruction that has the number of another in place of a cell.
    #[inline]
    pub(crate) fn target(self) -> usize {
        self.offset as usize
    }
}

/// Unless its code says otherwise, it works out `to` from `a` and `b`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(align(8))]
pub(crate) struct Instruction {
    pub(crate) code: Code,
    pub(crate) to: Slot,
    pub(crate) a: Slot,
    pub(crate) b: Slot,
}

/// A set of the ways in which two values can stand to each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Relation(pub(crate) u8);

impl Relation {
    pub(crate) const LESS: Self = Self(1);
    pub(crate) const EQUAL: Self = Self(2);
    pub(crate) const GREATER: Self = Self(4);

    pub(crate) const fn or(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// The fourth way is that one of them is not a number.
    pub(crate) const fn negated(self) -> Self {
        Self(self.0 ^ 0b1111)
    }
}

/// How cells are compared.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ordered {
    Signed,
    Unsigned,
    Real,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
// A plain tag is the fastest to dispatch on.
#[repr(u8)]
pub(crate) enum Code {
    Move,
    /// `to` becomes `a` if `b` is on, and is left alone if not.
    MoveIf,
    /// The address of `a`.
    Address,
    /// From the address `a` plus `b`.
    Load,
    /// `a` goes to the address in `to` plus `b`.
    Store,
    /// `b` cells go from the address `a` to that in `to`.
    Copy,
    /// The address of element `b` of the array `a`. It has the number of its [`Dimension`].
    Index(Reach, u16),
    /// Notes that `b` cells from the address `a` are assigned.
    Mark,

    Add(Int),
    Subtract(Int),
    Multiply(Int),
    Divide(Int),
    Modulo(Int),
    /// A sum of addresses, which cannot overflow.
    Offset,
    /// Each says whether it is of single precision.
    AddReal(bool),
    SubtractReal(bool),
    MultiplyReal(bool),
    DivideReal(bool),
    And,
    Or,
    Xor,
    Compare(Ordered, Relation),
    /// These join a comparison to what `to` has.
    AndCompare(Ordered, Relation),
    OrCompare(Ordered, Relation),
    /// `a` if it stands so to `b`, and else `b`.
    Pick(Ordered, Relation),
    /// What is too rare to be worth a code of its own.
    Function(Function),
    /// The [`Host`](crate::Host)'s service `b`. The cells from `a` on have the addresses of two strings, and then this many reals.
    Host(u8),
    /// Runs the instance `a` with the preset `b`, and gives its `Q`.
    Timer(Reach, Timer),
    /// Runs the instance `a`.
    Pid(Reach),

    /// These have the number of an instruction in `to`.
    Jump,
    JumpIf(Ordered, Relation),
    /// The instance is `a`.
    Call(Reach),
    /// It has the number of its unit's first instruction.
    Return,
    /// Skips the next instruction if the counter `to`, with the step `a`, is not past `b`.
    Begin(Int),
    /// Moves that counter on, and skips the next instruction if it is then past.
    Next(Int),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Function {
    /// Its number among [`MATHEMATICS`], and whether it is of single precision.
    Mathematics(u8, bool),
    Power(bool),
    Angle(bool),
    ShiftLeft(Int),
    ShiftRight(Int),
    RotateLeft(Int),
    RotateRight(Int),
    Absolute(Int),
    /// What is left after the last whole multiple of `b`, and never negative.
    Remainder,
    /// From an integer, which is signed or not, with a fault if it does not fit.
    Narrow(bool, Int),
    /// With no fault.
    Wrap(Int),
    /// From an integer that is signed or not, to single precision or not.
    ToReal(bool, bool),
    ToSingle,
    /// To and from the bits of a `REAL`.
    SingleBits,
    SingleOfBits,
    Round(Int),
    /// With halves away from zero, rather than to even.
    RoundAway(Int),
    Truncate(Int),
    /// `a`, with a fault unless it equals `b`.
    Confirm,
    Text(Text),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Timer {
    OnDelay,
    OffDelay,
    Pulse,
}

/// How the cell `a` leads to an array or an instance.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reach {
    /// That begins with it.
    Direct,
    /// It has the address.
    ByAddress,
}

/// Strings are given by their addresses. Those that make one have their arguments in the cells from `a` on, and put
/// at most `b` characters at the address in `to`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Text {
    /// This has just the string's address in `a`, as do the next four.
    Assign,
    /// -1, 0 or 1.
    Order,
    Find,
    Parse(Scalar),
    First,
    Format(Scalar),
    /// Each character that a `STRING` cannot hold becomes a question mark.
    Narrow,
    Join,
    Left,
    Right,
    Middle,
    Insert,
    Delete,
    Replace,
}

type OfReal = fn(f64) -> f64;

pub(crate) const MATHEMATICS: [(&str, OfReal); 11] = [
    ("ABS", f64::abs),
    ("SQRT", f64::sqrt),
    ("LN", f64::ln),
    ("LOG", f64::log10),
    ("EXP", f64::exp),
    ("SIN", f64::sin),
    ("COS", f64::cos),
    ("TAN", f64::tan),
    ("ASIN", f64::asin),
    ("ACOS", f64::acos),
    ("ATAN", f64::atan),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Dimension {
    pub(crate) low: i64,
    pub(crate) count: u64,
    pub(crate) stride: u64,
    /// The address of cells that stand in for an element whose index is bad.
    pub(crate) nowhere: usize,
}

/// What is known of a variable that is a point.
#[derive(Debug)]
pub(crate) struct Binding {
    pub(crate) point: String,
    pub(crate) spot: Spot,
    pub(crate) is_assigned: bool,
}

/// What [`compile`](crate::compile) gives.
#[derive(Debug, Default)]
pub struct Program {
    /// A scan begins with the first.
    pub(crate) code: Vec<Instruction>,
    /// Where each instruction comes from.
    pub(crate) spots: Vec<Spot>,
    pub(crate) dimensions: Vec<Dimension>,
    /// As it is before the first scan.
    pub(crate) memory: Vec<u64>,
    /// The global and external variables and the programs, which are all that outlasts a scan, and their address.
    pub(crate) root: (Arc<Record>, usize),
    pub(crate) bindings: BTreeMap<String, Binding>,
    pub(crate) sources: Vec<File>,
}
