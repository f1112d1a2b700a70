//! The files of profiles.

use std::{collections::BTreeMap, path::Path};

use tandem_profile::Profile;

use crate::{
    Problem, Severity,
    problem::{Flaw, Report, quoted},
    settings::{Section, value},
    source::Files,
    text,
};

/// As it is on disk, where it may be UTF-16. A profile has a lower limit of its own.
const MAX_MEGABYTES: u64 = 16;

/// Reads the profile at `path`, and checks it against the one at `parent`. An error in either gives none.
pub fn load_profile(path: &Path, parent: Option<&Path>) -> (Option<Profile>, Vec<Problem>) {
    let mut problems = Vec::new();
    let profile = with_parent(path, parent, |path, parent| {
        let mut report = Report::new(path);
        let text = text::read(path, MAX_MEGABYTES, &mut report);
        check(text.as_deref(), parent, report, &mut problems)
    });
    (profile, problems)
}

fn with_parent<N>(
    own: N,
    parent: Option<N>,
    mut read: impl FnMut(N, Option<&Profile>) -> Option<Profile>,
) -> Option<Profile> {
    let parent = parent.map(|parent| read(parent, None));
    read(own, parent.as_ref().and_then(Option::as_ref)).filter(|_| !matches!(parent, Some(None)))
}

/// Adds what `report` has on the file, and what is wrong with its `text`, to `problems`.
fn check(text: Option<&str>, parent: Option<&Profile>, report: Report, problems: &mut Vec<Problem>) -> Option<Profile> {
    let file = report.file().to_owned();
    problems.extend(report.finish());
    let loaded = tandem_profile::read(text?, parent);
    problems.extend(loaded.problems.into_iter().map(|problem| Problem {
        severity: if problem.is_error { Severity::Error } else { Severity::Warning },
        file: file.clone(),
        line: problem.line,
        message: format!("{} [{}]", problem.message, problem.check),
        cure: problem.cure,
    }));
    loaded.profile
}

/// The profiles that a site names, and what is wrong with them.
#[derive(Debug, Default)]
pub(crate) struct Shelf {
    /// By path.
    pub(crate) texts: BTreeMap<String, String>,
    pub(crate) problems: Vec<Problem>,
    /// The path of each, by its issuer and its release.
    releases: BTreeMap<(String, String), String>,
}

impl Shelf {
    /// The one that the section of a binding names.
    pub(super) fn read_profile(&mut self, section: &mut Section<'_>, files: &Files<'_>) -> Option<Profile> {
        let own = section.required("profile", "profile = \"starter.xml\"", value::file(files));
        let parent = section.optional("parent", value::file(files));
        with_parent(own?, parent, |name, parent| {
            let (mut report, mut problems) = (Report::new(&files.path(Some(&name))), Vec::new());
            let text = files.read(Some(&name), MAX_MEGABYTES, &mut report);
            let profile = check(text.as_deref(), parent, report, &mut problems);
            // Several bindings may name one file.
            problems.retain(|problem| !self.problems.contains(problem));
            self.problems.extend(problems);
            self.texts.insert(name.clone(), text?);
            let header = &profile.as_ref()?.header;
            let first =
                self.releases.entry((header.issuer.clone(), header.release.to_string())).or_insert(name.clone());
            if self.texts[first] != self.texts[&name] {
                let message = format!("{} and {} differ, and have one ID and version", quoted(first), quoted(&name));
                section.error("profile", Flaw::new(message, "name one of them everywhere, or raise one's version"));
            }
            profile
        })
    }
}
