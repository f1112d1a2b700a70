use std::{
    collections::HashMap,
    fmt,
    net::{Ipv4Addr, SocketAddr},
    path::PathBuf,
    sync::Arc,
    time::Duration,
};

use tandem_points::{Index, Key, Lane, PointId};

use crate::{
    Address, Pairing, Point, Port, Shadow, Task, TimeZone, dnp3, hart, iec104, io, mail, modbus,
    point::name_at,
    profibus, serial, sntp,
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
    /// What protects the bus and the API.
    pub exposure: Exposure,
    /// The names of the certificates that may read points on a bus with TLS. `*` is any.
    pub subscribers: Vec<String>,
    /// How long a node must be silent before another takes over.
    pub failover: Duration,
    /// What one of a pair must reach in order to run alone.
    pub tiebreak: Option<Tiebreak>,
    /// Who may set the site's time.
    pub time_source: TimeSource,
    /// How often that source should do so.
    pub time_interval: Duration,
    /// What local time is, for logic and schedules.
    pub time_zone: TimeZone,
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
    /// What passes DNP3 frames from port to port.
    pub router: Option<Router>,
    /// In file order.
    pub tasks: Vec<Task>,
    /// In file order.
    pub points: Vec<Point>,
    /// The points that have no row.
    pub shadows: Vec<Shadow>,
    /// The ports whose address floats, each with its interfaces.
    pub(crate) floating: Vec<Port<String>>,
    /// The row of each name.
    pub(crate) names: Index,
    /// For each id that has ever been given, while its point remains: the id that its row would give it.
    /// Shadows count on from the last row.
    pub(crate) rows: Vec<Option<PointId>>,
}

impl Site {
    /// The point called `name`, in any letter case.
    pub fn find_point(&self, name: &str) -> Option<&Point> {
        let point = &self.points[self.names.find(&Key::of_name(name), name_at(&self.points))?];
        (point.name == name || point.name.to_lowercase() == name.to_lowercase()).then_some(point)
    }

    /// The point `id`, unless it was only in an earlier version.
    pub fn point(&self, id: PointId) -> Option<&Point> {
        let row = (*self.rows.get(id.index())?)?.index();
        Some(self.points.get(row).unwrap_or_else(|| &self.shadows[row - self.points.len()].point))
    }

    /// The rows, and then the shadows.
    pub fn all_points(&self) -> impl Iterator<Item = &Point> {
        self.points.iter().chain(self.shadows.iter().map(|shadow| &shadow.point))
    }

    /// The network interface to which `node` adds the address of `port` while it owns that, if the address floats.
    pub fn interface(&self, port: &Port, node: NodeId) -> Option<&String> {
        self.floating.iter().find(|floating| floating.name == port.name)?.on(node)
    }

    /// Every port that a duty is on, each with the nodes that may run that. One that is shared comes more than once.
    pub fn ports(&self) -> impl Iterator<Item = (&Port, &[NodeId])> {
        let devices = self.devices.iter().flat_map(|device| device.ports().map(|port| (port, &*device.nodes)));
        let routed = self.router.iter().flat_map(|router| router.ports.iter().map(|port| (port, &*router.nodes)));
        devices.chain(self.routes.iter().map(|route| (&route.port, &*route.nodes))).chain(routed)
    }

