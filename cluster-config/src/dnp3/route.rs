//! Routes: their settings, and their points' indexes and classes.

use std::{ops::RangeInclusive, time::Duration};

use tandem_points::{Class, Kind, Lane, PointId};
use toml::de::DeValue;

use super::{Authentication, INDEXES, Link, addresses, check_kind, classes};
use crate::{
    Medium,
    point_list::Row,
    problem::Flaw,
    settings::{Section, value},
};

/// The outstation that one DNP3 master sees.
#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    /// Its addresses, and its link layer.
    pub link: Link,
    /// Its Secure Authentication, if it has that.
    pub authentication: Option<Authentication>,
    /// The other stations that may read its values and give it controls.
    pub peers: Vec<RangeInclusive<u16>>,
    /// Its unsolicited responses, if the master may have any.
    pub unsolicited: Option<Unsolicited>,
    /// How long the master may take to confirm a response or answer a keep-alive.
    pub timeout: Duration,
    /// How long a selection lasts.
    pub select_timeout: Duration,
    /// The most bytes in a response fragment.
    pub fragment_size: usize,
    /// Whether a read gives a value whose event an alert's delay is holding back.
    pub show_delayed: bool,
    /// Whether only the latest event of each analog is sent.
    pub single_events: bool,
    /// What the master may do in the file area.
    pub files: Files,
    /// Where the outstation says that it is.
    pub location: String,
    /// What it says that its owner has numbered it.
    pub asset_id: String,
    /// What it says that it is called.
    pub device_name: String,
    /// The points that the master sees.
    pub points: Vec<Point>,
}

/// When unsolicited responses are sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Unsolicited {
    /// For each class, whether it is enabled after a restart.
    pub classes: [bool; 3],
    /// For each class, how many waiting events are a reason to send one; 0 if no number is.
    pub counts: [usize; 3],
    /// From the first reason to the response.
    pub delay: Duration,
    /// The least time between new responses.
    pub gap: Duration,
    /// How often an unconfirmed one is sent before a pause.
    pub attempts: u8,
    /// The length of that pause.
    pub pause: Duration,
}

impl Default for Unsolicited {
    fn default() -> Self {
        let (delay, gap) = (Duration::ZERO, Duration::ZERO);
        Self { classes: [false; 3], counts: [0; 3], delay, gap, attempts: 3, pause: Duration::from_secs(120) }
    }
}

/// What a master may do in the file area.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Files {
    /// Nothing.
    None,
    /// List and read.
    Read,
    /// Write and delete too.
    Write,
}

/// A point's place on a DNP3 route.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Point {
    /// The point.
    pub id: PointId,
    /// Its kind. Each kind has indexes of its own, and a shadow has the index of its original.
    pub kind: Kind,
    /// Its index.
    pub index: u16,
    /// Which polls it shows in.
    pub class: PointClass,
    /// That of its current value, if not the usual one.
    pub variation: Option<u8>,
    /// Whether any event of it is a reason for an unsolicited response.
    pub is_urgent: bool,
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
    /// The class that the point list gives its events.
    pub fn event_class(&self) -> Option<Class> {
        if let PointClass::Events(class) = self.class { Some(class) } else { None }
    }

    pub(crate) fn event_lane(&self) -> Option<(PointId, Lane)> {
        Some((self.id, Lane::new(self.kind, self.event_class()?)))
    }
}

fn read_label(value: &DeValue<'_>) -> Result<String, Flaw> {
    let text =
        Some(value::text(value)?).filter(|text| text.len() <= 255 && text.chars().all(|c| (' '..='~').contains(&c)));
    text.map(Into::into).ok_or_else(|| Flaw::new("DNP3 cannot carry this text", "use up to 255 ASCII characters"))
}

fn read_counts(value: &DeValue<'_>) -> Result<[usize; 3], Flaw> {
    match value::list(value::integer(0..=65_535))(value)?[..] {
        [each] => Ok([each; 3]),
        [one, two, three] => Ok([one, two, three]),
        _ => Err(Flaw::new("there are three classes", "write one number, or three such as [1, 20, 50]")),
    }
}

/// Those of the current value of a point of `kind`.
fn variations(kind: Kind) -> &'static [(&'static str, u8)] {
    const ALL: [(&str, u8); 6] = [("1", 1), ("2", 2), ("3", 3), ("4", 4), ("5", 5), ("6", 6)];
    match kind {
        Kind::Analog => &ALL,
        Kind::AnalogOutput => &ALL[..4],
        Kind::Counter => &[("1", 1), ("2", 2), ("5", 5), ("6", 6)],
        _ => &ALL[..2],
    }
}

