//! What can be wrong with a profile.

use std::{cell::RefCell, fmt};

/// The most problems reported for one profile.
const MAX_PROBLEMS: usize = 500;

macro_rules! checks {
    ($($(#[$doc:meta])* $variant:ident = $name:literal,)*) => {
        /// What a profile is checked for. It shows as a short name, such as `overlap`.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Check {
            $($(#[$doc])* $variant,)*
        }

        impl fmt::Display for Check {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(match self {
                    $(Self::$variant => $name,)*
                })
            }
        }
    };
}

checks! {
    /// The text is well-formed XML, with no DOCTYPE and no entities of its own.
    Xml = "xml",
    /// Sizes and depths are within bounds.
    Limit = "limit",
    /// What is required is there.
    Missing = "missing",
    /// Elements and attributes are those of the format.
    Unknown = "unknown",
    /// Nothing is given twice.
    Duplicate = "duplicate",
    /// The header is well-formed, and agrees with the identity.
    Header = "header",
    /// A version is `V` and three digits.
    Version = "version",
    /// A date is in the calendar.
    Date = "date",
    /// A name has 1 to 32 characters.
    Name = "name",
    /// A type is well-formed.
    Type = "type",
    /// An offset and a multiplier suit their type.
    Scale = "scale",
    /// A range suits its type.
    Range = "range",
    /// A value that has a meaning suits its type.
    Meaning = "meaning",
    /// Access is one that the item can have.
    Access = "access",
    /// A count is that of the entries.
    Count = "count",
    /// What is named exists.
    Reference = "reference",
    /// No type or group contains itself.
    Cycle = "cycle",
    /// A member begins and ends where its type can.
    Position = "position",
    /// A member is as wide as its type.
    Width = "width",
    /// No two members share a bit.
    Overlap = "overlap",
    /// An assembly that is written holds nothing that is read-only.
    ReadOnly = "read-only",
    /// An added state model leaves the root's states alone.
    RootState = "root-state",
    /// An item's `Required` suits the kind of profile.
    Required = "required",
    /// An item is in the part, the root's or the manufacturer's, that it belongs in.
    Part = "part",
    /// A type that is carried over is used.
    Unused = "unused",
    /// The parent at hand is the one that the profile names.
    Parent = "parent",
    /// All that the parent makes mandatory is there.
    Mandatory = "mandatory",
    /// What is inherited is as in the parent.
    Inherited = "inherited",
    /// What is added has a name that the parent does not use.
    ReusedName = "reused-name",
}

/// Something wrong with a profile, where it is, and what to do about it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    /// Whether it rejects the profile. If not, it is a warning.
    pub is_error: bool,
    /// The check that has found it.
    pub check: Check,
    /// The line, from 1.
    pub line: usize,
    /// Which item is wrong, and how.
    pub message: String,
    /// What to do.
    pub cure: String,
}

/// A problem that has yet to be given its place.
#[derive(Debug)]
pub(crate) struct Flaw {
    check: Check,
    message: String,
    cure: String,
}

impl Check {
    pub(crate) fn flaw(self, message: impl Into<String>, cure: impl Into<String>) -> Flaw {
        Flaw { check: self, message: message.into(), cure: cure.into() }
    }
}

impl Flaw {
    /// Says which item or element the flaw is in.
    pub(crate) fn of(self, subject: &str) -> Self {
        if subject.is_empty() { self } else { Self { message: format!("{subject}: {}", self.message), ..self } }
    }
}

/// A document's text, cut short and made safe for a terminal.
pub(crate) fn quoted(text: &str) -> String {
    let shown: String = text.chars().take(60).map(|c| if c.is_control() { '\u{fffd}' } else { c }).collect();
    format!("`{shown}{}`", if text.chars().nth(60).is_some() { "…" } else { "" })
}

/// The problems of one profile.
#[derive(Debug, Default)]
pub(crate) struct Report(RefCell<Vec<Problem>>);

impl Report {
    pub(crate) fn error(&self, line: usize, flaw: Flaw) {
        let count = self.0.borrow().len();
        match count {
            ..MAX_PROBLEMS => self.add(true, line, flaw),
            MAX_PROBLEMS => {
                let message = format!("more than {MAX_PROBLEMS} problems");
                self.add(true, line, Check::Limit.flaw(message, "mend these, then check again for the rest"));
            }
            _ => {}
        }
    }

    pub(crate) fn warn(&self, line: usize, flaw: Flaw) {
        // Warnings must leave room for errors.
        if self.0.borrow().len() < MAX_PROBLEMS / 2 {
            self.add(false, line, flaw);
        }
    }

    fn add(&self, is_error: bool, line: usize, Flaw { check, message, cure }: Flaw) {
        self.0.borrow_mut().push(Problem { is_error, check, line, message, cure });
    }

    pub(crate) fn finish(self) -> Vec<Problem> {
        let mut problems = self.0.into_inner();
        problems.sort_by_key(|problem| problem.line);
        problems
    }
}
