//! Reads the objects of any fragment, for a master and for a trace alike.

use std::time::Duration;

use crate::{
    control::{Control, Status},
    request::{Cursor, Header, Range, group},
    response::Iin,
    variation::{Group, Shape, Variation},
};

/// What one object says of a point.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Measurement {
    pub(crate) variation: Variation,
    pub(crate) value: f64,
    pub(crate) flags: Option<u8>,
    /// In milliseconds since 1970.
    pub(crate) time: Option<i64>,
    /// Whether that counts from a common time that is not synchronised.
    pub(crate) is_time_doubtful: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Body<'a> {
    /// A read only names the object.
    Named,
    Point(Measurement),
    Control(Control, Status),
    /// In milliseconds since 1970.
    Time(i64),
    Delay(Duration),
    Bit(bool),
    /// Only its size is known.
    Other(&'a [u8]),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Item<'a> {
    Header(Header),
    Object(u16, Body<'a>),
}

/// Gives `visit` each header and object. If not all can be read, gives how many bytes were.
pub(crate) fn walk<'a>(objects: &'a [u8], has_values: bool, visit: impl FnMut(Item<'a>)) -> Result<(), usize> {
    let mut walk =
        Walk { cursor: Cursor::new(objects), has_values, common_time: None, is_unsynchronised: false, done: 0, visit };
    walk.all().map_err(|_| walk.done)
}

struct Walk<'a, V> {
    cursor: Cursor<'a>,
    has_values: bool,
    common_time: Option<i64>,
    is_unsynchronised: bool,
    done: usize,
    visit: V,
}

impl<'a, V: FnMut(Item<'a>)> Walk<'a, V> {
    fn give(&mut self, item: Item<'a>) {
        (self.visit)(item);
        self.done = self.cursor.position();
    }

    fn all(&mut self) -> Result<(), Iin> {
        while let Some(header) = self.cursor.any_header()? {
            self.give(Item::Header(header.clone()));
            match header.range {
                Range::Span(ref span) if self.has_values => self.objects(&header, span.clone())?,
                Range::Count(count) if self.has_values => self.objects(&header, 0..count)?,
                Range::Indexed { count, .. } | Range::Free(count) => self.objects(&header, 0..count)?,
                _ => {}
            }
        }
        Ok(())
    }

    fn objects(&mut self, header: &Header, places: impl Iterator<Item = u16>) -> Result<(), Iin> {
        let known = Group::find(header.group).and_then(|group| group.variation(header.variation));
        let (packed, mut bits) =
            ((header.group == group::INDICATIONS).then_some(1).or(known.and_then(Variation::packed_bits)), 0);
        for (step, place) in places.enumerate() {
            let index =
                if let Range::Indexed { is_wide, .. } = header.range { self.cursor.number(is_wide)? } else { place };
            let body = match (&header.range, packed, known) {
                (Range::Free(_), ..) => {
                    let size = self.cursor.number(true)?;
                    Body::Other(self.cursor.bytes(size.into())?)
                }
                _ if !self.has_values => Body::Named,
                (Range::Indexed { .. }, Some(_), _) => return Err(Iin::PARAMETER_ERROR),
                (_, Some(width), _) => {
                    [bits] = if step * usize::from(width) % 8 == 0 { self.cursor.take()? } else { [bits >> width] };
                    let value = (bits & ((1 << width) - 1)).into();
                    known.map_or(Body::Bit(value != 0.0), |variation| {
                        Body::Point(Measurement { variation, value, flags: None, time: None, is_time_doubtful: false })
                    })
                }
                (.., Some(variation)) => Body::Point(self.point(variation)?),
                _ => self.other(header)?,
            };
            self.give(Item::Object(index, body));
        }
        Ok(())
    }

    fn point(&mut self, variation: Variation) -> Result<Measurement, Iin> {
        let flags = if variation.shape == Shape::Bare { None } else { Some(self.cursor.take::<1>()?[0]) };
        let value = variation.number.read(flags.unwrap_or(0), &mut self.cursor)?;
        let time = match variation.shape {
            Shape::Bare | Shape::Flags => None,
            Shape::Timed => Some(self.cursor.millis()?),
            Shape::Relative => {
                self.common_time.zip(Some(self.cursor.number(true)?)).map(|(common, after)| common + i64::from(after))
            }
        };
        let is_time_doubtful = variation.shape == Shape::Relative && self.is_unsynchronised;
        Ok(Measurement { variation, value, flags, time, is_time_doubtful })
    }

    fn other(&mut self, &Header { group, variation, .. }: &Header) -> Result<Body<'a>, Iin> {
        let cursor = &mut self.cursor;
        Ok(match (group, variation) {
            (group::RELAY | group::SET_POINT, _) => {
                Body::Control(Control::read(group, variation, cursor)?, Status(cursor.take::<1>()?[0]))
            }
            (group::TIME, 1 | 3) => Body::Time(cursor.millis()?),
            (group::COMMON_TIME, 1 | 2) => {
                self.is_unsynchronised = variation == 2;
                Body::Time(*self.common_time.insert(cursor.millis()?))
            }
            (group::DELAY, 1) => Body::Delay(Duration::from_secs(cursor.number(true)?.into())),
            (group::DELAY, 2) => Body::Delay(Duration::from_millis(cursor.number(true)?.into())),
            (group::ATTRIBUTE, _) => Body::Other(cursor.bytes(2 + usize::from(*cursor.rest().get(1).unwrap_or(&0)))?),
            _ => Body::Other(cursor.bytes(size_of_unused(group, variation).ok_or(Iin::OBJECT_UNKNOWN)?)?),
        })
    }
}

