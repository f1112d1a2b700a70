//! Where a device or a master is found.

use std::net::SocketAddr;

use crate::{NodeId, serial};

/// An address that may differ from node to node.
#[derive(Clone, Debug, PartialEq)]
pub struct Port<A = Address> {
    /// Its name in the site file. An I/O module is its own port.
    pub name: String,
    pub(crate) addresses: Vec<Option<A>>,
}

impl<A> Port<A> {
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
    /// A serial port.
    Serial(serial::Settings),
    /// The file or folder of an I/O module; empty for the simulator.
    Path(String),
}

/// What kind of port one is, which is the same on every node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Medium {
    Listen,
    Tcp,
    Udp,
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
            Some(Address::Serial(serial::Settings { mode: serial::Mode::DialUp(_), .. })) => Medium::DialUp,
            Some(Address::Serial(_)) => Medium::Serial,
            Some(Address::Path(_)) | None => Medium::Unknown,
        }
    }
}
