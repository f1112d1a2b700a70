//! Ports, as the stations on them share them.
//!
//! A [`Port`] is open while any station has a [`Tap`] on it. Its actor cuts what comes in into
//! frames, and the `board` gives each to the station that it is for. A station answers on the
//! [`Path`] that the frame came by; an [`Association`] follows the other station from path to path.

mod association;
mod board;
mod ip;
mod line;
mod path;

use std::{
    net::SocketAddr,
    sync::{Arc, Weak},
    time::{Duration, Instant},
};

use tandem_actor::{Child, Lease, Monitor, Supervisor};
use tandem_config::{Network, Transport};
use tandem_ports::{Guard, SerialPort};
use tokio::sync::{Mutex, MutexGuard, mpsc, oneshot, watch};

use self::board::{Board, Membership};
pub(crate) use self::{
    association::{Association, Happening},
    board::Claim,
    path::{Path, Used, Whereabouts},
};
use crate::link::Frame;

/// The most frames that wait for one station. More are dropped, and counted.
const MAX_WAITING: usize = 256;

/// What a port is.
#[derive(Clone, Debug)]
pub enum Carrier {
    /// It is on an IP network.
    Network {
        /// What it does there.
        network: Network,
        /// Whether the host has its address only while it owns the port.
        is_floating: bool,
        /// Who may use it.
        guard: Guard,
    },
    /// It is a serial port.
    Serial(SerialPort),
}

/// One port of this node.
#[derive(Debug)]
pub struct Port {
    name: String,
    carrier: Carrier,
    supervisor: Supervisor,
    open: Mutex<Weak<Open>>,
    /// Polls queue at the first for the second. Commands go straight to the second.
    turns: [Mutex<()>; 2],
}

/// A station's place on a port.
#[derive(Clone, Debug)]
pub struct Berth {
    /// The port.
    pub port: Arc<Port>,
    /// It is told where the connections to that port come from.
    pub callers: watch::Sender<Vec<SocketAddr>>,
}

/// A port, for one spell of ownership.
#[derive(Debug)]
struct Open {
    epoch: u64,
    board: Arc<Board>,
    calls: mpsc::Sender<Call>,
    _actor: Child,
}

/// A station's wish for a path to another.
#[derive(Debug)]
struct Call {
    station: u16,
    /// For a modem.
    number: Option<String>,
    made: Instant,
    patience: Duration,
    answer: oneshot::Sender<Result<Arc<Path>, String>>,
}

/// What a station hears of its port.
#[derive(Debug)]
pub(crate) enum News {
    /// It has arrived at that time.
    Frame(Arc<Path>, Frame, Instant),
    /// Somebody has connected. It may be that no other station is on the port to be meant.
    Caller { path: Arc<Path>, is_for_us: bool },
    /// The port has opened, or has failed for this reason.
    State(Result<(), String>),
}

impl Port {
    /// The port called `name`, whose actors run under `supervisor`.
    pub fn new(name: &str, carrier: Carrier, supervisor: Supervisor) -> Self {
        Self { name: format!("port.{name}"), carrier, supervisor, open: Mutex::default(), turns: Default::default() }
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    /// Whether it can find a station that has not called.
    pub(crate) fn can_call(&self, number: Option<&str>) -> bool {
        match &self.carrier {
            Carrier::Network { network, .. } => network.connect.is_some(),
            Carrier::Serial(port) => !port.is_dial_up() || number.is_some(),
        }
    }

    /// Whether it calls only when there is something to say, since the other end may call too, or a call is dear.
    pub(crate) fn calls_on_demand(&self) -> bool {
        match &self.carrier {
            Carrier::Network { network, .. } => network.listen.is_some() && network.transport != Transport::Udp,
            Carrier::Serial(port) => port.is_dial_up(),
        }
    }

    pub(crate) fn is_dial_up(&self) -> bool {
        matches!(&self.carrier, Carrier::Serial(port) if port.is_dial_up())
    }

    /// The longest that it may take to make a call, beside a station's own timeout.
    pub(crate) fn time_to_call(&self) -> Duration {
        if let Carrier::Serial(port) = &self.carrier { port.settings.time_to_call() } else { Duration::ZERO }
    }

    /// Waits until no other master of this node is amid an exchange on the port. Callers have a line each.
    pub(crate) async fn turn(&self, is_urgent: bool) -> Option<MutexGuard<'_, ()>> {
        if matches!(&self.carrier, Carrier::Network { network, .. } if network.connect.is_none()) {
            return None;
        }
        let _queued = if is_urgent { None } else { Some(self.turns[0].lock().await) };
        Some(self.turns[1].lock().await)
    }

