//! I/O modules: their settings, and their points' channels.

use std::time::Duration;

use tandem_points::{Kind, PointId};

use crate::{
    point_list::Row,
    problem::{Flaw, quoted},
    settings::{Section, value},
};

/// How long a module may take over a reading or a write.
pub const TIMEOUT: Duration = Duration::from_secs(2);
/// The kernel gives no more lines in one request.
const MAX_LINES: usize = 64;

/// One I/O module, whose points are on channels of the type `C`.
#[derive(Clone, Debug, PartialEq)]
pub struct Settings<C> {
    /// From one reading of all channels to the next.
    pub poll: Duration,
    /// Where the points are.
    pub points: Vec<Point<C>>,
}

/// A point's place in an I/O module.
#[derive(Clone, Debug, PartialEq)]
pub struct Point<C> {
    /// The point.
    pub id: PointId,
    /// Its kind.
    pub kind: Kind,
    /// Its channel.
    pub channel: C,
}

/// One line of a GPIO chip.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Line {
    /// Its number on the chip.
    pub offset: u32,
    /// How it is set up, if not as the board has it.
    pub wiring: Option<Wiring>,
}

/// How a GPIO line is set up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Wiring {
    /// An input that is high while nothing drives it.
    PullUp,
    /// An input that is low then.
    PullDown,
    /// An output that is driven only low.
    OpenDrain,
}

/// One channel of an IIO device.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Channel {
    /// Such as `voltage0`.
    pub name: String,
    /// Whether the kernel's offset and scale are left out.
    pub is_raw: bool,
}

/// What the simulator makes a point do.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Wave {
    /// It climbs from the first value to the second in that time, over and over.
    Ramp(f64, f64, Duration),
    /// It swings between the two once in that time.
    Sine(f64, f64, Duration),
    /// It is anywhere between the two.
    Noise(f64, f64),
    /// It changes state after each such time.
    Toggle(Duration),
    /// It gains one after each such time.
    Count(Duration),
    /// An output holds what it was given.
    Held,
}

impl<C> Settings<C> {
    pub(crate) fn read(section: &mut Section<'_>) -> Self {
        let poll = section.optional("poll", value::duration("1ms", "24h"));
        Self { poll: poll.unwrap_or(Duration::from_secs(1)), points: Vec::new() }
    }

    fn add(&mut self, id: PointId, kind: Kind, channel: Option<C>, row: &mut Row<'_>) {
        row.forbid("order", "only Modbus has one", "leave this cell empty");
        self.points.extend(channel.map(|channel| Point { id, kind, channel }));
    }
}

impl Settings<Line> {
    pub(crate) fn map(&mut self, device: usize, id: PointId, kind: Kind, row: &mut Row<'_>) {
        if !(kind.is_binary() || kind == Kind::Counter) {
            let cure = "make it a binary, a binary-output or a counter";
            row.error(Flaw::new(format!("a GPIO line cannot be a {kind} point"), cure).of("kind"));
        }
        if self.points.len() == MAX_LINES {
            let cure = "add a second device with the same chip";
            row.error(Flaw::new(format!("a GPIO device has at most {MAX_LINES} lines"), cure).of("device"));
        }
        row.required("address", "write the line's number on its chip", |_| Ok(()));
        let inputs = [("pull-up", Wiring::PullUp), ("pull-down", Wiring::PullDown)];
        let wiring = row.word("type", if kind.is_output() { &[("open-drain", Wiring::OpenDrain)] } else { &inputs });
        let offset = row.integer("address", 0..=65535);
        offset.inspect(|&offset| _ = row.claim_bits(("address", 3 * device), "line", offset, u16::MAX));
        self.add(id, kind, offset.map(|offset| Line { offset, wiring }), row);
    }
}

impl Settings<Channel> {
    pub(crate) fn map(&mut self, id: PointId, kind: Kind, row: &mut Row<'_>) {
        if !kind.is_analog() {
            let cure = "make it an analog or an analog-output";
            row.error(Flaw::new(format!("an IIO channel cannot be a {kind} point"), cure).of("kind"));
        }
        let cure = "write a channel such as voltage0, for the file in_voltage0_raw";
        let name = row.required("address", cure, |text| {
            let is_plain = text.len() <= 64 && text.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c));
            let is_taken = |other: &Point<Channel>| other.kind == kind && other.channel.name.eq_ignore_ascii_case(text);
            if !is_plain || text.starts_with("in_") || text.starts_with("out_") {
                Err(Flaw::new(format!("{} is not a channel", quoted(text)), cure))
            } else if self.points.iter().any(is_taken) {
                Err(Flaw::new(format!("another point is on {}", quoted(text)), "give each point its own channel"))
            } else {
                Ok(text.to_lowercase())
            }
        });
        let is_raw = row.word("type", &[("scaled", false), ("raw", true)]).unwrap_or(false);
        self.add(id, kind, name.map(|name| Channel { name, is_raw }), row);
    }
}

impl Settings<Wave> {
    pub(crate) fn map(&mut self, id: PointId, kind: Kind, row: &mut Row<'_>) {
        row.forbid("type", "a simulated point has none", "leave this cell empty");
        let cure = match kind {
            Kind::Analog => "write one like `ramp 0 100 60s`, `sine 0 100 60s` or `noise 0 100`",
            Kind::Counter => "write one like `count 1s`",
            _ => "write one like `toggle 5s`; a step cannot be simulated",
        };
        let wave = if kind.is_output() {
            row.forbid("address", "a simulated output holds what it is given", "leave this cell empty");
            Some(Wave::Held)
        } else {
            let separator = row.separator;
            row.required("address", cure, |text| {
                let unfit = || Flaw::new(format!("{} is no wave for a {kind} point", quoted(text)), cure);
                read_wave(&text.to_lowercase(), kind, separator).ok_or_else(unfit)
            })
        };
        self.add(id, kind, wave, row);
    }
}

fn read_wave(text: &str, kind: Kind, separator: u8) -> Option<Wave> {
    let number = |text| crate::point_list::number::parse(text, separator).ok();
    let time = |text| value::parse_time(text).filter(|time| (1..1 << 40).contains(&time.as_millis()));
    Some(match (kind, &text.split_whitespace().collect::<Vec<_>>()[..]) {
        (Kind::Analog, &["ramp", from, to, period]) => Wave::Ramp(number(from)?, number(to)?, time(period)?),
        (Kind::Analog, &["sine", low, high, period]) => Wave::Sine(number(low)?, number(high)?, time(period)?),
        (Kind::Analog, &["noise", low, high]) => Wave::Noise(number(low)?, number(high)?),
        (Kind::Binary | Kind::Double, &["toggle", period]) => Wave::Toggle(time(period)?),
        (Kind::Counter, &["count", period]) => Wave::Count(time(period)?),
        _ => return None,
    })
}
