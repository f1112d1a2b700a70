//! Who makes a request, for the history and for its trace.

use std::{
    convert::Infallible,
    future::{Ready, ready},
    net::SocketAddr,
    sync::Arc,
    time::Instant,
};

use actix_web::{FromRequest, HttpMessage, HttpRequest, dev::Payload};
use tandem_telemetry::Parent;

use super::ApiError;
use crate::node::{Giver, Holder, Node};

pub(super) struct Caller {
    pub(super) giver: Giver,
    /// None on a route that is open to anybody.
    pub(super) holder: Option<Holder>,
    pub(super) address: Option<SocketAddr>,
    pub(super) parent: Option<Parent>,
    pub(super) began: Instant,
}

/// How somebody has come in, as the history puts it before their address.
pub(super) fn way(holder: Option<&Holder>) -> String {
    holder.and_then(|holder| holder.name.as_ref()).map_or("api".into(), |name| format!("{name} at api"))
}

impl FromRequest for Caller {
    type Error = Infallible;
    type Future = Ready<Result<Self, Infallible>>;

    fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
        let parent = request.headers().get("traceparent").and_then(|header| Parent::parse(header.to_str().ok()?));
        let (holder, address) = (request.extensions().get::<Holder>().cloned(), request.peer_addr());
        ready(Ok(Self {
            giver: Giver { trace: parent.map(|parent| parent.span), ..Giver::at(&way(holder.as_ref()), address) },
            holder,
            address,
            parent,
            began: Instant::now(),
        }))
    }
}

impl Caller {
    /// Carries out an operator's `action`, and records what it came to, even if the caller hangs up.
    ///
    /// `work` gives its answer, and says in words what it has done.
    pub(super) async fn order<T: Send + 'static, F>(
        self,
        node: &Arc<Node>,
        action: &'static str,
        work: impl FnOnce(Arc<Node>) -> F,
    ) -> Result<T, ApiError>
    where
        F: Future<Output = Result<(T, String), ApiError>> + Send + 'static,
    {
        let work = work(node.clone());
        let recorded = move |node: Arc<Node>| async move {
            let result = work.await;
            let setback = result.as_ref().map(|(_, done)| &**done).map_err(ApiError::setback);
            node.note_order(&self.giver, action, self.began, setback.as_ref().copied());
            result.map(|(answer, _)| answer)
        };
        node.run_to_the_end(recorded).await
    }
}
