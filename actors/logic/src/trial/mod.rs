//! Runs a task on virtual time, against a table of inputs and of what is expected.

mod bench;

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use tandem_actor::{Outcome, Plant};
use tandem_config::{Point, Problem, Site, Source, Table, Task};
use tandem_iec61131::Variable;
use tandem_points::{Quality, Stimulus, Timestamp};

pub(crate) use self::bench::Bench;
use crate::{
    Logic, Mode, field,
    logs::Logs,
    task::{Clock, Deed, Runner, START_PATIENCE},
};

const EXPECT: &str = "expect ";
/// The word for a point that has no sound value.
const BAD: &str = "bad";
const MAX_SCANS: u128 = 100_000_000;
/// Reals are equal if they differ by no more than this share.
const TOLERANCE: f64 = 1e-6;

/// A task with nothing real around it.
pub struct Trial {
    pub(crate) runner: Runner<Bench>,
    pub(crate) bench: Bench,
    /// The state as it was last written.
    pub(crate) parts: BTreeMap<String, Arc<[u8]>>,
    period: Duration,
    /// That of the next scan.
    pub(crate) now: Duration,
}

/// What has come of a trial.
#[derive(Debug, Default)]
pub struct Verdict {
    /// How many scans were made.
    pub scans: u64,
    /// How many expectations were met.
    pub met: usize,
    /// What was not as expected, each with its line.
    pub failures: Vec<(usize, String)>,
    /// The first fault that has not halted the program.
    pub fault: Option<String>,
}

enum Subject {
    Point(Box<Point>),
    Variable(Variable),
}

impl Trial {
    /// That of a task of `site`. Its clock shows `start` at the first scan.
    pub fn new(site: Site, task: &Task, start: Timestamp) -> Result<Self, Vec<Problem>> {
        Ok(Self::of(Logic::new(task, &site)?, Bench::new(site, start), Logs::default()))
    }

    /// That of a task with no site, whose external variables are plain ones.
    ///
    /// # Panics
    /// Never, since the site that it makes up is sound.
    pub fn without_site(task: &Task, start: Timestamp) -> Result<Self, Vec<Problem>> {
        let settings = "format = 1\nname = 'trial'\npoints = 'none'\nnode.a = { api = '127.0.0.1:1', data = 'none' }";
        let source = Source { settings: settings.into(), files: [("none".into(), "name,kind".into())].into() };
        let site = tandem_config::parse(&source).site.expect("it is sound");
        Ok(Self::of(Logic::unbound(task)?, Bench::new(site, start), Logs::default()))
    }

    pub(crate) fn of(logic: Logic, bench: Bench, logs: Logs) -> Self {
        let period = logic.task.period.unwrap_or(Duration::from_millis(1));
        Self {
            runner: Runner::new(Arc::new(logic), bench.clone(), logs, Clock::default()),
            bench,
            parts: BTreeMap::new(),
            period,
            now: Duration::ZERO,
        }
    }

    /// No source is waited for, since the table may leave one out.
    pub(crate) fn clock(&self) -> Clock {
        Clock { uptime: START_PATIENCE + self.now, tick: self.now }
    }

    /// Says whether it has written the state.
    pub(crate) fn cycle(&mut self) -> bool {
        if self.runner.begin(self.clock()) {
            let (mut began, watchdog) = (None, self.runner.logic.task.watchdog);
            self.runner.scan(&mut || began.get_or_insert_with(Instant::now).elapsed() > watchdog);
            self.runner.end(Duration::ZERO);
        }
        let draft = self.runner.draft(self.clock());
        draft.commit.changes.iter().for_each(|(point, stimulus)| self.bench.change(*point, stimulus));
        self.runner.appended(&draft);
        for errand in draft.errands {
            self.runner.hear(errand.ticket, &self.bench.write(errand.point, &errand.write), self.clock());
        }
        self.bench.store(draft.commit.files);
        for deed in draft.deeds {
            match deed {
                Deed::Log(entry) => self.runner.services.logs.write(entry),
                Deed::Call(ticket, ..) => {
                    self.runner.hear(ticket, &Outcome::Unknown("nobody answers in a test".into()), self.clock());
                }
                Deed::Send(..) => {}
            }
        }
        let has_written = !draft.commit.parts.is_empty();
        self.parts.extend(draft.commit.parts.into_iter().filter_map(|(name, part)| Some((name, part?))));
        has_written
    }

    pub(crate) fn pass_period(&mut self) {
        self.now += self.period;
        self.bench.pass(self.period.as_nanos().try_into().unwrap_or(u64::MAX));
    }

