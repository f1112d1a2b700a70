use std::{
    io,
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use socket2::{Domain, SockRef, Socket, Type};
use tandem_actor::{Backoff, Child, Duty, Link, Monitor, Supervisor};
use tokio::{
    net::{TcpListener, TcpSocket, TcpStream, UdpSocket, lookup_host},
    sync::watch,
};

use crate::Connection;

const OPEN_PAUSES: Backoff = Backoff::new(Duration::from_millis(10), Duration::from_millis(500));
/// The most connections to one port, unless its protocol says otherwise.
const MAX_SESSIONS: usize = 16;
const BACKLOG: u32 = 128;

/// Where a port listens.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Endpoint {
    /// The address and port number.
    pub address: SocketAddr,
    /// Whether the host has the address only while it owns the route.
    pub is_floating: bool,
}

impl Endpoint {
    /// Opens the port, once.
    pub fn bind(self) -> io::Result<TcpListener> {
        let socket = if self.address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true)?;
        if self.is_floating {
            SockRef::from(&socket).set_freebind_v4(true)?;
        }
        socket.bind(self.address)?;
        socket.listen(BACKLOG)
    }

    /// Opens the port for datagrams, once. Several ports may share one broadcast address.
    pub fn bind_udp(self, is_broadcast: bool) -> io::Result<UdpSocket> {
        let socket = Socket::new(Domain::for_address(self.address), Type::DGRAM.nonblocking(), None)?;
        socket.set_reuse_address(is_broadcast)?;
        if self.is_floating {
            socket.set_freebind_v4(true)?;
        }
        socket.bind(&self.address.into())?;
        UdpSocket::from_std(socket.into())
    }
}

/// A socket that exchanges datagrams with `host:port`. The kernel drops what anybody else sends.
pub async fn connect_udp(address: &str) -> io::Result<UdpSocket> {
    let peer = lookup_host(address).await?.next().ok_or(io::ErrorKind::NotFound)?;
    let any = if peer.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let socket = UdpSocket::bind(SocketAddr::new(any, 0)).await?;
    socket.connect(peer).await.map(|()| socket)
}

/// An open TCP port. Dropping it closes the port, but not the connections made to it.
#[derive(Debug)]
pub struct Listener(TcpListener, Monitor);

impl Listener {
    /// Opens `endpoint`, once, for a user that records the traffic itself.
    pub fn bind(endpoint: Endpoint) -> io::Result<Self> {
        Ok(Self(endpoint.bind()?, Monitor::default()))
    }

    /// Opens `endpoint`. While that fails, it says so to `duty` and tries again.
    pub async fn open(endpoint: Endpoint, duty: &impl Duty) -> Self {
        Self(open_for(duty, endpoint, || endpoint.bind()).await, duty.monitor().clone())
    }

    /// The next connection. Safe to cancel.
    pub async fn accept(&self) -> Connection {
        loop {
            match Connection::new(next_caller(&self.0).await.0, &self.1) {
                Ok(connection) => return connection,
                Err(error) => tracing::warn!("cannot accept a connection: {error}"),
            }
        }
    }
}

pub(crate) async fn open_for<T>(duty: &impl Duty, endpoint: Endpoint, bind: impl Fn() -> io::Result<T>) -> T {
    let mut pauses = OPEN_PAUSES;
    loop {
        match bind() {
            Ok(listener) => {
                duty.report(Link::Down("no master has connected".into()));
                return listener;
            }
            Err(error) => duty.report(Link::Failed(format!("cannot listen on {}: {error}", endpoint.address))),
        }
        tokio::time::sleep(pauses.pause()).await;
    }
}

pub(crate) async fn next_caller(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    let mut pauses = OPEN_PAUSES;
    loop {
        match listener.accept().await {
            Ok(caller) => return caller,
            Err(error) => tracing::warn!("cannot accept a connection: {error}"),
        }
        tokio::time::sleep(pauses.pause()).await;
    }
}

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

    /// Whether one more connection would close another.
    pub fn is_full(&self) -> bool {
        self.running.iter().filter(|(child, ..)| !child.has_ended()).count() >= self.limit
    }

    /// Runs `session` on `connection`.
    ///
    /// When the port is full, the oldest connection without a [`Seat`](crate::Seat) makes room. So
    /// connections left open by a crashed master or a port scanner cannot lock the master out.
    pub async fn start<F>(&mut self, connection: Connection, session: impl FnOnce(Connection) -> F)
    where
        F: Future<Output = ()> + Send + 'static,
    {
        self.running.retain(|(child, ..)| !child.has_ended());
        if self.running.len() >= self.limit {
            tracing::warn!("the port has {} connections, so the oldest idle one is closed", self.limit);
            let idle = self.running.iter().position(|(_, is_in_use, _)| !is_in_use.load(Ordering::Relaxed));
            drop(self.running.remove(idle.unwrap_or(0)));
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
