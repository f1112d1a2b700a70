//! One task: its scans, what it writes, and the state that moves with it.

mod actor;
mod checkpoint;
mod desk;
mod image;
mod output;
mod runner;
mod scanner;

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tandem_actor::{Call, Demand, Refusal, Write};
use tandem_config::Point;
use tandem_points::{Kind, PointId, Quality, State, Stimulus, Timestamp};
use tokio::sync::{mpsc::OwnedPermit, oneshot};

pub(crate) use self::runner::{Clock, Runner};
pub use self::{
    actor::run_task,
    checkpoint::Summary,
    desk::{Desk, Instruction, Look},
};

use crate::logic::is_memory;

/// How long a start waits for devices to be heard.
pub(crate) const START_PATIENCE: Duration = Duration::from_secs(10);

/// Whether a task is scanned. It is part of the storage format.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Mode {
    /// It is.
    #[default]
    Running,
    /// An operator has stopped it.
    Stopped,
    /// It has failed, for this reason, and must be restarted.
    Halted(String),
}

/// How a task's scans have gone on its present owner.
#[derive(Clone, Copy, Debug, Default)]
pub struct Timing {
    /// How many there have been.
    pub scans: u64,
    /// How long the last has taken.
    pub last: Duration,
    /// The longest.
    pub longest: Duration,
    /// The shortest.
    pub shortest: Duration,
}

/// What a program can know of its own task.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Facts {
    pub(crate) start: Option<Start>,
    pub(crate) is_takeover: bool,
    pub(crate) has_overrun: bool,
    pub(crate) period: Duration,
    pub(crate) timing: Timing,
    pub(crate) signature: u32,
    /// It differs for each owner, and after each start.
    pub(crate) spell: f64,
}

impl Facts {
    /// The blocks know each by its place here.
    pub(crate) fn get(&self, place: i64) -> f64 {
        let millis = |time: Duration| time.as_millis() as f64;
        match place {
            0 => (self.start == Some(Start::Cold)).into(),
            1 => (self.start == Some(Start::Warm)).into(),
            2 => self.is_takeover.into(),
            3 => self.has_overrun.into(),
            4 => millis(self.period),
            5 => millis(self.timing.last),
            6 => millis(self.timing.longest),
            7 => millis(self.timing.shortest),
            8 => self.signature.into(),
            _ => self.spell,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Start {
    Cold,
    Warm,
}

/// A write whose outcome the task will be told under its `ticket`.
#[derive(Debug)]
pub(crate) struct Errand {
    pub(crate) ticket: u64,
    pub(crate) point: PointId,
    pub(crate) write: Write,
}

/// Anything else that must wait until its scan is committed.
pub(crate) enum Deed {
    Log(crate::logs::Entry),
    /// With its ticket, how long it may take, and what ends when its program no longer wants it.
    Call(u64, Call, Duration, oneshot::Receiver<()>),
    /// Bytes for a serial port, with their place in its queue.
    Send(OwnedPermit<Vec<u8>>, Vec<u8>),
}

/// What gives `point` a `value`, in engineering units.
pub(crate) fn value_write(point: &Point, value: f64, time: Timestamp) -> Result<Write, Refusal> {
    if is_memory(point) {
        // A value that it cannot have makes it invalid, which is more honest than keeping the last.
        return Ok(Write::Change(Stimulus::Read(Ok(value), time)));
    }
    point.kind.check(value).map_err(|error| Refusal::BadValue(error.to_string()))?;
    match point.kind {
        Kind::Counter => Ok(Write::Change(Stimulus::Preset(value))),
        kind if kind.is_output() => Ok(Write::Command(Demand::Write(value))),
        _ => Err(Refusal::NotAnOutput),
    }
}

/// Whether the source of `point` has neither answered nor failed since the site started.
pub(crate) fn is_unheard(point: &Point, state: &State) -> bool {
    let (quality, unasked) = (state.current.quality, Quality::NO_DATA | Quality::STALE);
    !is_memory(point)
        && quality.intersects(unasked)
        && !quality.intersects(Quality::COMM_LOST | Quality::INVALID | Quality::OFFLINE)
}
