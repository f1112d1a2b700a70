//! One version of the site, as one node runs it.

use std::{
    collections::{BTreeMap, HashMap},
    sync::{Arc, OnceLock},
};

use tandem_cluster::Setup;
use tandem_config::{NodeId, Site, Task, system::Datum};
use tandem_journal::{Catalog, PointSpec, RouteId, RouteSpec};
use tandem_points::{Key, Kind, PointId};

use super::Version;
use crate::node::{
    duty::{Slot, route_id},
    protocol::Protocol,
};

#[derive(Clone)]
pub(crate) struct Plan {
    pub(crate) site: Arc<Site>,
    pub(crate) version: Version,
    here: NodeId,
    /// The site's devices, then its routes, its router and its tasks.
    pub(in crate::node) slots: Vec<Arc<Slot>>,
    /// The duty of keeping the points that no running device has.
    pub(in crate::node) memory: Arc<Slot>,
    slots_by_key: HashMap<Key, Arc<Slot>>,
    /// By the keys of their slots.
    pulsed_outputs: HashMap<Key, Vec<PointId>>,
    /// By their outputs.
    command_shadows: HashMap<PointId, Vec<PointId>>,
    shadows_by_key: HashMap<Key, PointId>,
    /// The points that show system data.
    pub(in crate::node) tied_points: Vec<(PointId, Kind, Datum)>,
    points_by_key: OnceLock<HashMap<Key, PointId>>,
}

impl Plan {
    /// Each duty whose work is unchanged keeps the slot, and so the actors, that it had `earlier`.
    pub(super) fn new(site: Site, version: Version, here: NodeId, earlier: Option<&Self>) -> Self {
        let keep = |slot: Slot| {
            let known = earlier.and_then(|earlier| earlier.slot(slot.key));
            known.filter(|known| known.does_the_same_as(&slot)).unwrap_or_else(|| Arc::new(slot))
        };
        let tied_points =
            site.points.iter().filter_map(|point| Some((point.id, point.kind, **point.datum.as_ref()?))).collect();
        let (slots, memory): (Vec<_>, _) =
            (Self::slots_of(&site, here).map(keep).collect(), keep(Slot::of_memory(&site.nodes[here])));
        let mut pulsed_outputs = HashMap::<_, Vec<_>>::new();
        for point in site.points.iter().filter(|point| point.kind.can_pulse()) {
            pulsed_outputs
                .entry(point.device().map_or(memory.key, |device| slots[device].key))
                .or_default()
                .push(point.id);
        }
        let mut command_shadows = HashMap::<_, Vec<_>>::new();
        for shadow in site.shadows.iter().filter(|shadow| shadow.point.kind != Kind::FrozenCounter) {
            command_shadows.entry(shadow.original).or_default().push(shadow.point.id);
        }
        let shadows_by_key = site.shadows.iter().map(|shadow| (shadow.point.key(), shadow.point.id)).collect();
        Self {
            slots_by_key: slots.iter().chain([&memory]).map(|slot| (slot.key, slot.clone())).collect(),
            slots,
            memory,
            pulsed_outputs,
            command_shadows,
            shadows_by_key,
            tied_points,
            site: site.into(),
            version,
            here,
            points_by_key: OnceLock::new(),
        }
    }

    /// The same files, as another version.
    pub(super) fn renumbered(&self, version: Version) -> Self {
        Self { version, ..self.clone() }
    }

    pub(super) fn slots_of(site: &Site, here: NodeId) -> impl Iterator<Item = Slot> {
        let devices = site.devices.iter().map(move |device| Slot::of_device(device, site, here));
        let routes = site.routes.iter().map(move |route| Slot::of_route(route, site, here));
        let router = site.router.iter().map(move |router| Slot::of_router(router, site, here));
        devices.chain(routes).chain(router).chain(site.tasks.iter().map(move |task| Slot::of_task(task, site, here)))
    }

    pub(in crate::node) fn here(&self) -> &tandem_config::Node {
        &self.site.nodes[self.here]
    }

    pub(in crate::node) fn here_id(&self) -> NodeId {
        self.here
    }

    pub(in crate::node) fn name(&self, node: Key) -> &str {
        self.site.nodes.iter().find(|known| known.key() == node).map_or("?", |known| &known.name)
    }

    pub(in crate::node) fn slot(&self, duty: Key) -> Option<Arc<Slot>> {
        self.slots_by_key.get(&duty).cloned()
    }

