//! The site format: `site.toml` and its point list, read and checked in one pass.
//!
//! [`load`] gives either a [`Site`] that is sound throughout, or every [`Problem`] with it.

pub mod attribute;
pub mod binding;
mod difference;
pub mod dnp3;
pub mod hart;
pub mod iec104;
pub mod io;
pub mod mail;
pub mod modbus;
mod point;
mod point_list;
mod port;
mod problem;
pub mod profibus;
mod protection;
pub mod schedule;
pub mod serial;
mod settings;
mod site;
pub mod sntp;
mod source;
pub mod system;
mod table;
mod task;
pub mod telemetry;
#[cfg(test)]
mod tests;
mod text;

use std::path::{Path, PathBuf};

pub use difference::{difference, outline};
pub use jiff::tz::TimeZone;
pub use point::{Pairing, Point, Pulsing, Shadow};
pub use port::{Address, Network, Port, Transport};
pub use problem::{Problem, Severity, nearest};
pub use protection::{Admission, Protection, Tls, TlsFiles};
pub use site::{
    Device, DeviceProtocol, Exposure, Node, NodeId, Route, RouteProtocol, Router, Site, Tiebreak, TimeSource,
};
pub use source::Source;
pub use table::Table;
pub use task::{Conversion, Dialect, OnStop, Task};

use self::{port::Medium, source::Files};

/// What a site's TOML file is called, unless its path is given.
pub const SETTINGS_FILE: &str = "site.toml";

/// The files of a site to begin with, as names and contents.
pub const STARTER: [(&str, &str); 2] = [
    (SETTINGS_FILE, include_str!("../examples/starter/site.toml")),
    ("points.csv", include_str!("../examples/starter/points.csv")),
];

/// Likewise, those of a pump station that is run by logic.
pub const PUMP_STATION: [(&str, &str); 3] = [
    (SETTINGS_FILE, include_str!("../examples/pump-station/site.toml")),
    ("points.csv", include_str!("../examples/pump-station/points.csv")),
    ("pumps.st", include_str!("../examples/pump-station/pumps.st")),
];

/// What came of reading a site.
#[derive(Debug)]
pub struct Loaded {
    /// The site, unless there is an error among the problems.
    pub site: Option<Site>,
    /// The files, as far as they could be read.
    pub source: Source,
    /// Errors and warnings, file by file and line by line.
    pub problems: Vec<Problem>,
}

/// The TOML file of the site at `path`, which is that file or its folder.
pub fn settings_file(path: &Path) -> PathBuf {
    if path.is_dir() { path.join(SETTINGS_FILE) } else { path.to_owned() }
}

/// Reads the site at `path`: its TOML file, or a folder that has a `site.toml`.
pub fn load(path: &Path) -> Loaded {
    read(&Files::Disk(&settings_file(path)))
}

/// Reads a site that has been stored or sent.
pub fn parse(source: &Source) -> Loaded {
    read(&Files::Given(source))
}

/// The text of a file such as a program, however an editor has saved it.
pub fn read_text(path: &Path) -> Result<String, Problem> {
    let mut report = problem::Report::new(path);
    text::read(path, task::MAX_MEGABYTES, &mut report).ok_or_else(|| report.into_error())
}

fn read(files: &Files<'_>) -> Loaded {
    let mut report = problem::Report::new(&files.path(None));
    let settings = files.read(None, settings::MAX_MEGABYTES, &mut report);
    let mut draft = settings.as_ref().and_then(|text| settings::read(text, files, &mut report));
    let mut source = Source { settings: settings.unwrap_or_default(), ..Source::default() };
    let mut problems = report.finish();
    if let Some(profiles) = draft.as_mut().map(|draft| &mut draft.profiles) {
        source.files.append(&mut profiles.texts);
        problems.append(&mut profiles.problems);
    }
    if let Some(draft) = &mut draft
        && let Some(name) = draft.point_list.take()
    {
        let mut report = problem::Report::new(&files.path(Some(&name)));
        if let Some(text) = files.read(Some(&name), point_list::MAX_MEGABYTES, &mut report) {
            point_list::read(&text, draft, &mut report);
            source.files.insert(name, text);
        }
        problems.extend(report.finish());
        problems.extend(mail::finish(draft, files, &mut source));
    }
    for (name, text) in draft.iter_mut().flat_map(|draft| &mut draft.tasks).flat_map(|task| &mut task.sources) {
        let mut report = problem::Report::new(&files.path(Some(name)));
        *text = files.read(Some(name), task::MAX_MEGABYTES, &mut report).unwrap_or_default();
        if source.files.insert(name.clone(), text.clone()).is_none() {
            problems.extend(report.finish());
        }
    }
    let is_sound = problems.iter().all(|problem| problem.severity == Severity::Warning);
    Loaded { site: draft.filter(|_| is_sound).map(settings::Draft::finish), source, problems }
}
