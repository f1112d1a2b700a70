//! Requests that change points other than by a control: deadbands, counts, freezes and classes.
//!
//! Each is read whole before anything is done, so one that is wrong anywhere changes nothing.

use std::collections::BTreeMap;

use tandem_actor::{Adjustment, Station};
use tandem_config::dnp3::PointClass;
use tandem_points::{Class, Kind, PointId};

use super::{PointMap, Source, read::event_class};
use crate::{
    request::{Cursor, Header, Range, function, group},
    response::Iin,
    variation::{Group, Number, Shape, Topic},
};

const COUNTERS: u8 = 20;
/// The most points that one request names, counting repeats. It is more than a route can have.
const MAX_NAMED: usize = 1 << 19;

fn count_one(named: &mut usize) -> Result<(), Iin> {
    *named += 1;
    if *named > MAX_NAMED { Err(Iin::PARAMETER_ERROR) } else { Ok(()) }
}

/// Reads the objects of a write that follow `header`.
pub(super) fn written(
    header: &Header,
    cursor: &mut Cursor<'_>,
    source: &Source<'_, impl Station>,
) -> Result<Vec<Adjustment>, Iin> {
    let group = Group::find(header.group).filter(|group| group.id == COUNTERS || group.topic == Topic::Deadband);
    let variation = group.and_then(|group| group.variation(header.variation)).ok_or(Iin::OBJECT_UNKNOWN)?;
    if header.range == Range::All {
        return Err(Iin::PARAMETER_ERROR);
    }
    let (mut adjustments, station) = (Vec::new(), &source.station);
    source.map.each(variation.group.kind, &header.range, cursor, |point, cursor| {
        cursor.bytes((variation.shape == Shape::Flags).into())?;
        let number = variation.number.read(0, cursor)?;
        adjustments.push(match (variation.group.topic, variation.number) {
            (Topic::Deadband, Number::F32) => Adjustment::Deadband(point.id, number),
            (Topic::Deadband, _) => {
                Adjustment::Deadband(point.id, (station.scaled(point.id, number) - station.scaled(point.id, 0.0)).abs())
            }
            _ => Adjustment::Preset(point.id, number),
        });
        Ok(())
    })?;
    Ok(adjustments)
}

/// Reads a request to freeze counters, to zero them, or both.
pub(super) fn of_counters(function: u8, objects: &[u8], map: &PointMap) -> Result<Vec<Adjustment>, Iin> {
    let (mut cursor, mut adjustments, mut named) = (Cursor::new(objects), BTreeMap::new(), 0);
    let clears = matches!(function, function::FREEZE_CLEAR | function::FREEZE_CLEAR_NO_ACK);
    while let Some(header) = cursor.next_header()? {
        if header.group != COUNTERS {
            return Err(Iin::OBJECT_UNKNOWN);
        }
        map.each(Kind::Counter, &header.range, &mut cursor, |counter, _| {
            let adjustment = match map.at(Kind::FrozenCounter, counter.index) {
                _ if function == function::INITIALIZE_DATA => Adjustment::Preset(counter.id, 0.0),
                frozen => {
                    Adjustment::Freeze { counter: counter.id, into: frozen.ok_or(Iin::PARAMETER_ERROR)?.id, clears }
                }
            };
            // A counter that is named twice must not be frozen again once it has been cleared.
            adjustments.insert(counter.index, adjustment);
            count_one(&mut named)
        })?;
    }
    if objects.is_empty() { Err(Iin::PARAMETER_ERROR) } else { Ok(adjustments.into_values().collect()) }
}

/// Reads a request to assign classes: each class, and then the points that are to have it.
pub(super) fn classes(objects: &[u8], map: &PointMap) -> Result<BTreeMap<PointId, Option<Class>>, Iin> {
    let (mut cursor, mut classes) = (Cursor::new(objects), BTreeMap::new());
    let (mut class, mut has_points, mut named) = (None, false, 0);
    while let Some(header) = cursor.next_header()? {
        let kind = match (header.group, header.variation) {
            (group::CLASS, variation @ 1..=4) if header.range == Range::All => {
                class = Some(event_class(variation));
                continue;
            }
            (group::CLASS, 1..=4) => return Err(Iin::PARAMETER_ERROR),
            (group::RELAY, _) => Kind::BinaryCommand,
            (group::SET_POINT, _) => Kind::AnalogCommand,
            (id, _) => {
                Group::find(id)
                    .filter(|group| group.topic == Topic::Value || group.is_of_commands())
                    .ok_or(Iin::OBJECT_UNKNOWN)?
                    .kind
            }
        };
        let class = class.ok_or(Iin::PARAMETER_ERROR)?;
        has_points = true;
        map.each(kind, &header.range, &mut cursor, |point, _| {
            classes.extend((point.class != PointClass::Local).then_some((point.id, class)));
            count_one(&mut named)
        })?;
    }
    if has_points { Ok(classes) } else { Err(Iin::PARAMETER_ERROR) }
}
