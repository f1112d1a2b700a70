//! Devices, routes and the router.

use super::{
    Section,
    ports::{Ports, check_candidates, find_node, per_node, wrap},
    sharing::{Role, Sharing},
    value,
};
use crate::{
    Address, Device, DeviceProtocol, Medium, Node, NodeId, Port, Route, RouteProtocol, Router,
    binding::Bindings,
    dnp3, hart, iec104, io, mail,
    modbus::{self, Framing},
    point_list,
    problem::Flaw,
    profibus,
    serial::{self, Parity},
    sntp,
    source::Files,
    system,
    task::{Conversion, Task},
};

const USUAL_BUFFER: u64 = 1_000_000;
const MAX_REDUNDANT_PORTS: usize = 8;
const SERIAL: (&[Medium], &str) = (&[Medium::Serial], "`serial`");
const DNP3_MEDIA: (&[Medium], &str) =
    (&[Medium::Listen, Medium::Tcp, Medium::Udp, Medium::Mixed, Medium::Serial, Medium::DialUp], "");

fn holders(nodes: &[Node]) -> Vec<NodeId> {
    (0..nodes.len()).filter(|&node| !nodes[node].is_witness).collect()
}

pub(super) fn read_candidates(section: &mut Section<'_>, nodes: &[Node]) -> Vec<NodeId> {
    let listed = section.optional("nodes", value::list(|value| find_node(nodes, value::text(value)?)));
    let candidates = listed.unwrap_or_else(|| holders(nodes));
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

fn check_eight_bits(port: &Port, section: &mut Section<'_>) {
    if port.addresses.iter().any(|it| matches!(it, Some(Address::Serial(serial)) if serial.format.data_bits != 8)) {
        section.error("port", Flaw::new("Modbus RTU needs 8 data bits", "give the port a `format` such as \"8E1\""));
    }
}

/// Checks that `port` has the only character format that `protocol` knows.
fn check_format(port: &Port, protocol: &str, (parity, name): (Parity, &str), section: &mut Section<'_>) {
    let wanted = serial::Format { data_bits: 8, parity, stop_bits: 1 };
    if port.addresses.iter().any(|it| matches!(it, Some(Address::Serial(serial)) if serial.format != wanted)) {
        section.error(
            "port",
            Flaw::new(format!("{protocol} needs {name}"), format!("give the port `format = \"{name}\"`")),
        );
    }
}

/// A route, and a PROFIBUS device, have columns of their own name.
fn check_column_is_free(name: &str, what: &str, section: &mut Section<'_>) {
    if point_list::columns().any(|column| column.eq_ignore_ascii_case(name)) {
        section
            .error("name", Flaw::new("the point list has a column of this name already", format!("rename the {what}")));
    }
}

/// What a duty is read against.
pub(super) struct Surroundings<'a> {
    pub(super) nodes: &'a [Node],
    pub(super) ports: Ports,
    pub(super) sharing: Sharing,
    pub(super) files: &'a Files<'a>,
    pub(super) bindings: Bindings,
}

