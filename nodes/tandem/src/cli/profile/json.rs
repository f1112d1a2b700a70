//! A profile, as programs read it.

use serde_json::{Value, json};
use tandem_profile::{ComplexType, Items, Meaning, Number, Part, Profile, Region, Release, Span};

pub(super) fn of(profile: &Profile) -> Value {
    let header = &profile.header;
    json!({
        "id": header.release.id,
        "version": header.release.version,
        "kind": header.kind.to_string(),
        "issuer": header.issuer,
        "date": header.date,
        "description": header.description,
        "root": header.root.as_ref().map(release),
        "generic": header.generic.as_ref().map(release),
        "in_device": header.is_in_device,
        "notes": Value::from_iter(header.notes.iter().cloned()),
        "parameters": list(&profile.parameters, |it| json!({
            "type": it.data_type.to_string(),
            "access": if it.is_writable { "RW" } else { "R" },
            "units": it.units,
            "offset": it.scale.offset,
            "multiplier": it.scale.multiplier,
            "raw_range": it.range.map(span),
            "meanings": meanings(&it.meanings),
        })),
        "types": list(&profile.types, complex_type),
        "assemblies": list(&profile.assemblies, |it| json!({
            "access": it.access.to_string(),
            "bytes": it.bits().div_ceil(8),
            "members": Value::from_iter(it.members.iter().map(|member| {
                json!({ "parameter": member.parameter, "byte": member.start / 8, "bit": member.start % 8, "bits": member.bits })
            })),
        })),
        "groups": list(&profile.groups, |it| json!({ if it.has_groups { "groups" } else { "parameters" }: it.members })),
        "functional_elements": list(&profile.elements, |it| json!({ "within": it.within, "group": it.group, "state_model": it.model })),
        "state_models": list(&profile.models, |it| json!({ "regions": Value::from_iter(it.regions.iter().map(region)) })),
        "services": list(&profile.services, |it| json!({ "request": it.request, "response": it.response })),
    })
}

/// Each item, with what all have and its `own`.
fn list<T>(items: &Items<T>, own: impl Fn(&T) -> Value) -> Value {
    let each = items.iter().map(|item| {
        let mut value = own(item);
        value["name"] = json!(item.name);
        value["part"] = json!(if item.part == Part::Root { "root" } else { "manufacturer" });
        value["required"] = json!(item.required.map(|code| code.to_string()));
        value["description"] = json!(item.description);
        value
    });
    each.collect()
}

fn release(Release { id, version }: &Release) -> Value {
    json!({ "id": id, "version": version })
}

fn span(Span { low, high }: Span) -> Value {
    let number = |number| match number {
        Number::Whole(whole) => json!(serde_json::Number::from_i128(whole)),
        Number::Real(real) => json!(real),
    };
    json!([number(low), number(high)])
}

fn meanings(meanings: &[Meaning]) -> Value {
    meanings.iter().map(|meaning| json!({ "raw": span(meaning.span), "label": meaning.label })).collect()
}

fn complex_type(body: &ComplexType) -> Value {
    match body {
        ComplexType::Array(count, element) => {
            json!({ "category": "array", "count": count, "type": element.to_string() })
        }
        ComplexType::Struct(elements) => {
            let each = elements.iter().map(|(name, element)| json!({ "name": name, "type": element.to_string() }));
            json!({ "category": "struct", "elements": Value::from_iter(each) })
        }
        ComplexType::Enum(base, codes) => {
            json!({ "category": "enum", "type": base.to_string(), "meanings": meanings(codes) })
        }
    }
}

fn region(Region { states, transitions }: &Region) -> Value {
    let states = states.iter().map(|it| json!({ "name": it.name, "description": it.description }));
    let transitions = transitions
        .iter()
        .map(|it| json!({ "number": it.number, "source": it.source, "target": it.target, "event": it.event }));
    json!({ "states": Value::from_iter(states), "transitions": Value::from_iter(transitions) })
}
