//! The HTTP API.

mod access;
mod body;
mod caller;
mod console;
mod control;
mod diagnostics;
mod dnp3;
mod error;
mod files;
mod guard;
mod logic;
mod openapi;
mod orders;
mod past;
mod points;
mod routes;
mod server;
mod site;

use std::sync::Arc;

use actix_web::{
    App, Error, HttpRequest,
    body::MessageBody,
    dev::{ServiceFactory, ServiceRequest, ServiceResponse},
    http::{StatusCode, header},
    middleware::{DefaultHeaders, from_fn},
    web::{self, Data},
};
use serde::de::DeserializeOwned;

pub(crate) use self::server::{bind, serve};
use self::{body::Body, caller::Caller, error::ApiError};
use crate::node::Node;

fn app(
    node: Arc<Node>,
) -> App<
    impl ServiceFactory<
        ServiceRequest,
        Config = (),
        Response = ServiceResponse<impl MessageBody>,
        Error = Error,
        InitError = (),
    >,
> {
    App::new()
        .app_data(Data::from(node))
        .wrap(from_fn(guard::refuse_foreign_pages))
        .wrap(DefaultHeaders::new().add((header::CACHE_CONTROL, "no-store")))
        .configure(routes::configure)
        .configure(console::configure)
        .default_service(web::to(async || ApiError::refused(StatusCode::NOT_FOUND, "there is no such route").result()))
}

fn parse_json<'a, T: serde::Deserialize<'a>>(body: &'a [u8]) -> Result<T, ApiError> {
    serde_json::from_slice(body).map_err(|error| ApiError::bad_request(format!("the body cannot be read: {error}")))
}

fn parse_query<T: DeserializeOwned>(request: &HttpRequest) -> Result<T, ApiError> {
    web::Query::from_query(request.query_string()).map(web::Query::into_inner).map_err(ApiError::bad_request)
}

/// Checks the size of a page that has been asked for.
fn page_size(limit: Option<usize>) -> Result<usize, ApiError> {
    const USUAL: usize = 1000;
    const MOST: usize = 10_000;
    let limit = Some(limit.unwrap_or(USUAL)).filter(|limit| (1..=MOST).contains(limit));
    limit.ok_or_else(|| ApiError::bad_request(format!("the limit must be from 1 to {MOST}")))
}
