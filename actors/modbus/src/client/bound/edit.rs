//! What a command comes to, and what must be written for it.

use std::collections::BTreeMap;

use tandem_actor::Refusal;
use tandem_config::binding::{Binding, Call, Role, Spot};
use tandem_profile::{Number, Raw};

const OFF: Raw = Raw::Number(Number::Whole(0));
const ON: Raw = Raw::Number(Number::Whole(1));

/// The cells of the blocks that have just been read.
pub(super) type Fresh = BTreeMap<usize, Vec<u16>>;

#[derive(Debug, PartialEq)]
pub(super) enum Step<'a> {
    Write(Edit),
    /// These blocks are read.
    Fetch(&'a [usize]),
    /// It ends the pulse of a service that has no bit to lower.
    Nothing,
}

impl<'a> Step<'a> {
    /// What it means to give `raw` to a point in that `role`. An edge of a pulse has a `rest`.
    pub(super) fn of(binding: &Binding, role: &'a Role, raw: f64, rest: Option<f64>) -> Result<Self, Refusal> {
        let is_pulsed = |spot: Spot| binding.blocks[spot.block].members[spot.field].is_pulsed;
        let write = |spot, value, is_rise| Ok(Self::Write(Edit { spot, value, is_rise }));
        match (role, role.target()) {
            (Role::Value { .. } | Role::State(_), None) => Err(Refusal::NotAnOutput),
            (Role::Value { .. }, Some(spot)) if !is_pulsed(spot) => {
                let (field, number) = (binding.field(spot), binding.field(spot).nearest(raw));
                if field.is_enum && number.as_f64() != raw {
                    return Err(Refusal::BadValue(format!("{raw} is no code of {}", field.name)));
                }
                field.check(&Raw::Number(number)).map_err(|unfit| Refusal::BadValue(unfit.to_string()))?;
                write(spot, Raw::Number(number), false)
            }
            (_, Some(spot)) if is_pulsed(spot) && raw == 0.0 => write(spot, OFF, false),
            _ if rest != Some(0.0) => Err(Refusal::Unsuited("a service is called by a pulse from off to on".into())),
            _ if raw == 0.0 => Ok(Self::Nothing),
            (Role::Service(Call::Read(blocks)), _) => Ok(Self::Fetch(blocks)),
            (Role::Service(Call::Write(spot, value)), _) => write(*spot, value.clone(), false),
            (_, spot) => write(spot.ok_or(Refusal::NotAnOutput)?, ON, true),
        }
    }
}

/// A new value for one field. Its whole block is written.
#[derive(Debug, PartialEq)]
pub(super) struct Edit {
    pub(super) spot: Spot,
    value: Raw,
    /// Whether it begins the pulse that calls a service.
    pub(super) is_rise: bool,
}

impl Edit {
    /// The blocks that must be read first.
    pub(super) fn needs(&self, binding: &Binding) -> Vec<usize> {
        let block = &binding.blocks[self.spot.block];
        if block.is_readable {
            return Vec::from_iter((block.members.len() > 1 || self.is_rise).then_some(self.spot.block));
        }
        let others = block.members.iter().enumerate().filter(|&(field, it)| field != self.spot.field && !it.is_pulsed);
        others.filter_map(|(_, member)| Some(member.source?.block)).collect()
    }

    /// What must come before it, if its bit is on already and so could not rise.
    pub(super) fn lowering(&self, binding: &Binding, fresh: &Fresh) -> Option<Self> {
        let values = binding.blocks[self.spot.block].decode(fresh.get(&self.spot.block).filter(|_| self.is_rise)?);
        values.is_none_or(|values| values[self.spot.field] != OFF).then_some(Self {
            value: OFF,
            is_rise: false,
            ..*self
        })
    }

    /// The cells of its block.
    pub(super) fn cells(&self, binding: &Binding, fresh: &Fresh) -> Result<Vec<u16>, Refusal> {
        let block = &binding.blocks[self.spot.block];
        let decoded: BTreeMap<_, _> = fresh.iter().map(|(&at, cells)| (at, binding.blocks[at].decode(cells))).collect();
        let given = |field: usize| match block.members[field] {
            _ if field == self.spot.field => Some(self.value.clone()),
            // A device may lower a bit by itself, and to raise that again would call its service twice.
            member if member.is_pulsed => Some(OFF),
            _ if block.is_readable => None,
            member => member.source.and_then(|it| Some(decoded.get(&it.block)?.as_ref()?[it.field].clone())),
        };
        let old = fresh.get(&self.spot.block).map_or(&[][..], Vec::as_slice);
        block
            .encode(given, old)
            .map_err(|unfit| Refusal::Unsuited(format!("{} is written whole, and {unfit}", block.name)))
    }
}
