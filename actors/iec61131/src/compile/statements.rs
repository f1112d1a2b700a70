//! The bodies of units.

use super::{
    Compiler,
    conversions::ordered,
    emitter::{Cell, Jump},
    layout::Layout,
    loops::Loop,
    values::{Access, Value},
};
use crate::{
    code::{Code, Ordered, Relation, Slot},
    diagnostic::{Result, Spot},
    scalar::Scalar,
    syntax::{Action, Expression, Form, Operator, Range, Statement},
    types::Type,
};

impl<'a> Compiler<'a> {
    pub(super) fn compile_body(&mut self, layout: &Layout<'a>) {
        (self.scope, self.out.spot) = (layout.scope.clone(), layout.unit.name.spot);
        for (variable, initial) in &layout.resets {
            self.attempt(|it| it.copy(variable, initial));
        }
        self.actions.clear();
        for (name, statements) in &layout.unit.actions {
            if self.actions.insert(name.key(), statements).is_some() || self.scope.contains_key(&name.key()) {
                self.errors.push(name.spot.error(format!("`{}` is declared twice", name.text)));
            }
        }
        self.attempt(|it| it.block(&layout.unit.body, None, layout.unit.name.spot));
        self.out.leave();
    }

    pub(super) fn statements(&mut self, statements: &[Statement]) {
        for statement in statements {
            let mark = self.out.mark();
            (self.out.spot, self.steps) = (statement.spot, self.steps + 1);
            self.attempt(|it| it.statement(statement));
            self.out.release(mark);
        }
    }

    pub(super) fn goto(&mut self) -> Jump {
        self.out.jump(Code::Jump, Slot::ZERO, Slot::ZERO)
    }

    fn statement(&mut self, Statement { spot, action }: &Statement) -> Result<()> {
        match action {
            Action::Assign(target, source) => {
                return self.assign_to(target, |it, hint| it.expression(source, Some(hint)), source);
            }
            Action::Call(Expression { form: Form::Name(name), .. }, none)
                if none.is_empty() && self.run_action(name)? => {}
            Action::Call(callee, arguments) => drop(self.call(callee, arguments, None, false)?),
            Action::If(branches, otherwise) => self.choice(branches, otherwise),
            Action::Case(selector, branches, otherwise) => self.case(selector, branches, otherwise)?,
            Action::For(count) => self.count(count)?,
            Action::While(condition, body) => self.repeat_while(condition, body, *spot),
            Action::Repeat(body, condition) => self.repeat_until(body, condition),
            Action::Exit | Action::Continue => {
                let jump = self.goto();
                let Loop { exits, continuations } =
                    self.loops.last_mut().ok_or_else(|| spot.error("this is in no loop"))?;
                if let Action::Exit = action { exits } else { continuations }.push(jump);
            }
            Action::Return => self.jump_to(None),
            Action::Jump(label) => self.jump_to(Some(label)),
            Action::Label(label) => self.place_label(label)?,
            Action::Block(statements) => self.block(statements, None, *spot)?,
            Action::Let(binding) => self.bind(binding)?,
        }
        Ok(())
    }

    /// Writes what `source` gives to a variable or to one of its bits. A type that does not suit is blamed on `origin`.
    pub(super) fn assign_to(
        &mut self,
        target: &Expression,
        source: impl FnOnce(&mut Self, &Type) -> Result<Value>,
        origin: &Expression,
    ) -> Result<()> {
        if let Form::Bit(whole, bit) = &target.form {
            let ((place, mask), state) = (self.bit(whole, *bit)?, source(self, &Type::BOOL)?);
            if place.access != Access::Writable {
                return target.spot.fail("this cannot be written");
            }
            self.note_assignment(whole, &place)?;
            self.out.spot = origin.spot;
            let (state, old) = (self.coerce(&state, &Type::BOOL)?, self.fetch(&place)?);
            let new = Value::of(place.kind.scalar().unwrap_or(Scalar::Bool), self.with_bit(old, mask, state)?);
            return self.assign(&place, new);
        }
        let place = self.writable(target)?;
        let value = source(self, &place.kind)?;
        self.out.spot = origin.spot;
        self.assign(&place, value)
    }

    /// The jumps that are taken unless `condition` holds. The statements after one that has an error are still checked.
    pub(super) fn unless(&mut self, condition: &Expression) -> Vec<Jump> {
        let (start, errors) = (self.out.label(), self.errors.len());
        let jump = self.attempt(|it| it.cell(condition, &Type::BOOL)).map(|cell| self.out.jump_unless(cell));
        match &condition.form {
            // Now that it is known to be sound, it is compiled again, so as to skip what cannot matter.
            Form::Binary(Operator::And | Operator::Or, ..) | Form::Not(_)
                if self.errors.len() == errors && !has_numbers(condition) && self.out.is_harmless_from(start) =>
            {
                self.out.cut(start);
                self.jump_if(false, condition)
            }
            _ => Vec::from_iter(jump),
        }
    }

