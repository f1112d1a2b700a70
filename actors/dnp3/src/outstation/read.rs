//! What a read asks for, and how much of it each fragment gets.

use std::{collections::VecDeque, ops::RangeInclusive};

use tandem_actor::Station;
use tandem_config::dnp3::{Point, PointClass};
use tandem_points::{Class, Kind, Lanes, Sample, Timestamp};

use super::{Source, attributes, events::Events, map::EVERY_INDEX};
use crate::{
    request::{Cursor, Header, Range, group},
    response::{HEADER_BYTES, Iin, Objects},
    variation::{GROUPS, Group, Topic, Usual, Variation, time_bytes},
};

/// What an analog usually takes. Smaller values fill a fragment in a few more rounds.
const FLOAT_BYTES: usize = 5;

/// The class of events that a variation of group 60 stands for.
pub(super) fn event_class(variation: u8) -> Option<Class> {
    Class::ALL.get(usize::from(variation).checked_sub(2)?).copied()
}

#[derive(Debug)]
struct Values {
    group: &'static Group,
    /// Without one, each point comes in its own.
    variation: Option<Variation>,
    /// Those not yet sent.
    indexes: RangeInclusive<u16>,
    is_class_0: bool,
}

impl Values {
    /// Adds what fits, and says whether that was all.
    fn fill(&mut self, objects: &mut Objects, source: &Source<'_, impl Station>) -> bool {
        let (kind, mut usual) = (self.group.kind, Usual::default());
        let mut wanted = source
            .map
            .within(kind, &self.indexes)
            .filter(|point| !self.is_class_0 || point.class != PointClass::Local)
            .peekable();
        while wanted.peek().is_some() {
            let bound = objects.bound(if kind.is_binary() { 1 } else { FLOAT_BYTES }).max(16);
            let mut points: Vec<&Point> = Vec::with_capacity(bound);
            points.extend(wanted.by_ref().take(bound));
            let ids: Vec<_> = points.iter().map(|point| point.id).collect();
            for (point, sample) in points.into_iter().zip(source.station.read(&ids)) {
                // A master that never freezes need not know of frozen counters.
                if self.is_class_0 && kind == Kind::FrozenCounter && sample == Sample::UNSET {
                    continue;
                }
                let variation = self.variation.unwrap_or_else(|| usual.of(point, || self.group));
                if !objects.push_value(
                    variation,
                    point.index,
                    &Sample { value: source.carried(variation, point, sample.value), ..sample },
                ) {
                    self.indexes = point.index..=*self.indexes.end();
                    return false;
                }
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
    pub(super) fn parse(objects: &[u8], source: &Source<'_, impl Station>, facts: Facts) -> Self {
        let mut read = Self::default();
        if let Err(errors) = read.add_all(&mut Cursor::new(objects), source, facts) {
            return Self { errors, ..Self::default() };
        }
        // Events that keep coming must not make the response endless.
        read.events.iter_mut().for_each(|events| events.limit = events.limit.min(facts.waiting_events));
        read
    }

    fn add_all(&mut self, cursor: &mut Cursor<'_>, source: &Source<'_, impl Station>, facts: Facts) -> Result<(), Iin> {
        while let Some(header) = cursor.next_header()? {
            let ranges = match header.range {
                Range::Indexed { count, is_wide } => (0..count)
                    .map(|_| cursor.number(is_wide).map(|at| Range::Span(at..=at)))
                    .collect::<Result<_, _>>()?,
                Range::Free(_) => return Err(Iin::PARAMETER_ERROR),
                ref range => vec![range.clone()],
            };
            for range in ranges {
                // One unknown object does not spoil the answer to the others.
                if let Err(error) = self.add(Header { range, ..header }, source, facts) {
                    self.errors |= error;
                }
            }
        }
        Ok(())
    }

    fn add(&mut self, header: Header, source: &Source<'_, impl Station>, facts: Facts) -> Result<(), Iin> {
        match (header.group, header.variation, header.range) {
            (group::CLASS, 1, Range::All) => {
                let groups = GROUPS.iter().filter(|group| group.topic == Topic::Value);
                self.values.extend(groups.map(|group| Values {
                    group,
                    variation: None,
                    indexes: EVERY_INDEX,
                    is_class_0: true,
                }));
            }
            (group::TIME, 1, Range::Count(1)) => {
                self.facts.push_back([&[group::TIME, 1, 0x07, 1][..], &time_bytes(facts.time)].concat());
            }
            (group::INDICATIONS, 1, Range::Span(bits)) if *bits.end() < 16 => {
                self.facts.push_back(indications(facts.iin, bits));
            }
            (group::ATTRIBUTE, id, range) if range == Range::All || range == Range::Span(0..=0) => {
                self.add_attributes(id, source)?;
            }
            (group::ATTRIBUTE, ..) | (group::TIME | group::CLASS | group::INDICATIONS, 1, _) => {
                return Err(Iin::PARAMETER_ERROR);
            }
            (group::CLASS, class, range) => {
                self.add_events(Lanes::of_class(event_class(class).ok_or(Iin::OBJECT_UNKNOWN)?), None, &range)?;
            }
            (group, variation, range) => {
                let group = Group::find(group).ok_or(Iin::OBJECT_UNKNOWN)?;
                let variation =
                    (variation != 0).then(|| group.variation(variation).ok_or(Iin::OBJECT_UNKNOWN)).transpose()?;
                if group.topic == Topic::Event {
                    self.add_events(Lanes::of_kind(group.kind), variation, &range)?;
                } else {
                    self.add_values(group, variation, range, source)?;
                }
            }
        }
        Ok(())
    }

    fn add_attributes(&mut self, id: u8, source: &Source<'_, impl Station>) -> Result<(), Iin> {
        let objects = attributes::objects(id, source.map, source.settings);
        if objects.is_empty() {
            return Err(Iin::OBJECT_UNKNOWN);
        }
        // What no fragment can hold would make the response endless.
        let (fitting, too_long): (Vec<_>, Vec<_>) =
            objects.into_iter().partition(|object| HEADER_BYTES + object.len() <= source.settings.fragment_size);
        self.facts.extend(fitting);
        if too_long.is_empty() { Ok(()) } else { Err(Iin::PARAMETER_ERROR) }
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

    fn add_values(
        &mut self,
        group: &'static Group,
        variation: Option<Variation>,
        range: Range,
        source: &Source<'_, impl Station>,
    ) -> Result<(), Iin> {
        let (indexes, must_all_exist) = match range {
            Range::Span(indexes) => (indexes, true),
            Range::Count(count) => (0..=count - 1, true),
            _ => (EVERY_INDEX, false),
        };
        let lacks_some = must_all_exist && source.map.within(group.kind, &indexes).count() < indexes.len();
        self.values.push_back(Values { group, variation, indexes, is_class_0: false });
        if lacks_some { Err(Iin::PARAMETER_ERROR) } else { Ok(()) }
    }

    /// Fills the next fragment. Gives the number of events in it, and whether it is the last.
    pub(super) fn fill(&mut self, objects: &mut Objects, source: &mut Source<'_, impl Station>) -> (usize, bool) {
        let mut sent = 0;
        let is_last = drain(&mut self.events, |events| {
            let (count, is_done) = events.fill(objects, source);
            sent += count;
            is_done
        }) && drain(&mut self.facts, |fact| objects.push_raw(fact))
            && drain(&mut self.values, |values| values.fill(objects, source));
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
    [&[group::INDICATIONS, 1, 0x00, first, last], &packed.to_le_bytes()[..bits.len().div_ceil(8)]].concat()
}
