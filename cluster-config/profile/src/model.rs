//! A profile, and the kinds of item in it.

use std::{collections::HashSet, fmt, sync::Arc};

use crate::{Header, Item, Items, Scale, Simple, Span, layout::Shape};

/// A device's data and behaviour, with no addresses and no byte order.
#[derive(Clone, Debug)]
pub struct Profile {
    /// Its identity and descent.
    pub header: Header,
    /// The arrays, structs and enums, those that are defined inside another too.
    pub types: Items<ComplexType>,
    /// The values.
    pub parameters: Items<Parameter>,
    /// Parameters that travel together.
    pub assemblies: Items<Assembly>,
    /// Parameters that belong together.
    pub groups: Items<Group>,
    /// The device's functions, those that are part of another too.
    pub elements: Items<FunctionalElement>,
    /// The states that it goes through.
    pub models: Items<StateModel>,
    /// What it does on request.
    pub services: Items<Service>,
    /// Whether it has been checked against the profile that it is derived from directly.
    pub is_checked_against_parent: bool,
}

impl Profile {
    /// The parameters in `group` and in the groups in that, depth first and each once.
    pub fn parameters_in(&self, group: &str) -> Vec<&Item<Parameter>> {
        let (mut found, mut seen, mut waiting) = (Vec::new(), HashSet::new(), vec![(true, group)]);
        while let Some(entry @ (is_group, name)) = waiting.pop() {
            match self.groups.named(name).filter(|_| is_group) {
                _ if !seen.insert(entry) => {}
                Some(group) => waiting.extend(group.members.iter().rev().map(|name| (group.has_groups, &**name))),
                None => found.extend(self.parameters.named(name).filter(|_| !is_group)),
            }
        }
        found
    }
}

/// The type of a parameter, or of an element of another type.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum DataType {
    /// One of the standard's.
    Simple(Simple),
    /// One of the profile's.
    Named(String),
}

impl fmt::Display for DataType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Simple(simple) => simple.fmt(f),
            Self::Named(name) => name.fmt(f),
        }
    }
}

/// A type that a profile defines.
#[derive(Clone, Debug, PartialEq)]
pub enum ComplexType {
    /// So many of one type, numbered from 1.
    Array(u32, DataType),
    /// Elements in order. A root may leave names for the manufacturer to give.
    Struct(Vec<(Option<String>, DataType)>),
    /// The only values that are allowed, and the type that holds them.
    Enum(Simple, Arc<[Meaning]>),
}

/// What some raw values stand for.
#[derive(Clone, Debug, PartialEq)]
pub struct Meaning {
    /// The values.
    pub span: Span,
    /// For people.
    pub label: String,
}

/// One value of a device, which may have parts.
#[derive(Clone, Debug)]
pub struct Parameter {
    /// Its type.
    pub data_type: DataType,
    /// Whether it is `RW`, and not `R`.
    pub is_writable: bool,
    /// Empty if it has none.
    pub units: Arc<str>,
    /// That of the number, or of each number in the array.
    pub scale: Scale,
    /// The raw values that are good.
    pub range: Option<Span>,
    /// Raw values that stand for something, within the range or not.
    pub meanings: Arc<[Meaning]>,
    pub(crate) shape: Arc<Shape>,
}

/// Which way an assembly travels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// From the device.
    Read,
    /// To it.
    Write,
    /// Both.
    ReadWrite,
}

impl Access {
    pub(crate) const CODES: [(&str, Self); 3] = [("R", Self::Read), ("W", Self::Write), ("RW", Self::ReadWrite)];
}

impl fmt::Display for Access {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(Self::CODES[*self as usize].0)
    }
}

/// Parameters packed for one transfer.
#[derive(Clone, Debug)]
pub struct Assembly {
    /// Which way it travels.
    pub access: Access,
    /// By position; never empty.
    pub members: Vec<Member>,
}

impl Assembly {
    /// Its length, to the end of its last member.
    pub fn bits(&self) -> u32 {
        self.members.last().map_or(0, |last| last.start + last.bits)
    }
}

/// A parameter's place in an assembly.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Member {
    /// The parameter's name.
    pub parameter: String,
    /// Eight times its first byte, plus its lowest bit in that.
    pub start: u32,
    /// Its width.
    pub bits: u32,
}

/// A set of parameters, or of other groups.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Group {
    /// Whether its members are groups.
    pub has_groups: bool,
    /// Their names.
    pub members: Vec<String>,
}

/// One function of a device.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FunctionalElement {
    /// The element that it is part of.
    pub within: Option<String>,
    /// The group of its parameters.
    pub group: Option<String>,
    /// Its state model.
    pub model: Option<String>,
}

/// The states of a device or a function. It is there to be observed, and is never run.
#[derive(Clone, Debug)]
pub struct StateModel {
    /// They are concurrent: each is in one of its states.
    pub regions: Vec<Region>,
}

/// One table of states and transitions.
#[derive(Clone, Debug)]
pub struct Region {
    /// In file order.
    pub states: Vec<State>,
    /// By number.
    pub transitions: Vec<Transition>,
}

/// One state.
#[derive(Clone, Debug)]
pub struct State {
    /// Unique in its model. That of a sub-state is `Parent.Child`.
    pub name: String,
    /// For people.
    pub description: String,
}

/// A way from one state to another.
#[derive(Clone, Debug)]
pub struct Transition {
    /// Unique in its model.
    pub number: u32,
    /// The state before.
    pub source: String,
    /// The state after.
    pub target: String,
    /// What causes it, in prose.
    pub event: String,
}

/// An action on request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Service {
    /// The group of its arguments.
    pub request: Option<String>,
    /// The group of its results.
    pub response: Option<String>,
}
