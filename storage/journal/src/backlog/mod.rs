//! The events that some master still waits for, each kept once, in pages.
//!
//! A page counts its waiting events per queue, so masters' backlogs are known, and pages are
//! skipped or freed, without reading them.

mod page;
mod recount;
mod repack;
mod shelf;

use std::{
    collections::BTreeMap,
    ops::{ControlFlow, RangeFrom},
    sync::Arc,
};

use tandem_points::{Lane, Lanes};

pub(crate) use self::page::{Entry, PackedPage};
use self::{page::Page, shelf::Shelf};
use crate::{
    Result,
    catalog::{Catalog, QueueId, RouteId},
    cursor::{Cursors, Mark},
    progress::{Advance, Progress},
    record::{Seq, StreamId},
    store::{Place, Store},
};

/// One stream's pages, by the number of their first event.
type Pages = BTreeMap<Seq, Page>;

/// An event as one route sees it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Due {
    pub(crate) stream: StreamId,
    pub(crate) entry: Entry,
}

impl Due {
    /// The mark of having dealt with everything in `lanes` up to and including this event.
    pub(crate) fn mark(&self, lanes: Lanes) -> Mark {
        Mark { stream: self.stream, lanes, next: self.entry.seq.saturating_add(1) }
    }
}

pub(crate) struct Backlog {
    catalog: Arc<Catalog>,
    shelf: Shelf,
    streams: BTreeMap<StreamId, Pages>,
    progress: BTreeMap<RouteId, Progress>,
    /// For each stream, a number that no cursor is beyond. It spares new events a look at the cursors.
    horizons: BTreeMap<StreamId, Seq>,
    /// For each queue, how many events wait in it.
    waiting: Vec<u64>,
    /// Stored pages that nobody waits for any more.
    freed: Vec<Place>,
    /// Pages on their way to the store.
    storing: Vec<(StreamId, Seq)>,
}

impl Backlog {
    pub(crate) fn new(catalog: Arc<Catalog>, store: Arc<dyn Store>) -> Self {
        Self {
            shelf: Shelf::new(store),
            streams: BTreeMap::new(),
            progress: catalog.routes().map(|(route, _)| (route, Progress::default())).collect(),
            horizons: BTreeMap::new(),
            waiting: vec![0; catalog.queue_count()],
            freed: Vec::new(),
            storing: Vec::new(),
            catalog,
        }
    }

    pub(crate) fn progress(&self, route: RouteId) -> &Progress {
        static OF_A_REMOVED_ROUTE: Progress = Progress::NONE;
        self.progress.get(&route).unwrap_or(&OF_A_REMOVED_ROUTE)
    }

    pub(crate) fn waiting(&self, route: RouteId, lanes: Lanes) -> u64 {
        self.catalog.queues(route, lanes).map(|queue| self.waiting[queue]).sum()
    }

    /// The lanes in which something waits for `route`.
    pub(crate) fn busy_lanes(&self, route: RouteId) -> Lanes {
        let busy = self.catalog.queues(route, Lanes::ALL).filter(|&queue| self.waiting[queue] > 0);
        busy.map(|queue| self.catalog.queue(queue).lane).collect()
    }

    /// Adds events in their order, less those that are here already or that no master is due.
    pub(crate) fn extend(&mut self, stream: StreamId, mut entries: Vec<Entry>) {
        let (catalog, progress) = (&*self.catalog, &self.progress);
        let horizon = self.horizons.get(&stream).copied().unwrap_or(0);
        let queues = |entry: &Entry| {
            let (seq, all) = (entry.seq, catalog.due(entry.event.point));
            all.filter(move |&queue| seq >= horizon || awaits(catalog, progress, queue, stream, seq))
        };
        let mut last = self.streams.get(&stream).and_then(|pages| Some(pages.last_key_value()?.1.last));
        entries.retain(|entry| {
            let is_wanted = last < Some(entry.seq) && queues(entry).next().is_some();
            last = last.max(is_wanted.then_some(entry.seq));
            is_wanted
        });
        let mut rest = &entries[..];
        while let [next, ..] = rest {
            let pages = self.streams.entry(stream).or_default();
            let page = match pages.last_entry() {
                Some(last) if last.get().room() > 0 => last.into_mut(),
                _ => pages.entry(next.seq).or_insert(Page::new(self.waiting.len())),
            };
            let fitting;
            (fitting, rest) = rest.split_at(rest.len().min(page.room()));
            for entry in fitting {
                page.count(entry.seq, queues(entry).inspect(|&queue| self.waiting[queue] += 1));
            }
            let resident = Arc::make_mut(page.resident.get_or_insert_default());
            resident.reserve_exact(page.len.next_power_of_two() - resident.len());
            resident.extend_from_slice(fitting);
        }
    }

