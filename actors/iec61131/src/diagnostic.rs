//! Source files, and errors that point into them.

use std::{fmt, ops::Range};

/// How much of a line is shown on each side of an error.
const CONTEXT: usize = 60;

/// One file of a program.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Source {
    /// What errors call it.
    pub name: String,
    /// Its content.
    pub text: String,
    /// Whose rules for numbers it is written to. A project that CODESYS has exported says so itself.
    pub dialect: Dialect,
}

/// The rules for numbers that a source is written to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Dialect {
    /// The standard's: a value changes its type by itself only if nothing can be lost.
    #[default]
    Standard,
    /// Those of CODESYS: all whole numbers, bit strings and enumerations mix, and are worked out in at least 32 bits.
    Codesys,
}

/// A source, with what has been learnt in reading it.
#[derive(Debug)]
pub(crate) struct File {
    pub(crate) source: Source,
    /// The parts of a project, each after those that it is in, with what they are called.
    pub(crate) landmarks: Vec<(Range<usize>, String)>,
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

    pub(crate) fn position(self, files: &[File]) -> Position {
        let File { source: Source { name, text, .. }, landmarks } =
            &files[if self.is_in_library() { files.len() - 1 - (Self::STANDARD - self.file) } else { self.file }];
        let (before, after) = text.split_at(text.floor_char_boundary(self.offset));
        let around = landmarks.iter().filter(|(range, _)| range.contains(&self.offset)).map(|(_, name)| &**name);
        let within = Some(around.collect::<Vec<_>>().join(", ")).filter(|text| !text.is_empty());
        let line = before.matches('\n').count() + before.matches('\r').count() - before.matches("\r\n").count() + 1;
        let [before, after] =
            [before.rsplit(['\n', '\r']).next(), after.split(['\n', '\r']).next()].map(Option::unwrap_or_default);
        let column = before.chars().count();
        let shown = before.chars().skip(column.saturating_sub(CONTEXT)).chain(after.chars().take(CONTEXT));
        let excerpt = shown.map(|c| if c.is_control() { ' ' } else { c }).collect();
        Position { file: name.clone(), line, column: column + 1, within, excerpt }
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
    /// In a project: the program unit, and the element of it.
    pub within: Option<String>,
    excerpt: String,
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}:{}", self.file, self.line, self.column)?;
        self.within.iter().try_for_each(|within| write!(f, ", in {within}"))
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
