//! A route's columns in the point list.

use std::{collections::HashSet, num::NonZeroU32, sync::Arc};

use tandem_points::{Attribute, Kind, Lane, PointId};

use super::{Format, MAX_OBJECT_ADDRESS, Place, Settings, route::CounterEvents};
use crate::{
    Point, Pulsing,
    point_list::{Row, number, without_zero_fraction},
    problem::{Flaw, quoted},
};

const EMPTY_IT: &str = "leave this cell empty";

/// A value that the master sees.
#[derive(Clone, Debug, PartialEq)]
pub struct Monitored {
    /// The point.
    pub id: PointId,
    /// Its kind. A counter's frozen count is an entry of its own, in the same place.
    pub kind: Kind,
    /// Where the master finds it.
    pub place: Place,
    /// Its type.
    pub format: Format,
    /// What is stretched over a 16-bit format. Few have one.
    pub span: Option<Box<Span>>,
    /// Bit 0 is for the general interrogation, and bit n for group n.
    pub groups: u32,
    /// How its changes are sent.
    pub events: Events,
    /// Whether it is in the cyclic data.
    pub is_cyclic: bool,
    /// The object address of its parameters.
    pub parameters: Option<NonZeroU32>,
}

/// An output that the master may command.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Commanded {
    /// The point.
    pub id: PointId,
    /// Its kind.
    pub kind: Kind,
    /// Where the master finds it.
    pub place: Place,
    /// The type of its commands.
    pub format: Format,
    /// What is stretched over a 16-bit format.
    pub span: Option<Span>,
    /// Whether a command must be selected before it is executed.
    pub must_select: bool,
    /// Whether it must have a time tag.
    pub must_tag: bool,
    /// The value that is sent back after each command.
    pub feedback: Option<Place>,
    /// Whether a pulse for off does something other than one for on.
    pub pulses_both_ways: bool,
}

/// The values, in engineering units, that the ends of a 16-bit format stand for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Span {
    /// The lowest.
    pub min: f64,
    /// The highest.
    pub max: f64,
}

/// How a point's changes are sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Events {
    /// With their time.
    Timed,
    /// Without it.
    Plain,
    /// Not at all.
    None,
}

impl Monitored {
    /// With every default.
    pub fn new(id: PointId, kind: Kind, place: Place, format: Format) -> Self {
        Self {
            id,
            kind,
            place,
            format,
            span: None,
            groups: 1,
            events: Events::Timed,
            is_cyclic: false,
            parameters: None,
        }
    }

    pub(crate) fn event_lane(&self) -> Option<(PointId, Lane)> {
        (self.events != Events::None).then(|| (self.id, self.format.lane()))
    }
}

impl Commanded {
    /// With every default.
    pub fn new(id: PointId, kind: Kind, place: Place, format: Format) -> Self {
        let (must_select, must_tag, pulses_both_ways) = (false, false, false);
        Self { id, kind, place, format, span: None, must_select, must_tag, feedback: None, pulses_both_ways }
    }
}

/// One route's cells of one row.
struct Cells<'a, 'b> {
    route: &'a str,
    row: &'a mut Row<'b>,
}

impl Cells<'_, '_> {
    fn column(&self, attribute: &str) -> String {
        format!("{}.{attribute}", self.route)
    }

    fn yes_or_no(&mut self, attribute: &str) -> Option<bool> {
        self.row.yes_or_no(&self.column(attribute))
    }

    fn place(&mut self, attribute: &str, station: u16) -> Option<Place> {
        let column = self.column(attribute);
        Place::read(self.row, &column, station)
    }

    fn forbid(&mut self, attributes: &[&str], reason: &str) {
        attributes.iter().for_each(|attribute| self.row.forbid(&self.column(attribute), reason, EMPTY_IT));
    }

    /// Like [`Self::forbid`], for a cell that may say no.
    fn forbid_yes(&mut self, attribute: &str, reason: &str) {
        if self.yes_or_no(attribute) == Some(true) {
            self.forbid(&[attribute], reason);
        }
    }

