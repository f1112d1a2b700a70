//! `tandem backup` and `tandem restore`.

use std::{
    fs::File,
    io::{self, Write, stdout},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};

use super::{client::Client, site};
use crate::{
    node::backup::{self, Reading},
    run,
};

/// Writes a backup at `path`, which appears only once it is whole and synced. Gives its size.
pub(super) fn save(client: &Client, path: &Path) -> Result<u64> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let cannot_write = || format!("cannot write {}", path.display());
    ensure!(path.symlink_metadata().is_err(), "{} exists already; choose another name", path.display());
    let mut draft = tempfile::NamedTempFile::new_in(folder).with_context(cannot_write)?;
    let size = io::copy(&mut client.stream("backup", &[])?, &mut draft).with_context(cannot_write)?;
    Reading::check(draft.path()).context("the node stopped or its site changed meanwhile; try again")?;
    draft.as_file().sync_all().with_context(cannot_write)?;
    draft.persist_noclobber(path).with_context(cannot_write)?;
    File::open(folder)?.sync_all().with_context(cannot_write)?;
    Ok(size)
}

#[derive(Debug, clap::Args)]
pub(crate) struct Restore {
    /// What `tandem backup` wrote
    backup: PathBuf,
    /// The site's TOML file, or its folder; if there is none, the backup's files are written there
    site: PathBuf,
    /// Which of the site's nodes this is; a site with one node needs none
    #[arg(long, env = "TANDEM_NODE")]
    node: Option<String>,
}

impl Restore {
    pub(crate) fn run(&self) -> Result<()> {
        let running =
            Reading::check(&self.backup).with_context(|| format!("cannot read {}", self.backup.display()))?.running;
        let source = running.source()?;
        if !tandem_config::settings_file(&self.site).exists() {
            site::write(&self.site, &source)?;
        }
        let (site, files) = site::load(&self.site)?;
        let saved = tandem_config::parse(&source).site.context("the site in the backup has errors")?;
        ensure!(saved.name == site.name, "the backup is of site {}, not {}", saved.name, site.name);
        let node = run::choose_node(&site, self.node.as_deref())?;
        ensure!(
            !run::choose_node(&saved, Some(&node.name))?.is_witness,
            "node {} is a witness, and holds no data",
            node.name
        );
        let folder = run::open_data_folder(&self.site, node)?;
        if files != source {
            eprintln!(
                "warning: the site's files differ from the backup's, which the node will run; `tandem apply` them then"
            );
        }
        let mut out = stdout();
        for path in backup::restore(&self.backup, &folder, &files)? {
            writeln!(out, "what was there is now {}", path.display())?;
        }
        Ok(writeln!(
            out,
            "restored version {} of site {} in {}",
            running.version.number,
            site.name,
            folder.path().display()
        )?)
    }
}
