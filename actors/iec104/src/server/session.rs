//! One connection: whether data transfer is started, and the frames that this allows.

use std::time::Instant;

use tandem_actor::{Moment, Monitor, Outcome, Station};
use tandem_config::iec104::Settings;

use super::{
    application::{Application, Delivery, Job},
    map::PointMap,
};
use crate::{
    Violation,
    asdu::Asdu,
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
    monitor: Monitor,
    link: Link<Delivery>,
    transfer: Transfer,
    application: Option<Application<'a, S>>,
    requests: u32,
}

impl<'a, S: Station> Session<'a, S> {
    pub(crate) fn new(settings: &'a Settings, map: &'a PointMap, monitor: Monitor, now: Instant) -> Self {
        Self {
            settings,
            map,
            link: Link::new(settings.link, monitor.clone(), now),
            monitor,
            transfer: Transfer::Stopped,
            application: None,
            requests: 0,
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
        self.link.backlog() < MAX_WAITING_BYTES
    }

    pub(crate) fn handle_bytes(&mut self, bytes: &[u8]) {
        self.link.handle_bytes(bytes);
    }

    /// Grants a [`Transfer::Requested`], or starts a connection that need not ask.
    pub(crate) fn start(&mut self, station: S, now: Instant) {
        self.application = Some(Application::new(self.settings, self.map, station, self.monitor.clone(), now));
        if let Transfer::Requested(_) = std::mem::replace(&mut self.transfer, Transfer::Started) {
            self.link.send_function(Function::StartConfirm);
        }
    }

    pub(crate) fn displace(&mut self) {
        if self.transfer == Transfer::Started {
            self.transfer = Transfer::Displaced;
            self.application.iter_mut().for_each(Application::fall_silent);
            // What the station remembers of its master is now up to the other connection.
            self.link.tags().filter(|tag| !matches!(tag, Delivery::Events(_))).for_each(|tag| *tag = Delivery::Nothing);
        }
    }

    /// Begins nothing new from now on, and sends only replies.
    pub(crate) fn wind_down(&mut self) {
        self.application.iter_mut().for_each(Application::wind_down);
    }

    /// Whether no command and no acknowledgement is awaited.
    pub(crate) fn is_at_rest(&self) -> bool {
        self.link.is_all_acknowledged() && !self.application.as_ref().is_some_and(Application::is_executing)
    }

    /// Whether the master has asked for a general reset, and has been answered.
    pub(crate) fn is_reset(&self) -> bool {
        self.application.as_ref().is_some_and(Application::is_reset)
    }

    /// How many frames other than acknowledgements have come since the last call.
    pub(crate) fn take_request_count(&mut self) -> u32 {
        std::mem::take(&mut self.requests)
    }

    /// What the node is to do. Give the outcomes to [`Self::handle_outcome`] in this order.
    pub(crate) fn take_jobs(&mut self) -> Vec<Job> {
        self.application.as_mut().map(Application::take_jobs).unwrap_or_default()
    }

    /// The station, for dropping all its events. The acknowledgement of those that were sent then means nothing.
    pub(crate) fn give_up_events(&mut self) -> Option<&mut S> {
        self.link.tags().filter(|tag| matches!(tag, Delivery::Events(_))).for_each(|tag| *tag = Delivery::Nothing);
        self.station()
    }

    pub(crate) fn handle_outcome(&mut self, outcome: &Outcome) {
        self.application.iter_mut().for_each(|application| application.handle_outcome(outcome));
    }

    /// Works through the bytes received, and does whatever has become due or possible.
    pub(crate) fn advance(&mut self, now: Moment) -> Result<(), Violation> {
        self.settle();
        while let Some(frame) = self.take_frame()? {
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
    fn take_frame(&mut self) -> Result<Option<Frame>, Violation> {
        let is_starting = matches!(self.transfer, Transfer::Requested(_));
        self.link.take_frame(|frame| !is_starting || matches!(frame, Frame::Unnumbered(_)))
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
        self.requests += u32::from(!matches!(frame, Frame::Supervisory { .. }));
        let deliveries = self.link.handle(&frame, now.instant)?;
        if let Some(application) = &mut self.application {
            application.handle_deliveries(deliveries);
        }
        match (frame, &mut self.application) {
            (Frame::Information { asdu, .. }, Some(application)) => {
                application.handle_request(&Asdu::parse(asdu)?, now)?;
            }
            (Frame::Unnumbered(Function::Start), _) => self.handle_start(now.instant),
            (Frame::Unnumbered(Function::Stop), _)
                if self.settings.always_started && self.transfer == Transfer::Started =>
            {
                self.link.send_function(Function::StopConfirm);
            }
            (Frame::Unnumbered(Function::Stop), _) => {
                self.link.acknowledge();
                self.wind_down();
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
                self.link.tags().for_each(|tag| *tag = Delivery::Nothing);
                self.application = None;
                self.transfer = Transfer::Requested(now + self.settings.link.t1);
            }
        }
    }

    fn settle(&mut self) {
        let is_answered = !self.application.as_ref().is_some_and(Application::has_replies);
        if self.is_at_rest()
            && (self.transfer == Transfer::Displaced || (self.transfer == Transfer::Stopping && is_answered))
        {
            if self.transfer == Transfer::Stopping {
                self.link.send_function(Function::StopConfirm);
            }
            (self.transfer, self.application) = (Transfer::Stopped, None);
        }
    }

    fn send(&mut self, now: Moment) -> Result<(), Violation> {
        while matches!(self.transfer, Transfer::Started | Transfer::Stopping)
            && self.link.has_room()
            && let Some((asdu, delivery)) = self.application.as_mut().and_then(|application| application.next_asdu(now))
        {
            self.link.send(asdu, delivery, now.instant);
        }
        if self.acknowledgement_due().is_some_and(|due| now.instant >= due) {
            self.link.acknowledge();
        }
        self.link.advance(now.instant)
    }

    fn acknowledgement_due(&self) -> Option<Instant> {
        self.link.acknowledgement_due(self.settings.w, self.settings.t2)
    }

    pub(crate) fn deadline(&self) -> Instant {
        let own = match self.transfer {
            Transfer::Requested(deadline) => Some(deadline),
            Transfer::Started if self.link.has_room() => self.application.as_ref().and_then(Application::deadline),
            _ => None,
        };
        own.into_iter().chain(self.acknowledgement_due()).fold(self.link.deadline(), Instant::min)
    }

    pub(crate) fn take_output(&mut self) -> Vec<u8> {
        self.link.take_output()
    }
}
