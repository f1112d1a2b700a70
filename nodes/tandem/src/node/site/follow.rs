//! Switching this node to a newer version, wherever that comes from.

use std::{
    collections::BTreeSet,
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use futures_util::{StreamExt, stream::FuturesUnordered};
use tandem_config::{Exposure, Site};
use tokio::{task::block_in_place, time::sleep};

use super::{Backing, History, Plan, RECORD, Stored, Version, catalog};
use crate::node::{Ending, Node, peers::Request, vital::lock};

/// How often a node that has a newer version, or is silent and so may have one, is asked for it.
const ASKING_PERIOD: Duration = Duration::from_millis(250);

impl Node {
    pub(in crate::node) async fn follow_versions(self: &Arc<Self>) {
        let (mut heard, mut views) = (self.versions.heard.subscribe(), self.ownership.view.subscribe());
        let (mut asking, mut asked, mut refused) = (FuturesUnordered::new(), BTreeSet::new(), None);
        loop {
            let (view, running) = (self.view(), self.plan().version);
            let is_shared = heard.borrow().values().any(|theirs| theirs.files == running.files);
            let backing = running.backing.max(if is_shared { Backing::Shared } else { Backing::Found });
            let earned = Version { number: running.number.max(1), backing, ..running };
            if earned != running && view.standing.is_warm && self.ending.borrow().is_none() {
                let mut history = self.history();
                history.running.version = history.running.version.max(earned);
                self.switch(history, None).await;
                continue;
            }
            let is_heard_of = |version: Version| heard.borrow().values().any(|&theirs| theirs == version);
            let staged = lock(&self.versions.staged).take_if(|staged| is_heard_of(staged.edition.version));
            if let Some(staged) = staged {
                self.switch(self.history().followed_by(staged.edition), Some(staged.site)).await;
                continue;
            }
            // A node that no longer has this one in its site sends it no heartbeats.
            let known = refused.map_or(running, |refused| running.max(refused));
            let may_know_more =
                view.peers.iter().filter(|peer| peer.presence.is_none() || self.versions.of(peer.node) > Some(known));
            for node in may_know_more.map(|peer| peer.node).filter(|&node| asked.insert(node)) {
                asking.push(async move {
                    let history = self.ask::<Option<History>>(node, &Request::Fetch(known)).await.ok().flatten();
                    sleep(if history.is_some() { Duration::ZERO } else { ASKING_PERIOD }).await;
                    (node, history)
                });
            }
            tokio::select! {
                _ = heard.changed() => {}
                _ = views.changed() => {}
                Some((node, history)) = asking.next() => {
                    asked.remove(&node);
                    if let Some(history) = history.filter(|history| history.running.version > self.plan().version) {
                        refused = refused.max(Some(history.running.version));
                        self.switch(history, None).await;
                    }
                }
            }
        }
    }

    /// Stores `history`, and goes on with its running version, which is `site` if that has been read already.
    pub(super) async fn switch(self: &Arc<Self>, history: History, site: Option<Site>) {
        // Nothing would take up a switch that was left half done.
        self.run_to_the_end(|node| async move { node.switch_now(history, site).await }).await;
    }

    async fn switch_now(self: &Arc<Self>, history: History, site: Option<Site>) {
        let _only_one = self.versions.switching.lock().await;
        let (old, version) = (self.plan(), history.running.version);
        if version <= old.version {
            return;
        }
        let (catalog, plan) = if version.files == old.version.files {
            (None, Arc::new(old.renumbered(version)))
        } else {
            let mut site = match site.map_or_else(|| block_in_place(|| history.running.parse()), Ok) {
                Ok(site) => site,
                Err(error) => {
                    return tracing::error!("version {} of the site cannot be used here: {error}", version.number);
                }
            };
            let Some(here) = site.find_node(&self.name) else { return self.leave_site(history) };
            tracing::info!("this node switches to version {} of the site", version.number);
            let follows_old =
                history.previous.as_ref().is_some_and(|previous| previous.version.files == old.version.files);
            let overrules_files = old.version.backing == Backing::Found && !follows_old;
            self.versions.has_unused_files.store(overrules_files, Ordering::Relaxed);
            site.number_after(&old.site);
            block_in_place(|| (Some(catalog(&site)), Arc::new(Plan::new(site, version, here, Some(&old)))))
        };
        self.store(history);
        let fixed = |plan: &Plan| {
            (plan.here().api, plan.here().secrets.clone(), plan.here().is_witness, plan.site.exposure == Exposure::Tls)
        };
        if fixed(&plan) != fixed(&old) {
            self.ending
                .send_replace(Some(Ending::Restart("a new version of the site changed its API, secrets or role")));
            return;
        }
        Self::retire_actors(old.slots_ended_by(&plan).cloned().collect()).await;
        // If it comes back, that is a restart.
        for (slot, _) in old.tasks().filter(|(slot, _)| plan.slot(slot.key).is_none() && self.view().owns(slot.duty)) {
            self.set_driven(slot, false);
        }
        // No record may be taken in between the journal's switch and the arbiter's.
        block_in_place(|| {
            self.update(|journal| {
                catalog.map_or(Ok(()), |catalog| journal.set_catalog(catalog))?;
                self.plan.send_replace(plan.clone());
                self.arbitrate(|arbiter| arbiter.set_up(plan.setup()));
                Ok(())
            });
        });
        self.clock.follow(&plan.site);
        self.telemetry.configure(&plan.site.name, &self.name, &plan.site.telemetry);
        self.start_actors(&plan).await;
        if let Err(error) = self.connect(&plan).await {
            tracing::error!("{error:#}");
        }
    }

    fn store(&self, history: History) {
        let Stored { files, are_files_outdated, .. } = *lock(&self.versions.stored);
        let stored = Stored { are_files_outdated: are_files_outdated || !history.runs(files), history, files };
        self.save(RECORD, &stored);
        *lock(&self.versions.stored) = stored;
    }

    /// Stores a version that lacks this node, so that it never again runs an older one by itself.
    pub(super) fn leave_site(&self, history: History) {
        let number = history.running.version.number;
        let ending = if self.plan().version.number == 0 {
            Ending::Unwanted(format!(
                "the site that is running has no node {}; `tandem apply` one that has it first",
                self.name
            ))
        } else {
            tracing::warn!("this node is not in version {number} of the site");
            self.store(history);
            Ending::Removed
        };
        self.ending.send_replace(Some(ending));
    }
}
