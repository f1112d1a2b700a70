//! Where a device or a master is found.

use std::net::{Ipv4Addr, SocketAddr};

use crate::{NodeId, Protection, serial};

/// An address that may differ from node to node.
#[derive(Clone, Debug, PartialEq)]
pub struct Port<A = Address> {
    /// Its name in the site file. An I/O module is its own port.
    pub name: String,
    /// What guards it.
    pub protection: Protection,
    pub(crate) addresses: Vec<Option<A>>,
}

impl<A> Port<A> {
    pub(crate) fn new(name: &str, addresses: Vec<Option<A>>) -> Self {
        Self { name: name.into(), protection: Protection::default(), addresses }
    }

    /// The address on `node`. Every node that may hold the port's duty has one.
    pub fn on(&self, node: NodeId) -> Option<&A> {
        self.addresses.get(node)?.as_ref()
    }
}

/// A port on one node.
#[derive(Clone, Debug, PartialEq)]
pub enum Address {
    /// TCP connections are taken here.
    Listen(SocketAddr),
    /// A TCP connection is made to this `host:port`.
    Tcp(String),
    /// Datagrams go to this `host:port`.
    Udp(String),
    /// It listens for datagrams, or both listens and connects. Only DNP3 has such ports.
    Mixed(Network),
    /// A serial port.
    Serial(serial::Settings),
    /// The file or folder of an I/O module; empty for the simulator.
    Path(String),
}

/// All that a port on an IP network may do.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Network {
    /// Where it listens.
    pub listen: Option<SocketAddr>,
    /// The `host:port` that it calls: by TCP, unless it has only UDP.
    pub connect: Option<String>,
    /// Which it uses.
    pub transport: Transport,
    /// The broadcast address at which it hears datagrams too.
    pub broadcast: Option<Ipv4Addr>,
}

/// TCP, UDP or both.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Transport {
    /// Connections.
    #[default]
    Tcp,
    /// Datagrams.
    Udp,
    /// Both, on one port number.
    Both,
}

impl Address {
    /// What it does on an IP network, if it is on one.
    pub fn network(&self) -> Option<Network> {
        let usual = Network::default();
        Some(match self.clone() {
            Self::Listen(address) => Network { listen: Some(address), ..usual },
            Self::Tcp(host) => Network { connect: Some(host), ..usual },
            Self::Udp(host) => Network { connect: Some(host), transport: Transport::Udp, ..usual },
            Self::Mixed(network) => network,
            Self::Serial(_) | Self::Path(_) => return None,
        })
    }
}

impl From<Network> for Address {
    fn from(network: Network) -> Self {
        match (network.listen, network.connect.clone(), network.transport) {
            (Some(address), None, Transport::Tcp) => Self::Listen(address),
            (None, Some(host), Transport::Tcp) => Self::Tcp(host),
            (None, Some(host), Transport::Udp) => Self::Udp(host),
            _ => Self::Mixed(network),
        }
    }
}

/// What kind of port one is, which is the same on every node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Medium {
    Listen,
    Tcp,
    Udp,
    Mixed,
    Serial,
    DialUp,
    /// Its error has been reported.
    Unknown,
}

impl Port {
    pub(crate) fn medium(&self) -> Medium {
        match self.addresses.iter().flatten().next() {
            Some(Address::Listen(_)) => Medium::Listen,
            Some(Address::Tcp(_)) => Medium::Tcp,
            Some(Address::Udp(_)) => Medium::Udp,
            Some(Address::Mixed(_)) => Medium::Mixed,
            Some(Address::Serial(serial::Settings { mode: serial::Mode::DialUp(_), .. })) => Medium::DialUp,
            Some(Address::Serial(_)) => Medium::Serial,
            Some(Address::Path(_)) | None => Medium::Unknown,
        }
    }
}
