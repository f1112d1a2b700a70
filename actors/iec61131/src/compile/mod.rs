//! Checks a tree's names and types, and turns it into code in the same pass.
//!
//! First every type and unit is laid out in memory, each when it is first needed. Then the bodies are compiled.

mod blocks;
mod calls;
mod codesys;
mod conversions;
mod emitter;
mod expressions;
mod initials;
mod layout;
mod loops;
mod operators;
mod standard;
mod statements;
mod values;

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    path::Path,
    rc::Rc,
    sync::Arc,
};

use self::{
    blocks::Frame,
    emitter::Emitter,
    layout::{Builder, Declared, Layout, Resolved},
    loops::Loop,
    values::{Access, Place},
};
use crate::{
    Diagnostic, Dialect, Program, Source,
    code::{Binding, Code, MAX_CALLS, Reach, Slot},
    diagnostic::{Error, File, Result, Spot},
    library,
    syntax::{self, Declaration, Item, Name, Section, Statement, UnitKind},
    types::{Enumeration, Record, Type},
};

const MAX_SOURCE_BYTES: usize = 4 << 20;
const MAX_ERRORS: usize = 50;
/// The most expressions and declarations that may wait for each other.
const MAX_DEPTH: usize = 400;
/// Ample for that depth, which a caller's thread need not have.
const STACK_BYTES: usize = 32 << 20;

/// Compiles `sources`, which are texts or PLCopen projects, as one program, or gives its first errors.
///
/// `blocks` is what the [`Host`](crate::Host) adds to the standard library. There, `HOST(service, ...)` calls the
/// host, and a function `SYSTEM_X` is what programs read as `%X`.
///
/// # Panics
/// If no thread can be started.
pub fn compile(sources: Vec<Source>, blocks: &str) -> std::result::Result<Program, Vec<Diagnostic>> {
    let library = |text: &str| Source { name: "library".into(), text: text.into(), dialect: Dialect::Standard };
    let all = sources.into_iter().chain([blocks, &library::TEXT].map(library));
    let mut sources: Vec<_> = all.map(|source| File { source, landmarks: Vec::new() }).collect();
    let compiled = std::thread::scope(|scope| {
        let thread =
            std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, || compile_here(&mut sources));
        thread.expect("a thread can be started").join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    });
    match compiled {
        Ok(program) => Ok(Program { sources, ..program }),
        Err(mut errors) => {
            errors.sort();
            errors.dedup();
            let diagnostic = |Error { spot, message }| Diagnostic { position: spot.position(&sources), message };
            Err(errors.into_iter().take(MAX_ERRORS).map(diagnostic).collect())
        }
    }
}

/// The last two sources are the libraries.
fn compile_here(sources: &mut [File]) -> std::result::Result<Program, Vec<Error>> {
    if sources.iter().map(|file| file.source.text.len()).sum::<usize>() > MAX_SOURCE_BYTES {
        return Err(vec![Spot::default().error("the sources are over 4 MB in all")]);
    }
    let (mut files, mut errors) = (Vec::new(), Vec::new());
    // CODESYS keeps each list of global variables in a file, and names them after it.
    let stems = sources
        .iter()
        .filter_map(|file| Some(Path::new(&file.source.name).file_stem()?.to_str()?.to_ascii_uppercase()));
    let lists: Vec<_> = stems.filter(|stem| stem.starts_with("GVL")).collect();
    for (number, file) in (0..sources.len() - 2).chain([Spot::BLOCKS]).zip(&mut *sources) {
        files.extend(syntax::parse(file, number, &lists).map_err(|error| errors.push(error)));
    }
    let Some(blocks) = files.pop().filter(|_| errors.is_empty()) else { return Err(errors) };
    let own: Vec<_> = files.iter().flatten().collect();
    let mut compiler = Compiler {
        items: library::ITEMS.iter().chain(&blocks).map(|item| (library_key(item.name()), item)).collect(),
        dialects: sources.iter().map(|file| file.source.dialect).collect(),
        ..Compiler::default()
    };
    compiler.declare(&own);
    if compiler.errors.is_empty() {
        compiler.compile_bodies();
    }
    if compiler.errors.is_empty() {
        Ok(Program { root: compiler.root, bindings: compiler.bindings, ..compiler.out.finish() })
    } else {
        Err(compiler.errors)
    }
}

fn library_key(name: &Name) -> String {
    format!("library {}", name.key())
}

/// What a name in a unit stands for.
#[derive(Clone, Debug)]
enum Symbol {
    Place(Place),
    /// The field of that name in the root, whose address is not known at first.
    External(Access),
}

type Scope = HashMap<String, Symbol>;

#[derive(Default)]
struct Compiler<'a> {
    /// By [`Self::item_key`].
    items: HashMap<String, &'a Item>,
    /// That of each file.
    dialects: Vec<Dialect>,
    /// Nothing while one is being worked out.
    resolved: HashMap<String, Option<Result<Resolved>>>,
    /// The enumerations that have a value of each name.
    enumerations: HashMap<String, Vec<Arc<Enumeration>>>,
    units: Vec<Rc<Layout<'a>>>,
    /// The variables that are points.
    points: Vec<(&'a Declaration, Declared)>,
    /// Likewise, by their keys, once they are laid out.
    bindings: BTreeMap<String, Binding>,
    root: (Arc<Record>, usize),
    out: Emitter,
    scope: Rc<Scope>,
    /// Of the unit whose body is being compiled: its actions, the blocks and loops that it is in, and the units that it calls.
    actions: HashMap<String, &'a [Statement]>,
    frames: Vec<Frame>,
    loops: Vec<Loop>,
    calls: Vec<(usize, Spot)>,
    depth: usize,
    /// How many expressions, statements and types have been compiled, and how many of those in unrolling loops.
    steps: usize,
    unrolled_steps: usize,
    errors: Vec<Error>,
}

