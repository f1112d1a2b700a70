//! What a started connection asks for and is told.

mod commands;
mod map;
mod reports;

use std::collections::{HashMap, VecDeque};

use tandem_actor::{Demand, Moment, Station};
use tandem_config::iec104::Settings;
use tandem_points::{Kind, PointId, Sample, Timestamp};

use self::{commands::Selection, reports::Memory};
pub(crate) use self::{map::PointMap, reports::Delivery};
use crate::{
    Violation,
    asdu::{Report, Request, cause, kind},
};

/// The most replies that may wait for room in the send window.
const MAX_REPLIES: usize = 1024;
const EVERY_STATION: u16 = 0xFFFF;

/// The cause with which a request is refused.
type Refused = u8;

#[derive(Debug)]
pub(crate) struct Application<'a, S> {
    settings: &'a Settings,
    map: &'a PointMap,
    pub(crate) station: S,
    memory: Memory,
    /// Whether this connection has been told of the station's start, if that was due.
    has_announced: bool,
    /// What this connection was last told of lost events.
    told_overflow: Option<bool>,
    replies: VecDeque<Vec<u8>>,
    /// The station interrogation under way, and how many points it has returned.
    interrogation: Option<(Request, usize)>,
    selections: HashMap<u32, Selection>,
    /// Commands that have yet to be given to the node.
    accepted: Vec<(PointId, Demand)>,
    /// Commands whose outcome is awaited, oldest first.
    executing: VecDeque<Request>,
    is_winding_down: bool,
}

impl<'a, S: Station> Application<'a, S> {
    pub(crate) fn new(settings: &'a Settings, map: &'a PointMap, station: S) -> Self {
        let memory = Memory::recall(&station);
        Self {
            settings,
            map,
            station,
            memory,
            has_announced: memory.has_announced,
            told_overflow: (!memory.may_show_overflow).then_some(false),
            replies: VecDeque::new(),
            interrogation: None,
            selections: HashMap::new(),
            accepted: Vec::new(),
            executing: VecDeque::new(),
            is_winding_down: false,
        }
    }

    /// Sends only replies from now on, and refuses commands.
    pub(crate) fn wind_down(&mut self) {
        self.is_winding_down = true;
    }

    pub(crate) fn handle_asdu(&mut self, asdu: Vec<u8>, now: Moment) -> Result<(), Violation> {
        let mut request = Request::parse(asdu)?;
        if request.station() == EVERY_STATION && matches!(request.kind(), kind::INTERROGATION | kind::CLOCK) {
            request.set_station(self.settings.address);
        }
        if let Err(cause) = self.serve(&request, now) {
            tracing::debug!("refused type {} for object {} with cause {cause}", request.kind(), request.address());
            self.replies.push_back(request.refusal(cause));
        }
        if self.replies.len() > MAX_REPLIES { Err(Violation::Flood) } else { Ok(()) }
    }

    fn serve(&mut self, request: &Request, now: Moment) -> Result<(), Refused> {
        let causes: &[u8] = match request.kind() {
            kind::READ => &[cause::REQUEST],
            kind::CLOCK | kind::TEST => &[cause::ACTIVATION],
            _ => &[cause::ACTIVATION, cause::DEACTIVATION],
        };
        require(request.station() == self.settings.address, cause::UNKNOWN_STATION)?;
        require(request.element_bytes().is_some(), cause::UNKNOWN_TYPE)?;
        require(causes.contains(&request.cause()), cause::UNKNOWN_CAUSE)?;
        require(request.has_one_object(), cause::UNKNOWN_OBJECT)?;
        match request.kind() {
            kind::READ => self.read(request, now.wall),
            kind::INTERROGATION | kind::CLOCK | kind::TEST if request.address() != 0 => Err(cause::UNKNOWN_OBJECT),
            kind::INTERROGATION => self.interrogate(request),
            kind::CLOCK => self.set_time(request, now.wall),
            kind::TEST => self.answer(request, cause::CONFIRMATION),
            _ => self.command(request, now),
        }
    }

    fn answer(&mut self, request: &Request, cause: u8) -> Result<(), Refused> {
        self.replies.push_back(request.reply(cause));
        Ok(())
    }

    /// The confirmation carries the time before the change.
    fn set_time(&mut self, request: &Request, before: Timestamp) -> Result<(), Refused> {
        let time = request.element().try_into().ok().and_then(crate::time::decode).filter(|_| !request.is_test());
        require(time.is_some_and(|time| self.station.set_time(time)), cause::CONFIRMATION)?;
        self.answer(&request.with_element(&crate::time::encode(before)), cause::CONFIRMATION)
    }

    fn read(&mut self, request: &Request, now: Timestamp) -> Result<(), Refused> {
        let (kind, sample) = match self.map.inputs_by_address.get(&request.address()) {
            Some(point) => (point.kind, self.station.read(&[point.id])[0]),
            None if request.address() == self.settings.overflow_address => {
                (Kind::Binary, Sample::good(self.station.has_overflowed().into(), now))
            }
            None => return Err(cause::UNKNOWN_OBJECT),
        };
        let mut report = Report::new(kind, cause::REQUEST, request.originator(), self.settings.address);
        report.push(request.address(), &sample);
        self.replies.push_back(report.finish());
        Ok(())
    }

    fn interrogate(&mut self, request: &Request) -> Result<(), Refused> {
        let is_of_station = request.element() == [cause::INTERROGATED];
        if request.cause() == cause::DEACTIVATION {
            require(is_of_station && self.interrogation.take().is_some(), cause::DEACTIVATION_CONFIRMATION)?;
            return self.answer(request, cause::DEACTIVATION_CONFIRMATION);
        }
        if is_of_station {
            require(self.interrogation.is_none(), cause::CONFIRMATION)?;
            self.interrogation = Some((request.clone(), 0));
            return self.answer(request, cause::CONFIRMATION);
        }
        // The sixteen groups exist, and are empty.
        require(matches!(request.element(), [21..=36]), cause::CONFIRMATION)?;
        self.answer(request, cause::CONFIRMATION)?;
        self.answer(request, cause::TERMINATION)
    }
}

fn require(condition: bool, otherwise: Refused) -> Result<(), Refused> {
    if condition { Ok(()) } else { Err(otherwise) }
}
