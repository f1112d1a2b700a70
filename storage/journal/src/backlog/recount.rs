//! Follows a change of the site: the same events, waited for by other masters or in other lanes.

use std::{collections::BTreeMap, sync::Arc};

use super::{Backlog, waiting_in};
use crate::{
    Result,
    catalog::{Catalog, RouteId},
    progress::Progress,
    record::Stamp,
    store::Place,
};

impl Backlog {
    pub(crate) fn set_catalog(&mut self, catalog: Arc<Catalog>, now: Stamp) -> Result<()> {
        let progress = catalog.routes().map(|(route, _)| {
            let mut progress = self.progress(route).clone();
            if self.catalog.moves_lanes_in(&catalog, route) {
                // A point may have moved to a lane that is further on. Repeating beats losing.
                progress.cursors = progress.cursors.floors().collect();
            }
            (route, progress)
        });
        let progress = progress.collect();
        let old_progress = std::mem::replace(&mut self.progress, progress);
        let old = std::mem::replace(&mut self.catalog, catalog);
        self.shelf.forget();
        if old.routes_events_like(&self.catalog) { Ok(()) } else { self.recount(&old, &old_progress, now) }
    }

    fn recount(&mut self, old: &Catalog, old_progress: &BTreeMap<RouteId, Progress>, now: Stamp) -> Result<()> {
        let catalog = &*self.catalog;
        self.waiting = vec![0; catalog.queue_count()];
        for (&stream, pages) in &mut self.streams {
            for (&first, page) in &mut *pages {
                page.waiting = vec![0; catalog.queue_count()].into();
                for &entry in &*self.shelf.entries(catalog, stream, first, page)? {
                    for queue in waiting_in(catalog, &self.progress, stream, entry).collect::<Vec<_>>() {
                        page.waiting[queue] += 1;
                        self.waiting[queue] += 1;
                        // This event was kept for another master, and the later ones may not have been.
                        let route = catalog.queue(queue).route;
                        if !waiting_in(old, old_progress, stream, entry).any(|queue| old.queue(queue).route == route)
                            && let Some(point) = catalog.key(entry.event.point)
                        {
                            self.progress.entry(route).or_default().owe(point, now);
                        }
                    }
                }
            }
            let unwanted = pages.extract_if(.., |_, page| page.wanted_at_most() == 0);
            self.freed.extend(unwanted.filter(|(_, page)| page.is_stored).map(|(first, _)| Place::Page(stream, first)));
        }
        self.streams.retain(|_, pages| !pages.is_empty());
        Ok(())
    }
}
