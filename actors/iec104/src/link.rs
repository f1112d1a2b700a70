//! Sequence numbers, the windows k and w, and the timers t1 to t3.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use tandem_actor::{Counter, Monitor};
use tandem_config::iec104;

use crate::{
    Violation,
    asdu::Asdu,
    frame::{Frame, Function, Number},
};

/// One connection's link. Each frame sent carries a `T`, which comes back with its acknowledgement.
#[derive(Debug)]
pub(crate) struct Link<T> {
    settings: iec104::Link,
    monitor: Monitor,
    input: Vec<u8>,
    output: Vec<u8>,
    next_sent: Number,
    /// Sent and not acknowledged, with the time of sending.
    outstanding: VecDeque<(Instant, T)>,
    next_received: Number,
    /// How many frames have been received and not acknowledged, and when the first of them was.
    owed: Option<(u16, Instant)>,
    last_heard: Instant,
    test_sent: Option<Instant>,
}

impl<T> Link<T> {
    pub(crate) fn new(settings: iec104::Link, monitor: Monitor, now: Instant) -> Self {
        Self {
            settings,
            monitor,
            input: Vec::new(),
            output: Vec::new(),
            next_sent: Number::default(),
            outstanding: VecDeque::new(),
            next_received: Number::default(),
            owed: None,
            last_heard: now,
            test_sent: None,
        }
    }

    pub(crate) fn handle_bytes(&mut self, bytes: &[u8]) {
        self.input.extend(bytes);
    }

    /// How many bytes have not been taken as frames yet.
    pub(crate) fn backlog(&self) -> usize {
        self.input.len()
    }

    /// The next whole frame, if it is `wanted` now. Give it to [`Self::handle`].
    pub(crate) fn take_frame(&mut self, wanted: impl Fn(&Frame) -> bool) -> Result<Option<Frame>, Violation> {
        let parsed = Frame::parse(&self.input)?.filter(|(frame, _)| wanted(frame));
        self.input.drain(..parsed.as_ref().map_or(0, |&(_, length)| length));
        Ok(parsed.map(|(frame, _)| frame))
    }

    /// Does the link's part for `frame`, and gives the tags of what it acknowledges.
    pub(crate) fn handle(&mut self, frame: &Frame, now: Instant) -> Result<Vec<T>, Violation> {
        self.last_heard = now;
        self.monitor.count(Counter::FramesIn);
        let acknowledged = match *frame {
            Frame::Information { sent, .. } if sent != self.next_received => {
                return Err(Violation::Sequence { received: sent.0, expected: self.next_received.0 });
            }
            Frame::Information { received, .. } => {
                self.next_received = self.next_received.next();
                let (count, _) = self.owed.get_or_insert((0, now));
                *count = count.saturating_add(1);
                received
            }
            Frame::Supervisory { received } => received,
            Frame::Unnumbered(function) => {
                match function {
                    Function::Test => self.send_function(Function::TestConfirm),
                    Function::TestConfirm => self.test_sent = None,
                    _ => {}
                }
                return Ok(Vec::new());
            }
        };
        let count = self.outstanding.len().checked_sub(self.next_sent.since(acknowledged));
        let count = count.ok_or(Violation::Acknowledgement { acknowledged: acknowledged.0, next: self.next_sent.0 })?;
        Ok(self.outstanding.drain(..count).map(|(_, tag)| tag).collect())
    }

    pub(crate) fn has_room(&self) -> bool {
        self.outstanding.len() < self.settings.k.into()
    }

    pub(crate) fn is_all_acknowledged(&self) -> bool {
        self.outstanding.is_empty()
    }

    pub(crate) fn send(&mut self, asdu: Asdu, tag: T, now: Instant) {
        let asdu = asdu.into_bytes();
        self.write(&Frame::Information { sent: self.next_sent, received: self.next_received, asdu });
        self.next_sent = self.next_sent.next();
        self.outstanding.push_back((now, tag));
        self.owed = None;
    }

    /// Those of the frames that are not acknowledged.
    pub(crate) fn tags(&mut self) -> impl Iterator<Item = &mut T> {
        self.outstanding.iter_mut().map(|(_, tag)| tag)
    }

    pub(crate) fn send_function(&mut self, function: Function) {
        self.write(&Frame::Unnumbered(function));
    }

    /// Acknowledges what has been received, if no frame has done so yet.
    pub(crate) fn acknowledge(&mut self) {
        if self.owed.take().is_some() {
            self.write(&Frame::Supervisory { received: self.next_received });
        }
    }

    /// When an acknowledgement is due, if it may wait for `w` frames or `t2`.
    pub(crate) fn acknowledgement_due(&self, w: u16, t2: Duration) -> Option<Instant> {
        self.owed.map(|(count, first)| if count >= w { first } else { first + t2 })
    }

    /// Sends the test frame that is due, or finds that the other end is too late.
    pub(crate) fn advance(&mut self, now: Instant) -> Result<(), Violation> {
        let iec104::Link { t1, t3, .. } = self.settings;
        if self.outstanding.front().is_some_and(|(sent, _)| now >= *sent + t1) {
            return Err(Violation::Timeout("data"));
        }
        match self.test_sent {
            Some(sent) if now >= sent + t1 => return Err(Violation::Timeout("a test frame")),
            None if now >= self.last_heard + t3 => {
                self.send_function(Function::Test);
                self.test_sent = Some(now);
            }
            _ => {}
        }
        Ok(())
    }

    pub(crate) fn deadline(&self) -> Instant {
        let iec104::Link { t1, t3, .. } = self.settings;
        let test = self.test_sent.map_or(self.last_heard + t3, |sent| sent + t1);
        self.outstanding.front().map_or(test, |(sent, _)| test.min(*sent + t1))
    }

    fn write(&mut self, frame: &Frame) {
        self.monitor.count(Counter::FramesOut);
        frame.write(&mut self.output);
    }

    pub(crate) fn take_output(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.output)
    }
}
