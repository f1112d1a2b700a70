//! Stations that Tandem controls: their settings, and their points' places.

use std::time::Duration;

use tandem_points::{Attribute, Kind, PointId};

use super::{Format, Link, Place, Qualifier, TimeZone, read_time_zone};
use crate::{
    Point, Pulsing, modbus,
    point_list::Row,
    problem::Flaw,
    settings::{Section, value},
};

/// A station of which Tandem is the master.
#[derive(Clone, Debug, PartialEq)]
pub struct Device {
    /// The common address of the points that name no other.
    pub address: u16,
    /// The window and the timers.
    pub link: Link,
    /// How long a connection may take to be made.
    pub t0: Duration,
    /// How long the answer to a request may take.
    pub timeout: Duration,
    /// The zone of time tags.
    pub time_zone: TimeZone,
    /// The time between station interrogations, if there is more than the first.
    pub poll: Option<Duration>,
    /// The time between counter interrogations, if there are any.
    pub counter_poll: Option<Duration>,
    /// Whether the counters are frozen before each.
    pub freeze: bool,
    /// The time between settings of its clock, if there are any.
    pub clock_sync: Option<Duration>,
    /// Whether a command is selected before it is executed.
    pub select: bool,
    /// Whether commands have time tags.
    pub time_tags: bool,
    /// Whether a command has succeeded only once it is terminated.
    pub await_termination: bool,
    /// That of a command that is no pulse.
    pub default_qualifier: Qualifier,
    /// From this length on, a pulse is sent as a long one.
    pub long_pulse: Duration,
    /// Where the points are.
    pub points: Vec<DevicePoint>,
}

/// A point's place in an IEC 104 device.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct DevicePoint {
    /// The point.
    pub id: PointId,
    /// Its kind.
    pub kind: Kind,
    /// That of its value or, for an output, of its command.
    pub place: Place,
    /// The type of its commands, if it is an output.
    pub command: Option<Format>,
}

impl Device {
    /// With every default, and no points.
    pub fn new(address: u16) -> Self {
        Self {
            address,
            link: Link::default(),
            t0: Duration::from_secs(30),
            timeout: Duration::from_secs(5),
            time_zone: TimeZone::UTC,
            poll: Some(Duration::from_secs(60)),
            counter_poll: Some(Duration::from_secs(60)),
            freeze: false,
            clock_sync: None,
            select: false,
            time_tags: false,
            await_termination: false,
            default_qualifier: Qualifier::Unspecified,
            long_pulse: Duration::from_secs(1),
            points: Vec::new(),
        }
    }

    pub(crate) fn read(section: &mut Section<'_>) -> Self {
        let usual = Self::new(section.required("address", "address = 1", value::integer(0..=65534)).unwrap_or(1));
        let (period, qualifiers) = (value::duration_or_never("10ms", "24h"), value::word("qualifier", &Qualifier::ALL));
        let settings = Self {
            link: Link::read(section),
            t0: section.optional("t0", value::duration("100ms", "255s")).unwrap_or(usual.t0),
            timeout: section.optional("timeout", value::duration("10ms", "30s")).unwrap_or(usual.timeout),
            time_zone: read_time_zone(section),
            poll: section.optional("poll", &period).unwrap_or(usual.poll),
            counter_poll: section.optional("counter_poll", &period).unwrap_or(usual.counter_poll),
            freeze: section.optional("freeze", value::boolean).unwrap_or(usual.freeze),
            clock_sync: section.optional("clock_sync", &period).flatten(),
            select: section.optional("select", value::boolean).unwrap_or(usual.select),
            time_tags: section.optional("time_tags", value::boolean).unwrap_or(usual.time_tags),
            await_termination: section.optional("await_termination", value::boolean).unwrap_or(usual.await_termination),
            default_qualifier: section.optional("default_qualifier", qualifiers).unwrap_or(usual.default_qualifier),
            long_pulse: section.optional("long_pulse", value::duration("1ms", "24h")).unwrap_or(usual.long_pulse),
            ..usual
        };
        section.needs(&["freeze"], !settings.freeze || settings.counter_poll.is_some(), "a `counter_poll` above 0");
        settings
    }

    /// Adds the point of `row` to the device with this `number`.
    pub(crate) fn map(&mut self, number: usize, point: &mut Point, row: &mut Row<'_>) {
        let Point { id, kind, .. } = *point;
        row.forbid("order", "IEC 104 has one byte order", "leave this cell empty");
        if kind == Kind::StepOutput {
            let cure = "use a binary-output of type step, where on is higher and off is lower";
            row.error(Flaw::new("an IEC 104 device cannot be told a position", cure).of("kind"));
        } else if !kind.is_output() {
            row.forbid("type", "an IEC 104 device says itself how it sends an input", "leave this cell empty");
        }
        let command = kind.is_output().then(|| Format::read(row, "type", kind));
        if matches!(command, Some(Format::Double | Format::Step)) && point.rules.is_on(Attribute::Control) {
            let cure = "leave it empty, and give the device a `default_qualifier`";
            row.error(Flaw::new("this command goes both ways, and `pulse` knows only one", cure).of("control"));
        }
        point.pulsing = Pulsing::InDevice;
        point.encoding = match command {
            Some(Format::Scaled) => Some(modbus::Type::I16),
            Some(Format::Bitstring) => Some(modbus::Type::U32),
            Some(Format::Float) => Some(modbus::Type::F32),
            _ => None,
        };
        row.required("address", "write its object address in the device", Ok);
        let Some(place) = Place::read(row, "address", self.address) else { return };
        let layer = number << u16::BITS | usize::from(place.station);
        row.claim_bits(("address", layer), if kind.is_output() { "command" } else { "object" }, place.object, u16::MAX);
        self.points.push(DevicePoint { id, kind, place, command });
    }
}
