//! Turns the `.CFG` file of a ProLinx IEC 104 to PROFIBUS gateway into an ordinary site.
//!
//! `gateway` reads what the file says, and `site` writes the same in Tandem's terms.

mod findings;
mod folder;
mod gateway;
mod network;
mod site;
#[cfg(test)]
mod tests;
mod text;

use std::{net::SocketAddr, path::Path};

use tandem_config::{Problem, Severity, Source};

pub use self::{findings::Difference, folder::Folder};
use self::{
    findings::{Findings, quoted},
    gateway::Gateway,
};

/// The file of an imported site that lists its differences.
pub const DIFFERENCES_FILE: &str = "IMPORT.md";
const MAX_MEGABYTES: u64 = 8;

/// What the gateway had built in, and a host must be told.
#[derive(Clone, Debug)]
pub struct Options {
    /// Where the IEC 104 master connects.
    pub listen: SocketAddr,
    /// The path of the serial port on the PROFIBUS.
    pub serial: String,
}

/// What came of an import.
#[derive(Debug)]
pub struct Imported {
    /// The files of the site, [`DIFFERENCES_FILE`] among them, unless there is an error among the problems.
    pub source: Option<Source>,
    /// Errors and warnings, file by file and line by line.
    pub problems: Vec<Problem>,
    /// Those of the site, if there is one.
    pub differences: Vec<Difference>,
}

impl Imported {
    fn failure(problems: Vec<Problem>) -> Self {
        Self { source: None, problems, differences: Vec::new() }
    }
}

/// Imports the file at `path`, with what it needs of the files beside it. Nothing is written.
pub fn import(path: &Path, options: &Options) -> Imported {
    let mut findings = Findings::new(path);
    match findings.accept(1, folder::read_bytes(path, MAX_MEGABYTES)) {
        Some(bytes) => convert(path, &bytes, Folder::Disk(path.parent().unwrap_or(path)), options),
        None => Imported::failure(findings.finish().0),
    }
}

/// Likewise, where `bytes` are those of the file at `path`.
pub fn convert(path: &Path, bytes: &[u8], folder: Folder<'_>, options: &Options) -> Imported {
    let mut findings = Findings::new(path);
    let Some(text) = findings.accept(1, text::decode(bytes)) else { return Imported::failure(findings.finish().0) };
    let gateway = Gateway::read(&text, &mut findings);
    network::note(folder, &mut findings);
    let site = site::write(&gateway, folder, options, &mut findings);
    let of_site = site.check(findings.has_errors());
    let (mut problems, differences) = findings.finish();
    problems.extend(of_site);
    if problems.iter().any(|problem| problem.severity == Severity::Error) {
        return Imported::failure(problems);
    }
    let mut source = site.source;
    source.files.insert(DIFFERENCES_FILE.into(), page(path, &differences));
    Imported { source: Some(source), problems, differences }
}

fn page(path: &Path, differences: &[Difference]) -> String {
    let file = quoted(&path.file_name().unwrap_or_default().to_string_lossy());
    let items: String = differences.iter().map(|difference| format!("- {difference}\n")).collect();
    format!(
        "# Differences from the gateway\n\n\
         This site was imported from {file}. This is what was not carried over, or behaves differently.\n\
         The lines are those of that file.\n\n{items}"
    )
}
