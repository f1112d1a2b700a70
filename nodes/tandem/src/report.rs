//! The JSON that the API gives and the command line reads. Fields may be added, but never changed.

use std::{collections::BTreeMap, sync::Arc};

use serde::{Deserialize, Serialize};
use serde_json::Value;
use tandem_config::{Point, Source};
use tandem_points::{Quality, Sample, Timestamp};

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Status {
    pub(crate) site: String,
    pub(crate) site_version: u64,
    pub(crate) node: String,
    pub(crate) version: String,
    pub(crate) nodes: BTreeMap<String, NodeStatus>,
    /// The node that assigns the duties of a cluster.
    pub(crate) leader: Option<String>,
    pub(crate) owners: BTreeMap<String, Option<String>>,
    /// How each duty's link stands on its owner.
    pub(crate) links: BTreeMap<String, LinkStatus>,
    pub(crate) buffers: BTreeMap<String, BufferStatus>,
    pub(crate) time: TimeStatus,
    /// How often each actor of this node has panicked, if it has.
    pub(crate) restarts: BTreeMap<String, u32>,
    pub(crate) alarms: Vec<Alarm>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct NodeStatus {
    pub(crate) up: bool,
    pub(crate) ready: bool,
    pub(crate) witness: bool,
    pub(crate) drained: bool,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct TimeStatus {
    pub(crate) now: jiff::Timestamp,
    pub(crate) source: String,
    /// Whether the source has set it within two of its intervals.
    pub(crate) set: bool,
    /// How often this node has been told the time by something else.
    pub(crate) refused: u64,
}

/// What came, or would come, of applying a site.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Applied {
    pub(crate) applied: bool,
    /// The version that is running now.
    pub(crate) version: u64,
    pub(crate) changes: Vec<String>,
    /// The duties whose connections are closed.
    pub(crate) restarts: Vec<String>,
    /// The nodes that take the new version when they are next heard.
    pub(crate) away: Vec<String>,
}

/// One version of a site.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct SiteFiles {
    pub(crate) version: u64,
    pub(crate) source: Arc<Source>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct LinkStatus {
    pub(crate) up: bool,
    pub(crate) reason: Option<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct BufferStatus {
    pub(crate) waiting: u64,
    pub(crate) capacity: u64,
    pub(crate) lost: u64,
    pub(crate) overflow: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Alarm {
    /// A fixed word that programs can match.
    pub(crate) name: String,
    pub(crate) message: String,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct PointPage {
    pub(crate) points: Vec<PointState>,
    /// How many points match, on all pages.
    pub(crate) total: usize,
    /// The offset of the next page.
    pub(crate) next: Option<usize>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct PointState {
    pub(crate) name: String,
    pub(crate) kind: String,
    pub(crate) value: Value,
    pub(crate) quality: String,
    pub(crate) flags: Vec<String>,
    pub(crate) time: Option<jiff::Timestamp>,
    pub(crate) units: String,
    pub(crate) description: String,
}

impl PointState {
    #[expect(clippy::cast_possible_truncation, reason = "only analogs have fractions, or more than 32 bits")]
    pub(crate) fn new(point: &Point, sample: Sample) -> Self {
        let value = match point.kind {
            _ if sample.quality.contains(Quality::NO_DATA) => Value::Null,
            kind if kind.is_binary() => sample.is_on().into(),
            kind if kind.is_analog() => sample.value.into(),
            _ => (sample.value as i64).into(),
        };
        Self {
            name: point.name.clone(),
            kind: point.kind.name().into(),
            value,
            quality: if sample.quality.is_good() { "good" } else { "bad" }.into(),
            flags: sample.quality.words().collect(),
            time: (sample != Sample::UNSET).then(|| utc(sample.time)),
            units: point.units.clone(),
            description: point.description.clone(),
        }
    }
}

pub(crate) fn utc(time: Timestamp) -> jiff::Timestamp {
    jiff::Timestamp::from_nanosecond(time.nanos().into()).expect("64 bits of nanoseconds are within range")
}

/// The body of every answer that is not 200.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Failure {
    pub(crate) error: String,
    /// `refused` if nothing was done, and `unknown` if something may have been.
    pub(crate) outcome: String,
}
