//! The routes that search what has happened.

use std::str::FromStr;

use actix_web::{
    HttpRequest, HttpResponse,
    web::{Data, Json},
};
use schemars::JsonSchema;
use serde::Deserialize;
use tandem_points::Timestamp;

use super::{ApiError, page_size, parse_query, points::find};
use crate::{
    node::{EventSearch, Node, NoteSearch, Paging},
    report::{EventPage, HistoryPage, PastEvent, Topic, Utc},
};

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct EventQuery {
    /// Only the point with this name.
    point: Option<String>,
    /// Only points whose names contain this.
    filter: Option<String>,
    /// The earliest time tag.
    from: Option<Utc>,
    /// The latest time tag.
    to: Option<Utc>,
    /// The `next` of the last page.
    before: Option<String>,
    /// From 1 to 10,000; 1,000 by default.
    limit: Option<usize>,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct HistoryQuery {
    topic: Option<Topic>,
    /// Only entries whose subject, detail or `by` contains this.
    filter: Option<String>,
    from: Option<Utc>,
    to: Option<Utc>,
    /// The `next` of the last page.
    before: Option<String>,
    /// From 1 to 10,000; 1,000 by default.
    limit: Option<usize>,
}

fn paging<P: FromStr>(
    times: [Option<Utc>; 2],
    before: Option<String>,
    limit: Option<usize>,
) -> Result<Paging<P>, ApiError> {
    let [from, to] = times.map(|time| time.map(Utc::clamped));
    let times = from.unwrap_or(Timestamp::from_nanos(i64::MIN))..=to.unwrap_or(Timestamp::from_nanos(i64::MAX));
    if times.is_empty() {
        return Err(ApiError::bad_request("`from` is later than `to`"));
    }
    let before = before.map(|place| place.parse()).transpose();
    let before = before.map_err(|_| ApiError::bad_request("`before` is not the `next` of a page"))?;
    Ok(Paging { times, before, limit: page_size(limit)? })
}

pub(super) async fn events(node: Data<Node>, request: HttpRequest) -> Result<Json<EventPage>, ApiError> {
    let EventQuery { point, filter, from, to, before, limit } = parse_query(&request)?;
    point.as_ref().map(|name| find(&node.plan().site, name).map(drop)).transpose()?;
    Ok(Json(node.events(EventSearch { point, filter, paging: paging([from, to], before, limit)? }).await))
}

pub(super) async fn events_csv(node: Data<Node>, request: HttpRequest) -> Result<HttpResponse, ApiError> {
    let page = events(node, request).await?;
    let rows: Vec<u8> =
        PastEvent::CSV_HEADER.bytes().chain(page.events.iter().rev().flat_map(PastEvent::csv)).collect();
    Ok(HttpResponse::Ok()
        .content_type("text/csv; charset=utf-8")
        .insert_header(("tandem-next", page.next.clone().unwrap_or_default()))
        .insert_header(("tandem-missing", page.missing.join(", ")))
        .body(rows))
}

pub(super) async fn history(node: Data<Node>, request: HttpRequest) -> Result<Json<HistoryPage>, ApiError> {
    Ok(Json(node.history_page(note_search(&request, Topic::OF_HISTORY, "audit log")?).await))
}

pub(super) async fn audit(node: Data<Node>, request: HttpRequest) -> Result<Json<HistoryPage>, ApiError> {
    Ok(Json(node.history_page(note_search(&request, Topic::OF_AUDIT, "history")?).await))
}

/// The topics that are not `offered` are `elsewhere`.
fn note_search(request: &HttpRequest, offered: &[Topic], elsewhere: &str) -> Result<NoteSearch, ApiError> {
    let HistoryQuery { topic, filter, from, to, before, limit } = parse_query(request)?;
    let topics: Vec<_> = offered.iter().copied().filter(|&each| topic.is_none_or(|topic| topic == each)).collect();
    if topics.is_empty() {
        return Err(ApiError::bad_request(format!("that topic is only in the {elsewhere}")));
    }
    Ok(NoteSearch { topics, filter, paging: paging([from, to], before, limit)? })
}
