//! Loops. A short one with constant bounds is unrolled, which makes its indices constant too.

use std::rc::Rc;

use super::{
    Compiler, Symbol,
    emitter::{Cell, Jump},
    values::{Access, Place},
};
use crate::{
    code::Code,
    diagnostic::{Result, Spot},
    scalar::{Int, Scalar},
    syntax::{Expression, For, Form, Statement},
    types::Type,
};

/// How much compiling may go into unrolling one loop, and all of them.
const MAX_UNROLLED_STEPS: usize = 2048;
const MAX_UNROLLED_IN_ALL: usize = 64 * MAX_UNROLLED_STEPS;

/// The jumps out of a loop's body.
#[derive(Debug, Default)]
pub(super) struct Loop {
    pub(super) exits: Vec<Jump>,
    pub(super) continuations: Vec<Jump>,
}

impl Compiler<'_> {
    fn loop_body(&mut self, body: &[Statement]) -> Loop {
        self.loops.push(Loop::default());
        self.statements(body);
        self.loops.pop().unwrap_or_default()
    }

    pub(super) fn repeat_while(&mut self, condition: &Expression, body: &[Statement], spot: Spot) {
        let (start, exit) = (self.out.label(), self.unless(condition));
        let Loop { exits, continuations } = self.loop_body(body);
        self.out.spot = spot;
        let again = self.goto();
        continuations.into_iter().chain([again]).for_each(|jump| self.out.aim(jump, start));
        self.out.land(exits.into_iter().chain(exit));
    }

    pub(super) fn repeat_until(&mut self, body: &[Statement], condition: &Expression) {
        let (start, Loop { exits, continuations }) = (self.out.label(), self.loop_body(body));
        self.out.land(continuations);
        self.unless(condition).into_iter().for_each(|again| self.out.aim(again, start));
        self.out.land(exits);
    }

    /// The last value and the step are worked out once.
    pub(super) fn count(&mut self, count @ For { variable, first, last, step, body }: &For) -> Result<()> {
        let counter = self.writable(variable)?;
        let int = match (&counter.kind, counter.offset) {
            (&Type::Scalar(Scalar::Int(int)), None) => int,
            (&Type::Scalar(Scalar::Bits(bits)), None) if self.is_codesys() => Int::unsigned(bits),
            _ => return variable.spot.fail("a loop counts with a plain variable of an integer type, and no subrange"),
        };
        let (first, last) =
            (self.cell(first, &counter.kind).and_then(|it| self.kept(it))?, self.cell(last, &counter.kind)?);
        let last = self.kept(last)?;
        let stride = match step {
            Some(step) => self.long(step).and_then(|cell| self.kept(cell))?,
            None => self.out.constant(1),
        };
        if let (Some(step), Some(0)) = (step, self.out.value_of(stride)) {
            return step.spot.fail("with this step, the loop would never end");
        }
        let (beginning, steps, open_jumps) = (self.out.label(), self.steps, self.open_jumps());
        self.out.put(counter.slot, first);
        self.out.emit(Code::Begin(int), counter.slot, stride.slot, last.slot);
        let (skip, start) = (self.goto(), self.out.label());
        let Loop { exits, continuations } = self.loop_body(body);
        self.out.land(continuations);
        self.out.spot = variable.spot;
        self.out.emit(Code::Next(int), counter.slot, stride.slot, last.slot);
        let again = self.goto();
        self.out.aim(again, start);
        let may_exit = !exits.is_empty();
        self.out.land(exits.into_iter().chain([skip]));
        if let Some(values) = self.few_values(int, [first, last, stride], self.steps - steps + 1)
            && self.open_jumps() == open_jumps
        {
            self.unroll(count, &counter, &values, beginning, may_exit);
        }
        Ok(())
    }

    fn kept(&mut self, cell: Cell) -> Result<Cell> {
        self.out.compute(Code::Move, cell, Cell::ZERO)
    }

    /// The cells that the counter goes through and the one that it ends at, if a body of so many `steps` is worth unrolling.
    fn few_values(&self, int: Int, bounds: [Cell; 3], steps: usize) -> Option<Vec<u64>> {
        let [first, last, stride] = bounds.map(|cell| self.out.value_of(cell));
        let (first, last, stride) = (int.value(first?), int.value(last?), i128::from(stride?.cast_signed()));
        let rounds = usize::try_from((last - first) / stride + 1).ok().filter(|&rounds| rounds > 1)?;
        let is_cheap = rounds.saturating_mul(steps) <= MAX_UNROLLED_STEPS && self.unrolled_steps < MAX_UNROLLED_IN_ALL;
        (is_cheap && self.errors.is_empty())
            .then(|| (0..).take(rounds + 1).map(|round| int.cell(first + round * stride)).collect())
    }

    /// Replaces the loop that has been compiled from `beginning` on. That stays if the body writes the counter, or if
    /// some round, which may never be reached, has an error such as a bad index.
    fn unroll(
        &mut self,
        For { variable, body, .. }: &For,
        counter: &Place,
        values: &[u64],
        beginning: usize,
        may_exit: bool,
    ) {
        let Form::Name(name) = &variable.form else { return };
        let Some(own @ Symbol::Place(_)) = self.scope.get(&name.key()).cloned() else { return };
        let (rolled, steps, mut all_exits) = (self.out.cut(beginning), self.steps, Vec::new());
        let may_end_early = may_exit || rolled.0.iter().any(|instruction| instruction.code == Code::Return);
        for (round, &value) in (1..).zip(values) {
            let value = self.out.constant(value);
            if may_end_early || round == values.len() {
                self.out.put(counter.slot, value);
            }
            if round < values.len() && self.errors.is_empty() {
                let constant = Place::new(counter.kind.clone(), value.slot, Access::Constant);
                Rc::make_mut(&mut self.scope).insert(name.key(), Symbol::Place(constant));
                let Loop { exits, continuations } = self.loop_body(body);
                self.out.land(continuations);
                all_exits.extend(exits);
            }
        }
        self.out.land(all_exits);
        Rc::make_mut(&mut self.scope).insert(name.key(), own);
        self.unrolled_steps += self.steps - steps;
        if !std::mem::take(&mut self.errors).is_empty() {
            self.out.cut(beginning);
            self.out.paste(rolled);
        }
    }
}
