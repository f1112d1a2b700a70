//! The kameo actors.

use std::{convert::Infallible, ops::ControlFlow, pin::Pin};

use kameo::{
    actor::{Actor, ActorId, ActorRef, WeakActorRef},
    error::ActorStopReason,
    mailbox::{MailboxReceiver, Signal},
};
use tokio::sync::watch;
use tracing::Instrument;

#[derive(Debug)]
pub(super) struct Root;

impl Actor for Root {
    type Args = Self;
    type Error = Infallible;

    async fn on_start(root: Self, _: ActorRef<Self>) -> Result<Self, Infallible> {
        Ok(root)
    }

    async fn on_link_died(
        &mut self,
        _: WeakActorRef<Self>,
        _: ActorId,
        _: ActorStopReason,
    ) -> Result<ControlFlow<ActorStopReason>, Infallible> {
        Ok(ControlFlow::Continue(()))
    }
}

pub(super) struct Worker {
    job: Pin<Box<dyn Future<Output = ()> + Send>>,
}

impl Worker {
    pub(super) fn new(
        name: &str,
        mut stop: watch::Receiver<()>,
        job: impl Future<Output = ()> + Send + 'static,
    ) -> Self {
        // Unwinding out of this block drops the job, so its sockets are free before any restart.
        let job = async move {
            tokio::select! {
                biased;
                _ = stop.changed() => {}
                () = job => {}
            }
        };
        Self { job: Box::pin(job.instrument(tracing::error_span!(parent: None, "actor", name))) }
    }
}

impl Actor for Worker {
    type Args = Self;
    type Error = Infallible;

    async fn on_start(worker: Self, _: ActorRef<Self>) -> Result<Self, Infallible> {
        Ok(worker)
    }

    async fn next(
        &mut self,
        _: WeakActorRef<Self>,
        mailbox: &mut MailboxReceiver<Self>,
    ) -> Result<Option<Signal<Self>>, Infallible> {
        tokio::select! {
            Some(signal) = mailbox.recv() => Ok(Some(signal)),
            () = &mut self.job => Ok(None),
        }
    }
}
