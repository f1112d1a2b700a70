//! The routes that read and write points.

use std::{borrow::Cow, convert::Infallible, fmt, sync::Arc};

use actix_web::{
    HttpRequest, HttpResponse,
    http::StatusCode,
    web::{Bytes, Data, Json, Path},
};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, de::Visitor};
use serde_json::json;
use tandem_config::{Point, Site, nearest};
use tandem_points::{Event, Kind, PointId, Quality, Stimulus, Timestamp};
use tandem_telemetry::Role;

use super::{ApiError, Body, Caller, page_size, parse_json, parse_query};
use crate::{
    node::Node,
    report::{PointPage, PointState, Utc},
};

/// How many points are read at one instant in a search by quality.
const PIECE: usize = 10_000;
/// Beyond these sizes, looking for the name that was meant would take too long.
const MAX_SUGGESTION: (usize, usize) = (20_000, 128);

pub(super) fn find<'a>(site: &'a Site, name: &str) -> Result<&'a Point, ApiError> {
    site.find_point(name).ok_or_else(|| {
        let name: String = name.chars().take(MAX_SUGGESTION.1).collect();
        let names = site.points.iter().take(MAX_SUGGESTION.0).map(|point| point.name.as_str());
        let hint = nearest(&name, names).map(|nearest| format!("; did you mean {nearest:?}?")).unwrap_or_default();
        ApiError::refused(StatusCode::NOT_FOUND, format!("there is no point {name:?}{hint}"))
    })
}

pub(super) fn timestamp(Utc(time): Utc) -> Result<Timestamp, &'static str> {
    let nanos = i64::try_from(time.as_nanosecond()).ok().filter(|&nanos| nanos >= 0);
    nanos.map(Timestamp::from_nanos).ok_or("the time must be from 1970 to 2261")
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Verdict {
    Good,
    Uncertain,
    Bad,
}

