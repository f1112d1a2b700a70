use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use tandem_points::{Key, PointId, Sample};

use crate::{
    catalog::Catalog,
    record::{Stamp, Stamped},
};

/// Points stored and sent together.
const BLOCK_POINTS: usize = 128;
/// About what one point takes in a stored block.
pub(crate) const POINT_BYTES: usize = 64;

/// Where one point stands.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct PointState {
    pub(crate) current: Stamped<Sample>,
    /// The latest event, from which the deadband is measured.
    pub(crate) reported: Stamped<Sample>,
}

impl PointState {
    const UNSET: Self = {
        let unset = Stamped { stamp: Stamp(0), value: Sample::UNSET };
        Self { current: unset, reported: unset }
    };

    /// What one update says of its point.
    pub(crate) fn of_update(stamp: Stamp, sample: Sample, is_event: bool) -> Self {
        let current = Stamped { stamp, value: sample };
        Self { current, reported: if is_event { current } else { Self::UNSET.reported } }
    }

    /// Takes what is later in `other`, and says whether anything was.
    pub(crate) fn merge(&mut self, other: Self) -> bool {
        self.current.merge(other.current) | self.reported.merge(other.reported)
    }
}

/// The states of some points, by their lasting names.
pub(crate) type Block = Vec<(Key, PointState)>;

/// The committed state of every point.
#[derive(Debug)]
pub(crate) struct Image {
    points: Vec<PointState>,
    changed_blocks: BTreeSet<usize>,
}

impl Image {
    pub(crate) fn new(point_count: usize) -> Self {
        Self { points: vec![PointState::UNSET; point_count], changed_blocks: BTreeSet::new() }
    }

    /// Makes room for the new points of `catalog`, and forgets those that it lacks.
    pub(crate) fn fit(&mut self, catalog: &Catalog) {
        self.points.resize(self.points.len().max(catalog.point_count()), PointState::UNSET);
        for (point, state) in (0..).map(PointId::new).zip(&mut self.points) {
            if catalog.spec(point).is_none() && std::mem::replace(state, PointState::UNSET) != PointState::UNSET {
                self.changed_blocks.insert(Self::block_of(point));
            }
        }
    }

    pub(crate) fn get(&self, point: PointId) -> &PointState {
        &self.points[point.index()]
    }

    pub(crate) fn merge(&mut self, point: PointId, state: PointState) -> bool {
        let changed = self.points[point.index()].merge(state);
        if changed {
            self.changed_blocks.insert(Self::block_of(point));
        }
        changed
    }

    pub(crate) fn block_of(point: PointId) -> usize {
        point.index() / BLOCK_POINTS
    }

    pub(crate) fn block_count(&self) -> usize {
        self.points.len().div_ceil(BLOCK_POINTS)
    }

    pub(crate) fn block(&self, catalog: &Catalog, block: usize) -> Block {
        (self.points.iter().enumerate().skip(block * BLOCK_POINTS).take(BLOCK_POINTS))
            .filter(|(_, state)| **state != PointState::UNSET)
            .filter_map(|(id, state)| Some((catalog.key(PointId::new(id))?, *state)))
            .collect()
    }

    pub(crate) fn take_changed_blocks(&mut self) -> BTreeSet<usize> {
        std::mem::take(&mut self.changed_blocks)
    }

    pub(crate) fn mark_changed(&mut self, blocks: impl IntoIterator<Item = usize>) {
        self.changed_blocks.extend(blocks);
    }
}
