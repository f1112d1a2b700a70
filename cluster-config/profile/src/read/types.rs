//! Arrays, structs and enums.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use super::{
    Process,
    node::{self, Node, filled, positive},
};
use crate::{
    Check, ComplexType, DataType, Item, Items, Kind, MAX_BYTES, MAX_DEPTH, Meaning, Number, Parameter, Part, Simple,
    Span,
    layout::{Form, Shape},
    problem::{Flaw, Report, quoted},
};

const USUAL_CODE: Simple = Simple::Unsigned(8);

pub(super) fn read(process: &Process<'_>) -> Items<ComplexType> {
    let mut types = Items::new("type");
    for (part, wrapper) in process.entries("ComplexTypes", "ComplexTypes") {
        Definer { process, part, types: &mut types }.define(&wrapper);
    }
    types
}

/// The only child of `node` that has one of `names`, and which that is.
fn one_of<'a>(node: &Node<'a>, names: [&'static str; 3]) -> Option<(&'static str, Node<'a>)> {
    let mut found: Vec<_> = names.iter().filter_map(|&name| Some((name, node.child(name)?))).collect();
    if found.len() == 1 {
        return found.pop();
    }
    let cure = format!("give exactly one of {}", names.join(", "));
    node.error(Check::Type.flaw(format!("{} types are given in the place of one", found.len()), cure));
    node.skip();
    None
}

fn simple(name: &str) -> Result<Simple, Flaw> {
    let unknown =
        || Check::Type.flaw(format!("{} is no simple type", quoted(name)), "write one such as UINT or STRING8");
    Simple::parse(name, None).unwrap_or_else(|| Err(unknown()))
}

struct Definer<'a> {
    process: &'a Process<'a>,
    part: Part,
    types: &'a mut Items<ComplexType>,
}

impl Definer<'_> {
    /// Adds the type in `wrapper` and those in that, and gives its name.
    fn define(&mut self, wrapper: &Node<'_>) -> Option<String> {
        let (category, node) = one_of(wrapper, ["ArrayType", "StructType", "EnumType"])?;
        let name = node.required("DataTypeName", |text| match Simple::parse(text, None) {
            Some(_) => Err(Check::Name.flaw(format!("{} is a simple type", quoted(text)), "rename this one")),
            None => node::name(text),
        });
        let node = node.about(&self.types.subject(name.as_deref().unwrap_or_default()));
        self.process.check_part(self.part, &node);
        let body = match category {
            "ArrayType" => {
                let count = node.required("NumberOfElements", positive(Check::Count));
                ComplexType::Array(count.unwrap_or(1), self.element_type(&node))
            }
            "StructType" => self.read_struct(&node),
            _ => read_enum(&node),
        };
        let (description, line) = (node.prose(&["AdditionalInformation"]), node.line());
        let item = Item { name: name.clone()?, part: self.part, required: None, description, line, body };
        self.types.add(item, node.report);
        name
    }

    fn element_type(&mut self, element: &Node<'_>) -> DataType {
        let choice = element.required_child("ElementDataType");
        let found = match choice.and_then(|node| one_of(&node, ["SimpleTypes", "DataTypeRef", "ComplexTypes"])) {
            Some(("SimpleTypes", node)) => node.value(simple).map(DataType::Simple),
            Some(("DataTypeRef", node)) => node.value(node::name).map(DataType::Named),
            Some((_, wrapper)) => self.define(&wrapper).map(DataType::Named),
            None => None,
        };
        found.unwrap_or(DataType::Named(String::new()))
    }

    fn read_struct(&mut self, node: &Node<'_>) -> ComplexType {
        let (elements, mut names) = (node.some("Element"), HashSet::new());
        node.check_count("NumberOfElements", elements.len());
        let read = |element: &Node<'_>| {
            element.child("AdditionalInformation");
            let given = element.child("ElementName").filter(|name| !["", "—"].contains(&name.text()));
            if given.is_none() && self.process.header.kind != Kind::Root {
                element.error(Check::Name.flaw("only a root may leave an element unnamed", "add its `ElementName`"));
            }
            let name = given.and_then(|name| name.value(node::name));
            if let Some(name) = name.as_ref().filter(|&name| !names.insert(name.clone())) {
                element.error(Check::Duplicate.flaw(format!("two elements are called {}", quoted(name)), "rename one"));
            }
            (name, self.element_type(element))
        };
        ComplexType::Struct(elements.iter().map(read).collect())
    }
}

