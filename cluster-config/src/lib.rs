//! The site format: `site.toml` and its point list, read and checked in one pass.
//!
//! [`load`] gives either a [`Site`] that is sound throughout, or every [`Problem`] with it.

pub mod dnp3;
pub mod iec104;
pub mod modbus;
mod point_list;
mod problem;
mod settings;
mod site;
#[cfg(test)]
mod tests;
mod text;

use std::path::Path;

pub use problem::{Problem, Severity, nearest};
pub use site::{Device, DeviceProtocol, Node, NodeId, Point, Port, Route, RouteProtocol, Site};

/// The files of a site to begin with, as names and contents.
pub const STARTER: [(&str, &str); 2] = [
    ("site.toml", include_str!("../examples/starter/site.toml")),
    ("points.csv", include_str!("../examples/starter/points.csv")),
];

/// What came of reading a site.
#[derive(Debug)]
pub struct Loaded {
    /// The site, unless there is an error among the problems.
    pub site: Option<Site>,
    /// Errors and warnings, file by file and line by line.
    pub problems: Vec<Problem>,
}

/// Reads the site at `path`: its TOML file, or a folder that has a `site.toml`.
pub fn load(path: &Path) -> Loaded {
    let path = if path.is_dir() { path.join("site.toml") } else { path.to_owned() };
    let mut settings_report = problem::Report::new(&path);
    let Some(mut draft) = settings::read(&path, &mut settings_report) else {
        return Loaded { site: None, problems: settings_report.finish() };
    };
    let mut problems = settings_report.finish();
    if let Some(points) = draft.point_list.take() {
        let mut report = problem::Report::new(&points);
        point_list::read(&points, &mut draft, &mut report);
        problems.extend(report.finish());
    }
    let is_sound = problems.iter().all(|problem| problem.severity == Severity::Warning);
    Loaded { site: is_sound.then(|| draft.finish()), problems }
}
