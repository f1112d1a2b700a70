//! One connection to a station.

use std::time::Instant;

use tandem_actor::Monitor;
use tandem_config::iec104;

use crate::{
    Violation,
    asdu::{Asdu, Content},
    frame::{Frame, Function},
    link::Link,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Transfer {
    Stopped,
    /// The station must confirm by then.
    Starting(Instant),
    Started,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Heard {
    Started,
    Asdu(Asdu),
}

/// Both [`Self::send`] and [`Self::acknowledge`] acknowledge all that has been heard, and nothing else does.
#[derive(Debug)]
pub(crate) struct Conversation {
    settings: iec104::Link,
    /// A frame's tag says whether it is a command.
    link: Link<bool>,
    transfer: Transfer,
}

impl Conversation {
    pub(crate) fn new(settings: iec104::Link, monitor: Monitor, now: Instant) -> Self {
        Self { settings, link: Link::new(settings, monitor, now), transfer: Transfer::Stopped }
    }

    pub(crate) fn start(&mut self, now: Instant) {
        self.link.send_function(Function::Start);
        self.transfer = Transfer::Starting(now + self.settings.t1);
    }

    pub(super) fn is_started(&self) -> bool {
        self.transfer == Transfer::Started
    }

    pub(crate) fn handle_bytes(&mut self, bytes: &[u8]) {
        self.link.handle_bytes(bytes);
    }

    /// Works through the bytes received until there is news. When there is no more, does what has become due.
    pub(crate) fn next(&mut self, now: Instant) -> Result<Option<Heard>, Violation> {
        while let Some(frame) = self.link.take_frame(|_| true)? {
            if self.transfer == Transfer::Stopped && !matches!(frame, Frame::Unnumbered(_)) {
                return Err(Violation::Stopped);
            }
            self.link.handle(&frame, now)?;
            match (frame, self.transfer) {
                // A station that is always started sends data ahead of its confirmation.
                (Frame::Information { asdu, .. }, _) => return Ok(Some(Heard::Asdu(Asdu::parse(asdu)?))),
                (Frame::Unnumbered(Function::StartConfirm), Transfer::Starting(_)) => {
                    self.transfer = Transfer::Started;
                    return Ok(Some(Heard::Started));
                }
                _ => {}
            }
        }
        match self.transfer {
            Transfer::Starting(deadline) if now >= deadline => Err(Violation::Timeout("the start of data transfer")),
            _ => self.link.advance(now).map(|()| None),
        }
    }

    pub(crate) fn may_send(&self) -> bool {
        self.is_started() && self.link.has_room()
    }

    pub(crate) fn send(&mut self, asdu: Asdu, now: Instant) {
        let is_command = matches!(asdu.content(), Some(Content::Command(_)));
        self.link.send(asdu, is_command, now);
    }

    /// Whether the station is known to have every command that was sent.
    pub(super) fn are_commands_received(&mut self) -> bool {
        self.link.tags().all(|is_command| !*is_command)
    }

    pub(crate) fn acknowledge(&mut self) {
        self.link.acknowledge();
    }

    pub(super) fn deadline(&self) -> Instant {
        match self.transfer {
            Transfer::Starting(deadline) => deadline.min(self.link.deadline()),
            Transfer::Stopped | Transfer::Started => self.link.deadline(),
        }
    }

    pub(crate) fn take_output(&mut self) -> Vec<u8> {
        self.link.take_output()
    }
}
