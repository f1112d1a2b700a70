//! Compiles a task, and binds its external variables to the points of a site.

use std::{collections::HashMap, path::Path, sync::Arc};

use tandem_config::{Conversion, Dialect, Loaded, Point, Port, Problem, Pulsing, Severity, Site, Task, nearest};
use tandem_iec61131::{Diagnostic, External, Position, Program, Source, Variable};
use tandem_points::{Attribute, Key, Kind, PointId};

use crate::{blocks, field::Field, structures::STRUCTURES};

/// A state travels whole, as does the description of its layout.
const MAX_STATE_BYTES: usize = 1 << 20;
/// What one scan changes must fit one batch of the journal.
const MAX_BINDINGS: usize = 8192;
const MAX_PROBLEMS: usize = 50;

/// Compiles the sources of `task` with the standard blocks and Tandem's own.
pub fn compile(task: &Task) -> Result<Program, Vec<Diagnostic>> {
    let dialect = match task.dialect {
        Dialect::Standard => tandem_iec61131::Dialect::Standard,
        Dialect::Codesys => tandem_iec61131::Dialect::Codesys,
    };
    let source = |(name, text): &(String, String)| Source { name: name.clone(), text: text.clone(), dialect };
    tandem_iec61131::compile(task.sources.iter().map(source).collect(), &blocks::LIBRARY)
}

/// A task's program, and its points.
#[derive(Debug)]
pub struct Logic {
    pub(crate) task: Task,
    pub(crate) program: Arc<Program>,
    pub(crate) bindings: Vec<Binding>,
    /// It changes with the sources.
    pub(crate) signature: Key,
}

impl PartialEq for Logic {
    fn eq(&self, other: &Self) -> bool {
        self.task == other.task && self.points().eq(other.points())
    }
}

/// One variable that is a point.
#[derive(Debug)]
pub(crate) struct Binding {
    pub(crate) point: PointId,
    /// The value comes first.
    pub(crate) members: Vec<(Variable, Field)>,
    /// Whether the program can write it.
    pub(crate) is_assigned: bool,
    pub(crate) conversion: Option<Conversion>,
    position: Position,
}

/// A message and its cure.
type Flaw = (String, String);

fn problem(position: &Position, (message, cure): Flaw) -> Problem {
    let message = position.within.iter().fold(message, |message, within| format!("in {within}: {message}"));
    Problem { severity: Severity::Error, file: (&position.file).into(), line: position.line, message, cure }
}

impl Logic {
    /// Gives the problems with the paths that the site has for its files.
    pub fn new(task: &Task, site: &Site) -> Result<Self, Vec<Problem>> {
        let mut logic = Self::unbound(task)?;
        let mut problems = Vec::new();
        for external in logic.program.clone().externals() {
            let bound = logic.bind(&external.point, &external.variable, &external, site);
            problems.extend(bound.err().map(|flaw| problem(&external.position, flaw)));
            if problems.len() == MAX_PROBLEMS {
                break;
            }
        }
        for (name, _) in task.conversions.iter().filter(|_| problems.is_empty()).collect::<Vec<_>>() {
            let point = site.find_point(name).filter(|point| point.kind.is_analog()).map(|point| point.id);
            if !logic.points().any(|bound| Some(bound) == point) {
                let message = format!("task.{}.convert names {name:?}, which is no analog of this program", task.name);
                problems.push(whole_task(task, message, "declare it in VAR_EXTERNAL, or remove it there"));
            }
        }
        if problems.is_empty() { Ok(logic) } else { Err(problems) }
    }

    /// With its external variables left as plain ones.
    pub(crate) fn unbound(task: &Task) -> Result<Self, Vec<Problem>> {
        let as_problem = |Diagnostic { position, message }: Diagnostic| {
            problem(&position, (message, format!("mend the program there, at column {}", position.column)))
        };
        let program = compile(task).map_err(|errors| errors.into_iter().map(as_problem).collect::<Vec<_>>())?;
        // An empty file, such as a failed export leaves, would otherwise wipe the task's state.
        if program.programs() == 0 {
            return Err(vec![whole_task(task, format!("task.{} has no PROGRAM", task.name), "add one")]);
        } else if program.state_bytes() > MAX_STATE_BYTES || program.layout().len() > MAX_STATE_BYTES {
            let message =
                format!("the variables of task.{} take over 1 MiB, at 8 bytes a value, or their names do", task.name);
            return Err(vec![whole_task(task, message, "make its arrays smaller, or split the task")]);
        }
        let texts = task.sources.iter().flat_map(|(_, text)| text.bytes().chain([0]));
        let signature = Key::of(texts.chain((task.dialect == Dialect::Codesys).then_some(1)));
        Ok(Self { task: task.clone(), program: program.into(), bindings: Vec::new(), signature })
    }

    /// The serial ports that it has to itself.
    pub fn ports(&self) -> &[Port] {
        &self.task.ports
    }

    pub(crate) fn points(&self) -> impl Iterator<Item = PointId> {
        self.bindings.iter().map(|binding| binding.point)
    }

    /// The memory inputs that it writes. They are stale while it does not run.
    pub fn results(&self, site: &Site) -> Vec<PointId> {
        let written = self.bindings.iter().filter(|binding| binding.is_assigned);
        written.map(|binding| binding.point).filter(|&id| site.point(id).is_some_and(is_result)).collect()
    }

