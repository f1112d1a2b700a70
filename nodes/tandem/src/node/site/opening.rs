//! Which version a node starts with: the one in its files, or the one that it last ran.

use std::{
    io,
    sync::{Arc, Mutex},
};

use anyhow::{Context, Result, anyhow};
use tandem_config::{NodeId, Site, Source};
use tandem_journal::DataFolder;
use tokio::sync::watch;

use super::{Edition, History, Plan, RECORD, Stored, Versions};

pub(crate) struct Opening {
    pub(in crate::node) site: Site,
    /// The version that the journal was written for, if that is another.
    pub(in crate::node) replaced: Option<Site>,
    here: NodeId,
    stored: Stored,
    is_stored: bool,
    has_unused_files: bool,
}

impl Opening {
    /// Files that were edited are the next version, unless the edit was made to an outdated one.
    pub(crate) fn choose(
        folder: &DataFolder,
        name: &str,
        (given, source): (Site, Source),
        must_use_files: bool,
    ) -> Result<Self> {
        let files = Edition::new(0, false, Arc::new(source));
        let last = match folder.load::<Stored>(RECORD) {
            Err(error) if error.is_damage() => {
                tracing::error!(
                    "the stored site has been set aside as {}, since {error}",
                    folder.set_aside(RECORD)?.display()
                );
                None
            }
            last => last.with_context(|| format!("cannot open the data folder {}", folder.path().display()))?,
        };
        let (fingerprint, last_files) = (files.version.files, last.as_ref().map(|last| last.files));
        let (mut site, mut replaced, mut is_changed) = (given, None, true);
        let history = match last.map(|last| last.history) {
            None => History { running: files, previous: None },
            Some(history) if history.running.version.files == fingerprint => {
                is_changed = last_files != Some(fingerprint);
                history
            }
            Some(history) if must_use_files || last_files == Some(history.running.version.files) => {
                let number = Some(history.running.version.number)
                    .filter(|&last| last > 0)
                    .map_or(0, |last| last.saturating_add(1));
                tracing::info!("the site's files have changed, and are its version {number}");
                replaced = history.running.parse().ok().inspect(|old| site.number_after(old));
                history.followed_by(Edition::new(number, false, files.source))
            }
            Some(history) => {
                let number = history.running.version.number;
                tracing::warn!("the site's files are outdated; this node runs version {number}, from its data folder");
                site = history.running.parse().map_err(|error| anyhow!("the stored site cannot be used: {error}"))?;
                is_changed = false;
                history
            }
        };
        let here = site.find_node(name).with_context(|| {
            format!("node {name} has been removed from the site; to add it again, `tandem apply` a site that has it, then start it once with --use-files")
        })?;
        let files = last_files.filter(|_| !is_changed).unwrap_or(fingerprint);
        Ok(Self {
            site,
            replaced,
            here,
            stored: Stored { history, files },
            is_stored: !is_changed,
            has_unused_files: files != fingerprint,
        })
    }

    pub(crate) fn here(&self) -> &tandem_config::Node {
        &self.site.nodes[self.here]
    }

    pub(in crate::node) fn save(&self, folder: &DataFolder) -> io::Result<()> {
        if self.is_stored { Ok(()) } else { folder.save(RECORD, &self.stored) }
    }

    pub(in crate::node) fn finish(self) -> (Plan, Versions) {
        let plan = Plan::new(self.site, self.stored.history.running.version, self.here, &[]);
        let versions = Versions {
            stored: Mutex::new(self.stored),
            staged: Mutex::default(),
            heard: watch::Sender::default(),
            switching: tokio::sync::Mutex::default(),
            has_unused_files: self.has_unused_files.into(),
        };
        (plan, versions)
    }
}
