//! `tandem logic`.

use std::{
    collections::HashMap,
    io::{Write, stdout},
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result, anyhow, bail};
use serde_json::{Value, json};
use tandem_config::{Problem, Table, Task};
use tandem_logic::{Trial, Verdict};

use super::{
    Remote,
    client::Client,
    print::{self, plain},
    site::{self, counted},
};
use crate::report::{Status, TaskView, Utc, Variable};

const WATCH_PAUSE: Duration = Duration::from_millis(100);
const MAX_TABLE_BYTES: u64 = 64 << 20;

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Request {
    /// Compile files of Structured Text as one program, and report what is wrong
    Check {
        #[arg(required = true)]
        files: Vec<PathBuf>,
    },
    /// Run a program on virtual time, against a table of inputs and expected outputs
    Test(Test),
    /// Show each task, its owner and its state
    Status,
    /// Show a task's variables
    Show(Choice),
    /// Show them, and then each change
    Watch(Choice),
    /// Give a variable a value, once
    Write(Assignment),
    /// Hold a variable at a value
    Force(Assignment),
    /// Let a forced variable go
    Release { task: String, variable: String },
    /// Stop a task after its scan
    Stop { task: String },
    /// Let a stopped task go on
    Run { task: String },
    /// Have a stopped task scan once
    Step { task: String },
    /// Start a task again, with only its RETAIN variables kept
    Restart {
        task: String,
        /// Keep not even those
        #[arg(long)]
        cold: bool,
    },
}

#[derive(Debug, clap::Args)]
pub(crate) struct Choice {
    task: String,
    /// Only variables whose names contain this
    filter: Option<String>,
}

#[derive(Debug, clap::Args)]
pub(crate) struct Assignment {
    task: String,
    /// Such as lead, or main.pumps[2].hours
    variable: String,
    /// Such as TRUE, 1.5 or T#10s
    #[arg(allow_hyphen_values = true)]
    value: String,
}

#[derive(Debug, clap::Args)]
pub(crate) struct Test {
    /// The program's files or, to have its points too, a site's folder or TOML file
    #[arg(required = true)]
    sources: Vec<PathBuf>,
    /// A CSV file with the columns `time`, NAME for each input and `expect NAME` for each output
    table: PathBuf,
    /// Which of the site's tasks, if it has several
    #[arg(long)]
    task: Option<String>,
    /// The time between scans; the default is the task's, or 100ms
    #[arg(long, value_parser = period)]
    period: Option<Duration>,
    /// What the clock shows at the first scan
    #[arg(long, default_value = "2024-01-01T00:00:00Z")]
    start: jiff::Timestamp,
}

fn period(text: &str) -> Result<Duration, &'static str> {
    let allowed = Duration::from_millis(1)..=Duration::from_hours(24);
    Table::duration(text).filter(|time| allowed.contains(time)).ok_or("write a time from 1ms to 24h")
}

fn read_sources(files: &[PathBuf]) -> Result<Vec<(String, String)>> {
    let read = |file: &PathBuf| {
        Ok((file.display().to_string(), tandem_config::read_text(file).map_err(|it| anyhow!("{it}"))?))
    };
    files.iter().map(read).collect()
}

fn check(files: &[PathBuf], remote: &Remote) -> Result<()> {
    let compiled = tandem_logic::compile(&read_sources(files)?);
    let errors = compiled.as_ref().err().map_or(&[][..], Vec::as_slice);
    let problems = errors.iter().map(|error| {
        let at = &error.position;
        json!({ "severity": "error", "file": at.file, "line": at.line, "column": at.column, "message": error.message })
    });
    let text = match &compiled {
        Ok(program) => {
            let counts = [(program.instructions(), "instruction"), (program.externals().count(), "external variable")];
            let [instructions, externals] = counts.map(|(count, noun)| counted(count, noun));
            format!("the program is sound: {instructions}, {} bytes of state, {externals}", program.state_bytes())
        }
        Err(errors) => Vec::from_iter(errors.iter().map(ToString::to_string)).join("\n"),
    };
    // The verdict must stand even if nobody reads the report to its end.
    let printed = remote.print(&json!({ "ok": compiled.is_ok(), "problems": problems.collect::<Vec<_>>() }), &text);
    if errors.is_empty() { printed } else { bail!("the program has {}", counted(errors.len(), "error")) }
}

