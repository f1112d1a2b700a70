//! Logic tasks, and the conversion tables of their points.

use std::{net::Ipv4Addr, path::PathBuf, time::Duration};

use toml::de::DeValue;

use crate::{
    NodeId, Port,
    problem::{Flaw, quoted},
    settings::{Section, value},
    source::Files,
};

pub(crate) const MAX_TASKS: usize = 32;
pub(crate) const MAX_MEGABYTES: u64 = 4;
const MAX_SOURCES: usize = 64;
const MAX_PAIRS: usize = 256;

/// One program, and how it is scanned.
#[derive(Clone, Debug, PartialEq)]
pub struct Task {
    /// Its name in the site file.
    pub name: String,
    /// Who may run it, best first.
    pub nodes: Vec<NodeId>,
    /// Each file's path in the site, and its text.
    pub sources: Vec<(String, String)>,
    /// Whose rules for numbers they are written to.
    pub dialect: Dialect,
    /// From the start of one scan to that of the next. Without one, they follow each other closely.
    pub period: Option<Duration>,
    /// From 0, which gets most of a busy processor, to 9.
    pub priority: u8,
    /// The processor time that one scan may take.
    pub watchdog: Duration,
    /// What becomes of its outputs when it stops.
    pub on_stop: OnStop,
    /// How long a change that only logic sees may wait for the disk.
    pub save: Duration,
    /// By the names of their points.
    pub conversions: Vec<(String, Conversion)>,
    /// Where logs go that a program wants on a removable disk.
    pub usb_folder: Option<PathBuf>,
    /// The serial ports that its program has to itself.
    pub ports: Vec<Port>,
    /// The hosts that its program may ping.
    pub ping: Vec<Ipv4Addr>,
}

/// The rules for numbers that a program is written to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    /// Those of IEC 61131-3.
    Standard,
    /// The looser ones of CODESYS.
    Codesys,
}

impl Dialect {
    /// Each, by what users call it.
    pub const NAMED: [(&str, Self); 2] = [("standard", Self::Standard), ("codesys", Self::Codesys)];
}

/// What becomes of a task's outputs when it stops or halts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnStop {
    /// They keep their values.
    Hold,
    /// They go off, or to zero.
    Reset,
    /// Those of I/O modules are reset, and the others hold.
    ResetLocal,
}

impl Task {
    /// One with every default, and no source.
    pub fn new(name: &str, nodes: Vec<NodeId>) -> Self {
        Self {
            name: name.into(),
            nodes,
            sources: Vec::new(),
            dialect: Dialect::Standard,
            period: Some(Duration::from_millis(100)),
            priority: 1,
            watchdog: Duration::from_secs(15),
            on_stop: OnStop::ResetLocal,
            save: Duration::from_secs(5),
            conversions: Vec::new(),
            usb_folder: None,
            ports: Vec::new(),
            ping: Vec::new(),
        }
    }

    /// The text of its sources is left to be filled in.
    pub(crate) fn read(
        self,
        section: &mut Section<'_>,
        files: &Files<'_>,
        tables: &[(String, Option<Conversion>)],
    ) -> Self {
        let paths = section.required("source", "source = \"pumps.st\"", value::list(value::file(files)));
        let paths = paths.unwrap_or_default();
        if paths.len() > MAX_SOURCES || (1..paths.len()).any(|place| paths[..place].contains(&paths[place])) {
            let cure = format!("name up to {MAX_SOURCES}, each once");
            section.error("source", Flaw::new("a file is named twice, or there are too many", cure));
        }
        let choices = [("hold", OnStop::Hold), ("reset", OnStop::Reset), ("reset-local", OnStop::ResetLocal)];
        Self {
            sources: paths.into_iter().take(MAX_SOURCES).map(|path| (path, String::new())).collect(),
            dialect: section.optional("dialect", value::word("dialect", &Dialect::NAMED)).unwrap_or(self.dialect),
            period: section.optional("period", value::duration_or_never("1ms", "24h")).unwrap_or(self.period),
            priority: section.optional("priority", value::integer(0..=9)).unwrap_or(self.priority),
            watchdog: section.optional("watchdog", value::duration("10ms", "60s")).unwrap_or(self.watchdog),
            on_stop: section.optional("on_stop", value::word("way to stop", &choices)).unwrap_or(self.on_stop),
            save: section
                .optional("save", value::duration_or_never("10ms", "1h"))
                .map_or(self.save, Option::unwrap_or_default),
            conversions: section.optional("convert", |value| read_attachments(value, tables)).unwrap_or_default(),
            usb_folder: section.optional("usb_folder", value::absolute_path).map(PathBuf::from),
            ping: section.optional("ping", value::list(value::one_host)).unwrap_or_default(),
            ..self
        }
    }
}

