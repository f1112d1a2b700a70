//! A master that asks one thing, for commissioning.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use tandem_actor::{Lease, Monitor};
use tandem_config::dnp3::Link;
use tandem_points::Quality;
use tokio::sync::watch;

use super::{
    CLASS_0, class_headers,
    client::{Client, Heard},
    peer::parse_type,
    range_header,
};
use crate::{
    channel::Role,
    decode::{self, Body, Item},
    dissect::{describe_indications, objects::describe},
    network::{Association, Berth, Claim, Happening, Port},
    request::{control, function},
    response::{Iin, Response},
};

/// What to read, and from whom.
#[derive(Debug)]
pub struct Poll {
    /// The addresses.
    pub link: Link,
    /// For the connection, and for each fragment.
    pub timeout: Duration,
    /// Such as `class0`, `class2`, `events`, `g30v5` or `g1v0:4-7`.
    pub objects: Vec<String>,
    /// Whether events are confirmed, and so taken away from the master of that address.
    pub confirms: bool,
}

/// What has come.
#[derive(Debug, Default)]
pub struct Polled {
    /// It all, in words.
    pub lines: Vec<String>,
    /// The values and events.
    pub points: Vec<PolledPoint>,
    /// The internal indications, with IIN1 in the low byte.
    pub indications: u16,
    /// Why it is not all that was asked for.
    pub shortfall: Option<String>,
}

/// One value or event.
#[derive(Debug)]
pub struct PolledPoint {
    /// Its group.
    pub group: u8,
    /// Its variation.
    pub variation: u8,
    /// Its index.
    pub index: u16,
    /// As it has come.
    pub value: f64,
    /// What its flags come to.
    pub quality: Quality,
    /// In milliseconds since 1970.
    pub time: Option<i64>,
}

fn header(text: &str) -> Option<Vec<u8>> {
    let (of, range) = text.split_once(':').map_or((text, None), |(of, range)| (of, Some(range)));
    Some(match (of.to_lowercase().as_str(), range) {
        ("class0", None) => CLASS_0.into(),
        ("events", None) => class_headers([true; 3]),
        (class @ ("class1" | "class2" | "class3"), None) => {
            class_headers(['1', '2', '3'].map(|digit| class.ends_with(digit)))
        }
        (_, None) => parse_type(of).map(|(group, variation)| vec![group, variation, 0x06])?,
        (_, Some(range)) => {
            let (first, last) = range.split_once('-').unwrap_or((range, range));
            range_header(parse_type(of)?, first.parse().ok()?, last.parse().ok()?)
        }
    })
}

impl Poll {
    /// Opens `port`, and asks.
    pub async fn run(&self, port: Port) -> Result<Polled, String> {
        let unknown = |text| format!("{text:?} cannot be read; write class0 to class3, events, g30v0 or g30v5:0-9");
        let headers =
            self.objects.iter().map(|text| header(text).ok_or_else(|| unknown(text))).collect::<Result<Vec<_>, _>>()?;
        let (berth, monitor, lease) = (
            Berth { port: Arc::new(port), callers: watch::Sender::default() },
            Monitor::default(),
            Lease::new(0, || true),
        );
        let tap =
            berth.tap(Claim::Master { address: self.link.address, master: self.link.master }, &monitor, &lease).await;
        let association =
            Association::new(tap, (self.link.clone(), Role::Master), self.timeout, monitor.clone(), lease);
        let (mut client, mut polled, mut is_done) =
            (Client::new(association, self.timeout, monitor), Polled::default(), false);
        client.association.call_at(Instant::now());
        loop {
            if client.association.flush().await.map_err(|unsent| unsent.to_string())? {
                client.wait_anew();
            }
            if is_done {
                // Closing would discard a confirmation that has not left yet.
                tokio::time::sleep(Duration::from_millis(50)).await;
                return Ok(polled);
            }
            match client.next().await {
                Heard::Other(Happening::Began) => client.request(function::READ, &headers.concat()),
                Heard::Other(Happening::Ended(reason) | Happening::Port(Err(reason))) => return Err(reason),
                Heard::Timeout => {
                    let Link { address, master, .. } = self.link;
                    return Err(format!(
                        "outstation {address} did not answer master {master} within {:?}; check both addresses",
                        self.timeout
                    ));
                }
                Heard::Response(response) => {
                    let may_confirm = !polled.add(&response) || self.confirms;
                    is_done = response.has(control::FINAL) || !may_confirm;
                    if may_confirm {
                        client.confirm(&response);
                    } else if !response.has(control::FINAL) {
                        polled.shortfall = Some("there is more, which comes only if these events are confirmed".into());
                    }
                }
                _ => {}
            }
        }
    }
}

impl Polled {
    /// Says whether `response` has events, or may have.
    fn add(&mut self, response: &Response) -> bool {
        let mut has_events = false;
        let read = decode::walk(&response.objects, true, |item| {
            if let Item::Object(index, Body::Point(it)) = item {
                let (group, quality) = (it.variation.group.id, it.variation.quality(it.flags));
                self.points.push(PolledPoint {
                    group,
                    variation: it.variation.id,
                    index,
                    value: it.value,
                    quality,
                    time: it.time,
                });
                has_events |= super::is_event(it.variation);
            }
        });
        self.lines.extend(describe(&response.objects, true));
        self.indications = response.iin.bits() | (self.indications & Iin::ERRORS.bits());
        if response.has(control::FINAL) {
            self.lines.push(describe_indications(self.indications.to_le_bytes()));
        }
        self.shortfall =
            response.iin.complaint().map(|words| format!("the outstation says that {words}")).or(self.shortfall.take());
        has_events || read.is_err()
    }
}
