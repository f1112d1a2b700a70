//! A Modbus TCP client that polls one device and writes its outputs.
//!
//! The codec is our own because the scanner must own the socket: it checks its hold right before
//! each write, and must know for certain whether a failed write was sent.

mod device;
mod dissect;
mod frame;
mod scanner;
mod value;

pub use device::run;
pub use dissect::ModbusDissector;
