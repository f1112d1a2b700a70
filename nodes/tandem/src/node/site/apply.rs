//! `tandem apply`: every node that is up checks the next version, and only then does any switch.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use futures_util::future::try_join_all;
use tandem_config::{Problem, Site, Source};
use tandem_points::Key;
use tandem_ports::Floating;
use tokio::{task::block_in_place, time::timeout};

use super::{Edition, Plan, Staged, Version};
use crate::{
    node::{Node, bus, clock::uptime, duty::Work, peers::Request, vital::lock},
    report::Applied,
};

/// How long a version that has been offered keeps another node's out.
const OFFER_TIME: Duration = Duration::from_secs(10);
/// How long the other nodes may take to switch, or one that is removed to leave.
const SWITCH_TIME: Duration = Duration::from_secs(30);
/// The most lines of difference that are given.
const MAX_CHANGES: usize = 10_000;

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
        let loaded = block_in_place(|| tandem_config::parse(source));
        let mut site = loaded.site.ok_or(Unapplied::Unsound(loaded.problems))?;
        let (old, history) = (self.plan(), self.history());
        let edition =
            Edition::new(history.running.version.number.max(1).saturating_add(1), true, Arc::new(loaded.source));
        let mut applied = Applied { version: history.running.version.number, ..Applied::default() };
        if edition.version.files == old.version.files {
            return Ok(applied);
        }
        let removed = check_step(&old.site, &site, &self.name)?;
        site.number_after(&old.site);
        applied.changes = block_in_place(|| tandem_config::difference(&history.running.source, &edition.source));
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
        lock(&self.versions.staged).take();
        agreed?;
        tracing::info!("an operator has applied version {} of the site", edition.version.number);
        let version = edition.version;
        self.switch(history.followed_by(edition), site).await;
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
        let is_ready = |node: Key| node == self.key || view.peer(node).is_some_and(|peer| peer.is_ready);
        let ready = site.nodes.iter().filter(|node| is_ready(node.key()));
        let (count, all) = (ready.clone().count(), site.nodes.len());
        if all > 2 && 2 * count <= all && !view.standing.is_forced {
            return Err(format!("only {count} of the {all} nodes would be running, which is no majority"));
        }
        if let Some(removed) = removed.filter(|&removed| ready.clone().all(|node| node.is_witness) && is_ready(removed))
        {
            return Err(format!("node {} is the only one that has the data", old.name(removed)));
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
            offers.push(self.ask(node, &offer));
        }
        try_join_all(offers).await?;
        // It must be gone before the others stop their heartbeats, or it would take that for their death.
        if let Some(removed) = removed.filter(|removed| present.contains(removed)) {
            self.ask(removed, &Request::Retire(edition.version)).await?;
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
            check_ports(&old, &Plan::new(site.clone(), edition.version, here, &old.slots))?;
        }
        let mut staged = lock(&self.versions.staged);
        // Only this node knows that its own last offer has come to nothing, and then it withdraws that.
        let is_rival = |other: &Staged| (other.from != from || from == self.key) && uptime() < other.since + OFFER_TIME;
        if base.files != old.version.files || staged.as_ref().is_some_and(is_rival) {
            return Err("another change of the site is under way".into());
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

/// Checks that a running site can go from `old` to `new`, and gives the node that it loses.
fn check_step(old: &Site, new: &Site, own_name: &str) -> Result<Option<Key>, String> {
    if old.name != new.name {
        return Err(format!("the running site is {}, and this one is {}", old.name, new.name));
    }
    let keys = |site: &Site| site.nodes.iter().map(tandem_config::Node::key).collect::<BTreeSet<_>>();
    // Then any majority of the one has a node in common with any majority of the other.
    if keys(old).symmetric_difference(&keys(new)).count() > 1 {
        return Err("add or remove one node at a time".into());
    }
    if new.find_node(own_name).is_none() {
        return Err("a node cannot remove itself; ask another".into());
    }
    let kept: Vec<_> =
        old.nodes.iter().filter_map(|node| Some((node, &new.nodes[new.find_node(&node.name)?]))).collect();
    if let Some((node, _)) =
        kept.iter().find(|(old, new)| (old.api, &old.data, old.is_witness) != (new.api, &new.data, new.is_witness))
    {
        return Err(format!(
            "the `api`, `data` and `witness` of node {} change only as it starts: edit its files, and restart it",
            node.name
        ));
    }
    let stays =
        |link: usize| kept.iter().all(|(old, new)| old.bus.get(link).is_some_and(|address| new.bus.contains(address)));
    if kept.len() > 1 && !(0..old.nodes[0].bus.len()).any(stays) {
        return Err("one bus link must stay as it is: add the new link first, and remove the old one afterwards".into());
    }
    Ok(keys(old).difference(&keys(new)).next().copied())
}

/// Tries what `new` listens on and `old` does not.
fn check_ports(old: &Plan, new: &Plan) -> Result<(), String> {
    for &address in new.here().bus.iter().filter(|address| !old.here().bus.contains(address)) {
        bus::check_address(address).map_err(|error| format!("{error:#}"))?;
    }
    let is_held = |port: u16| {
        old.slots
            .iter()
            .any(|slot| matches!(&slot.work, Some(Work::Route { endpoint, .. }) if endpoint.address.port() == port))
    };
    for slot in new.slots_ended_by(old) {
        let Some(Work::Route { endpoint, interface, .. }) = &slot.work else { continue };
        match endpoint.bind() {
            Err(error) if error.kind() != std::io::ErrorKind::AddrInUse || !is_held(endpoint.address.port()) => {
                return Err(format!("{} cannot listen on {}: {error}", slot.name, endpoint.address));
            }
            _ => {}
        }
        if let (Some(interface), std::net::SocketAddr::V4(address)) = (interface, endpoint.address) {
            let checked = Floating::new(address, interface).and_then(|floating| floating.check());
            checked.map_err(|error| format!("{} cannot float on {interface}: {error}", address.ip()))?;
        }
    }
    Ok(())
}

/// The duties whose connections are closed, on any node that may run them in both versions.
fn restarted_duties(old: &Site, new: &Site) -> Vec<String> {
    let mut restarted = BTreeSet::new();
    for (here, node) in old.nodes.iter().enumerate() {
        let Some(there) = new.find_node(&node.name) else { continue };
        let after: Vec<_> = Plan::slots_of(new, there).collect();
        let is_changed = |slot: &crate::node::duty::Slot| {
            after.iter().any(|next| next.key == slot.key && next.work.is_some() && !next.does_the_same_as(slot))
        };
        restarted.extend(
            Plan::slots_of(old, here).filter(|slot| slot.work.is_some() && is_changed(slot)).map(|slot| slot.name),
        );
    }
    restarted.into_iter().collect()
}
