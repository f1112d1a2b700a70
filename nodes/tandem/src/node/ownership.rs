//! The arbiter as the rest of the node uses it, and the thread that keeps its time.

use std::{
    sync::{Condvar, Mutex},
    time::{Duration, Instant},
};

use tandem_cluster::{Arbiter, DutyView, Side, Standing, Term};
use tokio::{sync::watch, time::timeout};

use super::{Node, clock::uptime, vital::lock};

const SWITCHOVER_TIME: Duration = Duration::from_secs(5);
const WISH_PERIOD: Duration = Duration::from_millis(250);

/// What the arbiter has decided. It changes seldom; a lease that runs out does not change it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct View {
    pub(super) standing: Standing,
    pub(super) duties: Vec<DutyView>,
}

impl View {
    fn of(arbiter: &Arbiter) -> Self {
        Self { standing: arbiter.standing(), duties: arbiter.duties().collect() }
    }
}

pub(super) struct Ownership {
    arbiter: Mutex<Arbiter>,
    may_have_news: Condvar,
    pub(super) view: watch::Sender<View>,
    /// Marked whenever a lease may have been renewed.
    pulse: watch::Sender<()>,
}

impl Ownership {
    pub(super) fn new(arbiter: Arbiter) -> Self {
        let view = watch::Sender::new(View::of(&arbiter));
        Self { arbiter: Mutex::new(arbiter), may_have_news: Condvar::new(), view, pulse: watch::Sender::new(()) }
    }

    pub(super) fn standing(&self) -> Standing {
        self.view.borrow().standing
    }

    pub(super) fn duty(&self, duty: usize) -> DutyView {
        self.view.borrow().duties[duty]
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

    fn publish(&self, arbiter: &Arbiter) {
        let view = View::of(arbiter);
        self.view.send_if_modified(|known| std::mem::replace(known, view) != *known);
        self.pulse.send_replace(());
    }
}

/// Why a node gives no data and takes no commands.
#[derive(Debug, thiserror::Error)]
pub(crate) enum NotCurrent {
    #[error("this node has no current data: it is starting, or catching up with its partner")]
    Behind,
    #[error("this node is stopping")]
    Leaving,
}

impl Node {
    /// Tells the arbiter something.
    pub(super) fn arbitrate(&self, tell: impl FnOnce(&mut Arbiter)) {
        let mut arbiter = lock(&self.ownership.arbiter);
        // If the node has been paused, the arbiter must learn that first.
        arbiter.handle_time(uptime());
        tell(&mut arbiter);
        self.ownership.publish(&arbiter);
        self.ownership.may_have_news.notify_one();
    }

    pub(super) async fn view_when(&self, condition: impl Fn(&View) -> bool) -> View {
        self.ownership.view.subscribe().wait_for(condition).await.expect("the node holds the sender").clone()
    }

    /// Whether this node could take any duty at once.
    pub(crate) fn is_ready(&self) -> bool {
        let is_fit = self.ownership.ask(|arbiter| arbiter.standing().is_ready && arbiter.is_current(uptime()));
        is_fit && !self.is_stopping()
    }

    /// Waits out a brief doubt about the partner, but never a catch-up: by its end, whoever asked
    /// may have given up and asked the other node.
    pub(crate) async fn when_current(&self) -> Result<Term, NotCurrent> {
        if self.is_stopping() {
            return Err(NotCurrent::Leaving);
        }
        let term = self.ownership.standing().term;
        let verdict = self.ownership.ask_until(|arbiter| match arbiter.standing() {
            standing if !standing.is_warm || standing.term != term => Some(None),
            _ => arbiter.is_current(uptime()).then_some(Some(term)),
        });
        timeout(self.site.failover, verdict).await.ok().flatten().ok_or(NotCurrent::Behind)
    }

    /// Moves the duties called `names`, or all that can move, to `to`, or to the less busy node.
    pub(crate) async fn switch_over(&self, to: Option<Side>, names: &[String]) -> Result<Side, String> {
        if self.partner.is_none() {
            return Err("the site has only one node".into());
        }
        let view = self.ownership.view.borrow().clone();
        if !view.standing.is_ready || !view.standing.is_partner_ready {
            return Err(format!("node {} is down, or the pair is not in step", self.name(Side::There)));
        }
        let find = |name: &String| {
            let duty = self.duties.iter().position(|duty| duty.name.eq_ignore_ascii_case(name));
            duty.ok_or_else(|| format!("there is no duty {name:?}; `tandem status` lists them"))
        };
        let mut duties = names.iter().map(find).collect::<Result<Vec<_>, _>>()?;
        if names.is_empty() {
            let can_move = |duty: &usize| {
                [Side::Here, Side::There].iter().all(|&side| self.duties[*duty].candidates.include(side))
            };
            duties = (0..self.duties.len()).filter(can_move).collect();
        }
        let here = duties.iter().filter(|&&duty| view.duties[duty].owner == Some(Side::Here)).count();
        let to = to.unwrap_or(if 2 * here >= duties.len() { Side::There } else { Side::Here });
        if let Some(&stuck) = duties.iter().find(|&&duty| !self.duties[duty].candidates.include(to)) {
            return Err(format!("node {} is not among the `nodes` of {}", self.name(to), self.duties[stuck].name));
        }
        self.move_duties(&duties, to).await.map(|()| to)
    }

    async fn move_duties(&self, duties: &[usize], to: Side) -> Result<(), String> {
        let deadline = Instant::now() + SWITCHOVER_TIME;
        let mut left = duties.to_vec();
        while !left.is_empty() {
            if Instant::now() >= deadline {
                return Err(format!("{} did not move within {SWITCHOVER_TIME:?}", self.duties[left[0]].name));
            }
            self.arbitrate(|arbiter| left.iter().for_each(|&duty| arbiter.wish(duty, to)));
            timeout(WISH_PERIOD, self.view_when(|view| left.iter().any(|&duty| view.duties[duty].owner == Some(to))))
                .await
                .ok();
            // A route that its master takes straight back has still moved.
            left.retain(|&duty| self.ownership.duty(duty).owner != Some(to));
        }
        Ok(())
    }

    /// Keeps the arbiter's time, and sends its heartbeats.
    pub(super) fn beat(&self) {
        let mut arbiter = lock(&self.ownership.arbiter);
        loop {
            arbiter.handle_time(uptime());
            self.ownership.publish(&arbiter);
            arbiter = if let Some(heartbeat) = arbiter.poll_heartbeat() {
                drop(arbiter);
                self.send_heartbeat(heartbeat);
                lock(&self.ownership.arbiter)
            } else {
                let idle = arbiter.deadline().saturating_sub(uptime());
                let Ok((arbiter, _)) = self.ownership.may_have_news.wait_timeout(arbiter, idle) else { return };
                arbiter
            };
        }
    }
}
