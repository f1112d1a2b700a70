//! IEC 61915-1 device profiles: their XML, their checks, and the bytes of their assemblies.
//!
//! [`read`] gives either a [`Profile`] that is sound throughout, or every [`Problem`] with it.
//! Nothing here opens a file or follows an address that a document names.

mod codec;
mod header;
mod item;
mod layout;
mod model;
mod number;
mod parent;
mod problem;
mod read;
mod simple;
#[cfg(test)]
mod tests;
mod xml;

pub use codec::{Order, Raw, ShortImage, Standing, Unfit};
pub use header::{Header, Kind, Release};
pub use item::{Item, Items, Part, Required};
pub use layout::{Field, Layout};
pub use model::{
    Access, Assembly, ComplexType, DataType, FunctionalElement, Group, Meaning, Member, Parameter, Profile, Region,
    Service, State, StateModel, Transition,
};
pub use number::{Number, Scale, Span};
pub use problem::{Check, Problem};
pub use simple::Simple;

/// How deep elements, types and groups may nest.
const MAX_DEPTH: usize = 32;
/// The size of a type or an assembly.
const MAX_BYTES: u32 = 65_535;

/// What came of reading a profile.
#[derive(Debug)]
pub struct Loaded {
    /// The profile, unless there is an error among the problems.
    pub profile: Option<Profile>,
    /// Errors and warnings, line by line.
    pub problems: Vec<Problem>,
}

/// Reads and checks the XML of a profile and, if its `parent` is at hand, checks it against that.
pub fn read(text: &str, parent: Option<&Profile>) -> Loaded {
    let report = problem::Report::default();
    let mut profile = xml::parse(text, &report).and_then(|document| read::profile(&document, &report));
    if let Some((profile, parent)) = profile.as_mut().zip(parent) {
        profile.is_checked_against_parent = parent::check(profile, parent, &report);
    }
    let problems = report.finish();
    Loaded { profile: profile.filter(|_| !problems.iter().any(|problem| problem.is_error)), problems }
}
