//! The rows of the commands.

use std::collections::{HashMap, HashSet};

use super::{
    Writer,
    monitors::{encoding, kind},
    point_list::{Column::*, Row, address},
};
use crate::{
    findings::Flaw,
    gateway::{Command, Gateway},
};

fn row(command: &Command) -> Row {
    let of = command.place.of;
    (Row::new(command.name(), &format!("{}-output", kind(of))).described(&command.description))
        .for_master(command.address, of)
        .with_if(command.must_select, MustSelect, "yes")
        .with_some(Feedback, command.returns.map(|(object, _)| object))
}

fn named(commands: &[&Command]) -> impl Iterator<Item = (usize, String)> {
    commands.iter().map(|command| (command.line, command.name()))
}

impl Writer<'_> {
    pub(super) fn write_commands(&mut self) {
        let Gateway { slave, commands, data_map, .. } = self.gateway;
        let copied: HashSet<_> = data_map.transfers.values().map(|transfer| transfer.source).collect();
        let is_fetched = |word| (slave.has_mailbox() || slave.inputs().contains(&word)) && !copied.contains(&word);
        let (mut direct, mut shown) = (Vec::new(), Vec::new());
        for command @ &Command { place, .. } in commands {
            self.points.add(if !slave.is_on_bus() {
                row(command)
            } else if place.words().all(is_fetched) {
                direct.push(command);
                row(command).on_words(place)
            } else {
                shown.push(command);
                row(command).with(Shown, address(place)).with_some(ShownEncoding, encoding(place.of))
            });
        }
        self.refuse_shared_places(&shown);
        let text = "A command succeeds only once the PLC has fetched its word, and is taken back if it has not within \
                    5 s. The gateway confirmed it at once.";
        self.findings.note_of(named(&direct), text);
        let text = "A command whose word is outside the PLC's inputs, or is copied by the data map, is a memory output \
                    that is shown in that word. It succeeds whether or not the PLC reads it, and keeps its value \
                    through a restart. It takes up to 50 ms to reach the word, so a shorter pulse can be missed, and a \
                    value that it returns from there can be the one before.";
        self.findings.note_of(named(&shown), text);
    }

    /// Only one point can be shown in a place.
    fn refuse_shared_places(&mut self, shown: &[&Command]) {
        let mut lines = HashMap::new();
        for &&Command { line, place, .. } in shown {
            let copy = place.words().find_map(|word| self.gateway.data_map.transfers.get(&word));
            let command = place.bits().filter_map(|bit| lines.insert(bit, line)).min();
            if let Some(other) = copy.map(|transfer| transfer.line).or(command) {
                let message = format!(
                    "line {other} writes word {} too, which cannot be imported unless the PLC fetches that word \
                     directly",
                    place.word()
                );
                self.findings.error(line, Flaw::new(message, "give the command a `DB Address` of its own"));
            }
        }
    }
}
