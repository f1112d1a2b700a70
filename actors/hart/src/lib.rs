//! A HART master on a serial modem: it finds devices, polls them, and commissions them with the universal commands.

mod commission;
mod device;
mod dissect;
mod frame;
#[cfg(any(test, feature = "fuzzing"))]
pub mod fuzz;
mod line;
mod readings;
#[cfg(test)]
mod tests;
mod universal;

pub use commission::{Commissioning, Description};
pub use device::{Loop, run_device};
pub use dissect::HartDissector;
pub use line::Failure;
pub use universal::{Identity, Label, Limits, Range, Variable};
