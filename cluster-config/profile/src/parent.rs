//! Checks a profile against the root or the generic profile that it is derived from.

use std::collections::{BTreeSet, HashMap};

use crate::{
    Assembly, Check, ComplexType, FunctionalElement, Group, Item, Items, Kind, Parameter, Part, Profile, Required,
    Service, StateModel,
    problem::{Flaw, Report, quoted},
};

/// What an item must keep as it is handed down.
trait Heritable {
    /// The first thing in which it differs from the `original`, but for prose.
    fn difference(&self, original: &Self) -> Option<&'static str>;

    /// The prose in it, in any order.
    fn prose(&self) -> BTreeSet<String> {
        BTreeSet::new()
    }
}

fn first<const N: usize>(aspects: [(&'static str, bool); N]) -> Option<&'static str> {
    aspects.into_iter().find(|&(_, is_same)| !is_same).map(|(aspect, _)| aspect)
}

impl Heritable for Parameter {
    fn difference(&self, original: &Self) -> Option<&'static str> {
        let spans = |it: &Self| BTreeSet::from_iter(it.meanings.iter().map(|meaning| meaning.span.to_string()));
        first([
            ("type", self.data_type == original.data_type),
            ("access", self.is_writable == original.is_writable),
            ("units", self.units == original.units),
            ("offset", self.scale.offset == original.scale.offset),
            ("multiplier", self.scale.multiplier == original.scale.multiplier),
            ("range", self.range == original.range),
            ("values with a meaning", spans(self) == spans(original)),
        ])
    }

    fn prose(&self) -> BTreeSet<String> {
        self.meanings.iter().map(|meaning| format!("{}={}", meaning.span, meaning.label)).collect()
    }
}

impl Heritable for ComplexType {
    fn difference(&self, original: &Self) -> Option<&'static str> {
        let (Self::Struct(own), Self::Struct(theirs)) = (self, original) else {
            return first([("definition", self == original)]);
        };
        let is_kept = |(own, theirs): (&(_, _), &(Option<String>, _))| {
            own.1 == theirs.1 && (theirs.0.is_none() || own.0 == theirs.0)
        };
        first([("elements", own.len() == theirs.len() && own.iter().zip(theirs).all(is_kept))])
    }
}

impl Heritable for Assembly {
    fn difference(&self, original: &Self) -> Option<&'static str> {
        first([("access", self.access == original.access), ("members", self.members == original.members)])
    }
}

impl Heritable for Group {
    fn difference(&self, original: &Self) -> Option<&'static str> {
        first([("members", self == original)])
    }
}

impl Heritable for FunctionalElement {
    fn difference(&self, original: &Self) -> Option<&'static str> {
        first([
            ("place among the elements", self.within == original.within),
            ("group", self.group == original.group),
            ("state model", self.model == original.model),
        ])
    }
}

impl Heritable for Service {
    fn difference(&self, original: &Self) -> Option<&'static str> {
        first([("groups", self == original)])
    }
}

impl Heritable for StateModel {
    fn difference(&self, original: &Self) -> Option<&'static str> {
        let states = |model: &Self| -> BTreeSet<BTreeSet<_>> {
            model.regions.iter().map(|region| region.states.iter().map(|state| state.name.clone()).collect()).collect()
        };
        let transitions = |model: &Self| -> BTreeSet<_> {
            let all = model.regions.iter().flat_map(|region| &region.transitions);
            all.map(|it| (it.number, it.source.clone(), it.target.clone())).collect()
        };
        first([
            ("states", states(self) == states(original)),
            ("transitions", transitions(self) == transitions(original)),
        ])
    }

    fn prose(&self) -> BTreeSet<String> {
        let states = self.regions.iter().flat_map(|it| &it.states).map(|it| format!("{}={}", it.name, it.description));
        let events = self.regions.iter().flat_map(|it| &it.transitions).map(|it| format!("{}={}", it.number, it.event));
        states.chain(events).collect()
    }
}

