//! Pieces of tree for the languages that are not written as one.

use std::sync::Arc;

use super::{
    Action, Argument, Declaration, Expression, Form, Let, Name, Operator, Section, Statement, TypeSpec, Unit, UnitKind,
};
use crate::{
    diagnostic::{Result, Spot},
    scalar::Scalar,
};

impl Name {
    pub(super) fn new(text: impl Into<String>, spot: Spot) -> Self {
        Self { text: text.into(), spot }
    }

    pub(super) fn value(&self) -> Expression {
        Expression { spot: self.spot, form: Form::Name(self.clone()), height: 0, has_call: false }
    }

    /// Its member called `name`.
    pub(super) fn part(&self, name: &str) -> Expression {
        let form = Form::Member(self.value().into(), Self::new(name, self.spot));
        Expression { spot: self.spot, form, height: 1, has_call: false }
    }
}

impl Expression {
    pub(super) fn constant(scalar: Scalar, cell: u64, spot: Spot) -> Self {
        Self { spot, form: Form::Typed(scalar, cell), height: 0, has_call: false }
    }

    pub(super) fn boolean(state: bool, spot: Spot) -> Self {
        Self::constant(Scalar::Bool, state.into(), spot)
    }

    pub(super) fn negated_if(self, is_negated: bool) -> Result<Self> {
        if is_negated { Self::new(self.spot, Form::Not(self.into())) } else { Ok(self) }
    }

    pub(super) fn joined(self, operator: Operator, other: Self) -> Result<Self> {
        Self::new(other.spot, Form::Binary(operator, self.into(), other.into()))
    }

    /// The same value, with its errors at `spot`.
    pub(super) fn at(self, spot: Spot) -> Self {
        Self { spot, ..self }
    }

    pub(super) fn assigned(self, value: Self) -> Statement {
        Statement { spot: self.spot, action: Action::Assign(self, value) }
    }

    pub(super) fn called(self, arguments: Vec<Argument>) -> Statement {
        Statement { spot: self.spot, action: Action::Call(self, arguments) }
    }

    pub(super) fn then(self, statements: Vec<Statement>) -> Statement {
        Statement { spot: self.spot, action: Action::If(vec![(self, statements)], Vec::new()) }
    }

    /// As the argument for the input called `name`.
    pub(super) fn for_input(self, name: &str) -> Argument {
        Argument { name: Some(Name::new(name, self.spot)), is_output: false, value: self }
    }
}

impl Statement {
    /// With a `condition`, it is run only while that holds.
    pub(super) fn only_if(self, condition: Option<Expression>) -> Self {
        match condition {
            Some(condition) => condition.then(vec![self]),
            None => self,
        }
    }
}

impl Let {
    pub(super) fn new(name: Name, value: Expression) -> Self {
        Self { name, value, like: None, only_if: None, may_change: false }
    }

    /// One whose name no program can write. No two in a block may have the same `number`.
    pub(super) fn numbered(number: usize, value: Expression) -> Self {
        Self::new(Name::new(format!("#{number}"), value.spot), value)
    }

    /// Adds it to `statements`, and gives its name.
    pub(super) fn add_to(self, statements: &mut Vec<Statement>) -> Expression {
        let name = self.name.value();
        statements.push(Statement { spot: name.spot, action: Action::Let(self.into()) });
        name
    }
}

impl Declaration {
    pub(super) fn new(name: Name, kind: Arc<TypeSpec>, section: Section) -> Self {
        Self { name, kind, initial: None, section, is_constant: false, is_retained: false, point: None }
    }
}

impl Unit {
    pub(super) fn new(kind: UnitKind, name: Name) -> Self {
        Self { kind, name, variables: Vec::new(), body: Vec::new(), actions: Vec::new(), is_idle: false }
    }

    /// Gives it an instance of a `block`.
    pub(super) fn declare(&mut self, name: &Name, block: &str) -> &mut Declaration {
        let kind = TypeSpec::Named(Name::new(block, name.spot));
        self.variables.push_mut(Declaration::new(name.clone(), kind.into(), Section::Local))
    }
}
