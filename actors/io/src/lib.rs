//! The I/O that a node has itself. Each module is a device, and runs as one actor.

mod gpio;
mod iio;
mod module;
mod simulator;

pub use gpio::run_gpio;
pub use iio::run_iio;
pub use simulator::run_simulator;
