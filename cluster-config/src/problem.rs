use std::{
    fmt,
    path::{Path, PathBuf},
};

/// The most problems reported for one file.
const MAX_PROBLEMS: usize = 500;

/// Whether a problem keeps a site from running.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    /// It does.
    Error,
    /// It does not, but somebody should look.
    Warning,
}

/// Something wrong with a site, where it is, and what to do about it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    /// Whether it keeps the site from running.
    pub severity: Severity,
    /// The file that it is in.
    pub file: PathBuf,
    /// The line, from 1.
    pub line: usize,
    /// What is wrong.
    pub message: String,
    /// What to do.
    pub cure: String,
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let severity = match self.severity {
            Severity::Error => "error",
            Severity::Warning => "warning",
        };
        write!(f, "{}:{}: {severity}: {}\n  cure: {}", self.file.display(), self.line, self.message, self.cure)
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

    /// `word` is not one of the `known` things called `what`.
    pub(crate) fn unknown<'a>(what: &str, word: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        let known: Vec<_> = known.into_iter().collect();
        let cure = match nearest(word, known.iter().copied()) {
            Some(nearest) => format!("did you mean `{nearest}`?"),
            None if known.is_empty() => format!("add it to the site file, which has no {what} yet"),
            None => format!("use one of: {}", known[..known.len().min(24)].join(", ")),
        };
        Self::new(format!("unknown {what} {}", quoted(word)), cure)
    }

    /// Says which key or column the flaw is in.
    pub(crate) fn of(self, subject: &str) -> Self {
        Self { message: format!("{subject}: {}", self.message), ..self }
    }
}

impl fmt::Display for Flaw {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}; {}", self.message, self.cure)
    }
}

/// The candidate that `word` most likely misspells.
pub fn nearest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word: String = word.to_lowercase().chars().take(256).collect();
    (candidates.into_iter().map(|candidate| (strsim::osa_distance(&word, &candidate.to_lowercase()), candidate)))
        .filter(|&(distance, candidate)| distance <= candidate.len().max(word.len()).div_ceil(3))
        .min_by_key(|&(distance, _)| distance)
        .map(|(_, candidate)| candidate)
}

/// A user's text, cut short and made safe for a terminal.
pub(crate) fn quoted(text: &str) -> String {
    let mut shown: String = text.chars().take(60).map(|c| if c.is_control() { '\u{fffd}' } else { c }).collect();
    if text.chars().nth(60).is_some() {
        shown.push('…');
    }
    format!("`{shown}`")
}

/// The problems of one file.
#[derive(Debug)]
pub(crate) struct Report {
    file: PathBuf,
    problems: Vec<Problem>,
    closed_lines: Vec<usize>,
    /// Those that were not worth listing too.
    errors: usize,
}

impl Report {
    pub(crate) fn new(file: &Path) -> Self {
        Self { file: file.to_owned(), problems: Vec::new(), closed_lines: Vec::new(), errors: 0 }
    }

    pub(crate) fn file(&self) -> &Path {
        &self.file
    }

    pub(crate) fn errors(&self) -> usize {
        self.errors
    }

    pub(crate) fn error(&mut self, line: usize, flaw: Flaw) {
        self.errors += 1;
        self.add(Severity::Error, line, flaw);
    }

    pub(crate) fn warn(&mut self, line: usize, flaw: Flaw) {
        // Warnings must leave room for errors.
        if self.problems.len() < MAX_PROBLEMS / 2 {
            self.add(Severity::Warning, line, flaw);
        }
    }

    /// The value, or nothing and an error at `line`.
    pub(crate) fn accept<T>(&mut self, line: usize, result: Result<T, Flaw>) -> Option<T> {
        result.map_err(|flaw| self.error(line, flaw)).ok()
    }

    /// Reports nothing more at `line`, since whatever else is found there follows from its error.
    pub(crate) fn close_line(&mut self, line: usize) {
        if !self.is_full() {
            self.closed_lines.push(line);
        }
    }

    pub(crate) fn is_full(&self) -> bool {
        self.problems.len() > MAX_PROBLEMS
    }

    fn add(&mut self, severity: Severity, line: usize, mut flaw: Flaw) {
        if self.problems.len() == MAX_PROBLEMS {
            flaw = Flaw::new(format!("more than {MAX_PROBLEMS} problems"), "mend these, then check again for the rest");
        }
        if !self.is_full() && !self.closed_lines.contains(&line) {
            self.problems.push(Problem {
                severity,
                file: self.file.clone(),
                line,
                message: flaw.message,
                cure: flaw.cure,
            });
        }
    }

    /// The first error, when there is known to be one.
    pub(crate) fn into_error(self) -> Problem {
        self.finish().into_iter().find(|problem| problem.severity == Severity::Error).expect("there is an error")
    }

    pub(crate) fn finish(mut self) -> Vec<Problem> {
        self.problems.sort_by_key(|problem| problem.line);
        self.problems
    }
}
