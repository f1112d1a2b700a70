//! The blocks of the mailbox.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use tandem_config::profibus::{EventType, MAILBOX_WORDS, Point, Settings, Type, WORDS};
use tandem_points::{Key, PointId, Quality, Sample, Timestamp};

use crate::{clock, words::decode};

pub(crate) type Block = [u16; MAILBOX_WORDS as usize];

const MAX_EVENTS: u16 = 12;
const EVENT_WORDS: usize = 8;
const MAX_WRITTEN: u16 = 94;
const MAX_READ: u16 = 96;

/// Tells one request from another, whatever it wants back. It is part of the storage format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Fingerprint {
    id: u8,
    content: Key,
}

impl Fingerprint {
    /// Whether all that its request does is to the words.
    pub(crate) fn is_of_words(self) -> bool {
        matches!(self.id, 150 | 151)
    }
}

/// A block from the master that is whole.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Request {
    pub(crate) id: u8,
    pub(crate) wanted: u8,
    block: Block,
}

/// What a request gives.
#[derive(Debug)]
pub(crate) enum Gift<'a> {
    Events(&'a [[u16; EVENT_WORDS]]),
    Words { start: u16, values: &'a [u16] },
    Time(clock::Fields),
    Nothing,
}

/// What it wants back.
#[derive(Debug)]
pub(crate) enum Wish {
    /// They are none if the request is wrong.
    Words(Range<u16>),
    Time,
    Room,
    Nothing,
}

fn range(start: u16, count: u16, most: u16) -> Option<Range<u16>> {
    start.checked_add(count).filter(|&end| (1..=most).contains(&count) && end <= WORDS).map(|end| start..end)
}

impl Request {
    /// Gives nothing for a block that the master has only half written.
    pub(crate) fn parse(block: Block) -> Option<Self> {
        let ([id, wanted], [_, again]) = (block[0].to_le_bytes(), block[block.len() - 1].to_le_bytes());
        (id == again).then_some(Self { id, wanted, block })
    }

    pub(crate) fn fingerprint(&self) -> Fingerprint {
        Fingerprint { id: self.id, content: Key::of(self.block[1..].iter().flat_map(|word| word.to_le_bytes())) }
    }

    pub(crate) fn gift(&self) -> Result<Gift<'_>, String> {
        Ok(match (self.id, &self.block[1..]) {
            (100 | 101, &[count @ 1..=MAX_EVENTS, ref rest @ ..]) => Gift::Events(&rest.as_chunks().0[..count.into()]),
            (100 | 101, rest) => return Err(format!("it has {} events, and not 1 to {MAX_EVENTS}", rest[0])),
            (150 | 151, &[_, 0, ..]) => Gift::Nothing,
            (150 | 151, &[start, count, _, _, ref values @ ..]) => match range(start, count, MAX_WRITTEN) {
                Some(_) => Gift::Words { start, values: &values[..count.into()] },
                None => return Err(format!("it would write {count} words from word {start} on")),
            },
            (200, &[year, month, day, hour, minute, millis, ..]) => {
                Gift::Time([year, month, day, hour, minute, millis])
            }
            _ => Gift::Nothing,
        })
    }

    pub(crate) fn wish(&self) -> Wish {
        match (self.wanted, self.id, self.block[3], self.block[4]) {
            (160 | 161, 150 | 151, start, count) => Wish::Words(range(start, count, MAX_READ).unwrap_or(start..start)),
            (160 | 161, ..) => Wish::Words(0..0),
            (201, ..) => Wish::Time,
            (202, ..) => Wish::Room,
            _ => Wish::Nothing,
        }
    }

    pub(crate) fn reply(&self, data: &[u16]) -> Block {
        let mut block = [0; MAILBOX_WORDS as usize];
        block[1..=data.len()].copy_from_slice(data);
        block[0] = u16::from_le_bytes([self.wanted, self.id]);
        block[block.len() - 1] = u16::from_le_bytes([0, self.wanted]);
        block
    }
}

/// The event in `record`, with its value as the device has it.
pub(crate) fn event(
    record: &[u16; EVENT_WORDS],
    settings: &Settings,
    now: Timestamp,
) -> Result<(PointId, Sample), String> {
    let &[index, second, year, date, time, millis, low, high] = record;
    let [[number, qualifier], [month, day], [hour, minute]] = [second, date, time].map(u16::to_le_bytes);
    let find =
        |point: &Point| point.event.filter(|&(it, own)| (it as u8, own) == (number, index)).map(|it| (*point, it.0));
    let (point, event_type) = settings
        .points
        .iter()
        .find_map(find)
        .ok_or_else(|| format!("no point takes events of type {number} and index {index}"))?;
    let fields = [year, month.into(), day.into(), hour.into(), minute.into(), millis];
    let time =
        clock::time(fields, &settings.time_zone, now).ok_or_else(|| format!("an event has the time {fields:?}"))?;
    let encoding = match event_type {
        EventType::Single => Type::Bit,
        EventType::Double => Type::Bits2,
        EventType::Step => Type::Step,
        EventType::Normalised | EventType::Scaled => Type::I16,
        EventType::Float => Type::F32,
        EventType::Counter => Type::U32,
    };
    let (value, flags) = decode(encoding, u32::from(high) << 16 | u32::from(low));
    let is_fraction = event_type == EventType::Normalised && point.place.encoding == Type::F32;
    let (value, flags) = match value {
        _ if !value.is_finite() => (0.0, Quality::INVALID),
        _ if is_fraction => (value / 32768.0, flags),
        _ => (value, flags),
    };
    Ok((point.id, Sample { value, quality: flags | quality(qualifier, event_type), time }))
}

fn quality(qualifier: u8, event_type: EventType) -> Quality {
    const FLAGS: [(u8, Quality); 5] = [
        (0x80, Quality::REMOTE_OFFLINE),
        (0x40, Quality::NOT_TOPICAL),
        (0x20, Quality::REMOTE_FORCED),
        (0x10, Quality::BLOCKED),
        (0x01, Quality::OVER_RANGE),
    ];
    let flags = match event_type {
        EventType::Counter => &[FLAGS[0], (0x40, Quality::SUSPECT)][..],
        EventType::Single | EventType::Double => &FLAGS[..4],
        _ => &FLAGS,
    };
    flags.iter().filter(|(bit, _)| qualifier & bit != 0).map(|&(_, flag)| flag).collect()
}
