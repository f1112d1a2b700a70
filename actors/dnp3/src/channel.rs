//! The link and transport layers between two stations, and their keep-alive: frames on one side,
//! fragments on the other.

use std::time::{Duration, Instant};

use tandem_actor::{Counter, Monitor};
use tandem_config::dnp3::{Confirm, Link};

use crate::{
    link::{Frame, Primary, Secondary, control},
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

/// Which end of a link this is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Outstation,
    Master,
}

impl Role {
    /// A frame from this end.
    pub(crate) fn frame(self, link: &Link, control: u8, data: Vec<u8>) -> Frame {
        match self {
            Self::Outstation => Frame { control, destination: link.master, source: link.address, data },
            Self::Master => {
                Frame { control: control | control::FROM_MASTER, destination: link.address, source: link.master, data }
            }
        }
    }
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Silent {
    #[error("the other end did not answer a keep-alive within {0:?}")]
    Unanswered(Duration),
    #[error("nothing has been heard for {0:?}")]
    Unheard(Duration),
}

#[derive(Debug)]
pub(crate) struct Channel {
    link: Link,
    role: Role,
    monitor: Monitor,
    primary: Primary,
    secondary: Secondary,
    transport: Transport,
    output: Vec<u8>,
    /// How long a keep-alive may take. With none, no keep-alive is sent: others may be talking on a serial line.
    probe_time: Option<Duration>,
    /// When the other end is sent a keep-alive or, if it has been, given up.
    silence_end: Option<Instant>,
    is_probing: bool,
}

impl Channel {
    pub(crate) fn new(link: Link, role: Role, probe_time: Option<Duration>, monitor: Monitor, now: Instant) -> Self {
        Self {
            primary: Primary::new(link.timeout, link.retries),
            secondary: Secondary::default(),
            transport: Transport::default(),
            output: Vec::new(),
            silence_end: link.keep_alive.map(|time| now + time),
            is_probing: false,
            link,
            role,
            monitor,
            probe_time,
        }
    }

    /// Takes a frame from the other end. Gives the fragment that it completes.
    pub(crate) fn handle_frame(&mut self, frame: &Frame, now: Instant) -> Option<(Vec<u8>, Audience)> {
        (self.is_probing, self.silence_end) = (false, self.link.keep_alive.map(|time| now + time));
        let (audience, (answer, has_data)) = if frame.is_broadcast() {
            let has_data = matches!(frame.function(), control::DATA | control::CONFIRMED_DATA);
            (Audience::All { must_confirm: frame.destination == 0xFFFE }, (None, has_data))
        } else {
            // The bit that says "my buffers are full" has the place of a primary frame's count flag.
            self.primary.handle_answer(frame.function() & !control::COUNT_VALID);
            (Audience::Us, self.secondary.handle(frame))
        };
        answer.into_iter().for_each(|function| self.write(function, Vec::new()));
        let fragment = has_data.then(|| self.transport.join(&frame.data)).flatten();
        self.monitor.add(Counter::BadFrames, self.transport.take_faults());
        Some((fragment?, audience))
    }

    pub(crate) fn send(&mut self, fragment: &[u8]) {
        let segments = self.transport.split(fragment, Frame::room_in(self.link.frame_size));
        let must_confirm =
            self.link.confirm == Confirm::Always || (self.link.confirm == Confirm::Sometimes && segments.len() > 1);
        self.primary.push(segments, must_confirm);
    }

    /// Sends no more of the fragments so far.
    pub(crate) fn cancel(&mut self) {
        self.primary.cancel();
        self.output.clear();
    }

    pub(crate) fn handle_time(&mut self, now: Instant) -> Result<(), Silent> {
        if self.silence_end.take_if(|end| now >= *end).is_none() {
            return Ok(());
        }
        let probe_time = self.probe_time.ok_or(Silent::Unheard(self.link.keep_alive.unwrap_or_default()))?;
        if std::mem::replace(&mut self.is_probing, true) {
            self.monitor.count(Counter::Timeouts);
            return Err(Silent::Unanswered(probe_time));
        }
        self.write(control::REQUEST_STATUS, Vec::new());
        self.silence_end = Some(now + probe_time);
        Ok(())
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.silence_end.into_iter().chain(self.primary.deadline()).min()
    }

    /// The bytes that are to be sent, and whether they carry any of a fragment.
    pub(crate) fn output(&mut self, now: Instant) -> (&[u8], bool) {
        let answers = self.output.len();
        while let Some((control, data)) = self.primary.poll(now) {
            self.write(control, data);
        }
        self.monitor.add(Counter::Timeouts, self.primary.take_timeouts());
        (&self.output, self.output.len() > answers)
    }

    /// That output has left the port, and it did or did not carry any of a fragment.
    pub(crate) fn handle_sent(&mut self, has_data: bool, now: Instant) {
        self.output.clear();
        if has_data {
            self.primary.handle_sent(now);
        }
    }

    fn write(&mut self, control: u8, data: Vec<u8>) {
        self.monitor.count(Counter::FramesOut);
        self.role.frame(&self.link, control, data).write(&mut self.output);
    }
}