impl Surroundings<'_> {
    pub(super) fn read_task(
        &mut self,
        name: &str,
        section: &mut Section<'_>,
        tables: &[(String, Option<Conversion>)],
    ) -> Task {
        let candidates = read_candidates(section, self.nodes);
        let on = (self.nodes, &candidates[..]);
        let ports =
            section.optional("ports", value::list(|value| self.ports.find(value, on, SERIAL))).unwrap_or_default();
        for port in &ports {
            self.sharing.take((section, "ports"), port, (format!("task.{name}"), Role::Alone), on);
        }
        Task { ports, ..Task::new(name, candidates) }.read(section, self.files, tables)
    }

    pub(super) fn read_device(&mut self, name: &str, section: &mut Section<'_>) -> Option<Device> {
        if name.eq_ignore_ascii_case(system::DEVICE) {
            section
                .error("name", Flaw::new("in the point list, this name stands for system data", "rename the device"));
        }
        let candidates = read_candidates(section, self.nodes);
        let (mut backup_ports, protocol) = self.read_device_protocol(name, section, &candidates)?;
        let port = backup_ports.remove(0);
        let role = match &protocol {
            DeviceProtocol::Modbus(settings) if settings.framing == Framing::Rtu => Some(Role::OnLine),
            DeviceProtocol::Dnp3(dnp3::Device { link, .. }) => {
                Some(Role::Master { address: link.address, master: link.master })
            }
            DeviceProtocol::Hart(settings) => Some(Role::OnLoop(settings.locator.clone())),
            DeviceProtocol::Profibus(_) => Some(Role::Alone),
            _ => None,
        };
        let is_on_line = role.as_ref().is_some_and(|role| *role != Role::Alone);
        if let Some(role) = role {
            self.sharing.take((section, "port"), &port, (format!("device.{name}"), role), (self.nodes, &candidates));
        }
        Some(Device { name: name.to_owned(), nodes: candidates, port, backup_ports, is_on_line, protocol })
    }

    /// Gives at least one port with it.
    fn read_device_protocol(
        &self,
        name: &str,
        section: &mut Section<'_>,
        candidates: &[NodeId],
    ) -> Option<(Vec<Port>, DeviceProtocol)> {
        const PROTOCOLS: &[&str] =
            &["modbus", "dnp3", "iec104", "profibus", "hart", "sntp", "gpio", "iio", "simulator"];
        let (nodes, on) = (self.nodes, (self.nodes, candidates));
        let own_port = |section: &mut Section<'_>, key, example| {
            let paths = section.required(key, example, per_node(nodes, value::absolute_path));
            let port = Port::new(name, wrap(paths, Address::Path).unwrap_or_default());
            check_candidates(&port, nodes, candidates).unwrap_or_else(|flaw| section.error(key, flaw));
            port
        };
        let (port, protocol) = match read_protocol(section, "device protocol", PROTOCOLS) {
            Some("gpio") => (
                own_port(section, "chip", "chip = \"/dev/gpiochip0\""),
                DeviceProtocol::Gpio(io::Settings::read(section)),
            ),
            Some("iio") => (
                own_port(section, "path", "path = \"/sys/bus/iio/devices/iio:device0\""),
                DeviceProtocol::Iio(io::Settings::read(section)),
            ),
            Some("simulator") => (
                Port::new(name, vec![Some(Address::Path(String::new())); nodes.len()]),
                DeviceProtocol::Simulator(io::Settings::read(section)),
            ),
            Some("dnp3") => {
                let port = self.ports.named(section, "port", on, DNP3_MEDIA);
                let settings = dnp3::Device::read(section, port.medium());
                (port, DeviceProtocol::Dnp3(settings))
            }
            Some("iec104") => {
                let ports = self.read_redundant_ports(section, candidates, (&[Medium::Tcp], "`connect`, over TCP"));
                return Some((ports, DeviceProtocol::Iec104(iec104::Device::read(section))));
            }
            Some("sntp") => {
                let media = (&[Medium::Udp][..], "`connect`, and `transport = \"udp\"`");
                let ports = self.read_redundant_ports(section, candidates, media);
                return Some((ports, DeviceProtocol::Sntp(sntp::Settings::read(section))));
            }
            Some("profibus") => {
                let port = self.ports.named(section, "port", on, SERIAL);
                check_column_is_free(name, "device", section);
                check_format(&port, "PROFIBUS", (Parity::Even, "8E1"), section);
                let settings = profibus::Settings::read(section, &port);
                (port, DeviceProtocol::Profibus(settings))
            }
            Some("hart") => {
                let port = self.ports.named(section, "port", on, SERIAL);
                check_format(&port, "HART", (Parity::Odd, "8O1"), section);
                (port, DeviceProtocol::Hart(hart::Settings::read(section)))
            }
            Some(_) => {
                let media = [Medium::Tcp, Medium::Udp, Medium::Serial, Medium::DialUp];
                let port = self.ports.named(section, "port", on, (&media, "`connect` or `serial`"));
                check_eight_bits(&port, section);
                let settings = modbus::Settings::read(section, port.medium(), &self.bindings);
                (port, DeviceProtocol::Modbus(settings))
            }
            None => {
                section.optional("port", |value| self.ports.find(value, on, DNP3_MEDIA));
                return section.give_up();
            }
        };
        Some((vec![port], protocol))
    }

    /// Gives at least one.
    fn read_redundant_ports(
        &self,
        section: &mut Section<'_>,
        candidates: &[NodeId],
        media: (&[Medium], &str),
    ) -> Vec<Port> {
        let port = |value| self.ports.find(value, (self.nodes, candidates), media);
        let ports = section.required("port", "port = \"field\"", value::list(port));
        let ports = ports.unwrap_or_else(|| vec![Port::new("", Vec::new())]);
        if ports.len() > MAX_REDUNDANT_PORTS || (1..ports.len()).any(|place| ports[..place].contains(&ports[place])) {
            let cure = format!("name up to {MAX_REDUNDANT_PORTS}, each once, best first");
            section.error("port", Flaw::new("a port is named twice, or there are too many", cure));
        }
        ports
    }

    pub(super) fn read_route(
        &mut self,
        name: &str,
        section: &mut Section<'_>,
        devices: &[(String, Option<Device>)],
    ) -> Option<Route> {
        let names_of = |is_wanted: fn(&DeviceProtocol) -> bool| {
            let wanted = devices.iter().filter(|(_, device)| device.as_ref().is_none_or(|it| is_wanted(&it.protocol)));
            wanted.map(|(name, _)| name.as_str()).collect::<Vec<_>>()
        };
        check_column_is_free(name, "route", section);
        if names_of(|it| matches!(it, DeviceProtocol::Profibus(_))).iter().any(|it| it.eq_ignore_ascii_case(name)) {
            section.error("name", Flaw::new("a device has the column of this name", "rename the route"));
        }
        let (candidates, duty) = (read_candidates(section, self.nodes), format!("route.{name}"));
        let protocol = read_protocol(section, "route protocol", &["dnp3", "iec104", "modbus", "smtp", "terminal"]);
        let media = match protocol {
            Some("dnp3") | None => DNP3_MEDIA,
            Some("modbus") => (&[Medium::Listen, Medium::Serial, Medium::DialUp][..], "`listen` or `serial`"),
            Some("smtp") => (&[Medium::Tcp][..], "`connect`, over TCP"),
            Some(_) => (&[Medium::Listen][..], "`listen`"),
        };
        let (on, mut line) = ((self.nodes, &candidates[..]), None);
        let port = self.ports.named(section, "port", on, media);
        let protocol = match protocol {
            None => return section.give_up(),
            Some("dnp3") => RouteProtocol::Dnp3(dnp3::Settings::read(section, port.medium())),
            Some("iec104") => RouteProtocol::Iec104(iec104::Settings::read(section)),
            Some("modbus") => {
                check_eight_bits(&port, section);
                let targets = names_of(|it| matches!(it, DeviceProtocol::Modbus(_)));
                RouteProtocol::Modbus(modbus::Server::read(section, port.medium(), &targets))
            }
            Some("smtp") => {
                if port.protection.tls.is_some() {
                    section.error("port", Flaw::new("mail has TLS of its own", "remove the port's `tls`"));
                }
                RouteProtocol::Mail(mail::Settings::read(section, self.files))
            }
            Some(_) => {
                let line = line.insert(self.ports.named(section, "line", on, (&[Medium::Serial], "`serial`")));
                self.sharing.take((section, "line"), line, (duty.clone(), Role::Alone), on);
                if port.protection.request_rate.is_some() {
                    section
                        .error("port", Flaw::new("a terminal has no requests to count", "remove its `request_rate`"));
                }
                RouteProtocol::Terminal(serial::Terminal::read(section))
            }
        };
        let role = match &protocol {
            RouteProtocol::Dnp3(settings) => Role::outstation(settings),
            RouteProtocol::Iec104(settings) if self.ports.floating.iter().all(|it| it.name != port.name) => {
                Role::Group(settings.admission.clone())
            }
            _ => Role::Alone,
        };
        self.sharing.take((section, "port"), &port, (duty, role), on);
        let buffer = protocol.has_events().then(|| section.optional("buffer", value::integer(1..=1_000_000_000)));
        let buffer = buffer.flatten().unwrap_or(USUAL_BUFFER);
        let can_write = !matches!(protocol, RouteProtocol::Terminal(_) | RouteProtocol::Mail(_));
        let is_read_only = can_write && section.optional("read_only", value::boolean).unwrap_or(false);
        if section.has("allow") && !matches!(protocol, RouteProtocol::Iec104(_)) {
            let cure = format!("move it to [port.{}]", port.name);
            section.optional("allow", |_| Err::<(), _>(Flaw::new("only an IEC 104 route has a list of its own", cure)));
        }
        Some(Route { name: name.to_owned(), nodes: candidates, port, line, buffer, is_read_only, protocol })
    }

    pub(super) fn read_router(&mut self, top: &mut Section<'_>) -> Option<Router> {
        top.needs(&["router"], top.has("forward"), "a [forward.NAME] section");
        let candidates = top.table("router", |section| read_candidates(section, self.nodes));
        let candidates = candidates.unwrap_or_else(|| holders(self.nodes));
        let (on, mut ports) = ((self.nodes, &candidates[..]), Vec::<Port>::new());
        let rows = top.each("forward", |name, section| {
            let from =
                section.required("from", "from = \"dnp\"", value::list(|value| self.ports.find(value, on, DNP3_MEDIA)));
            let (from, to) = (from.unwrap_or_default(), self.ports.named(section, "to", on, DNP3_MEDIA));
            for (key, port) in from.iter().map(|port| ("from", port)).chain([("to", &to)]) {
                self.sharing.take((section, key), port, (Router::NAME.into(), Role::Router), on);
                ports.extend((!ports.contains(port)).then(|| port.clone()));
            }
            dnp3::Forward::read(name, section, &from, &to)
        });
        if rows.len() > dnp3::MAX_FORWARDS {
            top.error(
                "forward",
                Flaw::new(
                    format!("there are more than {} rows", dnp3::MAX_FORWARDS),
                    "give a row a range of addresses",
                ),
            );
        }
        (!rows.is_empty()).then(|| Router {
            nodes: candidates,
            ports,
            rows: rows.into_iter().map(|(_, row)| row).collect(),
        })
    }
}
