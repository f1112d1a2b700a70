//! The routes that show how the nodes fare.

use std::convert::Infallible;

use actix_web::{
    HttpRequest, HttpResponse,
    http::StatusCode,
    web::{Bytes, Data, Json},
};
use futures_util::stream::poll_fn;
use schemars::JsonSchema;
use serde::Deserialize;

use super::{ApiError, parse_query};
use crate::{
    node::Node,
    report::{Actors, SystemItem, TraceLine},
};

pub(super) async fn metrics(node: Data<Node>) -> HttpResponse {
    HttpResponse::Ok().content_type("text/plain; version=0.0.4; charset=utf-8").body(node.metrics().text())
}

pub(super) async fn actors(node: Data<Node>) -> Json<Actors> {
    Json(node.actors().await)
}

pub(super) async fn system(node: Data<Node>) -> Json<Vec<SystemItem>> {
    Json(node.system_data())
}

pub(super) async fn support(node: Data<Node>) -> Result<HttpResponse, ApiError> {
    let bundle =
        node.support_bundle().await.map_err(|error| ApiError::refused(StatusCode::INTERNAL_SERVER_ERROR, error))?;
    Ok(HttpResponse::Ok().content_type("application/gzip").body(bundle))
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct TraceQuery {
    /// A port, or one duty on it.
    port: String,
}

pub(super) async fn trace(node: Data<Node>, request: HttpRequest) -> Result<HttpResponse, ApiError> {
    let TraceQuery { port } = parse_query(&request)?;
    let duties = node.duties_on(&port).map_err(|why| ApiError::refused(StatusCode::NOT_FOUND, why))?;
    let too_many = || ApiError::refused(StatusCode::SERVICE_UNAVAILABLE, "this node is giving too many traces already");
    let mut lines = node.trace(&duties).ok_or_else(too_many)?;
    let text = |lines: Vec<TraceLine>| {
        let text: String = lines.iter().map(|line| serde_json::to_string(line).unwrap_or_default() + "\n").collect();
        Ok::<_, Infallible>(Bytes::from(text))
    };
    let stream = poll_fn(move |context| lines.poll_recv(context).map(|lines| lines.map(text)));
    Ok(HttpResponse::Ok().content_type("application/x-ndjson").streaming(stream))
}
