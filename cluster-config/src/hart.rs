//! HART devices: their settings, and what their points show.

use std::time::Duration;

use tandem_points::{Kind, PointId};
use toml::de::DeValue;

use crate::{
    point_list::Row,
    problem::{Flaw, quoted},
    settings::{Section, value},
};

/// The highest polling address.
pub const MAX_ADDRESS: u8 = 63;

/// One field device.
#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    /// How it is found.
    pub locator: Locator,
    /// From the start of one poll to the start of the next.
    pub poll: Duration,
    /// How it is spoken to.
    pub manner: Manner,
    /// What its points show.
    pub points: Vec<Point>,
}

/// How a device is found on its loop.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Locator {
    /// By its polling address.
    Address(u8),
    /// By its tag, in upper case.
    Tag(String),
}

/// How a master speaks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Manner {
    /// How long a reply may take to begin.
    pub timeout: Duration,
    /// How often a read is tried again.
    pub retries: u8,
    /// The fewest that a request begins with.
    pub preambles: u8,
    /// Whether it leaves the place of the primary master to another.
    pub is_secondary: bool,
}

impl Default for Manner {
    fn default() -> Self {
        Self { timeout: Duration::from_millis(500), retries: 2, preambles: 5, is_secondary: false }
    }
}

/// One of a device's points.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Point {
    /// The point.
    pub id: PointId,
    /// What it shows.
    pub item: Item,
    /// The code of the units that the device must give it in.
    pub units: Option<u8>,
}

/// Something that every device can tell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Item {
    /// A dynamic variable, where the primary is 0.
    Variable(u8),
    /// The code of its units.
    Units(u8),
    /// The loop current, in mA.
    Current,
    /// The primary variable, in percent of its range.
    Percent,
    /// The value of that at 20 mA.
    UpperRange,
    /// And at 4 mA.
    LowerRange,
    /// In seconds.
    Damping,
    /// The status byte.
    Status,
    /// One bit of that.
    Flag(u8),
    /// The code of its maker.
    Manufacturer,
    /// The maker's code for its type.
    DeviceType,
    /// Its number among those of its type.
    DeviceId,
}

impl Item {
    const NAMES: [(&str, Self); 25] = [
        ("pv", Self::Variable(0)),
        ("sv", Self::Variable(1)),
        ("tv", Self::Variable(2)),
        ("qv", Self::Variable(3)),
        ("current", Self::Current),
        ("percent", Self::Percent),
        ("upper-range", Self::UpperRange),
        ("lower-range", Self::LowerRange),
        ("damping", Self::Damping),
        ("status", Self::Status),
        ("pv-out-of-limits", Self::Flag(0)),
        ("other-out-of-limits", Self::Flag(1)),
        ("current-saturated", Self::Flag(2)),
        ("current-fixed", Self::Flag(3)),
        ("more-status", Self::Flag(4)),
        ("cold-start", Self::Flag(5)),
        ("configuration-changed", Self::Flag(6)),
        ("malfunction", Self::Flag(7)),
        ("pv-units", Self::Units(0)),
        ("sv-units", Self::Units(1)),
        ("tv-units", Self::Units(2)),
        ("qv-units", Self::Units(3)),
        ("manufacturer", Self::Manufacturer),
        ("device-type", Self::DeviceType),
        ("device-id", Self::DeviceId),
    ];
}

/// `text` in upper case, if HART's six bits a character can hold it in `length` of them.
pub fn packable(text: &str, length: usize) -> Option<String> {
    Some(text.to_ascii_uppercase())
        .filter(|text| text.len() <= length && text.chars().all(|c| (' '..='_').contains(&c)))
}

fn read_tag(value: &DeValue<'_>) -> Result<String, Flaw> {
    let text = value::text(value)?.trim();
    let cure = "write up to 8 letters, digits and common signs";
    packable(text, 8)
        .filter(|tag| !tag.is_empty())
        .ok_or_else(|| Flaw::new(format!("{} is no tag", quoted(text)), cure))
}

impl Settings {
    pub(crate) fn read(section: &mut Section<'_>) -> Self {
        let (address, tag) =
            (section.optional("address", value::integer(0..=MAX_ADDRESS)), section.optional("tag", read_tag));
        if section.has("address") && section.has("tag") {
            section.error("tag", Flaw::new("the device has an `address` too", "keep one of the two"));
        }
        let (usual, masters) = (Manner::default(), [("primary", false), ("secondary", true)]);
        Self {
            locator: tag.map_or(Locator::Address(address.unwrap_or(0)), Locator::Tag),
            poll: section.optional("poll", value::duration("1ms", "24h")).unwrap_or(Duration::from_secs(1)),
            manner: Manner {
                timeout: section.optional("timeout", value::duration("10ms", "60s")).unwrap_or(usual.timeout),
                retries: section.optional("retries", value::integer(0..=10)).unwrap_or(usual.retries),
                preambles: section.optional("preambles", value::integer(5..=20)).unwrap_or(usual.preambles),
                is_secondary: section.optional("master", value::word("master", &masters)).unwrap_or(false),
            },
            points: Vec::new(),
        }
    }

    pub(crate) fn map(&mut self, id: PointId, kind: Kind, row: &mut Row<'_>) {
        row.forbid("order", "HART has only one", "leave this cell empty");
        let read = |text| value::choose("item", text, &Item::NAMES);
        let Some(item) = row.required("address", "write what it shows, such as pv or current", read) else { return };
        let suited = if let Item::Flag(_) = item { Kind::Binary } else { Kind::Analog };
        if kind != suited {
            row.error(Flaw::new(format!("this item cannot be a {kind} point"), format!("write {suited}")).of("kind"));
        }
        if !matches!(item, Item::Variable(_) | Item::UpperRange | Item::LowerRange) {
            row.forbid("type", "this item has no code for its units", "leave this cell empty");
        }
        self.points.push(Point { id, item, units: row.integer("type", 0..=u8::MAX) });
    }
}