impl Unsolicited {
    fn read(section: &mut Section<'_>) -> Option<Self> {
        let (is_allowed, usual) = (section.optional("unsolicited", value::boolean), Self::default());
        let keys = [
            "unsolicited_classes",
            "unsolicited_counts",
            "unsolicited_delay",
            "unsolicited_gap",
            "unsolicited_attempts",
            "unsolicited_pause",
        ];
        // It may be switched off for a while without removing them.
        section.needs(&keys, section.has("unsolicited"), "`unsolicited`");
        let [listed, counts, delay, gap, attempts, pause] = keys;
        let rules = Self {
            classes: section.optional(listed, classes).unwrap_or(usual.classes),
            counts: section.optional(counts, read_counts).unwrap_or(usual.counts),
            delay: section.optional(delay, value::duration("0s", "24h")).unwrap_or(usual.delay),
            gap: section.optional(gap, value::duration("0s", "24h")).unwrap_or(usual.gap),
            attempts: section.optional(attempts, value::integer(1..=255)).unwrap_or(usual.attempts),
            pause: section.optional(pause, value::duration("10ms", "24h")).unwrap_or(usual.pause),
        };
        is_allowed?.then_some(rules)
    }
}

impl Settings {
    pub(crate) const ATTRIBUTES: &[&str] = &["class", "variation", "unsolicited", "command_class"];

    /// With every default, and no points.
    pub fn new(link: Link) -> Self {
        Self {
            link,
            authentication: None,
            peers: Vec::new(),
            unsolicited: None,
            timeout: Duration::from_secs(10),
            select_timeout: Duration::from_secs(10),
            fragment_size: 2048,
            show_delayed: false,
            single_events: false,
            files: Files::Write,
            location: String::new(),
            asset_id: String::new(),
            device_name: String::new(),
            points: Vec::new(),
        }
    }

    pub(crate) fn read(section: &mut Section<'_>, medium: Medium) -> Self {
        let usual = Self::new(Link::read(section, medium));
        let files = [("none", Files::None), ("read", Files::Read), ("write", Files::Write)];
        let unsolicited = Unsolicited::read(section);
        section.needs(&["dial"], unsolicited.is_some() || usual.link.dial.is_none(), "`unsolicited = true`");
        Self {
            authentication: Authentication::of_route(section),
            peers: section.optional("peers", value::list(addresses)).unwrap_or_default(),
            unsolicited,
            timeout: section.optional("timeout", value::duration("10ms", "10m")).unwrap_or(usual.timeout),
            select_timeout: section
                .optional("select_timeout", value::duration("10ms", "10m"))
                .unwrap_or(usual.select_timeout),
            fragment_size: section.optional("fragment_size", value::integer(64..=2048)).unwrap_or(usual.fragment_size),
            show_delayed: section.optional("show_delayed", value::boolean).unwrap_or(usual.show_delayed),
            single_events: section.optional("single_events", value::boolean).unwrap_or(usual.single_events),
            files: section.optional("files", value::word("access", &files)).unwrap_or(usual.files),
            location: section.optional("location", read_label).unwrap_or_default(),
            asset_id: section.optional("asset_id", read_label).unwrap_or_default(),
            device_name: section.optional("device_name", read_label).unwrap_or_default(),
            ..usual
        }
    }

    /// Adds the point of `row`, whose `column` is filled in. Its shadows have its id for now.
    pub(crate) fn map(&mut self, id: PointId, kind: Kind, column: &str, row: &mut Row<'_>) {
        const CLASSES: [(&str, PointClass); 5] = [
            ("0", PointClass::Static),
            ("1", PointClass::Events(Class::One)),
            ("2", PointClass::Events(Class::Two)),
            ("3", PointClass::Events(Class::Three)),
            ("local", PointClass::Local),
        ];
        let (index, commands) = (row.integer(column, INDEXES), format!("{column}.command_class"));
        let class = row.word(&format!("{column}.class"), &CLASSES);
        let class = class.unwrap_or(Class::usual_for(kind).map_or(PointClass::Static, PointClass::Events));
        let variation = row.word(&format!("{column}.variation"), variations(kind));
        let is_urgent = row.yes_or_no(&format!("{column}.unsolicited")).unwrap_or(true);
        check_kind(kind, column, row);
        let shadow = match kind {
            Kind::BinaryOutput => row.word(&commands, &CLASSES[..4]).map(|class| (Kind::BinaryCommand, class)),
            Kind::AnalogOutput => row.word(&commands, &CLASSES[..4]).map(|class| (Kind::AnalogCommand, class)),
            _ => {
                row.forbid(&commands, "only an output takes commands", "leave this cell empty");
                (kind == Kind::Counter).then_some((Kind::FrozenCounter, class))
            }
        };
        let Some(index) = index else { return };
        row.claim(column, kind.name(), index.into());
        let point = Point { id, kind, index, class, variation, is_urgent };
        self.points.push(point);
        self.points.extend(shadow.map(|(kind, class)| Point { kind, class, ..point }));
    }
}
