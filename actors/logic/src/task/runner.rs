//! Takes a task through its scans. It has no clock, and waits for nothing.
//!
//! A cycle is [`Runner::begin`], then [`Runner::scan`] and [`Runner::end`] if that says so, then [`Runner::draft`].

use std::{collections::HashSet, sync::Arc, time::Duration};

use tandem_actor::{Commit, Outcome, Plant, Write};
use tandem_iec61131::{Halt, Host, Machine, Variable};

use super::{
    Errand, Instruction, Look, Mode, START_PATIENCE, Start, Timing,
    checkpoint::{Head, Saved, Writer},
    image::Image,
};
use crate::{
    Logic,
    logs::{Entry, Logs},
    services::{Service, Services},
};

const MAX_FORCES: usize = 64;
/// The outcomes that come within this time share a draft.
const GATHERING: Duration = Duration::from_millis(1);
/// How long a fault is shown after it has last happened.
const FAULT_TIME: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Clock {
    /// This node's own time, which never leaps.
    pub(crate) uptime: Duration,
    /// See [`LogicHold::tick`](tandem_actor::LogicHold::tick).
    pub(crate) tick: Duration,
}

/// What a cycle comes to.
#[derive(Default)]
pub(crate) struct Draft {
    pub(crate) commit: Commit,
    /// The tickets of its changes.
    tickets: Vec<u64>,
    /// What must wait until that is committed.
    pub(crate) errands: Vec<Errand>,
    pub(crate) entries: Vec<Entry>,
}

pub(crate) struct Runner<P> {
    pub(crate) logic: Arc<Logic>,
    pub(crate) machine: Machine,
    pub(crate) services: Services<P>,
    image: Image,
    head: Head,
    forced: Vec<Variable>,
    /// What timers go by. It stands still while the task does.
    time: Duration,
    clock: Clock,
    /// Until then, the first scan waits for its sources.
    patience: Duration,
    fault_end: Duration,
    is_stepping: bool,
    halt: Option<Halt>,
    pub(super) writer: Writer,
    /// The head and the variables as they were last drafted, and a place for the next.
    drafted: (Head, Vec<u64>),
    cells: Vec<u64>,
    /// When what is drafted must be on a disk, if it is not.
    save_by: Option<Duration>,
    /// When more writes may be due.
    errands_by: Option<Duration>,
    /// Whether the stored state could not be read, and so must be left as it is.
    is_blind: bool,
}

struct ScanHost<'a, P> {
    services: &'a mut Services<P>,
    is_overdue: &'a mut dyn FnMut() -> bool,
}

impl<P: Plant> Host for ScanHost<'_, P> {
    fn is_overdue(&mut self) -> bool {
        (self.is_overdue)()
    }

    fn serve(&mut self, service: u64, numbers: &[f64], texts: [&[u16]; 2]) -> f64 {
        let service = usize::try_from(service).ok().and_then(|number| Service::ALL.get(number));
        service
            .map_or(f64::NAN, |&service| self.services.serve(service, numbers, texts).unwrap_or_else(|status| status))
    }
}

impl<P: Plant> Runner<P> {
    /// One that starts cold.
    pub(crate) fn new(logic: Arc<Logic>, plant: P, logs: Logs, clock: Clock) -> Self {
        let (mut services, [a, b, c, d, ..]) = (Services::new(plant, logs), logic.signature.bytes());
        services.facts.period = logic.task.period.unwrap_or_default();
        (services.facts.signature, services.facts.spell) = (u32::from_be_bytes([a, b, c, d]), clock.tick.as_secs_f64());
        let (machine, mut cells) = (Machine::new(logic.program.clone()), Vec::new());
        machine.save(&mut cells);
        Self {
            image: Image::new(logic.clone()),
            head: Head { signature: Some(logic.signature), start: Some(Start::Cold), ..Head::default() },
            forced: Vec::new(),
            time: Duration::ZERO,
            patience: clock.uptime + START_PATIENCE,
            fault_end: clock.uptime + FAULT_TIME,
            is_stepping: false,
            halt: None,
            writer: Writer::new(clock.tick, logic.program.layout()),
            drafted: (Head::default(), cells),
            cells: Vec::new(),
            save_by: None,
            errands_by: None,
            is_blind: false,
            logic,
            machine,
            services,
            clock,
        }
    }

