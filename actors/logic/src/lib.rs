//! Logic tasks and schedules.
//!
//! A [`Logic`] is a task's program, bound to the points of a site. In `task`, a runner that has no clock takes it
//! through its scans, and an actor gives that runner the time and commits what it has done. A [`Trial`] drives the same
//! runner on virtual time. `blocks` are written in Structured Text, and call `services` for what only Tandem knows.

mod blocks;
mod field;
mod logic;
mod logs;
mod schedules;
mod services;
mod structures;
mod task;
#[cfg(test)]
mod tests;
mod trial;
mod wires;

pub use logic::{Logic, check, compile};
pub use schedules::{Schedules, run_schedules};
pub use task::{Desk, Instruction, Look, Mode, Summary, Timing, run_task};
pub use trial::{Trial, Verdict};
