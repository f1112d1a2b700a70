//! What changes from one version of a site to another, in the words of its files.

use std::{collections::BTreeMap, path::Path};

use tandem_points::Key;
use toml::de::{DeTable, DeValue};

use crate::{
    Source,
    point_list::Sheet,
    problem::{Report, quoted},
};

/// Sections and points, each with its keys or cells. Letter case makes no difference to a name.
type Parts = BTreeMap<String, BTreeMap<String, String>>;

/// A line for each section, point or program file that is added (`+`) or removed (`-`), and for each value that
/// changes (`~`). Comments, layout and the order of rows are left out.
pub fn difference(old: &Source, new: &Source) -> Vec<String> {
    let (old, new) = (parts(old), parts(new));
    let mut lines: Vec<_> =
        old.keys().filter(|name| !new.contains_key(*name)).map(|name| format!("- {name}")).collect();
    for (name, values) in &new {
        let Some(old_values) = old.get(name) else {
            lines.push(format!("+ {name}"));
            continue;
        };
        let show = |value: Option<&String>| value.map_or_else(|| "nothing".into(), |value| quoted(value));
        for key in values.keys().chain(old_values.keys().filter(|key| !values.contains_key(*key))) {
            let (from, to) = (old_values.get(key), values.get(key));
            if from != to {
                lines.push(format!("~ {name} {key}: {} to {}", show(from), show(to)));
            }
        }
    }
    lines
}

/// A line for each section and point, with its values. Comments, in which people may note anything, are left out.
pub fn outline(source: &Source) -> String {
    let line = |(name, values): (String, BTreeMap<String, String>)| {
        let values: Vec<_> = values.iter().map(|(key, value)| format!("{key} = `{}`", value.escape_debug())).collect();
        format!("{name}: {}\n", values.join(", "))
    };
    parts(source).into_iter().map(line).collect()
}

fn parts(source: &Source) -> Parts {
    let mut parts = Parts::from([("site".into(), BTreeMap::new())]);
    let (document, _) = DeTable::parse_recoverable(&source.settings);
    for (key, value) in document.get_ref() {
        let key = key.get_ref();
        match value.get_ref().as_table() {
            Some(sections) if !["cluster", "telemetry", "history", "router"].contains(&&**key) => {
                for (name, section) in sections {
                    let values = parts.entry(format!("{key}.{}", name.get_ref().to_lowercase())).or_default();
                    flatten("", section.get_ref(), values);
                }
            }
            _ => flatten(key, value.get_ref(), parts.entry("site".into()).or_default()),
        }
    }
    let point_list = parts["site"].get("points").cloned();
    for (name, text) in &source.files {
        let is_point_list = point_list.as_ref() == Some(name);
        let Some(sheet) = is_point_list.then(|| Sheet::find(text, &mut Report::new(Path::new("")))).flatten() else {
            let checksum = format!("{:016x}", u64::from_be_bytes(Key::of(text.bytes()).bytes()));
            parts.insert(format!("file {name}"), [("checksum".into(), checksum)].into());
            continue;
        };
        let columns: Vec<_> = sheet.header.1.iter().map(|heading| heading.to_lowercase().replace(' ', "_")).collect();
        for cells in sheet.rows().filter_map(|(_, cells)| cells.ok()) {
            let filled =
                columns.iter().cloned().zip(cells).filter(|(name, cell)| !name.starts_with('#') && !cell.is_empty());
            let mut cells: BTreeMap<_, _> = filled.collect();
            parts.insert(format!("point {}", cells.remove("name").unwrap_or_default().to_lowercase()), cells);
        }
    }
    parts
}

fn flatten(path: &str, value: &DeValue<'_>, values: &mut BTreeMap<String, String>) {
    match value.as_table() {
        Some(table) => table.iter().for_each(|(key, value)| {
            flatten(format!("{path}.{}", key.get_ref()).trim_start_matches('.'), value.get_ref(), values);
        }),
        None => drop(values.insert(path.into(), plain(value))),
    }
}

fn plain(value: &DeValue<'_>) -> String {
    match value {
        DeValue::String(text) => text.to_string(),
        DeValue::Integer(number) => number.to_string(),
        DeValue::Float(number) => number.to_string(),
        DeValue::Boolean(flag) => flag.to_string(),
        DeValue::Array(items) => items.iter().map(|item| plain(item.get_ref())).collect::<Vec<_>>().join(", "),
        DeValue::Table(table) => {
            let entries = table.iter().map(|(key, value)| format!("{} = {}", key.get_ref(), plain(value.get_ref())));
            format!("{{{}}}", entries.collect::<Vec<_>>().join(", "))
        }
        other => other.type_str().into(),
    }
}
