//! Who may make a request.
//!
//! A site with no users is open to the node's own host. A web page that is open there could still
//! reach it, directly or through a name that resolves to it.

use std::{net::IpAddr, pin::Pin};

use actix_web::{
    Error, HttpMessage, HttpRequest,
    body::{BodySize, BodyStream, BoxBody, MessageBody},
    dev::{ServiceRequest, ServiceResponse},
    http::{StatusCode, header},
    middleware::Next,
    web::Data,
};
use futures_util::stream::poll_fn;
use tandem_config::Exposure;

use super::{ApiError, caller::way, server::Line};
use crate::{
    node::{Holder, Node},
    report::Role,
};

/// What a route asks of its callers.
#[derive(Clone, Copy, Debug)]
pub(super) enum Rule {
    Anybody,
    Role(Role),
    /// That role, and that the site is not locked.
    Unlocked(Role),
}

impl Rule {
    pub(super) fn role(self) -> Option<Role> {
        if let Self::Role(role) | Self::Unlocked(role) = self { Some(role) } else { None }
    }
}

fn node_of(request: &HttpRequest) -> &Node {
    request.app_data::<Data<Node>>().expect("the app has it")
}

fn text(request: &HttpRequest, name: header::HeaderName) -> Option<&str> {
    request.headers().get(name).map(|value| value.to_str().unwrap_or_default())
}

/// Cookies go to every port of a host, where another site may be.
pub(super) fn cookie_name(node: &Node) -> String {
    format!("tandem-{}", node.plan().site.name)
}

/// A program gives it in a header, and the console in a cookie.
pub(super) fn token(request: &HttpRequest) -> Option<&str> {
    if let Some(given) = text(request, header::AUTHORIZATION) {
        let bearer = given.split_once(' ').filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
        return Some(bearer.map_or("", |(_, token)| token.trim()));
    }
    let name = cookie_name(node_of(request));
    text(request, header::COOKIE)?.split(';').find_map(|cookie| cookie.trim().strip_prefix(&name)?.strip_prefix('='))
}

pub(super) async fn refuse_foreign_pages(
    request: ServiceRequest,
    next: Next<impl MessageBody>,
) -> Result<ServiceResponse<impl MessageBody>, Error> {
    let (node, [host, origin]) =
        (node_of(request.request()), [header::HOST, header::ORIGIN].map(|name| text(request.request(), name)));
    let is_own = |origin: &str| {
        let plain = origin.strip_prefix("http://").filter(|_| node.credentials.is_none());
        host.is_some() && plain.or(origin.strip_prefix("https://")) == host
    };
    let objection = if !node.has_users() && !host.is_none_or(|host| cannot_be_rebound(host, node)) {
        "while the site has no users, the Host header must be localhost or the API's address"
    } else if !origin.is_none_or(is_own) {
        "pages of other origins may not use this API"
    } else {
        return next.call(request).await;
    };
    Err(ApiError::refused(StatusCode::FORBIDDEN, objection).into())
}

fn cannot_be_rebound(host: &str, node: &Node) -> bool {
    let name = host.rsplit_once(':').filter(|(_, port)| port.parse::<u16>().is_ok()).map_or(host, |(name, _)| name);
    let own = node.api_address().ip();
    let is_own = |ip: IpAddr| ip.is_loopback() || ip == own || own.is_unspecified();
    name.eq_ignore_ascii_case("localhost") || name.trim_matches(['[', ']']).parse().is_ok_and(is_own)
}

pub(super) async fn enforce(
    rule: Rule,
    request: ServiceRequest,
    next: Next<BoxBody>,
) -> Result<ServiceResponse, Error> {
    let Some(role) = rule.role() else { return next.call(request).await };
    let holder = admit(request.request(), role, matches!(rule, Rule::Unlocked(_)))?;
    request.extensions_mut().insert(holder);
    request.extensions_mut().insert(rule);
    let has_body = !matches!(text(request.request(), header::CONTENT_LENGTH), None | Some("0"))
        || request.headers().contains_key(header::TRANSFER_ENCODING);
    request.conn_data::<Line>().filter(|_| !has_body).inspect(|line| line.place.mark_in_use());
    let response = next.call(request).await?;
    let request = response.request().clone();
    Ok(response
        .map_body(|_, body| if body.size() == BodySize::Stream { while_admitted(request, role, body) } else { body }))
}

/// Judges a request again now that it is whole, which may be long after its head came.
pub(super) fn confirm(request: &HttpRequest) -> Result<(), ApiError> {
    let rule = request.extensions().get::<Rule>().copied();
    if let Some(role) = rule.and_then(Rule::role) {
        admit(request, role, matches!(rule, Some(Rule::Unlocked(_))))?;
        request.conn_data::<Line>().inspect(|line| line.place.mark_in_use());
    }
    Ok(())
}

/// A stream breaks off when its reader's session ends.
fn while_admitted(request: HttpRequest, role: Role, mut body: BoxBody) -> BoxBody {
    BoxBody::new(BodyStream::new(poll_fn(move |context| {
        Pin::new(&mut body)
            .poll_next(context)
            .map(|piece| Some(admit(&request, role, false).map_err(Into::into).and(piece?)))
    })))
}

fn admit(request: &HttpRequest, role: Role, must_be_unlocked: bool) -> Result<Holder, ApiError> {
    let (node, holder) = (node_of(request), identify(request, role));
    let way = way(holder.as_ref().ok());
    let verdict = holder.and_then(|holder| match holder.role {
        own if own < role => Err(ApiError::refused(
            StatusCode::FORBIDDEN,
            format!("this takes the role {}, not {}", role.name(), own.name()),
        )),
        _ if must_be_unlocked && !node.passes_lock() => {
            Err(ApiError::refused(StatusCode::LOCKED, "the site is locked; `tandem unlock` opens it"))
        }
        _ => Ok(holder),
    });
    // A console that nobody has logged in to is no intruder.
    let is_notable = request.method() != "GET" || token(request).is_some();
    verdict.inspect_err(|error| {
        if is_notable {
            let what = format!(
                "{} {}: {error}",
                request.method(),
                request.match_pattern().unwrap_or_default().replace(":.+", "")
            );
            node.note_denial("request", &way, request.peer_addr(), &what);
        }
    })
}

fn identify(request: &HttpRequest, role: Role) -> Result<Holder, ApiError> {
    let (node, unknown) = (node_of(request), |reason| ApiError::refused(StatusCode::UNAUTHORIZED, reason));
    if node.has_users() {
        let token = token(request).ok_or_else(|| unknown("log in first, with `tandem login USER`, or give a token"))?;
        return node.holder_of(token).ok_or_else(|| unknown("the token is unknown, or has expired; log in again"));
    }
    if !request.conn_data::<Line>().is_some_and(|line| line.is_local) && node.plan().site.exposure != Exposure::Insecure
    {
        return Err(unknown("the site has no users yet; run `tandem users add` on a node's own host"));
    }
    if node.awaits_users() || (role > Role::Viewer && !node.has_listened_for_users()) {
        return Err(ApiError::refused(
            StatusCode::SERVICE_UNAVAILABLE,
            "this node has yet to hear from the others whether the site has users",
        ));
    }
    Ok(Holder { name: None, role: Role::Administrator })
}