    /// Takes note of a page found in the store. Progress must have been restored first.
    pub(crate) fn restore(&mut self, first: Seq, packed: &PackedPage) {
        let mut page = Page::new(self.waiting.len());
        for entry in packed.entries(&self.catalog) {
            let queues = waiting_in(&self.catalog, &self.progress, packed.stream, entry);
            page.count(entry.seq, queues.inspect(|&queue| self.waiting[queue] += 1));
        }
        if page.wanted_at_most() == 0 {
            self.freed.push(Place::Page(packed.stream, first));
        } else {
            let page = Page { is_stored: true, ..page };
            self.streams.entry(packed.stream).or_default().insert(first, page);
        }
    }

    /// Merges a master's progress, and frees what it leaves behind.
    pub(crate) fn advance(&mut self, advance: &Advance) -> Result<()> {
        let route = RouteId(advance.route);
        let Some(layout) = self.catalog.route(route).map(|route| route.layout) else { return Ok(()) };
        self.progress.entry(route).or_default().merge_figures(advance);
        if advance.layout == layout {
            advance.marks.iter().try_for_each(|&mark| self.pass(route, mark))
        } else {
            // A point may have moved to a lane that is further on. Repeating beats losing.
            let cursors: Cursors = advance.marks.iter().copied().collect();
            cursors.floors().try_for_each(|mark| self.pass(route, mark))
        }
    }

    /// Moves a cursor to `mark`, and stops counting the events that it passes.
    fn pass(&mut self, route: RouteId, mark: Mark) -> Result<()> {
        let catalog = &*self.catalog;
        let cursors = &mut self.progress.entry(route).or_default().cursors;
        let before = cursors.in_stream(mark.stream).clone();
        cursors.advance(mark);
        let horizon = self.horizons.entry(mark.stream).or_default();
        *horizon = mark.next.max(*horizon);

        let start = |queue: QueueId| before.next(catalog.queue(queue).lane);
        let queues: Vec<_> = catalog
            .queues(route, mark.lanes)
            .filter(|&queue| self.waiting[queue] > 0 && start(queue) < mark.next)
            .collect();
        let from = queues.iter().map(|&queue| start(queue)).min();
        let (Some(from), Some(pages)) = (from, self.streams.get_mut(&mark.stream)) else { return Ok(()) };

        let mut emptied = Vec::new();
        for (&first, page) in pages.range_mut(reaching(pages, from)).take_while(|(first, _)| **first < mark.next) {
            if queues.iter().all(|&queue| page.waiting[queue] == 0) {
                continue;
            }
            if page.last < mark.next {
                for &queue in &queues {
                    self.waiting[queue] -= u64::from(std::mem::take(&mut page.waiting[queue]));
                }
            } else {
                let entries = self.shelf.entries(catalog, mark.stream, first, page)?;
                for entry in at_or_after(&entries, from).iter().take_while(|entry| entry.seq < mark.next) {
                    let queue = catalog.due_on(entry.event.point, route);
                    if let Some(queue) = queue.filter(|queue| queues.contains(queue) && start(*queue) <= entry.seq) {
                        page.waiting[queue] -= 1;
                        self.waiting[queue] -= 1;
                    }
                }
            }
            if page.wanted_at_most() == 0 {
                emptied.push(first);
            }
        }
        for first in emptied {
            if pages.remove(&first).is_some_and(|page| page.is_stored) {
                self.freed.push(Place::Page(mark.stream, first));
            }
        }
        if pages.is_empty() {
            self.streams.remove(&mark.stream);
        }
        Ok(())
    }

