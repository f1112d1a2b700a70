//! The actor of a port on an IP network, and the one that reads each connection.

use std::{
    io,
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use tandem_actor::{Backoff, Child, Monitor, Passage, or_never};
use tandem_config::{Network, Transport};
use tandem_ports::{Connection, Endpoint, Guard, Listener, Sessions, Target, connect_udp};
use tokio::{
    net::{UdpSocket, lookup_host},
    sync::{mpsc, watch},
    time::{sleep, timeout},
};

use super::{
    Actor, Call, Whereabouts,
    board::Board,
    path::{Outlet, Path, Reading},
};
use crate::link::Deframer;

const OPEN_PAUSES: Backoff = Backoff::new(Duration::from_millis(10), Duration::from_millis(500));
/// The most connections to one port.
const MAX_CALLERS: usize = 128;
/// More than the frames of any fragment take.
const DATAGRAM_BYTES: usize = 8192;

/// A path that this end has made, and the actor that reads it.
type Called = (Arc<Path>, Option<Child>);

#[derive(Default)]
struct Sockets {
    listener: Option<Listener>,
    datagrams: Option<Arc<UdpSocket>>,
    broadcasts: Option<UdpSocket>,
}

impl Sockets {
    fn bind(network: &Network, is_floating: bool, guard: &Guard) -> Result<Self, String> {
        let Some(address) = network.listen else { return Ok(Self::default()) };
        let (endpoint, transport) = (Endpoint { address, is_floating }, network.transport);
        let named = |address| move |error| format!("cannot listen on {address}: {error}");
        // A socket on every address hears broadcasts as it is.
        let broadcast = network
            .broadcast
            .filter(|_| !address.ip().is_unspecified() || transport == Transport::Tcp)
            .map(|ip| Endpoint { address: (ip, address.port()).into(), is_floating: false });
        Ok(Self {
            listener: (transport != Transport::Udp)
                .then(|| Listener::bind(endpoint, guard))
                .transpose()
                .map_err(named(address))?,
            datagrams: (transport != Transport::Tcp)
                .then(|| endpoint.bind_udp(false).map(Arc::new))
                .transpose()
                .map_err(named(address))?,
            broadcasts: broadcast.map(|at| at.bind_udp(true).map_err(named(at.address))).transpose()?,
        })
    }
}

impl Actor {
    pub(super) async fn run_network(
        &self,
        network: &Network,
        is_floating: bool,
        guard: &Guard,
        calls: &mut mpsc::Receiver<Call>,
    ) {
        let mut pauses = OPEN_PAUSES;
        let Sockets { listener, datagrams, broadcasts } = loop {
            match Sockets::bind(network, is_floating, guard) {
                Ok(sockets) => break sockets,
                Err(reason) => self.board.report(Err(reason)),
            }
            sleep(pauses.pause()).await;
        };
        datagrams.iter().zip(network.listen).for_each(|(socket, local)| self.board.set_datagrams(socket, local));
        self.board.report(Ok(()));
        tokio::join!(
            or_never(listener.map(|listener| self.accept(listener))),
            or_never(datagrams.as_deref().map(|socket| read_datagrams(&self.board, socket, guard))),
            or_never(broadcasts.as_ref().map(|socket| read_datagrams(&self.board, socket, guard))),
            self.make_calls(network, guard, calls),
        );
    }

    async fn accept(&self, listener: Listener) {
        let mut sessions =
            Sessions::new(&self.name, &self.supervisor, watch::Sender::default()).limited_to(MAX_CALLERS);
        loop {
            let connection = listener.accept().await;
            let Ok(path) = self.begin(&connection) else { continue };
            self.board.add_caller(&path.0);
            sessions.start(connection, |connection| read_stream(self.board.clone(), path, connection)).await;
        }
    }

    fn begin(&self, connection: &Connection) -> io::Result<Reading> {
        let path = Path::new(connection.ends(), Outlet::Tcp(connection.share()?));
        self.board.record(path.ends, Passage::Opened);
        Ok(Reading(path))
    }

    async fn make_calls(&self, network: &Network, guard: &Guard, calls: &mut mpsc::Receiver<Call>) {
        let mut last: Option<(Instant, Result<Called, String>)> = None;
        while let Some(call) = calls.recv().await {
            // Those that have waited behind a call share its failure.
            let stands = |(at, result): &(_, Result<Called, _>)| {
                result.as_ref().map_or(*at > call.made, |(path, _)| !path.has_ended())
            };
            if !call.answer.is_closed() && !last.as_ref().is_some_and(stands) {
                let result = match &network.connect {
                    Some(host) => self
                        .connect(network, Target { address: host.clone(), guard: guard.clone() }, call.patience)
                        .await
                        .map_err(|error| format!("cannot connect to {host}: {error}")),
                    None => Err("it has not connected".into()),
                };
                last = Some((Instant::now(), result));
            }
            if let Some((_, result)) = &last {
                call.answer.send(result.as_ref().map(|(path, _)| path.clone()).map_err(String::clone)).ok();
            }
        }
    }

    async fn connect(&self, network: &Network, target: Target, patience: Duration) -> io::Result<Called> {
        let host = &target.address;
        let (board, name) = (self.board.clone(), format!("{} {host}", self.name));
        if network.transport != Transport::Udp {
            let connection = Connection::open(&target, patience, &Monitor::default()).await?;
            let path = self.begin(&connection)?;
            return Ok((
                path.0.clone(),
                Some(self.supervisor.run_once(&name, read_stream(board, path, connection)).await),
            ));
        }
        let mut reader = None;
        let peer = if network.listen.is_some() {
            timeout(patience, lookup_host(host)).await??.next().ok_or(io::ErrorKind::NotFound)?
        } else {
            let socket = Arc::new(timeout(patience, connect_udp(host)).await??);
            let peer: SocketAddr = socket.peer_addr()?;
            board.set_datagrams(&socket, socket.local_addr()?);
            reader = Some(
                self.supervisor
                    .run_once(&name, async move { read_datagrams(&board, &socket, &Guard::default()).await })
                    .await,
            );
            peer
        };
        Ok((self.board.find(Some(Whereabouts::Udp(peer))).ok_or(io::ErrorKind::NotConnected)?, reader))
    }
}

async fn read_stream(board: Arc<Board>, Reading(ref path): Reading, mut connection: Connection) {
    let mut deframer = Deframer::default();
    let reason = loop {
        tokio::select! {
            biased;
            reason = path.ended() => break reason,
            bytes = connection.receive() => match bytes {
                Ok(bytes) => deframer.push(bytes),
                Err(error) => break error.to_string(),
            },
        }
        board.distribute(path, &mut deframer, connection.guard()).await;
    };
    deframer.give_up();
    board.note_noise(path, &mut deframer);
    tracing::info!("closed: {reason}");
    path.end(reason);
    board.record(path.ends, Passage::Closed);
}

async fn read_datagrams(board: &Board, socket: &UdpSocket, guard: &Guard) {
    let mut datagram = vec![0; DATAGRAM_BYTES];
    loop {
        // An error is news of an earlier datagram that found nobody, which its sender's timeout also tells.
        let Ok((count, peer)) = socket.recv_from(&mut datagram).await else { continue };
        if !guard.admits(peer) {
            continue;
        }
        let Some(path) = board.find(Some(Whereabouts::Udp(peer))) else { continue };
        let mut deframer = Deframer::default();
        deframer.push(&datagram[..count]);
        board.distribute(&path, &mut deframer, guard).await;
        deframer.give_up();
        board.note_noise(&path, &mut deframer);
    }
}
