//! A Hayes modem: setting it up, making and answering calls, and hanging up.

use std::{
    io,
    time::{Duration, Instant},
};

use tandem_actor::Link;
use tandem_config::serial::Modem;
use tokio::time::{sleep, timeout_at};
use tokio_serial::SerialPort;

use super::{Unsent, tty::Tty};

/// How long the modem may take over a command that is no call.
const COMMAND_TIME: Duration = Duration::from_secs(2);
/// The silence that must go before and after `+++`.
const GUARD_TIME: Duration = Duration::from_millis(1100);
/// How long DTR is dropped, to end whatever the modem is doing.
const RESET_TIME: Duration = Duration::from_millis(1500);
/// How often DCD is looked at.
const CARRIER_PERIOD: Duration = Duration::from_millis(100);
const MAX_LINE_BYTES: usize = 80;

/// A result code, in digits or in words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Reply {
    Ok,
    Connect,
    Ring,
    NoCarrier,
    Other(&'static str),
}

impl Reply {
    fn of(line: &[u8]) -> Option<Self> {
        Some(match line.trim_ascii() {
            b"0" | b"OK" => Self::Ok,
            b"1" | b"5" | [b'1'..=b'9', b'0'..=b'9'] => Self::Connect,
            words if words.starts_with(b"CONNECT") => Self::Connect,
            b"2" | b"RING" => Self::Ring,
            b"3" | b"NO CARRIER" => Self::NoCarrier,
            b"4" | b"ERROR" => Self::Other("the modem refuses the command"),
            b"6" | b"NO DIALTONE" | b"NO DIAL TONE" => Self::Other("there is no dial tone"),
            b"7" | b"BUSY" => Self::Other("the number is busy"),
            b"8" | b"NO ANSWER" => Self::Other("nobody answers"),
            _ => return None,
        })
    }
}

/// Picks the result codes out of what a modem says.
#[derive(Debug, Default)]
struct Replies(Vec<u8>);

impl Replies {
    /// The next one in `bytes`, which are then left with what follows it.
    fn next(&mut self, bytes: &mut &[u8]) -> Option<Reply> {
        while let Some(&byte) = bytes.split_off_first() {
            if byte != b'\r' {
                self.0.extend((self.0.len() < MAX_LINE_BYTES).then_some(byte));
                continue;
            }
            let line = std::mem::take(&mut self.0);
            if let Some(reply) = Reply::of(&line) {
                let is_in_words = line.iter().any(u8::is_ascii_alphabetic);
                *bytes = bytes.strip_prefix(b"\n").filter(|_| is_in_words).unwrap_or(bytes);
                return Some(reply);
            }
        }
        None
    }
}

#[derive(Debug, PartialEq)]
enum State {
    Unchecked,
    Faulty,
    Idle,
    /// With this number, if the call was made from here.
    Connected(Option<String>),
}

pub(super) struct Dialler {
    modem: Modem,
    answers: bool,
    state: State,
    /// When the modem is next checked or, during a call, hung up.
    due: Instant,
    next_look: Instant,
    /// Whether DCD has been high in this call. It may come late, or not be wired.
    has_had_carrier: bool,
    replies: Replies,
}

impl Dialler {
    pub(super) fn new(modem: Modem, answers: bool) -> Self {
        let (now, replies) = (Instant::now(), Replies::default());
        Self { modem, answers, state: State::Unchecked, due: now, next_look: now, has_had_carrier: false, replies }
    }

    pub(super) fn deadline(&self) -> Instant {
        self.next_look
    }

    pub(super) fn link(&self) -> Link {
        match self.state {
            State::Faulty => Link::Failed("the modem does not answer, or refuses its `init`".into()),
            State::Unchecked | State::Idle => Link::Down("there is no call".into()),
            State::Connected(_) => Link::Up,
        }
    }

    fn enter(&mut self, state: State) {
        self.due = Instant::now()
            + match state {
                State::Unchecked | State::Faulty => Duration::ZERO,
                State::Idle => self.modem.check_period,
                State::Connected(_) => self.modem.hang_up_after,
            };
        (self.state, self.has_had_carrier) = (state, false);
    }

    fn is_connected(&self) -> bool {
        matches!(self.state, State::Connected(_))
    }

    /// Bytes are about to pass.
    pub(super) fn note_use(&mut self) -> Result<(), Unsent> {
        if !self.is_connected() {
            return Err(Unsent::Withheld("the call has ended".into()));
        }
        self.due = Instant::now() + self.modem.hang_up_after;
        Ok(())
    }

    /// Keeps of `bytes` what comes from the other end, and acts on what comes from the modem.
    pub(super) fn sift(&mut self, bytes: Vec<u8>) -> Vec<u8> {
        let mut rest = &bytes[..];
        while !self.is_connected() {
            match self.replies.next(&mut rest) {
                None => return Vec::new(),
                // A command would make the modem drop the call that it is answering.
                Some(Reply::Ring) if self.answers => self.due = Instant::now() + self.modem.connect_timeout,
                Some(Reply::Connect) => self.enter(State::Connected(None)),
                Some(_) => {}
            }
        }
        if !self.has_had_carrier && matches!(rest, b"3\r" | b"\r\nNO CARRIER\r\n") {
            self.enter(State::Idle);
            return Vec::new();
        }
        self.note_use().ok();
        rest.to_vec()
    }

