//! Modbus devices and routes: their settings, and their points' places.

mod place;

use std::{collections::BTreeMap, time::Duration};

use tandem_points::{Kind, PointId};
use toml::de::DeValue;

pub use self::place::{Order, Place, Table, Type};
use crate::{
    Medium,
    binding::{Bindings, Bound},
    point_list::Row,
    problem::{Flaw, quoted},
    serial,
    settings::{Section, value},
};

/// How requests and replies are wrapped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    /// With a header that numbers them.
    Tcp,
    /// With a CRC.
    Rtu,
}

/// How one station is addressed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Unit {
    /// Its number.
    pub number: u16,
    /// Whether numbers from 255 up take three bytes.
    pub is_extended: bool,
}

impl Unit {
    fn read(section: &mut Section<'_>, least: u16) -> Self {
        let is_extended = section.optional("extended", value::boolean).unwrap_or(false);
        let number = section.optional("unit", value::integer(least..=65534)).unwrap_or(1);
        if number > 255 && !is_extended {
            let cure = "use a lower one, or add `extended = true` if the other end has extended addresses too";
            section.error("unit", Flaw::new("a standard address ends at 255", cure));
        }
        Self { number, is_extended }
    }
}

/// A point's place in a device, or on a route.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Point {
    /// The point.
    pub id: PointId,
    /// Its kind.
    pub kind: Kind,
    /// Where and how its value is held.
    pub place: Place,
}

/// One Modbus device.
#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    /// Its address.
    pub unit: Unit,
    /// How its frames are wrapped.
    pub framing: Framing,
    /// From the start of one poll to the start of the next.
    pub poll: Duration,
    /// How long a connection or a reply may take.
    pub timeout: Duration,
    /// How often a failed read is tried again before the points turn bad. Writes never are.
    pub retries: u8,
    /// The most that one request reads.
    pub max_registers: u16,
    /// Whether even one coil or register is written with function 15 or 16.
    pub multiple_writes: bool,
    /// Whether bits of a register are written with function 22, and not by reading it first.
    pub mask_writes: bool,
    /// Whether every TCP request has the transaction number 0.
    pub zero_transaction: bool,
    /// What a modem dials to reach it.
    pub dial: Option<String>,
    /// That of the points that name none.
    pub order: Order,
    /// Where the points are.
    pub points: Vec<Point>,
    /// The binding that gives it its points instead.
    pub bound: Option<Bound>,
}

fn read_order(section: &mut Section<'_>) -> Order {
    section.optional("order", |value| Order::parse(value::text(value)?)).unwrap_or_default()
}

impl Settings {
    pub(crate) fn read(section: &mut Section<'_>, medium: Medium, bindings: &Bindings) -> Self {
        let framings = [("tcp", Framing::Tcp), ("rtu", Framing::Rtu)];
        let usual = if matches!(medium, Medium::Tcp | Medium::Unknown) { Framing::Tcp } else { Framing::Rtu };
        let framing = section.optional("framing", value::word("framing", &framings)).unwrap_or(usual);
        if framing != usual && !matches!(medium, Medium::Tcp | Medium::Unknown) {
            section.error("framing", Flaw::new("this port carries only RTU frames", "remove the key"));
        }
        let dial = match medium {
            Medium::DialUp => section.required("dial", "dial = \"5550100\"", serial::read_number),
            Medium::Unknown => section.optional("dial", serial::read_number),
            _ => None,
        };
        let is_tcp = framing == Framing::Tcp;
        let max_registers = section.optional("max_registers", value::integer(4..=125)).unwrap_or(125);
        Self {
            // On a line, 0 is every station at once, and none of them answers.
            unit: Unit::read(section, (!is_tcp).into()),
            framing,
            poll: section.optional("poll", value::duration("1ms", "24h")).unwrap_or(Duration::from_secs(1)),
            timeout: section.optional("timeout", value::duration("10ms", "60s")).unwrap_or(Duration::from_secs(1)),
            retries: section.optional("retries", value::integer(0..=10)).unwrap_or(1),
            max_registers,
            multiple_writes: section.optional("multiple_writes", value::boolean).unwrap_or(false),
            mask_writes: section.optional("mask_writes", value::boolean).unwrap_or(false),
            zero_transaction: is_tcp && section.optional("zero_transaction", value::boolean).unwrap_or(false),
            dial,
            order: read_order(section),
            points: Vec::new(),
            bound: bindings.bind(section, max_registers),
        }
    }

    /// Adds the point of `row` to the `device` in this place, and returns how that holds it.
    pub(crate) fn map(&mut self, device: usize, id: PointId, kind: Kind, row: &mut Row<'_>) -> Option<Type> {
        if self.bound.is_some() {
            let cure = "name one of those, like pump1.Running; for other addresses, add a device with the same unit";
            row.error(Flaw::new("its points come from its binding", cure).of("device"));
            return None;
        }
        let place = Place::read(row, ["address", "type", "order"], kind, self.order, Type::U16)?;
        if kind.is_output() && !place.table.is_writable() {
            let flaw = Flaw::new("it is read-only, and the point is an output", "use a coil or a holding register");
            row.error(flaw.of("address"));
        }
        // An input may show what an output holds, and bits may show what a whole register does.
        let layer = if kind.is_output() { 0 } else { 1 + usize::from(place.is_part_of_register()) };
        place.claim(row, "address", 3 * device + layer);
        self.points.push(Point { id, kind, place });
        Some(place.encoding)
    }
}

