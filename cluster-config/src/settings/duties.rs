//! Devices and routes.

use super::{
    Section,
    nodes::Listeners,
    ports::{Ports, check_candidates, find_node, per_node, wrap},
    value,
};
use crate::{
    Address, Device, DeviceProtocol, Medium, Node, NodeId, Port, Route, RouteProtocol, dnp3, iec104, io,
    modbus::{self, Framing},
    point_list,
    problem::Flaw,
    serial, system,
};

const USUAL_BUFFER: u64 = 1_000_000;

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

/// Which of `names` the section's protocol is.
fn read_protocol<'a>(section: &mut Section<'_>, what: &str, names: &[&'a str]) -> Option<&'a str> {
    let choices: Vec<_> = names.iter().map(|&name| (name, name)).collect();
    section.required("protocol", &format!("protocol = \"{}\"", names[0]), value::word(what, &choices))
}

pub(super) fn read_device(name: &str, section: &mut Section<'_>, nodes: &[Node], ports: &mut Ports) -> Option<Device> {
    if name.eq_ignore_ascii_case(system::DEVICE) {
        section.error("name", Flaw::new("in the point list, this name stands for system data", "rename the device"));
    }
    let candidates = read_candidates(section, nodes);
    let own_port = |section: &mut Section<'_>, key, example| {
        let paths = section.required(key, example, per_node(nodes, value::absolute_path));
        let port = Port { name: name.into(), addresses: wrap(paths, Address::Path).unwrap_or_default() };
        check_candidates(&port, nodes, &candidates).unwrap_or_else(|flaw| section.error(key, flaw));
        port
    };
    let (port, protocol) = match read_protocol(section, "device protocol", &["modbus", "gpio", "iio", "simulator"]) {
        Some("gpio") => {
            (own_port(section, "chip", "chip = \"/dev/gpiochip0\""), DeviceProtocol::Gpio(io::Settings::read(section)))
        }
        Some("iio") => (
            own_port(section, "path", "path = \"/sys/bus/iio/devices/iio:device0\""),
            DeviceProtocol::Iio(io::Settings::read(section)),
        ),
        Some("simulator") => (
            Port { name: name.into(), addresses: vec![Some(Address::Path(String::new())); nodes.len()] },
            DeviceProtocol::Simulator(io::Settings::read(section)),
        ),
        None if !section.has("port") => return section.give_up(),
        known => {
            let media = [Medium::Tcp, Medium::Udp, Medium::Serial, Medium::DialUp];
            let port = ports.named(section, "port", (nodes, &candidates), (&media, "`connect` or `serial`"));
            if known.is_none() {
                return section.give_up();
            }
            check_eight_bits(&port, section);
            let settings = modbus::Settings::read(section, port.medium());
            (port, DeviceProtocol::Modbus(settings))
        }
    };
    let is_on_line = matches!(&protocol, DeviceProtocol::Modbus(settings) if settings.framing == Framing::Rtu);
    if is_on_line && let Err(flaw) = ports.take(&port, format!("device.{name}"), &candidates) {
        section.error("port", flaw);
    }
    Some(Device { name: name.to_owned(), nodes: candidates, port, is_on_line, protocol })
}

fn check_eight_bits(port: &Port, section: &mut Section<'_>) {
    if port.addresses.iter().any(|it| matches!(it, Some(Address::Serial(serial)) if serial.format.data_bits != 8)) {
        section.error("port", Flaw::new("Modbus RTU needs 8 data bits", "give the port a `format` such as \"8E1\""));
    }
}

/// What a route is read against.
pub(super) struct Surroundings<'a> {
    pub(super) nodes: &'a [Node],
    pub(super) ports: Ports,
    pub(super) listeners: Listeners,
    /// The names of those to which Modbus requests can be passed.
    pub(super) modbus_devices: Vec<&'a str>,
}

impl Surroundings<'_> {
    pub(super) fn read_route(&mut self, name: &str, section: &mut Section<'_>) -> Option<Route> {
        if point_list::columns().any(|column| column.eq_ignore_ascii_case(name)) {
            section.error("name", Flaw::new("the point list has a column of this name already", "rename the route"));
        }
        let candidates = read_candidates(section, self.nodes);
        let protocol = read_protocol(section, "route protocol", &["dnp3", "iec104", "modbus", "terminal"]);
        let media = match protocol {
            Some("modbus") | None => (&[Medium::Listen, Medium::Serial, Medium::DialUp][..], "`listen` or `serial`"),
            _ => (&[Medium::Listen][..], "`listen`"),
        };
        let port = self.take_port(name, section, "port", &candidates, media);
        let floating = self.ports.floating(&port);
        if let Some(&node) = candidates.iter().find(|&&node| floating.as_ref().is_some_and(|it| it.on(node).is_none()))
        {
            let message = format!("port.{} has no interface for node {}", port.name, self.nodes[node].name);
            section.error("port", Flaw::new(message, "give it one, or leave that node out of `nodes` here"));
        }
        let mut line = None;
        let protocol = match protocol {
            None => return section.give_up(),
            Some("dnp3") => RouteProtocol::Dnp3(dnp3::Settings::read(section)),
            Some("iec104") => RouteProtocol::Iec104(iec104::Settings::read(section)),
            Some("modbus") => {
                check_eight_bits(&port, section);
                RouteProtocol::Modbus(modbus::Server::read(section, port.medium(), &self.modbus_devices))
            }
            Some(_) => {
                line = Some(self.take_port(name, section, "line", &candidates, (&[Medium::Serial], "`serial`")));
                RouteProtocol::Terminal(serial::Terminal::read(section))
            }
        };
        let buffer = protocol.has_events().then(|| section.optional("buffer", value::integer(1..=1_000_000_000)));
        let buffer = buffer.flatten().unwrap_or(USUAL_BUFFER);
        Some(Route { name: name.to_owned(), nodes: candidates, port, floating, line, buffer, protocol })
    }

    fn take_port(
        &mut self,
        route: &str,
        section: &mut Section<'_>,
        key: &'static str,
        candidates: &[NodeId],
        media: (&[Medium], &str),
    ) -> Port {
        let port = self.ports.named(section, key, (self.nodes, candidates), media);
        if let Err(flaw) = self.ports.take(&port, format!("route.{route}"), candidates) {
            section.error(key, flaw);
            return port;
        }
        for &node in candidates {
            let user = format!("port.{} on node {}", port.name, self.nodes[node].name);
            if let Some(&Address::Listen(address)) = port.on(node)
                && let Err(flaw) = self.listeners.take(node, address, user)
            {
                section.error(key, flaw);
            }
        }
        port
    }
}
