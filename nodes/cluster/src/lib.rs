//! What makes nodes one RTU: the [`Arbiter`] says who owns each duty, the [`Replicator`] keeps the
//! journals level, the [`Courier`] brings each command to its owner, and the [`Timekeeper`] keeps
//! one time.
//!
//! None has a socket, a thread or a clock. Messages and the time go in, and messages come out, so a
//! seeded simulator runs this very code through deaths, pauses and splits.

mod arbiter;
mod courier;
mod replication;
#[cfg(test)]
mod tests;
mod timekeeper;
mod view;

pub use arbiter::{Arbiter, Heartbeat, Setup};
pub use courier::{Courier, Origin, Parcel, Ticket, Undelivered};
pub use replication::{Progress, Replica, Replicator};
pub use timekeeper::{Correction, Instants, TimeNews, Timekeeper};
pub use view::{DutyView, Meeting, PeerView, Port, Presence, Scope, Standing, Term, View};

/// The time on a clock that never steps, and goes on while the process or the host is suspended.
pub type Uptime = std::time::Duration;
