//! The API has no logins, so it listens only on loopback. A web page open on the same machine could
//! still reach it there, directly or through a name that resolves to loopback.

use std::net::IpAddr;

use actix_web::{
    Error,
    body::MessageBody,
    dev::{ServiceRequest, ServiceResponse},
    http::{StatusCode, header},
    middleware::Next,
};

use super::ApiError;

pub(super) async fn only_local_programs(
    request: ServiceRequest,
    next: Next<impl MessageBody>,
) -> Result<ServiceResponse<impl MessageBody>, Error> {
    let header = |name| request.headers().get(name).map(|value| value.to_str().unwrap_or_default());
    let (host, origin) = (header(header::HOST), header(header::ORIGIN));
    let objection = if !host.is_none_or(is_loopback) {
        "the Host header must be localhost or a loopback address"
    } else if origin.is_some_and(|origin| host.is_none() || origin.strip_prefix("http://") != host) {
        "pages of other origins may not use this API"
    } else {
        return next.call(request).await;
    };
    Err(ApiError::refused(StatusCode::FORBIDDEN, objection).into())
}

fn is_loopback(host: &str) -> bool {
    let name = host.rsplit_once(':').filter(|(_, port)| port.parse::<u16>().is_ok()).map_or(host, |(name, _)| name);
    name.eq_ignore_ascii_case("localhost")
        || name.trim_matches(['[', ']']).parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
}