    pub(in crate::node) fn all_slots(&self) -> impl Iterator<Item = &Arc<Slot>> {
        self.slots.iter().chain([&self.memory])
    }

    pub(in crate::node) fn pulsed_outputs(&self, slot: &Slot) -> &[PointId] {
        self.pulsed_outputs.get(&slot.key).map_or(&[], Vec::as_slice)
    }

    pub(in crate::node) fn command_shadows(&self, output: PointId) -> &[PointId] {
        self.command_shadows.get(&output).map_or(&[], Vec::as_slice)
    }

    /// It may be a shadow.
    pub(in crate::node) fn any_point_by_key(&self, key: Key) -> Option<PointId> {
        self.shadows_by_key.get(&key).or_else(|| self.points_by_key().get(&key)).copied()
    }

    pub(in crate::node) fn name_of(&self, point: PointId) -> &str {
        self.site.point(point).map_or("a removed point", |point| &point.name)
    }

    /// It is made only when it is first needed.
    pub(in crate::node) fn points_by_key(&self) -> &HashMap<Key, PointId> {
        self.points_by_key.get_or_init(|| self.site.points.iter().map(|point| (point.key(), point.id)).collect())
    }

    /// Each duty that has ports, with their names and its protocol.
    pub(in crate::node) fn ports(&self) -> impl Iterator<Item = (&Arc<Slot>, Vec<&str>, Protocol)> {
        let devices = self
            .site
            .devices
            .iter()
            .map(|device| (device.ports().map(|port| &*port.name).collect(), Protocol::of_device(device)));
        let routes = self.site.routes.iter().map(|route| (vec![&*route.port.name], Protocol::of_route(route)));
        let router = self
            .site
            .router
            .iter()
            .map(|router| (router.ports.iter().map(|port| &*port.name).collect(), Protocol::Dnp3));
        self.slots
            .iter()
            .zip(devices.chain(routes).chain(router))
            .map(|(slot, (ports, protocol))| (slot, ports, protocol))
    }

    pub(in crate::node) fn routes(&self) -> impl Iterator<Item = (&Slot, RouteId)> {
        self.slots[self.site.devices.len()..].iter().filter_map(|slot| Some((&**slot, slot.route.as_ref()?.id)))
    }

    pub(in crate::node) fn tasks(&self) -> impl Iterator<Item = (&Arc<Slot>, &Task)> {
        self.slots[self.slots.len() - self.site.tasks.len()..].iter().zip(&self.site.tasks)
    }

    /// Each duty, and who may own it, best first.
    pub(in crate::node) fn candidates(&self) -> impl Iterator<Item = (&Slot, Vec<Key>)> {
        let lists = self
            .site
            .devices
            .iter()
            .map(|device| &device.nodes)
            .chain(self.site.routes.iter().map(|route| &route.nodes))
            .chain(self.site.router.iter().map(|router| &router.nodes))
            .chain(self.site.tasks.iter().map(|task| &task.nodes));
        self.slots
            .iter()
            .zip(lists)
            .map(|(slot, nodes)| (&**slot, nodes.iter().map(|&node| self.site.nodes[node].key()).collect()))
    }

    /// The slots that `next` does not keep.
    pub(super) fn slots_ended_by<'a>(&'a self, next: &'a Self) -> impl Iterator<Item = &'a Arc<Slot>> {
        self.slots.iter().filter(|slot| next.slot(slot.key).is_none_or(|kept| !Arc::ptr_eq(&kept, slot)))
    }

    pub(in crate::node) fn setup(&self) -> Setup {
        let holders = self.site.nodes.iter().filter(|node| !node.is_witness).map(tandem_config::Node::key).collect();
        let duties =
            self.candidates().map(|(slot, candidates)| (slot.duty, candidates)).chain([(self.memory.duty, holders)]);
        Setup {
            site: self.version.files,
            failover: self.site.failover,
            has_tiebreak: self.site.tiebreak.is_some(),
            nodes: self.site.nodes.iter().map(tandem_config::Node::key).collect(),
            duties: duties.collect::<BTreeMap<_, _>>().into_iter().collect(),
        }
    }
}

pub(in crate::node) fn catalog(site: &Site) -> Catalog {
    let points =
        site.all_points().map(|point| PointSpec { id: point.id, key: point.key(), rules: point.rules.clone() });
    let routes = site.routes.iter().map(|route| RouteSpec {
        id: route_id(route),
        buffer: route.buffer,
        points: route.event_lanes(),
        classless: route.classless_points(),
    });
    Catalog::new(points, routes.collect())
}
