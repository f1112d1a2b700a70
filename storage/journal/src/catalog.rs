use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
};

use serde::{Deserialize, Serialize};
use tandem_points::{Class, Index, Key, Lane, Lanes, PointId, Rules};

use crate::record::Stamped;

/// A route's lasting name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct RouteId(pub Key);

/// What the journal needs to know of one point.
#[derive(Clone, Debug)]
pub struct PointSpec {
    /// What this process calls it. A later catalog must not give this to another point.
    pub id: PointId,
    /// Its lasting name.
    pub key: Key,
    /// How its readings become events.
    pub rules: Arc<Rules>,
}

/// What the journal needs to know of one master.
#[derive(Clone, Debug)]
pub struct RouteSpec {
    /// The route.
    pub id: RouteId,
    /// How many events are kept for it.
    pub buffer: u64,
    /// The points whose events it is due.
    pub points: Vec<(PointId, Lane)>,
    /// Its other points, to which its master may assign a class.
    pub classless: Vec<PointId>,
}

impl RouteSpec {
    /// The class that the site gives each point.
    pub(crate) fn classes(&self) -> HashMap<PointId, Option<Class>> {
        let classed = self.points.iter().map(|&(point, lane)| (point, Some(lane.class())));
        classed.chain(self.classless.iter().map(|&point| (point, None))).collect()
    }
}

/// The points that a master has moved out of the classes that the site gives them.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Assignment {
    pub(crate) moves: BTreeMap<Key, Move>,
    /// Those that get no class once their waiting events are delivered.
    pub(crate) leaving: BTreeSet<Key>,
}

/// It stands for as long as the site gives the point the class that it is `from`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Move {
    pub(crate) from: Option<Class>,
    pub(crate) to: Option<Class>,
}

/// By route.
pub(crate) type Assignments = BTreeMap<Key, Stamped<Assignment>>;

/// One lane of one route: the unit in which waiting events are counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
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
    points: Arc<Points>,
    /// As the site has them.
    listed: Arc<[RouteSpec]>,
    routes: BTreeMap<RouteId, Route>,
    queues: Vec<Queue>,
    /// The sets of queues that some point's events join, beginning with the empty one.
    sets: Vec<Box<[QueueId]>>,
    /// For each point, the place of its set.
    due: Vec<u32>,
}

/// A [`PointSpec`] less its id.
#[derive(Clone, Debug)]
pub(crate) struct Spec {
    pub(crate) key: Key,
    pub(crate) rules: Arc<Rules>,
}

#[derive(Debug)]
struct Points {
    /// By id. A point that has been removed leaves a hole.
    specs: Vec<Option<Spec>>,
    by_key: Index,
    /// The place after the last that was found. Points mostly come in their order, and then need no search.
    likely: AtomicUsize,
}

fn key_at(specs: &[Option<Spec>]) -> impl Fn(usize) -> Option<Key> {
    |place| specs[place].as_ref().map(|spec| spec.key)
}

impl Catalog {
    /// The catalog of `points`, of which `routes` are due some.
    pub fn new(points: impl IntoIterator<Item = PointSpec>, mut routes: Vec<RouteSpec>) -> Self {
        let mut specs = Vec::new();
        for PointSpec { id, key, rules } in points {
            let place = id.index();
            specs.resize(specs.len().max(place + 1), None);
            specs[place] = Some(Spec { key, rules });
        }
        let points = Points { by_key: Index::of(0..specs.len(), key_at(&specs)), specs, likely: AtomicUsize::new(0) };
        // In this order, the same routing gives the same queues however the site lists it.
        routes.sort_by_key(|route| route.id);
        let listed: Arc<[_]> = routes.into();
        Self::routed(points.into(), listed.clone(), &listed)
    }

    /// The same site, with the classes that masters have assigned.
    pub(crate) fn with(&self, assignments: &Assignments) -> Self {
        let assign = |mut route: RouteSpec| {
            let Some(assigned) = assignments.get(&route.id.0) else { return route };
            let listed = route.classes();
            let standing = assigned.value.moves.iter().filter_map(|(&key, Move { from, to })| {
                self.point(key).filter(|point| listed.get(point) == Some(from)).map(|point| (point, *to))
            });
            let moved: BTreeMap<_, _> = standing.collect();
            route.points.retain(|(point, _)| !moved.contains_key(point));
            let lane =
                |(point, class): (_, Option<_>)| Some((point, Lane::new(self.spec(point)?.rules.kind(), class?)));
            route.points.extend(moved.into_iter().filter_map(lane));
            route
        };
        let routes: Vec<_> = self.listed.iter().cloned().map(assign).collect();
        Self::routed(self.points.clone(), self.listed.clone(), &routes)
    }

