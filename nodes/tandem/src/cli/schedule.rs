//! `tandem schedule`.

use std::{fs::File, io::Write, path::PathBuf};

use anyhow::{Context, Result, anyhow};
use serde_json::json;
use tandem_actor::files::MAX_FILE_BYTES;
use tandem_config::schedule::Schedule;

use super::{Remote, diagnose, logic::read_bytes, print};
use crate::report::ScheduleReport;

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Request {
    /// Show the files that are in use, those that are not, and the problems
    Status,
    /// Load the files anew, and apply the records in force
    Reload,
    /// Turn a binary schedule into CSV, or the reverse; a name that ends with .csv is CSV
    Convert {
        from: PathBuf,
        /// It must not exist yet; without it, the CSV is printed
        to: Option<PathBuf>,
    },
}

fn show(ScheduleReport { in_use, unused, problems }: &ScheduleReport) -> String {
    let used = in_use.iter().map(|(profile, file)| ["in use".into(), format!("{file}, for profile {profile}")]);
    let unused = unused.iter().map(|file| ["unused".into(), format!("{file}, since no point has its profile")]);
    let problems = problems.iter().map(|problem| [format!("error {}", problem.code), problem.message.clone()]);
    print::table(["STATE", "SCHEDULE"], used.chain(unused).chain(problems))
}

impl Request {
    pub(crate) fn run(self, remote: &Remote) -> Result<()> {
        let client = remote.client()?;
        let (answer, text) = match self {
            Self::Status => diagnose::report(&client, "schedules", show)?,
            Self::Reload => {
                let answer = client.post("schedules", &json!({}))?;
                (answer.clone(), show(&serde_json::from_value(answer)?))
            }
            Self::Convert { from, to } => {
                let schedule = Schedule::parse(&from.to_string_lossy(), &read_bytes(&from, MAX_FILE_BYTES as u64)?);
                let schedule = schedule.map_err(|why| anyhow!("{}: {why}", from.display()))?;
                let Some(to) = to else { return Ok(std::io::stdout().write_all(&schedule.write(".csv"))?) };
                let bytes = schedule.write(&to.to_string_lossy());
                let written = File::create_new(&to).and_then(|mut file| file.write_all(&bytes));
                written.with_context(|| format!("cannot write {}", to.display()))?;
                (json!({ "bytes": bytes.len() }), format!("wrote {} bytes to {}", bytes.len(), to.display()))
            }
        };
        remote.print(&answer, &text)
    }
}
