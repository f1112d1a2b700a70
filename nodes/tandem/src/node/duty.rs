//! What a node keeps for one duty, for as long as the site leaves that duty's work unchanged.

use std::{
    net::SocketAddr,
    sync::{Arc, Mutex},
    time::Duration,
};

use serde::{Deserialize, Serialize};
use tandem_actor::{Child, Link, Monitor};
use tandem_cluster::{Port, Uptime};
use tandem_config::{
    Address, Device, DeviceProtocol, NodeId, Protection, Route, RouteProtocol, Router, Site, Task, TimeSource,
    dnp3::Forward,
};
use tandem_journal::{RouteId, Stamp};
use tandem_logic::{Desk, Logic};
use tandem_points::{Key, PointId};
use tandem_ports::Endpoint;
use tandem_telemetry::Histogram;
use tokio::sync::{Notify, watch};

use super::{clock::uptime, data::WRITE_TIME, points::Trains, vital::lock};

/// How long a port must have failed before its duty moves.
const GRACE: Duration = Duration::from_secs(1);
/// How long after that no duty moves to it to escape another failure.
const HOLD_OFF: Duration = Duration::from_secs(30);
/// Added to a device's own times, for a takeover or the way between the nodes.
const SLACK: Duration = Duration::from_secs(1);

/// A port, as it is on this node.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Place {
    pub(super) port: String,
    pub(super) address: Address,
    /// The one that its address is added to, if that floats.
    pub(super) interface: Option<String>,
    pub(super) protection: Protection,
}

impl Place {
    /// None unless this node is one of the `candidates`.
    fn of(port: &tandem_config::Port, candidates: &[NodeId], site: &Site, here: NodeId) -> Option<Self> {
        let address = port.on(here).filter(|_| candidates.contains(&here))?.clone();
        let interface = address.network().and(site.interface(port, here)).cloned();
        Some(Self { port: port.name.clone(), address, interface, protection: port.protection.clone() })
    }

    /// Where it listens, if it does.
    pub(super) fn endpoint(&self) -> Option<Endpoint> {
        Some(Endpoint { address: self.address.network()?.listen?, is_floating: self.interface.is_some() })
    }
}

/// All that a duty's actors on this node are started with.
#[derive(Clone, Debug, PartialEq)]
#[expect(clippy::large_enum_variant, reason = "there is one for each duty")]
pub(super) enum Work {
    /// It has one place, unless its protocol has redundant connections.
    Device(Vec<Place>, DeviceProtocol),
    /// `line` is the serial port that a terminal route leads to.
    Route {
        place: Place,
        line: Option<Address>,
        protocol: RouteProtocol,
    },
    Router(Vec<Place>, Vec<Forward>),
    Task(Arc<Logic>),
    /// Keeping the points that no running device has, and applying the schedules.
    Memory,
}

/// What only a route has.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct RouteFacts {
    pub(super) id: RouteId,
    /// Changes when its master must be told of a restart.
    pub(super) map: Key,
    /// Whether its master reads values whose events an alert's delay is holding back.
    pub(super) shows_delayed: bool,
    pub(super) is_read_only: bool,
}

#[derive(Debug)]
pub(super) struct Slot {
    /// Such as `device.plc` or `route.scada`.
    pub(super) name: String,
    pub(super) key: Key,
    /// What the arbiter knows it by. That is its key, unless it is on a port that others may share.
    pub(super) duty: Key,
    /// How long a command may wait to begin, and then take.
    pub(super) patience: Duration,
    pub(super) time_to_finish: Duration,
    pub(super) trains: Trains,
    pub(super) route: Option<RouteFacts>,
    /// The source of time that its device or master is.
    pub(super) as_time_source: Option<TimeSource>,
    /// None if this node is no candidate.
    pub(super) work: Option<Work>,
    pub(super) actors: Mutex<Vec<Child>>,
    /// Set when another version of the site is about to take its place.
    pub(super) is_retired: watch::Sender<bool>,
    /// Every hold has a receiver, which is how a handover knows that they have all been dropped.
    pub(super) holders: watch::Sender<()>,
    pub(super) has_order: Notify,
    pub(super) desk: Desk,
    /// The memory inputs that a task keeps fresh.
    pub(super) results: Vec<PointId>,
    /// Where the connections to the route's port come from.
    pub(super) callers: watch::Sender<Vec<SocketAddr>>,
    pub(super) monitor: Monitor,
    counting_since: Mutex<Stamp>,
    /// How old the events were that the route's master has confirmed to this node.
    pub(super) event_ages: Mutex<Histogram>,
    health: Mutex<Health>,
    /// Marked when the link is reported.
    pub(super) link_news: watch::Sender<()>,
}

