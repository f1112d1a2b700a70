//! The HTTP API.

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
mod site;

use std::{
    net::{SocketAddr, TcpListener},
    sync::Arc,
};

use actix_web::{
    App, HttpRequest, HttpServer,
    dev::Server,
    http::StatusCode,
    middleware::from_fn,
    web::{self, Data, Payload},
};
use anyhow::{Context, Result};
use serde::de::DeserializeOwned;

use self::{caller::Caller, error::ApiError};
use crate::node::Node;

const MAX_BODY_BYTES: usize = 8 << 20;
const WORKERS: usize = 2;
const CONNECTIONS_PER_WORKER: usize = 128;

/// Takes the address first, so that a node that cannot have it disturbs nothing.
pub(crate) fn bind(address: SocketAddr) -> Result<TcpListener> {
    TcpListener::bind(address)
        .with_context(|| format!("cannot listen for the HTTP API on {address}; is the node running already?"))
}

pub(crate) fn serve(socket: TcpListener, node: Arc<Node>) -> Result<Server> {
    let app = move || {
        App::new()
            .app_data(Data::from(node.clone()))
            .wrap(from_fn(guard::only_local_programs))
            .configure(routes::configure)
            .configure(console::configure)
            .default_service(web::to(async || {
                ApiError::refused(StatusCode::NOT_FOUND, "there is no such route").result()
            }))
    };
    let server = HttpServer::new(app).workers(WORKERS).max_connections(CONNECTIONS_PER_WORKER).disable_signals();
    // A client that has hung up has stopped watching, and may have asked another node instead.
    Ok(server.h1_allow_half_closed(false).tcp_nodelay(true).listen(socket)?.run())
}

async fn read_body(payload: Payload) -> Result<web::Bytes, ApiError> {
    read_body_up_to(MAX_BODY_BYTES, payload).await
}

async fn read_body_up_to(limit: usize, payload: Payload) -> Result<web::Bytes, ApiError> {
    let too_large = |_| ApiError::refused(StatusCode::PAYLOAD_TOO_LARGE, format!("the body is over {limit} bytes"));
    payload.to_bytes_limited(limit).await.map_err(too_large)?.map_err(ApiError::bad_request)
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
