//! The gateway's two built-in reports, as ordinary templates.

use super::{
    Writer,
    point_list::{Column::*, Row},
};
use crate::gateway::Mail;

const TAKEN: &str = "Taken <--DATE 1 --> at <--TIME -->";
const COUNTERS: [(&str, &str); 5] = [
    ("frames_in", "Frames received"),
    ("frames_out", "Frames sent"),
    ("bad_frames", "Bad frames"),
    ("timeouts", "Timeouts"),
    ("exceptions", "Refusals"),
];

impl Writer<'_> {
    pub(super) fn built_in_template(&mut self, mail: &Mail) -> Option<String> {
        let (text, difference) = match &*mail.template.to_lowercase() {
            "stat" => (
                self.status_report(),
                "`stat` is a template with Tandem's own counts for each link, in another layout.",
            ),
            "emailcfg" => (
                self.mail_table(),
                "`emailcfg` is a template with the table as it is now. It does not follow changes to the site.",
            ),
            _ => return None,
        };
        self.findings.note(mail.line, difference);
        Some(text)
    }

    fn status_report(&mut self) -> String {
        let time_server = self.gateway.clock.server.value.map(|_| ("device", "ntp", "The time server"));
        let mut text = format!("SUBJECT: Status of {}\n{TAKEN}\n", self.name);
        for (group, duty, title) in
            [("route", "master", "The IEC 104 master"), ("device", "plc", "The PLC")].into_iter().chain(time_server)
        {
            let mut point = |item: &str, kind| {
                let row = Row::new(format!("{duty}_{item}"), kind).described("read by the status report");
                self.points
                    .add(row.with(Device, "system").with(Address, format!("{group}.{duty}.{item}")).without_events());
                format!("{duty}_{item}")
            };
            text += &format!("\n{title} <--BTEXT {},answers,does not answer -->.\n", point("link", "binary"));
            for (item, label) in COUNTERS {
                text += &format!("  {label:<16}<--DATA {},1,1,%10u -->\n", point(item, "counter"));
            }
        }
        text
    }

    fn mail_table(&self) -> String {
        let width = self.gateway.mails.iter().map(|mail| mail.recipient.len()).max().unwrap_or(0);
        let line = |[word, value, server, to, template]: [&str; 5]| {
            format!("{word:<6}{value:<7}{server:<17}{to:<width$}  {template}\n")
        };
        let rows = self.gateway.mails.iter().map(|Mail { trigger, equals, server, recipient, template, .. }| {
            line([&trigger.to_string(), &equals.to_string(), &server.to_string(), recipient, template])
        });
        let (heading, rows) = (line(["Word", "Value", "Server", "To", "Template"]), rows.collect::<String>());
        format!("SUBJECT: Reports of {}\n{TAKEN}\n\n{heading}{rows}", self.name)
    }
}
