//! Reads a `.CFG` file into what it says, in the gateway's own terms.
//!
//! A key with an error takes its default and a row with one is dropped, so that checking can go on.

mod addresses;
mod clock;
mod data_map;
mod keys;
mod mail;
mod points;
mod row;
mod slave;
mod station;
mod syntax;
mod types;
mod value;

use self::syntax::{Document, Section};
pub(crate) use self::{
    addresses::MAX_OBJECT_ADDRESS,
    clock::Clock,
    data_map::{DataMap, Transfer},
    keys::Setting,
    mail::Mail,
    points::{Command, Mask, Monitor},
    slave::Slave,
    station::{Freezing, Station, Validity},
    types::{Place, Type, WORD_BITS, WORDS},
};
use crate::{findings::Findings, text::on_one_line};

/// All that a file says.
#[derive(Debug)]
pub(crate) struct Gateway {
    pub(crate) name: String,
    pub(crate) slave: Slave,
    pub(crate) clock: Clock,
    pub(crate) station: Station,
    /// Those of the tables, and then those that only commands return.
    pub(crate) monitors: Vec<Monitor>,
    pub(crate) commands: Vec<Command>,
    /// The highest object address that nothing has.
    pub(crate) spare_address: u32,
    pub(crate) data_map: DataMap,
    pub(crate) mails: Vec<Mail>,
}

impl Gateway {
    pub(crate) fn read(text: &str, findings: &mut Findings) -> Self {
        let mut document = Document::parse(text, findings);
        let station = Station::read(&mut document, findings);
        let mut monitors = Monitor::read_all(&mut document, findings);
        let mut commands = Command::read_all(&mut document, findings);
        addresses::settle_returns(&mut monitors, &mut commands, findings);
        let gateway = Self {
            name: document.keys(Section::Module).take("Module Name").map_or(String::new(), |it| on_one_line(it.1)),
            slave: Slave::read(&mut document, findings),
            clock: Clock::read(&mut document, findings),
            spare_address: addresses::check(&monitors, &commands, &station, findings),
            data_map: DataMap::read(&mut document, findings),
            mails: Mail::read_all(&mut document, findings),
            station,
            monitors,
            commands,
        };
        document.finish(findings);
        gateway
    }
}
