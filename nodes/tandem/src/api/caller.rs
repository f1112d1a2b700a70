//! Who makes a request, for the history and for its trace.

use std::{
    convert::Infallible,
    future::{Ready, ready},
    time::Instant,
};

use actix_web::{FromRequest, HttpRequest, dev::Payload};
use tandem_telemetry::Parent;

use super::ApiError;
use crate::node::{Giver, Node};

pub(super) struct Caller {
    pub(super) giver: Giver,
    pub(super) parent: Option<Parent>,
    pub(super) began: Instant,
}

impl FromRequest for Caller {
    type Error = Infallible;
    type Future = Ready<Result<Self, Infallible>>;

    fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
        let parent = request.headers().get("traceparent").and_then(|header| Parent::parse(header.to_str().ok()?));
        let name = request.peer_addr().map_or("api".into(), |address| format!("api {address}"));
        ready(Ok(Self {
            giver: Giver { name, trace: parent.map(|parent| parent.span) },
            parent,
            began: Instant::now(),
        }))
    }
}

impl Caller {
    /// Records an operator's `action`, and what it came to.
    pub(super) fn record<T>(
        &self,
        node: &Node,
        action: &str,
        result: Result<T, ApiError>,
        describe: impl FnOnce(&T) -> String,
    ) -> Result<T, ApiError> {
        let words = result.as_ref().map(describe).map_err(ToString::to_string);
        node.note_order(&self.giver, action, self.began, words.as_deref().map_err(String::as_str));
        result
    }
}
