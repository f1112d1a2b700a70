use std::{net::SocketAddr, time::Instant};

use serde::{Deserialize, Serialize};
use tandem_points::{PointId, Reading};

use crate::{Moment, Monitor, Order, Outcome, Station};

/// Work that one node at a time may do, as the actor that would do it sees it.
pub trait Duty: Clone + Send + Sync + 'static {
    /// What the actor gets with the duty.
    type Hold: Hold;

    /// Waits until this node owns the duty. Safe to cancel.
    fn granted(&self) -> impl Future<Output = Self::Hold> + Send;

    /// Asks the owner to hand the duty to this node, once this node is fit for it.
    ///
    /// The wish lapses after a second, so repeat it for as long as it stands.
    fn request(&self);

    /// Says how the link to the device or master stands on this node, for operators to see.
    fn report(&self, link: Link);

    /// What counts and records the traffic on that link.
    fn monitor(&self) -> &Monitor;

    /// The time. No actor reads the host's wall clock.
    fn now(&self) -> Moment;
}

/// One spell of owning a [`Duty`]. Once it is [ending](Hold::ending), it never comes back.
///
/// A planned handover waits up to two seconds for every clone to be dropped, so an actor can finish
/// what it has begun.
pub trait Hold: Clone + Send + Sync + 'static {
    /// Whether this node is, at this instant, sure to be the only owner.
    ///
    /// Ask right before each write to a device or master. It stays true during a planned handover.
    fn is_firm(&self) -> bool;

    /// Waits out a doubt, such as the other node's silence before it is given up. Safe to cancel.
    fn firm(&self) -> impl Future<Output = Result<(), Deposed>> + Send;

    /// Waits until the duty is being handed over, or has been lost. Safe to cancel.
    fn ending(&self) -> impl Future<Output = ()> + Send;
}

/// The duty has passed to another node, or may have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("this node no longer owns the duty")]
pub struct Deposed;

/// The hold on a device.
pub trait DeviceHold: Hold {
    /// Records what the device said when it was `asked`. Waits while the journal is full. Safe to cancel.
    fn publish(&self, readings: &[Reading], asked: Instant) -> impl Future<Output = Result<(), Deposed>> + Send;

    /// The next command for the device. Safe to cancel.
    fn next_order(&self) -> impl Future<Output = Order> + Send;
}

/// The hold on a route to a master.
pub trait RouteHold: Hold {
    /// What a connection reads from.
    type Station: Station;

    /// A view for one connection. It starts at the oldest event that the master has not confirmed.
    fn station(&self) -> Self::Station;

    /// Brings a command `from` a master to the output's device, on whichever node that runs, at most once.
    ///
    /// The command is on its way when this returns, so commands keep the order of the calls. The
    /// outcome comes within a bounded time, and dropping it calls nothing back.
    fn command(&self, point: PointId, value: f64, from: SocketAddr)
    -> impl Future<Output = Outcome> + Send + use<Self>;
}

/// How the link to a device or master stands. The variants are part of the bus format.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Link {
    /// The other end answers.
    Up,
    /// It does not, for this reason.
    Down(String),
    /// This node's port cannot be opened, for this reason. If that lasts, the duty moves.
    Failed(String),
}
