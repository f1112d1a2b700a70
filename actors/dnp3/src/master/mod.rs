//! The master's side: the data concentrator, peer requests, and a poll for commissioning.
//!
//! `client` matches responses to requests. `schedule` says what to ask next, and `intake` and
//! `repeats` what to make of the answers; those three are pure. `device` is the actor.

mod client;
mod device;
mod intake;
pub mod peer;
mod poll;
mod repeats;
mod schedule;

#[cfg(any(test, feature = "fuzzing"))]
pub(crate) use self::intake::{Intake, Occasion};
pub use self::{
    device::run_device,
    poll::{Poll, Polled, PolledPoint},
};
use crate::{request::group, variation::Variation};

/// The headers that name the event classes that are `wanted`.
fn class_headers(wanted: [bool; 3]) -> Vec<u8> {
    (2..)
        .zip(wanted)
        .filter(|&(_, is_wanted)| is_wanted)
        .flat_map(|(variation, _)| [group::CLASS, variation, 0x06])
        .collect()
}

const CLASS_0: [u8; 3] = [group::CLASS, 1, 0x06];

/// The header that names a range of points.
fn range_header((group, variation): (u8, u8), first: u16, last: u16) -> Vec<u8> {
    match (u8::try_from(first), u8::try_from(last)) {
        (Ok(first), Ok(last)) => vec![group, variation, 0x00, first, last],
        _ => [&[group, variation, 0x01][..], &first.to_le_bytes(), &last.to_le_bytes()].concat(),
    }
}

fn is_event(variation: Variation) -> bool {
    variation.group.topic == crate::variation::Topic::Event
}