    /// Takes up the stored `parts`. Unless the task `goes_on`, that is a warm start.
    pub(crate) fn resume(&mut self, [base, scan]: [&[u8]; 2], goes_on: bool) {
        let Some(Saved { front, layout, cells }) = Saved::read(base, scan) else { return self.go_blind() };
        let (mut head, (time, tick)) = (front.head, front.time);
        let is_new = head.signature.replace(self.logic.signature) != Some(self.logic.signature);
        let is_mended = is_new && matches!(head.summary.mode, Mode::Halted(_));
        let goes_on = goes_on && !is_mended;
        if self.machine.restore(&layout, &cells, !goes_on).is_err() {
            return self.go_blind();
        }
        let is_scanning = goes_on && head.summary.mode == Mode::Running && head.start.is_none();
        self.time = time + if is_scanning { self.clock.tick.saturating_sub(tick) } else { Duration::ZERO };
        (self.services.facts.is_takeover, self.services.last_ticket) = (is_scanning && !is_new, head.last_ticket);
        if goes_on {
            self.image.inherit(&head.unfinished, &self.services.site, self.clock.uptime);
        } else {
            head.start = head.start.or(Some(Start::Warm));
        }
        if is_mended {
            head.summary.mode = Mode::Running;
        }
        head.summary.fault.take_if(|_| is_new);
        let forces = std::mem::take(&mut head.summary.forces);
        self.head = head;
        for (path, literal) in forces {
            if let Err(why) = self.force(&path, Some(&literal)) {
                tracing::warn!("{path} is no longer forced: {why}");
            }
        }
        self.machine.save(&mut self.drafted.1);
    }

    fn go_blind(&mut self) {
        self.is_blind = true;
        self.head.summary.mode = Mode::Halted("its stored state cannot be read; it needs a cold restart".into());
    }

    pub(crate) fn mode(&self) -> &Mode {
        &self.head.summary.mode
    }

    pub(crate) fn fault(&self) -> Option<&String> {
        self.head.summary.fault.as_ref()
    }

    pub(super) fn look(&self) -> Look {
        let (program, machine) = (self.logic.program.clone(), self.machine.clone());
        Look { program, machine, summary: self.head.summary.clone(), timing: self.services.facts.timing }
    }

    /// Whether it is running, and has had its first scan.
    pub(super) fn is_scanning(&self) -> bool {
        *self.mode() == Mode::Running && self.head.start.is_none()
    }

    fn advance(&mut self, clock: Clock) {
        if self.is_scanning() {
            self.time += clock.uptime.saturating_sub(self.clock.uptime);
        }
        self.clock = clock;
    }

    /// A draft that follows no scan needs this first.
    pub(super) fn read(&mut self, clock: Clock) -> bool {
        self.advance(clock);
        self.services.refresh();
        self.image.read(&self.services.plant, &self.services.site, clock.uptime)
    }

    /// Freezes the inputs, and says whether there is to be a scan.
    pub(crate) fn begin(&mut self, clock: Clock) -> bool {
        let may_start = self.read(clock) || self.head.start.is_none() || clock.uptime >= self.patience;
        let scans = self.is_stepping || (*self.mode() == Mode::Running && may_start);
        if scans {
            self.image.fill(&mut self.machine, &self.services.site);
            self.apply_forces();
            self.services.read_ahead();
            self.services.facts.start = self.head.start;
            self.head.start.inspect(|_| self.machine.mark_first_scan());
        }
        scans
    }

    pub(crate) fn scan(&mut self, is_overdue: &mut dyn FnMut() -> bool) {
        self.halt = self.machine.scan(self.time, &mut ScanHost { services: &mut self.services, is_overdue }).err();
    }

    /// The cycle has taken `length` so far.
    pub(crate) fn end(&mut self, length: Duration) {
        let (facts, task) = (&mut self.services.facts, &self.logic.task);
        let Timing { scans, longest, shortest, .. } = facts.timing;
        let shortest = if scans == 0 { length } else { shortest.min(length) };
        facts.timing = Timing { scans: scans + 1, last: length, longest: longest.max(length), shortest };
        (facts.has_overrun, facts.is_takeover) = (task.period.is_some_and(|period| length > period), false);
        self.head.summary.overruns += u64::from(facts.has_overrun);
        (self.head.start, self.is_stepping) = (None, false);
        if let Some((fault, position)) = self.machine.take_fault() {
            self.note_fault(format!("{position}: {fault}"));
        }
        if let Some(halt) = self.halt.take() {
            tracing::error!("the task has halted: {halt}");
            self.abandon();
            return self.stop(Mode::Halted(halt.to_string()));
        }
        self.apply_forces();
        self.image.collect(&mut self.machine, &self.services.site, self.clock.uptime);
    }

    /// Takes the last scan back, so that nothing of it is kept or acted on.
    pub(super) fn abandon(&mut self) {
        self.machine.revert(&self.drafted.1);
        self.services.errands.clear();
        self.services.entries.clear();
    }

    fn note_fault(&mut self, fault: String) {
        if self.head.summary.fault.is_none() {
            tracing::warn!("{fault}");
            self.head.summary.fault = Some(fault);
            self.fault_end = self.clock.uptime + FAULT_TIME;
        } else if self.head.summary.fault == Some(fault) {
            self.fault_end = self.clock.uptime + FAULT_TIME;
        }
    }

