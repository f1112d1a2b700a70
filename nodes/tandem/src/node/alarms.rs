//! What an operator should know is wrong. Every node shows those of every node that it hears.

use std::time::Duration;

use tandem_actor::{Link, SILENCE_LIMIT};
use tandem_cluster::{Presence, View};
use tandem_config::TimeSource;
use tandem_journal::Journal;
use tandem_points::Timestamp;

use super::{Node, clock::uptime, diagnostics::DISK_RESERVE, secrets::Review, site::Plan, vital::lock};
use crate::report::Alarm;

/// How long the alarm for a split that has healed stands.
const SPLIT_ALARM: Duration = Duration::from_hours(24);
/// In nanoseconds: how far a host's clock may be from the site's time, if that goes by hosts' clocks.
const MAX_SKEW: u64 = 1_000_000_000;
/// The share of a buffer, in percent, at which it is nearly full.
const NEARLY_FULL: u64 = 80;

struct Alarms<'a> {
    node: &'a Node,
    raised: Vec<Alarm>,
}

impl<'a> Alarms<'a> {
    fn of(node: &'a Node) -> Self {
        Self { node, raised: Vec::new() }
    }

    /// Raises one that is about this node.
    fn raise(&mut self, name: &str, message: String) {
        self.raised.push(self.node.dated_alarm(name, message, Some(self.node.name.clone())));
    }

    /// Raises one that every node sees alike.
    fn raise_for_site(&mut self, name: &str, message: String) {
        self.raised.push(self.node.dated_alarm(name, message, None));
    }
}

impl Node {
    pub(super) fn alarms(&self) -> Vec<Alarm> {
        let (plan, view, mut alarms) = (self.plan(), self.view(), Alarms::of(self));
        if !self.is_stopping() {
            self.redundancy_alarms(&plan, &view, &mut alarms);
            self.site_alarms(&plan, &view, &mut alarms);
        }
        alarms.raised.extend(self.own_alarms());
        for peer in view.peers.iter().filter(|peer| peer.presence.is_some()) {
            alarms.raised.extend(self.peers.report(peer.node).alarms);
        }
        alarms.raised
    }

    /// Those that only this node can know of.
    pub(super) fn own_alarms(&self) -> Vec<Alarm> {
        let (plan, view, name, mut alarms) = (self.plan(), self.view(), &self.name, Alarms::of(self));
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
        for point in plan.all_slots().flat_map(|slot| slot.trains.stuck()) {
            let point = plan.name_of(point);
            alarms
                .raise("pulse", format!("{point} may have been left amid a pulse; node {name} keeps trying to end it"));
        }
        self.upkeep_alarms(&mut alarms);
        self.security_alarms(&plan, &mut alarms);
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
        alarms.raised
    }

    fn upkeep_alarms(&self, alarms: &mut Alarms<'_>) {
        let name = &self.name;
        for actor in self.supervisor.health() {
            if actor.is_failing {
                alarms.raise("actor", format!("{} keeps failing on node {name}; the log says why", actor.name));
            }
            if actor.silence >= SILENCE_LIMIT {
                alarms.raise("stuck", format!("{} is stuck on node {name}", actor.name));
            }
        }
        if self.diagnostics.vitals().is_some_and(|vitals| vitals.disk_free_bytes < DISK_RESERVE) {
            let megabytes = DISK_RESERVE / 1_000_000;
            alarms.raise("disk-low", format!("node {name} has under {megabytes} MB of disk left"));
        }
        if let Some(fault) = self.diagnostics.fault().filter(|_| self.disk.fault.is_none()) {
            alarms.raise("history", format!("the history of node {name} has gaps: {fault}"));
        }
        if let Some(fault) = self.telemetry.fault() {
            alarms.raise("telemetry", format!("node {name} sends no telemetry: {fault}"));
        }
    }

    fn security_alarms(&self, plan: &Plan, alarms: &mut Alarms<'_>) {
        let (name, Review { faults, expiring }) = (&self.name, lock(&self.secrets_review).clone());
        for fault in faults {
            alarms.raise("secrets", format!("on node {name}, {fault}"));
        }
        for (file, time) in expiring {
            let day = jiff::Timestamp::try_from(time).unwrap_or_default().strftime("%Y-%m-%d");
            alarms.raise("certificate", format!("{file} of node {name} is valid only until {day}; renew it"));
        }
        for peer in &plan.site.nodes {
            for (address, why) in self.bus.refusals(peer.key()) {
                alarms
                    .raise("bus-refused", format!("node {name} cannot talk to node {} at {address}: {why}", peer.name));
            }
        }
        if self.access.is_lost() {
            let cure = "start another node, or this one with --reset-access";
            alarms.raise("access", format!("node {name} cannot read its users, so nobody can log in there; {cure}"));
        }
        if self.access.is_under_attack() {
            alarms.raise_for_site(
                "guessing",
                "many wrong passwords are being tried; `tandem audit` says from where".into(),
            );
        }
    }

    fn redundancy_alarms(&self, plan: &Plan, view: &View, alarms: &mut Alarms<'_>) {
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
                None => alarms.raise_for_site("node-down", format!("node {name} is down")),
                Some(Presence::Serving | Presence::Drained) if !peer.is_ready && standing.is_ready => {
                    alarms.raise_for_site("catching-up", format!("node {name} is not yet in step with the others"));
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
            alarms.raise_for_site(
                "split",
                "the nodes were cut apart, and both sides ran the site until they met again".into(),
            );
        }
    }

    fn site_alarms(&self, plan: &Plan, view: &View, alarms: &mut Alarms<'_>) {
        for slot in plan.slots.iter().filter(|slot| view.duty(slot.duty).is_orphan) {
            alarms.raise_for_site("no-owner", format!("no node runs {}", slot.name));
        }
        for ((slot, id), route) in plan.routes().zip(&plan.site.routes) {
            let (stats, name) = (self.read(|journal| journal.stats(id)), &slot.name);
            if stats.has_overflowed {
                alarms.raise_for_site(
                    "overflow",
                    format!("the buffer of {name} was full or cleared, and events were lost"),
                );
            } else if stats.waiting * 100 >= route.buffer * NEARLY_FULL {
                alarms.raise_for_site("backlog", format!("the buffer of {name} is over {NEARLY_FULL}% full"));
            }
        }
        for (name, task) in self.tasks(plan) {
            match (&*task.state, task.fault) {
                ("halted", Some(why)) => alarms.raise_for_site("task-halted", format!("{name} has halted: {why}")),
                ("stopped", _) => alarms.raise_for_site("task-stopped", format!("{name} is stopped")),
                (_, Some(fault)) => alarms.raise_for_site("task-fault", format!("{name}: {fault}")),
                _ => {}
            }
            if task.forced > 0 {
                alarms.raise_for_site("task-forced", format!("some variables of {name} are forced"));
            }
        }
        if let Some(problem) = self.schedules().problems.first() {
            alarms.raise_for_site(
                "schedule",
                format!("{}; `tandem schedule status` lists all problems", problem.message),
            );
        }
        if self.read(Journal::forced) > 0 {
            alarms.raise_for_site("points-forced", "some points are forced; `tandem force` lists them".into());
        }
        if plan.site.time_source != TimeSource::Host && !self.is_time_fresh() {
            alarms.raise_for_site(
                "clock",
                "the site's time has not been set since it started, or for two of its intervals".into(),
            );
        }
    }

    pub(super) fn is_time_fresh(&self) -> bool {
        self.clock.since_setting().is_some_and(|age| age < 2 * self.plan().site.time_interval)
    }
}
