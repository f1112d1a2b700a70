//! Serial ports. Each that is open is an actor, which alone touches the device.

mod actor;
mod modem;
mod tty;

use std::{
    io,
    time::{Duration, Instant},
};

use tandem_actor::{Backoff, Child, Duty, Hold, Lease, Link, Supervisor};
use tandem_config::serial::{Mode, Settings};
use tokio::sync::{mpsc, oneshot};

use self::{actor::Actor, tty::Tty};

/// The most reads that wait for the port's user. More are dropped, as a UART would.
const MAX_HEARD: usize = 1024;
const OPEN_PAUSES: Backoff = Backoff::new(Duration::from_millis(50), Duration::from_secs(1));

/// What has happened on a serial port.
#[derive(Debug)]
pub enum Heard {
    /// These bytes came in, at that time.
    Bytes(Instant, Vec<u8>),
    /// A modem's call has begun or ended, or the modem has failed.
    Call(Link),
}

/// Why bytes have not been sent, or a call has not been made.
#[derive(Debug, thiserror::Error)]
pub enum Unsent {
    /// None of them went out, since this node is not sure that it owns the line.
    #[error("this node no longer owns the line")]
    NotOwner,
    /// None of them went out, for this reason.
    #[error("{0}")]
    Withheld(String),
    /// The port has failed, and some or all of them may have.
    #[error(transparent)]
    Failed(#[from] io::Error),
}

enum Job {
    Send(Vec<u8>, Instant),
    Call(String),
}

type Request = (Job, oneshot::Sender<Result<(), Unsent>>);

/// An open serial port. Dropping it closes the port.
#[derive(Debug)]
pub struct Serial {
    sender: SerialSender,
    heard: mpsc::Receiver<io::Result<Heard>>,
    _actor: Child,
}

/// Sends on a [`Serial`] port for as long as that is open.
#[derive(Clone, Debug)]
pub struct SerialSender {
    path: String,
    requests: mpsc::Sender<Request>,
}

/// A serial port that may be opened.
#[derive(Clone, Debug)]
pub struct SerialPort {
    /// What its actor is called.
    pub name: String,
    /// How it is set up.
    pub settings: Settings,
    /// Under which its actor runs.
    pub supervisor: Supervisor,
}

impl SerialPort {
    /// Opens it, once. Only the owner of a line may, since opening raises RTS and DTR.
    ///
    /// Nothing is sent unless `lease` is firm at that instant. A modem takes calls only if it `answers`.
    pub async fn open(&self, lease: Lease, answers: bool) -> io::Result<Serial> {
        let path = self.settings.path.clone();
        let named = |error: io::Error| io::Error::new(error.kind(), format!("cannot open {path}: {error}"));
        let tty = Tty::open(self.settings.clone(), lease).map_err(named)?;
        let ((requests, jobs), (news, heard)) = (mpsc::channel(1), mpsc::channel(MAX_HEARD));
        let actor = self.supervisor.run_once(&self.name, Actor::new(tty, news, answers).run(jobs)).await;
        Ok(Serial { sender: SerialSender { path, requests }, heard, _actor: actor })
    }

    /// Opens it for a route. While that fails, it says so to `duty` and tries again.
    pub async fn keep_trying(&self, duty: &impl Duty, hold: &impl Hold) -> Serial {
        let mut pauses = OPEN_PAUSES;
        loop {
            tokio::time::sleep(pauses.pause()).await;
            match self.open(hold.lease(), true).await {
                Ok(serial) => return serial,
                Err(error) => duty.report(Link::Failed(error.to_string())),
            }
        }
    }

    /// Whether it has a modem.
    pub fn is_dial_up(&self) -> bool {
        matches!(self.settings.mode, Mode::DialUp(_))
    }
}

impl SerialSender {
    /// Sends `bytes` if the line is free by `deadline`, and waits until the last is out.
    ///
    /// If this is cancelled before the first byte has gone, none goes.
    pub async fn send(&self, bytes: &[u8], deadline: Instant) -> Result<(), Unsent> {
        self.ask(Job::Send(bytes.to_vec(), deadline)).await
    }

    /// Makes sure that the modem is connected to `number`.
    pub async fn call(&self, number: &str) -> Result<(), Unsent> {
        self.ask(Job::Call(number.into())).await
    }

    async fn ask(&self, job: Job) -> Result<(), Unsent> {
        let (done, result) = oneshot::channel();
        self.requests.send((job, done)).await.map_err(|_| self.gone())?;
        result.await.map_err(|_| self.gone())?
    }

    fn gone(&self) -> io::Error {
        io::Error::other(format!("{} has gone", self.path))
    }
}

impl Serial {
    /// What sends on it.
    pub fn sender(&self) -> &SerialSender {
        &self.sender
    }

    /// The next thing to happen. After an error the port must be opened anew. Safe to cancel.
    pub async fn receive(&mut self) -> io::Result<Heard> {
        self.heard.recv().await.unwrap_or_else(|| Err(self.sender.gone()))
    }

    /// Whether [`Self::receive`] has something at hand.
    pub fn has_news(&self) -> bool {
        !self.heard.is_empty()
    }
}
