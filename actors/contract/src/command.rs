use std::time::Instant;

use serde::{Deserialize, Serialize};
use tandem_points::PointId;
use tokio::sync::oneshot;

/// What became of a command. The variants are part of the bus format.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Outcome {
    /// The device has accepted it or, for a memory point, the new value is stored.
    Accepted,
    /// It was not carried out, and never will be.
    Refused(Refusal),
    /// It may or may not have been carried out, for this reason. Nothing tries it again.
    Unknown(String),
}

/// Why a command was not carried out.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Refusal {
    /// The point is an input.
    #[error("the point is not an output")]
    NotAnOutput,
    /// The point, or its place in the device, cannot hold the value.
    #[error("{0}")]
    BadValue(String),
    /// Too many commands wait already.
    #[error("too many commands are waiting for the device")]
    Busy,
    /// The command could not be brought to the device in time.
    #[error("the device cannot be reached: {0}")]
    Unreachable(String),
    /// The device got the command and said no.
    #[error("the device refused: {0}")]
    Rejected(String),
}

/// A command on its way to a device. Dropping it unanswered makes its outcome unknown.
#[derive(Debug)]
pub struct Order {
    /// The output.
    pub point: PointId,
    /// What it should become. The point's place in the device can hold it.
    pub value: f64,
    deadline: Instant,
    outcome: oneshot::Sender<Outcome>,
}

impl Order {
    /// An order that must not begin after `deadline`, and where its outcome will arrive.
    pub fn new(point: PointId, value: f64, deadline: Instant) -> (Self, oneshot::Receiver<Outcome>) {
        let (outcome, receiver) = oneshot::channel();
        (Self { point, value, deadline, outcome }, receiver)
    }

    /// When it must have begun.
    pub fn deadline(&self) -> Instant {
        self.deadline
    }

    /// Whether it is too late to begin. Check this, and the hold, right before writing.
    pub fn has_expired(&self) -> bool {
        Instant::now() >= self.deadline
    }

    /// Tells whoever gave the order what became of it.
    pub fn answer(self, outcome: Outcome) {
        // If they have gone, nobody is owed an answer.
        self.outcome.send(outcome).ok();
    }
}
