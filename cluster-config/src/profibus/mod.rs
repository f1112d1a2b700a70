//! The PROFIBUS DP slave through which a PLC is a device: its settings, and its points' places.

mod place;

use std::time::Duration;

use tandem_points::{Kind, PointId};
use toml::de::DeValue;

pub use self::place::{Place, Type};
use crate::{
    Address, Port, TimeZone,
    modbus::Order,
    point_list::Row,
    problem::{Flaw, quoted},
    settings::{Section, value},
};

/// How many words a slave has.
pub const WORDS: u16 = 4000;
/// The most words in one image.
pub const MAX_IMAGE_WORDS: u16 = 122;
/// The words in each image of a mailbox.
pub const MAILBOX_WORDS: u16 = 100;
/// Those of the bus that a UART may hold.
const RATES: [u32; 5] = [9600, 19200, 45450, 93750, 187_500];

/// One slave.
#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    /// Its address on the bus.
    pub address: u8,
    /// The number by which the master knows what it is.
    pub ident: u16,
    /// Those to try, in bits a second. There is at least one.
    pub rates: Vec<u32>,
    /// How long data exchange may pause before the points turn bad.
    pub silence: Duration,
    /// How long the master may take to fetch a command.
    pub timeout: Duration,
    /// The master's inputs.
    pub to_master: Image,
    /// The master's outputs.
    pub from_master: Image,
    /// Whether the two carry requests and replies.
    pub has_mailbox: bool,
    /// How often the points that are shown are looked at.
    pub poll: Duration,
    /// That of the times in the mailbox, and of the clock.
    pub time_zone: TimeZone,
    /// The first of the six words with the local time.
    pub clock: Option<u16>,
    /// The first of the four with the time since 1970.
    pub unix_time: Option<u16>,
    /// How stale bits are judged.
    pub staleness: Staleness,
    /// The device's own points.
    pub points: Vec<Point>,
    /// The points whose values are put in its words.
    pub shown: Vec<Shown>,
    order: Order,
}

/// Where the data of one direction are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Image {
    /// The first word.
    pub start: u16,
    /// Whether each word has its high byte first on the wire.
    pub is_swapped: bool,
}

/// How the bits are judged by which a master says that values are stale.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Staleness {
    /// The time between checks.
    pub check: Duration,
    /// At how many in a row a bit must be on.
    pub count: u16,
    /// How often the slave turns them all on.
    pub set: Option<Duration>,
}

/// One of the device's points.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Point {
    /// The point.
    pub id: PointId,
    /// Its kind.
    pub kind: Kind,
    /// Where it is.
    pub place: Place,
    /// The bit that says that it is stale.
    pub stale: Option<u16>,
    /// The type and the index of its events in the mailbox.
    pub event: Option<(EventType, u16)>,
}

/// A point whose value is put in the words.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shown {
    /// The point.
    pub id: PointId,
    /// Its kind.
    pub kind: Kind,
    /// Where it is put.
    pub place: Place,
    /// The bit that is on unless it is bad.
    pub good: Option<u16>,
}

/// The type of an event in the mailbox. The numbers are those of IEC 104.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "they are the standard's names")]
pub enum EventType {
    Single = 1,
    Double = 3,
    Step = 5,
    Normalised = 9,
    Scaled = 11,
    Float = 13,
    Counter = 15,
}

impl EventType {
    fn for_kind(kind: Kind) -> &'static [(&'static str, Self)] {
        match kind {
            Kind::Binary => &[("single", Self::Single)],
            Kind::Double => &[("double", Self::Double)],
            Kind::Step => &[("step", Self::Step)],
            Kind::Counter => &[("counter", Self::Counter)],
            _ => &[("normalised", Self::Normalised), ("scaled", Self::Scaled), ("float", Self::Float)],
        }
    }

    fn read(text: &str, kind: Kind) -> Result<(Self, u16), Flaw> {
        let types = Self::for_kind(kind);
        let cure = format!("write the type and an index from 0 to 65535, such as `{} 0`", types[0].0);
        let parts = text.rsplit_once(' ').and_then(|(name, index)| Some((name, index.parse().ok()?)));
        let (name, index) = parts.ok_or_else(|| Flaw::new(format!("{} names no event", quoted(text)), cure))?;
        Ok((value::choose(&format!("type of {kind} event"), name, types)?, index))
    }
}

fn read_rate(value: &DeValue<'_>) -> Result<u32, Flaw> {
    check_rate(value::integer(1..=u32::MAX)(value)?)
}

fn check_rate(rate: u32) -> Result<u32, Flaw> {
    let cure = "use 9600, 19200, 45450, 93750 or 187500";
    RATES.contains(&rate).then_some(rate).ok_or_else(|| Flaw::new(format!("{rate} is no rate of this slave"), cure))
}

impl Settings {
    pub(crate) const ATTRIBUTES: &[&str] = &["type", "order", "good", "stale", "event"];

