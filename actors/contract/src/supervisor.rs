//! A node's supervision tree: one kameo supervisor, and a worker actor under it for each job.

use std::{
    convert::Infallible,
    ops::ControlFlow,
    pin::Pin,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use kameo::{
    actor::{Actor, ActorId, ActorRef, Spawn, WeakActorRef},
    error::ActorStopReason,
    mailbox::{MailboxReceiver, Signal},
    supervision::RestartPolicy,
};
use tokio::{sync::watch, time::Instant};
use tracing::Instrument;

use crate::Backoff;

const RESTART_PAUSES: Backoff = Backoff::new(Duration::from_millis(50), Duration::from_secs(5));
/// An actor that has run this long is forgiven its earlier panics.
const STEADY: Duration = Duration::from_secs(30);
/// An actor that panics this often without running steadily is failing.
const FAILING_AFTER: u32 = 5;

/// Starts actors, and keeps one's panic from the others.
#[derive(Clone, Debug)]
pub struct Supervisor {
    root: ActorRef<Root>,
    histories: Arc<Mutex<Vec<History>>>,
}

/// How one lasting actor has fared.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Health {
    /// Such as `device.plc`.
    pub name: String,
    /// How often it has panicked and been restarted.
    pub restarts: u32,
    /// Whether restarting does not seem to help.
    pub is_failing: bool,
}

/// A running actor. Dropping this stops it.
#[derive(Debug)]
#[must_use = "dropping a child stops it"]
pub struct Child(watch::Sender<()>);

impl Child {
    /// Whether an actor begun with [`Supervisor::run_once`] has returned or panicked.
    pub fn has_ended(&self) -> bool {
        self.0.is_closed()
    }

    /// Waits until [`Self::has_ended`].
    pub async fn ended(&self) {
        self.0.closed().await;
    }
}

impl Supervisor {
    /// Starts an empty tree on the current runtime.
    pub fn start() -> Self {
        Self { root: Root::spawn(Root), histories: Arc::default() }
    }

    /// Runs `job()` as an actor and, whenever it panics, anew after a growing pause.
    pub async fn keep_running<F>(&self, name: &str, job: impl Fn() -> F + Send + Sync + 'static) -> Child
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let (child, stop) = watch::channel(());
        let histories = self.histories.clone();
        let place = {
            let mut histories = lock(&histories);
            // An actor that replaces another of its name starts with a clean record.
            let known = histories.iter().position(|history| history.name == name);
            match known {
                Some(place) => histories[place] = History::new(name),
                None => histories.push(History::new(name)),
            }
            known.unwrap_or(histories.len() - 1)
        };
        let (name, job) = (name.to_owned(), Arc::new(job));
        let incarnation = move || {
            let (pause, job) = (lock(&histories)[place].starting(), job.clone());
            Worker::new(&name, stop.clone(), async move {
                tokio::time::sleep(pause).await;
                job().await;
            })
        };
        Worker::supervise_with(&self.root, incarnation)
            .restart_policy(RestartPolicy::Transient)
            // The pauses bound the rate, and an RTU must never stop trying.
            .restart_limit(u32::MAX, STEADY)
            .spawn()
            .await;
        Child(child)
    }

    /// Runs `job` as an actor that is not restarted, such as the session on one connection.
    pub async fn run_once(&self, name: &str, job: impl Future<Output = ()> + Send + 'static) -> Child {
        let (child, stop) = watch::channel(());
        // Linked, since kameo would remember each supervised child for ever.
        Worker::spawn_link(&self.root, Worker::new(name, stop, job)).await;
        Child(child)
    }

    /// How each actor begun with [`Self::keep_running`] has fared.
    pub fn health(&self) -> Vec<Health> {
        lock(&self.histories).iter().map(History::health).collect()
    }
}

fn lock(histories: &Mutex<Vec<History>>) -> MutexGuard<'_, Vec<History>> {
    histories.lock().unwrap_or_else(PoisonError::into_inner)
}

#[derive(Debug)]
struct History {
    name: String,
    started: Option<Instant>,
    restarts: u32,
    restarts_in_a_row: u32,
    pauses: Backoff,
}

impl History {
    fn new(name: &str) -> Self {
        Self { name: name.to_owned(), started: None, restarts: 0, restarts_in_a_row: 0, pauses: RESTART_PAUSES }
    }

    /// Notes a start, and says how long it must wait.
    fn starting(&mut self) -> Duration {
        let Some(last_start) = self.started.replace(Instant::now()) else { return Duration::ZERO };
        if last_start.elapsed() >= STEADY {
            self.restarts_in_a_row = 0;
            self.pauses.reset();
        }
        self.restarts = self.restarts.saturating_add(1);
        self.restarts_in_a_row = self.restarts_in_a_row.saturating_add(1);
        let pause = self.pauses.pause();
        tracing::error!("{} panicked, and restarts in {pause:?}", self.name);
        pause
    }

    fn health(&self) -> Health {
        let is_steady = self.started.is_some_and(|started| started.elapsed() >= STEADY);
        let is_failing = self.restarts_in_a_row >= FAILING_AFTER && !is_steady;
        Health { name: self.name.clone(), restarts: self.restarts, is_failing }
    }
}

#[derive(Debug)]
struct Root;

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

struct Worker {
    job: Pin<Box<dyn Future<Output = ()> + Send>>,
}

impl Worker {
    fn new(name: &str, mut stop: watch::Receiver<()>, job: impl Future<Output = ()> + Send + 'static) -> Self {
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

#[cfg(test)]
mod tests {
    use tokio::sync::mpsc;

    use super::*;

    #[tokio::test]
    async fn a_panicking_actor_restarts_with_growing_pauses_and_disturbs_no_other() {
        let supervisor = Supervisor::start();
        let (starts, mut started) = mpsc::unbounded_channel();
        let steady_starts = starts.clone();
        let steady = move || {
            steady_starts.send(("steady", Instant::now())).unwrap();
            std::future::pending()
        };
        let _steady = supervisor.keep_running("steady", steady).await;
        assert_eq!(started.recv().await.unwrap().0, "steady");
        let fragile = move || {
            starts.send(("fragile", Instant::now())).unwrap();
            async { panic!("as planned") }
        };
        let _fragile = supervisor.keep_running("fragile", fragile).await;

        let mut last = started.recv().await.unwrap().1;
        for expected in [50, 100, 200, 400, 800] {
            let (name, time) = started.recv().await.unwrap();
            assert_eq!(name, "fragile");
            assert!(time - last >= Duration::from_millis(expected));
            last = time;
        }
        let [steady, fragile] = supervisor.health().try_into().unwrap();
        assert_eq!((steady.restarts, steady.is_failing), (0, false));
        assert!(fragile.restarts >= 5 && fragile.is_failing, "{fragile:?}");
    }

    #[tokio::test]
    async fn a_session_that_panics_ends_alone() {
        let supervisor = Supervisor::start();
        let (feed, mut fed) = mpsc::channel::<()>(1);
        let other = supervisor.run_once("other", async move { while fed.recv().await.is_some() {} }).await;
        supervisor.run_once("fragile", async { panic!("as planned") }).await.ended().await;
        for _ in 0..10 {
            feed.send(()).await.unwrap();
        }
        assert!(!other.has_ended());
        drop(other);
        feed.closed().await;
    }
}