    pub(super) async fn look_after(&mut self, tty: &mut Tty) -> io::Result<()> {
        let carrier = tty.stream.read_carrier_detect().ok();
        self.has_had_carrier |= carrier == Some(true);
        let result = match (&self.state, carrier) {
            (State::Connected(_), Some(false)) if self.has_had_carrier => {
                self.enter(State::Idle);
                Ok(())
            }
            (State::Idle, Some(true)) if self.answers => {
                self.enter(State::Connected(None));
                self.has_had_carrier = true;
                Ok(())
            }
            _ if Instant::now() < self.due => Ok(()),
            (State::Connected(_), _) => self.hang_up(tty).await,
            _ => self.check(tty).await,
        };
        self.next_look = Instant::now() + CARRIER_PERIOD;
        if let Err(Unsent::Failed(error)) = result { Err(error) } else { Ok(()) }
    }

    async fn check(&mut self, tty: &mut Tty) -> Result<(), Unsent> {
        // A modem on three wires has no DTR.
        tty.stream.write_data_terminal_ready(true).ok();
        for command in [self.modem.init.clone(), format!("ATS0={}", u8::from(self.answers))] {
            if !matches!(self.command(tty, &command, COMMAND_TIME).await?, Some(Reply::Ok | Reply::NoCarrier)) {
                self.enter(State::Faulty);
                // It may be amid a call that an earlier owner made.
                return self.end_call(tty).await;
            }
        }
        self.enter(State::Idle);
        Ok(())
    }

    pub(super) async fn call(&mut self, tty: &mut Tty, number: &str) -> Result<(), Unsent> {
        match &self.state {
            State::Connected(Some(connected)) if connected == number => return Ok(()),
            State::Connected(_) => self.hang_up(tty).await?,
            _ => {}
        }
        if self.state != State::Idle {
            self.check(tty).await?;
        }
        if let Link::Failed(reason) = self.link() {
            return Err(io::Error::other(reason).into());
        }
        let (command, patience) = (format!("{}{number}", self.modem.dial_prefix), self.modem.connect_timeout);
        let reason = match self.command(tty, &command, patience).await? {
            Some(Reply::Connect) => {
                self.enter(State::Connected(Some(number.into())));
                return Ok(());
            }
            Some(Reply::Other(reason)) => reason,
            Some(_) => "there is no carrier",
            None => {
                // Any character ends the attempt.
                self.command(tty, "", COMMAND_TIME).await?;
                self.enter(State::Unchecked);
                "it has not connected in time"
            }
        };
        Err(Unsent::Withheld(format!("the call to {number} has failed: {reason}")))
    }

    async fn hang_up(&mut self, tty: &mut Tty) -> Result<(), Unsent> {
        self.end_call(tty).await?;
        self.enter(State::Unchecked);
        Ok(())
    }

    async fn end_call(&mut self, tty: &mut Tty) -> Result<(), Unsent> {
        sleep(GUARD_TIME).await;
        tty.write(b"+++").await?;
        self.reply(tty, 2 * GUARD_TIME).await?;
        if self.command(tty, "ATH", COMMAND_TIME).await? != Some(Reply::Ok) {
            tty.stream.write_data_terminal_ready(false).ok();
            sleep(RESET_TIME).await;
        }
        Ok(())
    }

    async fn command(&mut self, tty: &mut Tty, text: &str, patience: Duration) -> Result<Option<Reply>, Unsent> {
        self.replies = Replies::default();
        tty.write(format!("{text}\r").as_bytes()).await?;
        Ok(self.reply(tty, patience).await?)
    }

    async fn reply(&mut self, tty: &mut Tty, patience: Duration) -> io::Result<Option<Reply>> {
        let end = Instant::now() + patience;
        while Instant::now() < end
            && let Ok(bytes) = timeout_at(end.into(), tty.read()).await
        {
            let mut rest = &bytes?[..];
            if let Some(reply) = std::iter::from_fn(|| self.replies.next(&mut rest)).find(|&reply| reply != Reply::Ring)
            {
                return Ok(Some(reply));
            }
        }
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

    use super::*;

    #[test]
    fn a_result_is_found_after_an_echo_and_leaves_the_data_that_follows() {
        for said in [&b"ATDT5550100\r12\r\n\x03"[..], b"ATDT5550100\r\r\nCONNECT 9600/ARQ\r\n\n\x03"] {
            let mut rest = said;
            assert_eq!((Replies::default().next(&mut rest), rest), (Some(Reply::Connect), &b"\n\x03"[..]));
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::with_cases(2000)
        })]

        #[test]
        fn noise_never_hides_the_next_result(noise in vec(any::<u8>(), 0..200), piece in 1_usize..20) {
            let (mut replies, mut last) = (Replies::default(), None);
            for mut bytes in [&noise[..], b"\r\nBUSY\r\n"].concat().chunks(piece) {
                last = std::iter::from_fn(|| replies.next(&mut bytes)).last().or(last);
                prop_assert!(replies.0.len() <= MAX_LINE_BYTES);
            }
            prop_assert_eq!(last, Reply::of(b"7"));
        }
    }
}
