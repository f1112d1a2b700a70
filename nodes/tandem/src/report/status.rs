use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{LockState, TaskStatus, Utc};

/// The site, as one node sees it.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Status {
    pub(crate) site: String,
    pub(crate) site_version: u64,
    /// The node that answers.
    pub(crate) node: String,
    /// Its release of Tandem.
    pub(crate) version: String,
    pub(crate) nodes: BTreeMap<String, NodeStatus>,
    /// The node that assigns the duties of a cluster.
    pub(crate) leader: Option<String>,
    pub(crate) owners: BTreeMap<String, Option<String>>,
    /// How each duty's link stands on its owner.
    pub(crate) links: BTreeMap<String, LinkStatus>,
    pub(crate) buffers: BTreeMap<String, BufferStatus>,
    pub(crate) tasks: BTreeMap<String, TaskStatus>,
    /// The code of the first problem with the schedules.
    pub(crate) schedule_error: Option<u16>,
    /// How many points are forced.
    pub(crate) forced: usize,
    pub(crate) lock: LockState,
    pub(crate) time: TimeStatus,
    /// How often each actor of this node has been restarted, if it has.
    pub(crate) restarts: BTreeMap<String, u32>,
    pub(crate) alarms: Vec<Alarm>,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub(crate) struct NodeStatus {
    pub(crate) up: bool,
    /// Whether it could take over.
    pub(crate) ready: bool,
    pub(crate) witness: bool,
    pub(crate) drained: bool,
    /// Where its API and console are.
    pub(crate) api: String,
    pub(crate) vitals: Option<Vitals>,
}

/// What a node that is up takes of its host.
// It is part of the bus format too, as is `Alarm`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Vitals {
    pub(crate) uptime_seconds: u64,
    /// How often it has started with this data folder.
    pub(crate) starts: u64,
    pub(crate) memory_bytes: u64,
    /// What its data folder takes.
    pub(crate) disk_used_bytes: u64,
    pub(crate) disk_free_bytes: u64,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub(crate) struct TimeStatus {
    pub(crate) now: Utc,
    pub(crate) source: String,
    /// Whether the source has set it within two of its intervals.
    pub(crate) set: bool,
    /// How often this node has been told the time by something else.
    pub(crate) refused: u64,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub(crate) struct LinkStatus {
    pub(crate) up: bool,
    /// Why it is down.
    pub(crate) reason: Option<String>,
    pub(crate) port: String,
    pub(crate) protocol: String,
    /// The nodes that may own the duty, best first.
    pub(crate) nodes: Vec<String>,
    pub(crate) counters: BTreeMap<String, u64>,
}

/// The events that one master has not confirmed.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub(crate) struct BufferStatus {
    pub(crate) waiting: u64,
    /// The same, by kind of point.
    pub(crate) kinds: BTreeMap<String, u64>,
    /// How long the oldest has waited.
    pub(crate) oldest_seconds: Option<f64>,
    pub(crate) capacity: u64,
    /// Events that have been dropped, ever.
    pub(crate) lost: u64,
    /// Whether some were dropped since the master last drained the buffer.
    pub(crate) overflow: bool,
}

/// Something that is wrong now.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Alarm {
    /// A fixed word that programs can match.
    pub(crate) name: String,
    pub(crate) message: String,
    /// The node that raises it, unless it is about the site as a whole.
    pub(crate) node: Option<String>,
    pub(crate) since: Utc,
}