fn read_enum(node: &Node<'_>) -> ComplexType {
    let base = node.optional("ElementDataType", |name| match simple(name)? {
        Simple::Real(_) | Simple::Latin(_) | Simple::Unicode(_) => {
            Err(Check::Type.flaw(format!("{} cannot hold codes", quoted(name)), "use BOOL, a bit string or an integer"))
        }
        base => Ok(base),
    });
    let base = base.unwrap_or(USUAL_CODE);
    let pairs: Vec<_> = node.some("Element").iter().flat_map(|element| element.some("ValuePair")).collect();
    node.check_count("NumberOfValues", pairs.len());
    let read = |pair: &Node<'_>| (pair.required("ParameterValue", filled), pair.required("ValueDescription", filled));
    let entries: Vec<_> = pairs.iter().map(read).collect();
    // A list is numbered in order only if nothing in it looks like a number, so that no slip can shift a code.
    let is_word = |value: &String| value.starts_with(char::is_alphabetic) && Number::parse(value, base).is_none();
    let is_in_order = entries.iter().filter_map(|(value, _)| value.as_ref()).all(is_word);
    let (mut codes, mut seen) = (Vec::new(), HashSet::new());
    for (place, (pair, (value, label))) in pairs.iter().zip(entries).enumerate() {
        let Some(value) = value else { continue };
        let Some(code) = Number::parse(&if is_in_order { place.to_string() } else { value.clone() }, base) else {
            let cure = "give each value a number that the type can hold, or give each a word";
            pair.error(Check::Meaning.flaw(format!("{} is no code of a {base}", quoted(&value)), cure));
            continue;
        };
        if !seen.insert(if is_in_order { value.clone() } else { code.to_string() }) {
            pair.error(Check::Duplicate.flaw(format!("the value {} comes twice", quoted(&value)), "list each once"));
        }
        codes.push(Meaning { span: Span::only(code), label: label.unwrap_or_default() });
    }
    ComplexType::Enum(base, codes.into())
}

/// Resolves each type once.
pub(super) struct Shapes<'a> {
    types: &'a Items<ComplexType>,
    /// None while a type is being resolved.
    known: HashMap<&'a str, Option<Arc<Shape>>>,
    report: &'a Report,
}

impl<'a> Shapes<'a> {
    pub(super) fn of(types: &'a Items<ComplexType>, report: &'a Report) -> Self {
        let mut shapes = Self { types, known: HashMap::new(), report };
        types.iter().for_each(|item| drop(shapes.resolve(item, 0)));
        shapes
    }

    pub(super) fn get(&mut self, data_type: &DataType, depth: usize) -> Result<Arc<Shape>, Flaw> {
        match data_type {
            DataType::Simple(simple) => Ok(Shape::new(Form::Simple(*simple)).into()),
            DataType::Named(stand_in) if stand_in.is_empty() => Ok(Arc::default()),
            DataType::Named(name) => self.resolve(self.types.find(name)?, depth),
        }
    }

    fn resolve(&mut self, item: &'a Item<ComplexType>, depth: usize) -> Result<Arc<Shape>, Flaw> {
        match self.known.get(&*item.name) {
            Some(Some(shape)) => return Ok(shape.clone()),
            Some(None) => {
                return Err(Check::Cycle.flaw(format!("{} contains itself", quoted(&item.name)), "break the circle"));
            }
            None if depth > MAX_DEPTH => return Err(too_deep()),
            None => self.known.insert(&item.name, None),
        };
        let shape = self.build(item, depth + 1);
        let shape = shape.map_err(|flaw| self.report.error(item.line, flaw.of(&self.types.subject(&item.name))));
        let shape = Arc::new(shape.unwrap_or_default());
        self.known.insert(&item.name, Some(shape.clone()));
        Ok(shape)
    }

    fn build(&mut self, body: &ComplexType, depth: usize) -> Result<Shape, Flaw> {
        let form = match body {
            ComplexType::Enum(base, codes) => Form::Enum(*base, codes.clone()),
            ComplexType::Array(count, element) => match self.get(element, depth)? {
                element if element.is_unknown() => Form::Unknown,
                element => Form::Array(*count, element),
            },
            ComplexType::Struct(elements) => {
                let mut shapes = Vec::new();
                for (number, (name, element)) in (1_u32..).zip(elements) {
                    shapes.push((name.clone().unwrap_or_else(|| number.to_string()), self.get(element, depth)?));
                }
                let is_whole = !shapes.is_empty() && shapes.iter().all(|(_, shape)| !shape.is_unknown());
                if is_whole { Form::Struct(shapes) } else { Form::Unknown }
            }
        };
        match Shape::new(form) {
            shape if shape.depth > MAX_DEPTH => Err(too_deep()),
            shape if shape.bits > 8 * u64::from(MAX_BYTES) => {
                Err(Check::Limit.flaw(format!("it is larger than {MAX_BYTES} bytes"), "split it"))
            }
            shape => Ok(shape),
        }
    }
}

fn too_deep() -> Flaw {
    Check::Limit.flaw(format!("types nest more than {MAX_DEPTH} deep"), "flatten them")
}

/// Warns of the root's types that a specific profile carries for nothing.
pub(super) fn check_use(types: &Items<ComplexType>, parameters: &Items<Parameter>, report: &Report) {
    let (mut waiting, mut used) = (Vec::from_iter(parameters.iter().map(|it| &it.data_type)), HashSet::new());
    while let Some(data_type) = waiting.pop() {
        let DataType::Named(name) = data_type else { continue };
        match types.named(name).filter(|_| used.insert(name)).map(|item| &item.body) {
            Some(ComplexType::Array(_, element)) => waiting.push(element),
            Some(ComplexType::Struct(elements)) => waiting.extend(elements.iter().map(|(_, element)| element)),
            Some(ComplexType::Enum(..)) | None => {}
        }
    }
    for item in types.iter().filter(|item| item.part == Part::Root && !used.contains(&item.name)) {
        report
            .warn(item.line, Check::Unused.flaw("no parameter has it", "leave it out").of(&types.subject(&item.name)));
    }
}
