//! Reports, as people read them.

use serde_json::Value;

use crate::report::{Actors, Alarm, Applied, Attributes, Entry, LockState, PastEvent, PointState, Status, SystemItem};

pub(super) fn status(status: &Status) -> String {
    let nodes = status.nodes.iter().map(|(name, node)| {
        let state = match (node.up, node.ready) {
            (true, true) => "ready",
            (true, false) => "not ready",
            (false, _) => "down",
        };
        let is_leader = status.leader.as_ref() == Some(name);
        let notes = [
            (node.witness, "witness"),
            (node.drained, "drained"),
            (is_leader, "leader"),
            (*name == status.node, "this one"),
        ];
        let notes: Vec<_> = notes.into_iter().filter_map(|(applies, note)| applies.then_some(note)).collect();
        let notes = if notes.is_empty() { String::new() } else { format!("({})", notes.join(", ")) };
        let uptime = node.vitals.map(|vitals| span(vitals.uptime_seconds as f64)).unwrap_or_default();
        [name.clone(), state.into(), uptime, node.api.clone(), notes]
    });
    let duties = status.owners.iter().map(|(duty, owner)| {
        let buffer = status.buffers.get(duty);
        let reason = status.links.get(duty).and_then(|link| link.reason.as_ref());
        [
            duty.clone(),
            owner.clone().unwrap_or("none".into()),
            buffer.map(|buffer| buffer.waiting.to_string()).unwrap_or_default(),
            buffer.and_then(|buffer| buffer.oldest_seconds).map(span).unwrap_or_default(),
            buffer.map(|buffer| buffer.lost.to_string()).unwrap_or_default(),
            match status.tasks.get(duty) {
                Some(task) => task.state.clone(),
                None if !status.links.contains_key(duty) => String::new(),
                None => reason.map_or("up".into(), |reason| format!("down: {reason}")),
            },
        ]
    });
    let restarts =
        status.restarts.iter().map(|(actor, count)| format!("{actor} has failed and been restarted {count} times"));
    let notes: Vec<_> =
        status.alarms.iter().map(|alarm| format!("ALARM {}", plain(&alarm.message))).chain(restarts).collect();
    let lock = match status.lock {
        LockState::NoPassword => "",
        LockState::Locked => ", locked",
        LockState::Unlocked => ", unlocked",
    };
    [
        format!(
            "site {} version {}{lock}, Tandem {}, {}",
            status.site, status.site_version, status.version, status.time.now
        ),
        table(["NODE", "STATE", "UPTIME", "API", ""], nodes),
        table(["DUTY", "OWNER", "WAITING", "OLDEST", "LOST", "LINK"], duties),
        if notes.is_empty() { "no alarms".into() } else { notes.join("\n") },
    ]
    .join("\n\n")
}

pub(super) fn applied(applied: &Applied, is_dry_run: bool) -> String {
    let mut lines: Vec<_> = applied.changes.iter().map(|change| plain(change)).collect();
    for (heading, names) in [("connections closed", &applied.restarts), ("to follow when next heard", &applied.away)] {
        lines.extend((!names.is_empty()).then(|| format!("{heading}: {}", names.join(", "))));
    }
    lines.push(match (applied.applied, is_dry_run) {
        (true, _) => format!("version {} is running", applied.version),
        (false, true) => format!("nothing was done; version {} is running", applied.version),
        (false, false) => format!("these files are running already, as version {}", applied.version),
    });
    lines.join("\n")
}

pub(super) fn points(points: &[PointState]) -> String {
    table(
        ["NAME", "VALUE", "QUALITY", "CHANGED", "ALERTS"],
        points
            .iter()
            .map(|point| [point.name.clone(), value(point), quality(point), time(point), point.alerts.join(", ")]),
    )
}

pub(super) fn attributes(Attributes { name, attributes, listed, raw, total, source, pending }: &Attributes) -> String {
    let names: std::collections::BTreeSet<_> = attributes.keys().chain(listed.keys()).collect();
    let rows = names.into_iter().map(|name| {
        let note = listed.get(name).map(|listed| format!("the point list has {}", listed.as_deref().unwrap_or("none")));
        [name.clone(), attributes.get(name).cloned().unwrap_or_default(), note.unwrap_or_default()]
    });
    let facts = [
        raw.map(|raw| format!("its raw value is {raw}")),
        total.map(|total| format!("its total is {total}")),
        source.as_ref().map(|source| format!("its source says {} ({})", value(source), quality(source))),
        (!pending.is_empty()).then(|| format!("a delay is running for {}", pending.join(", "))),
    ];
    let table = match rows.len() {
        0 => format!("{} has no attributes", plain(name)),
        _ => table(["ATTRIBUTE", "VALUE", ""], rows),
    };
    [table].into_iter().chain(facts.into_iter().flatten()).collect::<Vec<_>>().join("\n")
}

pub(super) fn events(events: &[PastEvent]) -> String {
    let row = |PastEvent { state, trace }: &PastEvent| {
        [time(state), state.name.clone(), value(state), quality(state), trace.clone().unwrap_or_default()]
    };
    table(["TIME", "NAME", "VALUE", "QUALITY", "TRACE"], events.iter().map(row))
}