impl Verdict {
    fn fits(self, quality: Quality) -> bool {
        match self {
            Self::Good => quality.is_good(),
            Self::Uncertain => quality.is_online() && !quality.is_good(),
            Self::Bad => !quality.is_online(),
        }
    }
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct ListQuery {
    /// Only points whose names contain this.
    filter: Option<String>,
    quality: Option<Verdict>,
    /// Only points with this flag, such as `forced`.
    flag: Option<String>,
    #[serde(default)]
    offset: usize,
    /// From 1 to 10,000; 1,000 by default.
    limit: Option<usize>,
}

pub(super) async fn list(node: Data<Node>, request: HttpRequest) -> Result<Json<PointPage>, ApiError> {
    let ListQuery { filter, quality, flag, offset, limit } = parse_query(&request)?;
    let (limit, matches, plan) = (page_size(limit)?, Point::matcher(filter.as_deref()), node.plan());
    let mut rows: Vec<_> = plan.site.points.iter().filter(|point| matches(point)).collect();
    let unknown =
        || ApiError::bad_request(format!("the flags are {}", Vec::from_iter(Quality::all().words()).join(", ")));
    let flag = flag
        .map(|word| Quality::all().iter().find(|flag| flag.words().eq([&*word])).ok_or_else(unknown))
        .transpose()?;
    if quality.is_some() || flag.is_some() {
        let is_wanted =
            |found| quality.is_none_or(|verdict| verdict.fits(found)) && flag.is_none_or(|flag| flag & found == flag);
        let ids: Vec<_> = rows.iter().map(|point| point.id).collect();
        let mut states = ids.chunks(PIECE).flat_map(|ids| node.states(ids));
        rows.retain(|_| states.next().is_some_and(|state| is_wanted(state.current.quality)));
    }
    let (total, page) = (rows.len(), rows.into_iter().skip(offset).take(limit).collect::<Vec<_>>());
    node.when_current().await?;
    let states = node.states(&page.iter().map(|point| point.id).collect::<Vec<_>>());
    let points = page.into_iter().zip(states).map(|(point, state)| PointState::current(point, &state));
    Ok(Json(PointPage {
        points: points.collect(),
        total,
        next: Some(offset.saturating_add(limit)).filter(|&next| next < total),
    }))
}

pub(super) async fn get(node: Data<Node>, name: Path<String>) -> Result<Json<PointState>, ApiError> {
    let plan = node.plan();
    let point = find(&plan.site, &name)?;
    node.when_current().await?;
    Ok(Json(PointState::current(point, &node.states(&[point.id])[0])))
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct WatchQuery {
    /// Only points whose names contain this.
    filter: Option<String>,
}

#[derive(Debug, Serialize, JsonSchema)]
#[serde(untagged)]
pub(super) enum WatchLine {
    Change(Box<PointState>),
    /// The last line, for a reader that is too slow.
    Failure {
        error: &'static str,
    },
}

/// One line of JSON for each change, until the client hangs up or falls too far behind.
pub(super) async fn watch(node: Data<Node>, request: HttpRequest) -> Result<HttpResponse, ApiError> {
    let matches = Point::matcher(parse_query::<WatchQuery>(&request)?.filter.as_deref());
    node.when_current().await?;
    let changes = node.watch();
    let line = move |event: &Event| {
        let plan = node.plan();
        let point = plan.site.point(event.point)?;
        matches(point).then(|| format!("{}\n", json!(WatchLine::Change(PointState::new(point, event.sample).into()))))
    };
    let lines = futures_util::stream::unfold(Some((changes, line)), async |state| {
        let (mut changes, line) = state?;
        let (text, state) = loop {
            match changes.recv().await.map(|events| events.iter().filter_map(&line).collect::<String>()) {
                Ok(text) if text.is_empty() => {}
                Ok(text) => break (text, Some((changes, line))),
                Err(_) => {
                    let failure = WatchLine::Failure { error: "the watcher fell behind, and missed changes" };
                    break (format!("{}\n", json!(failure)), None);
                }
            }
        };
        Some((Ok::<_, Infallible>(Bytes::from(text)), state))
    });
    Ok(HttpResponse::Ok().content_type("application/x-ndjson").streaming(lines))
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Update<'a> {
    #[serde(borrow)]
    name: Cow<'a, str>,
    value: Number,
    /// When the change happened; by default, now.
    time: Option<Utc>,
}

impl Update<'_> {
    fn stimulus(&self, site: &Site, now: Timestamp, is_alone: bool) -> Result<(PointId, Stimulus), ApiError> {
        let point = find(site, &self.name)?;
        let bad = |problem: &dyn fmt::Display| ApiError::bad_request(format!("{}: {problem}", point.name));
        point.kind.check(self.value.0).map_err(|error| bad(&error))?;
        if point.kind == Kind::Counter && point.device().is_some() {
            let preset = (is_alone && self.time.is_none()).then_some((point.id, Stimulus::Preset(self.value.0)));
            return preset.ok_or_else(|| bad(&"a device's counter is preset by itself, and with no time"));
        }
        if let Some(device) = point.device() {
            let cure =
                if point.kind.is_output() { "send it a command instead" } else { "only memory points can be set" };
            return Err(bad(&format_args!("its value comes from device {}; {cure}", site.devices[device].name)));
        }
        if point.datum.is_some() {
            return Err(bad(&"it shows system data; only memory points can be set"));
        }
        let time = self.time.map_or(Ok(now), timestamp).map_err(|error| bad(&error))?;
        Ok((point.id, Stimulus::Read(Ok(self.value.0), time)))
    }
}

#[derive(Debug, Serialize, JsonSchema)]
pub(super) struct Committed {
    /// How many updates.
    committed: usize,
}

/// Checks every item before it applies any.
pub(super) async fn set(node: Data<Node>, caller: Caller, body: Body) -> Result<Json<Committed>, ApiError> {
    let (body, now, plan) = (body.read().await?, node.time(), node.plan());
    let updates: Vec<Update<'_>> = parse_json(&body)?;
    let stimuli: Vec<_> =
        updates.iter().map(|update| update.stimulus(&plan.site, now, updates.len() == 1)).collect::<Result<_, _>>()?;
    let call = |subject| {
        let span = node.telemetry.sample("POST /api/v1/points", caller.parent, subject).as_role(Role::Server);
        span.began(caller.began.elapsed()).with("tandem.by", &*caller.giver.name)
    };
    if let &[(point, Stimulus::Preset(count))] = &stimuli[..] {
        let (words, trace) = (format!("{} to {count}", updates[0].name), caller.giver.trace);
        let work = |node: Arc<Node>| async move {
            node.change(&[(point, Stimulus::Preset(count))], |_| node.telemetry.child("write", trace)).await?;
            Ok((Json(Committed { committed: 1 }), words))
        };
        return caller.order(&node, "preset", work).await;
    }
    node.change(&stimuli, call).await?;
    Ok(Json(Committed { committed: updates.len() }))
}

/// A number, or a state as 0 or 1.
#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[schemars(inline)]
pub(super) struct Number(
    #[serde(deserialize_with = "number_or_state")]
    #[schemars(schema_with = "value_schema")]
    pub(super) f64,
);

fn value_schema(_: &mut SchemaGenerator) -> Schema {
    json_schema!({ "type": ["number", "boolean"] })
}

fn number_or_state<'de, D: Deserializer<'de>>(deserializer: D) -> Result<f64, D::Error> {
    struct Either;

    impl Visitor<'_> for Either {
        type Value = f64;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("a number, true or false")
        }

        fn visit_bool<E>(self, value: bool) -> Result<f64, E> {
            Ok(value.into())
        }

        fn visit_i64<E>(self, value: i64) -> Result<f64, E> {
            Ok(value as f64)
        }

        fn visit_u64<E>(self, value: u64) -> Result<f64, E> {
            Ok(value as f64)
        }

        fn visit_f64<E>(self, value: f64) -> Result<f64, E> {
            Ok(value)
        }
    }

    deserializer.deserialize_any(Either)
}
