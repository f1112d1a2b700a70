//! Ports, and the devices and routes on them.

use std::net::{IpAddr, SocketAddr};

use toml::de::DeValue;

use super::{Section, cluster::is_of_one_host, nodes::Listeners, value};
use crate::{
    dnp3, iec104, modbus,
    point_list::COLUMNS,
    problem::{Flaw, quoted},
    site::{Device, DeviceProtocol, Node, NodeId, Port, Route, RouteProtocol},
    system,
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
    /// The ports whose address floats, each with its interfaces.
    floating: Vec<Port<String>>,
    /// The ports that have a route, and its name.
    served: Vec<(String, String)>,
}

impl Ports {
    pub(super) fn read(top: &mut Section<'_>, nodes: &[Node]) -> Self {
        let (mut floating, mut floating_addresses) = (Vec::new(), Vec::new());
        let carriers = top.each("port", |name, section| {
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
            if let Some(addresses) = section.optional("floating", per_node(nodes, read_interface)) {
                match floating_address(listen.as_deref(), &addresses, &floating_addresses) {
                    Ok(address) => floating_addresses.push(address),
                    Err(flaw) => section.error("floating", flaw),
                }
                floating.push(Port { name: name.to_owned(), addresses });
            }
            match (listen, connect) {
                (Some(addresses), None) => Carrier::Listen(addresses),
                (None, Some(addresses)) => Carrier::Connect(addresses),
                _ => Carrier::Broken,
            }
        });
        Self { carriers, floating, served: Vec::new() }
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

fn read_interface(value: &DeValue<'_>) -> Result<String, Flaw> {
    let name = value::text(value)?.trim();
    if (1..16).contains(&name.len())
        && name.chars().all(|c| c.is_ascii_graphic() && !"/:".contains(c))
        && name.parse::<IpAddr>().is_err()
    {
        return Ok(name.to_owned());
    }
    Err(Flaw::new(
        format!("{} is not a network interface", quoted(name)),
        "name one, such as \"eth0\"; the address is that of `listen`",
    ))
}

/// The one address that a floating port listens on.
fn floating_address(
    listen: Option<&[Option<SocketAddr>]>,
    interfaces: &[Option<String>],
    taken: &[IpAddr],
) -> Result<IpAddr, Flaw> {
    let listen = listen.unwrap_or_default();
    let is_everywhere = |address: &SocketAddr| listen.iter().flatten().all(|other| other == address);
    let can_float =
        |address: &IpAddr| matches!(*address, IpAddr::V4(address) if is_of_one_host(address) && !address.is_loopback());
    match listen.iter().flatten().next().copied().filter(is_everywhere).map(|address| address.ip()).filter(can_float) {
        None => {
            let cure = "write one for all nodes, such as `listen = \"192.0.2.50:20000\"`";
            Err(Flaw::new("the port must listen on one IPv4 address that no host has by itself", cure))
        }
        Some(address) if taken.contains(&address) => Err(Flaw::new(
            format!("{address} floats with another port"),
            "give each its own, since routes move one by one",
        )),
        Some(_) if interfaces.iter().all(Option::is_none) => {
            Err(Flaw::new("no interface is named", "name one, such as \"eth0\""))
        }
        Some(address) => Ok(address),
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
    let candidates = listed.unwrap_or_else(|| (0..nodes.len()).filter(|&node| !nodes[node].is_witness).collect());
    if let Some(&witness) = candidates.iter().find(|&&node| nodes[node].is_witness) {
        section.error("nodes", Flaw::new(format!("node {} is a witness", nodes[witness].name), "leave it out"));
    }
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
    if name.eq_ignore_ascii_case(system::DEVICE) {
        section.error("name", Flaw::new("in the point list, this name stands for system data", "rename the device"));
    }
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
    let floating = ports.floating.iter().find(|floating| floating.name == port.name).cloned();
    if let Some(&node) = candidates.iter().find(|&&node| floating.as_ref().is_some_and(|port| port.on(node).is_none()))
    {
        let message = format!("port.{} has no interface for node {}", port.name, nodes[node].name);
        section.error("port", Flaw::new(message, "give it one, or leave that node out of `nodes` here"));
    }
    ports.served.push((port.name.clone(), name.to_owned()));
    let buffer = section.optional("buffer", value::integer(1..=1_000_000_000)).unwrap_or(1_000_000);
    let dnp3: ProtocolReader<_> = |section| RouteProtocol::Dnp3(dnp3::Settings::read(section));
    let iec104: ProtocolReader<_> = |section| RouteProtocol::Iec104(iec104::Settings::read(section));
    let protocol = read_protocol(section, "route protocol", &[("dnp3", dnp3), ("iec104", iec104)])?;
    Some(Route { name: name.to_owned(), nodes: candidates, port, floating, buffer, protocol })
}
