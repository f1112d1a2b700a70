//! The point model: what a value is, how far it can be trusted, and when a change is an event.
//!
//! Nothing here does I/O, and only [`Timestamp::now`] reads a clock.

mod identity;
mod kind;
mod lane;
mod processing;
mod sample;
mod trace;

pub use identity::{Key, PointId};
pub use kind::{Kind, ValueError};
pub use lane::{Class, Lane, Lanes};
pub use processing::{Change, OnFailure, Reading, Rules};
pub use sample::{Event, Quality, Sample, Timestamp};
pub use trace::SpanContext;
