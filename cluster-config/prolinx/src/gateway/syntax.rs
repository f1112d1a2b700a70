//! Splits the file into sections, and those into keys or rows.

use std::collections::BTreeMap;

use super::{Type, keys::Keys, row::Row};
use crate::{
    findings::{Findings, Flaw, quoted},
    text::on_one_line,
};

/// A section that the gateway knows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Section {
    Module,
    Slave,
    Windows,
    Sntp,
    Station,
    Database,
    Hosts,
    Monitors(Type),
    Commands(Type),
    DataMap,
    Mail,
}

impl Section {
    /// Every spelling.
    fn all() -> (Vec<String>, Vec<Self>) {
        let plain = [
            ("Module", Self::Module),
            ("PROFIBUS Slave", Self::Slave),
            ("Window Parameters", Self::Windows),
            ("SNTP CLIENT", Self::Sntp),
            ("IEC-870-5-104", Self::Station),
            ("IEC-870-5-PDPS Port 0", Self::Station),
            ("IEC-870-5-104 Database", Self::Database),
            ("IEC-870-5-104 IP Addresses", Self::Hosts),
            ("Data Map", Self::DataMap),
            ("E-MAIL", Self::Mail),
        ];
        let monitors = Type::ALL.map(|of| (of.monitor_name(), Self::Monitors(of)));
        let commands = Type::ALL.into_iter().filter_map(|of| Some((of.command_name()?, Self::Commands(of))));
        let of_points = (monitors.into_iter().chain(commands))
            .flat_map(|(name, section)| [(format!("{name}_1 104"), section), (format!("{name}_1"), section)]);
        plain.into_iter().map(|(name, section)| (name.into(), section)).chain(of_points).unzip()
    }

    fn has_rows(self) -> bool {
        matches!(self, Self::Hosts | Self::Monitors(_) | Self::Commands(_) | Self::DataMap | Self::Mail)
    }
}

/// The sections of a file. Those that are repeated have been joined.
#[derive(Debug, Default)]
pub(super) struct Document<'a> {
    keys: BTreeMap<Section, Keys<'a>>,
    rows: BTreeMap<Section, Vec<Row<'a>>>,
}

/// What a line is within.
#[derive(Clone, Copy)]
enum Within {
    Nothing,
    Skipped,
    Section(Section),
    Table { section: Section, start: usize },
}

impl<'a> Document<'a> {
    pub(super) fn parse(text: &'a str, findings: &mut Findings) -> Self {
        let (mut document, mut within, known) = (Self::default(), Within::Nothing, Section::all());
        for (line, whole) in (1..).zip(text.lines()) {
            let (content, comment) = whole.split_once('#').unwrap_or((whole, ""));
            let row = Row { line, content: content.trim(), comment };
            if row.content.starts_with('[') {
                close(within, findings);
                within = open(&row, &known, findings);
            } else if !row.content.is_empty() {
                within = document.take(row, within, findings);
            }
        }
        close(within, findings);
        if matches!(within, Within::Nothing) && !findings.has_errors() {
            findings
                .warn(1, Flaw::new("the file has no sections, so the site is empty", "check that it was copied whole"));
        }
        document
    }

    fn take(&mut self, row: Row<'a>, within: Within, findings: &mut Findings) -> Within {
        let Row { line, content, .. } = row;
        let is = |word: &str| content.eq_ignore_ascii_case(word);
        let mut stray = |what, cure| findings.error(line, Flaw::new(format!("{} is {what}", quoted(content)), cure));
        match (within, content.split_once(':')) {
            (Within::Skipped, _) => {}
            (Within::Nothing, _) => stray("before the first section", "put # before it, or a heading above it"),
            (Within::Table { section, .. }, _) if is("END") => return Within::Section(section),
            (Within::Section(section) | Within::Table { section, .. }, _) if is("START") && section.has_rows() => {
                close(within, findings);
                return Within::Table { section, start: line };
            }
            (Within::Table { section, .. }, _) => self.rows.entry(section).or_default().push(row),
            (Within::Section(section), Some((key, value))) => {
                self.keys.entry(section).or_default().add(line, key.trim(), value.trim(), findings);
            }
            (Within::Section(section), None) if section.has_rows() => {
                stray("outside a table", "put the rows between START and END, or # before it");
            }
            (Within::Section(_), None) => stray("no key and value", "write `key : value`, or put # before it"),
        }
        within
    }

    pub(super) fn keys(&mut self, section: Section) -> &mut Keys<'a> {
        self.keys.entry(section).or_default()
    }

    /// The first `most` rows of a table. One more is an error.
    pub(super) fn rows(&mut self, section: Section, most: usize, findings: &mut Findings) -> Vec<Row<'a>> {
        let mut rows = self.all_rows(section);
        if let Some(row) = rows.get(most) {
            let message = format!("the gateway takes {most} rows in this table, and it has {}", rows.len());
            findings.error(row.line, Flaw::new(message, "remove some; the site can be given more afterwards"));
        }
        rows.truncate(most);
        rows
    }

    pub(super) fn all_rows(&mut self, section: Section) -> Vec<Row<'a>> {
        self.rows.remove(&section).unwrap_or_default()
    }

    /// Warns of the keys that nobody has asked for.
    pub(super) fn finish(self, findings: &mut Findings) {
        self.keys.into_values().for_each(|keys| keys.finish(findings));
    }
}

fn open(heading: &Row<'_>, (names, sections): &(Vec<String>, Vec<Section>), findings: &mut Findings) -> Within {
    let Some(name) = heading.content.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).map(on_one_line) else {
        let message = format!("{} is no heading", quoted(heading.content));
        findings.error(heading.line, Flaw::new(message, "write the section's name between [ and ], alone on its line"));
        return Within::Skipped;
    };
    let Some(place) = names.iter().position(|known| known.eq_ignore_ascii_case(&name)) else {
        findings.warn_of_unknown(heading.line, "section", &name, names);
        return Within::Skipped;
    };
    Within::Section(sections[place])
}

fn close(within: Within, findings: &mut Findings) {
    if let Within::Table { start, .. } = within {
        findings.error(start, Flaw::new("this START has no END", "write END below the table's last row"));
    }
}
