//! IEC 61131-3 logic.
//!
//! `syntax` reads each of the five languages into one kind of tree. `compile` checks its types and
//! turns it into `code`, which a [`Machine`] runs one scan at a time. Nothing here has a clock or does I/O.

mod code;
mod compile;
mod diagnostic;
mod library;
mod machine;
mod scalar;
mod state;
mod syntax;
#[cfg(test)]
mod tests;
mod types;
mod variable;

pub use code::Program;
pub use compile::compile;
pub use diagnostic::{Diagnostic, Dialect, Position, Source};
pub use machine::{Fault, Halt, Host, Machine, UnknownLayout};
pub use variable::{External, Step, Variable};
