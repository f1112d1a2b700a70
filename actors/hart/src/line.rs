//! An open loop: taking turns with another master, and one request at a time.

use std::time::{Duration, Instant};

use tandem_actor::{Counter, Ends, Lease, Monitor, Passage, until};
use tandem_config::{
    hart::{Locator, Manner},
    serial,
};
use tandem_ports::{Heard, Serial, SerialPort, Unsent};

use crate::{
    frame::{self, Address, Frame, Framer, Sender},
    universal::{Identity, Reply, TAG_LENGTH, command, meaning, pack},
};

const MAX_PREAMBLES: u8 = 20;
/// In characters: the silence that shows that nobody has the turn, for a primary master and a secondary one.
const FREE: [usize; 2] = [33, 41];
/// That which shows that the other master does not want its turn.
const GRANT: usize = 8;
/// Longer than a USB modem holds back the bytes of a frame.
const PAUSE: Duration = Duration::from_millis(100);

/// Why a device has given no usable reply.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    /// The port cannot be used, for this reason.
    #[error("{0}")]
    Port(String),
    /// Nothing was sent, for this reason.
    #[error("{0}")]
    Unsent(String),
    /// No reply has come. A write may or may not have been carried out.
    #[error("the device does not answer")]
    Silent,
    /// It has answered with this code, and no data.
    #[error("the device has answered with code {code}: {}", meaning(*code))]
    Refused {
        /// Its response code.
        code: u8,
    },
    /// Its reply is too short, or of a revision before 5.
    #[error("the device's reply is not understood")]
    Unknown,
}

/// Whom a request is for, and how.
#[derive(Clone, Copy)]
pub(crate) struct Call<'a> {
    pub(crate) manner: &'a Manner,
    pub(crate) monitor: &'a Monitor,
}

#[derive(Debug)]
pub(crate) struct Line {
    serial: Serial,
    settings: serial::Settings,
    framer: Framer,
    last_heard: Instant,
    /// Who has sent the last thing that was heard, if that was a whole frame, and whether it names the primary master.
    last_frame: Option<(Sender, bool)>,
}

impl Line {
    pub(crate) async fn open(port: &SerialPort, lease: Lease) -> Result<Self, Failure> {
        let serial = port.open(lease, false).await.map_err(|error| Failure::Port(error.to_string()))?;
        let (settings, framer) = (port.settings.clone(), Framer::default());
        Ok(Self { serial, settings, framer, last_heard: Instant::now(), last_frame: None })
    }

    pub(crate) async fn identify(&mut self, call: Call<'_>, locator: &Locator) -> Result<Identity, Failure> {
        let (address, command, data) = match locator {
            Locator::Address(station) => (Address::Polling(*station), command::IDENTIFY, Vec::new()),
            Locator::Tag(tag) => (Address::EVERY_DEVICE, command::IDENTIFY_BY_TAG, pack(tag, TAG_LENGTH)),
        };
        match self.ask(call, (address, 0), command, data, call.manner.retries).await? {
            Reply { code, data, .. } if data.is_empty() => Err(Failure::Refused { code }),
            Reply { data, .. } => Identity::parse(&data).ok_or(Failure::Unknown),
        }
    }

    pub(crate) async fn read(&mut self, call: Call<'_>, device: &Identity, command: u8) -> Result<Reply, Failure> {
        self.ask(call, (device.address, device.preambles), command, Vec::new(), call.manner.retries).await
    }

    /// Sends a request once.
    pub(crate) async fn tell(
        &mut self,
        call: Call<'_>,
        device: &Identity,
        command: u8,
        data: Vec<u8>,
    ) -> Result<Reply, Failure> {
        self.ask(call, (device.address, device.preambles), command, data, 0).await
    }

