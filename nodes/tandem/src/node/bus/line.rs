//! A session to another node, which is replaced when it leads nowhere.
//!
//! zenoh reconnects by itself. But a handshake that times out in its last step leaves a connection
//! that is kept alive, carries nothing, and has every later one of the same session refused.

use std::{sync::Mutex, thread::sleep, time::Duration};

use anyhow::{Result, anyhow};
use tandem_cluster::Uptime;
use zenoh::{Session, Wait, key_expr::KeyExpr, pubsub::Publisher, qos::CongestionControl};

use super::session;
use crate::node::{clock::uptime, vital::lock};

pub(super) struct Line {
    endpoint: String,
    key: KeyExpr<'static>,
    handshake_time: Duration,
    current: Mutex<Attempt>,
}

struct Attempt {
    /// Only asked whether the other node's subscription is known.
    probe: Publisher<'static>,
    session: Session,
    in_vain_since: Uptime,
}

impl Attempt {
    fn new(endpoint: &str, key: &KeyExpr<'static>, handshake_time: Duration) -> Result<Self> {
        let session = session::connect(endpoint, handshake_time)?;
        let probe = session.declare_publisher(key.clone()).wait().map_err(|error| anyhow!(error))?;
        Ok(Self { probe, session, in_vain_since: uptime() })
    }

    fn leads_somewhere(&self) -> bool {
        self.probe.matching_status().wait().is_ok_and(|status| status.matching())
    }
}

impl Line {
    pub(super) fn open(endpoint: &str, key: KeyExpr<'static>, handshake_time: Duration) -> Result<Self> {
        Ok(Self {
            endpoint: endpoint.into(),
            current: Mutex::new(Attempt::new(endpoint, &key, handshake_time)?),
            key,
            handshake_time,
        })
    }

    pub(super) fn session(&self) -> Session {
        lock(&self.current).session.clone()
    }

    /// It blocks for up to a second, if the other node does not read.
    pub(super) fn put(&self, bytes: Vec<u8>) {
        self.session().put(&self.key, bytes).congestion_control(CongestionControl::Block).express(true).wait().ok();
    }

    /// It waits a millisecond at most. Whatever is lost, the next heartbeat or the replicator's next round makes up for.
    pub(super) fn offer(&self, bytes: Vec<u8>) {
        // With a clone of the session, the caller might be the one that must close it.
        lock(&self.current).session.put(&self.key, bytes).congestion_control(CongestionControl::Drop).wait().ok();
    }

    /// Goes over to a new session once that works, so that nothing is missed. It blocks.
    pub(super) fn renew(&self) {
        let Ok(next) = Attempt::new(&self.endpoint, &self.key, self.handshake_time) else { return };
        let is_worth_keeping =
            || lock(&self.current).leads_somewhere() && uptime() < next.in_vain_since + 3 * self.handshake_time;
        while !next.leads_somewhere() && is_worth_keeping() {
            sleep(Duration::from_millis(10));
        }
        let last = std::mem::replace(&mut *lock(&self.current), next);
        // Questions may be under way on it.
        sleep(self.handshake_time / 2);
        last.session.close().wait().ok();
    }

    /// Begins a new session if this one has long reached nobody, or soon if that node is known to be there. It may block.
    pub(super) fn renew_if_stuck(&self, is_there: bool) {
        let patience = if is_there { 3 * self.handshake_time } else { Duration::from_secs(60) };
        let mut current = lock(&self.current);
        if current.leads_somewhere() {
            current.in_vain_since = uptime();
        } else if uptime() >= current.in_vain_since + patience {
            drop(current);
            let Ok(next) = Attempt::new(&self.endpoint, &self.key, self.handshake_time) else { return };
            let stuck = std::mem::replace(&mut *lock(&self.current), next);
            // Else it would be closed by whichever thread used it last, which may be the heartbeat's.
            stuck.session.close().wait().ok();
        }
    }
}
