use std::{
    collections::HashMap,
    fmt,
    net::{Ipv4Addr, SocketAddr},
    path::PathBuf,
    time::Duration,
};

use tandem_points::{Key, Kind, Lane, PointId, Rules, ValueError};

use crate::{
    Address, Port, dnp3, iec104, io, modbus, serial,
    system::{self, Datum},
    telemetry,
};

/// A node's place in [`Site::nodes`].
pub type NodeId = usize;

/// Everything that a site's files say, checked and with defaults filled in.
#[derive(Clone, Debug, PartialEq)]
pub struct Site {
    /// Keeps this site's bus apart from another's.
    pub name: String,
    /// How long a node must be silent before another takes over.
    pub failover: Duration,
    /// What one of a pair must reach in order to run alone.
    pub tiebreak: Option<Tiebreak>,
    /// Who may set the site's time.
    pub time_source: TimeSource,
    /// How often that source should do so.
    pub time_interval: Duration,
    /// Where traces, metrics and logs go.
    pub telemetry: telemetry::Settings,
    /// The room that past events may take on each node.
    pub history_bytes: u64,
    /// In file order.
    pub nodes: Vec<Node>,
    /// In file order.
    pub devices: Vec<Device>,
    /// In file order.
    pub routes: Vec<Route>,
    /// In file order.
    pub points: Vec<Point>,
    /// The row of each name.
    pub(crate) names: HashMap<Key, usize>,
    /// The row of each id that has ever been given, while its point remains.
    pub(crate) rows: Vec<Option<usize>>,
}

impl Site {
    /// The point called `name`, in any letter case.
    pub fn find_point(&self, name: &str) -> Option<&Point> {
        let point = &self.points[*self.names.get(&Key::of_name(name))?];
        (point.name == name || point.name.to_lowercase() == name.to_lowercase()).then_some(point)
    }

    /// The point `id`, unless it was only in an earlier version.
    pub fn point(&self, id: PointId) -> Option<&Point> {
        Some(&self.points[(*self.rows.get(id.index())?)?])
    }

    /// The node called `name`, in any letter case.
    pub fn find_node(&self, name: &str) -> Option<NodeId> {
        self.nodes.iter().position(|node| node.name.eq_ignore_ascii_case(name))
    }

    /// All the system data that points can be tied to, by name.
    pub fn system_data(&self) -> Vec<(String, Datum)> {
        system::all(
            self.nodes.iter().map(|node| &node.name),
            self.devices.iter().map(|device| &device.name),
            self.routes.iter().map(|route| &route.name),
        )
    }

    /// Whether more than one node holds data.
    pub fn has_other_holder(&self) -> bool {
        self.nodes.iter().filter(|node| !node.is_witness).count() > 1
    }

    /// Gives each point the id that it has in `earlier`, and each new point one that is unused.
    ///
    /// So the settings of a device or route are equal in both if nothing has changed for it.
    pub fn number_after(&mut self, earlier: &Self) {
        let mut rows = vec![None; earlier.rows.len()];
        for (row, point) in self.points.iter_mut().enumerate() {
            let known = earlier.find_point(&point.name).filter(|known| known.kind == point.kind);
            point.id = known.map_or(PointId::new(rows.len()), |known| known.id);
            rows.resize(rows.len().max(point.id.index() + 1), None);
            rows[point.id.index()] = Some(row);
        }
        let old_rows = std::mem::replace(&mut self.rows, rows);
        let ids: Vec<_> = old_rows.iter().map(|row| row.map(|row| self.points[row].id)).collect();
        let new_id = |id: PointId| ids[id.index()].unwrap_or(id);
        for point in &mut self.points {
            point.interlock = point.interlock.map(new_id);
            if let Some(Pairing::Closes { trip: partner } | Pairing::Trips { close: partner }) = &mut point.pairing {
                *partner = new_id(*partner);
            }
        }
        for device in &mut self.devices {
            match &mut device.protocol {
                DeviceProtocol::Modbus(settings) => renumber(&mut settings.points, |point| &mut point.id, new_id),
                DeviceProtocol::Gpio(settings) => renumber(&mut settings.points, |point| &mut point.id, new_id),
                DeviceProtocol::Iio(settings) => renumber(&mut settings.points, |point| &mut point.id, new_id),
                DeviceProtocol::Simulator(settings) => renumber(&mut settings.points, |point| &mut point.id, new_id),
            }
        }
        for route in &mut self.routes {
            match &mut route.protocol {
                RouteProtocol::Dnp3(settings) => renumber(&mut settings.points, |point| &mut point.id, new_id),
                RouteProtocol::Iec104(settings) => renumber(&mut settings.points, |point| &mut point.id, new_id),
                RouteProtocol::Modbus(server) => {
                    renumber(&mut server.points, |point| &mut point.id, new_id);
                    renumber(&mut server.good_flags, |point| &mut point.id, new_id);
                    server.status = server.status.map(new_id);
                }
                RouteProtocol::Terminal(_) => {}
            }
        }
    }
}

