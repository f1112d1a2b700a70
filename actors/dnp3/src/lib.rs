//! A DNP3 (IEEE 1815) outstation over TCP.
//!
//! The modules follow the standard's layers. `channel` joins `link` and `transport` to turn bytes
//! into fragments; `outstation` answers fragments, with `request` and `response` as its codec.
//! Only `route` has a socket or a clock.

mod channel;
mod dissect;
mod link;
mod outstation;
mod request;
mod response;
mod route;
mod transport;
mod variation;

pub use dissect::Dnp3Dissector;
pub use route::run;

#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::with_cases(cases) }
}
