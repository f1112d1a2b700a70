//! `tandem apply`: every node that is up checks the next version, and only then does any switch.

use std::{sync::Arc, time::Duration};

use futures_util::future::try_join_all;
use tandem_cluster::Presence;
use tandem_config::{Problem, Site, Source};
use tandem_points::Key;
use tokio::{task::block_in_place, time::timeout};

use super::{
    Backing, Edition, Plan, Staged, Version,
    checks::{check_cluster_step, check_nodes_run_on, check_ports, restarted_duties},
};
use crate::{
    node::{Node, clock::uptime, peers::Request, vital::lock},
    report::Applied,
};

/// How long a version that has been offered keeps another node's out.
const OFFER_TIME: Duration = Duration::from_secs(10);
/// How long the other nodes may take to switch, or one that is removed to leave.
const SWITCH_TIME: Duration = Duration::from_secs(30);
/// The most lines of difference that are given.
const MAX_CHANGES: usize = 10_000;
const UNDER_WAY: &str = "another change of the site is under way";

/// Why a site was not applied. Nothing has changed.
#[derive(Debug)]
pub(crate) enum Unapplied {
    Unsound(Vec<Problem>),
    Refused(String),
}

impl From<String> for Unapplied {
    fn from(reason: String) -> Self {
        Self::Refused(reason)
    }
}

impl Node {
    pub(crate) async fn apply(self: &Arc<Self>, source: &Source, is_dry_run: bool) -> Result<Applied, Unapplied> {
        let _only_one = self.versions.applying.try_lock().map_err(|_| UNDER_WAY.to_owned())?;
        let loaded = block_in_place(|| tandem_logic::check(tandem_config::parse(source), "".as_ref()));
        let mut site = loaded.site.ok_or(Unapplied::Unsound(loaded.problems))?;
        let (old, history) = (self.plan(), self.history());
        let number = history.running.version.number.max(1).saturating_add(1);
        let edition = block_in_place(|| Edition::new(number, Backing::Applied, &loaded.source));
        let mut applied = Applied { version: history.running.version.number, ..Applied::default() };
        if edition.version.files == old.version.files {
            return Ok(applied);
        }
        let removed = check_cluster_step(&old.site, &site)?;
        check_nodes_run_on(&old.site, &site)?;
        site.number_after(&old.site);
        let changes = || history.running.source().map(|running| tandem_config::difference(&running, &loaded.source));
        applied.changes = block_in_place(changes).map_err(|error| error.to_string())?;
        if applied.changes.len() > MAX_CHANGES {
            let more = applied.changes.drain(MAX_CHANGES..).count();
            applied.changes.push(format!("and {more} more"));
        }
        applied.restarts = restarted_duties(&old.site, &site);
        let present = self.check_presence(&old, &site, removed)?;
        applied.away = site
            .nodes
            .iter()
            .filter(|node| node.key() != self.key && !present.contains(&node.key()))
            .map(|node| node.name.clone())
            .collect();
        if is_dry_run {
            return Ok(applied);
        }
        block_in_place(|| self.stage(self.key, old.version, edition.clone()))?;
        let agreed = self.offer(&present, old.version, &edition, removed).await;
        agreed.inspect_err(|_| drop(lock(&self.versions.staged).take()))?;
        tracing::info!("an operator has applied version {} of the site", edition.version.number);
        let version = edition.version;
        self.switch(history.followed_by(edition), Some(site)).await;
        lock(&self.versions.staged).take();
        if self.plan().version != version {
            return Err(Unapplied::Refused("another change of the site has overtaken this one".into()));
        }
        let is_behind = |node: &&Key| Some(**node) != removed && self.versions.of(**node) < Some(version);
        let mut heard = self.versions.heard.subscribe();
        timeout(SWITCH_TIME, async {
            while present.iter().any(|node| is_behind(&node)) && heard.changed().await.is_ok() {}
        })
        .await
        .ok();
        applied.away.extend(present.iter().filter(is_behind).map(|&node| old.name(node).into()));
        Ok(Applied { version: version.number, applied: true, ..applied })
    }

    /// Gives the other nodes that are up, if the site could go on with them.
    fn check_presence(&self, old: &Plan, site: &Site, removed: Option<Key>) -> Result<Vec<Key>, String> {
        let view = self.view();
        if !self.is_ready() {
            return Err("this node is not ready; ask one that is".into());
        }
        let present: Vec<_> = view.peers.iter().filter(|peer| peer.presence.is_some()).map(|peer| peer.node).collect();
        if removed == Some(self.key) {
            return Err("a node cannot remove itself; ask another".into());
        }
        let ready = view.peers.iter().filter(|peer| peer.is_ready).map(|peer| (peer.node, peer.presence));
        let ready: Vec<_> = ready.chain([(self.key, Some(view.standing.presence))]).collect();
        let staying = ready.iter().filter(|(node, _)| Some(*node) != removed);
        // A node that is removed leaves before the switch, so the rest must carry both versions.
        let (count, all) = (staying.clone().count(), site.nodes.len().max(old.site.nodes.len()));
        if all > 2 && 2 * count <= all && !view.standing.is_forced {
            return Err(format!("only {count} of the {all} nodes would be running, which is no majority"));
        }
        if let Some(removed) =
            removed.filter(|_| staying.clone().all(|(_, presence)| *presence == Some(Presence::Voting)))
        {
            return Err(format!("without node {}, no node that is ready would have the data", old.name(removed)));
        }
        Ok(present)
    }

    async fn offer(
        &self,
        present: &[Key],
        base: Version,
        edition: &Edition,
        removed: Option<Key>,
    ) -> Result<(), String> {
        let offer = Request::Offer { from: self.key, base, edition: edition.clone() };
        let mut offers = Vec::new();
        for &node in present {
            offers.push(self.ask::<()>(node, &offer));
        }
        try_join_all(offers).await.map_err(|setback| setback.to_string())?;
        // It must be gone before the others stop their heartbeats, or it would take that for their death.
        if let Some(removed) = removed.filter(|removed| present.contains(removed)) {
            // If it has stored the version and only its answer is lost, there is no way back.
            self.ask::<()>(removed, &Request::Retire(edition.version)).await.ok();
            let has_left = self.view_when(|view| {
                view.peer(removed).is_none_or(|peer| peer.presence.is_none() && peer.scope.is_none())
            });
            timeout(SWITCH_TIME, has_left).await.ok();
        }
        Ok(())
    }

    /// Checks that this node could run `edition`, and keeps it at hand.
    pub(in crate::node) fn stage(&self, from: Key, base: Version, edition: Edition) -> Result<(), String> {
        let (old, mut site) = (self.plan(), edition.parse()?);
        if let Some(here) = site.find_node(&self.name) {
            site.number_after(&old.site);
            self.secrets.review(&site, here).faults.into_iter().next().map_or(Ok(()), Err)?;
            check_ports(&old, &Plan::new(site.clone(), edition.version, here, Some(&old)))?;
        }
        let mut staged = lock(&self.versions.staged);
        let is_rival = |other: &Staged| other.from != from && uptime() < other.since + OFFER_TIME;
        if base.files != old.version.files || staged.as_ref().is_some_and(is_rival) {
            return Err(UNDER_WAY.into());
        }
        *staged = Some(Staged { from, since: uptime(), edition, site });
        Ok(())
    }

    pub(in crate::node) fn retire(&self, version: Version) -> Result<(), String> {
        let staged = lock(&self.versions.staged).take_if(|staged| staged.edition.version == version);
        self.leave_site(self.history().followed_by(staged.ok_or("it has not been offered that version")?.edition));
        Ok(())
    }
}
