//! The points that a binding gives each of its devices.

use std::time::Duration;

use tandem_points::{Attribute, Kind};
use tandem_profile::{Field, Item, Region, Scale, Service, Simple};

use super::{Call, Condition, Role, reader::Leaf};
use crate::{modbus::Type, problem::Flaw};

const MAX_UNITS_CHARACTERS: usize = 64;
const MAX_DESCRIPTION_CHARACTERS: usize = 400;
/// The furthest that a span reaches, in raw counts.
const MAX_SPAN: f64 = 4_294_967_296.0;

/// A point, but for its device.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Template {
    /// What follows the device's name and a dot.
    pub(crate) name: String,
    pub(crate) kind: Kind,
    pub(crate) units: String,
    pub(crate) description: String,
    /// Those that no row can change.
    pub(crate) attributes: Vec<(Attribute, f64)>,
    /// What kind of number the device has, if it is a whole one.
    pub(crate) encoding: Option<Type>,
    /// The units of its raw value, if that can be a count.
    count_units: Option<String>,
    pub(super) role: Role,
}

fn cut(text: &str, characters: usize) -> String {
    text.chars().take(characters).chain(text.chars().nth(characters).map(|_| '…')).collect()
}

/// Such as `0: stop, 1: run`.
fn legend<'a>(entries: impl Iterator<Item = (impl ToString, &'a String)>) -> String {
    let entry = |(value, label): (_, &String)| format!("{}: {}", ToString::to_string(&value), cut(label, 64));
    entries.take(64).map(entry).collect::<Vec<_>>().join(", ")
}

fn pulses(hold: Duration) -> Vec<(Attribute, f64)> {
    vec![(Attribute::Control, 1.0), (Attribute::PulseTime, hold.as_secs_f64()), (Attribute::Invert, 0.0)]
}

/// The scale of `field` as a span from 0 to the far end of its range. That end is rounded up to a whole
/// number, so that a raw 353 becomes exactly the float that is nearest to 35.3.
fn span(field: &Field) -> Vec<(Attribute, f64)> {
    let Some(limits) = field.limits().filter(|_| field.scale != Scale::NONE) else { return Vec::new() };
    let size = |raw: f64| field.scale.to_value(raw.clamp(-MAX_SPAN, MAX_SPAN)).abs().ceil();
    let end = size(limits.low.as_f64()).max(size(limits.high.as_f64())).max(1.0).copysign(field.scale.multiplier);
    vec![
        (Attribute::RawMin, field.scale.to_raw(0.0)),
        (Attribute::RawMax, field.scale.to_raw(end)),
        (Attribute::EngMin, 0.0),
        (Attribute::EngMax, end),
    ]
}

impl Template {
    fn new(name: &str, kind: Kind, description: &str, role: Role) -> Self {
        let (name, description) = (name.into(), cut(description, MAX_DESCRIPTION_CHARACTERS));
        Self {
            name,
            kind,
            units: String::new(),
            description,
            attributes: Vec::new(),
            encoding: None,
            count_units: None,
            role,
        }
    }

    pub(super) fn of_value(field: &Field, description: &str, leaf: &Leaf) -> Self {
        let kind = match (field.simple == Simple::Bool, leaf.target.is_some()) {
            (true, false) => Kind::Binary,
            (true, true) => Kind::BinaryOutput,
            (false, false) => Kind::Analog,
            (false, true) => Kind::AnalogOutput,
        };
        let mut description = cut(description, MAX_DESCRIPTION_CHARACTERS);
        if !field.meanings.is_empty() && (field.is_enum || kind.is_binary()) {
            description += &format!(" ({})", legend(field.meanings.iter().map(|it| (it.span, &it.label))));
        }
        let (units, Scale { offset, multiplier }) = (cut(&field.units, MAX_UNITS_CHARACTERS), field.scale);
        let is_unsigned = matches!(field.simple, Simple::Unsigned(_) | Simple::Bits(_)) && !field.is_enum;
        let count_units =
            if multiplier == 1.0 { units.clone() } else { format!("{multiplier:?} {units}").trim_end().into() };
        Self {
            units,
            attributes: leaf.hold.map_or_else(|| span(field), pulses),
            encoding: match field.simple {
                Simple::Real(_) => None,
                Simple::Unsigned(64) | Simple::Bits(64) => Some(Type::U64),
                _ => Some(Type::I64),
            },
            count_units: (is_unsigned && offset == 0.0 && kind == Kind::Analog).then_some(count_units),
            ..Self::new(
                &field.name,
                kind,
                description.trim_start(),
                Role::Value { source: leaf.source, target: leaf.target },
            )
        }
    }

    pub(super) fn of_state(name: &str, region: &Region, cases: Vec<(u32, Condition)>) -> Self {
        let description = legend(region.states.iter().map(|state| &state.name).enumerate());
        Self { encoding: Some(Type::U32), ..Self::new(name, Kind::Analog, &description, Role::State(cases)) }
    }

    /// It is pulsed whatever the call, so that nothing forces it or writes it again to keep it so.
    pub(super) fn of_service(service: &Item<Service>, call: Call, hold: Duration) -> Self {
        let plain = Self::new(&service.name, Kind::BinaryOutput, &service.description, Role::Service(call));
        Self { attributes: pulses(hold), ..plain }
    }

    /// The same point, as a row that says it is of that `kind` wants it. A counter has the raw value.
    pub(crate) fn as_kind(&self, kind: Kind) -> Result<Self, Flaw> {
        match &self.count_units {
            _ if kind == self.kind => Ok(self.clone()),
            Some(units) if kind == Kind::Counter => {
                Ok(Self { kind, units: units.clone(), attributes: Vec::new(), ..self.clone() })
            }
            _ if kind == Kind::Counter => {
                Err(Flaw::new("only an unsigned input with no offset can be a counter", "leave this cell empty"))
            }
            _ => Err(Flaw::new(format!("the binding makes the point {}", self.kind), "leave this cell empty")),
        }
    }
}
