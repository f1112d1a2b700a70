//! `tandem logic`.

mod offline;

use std::{
    collections::HashMap,
    io::{Write, stdout},
    time::Duration,
};

use anyhow::Result;
use serde_json::{Value, json};

pub(super) use self::offline::read_bytes;
use self::offline::{Check, Test, check};
use super::{
    Remote,
    client::Client,
    print::{self, plain},
};
use crate::report::{Status, TaskView, Utc, Variable};

const WATCH_PAUSE: Duration = Duration::from_millis(100);

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Request {
    /// Compile files as one program, and report what is wrong
    Check(Check),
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
    let steps = view.active_steps.iter().map(|step| [step.name.clone(), step.time.clone()]);
    let steps = match steps.len() {
        0 => String::new(),
        _ => print::table(["ACTIVE STEP", "FOR"], steps) + "\n\n",
    };
    format!(
        "{} on node {}: {} scans, the last of {last:.2} ms and the longest of {longest:.2} ms\n\n{steps}{}",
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
        let client = remote.client()?;
        let act = |task: &str, action: &str| client.order(&route(task), &json!({ "action": action }));
        let assign = |Assignment { task, variable, value }, action: &str| {
            client.order(&route(&task), &json!({ "action": action, "variable": variable, "value": value }))
        };
        let (answer, text) = match self {
            Self::Check(files) => return check(&files, remote),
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
