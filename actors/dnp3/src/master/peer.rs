//! Peer requests: reading and writing a list of points in another outstation, on request.
//!
//! The caller brings each request to the device's actor, wherever that runs, as a relayed one.

use std::{collections::HashMap, fmt, str::FromStr};

use tandem_actor::{Outcome, Refusal};
use tandem_points::{Kind, Report, Timestamp};

use super::{intake::report, range_header};
use crate::{
    control::{Control, Status},
    decode::{self, Body, Item},
    request::{function, group},
    response::Iin,
    variation::{Group, Topic},
};

/// The request that has a device polled for all its points and events, as if that were due.
pub const POLL: [u8; 1] = [function::READ];
/// The most ranges in one read. They fit the smallest fragment that a device may insist on.
const MAX_RANGES: usize = 32;
/// The most points in one range, so that no answer grows large.
const MAX_RANGE: u16 = 1024;

/// A point in the peer, and the variation in which it is read or written. As text it is such as `g30v5:12`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Object {
    group: u8,
    variation: u8,
    index: u16,
}

/// Reads such as `g30v5`.
pub(super) fn parse_type(text: &str) -> Option<(u8, u8)> {
    let (group, variation) = text.trim().strip_prefix(['g', 'G'])?.split_once(['v', 'V'])?;
    group.parse().ok().zip(variation.parse().ok())
}

impl FromStr for Object {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parts = text.split_once(':').and_then(|(of, index)| parse_type(of).zip(index.trim().parse().ok()));
        let ((group, variation), index) =
            parts.ok_or_else(|| format!("{text:?} is no object; write it like g30v5:12"))?;
        Ok(Self { group, variation, index })
    }
}

impl fmt::Display for Object {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "g{}v{}:{}", self.group, self.variation, self.index)
    }
}

impl Object {
    /// Whether it carries an analog's raw value, and not that in engineering units.
    pub fn is_raw(self) -> bool {
        matches!((self.group, self.variation), (30, 1..=4) | (40 | group::SET_POINT, 1 | 2))
    }

    /// Whether a point of `kind` can hold it.
    fn suits(self, kind: Kind) -> bool {
        match self.group {
            1 | 10 | group::RELAY => kind.is_binary(),
            3 => kind == Kind::Double,
            20 | 21 => kind == Kind::Counter || kind.is_analog(),
            _ => kind.is_analog() || (kind == Kind::Counter && self.group == group::SET_POINT),
        }
    }
}

/// Why a list has not been read or written to its end.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    /// Nothing has been sent.
    #[error("{0} cannot be used that way, or with that kind of point")]
    Unsuited(Object),
    /// Nothing has been sent.
    #[error("{0} cannot hold the value")]
    OutOfRange(Object),
    /// The request has not reached the peer.
    #[error(transparent)]
    Unsent(Refusal),
    /// It may have.
    #[error("{0}")]
    Unanswered(String),
    /// The peer has set the error indication of this number, from 0 to 2.
    #[error("the peer says that {1}")]
    Indicated(u8, &'static str),
    /// The peer has answered a control with this status.
    #[error("the peer refused {0} with status {1}: {name}", name = Status(*.1).name())]
    Refused(Object, u8),
    /// The response lacks it.
    #[error("the peer did not give {0}")]
    Missing(Object),
}

impl Failure {
    /// The number that logic knows it by.
    pub fn status(&self) -> u8 {
        match *self {
            Self::Unsuited(_) => 254,
            Self::OutOfRange(_) => 6,
            Self::Unsent(Refusal::Unreachable(_)) | Self::Unanswered(_) => 8,
            Self::Unsent(_) => 127,
            Self::Indicated(bit, _) => 50 + bit,
            Self::Missing(_) => 52,
            Self::Refused(_, status @ (1..=4 | 6)) => 60 + status,
            Self::Refused(_, 5) => 53,
            Self::Refused(_, 8 | 11) => 65,
            Self::Refused(..) => 10,
        }
    }
}

fn answer(outcome: Outcome) -> Result<(Iin, Vec<u8>), Failure> {
    match outcome {
        Outcome::Answered(ref bytes) if let Some((iin, objects)) = bytes.split_first_chunk() => {
            Ok((Iin::from_bits_truncate(u16::from_le_bytes(*iin)), objects.into()))
        }
        Outcome::Refused(refusal) => Err(Failure::Unsent(refusal)),
        Outcome::Unknown(reason) => Err(Failure::Unanswered(reason)),
        _ => Err(Failure::Unanswered("the device is no DNP3 outstation".into())),
    }
}

