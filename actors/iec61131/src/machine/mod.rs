//! Runs a program, one scan at a time. A scan allocates nothing.

mod functions;
mod pid;
mod run;
mod text;
mod timers;

use std::{sync::Arc, time::Duration};

pub(crate) use self::{
    run::Processor,
    text::{MAX_CHARACTERS, read_text, write_text},
};
use crate::{Position, Program, Variable, code::cell, state};

/// What a program can do wrong. Each sets a system bit, and the scan goes on unless `%S78` is on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    /// An integer has wrapped, or a real has become infinite or no number.
    #[error("a result is out of range")]
    Overflow,
    /// An integer gives its largest value, with the sign of the dividend.
    #[error("division by zero")]
    DivisionByZero,
    /// Such as text that is no number, or a position outside a string.
    #[error("a function has an argument that it cannot use")]
    BadArgument,
    /// A read gives zero, and a write is dropped.
    #[error("an index is out of range")]
    BadIndex,
    /// The end of it is lost.
    #[error("a string does not fit")]
    StringCut,
}

impl Fault {
    fn cell(self) -> usize {
        match self {
            Self::Overflow | Self::DivisionByZero | Self::BadArgument => cell::OVERFLOW,
            Self::BadIndex => cell::BAD_INDEX,
            Self::StringCut => cell::STRING_CUT,
        }
    }
}

/// Why a scan has not reached its end. Its variables are then as far as it had got.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Halt {
    /// `%S78` was on.
    #[error("{1}: {0}")]
    Fault(Fault, Position),
    /// Its watchdog has run out.
    #[error("{0}: the scan does not end")]
    Overdue(Position),
}

/// What runs a machine.
pub trait Host {
    /// Whether the scan must be given up. A long one keeps asking.
    fn is_overdue(&mut self) -> bool {
        false
    }

    /// What `HOST(service, ...)` gives in the host's own blocks. A string that is not given is empty.
    fn serve(&mut self, _service: u64, _numbers: &[f64], _texts: [&[u16]; 2]) -> f64 {
        f64::NAN
    }
}

/// It has no watchdog and no blocks.
impl Host for () {}

/// A program, and the state of its variables.
#[derive(Clone, Debug)]
pub struct Machine {
    program: Arc<Program>,
    memory: Vec<u64>,
    /// Which cells of external variables have been assigned.
    marks: Vec<bool>,
    /// Where strings are put together.
    draft: Vec<u16>,
    /// The first since this was last taken, with the number of its instruction.
    fault: Option<(Fault, usize)>,
}

impl Machine {
    /// With every variable at its initial value.
    pub fn new(program: Arc<Program>) -> Self {
        let mut memory = program.memory.clone();
        memory[cell::FIRST_SCAN] = 1;
        Self { program, marks: vec![false; memory.len()], memory, draft: vec![0; MAX_CHARACTERS], fault: None }
    }

    /// Runs each `PROGRAM` once. Timers go by `now`, which must never go back.
    pub fn scan(&mut self, now: Duration, host: &mut dyn Host) -> Result<(), Halt> {
        let Self { program, memory, marks, draft, fault } = self;
        memory[cell::NOW] = i64::try_from(now.as_nanos()).unwrap_or(i64::MAX).cast_unsigned();
        let Program { code, dimensions, .. } = &**program;
        let ended = Processor { code, dimensions, marks, draft, fault }.run(memory, host);
        memory[cell::FIRST_SCAN] = 0;
        ended.map_err(|(fault, at)| match fault {
            Some(fault) => Halt::Fault(fault, self.position(at)),
            None => Halt::Overdue(self.position(at)),
        })
    }

    /// Has `%S13` say that the next scan is the first after a start.
    pub fn mark_first_scan(&mut self) {
        self.memory[cell::FIRST_SCAN] = 1;
    }

    /// Whether this value of an external variable has been assigned, or passed as an in-out, since this was last asked.
    pub fn take_assignment(&mut self, variable: &Variable) -> bool {
        std::mem::take(&mut self.marks[variable.cells().start])
    }

    /// The first fault since this was last asked.
    pub fn take_fault(&mut self) -> Option<(Fault, Position)> {
        self.fault.take().map(|(fault, at)| (fault, self.position(at)))
    }

    fn position(&self, instruction: usize) -> Position {
        self.program.spots[instruction].position(&self.program.sources)
    }

    /// The value of one of its program's variables, as a literal.
    pub fn show(&self, variable: &Variable) -> String {
        variable.show(&self.memory[variable.cells()])
    }

    /// Gives one of its program's variables the value of `literal`.
    pub fn set(&mut self, variable: &Variable, literal: &str) -> Result<(), String> {
        variable.read(literal).map(|cells| self.memory[variable.cells()].copy_from_slice(&cells))
    }

    /// The value of one that has a [range](Variable::range).
    pub fn number(&self, variable: &Variable) -> f64 {
        variable.number(self.memory[variable.cells().start])
    }

    /// Gives such a one its nearest value to `number`.
    pub fn set_number(&mut self, variable: &Variable, number: f64) {
        variable.cell(number).inspect(|&cell| self.memory[variable.cells().start] = cell);
    }

    /// Puts into `state` all that outlasts a scan. [`Program::layout`] says what is where.
    pub fn save(&self, state: &mut Vec<u64>) {
        state.clear();
        state.extend(&self.memory[state::FLAGS]);
        state.extend(&self.memory[self.program.root.1..][..self.program.root.0.initial.len()]);
    }

    /// Goes back to a `state` that it has saved.
    pub fn revert(&mut self, state: &[u64]) {
        let (flags, variables) = state.split_at(state::FLAGS.len());
        self.memory[state::FLAGS].copy_from_slice(flags);
        self.memory[self.program.root.1..][..variables.len()].copy_from_slice(variables);
    }

    /// From the `state` of a program with that `layout`, takes each variable that has the same name and type here.
    ///
    /// With `only_retained`, it is a restart. Without, the next scan is not the first.
    pub fn restore(&mut self, layout: &[u8], state: &[u64], only_retained: bool) -> Result<(), UnknownLayout> {
        state::restore((layout, state), (&self.program, &mut self.memory), only_retained).ok_or(UnknownLayout)
    }
}

/// Saved state is damaged, or is from a later release.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the saved state cannot be read")]
pub struct UnknownLayout;
