//! An IEC 60870-5-104 controlled station.
//!
//! `link` numbers, acknowledges and times frames; `application` answers ASDUs and reports events;
//! `session` starts and stops data transfer between the two. Only `route` has a socket or a clock.

mod application;
mod asdu;
mod dissect;
mod frame;
mod link;
mod route;
mod session;
#[cfg(test)]
mod tests;
mod time;

pub use dissect::Iec104Dissector;
pub use route::run;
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
    #[error("the master sent frame {received} where {expected} was due")]
    Sequence { received: u16, expected: u16 },
    #[error("the master acknowledged up to frame {acknowledged}, which is not among those sent before {next}")]
    Acknowledgement { acknowledged: u16, next: u16 },
    #[error("the master sent a numbered frame while data transfer was stopped")]
    Stopped,
    #[error("the master did not acknowledge {0} within t1")]
    Timeout(&'static str),
    #[error("this node could not take the route within t1")]
    NoRoute,
    #[error("an ASDU has {0} bytes, which its type does not allow")]
    Size(usize),
    #[error("the master sends requests faster than it takes the replies")]
    Flood,
}

impl Violation {
    fn counter(&self) -> Option<Counter> {
        match self {
            Self::Timeout(_) => Some(Counter::Timeouts),
            Self::NoRoute | Self::Flood => None,
            _ => Some(Counter::BadFrames),
        }
    }
}
