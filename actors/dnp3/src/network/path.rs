//! One way to other stations: a connection, a UDP address, a serial line, or one call on such a line.

use std::{
    net::SocketAddr,
    ops::Deref,
    sync::{
        Arc, Weak,
        atomic::{AtomicUsize, Ordering},
    },
    time::{Duration, Instant},
};

use serde::{Deserialize, Serialize};
use tandem_actor::{Ends, Lease, Monitor, Passage};
use tandem_ports::{SerialSender, Unsent, Writer};
use tokio::{
    net::UdpSocket,
    sync::{Mutex, watch},
};

/// Where on an IP network a station has been heard. It is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Whereabouts {
    Tcp(SocketAddr),
    Udp(SocketAddr),
}

#[derive(Debug)]
pub(super) enum Outlet {
    Tcp(Writer),
    Udp(Weak<UdpSocket>),
    /// With the longest that the port's own delays take.
    Serial(SerialSender, Duration),
}

#[derive(Debug)]
pub(crate) struct Path {
    pub(crate) ends: Ends,
    outlet: Outlet,
    /// Keeps the frames of one station from getting among those of another.
    sending: Mutex<()>,
    users: AtomicUsize,
    /// Why it has ended.
    end: watch::Sender<Option<String>>,
}

impl Path {
    pub(super) fn new(ends: Ends, outlet: Outlet) -> Arc<Self> {
        Arc::new(Self {
            ends,
            outlet,
            sending: Mutex::default(),
            users: AtomicUsize::new(0),
            end: watch::Sender::default(),
        })
    }

    pub(crate) fn whereabouts(&self) -> Option<Whereabouts> {
        match self.outlet {
            Outlet::Tcp(_) => Some(Whereabouts::Tcp(self.ends.peer)),
            Outlet::Udp(_) => Some(Whereabouts::Udp(self.ends.peer)),
            Outlet::Serial(..) => None,
        }
    }

    pub(crate) fn is_connection(&self) -> bool {
        matches!(self.outlet, Outlet::Tcp(_))
    }

    pub(crate) fn is_datagrams(&self) -> bool {
        matches!(self.outlet, Outlet::Udp(_))
    }

    pub(crate) fn is_same(&self, other: &Self) -> bool {
        std::ptr::eq(self, other) || (self.is_datagrams() && self.whereabouts() == other.whereabouts())
    }

    /// From now on, what has not got through after `timeout` never will.
    pub(crate) fn forbid_lateness(&self, timeout: Duration) {
        if let Outlet::Tcp(writer) = &self.outlet
            && let Err(error) = writer.forbid_lateness(timeout)
        {
            self.end(error.to_string());
        }
    }

    /// Sends `bytes` if `lease` is firm at that instant, and they can begin within `patience`.
    pub(crate) async fn send(
        &self,
        bytes: &[u8],
        lease: &Lease,
        monitor: &Monitor,
        patience: Duration,
    ) -> Result<(), Unsent> {
        let deadline = Instant::now() + patience;
        let _sending = tokio::select! {
            biased;
            reason = self.ended() => return Err(Unsent::Withheld(reason)),
            sending = self.sending.lock() => sending,
            () = tokio::time::sleep_until(deadline.into()) => return Err(Unsent::Withheld("the line was not free in time".into())),
        };
        if !lease.is_firm() {
            return Err(Unsent::NotOwner);
        }
        // The answer may be recorded before the sending returns.
        let record = || monitor.record(self.ends, Passage::Sent, bytes);
        match &self.outlet {
            Outlet::Tcp(writer) => {
                record();
                tokio::select! {
                    biased;
                    sent = writer.send(bytes, patience) => Ok(sent.inspect_err(|error| self.end(error.to_string()))?),
                    reason = self.ended() => Err(std::io::Error::other(reason).into()),
                }
            }
            Outlet::Udp(socket) => {
                let socket = socket.upgrade().ok_or_else(|| Unsent::Withheld("the port has closed".into()))?;
                record();
                // Many stations read datagrams of one frame at most.
                for frame in crate::link::frames_in(bytes) {
                    socket.send_to(frame, self.ends.peer).await?;
                }
                Ok(())
            }
            Outlet::Serial(sender, delay) => sender.send(bytes, deadline + *delay).await.map(|()| record()),
        }
    }

    pub(super) fn end(&self, reason: String) {
        self.end.send_if_modified(|end| end.is_none() && end.replace(reason).is_none());
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.end.borrow().is_some()
    }

    /// Waits until it has ended, and says why. Safe to cancel.
    pub(crate) async fn ended(&self) -> String {
        let mut end = self.end.subscribe();
        end.wait_for(Option::is_some).await.ok().and_then(|reason| reason.clone()).unwrap_or_default()
    }

    /// Notes that a station is met here. A connection then stays open until every such station has let go.
    pub(crate) fn take_up(self: Arc<Self>) -> Used {
        self.users.fetch_add(1, Ordering::Relaxed);
        Used(self)
    }

    /// A station has been heard here, so a full port closes others first.
    pub(super) fn mark_in_use(&self) {
        if let Outlet::Tcp(writer) = &self.outlet {
            writer.mark_in_use();
        }
    }
}

/// See [`Path::take_up`].
#[derive(Debug)]
pub(crate) struct Used(Arc<Path>);

impl Deref for Used {
    type Target = Path;
    fn deref(&self) -> &Path {
        &self.0
    }
}

impl Drop for Used {
    fn drop(&mut self) {
        if self.users.fetch_sub(1, Ordering::Relaxed) == 1 && self.is_connection() {
            self.end("no station is left on it".into());
        }
    }
}

/// Ends a path when whatever reads it is stopped.
pub(super) struct Reading(pub(super) Arc<Path>);

impl Drop for Reading {
    fn drop(&mut self) {
        self.0.end("this end has closed the connection".into());
    }
}
