use std::collections::{BTreeMap, HashSet, VecDeque};

use tandem_points::{Event, Lanes, PointId, SpanContext};

use crate::{
    Journal, Result,
    backlog::{Due, Entry},
    catalog::RouteId,
    cursor::{Cursors, Mark},
    listing::{Delivery, Listing},
    record::{Record, Stamp, Stamped},
};

/// An event that was offered to a master, and what its confirmation will mean.
#[derive(Clone, Copy, Debug)]
struct Offer {
    event: Event,
    /// Its place, and the lanes that were read up to there. A restated value has no place.
    place: Option<Mark>,
    stamp: Stamp,
    trace: Option<SpanContext>,
    sent: Stamp,
    /// Whether it may reach the master after a newer event of its point.
    is_late: bool,
    /// If it was the last that waited in an overflowed buffer: how many had been lost by then.
    drains: Option<u64>,
}

/// One connection's way through the events that wait for its master.
///
/// Sending changes only the reader. Dropping it thus offers everything unconfirmed again.
#[derive(Debug)]
pub struct Reader {
    route: RouteId,
    peeked: Vec<Offer>,
    in_flight: VecDeque<Offer>,
    sent: Cursors,
    newest_sent: Stamp,
}

impl Reader {
    /// Starts at the oldest event that `route` has not confirmed.
    pub fn new(route: RouteId) -> Self {
        Self { route, peeked: Vec::new(), in_flight: VecDeque::new(), sent: Cursors::default(), newest_sent: Stamp(0) }
    }

    /// Up to `limit` unsent events of `lanes`, oldest first.
    pub fn peek(&mut self, journal: &Journal, lanes: Lanes, limit: usize) -> Result<Vec<Event>> {
        self.peeked = self.unsent(journal, lanes, limit)?;
        Ok(self.peeked.iter().map(|offer| offer.event).collect())
    }

    /// Whether any event of `lanes` is unsent.
    pub fn has_unsent(&self, journal: &Journal, lanes: Lanes) -> Result<bool> {
        Ok(!self.unsent(journal, lanes, 1)?.is_empty())
    }

    /// The first `count` events of the last [`Self::peek`] are on their way to the master.
    pub fn mark_sent(&mut self, journal: &Journal, count: usize, now: Stamp) -> Result<()> {
        self.peeked.truncate(count);
        last_marks(self.peeked.iter()).for_each(|mark| self.sent.advance(mark));
        let stamps = self.peeked.iter().filter_map(|offer| offer.place.and(Some(offer.stamp)));
        self.newest_sent = stamps.fold(self.newest_sent, Stamp::max);
        self.in_flight.extend(self.peeked.drain(..).map(|offer| Offer { sent: now, ..offer }));
        let stats = journal.stats(self.route);
        if stats.has_overflowed
            && !self.has_unsent(journal, Lanes::ALL)?
            && let Some(last) = self.in_flight.back_mut()
        {
            last.drains = Some(stats.lost);
        }
        Ok(())
    }

    /// The master has confirmed the `count` events that were sent first.
    pub fn confirm(&mut self, journal: &mut Journal, count: usize, now: Stamp) -> Result<Vec<Delivery>> {
        let count = count.min(self.in_flight.len());
        let (catalog, backlog) = (&journal.ledger.catalog, &journal.ledger.backlog);
        let Some(route) = catalog.route(self.route).filter(|_| count > 0) else { return Ok(Vec::new()) };
        let progress = backlog.progress(self.route);
        // Lanes with nothing waiting move along too, which keeps a cursor to one or two places.
        let idle = Lanes::ALL - backlog.busy_lanes(self.route);
        let stamp = journal.next_stamp(now);
        let mut advance = progress.step(route);
        let marks = last_marks(self.in_flight.iter().take(count));
        let passed: Cursors = marks.map(|mark| Mark { lanes: mark.lanes | idle, ..mark }).collect();
        let mut debts = BTreeMap::new();
        let deliveries = deliveries(self.in_flight.iter().take(count));
        for offer in self.in_flight.drain(..count) {
            if offer.place.is_some() {
                advance.totals.newest = advance.totals.newest.max(offer.stamp);
            }
            advance.totals.lost_when_drained = advance.totals.lost_when_drained.max(offer.drains.unwrap_or(0));
            let Some(point) = catalog.key(offer.event.point) else { continue };
            if offer.is_late || progress.is_owed(point) || debts.contains_key(&point) {
                // Only the point's latest event settles its debt.
                let reported = journal.ledger.image.get(offer.event.point).reported.stamp;
                debts.insert(point, Stamped { stamp, value: offer.stamp < reported });
            }
        }
        advance.marks = passed.marks().collect();
        advance.owed = debts.into_iter().collect();
        journal.append_at_leisure(Record::Advance(advance.into()), stamp)?;
        if self.in_flight.is_empty() && journal.finish_assigning(self.route, now)? {
            self.rewind();
        }
        Ok(deliveries)
    }

