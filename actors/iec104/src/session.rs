//! One connection: whether data transfer is started, and the frames that this allows.

use std::time::Instant;

use tandem_actor::{Demand, Moment, Monitor, Outcome, Station};
use tandem_config::iec104::Settings;
use tandem_points::PointId;

use crate::{
    Violation,
    application::{Application, Delivery, PointMap},
    frame::{Frame, Function},
    link::Link,
};

/// The most that is read ahead while a start is pending.
const MAX_WAITING_BYTES: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Transfer {
    Stopped,
    /// The master has asked to start, and [`Session::start`] must be called by then.
    Requested(Instant),
    Started,
    /// The master has asked to stop, which is confirmed once nothing is under way.
    Stopping,
    /// Another connection has started. This one may still acknowledge what it was sent.
    Displaced,
}

#[derive(Debug)]
pub(crate) struct Session<'a, S> {
    settings: &'a Settings,
    map: &'a PointMap,
    input: Vec<u8>,
    link: Link<'a, Delivery>,
    transfer: Transfer,
    application: Option<Application<'a, S>>,
}

impl<'a, S: Station> Session<'a, S> {
    pub(crate) fn new(settings: &'a Settings, map: &'a PointMap, monitor: Monitor, now: Instant) -> Self {
        Self {
            settings,
            map,
            input: Vec::new(),
            link: Link::new(settings, monitor, now),
            transfer: Transfer::Stopped,
            application: None,
        }
    }

    pub(crate) fn transfer(&self) -> Transfer {
        self.transfer
    }

    pub(crate) fn station(&mut self) -> Option<&mut S> {
        self.application.as_mut().map(|application| &mut application.station)
    }

    /// Whether [`Self::handle_bytes`] may be called. If not, the master must wait.
    pub(crate) fn is_listening(&self) -> bool {
        self.input.len() < MAX_WAITING_BYTES
    }

    pub(crate) fn handle_bytes(&mut self, bytes: &[u8]) {
        self.input.extend(bytes);
    }

    /// Grants a [`Transfer::Requested`].
    pub(crate) fn start(&mut self, station: S) {
        self.application = Some(Application::new(self.settings, self.map, station));
        self.transfer = Transfer::Started;
        self.link.send_function(Function::StartConfirm);
    }

    pub(crate) fn displace(&mut self) {
        if self.transfer == Transfer::Started {
            self.transfer = Transfer::Displaced;
        }
    }

    /// Begins nothing new from now on, since the route is moving to another node.
    pub(crate) fn wind_down(&mut self) {
        self.application.iter_mut().for_each(Application::wind_down);
    }

    /// Whether no command and no acknowledgement is awaited.
    pub(crate) fn is_at_rest(&self) -> bool {
        self.link.is_all_acknowledged() && !self.application.as_ref().is_some_and(Application::is_executing)
    }

    pub(crate) fn take_commands(&mut self) -> Vec<(PointId, Demand)> {
        self.application.as_mut().map(Application::take_commands).unwrap_or_default()
    }

    pub(crate) fn handle_outcome(&mut self, outcome: &Outcome) {
        self.application.iter_mut().for_each(|application| application.handle_outcome(outcome));
    }

    /// Works through the bytes received, and does whatever has become due or possible.
    pub(crate) fn advance(&mut self, now: Moment) -> Result<(), Violation> {
        self.settle();
        while let Some((frame, length)) = Frame::parse(&self.input)?
            && !self.must_wait(&frame)
        {
            self.input.drain(..length);
            self.handle_frame(frame, now)?;
            self.settle();
            self.send(now)?;
        }
        if matches!(self.transfer, Transfer::Requested(deadline) if now.instant >= deadline) {
            return Err(Violation::NoRoute);
        }
        self.send(now)
    }

    /// A master need not wait for the confirmation of a start before it sends its first request.
    fn must_wait(&self, frame: &Frame) -> bool {
        matches!(self.transfer, Transfer::Requested(_)) && !matches!(frame, Frame::Unnumbered(_))
    }

    fn handle_frame(&mut self, frame: Frame, now: Moment) -> Result<(), Violation> {
        let is_allowed = match frame {
            Frame::Information { .. } => self.transfer == Transfer::Started,
            Frame::Supervisory { .. } => self.application.is_some(),
            Frame::Unnumbered(_) => true,
        };
        if !is_allowed {
            return Err(Violation::Stopped);
        }
        let deliveries = self.link.handle(&frame, now.instant)?;
        if let Some(application) = &mut self.application {
            deliveries.into_iter().for_each(|delivery| application.handle_delivery(delivery));
        }
        match (frame, &mut self.application) {
            (Frame::Information { asdu, .. }, Some(application)) => application.handle_asdu(asdu, now)?,
            (Frame::Unnumbered(Function::Start), _) => self.handle_start(now.instant),
            (Frame::Unnumbered(Function::Stop), _) => {
                self.link.acknowledge();
                self.transfer = Transfer::Stopping;
            }
            _ => {}
        }
        Ok(())
    }

    fn handle_start(&mut self, now: Instant) {
        match self.transfer {
            Transfer::Started => self.link.send_function(Function::StartConfirm),
            Transfer::Requested(_) => {}
            Transfer::Stopped | Transfer::Stopping | Transfer::Displaced => {
                // Whatever is unacknowledged will be sent again, so its tag must not count twice.
                self.link.replace_tags(Delivery::Nothing);
                self.application = None;
                self.transfer = Transfer::Requested(now + self.settings.t1);
            }
        }
    }

    fn settle(&mut self) {
        if matches!(self.transfer, Transfer::Stopping | Transfer::Displaced) && self.is_at_rest() {
            if self.transfer == Transfer::Stopping {
                self.link.send_function(Function::StopConfirm);
            }
            (self.transfer, self.application) = (Transfer::Stopped, None);
        }
    }

    fn send(&mut self, now: Moment) -> Result<(), Violation> {
        while self.transfer == Transfer::Started
            && self.link.has_room()
            && let Some((asdu, delivery)) =
                self.application.as_mut().and_then(|application| application.next_asdu(now.wall))
        {
            self.link.send(asdu, delivery, now.instant);
        }
        self.link.advance(now.instant)
    }

    pub(crate) fn deadline(&self) -> Instant {
        match self.transfer {
            Transfer::Requested(deadline) => deadline.min(self.link.deadline()),
            _ => self.link.deadline(),
        }
    }

    pub(crate) fn take_output(&mut self) -> Vec<u8> {
        self.link.take_output()
    }
}
