//! The tables of monitor points and of commands.

use super::{
    Document, Place, Section, Type,
    addresses::MAX_OBJECT_ADDRESS,
    row::Row,
    value::{self, integer},
};
use crate::findings::{Findings, Flaw};

const MAX_ROWS: usize = 1000;
const MAX_FLOATS: usize = 50;

/// What a point is in. Counters have other bits than the rest.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Mask {
    bits: u32,
    is_of_counter: bool,
}

impl Mask {
    const NO_EVENTS: u32 = 1 << 30;
    const CYCLIC: u32 = 1 << 31;
    /// That of a point that is in nothing.
    pub(super) const NONE: Self = Self { bits: Self::NO_EVENTS, is_of_counter: false };

    /// The bit of the general interrogation, and how many groups follow it.
    const fn interrogations(self) -> (u32, u32) {
        if self.is_of_counter { (17, 4) } else { (0, 16) }
    }

    pub(crate) const fn is_general(self) -> bool {
        self.bits >> self.interrogations().0 & 1 == 1
    }

    pub(crate) fn groups(self) -> impl Iterator<Item = u32> {
        let (general, count) = self.interrogations();
        (1..=count).filter(move |group| self.bits >> (general + group) & 1 == 1)
    }

    pub(crate) const fn has_events(self) -> bool {
        self.bits & Self::NO_EVENTS == 0
    }

    pub(crate) const fn is_cyclic(self) -> bool {
        self.bits & Self::CYCLIC != 0
    }

    /// Whether it has bits that mean nothing for its point.
    pub(crate) const fn has_idle_bits(self) -> bool {
        let (general, count) = self.interrogations();
        self.bits & !(Self::NO_EVENTS | Self::CYCLIC | ((2 << count) - 1) << general) != 0
    }
}

/// A value that the master sees.
#[derive(Debug)]
pub(crate) struct Monitor {
    pub(crate) line: usize,
    pub(crate) address: u32,
    pub(crate) place: Place,
    /// Its row among those of its type, by which the mailbox names it. One that only a command returns has none.
    pub(crate) index: Option<usize>,
    pub(crate) mask: Mask,
    pub(crate) deadband: f64,
    pub(crate) invalid_bit: Option<Place>,
    pub(crate) description: String,
}

/// An output that the master may command.
#[derive(Debug)]
pub(crate) struct Command {
    pub(crate) line: usize,
    pub(crate) address: u32,
    pub(crate) place: Place,
    /// The address and the place of the value that is sent back after each command.
    pub(crate) returns: Option<(u32, Place)>,
    pub(crate) must_select: bool,
    pub(crate) description: String,
}

impl Monitor {
    pub(super) fn read_all(document: &mut Document<'_>, findings: &mut Findings) -> Vec<Self> {
        let mut all = Vec::new();
        for of in Type::ALL {
            let rows = document.rows(Section::Monitors(of), MAX_ROWS, findings);
            let count = count(of.monitor_name(), &rows, document, findings);
            if let Some(row) = rows[..count].get(MAX_FLOATS).filter(|_| of == Type::Float) {
                let message = format!("the gateway takes only {MAX_FLOATS} floats; all {count} are imported");
                findings.warn(row.line, Flaw::new(message, "check that the master expects those from here on"));
            }
            let points = rows.iter().enumerate().filter_map(|(index, row)| Self::read(of, index, row, findings));
            all.extend(points.filter(|point| point.index < Some(count)));
        }
        all
    }

    fn read(of: Type, index: usize, row: &Row<'_>, findings: &mut Findings) -> Option<Self> {
        let columns: &[_] = match of.is_measured() {
            true => &["Point #", "DB Address", "Group(s)", "Default Deadband", "IV DB Bit"],
            false => &["Point #", "DB Address", "Group(s)", "IV DB Bit"],
        };
        let mut fields = row.fields(columns, 1, findings)?;
        let (address, place) = (fields.read(integer(1..=MAX_OBJECT_ADDRESS)), fields.read(place(of)));
        let bits = fields.read(value::mask);
        let deadband = match of {
            Type::Float => fields.read(value::float_deadband),
            Type::Normalised | Type::Scaled => fields.read(integer(0..=i16::MAX)).map(f64::from),
            _ => Some(0.0),
        };
        let invalid_bit = fields.read(integer(Type::Single.addresses()))?;
        Some(Self {
            line: row.line,
            address: address?,
            place: place?,
            index: Some(index),
            mask: Mask { bits: bits?, is_of_counter: of == Type::Counter },
            deadband: deadband?,
            invalid_bit: (invalid_bit != 0).then(|| Type::Single.at(invalid_bit)),
            description: row.description(),
        })
    }

    /// What the site calls it.
    pub(crate) fn name(&self) -> String {
        format!("{}_{}", self.place.of.name(), self.address)
    }
}

impl Command {
    pub(super) fn read_all(document: &mut Document<'_>, findings: &mut Findings) -> Vec<Self> {
        let mut all = Vec::new();
        for (of, name) in Type::ALL.into_iter().filter_map(|of| Some((of, of.command_name()?))) {
            let rows = document.rows(Section::Commands(of), MAX_ROWS, findings);
            let count = count(name, &rows, document, findings);
            let commands: Vec<_> = rows.iter().map(|row| Self::read(of, row, findings)).collect();
            all.extend(commands.into_iter().take(count).flatten());
        }
        all
    }

    fn read(of: Type, row: &Row<'_>, findings: &mut Findings) -> Option<Self> {
        const COLUMNS: [&str; 5] = ["Point #", "DB Address", "Monitor Point #", "Monitor DB Addr", "Require Select"];
        let mut fields = row.fields(if of == Type::Step { &COLUMNS[..4] } else { &COLUMNS }, 0, findings)?;
        let (address, own_place) = (fields.read(integer(1..=MAX_OBJECT_ADDRESS)), fields.read(place(of)));
        let returns = fields.read(integer(0..=MAX_OBJECT_ADDRESS)).zip(fields.read(place(of)));
        Some(Self {
            must_select: of != Type::Step && fields.read(value::flag)?,
            line: row.line,
            address: address?,
            place: own_place?,
            returns: Some(returns?).filter(|&(address, _)| address != 0),
            description: row.description(),
        })
    }

    /// What the site calls it.
    pub(crate) fn name(&self) -> String {
        let noun = if self.place.of.is_measured() { "set_point" } else { "command" };
        format!("{}_{noun}_{}", self.place.of.name(), self.address)
    }
}

fn place(of: Type) -> impl Fn(&str) -> Result<Place, Flaw> {
    move |text| integer(of.addresses())(text).map(|address| of.at(address))
}

/// How many of the `rows` count: the lesser of their number and the `point count` of their type.
fn count(name: &str, rows: &[Row<'_>], document: &mut Document<'_>, findings: &mut Findings) -> usize {
    let key = format!("{name} point count");
    let stated = document.keys(Section::Database).read(&key, rows.len(), integer(0..=MAX_ROWS), findings);
    if let Some(line) = stated.line.filter(|_| stated.value != rows.len()) {
        let mut message = format!("{key}: it is {}, and the table has {}", stated.value, rows.len());
        message
            .extend(rows.get(stated.value).map(|row| format!(", so the rows from line {} on are left out", row.line)));
        findings.warn(line, Flaw::new(message, "make the two agree"));
    }
    stated.value.min(rows.len())
}