    fn routed(points: Arc<Points>, listed: Arc<[RouteSpec]>, routes: &[RouteSpec]) -> Self {
        let (mut due, mut sets, mut queues) = (vec![0; points.specs.len()], vec![Box::<[_]>::default()], Vec::new());
        let mut add_route = |spec: &RouteSpec| {
            let lanes: BTreeSet<_> = spec.points.iter().map(|&(_, lane)| lane).collect();
            let first = queues.len();
            queues.extend(lanes.iter().map(|&lane| Queue { route: spec.id, lane }));
            let mut widened = BTreeMap::new();
            for (point, lane) in &spec.points {
                let set = &mut due[point.index()];
                *set = *widened.entry((*set, lane)).or_insert_with(|| {
                    sets.push([&*sets[*set as usize], &[first + lanes.range(..lane).count()]].concat().into());
                    u32::try_from(sets.len() - 1).expect("there are fewer sets than cells in a point list")
                });
            }
            let layout = layout(spec, &points.specs);
            (spec.id, Route { key: spec.id.0, buffer: spec.buffer, layout, queues: (first..queues.len()).collect() })
        };
        let routes = routes.iter().map(&mut add_route).collect();
        Self { points, listed, routes, queues, sets, due }
    }

    /// One more than the highest id.
    pub(crate) fn point_count(&self) -> usize {
        self.points.specs.len()
    }

    pub(crate) fn spec(&self, point: PointId) -> Option<&Spec> {
        self.points.specs.get(point.index())?.as_ref()
    }

    pub(crate) fn key(&self, point: PointId) -> Option<Key> {
        self.spec(point).map(|spec| spec.key)
    }

    pub(crate) fn point(&self, key: Key) -> Option<PointId> {
        let Points { specs, by_key, likely } = &*self.points;
        let place = Some(likely.load(Ordering::Relaxed)).filter(|&place| self.key(PointId::new(place)) == Some(key));
        let place = place.or_else(|| by_key.find(&Some(key), key_at(specs)))?;
        likely.store(place + 1, Ordering::Relaxed);
        Some(PointId::new(place))
    }

    pub(crate) fn routes(&self) -> impl Iterator<Item = (RouteId, &Route)> {
        self.routes.iter().map(|(&id, route)| (id, route))
    }

    pub(crate) fn route(&self, route: RouteId) -> Option<&Route> {
        self.routes.get(&route)
    }

    pub(crate) fn listed(&self, route: RouteId) -> Option<&RouteSpec> {
        self.listed.iter().find(|spec| spec.id == route)
    }

    pub(crate) fn queue_count(&self) -> usize {
        self.queues.len()
    }

    pub(crate) fn queue(&self, queue: QueueId) -> Queue {
        self.queues[queue]
    }

    /// The queues of `route` that lie in `lanes`.
    pub(crate) fn queues(&self, route: RouteId, lanes: Lanes) -> impl Iterator<Item = QueueId> + Clone {
        let all = self.route(route).map_or(&[][..], |route| &route.queues);
        all.iter().copied().filter(move |&queue| lanes.contains(self.queues[queue].lane))
    }

    /// The queues that an event of `point` joins.
    pub(crate) fn due(&self, point: PointId) -> impl Iterator<Item = QueueId> + Clone {
        self.sets[self.due.get(point.index()).map_or(0, |&set| set as usize)].iter().copied()
    }

    /// The queue of `route` that an event of `point` joins.
    pub(crate) fn due_on(&self, point: PointId, route: RouteId) -> Option<QueueId> {
        self.due(point).find(|&queue| self.queues[queue].route == route)
    }

    /// Whether every event joins the same queues in `other`.
    pub(crate) fn routes_events_like(&self, other: &Self) -> bool {
        let mut points = (0..self.point_count().max(other.point_count())).map(PointId::new);
        self.queues == other.queues && points.all(|point| self.due(point).eq(other.due(point)))
    }

    /// Whether some point is on `route` in both catalogs, but in another lane in `other`.
    pub(crate) fn moves_lanes_in(&self, other: &Self, route: RouteId) -> bool {
        let lane = |catalog: &Self, point| catalog.due_on(point, route).map(|queue| catalog.queue(queue).lane);
        let mut points = (0..self.point_count()).map(PointId::new);
        points.any(|point| lane(self, point).zip(lane(other, point)).is_some_and(|(old, new)| old != new))
    }
}

/// Only points outside their usual class count, so that ordinary edits leave the layout alone.
fn layout(spec: &RouteSpec, points: &[Option<Spec>]) -> Key {
    let mut unusual: Vec<_> = (spec.points.iter())
        .filter(|(_, lane)| Class::usual_for(lane.kind()) != Some(lane.class()))
        .filter_map(|(point, lane)| Some((points[point.index()].as_ref()?.key, lane.class())))
        .collect();
    unusual.sort_unstable();
    Key::of(unusual.into_iter().flat_map(|(key, class)| key.bytes().into_iter().chain([class as u8])))
}
