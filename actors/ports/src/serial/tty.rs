//! The device itself: its settings, its control lines, and bytes in and out.

use std::{
    collections::VecDeque,
    io::{self, ErrorKind},
    time::{Duration, Instant},
};

use tandem_actor::{Lease, until};
use tandem_config::serial::{Mode, Parity, Settings};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    time::{sleep, timeout},
};
use tokio_serial::{ClearBuffer, DataBits, FlowControl, SerialPort, SerialStream, StopBits};

use super::Unsent;

/// How long a driver may take beyond the time that the bytes need.
const SLACK: Duration = Duration::from_secs(1);
const READ_BYTES: usize = 1024;

pub(super) struct Tty {
    pub(super) stream: SerialStream,
    pub(super) settings: Settings,
    pub(super) lease: Lease,
    /// When the line was last known to be in use by another.
    pub(super) last_heard: Instant,
    echo: Echo,
}

/// What has been sent, and should be heard.
#[derive(Default)]
struct Echo {
    expected: VecDeque<u8>,
    until: Option<Instant>,
    has_begun: bool,
}

impl Echo {
    /// Whether `byte` is the next of it. Turning a line around can make a stray byte before the first.
    fn takes(&mut self, byte: u8, now: Instant) -> bool {
        let is_next = Some(now) < self.until && self.expected.pop_front_if(|next| *next == byte).is_some();
        if self.has_begun && !is_next {
            self.expected.clear();
        }
        self.has_begun = is_next && !self.expected.is_empty();
        is_next
    }
}

impl Tty {
    pub(super) fn open(settings: Settings, lease: Lease) -> io::Result<Self> {
        let format = settings.format;
        // A pseudo-terminal would stay locked after this process was killed.
        let is_real = !std::fs::canonicalize(&settings.path)?.starts_with("/dev/pts");
        let builder = tokio_serial::new(&settings.path, settings.baud)
            .data_bits(if format.data_bits == 7 { DataBits::Seven } else { DataBits::Eight })
            .parity(match format.parity {
                Parity::None => tokio_serial::Parity::None,
                Parity::Even => tokio_serial::Parity::Even,
                Parity::Odd => tokio_serial::Parity::Odd,
            })
            .stop_bits(if format.stop_bits == 2 { StopBits::Two } else { StopBits::One })
            .flow_control(FlowControl::None)
            .exclusive(is_real);
        let now = Instant::now();
        let mut tty =
            Self { stream: SerialStream::open(&builder)?, settings, lease, last_heard: now, echo: Echo::default() };
        match tty.settings.mode {
            Mode::Rs232(Some(level)) => tty.set_rts(level)?,
            Mode::Keyed(_) => tty.set_rts(false)?,
            _ => {}
        }
        // What came while another node had the line was for that node.
        tty.stream.clear(ClearBuffer::Input)?;
        Ok(tty)
    }

    pub(super) fn set_rts(&mut self, level: bool) -> io::Result<()> {
        let set = self.stream.write_request_to_send(level);
        set.map_err(|error| io::Error::other(format!("its RTS line cannot be set: {error}")))
    }

    /// The next bytes that are not this port's own. Safe to cancel.
    pub(super) async fn read(&mut self) -> io::Result<Vec<u8>> {
        let mut buffer = [0; READ_BYTES];
        loop {
            let count = self.stream.read(&mut buffer).await?;
            if count == 0 {
                return Err(io::Error::new(ErrorKind::UnexpectedEof, "the device has been unplugged"));
            }
            let now = Instant::now();
            let theirs: Vec<_> = buffer[..count].iter().copied().filter(|&byte| !self.echo.takes(byte, now)).collect();
            if !theirs.is_empty() {
                self.last_heard = now;
                return Ok(theirs);
            }
        }
    }

    /// Sends `bytes` now, and waits until their last bit is out.
    pub(super) async fn write(&mut self, bytes: &[u8]) -> Result<(), Unsent> {
        let (time, began) = (self.settings.time_of(bytes.len()), Instant::now());
        if !self.lease.is_firm() {
            return Err(Unsent::NotOwner);
        }
        if self.settings.echo == Some(true) {
            if Some(began) >= self.echo.until {
                self.echo = Echo::default();
            }
            self.echo.expected.extend(bytes);
            self.echo.until = Some(began + time + SLACK);
        }
        let sending = async {
            self.stream.write_all(bytes).await?;
            if matches!(self.settings.mode, Mode::Keyed(_)) {
                // Draining blocks the thread, so it is left only the last moment.
                until(Some(began + time)).await;
            }
            while self.stream.bytes_to_write()? > 0 {
                sleep(Duration::from_millis(1)).await;
            }
            tokio::task::block_in_place(|| io::Write::flush(&mut self.stream))
        };
        let stuck = |_| io::Error::new(ErrorKind::TimedOut, "the device sends nothing");
        Ok(timeout(time + SLACK, sending).await.map_err(stuck)??)
    }
}

impl Drop for Tty {
    fn drop(&mut self) {
        // Closing would wait for these bytes, and the line may be another node's by now.
        if self.stream.bytes_to_write().is_ok_and(|count| count > 0) {
            self.stream.clear(ClearBuffer::Output).ok();
        }
        self.stream.write_request_to_send(false).ok();
        self.stream.write_data_terminal_ready(false).ok();
    }
}
