//! A TCP port that several routes share, each with callers of its own.

use std::{
    io,
    net::{IpAddr, SocketAddr},
    sync::{Arc, Mutex, MutexGuard, PoisonError, Weak},
};

use tandem_actor::{Counter, Duty, Monitor};
use tokio::{
    net::{TcpListener, TcpStream},
    sync::mpsc,
};

use crate::{
    Connection, Endpoint,
    listen::{next_caller, open_for},
};

/// The most connections that wait for their route to take them. More are closed.
const MAX_WAITING: usize = 128;

/// The port. It is open while any of its [`Door`]s is.
#[derive(Debug)]
pub struct Gate {
    endpoint: Endpoint,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    listener: Weak<TcpListener>,
    ways: Vec<Way>,
    last_stranger: Option<IpAddr>,
}

impl std::fmt::Debug for State {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} doors", self.ways.len())
    }
}

struct Way {
    admits: Box<dyn Fn(IpAddr) -> bool + Send>,
    callers: mpsc::Sender<TcpStream>,
    monitor: Monitor,
}

/// One route's share of a [`Gate`].
#[derive(Debug)]
pub struct Door {
    gate: Arc<Gate>,
    listener: Arc<TcpListener>,
    callers: mpsc::Receiver<TcpStream>,
    monitor: Monitor,
}

impl Gate {
    /// One that is not open yet.
    pub fn new(endpoint: Endpoint) -> Self {
        Self { endpoint, state: Mutex::default() }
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

    fn listener(&self) -> io::Result<Arc<TcpListener>> {
        let mut state = self.state();
        state.ways.retain(|way| !way.callers.is_closed());
        let listener = state.listener.upgrade().map_or_else(|| self.endpoint.bind().map(Arc::new), Ok)?;
        state.listener = Arc::downgrade(&listener);
        Ok(listener)
    }

    fn direct(&self, stream: TcpStream, from: SocketAddr) {
        let State { ways, last_stranger, .. } = &mut *self.state();
        match ways.iter().find(|way| !way.callers.is_closed() && (way.admits)(from.ip())) {
            Some(way) => way.monitor.add(Counter::TurnedAway, way.callers.try_send(stream).is_err().into()),
            None => {
                ways.iter().for_each(|way| way.monitor.count(Counter::TurnedAway));
                if last_stranger.replace(from.ip()) != Some(from.ip()) {
                    tracing::warn!(
                        "{} is turned away, since no `allow` list on {} has it",
                        from.ip(),
                        self.endpoint.address
                    );
                }
            }
        }
    }
}

impl Door {
    /// The next connection. Whichever door is waiting takes the callers of all. Safe to cancel.
    pub async fn accept(&mut self) -> Connection {
        loop {
            tokio::select! {
                biased;
                Some(stream) = self.callers.recv() => match Connection::new(stream, &self.monitor) {
                    Ok(connection) => return connection,
                    Err(error) => tracing::warn!("cannot accept a connection: {error}"),
                },
                (stream, from) = next_caller(&self.listener) => self.gate.direct(stream, from),
            }
        }
    }
}
