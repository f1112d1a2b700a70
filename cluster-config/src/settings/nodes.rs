use std::{net::SocketAddr, path::Path};

use super::{Section, value};
use crate::{
    problem::Flaw,
    site::{Exposure, Node, NodeId},
};

const MAX_NODES: usize = 16;
const MAX_LINKS: usize = 4;

/// The addresses listened on so far, to find two things that want the same one.
#[derive(Debug, Default)]
pub(super) struct Listeners {
    taken: Vec<(NodeId, SocketAddr, String)>,
    /// Nodes that reach each other over loopback share their addresses and folders.
    is_one_host: bool,
}

impl Listeners {
    /// Notes that `user` listens at `address` on `node`, or says who does already.
    pub(super) fn take(&mut self, node: NodeId, address: SocketAddr, user: String) -> Result<(), Flaw> {
        let clash = self.taken.iter().find(|(other_node, other, _)| {
            (*other_node == node || self.is_one_host)
                && other.port() == address.port()
                && (other.ip() == address.ip() || other.ip().is_unspecified() || address.ip().is_unspecified())
        });
        if let Some((_, _, other)) = clash {
            return Err(Flaw::new(format!("{address} is also used by {other}"), "give each its own port number"));
        }
        self.taken.push((node, address, user));
        Ok(())
    }
}

pub(super) fn read(top: &mut Section<'_>, exposure: Exposure) -> (Vec<Node>, Listeners) {
    let mut nodes: Vec<Node> = Vec::new();
    let mut listeners = Listeners::default();
    let count = top.count("node");
    top.each("node", |name, section| {
        let node = read_node(name, section, count > 1);
        listeners.is_one_host |= node.bus.iter().any(|address| address.ip().is_loopback());
        let bus = node.bus.iter().map(|&address| ("bus", address));
        for (key, address) in bus.chain([("api", node.api)]) {
            if let Err(flaw) = listeners.take(nodes.len(), address, format!("node.{name}.{key}")) {
                section.error(key, flaw);
            }
        }
        if exposure == Exposure::Loopback {
            check_loopback(section, &node);
        }
        check_among(section, &nodes, &node, listeners.is_one_host);
        if node.is_witness && count < 3 {
            section.error("witness", Flaw::new("a witness needs two other nodes", "add a node, or remove this one"));
        }
        if count == 2 && nodes.first().is_some_and(|first| first.bus.len() == 1 && node.bus.len() == 1) {
            let message = "the pair has one link; if it is cut, both nodes will drive the devices";
            section.warn("bus", Flaw::new(message, "give each node a second bus address on a separate network"));
        }
        nodes.push(node);
    });
    if count == 0 {
        top.error("node", Flaw::new("the site has no node", "add a section such as [node.a]"));
    } else if count > MAX_NODES {
        top.error("node", Flaw::new(format!("there are more than {MAX_NODES} nodes"), "split the site in two"));
    } else if count >= 3 && nodes.iter().all(|node| node.is_witness) {
        top.error("node", Flaw::new("every node is a witness", "remove `witness` from those that do the work"));
    }
    (nodes, listeners)
}

fn read_node(name: &str, section: &mut Section<'_>, has_partner: bool) -> Node {
    let is_witness = section.optional("witness", value::boolean).unwrap_or(false);
    let read_bus = value::list(value::socket);
    let bus = if has_partner {
        section.required("bus", "bus = [\"192.0.2.1:7447\"]", read_bus)
    } else {
        section.optional("bus", read_bus)
    };
    let bus = bus.unwrap_or_default();
    if bus.len() > MAX_LINKS {
        section.error("bus", Flaw::new(format!("there are more than {MAX_LINKS} links"), "remove some"));
    }
    if bus.iter().any(|address| address.ip().is_unspecified()) {
        section.error("bus", Flaw::new("other nodes cannot connect to a wildcard", "give this node's own address"));
    }
    let api = section.optional("api", value::socket).unwrap_or(([127, 0, 0, 1], 8081).into());

    let data = section.optional("data", value::text).map_or_else(|| Path::new("data").join(name), Into::into);
    let secrets = section.optional("secrets", value::text).map_or_else(|| Path::new("secrets").join(name), Into::into);
    let host_names = section.optional("host_names", value::list(value::host)).unwrap_or_default();
    Node { name: name.to_owned(), bus, api, data, secrets, host_names, is_witness }
}

pub(super) fn read_exposure(top: &mut Section<'_>) -> Exposure {
    match (top.optional("tls", value::boolean), top.optional("insecure", value::boolean)) {
        (Some(true), Some(true)) => {
            top.error("insecure", Flaw::new("the site has `tls = true` too", "remove one of the two"));
            Exposure::Tls
        }
        (Some(true), _) => Exposure::Tls,
        (_, Some(true)) => Exposure::Insecure,
        _ => Exposure::Loopback,
    }
}

fn check_loopback(section: &mut Section<'_>, node: &Node) {
    let folder = section.file().parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let cure = format!(
        "write `tls = true` below `format = 1`, and run `tandem certs {}`; once a node runs, run \
         `tandem users add NAME --role administrator` on its host. Nodes that are running must all be \
         stopped first. Or write `insecure = true` there, to leave it open",
        folder.display()
    );
    for (key, addresses) in [("bus", &node.bus[..]), ("api", &[node.api])] {
        if let Some(address) = addresses.iter().find(|address| !address.ip().is_loopback()) {
            section.error(key, Flaw::new(format!("anyone who can reach {address} could operate the plant"), &cure));
        }
    }
}

fn check_among(section: &mut Section<'_>, others: &[Node], node: &Node, is_one_host: bool) {
    if let Some(first) = others.iter().find(|other| !other.bus.is_empty())
        && ![0, first.bus.len()].contains(&node.bus.len())
    {
        let message = format!("node {} has {} links and this one {}", first.name, first.bus.len(), node.bus.len());
        section.error("bus", Flaw::new(message, "give every node one address for each link, in the same order"));
    }
    if let Some(other) = others.iter().find(|other| is_one_host && other.data == node.data) {
        section.error("data", Flaw::new(format!("node {} uses this folder too", other.name), "give each node its own"));
    }
    if let Some(other) = others.iter().find(|other| is_one_host && other.secrets == node.secrets) {
        section
            .error("secrets", Flaw::new(format!("node {} uses this folder too", other.name), "give each node its own"));
    }
    let has_address = |other: &&Node| !is_one_host && other.bus.iter().any(|address| node.bus.contains(address));
    if let Some(other) = others.iter().find(has_address) {
        section.error("bus", Flaw::new(format!("node {} has this address too", other.name), "give each node its own"));
    }
}