    /// Forgets what was sent, so that everything unconfirmed is offered again.
    pub fn rewind(&mut self) {
        *self = Self::new(self.route);
    }

    fn unsent(&self, journal: &Journal, lanes: Lanes, limit: usize) -> Result<Vec<Offer>> {
        let ledger = &journal.ledger;
        let newest = self.newest_sent.max(ledger.backlog.progress(self.route).totals.newest);
        let offer = |due: Due| {
            let Entry { event, stamp, trace, .. } = due.entry;
            let is_late = stamp < newest && stamp < ledger.image.get(event.point).reported.stamp;
            Offer { event, place: Some(due.mark(lanes)), stamp, trace, sent: Stamp(0), is_late, drains: None }
        };
        let mut offers: Vec<_> =
            ledger.backlog.oldest(self.route, lanes, &self.sent, limit)?.into_iter().map(offer).collect();
        if offers.len() < limit {
            let restated = self.restatements(journal, lanes, &offers, limit - offers.len());
            offers.extend(restated);
        }
        Ok(offers)
    }

    /// The current values that the master is owed, of points with no event under way.
    fn restatements(&self, journal: &Journal, lanes: Lanes, next: &[Offer], limit: usize) -> Vec<Offer> {
        let (catalog, image) = (&journal.ledger.catalog, &journal.ledger.image);
        let mut owed = journal.ledger.backlog.progress(self.route).owed().peekable();
        if owed.peek().is_none() {
            return Vec::new();
        }
        let under_way: HashSet<PointId> = self.in_flight.iter().chain(next).map(|offer| offer.event.point).collect();
        owed.filter_map(|key| catalog.point(key))
            .filter(|&point| {
                catalog.due_on(point, self.route).is_some_and(|queue| lanes.contains(catalog.queue(queue).lane))
            })
            .filter(|point| !under_way.contains(point))
            .map(|point| {
                let (stamp, sample) = (image.get(point).current.stamp, image.get(point).released());
                Offer {
                    event: Event { point, sample },
                    place: None,
                    stamp,
                    trace: None,
                    sent: Stamp(0),
                    is_late: false,
                    drains: None,
                }
            })
            .take(limit)
            .collect()
    }
}

/// The marks of `offers`, less each that the next takes in.
fn last_marks<'a>(offers: impl Iterator<Item = &'a Offer>) -> impl Iterator<Item = Mark> {
    let mut marks = offers.filter_map(|offer| offer.place).peekable();
    std::iter::from_fn(move || {
        let mut last = marks.next()?;
        while let Some(next) =
            marks.next_if(|it| (it.stream, it.lanes) == (last.stream, last.lanes) && it.next > last.next)
        {
            last = next;
        }
        Some(last)
    })
}

/// Gathers the events that have one trace, or none, and were written at one time.
fn deliveries<'a>(offers: impl Iterator<Item = &'a Offer>) -> Vec<Delivery> {
    /// In nanoseconds. Each event of one publication has the next stamp.
    const ONE_TIME: u64 = 1_000_000;
    let mut deliveries: Vec<Delivery> = Vec::new();
    for &Offer { event, stamp, trace, sent, .. } in offers.filter(|offer| offer.place.is_some()) {
        if deliveries.last().is_none_or(|last| last.trace != trace || last.born.0.abs_diff(stamp.0) >= ONE_TIME) {
            deliveries.push(Delivery { events: Listing::default(), trace, born: stamp, sent });
        }
        deliveries.last_mut().expect("there is one by now").events.push(event.point);
    }
    deliveries
}
