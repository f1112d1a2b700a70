use std::{net::SocketAddr, sync::Arc, time::Instant};

use serde::{Deserialize, Serialize};
use tandem_points::{PointId, Reading, Report, Sample, Timestamp};

use crate::{Adjustment, Demand, Moment, Monitor, Order, Outcome, Refusal, Station};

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

    /// Puts in the audit log that somebody has proved who they are for an `action`, or why they have not.
    fn audit(&self, action: &str, from: Option<SocketAddr>, result: Result<&str, &str>);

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

    /// A way to ask [`Self::is_firm`] for which no handover waits.
    fn lease(&self) -> Lease;

    /// Waits until all that has been written would survive the loss of this node, or of all power. Safe to cancel.
    fn stored(&self) -> impl Future<Output = Result<(), Deposed>> + Send + use<Self>;

    /// The duty's last committed memo, from any node and any run.
    fn memo(&self) -> Option<Arc<[u8]>>;

    /// Writes that memo. It is stored: version it, and limit its size.
    fn write_memo(&self, memo: Vec<u8>);

    /// Whether some node has been doing the work all along, so that this is no restart.
    fn goes_on(&self) -> bool;

    /// The work has been started, and so goes on from now.
    fn note_started(&self);
}

/// Says whether one spell of ownership is firm.
#[derive(Clone)]
pub struct Lease {
    epoch: u64,
    check: Arc<dyn Fn() -> bool + Send + Sync>,
}

impl Lease {
    /// That of the spell `epoch`.
    pub fn new(epoch: u64, check: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        Self { epoch, check: Arc::new(check) }
    }

    /// It is the same for all the devices on a line, and differs from spell to spell.
    pub fn epoch(&self) -> u64 {
        self.epoch
    }

    /// See [`Hold::is_firm`].
    pub fn is_firm(&self) -> bool {
        (self.check)()
    }
}

/// The duty has passed to another node, or may have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("this node no longer owns the duty")]
pub struct Deposed;

/// The hold on a device.
pub trait DeviceHold: Hold {
    /// Records what the device said when it was `asked`. Waits while the journal is full. Safe to cancel.
    fn publish(&self, readings: &[Reading], asked: Instant) -> impl Future<Output = Result<(), Deposed>> + Send;

    /// The same for a device with events of its own. A `memo` is committed with up to 120 reports, or not at all.
    fn publish_reports(
        &self,
        reports: &[(PointId, Report)],
        memo: Option<Vec<u8>>,
        asked: Instant,
    ) -> impl Future<Output = Result<(), Deposed>> + Send;

    /// Waits until all that has been published would outlive this node.
    fn committed(&self) -> impl Future<Output = ()> + Send;

    /// What a module that has no memory of its own begins `point` from, as the device has it.
    ///
    /// An output holds through a takeover, and is off or zero after a restart. A count goes on.
    fn starting_value(&self, point: PointId) -> f64;

    /// Whether this device is the site's source of time.
    fn is_time_source(&self) -> bool;

    /// Sets the site's time, if it is. Says whether it is.
    fn give_time(&self, time: Timestamp) -> bool;

    /// Whether a request that is only passed on may write the output `point`.
    fn check_write(&self, point: PointId) -> Result<(), Refusal>;

    /// The next command for the device. Safe to cancel.
    fn next_order(&self) -> impl Future<Output = Order> + Send;
}

/// The hold on a device that also sees the rest of the site.
pub trait GatewayHold: DeviceHold {
    /// See [`Station::read_live`].
    fn read_live(&self, points: &[PointId]) -> Vec<(Sample, f64)>;

    /// Has masters sent up to 120 `events`, whose values are raw, and leaves their points as they are.
    ///
    /// The `memo` is committed with them, or none is.
    fn publish_events(
        &self,
        events: &[(PointId, Sample)],
        memo: Vec<u8>,
        asked: Instant,
    ) -> impl Future<Output = Result<(), Deposed>> + Send;

    /// How many more events the fullest of the masters' buffers would take.
    fn room_for_events(&self) -> u64;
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
    fn command(
        &self,
        point: PointId,
        demand: Demand,
        from: Option<SocketAddr>,
    ) -> impl Future<Output = Outcome> + Send + use<Self>;

    /// Makes those of `adjustments` that are allowed, and those for one device in one step. It is accepted only if all are.
    fn adjust(
        &self,
        adjustments: Vec<Adjustment>,
        from: Option<SocketAddr>,
    ) -> impl Future<Output = Outcome> + Send + use<Self>;

    /// Like a command, brings a `request` to the `device` of that name. Unless it `only_reads`, it counts as a command.
    fn relay(
        &self,
        device: &str,
        request: Vec<u8>,
        only_reads: bool,
        from: Option<SocketAddr>,
    ) -> impl Future<Output = Outcome> + Send + use<Self>;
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
