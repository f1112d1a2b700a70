use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// What every node knows of a task.
// It is part of the bus format too, as is `TaskView`.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub(crate) struct TaskStatus {
    /// `running`, `stopped`, `halted`, or `waiting` for a node to run it.
    pub(crate) state: String,
    /// Why it has halted or, if it has not, what has gone wrong within the last minute.
    pub(crate) fault: Option<String>,
    /// Scans that took longer than its period.
    pub(crate) overruns: u64,
    /// How many of its variables are forced.
    pub(crate) forced: usize,
    /// The nodes that may own it, best first.
    pub(crate) nodes: Vec<String>,
}

/// A task between two scans.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub(crate) struct TaskView {
    pub(crate) status: TaskStatus,
    pub(crate) owner: String,
    /// Since that node took it up.
    pub(crate) scans: u64,
    pub(crate) last_scan_seconds: f64,
    pub(crate) longest_scan_seconds: f64,
    /// Those of all its charts, whatever the filter, up to 1,000.
    pub(crate) active_steps: Vec<ActiveStep>,
    pub(crate) variables: Vec<Variable>,
    /// How many match the filter.
    pub(crate) total: usize,
    /// The offset of the next page.
    pub(crate) next: Option<usize>,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub(crate) struct ActiveStep {
    /// Such as `main.filling`.
    pub(crate) name: String,
    /// For how long it has been, such as `T#1.5s`.
    pub(crate) time: String,
}

#[derive(Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Variable {
    /// Such as `main.delay.ET`.
    pub(crate) name: String,
    #[serde(rename = "type")]
    pub(crate) kind: String,
    /// As a literal of Structured Text.
    pub(crate) value: String,
    pub(crate) forced: bool,
}

/// The schedules as they were last loaded.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub(crate) struct ScheduleReport {
    /// The file that each profile has for today.
    pub(crate) in_use: BTreeMap<String, String>,
    /// The files whose profile no point has.
    pub(crate) unused: Vec<String>,
    pub(crate) problems: Vec<ScheduleProblem>,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub(crate) struct ScheduleProblem {
    pub(crate) code: u16,
    pub(crate) message: String,
}
