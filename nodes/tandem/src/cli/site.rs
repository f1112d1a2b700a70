//! A site's files: `tandem init`, `tandem check`, and reading and writing them for other commands.

use std::{
    fs,
    io::{Write, stdout},
    path::{Component, Path},
};

use anyhow::{Context, Result, bail};
use serde_json::{Value, json};
use tandem_config::{Loaded, Problem, SETTINGS_FILE, STARTER, Severity, Site, Source};

pub(crate) fn init(folder: &Path) -> Result<()> {
    let [(_, settings), (name, points)] = STARTER;
    write(folder, &Source { settings: settings.into(), files: [(name.into(), points.into())].into() })?;
    let folder = folder.display();
    let next = format!("Edit them, then:\n  tandem check {folder}\n  tandem run {folder} --node a");
    Ok(writeln!(stdout(), "Wrote site.toml and points.csv in {folder}. {next}")?)
}

fn read(path: &Path) -> Loaded {
    let settings = tandem_config::settings_file(path);
    tandem_logic::check(tandem_config::load(path), settings.parent().unwrap_or(path))
}

pub(crate) fn check(path: &Path, as_json: bool) -> Result<()> {
    let Loaded { site, problems, .. } = read(path);
    let mut report: Vec<_> = problems.iter().map(Problem::to_string).collect();
    if as_json {
        let problems = problems.iter().map(problem_json);
        report = vec![format!("{:#}", json!({ "ok": site.is_some(), "problems": problems.collect::<Vec<_>>() }))];
    } else if let Some(Site { name, nodes, devices, routes, tasks, points, .. }) = &site {
        let counts =
            [(nodes.len(), "node"), (devices.len(), "device"), (routes.len(), "route"), (points.len(), "point")];
        let counts = counts.into_iter().chain((!tasks.is_empty()).then_some((tasks.len(), "task")));
        let counts: Vec<_> = counts.map(|(count, noun)| counted(count, noun)).collect();
        report.push(format!("site {name} is sound: {}", counts.join(", ")));
    }
    // The verdict must stand even if nobody reads the report to its end.
    let printed = writeln!(stdout(), "{}", report.join("\n"));
    site.ok_or_else(|| unsound(&problems))?;
    Ok(printed?)
}

pub(super) fn problem_json(Problem { severity, file, line, message, cure }: &Problem) -> Value {
    let severity = if *severity == Severity::Error { "error" } else { "warning" };
    json!({ "severity": severity, "file": file.to_string_lossy(), "line": line, "message": message, "cure": cure })
}

/// Reads a site in order to run or apply it.
pub(crate) fn load(path: &Path) -> Result<(Site, Source)> {
    let Loaded { site, source, problems } = read(path);
    problems.iter().for_each(|problem| eprintln!("{problem}"));
    Ok((site.ok_or_else(|| unsound(&problems))?, source))
}

/// Writes the files of a site in `folder`, unless one of them is there.
pub(crate) fn write(folder: &Path, source: &Source) -> Result<()> {
    let files: Vec<_> = source
        .files
        .iter()
        .map(|(name, text)| (name.as_str(), text.as_str()))
        .chain([(SETTINGS_FILE, &*source.settings)])
        .collect();
    let stays_within =
        |name: &str| Path::new(name).components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir));
    let place = |name: &str| {
        folder.join(if stays_within(name) { name.as_ref() } else { Path::new(name).file_name().unwrap_or_default() })
    };
    if let Some(taken) = files.iter().map(|(name, _)| place(name)).find(|path| path.symlink_metadata().is_ok()) {
        bail!("{} exists already; choose another folder", taken.display());
    }
    for (name, text) in files {
        let path = place(name);
        path.parent()
            .map_or(Ok(()), fs::create_dir_all)
            .with_context(|| format!("cannot create {}", folder.display()))?;
        fs::write(&path, text).with_context(|| format!("cannot write {}", path.display()))?;
        if !stays_within(name) {
            eprintln!(
                "warning: {name:?} is outside the folder, so it was written as {}; change the path in {SETTINGS_FILE}",
                path.display()
            );
        }
    }
    Ok(())
}

fn unsound(problems: &[Problem]) -> anyhow::Error {
    let errors = problems.iter().filter(|problem| problem.severity == Severity::Error).count();
    anyhow::anyhow!("the site has {}", counted(errors, "error"))
}

pub(super) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
