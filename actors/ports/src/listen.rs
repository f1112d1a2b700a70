//! Opening ports, and taking their callers.

use std::{
    io,
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    time::Duration,
};

use socket2::{Domain, SockRef, Socket, Type};
use tandem_actor::{Backoff, Duty, Link, Monitor};
use tokio::{
    net::{TcpListener, TcpSocket, TcpStream, UdpSocket, lookup_host},
    sync::Mutex,
    task::JoinSet,
    time::timeout,
};

use crate::{Connection, Crowd, Guard, Stream};

const OPEN_PAUSES: Backoff = Backoff::new(Duration::from_millis(10), Duration::from_millis(500));
const BACKLOG: u32 = 1024;
/// The most callers of one port that are amid a TLS handshake, and how long each may take over it.
const MAX_HANDSHAKES: usize = 64;
const HANDSHAKE_TIME: Duration = Duration::from_secs(20);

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
pub struct Listener {
    socket: TcpListener,
    guard: Guard,
    monitor: Monitor,
    strangers: Crowd,
    handshakes: Mutex<JoinSet<Option<Stream>>>,
}

impl Listener {
    /// Opens `endpoint`, once, for a user that records the traffic itself.
    pub fn bind(endpoint: Endpoint, guard: &Guard) -> io::Result<Self> {
        guard.check()?;
        Ok(Self {
            socket: endpoint.bind()?,
            guard: guard.clone(),
            monitor: Monitor::default(),
            strangers: Crowd::new(MAX_HANDSHAKES),
            handshakes: Mutex::default(),
        })
    }

    /// Opens `endpoint`. While that fails, it says so to `duty` and tries again.
    pub async fn open(endpoint: Endpoint, guard: &Guard, duty: &impl Duty) -> Self {
        Self { monitor: duty.monitor().clone(), ..open_for(duty, endpoint, || Self::bind(endpoint, guard)).await }
    }

    /// The next connection that has got past the guard. Safe to cancel.
    pub async fn accept(&self) -> Connection {
        loop {
            match Connection::new(self.next_stream().await, &self.guard, &self.monitor) {
                Ok(connection) => return connection,
                Err(error) => tracing::debug!("a caller has gone at once: {error}"),
            }
        }
    }

    /// Safe to cancel.
    pub(crate) async fn next_stream(&self) -> Stream {
        let mut handshakes = self.handshakes.lock().await;
        loop {
            tokio::select! {
                biased;
                Some(done) = handshakes.join_next() => if let Ok(Some(stream)) = done {
                    return stream;
                },
                (stream, from) = next_caller(&self.socket) => match (self.guard.admits(from), self.guard.has_tls()) {
                    (false, _) => {}
                    (true, false) => return Stream::Left(stream),
                    (true, true) => drop(handshakes.spawn(self.shake_hands(stream, from))),
                },
            }
        }
    }

    fn shake_hands(&self, stream: TcpStream, from: SocketAddr) -> impl Future<Output = Option<Stream>> + use<> {
        let (place, guard) = (self.strangers.enter(from.ip()), self.guard.clone());
        async move {
            let reason = match place?.keep_for(timeout(HANDSHAKE_TIME, guard.accept(stream))).await {
                Some(Ok(Ok(stream))) => return Some(stream),
                Some(Ok(Err(error))) => error.to_string(),
                Some(Err(_)) | None => "it has not ended its TLS handshake in time".into(),
            };
            guard.refuse(from, &reason);
            None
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

/// The next caller of `listener`. Failures, such as for want of file handles, are waited out. Safe to cancel.
pub async fn next_caller(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    let mut pauses = OPEN_PAUSES;
    loop {
        match listener.accept().await {
            Ok((stream, from)) => {
                stream.set_nodelay(true).ok();
                return (stream, from);
            }
            Err(error) => tracing::warn!("cannot accept a connection: {error}"),
        }
        tokio::time::sleep(pauses.pause()).await;
    }
}
