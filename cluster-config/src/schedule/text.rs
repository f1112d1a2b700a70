//! The form that opens in a spreadsheet.

use std::{collections::BTreeMap, path::Path};

use super::{Column, Schedule, minute_of_day};
use crate::{
    Table,
    problem::{Flaw, quoted},
    settings::value,
};

impl Column {
    fn name(self) -> &'static str {
        match self {
            Self::State => "state",
            Self::Count => "count",
            Self::CountLimit => "count-limit",
            Self::Raw => "raw",
            Self::Value => "value",
            Self::Limit(limit) => limit.name(),
        }
    }

    fn read(self, cell: &str, table: &Table) -> Result<f64, String> {
        let (range, is_whole) = match self {
            _ if cell.is_empty() => return Err("it is empty; every row gives every value".into()),
            Self::State => {
                return Table::state(cell).map(f64::from).ok_or(format!("{} is neither on nor off", quoted(cell)));
            }
            Self::Count | Self::CountLimit => (0.0..=u32::MAX.into(), true),
            Self::Raw => (i32::MIN.into()..=i32::MAX.into(), true),
            Self::Value | Self::Limit(_) => (-3.402_823_5e38..=3.402_823_5e38, false),
        };
        match table.number(cell)? {
            number if !range.contains(&number) => Err(format!("{} is out of range", quoted(cell))),
            number if is_whole && number.fract() != 0.0 => Err(format!("{} is no whole number", quoted(cell))),
            number => Ok(number),
        }
    }
}

/// Such as `6:30`, `06:30:00` or `6:30 PM`.
fn read_time(cell: &str) -> Option<u16> {
    let cell = cell.to_ascii_lowercase();
    let half =
        [("am", 0), ("pm", 12)].into_iter().find_map(|(end, start)| Some((cell.strip_suffix(end)?.trim_end(), start)));
    let (hour, rest) = half.map_or(&*cell, |(time, _)| time).split_once(':')?;
    let minute = Some(rest.strip_suffix(":00").unwrap_or(rest)).filter(|minute| minute.len() == 2)?;
    let hour = match (hour.parse().ok()?, half) {
        (hour, None) => hour,
        (hour @ 1..=12, Some((_, start))) => hour % 12 + start,
        _ => return None,
    };
    minute_of_day(hour, minute.parse().ok()?)
}

pub(super) fn read(bytes: &[u8]) -> Result<Schedule, String> {
    let table = Table::parse(Path::new(""), bytes);
    let table = table.map_err(|problem| format!("line {}: {}; {}", problem.line, problem.message, problem.cure))?;
    let families = [Column::State, Column::Count, Column::Raw, Column::Value].into_iter().flat_map(Column::family);
    let known: Vec<_> = families.map(|column| (column.name(), column)).collect();
    let given = table.columns.iter().map(|heading| value::choose("column", heading, &known));
    let given = given.collect::<Result<Vec<_>, Flaw>>().map_err(|flaw| format!("line {}: {flaw}", table.line))?;
    let family = given.first().ok_or("it has no column beside `time`")?.family();
    let places: Vec<_> = family.iter().filter_map(|column| given.iter().position(|it| it == column)).collect();
    if places.len() < given.len() {
        return Err(format!("line {}: these columns are not those of one kind of point, each once", table.line));
    }
    let mut records = BTreeMap::new();
    for (line, time, cells) in &table.rows {
        let minute = read_time(time).ok_or(format!("line {line}: {} is no time of day such as 06:30", quoted(time)))?;
        let read = |&place: &usize| {
            given[place]
                .read(&cells[place], &table)
                .map_err(|why| format!("line {line}: {}: {why}", given[place].name()))
        };
        if records.insert(minute, places.iter().map(read).collect::<Result<_, _>>()?).is_some() {
            return Err(format!("line {line}: an earlier row has this time too"));
        }
    }
    let columns = places.iter().map(|&place| given[place]).collect();
    if records.is_empty() { Err("it has no rows".into()) } else { Ok(Schedule { columns, records }) }
}

pub(super) fn write(Schedule { columns, records }: &Schedule) -> String {
    let headings: Vec<_> = columns.iter().map(|column| column.name()).collect();
    let show = |&value: &f64| match columns[0] {
        Column::State => if value == 0.0 { "off" } else { "on" }.into(),
        _ => format!("{value:?}").trim_end_matches(".0").to_owned(),
    };
    let rows = records.iter().map(|(minute, values)| {
        format!("{:02}:{:02},{}\n", minute / 60, minute % 60, Vec::from_iter(values.iter().map(show)).join(","))
    });
    format!("time,{}\n{}", headings.join(","), rows.collect::<String>())
}
