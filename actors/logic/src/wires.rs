//! The serial ports that a program has to itself. They are open for as long as this node has the task.

use std::{
    collections::VecDeque,
    convert::Infallible,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use tandem_actor::Lease;
use tandem_ports::{Heard, Serial, SerialPort, Unsent};
use tokio::sync::mpsc;

const MAX_UNREAD: usize = 4096;
const MAX_UNSENT: usize = 64;
/// How long bytes may wait for a quiet line, and the pause before a port that has failed is tried again.
const PAUSE: Duration = Duration::from_secs(1);

/// What the program and the port share.
#[derive(Default)]
pub(crate) struct End {
    pub(crate) is_up: bool,
    /// What the program knows it by, while it has it open.
    pub(crate) id: Option<i64>,
    pub(crate) unread: VecDeque<u8>,
    pub(crate) fault: Option<String>,
}

#[derive(Clone)]
pub(crate) struct Wire {
    /// As the site has it.
    pub(crate) name: String,
    pub(crate) unsent: mpsc::Sender<Vec<u8>>,
    end: Arc<Mutex<End>>,
}

impl Wire {
    /// Tries `port` once, so that the first scan finds it open. It also gives the work that keeps it so.
    pub(crate) async fn open(port: &SerialPort, lease: Lease) -> (Self, impl Future<Output = Infallible>) {
        let (unsent, mut waiting) = mpsc::channel(MAX_UNSENT);
        let wire = Self { name: port.name.trim_start_matches("port.").into(), unsent, end: Arc::default() };
        let mut opened = port.open(lease.clone(), false).await;
        wire.end().is_up = opened.is_ok();
        (wire.clone(), async move {
            loop {
                let Err(error) = async { wire.carry(opened?, &mut waiting).await }.await;
                *wire.end() = End { fault: Some(format!("port.{}: {error}", wire.name)), ..End::default() };
                tokio::time::sleep(PAUSE).await;
                while waiting.try_recv().is_ok() {}
                opened = port.open(lease.clone(), false).await;
            }
        })
    }

    pub(crate) fn end(&self) -> MutexGuard<'_, End> {
        self.end.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn carry(&self, mut serial: Serial, waiting: &mut mpsc::Receiver<Vec<u8>>) -> std::io::Result<Infallible> {
        self.end().is_up = true;
        loop {
            tokio::select! {
                heard = serial.receive() => if let Heard::Bytes(_, bytes) = heard? {
                    self.hear(&bytes);
                },
                Some(bytes) = waiting.recv() => match serial.sender().send(&bytes, Instant::now() + PAUSE).await {
                    Ok(()) => {}
                    Err(Unsent::Failed(error)) => return Err(error),
                    Err(why) => self.end().fault = Some(format!("port.{}: bytes were not sent: {why}", self.name)),
                },
            }
        }
    }

    fn hear(&self, bytes: &[u8]) {
        let mut end = self.end();
        if end.id.is_some() && end.unread.len() + bytes.len() > MAX_UNREAD {
            end.fault = Some(format!("port.{}: bytes are lost, since {MAX_UNREAD} wait to be read", self.name));
        }
        let room = end.id.map_or(0, |_| MAX_UNREAD - end.unread.len());
        end.unread.extend(bytes.iter().take(room));
    }
}
