//! DNP3 (IEEE 1815): an outstation, a master and a router.
//!
//! The modules follow the standard's layers. `channel` joins `link` and `transport` to turn frames into
//! fragments. `outstation` answers fragments and `master` asks, with `request`, `response`, `variation`,
//! `control` and `decode` as their codec, and `secure` to prove them. `network` has the ports that they
//! share, and the only sockets.

mod channel;
mod control;
mod decode;
mod dissect;
#[cfg(any(test, feature = "fuzzing"))]
pub mod fuzz;
mod link;
mod master;
mod network;
mod outstation;
mod profile;
mod request;
mod response;
mod route;
mod router;
mod secure;
mod transport;
mod variation;

pub use control::control_status;
pub use dissect::Dnp3Dissector;
pub use master::{Poll, Polled, PolledPoint, peer, run_device};
pub use network::{Berth, Carrier, Port};
pub use profile::profile;
pub use route::run_route;
pub use router::{Row, forwarding_table, run_router};
pub use secure::{Keyring, UpdateKey};

#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::with_cases(cases) }
}

#[cfg(test)]
fn hex(text: &str) -> Vec<u8> {
    text.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect()
}
