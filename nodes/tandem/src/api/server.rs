//! The connections of the API: who gets one, TLS, and the threads that serve them.

use std::{cell::Cell, io, net::SocketAddr, rc::Rc, sync::Arc, time::Duration};

use actix_http::HttpService;
use actix_service::{Service, ServiceFactory, map_config};
use actix_web::dev::AppConfig;
use anyhow::{Context, Result, anyhow};
use tandem_ports::{Crowd, Endpoint, Place, Stream, next_caller};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::mpsc,
    task::{LocalSet, spawn_local},
    time::timeout,
};

use crate::{node::Node, report::Failure};

const WORKERS: usize = 2;
const MAX_CONNECTIONS: usize = 256;
/// How long a handshake or the head of a request may take, and how long an idle connection is kept.
const PATIENCE: Duration = Duration::from_secs(5);
/// The first byte of a TLS handshake.
const HANDSHAKE: u8 = 22;

type Caller = (std::net::TcpStream, SocketAddr, Place);

/// What a request knows of its connection.
#[derive(Clone)]
pub(super) struct Line {
    /// It is in use once a whole request on it has been let in.
    pub(super) place: Place,
    /// Whether the caller is on this node's own host.
    pub(super) is_local: bool,
}

/// Takes the address first, so that a node that cannot have it disturbs nothing.
pub(crate) fn bind(address: SocketAddr) -> Result<TcpListener> {
    let bound = Endpoint { address, is_floating: false }.bind();
    bound.with_context(|| format!("cannot listen for the HTTP API on {address}; is the node running already?"))
}

/// Starts the workers, and gives what hands them their callers. That ends only if one of them does.
pub(crate) fn serve(socket: TcpListener, node: &Arc<Node>) -> Result<impl Future<Output = ()> + use<>> {
    let workers = (0..WORKERS).map(|_| start_worker(node.clone())).collect::<io::Result<Vec<_>>>()?;
    Ok(async move {
        let crowd = Crowd::new(MAX_CONNECTIONS);
        for worker in workers.iter().cycle() {
            let (stream, from) = next_caller(&socket).await;
            if let (Some(place), Ok(stream)) = (crowd.enter(from.ip()), stream.into_std())
                && worker.send((stream, from, place)).await.is_err()
            {
                return;
            }
        }
    })
}

fn start_worker(node: Arc<Node>) -> io::Result<mpsc::Sender<Caller>> {
    let (sender, callers) = mpsc::channel(MAX_CONNECTIONS);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let work =
        move || LocalSet::new().block_on(&runtime, work(node, callers)).inspect_err(|error| tracing::error!("{error}"));
    std::thread::Builder::new().name("api".into()).spawn(work).map(|_| sender)
}

async fn work(node: Arc<Node>, mut callers: mpsc::Receiver<Caller>) -> Result<()> {
    // actix asks for a connection's data in the very call that it is given the connection.
    let next_line = Rc::new(Cell::new(None::<Line>));
    let taken = next_line.clone();
    let service = HttpService::build()
        .keep_alive(PATIENCE)
        .client_request_timeout(PATIENCE)
        .client_disconnect_timeout(Duration::from_secs(1))
        // A client that has hung up has stopped watching, and may have asked another node instead.
        .h1_allow_half_closed(false)
        .on_connect_ext(move |_: &Stream, data| drop(taken.take().map(|line| data.insert(line))))
        .h1(map_config(super::app(node.clone()), |()| AppConfig::default()));
    let service = Rc::new(service.new_service(()).await.map_err(|()| anyhow!("the HTTP API cannot start"))?);
    while let Some((stream, from, place)) = callers.recv().await {
        let (node, service, next_line) = (node.clone(), service.clone(), next_line.clone());
        spawn_local(async move {
            let converse = async {
                let is_local = from.ip().to_canonical().is_loopback() || stream.local_addr().ok()?.ip() == from.ip();
                let stream = timeout(PATIENCE, greet(&node, TcpStream::from_std(stream).ok()?)).await.ok()?.ok()?;
                next_line.set(Some(Line { place: place.clone(), is_local }));
                service.call((stream, Some(from))).await.ok()
            };
            place.keep_for(converse).await
        });
    }
    Ok(())
}

async fn greet(node: &Node, mut stream: TcpStream) -> io::Result<Stream> {
    let Some(credentials) = &node.credentials else { return Ok(Stream::Left(stream)) };
    let mut first = [0];
    if stream.peek(&mut first).await? == 0 || first == [HANDSHAKE] {
        return credentials.get().map_err(io::Error::other)?.accept_anybody(stream).await;
    }
    let error = "this node speaks only HTTPS; give `tandem` the site's authority.pem with --authority".into();
    let body = serde_json::to_string(&Failure { error, outcome: "refused".into() })?;
    let head = "HTTP/1.1 400 Bad Request\r\nconnection: close\r\ncontent-type: application/json";
    stream.write_all(format!("{head}\r\ncontent-length: {}\r\n\r\n{body}", body.len()).as_bytes()).await?;
    // Closing with a request unread would discard the answer.
    while stream.read(&mut [0; 1024]).await? > 0 {}
    Err(io::ErrorKind::InvalidData.into())
}
