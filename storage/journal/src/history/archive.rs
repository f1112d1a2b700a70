//! Past events. They are written as the batches that brought them, so only a search decodes them.

use std::{
    collections::{BTreeMap, HashMap},
    fmt, io,
    num::ParseIntError,
    ops::RangeInclusive,
    path::Path,
    str::FromStr,
    sync::{Mutex, PoisonError},
};

use serde::{Deserialize, Serialize};
use tandem_points::{Key, PointId, Sample, SpanContext, Timestamp};

use super::Scroll;
use crate::{
    Writes,
    record::{Batch, Stamp, StreamId},
};

/// Orders past events by their time tags, alike on every node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Position(Timestamp, Stamp, StreamId);

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}.{}", self.0.nanos(), self.1.0, self.2.0)
    }
}

impl FromStr for Position {
    type Err = ParseIntError;

    fn from_str(text: &str) -> Result<Self, ParseIntError> {
        let (time, rest) = text.split_once('.').unwrap_or_default();
        let (stamp, stream) = rest.split_once('.').unwrap_or_default();
        Ok(Self(Timestamp::from_nanos(time.parse()?), Stamp(stamp.parse()?), StreamId(stream.parse()?)))
    }
}

/// An event that a search has found.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct PastEvent {
    /// The point that changed.
    pub point: Key,
    /// What it changed to, and when.
    pub sample: Sample,
    /// Its trace, if it was sampled.
    pub trace: Option<SpanContext>,
}

/// Which of the past events to find.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Search {
    /// Their time tags.
    pub times: RangeInclusive<Timestamp>,
    /// Where the last page ended.
    pub before: Option<Position>,
    /// How many. If there are more, the latest are found.
    pub limit: usize,
}

/// Enough of a complete file to pass it over.
#[derive(Debug)]
struct Outline {
    earliest: Timestamp,
    latest: Timestamp,
    /// A bit for each point, by 17 bits of its key.
    points: Box<[u8]>,
    is_whole: bool,
}

impl Outline {
    fn new() -> Self {
        let (earliest, latest) = (Timestamp::from_nanos(i64::MAX), Timestamp::from_nanos(i64::MIN));
        Self { earliest, latest, points: vec![0; 1 << 14].into(), is_whole: true }
    }

    fn bit(point: Key) -> (usize, u8) {
        let [.., top, high, low] = point.bytes();
        (usize::from(u16::from_be_bytes([high, low]) >> 2), 1 << (top & 1 | (low & 3) << 1))
    }

    fn add(&mut self, point: Key, time: Timestamp) {
        let (byte, bit) = Self::bit(point);
        self.points[byte] |= bit;
        (self.earliest, self.latest) = (self.earliest.min(time), self.latest.max(time));
    }

    fn may_have(&self, times: &RangeInclusive<Timestamp>, points: &HashMap<Key, PointId>) -> bool {
        self.earliest <= *times.end()
            && self.latest >= *times.start()
            && points.keys().map(|&point| Self::bit(point)).any(|(byte, bit)| self.points[byte] & bit != 0)
    }
}

/// The events that have passed through one node's journal.
#[derive(Debug)]
pub struct Archive {
    /// Where they are.
    pub scroll: Scroll,
    /// Held throughout a search, so that searches take one core at most.
    outlines: Mutex<BTreeMap<u64, Outline>>,
}

impl Archive {
    /// Finds what is in `folder`, and keeps that below `limit` bytes.
    pub fn open(folder: &Path, limit: u64) -> Self {
        Self { scroll: Scroll::open(folder, limit), outlines: Mutex::default() }
    }

    /// Adds the events that are new in `writes`.
    pub fn add(&self, writes: &Writes) -> io::Result<()> {
        if writes.with_events.is_empty() { Ok(()) } else { self.scroll.append(&writes.with_events) }
    }

    /// Finds events of `points`, and says whether all that might have had some could be read.
    pub fn search(
        &self,
        search: &Search,
        points: &HashMap<Key, PointId>,
        has_time: impl Fn() -> bool,
    ) -> (BTreeMap<Position, PastEvent>, bool) {
        let mut outlines = self.outlines.lock().unwrap_or_else(PoisonError::into_inner);
        let (numbers, mut found, mut is_whole) = (self.scroll.numbers(), BTreeMap::new(), true);
        outlines.retain(|number, _| numbers.last().is_some_and(|oldest| number >= oldest));
        let (mut from, to) = search.times.clone().into_inner();
        let to = search.before.map_or(to, |Position(time, ..)| to.min(time));
        for (place, &number) in numbers.iter().enumerate() {
            if outlines.get(&number).is_some_and(|known| known.is_whole && !known.may_have(&(from..=to), points)) {
                continue;
            }
            if !has_time() {
                return (found, false);
            }
            let outline = self.scan(number, |position @ Position(time, ..), event| {
                let is_wanted = (from..=to).contains(&time) && search.before.is_none_or(|before| position < before);
                if is_wanted && points.contains_key(&event.point) {
                    found.insert(position, event);
                    if found.len() > search.limit
                        && let Some((Position(too_early, ..), _)) = found.pop_first()
                    {
                        from = too_early;
                    }
                }
            });
            is_whole &= outline.is_whole;
            outlines.extend((place > 0).then_some((number, outline)));
        }
        (found, is_whole)
    }

    fn scan(&self, number: u64, mut visit: impl FnMut(Position, PastEvent)) -> Outline {
        let mut outline = Outline::new();
        outline.is_whole = self.scroll.read(number, |batches: Vec<Batch>| {
            for batch in batches {
                for (step, record) in (0..).zip(batch.records().unwrap_or_default()) {
                    if let Some((point, sample)) = record.event() {
                        outline.add(point, sample.time);
                        let position = Position(sample.time, batch.stamp.plus(step), batch.stream);
                        visit(position, PastEvent { point, sample, trace: batch.trace });
                    }
                }
            }
        });
        outline
    }
}
