//! The keys of one section.

use std::collections::BTreeMap;

use crate::{
    findings::{Findings, Flaw, quoted},
    text::on_one_line,
};

/// Other spellings in the gateway's manual, and what they stand for.
const ALIASES: [(&str, &str); 1] = [("m_it_nc time type", "m_me_nc time type")];

/// The value of a key, and its line unless the file leaves it out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Setting<T> {
    pub(crate) value: T,
    pub(crate) line: Option<usize>,
}

#[derive(Debug)]
struct Entry<'a> {
    line: usize,
    key: &'a str,
    value: &'a str,
}

#[derive(Debug, Default)]
pub(super) struct Keys<'a> {
    /// Those that have not been read, by their names in lower case.
    entries: BTreeMap<String, Entry<'a>>,
    asked_for: Vec<String>,
}

impl<'a> Keys<'a> {
    pub(super) fn add(&mut self, line: usize, key: &'a str, value: &'a str, findings: &mut Findings) {
        let name = on_one_line(key).to_lowercase();
        let name = ALIASES.iter().find(|(alias, _)| *alias == name).map_or(name, |&(_, usual)| usual.into());
        if let Some(earlier) = self.entries.insert(name, Entry { line, key, value }) {
            let message = format!("{} is also on line {}, and this one counts", quoted(key), earlier.line);
            findings.warn(line, Flaw::new(message, "remove one"));
        }
    }

    /// The line and the text of `key`.
    pub(super) fn take(&mut self, key: &str) -> Option<(usize, &'a str)> {
        self.asked_for.push(key.into());
        self.entries.remove(&key.to_lowercase()).map(|entry| (entry.line, entry.value))
    }

    /// `usual` is the default, and also stands in for a value that has an error.
    pub(super) fn read<T>(
        &mut self,
        key: &str,
        usual: T,
        read: impl FnOnce(&str) -> Result<T, Flaw>,
        findings: &mut Findings,
    ) -> Setting<T> {
        let Some((line, text)) = self.take(key) else { return Setting { value: usual, line: None } };
        let value = findings.accept(line, read(text).map_err(|flaw| flaw.of(key)));
        Setting { value: value.unwrap_or(usual), line: Some(line) }
    }

    pub(super) fn finish(self, findings: &mut Findings) {
        for (name, Entry { line, key, .. }) in self.entries {
            if name == "error offset" {
                findings.note(line, "`Error Offset` is not carried over. `tandem system` has the counts of errors.");
            } else {
                findings.warn_of_unknown(line, "key", key, &self.asked_for);
            }
        }
    }
}
