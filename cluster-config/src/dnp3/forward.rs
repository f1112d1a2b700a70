//! The rows of the router's table.

use std::ops::RangeInclusive;

use super::{MAX_ADDRESS, addresses};
use crate::{
    Medium, Port,
    problem::Flaw,
    serial,
    settings::{Section, value},
};

/// The most rows in the table, with those that the router adds by itself.
pub const MAX_FORWARDS: usize = 100;

/// Where some frames are passed on to.
#[derive(Clone, Debug, PartialEq)]
pub struct Forward {
    /// Its name in the site file.
    pub name: String,
    /// The ports on which the frames arrive.
    pub from: Vec<String>,
    /// Whom they are from.
    pub source: RangeInclusive<u16>,
    /// Whom they are for.
    pub destination: RangeInclusive<u16>,
    /// The port on which they leave.
    pub to: String,
    /// What that port's modem dials.
    pub dial: Option<String>,
    /// Whether they go only where that port connects to, and not to where the destination was last heard.
    pub is_fixed: bool,
    /// Whether the row is used at all.
    pub is_on: bool,
}

impl Forward {
    pub(crate) fn read(name: &str, section: &mut Section<'_>, from: &[Port], to: &Port) -> Self {
        let is_fixed =
            section.optional("kind", value::word("kind", &[("static", false), ("fixed", true)])) == Some(true);
        let only_listens = |network: crate::Network| network.connect.is_none();
        if is_fixed && to.addresses.iter().flatten().filter_map(crate::Address::network).any(only_listens) {
            section.error(
                "kind",
                Flaw::new(
                    format!("port.{} leads to no fixed place", to.name),
                    "give it `connect`, or make the row static",
                ),
            );
        }
        let has_modem = matches!(to.medium(), Medium::DialUp | Medium::Unknown);
        Self {
            name: name.into(),
            from: from.iter().map(|port| port.name.clone()).collect(),
            source: section.optional("source", addresses).unwrap_or(0..=MAX_ADDRESS),
            destination: section.required("destination", "destination = 20", addresses).unwrap_or(0..=0),
            to: to.name.clone(),
            dial: has_modem.then(|| section.optional("dial", serial::read_number)).flatten(),
            is_fixed,
            is_on: section.optional("on", value::boolean).unwrap_or(true),
        }
    }
}
