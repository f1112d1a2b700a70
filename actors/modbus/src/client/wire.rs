//! One device's way to its port: a connection of its own, or turns on a line.

use std::{
    future::pending,
    io,
    time::{Duration, Instant},
};

use tandem_actor::{Counter, Hold, Monitor, until};
use tandem_config::modbus::Settings;
use tandem_ports::{Connection, Target};
use tokio::time::timeout;

use super::{
    Reach,
    line::{Access, Turn, Urgency},
    owed::is_confusable,
};
use crate::{
    pdu::{self, Exception},
    tcp::{self, BadHeader, Framer},
};

#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
    /// Nothing was sent, since this node's port does not work.
    #[error("{0}")]
    Port(String),
    /// Nothing was sent, for another reason.
    #[error("{0}")]
    Unsent(String),
    /// Nothing was sent, since this node is not sure of its hold.
    #[error("this node no longer owns the device")]
    NotOwner,
    #[error("no reply within {0:?}")]
    Timeout(Duration),
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Header(#[from] BadHeader),
    #[error("the reply comes from unit {0}")]
    Unit(u16),
    #[error("the reply does not fit the request")]
    Mismatch,
}

/// One request, and all that is needed to send it.
#[derive(Clone, Copy)]
pub(super) struct Exchange<'a, H> {
    pub(super) settings: &'a Settings,
    pub(super) monitor: &'a Monitor,
    pub(super) hold: &'a H,
    pub(super) pdu: &'a [u8],
    /// When it must have begun.
    pub(super) deadline: Option<Instant>,
}

impl<H: Hold> Exchange<'_, H> {
    /// Nothing may wait between this and the write.
    pub(super) async fn permit(&self) -> Result<(), Failure> {
        self.hold.firm().await.map_err(|_| Failure::NotOwner)?;
        let is_late = self.deadline.is_some_and(|deadline| Instant::now() >= deadline);
        if is_late { Err(Failure::Unsent("the command waited too long for its turn".into())) } else { Ok(()) }
    }

    pub(super) fn count(&self, reply: &Result<Vec<u8>, Failure>) {
        let counters: &[_] = match reply {
            Ok(reply) if Exception::of(reply).is_some() => &[Counter::FramesIn, Counter::Exceptions],
            Ok(_) => &[Counter::FramesIn],
            Err(Failure::Timeout(_)) => &[Counter::Timeouts],
            Err(Failure::Header(_) | Failure::Unit(_) | Failure::Mismatch) => &[Counter::BadFrames],
            Err(_) => &[],
        };
        counters.iter().for_each(|&counter| self.monitor.count(counter));
    }
}

pub(super) enum Wire<'a> {
    Own(Own<'a>),
    /// With the last request that went unanswered, and until when its reply may come out of order.
    Shared(Access, Option<(Vec<u8>, Instant)>),
}

impl<'a> Wire<'a> {
    pub(super) fn new(reach: &'a Reach, hold: &impl Hold) -> Self {
        match reach {
            Reach::Tcp(target) => Self::Own(Own { target, transaction: 0, connection: None }),
            Reach::Line(line) => Self::Shared(line.join(hold.lease()), None),
        }
    }

    /// Waits until it is `due`, and the port is free for `request`. Safe to cancel.
    pub(super) fn turn(
        &self,
        due: Instant,
        urgency: Urgency,
        request: Option<&[u8]>,
    ) -> impl Future<Output = Option<Turn>> + use<> {
        let (due, access) = match self {
            Self::Own(_) => (due, None),
            Self::Shared(access, _) => (
                request.and_then(|request| self.safe_at(request)).map_or(due, |safe| safe.max(due)),
                Some(access.clone()),
            ),
        };
        async move {
            until(Some(due)).await;
            Some(access?.turn(urgency).await)
        }
    }

    fn safe_at(&self, request: &[u8]) -> Option<Instant> {
        let Self::Shared(_, Some((unanswered, end))) = self else { return None };
        is_confusable(unanswered, request).then_some(*end)
    }

    /// Sends the request once, and gives a reply that fits it.
    pub(super) async fn exchange(
        &mut self,
        turn: &mut Option<Turn>,
        exchange: Exchange<'_, impl Hold>,
    ) -> Result<Vec<u8>, Failure> {
        until(self.safe_at(exchange.pdu).or(Some(Instant::now()))).await;
        match (self, turn) {
            (Self::Own(own), _) => own.exchange(&exchange).await,
            (Self::Shared(_, unanswered), turn) => {
                let reply = turn.as_mut().expect("a line gives turns").exchange(&exchange).await;
                if let Err(Failure::Timeout(time)) = reply {
                    *unanswered = Some((exchange.pdu.to_vec(), Instant::now() + time));
                }
                reply
            }
        }
    }

    /// Waits until the device closes its idle connection, or talks out of turn.
    pub(super) async fn hung_up(&mut self) {
        let Self::Own(Own { connection: slot @ Some(_), .. }) = self else { return pending().await };
        slot.as_mut().expect("there is one").receive().await.ok();
        *slot = None;
    }
}

pub(super) struct Own<'a> {
    target: &'a Target,
    /// It outlives connections, since a gateway may pass on a late reply over the next one.
    transaction: u16,
    connection: Option<Connection>,
}

impl Own<'_> {
    /// The connection is kept only after a good reply, so a late one lands nowhere.
    async fn exchange(&mut self, exchange: &Exchange<'_, impl Hold>) -> Result<Vec<u8>, Failure> {
        let &Exchange { settings, monitor, pdu, .. } = exchange;
        let mut connection = match self.connection.take() {
            Some(connection) => connection,
            None => Connection::open(self.target, settings.timeout, monitor)
                .await
                .map_err(|error| Failure::Port(format!("cannot connect to {}: {error}", self.target)))?,
        };
        self.transaction = if settings.zero_transaction { 0 } else { self.transaction.wrapping_add(1) };
        exchange.permit().await?;
        connection.send(&tcp::frame(self.transaction, settings.unit, pdu), settings.timeout).await?;
        monitor.count(Counter::FramesOut);
        let mut framer = Framer::default();
        let reply = async {
            loop {
                match framer.poll(settings.unit.is_extended)? {
                    None => framer.handle_bytes(connection.receive().await?),
                    Some(frame) if frame.transaction != self.transaction => {}
                    Some(frame) if frame.unit != settings.unit.number => return Err(Failure::Unit(frame.unit)),
                    Some(frame) => {
                        return Some(frame.pdu).filter(|reply| pdu::answers(pdu, reply)).ok_or(Failure::Mismatch);
                    }
                }
            }
        };
        let reply = timeout(settings.timeout, reply).await.unwrap_or(Err(Failure::Timeout(settings.timeout)));
        exchange.count(&reply);
        self.connection = Some(connection).filter(|_| reply.is_ok() && !framer.is_amid_frame());
        reply
    }
}
