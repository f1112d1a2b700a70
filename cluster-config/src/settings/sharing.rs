//! Who is on each port, and whether they can be there together.

use std::ops::RangeInclusive;

use super::{Section, nodes::Listeners};
use crate::{Address, Admission, Node, NodeId, Port, dnp3, hart, problem::Flaw};

/// How a duty uses its port.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Role {
    /// It needs all of it.
    Alone,
    /// It is a Modbus device on a line.
    OnLine,
    /// It is a HART device, which is found so.
    OnLoop(hart::Locator),
    Outstation {
        address: u16,
        master: u16,
        peers: Vec<RangeInclusive<u16>>,
    },
    Master {
        address: u16,
        master: u16,
    },
    Router,
    /// It is an IEC 104 redundancy group, whose connections come from there.
    Group(Admission),
}

impl Role {
    pub(super) fn outstation(dnp3::Settings { link, peers, .. }: &dnp3::Settings) -> Self {
        Self::Outstation { address: link.address, master: link.master, peers: peers.clone() }
    }

    fn is_dnp3(&self) -> bool {
        matches!(self, Self::Outstation { .. } | Self::Master { .. } | Self::Router)
    }

    fn speaks_like(&self, other: &Self) -> bool {
        (self.is_dnp3() && other.is_dnp3())
            || matches!((self, other), (Self::OnLine, Self::OnLine) | (Self::OnLoop(_), Self::OnLoop(_)))
    }

    /// Whether some frame would be for both.
    fn clashes_with(&self, other: &Self) -> bool {
        match (self, other) {
            (
                Self::Outstation { address, master, peers },
                Self::Outstation { address: theirs, master: their_master, peers: their_peers },
            ) => {
                let overlaps = |one: &RangeInclusive<u16>| {
                    their_peers.iter().any(|two| one.start() <= two.end() && two.start() <= one.end())
                };
                address == theirs && (master == their_master || peers.iter().any(overlaps))
            }
            (Self::Master { .. } | Self::OnLoop(_), _) => self == other,
            _ => false,
        }
    }
}

#[derive(Debug)]
struct User {
    port: String,
    duty: String,
    candidates: Vec<NodeId>,
    role: Role,
}

#[derive(Debug)]
pub(super) struct Sharing {
    users: Vec<User>,
    listeners: Listeners,
}

impl Sharing {
    pub(super) fn new(listeners: Listeners) -> Self {
        Self { users: Vec::new(), listeners }
    }

    /// Notes that `duty` is on `port`, which it has named with `key`.
    pub(super) fn take(
        &mut self,
        (section, key): (&mut Section<'_>, &str),
        port: &Port,
        (duty, role): (String, Role),
        (nodes, candidates): (&[Node], &[NodeId]),
    ) {
        let others: Vec<_> = self.users.iter().filter(|user| !port.name.is_empty() && user.port == port.name).collect();
        if others.iter().any(|other| other.duty == duty && role == Role::Router) {
            return;
        }
        if let Some(flaw) = others.iter().find_map(|other| other.objection(&role, candidates)) {
            return section.error(key, flaw);
        }
        let is_seven_bit =
            |it: &Option<Address>| matches!(it, Some(Address::Serial(serial)) if serial.format.data_bits != 8);
        if role.is_dnp3() && port.addresses.iter().any(is_seven_bit) {
            section.error(key, Flaw::new("DNP3 needs 8 data bits", "give the port a `format` such as \"8N1\""));
        }
        for &node in candidates.iter().filter(|node| others.iter().all(|other| !other.candidates.contains(node))) {
            let user = format!("port.{} on node {}", port.name, nodes[node].name);
            if let Some(address) = port.on(node).and_then(|address| address.network()?.listen)
                && let Err(flaw) = self.listeners.take(node, address, user)
            {
                section.error(key, flaw);
            }
        }
        self.users.push(User { port: port.name.clone(), duty, candidates: candidates.to_vec(), role });
    }
}

impl User {
    fn objection(&self, role: &Role, candidates: &[NodeId]) -> Option<Flaw> {
        let other = &self.duty;
        if let (Role::Group(one), Role::Group(two)) = (role, &self.role) {
            let cure = "give each route an `allow` list with addresses of its own";
            one.overlaps(two).then(|| Flaw::new(format!("{other} takes the same callers on this port"), cure))
        } else if !role.speaks_like(&self.role) {
            Some(Flaw::new(
                format!("{other} is on this port already"),
                "give each route its own port; only DNP3, or IEC 104 with no floating address, can share one",
            ))
        } else if candidates != self.candidates {
            let cure = "give them the same, since one node runs all that is on a line";
            Some(Flaw::new(format!("{other} is on this line, and has other `nodes`"), cure))
        } else {
            let cure = match role {
                Role::OnLoop(_) => "give each its own `address` or `tag`",
                _ => "give one of them another `address` or `master`, or other `peers`",
            };
            role.clashes_with(&self.role)
                .then(|| Flaw::new(format!("{other} has the same addresses on this port"), cure))
        }
    }
}
