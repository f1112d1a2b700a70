//! Where an engineer's orders and questions meet a running task.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tandem_iec61131::{Machine, Program};
use tokio::sync::{mpsc, oneshot, watch};

use super::{Summary, Timing};

const MAX_WAITING: usize = 16;
const MAX_STEPS_SHOWN: usize = 1000;

/// What an engineer wants of a task. It is part of the bus format.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Instruction {
    /// Scan no more.
    Stop,
    /// Go on from where it was stopped.
    Run,
    /// Scan once while it is stopped.
    Step,
    /// Begin again.
    Restart {
        /// Whether even the retained variables do.
        is_cold: bool,
    },
    /// Give the variable at this path the value of this literal.
    Write(String, String),
    /// Hold it at that or, with none, let it go.
    Force(String, Option<String>),
}

/// A task as it stood between two scans.
pub struct Look {
    pub(super) program: Arc<Program>,
    pub(super) machine: Machine,
    /// What every node knows of it.
    pub summary: Summary,
    /// What only its owner does.
    pub timing: Timing,
}

impl Look {
    /// The variables whose paths contain `filter`: how many there are, and `limit` of them from `offset` on.
    ///
    /// Each has its path, its type, its value and whether it is forced.
    pub fn variables(&self, filter: &str, offset: usize, limit: usize) -> (usize, Vec<([String; 3], bool)>) {
        let forced = self.summary.forces.iter().filter_map(|(path, _)| self.program.variable(path).ok());
        let (forced, filter): (Vec<_>, _) = (forced.map(|variable| variable.id()).collect(), filter.to_lowercase());
        let (mut total, mut page) = (0, Vec::new());
        for (path, variable) in self.program.variables().filter(|(path, _)| path.to_lowercase().contains(&filter)) {
            if total >= offset && page.len() < limit {
                page.push((
                    [path, variable.type_name(), self.machine.show(&variable)],
                    forced.contains(&variable.id()),
                ));
            }
            total += 1;
        }
        (total, page)
    }

    /// The first 1,000 active steps of its charts, each with its path and for how long it has been.
    pub fn active_steps(&self) -> impl Iterator<Item = [String; 2]> {
        let active = self.program.steps().filter(|step| self.machine.show(&step.is_active) == "TRUE");
        active.take(MAX_STEPS_SHOWN).map(|step| [step.path, self.machine.show(&step.time)])
    }
}

pub(super) enum Request {
    Instruct(Instruction, oneshot::Sender<Result<String, String>>),
    Look(oneshot::Sender<Look>),
}

/// It outlasts the task's actor.
#[derive(Clone, Debug, Default)]
pub struct Desk(watch::Sender<Option<mpsc::Sender<Request>>>);

impl Desk {
    pub(super) fn open(&self) -> mpsc::Receiver<Request> {
        let (sender, receiver) = mpsc::channel(MAX_WAITING);
        self.0.send_replace(Some(sender));
        receiver
    }

    /// It waits for the task to be taken up here, and for the end of its scan. An answer that is no longer awaited is
    /// not acted on.
    async fn ask<T>(&self, request: impl FnOnce(oneshot::Sender<T>) -> Request) -> Option<T> {
        let is_open = |sender: &Option<mpsc::Sender<_>>| sender.as_ref().is_some_and(|sender| !sender.is_closed());
        let sender = self.0.subscribe().wait_for(is_open).await.ok()?.clone()?;
        let (reply, answer) = oneshot::channel();
        sender.send(request(reply)).await.ok()?;
        answer.await.ok()
    }

    /// Says what was done, once that is in the journal, or why not. It gives nothing if the task leaves this node.
    pub async fn instruct(&self, instruction: Instruction) -> Option<Result<String, String>> {
        self.ask(|reply| Request::Instruct(instruction, reply)).await
    }

    /// Likewise.
    pub async fn look(&self) -> Option<Look> {
        self.ask(Request::Look).await
    }
}
