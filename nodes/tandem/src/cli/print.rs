//! Reports, as people read them.

use serde_json::Value;

use crate::report::{Applied, PointState, Status};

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
        [name.clone(), state.into(), if notes.is_empty() { String::new() } else { format!("({})", notes.join(", ")) }]
    });
    let duties = status.owners.iter().map(|(duty, owner)| {
        let buffer = status.buffers.get(duty);
        let reason = status.links.get(duty).and_then(|link| link.reason.as_ref());
        [
            duty.clone(),
            owner.clone().unwrap_or("none".into()),
            buffer.map(|buffer| buffer.waiting.to_string()).unwrap_or_default(),
            buffer.map(|buffer| buffer.lost.to_string()).unwrap_or_default(),
            reason.map_or("up".into(), |reason| format!("down: {reason}")),
        ]
    });
    let restarts =
        status.restarts.iter().map(|(actor, count)| format!("{actor} has panicked and restarted {count} times"));
    let notes: Vec<_> =
        status.alarms.iter().map(|alarm| format!("ALARM {}", plain(&alarm.message))).chain(restarts).collect();
    [
        format!(
            "site {} version {}, Tandem {}, {:.3}",
            status.site, status.site_version, status.version, status.time.now
        ),
        table(["NODE", "STATE", ""], nodes),
        table(["DUTY", "OWNER", "WAITING", "LOST", "LINK"], duties),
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
        ["NAME", "VALUE", "QUALITY", "CHANGED"],
        points.iter().map(|point| [point.name.clone(), value(point), quality(point), time(point)]),
    )
}

pub(super) fn change(point: &PointState) -> String {
    plain(&format!("{}  {}  {}  {}", time(point), point.name, value(point), quality(point)))
}

#[expect(clippy::cast_possible_truncation, reason = "it is used only if nothing is lost")]
fn value(point: &PointState) -> String {
    let number = match &point.value {
        Value::Bool(is_on) => return if *is_on { "on" } else { "off" }.into(),
        Value::Number(number) => number.as_f64().unwrap_or_default(),
        _ => return "-".into(),
    };
    // A device's 31.43 would otherwise show as 31.43000030517578.
    let is_single = number.fract() != 0.0 && f64::from(number as f32) == number;
    let digits = if is_single { format!("{:?}", number as f32) } else { format!("{number:?}") };
    format!("{} {}", digits.trim_end_matches(".0"), point.units).trim_end().into()
}

fn quality(point: &PointState) -> String {
    if point.flags.is_empty() {
        point.quality.clone()
    } else {
        format!("{} ({})", point.quality, point.flags.join(", "))
    }
}

fn time(point: &PointState) -> String {
    point.time.map_or("-".into(), |time| format!("{time:.3}"))
}

/// Text from a point list must not steer the terminal.
fn plain(text: &str) -> String {
    text.replace(char::is_control, " ")
}

fn table<const N: usize>(header: [&str; N], rows: impl Iterator<Item = [String; N]>) -> String {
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
