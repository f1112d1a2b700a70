//! Finding a point by its handle or its place, and looking at it.

use tandem_actor::Plant;
use tandem_config::{Point, RouteProtocol, Site, modbus};
use tandem_points::{Attribute, Kind, PointId, State};

use super::Services;
use crate::field::{self, Field, NUMBERED};

const MAX_SEEN: usize = 8192;
const NO_OBJECT: f64 = -1.0;
const NO_FIELD: f64 = -3.0;

impl<P: Plant> Services<P> {
    /// Reads the points that the next scan is likely to look at.
    pub(crate) fn read_ahead(&mut self) {
        let (points, mut states): (Vec<_>, _) =
            (self.seen.drain().filter_map(|(id, (_, is_used))| is_used.then_some(id)).collect(), Vec::new());
        if !points.is_empty() {
            self.plant.read(&points, &mut states);
        }
        self.seen.extend(points.into_iter().zip(states).map(|(id, state)| (id, (state, false))));
    }

    pub(super) fn find(&mut self, handle: f64) -> Result<PointId, f64> {
        if self.handles.is_empty() {
            self.handles.extend(self.site.points.iter().map(|point| (field::handle(point), point.id)));
            self.handles.sort_unstable();
        }
        let from = self.handles.partition_point(|&(known, _)| f64::from(known) < handle);
        let mut found = self.handles[from..].iter().take_while(|&&(known, _)| f64::from(known) == handle);
        // Handles are hashes, and one that two points share must lead to neither.
        found.next().filter(|_| found.next().is_none()).map(|&(_, id)| id).ok_or(NO_OBJECT)
    }

    pub(super) fn field(&mut self, handle: f64, number: f64) -> Result<(PointId, Field), f64> {
        let id = self.find(handle)?;
        let kind = self.site.point(id).ok_or(NO_OBJECT)?.kind;
        let known = NUMBERED.iter().find(|(known, _, field)| f64::from(*known) == number && field.suits(kind));
        Ok((id, known.ok_or(NO_FIELD)?.2))
    }

    pub(super) fn look<T>(&mut self, id: PointId, look: impl FnOnce(&Point, &State) -> T) -> Result<T, f64> {
        if self.seen.len() > MAX_SEEN {
            self.seen.clear();
        }
        let (state, is_used) = self.seen.entry(id).or_insert_with(|| (self.plant.state(id), true));
        *is_used = true;
        Ok(look(self.site.point(id).ok_or(NO_OBJECT)?, state))
    }
}

pub(super) fn deviation(point: &Point, state: &State) -> f64 {
    let rules = state.rules(&point.rules);
    match (rules.get(Attribute::DeadbandType), rules.get(Attribute::Deadband)) {
        _ if rules.is_on(Attribute::Inhibit) => -1.0,
        (Some(2.0 | 3.0), _) | (Some(1.0), Some(100.0..)) => -1.0,
        _ => rules.deadband(),
    }
}

/// On the first Modbus route.
pub(super) fn by_register(site: &Site, number: i64) -> Option<&Point> {
    let mut servers = site.routes.iter().map(|route| &route.protocol);
    let server: &modbus::Server =
        servers.find_map(|it| if let RouteProtocol::Modbus(server) = it { Some(server) } else { None })?;
    site.point(server.point_at(&format!("{number:05}"))?)
}

/// On the first DNP3 route.
pub(super) fn by_index(site: &Site, index: i64, kind: i64) -> Option<&Point> {
    let kinds = [Kind::Binary, Kind::BinaryOutput, Kind::Analog, Kind::AnalogOutput, Kind::Counter];
    let kind = *kinds.get(usize::try_from(kind - 1).ok()?)?;
    let mut routes = site.routes.iter().map(|route| &route.protocol);
    let points =
        routes.find_map(|it| if let RouteProtocol::Dnp3(settings) = it { Some(&settings.points) } else { None })?;
    site.point(points.iter().find(|point| point.kind == kind && i64::from(point.index) == index)?.id)
}