    pub(crate) fn is_bound(&self, variable: &Variable) -> bool {
        self.bindings.iter().flat_map(|binding| &binding.members).any(|(member, _)| member.id() == variable.id())
    }

    /// Each element of an array is the point of its own name, such as `hours[1]`.
    fn bind(&mut self, name: &str, variable: &Variable, external: &External, site: &Site) -> Result<(), Flaw> {
        let kind = variable.type_name();
        if kind.starts_with("ARRAY[") {
            return variable
                .parts()
                .try_for_each(|(step, part)| self.bind(&format!("{name}{step}"), &part, external, site));
        } else if self.bindings.len() == MAX_BINDINGS {
            return Err((format!("the task has more than {MAX_BINDINGS} points"), "split it".into()));
        }
        let point = find(site, name)?;
        let members = members(variable, point).ok_or_else(|| {
            let usual = match point.kind {
                Kind::Binary | Kind::BinaryOutput => "BOOL",
                Kind::Analog | Kind::AnalogOutput => "REAL",
                Kind::Counter => "UDINT",
                _ => "INT",
            };
            let message = format!("the {} {name:?} cannot be a variable of type {kind}", point.kind);
            (message, format!("declare it as {usual} or, to have its quality too, as T_SPx70_{usual}"))
        })?;
        if external.is_assigned && members.len() == 1 {
            check_assignable(point)?;
        }
        let conversion = self.task.conversions.iter().find(|(known, _)| *known == point.name.to_lowercase());
        self.bindings.push(Binding {
            point: point.id,
            members,
            is_assigned: external.is_assigned,
            conversion: conversion.map(|(_, conversion)| conversion.clone()),
            position: external.position.clone(),
        });
        Ok(())
    }
}

pub(crate) fn is_memory(point: &Point) -> bool {
    point.device().is_none() && point.datum.is_none()
}

pub(crate) fn is_result(point: &Point) -> bool {
    is_memory(point) && !point.kind.is_output()
}

fn whole_task(task: &Task, message: String, cure: &str) -> Problem {
    let file = task.sources.first().map_or("", |(name, _)| name).into();
    Problem { severity: Severity::Error, file, line: 1, message, cure: cure.into() }
}

fn find<'a>(site: &'a Site, name: &str) -> Result<&'a Point, Flaw> {
    site.find_point(name).ok_or_else(|| {
        // Comparing a name with all of a vast list would take too long.
        let nearest = nearest(name, site.points.iter().take(10_000).map(|point| &*point.name));
        let hint = nearest.map(|nearest| format!(", or did you mean `{nearest}`?")).unwrap_or_default();
        (format!("there is no point {name:?}"), format!("add it to the point list{hint}"))
    })
}

fn members(variable: &Variable, point: &Point) -> Option<Vec<(Variable, Field)>> {
    let name = variable.type_name();
    if variable.range().is_some() {
        return (point.kind.is_binary() == (name == "BOOL")).then(|| vec![(variable.clone(), Field::Value)]);
    }
    let structure = STRUCTURES.iter().find(|structure| structure.name == name && (structure.suits)(point.kind))?;
    // A program may declare a type of that name itself.
    let mut parts = variable.parts();
    let member = |&(name, kind, field): &(&str, &str, Field)| {
        let (_, part) = parts.next().filter(|(step, part)| step[1..] == *name && part.type_name() == kind)?;
        Some((part, field))
    };
    structure.members().map(member).collect()
}

fn check_assignable(point: &Point) -> Result<(), Flaw> {
    let name = &point.name;
    let is_read = point.device().is_some() && !point.kind.is_output() && point.kind != Kind::Counter;
    if is_read || point.datum.is_some() {
        Err((format!("the program writes {name:?}, which is an input"), "write a copy of it, or a memory point".into()))
    } else if point.pairing.is_some()
        || point.pulsing == Pulsing::AlwaysInDevice
        || point.rules.is_on(Attribute::Control)
    {
        Err((format!("the program writes {name:?}, which is always pulsed"), "command it with Device_CROB".into()))
    } else {
        Ok(())
    }
}

/// Adds the problems with a site's logic to those of its files, which are in `folder`.
pub fn check(mut loaded: Loaded, folder: &Path) -> Loaded {
    let Some(site) = &loaded.site else { return loaded };
    let (mut problems, mut writers) = (Vec::new(), HashMap::new());
    for task in &site.tasks {
        let Ok(logic) = Logic::new(task, site).map_err(|found| problems.extend(found)) else { continue };
        let twice = logic.bindings.iter().filter(|binding| binding.is_assigned).find_map(|binding| {
            let (other, name) = (writers.insert(binding.point, &task.name)?, &site.point(binding.point)?.name);
            let message = format!("task.{} writes {name:?}, and another variable of task.{other} does too", task.name);
            Some(problem(&binding.position, (message, "write each point through one variable of one task".into())))
        });
        problems.extend(twice);
    }
    loaded.site.take_if(|_| !problems.is_empty());
    loaded.problems.extend(problems.into_iter().map(|problem| Problem { file: folder.join(&problem.file), ..problem }));
    loaded
}
