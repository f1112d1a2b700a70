//! Whether one version of a site can follow another, and what that disturbs.

use std::{collections::BTreeSet, io::ErrorKind, net::SocketAddr};

use tandem_config::{Exposure, Node, Site, Transport};
use tandem_points::Key;
use tandem_ports::Floating;

use super::Plan;
use crate::node::{
    bus,
    duty::{Place, Slot},
};

/// Each node of both versions, as it is in each.
fn kept_nodes<'a>(old: &'a Site, new: &'a Site) -> impl Iterator<Item = (&'a Node, &'a Node)> + Clone {
    old.nodes.iter().filter_map(|node| Some((node, &new.nodes[new.find_node(&node.name)?])))
}

/// Checks that nodes that run `old` and nodes that run `new` make one site. Gives the node that it loses.
pub(super) fn check_cluster_step(old: &Site, new: &Site) -> Result<Option<Key>, String> {
    if old.name != new.name {
        return Err(format!("the running site is {}, and this one is {}", old.name, new.name));
    }
    if (old.exposure == Exposure::Tls) != (new.exposure == Exposure::Tls) {
        return Err(
            "`tls` changes only while every node is stopped; then start each on the new files with --use-files".into(),
        );
    }
    let [before, after] = [old, new].map(|site| site.nodes.iter().map(Node::key).collect::<BTreeSet<_>>());
    // Then any majority of the one has a node in common with any majority of the other.
    if before.symmetric_difference(&after).count() > 1 {
        return Err("add or remove one node at a time".into());
    }
    let stays = |link| {
        kept_nodes(old, new).all(|(old, new)| old.bus.get(link).is_some_and(|address| new.bus.contains(address)))
    };
    if kept_nodes(old, new).count() > 1 && !(0..old.nodes[0].bus.len()).any(stays) {
        return Err("one bus link must stay as it is: add the new link first, and remove the old one afterwards".into());
    }
    Ok(before.difference(&after).next().copied())
}

/// Checks that no node would have to start again.
pub(super) fn check_nodes_run_on(old: &Site, new: &Site) -> Result<(), String> {
    let is_changed = |(old, new): &(&Node, &Node)| {
        (old.api, &old.data, &old.secrets, old.is_witness) != (new.api, &new.data, &new.secrets, new.is_witness)
    };
    kept_nodes(old, new).find(is_changed).map_or(Ok(()), |(Node { name, .. }, _)| {
        Err(format!(
            "the `api`, `data`, `secrets` and `witness` of node {name} change only as it starts: \
             edit its files, and restart it"
        ))
    })
}

/// Tries what `new` listens on and `old` does not.
pub(super) fn check_ports(old: &Plan, new: &Plan) -> Result<(), String> {
    for &address in new.here().bus.iter().filter(|address| !old.here().bus.contains(address)) {
        bus::check_address(address).map_err(|error| format!("{error:#}"))?;
    }
    let held: Vec<_> = old.slots.iter().flat_map(|slot| slot.places()).filter_map(Place::endpoint).collect();
    let is_held = |port: u16| held.iter().any(|endpoint| endpoint.address.port() == port);
    for (slot, place) in new.slots_ended_by(old).flat_map(|slot| slot.places().iter().map(move |place| (slot, place))) {
        let (Some(endpoint), Some(network)) = (place.endpoint(), place.address.network()) else { continue };
        match if network.transport == Transport::Udp {
            endpoint.bind_udp(false).map(drop)
        } else {
            endpoint.bind().map(drop)
        } {
            Err(error) if error.kind() != ErrorKind::AddrInUse || !is_held(endpoint.address.port()) => {
                return Err(format!("{} cannot listen on {}: {error}", slot.name, endpoint.address));
            }
            _ => {}
        }
        if let (Some(interface), SocketAddr::V4(address)) = (&place.interface, endpoint.address) {
            let checked = Floating::new(address, interface).and_then(|floating| floating.check());
            checked.map_err(|error| format!("{} cannot float on {interface}: {error}", address.ip()))?;
        }
    }
    Ok(())
}

/// The duties whose connections are closed, on any node that may run them in both versions.
pub(super) fn restarted_duties(old: &Site, new: &Site) -> Vec<String> {
    let mut restarted = BTreeSet::new();
    for (here, node) in old.nodes.iter().enumerate() {
        let Some(there) = new.find_node(&node.name) else { continue };
        let after: Vec<_> = Plan::slots_of(new, there).collect();
        let is_changed = |slot: &Slot| {
            after.iter().any(|next| next.key == slot.key && next.work.is_some() && !next.does_the_same_as(slot))
        };
        restarted.extend(
            Plan::slots_of(old, here).filter(|slot| slot.work.is_some() && is_changed(slot)).map(|slot| slot.name),
        );
    }
    restarted.into_iter().collect()
}
