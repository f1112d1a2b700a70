use std::collections::HashMap;

use tandem_points::{Class, Key, Lane, Lanes, PointId, Rules};

/// A route's place in the [`Catalog`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct RouteId(pub usize);

/// What the journal needs to know of one master.
#[derive(Clone, Debug)]
pub struct RouteSpec {
    /// The route's lasting name.
    pub key: Key,
    /// How many events are kept for it.
    pub buffer: u64,
    /// The points whose events it is due.
    pub points: Vec<(PointId, Lane)>,
}

/// One lane of one route: the unit in which waiting events are counted.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Queue {
    pub(crate) route: RouteId,
    pub(crate) lane: Lane,
}

/// A [`Queue`]'s place in the catalog and in every tally.
pub(crate) type QueueId = usize;

#[derive(Debug)]
pub(crate) struct Route {
    pub(crate) key: Key,
    pub(crate) buffer: u64,
    /// Changes whenever a point may have moved to another lane.
    pub(crate) layout: Key,
    queues: Vec<QueueId>,
}

/// The site as the journal sees it: the points, and which master is due which events.
#[derive(Debug)]
pub struct Catalog {
    points: Vec<(Key, Rules)>,
    ids: HashMap<Key, PointId>,
    routes: Vec<Route>,
    queues: Vec<Queue>,
    /// For each point, the queues that its events join.
    due: Vec<Box<[QueueId]>>,
}

impl Catalog {
    /// `points` are in [`PointId`] order, and `routes` in [`RouteId`] order.
    pub fn new(points: Vec<(Key, Rules)>, specs: Vec<RouteSpec>) -> Self {
        let ids = points.iter().enumerate().map(|(row, (key, _))| (*key, PointId::new(row))).collect();
        let mut due = vec![Vec::new(); points.len()];
        let mut queues: Vec<Queue> = Vec::new();
        let mut routes = Vec::new();
        for (route, spec) in specs.into_iter().enumerate() {
            let first = queues.len();
            for &(point, lane) in &spec.points {
                let known = (first..queues.len()).find(|&queue| queues[queue].lane == lane);
                due[point.index()].push(known.unwrap_or_else(|| {
                    queues.push(Queue { route: RouteId(route), lane });
                    queues.len() - 1
                }));
            }
            let layout = layout(&spec, &points);
            routes.push(Route { key: spec.key, buffer: spec.buffer, layout, queues: (first..queues.len()).collect() });
        }
        Self { points, ids, routes, queues, due: due.into_iter().map(Vec::into_boxed_slice).collect() }
    }

    pub(crate) fn point_count(&self) -> usize {
        self.points.len()
    }

    pub(crate) fn key(&self, point: PointId) -> Key {
        self.points[point.index()].0
    }

    pub(crate) fn rules(&self, point: PointId) -> &Rules {
        &self.points[point.index()].1
    }

    pub(crate) fn point(&self, key: Key) -> Option<PointId> {
        self.ids.get(&key).copied()
    }

    pub(crate) fn routes(&self) -> impl Iterator<Item = RouteId> + use<> {
        (0..self.routes.len()).map(RouteId)
    }

    pub(crate) fn route(&self, route: RouteId) -> &Route {
        &self.routes[route.0]
    }

    pub(crate) fn find_route(&self, key: Key) -> Option<RouteId> {
        self.routes.iter().position(|route| route.key == key).map(RouteId)
    }

    pub(crate) fn queue_count(&self) -> usize {
        self.queues.len()
    }

    pub(crate) fn queue(&self, queue: QueueId) -> Queue {
        self.queues[queue]
    }

    /// The queues of `route` that lie in `lanes`.
    pub(crate) fn queues(&self, route: RouteId, lanes: Lanes) -> impl Iterator<Item = QueueId> + Clone {
        self.route(route).queues.iter().copied().filter(move |&queue| lanes.contains(self.queues[queue].lane))
    }

    /// The queues that an event of `point` joins.
    pub(crate) fn due(&self, point: PointId) -> impl Iterator<Item = QueueId> + Clone {
        self.due[point.index()].iter().copied()
    }

    /// The queue of `route` that an event of `point` joins.
    pub(crate) fn due_on(&self, point: PointId, route: RouteId) -> Option<QueueId> {
        self.due(point).find(|&queue| self.queues[queue].route == route)
    }
}

/// Only points outside their usual class count, so that ordinary edits leave the layout alone.
fn layout(spec: &RouteSpec, points: &[(Key, Rules)]) -> Key {
    let mut unusual: Vec<_> = (spec.points.iter())
        .filter(|(_, lane)| Class::usual_for(lane.kind()) != Some(lane.class()))
        .map(|(point, lane)| (points[point.index()].0, lane.class()))
        .collect();
    unusual.sort_unstable();
    Key::of(unusual.into_iter().flat_map(|(key, class)| key.bytes().into_iter().chain([class as u8])))
}
