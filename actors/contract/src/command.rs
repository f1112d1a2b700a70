use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use tandem_points::PointId;
use tokio::sync::oneshot;

/// What is asked of an output. It is part of the bus format.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Demand {
    /// It is to take this value. An output that is always pulsed, or a trip and close pair, gives a pulse instead.
    Set(f64),
    /// The same, from a master that may only be restating what it holds. A pair refuses it.
    Write(f64),
    /// It is to give pulses.
    Pulse(Pulse),
    /// Its pulses are to end now.
    Clear,
    /// A position is to go one step up.
    Raise,
    /// Or down.
    Lower,
}

/// One pulse, or a train of them. What is left out is as the point list says.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pulse {
    /// Which output, and which way.
    pub stroke: Stroke,
    /// How long each lasts.
    pub time: Option<Duration>,
    /// The time between them.
    pub gap: Option<Duration>,
    /// How many, from 1.
    pub count: Option<u8>,
}

/// Which output a pulse is for, and which way it goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Stroke {
    /// On, and then off. A pair refuses it, since it does not say which of the two.
    On,
    /// Off, and then on.
    Off,
    /// The closing output of a pair or, if there is no pair, the output itself. For a double output, on.
    Close,
    /// The tripping output of a pair or, if there is no pair, the output itself. For a double output, off.
    Trip,
}

impl Pulse {
    /// With the times and the count of the point list.
    pub const fn usual(stroke: Stroke) -> Self {
        Self { stroke, time: None, gap: None, count: None }
    }
}

/// What a master may do to a point other than command it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Adjustment {
    /// A counter is to go on from this count.
    Preset(PointId, f64),
    /// An analog is to have this deadband, in engineering units.
    Deadband(PointId, f64),
    /// A count is to be copied.
    Freeze {
        /// The counter.
        counter: PointId,
        /// Its frozen counter.
        into: PointId,
        /// Whether it is zeroed in the same step.
        clears: bool,
    },
    /// A count is to be zeroed, with no freeze.
    Reset {
        /// The counter.
        counter: PointId,
        /// Its frozen counter, which takes note.
        frozen: PointId,
    },
}

/// What became of a command. The variants are part of the bus format.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Outcome {
    /// The device has accepted it or, for a memory point, the new value is stored.
    Accepted,
    /// It was not carried out, and never will be.
    Refused(Refusal),
    /// It may or may not have been carried out, for this reason. Nothing tries it again.
    Unknown(String),
    /// A request that was [relayed](Task::Relay) has got this reply.
    Answered(Vec<u8>),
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
    /// The point does not take that kind of command.
    #[error("{0}")]
    Unsuited(String),
    /// The point is forced.
    #[error("the point is forced")]
    Forced,
    /// The point is out of service.
    #[error("the point is offline")]
    Offline,
    /// The point is under exclusive control.
    #[error("only logic may write the point")]
    Exclusive,
    /// The point of this name is off.
    #[error("the interlock {0} is off")]
    Interlocked(String),
    /// The output, or the other of its pair, is amid a pulse.
    #[error("a pulse is under way")]
    Pulsing,
    /// A DNP3 device said no, with this control status and its name.
    #[error("the device refused with status {0}: {1}")]
    Status(u8, String),
    /// The master on the route of this name has selected the point.
    #[error("the master of {0} has selected the point")]
    Selected(String),
    /// Its master may not, for this reason.
    #[error("{0}")]
    Forbidden(String),
}

/// What a device's actor is to do.
#[derive(Clone, Debug, PartialEq)]
pub enum Task {
    /// Set an output.
    Write {
        /// The output.
        point: PointId,
        /// Its value as the device has it. Its place in the device can hold that.
        raw: f64,
        /// For an edge of a pulse, what the output must be left at in the end.
        rest: Option<f64>,
    },
    /// Have a device that times its own pulses give these or, with none, end them.
    Pulse {
        /// The output.
        point: PointId,
        /// What it leaves out is up to the device.
        pulse: Option<Pulse>,
    },
    /// Pass on a master's request, which is in the device's own protocol.
    Relay(Vec<u8>),
}

/// A command on its way to a device. Dropping it unanswered makes its outcome unknown.
#[derive(Debug)]
pub struct Order {
    /// What is to be done.
    pub task: Task,
    deadline: Instant,
    outcome: oneshot::Sender<Outcome>,
}

impl Order {
    /// An order that must not begin after `deadline`, and where its `outcome` goes.
    pub fn new(task: Task, deadline: Instant, outcome: oneshot::Sender<Outcome>) -> Self {
        Self { task, deadline, outcome }
    }

    /// Whether nobody waits for its outcome any longer.
    pub fn is_given_up(&self) -> bool {
        self.outcome.is_closed()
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
