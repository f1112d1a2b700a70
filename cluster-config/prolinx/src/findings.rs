//! What an import has to say: what is wrong with the file, and what will be different.

use std::{
    fmt::{self, Display},
    path::{Path, PathBuf},
};

use tandem_config::{Problem, Severity, nearest};

const MAX_ERRORS: usize = 500;
const MAX_WARNINGS: usize = 250;
/// The most things that one difference names.
const MAX_NAMED: usize = 8;

/// Something that is not carried over, or that behaves otherwise than in the gateway.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Difference {
    /// The line that it comes of, unless it comes of a default or of Tandem's own ways.
    pub line: Option<usize>,
    /// Whole sentences.
    pub text: String,
}

impl Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "Line {line}: {}", self.text),
            None => f.write_str(&self.text),
        }
    }
}

/// A problem that has yet to be given its place.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Flaw {
    message: String,
    cure: String,
}

impl Flaw {
    pub(crate) fn new(message: impl Into<String>, cure: impl Into<String>) -> Self {
        Self { message: message.into(), cure: cure.into() }
    }

    /// Says which key, column or file the flaw is in.
    pub(crate) fn of(self, subject: &str) -> Self {
        Self { message: format!("{subject}: {}", self.message), ..self }
    }
}

impl Display for Flaw {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

/// A user's text, cut short and made safe for a terminal.
pub(crate) fn quoted(text: &str) -> String {
    let shown: String = text.chars().take(60).map(|c| if c.is_control() { '\u{fffd}' } else { c }).collect();
    format!("`{shown}{}`", if text.chars().nth(60).is_some() { "…" } else { "" })
}

/// Such as `a, b and c`, or `a, b, … and 12 more`.
pub(crate) fn listed(items: impl IntoIterator<Item = impl Display>) -> String {
    let mut items = items.into_iter();
    let mut named: Vec<_> = items.by_ref().take(MAX_NAMED).map(|item| item.to_string()).collect();
    named.extend(Some(items.count()).filter(|&rest| rest > 0).map(|rest| format!("{rest} more")));
    match named.split_last() {
        Some((last, others @ [_, ..])) => format!("{} and {last}", others.join(", ")),
        _ => named.concat(),
    }
}

/// The problems and the differences of one file.
#[derive(Debug)]
pub(crate) struct Findings {
    file: PathBuf,
    errors: Vec<Problem>,
    warnings: Vec<Problem>,
    differences: Vec<Difference>,
}

impl Findings {
    pub(crate) fn new(file: &Path) -> Self {
        Self { file: file.to_owned(), errors: Vec::new(), warnings: Vec::new(), differences: Vec::new() }
    }

    pub(crate) fn error(&mut self, line: usize, flaw: Flaw) {
        self.add(Severity::Error, line, flaw);
    }

    pub(crate) fn warn(&mut self, line: usize, flaw: Flaw) {
        self.add(Severity::Warning, line, flaw);
    }

    /// Warns that `word` is none of the `known` things called `what`.
    pub(crate) fn warn_of_unknown(&mut self, line: usize, what: &str, word: &str, known: &[String]) {
        // The search for the nearest is slow, and a file may have a million.
        if self.warnings.len() <= MAX_WARNINGS {
            let nearest = nearest(word, known.iter().map(String::as_str));
            let cure = nearest.map_or("correct or remove it".into(), |name| format!("did you mean `{name}`?"));
            self.warn(line, Flaw::new(format!("unknown {what} {}, which is skipped", quoted(word)), cure));
        }
    }

    /// The value, or nothing and an error at `line`.
    pub(crate) fn accept<T>(&mut self, line: usize, result: Result<T, Flaw>) -> Option<T> {
        result.map_err(|flaw| self.error(line, flaw)).ok()
    }

    /// Reports that the values on `lines` do not go together, unless one of them is only a stand-in for an error.
    pub(crate) fn mismatch(&mut self, lines: &[Option<usize>], flaw: Flaw) {
        if !self.errors.iter().any(|error| lines.contains(&Some(error.line))) {
            self.error(lines.iter().flatten().next().copied().unwrap_or(1), flaw);
        }
    }

    pub(crate) fn has_errors(&self) -> bool {
        !self.errors.is_empty()
    }

    pub(crate) fn note(&mut self, line: impl Into<Option<usize>>, text: impl Into<String>) {
        self.differences.push(Difference { line: line.into(), text: text.into() });
    }

    /// Notes one difference for all `things`, each a line and a name, unless there are none.
    pub(crate) fn note_of(&mut self, things: impl IntoIterator<Item = (usize, String)>, text: &str) {
        let (lines, names): (Vec<_>, Vec<_>) = things.into_iter().unzip();
        if let Some(first) = lines.into_iter().min() {
            self.note(first, format!("{text} This applies to {}.", listed(names)));
        }
    }

    fn add(&mut self, severity: Severity, line: usize, mut flaw: Flaw) {
        let (problems, most, noun) = match severity {
            Severity::Error => (&mut self.errors, MAX_ERRORS, "errors"),
            Severity::Warning => (&mut self.warnings, MAX_WARNINGS, "warnings"),
        };
        if problems.len() == most {
            flaw = Flaw::new(format!("more than {most} {noun}"), "mend these, then import again for the rest");
        }
        if problems.len() <= most {
            problems.push(Problem { severity, file: self.file.clone(), line, message: flaw.message, cure: flaw.cure });
        }
    }

    /// Both in the order of their lines.
    pub(crate) fn finish(self) -> (Vec<Problem>, Vec<Difference>) {
        let (mut problems, mut differences) = ([self.errors, self.warnings].concat(), self.differences);
        problems.sort_by_key(|problem| problem.line);
        differences.sort_by_key(|difference| difference.line);
        (problems, differences)
    }
}
