//! Secure Authentication, version 2: proof that a fragment comes from whoever has the update key.
//!
//! It sits between the transport function and the application layer, and hands on only plain
//! fragments. Nothing of a session is stored, so a new owner starts without keys and nothing that was
//! said to the last one can be replayed.

mod crypto;
mod master;
pub(crate) mod message;
mod outstation;
#[cfg(test)]
mod tests;

use std::net::SocketAddr;

use tandem_actor::{Counter, Duty, Hold, Link, Secret};
use tandem_config::dnp3::Authentication;

pub use self::crypto::UpdateKey;
pub(crate) use self::{
    master::{Prover, Step},
    outstation::{Challenger, Verdict},
};
use crate::request::function;

/// The one user: the master itself.
const USER: u16 = 1;

/// What one association authenticates with.
#[derive(Clone, Debug)]
pub struct Keyring {
    /// How.
    pub settings: Authentication,
    /// With what.
    pub update_key: Secret<UpdateKey>,
}

impl Keyring {
    /// Waits until this node has the key, and says so to `duty` meanwhile. Gives false if `hold` ends first.
    pub(crate) async fn is_at_hand(&self, duty: &impl Duty, hold: &impl Hold) -> bool {
        let mut update_key = self.update_key.clone();
        while let Err(reason) = update_key.get() {
            duty.report(Link::Failed(reason));
            tokio::select! {
                () = hold.ending() => return false,
                () = tandem_actor::unwatched(update_key.changed()) => {}
            }
        }
        true
    }
}

/// Whether a request with this code must be proved. One that is not known to change nothing must.
pub(crate) fn is_critical(code: u8) -> bool {
    use function::*;
    !matches!(
        code,
        CONFIRM
            | READ
            | DELAY_MEASUREMENT
            | CLOSE_FILE
            | DESCRIBE_FILE
            | ABORT_FILE
            | AUTHENTICATE
            | AUTHENTICATION_ERROR
            | RESPONSE..
    )
}

/// What belongs in the audit log.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Finding<'a> {
    NewKeys,
    Failure(&'a str),
}

impl Finding<'_> {
    pub(crate) fn record(&self, duty: &impl Duty, peer: Option<SocketAddr>) {
        match *self {
            Self::NewKeys => duty.audit("key-change", peer, Ok("the session keys are new")),
            Self::Failure(reason) => {
                duty.monitor().count(Counter::AuthFailures);
                duty.audit("authentication", peer, Err(reason));
            }
        }
    }
}
