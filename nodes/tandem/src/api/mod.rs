//! The HTTP API.

mod control;
mod error;
mod guard;
mod points;
mod site;

use std::{
    net::{SocketAddr, TcpListener},
    sync::Arc,
};

use actix_web::{
    App, HttpRequest, HttpServer, Resource, Route,
    dev::Server,
    http::StatusCode,
    middleware::from_fn,
    web::{self, Data, Payload},
};
use anyhow::{Context, Result};
use serde::de::DeserializeOwned;

use self::error::ApiError;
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
            .service(resource("/healthz", web::get().to(site::health)))
            .service(resource("/readyz", web::get().to(site::readiness)))
            .service(resource("/api/v1/status", web::get().to(site::status)))
            .service(resource("/api/v1/switchover", web::post().to(control::switch_over)))
            .service(resource("/api/v1/run-alone", web::post().to(control::run_alone)))
            .service(resource("/api/v1/time", web::post().to(control::set_time)))
            .service(resource("/api/v1/site", web::get().to(site::fetch)).route(web::post().to(site::apply)))
            .service(resource("/api/v1/backup", web::get().to(site::backup)))
            .service(resource("/api/v1/points", web::get().to(points::list)).route(web::post().to(points::set)))
            .service(resource("/api/v1/points/{name:.+}", web::get().to(points::get)))
            .service(resource("/api/v1/watch", web::get().to(points::watch)))
            .service(resource("/api/v1/commands", web::post().to(points::command)))
            .default_service(web::to(async || {
                ApiError::refused(StatusCode::NOT_FOUND, "there is no such route").result()
            }))
    };
    let server = HttpServer::new(app).workers(WORKERS).max_connections(CONNECTIONS_PER_WORKER).disable_signals();
    // A client that has hung up has stopped watching, and may have asked another node instead.
    Ok(server.h1_allow_half_closed(false).tcp_nodelay(true).listen(socket)?.run())
}

fn resource(path: &str, route: Route) -> Resource {
    let wrong_method =
        async || ApiError::refused(StatusCode::METHOD_NOT_ALLOWED, "this route does not take that method").result();
    web::resource(path).route(route).default_service(web::to(wrong_method))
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