fn renumber<P: Clone>(points: &mut [P], id: fn(&mut P) -> &mut PointId, new_id: impl Fn(PointId) -> PointId) {
    points.iter_mut().map(id).for_each(|id| *id = new_id(*id));
    points.sort_by_cached_key(|point| *id(&mut point.clone()));
}

/// A third party that tells one of a pair whether its own network still works.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tiebreak {
    /// It answers an ICMP echo.
    Ping(Ipv4Addr),
    /// It accepts a TCP connection.
    Connect(SocketAddr),
}

impl fmt::Display for Tiebreak {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ping(address) => address.fmt(f),
            Self::Connect(address) => address.fmt(f),
        }
    }
}

/// The one thing that may set the site's time.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TimeSource {
    /// The clock of the node that has been serving longest.
    Host,
    /// An operator or a program, through the API.
    Api,
    /// The master on the route of this name.
    Route(String),
}

/// One box.
#[derive(Clone, Debug, PartialEq)]
pub struct Node {
    /// As given to `tandem run --node`.
    pub name: String,
    /// Where it listens for the other nodes: one address for each independent link.
    pub bus: Vec<SocketAddr>,
    /// Where its HTTP API listens.
    pub api: SocketAddr,
    /// The folder of its journal, relative to the site's TOML file.
    pub data: PathBuf,
    /// Whether it only votes, and holds neither data nor duties.
    pub is_witness: bool,
}

impl Node {
    /// Its name on the bus.
    pub fn key(&self) -> Key {
        Key::of_name(&self.name)
    }
}

/// Something that Tandem polls and commands.
#[derive(Clone, Debug, PartialEq)]
pub struct Device {
    /// Its name in the site file.
    pub name: String,
    /// Who may run it, best first.
    pub nodes: Vec<NodeId>,
    /// Where it is.
    pub port: Port,
    /// Whether that port carries one request at a time, so that one node must run every device on it.
    pub is_on_line: bool,
    /// What it speaks.
    pub protocol: DeviceProtocol,
}

impl Device {
    /// How long it may take to answer.
    pub fn timeout(&self) -> Duration {
        if let DeviceProtocol::Modbus(settings) = &self.protocol { settings.timeout } else { io::TIMEOUT }
    }

    /// How long it may take until a request can be sent to it.
    pub fn time_to_reach(&self) -> Duration {
        match self.port.addresses.iter().flatten().next() {
            Some(Address::Serial(port)) => 3 * self.timeout() + port.longest_delay() + port.time_to_call(),
            _ if self.is_on_line => 3 * self.timeout(),
            _ => self.timeout(),
        }
    }
}

/// What a device speaks.
#[derive(Clone, Debug, PartialEq)]
pub enum DeviceProtocol {
    /// Modbus.
    Modbus(modbus::Settings),
    /// It is a GPIO chip of the host.
    Gpio(io::Settings<io::Line>),
    /// It is an IIO device of the host.
    Iio(io::Settings<io::Channel>),
    /// It makes its values up.
    Simulator(io::Settings<io::Wave>),
}

