//! The classes that masters have assigned to their points.

use tandem_points::{Class, Key, Lane, PointId};

use super::Journal;
use crate::{
    Result,
    catalog::{Assignment, Move, RouteId, RouteSpec},
    record::{Record, Stamp, Stamped},
};

impl Journal {
    /// The most points of one route whose classes differ from the site's. They travel in one record.
    pub const MAX_ASSIGNED: usize = 32_768;

    /// The class that the site or its master has given `point` on `route`.
    pub fn class_of(&self, route: RouteId, point: PointId) -> Option<Class> {
        let is_leaving = self
            .ledger
            .catalog
            .key(point)
            .zip(self.assignment(route))
            .is_some_and(|(key, it)| it.leaving.contains(&key));
        self.lane_of(route, point).filter(|_| !is_leaving).map(Lane::class)
    }

    fn lane_of(&self, route: RouteId, point: PointId) -> Option<Lane> {
        let catalog = &self.ledger.catalog;
        catalog.due_on(point, route).map(|queue| catalog.queue(queue).lane)
    }

    fn assignment(&self, route: RouteId) -> Option<&Assignment> {
        self.ledger.assignments.get(&route.0).map(|known| &known.value)
    }

    /// The class of `point`, if events of it may be waiting there.
    fn busy_class(&self, route: RouteId, point: PointId) -> Option<Class> {
        self.lane_of(route, point)
            .filter(|&lane| self.waiting(route, [lane].into_iter().collect()) > 0)
            .map(Lane::class)
    }

    /// Moves points of `route` to other classes, with the events that wait. A point gets no class only once none waits.
    ///
    /// Says whether it did: it does not if more than [`Self::MAX_ASSIGNED`] would differ from the site.
    /// Every [`Reader`](crate::Reader) of the route must be rewound afterwards.
    pub fn assign(&mut self, route: RouteId, classes: &[(PointId, Option<Class>)], now: Stamp) -> Result<bool> {
        let catalog = &self.ledger.catalog;
        let Some(listed) = catalog.listed(route).map(RouteSpec::classes) else { return Ok(false) };
        let listed_for = |key: Key| catalog.point(key).and_then(|point| listed.get(&point).copied());
        let Assignment { mut moves, mut leaving } = self.assignment(route).cloned().unwrap_or_default();
        moves.retain(|&key, it| listed_for(key) == Some(it.from));
        leaving.retain(|&key| listed_for(key).is_some());
        for &(point, class) in classes {
            let Some((key, &from)) = catalog.key(point).zip(listed.get(&point)) else { continue };
            let to = class.or_else(|| self.busy_class(route, point));
            _ = if to == class { leaving.remove(&key) } else { leaving.insert(key) };
            _ = if to == from { moves.remove(&key) } else { moves.insert(key, Move { from, to }) };
        }
        if moves.len() + leaving.iter().filter(|key| !moves.contains_key(key)).count() > Self::MAX_ASSIGNED {
            return Ok(false);
        }
        let (stamp, value) = (self.next_stamp(now), Assignment { moves, leaving });
        self.ledger.assign(&[(route.0, Stamped { stamp, value })].into())?;
        self.restate_assignments(stamp).map(|()| true)
    }

    /// Takes their class from the points that were to lose it, and whose events are delivered. Says whether there were any.
    pub(crate) fn finish_assigning(&mut self, route: RouteId, now: Stamp) -> Result<bool> {
        let leaving = self.assignment(route).into_iter().flat_map(|it| &it.leaving);
        let points = leaving.filter_map(|&key| self.ledger.catalog.point(key));
        let done: Vec<_> =
            points.filter(|&point| self.busy_class(route, point).is_none()).map(|point| (point, None)).collect();
        Ok(!done.is_empty() && self.assign(route, &done, now)?)
    }

    /// Streams are taken in in any order, and an event is kept only if some master is known to be due it.
    /// So each stream says what has been assigned before it goes on with events.
    pub(super) fn restate_assignments(&mut self, now: Stamp) -> Result<()> {
        if !std::mem::take(&mut self.ledger.has_new_assignments) {
            return Ok(());
        }
        self.append(vec![Record::Assigned(self.ledger.assignments.clone())], now)
    }
}
