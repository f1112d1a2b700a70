//! The routes by which an operator steers the nodes. Each order goes into the history.

use std::{collections::BTreeMap, sync::Arc};

use actix_web::web::{Data, Json};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tandem_config::TimeSource;

use super::{ApiError, Body, Caller, parse_json, points::timestamp};
use crate::{
    node::{Node, Setback},
    report::{Done, Utc},
};

#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Switchover {
    /// The node to move duties to; by default, the one that has fewest of them.
    to: Option<String>,
    /// By default, all that can move.
    #[serde(default)]
    duties: Vec<String>,
    /// A node to move every duty off, and keep them off.
    drain: Option<String>,
    /// A drained node that may take duties again.
    resume: Option<String>,
}

#[derive(Debug, Serialize, JsonSchema)]
pub(super) struct Switched {
    /// The node that the duties have moved to.
    #[serde(skip_serializing_if = "Option::is_none")]
    to: Option<String>,
    /// The duties that a drained node still has, since no other could take them.
    #[serde(skip_serializing_if = "Option::is_none")]
    kept: Option<Vec<String>>,
    owners: BTreeMap<String, Option<String>>,
}

pub(super) async fn switch_over(node: Data<Node>, caller: Caller, body: Body) -> Result<Json<Switched>, ApiError> {
    let body = body.read().await?;
    let Switchover { to, duties, drain, resume } =
        if body.is_empty() { Switchover::default() } else { parse_json(&body)? };
    if let Some(name) =
        [&to, &drain, &resume].into_iter().flatten().find(|name| node.plan().site.find_node(name).is_none())
    {
        return Err(ApiError::bad_request(format!("the site has no node {name:?}")));
    }
    let (action, name) = match (drain, resume, to.is_none() && duties.is_empty()) {
        (None, None, _) => {
            let work = |node: Arc<Node>| async move {
                let to = node.switch_over(to.as_deref(), &duties).await?;
                let what = if duties.is_empty() { "all duties".into() } else { duties.join(", ") };
                Ok((to.clone(), format!("{what} to node {to}")))
            };
            let to = caller.order(&node, "switchover", work).await?;
            return Ok(Json(Switched { to: Some(to), kept: None, owners: node.status().owners }));
        }
        (Some(name), None, true) => ("drain", name),
        (None, Some(name), true) => ("resume", name),
        _ => return Err(ApiError::bad_request("`drain` and `resume` each stand alone")),
    };
    let work =
        |node: Arc<Node>| async move { Ok((node.drain(&name, action == "drain").await?, format!("node {name}"))) };
    let kept = caller.order(&node, action, work).await?;
    Ok(Json(Switched { to: None, kept: Some(kept), owners: node.status().owners }))
}

fn done(node: &Node, result: Result<String, Setback>) -> Result<(Json<Done>, String), ApiError> {
    Ok(result.map(|done| (Json(Done { node: node.name.clone(), done: done.clone() }), done))?)
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct RunAlone {
    /// Your word for it. If they are only cut off, two nodes will drive the devices.
    others_are_off: bool,
}

pub(super) async fn run_alone(node: Data<Node>, caller: Caller, body: Body) -> Result<Json<Done>, ApiError> {
    if !parse_json::<RunAlone>(&body.read().await?)?.others_are_off {
        return Err(ApiError::bad_request("make sure that the other nodes are off, or two will drive the devices"));
    }
    let words = |()| "the node runs alone, until it restarts or the others are back".into();
    caller.order(&node, "run-alone", |node| async move { done(&node, node.run_alone().await.map(words)) }).await
}

#[derive(Debug, Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Time {
    time: Utc,
}

pub(super) async fn set_time(node: Data<Node>, caller: Caller, body: Body) -> Result<Json<Time>, ApiError> {
    let Time { time } = parse_json(&body.read().await?)?;
    node.when_current().await?;
    let to = timestamp(time).map_err(ApiError::bad_request)?;
    let work = |node: Arc<Node>| async move {
        let refusal =
            || ApiError::conflict(format!("the site's `time_source` is {}, not api", node.status().time.source));
        node.set_time(to, &TimeSource::Api).then(|| (Json(Time { time }), format!("to {time}"))).ok_or_else(refusal)
    };
    caller.order(&node, "set-time", work).await
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Restart {
    /// Such as `route.scada`, `device.plc` or `node.a`.
    target: String,
}

pub(super) async fn restart(node: Data<Node>, caller: Caller, body: Body) -> Result<Json<Done>, ApiError> {
    let Restart { target } = parse_json(&body.read().await?)?;
    caller.order(&node, "restart", |node| async move { done(&node, node.order_restart(&target).await) }).await
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct ClearEvents {
    /// Such as `route.scada`.
    route: String,
}

pub(super) async fn clear_events(node: Data<Node>, caller: Caller, body: Body) -> Result<Json<Done>, ApiError> {
    let ClearEvents { route } = parse_json(&body.read().await?)?;
    caller.order(&node, "clear-events", |node| async move { done(&node, node.order_clearing(&route).await) }).await
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct ResetCounters {
    /// By default, every duty.
    duty: Option<String>,
}

pub(super) async fn reset_counters(node: Data<Node>, caller: Caller, body: Body) -> Result<Json<Done>, ApiError> {
    let ResetCounters { duty } = parse_json(&body.read().await?)?;
    caller.order(&node, "reset-counters", |node| async move { done(&node, node.reset_counters(duty.as_deref())) }).await
}
