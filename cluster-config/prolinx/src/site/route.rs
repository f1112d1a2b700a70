//! `[route.master]`.

use std::net::SocketAddr;

use super::{Writer, toml::string};
use crate::gateway::{Freezing, MAX_OBJECT_ADDRESS, Setting, Type};

const MAX_ASDU_SIZE: u8 = 249;
const MAX_PULSE_MS: u32 = 24 * 3_600_000;

impl Writer<'_> {
    pub(super) fn write_route(&mut self, listen: SocketAddr) {
        self.toml.table("port.iec").text("listen", listen);
        self.toml.table("route.master").text("protocol", "iec104").text("port", "iec");
        self.toml.set("address", self.gateway.station.address).text("foreign_address", "ignore");
        self.write_time_zone();
        self.write_link();
        self.write_reporting();
        self.write_freezing();
        self.write_overflow();
        self.write_commanding();
    }

    fn write_link(&mut self) {
        let link = &self.gateway.station.link;
        if let Some(hosts) = &link.hosts {
            self.toml.list("allow", hosts.iter().map(string));
        }
        self.toml.set("connections", 2).set("k", link.k).set("w", link.w);
        for (key, seconds) in ["t1", "t2", "t3"].into_iter().zip(link.timers_s) {
            self.toml.time(key, 1000 * seconds);
        }
        self.toml.flag("always_started", link.is_always_started).flag("clear_on_close", link.clears_on_close);
    }

    fn write_reporting(&mut self) {
        let station = &self.gateway.station;
        self.toml.set("asdu_size", station.asdu_size.value.min(MAX_ASDU_SIZE));
        if station.asdu_size.value > MAX_ASDU_SIZE {
            self.findings
                .note(station.asdu_size.line, format!("No ASDU has over {MAX_ASDU_SIZE} bytes, as in the standard."));
        }
        if station.cyclic_ms > 0 {
            self.toml.time("cyclic", station.cyclic_ms);
        }
        if let Some(order) = station.priority {
            self.toml.list("priority", order.map(|of| string(of.name())));
        }
        let in_sequence: Vec<_> = Type::ALL.into_iter().filter(|&of| station.reporting(of).is_in_sequence).collect();
        if !in_sequence.is_empty() {
            self.toml.list("sequence", in_sequence.iter().map(|of| string(of.name())));
        }
        let offsets = Type::MEASURED.map(|of| station.reporting(of).parameter_offset);
        if let Some(first) = offsets.iter().find(|offset| offset.value > 0) {
            self.toml.list("parameter_offset", offsets.map(|offset| offset.value));
            let text = "A threshold that the master writes lasts through restarts, until `tandem tune NAME --reset`.";
            self.findings.note(first.line, text);
        }
    }

    fn write_freezing(&mut self) {
        let Some(Freezing { start, period_s }) = self.gateway.station.freezing else {
            self.toml.text("counter_mode", "D");
            return;
        };
        self.toml.text("counter_mode", "A").text("freeze_start", start);
        if let Some(seconds) = period_s {
            self.toml.time("freeze_period", 1000 * seconds);
        }
    }

    fn write_overflow(&mut self) {
        let address = self.gateway.spare_address;
        let mut text = format!(
            "Up to 1,000,000 events wait for the master, through restarts too, where the gateway kept 100 of each \
             type. If more come, single point {address} tells the master of the loss."
        );
        if address != MAX_OBJECT_ADDRESS {
            self.toml.set("overflow_address", address);
            text += " That point is also in the station interrogation.";
        }
        self.findings.note(None, text);
    }

    fn write_commanding(&mut self) {
        let commanding = &self.gateway.station.commanding;
        self.toml.time("select_timeout", commanding.select_ms).time("command_age", commanding.age_ms);
        self.toml.text("default_qualifier", "long").text("off_pulse", "off");
        for (key, Setting { value, line }) in
            [("short_pulse", commanding.short_pulse_ms), ("long_pulse", commanding.long_pulse_ms)]
        {
            let possible = value.clamp(1, MAX_PULSE_MS);
            self.toml.time(key, possible);
            if possible != value {
                self.findings
                    .note(line, "A pulse lasts at least 1 ms and at most 24 h, so this one has the nearest of those.");
            }
        }
        self.toml.set("terminate_set_points", commanding.terminates_set_points);
        self.toml.set("terminate_steps", commanding.terminates_steps);
    }
}