    /// What those that share `port` are called together. One node runs them all, and all that the router joins them to.
    pub fn shared_duty(&self, port: &Port) -> String {
        let is_routed = self.router.iter().flat_map(|router| &router.ports).any(|routed| routed.name == port.name);
        if is_routed { Router::NAME.into() } else { format!("port.{}", port.name) }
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
            self.tasks.iter().map(|task| &task.name),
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
        let shadows: HashMap<_, _> = earlier.shadows.iter().map(|shadow| (shadow.point.key(), &shadow.point)).collect();
        for (row, point) in
            self.points.iter_mut().chain(self.shadows.iter_mut().map(|shadow| &mut shadow.point)).enumerate()
        {
            let known = earlier.find_point(&point.name).filter(|known| known.kind == point.kind);
            let known = known.or_else(|| shadows.get(&point.kind.is_shadow().then(|| point.key())?).copied());
            point.id = known.map_or(PointId::new(rows.len()), |known| known.id);
            rows.resize(rows.len().max(point.id.index() + 1), None);
            rows[point.id.index()] = Some(PointId::new(row));
        }
        let (old_rows, new_ids) =
            (std::mem::replace(&mut self.rows, rows), Vec::from_iter(self.all_points().map(|point| point.id)));
        let ids: Vec<_> = old_rows.iter().map(|row| row.map(|row| new_ids[row.index()])).collect();
        let new_id = |id: PointId| ids[id.index()].unwrap_or(id);
        for point in &mut self.points {
            point.interlock = point.interlock.map(new_id);
            if let Some(Pairing::Closes { trip: partner } | Pairing::Trips { close: partner }) = &mut point.pairing {
                *partner = new_id(*partner);
            }
        }
        self.shadows.iter_mut().for_each(|shadow| shadow.original = new_id(shadow.original));
        for device in &mut self.devices {
            match &mut device.protocol {
                DeviceProtocol::Modbus(settings) => match &mut settings.bound {
                    Some(bound) => renumber(&mut bound.points, |point| &mut point.id, new_id),
                    None => renumber(&mut settings.points, |point| &mut point.id, new_id),
                },
                DeviceProtocol::Dnp3(settings) => renumber(&mut settings.points, |point| &mut point.id, new_id),
                DeviceProtocol::Iec104(settings) => renumber(&mut settings.points, |point| &mut point.id, new_id),
                DeviceProtocol::Profibus(settings) => {
                    renumber(&mut settings.points, |point| &mut point.id, new_id);
                    renumber(&mut settings.shown, |point| &mut point.id, new_id);
                }
                DeviceProtocol::Hart(settings) => renumber(&mut settings.points, |point| &mut point.id, new_id),
                DeviceProtocol::Sntp(settings) => renumber(&mut settings.points, |(id, _)| id, new_id),
                DeviceProtocol::Gpio(settings) => renumber(&mut settings.points, |point| &mut point.id, new_id),
                DeviceProtocol::Iio(settings) => renumber(&mut settings.points, |point| &mut point.id, new_id),
                DeviceProtocol::Simulator(settings) => renumber(&mut settings.points, |point| &mut point.id, new_id),
            }
        }
        for route in &mut self.routes {
            match &mut route.protocol {
                RouteProtocol::Dnp3(settings) => renumber(&mut settings.points, |point| &mut point.id, new_id),
                RouteProtocol::Iec104(settings) => {
                    renumber(Arc::make_mut(&mut settings.monitored).as_mut_slice(), |point| &mut point.id, new_id);
                    renumber(&mut settings.commanded, |point| &mut point.id, new_id);
                }
                RouteProtocol::Modbus(server) => {
                    renumber(&mut server.points, |point| &mut point.id, new_id);
                    renumber(&mut server.good_flags, |point| &mut point.id, new_id);
                    server.status = server.status.map(new_id);
                }
                RouteProtocol::Mail(settings) => settings.renumber(new_id),
                RouteProtocol::Terminal(_) => {}
            }
        }
    }
}

fn renumber<P: Clone>(points: &mut [P], id: fn(&mut P) -> &mut PointId, new_id: impl Fn(PointId) -> PointId) {
    points.iter_mut().map(id).for_each(|id| *id = new_id(*id));
    points.sort_by_cached_key(|point| *id(&mut point.clone()));
}

/// What protects the bus and the API.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exposure {
    /// Only that they are on loopback.
    Loopback,
    /// TLS.
    Tls,
    /// Nothing, as the site says.
    Insecure,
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
    /// The time server or the PLC of this name.
    Device(String),
}

impl fmt::Display for TimeSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Host => f.write_str("host"),
            Self::Api => f.write_str("api"),
            Self::Route(name) => write!(f, "route.{name}"),
            Self::Device(name) => write!(f, "device.{name}"),
        }
    }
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
    /// The folder of its certificates and keys, likewise.
    pub secrets: PathBuf,
    /// Further names and addresses by which its API is reached, for its certificate.
    pub host_names: Vec<String>,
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
    /// Other ways to it, best first.
    pub backup_ports: Vec<Port>,
    /// Whether its port carries one request at a time, so that one node must run every device on it.
    pub is_on_line: bool,
    /// What it speaks.
    pub protocol: DeviceProtocol,
}

impl Device {
    /// Its port, and then its backup ports.
    pub fn ports(&self) -> impl Iterator<Item = &Port> {
        [&self.port].into_iter().chain(&self.backup_ports)
    }

    /// How long it may take to answer.
    pub fn timeout(&self) -> Duration {
        match &self.protocol {
            DeviceProtocol::Modbus(settings) => settings.timeout,
            DeviceProtocol::Dnp3(settings) => settings.timeout,
            DeviceProtocol::Iec104(settings) => settings.timeout,
            DeviceProtocol::Profibus(settings) => settings.timeout,
            // A request and its reply take most of a second at 1,200 baud.
            DeviceProtocol::Hart(settings) => settings.manner.timeout + Duration::from_secs(1),
            _ => io::TIMEOUT,
        }
    }

    pub(crate) fn can_set_time(&self) -> bool {
        matches!(
            self.protocol,
            DeviceProtocol::Sntp(_) | DeviceProtocol::Profibus(profibus::Settings { has_mailbox: true, .. })
        )
    }

