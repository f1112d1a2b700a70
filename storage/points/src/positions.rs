use hashbrown::HashMap;

use crate::PointId;

/// An id range with more gaps than this for each point is not worth a table.
const MAX_SPREAD: usize = 4;
const NONE: u32 = u32::MAX;

/// Where each point is in a list.
#[derive(Clone, Debug)]
pub struct Positions(Layout);

#[derive(Clone, Debug)]
enum Layout {
    /// By id, from `first` on. Neighbours are found without a cache miss.
    Dense {
        first: usize,
        positions: Box<[u32]>,
    },
    Sparse(HashMap<PointId, u32>),
}

impl Positions {
    /// Those of a list whose items have these `ids`. Of several with one id, the first is found.
    pub fn of(ids: impl ExactSizeIterator<Item = PointId> + DoubleEndedIterator + Clone) -> Self {
        let first = ids.clone().min().map_or(0, PointId::index);
        let length = ids.clone().max().map_or(0, |last| last.index() + 1 - first);
        let count = u32::try_from(ids.len()).unwrap_or(NONE);
        let is_dense = length <= MAX_SPREAD * ids.len();
        let last_first = ids.zip(0..count).rev();
        if !is_dense {
            return Self(Layout::Sparse(last_first.collect()));
        }
        let mut positions = vec![NONE; length];
        last_first.for_each(|(id, position)| positions[id.index() - first] = position);
        Self(Layout::Dense { first, positions: positions.into() })
    }

    /// That of `point`.
    pub fn find(&self, point: PointId) -> Option<usize> {
        let position = match &self.0 {
            Layout::Dense { first, positions } => *positions.get(point.index().checked_sub(*first)?)?,
            Layout::Sparse(positions) => *positions.get(&point)?,
        };
        (position != NONE).then_some(position as usize)
    }
}

impl Default for Positions {
    fn default() -> Self {
        Self::of([].into_iter())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn points_are_found_whether_near_or_far_apart() {
        for ids in [&[7, 5, 9, 5][..], &[700, 5, 90, 5], &[]] {
            let positions = Positions::of(ids.iter().map(|&id| PointId::new(id)));
            for id in 0..1000 {
                assert_eq!(positions.find(PointId::new(id)), ids.iter().position(|&it| it == id));
            }
        }
    }
}
