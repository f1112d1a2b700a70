//! The routes that command points, force them, and change their attributes.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use actix_web::web::{Data, Json, Path};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tandem_actor::{Demand, Outcome, Pulse, Stroke};
use tandem_config::{Point, attribute};
use tandem_points::{Kind, Stimulus};

use super::{
    ApiError, Body, Caller, parse_json,
    points::{Number, find},
};
use crate::{
    node::Node,
    report::{Attributes, Done},
};

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Command {
    name: String,
    /// It is required, unless `clear` is given.
    value: Option<Number>,
    /// Pulse the output to `value`. For a trip and close pair, on closes and off trips.
    pulse: Option<Pulses>,
    /// End the output's pulses.
    #[serde(default)]
    clear: bool,
}

/// What is left out is as the point list says.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Pulses {
    /// Such as `250ms`.
    time: Option<String>,
    gap: Option<String>,
    count: Option<u8>,
}

impl Command {
    fn demand(&self, point: &Point) -> Result<Demand, String> {
        let time = |name, text: &Option<String>| {
            attribute::parse(name, text.as_deref().unwrap_or_default())
                .map(|(_, time)| time.map(Duration::from_secs_f64))
        };
        match (self.value, &self.pulse, self.clear) {
            (Some(Number(value)), None, false) => Ok(Demand::Set(value)),
            (Some(Number(value)), Some(Pulses { time: length, gap, count }), false) => {
                let stroke = match (value, point.pairing) {
                    (2.0, _) if point.kind == Kind::DoubleOutput => Stroke::Close,
                    (1.0, _) if point.kind == Kind::DoubleOutput => Stroke::Trip,
                    _ if point.kind == Kind::DoubleOutput => return Err("a pulse is 1, for off, or 2, for on".into()),
                    (1.0, _) => Stroke::Close,
                    (0.0, Some(_)) => Stroke::Trip,
                    (0.0, None) => Stroke::Off,
                    _ => return Err("a pulse is on or off".into()),
                };
                Ok(Demand::Pulse(Pulse {
                    stroke,
                    time: time("pulse_time", length)?,
                    gap: time("pulse_gap", gap)?,
                    count: *count,
                }))
            }
            (None, None, true) => Ok(Demand::Clear),
            _ => Err("give either `value` or `clear`".into()),
        }
    }
}

#[derive(Debug, Serialize, JsonSchema)]
pub(super) struct Accepted {
    /// `accepted`.
    outcome: &'static str,
}

pub(super) async fn command(node: Data<Node>, caller: Caller, body: Body) -> Result<Json<Accepted>, ApiError> {
    // The term is that in which the request began, however long its body takes.
    let term = node.when_current().await;
    let (command, plan): (Command, _) = (parse_json(&body.read().await?)?, node.plan());
    let point = find(&plan.site, &command.name)?;
    let demand = command.demand(point).map_err(ApiError::bad_request)?;
    match node.command(point.id, demand, Some(term?), caller.giver).await {
        Outcome::Accepted | Outcome::Answered(_) => Ok(Json(Accepted { outcome: "accepted" })),
        Outcome::Refused(refusal) => Err(refusal.into()),
        Outcome::Unknown(reason) => {
            Err(ApiError::unknown_outcome(format!("the command may or may not have been carried out: {reason}")))
        }
    }
}

pub(super) fn done(node: &Node, done: String) -> (Json<Done>, String) {
    (Json(Done { node: node.name.clone(), done: done.clone() }), done)
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Force {
    name: String,
    /// It is required, unless `release` is given.
    value: Option<Number>,
    #[serde(default)]
    release: bool,
}

pub(super) async fn force(node: Data<Node>, caller: Caller, body: Body) -> Result<Json<Done>, ApiError> {
    let Force { name, value, release } = parse_json(&body.read().await?)?;
    if value.is_some() == release {
        return Err(ApiError::bad_request("give either `value` or `release`"));
    }
    let (point, value, giver) =
        (find(&node.plan().site, &name)?.clone(), value.map(|value| value.0), caller.giver.clone());
    let work = |node: Arc<Node>| async move {
        node.force(&point, value, giver).await?;
        let state = value.map_or("not forced".into(), |value| format!("forced to {value}"));
        Ok(done(&node, format!("{} is {state}", point.name)))
    };
    caller.order(&node, "force", work).await
}

pub(super) async fn attributes(node: Data<Node>, name: Path<String>) -> Result<Json<Attributes>, ApiError> {
    let plan = node.plan();
    let point = find(&plan.site, &name)?;
    node.when_current().await?;
    Ok(Json(Attributes::new(point, &node.states(&[point.id])[0])))
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Tune {
    name: String,
    /// By column, each as in the point list. Null empties one.
    #[serde(default)]
    set: BTreeMap<String, Value>,
    /// Make every attribute as the point list has it.
    #[serde(default)]
    reset: bool,
}

pub(super) async fn tune(node: Data<Node>, caller: Caller, body: Body) -> Result<Json<Done>, ApiError> {
    let Tune { name, set, reset } = parse_json(&body.read().await?)?;
    if set.is_empty() != reset {
        return Err(ApiError::bad_request("give either `set` or `reset`"));
    }
    let parse = |(name, value): (&String, &Value)| match value {
        Value::Null => attribute::parse(name, ""),
        Value::String(text) => attribute::parse(name, text),
        _ => attribute::parse(name, &value.to_string()),
    };
    let changes: Vec<_> = set.iter().map(parse).collect::<Result<_, _>>().map_err(ApiError::bad_request)?;
    let words: Vec<_> = (changes.iter())
        .map(|&(each, value)| {
            format!("{} is {}", each.name(), value.map_or("empty".into(), |value| attribute::show(each, value)))
        })
        .collect();
    let (stimulus, words) = match reset {
        true => (Stimulus::Untune, "its attributes are those of the point list".into()),
        false => (Stimulus::Tune(changes), words.join(", ")),
    };
    let (point, trace) = (find(&node.plan().site, &name)?.clone(), caller.giver.trace);
    let work = |node: Arc<Node>| async move {
        node.change(&[(point.id, stimulus)], |_| node.telemetry.child("write", trace)).await?;
        Ok(done(&node, format!("{}: {words}", point.name)))
    };
    caller.order(&node, "tune", work).await
}
