//! The slave's port: opening it, finding the master's rate, and telegrams in and out.

use std::time::{Duration, Instant};

use tandem_actor::{Counter, Ends, Lease, Monitor, Passage, until};
use tandem_ports::{Heard, Serial, SerialPort};

use crate::fdl::{Framer, Piece, Telegram};

/// Longer than a USB adapter holds back the bytes of a telegram.
const PAUSE: Duration = Duration::from_millis(50);
/// A master has given up on a reply that is later than this.
const MAX_LATENESS: Duration = Duration::from_millis(100);
/// For how long a rate may bring only noise.
const TRIAL: Duration = Duration::from_secs(1);
/// How long a port is left closed: until its actor has let go, and after a failure.
const REOPENING: (Duration, Duration) = (Duration::from_millis(50), Duration::from_secs(1));

pub(super) enum News {
    /// The port is open, at this rate.
    Opened(u32),
    Telegram(Telegram),
    Failed(String),
}

enum State {
    Closed { until: Instant },
    Open(Serial),
}

pub(super) struct Line<'a> {
    port: SerialPort,
    rates: &'a [u32],
    lease: Lease,
    monitor: &'a Monitor,
    state: State,
    framer: Framer,
    last_heard: Instant,
    /// Since when there has been noise, and no telegram.
    noisy_since: Option<Instant>,
}

impl<'a> Line<'a> {
    /// It begins with the `known` rate, if that is one of `rates`.
    pub(super) fn new(
        mut port: SerialPort,
        rates: &'a [u32],
        known: Option<u32>,
        lease: Lease,
        monitor: &'a Monitor,
    ) -> Self {
        port.settings.baud = known.filter(|rate| rates.contains(rate)).unwrap_or(rates[0]);
        let (now, framer) = (Instant::now(), Framer::default());
        Self {
            port,
            rates,
            lease,
            monitor,
            state: State::Closed { until: now },
            framer,
            last_heard: now,
            noisy_since: None,
        }
    }

    pub(super) fn rate(&self) -> u32 {
        self.port.settings.baud
    }

    fn close(&mut self, time: Duration) {
        (self.state, self.framer, self.noisy_since) =
            (State::Closed { until: Instant::now() + time }, Framer::default(), None);
    }

    fn fail(&mut self, reason: &impl ToString) -> News {
        self.close(REOPENING.1);
        News::Failed(reason.to_string())
    }

    /// Safe to cancel.
    pub(super) async fn next(&mut self) -> News {
        loop {
            match (self.framer.poll(), &mut self.state) {
                (Some(Piece::Telegram(telegram)), _) => {
                    self.noisy_since = None;
                    return News::Telegram(telegram);
                }
                (Some(Piece::Noise(_)), _) => self.note_noise(),
                (Some(Piece::Token | Piece::Acknowledgement), _) => {}
                (None, &mut State::Closed { until: end }) => {
                    until(Some(end)).await;
                    return match self.port.open(self.lease.clone(), false).await {
                        Ok(serial) => {
                            self.state = State::Open(serial);
                            News::Opened(self.rate())
                        }
                        Err(error) => self.fail(&error),
                    };
                }
                (None, State::Open(serial)) => match serial.receive().await {
                    Ok(Heard::Bytes(time, bytes)) => self.hear(time, &bytes),
                    Ok(Heard::Call(_)) => {}
                    Err(error) => return self.fail(&error),
                },
            }
        }
    }

    fn hear(&mut self, time: Instant, bytes: &[u8]) {
        self.monitor.record(Ends::SERIAL, Passage::Received, bytes);
        let gap = time.saturating_duration_since(std::mem::replace(&mut self.last_heard, time));
        let was_cut_short = gap > PAUSE + self.port.settings.time_of(bytes.len()) && self.framer.handle_pause();
        self.framer.handle_bytes(bytes);
        if was_cut_short {
            self.note_noise();
        }
    }

    fn note_noise(&mut self) {
        self.monitor.count(Counter::BadFrames);
        if self.rates.len() > 1 && self.last_heard >= *self.noisy_since.get_or_insert(self.last_heard) + TRIAL {
            let next = self.rates.iter().position(|&rate| rate == self.rate()).map_or(0, |place| place + 1);
            self.port.settings.baud = self.rates[next % self.rates.len()];
            self.close(REOPENING.0);
        }
    }

    /// Sends `bytes` no sooner than `delay` after their request, unless the master has gone on meanwhile.
    pub(super) async fn reply(&mut self, bytes: &[u8], delay: Duration) {
        until(Some(self.last_heard + delay)).await;
        let State::Open(serial) = &self.state else { return };
        let is_awaited = self.framer.is_empty() && !serial.has_news();
        // A port that has failed says so at the next read.
        if is_awaited && serial.sender().send(bytes, self.last_heard + MAX_LATENESS).await.is_ok() {
            self.monitor.record(Ends::SERIAL, Passage::Sent, bytes);
            self.monitor.count(Counter::FramesOut);
        } else {
            self.monitor.count(Counter::Timeouts);
        }
    }
}
