//! What all the named things in a profile have in common.

use std::{collections::HashMap, fmt, ops::Deref};

use crate::{
    Check,
    problem::{Flaw, Report, quoted},
};

/// Who has defined an item.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    /// The root profile.
    Root,
    /// The manufacturer, here or in a generic profile.
    Manufacturer,
}

/// Whether a device must have an item.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Required {
    /// `M`: the root says that it must.
    ByRoot,
    /// `m`: the generic profile says so.
    ByGeneric,
    /// `O`: it may.
    Optional,
    /// `A`: it may, and this one does.
    Applied,
    /// `D`: the item is this device's own.
    Own,
}

impl Required {
    pub(crate) const CODES: [(&str, Self); 5] =
        [("M", Self::ByRoot), ("m", Self::ByGeneric), ("O", Self::Optional), ("A", Self::Applied), ("D", Self::Own)];

    /// Whether it is `M` or `m`.
    pub fn is_mandatory(self) -> bool {
        matches!(self, Self::ByRoot | Self::ByGeneric)
    }

    /// Checks that it is one of the `allowed`, where `reason` says who allows them.
    pub(crate) fn check(self, allowed: &[Self], reason: &str) -> Result<(), Flaw> {
        if allowed.contains(&self) {
            return Ok(());
        }
        let codes: Vec<_> = allowed.iter().map(Self::to_string).collect();
        Err(Check::Required.flaw(format!("it cannot be `{self}` {reason}"), format!("write {}", codes.join(" or "))))
    }
}

impl fmt::Display for Required {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(Self::CODES[*self as usize].0)
    }
}

/// A parameter, a type, an assembly, a group, a functional element, a state model or a service.
#[derive(Clone, Debug)]
pub struct Item<T> {
    /// Unique among those of its kind. Only a state model's may be empty.
    pub name: String,
    /// Who has defined it.
    pub part: Part,
    /// Types and state models have none.
    pub required: Option<Required>,
    /// For people; may be empty.
    pub description: String,
    pub(crate) line: usize,
    pub(crate) body: T,
}

impl<T> Deref for Item<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.body
    }
}

/// The items of one kind, in file order, with the root's first.
#[derive(Clone, Debug)]
pub struct Items<T> {
    noun: &'static str,
    items: Vec<Item<T>>,
    places: HashMap<String, usize>,
}

impl<T> Items<T> {
    pub(crate) fn new(noun: &'static str) -> Self {
        Self { noun, items: Vec::new(), places: HashMap::new() }
    }

    /// What one of them is called, such as `parameter`.
    pub fn noun(&self) -> &'static str {
        self.noun
    }

    /// The one called `name`. Letter case matters.
    pub fn named(&self, name: &str) -> Option<&Item<T>> {
        self.places.get(name).map(|&place| &self.items[place])
    }

    /// Likewise, for a name that must be there.
    pub(crate) fn find(&self, name: &str) -> Result<&Item<T>, Flaw> {
        self.named(name).ok_or_else(|| {
            let cure = "mend the name, in which letter case matters, or leave out what refers to it";
            Check::Reference.flaw(format!("there is no {}", self.subject(name)), cure)
        })
    }

    /// What problems call the one of that `name`.
    pub(crate) fn subject(&self, name: &str) -> String {
        if name.is_empty() { self.noun.into() } else { format!("{} {}", self.noun, quoted(name)) }
    }

    pub(crate) fn add(&mut self, item: Item<T>, report: &Report) {
        if let Some(other) = self.named(&item.name) {
            let flaw = Check::Duplicate.flaw(format!("that of line {} has the same name", other.line), "rename one");
            return report.error(item.line, flaw.of(&self.subject(&item.name)));
        }
        self.places.insert(item.name.clone(), self.items.len());
        self.items.push(item);
    }
}

impl<T> Deref for Items<T> {
    type Target = [Item<T>];

    fn deref(&self) -> &[Item<T>] {
        &self.items
    }
}
