use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use tandem_points::{Lane, Lanes};

use crate::record::{Seq, StreamId};

/// Says that in one stream, every event of `lanes` numbered below `next` is dealt with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Mark {
    pub(crate) stream: StreamId,
    pub(crate) lanes: Lanes,
    pub(crate) next: Seq,
}

/// A master's place in one stream. It only moves forward, so cursors merge in any order.
#[derive(Clone, Debug, Default)]
pub(crate) struct Cursor {
    /// Disjoint sets of lanes. A master that reads everything in order has a single one.
    places: Vec<(Lanes, Seq)>,
}

impl Cursor {
    /// The lowest number that may still be due in `lane`.
    pub(crate) fn next(&self, lane: Lane) -> Seq {
        self.places.iter().find(|(lanes, _)| lanes.contains(lane)).map_or(0, |&(_, next)| next)
    }

    fn advance(&mut self, lanes: Lanes, next: Seq) {
        let mut moved = lanes;
        for (others, place) in &mut self.places {
            if *place > next {
                moved = moved - *others;
            } else {
                *others = *others - lanes;
            }
        }
        self.places.push((moved, next));
        self.places.retain(|(lanes, _)| !lanes.is_empty());
    }

    /// The place that every lane has reached.
    fn floor(&self) -> Seq {
        let unplaced = self.places.iter().fold(Lanes::ALL, |rest, &(lanes, _)| rest - lanes);
        let lowest = self.places.iter().map(|&(_, next)| next).min();
        lowest.filter(|_| unplaced.is_empty()).unwrap_or(0)
    }
}

/// A master's place in every stream.
#[derive(Clone, Debug, Default)]
pub(crate) struct Cursors(BTreeMap<StreamId, Cursor>);

impl Cursors {
    pub(crate) const NONE: Self = Self(BTreeMap::new());

    pub(crate) fn in_stream(&self, stream: StreamId) -> &Cursor {
        static START: Cursor = Cursor { places: Vec::new() };
        self.0.get(&stream).unwrap_or(&START)
    }

    pub(crate) fn advance(&mut self, mark: Mark) {
        self.0.entry(mark.stream).or_default().advance(mark.lanes, mark.next);
    }

    pub(crate) fn marks(&self) -> impl Iterator<Item = Mark> {
        self.0
            .iter()
            .flat_map(|(&stream, cursor)| cursor.places.iter().map(move |&(lanes, next)| Mark { stream, lanes, next }))
    }

    /// The marks that hold whichever lane each point is in.
    pub(crate) fn floors(&self) -> impl Iterator<Item = Mark> {
        self.0.iter().map(|(&stream, cursor)| Mark { stream, lanes: Lanes::ALL, next: cursor.floor() })
    }
}

impl FromIterator<Mark> for Cursors {
    fn from_iter<I: IntoIterator<Item = Mark>>(marks: I) -> Self {
        let mut cursors = Self::default();
        marks.into_iter().for_each(|mark| cursors.advance(mark));
        cursors
    }
}
