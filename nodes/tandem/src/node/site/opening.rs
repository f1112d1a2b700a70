//! Which version a node starts with: the one in its files, or the one that it last ran.

use std::{io, path::Path, sync::Mutex};

use anyhow::{Context, Result, anyhow, ensure};
use tandem_config::{Exposure, NodeId, Site, Source};
use tandem_journal::DataFolder;
use tokio::sync::watch;

use super::{Backing, Edition, History, Plan, RECORD, Stored, Version, Versions, checks::check_cluster_step};
use crate::node::secrets::Secrets;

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
    /// Files that were edited are the next version, unless they were outdated or the other nodes could not follow.
    pub(crate) fn choose(
        folder: &DataFolder,
        name: &str,
        (given, source): (Site, Source),
        must_use_files: bool,
    ) -> Result<Self> {
        let (edition, fingerprint) = (|number| Edition::new(number, Backing::Found, &source), source.fingerprint());
        let in_use = |history| Stored { history, files: fingerprint, are_files_outdated: false };
        let Some(last) = load(folder, &given)? else {
            return Self::new(given, name, in_use(History { running: edition(0), previous: None }), false);
        };
        let Version { number, files: running, .. } = last.history.running.version;
        if running == fingerprint {
            let is_stored = last.files == fingerprint && !last.are_files_outdated;
            return Self::new(given, name, in_use(last.history), is_stored);
        }
        let old = last.history.running.parse();
        let objection = match &old {
            _ if last.are_files_outdated => Some("they are outdated".into()),
            Ok(old) if old.nodes.len() > 1 && number > 0 => check_cluster_step(old, &given).err(),
            _ => None,
        };
        if let Some(objection) = objection.filter(|_| !must_use_files) {
            tracing::warn!("this node runs version {number} from its data folder, and not its files: {objection}");
            let site = old.map_err(|error| anyhow!("the stored site cannot be used: {error}"))?;
            let cure = "stop every node, and start each with --use-files on the running site's files with that line";
            ensure!(
                given.exposure != Exposure::Tls || site.exposure == Exposure::Tls,
                "the files have `tls = true`, and the running site has not; {cure}"
            );
            return Ok(Self { has_unused_files: last.files != fingerprint, ..Self::new(site, name, last, true)? });
        }
        let number = if number == 0 { 0 } else { number.saturating_add(1) };
        tracing::info!("the site's files have changed, and are its version {number}");
        let (mut site, replaced) = (given, old.ok());
        replaced.iter().for_each(|old| site.number_after(old));
        let history = last.history.followed_by(edition(number));
        Ok(Self { replaced, ..Self::new(site, name, in_use(history), false)? })
    }

    /// The version that was running, whatever the files say.
    pub(crate) fn resume(folder: &DataFolder, name: &str) -> Option<Self> {
        let stored: Stored = folder.load(RECORD).ok()??;
        Self::new(stored.history.running.parse().ok()?, name, stored, true).ok()
    }

    fn new(site: Site, name: &str, stored: Stored, is_stored: bool) -> Result<Self> {
        let cure = "to add it again, `tandem apply` a site that has it, then start it once with --use-files";
        let here =
            site.find_node(name).with_context(|| format!("node {name} has been removed from the site; {cure}"))?;
        Ok(Self { site, replaced: None, here, stored, is_stored, has_unused_files: false })
    }

    pub(crate) fn here(&self) -> &tandem_config::Node {
        &self.site.nodes[self.here]
    }

    /// `settings` is the path of the site's TOML file.
    pub(crate) fn secrets(&self, settings: &Path) -> Secrets {
        Secrets::new(settings, &self.site, self.here())
    }

    pub(in crate::node) fn save(&self, folder: &DataFolder) -> io::Result<()> {
        if self.is_stored { Ok(()) } else { folder.save(RECORD, &self.stored) }
    }

    pub(in crate::node) fn finish(self) -> (Plan, Versions) {
        let plan = Plan::new(self.site, self.stored.history.running.version, self.here, None);
        let versions = Versions {
            stored: Mutex::new(self.stored),
            staged: Mutex::default(),
            heard: watch::Sender::default(),
            applying: tokio::sync::Mutex::default(),
            switching: tokio::sync::Mutex::default(),
            has_unused_files: self.has_unused_files.into(),
        };
        (plan, versions)
    }
}

fn load(folder: &DataFolder, given: &Site) -> Result<Option<Stored>> {
    let stored = match folder.load::<Stored>(RECORD) {
        Err(error) if error.is_damage() => {
            let place = folder.set_aside(RECORD)?;
            tracing::error!("the stored site has been set aside as {}, since {error}", place.display());
            None
        }
        stored => stored.with_context(|| format!("cannot open the data folder {}", folder.path().display()))?,
    };
    // Under other files, it would drop the events of points that those lack, and nobody would send them again.
    if stored.is_none() && given.has_other_holder() && folder.path().join(DataFolder::JOURNAL).exists() {
        let place = folder.set_aside(DataFolder::JOURNAL)?;
        tracing::error!("the journal has been set aside as {}, since its site is lost", place.display());
    }
    Ok(stored)
}
