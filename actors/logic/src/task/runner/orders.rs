//! What an engineer can do to a task.

use std::time::Duration;

use tandem_actor::Plant;
use tandem_iec61131::Machine;

use super::{Clock, Runner};
use crate::{
    services::Kept,
    task::{Instruction, Mode, Start, Timing},
};

const MAX_FORCES: usize = 64;

impl<P: Plant> Runner<P> {
    /// Says what it has done. A cycle must follow.
    pub(crate) fn obey(&mut self, instruction: &Instruction, clock: Clock) -> Result<String, String> {
        self.read(clock);
        let done = match (instruction, self.mode()) {
            (&Instruction::Restart { is_cold }, _) if is_cold || !self.is_blind => self.restart(is_cold),
            (Instruction::Force(path, None), _) => self.force(path, None)?,
            (
                Instruction::Stop | Instruction::Run | Instruction::Step | Instruction::Restart { .. },
                Mode::Halted(why),
            ) => {
                return Err(format!("the task has halted, and must be restarted: {why}"));
            }
            (Instruction::Stop, Mode::Stopped) => "is stopped already".into(),
            (Instruction::Stop, _) => {
                self.stop(Mode::Stopped);
                "is stopped".into()
            }
            (Instruction::Run, Mode::Stopped) => {
                (self.head.summary.mode, self.head.start) = (Mode::Running, self.head.start.or(Some(Start::Warm)));
                "is running".into()
            }
            (Instruction::Step, Mode::Stopped) => {
                (self.is_stepping, self.time) = (true, self.time + self.services.facts.period);
                "has made one scan".into()
            }
            (Instruction::Step, _) => return Err("the task is running; stop it first".into()),
            (Instruction::Run | Instruction::Restart { .. }, _) => "is running already".into(),
            (Instruction::Write(path, literal), _) => self.write(path, literal)?,
            (Instruction::Force(path, literal), _) => self.force(path, literal.as_deref())?,
        };
        // A halt in the next scan goes back to this.
        self.machine.save(&mut self.drafted.1);
        self.save_by = Some(Duration::ZERO);
        Ok(format!("task.{} {done}", self.logic.task.name))
    }

    fn restart(&mut self, is_cold: bool) -> String {
        let program = &self.logic.program;
        self.machine.save(&mut self.cells);
        self.machine = Machine::new(program.clone());
        self.services.close_all();
        if is_cold {
            self.services.kept = Kept::default();
        } else {
            self.services.kept.forget_lists();
            self.machine.restore(&program.layout(), &self.cells, true).ok();
        }
        self.head.start = if is_cold { Some(Start::Cold) } else { self.head.start.or(Some(Start::Warm)) };
        (self.head.summary.mode, self.head.summary.fault, self.head.summary.overruns) = (Mode::Running, None, 0);
        (self.services.facts.timing, self.services.facts.spell) = (Timing::default(), self.clock.tick.as_secs_f64());
        self.is_blind = false;
        format!("has been restarted {}", if is_cold { "cold" } else { "warm" })
    }

    fn write(&mut self, path: &str, literal: &str) -> Result<String, String> {
        let variable = self.logic.program.variable(path)?;
        if self.logic.is_bound(&variable) {
            return Err(format!("{path} is a point; set or operate that, or force the variable"));
        } else if self.forced.iter().any(|forced| forced.id() == variable.id()) {
            return Err(format!("{path} is forced"));
        }
        self.machine.set(&variable, literal)?;
        Ok(format!("has {path} at {}", self.machine.show(&variable)))
    }

    pub(super) fn force(&mut self, path: &str, literal: Option<&str>) -> Result<String, String> {
        let (variable, forces) = (self.logic.program.variable(path)?, &mut self.head.summary.forces);
        let literal = literal.map(|literal| variable.normalise(literal)).transpose()?;
        match self.forced.iter().position(|forced| forced.id() == variable.id()) {
            Some(place) => drop((self.forced.remove(place), forces.remove(place))),
            None if literal.is_none() => return Err(format!("{path} is not forced")),
            None if forces.len() == MAX_FORCES => return Err(format!("{MAX_FORCES} variables are forced already")),
            None => {}
        }
        let Some(literal) = literal else { return Ok(format!("has released {path}")) };
        self.machine.set(&variable, &literal)?;
        forces.push((path.split_whitespace().collect(), literal.clone()));
        self.forced.push(variable);
        Ok(format!("has {path} forced to {literal}"))
    }
}
