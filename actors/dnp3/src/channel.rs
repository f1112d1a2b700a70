//! One connection's link and transport layers, and its keep-alive: bytes on one side, fragments on
//! the other.

use std::time::{Duration, Instant};

use tandem_actor::{Counter, Monitor};
use tandem_config::dnp3::Settings;

use crate::{
    link::{Deframer, Frame, Secondary, control},
    transport::Transport,
};

/// Whom a fragment was sent to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Audience {
    Us,
    /// Every outstation. The master may insist on a confirmed response that tells of it.
    All {
        must_confirm: bool,
    },
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("the master did not answer a keep-alive within {0:?}")]
pub(crate) struct Silent(Duration);

#[derive(Debug)]
pub(crate) struct Channel<'a> {
    settings: &'a Settings,
    monitor: &'a Monitor,
    deframer: Deframer,
    link: Secondary,
    transport: Transport,
    output: Vec<u8>,
    /// When the master is sent a keep-alive or, if it has been, given up.
    deadline: Instant,
    is_probing: bool,
    has_heard_master: bool,
    has_heard_stranger: bool,
}

impl<'a> Channel<'a> {
    pub(crate) fn new(settings: &'a Settings, monitor: &'a Monitor, now: Instant) -> Self {
        Self {
            settings,
            monitor,
            deframer: Deframer::default(),
            link: Secondary::default(),
            transport: Transport::default(),
            output: Vec::new(),
            deadline: now + settings.keep_alive,
            is_probing: false,
            has_heard_master: false,
            has_heard_stranger: false,
        }
    }

    pub(crate) fn handle_bytes(&mut self, bytes: &[u8]) {
        self.deframer.push(bytes);
    }

    /// Works through the bytes received, as far as the next whole fragment.
    pub(crate) fn poll_fragment(&mut self, now: Instant) -> Option<(Vec<u8>, Audience)> {
        while let Some(frame) = self.next_frame() {
            let Some(audience) = self.audience(&frame) else { continue };
            (self.has_heard_master, self.is_probing, self.deadline) = (true, false, now + self.settings.keep_alive);
            let (answer, has_data) = match audience {
                Audience::Us => self.link.handle(&frame),
                Audience::All { .. } => (None, matches!(frame.function(), control::DATA | control::CONFIRMED_DATA)),
            };
            if let Some(function) = answer {
                self.write(function, Vec::new());
            }
            if has_data && let Some(fragment) = self.transport.join(&frame.data) {
                return Some((fragment, audience));
            }
        }
        None
    }

    fn next_frame(&mut self) -> Option<Frame> {
        let frame = self.deframer.next_frame().inspect(|_| self.monitor.count(Counter::FramesIn));
        self.monitor.add(Counter::BadFrames, self.deframer.take_faults());
        frame
    }

    fn audience(&mut self, frame: &Frame) -> Option<Audience> {
        let Settings { address, master, .. } = *self.settings;
        let audience = match frame.destination {
            _ if frame.source != master || frame.control & control::FROM_MASTER == 0 => None,
            0xFFFD..=0xFFFF => Some(Audience::All { must_confirm: frame.destination == 0xFFFE }),
            destination => (destination == address).then_some(Audience::Us),
        };
        if audience.is_none() && !std::mem::replace(&mut self.has_heard_stranger, true) {
            let Frame { source, destination, .. } = frame;
            tracing::warn!(
                "ignoring frames from {source} to {destination}: this route is from master {master} to {address}"
            );
        }
        audience
    }

    pub(crate) fn send(&mut self, fragment: &[u8]) {
        for segment in self.transport.split(fragment) {
            self.write(control::DATA, segment);
        }
    }

    /// Asks the master for a sign of life.
    pub(crate) fn probe(&mut self, now: Instant) {
        self.write(control::REQUEST_STATUS, Vec::new());
        (self.is_probing, self.deadline) = (true, now + self.settings.timeout);
    }

    pub(crate) fn handle_time(&mut self, now: Instant) -> Result<(), Silent> {
        if now >= self.deadline {
            if self.is_probing {
                self.monitor.count(Counter::Timeouts);
                return Err(Silent(self.settings.timeout));
            }
            self.probe(now);
        }
        Ok(())
    }

    pub(crate) fn deadline(&self) -> Instant {
        self.deadline
    }

    pub(crate) fn has_heard_master(&self) -> bool {
        self.has_heard_master
    }

    pub(crate) fn take_output(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.output)
    }

    fn write(&mut self, control: u8, data: Vec<u8>) {
        self.monitor.count(Counter::FramesOut);
        Frame { control, destination: self.settings.master, source: self.settings.address, data }
            .write(&mut self.output);
    }
}
