use std::collections::BTreeMap;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tandem_config::{Point, attribute::show};
use tandem_points::{Attribute, Kind, Quality, Sample, State};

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
    /// `good`; `uncertain` if the value is current but has a flag; or `bad`.
    pub(crate) quality: String,
    /// Why it is not good.
    pub(crate) flags: Vec<String>,
    /// The alerts that stand, such as `high1`. Only a current value has them, and not a change or a past event.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) alerts: Vec<String>,
    /// When the value or its quality changed.
    pub(crate) time: Option<Utc>,
    /// Whether that is by a clock that had not been set. It is left out if not.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) time_doubtful: bool,
    pub(crate) units: String,
    pub(crate) description: String,
}

pub(super) fn value_schema(_: &mut SchemaGenerator) -> Schema {
    json_schema!({ "type": ["number", "boolean", "null"] })
}

impl PointState {
    pub(crate) fn verdict(quality: Quality) -> &'static str {
        match (quality.is_good(), quality.is_online()) {
            (true, _) => "good",
            (false, true) => "uncertain",
            (false, false) => "bad",
        }
    }

    pub(crate) fn current(point: &Point, state: &State) -> Self {
        Self { alerts: state.alerts().words().collect(), ..Self::new(point, state.current) }
    }

    #[expect(clippy::cast_possible_truncation, reason = "only analogs have fractions, or more than 32 bits")]
    pub(crate) fn new(point: &Point, sample: Sample) -> Self {
        let value = match point.kind {
            _ if sample.quality.contains(Quality::NO_DATA) => Value::Null,
            kind if kind.is_binary() => sample.is_on().into(),
            kind if kind.is_analog() => sample.value.into(),
            _ => (sample.value as i64).into(),
        };
        Self {
            name: point.name.to_string(),
            kind: point.kind.name().into(),
            value,
            quality: Self::verdict(sample.quality).into(),
            alerts: Vec::new(),
            flags: sample.quality.words().collect(),
            time: (sample != Sample::UNSET).then(|| sample.time.into()),
            time_doubtful: sample.time.is_doubtful(),
            units: point.units.to_string(),
            description: point.description.to_string(),
        }
    }
}

/// How a point is set up, and what lies behind its value.
#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Attributes {
    pub(crate) name: String,
    /// Those in force, each as it would be written in the point list.
    pub(crate) attributes: BTreeMap<String, String>,
    /// What the point list has, for those that have been changed at run time.
    pub(crate) listed: BTreeMap<String, Option<String>>,
    /// For a scaled point, its source's value before scaling.
    pub(crate) raw: Option<f64>,
    /// For a device's counter, the count that no preset or reset has changed.
    pub(crate) total: Option<f64>,
    /// What the source says, while the point is forced, offline or chattering.
    pub(crate) source: Option<PointState>,
    /// The alerts whose delay is running.
    pub(crate) pending: Vec<String>,
}

impl Attributes {
    pub(crate) fn new(point: &Point, state: &State) -> Self {
        let (rules, source) = (state.rules(&point.rules), state.source());
        let known = Some(source.value).filter(|_| !source.quality.contains(Quality::NO_DATA));
        let tuned = Attribute::ALL.iter().filter(|&&each| rules.get(each) != point.rules.get(each));
        let is_hidden = state.current.quality.intersects(Quality::FORCED | Quality::OFFLINE | Quality::CHATTER);
        Self {
            name: point.name.to_string(),
            attributes: rules.given().iter().map(|&(each, value)| (each.name().into(), show(each, value))).collect(),
            listed: tuned.map(|&each| (each.name().into(), point.rules.get(each).map(|it| show(each, it)))).collect(),
            raw: known.filter(|_| rules.get(Attribute::RawMin).is_some()).map(|value| rules.to_raw(value)),
            total: known.filter(|_| point.kind == Kind::Counter && point.device().is_some()),
            source: is_hidden.then(|| PointState::new(point, source)),
            pending: state.pending().words().collect(),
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
