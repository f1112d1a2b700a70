//! Parameters, with their scales, ranges and meanings.

use std::sync::Arc;

use super::{
    Process, Tags,
    node::{self, Node, filled, is_na, positive, word},
    types::Shapes,
};
use crate::{
    Check, DataType, Items, Meaning, Number, Parameter, Scale, Simple, Span,
    layout::Shape,
    number::parse_real,
    problem::{Flaw, quoted},
};

/// The simple values in all the parameters together.
const MAX_LEAVES: u64 = 65_535;
const TAGS: Tags = Tags { name: "ParameterName", flag: Some("@RootParameterFlag"), may_be_mandatory: true };

pub(super) fn read(process: &Process<'_>, shapes: &mut Shapes<'_>) -> Items<Parameter> {
    let mut parameters = Items::new("parameter");
    for (part, node) in process.entries("Parameters", "Parameter") {
        let Some((item, node)) = process.open(&parameters, &TAGS, part, &node) else { continue };
        parameters.add(item.with(read_one(&node, shapes), node.prose(&["ParameterDescription"])), node.report);
    }
    if parameters.is_empty() {
        process.node.error(Check::Missing.flaw("the profile has no parameter", "add at least one"));
    } else if parameters.iter().map(|parameter| parameter.shape.leaves).sum::<u64>() > MAX_LEAVES {
        let message = format!("the parameters have more than {MAX_LEAVES} values in all");
        process.node.error(Check::Limit.flaw(message, "shorten the arrays"));
    }
    parameters
}

fn read_one(node: &Node<'_>, shapes: &mut Shapes<'_>) -> Parameter {
    let data_type = read_type(node).unwrap_or(DataType::Named(String::new()));
    let shape = node.accept(shapes.get(&data_type, 0)).unwrap_or_default();
    let units = node.required("Units", |text| if is_na(text) { Ok(String::new()) } else { filled(text) });
    Parameter {
        data_type,
        is_writable: node.required("@Access", word(Check::Access, &[("R", false), ("RW", true)])).unwrap_or(true),
        units: units.unwrap_or_default().into(),
        scale: read_scale(node, &shape),
        range: read_range(node, &shape),
        meanings: read_meanings(node, &shape),
        shape,
    }
}

fn read_type(node: &Node<'_>) -> Option<DataType> {
    let given = node.child("Length").filter(|length| !is_na(length.text()));
    let length = given.as_ref().and_then(|length| length.value(positive(Check::Type)));
    let data_type = node.required("@DataType", |name| match Simple::parse(name, length) {
        Some(simple) => simple.map(DataType::Simple),
        None => node::name(name).map(DataType::Named),
    })?;
    if let Some(given) = given.filter(|_| !matches!(data_type, DataType::Simple(simple) if simple.is_text())) {
        given.warn(ignored(Check::Type, "`Length`"));
    }
    Some(data_type)
}

fn ignored(check: Check, what: &str) -> Flaw {
    check.flaw(format!("{what} does not apply to its type, and is ignored"), "write na, or leave it out if that can be")
}

fn read_scale(node: &Node<'_>, shape: &Shape) -> Scale {
    let is_scaled = shape.plain().is_some_and(Simple::is_scaled);
    let read = |name, usual: f64| {
        let Some(field) = node.required_child(name).filter(|_| !shape.is_unknown()) else { return usual };
        if is_na(field.text()) {
            if is_scaled {
                field.warn(
                    Check::Scale.flaw(format!("a number has an `{name}`, so it is {usual}"), format!("write {usual}")),
                );
            }
            return usual;
        }
        let number = field.value(|text| {
            let cure = "write a number such as 0.1, with a decimal point; a multiplier is never 0";
            let number = parse_real(text).filter(|&number| number != 0.0 || usual == 0.0 || !is_scaled);
            number.ok_or_else(|| Check::Scale.flaw(format!("it cannot be {}", quoted(text)), cure))
        });
        if number.is_some() && !is_scaled {
            field.warn(ignored(Check::Scale, &format!("`{name}`")));
        }
        number.filter(|_| is_scaled).unwrap_or(usual)
    };
    Scale { offset: read("Offset", 0.0), multiplier: read("Multiplier", 1.0) }
}

fn read_range(node: &Node<'_>, shape: &Shape) -> Option<Span> {
    let field = node.required_child("Range").filter(|field| !is_na(field.text()) && !shape.is_unknown())?;
    let Some(simple) = shape.plain().filter(|&simple| simple != Simple::Bool && !simple.is_text()) else {
        field.warn(ignored(Check::Range, "`Range`"));
        return None;
    };
    read_span(&field, simple, Check::Range)
}

fn read_span(field: &Node<'_>, simple: Simple, check: Check) -> Option<Span> {
    let span = field.value(|text| {
        let cure = "write raw values that the type can hold, with the lower first, like 0...100";
        Span::parse(text, simple).ok_or_else(|| check.flaw(format!("{} does not suit a {simple}", quoted(text)), cure))
    })?;
    if !field.text().contains("...") || field.text().contains(char::is_whitespace) {
        let proper = format!("{}...{}", span.low, span.high);
        field.warn(check.flaw(format!("{} is read as {proper}", quoted(field.text())), "write it so"));
    }
    Some(span)
}

fn read_meanings(node: &Node<'_>, shape: &Shape) -> Arc<[Meaning]> {
    let read = |pair: &Node<'_>| {
        let (value, label) = (pair.required_child("ParameterValue"), pair.required("ValueDescription", filled));
        let Some(simple) = shape.plain().filter(|simple| !simple.is_text()) else {
            if !shape.is_unknown() {
                pair.warn(ignored(Check::Meaning, "`ValuePair`"));
            }
            return None;
        };
        let value = value?;
        let span = Number::parse(value.text(), simple).map(Span::only);
        Some(Meaning { span: span.or_else(|| read_span(&value, simple, Check::Meaning))?, label: label? })
    };
    node.all("ValuePair").iter().filter_map(read).collect()
}
