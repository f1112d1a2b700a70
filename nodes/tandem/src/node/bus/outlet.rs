//! The way to one address of one other node.

use std::{
    net::SocketAddr,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering},
        mpsc::{SyncSender, sync_channel},
    },
    time::Duration,
};

use anyhow::{Result, anyhow};
use tandem_cluster::Uptime;
use zenoh::{Wait, key_expr::KeyExpr, qos::CongestionControl};

use super::{line::Line, session, tunnel::Tunnel};
use crate::node::{clock::uptime, vital::lock};

/// The most messages that wait to be sent. More are dropped, as the network might have.
const MAX_WAITING: usize = 1024;

pub(super) struct Outlet {
    pub(super) address: SocketAddr,
    heartbeats: Line,
    data: Arc<Line>,
    questions: KeyExpr<'static>,
    /// To a thread that may block for a second, when the other node does not read.
    waiting: SyncSender<Vec<u8>>,
    /// When this link last brought a heartbeat from that node.
    last_heard: Mutex<Option<Uptime>>,
    /// Whether that node says that it hears this one on this link.
    is_heard_there: AtomicBool,
    pub(super) tunnel: Option<Tunnel>,
}

impl Outlet {
    pub(super) fn open(
        address: SocketAddr,
        tunnel: Option<Tunnel>,
        inbox: &str,
        handshake_time: Duration,
    ) -> Result<Self> {
        let endpoint =
            tunnel.as_ref().map_or_else(|| session::tcp(address), |tunnel| session::unix(&tunnel.mouth.path()));
        let key = |topic| KeyExpr::try_from(format!("{inbox}/{topic}")).map_err(|error| anyhow!(error));
        let open = |topic| Line::open(&endpoint, key(topic)?, handshake_time);
        let (data, (waiting, taken)) = (Arc::new(open("data")?), sync_channel(MAX_WAITING));
        let line = data.clone();
        let send = move || taken.into_iter().for_each(|bytes| line.put(bytes, CongestionControl::Block));
        std::thread::Builder::new().name("outlet".into()).spawn(send)?;
        Ok(Self {
            address,
            heartbeats: open("heartbeat")?,
            data,
            questions: key("ask")?,
            waiting,
            last_heard: Mutex::default(),
            is_heard_there: AtomicBool::new(false),
            tunnel,
        })
    }

    /// It may block.
    pub(super) fn renew_stuck_sessions(&self) {
        let is_there = self.was_heard_within(Duration::from_secs(10));
        self.heartbeats.renew_if_stuck(is_there);
        self.data.renew_if_stuck(is_there);
    }

    /// It blocks.
    pub(super) fn renew_sessions(&self) {
        self.heartbeats.renew();
        self.data.renew();
    }

    pub(super) fn note_heard(&self) {
        *lock(&self.last_heard) = Some(uptime());
    }

    pub(super) fn set_heard_there(&self, is_heard: bool) {
        self.is_heard_there.store(is_heard, Ordering::Relaxed);
    }

    pub(super) fn is_heard_there(&self) -> bool {
        self.is_heard_there.load(Ordering::Relaxed)
    }

    pub(super) fn last_heard(&self) -> Option<Uptime> {
        *lock(&self.last_heard)
    }

    pub(super) fn was_heard_within(&self, time: Duration) -> bool {
        self.last_heard().is_some_and(|heard| uptime() < heard + time)
    }

    pub(super) fn send_heartbeat(&self, bytes: &[u8]) {
        self.heartbeats.put(bytes.to_vec(), CongestionControl::Drop);
    }

    pub(super) fn send_data(&self, bytes: Vec<u8>) -> bool {
        self.waiting.try_send(bytes).is_ok()
    }

    pub(super) async fn ask(&self, bytes: Vec<u8>, patience: Duration) -> Option<Vec<u8>> {
        let (session, key) = (self.data.session(), self.questions.clone());
        let replies = tokio::task::spawn_blocking(move || session.get(key).payload(bytes).timeout(patience).wait());
        let reply = replies.await.ok()?.ok()?.recv_async().await.ok()?;
        Some(reply.result().ok()?.payload().to_bytes().into())
    }
}
