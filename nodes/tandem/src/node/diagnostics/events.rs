//! Past events. Each node archives those that pass through it, and a search joins what all have.

use std::{
    borrow::Cow,
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use serde::{Deserialize, Serialize};
use tandem_config::Point;
use tandem_journal::{
    Journal, Writes,
    history::{self, Position, Search},
};
use tokio::time::timeout;

use super::{Inquiry, Paging, inquiry::Answers};
use crate::{
    node::Node,
    report::{EventPage, PastEvent, PointState},
};

/// After this a search gives what it has. The next gets further, since it can pass over the files that were read.
const SEARCH_TIME: Duration = Duration::from_secs(8);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct EventSearch {
    /// The name of the one point that is meant.
    pub(crate) point: Option<String>,
    /// What the names of the points contain.
    pub(crate) filter: Option<String>,
    pub(crate) paging: Paging<Position>,
}

/// The events, and whether all could be read.
type Found = (BTreeMap<Position, history::PastEvent>, bool);

impl Node {
    pub(in crate::node) fn archive(&self, writes: &Writes) {
        self.diagnostics.check(self.diagnostics.archive.add(writes));
    }

    pub(super) fn own_events(&self, EventSearch { point, filter, paging }: &EventSearch) -> Found {
        // Events reach the archive as they are written, and whoever asks may have seen some that still linger.
        let (receipt, patience) = (self.read(Journal::receipt), self.plan().site.failover);
        self.runtime.block_on(async { timeout(patience, self.durable(receipt)).await.ok() });
        let (plan, matches) = (self.plan(), Point::matcher(filter.as_deref()));
        let keyed = |point: &Point| matches(point).then(|| (point.key(), point.id));
        let points = match (point, filter) {
            (None, None) => Cow::Borrowed(plan.points_by_key()),
            (None, Some(_)) => Cow::Owned(plan.site.points.iter().filter_map(keyed).collect()),
            (Some(name), _) => Cow::Owned(plan.site.find_point(name).and_then(keyed).into_iter().collect()),
        };
        // One more shows whether there is a next page.
        let search =
            Search { times: paging.times.clone(), before: paging.before, limit: paging.limit.saturating_add(1) };
        let deadline = Instant::now() + SEARCH_TIME;
        self.diagnostics.archive.search(&search, &points, || Instant::now() < deadline)
    }

    pub(crate) async fn events(self: &Arc<Self>, search: EventSearch) -> EventPage {
        let Answers { given, mut missing } = self.inquire_of_all::<Found>(|_| Inquiry::Events(search.clone())).await;
        let (plan, mut all) = (self.plan(), BTreeMap::new());
        for (node, (found, is_whole)) in given {
            all.extend(found);
            missing.extend((!is_whole).then_some(node));
        }
        let page = all.iter().rev().take(search.paging.limit);
        let next =
            page.clone().next_back().filter(|_| all.len() > search.paging.limit).map(|(last, _)| last.to_string());
        let events = page.filter_map(|(_, event)| {
            let point = plan.site.point(*plan.points_by_key().get(&event.point)?)?;
            Some(PastEvent {
                state: PointState::new(point, event.sample),
                trace: event.trace.map(|trace| trace.trace_id()),
            })
        });
        EventPage { events: events.collect(), next, missing }
    }
}
