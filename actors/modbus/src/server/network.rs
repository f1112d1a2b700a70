//! The server on TCP: an actor for the port, and one for each connection.

use std::{
    convert::Infallible,
    sync::Arc,
    time::{Duration, Instant},
};

use tandem_actor::{Counter, Duty, Hold, Link, RouteHold, or_never, promise, until};
use tandem_config::modbus::{Server, Unit};
use tandem_ports::{Connection, Crowd, Endpoint, Guard, Listener, Place, Sessions};
use tokio::time::timeout;

use super::{Closed, Map, Route};
use crate::{pdu::Exception, tcp};

/// How long the rest of a request may take to come, or a reply to be read.
const FRAME_TIME: Duration = Duration::from_secs(10);
/// How long a handover waits for a request under way.
const REQUEST_GRACE: Duration = Duration::from_millis(1500);

/// The connections that may be open beside the route's `connections`, since they have asked nothing yet.
const MAX_SILENT: usize = 32;

/// Serves masters on `endpoint`, whenever this node holds `duty`.
pub async fn serve_tcp<D: Duty<Hold: RouteHold>>(
    duty: D,
    (endpoint, guard): (Endpoint, Guard),
    server: Arc<Server>,
    sessions: Sessions,
) {
    let (mut sessions, masters) =
        (sessions.limited_to(server.connections + MAX_SILENT), Arc::new(Crowd::new(server.connections)));
    let route = Arc::new(Route { duty, map: Map::new(&server), server });
    loop {
        let hold = route.duty.granted().await;
        let accept = async {
            let listener = Listener::open(endpoint, &guard, &route.duty).await;
            loop {
                let (connection, route, hold) = (listener.accept().await, route.clone(), hold.clone());
                sessions.start(connection, |connection| session(route, hold, connection, masters.clone())).await;
            }
        };
        tokio::select! {
            () = hold.ending() => {}
            () = accept => {}
        }
        timeout(REQUEST_GRACE, sessions.ended()).await.ok();
        sessions.stop();
    }
}

/// Each session holds `masters`, as does the port's actor, so that the last one to end knows it.
async fn session<D: Duty<Hold: RouteHold>>(
    route: Arc<Route<D>>,
    hold: D::Hold,
    mut connection: Connection,
    masters: Arc<Crowd>,
) {
    let Err(closed) = converse(&route, &hold, &mut connection, &masters).await;
    match closed {
        Closed::Header(_) | Closed::Unit(_) => {
            route.duty.monitor().count(Counter::BadFrames);
            tracing::warn!("closed: {closed}");
        }
        Closed::Full => connection.guard().refuse(connection.peer(), &closed.to_string()),
        _ => tracing::debug!("closed: {closed}"),
    }
    let others = Arc::downgrade(&masters);
    drop(masters);
    if others.strong_count() <= 1 {
        route.duty.report(Link::Down(closed.to_string()));
    }
}

async fn converse<D: Duty<Hold: RouteHold>>(
    route: &Route<D>,
    hold: &D::Hold,
    connection: &mut Connection,
    masters: &Crowd,
) -> Result<Infallible, Closed> {
    let (Server { unit: own, idle_timeout, .. }, mut framer) = (&*route.server, tcp::Framer::default());
    let (mut since, mut patience, mut place) = (Instant::now(), *idle_timeout, None);
    loop {
        promise(*idle_timeout + 2 * FRAME_TIME);
        let Some(request) = framer.poll(own.is_extended)? else {
            let was_amid_frame = framer.is_amid_frame();
            tokio::select! {
                biased;
                () = hold.ending() => return Err(Closed::Moved),
                () = or_never(place.as_ref().map(Place::displaced)) => return Err(Closed::Full),
                () = until(Some(since + patience)) => return Err(Closed::Silent(patience)),
                bytes = connection.receive() => framer.handle_bytes(bytes?),
            }
            if !was_amid_frame {
                (since, patience) = (Instant::now(), FRAME_TIME.min(*idle_timeout));
            }
            continue;
        };
        if !route.serves(request.unit) {
            return Err(Closed::Unit(request.unit));
        }
        if place.is_none() {
            place.insert(masters.enter(connection.peer().ip()).ok_or(Closed::Full)?).mark_in_use();
            connection.mark_in_use();
        }
        let reply = match connection.guard().may_ask(connection.peer()) {
            true => route.answer(hold, request.unit, &request.pdu, Some(connection.peer())).await?,
            false => Some(Exception::BUSY.reply_to(&request.pdu)),
        };
        if let Some(reply) = reply {
            hold.firm().await?;
            let frame = tcp::frame(request.transaction, Unit { number: request.unit, ..*own }, &reply);
            connection.send(&frame, FRAME_TIME).await?;
            route.count_reply(&reply);
        }
        since = Instant::now();
        patience = if framer.is_amid_frame() { FRAME_TIME.min(*idle_timeout) } else { *idle_timeout };
    }
}
