//! What a node tells operators of itself and of its site.

use std::{collections::BTreeMap, time::Duration};

use tandem_actor::Link;
use tandem_cluster::{Contact, Side, Standing};
use tandem_journal::RouteId;

use super::{Node, clock::uptime, ownership::View};
use crate::report::{Alarm, BufferStatus, LinkStatus, NodeStatus, Status};

/// How long the alarm for a split that has healed stands.
const SPLIT_ALARM: Duration = Duration::from_secs(24 * 60 * 60);

fn alarm(name: &str, message: String) -> Alarm {
    Alarm { name: name.into(), message }
}

impl Node {
    pub(crate) fn status(&self) -> Status {
        let View { standing, duties } = self.ownership.view.borrow().clone();
        let mut nodes =
            BTreeMap::from([(self.name(Side::Here).into(), NodeStatus { up: true, ready: self.is_ready() })]);
        if self.partner.is_some() {
            let status =
                NodeStatus { up: matches!(standing.contact, Contact::Up(_)), ready: standing.is_partner_ready };
            nodes.insert(self.name(Side::There).into(), status);
        }
        let owners = self.duties.iter().zip(duties.iter().map(|duty| duty.owner));
        let links = owners.clone().map(|(slot, owner)| {
            let reason = match owner.map(|owner| slot.link(owner)) {
                Some(Some(Link::Up)) => None,
                Some(Some(Link::Down(reason) | Link::Failed(reason))) => Some(reason),
                Some(None) => Some("it has not been tried yet".into()),
                None => Some("no node runs it".into()),
            };
            (slot.name.clone(), LinkStatus { up: reason.is_none(), reason })
        });
        let restarted = self.supervisor.health().into_iter().filter(|actor| actor.restarts > 0);
        Status {
            site: self.site.name.clone(),
            node: self.name(Side::Here).into(),
            version: env!("CARGO_PKG_VERSION").into(),
            nodes,
            links: links.collect(),
            owners: owners
                .map(|(slot, owner)| (slot.name.clone(), owner.map(|owner| self.name(owner).into())))
                .collect(),
            buffers: self.buffers(),
            restarts: restarted.map(|actor| (actor.name, actor.restarts)).collect(),
            alarms: self.alarms(),
        }
    }

    fn buffers(&self) -> BTreeMap<String, BufferStatus> {
        let buffer = |route: RouteId| {
            let stats = self.read(|journal| journal.stats(route));
            let capacity = self.site.routes[route.0].buffer;
            BufferStatus { waiting: stats.waiting, capacity, lost: stats.lost, overflow: stats.has_overflowed }
        };
        self.duties.iter().filter_map(|slot| Some((slot.name.clone(), buffer(slot.route?)))).collect()
    }

    pub(super) fn alarms(&self) -> Vec<Alarm> {
        let View { standing, duties } = self.ownership.view.borrow().clone();
        let mut alarms = self.pair_alarms(&standing);
        let sides =
            [Side::Here, Side::There].into_iter().take(if matches!(standing.contact, Contact::Up(_)) { 2 } else { 1 });
        for (slot, duty) in self.duties.iter().zip(duties) {
            for side in sides.clone() {
                if let Some(Link::Failed(reason)) = slot.link(side) {
                    alarms.push(alarm("port", format!("{} on node {}: {reason}", slot.name, self.name(side))));
                }
            }
            if standing.is_warm && duty.owner.is_none() && !slot.candidates.include(Side::Here) {
                alarms.push(alarm("no-owner", format!("no node runs {}", slot.name)));
            }
        }
        for (route, _) in self.buffers().into_iter().filter(|(_, buffer)| buffer.overflow) {
            alarms.push(alarm("overflow", format!("the buffer of {route} was full, and events were lost")));
        }
        for actor in self.supervisor.health().into_iter().filter(|actor| actor.is_failing) {
            alarms.push(alarm("actor", format!("{} keeps panicking; the log says why", actor.name)));
        }
        alarms
    }

    fn pair_alarms(&self, standing: &Standing) -> Vec<Alarm> {
        let Some(partner) = self.partner.as_ref().filter(|_| !self.is_stopping()) else { return Vec::new() };
        let (name, mut alarms) = (self.name(Side::There), Vec::new());
        match standing.contact {
            Contact::Seeking => alarms.push(alarm("seeking", format!("waiting to hear from node {name}"))),
            Contact::Alone => {
                alarms.push(alarm("alone", format!("node {name} is down, so this node's disk has the only copy")));
            }
            Contact::Up(_) => {
                if !standing.is_in_step {
                    alarms.push(alarm("catching-up", format!("this node and node {name} are not yet in step")));
                }
                let links = partner.links_heard_within(self.site.failover);
                // Silence on all of them is the partner's, and is about to be reported as that.
                let silent = self.site.nodes[self.id]
                    .bus
                    .iter()
                    .zip(&links)
                    .filter(|(_, is_heard)| !**is_heard && links.contains(&true));
                alarms.extend(
                    silent.map(|(address, _)| alarm("bus-link", format!("node {name} is not heard on {address}"))),
                );
            }
        }
        if standing.has_other_site {
            alarms.push(alarm("site-differs", format!("node {name} runs a different site; give both the same files")));
        }
        if standing.last_split.is_some_and(|split| uptime() < split + SPLIT_ALARM) {
            alarms.push(alarm("split", "the nodes were cut apart, and both ran the site until they met again".into()));
        }
        alarms.extend(
            partner.unreadable().map(|why| alarm("bus-message", format!("a message on the bus cannot be read: {why}"))),
        );
        alarms
    }
}