/// A link's counters, as nodes tell them to each other so that they follow the duty.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Counts {
    since: Stamp,
    values: Vec<u64>,
}

#[derive(Debug, Default)]
struct Health {
    link: Option<Link>,
    failed_since: Option<Uptime>,
    /// Why the floating address cannot be here.
    address_fault: Option<String>,
    /// Why its actors cannot do the work.
    actor_fault: Option<String>,
    doubt_end: Uptime,
}

impl Slot {
    pub(super) fn of_device(device: &Device, site: &Site, here: NodeId) -> Self {
        let places: Option<_> = device.ports().map(|port| Place::of(port, &device.nodes, site, here)).collect();
        let work = places.map(|places| Work::Device(places, device.protocol.clone()));
        let slot = Self::new(format!("device.{}", device.name), None, work);
        Self {
            duty: if device.is_on_line { Key::of_name(&site.shared_duty(&device.port)) } else { slot.key },
            as_time_source: Some(TimeSource::Device(device.name.clone())),
            patience: device.time_to_reach() + SLACK,
            // A key change takes two more exchanges, and each challenge one.
            time_to_finish: if device.authentication().is_some() { 6 } else { 2 } * device.timeout() + SLACK,
            ..slot
        }
    }

    pub(super) fn of_memory(here: &tandem_config::Node) -> Self {
        Self::new("memory".into(), None, (!here.is_witness).then_some(Work::Memory))
    }

    pub(super) fn of_route(route: &Route, site: &Site, here: NodeId) -> Self {
        let work = Place::of(&route.port, &route.nodes, site, here).map(|place| Work::Route {
            place,
            line: route.line.as_ref().and_then(|port| port.on(here)).cloned(),
            protocol: route.protocol.clone(),
        });
        let facts = RouteFacts {
            id: route_id(route),
            map: route.map_key(site),
            shows_delayed: matches!(&route.protocol, RouteProtocol::Dnp3(settings) if settings.show_delayed),
            is_read_only: route.is_read_only,
        };
        let slot = Self::new(format!("route.{}", route.name), Some(facts), work);
        let may_share = matches!(route.protocol, RouteProtocol::Dnp3(_));
        Self {
            duty: if may_share { Key::of_name(&site.shared_duty(&route.port)) } else { slot.key },
            as_time_source: Some(TimeSource::Route(route.name.clone())),
            ..slot
        }
    }

    pub(super) fn of_router(router: &Router, site: &Site, here: NodeId) -> Self {
        let places: Option<_> = router.ports.iter().map(|port| Place::of(port, &router.nodes, site, here)).collect();
        Self::new(Router::NAME.into(), None, places.map(|places| Work::Router(places, router.rows.clone())))
    }

    pub(super) fn of_task(task: &Task, site: &Site, here: NodeId) -> Self {
        let logic = Logic::new(task, site).expect("the site's check has compiled it");
        let results = logic.results(site);
        let work = task.nodes.contains(&here).then(|| Work::Task(logic.into()));
        Self { results, ..Self::new(format!("task.{}", task.name), None, work) }
    }

    /// Whether its work rests on data that may come from other nodes.
    pub(super) fn reads_others(&self) -> bool {
        self.route.is_some() || matches!(self.work, Some(Work::Task(_) | Work::Device(_, DeviceProtocol::Profibus(_))))
    }

