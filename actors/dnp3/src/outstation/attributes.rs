//! Group 0: what the outstation says of itself.

use tandem_config::dnp3::Settings;
use tandem_points::Kind;

use super::{MAX_CONTROLS, PointMap, map::EVERY_INDEX};
use crate::{request::group, transport::MAX_FRAGMENT_BYTES};

const ALL: u8 = 254;
const LIST: u8 = 255;

enum Value<'a> {
    Text(&'a str),
    Number(usize),
    Flag(bool),
}

impl Value<'_> {
    /// Its type code, and its bytes.
    fn encode(&self) -> (u8, Vec<u8>) {
        match *self {
            Self::Text(text) => (1, text.into()),
            Self::Number(number) => (2, u32::try_from(number).unwrap_or(u32::MAX).to_le_bytes().into()),
            Self::Flag(flag) => (3, vec![flag.into()]),
        }
    }
}

/// By variation, in order.
fn all<'a>(map: &PointMap, settings: &'a Settings) -> Vec<(u8, Value<'a>)> {
    let mut all = vec![
        (216, Value::Number(MAX_CONTROLS)),
        // In microseconds: that of a time tag.
        (217, Value::Number(1000)),
        // Frozen counter events, and frozen counts.
        (225, Value::Flag(true)),
        (226, Value::Flag(true)),
        // Frozen analogs.
        (230, Value::Flag(false)),
        (240, Value::Number(settings.fragment_size)),
        (241, Value::Number(MAX_FRAGMENT_BYTES)),
        (242, Value::Text(env!("CARGO_PKG_VERSION"))),
        (243, Value::Text(std::env::consts::ARCH)),
        (245, Value::Text(&settings.location)),
        (246, Value::Text(&settings.asset_id)),
        (247, Value::Text(&settings.device_name)),
        (249, Value::Text("4")),
        (250, Value::Text("Tandem")),
        (252, Value::Text("The Tandem project")),
    ];
    // For each kind: whether it has events, its highest index, and its number of points.
    for (first, kind) in [
        (219, Kind::AnalogOutput),
        (222, Kind::BinaryOutput),
        (227, Kind::Counter),
        (231, Kind::Analog),
        (234, Kind::Double),
        (237, Kind::Binary),
    ] {
        let indexes = || map.within(kind, &EVERY_INDEX).map(|point| point.index);
        let values = [
            Value::Flag(true),
            Value::Number(indexes().next_back().unwrap_or(0).into()),
            Value::Number(indexes().count()),
        ];
        all.extend((first..).zip(values));
    }
    all.sort_by_key(|&(id, _)| id);
    all
}

/// The headers and objects that answer a read of the variation `id`.
pub(super) fn objects(id: u8, map: &PointMap, settings: &Settings) -> Vec<Vec<u8>> {
    let object = |id, (code, bytes): (u8, Vec<u8>)| {
        [
            &[group::ATTRIBUTE, id, 0x00, 0, 0, code, bytes.len().try_into().expect("the site limits its texts")],
            &bytes[..],
        ]
        .concat()
    };
    let all = all(map, settings).into_iter();
    match id {
        // Each is followed by a byte that says that it cannot be written.
        LIST => vec![object(LIST, (254, all.flat_map(|(id, _)| [id, 0]).collect()))],
        _ => all.filter(|(known, _)| id == ALL || id == *known).map(|(id, value)| object(id, value.encode())).collect(),
    }
}