/// Says whether all could be checked, which takes the parent that is nearest.
pub(crate) fn check(profile: &Profile, parent: &Profile, report: &Report) -> bool {
    if !profile.header.is_derived_from(&parent.header) {
        let message =
            format!("it is not derived from {}, so it is unchecked", quoted(&parent.header.release.to_string()));
        let cure = match profile.header.generic.as_ref().or(profile.header.root.as_ref()) {
            Some(wanted) => format!("give {} as its parent", quoted(&wanted.to_string())),
            None => "give no parent, since it names none".into(),
        };
        report.warn(profile.header.line, Check::Parent.flaw(message, cure));
        return false;
    }
    let names = [
        names(&parent.types),
        names(&parent.parameters),
        names(&parent.assemblies),
        names(&parent.groups),
        names(&parent.elements),
        names(&parent.models),
        names(&parent.services),
    ];
    let descent = Descent { profile, parent, nouns: names.into_iter().flatten().collect(), report };
    descent.check(&profile.types, &parent.types);
    descent.check(&profile.parameters, &parent.parameters);
    descent.check(&profile.assemblies, &parent.assemblies);
    descent.check(&profile.groups, &parent.groups);
    descent.check(&profile.elements, &parent.elements);
    descent.check(&profile.models, &parent.models);
    descent.check(&profile.services, &parent.services);
    for model in parent.models.iter().filter(|model| model.part == Part::Root) {
        descent.require(&profile.models, model);
    }
    !descent.skips_generic()
}

fn names<T>(items: &Items<T>) -> Vec<(&str, &'static str)> {
    items.iter().filter(|item| item.part == Part::Root).map(|item| (&*item.name, items.noun())).collect()
}

struct Descent<'a> {
    profile: &'a Profile,
    parent: &'a Profile,
    /// What each of the root's names is that of.
    nouns: HashMap<&'a str, &'static str>,
    report: &'a Report,
}

impl Descent<'_> {
    fn check<T: Heritable>(&self, items: &Items<T>, originals: &Items<T>) {
        for original in originals.iter().filter(|original| original.required.is_some_and(Required::is_mandatory)) {
            self.require(items, original);
        }
        for item in items.iter() {
            let subject = items.subject(&item.name);
            let warn = |flaw: Flaw| self.report.warn(item.line, flaw.of(&subject));
            let checked = match originals.named(&item.name) {
                Some(original) if original.part == item.part => self.check_inherited(item, original, warn),
                Some(original) if original.part == Part::Root => {
                    Err(Check::ReusedName
                        .flaw("the root has one of this name, even if it is left out here", "rename it"))
                }
                _ if item.part == Part::Root => {
                    Err(Check::Inherited.flaw("the root has none of this name", "move it to the manufacturer's part"))
                }
                _ => self.check_added(item, warn),
            };
            checked.unwrap_or_else(|flaw| self.report.error(item.line, flaw.of(&subject)));
        }
    }

    fn require<T>(&self, items: &Items<T>, original: &Item<T>) {
        if items.named(&original.name).is_none() {
            let flaw = Check::Mandatory.flaw("the parent makes it mandatory, and it is missing", "copy it from there");
            self.report.error(self.profile.header.line, flaw.of(&items.subject(&original.name)));
        }
    }

    /// Whether a generic profile that is not at hand stands between the two.
    fn skips_generic(&self) -> bool {
        self.parent.header.kind == Kind::Root && self.profile.header.generic.is_some()
    }

    fn check_inherited<T: Heritable>(
        &self,
        item: &Item<T>,
        original: &Item<T>,
        warn: impl Fn(Flaw),
    ) -> Result<(), Flaw> {
        if let Some(aspect) = item.difference(original) {
            let cure = "copy it from the parent; what differs needs an item of its own, with another name";
            return Err(Check::Inherited.flaw(format!("it differs from the parent's in its {aspect}"), cure));
        }
        if !item.description.starts_with(&original.description) || item.prose() != original.prose() {
            warn(Check::Inherited.flaw("it is worded otherwise than in the parent", "copy the parent's words"));
        }
        let Some((code, theirs)) = item.required.zip(original.required) else { return Ok(()) };
        let allowed: &[_] = match self.profile.header.kind {
            _ if theirs.is_mandatory() => &[theirs],
            Kind::Generic => &[Required::ByGeneric, Required::Optional],
            _ if self.skips_generic() => &[Required::ByGeneric, Required::Applied],
            _ => &[Required::Applied],
        };
        code.check(allowed, &format!("since it is `{theirs}` in the parent"))
    }

    fn check_added<T>(&self, item: &Item<T>, warn: impl Fn(Flaw)) -> Result<(), Flaw> {
        if let Some(noun) = self.nouns.get(&*item.name) {
            warn(Check::ReusedName.flaw(format!("the root's {noun} has this name too"), "rename it"));
        }
        match item.required {
            Some(code) if self.profile.header.kind == Kind::Specific && !self.skips_generic() => {
                code.check(&[Required::Own], "since the parent does not have it")
            }
            _ => Ok(()),
        }
    }
}