    /// An error is one in the table, with its line.
    pub fn run(&mut self, table: &Table) -> Result<Verdict, (usize, String)> {
        let columns = table.columns.iter().map(|heading| self.column(heading)).collect::<Result<Vec<_>, _>>();
        let (columns, mut verdict) = (columns.map_err(|why| (table.line, why))?, Verdict::default());
        for (line, time, cells) in &table.rows {
            let filled = |expects: bool| {
                let cells = columns.iter().zip(&table.columns).zip(cells).filter(|(_, cell)| !cell.is_empty());
                cells.filter(move |(((is_expected, _), _), _)| *is_expected == expects)
            };
            let time = self.time_of(time).map_err(|why| (*line, why))?;
            loop {
                let is_due = self.now == time;
                for (((_, subject), heading), cell) in filled(false).filter(|_| is_due) {
                    self.set(subject, cell, table).map_err(|why| (*line, format!("{heading}: {why}")))?;
                }
                self.cycle();
                verdict.scans += 1;
                verdict.fault = verdict.fault.take().or_else(|| self.runner.fault().cloned());
                if let Mode::Halted(why) = self.runner.mode() {
                    verdict.failures.push((*line, format!("the program has halted at {:?}: {why}", self.now)));
                    return Ok(verdict);
                }
                for (((_, subject), heading), cell) in filled(true).filter(|_| is_due) {
                    match self.compare(subject, cell, table).map_err(|why| (*line, format!("{heading}: {why}")))? {
                        Some(found) => verdict
                            .failures
                            .push((*line, format!("{} is {found}, not {cell}", &heading[EXPECT.len()..]))),
                        None => verdict.met += 1,
                    }
                }
                self.pass_period();
                if is_due {
                    break;
                }
            }
        }
        let is_empty = verdict.met + verdict.failures.len() == 0;
        if is_empty {
            Err((table.line, "nothing is expected; add a column such as `expect pump_run`".into()))
        } else {
            Ok(verdict)
        }
    }

    fn time_of(&self, cell: &str) -> Result<Duration, String> {
        let (time, period) =
            (Table::duration(cell).ok_or(format!("{cell:?} is no time such as 1.5s or 2m"))?, self.period);
        match time.as_nanos() {
            _ if time < self.now => Err("each row must have a later time than the one before".into()),
            nanos if !nanos.is_multiple_of(period.as_nanos()) => {
                Err(format!("no scan is at {cell}: there is one every {period:?}"))
            }
            nanos if nanos / period.as_nanos() > MAX_SCANS => Err(format!("that would take over {MAX_SCANS} scans")),
            _ => Ok(time),
        }
    }

    /// Whether it is expected, and what it is about.
    fn column(&self, heading: &str) -> Result<(bool, Subject), String> {
        let is_expected = heading.get(..EXPECT.len()).is_some_and(|start| start.eq_ignore_ascii_case(EXPECT));
        let name = if is_expected { heading[EXPECT.len()..].trim() } else { heading };
        if let Some(point) = self.bench.site().find_point(name) {
            return Ok((is_expected, Subject::Point(point.clone().into())));
        }
        let variable = self.runner.logic.program.variable(name)?;
        if !is_expected && self.runner.logic.is_bound(&variable) {
            return Err(format!("{name} is read from a point; name that instead"));
        }
        Ok((is_expected, Subject::Variable(variable)))
    }

    fn set(&mut self, subject: &Subject, cell: &str, table: &Table) -> Result<(), String> {
        match subject {
            Subject::Variable(variable) => self.runner.machine.set(variable, &literal(variable, cell, table)?)?,
            Subject::Point(point) => match value(point, cell, table)? {
                Some(value) => self.bench.set(point.id, value),
                None => self.bench.change(point.id, &Stimulus::Read(Err(Quality::COMM_LOST), self.bench.time())),
            },
        }
        Ok(())
    }

    /// Gives what it is, if that is not what `cell` expects.
    fn compare(&self, subject: &Subject, cell: &str, table: &Table) -> Result<Option<String>, String> {
        let is_near = |found: f64, expected: f64| (found - expected).abs() <= TOLERANCE * expected.abs();
        Ok(match subject {
            Subject::Variable(variable) => {
                let (found, expected) = (self.runner.machine.show(variable), literal(variable, cell, table)?);
                let is_close = variable.is_real()
                    && expected.parse().is_ok_and(|it| is_near(self.runner.machine.number(variable), it));
                (found != expected && !is_close).then_some(found)
            }
            Subject::Point(point) => {
                let state = self.bench.state(point.id);
                match (field::is_online(&state).then_some(state.current.value), value(point, cell, table)?) {
                    (found, expected) if found == expected => None,
                    (Some(found), Some(expected)) if point.kind.is_analog() && is_near(found, expected) => None,
                    (Some(found), _) if point.kind.is_binary() => Some(if found == 0.0 { "off" } else { "on" }.into()),
                    (found, _) => Some(found.map_or(BAD.into(), |found| found.to_string())),
                }
            }
        })
    }
}

fn value(point: &Point, cell: &str, table: &Table) -> Result<Option<f64>, String> {
    let value = match Table::state(cell) {
        _ if cell.eq_ignore_ascii_case(BAD) => return Ok(None),
        Some(state) if point.kind.is_binary() => state.into(),
        _ => table.number(cell)?,
    };
    point.kind.check(value).map(|()| Some(value)).map_err(|error| error.to_string())
}

fn literal(variable: &Variable, cell: &str, table: &Table) -> Result<String, String> {
    match Table::state(cell) {
        Some(state) if variable.type_name() == "BOOL" => variable.normalise(&state.to_string()),
        _ if variable.is_real() => variable.normalise(&table.number(cell)?.to_string()),
        _ => variable.normalise(cell),
    }
}
