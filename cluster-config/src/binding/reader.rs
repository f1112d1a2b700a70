//! Reads a `[binding.NAME]` against its profile.

use std::{
    collections::{HashMap, HashSet},
    time::Duration,
};

use tandem_profile::{Access, Field, Item, Items, Kind, Profile, Required};

use super::{
    Binding, Block, Condition, Spot, Template,
    block::{Content, Packing},
    services, states,
};
use crate::{
    problem::{Flaw, quoted},
    settings::{Section, value},
};

/// For each of assemblies, parameters, states and services.
const MAX_ENTRIES: usize = 256;

/// A simple value of the profile that is in some block.
pub(super) struct Leaf {
    /// Every field that has it.
    pub(super) spots: Vec<Spot>,
    pub(super) source: Option<Spot>,
    pub(super) target: Option<Spot>,
    /// How long it is held, if a service pulses it.
    pub(super) hold: Option<Duration>,
}

pub(super) struct Binder<'a> {
    pub(super) profile: &'a Profile,
    /// The optional items that the device has.
    present: Vec<&'a str>,
    pub(super) blocks: Vec<Block>,
    pub(super) leaves: Vec<Leaf>,
    /// Their places, by the names of their fields.
    names: HashMap<String, usize>,
}

/// Gives none if there is an error.
pub(super) fn read(section: &mut Section<'_>, profile: &Profile) -> Option<Binding> {
    let errors = section.errors();
    let Some(present) = read_present(section, profile) else { return section.give_up() };
    let mut binder = Binder { profile, present, blocks: Vec::new(), leaves: Vec::new(), names: HashMap::new() };
    binder.read_blocks(section);
    binder.find_leaves(section);
    // With a block missing, all that refers to its parameters would be an error too.
    if section.errors() > errors {
        return section.give_up();
    }
    let identity = section.optional("identity", |value| Condition::read(value, &binder)).unwrap_or_default();
    let mut others = section.entries("state", MAX_ENTRIES, |name, section| states::read(name, section, &binder));
    others.extend(section.entries("service", MAX_ENTRIES, |name, section| services::read(name, section, &mut binder)));
    if section.errors() > errors {
        return None;
    }
    binder.warn_of_unbound(section, &others);
    let templates: Vec<_> = binder.templates().chain(others).collect();
    binder.settle_blocks(section, &templates, &identity);
    let mut names = HashMap::new();
    for (place, Template { name, .. }) in templates.iter().enumerate() {
        if names.insert(name.to_lowercase(), place).is_some() {
            let cure = "letter case makes no difference; give a state another name with `model`, or leave one out";
            section.refuse(Flaw::new(format!("two points would be called {}", quoted(name)), cure));
        }
    }
    (section.errors() == errors).then_some(Binding { blocks: binder.blocks, identity, templates, names })
}

fn read_present<'a>(section: &mut Section<'_>, profile: &'a Profile) -> Option<Vec<&'a str>> {
    fn optional<T>(items: &Items<T>) -> impl Iterator<Item = &str> {
        items.iter().filter(|item| item.required == Some(Required::Optional)).map(|item| &*item.name)
    }
    let all = || optional(&profile.parameters).chain(optional(&profile.assemblies)).chain(optional(&profile.services));
    if profile.header.kind == Kind::Specific {
        let refusal = |_| Err(Flaw::new("a specific profile has only what is present", "remove the key"));
        return section.optional("present", refusal).or(Some(Vec::new()));
    }
    let find = |value| {
        let name = value::text(value)?;
        all().find(|known| *known == name).ok_or_else(|| Flaw::unknown("optional item", name, all()))
    };
    let example = "present = [\"Warning\", \"Full status\"], with the optional items that the device has";
    section.required("present", example, |value| match value.as_array() {
        Some(items) if items.is_empty() => Ok(Vec::new()),
        _ => value::list(find)(value),
    })
}

