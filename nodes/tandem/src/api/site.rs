//! The routes that are about the site as a whole.

use std::convert::Infallible;

use actix_web::{
    HttpRequest, HttpResponse,
    http::StatusCode,
    web::{Bytes, Data, Json, Payload},
};
use serde::Deserialize;
use serde_json::{Value, json};
use tandem_config::Source;

use super::{ApiError, parse_json, parse_query, read_body_up_to};
use crate::{
    node::Node,
    report::{Applied, SiteFiles, Status},
};

/// Above the largest site.
const MAX_SITE_BYTES: usize = 320 << 20;

pub(super) async fn health() -> Json<Value> {
    Json(json!({ "alive": true }))
}

pub(super) async fn readiness(node: Data<Node>) -> Result<HttpResponse, ApiError> {
    if !node.is_ready() {
        return Err(ApiError::refused(
            StatusCode::SERVICE_UNAVAILABLE,
            "this node is starting, catching up, cut off, without its disk, or stopping",
        ));
    }
    Ok(HttpResponse::Ok().json(json!({ "ready": true })))
}

pub(super) async fn status(node: Data<Node>) -> Json<Status> {
    Json(node.status())
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct FetchQuery {
    #[serde(default)]
    previous: bool,
}

pub(super) async fn fetch(node: Data<Node>, request: HttpRequest) -> Result<Json<SiteFiles>, ApiError> {
    let history = node.history();
    let edition = if parse_query::<FetchQuery>(&request)?.previous { history.previous } else { Some(history.running) };
    let edition =
        edition.ok_or_else(|| ApiError::refused(StatusCode::NOT_FOUND, "the site has had no other version"))?;
    Ok(Json(SiteFiles { version: edition.version.number, source: edition.source }))
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Apply {
    source: Source,
    #[serde(default)]
    dry_run: bool,
}

pub(super) async fn apply(node: Data<Node>, payload: Payload) -> Result<Json<Applied>, ApiError> {
    let Apply { source, dry_run } = parse_json(&read_body_up_to(MAX_SITE_BYTES, payload).await?)?;
    Ok(Json(node.run_to_the_end(move |node| async move { node.apply(&source, dry_run).await }).await?))
}

pub(super) async fn backup(node: Data<Node>) -> Result<HttpResponse, ApiError> {
    node.when_current().await?;
    let pieces = node.into_inner().backup().map(|piece| Ok::<_, Infallible>(Bytes::from(piece)));
    Ok(HttpResponse::Ok().content_type("application/octet-stream").streaming(futures_util::stream::iter(pieces)))
}
