use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use tandem_points::Key;

use crate::{
    catalog::Route,
    cursor::{Cursors, Mark},
    record::{Stamp, Stamped},
};

/// A step in one master's progress or, in a checkpoint or snapshot, all of it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Advance {
    pub(crate) route: Key,
    /// The assignment of points to lanes that `marks` refer to.
    pub(crate) layout: Key,
    pub(crate) marks: Vec<Mark>,
    pub(crate) totals: Totals,
    pub(crate) owed: Vec<(Key, Stamped<bool>)>,
}

/// The figures of a master's progress that only rise.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Totals {
    /// The stamp of the newest event confirmed. An event older than this comes late.
    pub(crate) newest: Stamp,
    /// Events dropped from a full buffer, ever.
    pub(crate) lost: u64,
    /// What `lost` was when the master last drained its buffer.
    pub(crate) lost_when_drained: u64,
}

impl Totals {
    pub(crate) fn has_overflowed(&self) -> bool {
        self.lost > self.lost_when_drained
    }
}

/// How far one master has got.
#[derive(Clone, Debug, Default)]
pub(crate) struct Progress {
    pub(crate) cursors: Cursors,
    pub(crate) totals: Totals,
    /// Points of which the master is owed the current value, since the last event that it got was
    /// not the latest: that one was dropped, or a returning node brought an older one after it.
    owed: BTreeMap<Key, Stamp>,
    /// When each such debt was last paid, so that an older record cannot revive it.
    settled: BTreeMap<Key, Stamp>,
}

impl Progress {
    pub(crate) const NONE: Self = Self {
        cursors: Cursors::NONE,
        totals: Totals { newest: Stamp(0), lost: 0, lost_when_drained: 0 },
        owed: BTreeMap::new(),
        settled: BTreeMap::new(),
    };

    pub(crate) fn owe(&mut self, point: Key, now: Stamp) {
        self.settled.remove(&point);
        self.owed.insert(point, now);
    }

    pub(crate) fn owed(&self) -> impl Iterator<Item = Key> {
        self.owed.keys().copied()
    }

    pub(crate) fn is_owed(&self, point: Key) -> bool {
        self.owed.contains_key(&point)
    }

    /// A step that changes nothing yet.
    pub(crate) fn step(&self, route: &Route) -> Advance {
        Advance { route: route.key, layout: route.layout, marks: Vec::new(), totals: self.totals, owed: Vec::new() }
    }

    /// The step from nothing to here.
    pub(crate) fn whole(&self, route: &Route) -> Advance {
        let debts = [(&self.owed, true), (&self.settled, false)]
            .into_iter()
            .flat_map(|(points, value)| points.iter().map(move |(&point, &stamp)| (point, Stamped { stamp, value })));
        Advance { marks: self.cursors.marks().collect(), owed: debts.collect(), ..self.step(route) }
    }

    /// Takes in all of `advance` but its marks, which the backlog must see first.
    pub(crate) fn merge_figures(&mut self, advance: &Advance) {
        self.totals = Totals {
            newest: self.totals.newest.max(advance.totals.newest),
            lost: self.totals.lost.max(advance.totals.lost),
            lost_when_drained: self.totals.lost_when_drained.max(advance.totals.lost_when_drained),
        };
        for &(point, Stamped { stamp, value: is_owed }) in &advance.owed {
            if self.owed.get(&point).or(self.settled.get(&point)).is_none_or(|&known| known <= stamp) {
                let (to, from) =
                    if is_owed { (&mut self.owed, &mut self.settled) } else { (&mut self.settled, &mut self.owed) };
                from.remove(&point);
                to.insert(point, stamp);
            }
        }
    }
}
