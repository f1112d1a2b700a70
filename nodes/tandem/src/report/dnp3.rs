//! The file area, and the DNP3 router's table.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Utc;

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub(crate) struct FileEntry {
    pub(crate) name: String,
    pub(crate) bytes: usize,
    /// When it was written.
    pub(crate) time: Utc,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub(crate) struct ForwardRow {
    /// A dynamic row has none.
    pub(crate) name: Option<String>,
    /// `static`, `fixed` or `dynamic`.
    pub(crate) kind: String,
    pub(crate) on: bool,
    pub(crate) from: Vec<String>,
    /// Such as `20` or `20-29`, as is `destination`.
    pub(crate) source: String,
    pub(crate) destination: String,
    pub(crate) to: String,
    /// By address, where each destination was last heard, such as `udp 192.0.2.7:20000`.
    pub(crate) heard: BTreeMap<String, String>,
}

impl From<tandem_dnp3::Row> for ForwardRow {
    fn from(tandem_dnp3::Row { name, kind, is_on, from, source, destination, to, heard }: tandem_dnp3::Row) -> Self {
        let range =
            |(first, last): (u16, u16)| if first == last { first.to_string() } else { format!("{first}-{last}") };
        let heard = heard.into_iter().map(|(address, place)| (address.to_string(), place)).collect();
        Self {
            name,
            kind: kind.into(),
            on: is_on,
            from,
            source: range(source),
            destination: range(destination),
            to,
            heard,
        }
    }
}
