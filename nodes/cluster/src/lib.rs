//! What makes two nodes a pair: the [`Arbiter`] says who owns each duty, and the [`Replicator`]
//! keeps their journals level.
//!
//! Neither has a socket or a clock. Messages and the time go in, and messages come out, so a seeded
//! simulator runs this very code through deaths, pauses and splits.

mod arbiter;
mod replication;
#[cfg(test)]
mod tests;

pub use arbiter::{Arbiter, Candidates, Contact, DutyView, Heartbeat, Meeting, Setup, Side, Standing, Term};
pub use replication::{Replica, Replicator};

/// The time on a clock that never steps, and goes on while the process or the host is suspended.
pub type Uptime = std::time::Duration;
