//! The rows of the monitor points.

use std::collections::HashSet;

use super::{
    Writer,
    point_list::{Column::*, Row, address},
    status,
};
use crate::gateway::{Gateway, Monitor, Place, Type, WORDS};

pub(super) const fn kind(of: Type) -> &'static str {
    match of {
        Type::Single => "binary",
        Type::Double | Type::Step | Type::Counter => of.name(),
        Type::Normalised | Type::Scaled | Type::Float => "analog",
    }
}

/// How the words hold a type, unless its kind says that.
pub(super) const fn encoding(of: Type) -> Option<&'static str> {
    match of {
        Type::Normalised | Type::Scaled => Some("i16"),
        Type::Float => Some("f32"),
        _ => None,
    }
}

impl Row {
    pub(super) fn for_master(self, object: u32, of: Type) -> Self {
        let row = self.with(Object, object).with_if(of.is_measured(), ObjectType, of.name());
        // With this span, a word goes to the wire as it is.
        if of == Type::Normalised { row.with(Min, i16::MIN).with(Max, i16::MAX) } else { row }
    }

    pub(super) fn on_words(self, place: Place) -> Self {
        self.with(Device, "plc").with(Address, address(place)).with_some(Encoding, encoding(place.of))
    }

    /// An input on the words at `place`, if there is a device.
    pub(super) fn reading(self, place: Place, gateway: &Gateway) -> Self {
        let slave = &gateway.slave;
        let is_cleared = !slave.holds && place.words().any(|word| slave.outputs().contains(&word));
        if slave.is_on_bus() { self.on_words(place).with_if(is_cleared, OnFailure, "reset") } else { self }
    }
}

/// Whether the gateway made events of a point's changes or, for a counter, of its freezes.
fn has_own_events(point: &Monitor, Gateway { station, .. }: &Gateway) -> bool {
    let is_scanned = station.scan_ms.value > 0 && station.reporting(point.place.of).is_scanned;
    point.mask.has_events() && (is_scanned || point.place.of == Type::Counter)
}

fn row(point: &Monitor, gateway: &Gateway) -> Row {
    let (&Monitor { place, mask, deadband, .. }, of, station) = (point, point.place.of, &gateway.station);
    let index = point.index.filter(|_| gateway.slave.has_mailbox());
    // The PLC's own events must still reach the master. But `inhibit` would not stop a counter's freezes.
    let is_inhibited = !has_own_events(point, gateway) && index.is_some() && of != Type::Counter;
    let events = match has_own_events(point, gateway) || is_inhibited {
        true => (!station.reporting(of).has_time).then_some("plain"),
        false => Some("no"),
    };
    let is_cyclic_unusual = station.cyclic_ms > 0 && mask.is_cyclic() != of.is_measured();
    let groups: Vec<_> = mask.groups().map(|group| group.to_string()).collect();
    let stale = point.invalid_bit.filter(|_| station.validity.is_some() && gateway.slave.is_on_bus());
    (Row::new(point.name(), kind(of)).described(&point.description).reading(place, gateway))
        .with_if(deadband > 0.0, Deadband, deadband)
        .with_if(is_inhibited, Inhibit, "yes")
        .for_master(point.address, of)
        .with_if(!mask.is_general(), General, "no")
        .with(Groups, groups.join(" "))
        .with_some(Events, events)
        .with_if(is_cyclic_unusual, Cyclic, if mask.is_cyclic() { "yes" } else { "no" })
        .with_some(Stale, stale.map(address))
        .with_some(MailboxEvent, index.map(|index| format!("{} {index}", of.name())))
}

/// The words that anything writes, where the PLC has no mailbox by which to reach them all.
fn written_words(gateway: &Gateway) -> HashSet<u32> {
    let has_source = |source| source < WORDS || status::counterpart(source, gateway).is_some();
    let copied = gateway.data_map.transfers.iter().filter(|(_, it)| has_source(it.source)).map(|(&word, _)| word);
    let commanded = gateway.commands.iter().flat_map(|command| command.place.words());
    gateway.slave.outputs().chain(copied).chain(commanded).chain(gateway.clock.words()).collect()
}

impl Writer<'_> {
    pub(super) fn write_monitors(&mut self) {
        let Gateway { station, slave, monitors, .. } = self.gateway;
        monitors.iter().for_each(|point| self.points.add(row(point, self.gateway)));

        let is_counter = |point: &Monitor| point.place.of == Type::Counter;
        self.note_monitors(
            |it| it.mask.has_idle_bits(),
            "Bits of `Group(s)` that mean nothing for the type are left out.",
        );
        self.note_monitors(
            |it| it.mask.is_cyclic() && station.cyclic_ms == 0,
            "The bit for cyclic data is left out, since `Cyclic data transmission` is 0.",
        );
        self.note_monitors(
            |it| it.invalid_bit.is_some() && station.validity.is_none(),
            "`IV DB Bit` is left out, since `IV Fail Count` is 0.",
        );
        self.note_monitors(is_counter, "A count goes modulo 2³¹, with a carry, and so is never negative.");
        self.note_monitors(
            |it| is_counter(it) && slave.has_mailbox(),
            "The master gets a counter's freezes, and not the events that the PLC sends for it through the mailbox.",
        );
        if slave.is_on_bus() && !slave.has_mailbox() {
            let (written, image) = (written_words(self.gateway), slave.outputs());
            let text = format!(
                "The PLC writes only words {} to {}, and a point on a word that nothing writes stays invalid.",
                image.start,
                image.end - 1
            );
            self.note_monitors(|it| it.place.words().any(|word| !written.contains(&word)), &text);
        }
        if station.scan_ms.value > 1 && monitors.iter().any(|it| !is_counter(it) && has_own_events(it, self.gateway)) {
            let text = "There is no scan for events. Each change is one as it arrives, so one that was too short for \
                        the gateway is too.";
            self.findings.note(station.scan_ms.line, text);
        }
    }

    fn note_monitors(&mut self, applies: impl Fn(&Monitor) -> bool, text: &str) {
        let points = self.gateway.monitors.iter().filter(|point| applies(point));
        self.findings.note_of(points.map(|point| (point.line, point.name())), text);
    }
}
