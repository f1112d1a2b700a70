use std::sync::Mutex;

use tandem_actor::Link;
use tandem_cluster::{Candidates, Side};
use tandem_config::{NodeId, Site};
use tandem_journal::RouteId;
use tandem_points::Key;
use tokio::sync::watch;

use super::vital::lock;

/// What a node keeps for one duty.
#[derive(Debug)]
pub(super) struct Slot {
    /// Such as `device.plc` or `route.scada`.
    pub(super) name: String,
    pub(super) key: Key,
    pub(super) candidates: Candidates,
    pub(super) route: Option<RouteId>,
    /// Every hold has a receiver, which is how a handover knows that they have all been dropped.
    pub(super) holders: watch::Sender<()>,
    /// How the link stands on this node, and on its partner.
    links: Mutex<[Option<Link>; 2]>,
}

impl Slot {
    /// The devices of `site` and then its routes, as node `here` sees them.
    pub(super) fn all_of(site: &Site, here: NodeId) -> Vec<Self> {
        let slot = |name: String, nodes: &[NodeId], route| {
            let first = if nodes.first() == Some(&here) { Side::Here } else { Side::There };
            let candidates = if nodes.len() == 1 { Candidates::Only(first) } else { Candidates::Preferably(first) };
            Self {
                key: Key::of_name(&name),
                name,
                candidates,
                route,
                holders: watch::Sender::new(()),
                links: Mutex::default(),
            }
        };
        let devices = site.devices.iter().map(|device| slot(format!("device.{}", device.name), &device.nodes, None));
        let routes = site.routes.iter().enumerate();
        devices
            .chain(routes.map(|(id, route)| slot(format!("route.{}", route.name), &route.nodes, Some(RouteId(id)))))
            .collect()
    }

    pub(super) fn link(&self, side: Side) -> Option<Link> {
        lock(&self.links)[side as usize].clone()
    }

    /// Says whether that changed anything.
    pub(super) fn set_link(&self, side: Side, link: Option<&Link>) -> bool {
        let known = &mut lock(&self.links)[side as usize];
        let is_news = known.as_ref() != link;
        if is_news {
            *known = link.cloned();
        }
        is_news
    }
}
