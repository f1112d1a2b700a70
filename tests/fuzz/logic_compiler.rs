#![no_main]

use std::time::Duration;

use tandem_iec61131::{Dialect, Host, Machine, Source, compile};

struct Impatient;

impl Host for Impatient {
    fn is_overdue(&mut self) -> bool {
        true
    }
}

fn source(text: &str) -> Source {
    let dialect = if text.ends_with(' ') { Dialect::Codesys } else { Dialect::Standard };
    Source { name: "fuzz.st".into(), text: text.into(), dialect }
}

// What compiles must also run, and take its own state back.
libfuzzer_sys::fuzz_target!(
    |text: &str| match compile(vec![source(text)], "") {
        Err(errors) => assert!(errors.iter().all(|error| !error.to_string().is_empty())),
        Ok(program) => {
            let (layout, mut state) = (program.layout(), Vec::new());
            let variables: Vec<_> = program.variables().take(100).collect();
            let mut machine = Machine::new(program.into());
            for second in 0..3 {
                machine.scan(Duration::from_secs(second), &mut Impatient).ok();
            }
            assert!(variables.iter().all(|(_, variable)| !machine.show(variable).is_empty()));
            machine.save(&mut state);
            machine.restore(&layout, &state, false).unwrap();
        }
    }
);
