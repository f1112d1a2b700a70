//! Runs openraft's tasks on the caller's thread and the caller's time, in a fixed order.
//!
//! None of openraft's timers ever fires. The heartbeats already say when a leader is gone, and calls
//! to other voters [time themselves out](super::post).

use std::{
    cell::{Cell, RefCell},
    convert::Infallible,
    future::{Pending, pending},
    ops::{Add, AddAssign, Sub, SubAssign},
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    task::{Context, Wake, Waker},
    time::Duration,
};

use futures_util::{
    FutureExt,
    future::{BoxFuture, Map},
};
use openraft::{AsyncRuntime, async_runtime::TokioOneShotSender};
use rand::rngs::mock::StepRng;
use tokio::sync::oneshot::{self, Receiver, error::RecvError};

use crate::Uptime;

// openraft reaches its runtime through functions that take no handle.
thread_local! {
    static NOW: Cell<Uptime> = const { Cell::new(Uptime::ZERO) };
    static SPAWNED: RefCell<Vec<Task>> = const { RefCell::new(Vec::new()) };
}

struct Task {
    future: BoxFuture<'static, ()>,
    woken: Arc<Woken>,
}

struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Ordering::Relaxed);
    }
}

impl Task {
    fn new<T: Send + 'static>(future: impl Future<Output = T> + Send + 'static) -> (Self, Receiver<T>) {
        let (sender, output) = oneshot::channel();
        // The caller may be a task of tokio's, whose budget must not hold these up.
        let future = tokio::task::unconstrained(future).map(|value| drop(sender.send(value))).boxed();
        (Self { future, woken: Arc::new(Woken(AtomicBool::new(true))) }, output)
    }
}

#[derive(Default)]
pub(super) struct Executor {
    tasks: Vec<Task>,
    has_panicked: bool,
}

impl Executor {
    pub(super) fn spawn<T: Send + 'static>(&mut self, future: impl Future<Output = T> + Send + 'static) -> Receiver<T> {
        let (task, output) = Task::new(future);
        self.tasks.push(task);
        output
    }

    pub(super) fn task_count(&self) -> usize {
        self.tasks.len()
    }

    /// openraft asserts that other voters keep to the protocol, which must not end this node.
    pub(super) fn has_panicked(&self) -> bool {
        self.has_panicked
    }

    /// Polls until every task waits. Says whether any had something to do.
    pub(super) fn run(&mut self, now: Uptime) -> bool {
        NOW.set(now);
        let mut has_worked = false;
        while let Some(place) = self.tasks.iter().position(|task| task.woken.0.swap(false, Ordering::Relaxed)) {
            let mut task = self.tasks.remove(place);
            let waker = Waker::from(task.woken.clone());
            match catch_unwind(AssertUnwindSafe(|| task.future.poll_unpin(&mut Context::from_waker(&waker)))) {
                Ok(poll) => self.tasks.extend(poll.is_pending().then_some(task)),
                Err(_) => self.has_panicked = true,
            }
            self.tasks.append(&mut SPAWNED.take());
            has_worked = true;
        }
        has_worked
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Runtime;

impl AsyncRuntime for Runtime {
    type JoinError = RecvError;
    type JoinHandle<T: Send + 'static> = Receiver<T>;
    type Sleep = Pending<()>;
    type Instant = Instant;
    type TimeoutError = Infallible;
    type Timeout<R, F: Future<Output = R> + Send> = Map<F, fn(R) -> Result<R, Infallible>>;
    type ThreadLocalRng = StepRng;
    type OneshotSender<T: Send> = TokioOneShotSender<T>;
    type OneshotReceiverError = RecvError;
    type OneshotReceiver<T: Send> = Receiver<T>;

    fn spawn<F: Future<Output: Send + 'static> + Send + 'static>(future: F) -> Receiver<F::Output> {
        let (task, output) = Task::new(future);
        SPAWNED.with_borrow_mut(|spawned| spawned.push(task));
        output
    }

    fn sleep(_: Duration) -> Pending<()> {
        pending()
    }

    fn sleep_until(_: Instant) -> Pending<()> {
        pending()
    }

    fn timeout<R, F: Future<Output = R> + Send>(_: Duration, future: F) -> Self::Timeout<R, F> {
        future.map(Ok)
    }

    fn timeout_at<R, F: Future<Output = R> + Send>(_: Instant, future: F) -> Self::Timeout<R, F> {
        future.map(Ok)
    }

    fn is_panic(_: &RecvError) -> bool {
        true
    }

    fn thread_rng() -> StepRng {
        StepRng::new(0, 1)
    }

    fn oneshot<T: Send>() -> (TokioOneShotSender<T>, Receiver<T>) {
        let (sender, receiver) = oneshot::channel();
        (TokioOneShotSender(sender), receiver)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Instant(pub(super) Uptime);

impl openraft::Instant for Instant {
    fn now() -> Self {
        Self(NOW.get())
    }
}

impl Add<Duration> for Instant {
    type Output = Self;
    fn add(self, time: Duration) -> Self {
        Self(self.0.saturating_add(time))
    }
}

impl Sub<Duration> for Instant {
    type Output = Self;
    fn sub(self, time: Duration) -> Self {
        Self(self.0.saturating_sub(time))
    }
}

impl Sub for Instant {
    type Output = Duration;
    fn sub(self, earlier: Self) -> Duration {
        self.0.saturating_sub(earlier.0)
    }
}

impl AddAssign<Duration> for Instant {
    fn add_assign(&mut self, time: Duration) {
        *self = *self + time;
    }
}

impl SubAssign<Duration> for Instant {
    fn sub_assign(&mut self, time: Duration) {
        *self = *self - time;
    }
}
