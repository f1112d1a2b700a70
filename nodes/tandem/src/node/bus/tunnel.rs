//! TLS on the bus. zenoh talks to a hidden socket, and its bytes go through a tunnel from there.
//!
//! On the wire that is zenoh's own TLS link. But zenoh would read its certificates and its rules only as a
//! session opens, so a renewal or a new node would cut the heartbeats; and it would not say why it refuses a peer.

use std::{
    io,
    net::SocketAddr,
    sync::{Arc, LazyLock, Mutex},
    time::Duration,
};

use anyhow::Result;
use socket2::SockRef;
use tandem_actor::Secret;
use tandem_cluster::Uptime;
use tandem_ports::{Credentials, Stream, explained};
use tokio::{
    io::{AsyncRead, BufReader, copy_buf, split},
    net::{TcpStream, UnixListener, UnixStream},
    runtime::Runtime,
    task::JoinSet,
    time::{sleep, timeout},
};

use super::hidden::Hidden;
use crate::node::{clock::uptime, secrets::is_node_of, vital, vital::lock};

const BUFFER_BYTES: usize = 64 << 10;
/// The pause after a refusal, which would only be repeated.
const RETRY_PAUSE: Duration = Duration::from_millis(500);
/// How long the alarm for a refusal stands.
const REFUSAL_ALARM: Duration = Duration::from_secs(5);

/// Heartbeats pass through the tunnels, so these wait for no actor.
pub(super) static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| {
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(1).thread_name("tunnels").enable_all().build();
    runtime.unwrap_or_else(|error| vital::fail(error))
});

/// Passes bytes both ways until either end closes or fails.
pub(super) async fn join(inner: UnixStream, outer: Stream, lease: Duration) -> io::Result<()> {
    fn buffered<R: AsyncRead>(reader: R) -> BufReader<R> {
        BufReader::with_capacity(BUFFER_BYTES, reader)
    }
    // What has not got through when zenoh gives the link up must never arrive.
    let socket = SockRef::from(tandem_ports::socket(&outer));
    socket.set_linger(Some(Duration::ZERO)).and(socket.set_tcp_user_timeout(Some(lease)))?;
    let ((from_inner, mut to_inner), (from_outer, mut to_outer)) = (inner.into_split(), split(outer));
    let (mut from_inner, mut from_outer) = (buffered(from_inner), buffered(from_outer));
    tokio::select! {
        ended = copy_buf(&mut from_inner, &mut to_outer) => ended.map(drop),
        ended = copy_buf(&mut from_outer, &mut to_inner) => ended.map(drop).map_err(explained),
    }
}

/// Which node must answer at which address.
pub(super) struct Destination {
    pub(super) address: SocketAddr,
    pub(super) site: String,
    pub(super) node: String,
    pub(super) credentials: Secret<Credentials>,
    pub(super) handshake_time: Duration,
}

/// The way to one address of one other node.
pub(super) struct Tunnel {
    pub(super) mouth: Hidden,
    last_refusal: Arc<Mutex<Option<(Uptime, String)>>>,
    _task: JoinSet<()>,
}

impl Tunnel {
    pub(super) fn open(destination: Destination) -> Result<Self> {
        let _runtime = RUNTIME.enter();
        let (mouth, listener) = Hidden::new(|path| Ok(UnixListener::bind(path)?))?;
        let (last_refusal, mut task) = (Arc::<Mutex<_>>::default(), JoinSet::new());
        let (destination, noted) = (Arc::new(destination), last_refusal.clone());
        task.spawn(async move {
            loop {
                let Ok((inner, _)) = listener.accept().await else {
                    sleep(RETRY_PAUSE).await;
                    continue;
                };
                let (destination, noted) = (destination.clone(), noted.clone());
                // It ends with the session that has made the connection.
                tokio::spawn(async move { destination.carry(inner, &noted).await });
            }
        });
        Ok(Self { mouth, last_refusal, _task: task })
    }

    /// Why one end has lately not believed the other.
    pub(super) fn refusal(&self) -> Option<String> {
        lock(&self.last_refusal).clone().filter(|(when, _)| uptime() < *when + REFUSAL_ALARM).map(|(_, why)| why)
    }
}

impl Destination {
    async fn carry(&self, inner: UnixStream, last_refusal: &Mutex<Option<(Uptime, String)>>) {
        let note = |error: &io::Error| {
            let is_refusal = error.kind() == io::ErrorKind::InvalidData;
            is_refusal.then(|| *lock(last_refusal) = Some((uptime(), error.to_string()))).is_some()
        };
        match timeout(self.handshake_time, self.connect()).await {
            Ok(Ok(outer)) => {
                drop(join(inner, outer, 2 * self.handshake_time).await.inspect_err(|error| _ = note(error)));
            }
            Ok(Err(error)) if note(&error) => sleep(RETRY_PAUSE).await,
            _ => {}
        }
    }

    async fn connect(&self) -> io::Result<Stream> {
        let stream = TcpStream::connect(self.address).await?;
        // On one host, a closed port in the ephemeral range can be connected to itself.
        if stream.local_addr()? == self.address {
            return Err(io::ErrorKind::ConnectionRefused.into());
        }
        stream.set_nodelay(true)?;
        let credentials = self.credentials.get().map_err(io::Error::other)?;
        let (stream, peer) = credentials.connect(stream, &self.address.to_string()).await?;
        if is_node_of(&peer, &self.site) && peer.name.eq_ignore_ascii_case(&self.node) {
            return Ok(stream);
        }
        Err(io::Error::new(io::ErrorKind::InvalidData, format!("its certificate is that of {peer}")))
    }
}
