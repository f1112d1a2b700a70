use std::{collections::HashMap, net::SocketAddr, path::PathBuf, time::Duration};

use tandem_points::{Key, Kind, Lane, PointId, Rules, ValueError};

use crate::{dnp3, iec104, modbus};

/// A node's place in [`Site::nodes`].
pub type NodeId = usize;

/// Everything that a site's files say, checked and with defaults filled in.
#[derive(Clone, Debug, PartialEq)]
pub struct Site {
    /// Keeps this site's bus apart from another's.
    pub name: String,
    /// How long a node must be silent before the other takes over.
    pub failover: Duration,
    /// In file order.
    pub nodes: Vec<Node>,
    /// In file order.
    pub devices: Vec<Device>,
    /// In file order.
    pub routes: Vec<Route>,
    /// In [`PointId`] order.
    pub points: Vec<Point>,
    pub(crate) names: HashMap<Key, PointId>,
}

impl Site {
    /// The point called `name`, in any letter case.
    pub fn find_point(&self, name: &str) -> Option<PointId> {
        self.names.get(&Key::of_name(name)).copied().filter(|&id| {
            let known = &self.point(id).name;
            known == name || known.to_lowercase() == name.to_lowercase()
        })
    }

    /// The point in row `id`.
    pub fn point(&self, id: PointId) -> &Point {
        &self.points[id.index()]
    }

    /// The node called `name`, in any letter case.
    pub fn find_node(&self, name: &str) -> Option<NodeId> {
        self.nodes.iter().position(|node| node.name.eq_ignore_ascii_case(name))
    }

    /// Equal on two nodes when they agree on who may do what, and on which events are kept.
    pub fn fingerprint(&self) -> Key {
        let duties = self.devices.iter().map(|device| (&device.name, &device.nodes, 0));
        let duties = duties.chain(self.routes.iter().map(|route| (&route.name, &route.nodes, route.buffer)));
        let duties = duties.map(|duty| format!("{duty:?}"));
        let nodes = self.nodes.iter().map(|node| format!("{} {:?}", node.name, self.failover));
        let points = self.points.iter().map(|point| format!("{:?}", (point.key(), point.device, point.rules)));
        let events = self.routes.iter().flat_map(Route::event_lanes).map(|due| format!("{due:?}"));
        Key::of(nodes.chain(duties).chain(points).chain(events).flat_map(String::into_bytes))
    }
}

/// One box.
#[derive(Clone, Debug, PartialEq)]
pub struct Node {
    /// As given to `tandem run --node`.
    pub name: String,
    /// Where it listens for the other node: one address for each independent link.
    pub bus: Vec<SocketAddr>,
    /// Where its HTTP API listens.
    pub api: SocketAddr,
    /// The folder of its journal.
    pub data: PathBuf,
}

/// An address that may differ from node to node.
#[derive(Clone, Debug, PartialEq)]
pub struct Port<A> {
    /// Its name in the site file.
    pub name: String,
    pub(crate) addresses: Vec<Option<A>>,
}

impl<A> Port<A> {
    /// The address on `node`. Every node that may hold the port's duty has one.
    pub fn on(&self, node: NodeId) -> Option<&A> {
        self.addresses.get(node)?.as_ref()
    }
}

/// Something that Tandem polls and commands.
#[derive(Clone, Debug, PartialEq)]
pub struct Device {
    /// Its name in the site file.
    pub name: String,
    /// Who may run it, best first.
    pub nodes: Vec<NodeId>,
    /// The `host:port` to connect to.
    pub port: Port<String>,
    /// What it speaks.
    pub protocol: DeviceProtocol,
}

/// What a device speaks.
#[derive(Clone, Debug, PartialEq)]
pub enum DeviceProtocol {
    /// Modbus TCP.
    Modbus(modbus::Settings),
}

/// One master that Tandem serves.
#[derive(Clone, Debug, PartialEq)]
pub struct Route {
    /// Its name in the site file, and that of its columns.
    pub name: String,
    /// Who may serve it, best first.
    pub nodes: Vec<NodeId>,
    /// Where to listen.
    pub port: Port<SocketAddr>,
    /// How many events are kept for the master.
    pub buffer: u64,
    /// What the master speaks.
    pub protocol: RouteProtocol,
}

impl Route {
    /// The points whose events this master is due.
    pub fn event_lanes(&self) -> Vec<(PointId, Lane)> {
        match &self.protocol {
            RouteProtocol::Dnp3(settings) => settings.points.iter().filter_map(dnp3::Point::event_lane).collect(),
            RouteProtocol::Iec104(settings) => settings.points.iter().filter_map(iec104::Point::event_lane).collect(),
        }
    }
}

/// What a master speaks.
#[derive(Clone, Debug, PartialEq)]
pub enum RouteProtocol {
    /// DNP3 over TCP.
    Dnp3(dnp3::Settings),
    /// IEC 60870-5-104.
    Iec104(iec104::Settings),
}

/// One row of the point list.
#[derive(Clone, Debug, PartialEq)]
pub struct Point {
    /// Unique, whatever the letter case.
    pub name: String,
    /// What it measures or controls.
    pub kind: Kind,
    /// Its device's place in [`Site::devices`]. A point without one is a memory point.
    pub device: Option<usize>,
    /// For people; may be empty.
    pub units: String,
    /// For people; may be empty.
    pub description: String,
    /// How its readings become events.
    pub rules: Rules,
    /// How the device holds the value.
    pub(crate) encoding: Option<modbus::Type>,
}

impl Point {
    /// Its name on disk and on the bus.
    pub fn key(&self) -> Key {
        Key::of_point(self.kind, &self.name)
    }

    /// Checks that the point, and its place in its device, can hold `value`.
    pub fn check(&self, value: f64) -> Result<(), ValueError> {
        self.kind.check(value)?;
        self.encoding.map_or(Ok(()), |encoding| encoding.check(value))
    }
}
