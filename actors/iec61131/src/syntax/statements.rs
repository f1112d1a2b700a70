//! Parses statements.

use super::{
    Action, Expression, For, Form, Range, Statement,
    lexer::Token,
    parser::{NO_POINTERS, Parser},
};
use crate::diagnostic::Result;

impl Parser<'_> {
    /// As many as there are. What ends them is for the caller to check.
    pub(super) fn statements(&mut self) -> Result<Vec<Statement>> {
        self.nested(|parser| {
            let mut statements = Vec::new();
            loop {
                while parser.skip(";") {}
                let spot = parser.spot();
                let Some(action) = parser.action()? else { return Ok(statements) };
                statements.push(Statement { spot, action });
            }
        })
    }

    fn action(&mut self) -> Result<Option<Action>> {
        let compound: [(_, fn(&mut Self) -> _); 5] = [
            ("IF", Self::choice),
            ("CASE", Self::case),
            ("FOR", Self::count),
            ("WHILE", Self::repeat_while),
            ("REPEAT", Self::repeat_until),
        ];
        if let Some((keyword, parse)) = compound.into_iter().find(|(keyword, _)| self.skip(keyword)) {
            let action = parse(self)?;
            return self.expect(&format!("END_{keyword}")).map(|()| Some(action));
        }
        let jumps = [("EXIT", Action::Exit), ("CONTINUE", Action::Continue), ("RETURN", Action::Return)];
        let action = match jumps.into_iter().find(|(keyword, _)| self.skip(keyword)) {
            Some((_, jump)) => jump,
            None if matches!(self.peek(1), Token::Word(_)) && self.skip("JMP") => Action::Jump(self.name()?),
            None if self.sees_name() && !self.sees_label() && !self.sees_action() => self.assignment_or_call()?,
            None => return Ok(None),
        };
        self.expect(";").map(|()| Some(action))
    }

    /// Whether the name that comes next begins the next branch of a `CASE`.
    fn sees_label(&self) -> bool {
        self.sees_ahead(1, ": , .. # + -") || (self.sees_ahead(1, ".") && self.sees_ahead(3, ": , .."))
    }

    fn assignment_or_call(&mut self) -> Result<Action> {
        if matches!(self.peek(1), Token::Word(_)) {
            self.refuse_unsupported()?;
        }
        let target = self.operand()?;
        if let Form::Call(callee, arguments) = target.form {
            return Ok(Action::Call(*callee, arguments));
        }
        if self.sees("S R") && self.sees_ahead(1, "=") {
            let state = Expression::boolean(self.sees("S"), self.spot());
            (0..2).for_each(|_| self.advance());
            return Ok(self.expression()?.then(vec![target.assigned(state)]).action);
        } else if self.sees("REF") {
            return self.spot().fail(NO_POINTERS);
        }
        self.expect(":=")?;
        self.assignment(target)
    }

    /// In `a := b := 1`, the second is assigned first.
    fn assignment(&mut self, target: Expression) -> Result<Action> {
        let value = self.expression()?;
        let Some(action) = self.after(":=", |it| it.nested(|it| it.assignment(value.clone())))? else {
            return Ok(Action::Assign(target, value));
        };
        Ok(Action::Block(vec![Statement { spot: value.spot, action }, target.assigned(value)]))
    }

    fn choice(&mut self) -> Result<Action> {
        let mut branches = Vec::new();
        while branches.is_empty() || self.skip("ELSIF") {
            let condition = self.expression()?;
            self.expect("THEN")?;
            branches.push((condition, self.statements()?));
        }
        Ok(Action::If(branches, self.after("ELSE", Self::statements)?.unwrap_or_default()))
    }

    fn case(&mut self) -> Result<Action> {
        let (selector, mut branches) = (self.expression()?, Vec::new());
        self.expect("OF")?;
        while !self.sees("ELSE END_CASE") {
            let labels = self.list(|parser| Ok(Range(parser.expression()?, parser.after("..", Self::expression)?)))?;
            self.expect(":")?;
            branches.push((labels, self.statements()?));
        }
        Ok(Action::Case(selector, branches, self.after("ELSE", Self::statements)?.unwrap_or_default()))
    }

    fn count(&mut self) -> Result<Action> {
        let variable = self.operand()?;
        let mut following = |word| self.expect(word).and_then(|()| self.expression());
        let (first, last, step) = (following(":=")?, following("TO")?, self.after("BY", Self::expression)?);
        self.expect("DO")?;
        Ok(Action::For(For { variable, first, last, step, body: self.statements()? }.into()))
    }

    fn repeat_while(&mut self) -> Result<Action> {
        let condition = self.expression()?;
        self.expect("DO")?;
        Ok(Action::While(condition, self.statements()?))
    }

    fn repeat_until(&mut self) -> Result<Action> {
        let body = self.statements()?;
        self.expect("UNTIL")?;
        let condition = self.expression()?;
        self.skip(";");
        Ok(Action::Repeat(body, condition))
    }
}