    /// Up to `limit` events of `lanes` that wait for `route` beyond `sent`, oldest first.
    pub(crate) fn oldest(&self, route: RouteId, lanes: Lanes, sent: &Cursors, limit: usize) -> Result<Vec<Due>> {
        let waiting = usize::try_from(self.waiting(route, lanes)).unwrap_or(usize::MAX);
        let mut found: Vec<Due> = Vec::with_capacity(limit.min(waiting));
        for &stream in self.streams.keys().filter(|_| limit > 0) {
            let too_new = found.get(limit - 1).map(|due| due.entry.stamp);
            let (before, enough) = (found.len(), found.len().saturating_add(limit));
            let (confirmed, sent) = (self.progress(route).cursors.in_stream(stream), sent.in_stream(stream));
            let start = |lane| confirmed.next(lane).max(sent.next(lane));
            self.visit_waiting(route, lanes, stream, start, |entry| {
                if found.len() == enough || too_new.is_some_and(|stamp| entry.stamp > stamp) {
                    return ControlFlow::Break(());
                }
                found.push(Due { stream, entry });
                ControlFlow::Continue(())
            })?;
            if before > 0 {
                found.sort_by_key(|due| due.entry.stamp);
            }
            found.truncate(limit);
        }
        Ok(found)
    }

    fn visit_waiting(
        &self,
        route: RouteId,
        lanes: Lanes,
        stream: StreamId,
        start: impl Fn(Lane) -> Seq,
        mut visit: impl FnMut(Entry) -> ControlFlow<()>,
    ) -> Result<()> {
        let catalog = &*self.catalog;
        let queues = catalog.queues(route, lanes).filter(|&queue| self.waiting[queue] > 0);
        let from = queues.clone().map(|queue| start(catalog.queue(queue).lane)).min();
        let (Some(from), Some(pages)) = (from, self.streams.get(&stream)) else { return Ok(()) };
        for (&first, page) in pages.range(reaching(pages, from)) {
            if queues.clone().all(|queue| page.waiting[queue] == 0 || page.last < start(catalog.queue(queue).lane)) {
                continue;
            }
            for &entry in at_or_after(&self.shelf.entries(catalog, stream, first, page)?, from) {
                let lane = catalog.due_on(entry.event.point, route).map(|queue| catalog.queue(queue).lane);
                if lane.is_some_and(|lane| lanes.contains(lane) && start(lane) <= entry.seq) && visit(entry).is_break()
                {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    /// What is left, from `from` on, of the first page of `stream` that reaches so far.
    pub(crate) fn page_from(&self, stream: StreamId, from: Seq) -> Result<Vec<Entry>> {
        let Some(pages) = self.streams.get(&stream) else { return Ok(Vec::new()) };
        for (&first, page) in pages.range(reaching(pages, from)).filter(|(_, page)| page.last >= from) {
            // The end of a page may be all of points that have been removed.
            if let rest @ [_, ..] = at_or_after(&self.shelf.entries(&self.catalog, stream, first, page)?, from) {
                return Ok(rest.to_vec());
            }
        }
        Ok(Vec::new())
    }
}

/// The queues in which `entry` waits.
fn waiting_in<'a>(
    catalog: &'a Catalog,
    progress: &'a BTreeMap<RouteId, Progress>,
    stream: StreamId,
    entry: Entry,
) -> impl Iterator<Item = QueueId> + Clone + 'a {
    catalog.due(entry.event.point).filter(move |&queue| awaits(catalog, progress, queue, stream, entry.seq))
}

/// Whether the master of `queue` has yet to confirm this place.
fn awaits(
    catalog: &Catalog,
    progress: &BTreeMap<RouteId, Progress>,
    queue: QueueId,
    stream: StreamId,
    seq: Seq,
) -> bool {
    let queue = catalog.queue(queue);
    progress[&queue.route].cursors.in_stream(stream).next(queue.lane) <= seq
}

/// The keys of the pages that may hold `seq` or anything later.
fn reaching(pages: &Pages, seq: Seq) -> RangeFrom<Seq> {
    pages.range(..=seq).next_back().map_or(seq, |(&first, _)| first)..
}

fn at_or_after(entries: &[Entry], seq: Seq) -> &[Entry] {
    &entries[entries.partition_point(|entry| entry.seq < seq)..]
}
