//! A PROFIBUS DP-V0 slave on a serial port, through which a PLC is a device.
//!
//! [`fdl`] frames the telegrams, and [`slave`] answers them. Behind that, [`process`] has the words in which the
//! points are. None of those has a port or a clock: [`actor`] brings both.

mod actor;
mod clock;
mod dissect;
mod fdl;
#[cfg(any(test, feature = "fuzzing"))]
pub mod fuzz;
mod gsd;
mod mailbox;
mod memo;
mod process;
mod slave;
mod stale;
#[cfg(test)]
mod tests;
mod words;

pub use actor::run_slave;
pub use dissect::ProfibusDissector;
pub use gsd::gsd;
