use std::collections::{BTreeSet, HashMap};

use tandem_points::PointId;

use crate::record::Stamp;

/// When each point must next be looked at. It is this node's own, and is worked out anew at a takeover.
#[derive(Debug, Default)]
pub(crate) struct Agenda {
    in_order: BTreeSet<(Stamp, PointId)>,
    by_point: HashMap<PointId, Stamp>,
}

impl Agenda {
    pub(crate) fn set(&mut self, point: PointId, due: Option<Stamp>) {
        let earlier = match due {
            Some(due) => self.by_point.insert(point, due),
            None => self.by_point.remove(&point),
        };
        if let Some(earlier) = earlier {
            self.in_order.remove(&(earlier, point));
        }
        self.in_order.extend(due.map(|due| (due, point)));
    }

    pub(crate) fn next(&self) -> Option<Stamp> {
        self.in_order.first().map(|&(due, _)| due)
    }

    pub(crate) fn take_due(&mut self, now: Stamp) -> Option<PointId> {
        let &(_, point) = self.in_order.first().filter(|(due, _)| *due <= now)?;
        self.set(point, None);
        Some(point)
    }
}
