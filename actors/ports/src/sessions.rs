//! An actor for each connection to a port.

use std::{
    net::{IpAddr, SocketAddr},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use tandem_actor::{Child, Supervisor};
use tokio::sync::watch;

use crate::{Connection, crowd::who_gives_way};

/// The most connections to one port, unless its protocol says otherwise.
const MAX_SESSIONS: usize = 16;

/// The session actors of one port. Dropping this stops them all.
#[derive(Debug)]
pub struct Sessions {
    name: String,
    supervisor: Supervisor,
    limit: usize,
    /// Oldest first.
    running: Vec<(Child, Arc<AtomicBool>, SocketAddr)>,
    callers: watch::Sender<Vec<SocketAddr>>,
}

impl Sessions {
    /// No sessions yet, of the route called `name`. `callers` is told where each new one comes from.
    pub fn new(name: &str, supervisor: &Supervisor, callers: watch::Sender<Vec<SocketAddr>>) -> Self {
        Self {
            name: name.to_owned(),
            supervisor: supervisor.clone(),
            limit: MAX_SESSIONS,
            running: Vec::new(),
            callers,
        }
    }

    /// The same, for at most `limit` connections.
    pub fn limited_to(self, limit: usize) -> Self {
        Self { limit, ..self }
    }

    /// Closes the connection that should give way to `caller` or, if none fairly could, the oldest idle one or its own.
    fn make_room_for(&mut self, caller: IpAddr) {
        let standing = self.running.iter().map(|(_, is_in_use, peer)| (peer.ip(), is_in_use.load(Ordering::Relaxed)));
        let standing: Vec<_> = standing.collect();
        let oldest = || (0..standing.len()).min_by_key(|&place| (standing[place].1, standing[place].0 != caller));
        who_gives_way(&standing, caller).or_else(oldest).map(|place| self.running.remove(place));
    }

    /// Runs `session` on `connection`.
    ///
    /// When the port is full, another connection makes room. So those left open by a crashed master or
    /// a port scanner cannot lock the master out.
    pub async fn start<F>(&mut self, connection: Connection, session: impl FnOnce(Connection) -> F)
    where
        F: Future<Output = ()> + Send + 'static,
    {
        self.running.retain(|(child, ..)| !child.has_ended());
        if self.running.len() >= self.limit {
            self.make_room_for(connection.peer().ip());
        }
        let (peer, is_in_use) = (connection.peer(), connection.is_in_use.clone());
        let child = self.supervisor.run_once(&format!("{} {peer}", self.name), session(connection)).await;
        self.running.push((child, is_in_use, peer));
        self.callers.send_replace(self.running.iter().map(|&(.., peer)| peer).collect());
    }

    /// Stops every session.
    pub fn stop(&mut self) {
        self.running.clear();
    }

    /// Waits until every session has ended by itself.
    pub async fn ended(&self) {
        for (child, ..) in &self.running {
            child.ended().await;
        }
    }
}