    pub(crate) fn read(section: &mut Section<'_>, port: &Port) -> Self {
        let address = section.required("address", "address = 14", value::integer(0..=125)).unwrap_or(3);
        if address < 3 {
            section.warn("address", Flaw::new("masters usually have 0 to 2", "use 3 to 125 if the master can"));
        }
        let baud =
            port.addresses.iter().find_map(|it| if let Some(Address::Serial(it)) = it { Some(it.baud) } else { None });
        let baud = baud.and_then(|baud| check_rate(baud).map_err(|flaw| section.error("port", flaw)).ok());
        let has_mailbox = section.optional("mailbox", value::boolean).unwrap_or(false);
        let [to_master, from_master] = Image::read_both(section, has_mailbox);
        let mut time = |key, least, most| section.optional(key, value::duration(least, most));
        Self {
            address,
            silence: time("silence", "10ms", "1h").unwrap_or(Duration::from_secs(1)),
            timeout: time("timeout", "10ms", "60s").unwrap_or(Duration::from_secs(2)),
            poll: time("poll", "1ms", "24h").unwrap_or(Duration::from_millis(50)),
            staleness: Staleness::read(section),
            ident: section.optional("ident", value::integer(0..=u16::MAX)).unwrap_or(0x05A5),
            rates: section.optional("rates", value::list(read_rate)).unwrap_or(vec![baud.unwrap_or(RATES[0])]),
            to_master,
            from_master,
            has_mailbox,
            time_zone: section.optional("time_zone", value::time_zone).unwrap_or(TimeZone::UTC),
            clock: section.optional("clock", value::integer(0..=WORDS - 6)),
            unix_time: section.optional("unix_time", value::integer(0..=WORDS - 4)),
            order: section
                .optional("order", |value| Order::parse(value::text(value)?))
                .unwrap_or(Order { reverses_words: true, swaps_bytes: false }),
            points: Vec::new(),
            shown: Vec::new(),
        }
    }

    /// Adds the point of `row`, which is on this device, called `name`.
    pub(crate) fn map(&mut self, name: &str, point: &mut crate::Point, row: &mut Row<'_>) {
        let (&mut crate::Point { id, kind, .. }, [stale, event]) = (&mut *point, Self::input_columns(name));
        let Some(place) = Place::read(row, ["address", "type", "order"], kind, self.order) else { return };
        point.encoding = Some(place.encoding.as_modbus());
        if kind.is_output() {
            return self.points.push(Point { id, kind, place, stale: None, event: None });
        }
        if !self.has_mailbox {
            row.forbid(&event, "the device has no mailbox", "give it `mailbox = true`, or leave this cell empty");
        }
        let (stale, numbered) =
            (row.optional(&stale, place::bit), row.optional(&event, |it| EventType::read(it, kind)));
        if let Some((event_type, index)) = numbered {
            row.claim_bits((&event, event_type as usize), "index", index.into(), u16::MAX);
        }
        self.points.push(Point { id, kind, place, stale, event: numbered });
    }

    fn input_columns(name: &str) -> [String; 2] {
        ["stale", "event"].map(|attribute| format!("{name}.{attribute}"))
    }

    /// Shows the point of `row`, which may be any, if it has a place in the column `name`.
    pub(crate) fn show(&mut self, name: &str, id: PointId, kind: Kind, row: &mut Row<'_>) {
        if kind.is_output() || row.text("device").is_none_or(|device| !device.eq_ignore_ascii_case(name)) {
            for column in Self::input_columns(name) {
                row.forbid(&column, "only an input of that device has one", "leave this cell empty");
            }
        }
        let [encoding, order, good] = ["type", "order", "good"].map(|attribute| format!("{name}.{attribute}"));
        if row.text(name).is_none() {
            for column in [&encoding, &order, &good] {
                row.forbid(column, "the point is not shown", &format!("fill in `{name}`, or leave this cell empty"));
            }
        } else if let Some(place) = Place::read(row, [name, &encoding, &order], kind, self.order) {
            let good = row.optional(&good, place::bit);
            good.map(Place::of_bit).iter().chain([&place]).for_each(|place| place.claim(row, name));
            self.shown.push(Shown { id, kind, place, good });
        }
    }

    /// The points that are on the words or shown in them, with their places.
    pub(crate) fn places(&self) -> impl Iterator<Item = (PointId, Place)> {
        self.points.iter().map(|it| (it.id, it.place)).chain(self.shown.iter().map(|it| (it.id, it.place)))
    }
}

impl Image {
    fn read_both(section: &mut Section<'_>, has_mailbox: bool) -> [Self; 2] {
        let size = if has_mailbox { MAILBOX_WORDS } else { MAX_IMAGE_WORDS };
        let both = [("to_master", "swap_to_master", 0), ("from_master", "swap_from_master", 200)];
        let both = both.map(|(start, swap, usual)| Self {
            start: section.optional(start, value::integer(0..=WORDS - size)).unwrap_or(usual),
            is_swapped: section.optional(swap, value::boolean).unwrap_or(false),
        });
        if both[0].start.abs_diff(both[1].start) < size {
            let cure = format!("put it at least {size} words from `to_master`");
            section.error("from_master", Flaw::new("the two images overlap", cure));
        }
        both
    }
}

impl Staleness {
    fn read(section: &mut Section<'_>) -> Self {
        let time = value::duration("10ms", "24h");
        let check = section.optional("stale_check", &time).unwrap_or(Duration::from_secs(1));
        let count = section.optional("stale_count", value::integer(1..=u16::MAX)).unwrap_or(3);
        Self { check, count, set: section.optional("stale_set", &time) }
    }
}
