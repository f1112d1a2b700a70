use std::{
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use tandem_actor::{Backoff, Child, Duty, Link, Supervisor};
use tokio::net::TcpListener;

use crate::Connection;

const OPEN_PAUSES: Backoff = Backoff::new(Duration::from_millis(10), Duration::from_millis(500));
/// The most connections to one port.
const MAX_SESSIONS: usize = 16;

/// An open TCP port. Dropping it closes the port, but not the connections made to it.
#[derive(Debug)]
pub struct Listener(TcpListener);

impl Listener {
    /// Opens `address`. While that fails, it says so to `duty` and tries again.
    pub async fn open(address: SocketAddr, duty: &impl Duty) -> Self {
        let mut pauses = OPEN_PAUSES;
        loop {
            match TcpListener::bind(address).await {
                Ok(listener) => {
                    duty.report(Link::Down("no master has connected".into()));
                    return Self(listener);
                }
                Err(error) => duty.report(Link::Failed(format!("cannot listen on {address}: {error}"))),
            }
            tokio::time::sleep(pauses.pause()).await;
        }
    }

    /// The next connection. Safe to cancel.
    pub async fn accept(&self) -> Connection {
        let mut pauses = OPEN_PAUSES;
        loop {
            match self.0.accept().await.and_then(|(stream, _)| Connection::new(stream)) {
                Ok(connection) => return connection,
                Err(error) => tracing::warn!("cannot accept a connection: {error}"),
            }
            tokio::time::sleep(pauses.pause()).await;
        }
    }
}

/// The session actors of one port. Dropping this stops them all.
#[derive(Debug)]
pub struct Sessions {
    name: String,
    supervisor: Supervisor,
    /// Oldest first.
    running: Vec<(Child, Arc<AtomicBool>)>,
}

impl Sessions {
    /// No sessions yet, of the route called `name`.
    pub fn new(name: &str, supervisor: &Supervisor) -> Self {
        Self { name: name.to_owned(), supervisor: supervisor.clone(), running: Vec::new() }
    }

    /// Runs `session` on `connection`.
    ///
    /// When the port is full, the oldest connection without a [`Seat`](crate::Seat) makes room. So
    /// connections left open by a crashed master or a port scanner cannot lock the master out.
    pub async fn start<F>(&mut self, connection: Connection, session: impl FnOnce(Connection) -> F)
    where
        F: Future<Output = ()> + Send + 'static,
    {
        self.running.retain(|(child, _)| !child.has_ended());
        if self.running.len() >= MAX_SESSIONS {
            tracing::warn!("the port has {MAX_SESSIONS} connections, so the oldest idle one is closed");
            let idle = self.running.iter().position(|(_, is_in_use)| !is_in_use.load(Ordering::Relaxed));
            drop(self.running.remove(idle.unwrap_or(0)));
        }
        let (name, is_in_use) = (format!("{} {}", self.name, connection.peer()), connection.is_in_use.clone());
        self.running.push((self.supervisor.run_once(&name, session(connection)).await, is_in_use));
    }

    /// Stops every session.
    pub fn stop(&mut self) {
        self.running.clear();
    }

    /// Waits until every session has ended by itself.
    pub async fn ended(&self) {
        for (child, _) in &self.running {
            child.ended().await;
        }
    }
}
