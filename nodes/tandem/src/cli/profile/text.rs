//! A profile, as people read it.

use tandem_profile::{
    Assembly, ComplexType, Header, Item, Meaning, Member, Number, Parameter, Profile, Region, Scale, StateModel,
};

use crate::cli::{
    print::{plain, table},
    site::counted,
};

pub(super) fn of(profile: &Profile) -> String {
    let Profile { header: head, types, parameters, assemblies, groups, elements, models, services, .. } = profile;
    let or_none = |name: &Option<String>| name.clone().unwrap_or_default();
    let groups = groups.iter().map(|it| [it.name.clone(), code(it), it.members.join(", "), it.description.clone()]);
    let elements = elements.iter().map(|it| {
        [it.name.clone(), code(it), or_none(&it.within), or_none(&it.group), or_none(&it.model), it.description.clone()]
    });
    let services = services
        .iter()
        .map(|it| [it.name.clone(), code(it), or_none(&it.request), or_none(&it.response), it.description.clone()]);
    let parts = [
        Some(header(head)),
        section(
            ["PARAMETER", "CODE", "TYPE", "ACCESS", "RANGE", "FROM RAW", "DESCRIPTION"],
            parameters.iter().map(parameter),
        ),
        section(["TYPE", "IS"], types.iter().map(|it| [it.name.clone(), definition(it)])),
        section(["ASSEMBLY", "CODE", "ACCESS", "BYTE", "BITS", "PARAMETER"], assemblies.iter().flat_map(members)),
        section(["GROUP", "CODE", "MEMBERS", "DESCRIPTION"], groups),
        section(["FUNCTION", "CODE", "WITHIN", "GROUP", "STATE MODEL", "DESCRIPTION"], elements),
        section(["STATE MODEL", "VALUE", "STATE", "DESCRIPTION"], models.iter().flat_map(|it| regions(it, states))),
        section(
            ["STATE MODEL", "NUMBER", "TRANSITION", "EVENT"],
            models.iter().flat_map(|it| regions(it, transitions)),
        ),
        section(["SERVICE", "CODE", "REQUEST", "RESPONSE", "DESCRIPTION"], services),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join("\n\n")
}

fn section<const N: usize>(heading: [&str; N], rows: impl Iterator<Item = [String; N]>) -> Option<String> {
    let mut rows = rows.peekable();
    rows.peek().is_some().then(|| table(heading, rows))
}

fn code<T>(item: &Item<T>) -> String {
    item.required.map(|code| code.to_string()).unwrap_or_default()
}

fn header(
    Header { kind, release, issuer, date, description, root, generic, is_in_device, notes, .. }: &Header,
) -> String {
    let mut lines = vec![format!("{release}: {description}"), format!("a {kind} profile from {issuer}, of {date}")];
    lines.extend(root.iter().chain(generic).map(|parent| format!("derived from {parent}")));
    lines.extend(is_in_device.then(|| "it can be read out of the device".into()));
    lines.extend(notes.iter().map(|(heading, note)| format!("{heading}: {note}")));
    lines.iter().map(|line| plain(line)).collect::<Vec<_>>().join("\n")
}

fn legend(meanings: &[Meaning]) -> String {
    meanings.iter().map(|meaning| format!("{}: {}", meaning.span, meaning.label)).collect::<Vec<_>>().join(", ")
}

fn parameter(item: &Item<Parameter>) -> [String; 7] {
    let scaled =
        |raw: Number| if item.scale == Scale::NONE { raw } else { Number::Real(item.scale.to_value(raw.as_f64())) };
    let range = item.range.map(|range| format!("{} to {}", scaled(range.low), scaled(range.high)));
    let (offset, multiplier) = (Number::Real(item.scale.offset.abs()), Number::Real(item.scale.multiplier));
    let formula = match item.scale {
        Scale::NONE => String::new(),
        Scale { offset: 0.0, .. } => format!("raw × {multiplier}"),
        Scale { offset: ..0.0, .. } => format!("(raw - {offset}) × {multiplier}"),
        _ => format!("(raw + {offset}) × {multiplier}"),
    };
    let meanings = if item.meanings.is_empty() { String::new() } else { format!("({})", legend(&item.meanings)) };
    [
        item.name.clone(),
        code(item),
        item.data_type.to_string(),
        if item.is_writable { "RW" } else { "R" }.into(),
        format!("{} {}", range.unwrap_or_default(), item.units).trim().into(),
        formula,
        format!("{} {meanings}", item.description).trim().into(),
    ]
}

fn definition(body: &ComplexType) -> String {
    match body {
        ComplexType::Array(count, element) => format!("an array of {count} {element}"),
        ComplexType::Struct(elements) => {
            let each = elements.iter().map(|(name, it)| format!("{}: {it}", name.as_deref().unwrap_or("unnamed")));
            format!("a struct of {}", each.collect::<Vec<_>>().join(", "))
        }
        ComplexType::Enum(base, codes) => format!("an enum in a {base} of {}", legend(codes)),
    }
}

fn members(item: &Item<Assembly>) -> impl Iterator<Item = [String; 6]> {
    let span = |first, last| if first == last { format!("{first}") } else { format!("{first}-{last}") };
    item.members.iter().enumerate().map(move |(place, Member { parameter, start, bits })| {
        let own = [
            item.name.clone(),
            code(item),
            format!("{}, {}", item.access, counted(item.bits().div_ceil(8) as usize, "byte")),
        ];
        let ([name, code, access], end) = (if place == 0 { own } else { Default::default() }, start + bits - 1);
        let bits = if *bits < 8 { span(start % 8, end % 8) } else { String::new() };
        [name, code, access, span(start / 8, end / 8), bits, parameter.clone()]
    })
}

/// The `rows` of each region, the first of which names it.
fn regions(model: &Item<StateModel>, rows: fn(&Region) -> Vec<[String; 3]>) -> impl Iterator<Item = [String; 4]> {
    (1..).zip(&model.regions).flat_map(move |(number, region)| {
        let mut name =
            if model.regions.len() == 1 { model.name.clone() } else { format!("{} (region {number})", model.name) };
        rows(region).into_iter().map(move |[first, second, third]| [std::mem::take(&mut name), first, second, third])
    })
}

fn states(region: &Region) -> Vec<[String; 3]> {
    region
        .states
        .iter()
        .enumerate()
        .map(|(value, it)| [value.to_string(), it.name.clone(), it.description.clone()])
        .collect()
}

fn transitions(region: &Region) -> Vec<[String; 3]> {
    let all = region.transitions.iter();
    all.map(|it| [it.number.to_string(), format!("{} → {}", it.source, it.target), it.event.clone()]).collect()
}