    async fn ask(
        &mut self,
        call: Call<'_>,
        (address, preambles): (Address, u8),
        command: u8,
        data: Vec<u8>,
        retries: u8,
    ) -> Result<Reply, Failure> {
        let request = Frame { sender: Sender::Master, is_primary: !call.manner.is_secondary, address, command, data };
        let mut result = self.exchange(call, &request, preambles.clamp(call.manner.preambles, MAX_PREAMBLES)).await;
        for _ in 0..retries {
            if let Err(Failure::Silent | Failure::Refused { .. }) = result {
                // Until it has answered, nobody knows how many a device needs.
                result = self.exchange(call, &request, MAX_PREAMBLES).await;
            }
        }
        result
    }

    async fn exchange(&mut self, call: Call<'_>, request: &Frame, preambles: u8) -> Result<Reply, Failure> {
        let (bytes, longest) = (request.encode(preambles), self.settings.time_of(frame::MAX_BYTES));
        self.await_turn(call, Instant::now() + call.manner.timeout + 2 * longest).await?;
        let deadline = Instant::now() + self.settings.longest_delay() + call.manner.timeout;
        (self.last_heard, self.last_frame) = (Instant::now() + self.settings.time_of(bytes.len()), None);
        self.serial.sender().send(&bytes, deadline).await.map_err(|unsent| match unsent {
            Unsent::Failed(error) => Failure::Port(error.to_string()),
            unsent => Failure::Unsent(unsent.to_string()),
        })?;
        call.monitor.record(Ends::SERIAL, Passage::Sent, &bytes);
        call.monitor.count(Counter::FramesOut);
        let end = Instant::now() + call.manner.timeout;
        // A reply is not late while its bytes keep coming.
        while let Some(frames) = self.hear(call, end.max(self.last_heard + PAUSE)).await? {
            if let Some(frame) = frames.iter().find(|frame| frame.answers(request)) {
                call.monitor.count(Counter::FramesIn);
                let reply = Reply::parse(&frame.data).ok_or(Failure::Unknown)?;
                (reply.code != 0).then(|| call.monitor.count(Counter::Exceptions));
                return if reply.is_put_off() { Err(Failure::Refused { code: reply.code }) } else { Ok(reply) };
            }
            if Instant::now() >= end + longest {
                break;
            }
        }
        call.monitor.count(Counter::Timeouts);
        Err(Failure::Silent)
    }

    /// Each reply gives the turn to the master that it does not name.
    pub(crate) async fn await_turn(&mut self, call: Call<'_>, give_up: Instant) -> Result<(), Failure> {
        loop {
            let silence = match self.last_frame {
                Some((Sender::Master, _)) | None => FREE[usize::from(call.manner.is_secondary)],
                Some((_, is_primary)) if is_primary == call.manner.is_secondary => 0,
                Some(_) => GRANT,
            };
            if self.hear(call, self.last_heard + self.settings.time_of(silence)).await?.is_none() {
                self.framer = Framer::default();
                return Ok(());
            }
            if Instant::now() >= give_up {
                return Err(Failure::Unsent("the loop is never quiet".into()));
            }
        }
    }

    /// The frames that the next bytes complete, if any bytes come by `end`.
    async fn hear(&mut self, call: Call<'_>, end: Instant) -> Result<Option<Vec<Frame>>, Failure> {
        let heard = tokio::select! {
            biased;
            heard = self.serial.receive() => heard.map_err(|error| Failure::Port(error.to_string()))?,
            () = until(Some(end)) => return Ok(None),
        };
        let Heard::Bytes(time, bytes) = heard else { return Ok(Some(Vec::new())) };
        call.monitor.record(Ends::SERIAL, Passage::Received, &bytes);
        if time > std::mem::replace(&mut self.last_heard, time) + PAUSE + self.settings.time_of(bytes.len()) {
            self.framer = Framer::default();
        }
        let frames = self.framer.handle_bytes(&bytes);
        call.monitor.add(Counter::BadFrames, frames.iter().filter(|frame| frame.is_err()).count());
        // A modem makes a stray character as the carrier goes, which takes no turn away.
        if let Some(frame) = frames.last() {
            self.last_frame = frame.as_ref().ok().map(|frame| (frame.sender, frame.is_primary));
        } else if self.framer.is_amid_frame() {
            self.last_frame = None;
        }
        Ok(Some(frames.into_iter().flatten().collect()))
    }
}
