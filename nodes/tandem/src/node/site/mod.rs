//! Versions of the site: which one a node starts with, how all nodes switch to the next, and how one
//! that was away catches up.
//!
//! Every heartbeat names the sender's [`Version`]. A node that hears of a greater one fetches it,
//! stores it and switches to it. So a version is in force once any node has switched.

mod apply;
mod checks;
mod edition;
mod follow;
mod opening;
mod plan;

use std::{
    collections::BTreeMap,
    sync::{
        Mutex,
        atomic::{AtomicBool, Ordering},
    },
};

use serde::{Deserialize, Serialize};
use tandem_cluster::Uptime;
use tandem_config::Site;
use tandem_points::Key;
use tokio::sync::watch;

pub(super) use self::plan::catalog;
pub(crate) use self::{apply::Unapplied, edition::Edition, opening::Opening, plan::Plan};
use super::vital::lock;

/// The name of the [`Stored`] record in the data folder.
pub(super) const RECORD: &str = "site";

/// Orders the versions of a site. It is part of the bus and storage formats, as are its editions and the next three types.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Version {
    /// 0 for files that have never served, which thus replace nothing that has.
    pub(crate) number: u64,
    backing: Backing,
    /// Their fingerprint.
    pub(super) files: Key,
}

/// Which of two versions with one number stands, weakest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
enum Backing {
    /// One node found it in its files.
    Found,
    /// Another has run it too.
    Shared,
    /// The nodes checked it first.
    Applied,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct History {
    pub(crate) running: Edition,
    pub(crate) previous: Option<Edition>,
}

impl History {
    pub(super) fn runs(&self, files: Key) -> bool {
        self.running.version.files == files
    }

    fn followed_by(&self, running: Edition) -> Self {
        Self { running, previous: Some(self.running.clone()) }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Stored {
    pub(super) history: History,
    /// The fingerprint of the files that the node was started with, when those were last accounted for.
    pub(super) files: Key,
    /// Whether another version has run since. An edit to those files would then undo that.
    pub(super) are_files_outdated: bool,
}

/// A version that has been checked here, and that `from` is about to switch to.
struct Staged {
    from: Key,
    since: Uptime,
    edition: Edition,
    site: Site,
}

pub(super) struct Versions {
    stored: Mutex<Stored>,
    staged: Mutex<Option<Staged>>,
    /// What each other node last said that it runs.
    heard: watch::Sender<BTreeMap<Key, Version>>,
    /// Held during an apply, and during a switch.
    applying: tokio::sync::Mutex<()>,
    pub(super) switching: tokio::sync::Mutex<()>,
    has_unused_files: AtomicBool,
}

impl Versions {
    pub(super) fn note(&self, node: Key, version: Version) {
        self.heard.send_if_modified(|heard| heard.insert(node, version) != Some(version));
    }

    /// A node that is not in the running site may be in the one that has been offered.
    pub(super) fn note_of_stranger(&self, node: Key, version: Version) {
        let is_due = |staged: &Staged| {
            staged.edition.version == version && staged.site.nodes.iter().any(|known| known.key() == node)
        };
        if lock(&self.staged).as_ref().is_some_and(is_due) {
            self.note(node, version);
        }
    }

    pub(super) fn of(&self, node: Key) -> Option<Version> {
        self.heard.borrow().get(&node).copied()
    }

    pub(super) fn has_unused_files(&self) -> bool {
        self.has_unused_files.load(Ordering::Relaxed)
    }
}

impl super::Node {
    pub(crate) fn history(&self) -> History {
        lock(&self.versions.stored).history.clone()
    }

    pub(super) fn history_after(&self, known: Version) -> Option<History> {
        Some(self.history()).filter(|history| history.running.version > known)
    }
}