    fn span(&mut self, format: Format) -> Option<Span> {
        let ([low, high], separator) = (["min", "max"].map(|end| self.column(end)), self.row.separator);
        if !format.is_16_bit() {
            self.forbid(&["min", "max"], "only a normalised or scaled value is stretched");
            return None;
        }
        self.row.text(&low).or(self.row.text(&high))?;
        let [min, max] =
            [&low, &high].map(|end| self.row.required(end, "give both ends", |text| number::parse(text, separator)));
        let (min, max) = min.zip(max)?;
        if min >= max || !(max - min).is_normal() {
            self.row.error(Flaw::new(format!("it must be above `{low}`"), "swap or correct the two").of(&high));
        }
        Some(Span { min, max })
    }

    fn groups(&mut self, most: u32) -> u32 {
        let read = |text: &str| {
            let numbers = without_zero_fraction(text).split([' ', ',', ';', '+']).filter(|number| !number.is_empty());
            let bit = |number: &str| number.parse().ok().filter(|it| (1..=most).contains(it)).map(|it: u32| 1 << it);
            let cure = format!("write numbers from 1 to {most}, with spaces between them");
            let bits = numbers.map(bit).try_fold(0, |bits, bit| Some(bits | bit?));
            bits.ok_or_else(|| Flaw::new(format!("{} is no list of groups", quoted(text)), cure))
        };
        self.row.optional(&self.column("groups"), read).unwrap_or(0)
            | u32::from(self.yes_or_no("general") != Some(false))
    }

    fn claim(&mut self, place: Place, [space, other]: [&'static str; 2]) {
        let layer = (self.route, place.station.into());
        if let Some(line) = self.row.other_claimant(layer, other, place.object) {
            let message = format!("{space} {} has the address of the {other} on line {line}", place.object);
            self.row.warn(Flaw::new(message, "give each its own, unless the master expects this").of(self.route));
        }
        self.row.claim_bits(layer, space, place.object, u16::MAX);
    }
}

impl Settings {
    pub(crate) const ATTRIBUTES: &[&str] = &[
        "type",
        "min",
        "max",
        "groups",
        "general",
        "events",
        "cyclic",
        "status",
        "feedback",
        "must_select",
        "must_tag",
    ];

    /// Adds the point of `row`, whose column `route` is filled in. A frozen counter has its id for now.
    pub(crate) fn map(&mut self, id: PointId, kind: Kind, route: &str, row: &mut Row<'_>) {
        let (place, format) =
            (Place::read(row, route, self.address), Format::read(row, &format!("{route}.type"), kind));
        let mut cells = Cells { route, row };
        let (span, Some(place)) = (cells.span(format), place) else { return };
        if !kind.is_output() {
            ["must_select", "must_tag"]
                .into_iter()
                .for_each(|it| cells.forbid_yes(it, "only an output takes commands"));
            cells.forbid(&["status", "feedback"], "only an output takes commands");
            return self.monitor(
                Monitored { span: span.map(Box::new), ..Monitored::new(id, kind, place, format) },
                &mut cells,
            );
        }
        cells.claim(place, ["command", "object"]);
        if format == Format::Bitstring {
            cells.forbid_yes("must_select", "a bit string cannot be selected");
        }
        self.commanded.push(Commanded {
            span,
            must_select: cells.yes_or_no("must_select").unwrap_or(false),
            must_tag: cells.yes_or_no("must_tag").unwrap_or(false),
            feedback: cells.place("feedback", place.station),
            ..Commanded::new(id, kind, place, format)
        });
        let shown_as = if (kind, format) == (Kind::BinaryOutput, Format::Step) { Format::Single } else { format };
        match cells.place("status", place.station) {
            Some(status) => self.monitor(
                Monitored { span: span.map(Box::new), ..Monitored::new(id, kind, status, shown_as) },
                &mut cells,
            ),
            None => cells.forbid(&["groups", "general", "events", "cyclic"], "the output has no `status` address"),
        }
    }

