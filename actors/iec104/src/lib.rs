//! IEC 60870-5-104: a controlled station in `server`, and a controlling one in `client`.
//!
//! Both stand on `link`, which numbers, acknowledges and times frames, and on `asdu`, which is what the frames carry.

mod asdu;
mod client;
mod dissect;
mod frame;
#[cfg(any(test, feature = "fuzzing"))]
pub mod fuzz;
mod link;
mod server;

pub use client::{Poll, Polled, PolledPoint, run_device};
pub use dissect::Iec104Dissector;
pub use server::run_route;
use tandem_actor::Counter;

/// Why a connection must be closed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
enum Violation {
    #[error("a frame starts with {0:#04x} instead of 0x68")]
    Start(u8),
    #[error("a frame has the impossible length {0}")]
    Length(u8),
    #[error("a frame has the unknown control field {0:02x?}")]
    Control([u8; 4]),
    #[error("the other end sent frame {received} where {expected} was due")]
    Sequence { received: u16, expected: u16 },
    #[error("the other end acknowledged up to frame {acknowledged}, which is not among those sent before {next}")]
    Acknowledgement { acknowledged: u16, next: u16 },
    #[error("the other end sent a numbered frame while data transfer was stopped")]
    Stopped,
    #[error("the other end did not acknowledge {0} within t1")]
    Timeout(&'static str),
    #[error("this node could not take the route within t1")]
    NoRoute,
    #[error("an ASDU has {0} bytes, which its type and its number of objects do not allow")]
    Size(usize),
    #[error("the master sends requests faster than it takes the replies")]
    Flood,
}

impl Violation {
    fn counter(&self) -> Option<Counter> {
        match self {
            Self::Timeout(_) => Some(Counter::Timeouts),
            Self::NoRoute => None,
            _ => Some(Counter::BadFrames),
        }
    }
}

#[cfg(test)]
fn hex(text: &str) -> Vec<u8> {
    text.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect()
}

#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { rng_seed, failure_persistence: None, cases, ..Default::default() }
}