/// The server that one Modbus master sees.
#[derive(Clone, Debug, PartialEq)]
pub struct Server {
    /// Its address.
    pub unit: Unit,
    /// Whether writes to the address 0 are carried out.
    pub broadcast: bool,
    /// Whether an address without a point is refused. If not, it reads as 0 and takes a single write.
    pub refuses_unmapped: bool,
    /// Whether a value that is not current is given all the same.
    pub holds_bad: bool,
    /// The most TCP connections.
    pub connections: usize,
    /// How long a master may be silent.
    pub idle_timeout: Duration,
    /// The other addresses that it answers to, and the device to which each one's requests are passed.
    pub forward: BTreeMap<u16, String>,
    /// That of the points that name none.
    pub order: Order,
    /// The points that the master sees.
    pub points: Vec<Point>,
    /// Bits that are on while their point's value is current.
    pub good_flags: Vec<Point>,
    /// The point that function 7 gives.
    pub status: Option<PointId>,
}

impl Server {
    pub(crate) const ATTRIBUTES: &[&str] = &["type", "order", "good"];

    pub(crate) fn read(section: &mut Section<'_>, medium: Medium, devices: &[&str]) -> Self {
        let (unit, is_serial) = (Unit::read(section, 1), matches!(medium, Medium::Serial | Medium::DialUp));
        let is_second = |section: &mut Section<'_>, key, [first, second]: [&str; 2]| {
            section.optional(key, value::word("value", &[(first, false), (second, true)])).unwrap_or(false)
        };
        let mut server = Self {
            unit,
            broadcast: medium != Medium::Listen && section.optional("broadcast", value::boolean).unwrap_or(false),
            refuses_unmapped: is_second(section, "unmapped", ["zero", "refuse"]),
            holds_bad: is_second(section, "on_bad", ["refuse", "hold"]),
            connections: 20,
            idle_timeout: section
                .optional("idle_timeout", value::duration("1s", "24h"))
                .unwrap_or(Duration::from_secs(60)),
            forward: section.optional("forward", |value| read_forward(value, unit, devices)).unwrap_or_default(),
            order: read_order(section),
            points: Vec::new(),
            good_flags: Vec::new(),
            status: None,
        };
        if !is_serial {
            server.connections = section.optional("connections", value::integer(1..=256)).unwrap_or(server.connections);
        }
        server
    }

    /// The point that begins at an `address` such as `40001`.
    pub fn point_at(&self, address: &str) -> Option<PointId> {
        let is_there = |Point { kind, place, .. }: &&Point| {
            place::address(address, *kind)
                .is_ok_and(|(table, offset, _)| (table, offset) == (place.table, place.offset))
        };
        self.points.iter().find(is_there).map(|point| point.id)
    }

    /// Adds the point of `row`, whose `column` is filled in.
    pub(crate) fn map(&mut self, id: PointId, kind: Kind, column: &str, row: &mut Row<'_>) {
        let [encoding, order, good] = ["type", "order", "good"].map(|attribute| format!("{column}.{attribute}"));
        if row.text(column).is_some_and(|text| text.eq_ignore_ascii_case("status")) {
            for attribute in [&encoding, &order, &good] {
                row.forbid(attribute, "the status is one byte", "leave this cell empty");
            }
            row.claim(column, "status", 0);
            self.status = Some(id);
            return;
        }
        let usual = if kind == Kind::Counter { Type::U32 } else { Type::U16 };
        if let Some(place) = Place::read(row, [column, &encoding, &order], kind, self.order, usual) {
            place.claim(row, column, 0);
            self.points.push(Point { id, kind, place });
        }
        if row.text(&good).is_some()
            && let Some(place) = Place::read(row, [&good, "", ""], Kind::Binary, self.order, Type::U16)
        {
            place.claim(row, column, 0);
            self.good_flags.push(Point { id, kind: Kind::Binary, place });
        }
    }
}

fn read_forward(value: &DeValue<'_>, own: Unit, devices: &[&str]) -> Result<BTreeMap<u16, String>, Flaw> {
    let example = "write it like { 5 = \"meter\" }, which passes requests for unit 5 to device.meter";
    let (most, mut rows) = (if own.is_extended { 65534 } else { 255 }, BTreeMap::new());
    for (unit, device) in value.as_table().ok_or_else(|| value::mismatch(value, "a table", example))? {
        let (unit, device) = (unit.get_ref(), value::text(device.get_ref())?);
        let number = unit.parse().ok().filter(|number| (1..=most).contains(number));
        let number =
            number.ok_or_else(|| Flaw::new(format!("{} is no unit from 1 to {most}", quoted(unit)), example))?;
        let known = devices.iter().find(|known| known.eq_ignore_ascii_case(device));
        let device = known.ok_or_else(|| Flaw::unknown("Modbus device", device, devices.iter().copied()))?;
        if number == own.number || rows.insert(number, (*device).to_owned()).is_some() {
            return Err(Flaw::new(format!("unit {number} is in use on this route"), "give each its own number"));
        }
    }
    Ok(rows)
}
