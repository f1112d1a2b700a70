//! The routes that are about the site as a whole.

use std::{convert::Infallible, sync::Arc};

use actix_web::{
    HttpRequest, HttpResponse,
    http::StatusCode,
    web::{Bytes, Data, Json},
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tandem_config::Source;
use tokio::task::block_in_place;

use super::{ApiError, Body, Caller, parse_json, parse_query};
use crate::{
    node::Node,
    report::{Applied, SiteFiles, Status, source_schema},
};

/// Above the largest site.
const MAX_SITE_BYTES: usize = 320 << 20;

#[derive(Debug, Serialize, JsonSchema)]
pub(super) struct Alive {
    alive: bool,
}

pub(super) async fn health() -> Json<Alive> {
    Json(Alive { alive: true })
}

#[derive(Debug, Serialize, JsonSchema)]
pub(super) struct Ready {
    ready: bool,
}

pub(super) async fn readiness(node: Data<Node>) -> Result<Json<Ready>, ApiError> {
    if !node.is_ready() {
        return Err(ApiError::refused(
            StatusCode::SERVICE_UNAVAILABLE,
            "this node is starting, catching up, cut off, without its disk, or stopping",
        ));
    }
    Ok(Json(Ready { ready: true }))
}

pub(super) async fn status(node: Data<Node>) -> Json<Status> {
    Json(node.status())
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct FetchQuery {
    /// The version before the running one.
    #[serde(default)]
    previous: bool,
}

pub(super) async fn fetch(node: Data<Node>, request: HttpRequest) -> Result<Json<SiteFiles>, ApiError> {
    let history = node.history();
    let edition = if parse_query::<FetchQuery>(&request)?.previous { history.previous } else { Some(history.running) };
    let edition =
        edition.ok_or_else(|| ApiError::refused(StatusCode::NOT_FOUND, "the site has had no other version"))?;
    let version = edition.version.number;
    let source = node.run_to_the_end(|_| async move { block_in_place(|| edition.source()) }).await;
    let source = source.map_err(|error| ApiError::refused(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))?;
    Ok(Json(SiteFiles { version, source }))
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Apply {
    #[schemars(schema_with = "source_schema")]
    source: Source,
    /// Only say what would change.
    #[serde(default)]
    dry_run: bool,
}

pub(super) async fn apply(node: Data<Node>, caller: Caller, body: Body) -> Result<Json<Applied>, ApiError> {
    let Apply { source, dry_run } = parse_json(&body.read_up_to(MAX_SITE_BYTES).await?)?;
    let work = |node: Arc<Node>| async move {
        let applied = node.apply(&source, dry_run).await?;
        let words = format!("version {}: {}", applied.version, applied.changes.join("; "));
        Ok((Json(applied), words))
    };
    if dry_run { Ok(node.run_to_the_end(work).await?.0) } else { caller.order(&node, "apply", work).await }
}

pub(super) async fn backup(node: Data<Node>) -> Result<HttpResponse, ApiError> {
    node.when_current().await?;
    let pieces = node.into_inner().backup().map(|piece| Ok::<_, Infallible>(Bytes::from(piece)));
    Ok(HttpResponse::Ok().content_type("application/octet-stream").streaming(futures_util::stream::iter(pieces)))
}
