//! The routes that read, write and command points.

use std::{borrow::Cow, convert::Infallible, fmt};

use actix_web::{
    HttpRequest, HttpResponse,
    http::StatusCode,
    web::{Bytes, Data, Json, Path, Payload},
};
use serde::{Deserialize, Deserializer, de::Visitor};
use serde_json::{Value, json};
use tandem_actor::Outcome;
use tandem_config::{Point, Site, nearest};
use tandem_points::{Event, Reading, Timestamp};

use super::{ApiError, parse_json, parse_query, read_body};
use crate::{
    node::Node,
    report::{PointPage, PointState},
};

const USUAL_PAGE: usize = 1000;
const MAX_PAGE: usize = 10_000;
/// Beyond these sizes, looking for the name that was meant would take too long.
const MAX_SUGGESTION: (usize, usize) = (20_000, 128);

fn find<'a>(site: &'a Site, name: &str) -> Result<&'a Point, ApiError> {
    site.find_point(name).ok_or_else(|| {
        let name: String = name.chars().take(MAX_SUGGESTION.1).collect();
        let names = site.points.iter().take(MAX_SUGGESTION.0).map(|point| point.name.as_str());
        let hint = nearest(&name, names).map(|nearest| format!("; did you mean {nearest:?}?")).unwrap_or_default();
        ApiError::refused(StatusCode::NOT_FOUND, format!("there is no point {name:?}{hint}"))
    })
}

pub(super) fn timestamp(time: jiff::Timestamp) -> Result<Timestamp, &'static str> {
    let nanos = i64::try_from(time.as_nanosecond()).ok().filter(|&nanos| nanos >= 0);
    nanos.map(Timestamp::from_nanos).ok_or("the time must be from 1970 to 2261")
}

/// Matches the names that contain a text, in any letter case.
fn matcher(filter: Option<String>) -> impl Fn(&Point) -> bool {
    let filter = filter.map(|text| text.to_lowercase());
    move |point| filter.as_ref().is_none_or(|text| point.name.to_lowercase().contains(text))
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct ListQuery {
    filter: Option<String>,
    #[serde(default)]
    offset: usize,
    limit: Option<usize>,
}

pub(super) async fn list(node: Data<Node>, request: HttpRequest) -> Result<Json<PointPage>, ApiError> {
    let ListQuery { filter, offset, limit } = parse_query(&request)?;
    let limit = limit.unwrap_or(USUAL_PAGE);
    if !(1..=MAX_PAGE).contains(&limit) {
        return Err(ApiError::bad_request(format!("the limit must be from 1 to {MAX_PAGE}")));
    }
    let matches = matcher(filter);
    let plan = node.plan();
    let rows = plan.site.points.iter().filter(|point| matches(point));
    let (total, page) = (rows.clone().count(), rows.skip(offset).take(limit).collect::<Vec<_>>());
    node.when_current().await?;
    let samples = node.samples(&page.iter().map(|point| point.id).collect::<Vec<_>>());
    let points = page.into_iter().zip(samples).map(|(point, sample)| PointState::new(point, sample));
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
    Ok(Json(PointState::new(point, node.samples(&[point.id])[0])))
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct WatchQuery {
    filter: Option<String>,
}

/// One line of JSON for each change, until the client hangs up or falls too far behind.
pub(super) async fn watch(node: Data<Node>, request: HttpRequest) -> Result<HttpResponse, ApiError> {
    let matches = matcher(parse_query::<WatchQuery>(&request)?.filter);
    node.when_current().await?;
    let changes = node.watch();
    let line = move |event: &Event| {
        let plan = node.plan();
        let point = plan.site.point(event.point)?;
        matches(point).then(|| format!("{}\n", json!(PointState::new(point, event.sample))))
    };
    let lines = futures_util::stream::unfold(Some((changes, line)), async |state| {
        let (mut changes, line) = state?;
        let (text, state) = loop {
            match changes.recv().await.map(|events| events.iter().filter_map(&line).collect::<String>()) {
                Ok(text) if text.is_empty() => {}
                Ok(text) => break (text, Some((changes, line))),
                Err(_) => {
                    break (format!("{}\n", json!({ "error": "the watcher fell behind, and missed changes" })), None);
                }
            }
        };
        Some((Ok::<_, Infallible>(Bytes::from(text)), state))
    });
    Ok(HttpResponse::Ok().content_type("application/x-ndjson").streaming(lines))
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Update<'a> {
    #[serde(borrow)]
    name: Cow<'a, str>,
    #[serde(deserialize_with = "number_or_state")]
    value: f64,
    time: Option<jiff::Timestamp>,
}

impl Update<'_> {
    fn reading(&self, site: &Site, now: Timestamp) -> Result<Reading, ApiError> {
        let point = find(site, &self.name)?;
        let bad = |problem: &dyn fmt::Display| ApiError::bad_request(format!("{}: {problem}", point.name));
        if let Some(device) = point.device {
            let cure =
                if point.kind.is_output() { "send it a command instead" } else { "only memory points can be set" };
            return Err(bad(&format_args!("its value comes from device {}; {cure}", site.devices[device].name)));
        }
        point.check(self.value).map_err(|error| bad(&error))?;
        let time = self.time.map_or(Ok(now), timestamp).map_err(|error| bad(&error))?;
        Ok(Reading { point: point.id, value: Ok(self.value), time })
    }
}

/// Checks every item before it applies any.
pub(super) async fn set(node: Data<Node>, payload: Payload) -> Result<Json<Value>, ApiError> {
    let (body, now, plan) = (read_body(payload).await?, node.time(), node.plan());
    let updates: Vec<Update<'_>> = parse_json(&body)?;
    let readings = updates.iter().map(|update| update.reading(&plan.site, now)).collect::<Result<_, _>>()?;
    node.write(readings).await?;
    Ok(Json(json!({ "committed": updates.len() })))
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Command {
    name: String,
    #[serde(deserialize_with = "number_or_state")]
    value: f64,
}

pub(super) async fn command(node: Data<Node>, payload: Payload) -> Result<Json<Value>, ApiError> {
    // The term is that in which the request began, however long its body takes.
    let term = node.when_current().await;
    let Command { name, value } = parse_json(&read_body(payload).await?)?;
    match node.command(find(&node.plan().site, &name)?.id, value, Some(term?)).await {
        Outcome::Accepted => Ok(Json(json!({ "outcome": "accepted" }))),
        Outcome::Refused(refusal) => Err(refusal.into()),
        Outcome::Unknown(reason) => {
            Err(ApiError::unknown_outcome(format!("the command may or may not have been carried out: {reason}")))
        }
    }
}

fn number_or_state<'de, D: Deserializer<'de>>(deserializer: D) -> Result<f64, D::Error> {
    struct Number;

    impl Visitor<'_> for Number {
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

    deserializer.deserialize_any(Number)
}
