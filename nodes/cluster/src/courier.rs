//! Brings each command to its device at most once, on whichever node the device runs.
//!
//! A command waits in its device's queue on the node that was given it. From there the device's
//! actor takes it, or it is forwarded to the owner's queue. It is moved and never copied, so nothing
//! can send it twice.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use serde::{Deserialize, Serialize};
use tandem_points::Key;

use crate::{Meeting, Term, Uptime, View};

/// The most commands that wait for one device.
const MAX_WAITING: usize = 64;
/// The most commands whose outcome other nodes still owe.
const MAX_FORWARDED: usize = 1024;

/// Goes with a forwarded command, and comes back with its outcome. It is part of the bus format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ticket {
    meeting: Meeting,
    number: u64,
    /// The ownership that the command is meant for.
    epoch: u64,
}

/// Where a command came from.
#[derive(Clone, Copy, Debug)]
pub enum Origin {
    /// It was given to this node, in this term.
    Here(Term),
    /// This node forwarded it.
    Peer(Key, Ticket),
}

/// A command `C` on its way.
#[derive(Debug)]
pub struct Parcel<C> {
    /// The command.
    pub command: C,
    /// Where it came from.
    pub origin: Origin,
    /// When it must have begun.
    pub deadline: Uptime,
    /// From then until its outcome must be known.
    pub time_to_finish: Duration,
}

/// Why a command goes no further.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Undelivered {
    /// Too many wait already.
    Busy,
    /// It has not begun and never will, for this reason.
    Unreachable(&'static str),
    /// It was forwarded to this node, which has not said what became of it.
    Unreported(Key),
}

#[derive(Debug)]
struct Forwarded<C> {
    command: C,
    to: Key,
    ticket: Ticket,
    /// When its outcome is given up.
    end: Uptime,
}

/// The commands that one node has in hand.
#[derive(Debug)]
pub struct Courier<C> {
    queues: BTreeMap<Key, VecDeque<Parcel<C>>>,
    forwarded: Vec<Forwarded<C>>,
    next_number: u64,
}

impl<C> Default for Courier<C> {
    fn default() -> Self {
        Self { queues: BTreeMap::new(), forwarded: Vec::new(), next_number: 0 }
    }
}

impl<C> Courier<C> {
    /// Queues a command for `device`. Call [`Self::dispatch`] next.
    pub fn add(&mut self, device: Key, parcel: Parcel<C>) {
        self.queues.entry(device).or_default().push_back(parcel);
    }

    /// Forwards or fails each command as ownership now stands, and gives those that failed.
    ///
    /// `forward` sends one to a node, or says that it could not.
    pub fn dispatch(
        &mut self,
        view: &View,
        now: Uptime,
        mut forward: impl FnMut(Key, Ticket, &Parcel<C>) -> bool,
    ) -> Vec<(C, Undelivered)> {
        let is_lost = |sent: &mut Forwarded<C>| view.meeting(sent.to) != Some(sent.ticket.meeting) || now >= sent.end;
        let mut failed: Vec<_> = self
            .forwarded
            .extract_if(.., is_lost)
            .map(|sent| (sent.command, Undelivered::Unreported(sent.to)))
            .collect();
        for (&device, queue) in &mut self.queues {
            let duty = view.duty(device);
            let owner = duty.owner.and_then(|owner| Some((owner, view.meeting(owner)?)));
            for parcel in std::mem::take(queue) {
                match (parcel.objection(device, view, now), parcel.origin, owner) {
                    (Some(reason), ..) => failed.push((parcel.command, Undelivered::Unreachable(reason))),
                    (None, Origin::Here(_), Some((to, meeting))) => {
                        self.next_number += 1;
                        let ticket = Ticket { meeting, number: self.next_number, epoch: duty.epoch };
                        if self.forwarded.len() < MAX_FORWARDED && forward(to, ticket, &parcel) {
                            let end = parcel.deadline + parcel.time_to_finish;
                            self.forwarded.push(Forwarded { command: parcel.command, to, ticket, end });
                        } else {
                            failed.push((parcel.command, Undelivered::Busy));
                        }
                    }
                    _ if queue.len() >= MAX_WAITING => failed.push((parcel.command, Undelivered::Busy)),
                    _ => queue.push_back(parcel),
                }
            }
        }
        self.queues.retain(|_, queue| !queue.is_empty());
        failed
    }

    /// How many commands wait for `device`.
    pub fn waiting(&self, device: Key) -> usize {
        self.queues.get(&device).map_or(0, VecDeque::len)
    }

    /// The next command for an actor that holds `device` in `epoch`. The devices on one line share a queue.
    pub fn take(
        &mut self,
        device: Key,
        epoch: u64,
        view: &View,
        now: Uptime,
        is_for_it: impl Fn(&C) -> bool,
    ) -> Option<C> {
        let queue = self.queues.get_mut(&device).filter(|_| view.duty(device).epoch == epoch)?;
        let is_due = |parcel: &Parcel<C>| {
            let is_meant_for_later = matches!(parcel.origin, Origin::Peer(_, ticket) if ticket.epoch > epoch);
            !is_meant_for_later && is_for_it(&parcel.command) && parcel.objection(device, view, now).is_none()
        };
        queue.remove(queue.iter().position(is_due)?).map(|parcel| parcel.command)
    }

    /// The command that was forwarded with `ticket`, whose outcome has come.
    pub fn redeem(&mut self, ticket: Ticket) -> Option<C> {
        self.forwarded.extract_if(.., |sent| sent.ticket == ticket).next().map(|sent| sent.command)
    }
}

impl<C> Parcel<C> {
    /// Why it must never begin.
    fn objection(&self, device: Key, view: &View, now: Uptime) -> Option<&'static str> {
        let duty = view.duty(device);
        let is_elsewhere = duty.owner.is_some() && !view.owns(device);
        match self.origin {
            Origin::Here(term) if term != view.standing.term => Some("this node was deposed while the command waited"),
            Origin::Peer(node, ticket) if view.meeting(node) != Some(ticket.meeting) => Some("the nodes lost contact"),
            Origin::Peer(_, ticket) if ticket.epoch < duty.epoch || (ticket.epoch == duty.epoch && is_elsewhere) => {
                Some("the device changed nodes while the command waited")
            }
            _ if now < self.deadline => None,
            _ if duty.owner.is_none() => Some("no node runs it"),
            _ => Some("the command waited too long for its turn"),
        }
    }
}
