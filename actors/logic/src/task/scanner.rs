//! The thread on which a task's program runs, so that no scan holds up anything else.

use std::{
    panic::{AssertUnwindSafe, catch_unwind, resume_unwind},
    sync::mpsc,
    time::Duration,
};

use rustix::{
    process::{getpriority_process, setpriority_process},
    time::{ClockId, clock_gettime},
};
use tandem_actor::Plant;
use tandem_config::Task;
use tokio::sync::oneshot;

use super::Runner;

struct Job<P> {
    runner: Box<Runner<P>>,
    /// The scan is given up when this closes.
    is_wanted: oneshot::Sender<()>,
    reply: oneshot::Sender<std::thread::Result<Box<Runner<P>>>>,
}

pub(super) struct Scanner<P>(mpsc::Sender<Job<P>>);

/// Unlike the clock, this stands still while the host is busy or paused, which is no fault of the program.
fn processor_time() -> Duration {
    Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).unwrap_or_default()
}

impl<P: Plant> Scanner<P> {
    pub(super) fn new(&Task { ref name, priority, watchdog, .. }: &Task) -> Self {
        let (sender, jobs) = mpsc::channel::<Job<P>>();
        let work = move || {
            // On Linux this is the thread's own. Every task yields to the protocols and the heartbeat.
            let niceness = getpriority_process(None).unwrap_or(0) + 1 + 2 * i32::from(priority);
            if let Err(error) = setpriority_process(None, niceness) {
                tracing::warn!("the task's priority cannot be set: {error}");
            }
            for Job { mut runner, is_wanted, reply } in jobs {
                let end = processor_time() + watchdog;
                let scan = catch_unwind(AssertUnwindSafe(|| {
                    runner.scan(&mut || is_wanted.is_closed() || processor_time() > end);
                }));
                reply.send(scan.map(|()| runner)).ok();
            }
        };
        std::thread::Builder::new().name(format!("task.{name}")).spawn(work).expect("a thread can be started");
        Self(sender)
    }

    /// Says whether the scan was let run to its end, which it is unless it outlasts `patience` or this is dropped.
    pub(super) async fn scan(
        &self,
        runner: Box<Runner<P>>,
        patience: impl Future<Output = ()>,
    ) -> (Box<Runner<P>>, bool) {
        let ((reply, mut scanned), (is_wanted, wanting)) = (oneshot::channel(), oneshot::channel());
        self.0.send(Job { runner, is_wanted, reply }).ok();
        let (scanned, is_whole) = tokio::select! {
            scanned = &mut scanned => (scanned, true),
            () = patience => {
                drop(wanting);
                (scanned.await, false)
            }
        };
        (scanned.expect("the thread outlasts the scanner").unwrap_or_else(|panic| resume_unwind(panic)), is_whole)
    }
}
