//! What a node does for points beside taking their readings: timers, orders, permits and pulses.
//!
//! A point with timers or orders has one *keeper*: the owner of its device. The points that no running
//! device has are kept by the owner of one more duty, which operators need not know of.

mod adjustments;
mod changes;
mod memory;
mod permit;
mod pulses;
mod timers;

use tandem_cluster::View;
use tandem_config::Point;
use tandem_points::Key;

pub(in crate::node) use self::{
    changes::Entrusted,
    memory::run as run_memory,
    permit::{Action, Permit, Writer},
    pulses::Trains,
    timers::{NAME as TIMERS, run as run_timers},
};
use super::{Node, clock::uptime, site::Plan};

impl Plan {
    /// The duty whose owner keeps the points of `device`, or those that have none.
    fn keeper_of(&self, device: Option<usize>, view: &View) -> Key {
        let duty = device.map(|device| self.slots[device].duty);
        duty.filter(|&duty| !view.duty(duty).is_orphan).unwrap_or(self.memory.duty)
    }
}

impl Node {
    /// Whether this node may change the points of `duty` at this instant.
    ///
    /// Asked with the journal locked, that also means that a handover will wait for the change to be committed.
    pub(in crate::node) fn keeps(&self, duty: Key) -> bool {
        let known = self.view().duty(duty);
        !known.is_ending && self.ownership.ask(|arbiter| arbiter.is_firm(duty, known.epoch, uptime()))
    }

    fn keeper_of(&self, point: &Point) -> Key {
        self.plan().keeper_of(point.device(), &self.view())
    }
}
