//! What the points of different rows have to do with each other.

use std::collections::HashMap;

use super::{Command, Mask, Monitor, Station};
use crate::findings::{Findings, Flaw};

pub(crate) const MAX_OBJECT_ADDRESS: u32 = 0xff_ffff;

/// Leaves each command that returns a value with a monitor point of its type at that address.
pub(super) fn settle_returns(monitors: &mut Vec<Monitor>, commands: &mut [Command], findings: &mut Findings) {
    let mut places: HashMap<_, _> = monitors.iter().map(|point| (point.address, point.place)).collect();
    for command in commands {
        let (Some((address, place)), line) = (command.returns, command.line) else { continue };
        let known = *places.entry(address).or_insert_with(|| {
            let (mask, description) = (Mask::NONE, format!("returned by command {}", command.address));
            monitors.push(Monitor {
                line,
                address,
                place,
                index: None,
                mask,
                deadband: 0.0,
                invalid_bit: None,
                description,
            });
            place
        });
        if known.of != place.of {
            command.returns = None;
            let text = format!("This command returns nothing, since {address} is a point of another type.");
            findings.note(line, text);
        } else if known != place {
            let text =
                format!("This command returns the value of point {address}, and not that at its `Monitor DB Addr`.");
            findings.note(line, text);
        }
    }
}

/// Reports the addresses and the bits that are used twice. Gives the highest address that no value has.
pub(super) fn check(monitors: &[Monitor], commands: &[Command], station: &Station, findings: &mut Findings) -> u32 {
    let mut values = claim(monitors.iter().map(|point| (point.address, point.line)), findings);
    let outputs = claim(commands.iter().map(|command| (command.address, command.line)), findings);
    for Command { line, address, .. } in commands {
        if let Some(other) = values.get(address) {
            let message = format!("Point #: {address} is also that of the monitor point on line {other}");
            findings.warn(*line, Flaw::new(message, "give each its own, unless the master expects this"));
        }
    }
    for Monitor { line, address, place, .. } in monitors {
        let offset = station.reporting(place.of).parameter_offset.value;
        let parameters = address + offset;
        let fault = match values.get(&parameters).or(outputs.get(&parameters)) {
            _ if offset == 0 => continue,
            Some(other) => format!("is also used by line {other}"),
            None if parameters > MAX_OBJECT_ADDRESS => format!("is above {MAX_OBJECT_ADDRESS}"),
            None => {
                values.insert(parameters, *line);
                continue;
            }
        };
        let cure = format!("change the point's number, or `{} Parameter Offset`", place.of.monitor_name());
        findings.error(*line, Flaw::new(format!("the address of its parameters, {parameters}, {fault}"), cure));
    }
    warn_of_shared_bits(commands, findings);
    (1..=MAX_OBJECT_ADDRESS).rfind(|address| !values.contains_key(address)).expect("the tables have few rows")
}

/// The first line of each address.
fn claim(addresses: impl Iterator<Item = (u32, usize)>, findings: &mut Findings) -> HashMap<u32, usize> {
    let mut lines = HashMap::new();
    for (address, line) in addresses {
        let other = *lines.entry(address).or_insert(line);
        if other != line {
            let message = format!("Point #: {address} is also used on line {}", other.min(line));
            findings.error(other.max(line), Flaw::new(message, "give each point its own number"));
        }
    }
    lines
}

fn warn_of_shared_bits(commands: &[Command], findings: &mut Findings) {
    let mut lines = HashMap::new();
    for Command { line, place, .. } in commands {
        if let Some(other) = place.bits().filter_map(|bit| lines.insert(bit, line)).min() {
            let message =
                format!("DB Address: the command on line {other} writes the same bits of word {}", place.word());
            findings.warn(*line, Flaw::new(message, "give each its own, unless the PLC expects this"));
        }
    }
}