/// One master that Tandem serves.
#[derive(Clone, Debug, PartialEq)]
pub struct Route {
    /// Its name in the site file, and that of its columns.
    pub name: String,
    /// Who may serve it, best first.
    pub nodes: Vec<NodeId>,
    /// Where to listen.
    pub port: Port,
    /// The network interface to which the owner adds the port's address, if that floats.
    pub floating: Option<Port<String>>,
    /// The serial port to which a terminal route leads.
    pub line: Option<Port>,
    /// How many events are kept for the master.
    pub buffer: u64,
    /// What the master speaks.
    pub protocol: RouteProtocol,
}

impl Route {
    /// Equal on every node, and from run to run, while the master sees the same points in the same places.
    pub fn map_key(&self, site: &Site) -> Key {
        let mut places: Vec<_> = match &self.protocol {
            RouteProtocol::Dnp3(settings) => {
                settings.points.iter().map(|point| (point.index.into(), point.id)).collect()
            }
            RouteProtocol::Iec104(settings) => {
                settings.points.iter().map(|point| (point.address, point.id)).collect::<Vec<_>>()
            }
            RouteProtocol::Modbus(_) | RouteProtocol::Terminal(_) => Vec::new(),
        }
        .into_iter()
        .filter_map(|(place, id)| Some((place, site.point(id)?.key())))
        .collect();
        places.sort_unstable();
        Key::of(
            places.into_iter().flat_map(|(place, key): (u32, _)| place.to_be_bytes().into_iter().chain(key.bytes())),
        )
    }

    /// The points whose events this master is due.
    pub fn event_lanes(&self) -> Vec<(PointId, Lane)> {
        match &self.protocol {
            RouteProtocol::Dnp3(settings) => settings.points.iter().filter_map(dnp3::Point::event_lane).collect(),
            RouteProtocol::Iec104(settings) => settings.points.iter().filter_map(iec104::Point::event_lane).collect(),
            RouteProtocol::Modbus(_) | RouteProtocol::Terminal(_) => Vec::new(),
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
    /// Modbus TCP or RTU.
    Modbus(modbus::Server),
    /// Anything: its bytes are passed to a serial port.
    Terminal(serial::Terminal),
}

impl RouteProtocol {
    /// Whether it carries events and times.
    pub fn has_events(&self) -> bool {
        matches!(self, Self::Dnp3(_) | Self::Iec104(_))
    }
}

/// An output's part in a pair that closes and trips one breaker.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pairing {
    /// It closes the breaker, and takes the commands for both.
    Closes {
        /// The other.
        trip: PointId,
    },
    /// It trips the breaker.
    Trips {
        /// The other.
        close: PointId,
    },
}

/// One row of the point list.
#[derive(Clone, Debug, PartialEq)]
pub struct Point {
    /// What this process calls it.
    pub id: PointId,
    /// Unique, whatever the letter case.
    pub name: String,
    /// What it measures or controls.
    pub kind: Kind,
    /// Its device's place in [`Site::devices`].
    pub device: Option<usize>,
    /// The system data that it shows. A point with neither that nor a device is a memory point.
    pub datum: Option<Datum>,
    /// For people; may be empty.
    pub units: String,
    /// For people; may be empty.
    pub description: String,
    /// How its readings become events.
    pub rules: Rules,
    /// The binary that must be on for this point to be written from outside.
    pub interlock: Option<PointId>,
    /// Its part in a trip and close pair.
    pub pairing: Option<Pairing>,
    /// How the device holds the value.
    pub(crate) encoding: Option<modbus::Type>,
}

impl Point {
    /// Matches the points whose names contain `filter`, in any letter case.
    pub fn matcher(filter: Option<&str>) -> impl Fn(&Self) -> bool + use<> {
        let filter = filter.filter(|text| !text.is_empty()).map(str::to_lowercase);
        move |point| filter.as_ref().is_none_or(|text| point.name.to_lowercase().contains(text))
    }

    /// Its name on disk and on the bus.
    pub fn key(&self) -> Key {
        Key::of_point(self.kind, &self.name)
    }

    /// Checks that its place in its device can hold `raw`.
    pub fn check_raw(&self, raw: f64) -> Result<(), ValueError> {
        self.encoding.unwrap_or(modbus::Type::F64).check(raw)
    }
}