    async fn open(&self, lease: &Lease) -> Arc<Open> {
        let mut known = self.open.lock().await;
        if let Some(open) = known.upgrade().filter(|open| open.epoch == lease.epoch()) {
            return open;
        }
        let (board, (calls, wishes)) = (Arc::new(Board::default()), mpsc::channel(MAX_WAITING));
        let actor = Actor {
            name: self.name.clone(),
            board: board.clone(),
            calls: Arc::new(Mutex::new(wishes)),
            supervisor: self.supervisor.clone(),
        };
        let (carrier, epoch, lease) = (self.carrier.clone(), lease.epoch(), lease.clone());
        let run = move || actor.clone().run(carrier.clone(), lease.clone());
        let open = Arc::new(Open { epoch, board, calls, _actor: self.supervisor.keep_running(&self.name, run).await });
        *known = Arc::downgrade(&open);
        open
    }
}

/// The actor of an open port.
#[derive(Clone)]
struct Actor {
    name: String,
    board: Arc<Board>,
    calls: Arc<Mutex<mpsc::Receiver<Call>>>,
    supervisor: Supervisor,
}

impl Actor {
    async fn run(self, carrier: Carrier, lease: Lease) {
        let calls = &mut *self.calls.lock().await;
        match carrier {
            Carrier::Network { network, is_floating, guard } => {
                self.run_network(&network, is_floating, &guard, calls).await;
            }
            Carrier::Serial(port) => self.run_line(&port, lease, calls).await,
        }
    }
}

impl Berth {
    /// Opens the port unless it is open, and takes the frames that `claim` means.
    pub(crate) async fn tap(&self, claim: Claim, monitor: &Monitor, lease: &Lease) -> Tap {
        let (open, (sender, inbox)) = (self.port.open(lease).await, mpsc::channel(MAX_WAITING));
        let membership = open.board.join(claim, sender, monitor.clone(), self.callers.clone());
        let mut state = open.board.state.subscribe();
        state.mark_changed();
        Tap { gate: Gate { port: self.port.clone(), open }, inbox, state, _membership: Some(membership) }
    }
}

/// One station's share of what comes in on a port.
#[derive(Debug)]
pub(crate) struct Tap {
    pub(crate) gate: Gate,
    inbox: mpsc::Receiver<News>,
    state: watch::Receiver<Option<Result<(), String>>>,
    _membership: Option<Membership>,
}

impl Tap {
    /// Safe to cancel.
    pub(crate) async fn next(&mut self) -> News {
        loop {
            tokio::select! {
                biased;
                _ = self.state.changed() => if let Some(state) = self.state.borrow_and_update().clone() {
                    return News::State(state);
                },
                Some(news) = self.inbox.recv() => return news,
            }
        }
    }

    /// A tap that hears only what is given to it here.
    pub(crate) fn branch(&self) -> (mpsc::Sender<News>, Self) {
        let (sender, inbox) = mpsc::channel(MAX_WAITING);
        (
            sender,
            Self { gate: self.gate.clone(), inbox, state: self.gate.open.board.state.subscribe(), _membership: None },
        )
    }
}

/// The ways out of an open port.
#[derive(Clone, Debug)]
pub(crate) struct Gate {
    pub(crate) port: Arc<Port>,
    open: Arc<Open>,
}

impl Gate {
    /// The path to where the port connects, or its modem dials. It is made if it is not there.
    pub(crate) async fn call(
        &self,
        station: u16,
        number: Option<String>,
        patience: Duration,
    ) -> Result<Arc<Path>, String> {
        let (answer, path) = oneshot::channel();
        let call = Call { station, number, made: Instant::now(), patience, answer };
        self.open.calls.try_send(call).map_err(|_| "too many calls are waiting")?;
        // Another station's call may go first.
        match tokio::time::timeout(2 * (patience + self.port.time_to_call()), path).await {
            Ok(Ok(path)) => path,
            _ => Err(self.fault().unwrap_or_else(|| format!("{} has made no call in time", self.port.name))),
        }
    }

    /// The path to a station that has called, and was last heard at `whereabouts`.
    pub(crate) fn find(&self, whereabouts: Option<Whereabouts>) -> Option<Arc<Path>> {
        self.open.board.find(whereabouts)
    }

    pub(crate) fn fault(&self) -> Option<String> {
        self.open.board.fault()
    }

    pub(crate) fn supervisor(&self) -> &Supervisor {
        &self.port.supervisor
    }
}