impl<'a> Binder<'a> {
    /// The one of `items` that is called `name`, if the device has it.
    pub(super) fn find<T>(&self, items: &'a Items<T>, name: &str) -> Result<&'a Item<T>, Flaw> {
        let item = items.named(name).ok_or_else(|| match items.is_empty() {
            true => Flaw::new(format!("the profile has no {}", items.noun()), "remove this"),
            false => Flaw::unknown(items.noun(), name, items.iter().map(|item| &*item.name)),
        })?;
        if item.required == Some(Required::Optional) && !self.present.contains(&name) {
            let message = format!("{} {} is optional", items.noun(), quoted(name));
            return Err(Flaw::new(message, "if the device has it, add it to `present`"));
        }
        Ok(item)
    }

    pub(super) fn field(&self, spot: Spot) -> &Field {
        &self.blocks[spot.block].layout.fields[spot.field]
    }

    /// The place of the leaf that is called `name`.
    pub(super) fn leaf(&self, name: &str) -> Result<usize, Flaw> {
        let known = || self.leaves.iter().map(|leaf| &*self.field(leaf.spots[0]).name);
        self.names.get(name).copied().ok_or_else(|| Flaw::unknown("bound parameter", name, known()))
    }

    pub(super) fn source_of(&self, name: &str) -> Result<Spot, Flaw> {
        self.leaves[self.leaf(name)?].source.ok_or_else(|| never("read", name))
    }

    fn read_blocks(&mut self, section: &mut Section<'_>) {
        let (profile, usual) = (self.profile, Packing::default().read(section));
        let mut blocks = section.entries("assembly", MAX_ENTRIES, |name, section| {
            let found = self.find(&profile.assemblies, name).and_then(|assembly| {
                assembly.members.iter().try_for_each(|it| self.find(&profile.parameters, &it.parameter).map(drop))?;
                Ok(assembly)
            });
            let (assembly, name) = (section.accept(found)?, format!("assembly {}", quoted(name)));
            let (access, bits, layout) = (assembly.access, assembly.bits(), || profile.layout(assembly));
            Block::read(section, Content { name, access, bits, is_lone: false, layout }, usual)
        });
        blocks.extend(section.entries("parameter", MAX_ENTRIES, |name, section| {
            let parameter = section.accept(self.find(&profile.parameters, name))?;
            let access = if parameter.is_writable { Access::ReadWrite } else { Access::Read };
            let (name, bits, layout) = (format!("parameter {}", quoted(name)), parameter.bits(), || parameter.layout());
            Block::read(section, Content { name, access, bits, is_lone: true, layout }, usual)
        }));
        self.blocks = blocks;
    }

    fn find_leaves(&mut self, section: &mut Section<'_>) {
        let (mut all, mut flaws) = (Vec::<Vec<Spot>>::new(), Vec::new());
        for (block, Block { layout, .. }) in self.blocks.iter().enumerate() {
            for (field, Field { name, parameter, .. }) in layout.fields.iter().enumerate() {
                let place = *self.names.entry(name.clone()).or_insert(all.len());
                all.resize(all.len().max(place + 1), Vec::new());
                all[place].push(Spot { block, field });
                if self.field(all[place][0]).parameter != *parameter {
                    flaws.push(Flaw::new(format!("two values are called {}", quoted(name)), "leave one out"));
                }
            }
        }
        for spots in all {
            let [source, target] = [false, true]
                .map(|is_written| self.choose(&spots, is_written).map_err(|flaw| flaws.push(flaw)).ok().flatten());
            self.leaves.push(Leaf { spots, source, target, hold: None });
        }
        let mut seen = HashSet::new();
        flaws.into_iter().filter(|flaw| seen.insert(flaw.to_string())).for_each(|flaw| section.refuse(flaw));
    }

    /// The one of `spots` at which their value is read, or written.
    fn choose(&self, spots: &[Spot], is_written: bool) -> Result<Option<Spot>, Flaw> {
        let block = |spot: &Spot| &self.blocks[spot.block];
        let is_able = |spot: &Spot| if is_written { block(spot).is_writable } else { block(spot).is_readable };
        let able: Vec<_> = spots.iter().copied().filter(is_able).collect();
        let primary: Vec<_> = able.iter().copied().filter(|spot| block(spot).is_primary).collect();
        match if primary.is_empty() { &able[..] } else { &primary[..] } {
            [one, other, ..] => {
                let (one, other, verb) =
                    (&block(one).name, &block(other).name, if is_written { "written" } else { "read" });
                let message = format!("{one} and {other} share parameters, and each is {verb} in only one place");
                Err(Flaw::new(message, "give exactly one of the two `primary = true`"))
            }
            chosen => Ok(chosen.first().copied()),
        }
    }

    fn templates(&self) -> impl Iterator<Item = Template> {
        self.leaves.iter().filter_map(|leaf| {
            let field = Some(self.field(leaf.spots[0])).filter(|field| !field.simple.is_text())?;
            Some(Template::of_value(field, &self.profile.parameters.named(&field.parameter)?.description, leaf))
        })
    }
}

/// The value of that `name` is in no block that is read, or written.
pub(super) fn never(verb: &str, name: &str) -> Flaw {
    Flaw::new(format!("{} is never {verb}", quoted(name)), format!("bind it in a place where it can be {verb}"))
}
