//! Ports, and the devices and routes on them.

use std::net::SocketAddr;

use toml::de::DeValue;

use super::{Section, nodes::Listeners, value};
use crate::{
    dnp3, iec104, modbus,
    point_list::COLUMNS,
    problem::Flaw,
    site::{Device, DeviceProtocol, Node, NodeId, Port, Route, RouteProtocol},
};

#[derive(Debug)]
enum Carrier {
    Listen(Vec<Option<SocketAddr>>),
    Connect(Vec<Option<String>>),
    /// Its error has been reported.
    Broken,
}

#[derive(Debug)]
pub(super) struct Ports {
    carriers: Vec<(String, Carrier)>,
    /// The ports that have a route, and its name.
    served: Vec<(String, String)>,
}

impl Ports {
    pub(super) fn read(top: &mut Section<'_>, nodes: &[Node]) -> Self {
        let carriers = top.each("port", |_, section| {
            if section.has("serial") {
                section.unsupported("serial", "serial ports", "use `connect` with a Modbus TCP gateway");
                section.skip_rest();
                return Carrier::Broken;
            }
            let listen = section.optional("listen", per_node(nodes, value::socket));
            let connect = section.optional("connect", per_node(nodes, value::host_and_port));
            if section.has("listen") == section.has("connect") {
                let cure = "write `listen = \"IP:PORT\"` for a route, or `connect = \"HOST:PORT\"` for a device";
                section.error("listen", Flaw::new("a port must either listen or connect", cure));
            }
            match (listen, connect) {
                (Some(addresses), None) => Carrier::Listen(addresses),
                (None, Some(addresses)) => Carrier::Connect(addresses),
                _ => Carrier::Broken,
            }
        });
        Self { carriers, served: Vec::new() }
    }

    /// The port that `section` names, which `fit` must accept and each of its `candidates` must have.
    fn named<A: Clone>(
        &self,
        section: &mut Section<'_>,
        nodes: &[Node],
        candidates: &[NodeId],
        fit: impl FnOnce(&Carrier) -> Result<&[Option<A>], Flaw>,
    ) -> Port<A> {
        let port = section.required("port", "port = \"field\"", |value| {
            let name = value::text(value)?;
            let known = self.carriers.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
            let (name, carrier) =
                known.ok_or_else(|| Flaw::unknown("port", name, self.carriers.iter().map(|port| &*port.0)))?;
            let addresses = if matches!(carrier, Carrier::Broken) { &[] } else { fit(carrier)? };
            if let Some(&node) = candidates.iter().find(|&&node| matches!(addresses.get(node), Some(None))) {
                let message = format!("port.{name} has no address for node {}", nodes[node].name);
                return Err(Flaw::new(message, "give it one, or leave that node out of `nodes` here"));
            }
            Ok(Port { name: name.clone(), addresses: addresses.to_vec() })
        });
        port.unwrap_or(Port { name: String::new(), addresses: Vec::new() })
    }
}

/// One address for all nodes, or a table with one for each.
fn per_node<A: Clone>(
    nodes: &[Node],
    read: fn(&DeValue<'_>) -> Result<A, Flaw>,
) -> impl Fn(&DeValue<'_>) -> Result<Vec<Option<A>>, Flaw> {
    move |value| {
        let Some(table) = value.as_table() else { return Ok(vec![Some(read(value)?); nodes.len()]) };
        let mut addresses = vec![None; nodes.len()];
        for (name, address) in table {
            addresses[find_node(nodes, name.get_ref())?] = Some(read(address.get_ref())?);
        }
        Ok(addresses)
    }
}

fn find_node(nodes: &[Node], name: &str) -> Result<NodeId, Flaw> {
    let found = nodes.iter().position(|node| node.name.eq_ignore_ascii_case(name));
    found.ok_or_else(|| Flaw::unknown("node", name, nodes.iter().map(|node| &*node.name)))
}

fn read_candidates(section: &mut Section<'_>, nodes: &[Node]) -> Vec<NodeId> {
    let listed = section.optional("nodes", value::list(|value| find_node(nodes, value::text(value)?)));
    let candidates = listed.unwrap_or_else(|| (0..nodes.len()).collect());
    if (1..candidates.len()).any(|place| candidates[..place].contains(&candidates[place])) {
        section.error("nodes", Flaw::new("a node is named twice", "name each once, best first"));
    }
    candidates
}

/// Reads the keys of one protocol.
type ProtocolReader<P> = fn(&mut Section<'_>) -> P;

fn read_protocol<P>(section: &mut Section<'_>, what: &str, choices: &[(&str, ProtocolReader<P>)]) -> Option<P> {
    let example = format!("protocol = \"{}\"", choices[0].0);
    let read = section.required("protocol", &example, |value| value::choose(what, value::text(value)?, choices));
    if read.is_none() {
        section.skip_rest();
    }
    read.map(|read| read(section))
}

pub(super) fn read_device(name: &str, section: &mut Section<'_>, nodes: &[Node], ports: &Ports) -> Option<Device> {
    let candidates = read_candidates(section, nodes);
    let port = ports.named(section, nodes, &candidates, |carrier| match carrier {
        Carrier::Connect(addresses) => Ok(addresses),
        _ => Err(Flaw::new("this port listens, and a device is connected to", "name a port that has `connect`")),
    });
    let modbus: ProtocolReader<_> = |section| DeviceProtocol::Modbus(modbus::Settings::read(section));
    let protocol = read_protocol(section, "device protocol", &[("modbus", modbus)])?;
    Some(Device { name: name.to_owned(), nodes: candidates, port, protocol })
}

pub(super) fn read_route(
    name: &str,
    section: &mut Section<'_>,
    nodes: &[Node],
    ports: &mut Ports,
    listeners: &mut Listeners,
) -> Option<Route> {
    if COLUMNS.iter().any(|column| column.eq_ignore_ascii_case(name)) {
        section.error("name", Flaw::new("the point list has a column of this name already", "rename the route"));
    }
    let candidates = read_candidates(section, nodes);
    let port = ports.named(section, nodes, &candidates, |carrier| match carrier {
        Carrier::Listen(addresses) => Ok(addresses),
        _ => Err(Flaw::new("this port connects, and a route listens", "name a port that has `listen`")),
    });
    if let Some((_, other)) = ports.served.iter().find(|(served, _)| !served.is_empty() && *served == port.name) {
        section
            .error("port", Flaw::new(format!("route.{other} is on this port already"), "give each route its own port"));
    } else {
        for &node in &candidates {
            let user = format!("port.{} on node {}", port.name, nodes[node].name);
            if let Some(Err(flaw)) = port.on(node).map(|&address| listeners.take(node, address, user)) {
                section.error("port", flaw);
            }
        }
    }
    ports.served.push((port.name.clone(), name.to_owned()));
    let buffer = section.optional("buffer", value::integer(1..=1_000_000_000)).unwrap_or(1_000_000);
    let dnp3: ProtocolReader<_> = |section| RouteProtocol::Dnp3(dnp3::Settings::read(section));
    let iec104: ProtocolReader<_> = |section| RouteProtocol::Iec104(iec104::Settings::read(section));
    let protocol = read_protocol(section, "route protocol", &[("dnp3", dnp3), ("iec104", iec104)])?;
    Some(Route { name: name.to_owned(), nodes: candidates, port, buffer, protocol })
}
