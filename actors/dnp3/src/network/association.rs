//! One station's tie to another, on whichever path that was last heard.
//!
//! Each new connection or call begins a *session*, which knows nothing of the link state of the last.

use std::{
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::future::BoxFuture;
use tandem_actor::{Counter, Lease, Monitor, or_never, until};
use tandem_config::dnp3::Link;
use tandem_ports::Unsent;

use super::{News, Path, Port, Tap, Used};
use crate::{
    channel::{Audience, Channel, Role, Silent},
    link::{Frame, control},
};

/// The longest that a request may have waited if its connection has closed.
const AFTERLIFE: Duration = Duration::from_millis(500);

#[derive(Debug)]
pub(crate) enum Happening {
    /// A frame has come, which may complete a fragment.
    Heard {
        fragment: Option<(Vec<u8>, Audience)>,
        has_data: bool,
    },
    Began,
    /// The session has ended for this reason, or a call has failed.
    Ended(String),
    /// A serial line has been silent for long. The session goes on.
    Quiet(String),
    /// The port has opened, or has failed for this reason.
    Port(Result<(), String>),
    /// There may be something to send.
    Nothing,
}

struct Session {
    path: Used,
    channel: Channel,
}

pub(crate) struct Association {
    tap: Tap,
    link: Link,
    role: Role,
    /// For a call, for a keep-alive, and for the other end to make room.
    timeout: Duration,
    monitor: Monitor,
    lease: Lease,
    session: Option<Session>,
    /// The frame with which the session has begun.
    first: Option<Frame>,
    /// A caller that may be the other station. It is asked for a sign of life.
    stranger: Option<Arc<Path>>,
    calling: Option<BoxFuture<'static, Result<Arc<Path>, String>>>,
}

impl Association {
    pub(crate) fn new(tap: Tap, (link, role): (Link, Role), timeout: Duration, monitor: Monitor, lease: Lease) -> Self {
        Self { tap, link, role, timeout, monitor, lease, session: None, first: None, stranger: None, calling: None }
    }

    pub(crate) fn port(&self) -> &Arc<Port> {
        &self.tap.gate.port
    }

    pub(crate) fn port_fault(&self) -> Option<String> {
        self.tap.gate.fault()
    }

    /// Whether a session has begun, and has not been said to have ended.
    pub(crate) fn has_session(&self) -> bool {
        self.session.is_some()
    }

    /// Drops the call that is waiting for its time, so that an earlier one can be made.
    pub(crate) fn hurry(&mut self) {
        self.calling = None;
    }

    pub(crate) fn is_open(&self) -> bool {
        self.session.as_ref().is_some_and(|session| !session.path.has_ended())
    }

    pub(crate) fn peer(&self) -> Option<SocketAddr> {
        let path = &self.session.as_ref()?.path;
        path.whereabouts().map(|_| path.ends.peer)
    }

    pub(crate) fn can_call(&self) -> bool {
        self.port().can_call(self.link.dial.as_deref())
    }

    /// Calls the other station at `time`, unless a session has begun by then, or a call is under way.
    pub(crate) fn call_at(&mut self, time: Instant) {
        let (gate, number, timeout) = (self.tap.gate.clone(), self.link.dial.clone(), self.timeout);
        let station = self.role.frame(&self.link, 0, Vec::new()).destination;
        self.calling.get_or_insert_with(|| {
            Box::pin(async move {
                until(Some(time)).await;
                gate.call(station, number, timeout).await
            })
        });
    }

    /// Ends the session. A connection closes unless another station is on it.
    pub(crate) fn close(&mut self) {
        (self.session, self.first) = (None, None);
    }

    /// Queues `fragment` for [`Self::flush`].
    pub(crate) fn send(&mut self, fragment: &[u8]) {
        self.session.iter_mut().for_each(|session| session.channel.send(fragment));
    }

    /// Sends no more of the fragments so far.
    pub(crate) fn cancel(&mut self) {
        self.session.iter_mut().for_each(|session| session.channel.cancel());
    }

    /// Sends what is due. Says whether any of a fragment has gone. What this node may not send yet is kept.
    pub(crate) async fn flush(&mut self) -> Result<bool, Unsent> {
        if let Some(path) = self.stranger.take() {
            let probe = self.role.frame(&self.link, control::REQUEST_STATUS, Vec::new()).bytes();
            self.monitor.count(Counter::FramesOut);
            path.send(&probe, &self.lease, &self.monitor, Duration::from_millis(10)).await.ok();
        }
        let Some(Session { path, channel }) = &mut self.session else { return Ok(false) };
        let (bytes @ [_, ..], has_data) = channel.output(Instant::now()) else { return Ok(false) };
        let sent = path.send(bytes, &self.lease, &self.monitor, self.timeout).await;
        if !matches!(sent, Err(Unsent::NotOwner)) {
            channel.handle_sent(has_data, Instant::now());
        }
        sent.map(|()| has_data)
    }

    /// Safe to cancel. Call [`Self::flush`] before each.
    pub(crate) async fn next(&mut self) -> Happening {
        if let Some(frame) = self.first.take() {
            return self.hear(&frame);
        }
        let session = self.session.as_ref();
        tokio::select! {
            biased;
            news = self.tap.next() => self.handle(news),
            reason = or_never(session.map(|session| session.path.ended())) => self.end(reason),
            called = or_never(self.calling.as_mut()) => {
                self.calling = None;
                called.map_or_else(Happening::Ended, |path| self.begin(path, None))
            }
            () = until(session.and_then(|session| session.channel.deadline())) => {
                match self.session.as_mut().map(|session| session.channel.handle_time(Instant::now())) {
                    Some(Err(silent @ Silent::Unheard(_))) => Happening::Quiet(silent.to_string()),
                    Some(Err(silent)) => self.end(silent.to_string()),
                    _ => Happening::Nothing,
                }
            }
        }
    }

    fn handle(&mut self, news: News) -> Happening {
        let can_call = self.can_call();
        match (news, self.is_open(), &mut self.session) {
            (News::State(state), ..) => Happening::Port(state),
            // Its sender has given it up, and it may be a command.
            (News::Frame(path, _, arrived), ..)
                if self.role == Role::Outstation
                    && arrived.elapsed()
                        > if path.has_ended() { self.timeout.min(AFTERLIFE) } else { self.timeout } =>
            {
                self.monitor.count(Counter::Timeouts);
                Happening::Nothing
            }
            (News::Frame(path, frame, _), _, Some(session)) if session.path.is_same(&path) => self.hear(&frame),
            // Some masters send each datagram from another port.
            (News::Frame(path, frame, _), _, Some(session)) if session.path.is_datagrams() && path.is_datagrams() => {
                if !frame.is_broadcast() {
                    session.path = path.take_up();
                }
                self.hear(&frame)
            }
            // A broadcast may come by UDP while the master is on TCP.
            (News::Frame(path, frame, _), true, _) if frame.is_broadcast() && path.is_datagrams() => self.hear(&frame),
            // It is what was left over from a connection that has been replaced.
            (News::Frame(path, _, _), true, _) if path.has_ended() => Happening::Nothing,
            (News::Frame(path, frame, _), ..) => self.begin(path, Some(frame)),
            (News::Caller { path, is_for_us: true }, false, _) if !can_call => self.begin(path, None),
            // A restarted station replaces its old connection at once, but a stranger replaces nobody.
            (News::Caller { path, .. }, ..) => {
                self.stranger = Some(path);
                Happening::Nothing
            }
        }
    }

    fn begin(&mut self, path: Arc<Path>, first: Option<Frame>) -> Happening {
        if self.role == Role::Master {
            path.forbid_lateness(self.timeout);
        }
        let probe_time = path.whereabouts().map(|_| self.timeout);
        let channel = Channel::new(self.link.clone(), self.role, probe_time, self.monitor.clone(), Instant::now());
        (self.session, self.first, self.calling) = (Some(Session { path: path.take_up(), channel }), first, None);
        Happening::Began
    }

    fn hear(&mut self, frame: &Frame) -> Happening {
        let fragment = self.session.as_mut().and_then(|session| session.channel.handle_frame(frame, Instant::now()));
        Happening::Heard { fragment, has_data: !frame.data.is_empty() }
    }

    fn end(&mut self, reason: String) -> Happening {
        self.close();
        Happening::Ended(reason)
    }
}
