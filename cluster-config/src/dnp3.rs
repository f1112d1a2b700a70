//! DNP3 routes: their settings, and their points' indexes and classes.

use std::time::Duration;

use tandem_points::{Class, Kind, Lane, PointId};

use crate::{
    point_list::Row,
    problem::Flaw,
    settings::{Section, value},
};

/// The outstation that one DNP3 master sees.
#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    /// The outstation's link address.
    pub address: u16,
    /// The master's link address.
    pub master: u16,
    /// Whether the master may enable unsolicited responses.
    pub unsolicited: bool,
    /// How often an unconfirmed unsolicited response is sent before a pause.
    pub unsolicited_attempts: u8,
    /// The length of that pause.
    pub unsolicited_pause: Duration,
    /// How long the master may take to confirm a response or answer a keep-alive.
    pub timeout: Duration,
    /// How long the master may be silent before it is sent a keep-alive.
    pub keep_alive: Duration,
    /// How long a selection lasts.
    pub select_timeout: Duration,
    /// The most bytes in a response fragment.
    pub fragment_size: usize,
    /// Whether a read gives a value whose event an alert's delay is holding back.
    pub show_delayed: bool,
    /// The points that the master sees.
    pub points: Vec<Point>,
}

/// A point's place on a DNP3 route.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Point {
    /// The point.
    pub id: PointId,
    /// Its kind. Each kind has indexes of its own.
    pub kind: Kind,
    /// Its index.
    pub index: u16,
    /// Which polls it shows in.
    pub class: PointClass,
}

/// Which polls a point shows in. Any point can be read by its index.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PointClass {
    /// None.
    Local,
    /// Class 0 only.
    Static,
    /// Class 0, and its events in this class.
    Events(Class),
}

impl Point {
    pub(crate) fn event_lane(&self) -> Option<(PointId, Lane)> {
        if let PointClass::Events(class) = self.class { Some((self.id, Lane::new(self.kind, class))) } else { None }
    }
}

impl Settings {
    pub(crate) const ATTRIBUTES: &[&str] = &["class"];

    pub(crate) fn read(section: &mut Section<'_>) -> Self {
        let seconds = Duration::from_secs;
        let address = section.required("address", "address = 10", value::integer(0..=65519));
        let master = section.required("master", "master = 1", value::integer(0..=65519));
        if address.is_some() && address == master {
            section
                .error("master", Flaw::new("the outstation has this address too", "give the two different addresses"));
        }
        Self {
            address: address.unwrap_or_default(),
            master: master.unwrap_or_default(),
            unsolicited: section.optional("unsolicited", value::boolean).unwrap_or(false),
            unsolicited_attempts: section.optional("unsolicited_attempts", value::integer(1..=255)).unwrap_or(3),
            unsolicited_pause: section
                .optional("unsolicited_pause", value::duration("10ms", "24h"))
                .unwrap_or(seconds(120)),
            timeout: section.optional("timeout", value::duration("10ms", "10m")).unwrap_or(seconds(10)),
            keep_alive: section.optional("keep_alive", value::duration("10ms", "24h")).unwrap_or(seconds(60)),
            select_timeout: section.optional("select_timeout", value::duration("10ms", "10m")).unwrap_or(seconds(10)),
            fragment_size: section.optional("fragment_size", value::integer(64..=2048)).unwrap_or(2048),
            show_delayed: section.optional("show_delayed", value::boolean).unwrap_or(false),
            points: Vec::new(),
        }
    }

    /// Adds the point of `row`, whose `column` is filled in.
    pub(crate) fn map(&mut self, id: PointId, kind: Kind, column: &str, row: &mut Row<'_>) {
        const CLASSES: [(&str, PointClass); 5] = [
            ("0", PointClass::Static),
            ("1", PointClass::Events(Class::One)),
            ("2", PointClass::Events(Class::Two)),
            ("3", PointClass::Events(Class::Three)),
            ("local", PointClass::Local),
        ];
        let index = row.integer(column, 0..=65534_u16);
        let class = row.word(&format!("{column}.class"), &CLASSES);
        if !(kind.is_binary() || kind.is_analog() || kind == Kind::Counter) {
            let cure = "leave this cell empty; DNP3 routes carry binaries, analogs, counters and their outputs";
            row.error(Flaw::new(format!("a {kind} point is not supported over DNP3"), cure).of(column));
        }
        let Some(index) = index else { return };
        row.claim(column, kind.name(), index.into());
        let class = class.unwrap_or(Class::usual_for(kind).map_or(PointClass::Static, PointClass::Events));
        self.points.push(Point { id, kind, index, class });
    }
}