impl Test {
    fn trial(&self) -> Result<Trial> {
        let is_site = |path: &Path| path.is_dir() || path.extension().is_some_and(|it| it.eq_ignore_ascii_case("toml"));
        let (start, with_period) =
            (Utc(self.start).clamped(), |task: Task| Task { period: self.period.or(task.period), ..task });
        let trial = match &self.sources[..] {
            [path] if is_site(path) => {
                let (site, _) = site::load(path)?;
                let is_meant =
                    |task: &&Task| self.task.as_ref().is_none_or(|name| name.eq_ignore_ascii_case(&task.name));
                let [task] = Vec::from_iter(site.tasks.iter().filter(is_meant).cloned()).try_into().map_err(|_| {
                    anyhow!(
                        "name one of the site's tasks with --task: {:?}",
                        Vec::from_iter(site.tasks.iter().map(|it| &it.name))
                    )
                })?;
                Trial::new(site, &with_period(task), start)
            }
            _ if self.task.is_some() => bail!("--task needs a site"),
            files => Trial::without_site(
                &with_period(Task { sources: read_sources(files)?, ..Task::new("test", Vec::new()) }),
                start,
            ),
        };
        trial.map_err(|problems| {
            anyhow!("the program is not sound\n{}", Vec::from_iter(problems.iter().map(Problem::to_string)).join("\n"))
        })
    }

    fn run(&self, remote: &Remote) -> Result<()> {
        let (file, bytes) = (self.table.display(), read_bytes(&self.table, MAX_TABLE_BYTES)?);
        let table = Table::parse(&self.table, &bytes)
            .map_err(|it| anyhow!("{file}:{}: {}; {}", it.line, it.message, it.cure))?;
        let Verdict { scans, met, failures, fault } =
            self.trial()?.run(&table).map_err(|(line, why)| anyhow!("{file}:{line}: {}", plain(&why)))?;
        let mut lines: Vec<_> = failures.iter().map(|(line, why)| plain(&format!("{file}:{line}: {why}"))).collect();
        lines.extend(fault.iter().map(|fault| plain(&format!("warning: {fault}"))));
        lines.push(format!("{} met in {scans} scans", counted(met, "expectation")));
        let listed: Vec<_> =
            failures.iter().map(|(line, message)| json!({ "line": line, "message": message })).collect();
        let answer =
            json!({ "ok": failures.is_empty(), "scans": scans, "met": met, "failures": listed, "fault": fault });
        let printed = remote.print(&answer, &lines.join("\n"));
        if failures.is_empty() { printed } else { bail!("the test has {}", counted(failures.len(), "failure")) }
    }
}

pub(super) fn read_bytes(file: &Path, limit: u64) -> Result<Vec<u8>> {
    let unreadable = || format!("cannot read {}", file.display());
    match file.metadata().with_context(unreadable)? {
        found if found.is_file() && found.len() <= limit => std::fs::read(file).with_context(unreadable),
        _ => bail!("{} is no ordinary file of up to {} MiB", file.display(), limit >> 20),
    }
}

fn route(task: &str) -> String {
    format!("tasks/{}", percent_encoding::utf8_percent_encode(task, percent_encoding::NON_ALPHANUMERIC))
}

impl Choice {
    /// One page is one instant, so a long list is not.
    fn fetch(&self, client: &Client) -> Result<TaskView> {
        let page = |offset: usize| {
            let query =
                [("filter", self.filter.as_deref().unwrap_or("")), ("offset", &offset.to_string()), ("limit", "10000")];
            client.get::<TaskView>(&route(&self.task), &query)
        };
        let mut view = page(0)?;
        while let Some(offset) = view.next {
            let later = page(offset)?;
            view.variables.extend(later.variables);
            view.next = later.next.filter(|&next| next > offset);
        }
        Ok(view)
    }

