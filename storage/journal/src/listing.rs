use tandem_points::{PointId, SpanContext};

use crate::Stamp;

/// Some events, in brief.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Listing {
    /// How many there are.
    pub count: usize,
    /// The first few of the points that they are of.
    pub points: Vec<PointId>,
}

impl Listing {
    const MAX_POINTS: usize = 32;

    pub(crate) fn push(&mut self, point: PointId) {
        self.count += 1;
        if self.points.len() < Self::MAX_POINTS && !self.points.contains(&point) {
            self.points.push(point);
        }
    }
}

/// Events that a master has confirmed, and that came about together.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Delivery {
    /// Which they are.
    pub events: Listing,
    /// The span of their commit, if they were sampled.
    pub trace: Option<SpanContext>,
    /// When they entered the journal.
    pub born: Stamp,
    /// When the first of them was last sent.
    pub sent: Stamp,
}
