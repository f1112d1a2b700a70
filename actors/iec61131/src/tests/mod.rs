mod blocks;
mod charts;
mod errors;
mod habits;
mod instructions;
mod language;
mod projects;
mod pump;
mod random;

use std::{sync::Arc, time::Duration};

use crate::{Dialect, Fault, Halt, Host, Machine, Position, Program, Source, compile};

fn source(text: &str) -> Vec<Source> {
    vec![Source { name: "test.st".into(), text: text.into(), dialect: Dialect::Standard }]
}

fn errors(text: &str) -> Vec<String> {
    compile(source(text), "").err().into_iter().flatten().map(|error| error.message).collect()
}

#[track_caller]
fn expect(text: &str, words: &str) {
    let errors = errors(text);
    assert!(errors.first().is_some_and(|first| first.contains(words)), "{words}: {errors:?}");
}

/// A program that is run scan by scan.
struct Rig {
    program: Arc<Program>,
    machine: Machine,
}

impl Rig {
    #[track_caller]
    fn of(text: &str) -> Self {
        Self::in_dialect(Dialect::Standard, text)
    }

    #[track_caller]
    fn in_dialect(dialect: Dialect, text: &str) -> Self {
        let program = match compile(vec![Source { dialect, ..source(text).remove(0) }], "") {
            Ok(program) => Arc::new(program),
            Err(errors) => panic!("{}", errors[0]),
        };
        Self { machine: Machine::new(program.clone()), program }
    }

    /// With one program, after whatever else is declared.
    #[track_caller]
    fn with(others: &str, variables: &str, body: &str) -> Self {
        Self::of(&format!("{others} PROGRAM main VAR {variables} END_VAR {body} END_PROGRAM"))
    }

    fn scan_at(&mut self, millis: u64) -> &mut Self {
        self.machine.scan(Duration::from_millis(millis), &mut ()).unwrap();
        self
    }

    fn set(&mut self, path: &str, literal: &str) -> &mut Self {
        self.machine.set(&self.program.variable(path).unwrap(), literal).unwrap();
        self
    }

    /// The values of `paths`, which have spaces between them, as those have.
    fn show(&self, paths: &str) -> String {
        Vec::from_iter(paths.split(' ').map(|path| self.machine.show(&self.program.variable(path).unwrap()))).join(" ")
    }

    fn fault(&mut self) -> Option<Fault> {
        self.machine.take_fault().map(|(fault, _)| fault)
    }
}

fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { rng_seed, failure_persistence: None, cases, ..Default::default() }
}

/// A watchdog that runs out after so many looks.
struct Patience(usize);

impl Host for Patience {
    fn is_overdue(&mut self) -> bool {
        self.0 = self.0.saturating_sub(1);
        self.0 == 0
    }
}
