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
use zenoh::{Wait, key_expr::KeyExpr};

use super::{line::Line, session, tunnel::Tunnel};
use crate::node::{clock::uptime, vital::lock};

/// The most messages that wait to be sent. More are dropped, as the network might have.
const MAX_WAITING: usize = 1024;
/// While no more than this is sent in each period, zenoh's buffer has room, and the thread need not be woken.
const TRICKLE: (usize, Duration) = (16 << 10, Duration::from_millis(20));

#[derive(Default)]
struct Flow {
    /// How many messages are waiting or being sent, by threads that may block.
    unsent: usize,
    /// In this period. One that has had too many goes on until there is a pause.
    bytes: usize,
    period_end: Uptime,
}

impl Flow {
    fn is_trickle_with(&mut self, bytes: usize) -> bool {
        let (now, (limit, period)) = (uptime(), TRICKLE);
        if now >= self.period_end {
            self.bytes = 0;
        }
        self.bytes += bytes;
        if now >= self.period_end || self.bytes > limit {
            self.period_end = now + period;
        }
        self.unsent == 0 && self.bytes <= limit
    }
}

pub(super) struct Outlet {
    pub(super) address: SocketAddr,
    heartbeats: Arc<Line>,
    data: Arc<Line>,
    questions: KeyExpr<'static>,
    /// To a thread that may block for a second, when the other node does not read.
    waiting: SyncSender<Vec<u8>>,
    flow: Arc<Mutex<Flow>>,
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
        let open = |topic| Line::open(&endpoint, key(topic)?, handshake_time).map(Arc::new);
        let (heartbeats, data, flow) = (open("heartbeat")?, open("data")?, Arc::<Mutex<Flow>>::default());
        let ((waiting, taken), shared) = (sync_channel(MAX_WAITING), (heartbeats.clone(), data.clone(), flow.clone()));
        let send = move || {
            // It keeps both lines to the last, since not every thread may close a session.
            let (_heartbeats, data, flow) = shared;
            for bytes in taken {
                data.put(bytes);
                lock(&flow).unsent -= 1;
            }
        };
        std::thread::Builder::new().name("outlet".into()).spawn(send)?;
        Ok(Self {
            address,
            heartbeats,
            data,
            questions: key("ask")?,
            waiting,
            flow,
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
        self.heartbeats.offer(bytes.to_vec());
    }

    /// What `is_resent` if it is lost may go at once, without the thread.
    pub(super) fn send_data(&self, bytes: Vec<u8>, is_resent: bool) -> bool {
        let mut flow = lock(&self.flow);
        if flow.is_trickle_with(bytes.len()) && is_resent {
            self.data.offer(bytes);
            return true;
        }
        self.waiting.try_send(bytes).inspect(|()| flow.unsent += 1).is_ok()
    }

    pub(super) async fn ask(&self, bytes: Vec<u8>, patience: Duration) -> Option<Vec<u8>> {
        let (session, key, flow) = (self.data.session(), self.questions.clone(), self.flow.clone());
        let replies = tokio::task::spawn_blocking(move || {
            // A large question holds the session until it has been sent.
            lock(&flow).unsent += 1;
            let replies = session.get(key).payload(bytes).timeout(patience).wait();
            lock(&flow).unsent -= 1;
            replies
        });
        let reply = replies.await.ok()?.ok()?.recv_async().await.ok()?;
        Some(reply.result().ok()?.payload().to_bytes().into())
    }
}
