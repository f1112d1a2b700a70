//! Tells the textual languages apart, and reads charts that are written as text.

use super::{
    Action, Expression, Name, Statement, Unit,
    chart::{Association, Chart, Qualifier, Step, Transition},
    lexer::Token,
    parser::Parser,
};
use crate::diagnostic::Result;

impl Parser<'_> {
    /// That of `unit` or of one of its actions, in whichever language.
    pub(super) fn body(&mut self, unit: &mut Unit) -> Result<Vec<Statement>> {
        if self.sees_step() {
            return self.nested(|parser| parser.chart(unit));
        } else if self.sees_instructions() {
            return Ok(self.instructions(unit)?.0);
        }
        self.labelled_statements()
    }

    pub(super) fn labelled_statements(&mut self) -> Result<Vec<Statement>> {
        let mut statements = self.statements()?;
        while self.sees_name() && self.sees_ahead(1, ":") {
            let label = self.heading()?;
            statements.push(Statement { spot: label.spot, action: Action::Label(label) });
            statements.extend(self.statements()?);
        }
        Ok(statements)
    }

    fn sees_step(&self) -> bool {
        self.sees("INITIAL_STEP")
            || (self.sees("STEP") && matches!(self.peek(1), Token::Word(_)) && self.sees_ahead(2, ":"))
    }

    pub(super) fn sees_action(&self) -> bool {
        self.sees("ACTION") && matches!(self.peek(1), Token::Word(_)) && self.sees_ahead(2, ":")
    }

    /// A name, and the colon after it.
    pub(super) fn heading(&mut self) -> Result<Name> {
        let name = self.name()?;
        self.expect(":").map(|()| name)
    }

    pub(super) fn named_action(&mut self, unit: &mut Unit) -> Result<()> {
        self.expect("ACTION")?;
        let action = (self.heading()?, self.nested(|parser| parser.body(unit))?);
        unit.actions.push(action);
        self.expect("END_ACTION")
    }

    fn chart(&mut self, unit: &mut Unit) -> Result<Vec<Statement>> {
        let mut chart = Chart::default();
        loop {
            if self.sees_step() {
                chart.steps.push(self.step()?);
            } else if self.sees("TRANSITION") {
                chart.transitions.push(self.transition(unit)?);
            } else if self.sees("ACTION") {
                self.named_action(unit)?;
            } else {
                return chart.lower(unit);
            }
        }
    }

    fn step(&mut self) -> Result<Step> {
        let is_initial = self.sees("INITIAL_STEP");
        self.advance();
        let mut step = Step::new(self.heading()?, is_initial);
        while !self.skip("END_STEP") {
            let name = self.name()?;
            self.expect("(")?;
            let qualifier = if self.sees(")") { Qualifier::N } else { Qualifier::named(&self.name()?)? };
            let duration = if qualifier.is_timed() { self.after(",", Self::expression)? } else { None };
            // Indicators only tell the reader which variables the action sets.
            while self.after(",", Self::name)?.is_some() {}
            self.expect(")").and_then(|()| self.expect(";"))?;
            step.associations.push(Association { variable: name.value(), name, qualifier, duration });
        }
        Ok(step)
    }

    fn transition(&mut self, unit: &Unit) -> Result<Transition> {
        let spot = self.spot();
        self.advance();
        if !self.sees("FROM (") {
            self.name()?;
        }
        let priority = self.after("(", Self::priority)?;
        let mut steps = |word| {
            self.expect(word)?;
            let Some(several) = self.after("(", |parser| parser.list(Self::name))? else {
                return Ok(vec![self.name()?]);
            };
            self.expect(")").map(|()| several)
        };
        let (from, to) = (steps("FROM")?, steps("TO")?);
        let (preparation, condition) = match self.after(":=", Self::expression)? {
            Some(condition) => self.expect(";").map(|()| (Vec::new(), condition))?,
            None => self.expect(":").and_then(|()| self.instructions_for_result(unit))?,
        };
        self.expect("END_TRANSITION").map(|()| Transition { spot, priority, from, to, preparation, condition })
    }

    fn priority(&mut self) -> Result<i128> {
        self.expect("PRIORITY").and_then(|()| self.expect(":="))?;
        let Token::Integer(priority) = *self.peek(0) else { return self.unexpected("a number") };
        self.advance();
        self.expect(")").map(|()| priority)
    }

    pub(super) fn instructions_for_result(&mut self, unit: &Unit) -> Result<(Vec<Statement>, Expression)> {
        let (statements, result) = self.instructions(unit)?;
        Ok((statements, result.ok_or_else(|| self.spot().error("these instructions leave no result"))?))
    }
}