    /// Its ports on this node.
    pub(super) fn places(&self) -> &[Place] {
        match &self.work {
            Some(Work::Route { place, .. }) => std::slice::from_ref(place),
            Some(Work::Device(places, _) | Work::Router(places, _)) => places,
            Some(Work::Task(_) | Work::Memory) | None => &[],
        }
    }

    fn new(name: String, route: Option<RouteFacts>, work: Option<Work>) -> Self {
        Self {
            key: Key::of_name(&name),
            duty: Key::of_name(&name),
            patience: 2 * SLACK,
            time_to_finish: WRITE_TIME + SLACK,
            trains: Trains::default(),
            name,
            route,
            as_time_source: None,
            work,
            actors: Mutex::default(),
            is_retired: watch::Sender::new(false),
            holders: watch::Sender::new(()),
            has_order: Notify::new(),
            desk: Desk::default(),
            results: Vec::new(),
            callers: watch::Sender::default(),
            monitor: Monitor::default(),
            counting_since: Mutex::default(),
            event_ages: Mutex::default(),
            health: Mutex::default(),
            link_news: watch::Sender::new(()),
        }
    }

    pub(super) fn does_the_same_as(&self, other: &Self) -> bool {
        (&self.name, self.duty, &self.route, &self.work, &self.results)
            == (&other.name, other.duty, &other.route, &other.work, &other.results)
    }

    pub(super) fn has_actor(&self, name: &str) -> bool {
        name.split(' ').next() == Some(&self.name)
    }

    pub(super) fn counts(&self) -> Counts {
        let since = lock(&self.counting_since);
        Counts { since: *since, values: self.monitor.counts() }
    }

    pub(super) fn merge_counts(&self, theirs: &Counts) {
        let mut since = lock(&self.counting_since);
        if theirs.since > *since {
            *since = theirs.since;
            self.monitor.reset();
        }
        if theirs.since == *since {
            self.monitor.catch_up(&theirs.values);
        }
    }

    pub(super) fn reset_counts(&self, now: Stamp) {
        self.merge_counts(&Counts { since: now, values: Vec::new() });
    }

    /// How the link stands on this node.
    pub(super) fn link(&self) -> Option<Link> {
        let health = lock(&self.health);
        health
            .actor_fault
            .clone()
            .map(Link::Down)
            .or(health.address_fault.clone().map(Link::Failed))
            .or(health.link.clone())
    }

    /// Says whether that changed anything.
    pub(super) fn set_link(&self, link: &Link) -> bool {
        let mut health = lock(&self.health);
        health.failed_since = matches!(link, Link::Failed(_)).then(|| health.failed_since.unwrap_or_else(uptime));
        health.link.replace(link.clone()).as_ref() != Some(link)
    }

    /// Says whether that changed anything.
    pub(super) fn set_address_fault(&self, fault: Option<String>) -> bool {
        let known = &mut lock(&self.health).address_fault;
        std::mem::replace(known, fault) != *known
    }

    pub(super) fn set_actor_fault(&self, fault: Option<String>) {
        lock(&self.health).actor_fault = fault;
    }

    /// This node has stopped trying the link, so it no longer knows how that stands.
    pub(super) fn forget_link(&self) {
        if self.route.is_none() || lock(&self.health).failed_since.is_some() {
            self.set_link(&Link::Down("it has not been tried yet".into()));
        }
    }

    pub(super) fn port(&self) -> Port {
        let (mut health, now) = (lock(&self.health), uptime());
        let has_fault = health.address_fault.is_some() || health.actor_fault.is_some();
        if has_fault || health.failed_since.is_some_and(|since| now >= since + GRACE) {
            health.doubt_end = now + HOLD_OFF;
            Port::Failed
        } else if now < health.doubt_end {
            Port::Doubtful
        } else {
            Port::Sound
        }
    }
}

pub(super) fn route_id(route: &Route) -> RouteId {
    RouteId(Key::of_name(&route.name))
}
