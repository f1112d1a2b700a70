//! The JSON that the API gives and the command line reads. Fields may be added, but never changed.
//!
//! The doc comments here are also those of the OpenAPI description.

mod access;
mod diagnostics;
mod dnp3;
mod logic;
mod points;
mod status;

use std::{borrow::Cow, fmt};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use tandem_config::Source;
use tandem_points::Timestamp;

pub(crate) use self::{access::*, diagnostics::*, dnp3::*, logic::*, points::*, status::*};

/// An instant, which is written as in RFC 3339.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Utc(pub(crate) jiff::Timestamp);

impl Utc {
    /// The nearest time that a point can have.
    pub(crate) fn clamped(self) -> Timestamp {
        let nanos = self.0.as_nanosecond();
        Timestamp::from_nanos(nanos.try_into().unwrap_or(if nanos < 0 { i64::MIN } else { i64::MAX }))
    }
}

impl From<Timestamp> for Utc {
    fn from(time: Timestamp) -> Self {
        Self(jiff::Timestamp::from_nanosecond(time.nanos().into()).expect("64 bits of nanoseconds are within range"))
    }
}

impl fmt::Display for Utc {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.3}", self.0)
    }
}

impl JsonSchema for Utc {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        "Utc".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "string", "format": "date-time" })
    }
}

/// What came, or would come, of applying a site.
#[derive(Debug, Default, Serialize, Deserialize, JsonSchema)]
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
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub(crate) struct SiteFiles {
    pub(crate) version: u64,
    #[schemars(schema_with = "source_schema")]
    pub(crate) source: Source,
}

pub(crate) fn source_schema(_: &mut SchemaGenerator) -> Schema {
    json_schema!({
        "type": "object",
        "properties": {
            "settings": { "type": "string", "description": "The text of site.toml." },
            "files": {
                "type": "object",
                "additionalProperties": { "type": "string" },
                "description": "The text of each file that it names.",
            },
        },
        "required": ["settings", "files"],
    })
}

/// The body of every answer that is not 200.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Failure {
    pub(crate) error: String,
    /// `refused` if nothing was done, and `unknown` if something may have been.
    pub(crate) outcome: String,
}