    /// Its Secure Authentication.
    pub fn authentication(&self) -> Option<&dnp3::Authentication> {
        if let DeviceProtocol::Dnp3(settings) = &self.protocol { settings.authentication.as_ref() } else { None }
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
    /// DNP3.
    Dnp3(dnp3::Device),
    /// IEC 60870-5-104.
    Iec104(iec104::Device),
    /// It is the master of a PROFIBUS DP line.
    Profibus(profibus::Settings),
    /// HART.
    Hart(hart::Settings),
    /// It is a time server.
    Sntp(sntp::Settings),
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
    /// Where the master is met.
    pub port: Port,
    /// The serial port to which a terminal route leads.
    pub line: Option<Port>,
    /// How many events are kept for the master.
    pub buffer: u64,
    /// Whether the master may change nothing but its own view.
    pub is_read_only: bool,
    /// What the master speaks.
    pub protocol: RouteProtocol,
}

impl Route {
    /// Its Secure Authentication.
    pub fn authentication(&self) -> Option<&dnp3::Authentication> {
        if let RouteProtocol::Dnp3(settings) = &self.protocol { settings.authentication.as_ref() } else { None }
    }

    pub(crate) fn can_set_time(&self) -> bool {
        matches!(self.protocol, RouteProtocol::Dnp3(_) | RouteProtocol::Iec104(_)) && !self.is_read_only
    }

    /// Equal on every node, and from run to run, while the master sees the same points in the same places.
    pub fn map_key(&self, site: &Site) -> Key {
        let mut places: Vec<_> = match &self.protocol {
            RouteProtocol::Dnp3(settings) => {
                settings.points.iter().map(|point| (point.index.into(), point.id)).collect()
            }
            RouteProtocol::Iec104(settings) => {
                let monitored = settings.monitored.iter().map(|point| (point.place, point.id));
                let all = monitored.chain(settings.commanded.iter().map(|point| (point.place, point.id)));
                all.map(|(place, id)| (u64::from(place.station) << u32::BITS | u64::from(place.object), id))
                    .collect::<Vec<_>>()
            }
            RouteProtocol::Modbus(_) | RouteProtocol::Terminal(_) | RouteProtocol::Mail(_) => Vec::new(),
        }
        .into_iter()
        .filter_map(|(place, id)| Some((place, site.point(id)?.key())))
        .collect();
        places.sort_unstable();
        Key::of(
            places.into_iter().flat_map(|(place, key): (u64, _)| place.to_be_bytes().into_iter().chain(key.bytes())),
        )
    }

    /// The points of whose events this master is due none, unless it assigns a class to them.
    pub fn classless_points(&self) -> Vec<PointId> {
        let RouteProtocol::Dnp3(settings) = &self.protocol else { return Vec::new() };
        settings.points.iter().filter(|point| point.event_lane().is_none()).map(|point| point.id).collect()
    }

    /// The points whose events this master is due.
    pub fn event_lanes(&self) -> Vec<(PointId, Lane)> {
        match &self.protocol {
            RouteProtocol::Dnp3(settings) => settings.points.iter().filter_map(dnp3::Point::event_lane).collect(),
            RouteProtocol::Iec104(settings) => {
                settings.monitored.iter().filter_map(iec104::Monitored::event_lane).collect()
            }
            RouteProtocol::Mail(settings) => settings.event_lanes(),
            RouteProtocol::Modbus(_) | RouteProtocol::Terminal(_) => Vec::new(),
        }
    }
}

/// What a master speaks.
#[derive(Clone, Debug, PartialEq)]
pub enum RouteProtocol {
    /// DNP3.
    Dnp3(dnp3::Settings),
    /// IEC 60870-5-104.
    Iec104(iec104::Settings),
    /// Modbus TCP or RTU.
    Modbus(modbus::Server),
    /// It is a mail server.
    Mail(mail::Settings),
    /// Anything: its bytes are passed to a serial port.
    Terminal(serial::Terminal),
}

impl RouteProtocol {
    /// Whether events wait for it.
    pub fn has_events(&self) -> bool {
        matches!(self, Self::Dnp3(_) | Self::Iec104(_) | Self::Mail(_))
    }
}

/// What passes DNP3 frames from port to port.
#[derive(Clone, Debug, PartialEq)]
pub struct Router {
    /// Who may run it, best first.
    pub nodes: Vec<NodeId>,
    /// Every port that a row names.
    pub ports: Vec<Port>,
    /// In file order, which is the order in which they are tried.
    pub rows: Vec<dnp3::Forward>,
}

impl Router {
    /// What its duty is called.
    pub const NAME: &str = "router";
}
