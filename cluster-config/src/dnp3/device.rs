//! Outstations that Tandem polls: their settings, and their points' places.

use std::time::Duration;

use tandem_points::{Kind, PointId};
use toml::de::DeValue;

use super::{Authentication, INDEXES, Link, check_kind, classes, period};
use crate::{
    Medium, Point, Pulsing, modbus,
    point_list::{Row, without_zero_fraction},
    problem::{Flaw, quoted},
    settings::{Section, value},
};

/// An outstation of which Tandem is the master. One with no points is a peer: it is asked only on request.
#[derive(Clone, Debug, PartialEq)]
pub struct Device {
    /// The addresses, and the link layer.
    pub link: Link,
    /// Its Secure Authentication, if it has that.
    pub authentication: Option<Authentication>,
    /// The time between polls of each event class.
    pub polls: [Option<Duration>; 3],
    /// The time between integrity polls.
    pub integrity: Option<Duration>,
    /// For each class, whether it is to send those events unsolicited.
    pub unsolicited: [bool; 3],
    /// How long a connection or a response may take.
    pub timeout: Duration,
    /// How often a failed poll is tried again before the points turn bad. Controls never are.
    pub retries: u8,
    /// Whether it is given the time when it asks.
    pub set_time: bool,
    /// Whether a control is selected before it is operated.
    pub select: bool,
    /// Where the points are.
    pub points: Vec<DevicePoint>,
}

/// A point's place in a DNP3 device.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct DevicePoint {
    /// The point.
    pub id: PointId,
    /// Its kind in the device, which for a counter may be a frozen counter.
    pub kind: Kind,
    /// Its index.
    pub index: u16,
    /// How it is commanded, if it is an output.
    pub control: Option<Control>,
}

/// What a command to an output is sent as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Control {
    /// Latch on and latch off.
    Latch,
    /// Close and trip.
    TripClose,
    /// Pulse on and pulse off.
    Pulse,
    /// This variation of group 41.
    SetPoint(u8),
}

fn read_polls(value: &DeValue<'_>) -> Result<[Option<Duration>; 3], Flaw> {
    match value::list(period)(value)?[..] {
        [each] => Ok([each; 3]),
        [one, two, three] => Ok([one, two, three]),
        _ => Err(Flaw::new("there are three classes", "write one time, or three such as [\"5s\", \"1m\", \"0s\"]")),
    }
}

/// The kind that an `address` has in the device, and its index.
fn read_address(kind: Kind, address: &str) -> Result<(Kind, u16), Flaw> {
    let (kind, index) = match address.split_once(':') {
        Some((word, index)) if kind == Kind::Counter && word.trim().eq_ignore_ascii_case("frozen") => {
            (Kind::FrozenCounter, index.trim())
        }
        _ => (kind, address),
    };
    let index = without_zero_fraction(index).parse().ok().filter(|index| INDEXES.contains(index));
    let cure = "write a number from 0 to 65534; a counter may also have one such as frozen:3";
    Ok((kind, index.ok_or_else(|| Flaw::new(format!("{} is no DNP3 index", quoted(address)), cure))?))
}

impl Device {
    /// With every default, and no points.
    pub fn new(link: Link) -> Self {
        Self {
            link,
            authentication: None,
            polls: [Some(Duration::from_secs(1)); 3],
            integrity: Some(Duration::from_secs(60)),
            unsolicited: [false; 3],
            timeout: Duration::from_secs(2),
            retries: 1,
            set_time: true,
            select: false,
            points: Vec::new(),
        }
    }

    pub(crate) fn read(section: &mut Section<'_>, medium: Medium) -> Self {
        let usual = Self::new(Link::read(section, medium));
        if medium == Medium::DialUp && !section.has("dial") {
            section.error("dial", Flaw::new("it is missing", "add a line such as: dial = \"5550100\""));
        }
        let unsolicited = |value: &DeValue<'_>| value.as_bool().map_or_else(|| classes(value), |all| Ok([all; 3]));
        Self {
            authentication: Authentication::of_device(section),
            polls: section.optional("poll", read_polls).unwrap_or(usual.polls),
            integrity: section.optional("integrity", period).unwrap_or(usual.integrity),
            unsolicited: section.optional("unsolicited", unsolicited).unwrap_or(usual.unsolicited),
            timeout: section.optional("timeout", value::duration("10ms", "30s")).unwrap_or(usual.timeout),
            retries: section.optional("retries", value::integer(0..=10)).unwrap_or(usual.retries),
            set_time: section.optional("set_time", value::boolean).unwrap_or(usual.set_time),
            select: section.optional("select", value::boolean).unwrap_or(usual.select),
            ..usual
        }
    }

    /// Adds the point of `row` to the device in this `place`.
    pub(crate) fn map(&mut self, place: usize, point: &mut Point, row: &mut Row<'_>) {
        use modbus::Type::{F32, F64, I16, I32};
        let Point { id, kind, .. } = *point;
        check_kind(kind, "kind", row);
        row.forbid("order", "DNP3 has one byte order", "leave this cell empty");
        let (control, encoding) = match kind {
            Kind::BinaryOutput => {
                let controls =
                    [("latch", Control::Latch), ("trip-close", Control::TripClose), ("pulse", Control::Pulse)];
                (Some(row.word("type", &controls).unwrap_or(Control::Latch)), None)
            }
            Kind::AnalogOutput => {
                let types = [("i32", (1, I32)), ("i16", (2, I16)), ("f32", (3, F32)), ("f64", (4, F64))];
                let (variation, encoding) = row.word("type", &types).unwrap_or((3, F32));
                (Some(Control::SetPoint(variation)), Some(encoding))
            }
            _ => {
                row.forbid("type", "a DNP3 device says itself how it sends an input", "leave this cell empty");
                (None, None)
            }
        };
        point.encoding = encoding;
        point.pulsing = if matches!(control, Some(Control::TripClose | Control::Pulse)) {
            Pulsing::AlwaysInDevice
        } else {
            Pulsing::InDevice
        };
        let Some((kind, index)) =
            row.required("address", "write its index in the device", |text| read_address(kind, text))
        else {
            return;
        };
        row.claim_bits(("address", place), kind.name(), index.into(), u16::MAX);
        self.points.push(DevicePoint { id, kind, index, control });
    }
}
