//! The point model: what a value is, how far it can be trusted, and when a change is an event.
//!
//! Nothing here does I/O, and only [`Timestamp::now`] reads a clock.

mod attribute;
mod identity;
mod index;
mod kind;
mod lane;
mod positions;
mod processing;
mod rules;
mod sample;
mod state;
mod tally;
mod trace;

pub use attribute::{Attribute, Form};
pub use identity::{Key, PointId};
pub use index::Index;
pub use kind::{Kind, ValueError};
pub use lane::{Class, Lane, Lanes};
pub use positions::Positions;
pub use processing::{Change, Now, Processed, Reading, Report, Stimulus, Trail};
pub use rules::{Conflict, Rules};
pub use sample::{Event, Quality, Sample, Timestamp};
pub use state::{Alerts, Memory, State, Tick};
pub use tally::Tally;
pub use trace::SpanContext;
