//! IEC 60870-5-104 routes: their settings, and their points' object addresses.

use std::time::Duration;

use tandem_points::{Class, Kind, Lane, PointId};

use crate::{
    point_list::Row,
    problem::Flaw,
    settings::{Section, value},
};

const MAX_OBJECT_ADDRESS: u32 = 0xff_ffff;

/// The controlled station that one IEC 104 master sees.
#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    /// The common address.
    pub address: u16,
    /// The most I-frames sent and not acknowledged.
    pub k: u16,
    /// The most I-frames received before they are acknowledged.
    pub w: u16,
    /// How long the master may take to acknowledge.
    pub t1: Duration,
    /// How long a received I-frame may wait for its acknowledgement.
    pub t2: Duration,
    /// How long the master may be silent before it is sent a test frame.
    pub t3: Duration,
    /// How long a selection lasts.
    pub select_timeout: Duration,
    /// How far a command's time tag may be from the station's clock.
    pub command_age: Duration,
    /// How long the pulse lasts that a command calls short.
    pub short_pulse: Duration,
    /// And the one that it calls long.
    pub long_pulse: Duration,
    /// The object address of the single point that is on while events have been lost.
    pub overflow_address: u32,
    /// Whether an interrogation returns that point even while it is off.
    pub interrogate_overflow: bool,
    /// The points that the master sees.
    pub points: Vec<Point>,
}

/// A point's place on an IEC 104 route.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Point {
    /// The point.
    pub id: PointId,
    /// Its kind.
    pub kind: Kind,
    /// The information object address: of its value or, for an output, of its command.
    pub address: u32,
    /// Whether a command must be selected before it is executed.
    pub must_select: bool,
}

impl Point {
    pub(crate) fn event_lane(&self) -> Option<(PointId, Lane)> {
        (!self.kind.is_output()).then(|| (self.id, Lane::new(self.kind, Class::One)))
    }
}

impl Settings {
    pub(crate) const ATTRIBUTES: &[&str] = &["must_select"];

    pub(crate) fn read(section: &mut Section<'_>) -> Self {
        let seconds = Duration::from_secs;
        let overflow_address = section.optional("overflow_address", value::integer(1..=MAX_OBJECT_ADDRESS));
        let t1 = section.optional("t1", value::duration("100ms", "255s")).unwrap_or(seconds(15));
        let settings = Self {
            address: section.required("address", "address = 1", value::integer(1..=65534)).unwrap_or(1),
            k: section.optional("k", value::integer(1..=32767)).unwrap_or(12),
            w: section.optional("w", value::integer(1..=32767)).unwrap_or(8),
            t1,
            t2: section.optional("t2", value::duration("10ms", "255s")).unwrap_or(seconds(10).min(t1 * 2 / 3)),
            t3: section.optional("t3", value::duration("100ms", "48h")).unwrap_or(seconds(20)),
            select_timeout: section.optional("select_timeout", value::duration("10ms", "10m")).unwrap_or(seconds(10)),
            command_age: section.optional("command_age", value::duration("10ms", "24h")).unwrap_or(seconds(6)),
            short_pulse: section.optional("short_pulse", value::duration("1ms", "24h")).unwrap_or(seconds(1) / 2),
            long_pulse: section.optional("long_pulse", value::duration("1ms", "24h")).unwrap_or(seconds(2)),
            overflow_address: overflow_address.unwrap_or(MAX_OBJECT_ADDRESS),
            interrogate_overflow: overflow_address.is_some(),
            points: Vec::new(),
        };
        if settings.t2 >= settings.t1 {
            section.error("t2", Flaw::new("it must be shorter than t1", "lower t2 or raise t1"));
        }
        if u32::from(settings.w) * 3 > u32::from(settings.k) * 2 && settings.w > 1 {
            let cure = "lower w, or a master with the same k will stall until t2 runs out";
            section.warn("w", Flaw::new("it is more than two thirds of k", cure));
        }
        settings
    }

    /// Adds the point of `row`, whose `column` is filled in.
    pub(crate) fn map(&mut self, id: PointId, kind: Kind, column: &str, row: &mut Row<'_>) {
        let address = row.integer(column, 1..=MAX_OBJECT_ADDRESS);
        let select_column = format!("{column}.must_select");
        let must_select = row.yes_or_no(&select_column).unwrap_or(false);
        if must_select && !kind.is_output() {
            row.error(Flaw::new("only an output takes commands", "leave this cell empty").of(&select_column));
        }
        if !(kind.is_binary() || kind.is_analog()) {
            let cure = "leave this cell empty; IEC 104 routes carry binaries, analogs and their outputs";
            row.error(Flaw::new(format!("a {kind} point is not supported over IEC 104"), cure).of(column));
        }
        let Some(address) = address else { return };
        if address == self.overflow_address && !kind.is_output() {
            let cure = "use another address, or change the route's `overflow_address`";
            row.error(Flaw::new(format!("{address} is the address that signals lost events"), cure).of(column));
        }
        row.claim(column, if kind.is_output() { "command" } else { "object" }, address);
        self.points.push(Point { id, kind, address, must_select });
    }
}
