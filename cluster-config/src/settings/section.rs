use std::path::Path;

use toml::de::{DeTable, DeValue};

use super::value;
use crate::{
    problem::{Flaw, Report, quoted},
    text::Lines,
};

/// One table of `site.toml`. It notes which keys were asked for, and so can name the others.
pub(crate) struct Section<'a> {
    /// Such as `route.scada`; empty at the top.
    path: String,
    line: usize,
    table: &'a DeTable<'a>,
    asked: Vec<&'static str>,
    lines: &'a Lines,
    report: &'a mut Report,
}

impl<'a> Section<'a> {
    pub(super) fn top(table: &'a DeTable<'a>, lines: &'a Lines, report: &'a mut Report) -> Self {
        Self { path: String::new(), line: 1, table, asked: Vec::new(), lines, report }
    }

    /// The value of `key`, if it is there and `read` accepts it.
    pub(crate) fn optional<T>(
        &mut self,
        key: &'static str,
        read: impl FnOnce(&'a DeValue<'a>) -> Result<T, Flaw>,
    ) -> Option<T> {
        self.asked.push(key);
        read(self.table.get(key)?.get_ref()).map_err(|flaw| self.error(key, flaw)).ok()
    }

    /// Like [`Self::optional`], but a missing key is an error that shows `example`.
    pub(crate) fn required<T>(
        &mut self,
        key: &'static str,
        example: &str,
        read: impl FnOnce(&'a DeValue<'a>) -> Result<T, Flaw>,
    ) -> Option<T> {
        if !self.has(key) {
            self.error(key, Flaw::new("it is missing", format!("add a line such as: {example}")));
        }
        self.optional(key, read)
    }

    pub(super) fn file(&self) -> &Path {
        self.report.file()
    }

    pub(crate) fn has(&self, key: &str) -> bool {
        self.table.contains_key(key)
    }

    /// Refuses `keys`, which do nothing without `what`, unless that `is_there`.
    pub(crate) fn needs(&mut self, keys: &[&str], is_there: bool, what: &str) {
        for key in keys.iter().filter(|key| !is_there && self.table.contains_key(**key)) {
            self.error(key, Flaw::new(format!("it needs {what}"), "add that, or remove this key"));
        }
    }

    /// How many entries the table under `key` has.
    pub(super) fn count(&self, key: &str) -> usize {
        self.table.get(key).and_then(|value| value.get_ref().as_table()).map_or(0, DeTable::len)
    }

    pub(crate) fn error(&mut self, key: &str, flaw: Flaw) {
        self.report.error(self.line_of(key), flaw.of(&self.path_of(key)));
    }

    pub(crate) fn warn(&mut self, key: &str, flaw: Flaw) {
        self.report.warn(self.line_of(key), flaw.of(&self.path_of(key)));
    }

    /// Reports an error of the section as a whole.
    pub(crate) fn refuse(&mut self, flaw: Flaw) {
        self.report.error(self.line, flaw.of(&self.path));
    }

    /// The value, or nothing and such an error.
    pub(crate) fn accept<T>(&mut self, result: Result<T, Flaw>) -> Option<T> {
        result.map_err(|flaw| self.refuse(flaw)).ok()
    }

    /// How many errors the file has had so far.
    pub(crate) fn errors(&self) -> usize {
        self.report.errors()
    }

    pub(crate) fn line_of(&self, key: &str) -> usize {
        self.table.get_key_value(key).map_or(self.line, |(key, _)| self.lines.at(key.span().start))
    }

    fn path_of(&self, key: &str) -> String {
        if self.path.is_empty() { key.to_owned() } else { format!("{}.{key}", self.path) }
    }

    /// Reads the table under `key`. Its keys that `read` does not ask for are errors.
    pub(super) fn table<T>(&mut self, key: &'static str, read: impl FnOnce(&mut Section<'_>) -> T) -> Option<T> {
        self.asked.push(key);
        self.enter(key, read)
    }

    /// Reads each table under `key`, such as `[node.a]` and `[node.b]`, and returns them by name.
    pub(crate) fn each<T>(
        &mut self,
        key: &'static str,
        mut read: impl FnMut(&str, &mut Section<'_>) -> T,
    ) -> Vec<(String, T)> {
        let found = self.table(key, |group| {
            let mut found: Vec<(String, T)> = Vec::new();
            for name in group.table.keys().map(|name| name.get_ref()) {
                if let Err(flaw) = value::check_name(name) {
                    group.report.error(group.line_of(name), flaw.of(key));
                } else if found.iter().any(|(other, _)| other.eq_ignore_ascii_case(name)) {
                    group.error(name, Flaw::new("another has this name, but for letter case", "rename one of them"));
                } else {
                    found.extend(group.enter(name, |section| (name.to_string(), read(name, section))));
                }
            }
            group.skip_rest();
            found
        });
        found.unwrap_or_default()
    }

    /// Like [`Self::each`], for at `most` so many tables whose names may have spaces and signs.
    pub(crate) fn entries<T>(
        &mut self,
        key: &'static str,
        most: usize,
        mut read: impl FnMut(&str, &mut Section<'_>) -> Option<T>,
    ) -> Vec<T> {
        let found = self.table(key, |group| {
            if group.table.len() > most {
                group.refuse(Flaw::new(format!("there are more than {most}"), "leave some out"));
            }
            let mut found = Vec::new();
            for name in group.table.keys().take(most).map(|name| name.get_ref()) {
                if (1..=64).contains(&name.chars().count()) && name.trim() == name && !name.contains(char::is_control) {
                    found.extend(group.enter(name, |section| read(name, section)).flatten());
                } else {
                    let cure = "use 1 to 64 characters, with no space at either end";
                    group.refuse(Flaw::new(format!("{} cannot be a name", quoted(name)), cure));
                }
            }
            found
        });
        found.unwrap_or_default()
    }

    fn enter<T>(&mut self, key: &str, read: impl FnOnce(&mut Section<'_>) -> T) -> Option<T> {
        let Some(table) = self.table.get(key)?.get_ref().as_table() else {
            let cure = "put its keys under a heading such as [cluster] or [node.a]";
            self.error(key, Flaw::new("it must be a table", cure));
            return None;
        };
        let (path, line) = (self.path_of(key), self.line_of(key));
        let mut section = Section { path, line, table, asked: Vec::new(), lines: self.lines, report: self.report };
        let result = read(&mut section);
        section.finish();
        Some(result)
    }

    /// Lets the keys that were not asked for pass, when there is no telling which are right.
    pub(super) fn skip_rest(&mut self) {
        self.asked.clear();
    }

    /// Ends the reading of a section whose protocol, or profile, is not known.
    pub(crate) fn give_up<T>(&mut self) -> Option<T> {
        self.skip_rest();
        None
    }

    pub(super) fn finish(self) {
        let unknown = self.table.keys().filter(|key| !self.asked.is_empty() && !self.asked.contains(&&**key.get_ref()));
        for key in unknown {
            let flaw = Flaw::unknown("key", key.get_ref(), self.asked.iter().copied());
            let flaw = if self.path.is_empty() { flaw } else { flaw.of(&self.path) };
            self.report.error(self.lines.at(key.span().start), flaw);
        }
    }
}
