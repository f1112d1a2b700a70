//! A node's log. It goes to standard error through a thread, so that a reader that has stopped holds
//! up nothing else, and its latest lines are kept for the support bundle.

use std::{
    collections::VecDeque,
    io::{self, IsTerminal, Write},
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use anyhow::{Context, Result};
use tandem_telemetry::Telemetry;
use tracing_subscriber::{EnvFilter, layer::SubscriberExt, util::SubscriberInitExt};

const MAX_LINES: usize = 2000;
const MAX_LINE_BYTES: usize = 4096;
/// How long a line is waited for, so that it is out even if the process ends right after.
const PATIENCE: Duration = Duration::from_millis(20);

#[derive(Debug, Default)]
pub(crate) struct Log {
    lines: Mutex<Lines>,
    has_changed: Condvar,
}

#[derive(Debug, Default)]
struct Lines {
    latest: VecDeque<Vec<u8>>,
    /// How many have not been written, including those that have been forgotten.
    unwritten: usize,
    /// Set from when a line was waited for in vain until all are written.
    is_stuck: bool,
}

impl Log {
    pub(crate) fn start(telemetry: Telemetry) -> Result<Arc<Self>> {
        // zenoh would log each of its many attempts to reach a node that is down, and h2 each export of the log.
        let filter = std::env::var("TANDEM_LOG").unwrap_or_else(|_| "info".into());
        let filter =
            EnvFilter::try_new(format!("zenoh=off,openraft=off,netlink=off,h2=off,actix_server=warn,{filter}"))
                .context("TANDEM_LOG is not a log filter")?;
        let log = Arc::new(Self::default());
        let text = tracing_subscriber::fmt::layer().with_target(false).log_internal_errors(false);
        let text = text.with_ansi(io::stderr().is_terminal()).with_writer(log.clone());
        let written = log.clone();
        std::thread::Builder::new().name("log".into()).spawn(move || written.write_out())?;
        tracing_subscriber::registry().with(filter).with(text).with(telemetry).init();
        Ok(log)
    }

    fn lines(&self) -> MutexGuard<'_, Lines> {
        self.lines.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The latest lines, without their colours.
    pub(crate) fn latest(&self) -> String {
        let bytes: Vec<u8> = self.lines().latest.iter().flatten().copied().collect();
        let text = String::from_utf8_lossy(&bytes);
        let mut pieces = text.split('\x1b');
        pieces.next().into_iter().chain(pieces.filter_map(|piece| Some(piece.split_once('m')?.1))).collect()
    }

    fn write_out(&self) {
        while let Ok(lines) = self.has_changed.wait_while(self.lines(), |lines| lines.unwritten == 0) {
            let (count, kept) = (lines.unwritten, lines.latest.len());
            let loss = (count > kept).then(|| format!("{} lines of the log were not read in time\n", count - kept));
            let new = lines.latest.range(kept.saturating_sub(count)..).flatten().copied();
            let bytes: Vec<u8> = loss.unwrap_or_default().bytes().chain(new).collect();
            drop(lines);
            io::stderr().write_all(&bytes).ok();
            let mut lines = self.lines();
            lines.unwritten -= count;
            lines.is_stuck &= lines.unwritten > 0;
            self.has_changed.notify_all();
        }
    }
}

/// Each write is one line.
impl Write for &Log {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let mut lines = self.lines();
        if lines.latest.len() == MAX_LINES {
            lines.latest.pop_front();
        }
        lines.latest.push_back(line.get(..MAX_LINE_BYTES).map_or_else(|| line.into(), |cut| [cut, b"\n"].concat()));
        lines.unwritten += 1;
        self.has_changed.notify_all();
        let must_wait = |lines: &mut Lines| lines.unwritten > 0 && !lines.is_stuck;
        if let Ok((mut lines, wait)) = self.has_changed.wait_timeout_while(lines, PATIENCE, must_wait) {
            lines.is_stuck |= wait.timed_out();
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
