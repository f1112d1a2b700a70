//! `[device.plc]`.

use super::Writer;
use crate::gateway::Validity;

/// Those that a UART may hold, in the order in which the gateway tried them.
const RATES: [u32; 5] = [187_500, 93750, 45450, 19200, 9600];

impl Writer<'_> {
    pub(super) fn write_device(&mut self, serial: &str) {
        let (slave, clock) = (&self.gateway.slave, &self.gateway.clock);
        self.toml
            .table("port.dp")
            .text("serial", serial)
            .set("baud", 19200)
            .text("format", "8E1")
            .text("mode", "rs485");
        self.toml.table("device.plc").text("protocol", "profibus").text("port", "dp");
        self.toml.set_some("address", slave.address.value).list("rates", RATES);
        self.toml.time("silence", slave.silence_ms).text("timeout", "5s").flag("mailbox", slave.has_mailbox());
        self.toml.set("from_master", slave.outputs().start).set("to_master", slave.inputs().start);
        self.toml.flag("swap_from_master", slave.swaps_from_master).flag("swap_to_master", slave.swaps_to_master);
        self.toml.set_some("clock", clock.local_words.value).set_some("unix_time", clock.unix_words.value);
        if slave.has_mailbox() || clock.local_words.value.is_some() {
            self.write_time_zone();
        }
        if let Some(Validity { check_s, count, set_s }) = self.gateway.station.validity {
            self.toml.time("stale_check", 1000 * check_s).set("stale_count", count);
            if set_s > 0 {
                self.toml.time("stale_set", 1000 * set_s);
            }
        }
        self.note_device();
    }

    fn note_device(&mut self) {
        let slave = &self.gateway.slave;
        let rates = "The bus must run at 187,500 bit/s or less, where the gateway took 12 Mbit/s, and the slave \
                     answers more slowly. Set the PLC up with the file from `tandem profibus gsd`.";
        self.findings.note(slave.address.line, rates);
        let quality = "A point is invalid until its word has been written, and while the PLC is silent. \
                       The gateway sent 0 or the last value as good.";
        self.findings.note(slave.address.line, quality);
        if !slave.has_mailbox() {
            let text = format!(
                "The file does not say where the images lie. The PLC's outputs are taken to begin at word {} and its \
                 inputs at word {}. If that is wrong, change `from_master` and `to_master`.",
                slave.outputs().start,
                slave.inputs().start
            );
            self.findings.note(slave.address.line, text);
        }
    }

    pub(super) fn note_lack_of_device(&mut self) {
        let gateway = self.gateway;
        let text = "The gateway is off the bus, with slave address 126. So the site has no device and no words: each \
                    point is a memory point, apart from all others, and a command changes only its own. For a PLC, \
                    give `Slave Address` and import again.";
        self.findings.note(gateway.slave.address.line, text);
        let with_bit = gateway.monitors.iter().find(|point| point.invalid_bit.is_some());
        let lost = [
            (gateway.slave.mailbox.line, "The mailbox is"),
            (gateway.clock.local_words.value.and(gateway.clock.local_words.line), "The words with the local time are"),
            (gateway.clock.unix_words.value.and(gateway.clock.unix_words.line), "The words with the seconds are"),
            (gateway.station.validity.and(with_bit).map(|point| point.line), "The validity bits are"),
            (gateway.data_map.transfers.values().map(|transfer| transfer.line).min(), "The data map is"),
            (gateway.mails.first().map(|mail| mail.line), "The reports by e-mail are"),
        ];
        for (line, what) in lost.into_iter().filter(|(line, _)| line.is_some()) {
            self.findings.note(line, format!("{what} left out, since the site has no words."));
        }
    }
}
