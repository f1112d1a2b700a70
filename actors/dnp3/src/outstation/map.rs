use std::{
    collections::{BTreeMap, HashMap},
    ops::RangeInclusive,
};

use tandem_config::dnp3::Point;
use tandem_points::{Kind, PointId};

/// A route's points, by kind and index and the other way round.
#[derive(Debug)]
pub(crate) struct PointMap {
    by_index: BTreeMap<(Kind, u16), Point>,
    by_id: HashMap<PointId, Point>,
}

impl PointMap {
    pub(crate) fn new(points: &[Point]) -> Self {
        Self {
            by_index: points.iter().map(|point| ((point.kind, point.index), *point)).collect(),
            by_id: points.iter().map(|point| (point.id, *point)).collect(),
        }
    }

    pub(super) fn at(&self, kind: Kind, index: u16) -> Option<&Point> {
        self.by_index.get(&(kind, index))
    }

    pub(super) fn within(&self, kind: Kind, indexes: &RangeInclusive<u16>) -> impl Iterator<Item = &Point> + use<'_> {
        self.by_index.range((kind, *indexes.start())..=(kind, *indexes.end())).map(|(_, point)| point)
    }

    /// The place of a point whose events this route is due.
    pub(super) fn place_of(&self, id: PointId) -> &Point {
        &self.by_id[&id]
    }
}