    /// Every part of a `condition` that is joined by these operators is a `BOOL` too.
    fn jump_if(&mut self, wanted: bool, condition: &Expression) -> Vec<Jump> {
        match &condition.form {
            Form::Not(inner) => self.jump_if(!wanted, inner),
            Form::Binary(operator @ (Operator::And | Operator::Or), left, right) => {
                let decides = *operator == Operator::Or;
                let (mut early, late) = (self.jump_if(decides, left), self.jump_if(wanted, right));
                if decides != wanted {
                    self.out.land(early.drain(..));
                }
                early.into_iter().chain(late).collect()
            }
            _ => Vec::from_iter(
                self.attempt(|it| it.cell(condition, &Type::BOOL)).map(|cell| self.out.jump_if(wanted, cell)),
            ),
        }
    }

    fn choice(&mut self, branches: &[(Expression, Vec<Statement>)], otherwise: &[Statement]) {
        let mut ends = Vec::new();
        for (number, (condition, body)) in (1..).zip(branches) {
            let (mark, next) = (self.out.mark(), self.unless(condition));
            self.out.release(mark);
            self.statements(body);
            ends.extend((number < branches.len() || !otherwise.is_empty()).then(|| self.goto()));
            self.out.land(next);
        }
        self.statements(otherwise);
        self.out.land(ends);
    }

    fn case(
        &mut self,
        selector: &Expression,
        branches: &[(Vec<Range>, Vec<Statement>)],
        otherwise: &[Statement],
    ) -> Result<()> {
        let value = self.expression(selector, None)?;
        let (kind, order) = match (value.kind(), value.kind().scalar()) {
            (kind @ Type::Enumeration(_), _) => (kind, Ordered::Signed),
            (_, Some(scalar @ (Scalar::Int(_) | Scalar::Bits(_)))) => (scalar.into(), ordered(scalar)),
            (kind, _) => return selector.spot.fail(format!("CASE takes an integer or an enumeration, and not {kind}")),
        };
        let (cell, mut taken, mut entries) = (self.coerce(&value, &kind)?, Vec::new(), Vec::new());
        for (labels, _) in branches {
            let jumps = labels.iter().map(|label| self.label(label, (cell, &kind, order), &mut taken));
            entries.push(jumps.collect::<Result<Vec<_>>>()?);
        }
        taken.sort_by_key(|&(low, ..)| low);
        if let Some([(.., one), (.., two)]) = taken.array_windows().find(|[(_, end, _), (start, ..)]| start <= end) {
            return one.max(two).fail("another label of this CASE has this value too");
        }
        self.statements(otherwise);
        let mut ends = Vec::new();
        for (jumps, (_, body)) in entries.into_iter().zip(branches) {
            ends.push(self.goto());
            self.out.land(jumps);
            self.statements(body);
        }
        self.out.land(ends);
        Ok(())
    }

    /// Jumps if the selector has a value of `label`, and notes those in `taken`.
    fn label(
        &mut self,
        Range(low, high): &Range,
        (selector, kind, order): (Cell, &Type, Ordered),
        taken: &mut Vec<(i128, i128, Spot)>,
    ) -> Result<Jump> {
        let mut end = |label: &Expression| {
            let cell = self.cell(label, kind)?;
            let bits = self.out.value_of(cell).ok_or_else(|| label.spot.error("a label must be constant"))?;
            Ok((cell.slot, if order == Ordered::Signed { bits.cast_signed().into() } else { i128::from(bits) }))
        };
        let ((first, least), (last, most)) = (end(low)?, end(high.as_ref().unwrap_or(low))?);
        taken.push((least, most, low.spot));
        if least > most {
            return low.spot.fail("this range is empty");
        } else if least == most {
            return Ok(self.out.jump(Code::JumpIf(order, Relation::EQUAL), selector.slot, first));
        }
        let below = self.out.jump(Code::JumpIf(order, Relation::LESS), selector.slot, first);
        let within = self.out.jump(Code::JumpIf(order, Relation::GREATER.negated()), selector.slot, last);
        self.out.land([below]);
        Ok(within)
    }
}

/// In `2 AND 1` the parts are no `BOOL`s, though the whole can be one.
fn has_numbers(condition: &Expression) -> bool {
    match &condition.form {
        Form::Not(inner) => has_numbers(inner),
        Form::Binary(Operator::And | Operator::Or, left, right) => has_numbers(left) || has_numbers(right),
        Form::Binary(operator, ..) => operator.relation().is_none(),
        form => matches!(form, Form::Integer(_) | Form::Negate(_)),
    }
}
