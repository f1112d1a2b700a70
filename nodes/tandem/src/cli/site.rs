//! `tandem init` and `tandem check`.

use std::{
    fs,
    io::{Write, stdout},
    path::Path,
};

use anyhow::{Context, Result, bail};
use serde_json::json;
use tandem_config::{Loaded, Problem, STARTER, Severity, Site};

pub(crate) fn init(folder: &Path) -> Result<()> {
    if let Some(taken) = STARTER.iter().map(|(name, _)| folder.join(name)).find(|path| path.symlink_metadata().is_ok())
    {
        bail!("{} exists already; choose another folder", taken.display());
    }
    fs::create_dir_all(folder).with_context(|| format!("cannot create {}", folder.display()))?;
    for (name, content) in STARTER {
        fs::write(folder.join(name), content)
            .with_context(|| format!("cannot write {}", folder.join(name).display()))?;
    }
    let folder = folder.display();
    let next = format!("Edit them, then:\n  tandem check {folder}\n  tandem run {folder} --node a");
    Ok(writeln!(stdout(), "Wrote site.toml and points.csv in {folder}. {next}")?)
}

pub(crate) fn check(path: &Path, as_json: bool) -> Result<()> {
    let Loaded { site, problems } = tandem_config::load(path);
    let mut report: Vec<_> = problems.iter().map(Problem::to_string).collect();
    if as_json {
        let problems = problems.iter().map(|Problem { severity, file, line, message, cure }| {
            let severity = if *severity == Severity::Error { "error" } else { "warning" };
            json!({ "severity": severity, "file": file.to_string_lossy(), "line": line, "message": message, "cure": cure })
        });
        report = vec![format!("{:#}", json!({ "ok": site.is_some(), "problems": problems.collect::<Vec<_>>() }))];
    } else if let Some(Site { name, nodes, devices, routes, points, .. }) = &site {
        let counts =
            [(nodes.len(), "node"), (devices.len(), "device"), (routes.len(), "route"), (points.len(), "point")];
        report.push(format!("site {name} is sound: {}", counts.map(|(count, noun)| counted(count, noun)).join(", ")));
    }
    // The verdict must stand even if nobody reads the report to its end.
    let printed = writeln!(stdout(), "{}", report.join("\n"));
    site.ok_or_else(|| unsound(&problems))?;
    Ok(printed?)
}

/// Reads a site in order to run it.
pub(crate) fn load(path: &Path) -> Result<Site> {
    let Loaded { site, problems } = tandem_config::load(path);
    problems.iter().for_each(|problem| eprintln!("{problem}"));
    site.ok_or_else(|| unsound(&problems))
}

fn unsound(problems: &[Problem]) -> anyhow::Error {
    let errors = problems.iter().filter(|problem| problem.severity == Severity::Error).count();
    anyhow::anyhow!("the site has {}", counted(errors, "error"))
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