impl<'a> Compiler<'a> {
    /// A program's own items hide the library's from the program, but not from the library.
    fn item_key(&self, name: &Name) -> String {
        let is_own = !name.spot.is_in_library() && self.items.contains_key(&name.key());
        if is_own { name.key() } else { library_key(name) }
    }

    fn item(&self, name: &Name) -> Option<&'a Item> {
        self.items.get(&self.item_key(name)).copied()
    }

    /// Goes on after an error, so that more can be reported.
    fn attempt<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Option<T> {
        (self.errors.len() < 10 * MAX_ERRORS).then(|| work(self))?.map_err(|error| self.errors.push(error)).ok()
    }

    fn deeper<T>(&mut self, spot: Spot, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.depth == MAX_DEPTH {
            return spot.fail("too many declarations depend on each other here");
        }
        (self.depth, self.steps) = (self.depth + 1, self.steps + 1);
        let result = work(self);
        self.depth -= 1;
        result
    }

    fn declare(&mut self, own: &[&'a Item]) {
        let mut names = HashMap::new();
        for &item in own {
            let name = item.name();
            if names.insert(name.key(), item).is_some() {
                self.errors.push(name.spot.error(format!("`{}` is declared twice", name.text)));
            }
        }
        self.items.extend(names);
        let mut root = Builder::default();
        for &item in own {
            self.attempt(|it| match (item, it.resolve(item.name())?) {
                (Item::Global(global), Some(Resolved::Variable(declared))) if global.section == Section::External => {
                    it.points.push((global, (*declared).clone()));
                    Ok(())
                }
                (Item::Global(global), Some(Resolved::Variable(declared))) => {
                    root.add(&global.name, &declared, Section::Local, global.is_retained)
                }
                (Item::Unit(unit), Some(Resolved::Unit(number))) if unit.kind == UnitKind::Program => {
                    root.add(&unit.name, &it.instance_of(number, unit.name.spot)?, Section::Member, false)
                }
                _ => Ok(()),
            });
        }
        for (Declaration { name, point, .. }, declared) in std::mem::take(&mut self.points) {
            let point = point.as_ref().unwrap_or(&name.text);
            let new = || Binding { point: point.clone(), spot: name.spot, is_assigned: false };
            let is_same =
                self.bindings.entry(name.key()).or_insert_with(new).point.to_lowercase() == point.to_lowercase();
            self.attempt(|_| match root.field(&name.text) {
                _ if !is_same => name.spot.fail(format!("`{}` is another point elsewhere", name.text)),
                Some(field) if field.section != Section::External => {
                    name.spot.fail("a program or a global variable has this name too")
                }
                Some(field) if field.kind == declared.kind => Ok(()),
                Some(field) => name.spot.fail(format!("`{}` is of type {} elsewhere", name.text, field.kind)),
                None => root.add(name, &declared, Section::External, false),
            });
        }
        let root = root.finish(String::new(), None);
        let address = self.attempt(|it| it.out.allocate(&root.initial, Spot::default()));
        self.root = (root, address.unwrap_or(0));
    }

    fn compile_bodies(&mut self) {
        let start = self.goto();
        // The list grows as units of the library are found to be needed.
        let (mut entries, mut calls) = (Vec::new(), Vec::new());
        while let Some(layout) = self.units.get(entries.len()).cloned() {
            entries.push(self.out.begin_unit());
            self.compile_body(&layout);
            calls.push(std::mem::take(&mut self.calls));
        }
        self.out.land([start]);
        self.call_programs(&calls.iter().flatten().map(|&(unit, _)| unit).collect());
        self.out.link(&entries);
        let mut heights = vec![None; calls.len()];
        if let Some(error) =
            (0..calls.len()).find_map(|unit| self.call_height(unit, &calls, &mut heights, &mut Vec::new()).err())
        {
            self.errors.push(error);
        }
    }

    /// A scan runs each program that is not idle, and not among those that are `called` by another.
    fn call_programs(&mut self, called: &HashSet<usize>) {
        let (root, address) = self.root.clone();
        for field in root.fields.iter().filter(|field| field.section == Section::Member) {
            if let Type::Record(record) = &field.kind
                && let Some(unit) = record.unit.filter(|unit| !called.contains(unit) && !self.units[*unit].unit.is_idle)
            {
                let instance = self.out.constant((address + field.offset) as u64);
                self.out.emit(Code::Call(Reach::ByAddress), Slot::fixed(unit), instance.slot, Slot::ZERO);
            }
        }
        self.out.leave();
    }

    /// How many calls can be under way once `unit` is called, that one included.
    fn call_height(
        &self,
        unit: usize,
        calls: &[Vec<(usize, Spot)>],
        known: &mut [Option<usize>],
        path: &mut Vec<usize>,
    ) -> Result<usize> {
        if let Some(height) = known[unit] {
            return Ok(height);
        }
        path.push(unit);
        let mut height = 1;
        for &(callee, spot) in &calls[unit] {
            if let Some(start) = path.iter().position(|&caller| caller == callee) {
                let names: Vec<_> =
                    path[start..].iter().chain([&callee]).map(|&it| &*self.units[it].record.name).collect();
                return spot.fail(format!("recursion is not allowed: {}", names.join(" calls ")));
            }
            let below = if path.len() < MAX_CALLS { self.call_height(callee, calls, known, path)? } else { MAX_CALLS };
            height = height.max(1 + below);
            if height > MAX_CALLS {
                return spot.fail(format!("calls are nested more than {MAX_CALLS} deep"));
            }
        }
        path.pop();
        Ok(*known[unit].insert(height))
    }
}
