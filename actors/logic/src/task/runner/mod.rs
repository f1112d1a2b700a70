//! Takes a task through its scans. It has no clock, and waits for nothing.
//!
//! A cycle is [`Runner::begin`], then [`Runner::scan`] and [`Runner::end`] if that says so, then [`Runner::draft`].

mod draft;
mod orders;

use std::{sync::Arc, time::Duration};

use tandem_actor::Plant;
use tandem_iec61131::{Halt, Host, Machine, Variable};

use super::{
    Look, Mode, START_PATIENCE, Start, Timing,
    checkpoint::{Head, Saved, Writer},
    image::Image,
};
use crate::{Logic, logs::Logs, services::Services};

/// How long a fault is shown after it has last happened.
const FAULT_TIME: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Clock {
    /// This node's own time, which never leaps.
    pub(crate) uptime: Duration,
    /// See [`LogicHold::tick`](tandem_actor::LogicHold::tick).
    pub(crate) tick: Duration,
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
        self.services.serve(service.try_into().unwrap_or(usize::MAX), numbers, texts).unwrap_or_else(|status| status)
    }
}

impl<P: Plant> Runner<P> {
    /// One that starts cold.
    pub(crate) fn new(logic: Arc<Logic>, plant: P, logs: Logs, clock: Clock) -> Self {
        let (mut services, [a, b, c, d, ..]) = (Services::new(logic.clone(), plant, logs), logic.signature.bytes());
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
        self.services.kept = head.kept.clone();
        if goes_on {
            self.image.inherit(&head.unfinished, &self.services.site, self.clock.uptime);
        } else {
            head.start = head.start.or(Some(Start::Warm));
            self.services.kept.forget_lists();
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
        self.services.deeds.clear();
        (self.services.area, self.services.kept) = (None, self.head.kept.clone());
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
        self.services.close_all();
        self.image.reset(&self.services.site, self.clock.uptime);
    }
}
