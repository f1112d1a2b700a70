//! The implementation table: every object, with the functions and qualifiers that go with it.

use crate::{
    request::{function::*, group},
    variation::{GROUPS, Topic},
};

/// Functions, and the qualifiers that each of them takes or has.
pub(crate) type Uses = (&'static [u8], &'static [u8]);

#[derive(Debug)]
pub(crate) struct Row {
    pub(crate) group: u8,
    pub(crate) variations: Vec<u8>,
    pub(crate) name: &'static str,
    pub(crate) requests: Vec<Uses>,
    pub(crate) response: Option<Uses>,
}

const ANY: &[u8] = &[0x00, 0x01, 0x06, 0x07, 0x08, 0x17, 0x28];
const NAMED: &[u8] = &[0x00, 0x01, 0x17, 0x28];
const COUNTED: &[u8] = &[0x06, 0x07, 0x08];
const INDEXED: &[u8] = &[0x17, 0x28];
const FREE: &[u8] = &[0x5B];
const CONTROLS: &[u8] = &[SELECT, OPERATE, DIRECT_OPERATE, DIRECT_OPERATE_NO_ACK];
const SOLICITED: &[u8] = &[RESPONSE];
const EITHER: &[u8] = &[RESPONSE, UNSOLICITED_RESPONSE];

/// The functions that take no objects.
pub(crate) const BARE_FUNCTIONS: [u8; 5] =
    [CONFIRM, COLD_RESTART, WARM_RESTART, DELAY_MEASUREMENT, RECORD_CURRENT_TIME];

/// In the order of the groups.
pub(crate) fn rows() -> Vec<Row> {
    let row = |group, variations: &[u8], name, requests: &[Uses], response| Row {
        group,
        variations: variations.into(),
        name,
        requests: requests.into(),
        response,
    };
    let mut rows = vec![
        row(
            group::ATTRIBUTE,
            &[254, 255],
            "Device attributes: all, and their list",
            &[(&[READ], &[0x00, 0x06])],
            Some((SOLICITED, &[0x00])),
        ),
        row(group::RELAY, &[1], "Relay control", &[(CONTROLS, INDEXED)], Some((SOLICITED, INDEXED))),
        row(
            group::SET_POINT,
            &[1, 2, 3, 4],
            "Analog output control",
            &[(CONTROLS, INDEXED)],
            Some((SOLICITED, INDEXED)),
        ),
        row(group::TIME, &[1], "Time", &[(&[READ, WRITE], &[0x07])], Some((SOLICITED, &[0x07]))),
        row(group::TIME, &[3], "Last recorded time", &[(&[WRITE], &[0x07])], None),
        row(group::COMMON_TIME, &[1], "Common time", &[], Some((EITHER, &[0x07]))),
        row(group::DELAY, &[2], "Time delay", &[], Some((SOLICITED, &[0x07]))),
        row(group::CLASS, &[1], "Class 0", &[(&[READ, ASSIGN_CLASS], &[0x06])], None),
        row(
            group::CLASS,
            &[2, 3, 4],
            "Classes 1 to 3",
            &[(&[READ], COUNTED), (&[ENABLE_UNSOLICITED, DISABLE_UNSOLICITED, ASSIGN_CLASS], &[0x06])],
            None,
        ),
        row(group::FILE, &[3], "File command", &[(&[OPEN_FILE, DELETE_FILE], FREE)], None),
        row(group::FILE, &[4], "File status", &[(&[CLOSE_FILE, ABORT_FILE], FREE)], Some((SOLICITED, FREE))),
        row(group::FILE, &[5], "File block", &[(&[READ, WRITE], FREE)], Some((SOLICITED, FREE))),
        row(group::FILE, &[6], "File block status", &[], Some((SOLICITED, FREE))),
        row(group::FILE, &[7], "File descriptor", &[(&[DESCRIBE_FILE], FREE)], Some((SOLICITED, FREE))),
        row(
            group::INDICATIONS,
            &[1],
            "Internal indications",
            &[(&[READ, WRITE], &[0x00, 0x01])],
            Some((SOLICITED, &[0x00])),
        ),
    ];
    for group in &GROUPS {
        let requests: &[Uses] = match (group.topic, group.id) {
            (Topic::Value, 20) => &[
                (&[READ, FREEZE, FREEZE_NO_ACK, FREEZE_CLEAR, FREEZE_CLEAR_NO_ACK, INITIALIZE_DATA, ASSIGN_CLASS], ANY),
                (&[WRITE], NAMED),
            ],
            (Topic::Value, _) => &[(&[READ, ASSIGN_CLASS], ANY)],
            (Topic::Deadband, _) => &[(&[READ], ANY), (&[WRITE], NAMED)],
            (Topic::Event, _) if group.is_of_commands() => &[(&[READ], COUNTED), (&[ASSIGN_CLASS], ANY)],
            (Topic::Event, _) => &[(&[READ], COUNTED)],
        };
        let response: Uses = if group.topic == Topic::Event { (EITHER, &[0x28]) } else { (SOLICITED, &[0x00, 0x01]) };
        rows.push(row(
            group.id,
            &Vec::from_iter(group.variations().map(|it| it.id)),
            group.name,
            requests,
            Some(response),
        ));
    }
    rows.sort_by_key(|row| row.group);
    rows
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::variation::Group;

    #[test]
    fn the_manual_has_this_table() {
        let join =
            |numbers: &[u8], show: &dyn Fn(&u8) -> String| numbers.iter().map(show).collect::<Vec<_>>().join(", ");
        let uses = |&(functions, qualifiers): &Uses| {
            format!("{}: {}", join(functions, &u8::to_string), join(qualifiers, &|it| format!("{it:02X}")))
        };
        let line = |row: Row| {
            let usual = Group::find(row.group).map(|group| group.default_variation().id);
            let variations =
                join(&row.variations, &|&id| if Some(id) == usual { format!("**{id}**") } else { id.to_string() });
            let [requests, response] = [&row.requests[..], row.response.as_slice()]
                .map(|all| all.iter().map(uses).collect::<Vec<_>>().join("; "));
            format!("| {} | {} | {variations} | {requests} | {response} |\n", row.group, row.name)
                .replace("|  |", "| |")
        };
        let table: String = rows().into_iter().map(line).collect();
        assert!(
            include_str!("../../../../docs/dnp3.md").contains(&format!("---|\n{table}\n")),
            "it should be:\n{table}"
        );
    }
}