pub(super) fn history(entries: &[Entry]) -> String {
    let row = |Entry { time, topic, node, subject, state, detail, by, value, .. }: &Entry| {
        let subject = value.map_or(subject.clone(), |value| format!("{subject} to {value}"));
        let by = by.clone().unwrap_or_default();
        [time.to_string(), node.clone(), topic.name().into(), subject, state.clone(), by, detail.clone()]
    };
    table(["TIME", "NODE", "TOPIC", "SUBJECT", "STATE", "BY", "DETAIL"], entries.iter().map(row))
}

pub(super) fn alarms(alarms: &[Alarm]) -> String {
    let rows = alarms.iter().map(|alarm| [alarm.since.to_string(), alarm.name.clone(), alarm.message.clone()]);
    if alarms.is_empty() { "no alarms".into() } else { table(["SINCE", "NAME", "MESSAGE"], rows) }
}

pub(super) fn system(items: &[SystemItem]) -> String {
    let rows = items.iter().map(|item| [item.name.clone(), bare_value(&item.value), item.meaning.clone()]);
    table(["NAME", "VALUE", "MEANING"], rows)
}

pub(super) fn actors(Actors { nodes, missing }: &Actors) -> String {
    let heading = |text: String| std::array::from_fn(|column| if column == 0 { text.clone() } else { String::new() });
    let mut rows = Vec::new();
    for (node, actors) in nodes {
        rows.push(heading(format!("node {node}")));
        for (place, actor) in actors.iter().enumerate() {
            let goes_on = |parent: &Option<String>| actors[place + 1..].iter().any(|later| later.parent == *parent);
            let branch = if goes_on(&actor.parent) { "├─ " } else { "└─ " };
            let name = match &actor.parent {
                Some(parent) => {
                    let trunk = if goes_on(&None) { "│  " } else { "   " };
                    format!("{trunk}{branch}{}", actor.name.trim_start_matches(parent).trim_start())
                }
                None => format!("{branch}{}", actor.name),
            };
            let [age, busy, longest] = [actor.age_seconds, actor.busy_seconds, actor.longest_turn_seconds].map(span);
            rows.push([
                name,
                actor.state.clone(),
                age,
                actor.restarts.to_string(),
                actor.waiting.to_string(),
                busy,
                longest,
            ]);
        }
    }
    rows.extend(missing.iter().map(|node| heading(format!("node {node} does not answer"))));
    table(["ACTOR", "STATE", "AGE", "RESTARTS", "QUEUE", "BUSY", "LONGEST TURN"], rows.into_iter())
}

/// A length of time, roughly.
fn span(seconds: f64) -> String {
    match seconds {
        0.0 => "0 s".into(),
        ..1.0 => format!("{:.1} ms", seconds * 1e3),
        ..120.0 => format!("{seconds:.0} s"),
        ..7200.0 => format!("{:.0} min", seconds / 60.0),
        ..172_800.0 => format!("{:.0} h", seconds / 3600.0),
        _ => format!("{:.0} d", seconds / 86_400.0),
    }
}

pub(super) fn change(point: &PointState) -> String {
    plain(&format!("{}  {}  {}  {}", time(point), point.name, value(point), quality(point)))
}

fn value(point: &PointState) -> String {
    let units = if point.value.is_number() { &point.units } else { "" };
    format!("{} {units}", bare_value(&point.value)).trim_end().into()
}

#[expect(clippy::cast_possible_truncation, reason = "it is used only if nothing is lost")]
fn bare_value(value: &Value) -> String {
    let number = match value {
        Value::Bool(is_on) => return if *is_on { "on" } else { "off" }.into(),
        Value::Number(number) => number.as_f64().unwrap_or_default(),
        _ => return "-".into(),
    };
    // A device's 31.43 would otherwise show as 31.43000030517578.
    let is_single = number.fract() != 0.0 && f64::from(number as f32) == number;
    let digits = if is_single { format!("{:?}", number as f32) } else { format!("{number:?}") };
    digits.trim_end_matches(".0").into()
}

fn quality(point: &PointState) -> String {
    if point.flags.is_empty() {
        point.quality.clone()
    } else {
        format!("{} ({})", point.quality, point.flags.join(", "))
    }
}

fn time(point: &PointState) -> String {
    point.time.map_or("-".into(), |time| time.to_string())
}

/// Text from a point list must not steer the terminal.
pub(super) fn plain(text: &str) -> String {
    text.replace(char::is_control, " ")
}

pub(super) fn table<const N: usize>(header: [&str; N], rows: impl Iterator<Item = [String; N]>) -> String {
    let rows: Vec<_> = [header.map(String::from)].into_iter().chain(rows).collect();
    let widths: [_; N] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells =
            row.iter().zip(widths).map(|(cell, width)| format!("{:width$}", plain(cell), width = width.min(200)));
        cells.collect::<Vec<_>>().join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}