fn read_attachments(
    value: &DeValue<'_>,
    tables: &[(String, Option<Conversion>)],
) -> Result<Vec<(String, Conversion)>, Flaw> {
    let cure = "write it like convert = { tank_level = \"strapping\" }";
    let mut found = Vec::<(String, _)>::new();
    for (point, name) in value.as_table().ok_or_else(|| value::mismatch(value, "a table", cure))? {
        let (point, name) = (point.get_ref().to_lowercase(), value::text(name.get_ref())?);
        let table = tables.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
        let (_, table) = table.ok_or_else(|| Flaw::unknown("conversion", name, tables.iter().map(|it| &*it.0)))?;
        if found.iter().any(|(known, _)| *known == point) {
            return Err(Flaw::new(format!("{} is named twice", quoted(&point)), "name each point once"));
        }
        found.extend(table.clone().map(|table| (point, table)));
    }
    Ok(found)
}

/// Straight lines between pairs of a point's value and its variable's. Beyond the ends, it is level.
#[derive(Clone, Debug, PartialEq)]
pub struct Conversion(Vec<[f64; 2]>);

impl Conversion {
    pub(crate) fn read(section: &mut Section<'_>) -> Option<Self> {
        const EXAMPLE: &str = "pairs = [[0, 0], [4000, 10], [10000, 100]]";
        let pair = |value| {
            let wrong =
                |_| Flaw::new("a pair is a point's value and its variable's", format!("write it like {EXAMPLE}"));
            value::list(value::number)(value)?.try_into().map_err(wrong)
        };
        section.required("pairs", EXAMPLE, |value| {
            let pairs: Vec<[f64; 2]> = value::list(pair)(value)?;
            let goes_one_way = |side: usize| {
                pairs.is_sorted_by(|a, b| a[side] < b[side]) || pairs.is_sorted_by(|a, b| a[side] > b[side])
            };
            let cure = format!("give 2 to {MAX_PAIRS} pairs, in which each side keeps rising or keeps falling");
            match (2..=MAX_PAIRS).contains(&pairs.len()) && goes_one_way(0) && goes_one_way(1) {
                true => Ok(Self(pairs)),
                false => Err(Flaw::new("the table cannot be read both ways", cure)),
            }
        })
    }

    /// What the variable is when its point has `value`.
    pub fn to_variable(&self, value: f64) -> f64 {
        self.convert(value, 0, 1)
    }

    /// The reverse.
    pub fn to_point(&self, value: f64) -> f64 {
        self.convert(value, 1, 0)
    }

    fn convert(&self, value: f64, from: usize, to: usize) -> f64 {
        let is_rising = self.0[0][from] < self.0[1][from];
        let next = self.0.partition_point(|pair| (pair[from] < value) == is_rising).clamp(1, self.0.len() - 1);
        let (start, end) = (self.0[next - 1], self.0[next]);
        let share = ((value - start[from]) / (end[from] - start[from])).clamp(0.0, 1.0);
        start[to] + share * (end[to] - start[to])
    }
}
