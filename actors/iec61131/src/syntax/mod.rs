//! The tree that a source is read into.

mod bodies;
mod build;
mod chart;
mod declarations;
mod expressions;
mod instructions;
mod lexer;
mod parser;
mod plcopen;
mod statements;

use std::sync::Arc;

pub(crate) use self::{chart::STEP_TYPE, declarations::parse as parse_text};
use crate::{
    diagnostic::{File, Result, Spot},
    scalar::Scalar,
};

/// Reads the file with this `number`, in whichever language, as far as its first error.
///
/// `lists` are the names that may stand before a global variable's.
pub(crate) fn parse(file: &mut File, number: usize, lists: &[String]) -> Result<Vec<Item>> {
    match file.source.text.trim_start_matches('\u{feff}').trim_start().starts_with('<') {
        true => plcopen::parse(file, number, lists),
        false => parse_text(&file.source.text, number, lists),
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Name {
    pub(crate) text: String,
    pub(crate) spot: Spot,
}

impl Name {
    /// What it is looked up by, since letter case makes no difference.
    pub(crate) fn key(&self) -> String {
        self.text.to_ascii_uppercase()
    }
}

/// What stands at the top of a file.
#[derive(Debug)]
pub(crate) enum Item {
    Type(Declaration),
    Global(Declaration),
    Unit(Unit),
}

impl Item {
    pub(crate) fn name(&self) -> &Name {
        match self {
            Self::Type(declaration) | Self::Global(declaration) => &declaration.name,
            Self::Unit(unit) => &unit.name,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum UnitKind {
    Function,
    FunctionBlock,
    Program,
}

/// A program organisation unit. A function's result is its variable of the same name.
#[derive(Debug)]
pub(crate) struct Unit {
    pub(crate) kind: UnitKind,
    pub(crate) name: Name,
    pub(crate) variables: Vec<Declaration>,
    pub(crate) body: Vec<Statement>,
    /// Parts of it that its body can call by name.
    pub(crate) actions: Vec<(Name, Vec<Statement>)>,
    /// Whether it is a program that its project gives to no task.
    pub(crate) is_idle: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Section {
    Input,
    Output,
    InOut,
    Local,
    Temporary,
    External,
    /// It is part of a structure.
    Member,
}

#[derive(Clone, Debug)]
pub(crate) struct Declaration {
    pub(crate) name: Name,
    pub(crate) kind: Arc<TypeSpec>,
    pub(crate) initial: Option<Arc<Initial>>,
    pub(crate) section: Section,
    pub(crate) is_constant: bool,
    pub(crate) is_retained: bool,
    /// The point that an external variable is, if that has another name.
    pub(crate) point: Option<String>,
}

#[derive(Debug)]
pub(crate) enum TypeSpec {
    Named(Name),
    String { is_wide: bool, capacity: Option<Expression> },
    Subrange(Name, Range),
    Enumeration(Vec<(Name, Option<Expression>)>),
    Array(Vec<Range>, Box<TypeSpec>),
    Structure(Vec<Declaration>),
}

/// Both ends count. A single value has no second.
#[derive(Debug)]
pub(crate) struct Range(pub(crate) Expression, pub(crate) Option<Expression>);

#[derive(Debug)]
pub(crate) enum Initial {
    Value(Expression),
    /// Each with how often it is repeated. One that is left out is as its type has it.
    Elements(Spot, Vec<(usize, Option<Initial>)>),
    Members(Spot, Vec<(Name, Initial)>),
}

#[derive(Debug)]
pub(crate) struct Statement {
    pub(crate) spot: Spot,
    pub(crate) action: Action,
}

#[derive(Debug)]
pub(crate) enum Action {
    Assign(Expression, Expression),
    Call(Expression, Vec<Argument>),
    /// Each condition with its statements, and then those for none.
    If(Vec<(Expression, Vec<Statement>)>, Vec<Statement>),
    Case(Expression, Vec<(Vec<Range>, Vec<Statement>)>, Vec<Statement>),
    For(Box<For>),
    While(Expression, Vec<Statement>),
    Repeat(Vec<Statement>, Expression),
    Exit,
    Continue,
    Return,
    Label(Name),
    Jump(Name),
    /// They have labels and intermediate values of their own, and a `RETURN` leaves only them.
    Block(Vec<Statement>),
    Let(Box<Let>),
}

/// Gives a name to an intermediate value, such as that on a wire. If the name has one already, it is assigned.
#[derive(Debug)]
pub(crate) struct Let {
    pub(crate) name: Name,
    pub(crate) value: Expression,
    /// Where it will go. Only its type counts, for what `value` leaves open.
    pub(crate) like: Option<Expression>,
    /// While this is off, `value` is not worked out, and the name stands for zeros.
    pub(crate) only_if: Option<Expression>,
    /// Whether it will be assigned again, so that even a constant needs a place.
    pub(crate) may_change: bool,
}

#[derive(Debug)]
pub(crate) struct For {
    pub(crate) variable: Expression,
    pub(crate) first: Expression,
    pub(crate) last: Expression,
    pub(crate) step: Option<Expression>,
    pub(crate) body: Vec<Statement>,
}

#[derive(Clone, Debug)]
pub(crate) struct Expression {
    pub(crate) spot: Spot,
    pub(crate) form: Form,
    /// Of the tree under it.
    height: usize,
    /// Whether working it out may change a variable.
    pub(crate) has_call: bool,
}

#[derive(Clone, Debug)]
pub(crate) enum Form {
    Integer(i128),
    Real(f64),
    /// With its cell.
    Typed(Scalar, u64),
    Text {
        is_wide: bool,
        characters: Vec<u16>,
    },
    Name(Name),
    /// A global variable, whatever else has its name.
    Global(Name),
    /// What the last call of the function of the first name has left in an output.
    Output(Name, Name),
    /// A value of the enumeration of the first name.
    Enumerated(Name, Name),
    Member(Box<Expression>, Name),
    Bit(Box<Expression>, i128),
    Index(Box<Expression>, Box<Expression>),
    Negate(Box<Expression>),
    Not(Box<Expression>),
    Binary(Operator, Box<Expression>, Box<Expression>),
    Call(Box<Expression>, Vec<Argument>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operator {
    Or,
    Xor,
    And,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Add,
    Subtract,
    Multiply,
    Divide,
    Modulo,
    Power,
}

#[derive(Clone, Debug)]
pub(crate) struct Argument {
    pub(crate) name: Option<Name>,
    /// Whether it is written with `=>`.
    pub(crate) is_output: bool,
    pub(crate) value: Expression,
}
