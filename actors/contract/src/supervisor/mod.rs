//! A node's supervision tree: one kameo supervisor, and a worker actor under it for each job.

mod record;
#[cfg(test)]
mod tests;
mod worker;

use std::{
    sync::{Arc, Mutex, PoisonError, Weak},
    time::Duration,
};

use kameo::{
    actor::{ActorRef, Spawn},
    supervision::RestartPolicy,
};
use tokio::sync::watch;

pub use self::record::{Health, SILENCE_LIMIT};
use self::{
    record::{Record, STEADY},
    worker::{Root, Worker},
};

/// Starts actors, and keeps one's panic from the others.
#[derive(Clone, Debug)]
pub struct Supervisor {
    root: ActorRef<Root>,
    /// An actor holds its own, so one that is stuck stays listed even after it has been told to stop.
    records: Arc<Mutex<Vec<Weak<Record>>>>,
}

/// A running actor. Dropping this stops it.
#[derive(Debug)]
#[must_use = "dropping a child stops it"]
pub struct Child {
    stop: watch::Sender<()>,
    /// Keeps the record of a lasting actor from one life to the next.
    _record: Option<Arc<Record>>,
}

impl Child {
    /// Whether an actor begun with [`Supervisor::run_once`] has returned or panicked.
    pub fn has_ended(&self) -> bool {
        self.stop.is_closed()
    }

    /// Waits until [`Self::has_ended`].
    pub async fn ended(&self) {
        self.stop.closed().await;
    }
}

impl Supervisor {
    /// Starts an empty tree on the current runtime.
    pub fn start() -> Self {
        Self { root: Root::spawn(Root), records: Arc::default() }
    }

    /// Runs `job()` as an actor, and anew whenever it is stuck or, after a growing pause, panics.
    pub async fn keep_running<F>(&self, name: &str, job: impl Fn() -> F + Send + Sync + 'static) -> Child
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let ((stop, stopped), record) = (watch::channel(()), self.register(name, true));
        // kameo keeps this closure for ever.
        let (name, job, known) = (name.to_owned(), Arc::new(job), Arc::downgrade(&record));
        let incarnation = move || {
            let (record, job) = (known.upgrade(), job.clone());
            let pause = record.as_ref().map_or(Duration::ZERO, |record| record.pause());
            Worker::new(&name, stopped.clone(), async move {
                let Some(record) = record else { return };
                tokio::time::sleep(pause).await;
                while !record.live(job()).await {}
            })
        };
        Worker::supervise_with(&self.root, incarnation)
            .restart_policy(RestartPolicy::Transient)
            // The pauses bound the rate, and an RTU must never stop trying.
            .restart_limit(u32::MAX, STEADY)
            .spawn()
            .await;
        Child { stop, _record: Some(record) }
    }

    /// Runs `job` as an actor that is not restarted, such as the session on one connection.
    pub async fn run_once(&self, name: &str, job: impl Future<Output = ()> + Send + 'static) -> Child {
        let ((stop, stopped), record) = (watch::channel(()), self.register(name, false));
        // Linked, since kameo would remember each supervised child for ever.
        Worker::spawn_link(&self.root, Worker::new(name, stopped, async move { _ = record.live(job).await })).await;
        Child { stop, _record: None }
    }

    fn register(&self, name: &str, is_lasting: bool) -> Arc<Record> {
        let record = Arc::new(Record::new(name, is_lasting));
        let mut records = self.records.lock().unwrap_or_else(PoisonError::into_inner);
        records.retain(|record| record.strong_count() > 0);
        records.push(Arc::downgrade(&record));
        record
    }

    fn records(&self) -> Vec<Arc<Record>> {
        self.records.lock().unwrap_or_else(PoisonError::into_inner).iter().filter_map(Weak::upgrade).collect()
    }

    /// How each actor has fared, oldest first.
    pub fn health(&self) -> Vec<Health> {
        self.records().iter().map(|record| record.health()).collect()
    }

    /// Looks for actors that are stuck. Call it once a second, from a thread that no actor can block.
    ///
    /// Silence is counted in patrols, since time also passes while the whole process is paused.
    pub fn patrol(&self) {
        self.records().iter().for_each(|record| record.patrol());
    }
}
