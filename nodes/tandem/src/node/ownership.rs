//! The arbiter as the rest of the node uses it, and the thread that keeps its time.

use std::{
    sync::{Arc, Condvar, Mutex},
    time::Duration,
};

use tandem_actor::Monitor;
use tandem_cluster::{Arbiter, Presence, Term, View};
use tandem_config::Tiebreak;
use tandem_ports::{Connection, Target};
use tokio::{sync::watch, time::timeout};

use super::{
    Node, Setback,
    clock::{nanos, uptime},
    vital::lock,
};

const PROBE_TIME: Duration = Duration::from_secs(1);

pub(super) struct Ownership {
    arbiter: Mutex<Arbiter>,
    may_have_news: Condvar,
    pub(super) view: watch::Sender<Arc<View>>,
    /// Marked whenever a lease may have been renewed.
    pulse: watch::Sender<()>,
    /// Why the last probe of the tiebreak address failed.
    pub(super) probe_error: Mutex<Option<String>>,
}

impl Ownership {
    pub(super) fn new(arbiter: Arbiter) -> Self {
        Self {
            view: watch::Sender::new(Arc::new(arbiter.view())),
            arbiter: Mutex::new(arbiter),
            may_have_news: Condvar::new(),
            pulse: watch::Sender::new(()),
            probe_error: Mutex::default(),
        }
    }

    pub(super) fn ask<T>(&self, question: impl FnOnce(&Arbiter) -> T) -> T {
        question(&lock(&self.arbiter))
    }

    /// Asks again after each heartbeat, until there is an answer.
    pub(super) async fn ask_until<T>(&self, question: impl Fn(&Arbiter) -> Option<T>) -> T {
        let mut pulse = self.pulse.subscribe();
        loop {
            if let Some(answer) = self.ask(&question) {
                return answer;
            }
            pulse.changed().await.ok();
        }
    }

    fn settle(&self, arbiter: &mut Arbiter) {
        arbiter.settle();
        let view = arbiter.view();
        if **self.view.borrow() != view {
            self.view.send_replace(Arc::new(view));
        }
        self.pulse.send_replace(());
    }
}

/// Why a node gives no data and takes no commands.
#[derive(Debug, thiserror::Error)]
pub(crate) enum NotCurrent {
    #[error("this node has no current data: it is starting, catching up, or cut off from the others")]
    Behind,
    #[error("this node holds no data: it is a witness, or its disk has failed")]
    NoData,
    #[error("this node is stopping")]
    Leaving,
}

impl Node {
    /// Tells the arbiter something.
    pub(super) fn arbitrate<T>(&self, tell: impl FnOnce(&mut Arbiter) -> T) -> T {
        let mut arbiter = lock(&self.ownership.arbiter);
        // If the node has been paused, the arbiter must learn that first.
        arbiter.handle_time(uptime());
        let (deadline, result) = (arbiter.deadline(), tell(&mut arbiter));
        self.ownership.settle(&mut arbiter);
        if arbiter.may_have_news() || arbiter.deadline() < deadline {
            self.ownership.may_have_news.notify_one();
        }
        result
    }

    /// What the arbiter has decided.
    pub(super) fn view(&self) -> Arc<View> {
        self.ownership.view.borrow().clone()
    }

    pub(super) async fn view_when(&self, condition: impl Fn(&View) -> bool) -> Arc<View> {
        self.ownership
            .view
            .subscribe()
            .wait_for(|view| condition(view))
            .await
            .expect("the node holds the sender")
            .clone()
    }

    /// Whether this node could take any duty at once or, if it is a witness, has a vote that counts.
    pub(crate) fn is_ready(&self) -> bool {
        let is_fit = self.plan().here().is_witness || self.ownership.ask(|arbiter| arbiter.is_current(uptime()));
        is_fit && self.view().standing.is_ready && !self.is_stopping()
    }

    /// Waits out a brief doubt about the others, but never a catch-up: by its end, whoever asked
    /// may have given up and asked another node.
    pub(crate) async fn when_current(&self) -> Result<Term, NotCurrent> {
        let standing = self.view().standing;
        match standing.presence {
            Presence::Leaving | Presence::Gone => return Err(NotCurrent::Leaving),
            Presence::Voting => return Err(NotCurrent::NoData),
            Presence::Serving | Presence::Drained => {}
        }
        let verdict = self.ownership.ask_until(|arbiter| match self.view().standing {
            now if !now.is_warm || now.term != standing.term => Some(None),
            _ => arbiter.is_current(uptime()).then_some(Some(standing.term)),
        });
        timeout(self.plan().site.failover, verdict).await.ok().flatten().ok_or(NotCurrent::Behind)
    }

    /// Runs without a majority, or without the tiebreak address, on an operator's word.
    pub(crate) async fn run_alone(&self) -> Result<(), Setback> {
        const PATIENCE: Duration = Duration::from_secs(15);
        let standing = self.view().standing;
        if standing.presence == Presence::Voting {
            return Err(NotCurrent::NoData.to_string().into());
        }
        if !standing.is_cut_off && !standing.is_forced {
            return Err(Setback::Refused("this node is not cut off, so it needs no such order".into()));
        }
        tracing::warn!("an operator has told this node to run alone");
        self.arbitrate(Arbiter::run_alone);
        let running = timeout(PATIENCE, self.view_when(|view| view.standing.is_warm)).await;
        running
            .map(drop)
            .map_err(|_| Setback::Unknown(format!("the order stands, but this node is not running after {PATIENCE:?}")))
    }

    /// Keeps the arbiter's time, and sends its heartbeats.
    pub(super) fn beat(self: &Arc<Self>) {
        let mut arbiter = lock(&self.ownership.arbiter);
        loop {
            arbiter.handle_time(uptime());
            self.ownership.settle(&mut arbiter);
            if arbiter.poll_probe() {
                self.runtime.spawn(self.clone().probe());
            }
            let heartbeats: Vec<_> = std::iter::from_fn(|| arbiter.poll_heartbeat()).collect();
            arbiter = if heartbeats.is_empty() {
                let idle = arbiter.deadline().saturating_sub(uptime());
                let Ok((arbiter, _)) = self.ownership.may_have_news.wait_timeout(arbiter, idle) else { return };
                arbiter
            } else {
                drop(arbiter);
                heartbeats.into_iter().for_each(|(to, heartbeat)| self.send_heartbeat(to, heartbeat));
                lock(&self.ownership.arbiter)
            };
        }
    }

    async fn probe(self: Arc<Self>) {
        let sent = uptime();
        let result = match self.plan().site.tiebreak {
            None => return,
            Some(Tiebreak::Connect(address)) => {
                Connection::open(&Target::plain(address.to_string()), PROBE_TIME, &Monitor::default()).await.map(drop)
            }
            Some(Tiebreak::Ping(address)) => {
                let token = nanos(sent).to_be_bytes();
                let reply = timeout(PROBE_TIME, tandem_ports::ping(address, &token, None));
                reply.await.unwrap_or_else(|_| Err(std::io::ErrorKind::TimedOut.into()))
            }
        };
        match result {
            Ok(()) => self.arbitrate(|arbiter| arbiter.handle_probe_answer(sent)),
            Err(error) => *lock(&self.ownership.probe_error) = Some(error.to_string()),
        }
    }
}
