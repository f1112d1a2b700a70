//! The routes that are about nodes and duties.

use actix_web::{
    HttpResponse,
    http::StatusCode,
    web::{Data, Json, Payload},
};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{ApiError, parse_json, read_body};
use crate::{node::Node, report::Status};

pub(super) async fn health() -> Json<Value> {
    Json(json!({ "alive": true }))
}

pub(super) async fn readiness(node: Data<Node>) -> Result<HttpResponse, ApiError> {
    if !node.is_ready() {
        return Err(ApiError::refused(
            StatusCode::SERVICE_UNAVAILABLE,
            "this node is starting, catching up or stopping",
        ));
    }
    Ok(HttpResponse::Ok().json(json!({ "ready": true })))
}

pub(super) async fn status(node: Data<Node>) -> Json<Status> {
    Json(node.status())
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct Switchover {
    to: Option<String>,
    #[serde(default)]
    duties: Vec<String>,
}

pub(super) async fn switch_over(node: Data<Node>, payload: Payload) -> Result<Json<Value>, ApiError> {
    let body = read_body(payload).await?;
    let Switchover { to, duties } = if body.is_empty() { Switchover::default() } else { parse_json(&body)? };
    let side_of = |name: String| {
        node.side_of(&name).ok_or_else(|| ApiError::bad_request(format!("the site has no node {name:?}")))
    };
    let moved = node.switch_over(to.map(side_of).transpose()?, &duties).await;
    let to = moved.map_err(|reason| ApiError::refused(StatusCode::CONFLICT, reason))?;
    Ok(Json(json!({ "to": node.name(to), "owners": node.status().owners })))
}
