//! What an operator should know is wrong. Every node shows those of every node that it hears.

use std::time::Duration;

use tandem_actor::Link;
use tandem_cluster::{Presence, View};
use tandem_config::TimeSource;
use tandem_points::Timestamp;

use super::{Node, clock::uptime, site::Plan, vital::lock};
use crate::report::Alarm;

/// How long the alarm for a split that has healed stands.
const SPLIT_ALARM: Duration = Duration::from_hours(24);
/// In nanoseconds: how far a host's clock may be from the site's time, if that goes by hosts' clocks.
const MAX_SKEW: u64 = 1_000_000_000;

#[derive(Default)]
struct Alarms(Vec<Alarm>);

impl Alarms {
    fn raise(&mut self, name: &str, message: String) {
        self.0.push(Alarm { name: name.into(), message });
    }
}

impl Node {
    pub(super) fn alarms(&self) -> Vec<Alarm> {
        let (plan, view, mut alarms) = (self.plan(), self.view(), Alarms::default());
        if !self.is_stopping() {
            self.redundancy_alarms(&plan, &view, &mut alarms);
            self.site_alarms(&plan, &view, &mut alarms);
        }
        alarms.0.extend(self.own_alarms());
        for peer in view.peers.iter().filter(|peer| peer.presence.is_some()) {
            alarms.0.extend(self.peers.report(peer.node).alarms);
        }
        alarms.0
    }

    /// Those that only this node can know of.
    pub(super) fn own_alarms(&self) -> Vec<Alarm> {
        let (plan, view, name, mut alarms) = (self.plan(), self.view(), &self.name, Alarms::default());
        let standing = view.standing;
        if let Some(fault) = &self.disk.fault {
            alarms.raise("disk", format!("node {name} holds no data until its disk works: {fault}"));
        }
        for path in self.disk.damaged() {
            alarms.raise(
                "damaged",
                format!("node {name} has set {} aside; remove it when it has been looked at", path.display()),
            );
        }
        for slot in &plan.slots {
            if let Some(Link::Failed(reason)) = slot.link() {
                alarms.raise("port", format!("{} on node {name}: {reason}", slot.name));
            }
        }
        for actor in self.supervisor.health().into_iter().filter(|actor| actor.is_failing) {
            alarms.raise("actor", format!("{} keeps panicking on node {name}; the log says why", actor.name));
        }
        if standing.is_forced {
            alarms.raise(
                "forced",
                format!("node {name} has been told to run alone; if others run too, both drive the devices"),
            );
        }
        if standing.presence == Presence::Drained {
            alarms.raise("drained", format!("node {name} is drained, and takes a duty only if no other can"));
        }
        if let Some(address) = plan.site.tiebreak.filter(|_| standing.misses_tiebreak) {
            let why = lock(&self.ownership.probe_error).clone().unwrap_or_default();
            alarms.raise("tiebreak", format!("node {name} cannot reach {address}, so it will not run alone: {why}"));
        }
        if plan.site.time_source == TimeSource::Host
            && self.time().nanos().abs_diff(Timestamp::now().nanos()) > MAX_SKEW
        {
            alarms.raise("clock", format!("the host clock of node {name} is over a second from the site's time"));
        }
        if self.versions.has_unused_files() {
            alarms.raise("site-files", format!("node {name} was started with files that are not in use; `tandem apply` them, or `tandem fetch` the site"));
        }
        if let Some(why) = self.peers.unreadable() {
            alarms.raise("bus-message", format!("node {name} cannot read a message on the bus: {why}"));
        }
        alarms.0
    }

    fn redundancy_alarms(&self, plan: &Plan, view: &View, alarms: &mut Alarms) {
        let standing = view.standing;
        match &view.peers[..] {
            [partner] if standing.is_cut_off => {
                alarms.raise("seeking", format!("waiting to hear from node {}", plan.name(partner.node)));
            }
            _ if standing.is_cut_off => {
                alarms.raise("no-majority", "this node hears no majority of the nodes, so it does nothing".into());
            }
            _ if !standing.is_ready && standing.presence != Presence::Voting => {
                alarms.raise("catching-up", "this node is not yet in step with the others".into());
            }
            _ => {}
        }
        if standing.is_warm && plan.site.has_other_holder() && !view.peers.iter().any(|peer| peer.keeps_up) {
            alarms.raise("alone", "no other node keeps up, so this node's disk has the only copy of new events".into());
        }
        for (peer, name) in view.peers.iter().map(|peer| (peer, plan.name(peer.node))) {
            match peer.presence {
                None => alarms.raise("node-down", format!("node {name} is down")),
                Some(Presence::Serving | Presence::Drained) if !peer.is_ready && standing.is_ready => {
                    alarms.raise("catching-up", format!("node {name} is not yet in step with the others"));
                }
                Some(_) => {}
            }
            // Silence on all links is the node's, and is about to be reported as that.
            let links = self.bus.links_heard_within(peer.node, plan.site.failover);
            for (address, _) in
                plan.here().bus.iter().zip(&links).filter(|(_, is_heard)| !**is_heard && links.contains(&true))
            {
                alarms.raise("bus-link", format!("node {name} is not heard on {address}"));
            }
            if peer.presence.is_some()
                && self.versions.of(peer.node).is_some_and(|version| version.files != plan.version.files)
            {
                alarms.raise("site-differs", format!("node {name} runs another version of the site"));
            }
        }
        if standing.last_split.is_some_and(|split| uptime() < split + SPLIT_ALARM) {
            alarms.raise("split", "the nodes were cut apart, and both sides ran the site until they met again".into());
        }
    }

    fn site_alarms(&self, plan: &Plan, view: &View, alarms: &mut Alarms) {
        for slot in plan.slots.iter().filter(|slot| view.duty(slot.key).is_orphan) {
            alarms.raise("no-owner", format!("no node runs {}", slot.name));
        }
        for (slot, _) in plan.routes().filter(|&(_, route)| self.read(|journal| journal.stats(route).has_overflowed)) {
            alarms.raise("overflow", format!("the buffer of {} was full, and events were lost", slot.name));
        }
        if plan.site.time_source != TimeSource::Host && !self.is_time_fresh() {
            alarms.raise(
                "clock",
                "the site's time has not been set since it started, or for two of its intervals".into(),
            );
        }
    }

    pub(super) fn is_time_fresh(&self) -> bool {
        self.clock.since_setting().is_some_and(|age| age < 2 * self.plan().site.time_interval)
    }
}
