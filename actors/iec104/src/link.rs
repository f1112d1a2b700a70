//! Sequence numbers, the windows k and w, and the timers t1 to t3.

use std::{collections::VecDeque, time::Instant};

use tandem_actor::{Counter, Monitor};
use tandem_config::iec104::Settings;

use crate::{
    Violation,
    frame::{Frame, Function, Number},
};

/// One connection's link. Each frame sent carries a `T`, which comes back with its acknowledgement.
#[derive(Debug)]
pub(crate) struct Link<'a, T> {
    settings: &'a Settings,
    monitor: Monitor,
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

impl<'a, T> Link<'a, T> {
    pub(crate) fn new(settings: &'a Settings, monitor: Monitor, now: Instant) -> Self {
        Self {
            settings,
            monitor,
            output: Vec::new(),
            next_sent: Number::default(),
            outstanding: VecDeque::new(),
            next_received: Number::default(),
            owed: None,
            last_heard: now,
            test_sent: None,
        }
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
                *count += 1;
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

    pub(crate) fn send(&mut self, asdu: Vec<u8>, tag: T, now: Instant) {
        self.write(&Frame::Information { sent: self.next_sent, received: self.next_received, asdu });
        self.next_sent = self.next_sent.next();
        self.outstanding.push_back((now, tag));
        self.owed = None;
    }

    pub(crate) fn replace_tags(&mut self, tag: T)
    where
        T: Copy,
    {
        self.outstanding.iter_mut().for_each(|(_, old)| *old = tag);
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

    /// Sends the acknowledgement or test frame that is due, or finds that the master is too late.
    pub(crate) fn advance(&mut self, now: Instant) -> Result<(), Violation> {
        let Settings { w, t1, t2, t3, .. } = *self.settings;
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
        if self.owed.is_some_and(|(count, first)| count >= w || now >= first + t2) {
            self.acknowledge();
        }
        Ok(())
    }

    pub(crate) fn deadline(&self) -> Instant {
        let Settings { t1, t2, t3, .. } = *self.settings;
        let test = self.test_sent.map_or(self.last_heard + t3, |sent| sent + t1);
        let data = self.outstanding.front().map(|(sent, _)| *sent + t1);
        data.into_iter().chain(self.owed.map(|(_, first)| first + t2)).fold(test, Instant::min)
    }

    fn write(&mut self, frame: &Frame) {
        self.monitor.count(Counter::FramesOut);
        frame.write(&mut self.output);
    }

    pub(crate) fn take_output(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.output)
    }
}
