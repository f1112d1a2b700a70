//! What a read asks for, and how much of it each fragment gets.

use std::{collections::VecDeque, ops::RangeInclusive};

use tandem_actor::Station;
use tandem_config::dnp3::PointClass;
use tandem_points::{Class, Kind, Lanes, Timestamp};

use super::PointMap;
use crate::{
    request::{Cursor, Header, Range},
    response::{Iin, Objects},
    variation::{Group, Variation, time_bytes},
};

const EVERY_INDEX: RangeInclusive<u16> = 0..=u16::MAX;

/// The class of events that a variation of group 60 stands for.
pub(super) fn event_class(variation: u8) -> Option<Class> {
    Class::ALL.get(usize::from(variation).checked_sub(2)?).copied()
}

#[derive(Debug)]
pub(super) struct Events {
    lanes: Lanes,
    /// Without one, each kind comes in its default.
    variation: Option<Variation>,
    /// How many more may be sent.
    limit: usize,
}

impl Events {
    pub(super) fn all_of(lanes: Lanes) -> Self {
        Self { lanes, variation: None, limit: usize::MAX }
    }

    /// Puts what fits in flight. Gives how many that was, and whether they were all.
    pub(super) fn fill(&mut self, objects: &mut Objects, map: &PointMap, station: &mut impl Station) -> (usize, bool) {
        let events = station.peek(self.lanes, self.limit.min(objects.event_bound()));
        let fitted = events.iter().take_while(|event| {
            let point = map.place_of(event.point);
            let variation = self.variation.unwrap_or_else(|| Group::events_of(point.kind).default_variation());
            objects.push_event(variation, point.index, &variation.carried(event.point, event.sample, station))
        });
        let count = fitted.count();
        station.mark_sent(count);
        self.limit -= count;
        (count, count == events.len())
    }
}

#[derive(Debug)]
struct Values {
    kind: Kind,
    variation: Variation,
    /// Those not yet sent.
    indexes: RangeInclusive<u16>,
    is_class_0: bool,
}

impl Values {
    /// Adds what fits, and says whether that was all.
    fn fill(&mut self, objects: &mut Objects, map: &PointMap, station: &impl Station) -> bool {
        let wanted =
            map.within(self.kind, &self.indexes).filter(|point| !self.is_class_0 || point.class != PointClass::Local);
        let (indexes, ids): (Vec<_>, Vec<_>) =
            wanted.take(objects.value_bound(self.variation)).map(|point| (point.index, point.id)).unzip();
        for ((index, &id), sample) in indexes.into_iter().zip(&ids).zip(station.read(&ids)) {
            if !objects.push_value(self.variation, index, &self.variation.carried(id, sample, station)) {
                self.indexes = index..=*self.indexes.end();
                return false;
            }
        }
        true
    }
}

/// What is left to send of the answer to one read.
///
/// Events go first, and values are read only when their turn comes. So a value is never older than
/// an event before it.
#[derive(Debug, Default)]
pub(super) struct Read {
    events: VecDeque<Events>,
    /// Whole headers that are about the outstation itself.
    facts: VecDeque<Vec<u8>>,
    values: VecDeque<Values>,
    /// What was wrong with the request.
    pub(super) errors: Iin,
}

/// What a read may ask that is not in the station.
#[derive(Clone, Copy, Debug)]
pub(super) struct Facts {
    pub(super) time: Timestamp,
    pub(super) iin: Iin,
    pub(super) waiting_events: usize,
}

impl Read {
    pub(super) fn parse(objects: &[u8], map: &PointMap, facts: Facts) -> Self {
        let mut read = Self::default();
        if let Err(errors) = read.add_all(&mut Cursor::new(objects), map, facts) {
            return Self { errors, ..Self::default() };
        }
        // Events that keep coming must not make the response endless.
        read.events.iter_mut().for_each(|events| events.limit = events.limit.min(facts.waiting_events));
        read
    }

    fn add_all(&mut self, cursor: &mut Cursor<'_>, map: &PointMap, facts: Facts) -> Result<(), Iin> {
        while let Some(header) = cursor.next_header()? {
            let ranges = match header.range {
                Range::Indexed { count, is_wide } => (0..count)
                    .map(|_| cursor.number(is_wide).map(|at| Range::Span(at..=at)))
                    .collect::<Result<_, _>>()?,
                ref range => vec![range.clone()],
            };
            for range in ranges {
                // One unknown object does not spoil the answer to the others.
                if let Err(error) = self.add(Header { range, ..header }, map, facts) {
                    self.errors |= error;
                }
            }
        }
        Ok(())
    }

