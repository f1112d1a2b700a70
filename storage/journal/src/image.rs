use std::collections::BTreeSet;

use hashbrown::HashSet;
use serde::{Deserialize, Serialize};
use tandem_points::{Key, Memory, PointId, Sample, State};

use crate::{
    catalog::Catalog,
    record::{Record, Stamp, Stamped},
};

/// Points stored and sent together.
const BLOCK_POINTS: usize = 128;
/// About what one point takes in a stored block.
pub(crate) const POINT_BYTES: usize = 40;

/// Where one point stands.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "Packed", into = "Packed")]
pub(crate) struct PointState {
    pub(crate) current: Stamped<Sample>,
    /// The latest event, from which the deadband is measured.
    pub(crate) reported: Stamped<Sample>,
    /// It has a stamp of its own, so that a plain update from a node that has not heard of a force cannot end that.
    pub(crate) memory: Stamped<Option<Box<Memory>>>,
}

/// A point as it is stored and sent. Its latest event is left out if that is its value, as it mostly is.
#[derive(Serialize, Deserialize)]
struct Packed(Stamped<Sample>, Option<Stamped<Sample>>, Stamped<Option<Box<Memory>>>);

impl From<PointState> for Packed {
    fn from(PointState { current, reported, memory }: PointState) -> Self {
        Self(current, (reported != current).then_some(reported), memory)
    }
}

impl From<Packed> for PointState {
    fn from(Packed(current, reported, memory): Packed) -> Self {
        Self { current, reported: reported.unwrap_or(current), memory }
    }
}

impl PointState {
    const UNSET: Self = {
        let unset = Stamped { stamp: Stamp(0), value: Sample::UNSET };
        Self { current: unset, reported: unset, memory: Stamped { stamp: Stamp(0), value: None } }
    };

    /// What `record` says of its point, if it is about one.
    pub(crate) fn of_record(stamp: Stamp, record: &Record) -> Option<(Key, Self)> {
        let (point, sample, is_event, memory) = match record {
            &Record::Update { point, sample, is_event } => (point, sample, is_event, Stamped::default()),
            Record::Processed { point, sample, is_event, memory } => {
                (*point, *sample, *is_event, Stamped { stamp, value: memory.clone() })
            }
            _ => return None,
        };
        let current = Stamped { stamp, value: sample };
        Some((point, Self { current, reported: if is_event { current } else { Self::UNSET.reported }, memory }))
    }

    /// Takes what is later in `other`, and says whether anything was.
    pub(crate) fn merge(&mut self, other: Self) -> bool {
        self.current.merge(other.current) | self.reported.merge(other.reported) | self.memory.merge(other.memory)
    }

    /// The later of each part.
    pub(crate) fn merged(&self, other: &Self) -> Self {
        let (current, reported) = (*self.current.or_later(&other.current), *self.reported.or_later(&other.reported));
        Self { current, reported, memory: self.memory.or_later(&other.memory).clone() }
    }

    /// Whether the point's keeper may have something to do that it does not know of.
    pub(crate) fn needs_a_look(&self) -> bool {
        self.has_bypassed_memory() || self.memory.value.as_ref().is_some_and(|memory| memory.is_pulsing())
    }

    /// Whether the value was written without regard to the memory.
    fn has_bypassed_memory(&self) -> bool {
        self.memory.value.is_some() && self.memory.stamp < self.current.stamp
    }

    pub(crate) fn state(&self) -> State {
        let mut memory = self.memory.value.clone();
        if let Some(memory) = memory.as_mut().filter(|_| self.has_bypassed_memory()) {
            memory.follow(self.current.value);
        }
        State { current: self.current.value, reported: self.reported.value, memory }
    }

    /// What masters may see.
    pub(crate) fn released(&self) -> Sample {
        self.memory.value.as_ref().and_then(|memory| memory.released()).unwrap_or(self.current.value)
    }

    fn is_forced(&self) -> bool {
        self.memory.value.as_ref().is_some_and(|memory| memory.is_forced())
    }
}

/// The states of some points, by their lasting names.
pub(crate) type Block = Vec<(Key, PointState)>;

/// The committed state of every point.
#[derive(Debug)]
pub(crate) struct Image {
    points: Vec<PointState>,
    changed_blocks: HashSet<usize>,
    /// How many points are forced.
    pub(crate) forced: usize,
}

impl Image {
    pub(crate) fn new(point_count: usize) -> Self {
        Self { points: vec![PointState::UNSET; point_count], changed_blocks: HashSet::new(), forced: 0 }
    }

    /// Makes room for the new points of `catalog`, and forgets those that it lacks.
    pub(crate) fn fit(&mut self, catalog: &Catalog) {
        self.points.resize(self.points.len().max(catalog.point_count()), PointState::UNSET);
        for (point, state) in (0..).map(PointId::new).zip(&mut self.points) {
            if catalog.spec(point).is_none() && std::mem::replace(state, PointState::UNSET) != PointState::UNSET {
                self.changed_blocks.insert(Self::block_of(point));
            }
        }
        self.forced = self.points.iter().filter(|state| state.is_forced()).count();
    }

    pub(crate) fn get(&self, point: PointId) -> &PointState {
        &self.points[point.index()]
    }

    pub(crate) fn merge(&mut self, point: PointId, state: PointState) -> bool {
        let known = &mut self.points[point.index()];
        let (was_forced, changed) = (known.is_forced(), known.merge(state));
        if changed {
            self.forced = self.forced + usize::from(known.is_forced()) - usize::from(was_forced);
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
            .filter_map(|(id, state)| Some((catalog.key(PointId::new(id))?, state.clone())))
            .collect()
    }

    /// About what the blocks take that have changed since [`Self::take_changed_blocks`].
    pub(crate) fn changed_bytes(&self) -> usize {
        self.changed_blocks.len() * BLOCK_POINTS * POINT_BYTES
    }

    pub(crate) fn take_changed_blocks(&mut self) -> BTreeSet<usize> {
        self.changed_blocks.drain().collect()
    }

    pub(crate) fn mark_changed(&mut self, blocks: impl IntoIterator<Item = usize>) {
        self.changed_blocks.extend(blocks);
    }
}
