//! `tandem import`.

use std::{net::SocketAddr, path::PathBuf};

use anyhow::{Result, bail, ensure};
use serde_json::json;
use tandem_config::{Problem, SETTINGS_FILE, Severity};
use tandem_prolinx::{Difference, Imported, Options};

use super::{Remote, site};

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Request {
    /// Turn the .CFG file of a ProLinx IEC 104 to PROFIBUS gateway into a site
    Prolinx {
        /// Its templates and WATTCP.CFG are looked for beside it
        file: PathBuf,
        /// The folder to write the site in; no file there is overwritten
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
        /// Where the IEC 104 master connects
        #[arg(long, value_name = "IP:PORT", default_value = "0.0.0.0:2404")]
        listen: SocketAddr,
        /// The serial port that is on the PROFIBUS
        #[arg(long, value_name = "PATH", default_value = "/dev/ttyS0", value_parser = whole_path)]
        serial: String,
    },
}

fn whole_path(path: &str) -> Result<String> {
    ensure!(path.starts_with('/'), "write it from the root, like /dev/ttyUSB0");
    Ok(path.into())
}

impl Request {
    pub(crate) fn run(self, remote: &Remote) -> Result<()> {
        let Self::Prolinx { file, out, listen, serial } = self;
        let Imported { source, problems, differences } = tandem_prolinx::import(&file, &Options { listen, serial });
        let mut text: Vec<_> = problems.iter().map(Problem::to_string).collect();
        let mut files = Vec::new();
        if let Some(source) = &source {
            site::write(&out, source)?;
            files.extend([SETTINGS_FILE].into_iter().chain(source.files.keys().map(String::as_str)));
            text.push("Not carried over, or different from the gateway:".into());
            text.extend(differences.iter().map(|difference| format!("- {difference}")));
            let (files, out) = (files.join(", "), out.display());
            text.push(format!("Wrote {files} in {out}. Next:\n  tandem check {out}\n  tandem run {out} --node a"));
        }
        let answer = json!({
            "ok": source.is_some(),
            "files": files,
            "problems": Vec::from_iter(problems.iter().map(|Problem { severity, file, line, message, cure }| {
                let severity = if *severity == Severity::Error { "error" } else { "warning" };
                json!({ "severity": severity, "file": file.to_string_lossy(), "line": line, "message": message, "cure": cure })
            })),
            "differences": Vec::from_iter(differences.iter().map(|Difference { line, text }| json!({ "line": line, "text": text }))),
        });
        // The verdict must stand even if nobody reads the report to its end.
        let printed = remote.print(&answer, &text.join("\n"));
        if source.is_none() {
            let errors = problems.iter().filter(|problem| problem.severity == Severity::Error).count();
            bail!("nothing was written, because of {}", site::counted(errors, "error"));
        }
        printed
    }
}
