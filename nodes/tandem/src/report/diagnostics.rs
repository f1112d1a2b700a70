use std::{collections::BTreeMap, net::SocketAddr};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Utc, points::value_schema};

/// What an entry of the history is about.
// The order is part of the bus and storage formats.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Topic {
    /// An alarm was raised or cleared
    Alarm,
    /// An output was commanded
    Command,
    /// A node started
    Restart,
    /// Duties moved to another node
    Takeover,
    /// An operator steered the site
    Operator,
    /// Somebody logged in, or changed a user, a token, a key or the lock; only in the audit log
    Access,
    /// Somebody was turned away; only in the audit log
    Denial,
}

impl Topic {
    pub(crate) const ALL: [Self; 7] =
        [Self::Alarm, Self::Command, Self::Restart, Self::Takeover, Self::Operator, Self::Access, Self::Denial];
    pub(crate) const OF_HISTORY: &[Self] = Self::ALL.split_at(5).0;
    pub(crate) const OF_AUDIT: &[Self] = Self::ALL.split_at(1).1;

    pub(crate) fn name(self) -> &'static str {
        ["alarm", "command", "restart", "takeover", "operator", "access", "denial"][self as usize]
    }
}

/// What has happened to the site, latest first.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub(crate) struct HistoryPage {
    pub(crate) entries: Vec<Entry>,
    /// The `before` of the next page.
    pub(crate) next: Option<String>,
    /// The nodes whose history could not be searched, or not all of it.
    pub(crate) missing: Vec<String>,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Entry {
    pub(crate) time: Utc,
    pub(crate) topic: Topic,
    /// The node that noted it.
    pub(crate) node: String,
    /// The alarm, point, node, duties or action.
    pub(crate) subject: String,
    /// A fixed word, such as `raised`, `cleared`, `accepted`, `refused` or `unknown`.
    pub(crate) state: String,
    pub(crate) detail: String,
    /// Who did it: a route, or the API and its user, and the address that it came from.
    pub(crate) by: Option<String>,
    /// What an output was commanded to.
    pub(crate) value: Option<f64>,
    /// The identifier of its trace.
    pub(crate) trace: Option<String>,
}

/// The supervision tree of each node.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Actors {
    /// Each actor comes right after its parent, or its parent's other children.
    pub(crate) nodes: BTreeMap<String, Vec<Actor>>,
    /// The nodes that did not answer.
    pub(crate) missing: Vec<String>,
}

// It is part of the bus format too.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Actor {
    pub(crate) name: String,
    /// The actor that it works for, unless it is right under the node's supervisor.
    pub(crate) parent: Option<String>,
    /// `running`, `standby`, `failing` or `stuck`.
    pub(crate) state: String,
    pub(crate) restarts: u32,
    /// Since it was last started.
    pub(crate) age_seconds: f64,
    /// How often it has been woken.
    pub(crate) turns: u64,
    pub(crate) busy_seconds: f64,
    pub(crate) longest_turn_seconds: f64,
    /// The commands that wait for it.
    pub(crate) waiting: usize,
}

/// One item of system data, to which a point can be tied.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub(crate) struct SystemItem {
    pub(crate) name: String,
    /// Null while it is not known.
    #[schemars(schema_with = "value_schema")]
    pub(crate) value: Value,
    pub(crate) meaning: String,
}

/// One line of a frame trace.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "type", rename_all = "lowercase")]
pub(crate) enum TraceLine {
    /// The trace is live. This comes first, and then each second.
    Alive {
        time: Utc,
    },
    /// The reader was too slow, and has missed so many reads and writes.
    Lost {
        node: String,
        count: u64,
    },
    Traffic(Traffic),
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[schemars(inline)]
pub(crate) struct Traffic {
    pub(crate) time: Utc,
    pub(crate) node: String,
    pub(crate) duty: String,
    pub(crate) protocol: String,
    /// A serial line has neither address.
    pub(crate) local: Option<SocketAddr>,
    pub(crate) peer: Option<SocketAddr>,
    pub(crate) passage: Passage,
    /// In hexadecimal, with spaces between.
    pub(crate) bytes: String,
    pub(crate) decoded: Vec<Decoded>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Passage {
    Opened,
    Received,
    Sent,
    Closed,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Decoded {
    pub(crate) layer: Layer,
    pub(crate) text: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Layer {
    Link,
    Transport,
    Application,
    Object,
}

/// An order has been carried out.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Done {
    /// The node that answers.
    pub(crate) node: String,
    /// What was done, in words.
    pub(crate) done: String,
}
