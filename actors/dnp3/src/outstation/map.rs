use std::ops::RangeInclusive;

use tandem_config::dnp3::Point;
use tandem_points::{Kind, PointId, Positions};

use crate::{
    request::{Cursor, Range},
    response::Iin,
};

pub(super) const EVERY_INDEX: RangeInclusive<u16> = 0..=u16::MAX;

/// A route's points, by kind and index and the other way round.
#[derive(Debug)]
pub(crate) struct PointMap {
    /// In the order of their kinds and indexes.
    points: Vec<Point>,
    by_id: Positions,
    /// Whether any event is a reason for an unsolicited response.
    pub(super) are_all_urgent: bool,
}

impl PointMap {
    pub(crate) fn new(points: &[Point]) -> Self {
        let mut points = points.to_vec();
        points.sort_by_key(|point| (point.kind, point.index));
        let are_all_urgent = points.iter().all(|point| point.is_urgent);
        Self { by_id: Positions::of(points.iter().map(|point| point.id)), points, are_all_urgent }
    }

    pub(super) fn at(&self, kind: Kind, index: u16) -> Option<&Point> {
        self.within(kind, &(index..=index)).next()
    }

    pub(super) fn within(&self, kind: Kind, indexes: &RangeInclusive<u16>) -> std::slice::Iter<'_, Point> {
        let rest = &self.points[self.points.partition_point(|it| (it.kind, it.index) < (kind, *indexes.start()))..];
        rest[..rest.partition_point(|it| (it.kind, it.index) <= (kind, *indexes.end()))].iter()
    }

    /// Gives `visit` each point that `range` means, with the cursor at its object. Each must exist.
    pub(super) fn each(
        &self,
        kind: Kind,
        range: &Range,
        cursor: &mut Cursor<'_>,
        mut visit: impl FnMut(&Point, &mut Cursor<'_>) -> Result<(), Iin>,
    ) -> Result<(), Iin> {
        let places = match *range {
            Range::All => return self.within(kind, &EVERY_INDEX).try_for_each(|point| visit(point, cursor)),
            Range::Span(ref indexes) => indexes.clone(),
            Range::Count(count) | Range::Indexed { count, .. } => 0..=count - 1,
            Range::Free(_) => return Err(Iin::PARAMETER_ERROR),
        };
        for place in places {
            let index = if let Range::Indexed { is_wide, .. } = *range { cursor.number(is_wide)? } else { place };
            visit(self.at(kind, index).ok_or(Iin::PARAMETER_ERROR)?, cursor)?;
        }
        Ok(())
    }

    /// The place of a point whose events this route is due.
    pub(super) fn place_of(&self, id: PointId) -> &Point {
        &self.points[self.by_id.find(id).expect("a route is due only its own points")]
    }
}
