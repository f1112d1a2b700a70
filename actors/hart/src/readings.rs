//! What a round of replies means for a device's points.

use tandem_config::hart::{Item, Point};
use tandem_points::Quality;

use crate::universal::{Identity, Range, Reply, Variable, command, float};

const UPDATE_FAILURE: u8 = 8;

/// The command whose reply has `item`.
pub(crate) fn command_for(item: Item) -> u8 {
    match item {
        Item::Percent => command::READ_PERCENT,
        Item::UpperRange | Item::LowerRange | Item::Damping => command::READ_RANGE,
        _ => command::READ_VARIABLES,
    }
}

/// The value of `point` in the `reply` to its command, and its flags, unless the device has given none that it can hold.
pub(crate) fn value(point: &Point, identity: &Identity, reply: &Reply) -> Option<(f64, Quality)> {
    let (data, suits) = (&reply.data[..], |units| point.units.is_none_or(|wanted| wanted == units));
    let range = || Range::parse(data).filter(|range| suits(range.units));
    let value = match point.item {
        Item::Variable(index) => Variable::parse(data, index).filter(|it| suits(it.units))?.value.into(),
        Item::Units(index) => Variable::parse(data, index)?.units.into(),
        Item::Current => float(data, 0)?.into(),
        Item::Percent => float(data, 4)?.into(),
        Item::UpperRange => range()?.upper.into(),
        Item::LowerRange => range()?.lower.into(),
        Item::Damping => range()?.damping.into(),
        Item::Status => reply.status.into(),
        Item::Flag(bit) => (reply.status >> bit & 1).into(),
        Item::Manufacturer => identity.manufacturer.into(),
        Item::DeviceType => identity.device_type.into(),
        Item::DeviceId => identity.device_id.into(),
    };
    f64::is_finite(value).then(|| (value, quality(point.item, reply)))
}

fn quality(item: Item, reply: &Reply) -> Quality {
    let own: &[_] = match item {
        Item::Variable(0) | Item::Percent => &[(0, Quality::OVER_RANGE)],
        Item::Variable(_) => &[(1, Quality::SUSPECT)],
        Item::Current => &[(0, Quality::OVER_RANGE), (2, Quality::OVER_RANGE), (3, Quality::REMOTE_FORCED)],
        _ => return Quality::GOOD,
    };
    let set = own.iter().chain(&[(7, Quality::REMOTE_OFFLINE)]).filter(|(bit, _)| reply.status >> bit & 1 == 1);
    set.map(|&(_, flag)| flag).chain((reply.code == UPDATE_FAILURE).then_some(Quality::NOT_TOPICAL)).collect()
}
