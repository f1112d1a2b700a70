//! The rows of `points.csv`.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use crate::gateway::Place;

/// Defines the columns, in their order.
macro_rules! columns {
    ($($variant:ident = $heading:literal,)+) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub(super) enum Column { $($variant,)+ }

        impl Column {
            const fn heading(self) -> &'static str {
                match self { $(Self::$variant => $heading),+ }
            }
        }
    };
}

columns! {
    Name = "name",
    Kind = "kind",
    Description = "description",
    Device = "device",
    Address = "address",
    Encoding = "type",
    Deadband = "deadband",
    Invert = "invert",
    Inhibit = "inhibit",
    Exclusive = "exclusive",
    OnFailure = "on_failure",
    Object = "master",
    ObjectType = "master.type",
    Min = "master.min",
    Max = "master.max",
    General = "master.general",
    Groups = "master.groups",
    Events = "master.events",
    Cyclic = "master.cyclic",
    MustSelect = "master.must_select",
    Feedback = "master.feedback",
    Shown = "plc",
    ShownEncoding = "plc.type",
    ShownOrder = "plc.order",
    Stale = "plc.stale",
    MailboxEvent = "plc.event",
}

/// Such as `word:200` or `word:200.3`.
pub(super) fn address(place: Place) -> String {
    if place.is_part_of_word() {
        format!("word:{}.{}", place.word(), place.bit())
    } else {
        format!("word:{}", place.word())
    }
}

#[derive(Debug)]
pub(super) struct Row(BTreeMap<Column, String>);

impl Row {
    pub(super) fn new(name: impl ToString, kind: &str) -> Self {
        Self(BTreeMap::new()).with(Column::Name, name).with(Column::Kind, kind)
    }

    pub(super) fn with(self, column: Column, cell: impl ToString) -> Self {
        self.with_some(column, Some(cell))
    }

    pub(super) fn with_if(self, applies: bool, column: Column, cell: impl ToString) -> Self {
        self.with_some(column, applies.then_some(cell))
    }

    pub(super) fn with_some(mut self, column: Column, cell: Option<impl ToString>) -> Self {
        self.0.extend(cell.map(|cell| (column, cell.to_string())).filter(|(_, cell)| !cell.is_empty()));
        self
    }

    pub(super) fn described(self, text: &str) -> Self {
        // A spreadsheet would run it as a formula.
        let guard = if text.starts_with(['=', '+', '-', '@']) { "'" } else { "" };
        self.with(Column::Description, format!("{guard}{text}"))
    }

    /// For a row that is only there to be read by the PLC or a report, whose events would fill the history.
    pub(super) fn without_events(self) -> Self {
        self.with(Column::Inhibit, "yes")
    }

    pub(super) fn name(&self) -> &str {
        &self.0[&Column::Name]
    }
}

#[derive(Debug, Default)]
pub(super) struct PointList {
    rows: Vec<Row>,
    /// By name.
    positions: HashMap<String, usize>,
}

impl PointList {
    /// Unless there is one of its name.
    pub(super) fn add(&mut self, row: Row) {
        self.positions.entry(row.name().into()).or_insert_with(|| {
            self.rows.push(row);
            self.rows.len() - 1
        });
    }

    /// Adds `row`, or puts it in the place of the one of its name.
    pub(super) fn replace(&mut self, row: Row) {
        match self.positions.get(row.name()) {
            Some(&position) => self.rows[position] = row,
            None => self.add(row),
        }
    }

    /// With only the columns that are in use.
    pub(super) fn to_csv(&self) -> String {
        let used = self.rows.iter().flat_map(|row| row.0.keys().copied());
        let columns: BTreeSet<_> = used.chain([Column::Name, Column::Kind, Column::Object]).collect();
        let mut csv = csv::Writer::from_writer(Vec::new());
        let mut write = |cells: Vec<&str>| csv.write_record(cells).expect("the rows are alike, and go to memory");
        write(columns.iter().map(|column| column.heading()).collect());
        for Row(cells) in &self.rows {
            write(columns.iter().map(|column| cells.get(column).map_or("", String::as_str)).collect());
        }
        let text = csv.into_inner().ok().and_then(|bytes| String::from_utf8(bytes).ok()).expect("the cells are text");
        // Without a byte-order mark, Excel takes UTF-8 for the local code page.
        if text.is_ascii() { text } else { format!("\u{feff}{text}") }
    }
}
