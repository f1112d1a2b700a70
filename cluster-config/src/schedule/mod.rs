//! Schedules: what some points are set to at given minutes of one day.

mod binary;
mod text;

use std::collections::BTreeMap;

use tandem_points::{Attribute, Kind};

const MINUTES_PER_DAY: u16 = 1440;
const PREFIX: &str = "PROFILE_";

/// What a record sets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Column {
    /// A binary's value.
    State,
    /// A counter's.
    Count,
    /// Its high limit. Zero is none.
    CountLimit,
    /// An analog's value before scaling.
    Raw,
    /// Its value in engineering units.
    Value,
    /// One of its alert limits.
    Limit(Attribute),
}

impl Column {
    /// Whether points of `kind` have it.
    pub fn suits(self, kind: Kind) -> bool {
        match self {
            Self::State => kind.is_binary(),
            Self::Count | Self::CountLimit => kind == Kind::Counter,
            Self::Raw | Self::Value | Self::Limit(_) => kind.is_analog(),
        }
    }

    /// Those that can share a file with it, by their bits in the binary form from the highest down.
    fn family(self) -> Vec<Self> {
        match self {
            Self::State | Self::Raw => vec![self],
            Self::Count | Self::CountLimit => vec![Self::Count, Self::CountLimit],
            _ => [Self::Value].into_iter().chain(Attribute::LIMITS.into_iter().rev().map(Self::Limit)).collect(),
        }
    }
}

/// The schedule of one day.
#[derive(Clone, Debug, PartialEq)]
pub struct Schedule {
    columns: Vec<Column>,
    /// By the minute of the day.
    records: BTreeMap<u16, Vec<f64>>,
}

impl Schedule {
    /// Reads the file called `name`, which is text if that ends with `.csv`, and else binary.
    pub fn parse(name: &str, bytes: &[u8]) -> Result<Self, String> {
        if is_text(name) { text::read(bytes) } else { binary::read(bytes) }
    }

    /// What a file called `name` would hold.
    pub fn write(&self, name: &str) -> Vec<u8> {
        if is_text(name) { text::write(self).into_bytes() } else { binary::write(self) }
    }

    /// What its records set.
    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// The last record up to that `minute` of the day: its own minute, and a value for each column.
    pub fn in_force(&self, minute: u16) -> Option<(u16, &[f64])> {
        self.records.range(..=minute).next_back().map(|(&minute, values)| (minute, &values[..]))
    }
}

fn is_text(name: &str) -> bool {
    name.to_ascii_lowercase().ends_with(".csv")
}

/// Whether a file called `name` is meant to be a schedule.
pub fn is_schedule(name: &str) -> bool {
    name.get(..PREFIX.len()).is_some_and(|start| start.eq_ignore_ascii_case(PREFIX))
}

/// The profile and the day of a file such as `PROFILE_008_1.DAT`. Sunday is 1, and 0 is every day.
pub fn identify(name: &str) -> Option<(u16, u8)> {
    let &[hundreds, tens, ones, b'_', day @ b'0'..=b'7', ..] = name.as_bytes().get(PREFIX.len()..)? else {
        return None;
    };
    let add = |number: u16, digit: &u8| digit.is_ascii_digit().then(|| 10 * number + u16::from(digit - b'0'));
    let profile = [hundreds, tens, ones].iter().try_fold(0, add)?;
    (profile > 0 && is_schedule(name)).then_some((profile, day - b'0'))
}

fn minute_of_day(hour: u8, minute: u8) -> Option<u16> {
    (hour < 24 && minute < 60).then(|| 60 * u16::from(hour) + u16::from(minute))
}

/// The number with the fewest digits that has this value in single precision, so that 0.1 stays 0.1.
pub fn widen(single: f32) -> f64 {
    single.to_string().parse().unwrap_or(single.into())
}