    /// It waits out a takeover, once the task has been seen.
    fn watch(&self, client: &Client, as_json: bool) -> Result<()> {
        let (mut known, mut variables, mut failure) = (HashMap::new(), self.fetch(client)?.variables, None);
        loop {
            let time = Utc(jiff::Timestamp::now());
            for Variable { name, value, forced, .. } in variables {
                if known.insert(name.clone(), (value.clone(), forced)).is_none_or(|old| old != (value.clone(), forced))
                {
                    let line = json!({ "time": time, "name": name, "value": value, "forced": forced }).to_string();
                    let text = plain(&format!("{time}  {name}  {value}{}", if forced { "  (forced)" } else { "" }));
                    writeln!(stdout(), "{}", if as_json { line } else { text })?;
                }
            }
            std::thread::sleep(WATCH_PAUSE);
            let fetched = self.fetch(client).map_err(|error| error.to_string());
            if let Some(why) = fetched.as_ref().err().filter(|&why| failure.as_ref() != Some(why)) {
                eprintln!("warning: the values are out of date: {why}");
            }
            (failure, variables) = fetched.map_or_else(|why| (Some(why), Vec::new()), |view| (None, view.variables));
        }
    }
}

fn show(view: &TaskView) -> String {
    let [last, longest] = [view.last_scan_seconds, view.longest_scan_seconds].map(|seconds| seconds * 1e3);
    let row = |it: &Variable| {
        [it.name.clone(), it.kind.clone(), it.value.clone(), if it.forced { "forced" } else { "" }.into()]
    };
    format!(
        "{} on node {}: {} scans, the last of {last:.2} ms and the longest of {longest:.2} ms\n\n{}",
        view.status.state,
        view.owner,
        view.scans,
        print::table(["VARIABLE", "TYPE", "VALUE", ""], view.variables.iter().map(row))
    )
}

fn status(client: &Client) -> Result<(Value, String)> {
    let Status { tasks, owners, .. } = client.get("status", &[])?;
    let rows = tasks.iter().map(|(name, task)| {
        let owner = owners.get(name).cloned().flatten().unwrap_or("none".into());
        let [overruns, forced] = [task.overruns.to_string(), task.forced.to_string()];
        [name.clone(), owner, task.state.clone(), overruns, forced, task.fault.clone().unwrap_or_default()]
    });
    Ok((json!(tasks), print::table(["TASK", "OWNER", "STATE", "OVERRUNS", "FORCED", "FAULT"], rows)))
}

impl Request {
    pub(crate) fn run(self, remote: &Remote) -> Result<()> {
        let client = Client::new(&remote.api);
        let act = |task: &str, action: &str| client.order(&route(task), &json!({ "action": action }));
        let assign = |Assignment { task, variable, value }, action: &str| {
            client.order(&route(&task), &json!({ "action": action, "variable": variable, "value": value }))
        };
        let (answer, text) = match self {
            Self::Check { files } => return check(&files, remote),
            Self::Test(test) => return test.run(remote),
            Self::Watch(choice) => return choice.watch(&client, remote.json),
            Self::Status => status(&client)?,
            Self::Show(choice) => choice.fetch(&client).map(|view| (json!(view), show(&view)))?,
            Self::Write(assignment) => assign(assignment, "write")?,
            Self::Force(assignment) => assign(assignment, "force")?,
            Self::Release { task, variable } => {
                client.order(&route(&task), &json!({ "action": "release", "variable": variable }))?
            }
            Self::Stop { task } => act(&task, "stop")?,
            Self::Run { task } => act(&task, "run")?,
            Self::Step { task } => act(&task, "step")?,
            Self::Restart { task, cold } => act(&task, if cold { "cold-restart" } else { "warm-restart" })?,
        };
        remote.print(&answer, &text)
    }
}