    fn apply_forces(&mut self) {
        for (variable, (_, literal)) in self.forced.iter().zip(&self.head.summary.forces) {
            self.machine.set(variable, literal).ok();
        }
    }

    fn stop(&mut self, mode: Mode) {
        (self.head.summary.mode, self.save_by) = (mode, Some(Duration::ZERO));
        self.image.reset(&self.services.site, self.clock.uptime);
    }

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
        if !is_cold {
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

    fn force(&mut self, path: &str, literal: Option<&str>) -> Result<String, String> {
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

    /// Has the next draft stored, if it differs from what is.
    pub(super) fn hurry(&mut self) {
        self.save_by = self.save_by.and(Some(Duration::ZERO));
    }

    /// When there must be a draft, even with no scan.
    pub(super) fn draft_by(&self) -> Option<Duration> {
        [self.save_by, self.errands_by].into_iter().flatten().min().filter(|_| !self.is_blind)
    }

    /// Takes the outcome of an errand. That is soon committed, so that no other node makes the write again.
    pub(crate) fn hear(&mut self, ticket: u64, outcome: &Outcome, clock: Clock) {
        self.advance(clock);
        self.settle(ticket, outcome);
        self.errands_by = [self.errands_by, Some(clock.uptime + GATHERING)].into_iter().flatten().min();
    }

    fn settle(&mut self, ticket: u64, outcome: &Outcome) {
        self.services.settle(ticket, outcome);
        self.image.settle(ticket, outcome, &self.services.site, self.clock.uptime);
    }

    /// What is to be committed now. It is empty if there is nothing.
    pub(crate) fn draft(&mut self, clock: Clock) -> Draft {
        self.advance(clock);
        let mut draft = Draft { entries: std::mem::take(&mut self.services.entries), ..Draft::default() };
        let mut errands = std::mem::take(&mut self.services.errands);
        let is_running = *self.mode() == Mode::Running;
        errands.extend(self.image.take_errands(&mut self.services, is_running, clock.uptime));
        self.errands_by = self.image.next_due(clock.uptime);
        for errand in errands {
            match (self.services.plant.check(errand.point, &errand.write), errand) {
                (Ok(true), Errand { ticket, point, write: Write::Change(stimulus) }) => {
                    draft.commit.changes.push((point, stimulus));
                    draft.tickets.push(ticket);
                }
                (Ok(_), errand) => draft.errands.push(errand),
                (Err(refusal), errand) => self.settle(errand.ticket, &Outcome::Refused(refusal)),
            }
        }
        self.head.summary.fault.take_if(|_| clock.uptime >= self.fault_end);
        [self.image.fault.take(), self.services.logs.take_fault()]
            .into_iter()
            .flatten()
            .for_each(|it| self.note_fault(it));
        self.add_state(&mut draft);
        draft
    }

    fn add_state(&mut self, draft: &mut Draft) {
        let done: HashSet<_> = draft.tickets.iter().collect();
        self.head.unfinished = self.image.unfinished(&self.services.site, |ticket| done.contains(&ticket));
        self.head.last_ticket = self.services.last_ticket;
        self.machine.save(&mut self.cells);
        let (now, task) = (self.clock.uptime, &self.logic.task);
        if (&self.head, &self.cells) != (&self.drafted.0, &self.drafted.1) {
            self.save_by = self.save_by.or(Some(now + task.save));
            self.drafted.0.clone_from(&self.head);
            std::mem::swap(&mut self.cells, &mut self.drafted.1);
        }
        let acts = !(draft.tickets.is_empty() && draft.errands.is_empty() && draft.entries.is_empty());
        let is_stored = acts || self.writer.needs_base() || self.save_by.is_some_and(|due| now >= due);
        // It is sent again until it is stored, since a standby that restarts has only what is on its disk.
        if !self.is_blind && (is_stored || (self.save_by.is_some() && task.nodes.len() > 1)) {
            draft.commit.parts =
                self.writer.parts(&self.head, (self.time, self.clock.tick), &self.drafted.1, is_stored);
            draft.commit.must_store = is_stored;
        }
        self.save_by.take_if(|_| is_stored);
    }

    /// The changes of `draft` can no longer be committed with it, so they are to follow it like the other errands.
    pub(super) fn redraft(&mut self, draft: &mut Draft) {
        let changes = draft.tickets.drain(..).zip(draft.commit.changes.drain(..));
        let errands =
            changes.map(|(ticket, (point, stimulus))| Errand { ticket, point, write: Write::Change(stimulus) });
        draft.errands.splice(..0, errands);
        self.writer.forget_base();
        self.add_state(draft);
    }

    /// `draft` is in the journal.
    pub(crate) fn appended(&mut self, draft: &Draft) {
        draft.tickets.iter().for_each(|&ticket| self.settle(ticket, &Outcome::Accepted));
    }
}
