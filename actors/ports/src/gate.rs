//! A TCP port that several routes share, each with callers of its own.

use std::{
    io,
    net::IpAddr,
    sync::{Arc, Mutex, MutexGuard, PoisonError, Weak},
};

use tandem_actor::{Counter, Duty, Monitor};
use tokio::sync::mpsc;

use crate::{Connection, Endpoint, Guard, Listener, Stream, listen::open_for, tls::socket};

/// The most connections that wait for their route to take them. More are closed.
const MAX_WAITING: usize = 128;

/// The port. It is open while any of its [`Door`]s is.
#[derive(Debug)]
pub struct Gate {
    endpoint: Endpoint,
    guard: Guard,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    listener: Weak<Listener>,
    ways: Vec<Way>,
}

impl std::fmt::Debug for State {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} doors", self.ways.len())
    }
}

struct Way {
    admits: Box<dyn Fn(IpAddr) -> bool + Send>,
    callers: mpsc::Sender<Stream>,
    monitor: Monitor,
}

/// One route's share of a [`Gate`].
#[derive(Debug)]
pub struct Door {
    gate: Arc<Gate>,
    listener: Arc<Listener>,
    callers: mpsc::Receiver<Stream>,
    monitor: Monitor,
}

impl Gate {
    /// One that is not open yet.
    pub fn new(endpoint: Endpoint, guard: Guard) -> Self {
        Self { endpoint, guard, state: Mutex::default() }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Takes the callers that `admits` says yes to. While the port cannot be opened, it says so to `duty` and tries again.
    pub async fn open(self: Arc<Self>, duty: &impl Duty, admits: impl Fn(IpAddr) -> bool + Send + 'static) -> Door {
        let listener = open_for(duty, self.endpoint, || self.listener()).await;
        let ((sender, callers), monitor) = (mpsc::channel(MAX_WAITING), duty.monitor().clone());
        self.state().ways.push(Way { admits: Box::new(admits), callers: sender, monitor: monitor.clone() });
        Door { gate: self, listener, callers, monitor }
    }

    fn listener(&self) -> io::Result<Arc<Listener>> {
        let mut state = self.state();
        state.ways.retain(|way| !way.callers.is_closed());
        let listener =
            state.listener.upgrade().map_or_else(|| Listener::bind(self.endpoint, &self.guard).map(Arc::new), Ok)?;
        state.listener = Arc::downgrade(&listener);
        Ok(listener)
    }

    fn direct(&self, stream: Stream) {
        let Ok(from) = socket(&stream).peer_addr() else { return };
        match self.state().ways.iter().find(|way| !way.callers.is_closed() && (way.admits)(from.ip())) {
            Some(way) => way.monitor.add(Counter::TurnedAway, way.callers.try_send(stream).is_err().into()),
            None => self.guard.refuse(from, "no route's `allow` list has its address"),
        }
    }
}

impl Door {
    /// The next connection. Whichever door is waiting takes the callers of all. Safe to cancel.
    pub async fn accept(&mut self) -> Connection {
        loop {
            tokio::select! {
                biased;
                Some(stream) = self.callers.recv() => match Connection::new(stream, &self.gate.guard, &self.monitor) {
                    Ok(connection) => return connection,
                    Err(error) => tracing::debug!("a caller has gone at once: {error}"),
                },
                stream = self.listener.next_stream() => self.gate.direct(stream),
            }
        }
    }
}
