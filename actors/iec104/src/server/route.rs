//! The actor of a route, whose port is open on every node. It starts one more for each connection.

use std::{collections::BTreeSet, sync::Arc};

use tandem_actor::{Duty, RouteHold, or_never};
use tandem_config::iec104::Settings;
use tandem_ports::{Gate, Seat, Sessions};
use tokio::sync::{Semaphore, watch};

use super::{driver, freezer, map::PointMap};

/// The connections that may be open beside the route's `connections`, since they have sent nothing yet.
const MAX_SILENT: usize = 16;
pub(super) const FULL: &str = "the route has all its `connections`";

/// What a master's connections to one node have in common.
pub(super) struct Route<D> {
    pub(super) duty: D,
    pub(super) settings: Arc<Settings>,
    pub(super) map: PointMap,
    pub(super) seat: Seat,
    /// The numbers of the open connections, which rise.
    open: watch::Sender<BTreeSet<u64>>,
    /// A permit for each of its `connections`. One that has been silent so far takes none.
    pub(super) places: Semaphore,
}

/// One connection's place among its route's.
pub(super) struct Member<D> {
    pub(super) route: Arc<Route<D>>,
    number: u64,
}

impl<D> Member<D> {
    fn join(route: &Arc<Route<D>>, number: u64) -> Self {
        route.open.send_modify(|open| _ = open.insert(number));
        Self { route: route.clone(), number }
    }

    /// Waits until every older connection has closed. Safe to cancel.
    pub(super) async fn oldest(&self) {
        self.route.open.subscribe().wait_for(|open| open.first() == Some(&self.number)).await.ok();
    }
}

impl<D> Drop for Member<D> {
    fn drop(&mut self) {
        self.route.open.send_modify(|open| _ = open.remove(&self.number));
    }
}

/// Serves a master at `gate`. Starting data transfer there brings `duty` to this node.
pub async fn run_route<D: Duty<Hold: RouteHold>>(
    duty: D,
    gate: Arc<Gate>,
    settings: Arc<Settings>,
    sessions: Sessions,
) {
    let (map, open) = (PointMap::new(&settings), watch::Sender::default());
    let places = Semaphore::new(settings.connections.unwrap_or(Semaphore::MAX_PERMITS));
    let route = Arc::new(Route { duty, map, settings, seat: Seat::default(), open, places });
    let Route { duty, settings, map, .. } = &*route;
    let freezer = settings.freezing.map(|it| freezer::run(duty, it, &settings.time_zone, map.counters(|_| true)));
    tokio::join!(take_callers(&route, gate, sessions), or_never(freezer));
}

async fn take_callers<D: Duty<Hold: RouteHold>>(route: &Arc<Route<D>>, gate: Arc<Gate>, mut sessions: Sessions) {
    let Settings { connections, admission, .. } = &*route.settings;
    let admission = admission.clone();
    let mut door = gate.open(&route.duty, move |address| admission.admits(address)).await;
    if let Some(limit) = *connections {
        sessions = sessions.limited_to(limit + MAX_SILENT);
    }
    for number in 0.. {
        let connection = door.accept().await;
        if route.places.available_permits() == 0 {
            connection.guard().refuse(connection.peer(), FULL);
            continue;
        }
        let member = Member::join(route, number);
        sessions.start(connection, |connection| driver::run(member, connection)).await;
    }
}
