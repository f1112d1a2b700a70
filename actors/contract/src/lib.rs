//! What an actor may do, and how it is kept running.
//!
//! An actor runs on every node that could do its work, and waits until its [`Duty`] is granted.
//! The [`Hold`] that it then gets is its only way to the rest of the node: a [`DeviceHold`]
//! publishes readings and takes orders, a [`RouteHold`] reads points and events and gives commands,
//! and a [`LogicHold`] reads and writes any point.
//! So an actor knows neither the bus, the store nor any other actor.

mod backoff;
mod command;
mod dissect;
mod duty;
#[cfg(feature = "fake")]
pub mod fake;
pub mod files;
mod logic;
mod moment;
mod monitor;
mod pulse;
mod secret;
mod station;
mod supervisor;
mod wait;

pub use backoff::Backoff;
pub use command::{Adjustment, Demand, Order, Outcome, Pulse, Refusal, Stroke, Task};
pub use dissect::{Dissector, Layer, Line, TextDissector, hex};
pub use duty::{Deposed, DeviceHold, Duty, GatewayHold, Hold, Lease, Link, RouteHold};
pub use logic::{Call, Commit, LogicHold, Plant, Write};
pub use moment::Moment;
pub use monitor::{Counter, Ends, Monitor, Passage, Pulled, Traffic};
pub use pulse::{promise, unwatched};
pub use secret::Secret;
pub use station::Station;
pub use supervisor::{Child, Health, SILENCE_LIMIT, Supervisor};
pub use wait::{or_never, until};
