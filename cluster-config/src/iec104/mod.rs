//! IEC 60870-5-104: the routes on which Tandem is the controlled station, and the devices that it controls.

mod columns;
mod device;
mod route;

use std::{fmt, time::Duration};

pub use jiff::tz::TimeZone;
use tandem_points::{Class, Kind, Lane};

pub use self::{
    columns::{Commanded, Events, Monitored, Span},
    device::{Device, DevicePoint},
    route::{Freezing, Order, Settings},
};
use crate::{
    point_list::{Row, without_zero_fraction},
    problem::{Flaw, quoted},
    settings::{Section, value},
};

const MAX_OBJECT_ADDRESS: u32 = 0xff_ffff;
/// The common address that stands for every station of a connection.
pub const EVERY_STATION: u16 = 0xffff;

/// Where an information object is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Place {
    /// The common address.
    pub station: u16,
    /// The information object address.
    pub object: u32,
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ca{}:{}", self.station, self.object)
    }
}

impl Place {
    /// The cell of `column`: an object of the `usual` station, or one such as `ca2:1001`.
    fn read(row: &mut Row<'_>, column: &str, usual: u16) -> Option<Self> {
        let Some((station, object)) = row.text(column)?.split_once(':') else {
            return Some(Self { station: usual, object: row.integer(column, 1..=MAX_OBJECT_ADDRESS)? });
        };
        let station = station.to_lowercase().strip_prefix("ca").and_then(|number| number.trim().parse().ok());
        let object = without_zero_fraction(object.trim()).parse().ok();
        let place =
            station.filter(|&it| it != EVERY_STATION).zip(object.filter(|it| (1..=MAX_OBJECT_ADDRESS).contains(it)));
        row.optional(column, |text| {
            let cure = "write one such as 1001 or, for another common address up to 65534, ca2:1001";
            let (station, object) =
                place.ok_or_else(|| Flaw::new(format!("{} is no object address", quoted(text)), cure))?;
            Ok(Self { station, object })
        })
    }
}

/// How a value, or a command, is laid out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Format {
    /// One bit.
    Single,
    /// Two bits.
    Double,
    /// A position or, as a command, lower and higher.
    Step,
    /// 32 bits.
    Bitstring,
    /// A fraction from -1 to just under 1.
    Normalised,
    /// The same with no quality.
    BareNormalised,
    /// A 16-bit integer.
    Scaled,
    /// A 32-bit float.
    Float,
    /// An integrated total.
    Counter,
}

impl Format {
    const WORDS: [(&str, Self); 11] = [
        ("single", Self::Single),
        ("double", Self::Double),
        ("step", Self::Step),
        ("bitstring", Self::Bitstring),
        ("normalised", Self::Normalised),
        ("normalized", Self::Normalised),
        ("normalised-no-quality", Self::BareNormalised),
        ("normalized-no-quality", Self::BareNormalised),
        ("scaled", Self::Scaled),
        ("float", Self::Float),
        ("counter", Self::Counter),
    ];

    /// The cell of `column`, which must suit a point of `kind`. If it is empty, the usual one.
    fn read(row: &mut Row<'_>, column: &str, kind: Kind) -> Self {
        use Format::*;
        let suited: &[_] = match kind {
            Kind::Binary => &[Single, Double],
            Kind::BinaryOutput => &[Single, Double, Step],
            Kind::Double | Kind::DoubleOutput => &[Double],
            Kind::Step | Kind::StepOutput => &[Step],
            Kind::Analog => &[Float, Scaled, Normalised, BareNormalised, Step, Bitstring],
            Kind::AnalogOutput => &[Float, Scaled, Normalised, Bitstring],
            _ => &[Counter],
        };
        let words: Vec<_> = Self::WORDS.into_iter().filter(|(_, format)| suited.contains(format)).collect();
        row.word(column, &words).unwrap_or(suited[0])
    }

    /// Whether it is that of a measured value.
    pub const fn is_measured(self) -> bool {
        self.is_16_bit() || matches!(self, Self::Float)
    }

    const fn is_16_bit(self) -> bool {
        matches!(self, Self::Normalised | Self::BareNormalised | Self::Scaled)
    }

    /// The queue of its events. The lane's kind decides which go first from a full buffer.
    pub const fn lane(self) -> Lane {
        match self {
            Self::Single => Lane::new(Kind::Binary, Class::One),
            Self::Double => Lane::new(Kind::Double, Class::One),
            Self::Step => Lane::new(Kind::Step, Class::One),
            Self::Bitstring => Lane::new(Kind::Step, Class::Two),
            Self::Normalised | Self::BareNormalised => Lane::new(Kind::Analog, Class::One),
            Self::Scaled => Lane::new(Kind::Analog, Class::Two),
            Self::Float => Lane::new(Kind::Analog, Class::Three),
            Self::Counter => Lane::new(Kind::Counter, Class::One),
        }
    }
}

/// How long a switching command acts. The numbers are those on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Qualifier {
    /// As the station sees fit.
    Unspecified = 0,
    /// For a short pulse.
    Short = 1,
    /// For a long pulse.
    Long = 2,
    /// Until the next command.
    Persistent = 3,
}

impl Qualifier {
    /// Each with its word, in the order of their numbers.
    pub const ALL: [(&str, Self); 4] = [
        ("unspecified", Self::Unspecified),
        ("short", Self::Short),
        ("long", Self::Long),
        ("persistent", Self::Persistent),
    ];
}

/// What both ends of a connection must keep to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Link {
    /// The most I-frames sent and not acknowledged.
    pub k: u16,
    /// How long the other end may take to acknowledge.
    pub t1: Duration,
    /// How long it may be silent before it is sent a test frame.
    pub t3: Duration,
}

impl Default for Link {
    fn default() -> Self {
        Self { k: 12, t1: Duration::from_secs(15), t3: Duration::from_secs(20) }
    }
}

impl Link {
    fn read(section: &mut Section<'_>) -> Self {
        let usual = Self::default();
        Self {
            k: section.optional("k", value::integer(1..=32767)).unwrap_or(usual.k),
            t1: section.optional("t1", value::duration("100ms", "255s")).unwrap_or(usual.t1),
            t3: section.optional("t3", value::duration("100ms", "48h")).unwrap_or(usual.t3),
        }
    }
}

/// The zone that has this `name` in the time zone database, or that this POSIX rule describes.
///
/// The database is built in, so that all nodes agree whatever their hosts have.
pub fn time_zone(name: &str) -> Option<TimeZone> {
    // In a POSIX rule, UTC+1 is an hour behind UTC, which few would expect.
    let is_misleading = ["UTC", "GMT"].iter().any(|it| name.to_uppercase().starts_with(it)) && !name.contains(',');
    TimeZone::get(name).ok().or_else(|| TimeZone::posix(name).ok().filter(|_| !is_misleading))
}

fn read_time_zone(section: &mut Section<'_>) -> TimeZone {
    section.optional("time_zone", value::time_zone).unwrap_or(TimeZone::UTC)
}
