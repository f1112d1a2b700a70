//! `tandem profile`.

mod json;
mod text;

use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use serde_json::json;
use tandem_config::{Problem, Severity, binding::load_profile};
use tandem_profile::Profile;

use super::{
    Remote,
    print::plain,
    site::{counted, problem_json},
};

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Request {
    /// Report everything that is wrong with a profile
    Check {
        /// The profile's XML file
        file: PathBuf,
        /// The root or generic profile that it is derived from, to check it against
        #[arg(long, value_name = "FILE")]
        parent: Option<PathBuf>,
    },
    /// Print a profile's parameters, assemblies, states and services
    Show {
        /// The profile's XML file
        file: PathBuf,
    },
}

impl Request {
    pub(crate) fn run(self, remote: &Remote) -> Result<()> {
        match self {
            Self::Check { file, parent } => check(&file, parent.as_deref(), remote),
            Self::Show { file } => {
                let (profile, problems) = load_profile(&file, None);
                problems.iter().for_each(|problem| eprintln!("{problem}"));
                let profile = profile.ok_or_else(|| unsound(&problems))?;
                remote.print(&json::of(&profile), &text::of(&profile))
            }
        }
    }
}

fn check(file: &Path, parent: Option<&Path>, remote: &Remote) -> Result<()> {
    let (profile, problems) = load_profile(file, parent);
    let is_checked = profile.as_ref().is_some_and(|profile| profile.is_checked_against_parent);
    let listed: Vec<_> = problems.iter().map(problem_json).collect();
    let answer = json!({ "ok": profile.is_some(), "checked_against_parent": is_checked, "problems": listed });
    let lines: Vec<_> = problems.iter().map(Problem::to_string).chain(profile.as_ref().map(verdict)).collect();
    // The verdict must stand even if nobody reads the report to its end.
    let printed = remote.print(&answer, &lines.join("\n"));
    profile.ok_or_else(|| unsound(&problems))?;
    printed
}

fn verdict(profile: &Profile) -> String {
    let Profile { header, parameters, assemblies, models, services, .. } = profile;
    let assemblies = format!("{} assembl{}", assemblies.len(), if assemblies.len() == 1 { "y" } else { "ies" });
    let counts = [
        counted(parameters.len(), "parameter"),
        assemblies,
        counted(models.len(), "state model"),
        counted(services.len(), "service"),
    ];
    let sound = plain(&format!("{} profile {} is sound: {}", header.kind, header.release, counts.join(", ")));
    match header.generic.as_ref().or(header.root.as_ref()).filter(|_| !profile.is_checked_against_parent) {
        Some(parent) => {
            format!("{sound}\nit is unchecked against {}; give that with --parent", plain(&parent.to_string()))
        }
        None => sound,
    }
}

fn unsound(problems: &[Problem]) -> anyhow::Error {
    let errors = problems.iter().filter(|problem| problem.severity == Severity::Error).count();
    anyhow!("the profile has {}", counted(errors, "error"))
}
