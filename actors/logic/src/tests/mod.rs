mod binding;
mod blocks;
mod files;
mod logger;
mod schedules;
mod state;
mod totals;

use std::{collections::BTreeMap, path::Path, time::Duration};

use tandem_actor::Plant;
use tandem_config::{Loaded, Site, Source, Table};
use tandem_points::{PointId, Timestamp};

use crate::{Instruction, Logic, Trial, check, logs::Logs, task::Runner, trial::Bench};

/// 2024-01-01, at midnight.
const NEW_YEAR: i64 = 1_704_067_200;

/// A site with the device `plc`, these `points` under a header, and a task with `more` settings.
fn load(points: &str, program: &str, more: &str) -> Loaded {
    let settings = format!(
        "format = 1\nname = 'test'\npoints = 'points.csv'\ntime_zone = 'UTC'
        node.a = {{ api = '127.0.0.1:1', data = 'a' }}\nport.field.connect = '127.0.0.1:2'
        device.plc = {{ protocol = 'modbus', port = 'field' }}\n[task.main]\nsource = 'main.st'\n{more}"
    );
    let files = [("points.csv".into(), points.into()), ("main.st".into(), program.into())].into();
    check(tandem_config::parse(&Source { settings, files }), Path::new(""))
}

fn program(externals: &str, variables: &str, body: &str) -> String {
    format!("PROGRAM main VAR_EXTERNAL {externals} END_VAR\nVAR {variables} END_VAR\n{body} END_PROGRAM")
}

#[track_caller]
fn site(points: &str, program: &str, more: &str) -> Site {
    let loaded = load(points, program, more);
    loaded.site.unwrap_or_else(|| panic!("{}", loaded.problems[0]))
}

struct Rig {
    trial: Trial,
}

impl Rig {
    #[track_caller]
    fn new(points: &str, program: &str, more: &str) -> Self {
        Self::at(NEW_YEAR, site(points, program, more))
    }

    fn at(seconds: i64, site: Site) -> Self {
        let task = site.tasks[0].clone();
        Self { trial: Trial::new(site, &task, Timestamp::from_millis(1000 * seconds)).unwrap() }
    }

    fn bench(&self) -> &Bench {
        &self.trial.bench
    }

    fn id(&self, name: &str) -> PointId {
        self.bench().site().find_point(name).unwrap().id
    }

    /// Runs a table whose rows have `|` between them. Its times go on from those of the last.
    #[track_caller]
    fn expect(&mut self, table: &str) -> &mut Self {
        let text = Vec::from_iter(table.split('|').map(str::trim)).join("\n");
        let verdict = self.trial.run(&Table::parse(Path::new(""), text.as_bytes()).unwrap()).unwrap();
        assert_eq!((verdict.failures, verdict.fault), (Vec::new(), None));
        self
    }

    fn scan(&mut self, count: usize) -> &mut Self {
        for _ in 0..count {
            self.trial.cycle();
            self.trial.pass_period();
        }
        self
    }

    fn set(&mut self, path: &str, literal: impl ToString) -> &mut Self {
        let runner = &mut self.trial.runner;
        runner.machine.set(&runner.logic.program.variable(path).unwrap(), &literal.to_string()).unwrap();
        self
    }

    /// The values of `paths`, which have spaces between them, as those have.
    fn show(&self, paths: &str) -> String {
        let Runner { machine, logic, .. } = &self.trial.runner;
        Vec::from_iter(paths.split(' ').map(|path| machine.show(&logic.program.variable(path).unwrap()))).join(" ")
    }

    fn value(&self, point: &str) -> f64 {
        self.bench().state(self.id(point)).current.value
    }

    fn obey(&mut self, instruction: Instruction) -> Result<String, String> {
        let clock = self.trial.clock();
        let result = self.trial.runner.obey(&instruction, clock);
        self.scan(1);
        result
    }

    /// After a `gap`, another runner takes up what was last written, with the same program or `another`.
    fn take_up(&mut self, gap: Duration, goes_on: bool, another: Option<&str>) -> &mut Self {
        let mut task = self.trial.runner.logic.task.clone();
        another.inspect(|&text| task.sources[0].1 = text.into());
        let logic = Logic::new(&task, &self.bench().site()).unwrap();
        self.trial.now += gap;
        self.bench().pass(gap.as_nanos().try_into().unwrap());
        self.trial.runner = Runner::new(logic.into(), self.bench().clone(), Logs::default(), self.trial.clock());
        self.trial.runner.resume([&self.trial.parts["base"], &self.trial.parts["scan"]], goes_on);
        self
    }
}
