//! The routes by which an operator steers the nodes.

use actix_web::web::{Data, Json, Payload};
use serde::Deserialize;
use serde_json::{Value, json};
use tandem_config::TimeSource;

use super::{ApiError, parse_json, points::timestamp, read_body};
use crate::node::Node;

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct Switchover {
    to: Option<String>,
    #[serde(default)]
    duties: Vec<String>,
    drain: Option<String>,
    resume: Option<String>,
}

pub(super) async fn switch_over(node: Data<Node>, payload: Payload) -> Result<Json<Value>, ApiError> {
    let body = read_body(payload).await?;
    let Switchover { to, duties, drain, resume } =
        if body.is_empty() { Switchover::default() } else { parse_json(&body)? };
    if let Some(name) =
        [&to, &drain, &resume].into_iter().flatten().find(|name| node.plan().site.find_node(name).is_none())
    {
        return Err(ApiError::bad_request(format!("the site has no node {name:?}")));
    }
    let (name, is_drained) = match (drain, resume, to.is_none() && duties.is_empty()) {
        (None, None, _) => {
            let to = node.switch_over(to.as_deref(), &duties).await.map_err(ApiError::conflict)?;
            return Ok(Json(json!({ "to": to, "owners": node.status().owners })));
        }
        (Some(name), None, true) => (name, true),
        (None, Some(name), true) => (name, false),
        _ => return Err(ApiError::bad_request("`drain` and `resume` each stand alone")),
    };
    let kept = node.run_to_the_end(move |node| async move { node.drain(&name, is_drained).await }).await;
    Ok(Json(json!({ "kept": kept.map_err(ApiError::conflict)?, "owners": node.status().owners })))
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct RunAlone {
    others_are_off: bool,
}

pub(super) async fn run_alone(node: Data<Node>, payload: Payload) -> Result<Json<Value>, ApiError> {
    if !parse_json::<RunAlone>(&read_body(payload).await?)?.others_are_off {
        return Err(ApiError::bad_request("make sure that the other nodes are off, or two will drive the devices"));
    }
    node.run_alone().await.map_err(ApiError::conflict)?;
    Ok(Json(json!({ "node": node.name })))
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Time {
    time: jiff::Timestamp,
}

pub(super) async fn set_time(node: Data<Node>, payload: Payload) -> Result<Json<Value>, ApiError> {
    let Time { time } = parse_json(&read_body(payload).await?)?;
    node.when_current().await?;
    if !node.set_time(timestamp(time).map_err(ApiError::bad_request)?, &TimeSource::Api) {
        return Err(ApiError::conflict(format!("the site's `time_source` is {}, not api", node.status().time.source)));
    }
    Ok(Json(json!({ "time": time })))
}
