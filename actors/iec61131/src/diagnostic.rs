//! Source files, and errors that point into them.

use std::fmt;

/// How much of a line is shown on each side of an error.
const CONTEXT: usize = 60;

/// One file of a program.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Source {
    /// What errors call it.
    pub name: String,
    /// Its content.
    pub text: String,
}

/// Where something begins: its file's number, and its byte in that.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Spot {
    pub(crate) file: usize,
    pub(crate) offset: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Error {
    pub(crate) spot: Spot,
    pub(crate) message: String,
}

pub(crate) type Result<T> = std::result::Result<T, Error>;

impl Spot {
    /// The numbers of the last two files, whatever comes before them: the host's blocks, and the standard's.
    pub(crate) const BLOCKS: usize = usize::MAX - 1;
    pub(crate) const STANDARD: usize = usize::MAX;

    pub(crate) fn is_in_library(self) -> bool {
        self.file >= Self::BLOCKS
    }

    pub(crate) fn error(self, message: impl Into<String>) -> Error {
        Error { spot: self, message: message.into() }
    }

    pub(crate) fn fail<T>(self, message: impl Into<String>) -> Result<T> {
        Err(self.error(message))
    }

    pub(crate) fn position(self, sources: &[Source]) -> Position {
        let Source { name, text } =
            &sources[if self.is_in_library() { sources.len() - 1 - (Self::STANDARD - self.file) } else { self.file }];
        let (before, after) = text.split_at(self.offset);
        let line = before.matches('\n').count() + before.matches('\r').count() - before.matches("\r\n").count() + 1;
        let [before, after] =
            [before.rsplit(['\n', '\r']).next(), after.split(['\n', '\r']).next()].map(Option::unwrap_or_default);
        let column = before.chars().count();
        let shown = before.chars().skip(column.saturating_sub(CONTEXT)).chain(after.chars().take(CONTEXT));
        let excerpt = shown.map(|c| if c.is_control() { ' ' } else { c }).collect();
        Position { file: name.clone(), line, column: column + 1, excerpt }
    }
}

/// A place in a [`Source`], as people count.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Position {
    /// The file's name.
    pub file: String,
    /// From 1.
    pub line: usize,
    /// From 1, in characters.
    pub column: usize,
    excerpt: String,
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}:{}", self.file, self.line, self.column)
    }
}

/// Why a program does not compile. It is shown with its line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    /// Where.
    pub position: Position,
    /// What.
    pub message: String,
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { position, message } = self;
        let indent = position.column.min(CONTEXT + 1);
        write!(f, "{position}: error: {message}\n  {}\n  {:>indent$}", position.excerpt.trim_end(), "^")
    }
}
