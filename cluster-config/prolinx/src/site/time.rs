//! The time zone, and who sets the clock.

use super::Writer;
use crate::gateway::Clock;

/// The zone as a POSIX rule and, if it has summer time, whose dates that has.
fn zone(clock: &Clock) -> (String, Option<&'static str>) {
    let west = clock.hours_west;
    let (winter, summer) = (format!("<{:+03}>{west}", -west), format!("<{:+03}>", 1 - west));
    match (west, clock.has_summer_time.value) {
        (0, false) => ("UTC".into(), None),
        (_, false) => (winter, None),
        (2.., true) => (format!("{winter}{summer},M3.2.0,M11.1.0"), Some("the USA")),
        // Europe changes at 01:00 UTC.
        (_, true) => (format!("{winter}{summer},M3.5.0/{},M10.5.0/{}", 1 - west, 2 - west), Some("the EU")),
    }
}

impl Writer<'_> {
    pub(super) fn write_time_zone(&mut self) {
        self.toml.text("time_zone", zone(&self.gateway.clock).0);
    }

    /// Ends the keys at the top of the file.
    pub(super) fn write_time_source(&mut self) {
        let (clock, has_mailbox) = (&self.gateway.clock, self.gateway.slave.has_mailbox());
        self.write_time_zone();
        if let (_, Some(region)) = zone(clock) {
            let text = format!(
                "The file does not say when summer time begins and ends, so the dates are those of {region}. If they \
                 are wrong, time tags are an hour off: write the name of the zone, such as \"Australia/Sydney\", in \
                 each `time_zone`."
            );
            self.findings.note(clock.has_summer_time.line, text);
        }
        let (source, text) = match (clock.server.value, has_mailbox) {
            (Some(_), true) => {
                ("device.ntp", "Only the time server sets the clock. The master and the PLC are refused.")
            }
            (Some(_), false) => ("device.ntp", "Only the time server sets the clock. The master is refused."),
            (None, true) => ("route.master", "Only the master sets the clock. The PLC is refused."),
            (None, false) => ("route.master", "The master sets the clock."),
        };
        self.toml.table("cluster").text("time_source", source);
        let text =
            format!("{text} Until it is set, time tags are marked invalid. `time_source` can name another source.");
        self.findings.note(clock.server.line, text);
    }

    pub(super) fn write_time_server(&mut self) {
        if let Some(server) = self.gateway.clock.server.value {
            self.toml.table("port.ntp").text("connect", format!("{server}:123")).text("transport", "udp");
            self.toml.table("device.ntp").text("protocol", "sntp").text("port", "ntp").text("poll", "5m");
        }
    }
}
