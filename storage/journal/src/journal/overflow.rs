//! What happens when a master's buffer is full.

use tandem_points::{Kind, Lanes};

use super::Journal;
use crate::{
    Result,
    catalog::RouteId,
    cursor::Cursors,
    record::{Record, Stamp, Stamped},
};

/// The most events dropped by one record, which keeps records small.
const MAX_DROPPED_AT_ONCE: usize = 1024;

/// Measurements go first and states last, so that a flood never pushes out a breaker change.
fn dropping_order() -> [Lanes; 3] {
    let analogs = Lanes::of_kind(Kind::Analog) | Lanes::of_kind(Kind::AnalogOutput);
    [analogs, Lanes::of_kind(Kind::Counter), Lanes::ALL]
}

impl Journal {
    /// Whether more events wait for `route` than its buffer holds.
    pub fn is_overfull(&self, route: RouteId) -> bool {
        self.excess(route) > 0
    }

    fn excess(&self, route: RouteId) -> usize {
        let buffer = self.ledger.catalog.route(route).map_or(0, |route| route.buffer);
        usize::try_from(self.stats(route).waiting.saturating_sub(buffer)).unwrap_or(usize::MAX)
    }

    /// Drops and counts the oldest events until the buffer of `route` holds the rest.
    ///
    /// The loss is a record, so only the node that answers for the route calls this.
    pub fn shed(&mut self, route: RouteId, now: Stamp) -> Result<()> {
        for lanes in dropping_order() {
            while self.is_overfull(route) && self.ledger.backlog.waiting(route, lanes) > 0 {
                self.drop_oldest(route, lanes, self.excess(route).min(MAX_DROPPED_AT_ONCE), now)?;
            }
        }
        Ok(())
    }

    /// Drops events that have waited for `route` since `before`, as a full buffer would. Says how many.
    ///
    /// It drops only so many at once, so call it until it says none.
    pub fn discard(&mut self, route: RouteId, before: Stamp, now: Stamp) -> Result<usize> {
        let oldest = self.ledger.backlog.oldest(route, Lanes::ALL, &Cursors::default(), MAX_DROPPED_AT_ONCE)?;
        let count = oldest.partition_point(|due| due.entry.stamp < before);
        if count > 0 {
            self.drop_oldest(route, Lanes::ALL, count, now)?;
        }
        Ok(count)
    }

    fn drop_oldest(&mut self, route: RouteId, lanes: Lanes, count: usize, now: Stamp) -> Result<()> {
        let ledger = &self.ledger;
        let spec = ledger.catalog.route(route).expect("events wait only for the routes of the catalog");
        let dropped = ledger.backlog.oldest(route, lanes, &Cursors::default(), count)?;
        assert!(!dropped.is_empty(), "the backlog counts events that it does not hold");
        let stamp = self.next_stamp(now);
        let mut advance = ledger.backlog.progress(route).step(spec);
        advance.marks = dropped.iter().map(|due| due.mark(lanes)).collect::<Cursors>().marks().collect();
        advance.totals.lost = advance.totals.lost.saturating_add(dropped.len() as u64);
        advance.owed = (dropped.iter().map(|due| due.entry))
            .filter(|entry| ledger.image.get(entry.event.point).reported.stamp == entry.stamp)
            .filter_map(|entry| Some((ledger.catalog.key(entry.event.point)?, Stamped { stamp, value: true })))
            .collect();
        self.append(vec![Record::Advance(advance.into())], stamp)
    }
}