    fn add(&mut self, header: Header, map: &PointMap, facts: Facts) -> Result<(), Iin> {
        match (header.group, header.variation, header.range) {
            (60, 1, Range::All) => self.values.extend(Group::statics().map(|group| Values {
                kind: group.kind,
                variation: group.default_variation(),
                indexes: EVERY_INDEX,
                is_class_0: true,
            })),
            (50, 1, Range::Count(1)) => self.facts.push_back([&[50, 1, 0x07, 1][..], &time_bytes(facts.time)].concat()),
            (80, 1, Range::Span(bits)) if *bits.end() < 16 => self.facts.push_back(indications(facts.iin, bits)),
            (50 | 60 | 80, 1, _) => return Err(Iin::PARAMETER_ERROR),
            (60, class, range) => {
                self.add_events(Lanes::of_class(event_class(class).ok_or(Iin::OBJECT_UNKNOWN)?), None, &range)?;
            }
            (group, variation, range) => {
                let group = Group::find(group).ok_or(Iin::OBJECT_UNKNOWN)?;
                let variation = group.variation(variation).ok_or(Iin::OBJECT_UNKNOWN)?;
                if group.is_event {
                    self.add_events(Lanes::of_kind(group.kind), Some(variation), &range)?;
                } else {
                    self.add_values(group.kind, variation, range, map)?;
                }
            }
        }
        Ok(())
    }

    fn add_events(&mut self, lanes: Lanes, variation: Option<Variation>, range: &Range) -> Result<(), Iin> {
        let limit = match *range {
            Range::All => usize::MAX,
            Range::Count(count) => count.into(),
            _ => return Err(Iin::PARAMETER_ERROR),
        };
        let is_whole_class = |variation: Option<Variation>, limit| variation.is_none() && limit == usize::MAX;
        match self.events.back_mut() {
            // Classes that are read together come in the order in which their events happened.
            Some(last) if is_whole_class(last.variation, last.limit) && is_whole_class(variation, limit) => {
                last.lanes = last.lanes | lanes;
            }
            _ => self.events.push_back(Events { lanes, variation, limit }),
        }
        Ok(())
    }

    fn add_values(&mut self, kind: Kind, variation: Variation, range: Range, map: &PointMap) -> Result<(), Iin> {
        let (indexes, must_all_exist) = match range {
            Range::Span(indexes) => (indexes, true),
            Range::Count(count) => (0..=count - 1, true),
            Range::All | Range::Indexed { .. } => (EVERY_INDEX, false),
        };
        let lacks_some = must_all_exist && map.within(kind, &indexes).count() < indexes.len();
        self.values.push_back(Values { kind, variation, indexes, is_class_0: false });
        if lacks_some { Err(Iin::PARAMETER_ERROR) } else { Ok(()) }
    }

    /// Fills the next fragment. Gives the number of events in it, and whether it is the last.
    pub(super) fn fill(&mut self, objects: &mut Objects, map: &PointMap, station: &mut impl Station) -> (usize, bool) {
        let mut sent = 0;
        let is_last = drain(&mut self.events, |events| {
            let (count, is_done) = events.fill(objects, map, station);
            sent += count;
            is_done
        }) && drain(&mut self.facts, |fact| objects.push_raw(fact))
            && drain(&mut self.values, |values| values.fill(objects, map, station));
        (sent, is_last)
    }
}

/// Removes items for as long as `finish` does, and says whether none is left.
fn drain<T>(items: &mut VecDeque<T>, mut finish: impl FnMut(&mut T) -> bool) -> bool {
    while items.pop_front_if(&mut finish).is_some() {}
    items.is_empty()
}

/// Group 80: the internal indications numbered `bits`, which are below 16.
fn indications(iin: Iin, bits: RangeInclusive<u16>) -> Vec<u8> {
    let ([first, _], [last, _]) = (bits.start().to_le_bytes(), bits.end().to_le_bytes());
    let packed = (iin.bits() & (u16::MAX >> (15 - last))) >> first;
    [&[80, 1, 0x00, first, last], &packed.to_le_bytes()[..bits.len().div_ceil(8)]].concat()
}
