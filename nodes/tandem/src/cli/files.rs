//! `tandem files`.

use std::{
    fs,
    io::{Write, stdout},
    path::PathBuf,
};

use anyhow::{Context, Result};

use super::{Remote, diagnose, print};
use crate::report::FileEntry;

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Request {
    /// List the files
    List,
    /// Write a file's content to standard output
    Get { name: String },
    /// Copy a file of this host into the area
    Put {
        file: PathBuf,
        /// Its name there; the default is its own
        name: Option<String>,
    },
    /// Remove a file
    Remove { name: String },
}

fn route(name: &str) -> Result<String> {
    Ok(format!("files/{}", tandem_actor::files::name(name)?.replace(' ', "%20")))
}

impl Request {
    pub(crate) fn run(self, remote: &Remote) -> Result<()> {
        let client = remote.client()?;
        let (answer, text) = match self {
            Self::List => diagnose::report(&client, "files", |files: &Vec<FileEntry>| {
                let row = |file: &FileEntry| [file.name.clone(), file.bytes.to_string(), file.time.to_string()];
                print::table(["FILE", "BYTES", "WRITTEN"], files.iter().map(row))
            })?,
            Self::Get { name } => {
                std::io::copy(&mut client.stream(&route(&name)?, &[])?, &mut stdout())?;
                return Ok(stdout().flush()?);
            }
            Self::Put { file, name } => {
                let content = fs::read(&file).with_context(|| format!("cannot read {}", file.display()))?;
                tandem_actor::files::check_change(&[], "", Some(content.len()))?;
                let name = name.unwrap_or_else(|| file.file_name().unwrap_or_default().to_string_lossy().into());
                client.upload(&route(&name)?, &content)?
            }
            Self::Remove { name } => client.remove(&route(&name)?)?,
        };
        remote.print(&answer, &text)
    }
}
