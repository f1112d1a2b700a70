//! A master that asks once, for commissioning.

use std::time::{Duration, Instant};

use tandem_actor::{Layer, Monitor};
use tandem_config::iec104::{Link, Place, TimeZone};
use tandem_points::{Quality, Timestamp};
use tandem_ports::{Connection, Target};

use super::{
    conversation::{Conversation, Heard},
    has_changes, objection,
};
use crate::{
    asdu::{
        Asdu, Content, Object, cause,
        element::{self, counting},
    },
    dissect::describe_asdu,
};

/// The most objects that are gathered, since a station may send events without end.
const MAX_OBJECTS: usize = 2_000_000;
const EVENTS_WAIT: &str = "the station has events to deliver, and sends no more until they are confirmed";

/// What to read, and from whom.
#[derive(Debug)]
pub struct Poll {
    /// The common address.
    pub address: u16,
    /// The zone of the station's time tags.
    pub time_zone: TimeZone,
    /// For the connection, and for each reply.
    pub timeout: Duration,
    /// Such as `station`, `group3`, `counters`, `counters2` or `1001`.
    pub objects: Vec<String>,
    /// Whether events are acknowledged, and so taken away from the real master.
    pub confirms: bool,
}

/// What has come.
#[derive(Debug, Default)]
pub struct Polled {
    /// It all, in words.
    pub lines: Vec<String>,
    /// The values and events.
    pub points: Vec<PolledPoint>,
    /// Why it is not all that was asked for.
    pub shortfall: Option<String>,
}

/// One value or event.
#[derive(Debug)]
pub struct PolledPoint {
    /// Its type identifier.
    pub type_id: u8,
    /// Its cause of transmission.
    pub cause: u8,
    /// Its addresses.
    pub place: Place,
    /// As it has come. A normalised value is a fraction.
    pub value: f64,
    /// What its quality bits come to.
    pub quality: Quality,
    /// Its time tag.
    pub time: Option<Timestamp>,
}

fn request(text: &str, station: u16) -> Option<Asdu> {
    let number = |text: &str, most: u8| text.parse().ok().filter(|number| (1..=most).contains(number));
    let general = |content, qualifier| Some(Asdu::general(content, cause::ACTIVATION, station, qualifier));
    let text = text.to_lowercase();
    match text.split_at(text.find(|c: char| c.is_ascii_digit()).unwrap_or(text.len())) {
        ("station", "") => general(Content::Interrogation, cause::STATION),
        ("group", group) => general(Content::Interrogation, cause::STATION + number(group, 16)?),
        ("counters", "") => general(Content::CounterInterrogation, counting::ALL),
        ("counters", group) => general(Content::CounterInterrogation, number(group, 4)?),
        ("", object) => {
            let place = Place { station, object: object.parse().ok().filter(|object| (1..1 << 24).contains(object))? };
            Some(Asdu::single(Content::Read, cause::REQUEST, Object { place, element: &[], tag: None }))
        }
        _ => None,
    }
}

/// Whether nothing more is to come for `request` after `asdu`.
fn ends(asdu: &Asdu, request: &Asdu) -> bool {
    if asdu.answers(request) {
        return asdu.body() == request.body() && (asdu.is_refusal() || asdu.cause() == cause::TERMINATION);
    }
    let wanted = request.object().map(|object| object.place).filter(|_| asdu.cause() == cause::REQUEST);
    asdu.objects().any(|object| Some(object.place) == wanted)
}

impl Poll {
    /// Connects to `target`, which is `host:port`, and asks.
    pub async fn run(&self, target: &str) -> Result<Polled, String> {
        let unknown = |text| {
            format!(
                "{text:?} cannot be read; write station, group1 to group16, counters, counters1 to counters4, or an object address"
            )
        };
        let requests = self.objects.iter().map(|text| request(text, self.address).ok_or_else(|| unknown(text)));
        let (mut awaited, monitor) = (requests.collect::<Result<Vec<_>, _>>()?, Monitor::default());
        let connection = Connection::open(&Target::plain(target), self.timeout, &monitor).await;
        let mut connection = connection.map_err(|error| format!("cannot connect to {target}: {error}"))?;
        let link = Link { t1: Duration::from_hours(24), t3: Duration::from_hours(24), ..Link::default() };
        let (conversation, mut polled) = (Conversation::new(link, monitor, Instant::now()), Polled::default());
        let result = self.converse(&mut connection, conversation, &mut awaited, &mut polled).await;
        polled.shortfall = result.err().or(polled.shortfall);
        Ok(polled)
    }

    async fn converse(
        &self,
        connection: &mut Connection,
        mut conversation: Conversation,
        awaited: &mut Vec<Asdu>,
        polled: &mut Polled,
    ) -> Result<(), String> {
        let (mut may_acknowledge, mut deadline) = (true, Instant::now() + self.timeout);
        conversation.start(Instant::now());
        loop {
            while let Some(heard) = conversation.next(Instant::now()).map_err(|violation| violation.to_string())? {
                match heard {
                    Heard::Started if !may_acknowledge => return Err(EVENTS_WAIT.into()),
                    // They all go now, since a later request would acknowledge what has come by then.
                    Heard::Started => awaited.iter().for_each(|it| conversation.send(it.clone(), Instant::now())),
                    Heard::Asdu(asdu) => {
                        may_acknowledge &= self.confirms || !has_changes(&asdu);
                        awaited.retain(|request| !ends(&asdu, request));
                        polled.add(&asdu, &self.time_zone);
                        if asdu.cause() > cause::SPONTANEOUS || (self.confirms && has_changes(&asdu)) {
                            deadline = Instant::now() + self.timeout;
                        }
                    }
                }
            }
            if may_acknowledge {
                conversation.acknowledge();
            }
            connection.send(&conversation.take_output(), self.timeout).await.map_err(|error| error.to_string())?;
            if awaited.is_empty() || polled.lines.len() > MAX_OBJECTS {
                // Closing would discard an acknowledgement that has not left yet.
                tokio::time::sleep(Duration::from_millis(50)).await;
                return if awaited.is_empty() { Ok(()) } else { Err(format!("there are over {MAX_OBJECTS} objects")) };
            }
            match tokio::time::timeout_at(deadline.into(), connection.receive()).await {
                Ok(bytes) => conversation.handle_bytes(bytes.map_err(|error| error.to_string())?),
                Err(_) if !may_acknowledge => return Err(EVENTS_WAIT.into()),
                Err(_) if !conversation.is_started() => return Err("the station has not started data transfer".into()),
                Err(_) => {
                    return Err(format!(
                        "station {} has not finished within {:?}; check its address",
                        self.address, self.timeout
                    ));
                }
            }
        }
    }
}

impl Polled {
    fn add(&mut self, asdu: &Asdu, zone: &TimeZone) {
        let indented = |(layer, text)| if layer == Layer::Object { format!("  {text}") } else { text };
        self.lines.extend(describe_asdu(asdu).into_iter().map(indented));
        if asdu.is_refusal() {
            self.shortfall = Some(format!("the station refuses: {}", objection(asdu)));
        } else if let Some(Content::Value(format)) = asdu.content() {
            self.points.extend(asdu.objects().map(|Object { place, element, tag }| {
                let ((value, quality), time) =
                    (element::read_value(format, element), tag.and_then(|tag| tag.time(zone)));
                PolledPoint { type_id: asdu.type_id(), cause: asdu.cause(), place, value, quality, time }
            }));
        }
    }
}