fn check(iin: Iin) -> Result<(), Failure> {
    let bit = (0..).zip(Iin::ERRORS.iter()).find(|(_, error)| iin.contains(*error));
    bit.zip(iin.complaint()).map_or(Ok(()), |((bit, _), words)| Err(Failure::Indicated(bit, words)))
}

/// The headers that name `objects`, with neighbours merged into ranges.
fn ranges(mut objects: Vec<Object>) -> Vec<Vec<u8>> {
    objects.sort_unstable();
    objects.dedup();
    let is_next = |one: &Object, two: &Object| {
        Object { index: one.index.wrapping_add(1), ..*one } == *two && !two.index.is_multiple_of(MAX_RANGE)
    };
    objects
        .chunk_by(is_next)
        .map(|run| range_header((run[0].group, run[0].variation), run[0].index, run[run.len() - 1].index))
        .collect()
}

/// Reads each object of `list` for a point of that kind, as of `now`. It gives all or none.
pub async fn read<F: Future<Output = Outcome>>(
    list: &[(Object, Kind)],
    now: Timestamp,
    ask: impl Fn(Vec<u8>) -> F,
) -> Result<Vec<Report>, Failure> {
    let is_readable = |object: Object| {
        Group::find(object.group).is_some_and(|it| it.topic == Topic::Value && it.variation(object.variation).is_some())
    };
    if let Some(&(object, _)) = list.iter().find(|&&(object, kind)| !is_readable(object) || !object.suits(kind)) {
        return Err(Failure::Unsuited(object));
    }
    let mut found = HashMap::new();
    for headers in ranges(list.iter().map(|&(object, _)| object).collect()).chunks(MAX_RANGES) {
        let (iin, objects) = answer(ask([vec![function::READ], headers.concat()].concat()).await)?;
        check(iin)?;
        // A point with bad quality comes in the twin with flags.
        let note = |item| {
            if let Item::Object(index, Body::Point(it)) = item {
                found.insert((it.variation.group.id, it.variation.number as u8, index), report(&it, now));
            }
        };
        decode::walk(&objects, true, note).ok();
    }
    let number = |object: Object| Some(Group::find(object.group)?.variation(object.variation)?.number as u8);
    let find = |object: Object| found.get(&(object.group, number(object)?, object.index)).copied();
    list.iter().map(|&(object, _)| find(object).ok_or(Failure::Missing(object))).collect()
}

/// Writes the value of a point of that kind to each object of `list`, in order, until one fails. A state is latched.
pub async fn write<F: Future<Output = Outcome>>(
    list: &[(Object, Kind, f64)],
    ask: impl Fn(Vec<u8>) -> F,
) -> Result<(), Failure> {
    let control = |&(object, kind, value): &(Object, Kind, f64)| {
        let control = match (object.group, object.variation) {
            (group::RELAY, 1) => Some(Control::latch(value != 0.0)),
            (group::SET_POINT, variation) => Control::set_point(variation, value),
            _ => None,
        };
        match control.filter(|_| object.suits(kind)).ok_or(Failure::Unsuited(object))? {
            Control::SetPoint(number, value) if number.clamped(value) != value => Err(Failure::OutOfRange(object)),
            control => Ok((object, control.objects(object.index))),
        }
    };
    for (object, sent) in list.iter().map(control).collect::<Result<Vec<_>, _>>()? {
        let (iin, echo) = answer(ask([&[function::DIRECT_OPERATE], &sent[..]].concat()).await)?;
        match Status::echoed(&sent, &echo) {
            Some(Status::SUCCESS) => {}
            Some(Status(status)) => return Err(Failure::Refused(object, status)),
            None => {
                return check(iin)
                    .and(Err(Failure::Unanswered("the peer's response does not repeat the control".into())));
            }
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::hex;

    #[test]
    fn neighbours_are_read_as_one_range() {
        let objects =
            ["g30v5:3", "g1v2:300", "G30V5:2", "g30v5:3", "g30v1:4", "g30v5:9"].map(|text| text.parse().unwrap());
        assert_eq!(
            ranges(objects.into()),
            ["01 02 01 2C 01 2C 01", "1E 01 00 04 04", "1E 05 00 02 03", "1E 05 00 09 09"].map(hex)
        );
    }
}