    fn monitor(&mut self, mut point: Monitored, cells: &mut Cells<'_, '_>) {
        const EVENTS: [(&str, Events); 4] =
            [("timed", Events::Timed), ("plain", Events::Plain), ("no", Events::None), ("yes", Events::Timed)];
        let is_counter = point.format == Format::Counter;
        point.groups = cells.groups(if is_counter { 4 } else { 16 });
        point.events = cells.row.word(&cells.column("events"), &EVENTS).unwrap_or(Events::Timed);
        point.is_cyclic = cells.yes_or_no("cyclic").unwrap_or(point.format.is_measured());
        if self.cyclic.is_none() {
            cells.forbid_yes("cyclic", "the route has no `cyclic` period");
        }
        let offset = match point.format {
            Format::Normalised | Format::BareNormalised => self.parameter_offsets[0],
            Format::Scaled => self.parameter_offsets[1],
            Format::Float => self.parameter_offsets[2],
            _ => 0,
        };
        point.parameters =
            (offset > 0 && point.kind == Kind::Analog).then(|| NonZeroU32::new(point.place.object + offset)).flatten();
        for object in [point.place.object].into_iter().chain(point.parameters.map(NonZeroU32::get)) {
            self.claim_object(Place { object, ..point.place }, cells);
        }
        if !is_counter {
            return Arc::make_mut(&mut self.monitored).push(point);
        }
        if self.counter_events == CounterEvents::None && point.events != Events::None {
            cells.forbid(&["events"], "in counter modes B and C, the master must ask");
        }
        for (kind, counts) in [(Kind::Counter, CounterEvents::Running), (Kind::FrozenCounter, CounterEvents::Frozen)] {
            let events = if self.counter_events == counts { point.events } else { Events::None };
            Arc::make_mut(&mut self.monitored).push(Monitored { kind, events, ..point.clone() });
        }
    }

    fn claim_object(&self, place: Place, cells: &mut Cells<'_, '_>) {
        let object = place.object;
        let flaw = if place == self.overflow {
            let cure = "use another address, or change the route's `overflow_address`";
            Flaw::new(format!("{object} is the address that signals lost events"), cure)
        } else if object > MAX_OBJECT_ADDRESS {
            Flaw::new(format!("its parameters would be at {object}"), "lower it, or the route's `parameter_offset`")
        } else {
            return cells.claim(place, ["object", "command"]);
        };
        cells.row.error(flaw.of(cells.route));
    }

    /// Settles what depends on other rows. Gives the points that are at fault, and why.
    pub(crate) fn finish(&mut self, route: &str, points: &[Point]) -> Vec<(PointId, Flaw)> {
        let mut unknown: HashSet<_> = self.commanded.iter().filter_map(|output| output.feedback).collect();
        for point in self.monitored.iter() {
            unknown.remove(&point.place);
        }
        let mut flaws = Vec::new();
        for output in &mut self.commanded {
            let Point { kind, pairing, pulsing, rules, .. } = &points[output.id.index()];
            let is_up_to_device = *pulsing != Pulsing::Here && !rules.is_on(Attribute::Control);
            output.pulses_both_ways = *kind == Kind::DoubleOutput || pairing.is_some() || is_up_to_device;
            if let Some(place) = output.feedback.filter(|place| unknown.contains(place)) {
                let cure = "write the address of an input, or a `status` address";
                let flaw = Flaw::new(format!("the route has no value at {place}"), cure);
                flaws.push((output.id, flaw.of(&format!("{route}.feedback"))));
            }
        }
        let inputs = self
            .monitored
            .iter()
            .filter(|it| !it.kind.is_output())
            .map(|it| (it.id, it.format, it.span.as_deref().copied()));
        for (id, format, span) in inputs.chain(self.commanded.iter().map(|it| (it.id, it.format, it.span))) {
            let is_fraction = matches!(format, Format::Normalised | Format::BareNormalised) && span.is_none();
            if is_fraction && points[id.index()].encoding.is_some_and(|encoding| !encoding.is_float()) {
                let cure = "give it `.min` and `.max`; -32768 and 32767 pass an unscaled i16 on as it is";
                flaws.push((id, Flaw::new("its device holds a whole number, and not a fraction", cure).of(route)));
            }
        }
        flaws
    }
}
