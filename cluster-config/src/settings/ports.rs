//! The `[port]` sections, and who is on each.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use toml::de::DeValue;

use super::{Section, cluster::is_of_one_host, value};
use crate::{
    Address, Medium, Network, Node, NodeId, Port, Protection, Transport,
    problem::{Flaw, quoted},
    serial,
};

#[derive(Debug)]
pub(super) struct Ports {
    all: Vec<Port>,
    /// The ports whose address floats, each with its interfaces.
    pub(super) floating: Vec<Port<String>>,
}

impl Ports {
    pub(super) fn read(top: &mut Section<'_>, nodes: &[Node]) -> Self {
        let (mut ports, mut floating_addresses) = (Self { all: vec![], floating: vec![] }, Vec::new());
        top.each("port", |name, section| {
            let listen = section.optional("listen", per_node(nodes, value::socket));
            if let Some(addresses) = section.optional("floating", per_node(nodes, read_interface)) {
                match floating_address(listen.as_deref(), &addresses, &floating_addresses) {
                    Ok(address) => floating_addresses.push(address),
                    Err(flaw) => section.error("floating", flaw),
                }
                ports.floating.push(Port::new(name, addresses));
            }
            let kinds = [read_network(section, nodes, listen), ports.read_serial(section, nodes)];
            let mut addresses = kinds.into_iter().flatten().next().unwrap_or_default();
            if section.has("serial") == (section.has("listen") || section.has("connect")) {
                let cure =
                    "write one of `listen = \"IP:PORT\"`, `connect = \"HOST:PORT\"` and `serial = \"/dev/ttyS0\"`";
                section.error("listen", Flaw::new("a port must listen, connect or be serial", cure));
                addresses.clear();
            }
            let network = addresses.iter().flatten().next().and_then(Address::network);
            let protection = (!section.has("serial")).then(|| Protection::read(section, network.as_ref()));
            ports.all.push(Port { protection: protection.unwrap_or_default(), ..Port::new(name, addresses) });
        });
        ports
    }

    fn read_serial(&self, section: &mut Section<'_>, nodes: &[Node]) -> Option<Vec<Option<Address>>> {
        let paths = section.optional("serial", per_node(nodes, value::absolute_path));
        let settings = section.has("serial").then(|| serial::Settings::read(section))?;
        for (node, path) in paths.iter().flatten().enumerate() {
            let has_it =
                |port: &&Port| matches!(port.on(node), Some(Address::Serial(it)) if Some(&it.path) == path.as_ref());
            if let Some(other) = self.all.iter().find(has_it) {
                let cure = "keep one port for each serial line; devices can share it";
                section.error("serial", Flaw::new(format!("port.{} is this line too", other.name), cure));
                break;
            }
        }
        wrap(paths, |path| Address::Serial(serial::Settings { path, ..settings.clone() }))
    }

    /// The port that `key` names. See [`Self::find`].
    pub(super) fn named(
        &self,
        section: &mut Section<'_>,
        key: &'static str,
        on: (&[Node], &[NodeId]),
        media: (&[Medium], &str),
    ) -> Port {
        let port = section.required(key, &format!("{key} = \"field\""), |value| self.find(value, on, media));
        port.unwrap_or(Port::new("", Vec::new()))
    }

    /// The port that `value` names. It must be one of `media`, or else `unfit` says why, and each candidate must have it.
    pub(super) fn find(
        &self,
        value: &DeValue<'_>,
        (nodes, candidates): (&[Node], &[NodeId]),
        (media, unfit): (&[Medium], &str),
    ) -> Result<Port, Flaw> {
        let name = value::text(value)?;
        let port = self.all.iter().find(|known| known.name.eq_ignore_ascii_case(name));
        let port = port.ok_or_else(|| Flaw::unknown("port", name, self.all.iter().map(|port| &*port.name)))?;
        let does = match port.medium() {
            Medium::Listen => "listens",
            Medium::Tcp | Medium::Udp => "connects",
            Medium::Mixed => "is of a kind that only DNP3 can use",
            Medium::Serial => "is serial",
            Medium::DialUp => "has a modem",
            Medium::Unknown => "",
        };
        if port.medium() != Medium::Unknown && !media.contains(&port.medium()) {
            return Err(Flaw::new(format!("this port {does}"), format!("name a port that has {unfit}")));
        }
        let interfaces = self.floating.iter().find(|floating| floating.name == port.name);
        if let Some(&node) = candidates.iter().find(|&&node| interfaces.is_some_and(|it| it.on(node).is_none())) {
            let message = format!("port.{} has no interface for node {}", port.name, nodes[node].name);
            return Err(Flaw::new(message, "give it one, or leave that node out of `nodes` here"));
        }
        check_candidates(port, nodes, candidates).map(|()| port.clone())
    }
}

pub(super) fn check_candidates(port: &Port, nodes: &[Node], candidates: &[NodeId]) -> Result<(), Flaw> {
    candidates.iter().find(|&&node| matches!(port.addresses.get(node), Some(None))).map_or(Ok(()), |&node| {
        let message = format!("port.{} has no address for node {}", port.name, nodes[node].name);
        Err(Flaw::new(message, "give it one, or leave that node out of `nodes` here"))
    })
}

fn read_network(
    section: &mut Section<'_>,
    nodes: &[Node],
    listen: Option<Vec<Option<SocketAddr>>>,
) -> Option<Vec<Option<Address>>> {
    let connect = section.optional("connect", per_node(nodes, value::host_and_port));
    (section.has("listen") || section.has("connect")).then_some(())?;
    let transports = [("tcp", Transport::Tcp), ("udp", Transport::Udp), ("both", Transport::Both)];
    let transport = section.optional("transport", value::word("transport", &transports)).unwrap_or_default();
    let broadcast = section.optional("broadcast", read_broadcast);
    section.needs(&["transport"], transport != Transport::Both || section.has("listen"), "`listen`");
    section.needs(&["broadcast"], transport != Transport::Tcp && section.has("listen"), "`listen` with UDP");
    if listen.is_some() != section.has("listen") || connect.is_some() != section.has("connect") {
        return None;
    }
    let on = |node: usize| {
        // A node that lacks either of the two lacks the port.
        let listen = listen.as_ref().map_or(Some(None), |all| all[node].map(Some))?;
        let connect = connect.as_ref().map_or(Some(None), |all| all[node].clone().map(Some))?;
        Some(Network { listen, connect, transport, broadcast }.into())
    };
    Some((0..nodes.len()).map(on).collect())
}

fn read_broadcast(value: &DeValue<'_>) -> Result<Ipv4Addr, Flaw> {
    let text = value::text(value)?;
    let address = text.trim().parse().ok().filter(|address: &Ipv4Addr| !address.is_unspecified());
    address
        .ok_or_else(|| Flaw::new(format!("{} is no broadcast address", quoted(text)), "write it like \"192.0.2.255\""))
}

pub(super) fn wrap<A>(addresses: Option<Vec<Option<A>>>, each: impl Fn(A) -> Address) -> Option<Vec<Option<Address>>> {
    Some(addresses?.into_iter().map(|address| address.map(&each)).collect())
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
pub(super) fn per_node<A: Clone>(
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

pub(super) fn find_node(nodes: &[Node], name: &str) -> Result<NodeId, Flaw> {
    let found = nodes.iter().position(|node| node.name.eq_ignore_ascii_case(name));
    found.ok_or_else(|| Flaw::unknown("node", name, nodes.iter().map(|node| &*node.name)))
}
