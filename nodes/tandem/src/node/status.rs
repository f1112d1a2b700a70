//! What a node tells operators of itself and of its site.

use std::{collections::BTreeMap, sync::atomic::Ordering};

use tandem_actor::{Counter, Link};
use tandem_cluster::{Presence, View};
use tandem_journal::Journal;
use tandem_points::{Kind, Lanes};

use super::{Node, site::Plan};
use crate::report::{BufferStatus, LinkStatus, NodeStatus, Status, TimeStatus};

impl Node {
    pub(crate) fn status(&self) -> Status {
        let (plan, view) = (self.plan(), self.view());
        let owners = plan
            .slots
            .iter()
            .map(|slot| (slot.name.clone(), view.duty(slot.duty).owner.map(|owner| plan.name(owner).into())));
        let restarted = self.supervisor.health().into_iter().filter(|actor| actor.is_lasting && actor.restarts > 0);
        Status {
            site: plan.site.name.clone(),
            site_version: plan.version.number,
            node: self.name.clone(),
            version: env!("CARGO_PKG_VERSION").into(),
            nodes: plan.site.nodes.iter().map(|node| (node.name.clone(), self.node_status(node, &view))).collect(),
            leader: view.standing.leader.map(|leader| plan.name(leader).into()),
            owners: owners.collect(),
            links: self.links(&plan, &view),
            buffers: if view.standing.presence == Presence::Voting { BTreeMap::new() } else { self.buffers(&plan) },
            tasks: if view.standing.presence == Presence::Voting { BTreeMap::new() } else { self.tasks(&plan) },
            schedule_error: self.schedules().problems.first().map(|problem| problem.code),
            forced: self.read(Journal::forced),
            lock: self.lock_state(),
            time: self.time_status(&plan),
            restarts: restarted.map(|actor| (actor.name, actor.restarts)).collect(),
            alarms: self.alarms(),
        }
    }

    fn node_status(&self, node: &tandem_config::Node, view: &View) -> NodeStatus {
        let (presence, ready) = match view.peer(node.key()) {
            // A node whose disk has failed still votes, but is not what the site needs it to be.
            Some(peer) => {
                (peer.presence, peer.is_ready && (node.is_witness || peer.presence != Some(Presence::Voting)))
            }
            None if node.key() == self.key => (Some(view.standing.presence), self.is_ready()),
            None => (None, false),
        };
        NodeStatus {
            up: presence.is_some(),
            ready,
            witness: node.is_witness,
            drained: presence == Some(Presence::Drained),
            api: node.api.to_string(),
            vitals: match presence {
                Some(_) if node.key() == self.key => self.diagnostics.vitals(),
                Some(_) => self.peers.vitals(node.key()),
                None => None,
            },
        }
    }

    fn links(&self, plan: &Plan, view: &View) -> BTreeMap<String, LinkStatus> {
        let links = plan.ports().zip(plan.candidates()).map(|((slot, ports, protocol), (_, candidates))| {
            let link = |owner| if owner == self.key { slot.link() } else { self.peers.link(owner, slot.key) };
            let reason = match view.duty(slot.duty).owner.map(link) {
                Some(Some(Link::Up)) => None,
                Some(Some(Link::Down(reason) | Link::Failed(reason))) => Some(reason),
                Some(None) => Some("it has not been tried yet".into()),
                None => Some("no node runs it".into()),
            };
            let status = LinkStatus {
                up: reason.is_none(),
                reason,
                port: ports.join(", "),
                protocol: protocol.name().into(),
                nodes: candidates.into_iter().map(|node| plan.name(node).into()).collect(),
                counters: Counter::ALL.iter().map(|counter| counter.name().into()).zip(slot.monitor.counts()).collect(),
            };
            (slot.name.clone(), status)
        });
        links.collect()
    }

    fn buffers(&self, plan: &Plan) -> BTreeMap<String, BufferStatus> {
        let buffers = plan.routes().zip(&plan.site.routes).filter(|(_, route)| route.protocol.has_events()).map(
            |((slot, id), route)| {
                let (stats, kinds, oldest) = self.read(|journal| {
                    let kinds = Kind::ALL.map(|kind| (kind.name().into(), journal.waiting(id, Lanes::of_kind(kind))));
                    (journal.stats(id), kinds, journal.oldest_waiting(id))
                });
                let status = BufferStatus {
                    waiting: stats.waiting,
                    kinds: kinds.into_iter().filter(|&(_, count)| count > 0).collect(),
                    oldest_seconds: self.sound(oldest).map(|born| self.clock.since(born).as_secs_f64()),
                    capacity: route.buffer,
                    lost: stats.lost,
                    overflow: stats.has_overflowed,
                };
                (slot.name.clone(), status)
            },
        );
        buffers.collect()
    }

    fn time_status(&self, plan: &Plan) -> TimeStatus {
        TimeStatus {
            now: self.time().into(),
            source: plan.site.time_source.to_string(),
            set: self.is_time_fresh(),
            refused: self.clock.refusals.load(Ordering::Relaxed),
        }
    }
}
