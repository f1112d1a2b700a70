use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tandem_config::Point;
use tandem_points::{Quality, Sample};

use super::Utc;

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub(crate) struct PointPage {
    pub(crate) points: Vec<PointState>,
    /// How many points match, on all pages.
    pub(crate) total: usize,
    /// The offset of the next page.
    pub(crate) next: Option<usize>,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub(crate) struct PointState {
    pub(crate) name: String,
    pub(crate) kind: String,
    #[schemars(schema_with = "value_schema")]
    pub(crate) value: Value,
    /// `good` or `bad`.
    pub(crate) quality: String,
    /// Why it is bad.
    pub(crate) flags: Vec<String>,
    /// When the value or its quality changed.
    pub(crate) time: Option<Utc>,
    pub(crate) units: String,
    pub(crate) description: String,
}

pub(super) fn value_schema(_: &mut SchemaGenerator) -> Schema {
    json_schema!({ "type": ["number", "boolean", "null"] })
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
            time: (sample != Sample::UNSET).then(|| sample.time.into()),
            units: point.units.clone(),
            description: point.description.clone(),
        }
    }
}

/// Past events, latest first.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub(crate) struct EventPage {
    pub(crate) events: Vec<PastEvent>,
    /// The `before` of the next page.
    pub(crate) next: Option<String>,
    /// The nodes whose history could not be searched, or not all of it.
    pub(crate) missing: Vec<String>,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub(crate) struct PastEvent {
    #[serde(flatten)]
    pub(crate) state: PointState,
    /// The identifier of its trace, if it was sampled.
    pub(crate) trace: Option<String>,
}

impl PastEvent {
    pub(crate) const CSV_HEADER: &str = "time,name,value,units,quality,flags,description,trace\n";

    pub(crate) fn csv(&self) -> Vec<u8> {
        let PointState { name, value, quality, flags, time, units, description, .. } = &self.state;
        let value = value
            .as_bool()
            .map_or_else(|| value.as_number().map(ToString::to_string), |on| Some(u8::from(on).to_string()));
        let cells = [
            time.map(|time| time.0.to_string()).unwrap_or_default(),
            as_text(name),
            value.unwrap_or_default(),
            as_text(units),
            quality.clone(),
            flags.join(" "),
            as_text(description),
            self.trace.clone().unwrap_or_default(),
        ];
        let mut writer = csv::WriterBuilder::new().buffer_capacity(256).from_writer(Vec::new());
        writer.write_record(cells).ok().and_then(|()| writer.into_inner().ok()).expect("memory takes any row")
    }
}

/// Keeps a spreadsheet from running a cell as a formula.
fn as_text(cell: &str) -> String {
    if cell.trim_start().starts_with(['=', '+', '-', '@']) { format!("'{cell}") } else { cell.into() }
}
