//! `tandem logic check` and `test`, which need no node.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result, anyhow, bail};
use serde_json::json;
use tandem_config::{Dialect, Problem, Table, Task};
use tandem_logic::{Trial, Verdict};

use crate::{
    cli::{
        Remote,
        print::plain,
        site::{self, counted},
    },
    report::Utc,
};

const MAX_TABLE_BYTES: u64 = 64 << 20;

#[derive(Debug, clap::Args)]
pub(crate) struct Check {
    /// Files of text, or projects in PLCopen XML
    #[arg(required = true)]
    files: Vec<PathBuf>,
    /// Whose rules for numbers they are written to: standard or codesys
    #[arg(long, value_parser = dialect, default_value = "standard")]
    dialect: Dialect,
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
    /// Whose rules for numbers it is written to: standard or codesys; the default is the task's, or standard
    #[arg(long, value_parser = dialect)]
    dialect: Option<Dialect>,
    /// What the clock shows at the first scan
    #[arg(long, default_value = "2024-01-01T00:00:00Z")]
    start: jiff::Timestamp,
}

fn period(text: &str) -> Result<Duration, &'static str> {
    let allowed = Duration::from_millis(1)..=Duration::from_hours(24);
    Table::duration(text).filter(|time| allowed.contains(time)).ok_or("write a time from 1ms to 24h")
}

fn dialect(text: &str) -> Result<Dialect, &'static str> {
    let known = Dialect::NAMED.into_iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
    known.map(|(_, dialect)| dialect).ok_or("write standard or codesys")
}

fn task_of(files: &[PathBuf]) -> Result<Task> {
    let read = |file: &PathBuf| {
        Ok((file.display().to_string(), tandem_config::read_text(file).map_err(|it| anyhow!("{it}"))?))
    };
    Ok(Task { sources: files.iter().map(read).collect::<Result<_>>()?, ..Task::new("test", Vec::new()) })
}

pub(super) fn check(Check { files, dialect }: &Check, remote: &Remote) -> Result<()> {
    let compiled = tandem_logic::compile(&Task { dialect: *dialect, ..task_of(files)? });
    let errors = compiled.as_ref().err().map_or(&[][..], Vec::as_slice);
    let problems = errors.iter().map(|error| {
        let at = &error.position;
        json!({
            "severity": "error", "file": at.file, "line": at.line, "column": at.column, "within": at.within,
            "message": error.message,
        })
    });
    let text = match &compiled {
        Ok(program) => {
            let counts = [
                (program.programs(), "program"),
                (program.instructions(), "instruction"),
                (program.externals().count(), "external variable"),
            ];
            let [programs, instructions, externals] = counts.map(|(count, noun)| counted(count, noun));
            format!(
                "the source is sound: {programs}, {instructions}, {} bytes of state, {externals}",
                program.state_bytes()
            )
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
        let start = Utc(self.start).clamped();
        let with_options = |task: Task| Task {
            period: self.period.or(task.period),
            dialect: self.dialect.unwrap_or(task.dialect),
            ..task
        };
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
                Trial::new(site, &with_options(task), start)
            }
            _ if self.task.is_some() => bail!("--task needs a site"),
            files => Trial::without_site(&with_options(task_of(files)?), start),
        };
        trial.map_err(|problems| {
            anyhow!("the program is not sound\n{}", Vec::from_iter(problems.iter().map(Problem::to_string)).join("\n"))
        })
    }

    pub(super) fn run(&self, remote: &Remote) -> Result<()> {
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

pub(in crate::cli) fn read_bytes(file: &Path, limit: u64) -> Result<Vec<u8>> {
    let unreadable = || format!("cannot read {}", file.display());
    match file.metadata().with_context(unreadable)? {
        found if found.is_file() && found.len() <= limit => std::fs::read(file).with_context(unreadable),
        _ => bail!("{} is no ordinary file of up to {} MiB", file.display(), limit >> 20),
    }
}
