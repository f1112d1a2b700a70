//! `[SNTP CLIENT]`, and the words that hold the time.

use std::net::Ipv4Addr;

use super::{
    Document, Section, Setting,
    value::{self, boolean, integer, word_or_off},
};
use crate::findings::{Findings, Flaw};

#[derive(Debug)]
pub(crate) struct Clock {
    pub(crate) server: Setting<Option<Ipv4Addr>>,
    /// How far local time is behind UTC.
    pub(crate) hours_west: i8,
    pub(crate) has_summer_time: Setting<bool>,
    /// The first of the words with the local time.
    pub(crate) local_words: Setting<Option<u32>>,
    /// The first of those with the seconds since 1970.
    pub(crate) unix_words: Setting<Option<u32>>,
}

impl Clock {
    pub(super) fn read(document: &mut Document<'_>, findings: &mut Findings) -> Self {
        let local_words = document.keys(Section::Station).read("Time DB Offset", None, word_or_off(3994), findings);
        let keys = document.keys(Section::Sntp);
        let server = |text: &str| (text != "0.0.0.0").then(|| value::server(text)).transpose();
        let clock = Self {
            server: keys.read("NTP Server IP Address", None, server, findings),
            hours_west: keys.read("Time Zone", 0, integer(-11..=11), findings).value,
            has_summer_time: keys.read("Use Daylight Savings Time", false, boolean, findings),
            unix_words: keys.read("Database Register", None, word_or_off(3992), findings),
            local_words,
        };
        if let Setting { value: Some(first), line: Some(line) } = clock.unix_words
            && first % 2 == 1
        {
            let message = "Database Register: it is odd, so no 32-bit point can be on the seconds";
            findings.warn(line, Flaw::new(message, "use an even one"));
        }
        clock
    }

    /// Those that hold a part of the time.
    pub(crate) fn words(&self) -> impl Iterator<Item = u32> {
        let (local, unix) = (self.local_words.value.map(|it| it..it + 6), self.unix_words.value.map(|it| it..it + 4));
        local.into_iter().chain(unix).flatten()
    }
}
