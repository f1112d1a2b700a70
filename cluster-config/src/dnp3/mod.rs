//! DNP3: the routes to masters, the devices that are polled, and the router's rows.

mod authentication;
mod device;
mod forward;
mod route;

use std::{ops::RangeInclusive, time::Duration};

use tandem_points::{Class, Kind};
use toml::de::DeValue;

pub use self::{
    authentication::{Authentication, Hmac},
    device::{Control, Device, DevicePoint},
    forward::{Forward, MAX_FORWARDS},
    route::{Files, Point, PointClass, Settings, Unsolicited},
};
use crate::{
    Medium,
    point_list::Row,
    problem::{Flaw, quoted},
    serial,
    settings::{Section, value},
};

/// The highest address of a station. Those above it are reserved, or broadcasts.
pub const MAX_ADDRESS: u16 = 65519;
const INDEXES: RangeInclusive<u16> = 0..=65534;

/// The link between an outstation and its master, whichever of them Tandem is.
#[derive(Clone, Debug, PartialEq)]
pub struct Link {
    /// The outstation's address.
    pub address: u16,
    /// The master's address.
    pub master: u16,
    /// Which of Tandem's frames the other end must confirm.
    pub confirm: Confirm,
    /// How long it may take over that.
    pub timeout: Duration,
    /// How often such a frame is sent again.
    pub retries: u8,
    /// The most bytes in a frame that is sent, checksums included.
    pub frame_size: usize,
    /// How long the other end may be silent before it is sent a keep-alive.
    pub keep_alive: Option<Duration>,
    /// What a modem dials to reach it.
    pub dial: Option<String>,
}

/// Which frames must be confirmed at the link layer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Confirm {
    /// None.
    Never,
    /// Those of fragments that take more than one.
    Sometimes,
    /// All.
    Always,
}

impl Link {
    /// Between these two, with every default.
    pub fn new(address: u16, master: u16) -> Self {
        let (timeout, keep_alive) = (Duration::from_secs(2), Some(Duration::from_secs(60)));
        Self { address, master, confirm: Confirm::Never, timeout, retries: 2, frame_size: 292, keep_alive, dial: None }
    }

    fn read(section: &mut Section<'_>, medium: Medium) -> Self {
        let address = section.required("address", "address = 10", value::integer(0..=MAX_ADDRESS));
        let master = section.required("master", "master = 1", value::integer(0..=MAX_ADDRESS));
        if address.is_some() && address == master {
            section
                .error("master", Flaw::new("the outstation has this address too", "give the two different addresses"));
        }
        let modes = [("never", Confirm::Never), ("sometimes", Confirm::Sometimes), ("always", Confirm::Always)];
        let usual = Self::new(address.unwrap_or_default(), master.unwrap_or_default());
        let confirm = section.optional("link_confirm", value::word("mode", &modes)).unwrap_or(usual.confirm);
        let is_confirmed = confirm != Confirm::Never;
        section.needs(&["link_timeout", "link_retries"], is_confirmed, "`link_confirm`");
        Self {
            confirm,
            timeout: section.optional("link_timeout", value::duration("10ms", "1m")).unwrap_or(usual.timeout),
            retries: section.optional("link_retries", value::integer(0..=10)).unwrap_or(usual.retries),
            frame_size: section.optional("frame_size", value::integer(28..=292)).unwrap_or(usual.frame_size),
            keep_alive: section.optional("keep_alive", period).unwrap_or(usual.keep_alive),
            dial: matches!(medium, Medium::DialUp | Medium::Unknown)
                .then(|| section.optional("dial", serial::read_number))
                .flatten(),
            ..usual
        }
    }
}

/// A time between things, or `"0s"` for never.
fn period(value: &DeValue<'_>) -> Result<Option<Duration>, Flaw> {
    value::duration_or_never("10ms", "24h")(value)
}

/// One address, or a range such as `"10-19"`.
fn addresses(value: &DeValue<'_>) -> Result<RangeInclusive<u16>, Flaw> {
    let Some(text) = value.as_str() else { return value::integer(0..=MAX_ADDRESS)(value).map(|one| one..=one) };
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    match (first.trim().parse(), last.trim().parse::<u16>()) {
        // Listings of other makes end at 65535.
        (Ok(first @ ..=MAX_ADDRESS), Ok(last)) if first <= last => Ok(first..=last.min(MAX_ADDRESS)),
        _ => Err(Flaw::new(format!("{} is no range of addresses", quoted(text)), "write one such as 20 or \"20-29\"")),
    }
}

/// For each event class, whether it is in a list such as `[1, 2]`.
fn classes(value: &DeValue<'_>) -> Result<[bool; 3], Flaw> {
    let is_empty = value.as_array().is_some_and(|items| items.is_empty());
    let listed = if is_empty { Vec::new() } else { value::list(value::integer(1..=3_usize))(value)? };
    Ok(Class::ALL.map(|class| listed.contains(&(class as usize + 1))))
}

fn check_kind(kind: Kind, column: &str, row: &mut Row<'_>) {
    if matches!(kind, Kind::Step | Kind::StepOutput | Kind::DoubleOutput) {
        let cure = "use an analog for a step, and a binary-output for a double one";
        row.error(Flaw::new(format!("a {kind} point is not supported over DNP3"), cure).of(column));
    }
}