/// The size of an object that devices may send, and that no point can hold.
fn size_of_unused(group: u8, variation: u8) -> Option<usize> {
    let sizes: &[usize] = match group {
        // Obsolete counts of differences.
        20 => &[0, 0, 5, 3, 0, 0, 4, 2],
        21..=23 => &[0, 0, 5, 3, 0, 0, 11, 9, 0, 0, 4, 2],
        // Frozen analogs, and their events.
        31 => &[5, 3, 11, 9, 4, 2, 5, 9],
        33 => &[5, 3, 11, 9, 5, 9, 11, 15],
        group::TIME => &[0, 10, 0, 11],
        102 => &[1],
        // Strings have their length for a variation.
        110..=113 => return (variation > 0).then_some(variation.into()),
        // Security statistics, and their events.
        121 => &[7],
        122 => &[7, 13],
        _ => &[],
    };
    sizes.get(usize::from(variation).checked_sub(1)?).copied().filter(|&size| size > 0)
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, sample::select};
    use tandem_points::{Quality, Sample, Timestamp};

    use super::*;
    use crate::{
        response::Objects,
        variation::{GROUPS, Number, Topic},
    };

    proptest! {
        #![proptest_config(crate::seeded(2000))]

        #[test]
        fn what_is_written_in_any_variation_is_read_back(
            variation in select(GROUPS.iter().flat_map(Group::variations).collect::<Vec<_>>()),
            first in prop_oneof![0_u16..300, 65_000_u16..65_500],
            points in vec((0_u8..4, 1_i64..200_000, select(vec![Quality::GOOD, Quality::GOOD, Quality::REMOTE_FORCED])), 1..20),
        ) {
            let (mut objects, mut expected, mut found) = (Objects::new(2048), Vec::new(), Vec::new());
            for (index, (value, millis, quality)) in (first..).zip(points) {
                let value = f64::from(if variation.number == Number::State { value % 2 } else { value });
                let has_flags = variation.group.topic != Topic::Deadband && !variation.group.is_of_commands();
                let sample = Sample { value, quality: if has_flags { quality } else { Quality::GOOD }, time: Timestamp::from_millis(millis) };
                let push = if variation.group.topic == Topic::Event { Objects::push_event } else { Objects::push_value };
                prop_assert!(push(&mut objects, variation, index, &sample));
                expected.push((index, value, sample.quality, matches!(variation.shape, Shape::Timed | Shape::Relative).then_some(millis)));
            }
            let result = walk(objects.bytes(), true, |item| if let Item::Object(index, Body::Point(it)) = item {
                found.push((index, it.value, it.variation.quality(it.flags), it.time));
            });
            prop_assert_eq!((result, found), (Ok(()), expected));
        }
    }
}
