//! One way to a station, which is kept connected.

use std::{
    io,
    time::{Duration, Instant},
};

use futures_util::future::BoxFuture;
use tandem_actor::{Backoff, Monitor, until};
use tandem_config::iec104::Device;
use tandem_ports::{Connection, Target};

use super::conversation::Conversation;

const LONGEST_PAUSE: Duration = Duration::from_secs(2);
const PAUSES: Backoff = Backoff::new(Duration::from_millis(20), LONGEST_PAUSE);

pub(super) struct Line<'a> {
    pub(super) host: &'a Target,
    settings: &'a Device,
    monitor: &'a Monitor,
    state: State<'a>,
    pauses: Backoff,
}

enum State<'a> {
    Connecting(BoxFuture<'a, io::Result<Connection>>),
    Open { connection: Connection, conversation: Box<Conversation>, since: Instant },
}

impl<'a> State<'a> {
    fn connecting(host: &'a Target, settings: &'a Device, monitor: &'a Monitor, time: Instant) -> Self {
        Self::Connecting(Box::pin(async move {
            until(Some(time)).await;
            Connection::open(host, settings.t0, monitor).await
        }))
    }
}

impl<'a> Line<'a> {
    pub(super) fn new(host: &'a Target, settings: &'a Device, monitor: &'a Monitor) -> Self {
        Self {
            host,
            settings,
            monitor,
            state: State::connecting(host, settings, monitor, Instant::now()),
            pauses: PAUSES,
        }
    }

    pub(super) fn conversation(&mut self) -> Option<&mut Conversation> {
        if let State::Open { conversation, .. } = &mut self.state { Some(conversation) } else { None }
    }

    /// Waits until its conversation may have something to do. Safe to cancel. After an error, [`Self::close`] it.
    pub(super) async fn wait(&mut self) -> io::Result<()> {
        match &mut self.state {
            State::Connecting(connecting) => {
                let (connection, since) = (connecting.await?, Instant::now());
                let conversation = Conversation::new(self.settings.link, self.monitor.clone(), since).into();
                self.state = State::Open { connection, conversation, since };
            }
            State::Open { connection, conversation, .. } => tokio::select! {
                biased;
                bytes = connection.receive() => conversation.handle_bytes(bytes?),
                () = until(Some(conversation.deadline())) => {}
            },
        }
        Ok(())
    }

    /// Acknowledges all that has been heard, and sends what is waiting.
    pub(super) async fn flush(&mut self) -> io::Result<()> {
        let State::Open { connection, conversation, .. } = &mut self.state else { return Ok(()) };
        conversation.acknowledge();
        let bytes = conversation.take_output();
        if bytes.is_empty() { Ok(()) } else { connection.send(&bytes, self.settings.link.t1).await }
    }

    /// Drops whatever has not got through, and connects anew after a pause.
    pub(super) fn close(&mut self) {
        if matches!(self.state, State::Open { since, .. } if since.elapsed() >= LONGEST_PAUSE) {
            self.pauses.reset();
        }
        self.state = State::connecting(self.host, self.settings, self.monitor, Instant::now() + self.pauses.pause());
    }
}
