//! Modbus on TCP and on serial lines: a client that polls and commands a device, and a server that
//! is also a gateway.
//!
//! The codec is our own because the client must own its port: it checks its hold right before each
//! write, and must know for certain whether a failed write was sent.

mod client;
mod dissect;
mod pdu;
mod rtu;
mod server;
mod tcp;
#[cfg(test)]
mod tests;
mod unit;
mod value;

pub use client::{Line, Reach, run_device};
pub use dissect::ModbusDissector;
pub use server::{serve_serial, serve_tcp};
