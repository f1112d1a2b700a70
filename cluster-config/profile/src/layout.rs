//! Where each simple value of a parameter or an assembly lies.

use std::sync::Arc;

use crate::{Assembly, Item, Meaning, Parameter, Profile, Scale, Simple, Span};

/// A type with its references resolved. The default stands in for one that has an error.
#[derive(Debug, Default)]
pub(crate) struct Shape {
    pub(crate) form: Form,
    pub(crate) bits: u64,
    /// How many simple values it has.
    pub(crate) leaves: u64,
    pub(crate) depth: usize,
}

#[derive(Debug, Default)]
pub(crate) enum Form {
    #[default]
    Unknown,
    Simple(Simple),
    Enum(Simple, Arc<[Meaning]>),
    Array(u32, Arc<Shape>),
    Struct(Vec<(String, Arc<Shape>)>),
}

impl Shape {
    pub(crate) fn new(form: Form) -> Self {
        let (bits, leaves, depth) = match &form {
            Form::Unknown => (0, 0, 0),
            Form::Simple(simple) | Form::Enum(simple, _) => (simple.bits().into(), 1, 0),
            Form::Array(count, element) => {
                let (count, stride) = (u64::from(*count), element.start_after(element.bits));
                (count.saturating_sub(1) * stride + element.bits, count * element.leaves, element.depth + 1)
            }
            Form::Struct(elements) => elements.iter().fold((0, 0, 1), |(end, leaves, depth), (_, element)| {
                (element.start_after(end) + element.bits, leaves + element.leaves, depth.max(element.depth + 1))
            }),
        };
        Self { form, bits, leaves, depth }
    }

    pub(crate) fn is_unknown(&self) -> bool {
        matches!(self.form, Form::Unknown)
    }

    /// Where it begins as an element, if those before it `end` there. All but a `BOOL` begin a byte.
    fn start_after(&self, end: u64) -> u64 {
        match self.form {
            Form::Simple(Simple::Bool) | Form::Enum(Simple::Bool, _) => end,
            _ => end.next_multiple_of(8),
        }
    }

    /// The type to which a parameter's scale, range and meanings apply: its own, or that of its array.
    pub(crate) fn plain(&self) -> Option<Simple> {
        match &self.form {
            Form::Simple(simple) => Some(*simple),
            Form::Array(_, element) => element.plain(),
            _ => None,
        }
    }

    /// Visits each simple value, with its name and its distance from `start`.
    fn walk(&self, name: String, start: u64, visit: &mut impl FnMut(String, u64, Simple, Option<&Arc<[Meaning]>>)) {
        match &self.form {
            Form::Unknown => {}
            Form::Simple(simple) => visit(name, start, *simple, None),
            Form::Enum(simple, codes) => visit(name, start, *simple, Some(codes)),
            Form::Array(count, element) => {
                let stride = element.start_after(element.bits);
                for index in 0..u64::from(*count) {
                    element.walk(format!("{name}[{}]", index + 1), start + index * stride, visit);
                }
            }
            Form::Struct(elements) => {
                let mut end = 0;
                for (own, element) in elements {
                    element.walk(format!("{name}.{own}"), start + element.start_after(end), visit);
                    end = element.start_after(end) + element.bits;
                }
            }
        }
    }
}

/// One simple value in an image.
#[derive(Clone, Debug, PartialEq)]
pub struct Field {
    /// Such as `Phase currents[2]` or `Last trip.Cause`. An element that has no name goes by its number.
    pub name: String,
    /// The name of its parameter.
    pub parameter: String,
    /// Its type.
    pub simple: Simple,
    /// Empty if it has none.
    pub units: Arc<str>,
    /// How its raw value becomes one in those units.
    pub scale: Scale,
    /// The raw values that are good.
    pub range: Option<Span>,
    /// Raw values that stand for something.
    pub meanings: Arc<[Meaning]>,
    /// Whether those are the only ones allowed.
    pub is_enum: bool,
    pub(crate) start: usize,
    pub(crate) bits: u32,
}

/// The fields of an assembly, or of a parameter that travels alone.
#[derive(Clone, Debug, PartialEq)]
pub struct Layout {
    /// By position.
    pub fields: Vec<Field>,
    /// The length of its image.
    pub bytes: usize,
}

impl Parameter {
    /// Its full width.
    pub fn bits(&self) -> u32 {
        self.shape.bits.try_into().unwrap_or(u32::MAX)
    }
}

impl Item<Parameter> {
    /// That of the parameter by itself.
    pub fn layout(&self) -> Layout {
        Layout { fields: self.fields(0, self.bits()), bytes: self.bits().div_ceil(8) as usize }
    }

    fn fields(&self, start: u32, bits: u32) -> Vec<Field> {
        let (mut fields, has_units) = (Vec::new(), self.shape.plain().is_some());
        self.shape.walk(self.name.clone(), start.into(), &mut |name, start, simple, codes| {
            fields.push(Field {
                name,
                parameter: self.name.clone(),
                simple,
                units: if has_units { self.units.clone() } else { Arc::default() },
                scale: self.scale,
                range: self.range,
                meanings: codes.unwrap_or(&self.meanings).clone(),
                is_enum: codes.is_some(),
                start: start.try_into().expect("an assembly is limited in size"),
                bits: simple.bits().min(bits),
            });
        });
        fields
    }
}

impl Profile {
    /// That of one of its assemblies.
    pub fn layout(&self, assembly: &Assembly) -> Layout {
        let fields = assembly.members.iter().filter_map(|member| {
            self.parameters.named(&member.parameter).map(|parameter| parameter.fields(member.start, member.bits))
        });
        Layout { fields: fields.flatten().collect(), bytes: assembly.bits().div_ceil(8) as usize }
    }
}
