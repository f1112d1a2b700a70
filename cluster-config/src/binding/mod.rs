//! Bindings, which say where a Modbus device holds what its profile describes.

mod block;
mod condition;
mod files;
mod reader;
mod services;
mod states;
mod template;
mod whole;

use std::{
    collections::{HashMap, HashSet},
    ops::Range,
    sync::Arc,
};

use tandem_points::{Kind, PointId};
use tandem_profile::{Field, Raw};

pub(crate) use self::files::Shelf;
use self::template::Template;
pub use self::{
    block::{Block, Member},
    condition::Condition,
    files::load_profile,
};
use crate::{
    modbus::Table,
    problem::Flaw,
    settings::{Section, value},
    source::Files,
};

const MAX_BINDINGS: usize = 64;

/// One model of device. The default stands in for a binding that has an error.
#[derive(Debug, Default, PartialEq)]
pub struct Binding {
    /// In file order, the assemblies first.
    pub blocks: Vec<Block>,
    /// What the device must say of itself.
    pub identity: Condition,
    /// The points that each device gets.
    pub(crate) templates: Vec<Template>,
    /// Their places, by lower-case name.
    pub(crate) names: HashMap<String, usize>,
}

impl Binding {
    /// The field at `spot`.
    pub fn field(&self, spot: Spot) -> &Field {
        &self.blocks[spot.block].layout.fields[spot.field]
    }

    /// What `point` stands for.
    pub fn role(&self, point: &Point) -> &Role {
        &self.templates[point.template].role
    }

    /// Why a device is not the one that is meant, if its fields have these values.
    pub fn mismatch<'a>(&self, value: impl Fn(Spot) -> Option<&'a Raw>) -> Option<String> {
        let spot = self.identity.unmet(&value)?;
        let found = value(spot).map_or("unreadable".into(), Raw::to_string);
        Some(format!("the device is not the one that its binding names: its {} is {found}", self.field(spot).name))
    }
}

/// One field of one block, by their numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Spot {
    /// In [`Binding::blocks`].
    pub block: usize,
    /// In that block's layout.
    pub field: usize,
}

/// What a point stands for.
#[derive(Clone, Debug, PartialEq)]
pub enum Role {
    /// A parameter, or a simple part of one.
    Value {
        /// Where it is read.
        source: Option<Spot>,
        /// Where it is written.
        target: Option<Spot>,
    },
    /// A region of a state model. It is in the first of these states whose condition holds.
    State(Vec<(u32, Condition)>),
    /// A service.
    Service(Call),
}

impl Role {
    /// The fields that the point's value comes from.
    pub fn sources(&self) -> Vec<Spot> {
        match self {
            Self::Value { source, .. } => Vec::from_iter(*source),
            Self::State(cases) => cases.iter().flat_map(|(_, condition)| condition.spots()).collect(),
            Self::Service(_) => Vec::new(),
        }
    }

    /// Where a command to the point is written.
    pub fn target(&self) -> Option<Spot> {
        match self {
            Self::Value { target, .. } => *target,
            Self::Service(Call::Pulse(spot) | Call::Write(spot, _)) => Some(*spot),
            Self::Service(Call::Read(_)) | Self::State(_) => None,
        }
    }
}

/// How a service is called.
#[derive(Clone, Debug, PartialEq)]
pub enum Call {
    /// By a pulse of this bit.
    Pulse(Spot),
    /// By one write of this value.
    Write(Spot, Raw),
    /// By reading these blocks, which have its results.
    Read(Vec<usize>),
}

/// One device's use of a binding.
#[derive(Clone, Debug, PartialEq)]
pub struct Bound {
    /// It is shared by all devices of the model.
    pub binding: Arc<Binding>,
    /// By id.
    pub points: Vec<Point>,
}

impl Bound {
    /// The outputs that a write of these `cells` could change, wherever they are usually written.
    pub fn outputs_in(&self, table: Table, cells: &Range<u32>) -> Vec<PointId> {
        let hit = self.binding.blocks.iter().filter(|block| block.overlaps(table, cells));
        let names: HashSet<_> = hit.flat_map(|block| &block.layout.fields).map(|field| &field.name).collect();
        let is_hit = |spot| names.contains(&self.binding.field(spot).name);
        self.points.iter().filter(|it| self.binding.role(it).target().is_some_and(is_hit)).map(|it| it.id).collect()
    }
}

/// A point that a device has from its binding.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Point {
    /// The point.
    pub id: PointId,
    /// Its kind.
    pub kind: Kind,
    pub(crate) template: usize,
}

/// Those of a site, by name.
pub(crate) struct Bindings(Vec<(String, Arc<Binding>)>);

impl Bindings {
    pub(crate) fn read(top: &mut Section<'_>, files: &Files<'_>) -> (Self, Shelf) {
        let (mut count, mut shelf) = (0, Shelf::default());
        let bindings = top.each("binding", |_, section| {
            count += 1;
            if count > MAX_BINDINGS {
                section.refuse(Flaw::new(format!("there are more than {MAX_BINDINGS} bindings"), "split the site"));
            }
            let profile = (count <= MAX_BINDINGS).then(|| shelf.read_profile(section, files)).flatten();
            let binding = match profile {
                Some(profile) => reader::read(section, &profile),
                None => section.give_up(),
            };
            binding.unwrap_or_default().into()
        });
        (Self(bindings), shelf)
    }

    /// The one that the section of a device names. None of its blocks may have more than `max_registers`.
    pub(crate) fn bind(&self, section: &mut Section<'_>, max_registers: u16) -> Option<Bound> {
        let binding = section.optional("binding", |value| {
            let name = value::text(value)?;
            let found = self.0.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
            let (_, binding) = found.ok_or_else(|| Flaw::unknown("binding", name, self.0.iter().map(|it| &*it.0)))?;
            match binding.blocks.iter().find(|block| !block.table.has_bits() && block.count > max_registers) {
                Some(Block { name, count, .. }) => {
                    Err(Flaw::new(format!("{name} is {count} registers, and is never split"), "raise `max_registers`"))
                }
                None => Ok(binding.clone()),
            }
        });
        if !section.has("binding") {
            return None;
        }
        for key in ["order", "mask_writes"] {
            if section.has(key) {
                section.error(key, Flaw::new("the binding says how this device holds its values", "remove the key"));
            }
        }
        Some(Bound { binding: binding.unwrap_or_default(), points: Vec::new() })
    }
}
