//! The points of a site.

use std::sync::Arc;

use compact_str::{CompactString, format_compact};
use tandem_points::{Key, Kind, PointId, Rules, ValueError};

use crate::{modbus, system::Datum};

/// An output's part in a pair that closes and trips one breaker.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pairing {
    /// It closes the breaker, and takes the commands for both.
    Closes {
        /// The other.
        trip: PointId,
    },
    /// It trips the breaker.
    Trips {
        /// The other.
        close: PointId,
    },
}

/// Who times an output's pulses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pulsing {
    /// Tandem, by writing each edge.
    Here,
    /// Its device.
    InDevice,
    /// Its device, and on and off are pulses too.
    AlwaysInDevice,
}

/// One row of the point list. There may be millions, so they share their units and rules.
#[derive(Clone, Debug, PartialEq)]
pub struct Point {
    /// What this process calls it.
    pub id: PointId,
    /// Unique, whatever the letter case.
    pub name: CompactString,
    /// What it measures or controls.
    pub kind: Kind,
    pub(crate) device: Option<u32>,
    /// The system data that it shows. A point with neither that nor a device is a memory point.
    pub datum: Option<Box<Datum>>,
    /// For people; may be empty.
    pub units: Arc<String>,
    /// For people; may be empty.
    pub description: Box<str>,
    /// How its readings become events.
    pub rules: Arc<Rules>,
    /// The binary that must be on for this point to be written.
    pub interlock: Option<PointId>,
    /// Its part in a trip and close pair.
    pub pairing: Option<Pairing>,
    /// Who times its pulses.
    pub pulsing: Pulsing,
    /// How the device holds the value.
    pub(crate) encoding: Option<modbus::Type>,
}

impl Point {
    /// Matches the points whose names contain `filter`, in any letter case.
    pub fn matcher(filter: Option<&str>) -> impl Fn(&Self) -> bool + use<> {
        let filter = filter.filter(|text| !text.is_empty()).map(str::to_lowercase);
        move |point| filter.as_ref().is_none_or(|text| point.name.to_lowercase().contains(text))
    }

    /// Its device's place in [`Site::devices`](crate::Site::devices).
    pub fn device(&self) -> Option<usize> {
        self.device.map(|place| place as usize)
    }

    /// Its name, its description and its units.
    pub fn labels(&self) -> [String; 3] {
        [&*self.name, &self.description, &self.units].map(String::from)
    }

    /// Its name on disk and on the bus.
    pub fn key(&self) -> Key {
        Key::of_point(self.kind, &self.name)
    }

    /// Checks that its place in its device can hold `raw`.
    pub fn check_raw(&self, raw: f64) -> Result<(), ValueError> {
        self.encoding.unwrap_or(modbus::Type::F64).check(raw)
    }
}

/// What an [`Index`](tandem_points::Index) of the names of `points` goes by.
pub(crate) fn name_at(points: &[Point]) -> impl Fn(usize) -> Key {
    |row| Key::of_name(&points[row].name)
}

/// A point that records something about another for one master: its frozen count, or the commands to it.
#[derive(Clone, Debug, PartialEq)]
pub struct Shadow {
    /// The shadow itself.
    pub point: Point,
    /// The other.
    pub original: PointId,
}

impl Shadow {
    pub(crate) fn new(id: PointId, kind: Kind, original: &Point, route: &str) -> Self {
        let point = Point {
            id,
            name: format_compact!("{} for route.{route}", original.name),
            kind,
            device: None,
            datum: None,
            units: Arc::default(),
            description: Box::default(),
            rules: Rules::new(kind, false).into(),
            interlock: None,
            pairing: None,
            pulsing: Pulsing::Here,
            encoding: None,
        };
        Self { point, original: original.id }
    }
}
