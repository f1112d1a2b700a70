//! How the watchdog tells an actor that is stuck from one that has nothing to do.
//!
//! An actor is silent while it keeps its thread without yielding, or is late on a [`promise`].

use std::{
    future::poll_fn,
    pin::pin,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

tokio::task_local! {
    static CURRENT: Pulse;
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Pulse(Arc<Mutex<Activity>>);

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Activity {
    /// How often the actor has been given a thread.
    pub(crate) turns: u64,
    pub(crate) busy: Duration,
    pub(crate) longest_turn: Duration,
    is_in_turn: bool,
    /// When it is due again, and how long it has allowed for that.
    promise: Option<(Instant, Duration)>,
    /// How many of its waits are none of its fault.
    excuses: usize,
}

impl Activity {
    /// Whether nothing has been heard of the actor since it was `earlier`, though something should have been.
    pub(crate) fn is_silent_since(&self, earlier: &Self) -> bool {
        let is_late = self.excuses == 0 && self.promise.is_some_and(|(due, _)| Instant::now() > due);
        is_late || (self.is_in_turn && self.turns == earlier.turns)
    }
}

impl Pulse {
    pub(crate) fn activity(&self) -> MutexGuard<'_, Activity> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs one life of the actor.
    pub(crate) async fn take(&self, job: impl Future<Output = ()>) {
        self.activity().promise = None;
        let mut job = pin!(CURRENT.scope(self.clone(), job));
        poll_fn(|context| {
            let _turn = Turn::begin(self);
            job.as_mut().poll(context)
        })
        .await;
    }
}

/// It is ended by dropping, so that a panic ends it too.
struct Turn<'a>(&'a Pulse, Instant);

impl<'a> Turn<'a> {
    fn begin(pulse: &'a Pulse) -> Self {
        let mut activity = pulse.activity();
        (activity.turns, activity.is_in_turn) = (activity.turns + 1, true);
        Self(pulse, Instant::now())
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        let (length, mut activity) = (self.1.elapsed(), self.0.activity());
        activity.busy += length;
        (activity.longest_turn, activity.is_in_turn) = (activity.longest_turn.max(length), false);
    }
}

/// Says that this actor will call this again `within` that time. Call it at the top of each loop.
pub fn promise(within: Duration) {
    CURRENT.try_with(|pulse| pulse.activity().promise = Some((Instant::now() + within, within))).ok();
}

/// Waits for something that may rightly take any time. The actor's [`promise`] then begins anew.
pub async fn unwatched<T>(wait: impl Future<Output = T>) -> T {
    let _excuse = CURRENT.try_with(|pulse| {
        pulse.activity().excuses += 1;
        Excuse(pulse.clone())
    });
    wait.await
}

struct Excuse(Pulse);

impl Drop for Excuse {
    fn drop(&mut self) {
        let mut activity = self.0.activity();
        activity.excuses -= 1;
        activity.promise = activity.promise.map(|(_, within)| (Instant::now() + within, within));
    }
}
