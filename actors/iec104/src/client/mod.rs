//! The controlling station.
//!
//! A `conversation` is one connection. `chores` and `operation` say what is asked on it, and `intake` what the
//! answers come to. Only `line`, `device` and `poll` have a socket or a clock.

mod chores;
mod conversation;
mod device;
mod intake;
mod line;
mod operation;
mod poll;
mod repeats;
#[cfg(test)]
mod tests;

#[cfg(any(test, feature = "fuzzing"))]
pub(crate) use self::{chores::Chores, conversation::Conversation, intake::Intake};
pub use self::{
    device::run_device,
    poll::{Poll, Polled, PolledPoint},
};
use crate::asdu::{Asdu, cause};

/// Whether `asdu` tells of changes, which its station forgets once they are acknowledged.
fn has_changes(asdu: &Asdu) -> bool {
    matches!(asdu.cause(), cause::SPONTANEOUS | cause::REMOTE_COMMAND | cause::LOCAL_COMMAND)
}

/// Why a station has said no.
fn objection(refusal: &Asdu) -> String {
    match refusal.cause() {
        cause::CONFIRMATION => "a negative confirmation".into(),
        other => cause::describe(other),
    }
}
