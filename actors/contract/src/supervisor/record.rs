//! What the supervisor knows of one actor.

use std::{
    sync::{Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use tokio::sync::Notify;

use crate::{
    Backoff,
    pulse::{Activity, Pulse},
};

const RESTART_PAUSES: Backoff = Backoff::new(Duration::from_millis(50), Duration::from_secs(5));
/// An actor that has run this long is forgiven its earlier failures.
pub(super) const STEADY: Duration = Duration::from_secs(30);
/// An actor that fails this often without running steadily is failing.
const FAILING_AFTER: u32 = 5;
/// An actor that is silent for so many patrols is stuck, and is restarted.
pub const SILENCE_LIMIT: u32 = 10;

/// How one actor has fared.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Health {
    /// Such as `device.plc`. What goes before a space names the actor that it works for.
    pub name: String,
    /// Whether it is restarted when it fails. A session is not.
    pub is_lasting: bool,
    /// How often it has been restarted after a panic, or for being stuck.
    pub restarts: u32,
    /// Whether restarting does not seem to help.
    pub is_failing: bool,
    /// For how many patrols it has been silent.
    pub silence: u32,
    /// Since its last start.
    pub age: Duration,
    /// How often it has been given a thread.
    pub turns: u64,
    /// How long it has had one in all.
    pub busy: Duration,
    /// The longest that it has kept one.
    pub longest_turn: Duration,
}

#[derive(Debug)]
pub(super) struct Record {
    pub(super) name: String,
    is_lasting: bool,
    pulse: Pulse,
    pub(super) must_end: Notify,
    history: Mutex<History>,
}

#[derive(Debug)]
struct History {
    started: Option<Instant>,
    restarts: u32,
    restarts_in_a_row: u32,
    pauses: Backoff,
    silence: u32,
    at_last_patrol: Activity,
}

impl History {
    fn note_failure(&mut self) {
        if self.started.is_some_and(|started| started.elapsed() >= STEADY) {
            self.restarts_in_a_row = 0;
            self.pauses.reset();
        }
        self.restarts = self.restarts.saturating_add(1);
        self.restarts_in_a_row = self.restarts_in_a_row.saturating_add(1);
    }
}

impl Record {
    pub(super) fn new(name: &str, is_lasting: bool) -> Self {
        let history = History {
            started: None,
            restarts: 0,
            restarts_in_a_row: 0,
            pauses: RESTART_PAUSES,
            silence: 0,
            at_last_patrol: Activity::default(),
        };
        Self {
            name: name.into(),
            is_lasting,
            pulse: Pulse::default(),
            must_end: Notify::new(),
            history: history.into(),
        }
    }

    fn history(&self) -> MutexGuard<'_, History> {
        self.history.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// How long an actor must wait that kameo is starting. Any start but the first follows a panic.
    pub(super) fn pause(&self) -> Duration {
        let mut history = self.history();
        if history.started.is_none() {
            return Duration::ZERO;
        }
        history.note_failure();
        history.started = Some(Instant::now());
        let pause = history.pauses.pause();
        tracing::error!("{} panicked, and restarts in {pause:?}", self.name);
        pause
    }

    /// Runs `job`. Says whether it came to its own end.
    pub(super) async fn live(&self, job: impl Future<Output = ()>) -> bool {
        self.history().started = Some(Instant::now());
        tokio::select! {
            biased;
            () = self.must_end.notified() => false,
            () = self.pulse.take(job) => true,
        }
    }

    pub(super) fn patrol(&self) {
        let (mut history, activity) = (self.history(), *self.pulse.activity());
        history.silence = if activity.is_silent_since(&history.at_last_patrol) { history.silence + 1 } else { 0 };
        history.at_last_patrol = activity;
        if history.silence == SILENCE_LIMIT {
            tracing::error!("{} is stuck, and is {}", self.name, if self.is_lasting { "restarted" } else { "ended" });
            history.note_failure();
            self.must_end.notify_one();
        }
    }

    pub(super) fn health(&self) -> Health {
        let (history, Activity { turns, busy, longest_turn, .. }) = (self.history(), *self.pulse.activity());
        let age = history.started.map(|started| started.elapsed()).unwrap_or_default();
        Health {
            name: self.name.clone(),
            is_lasting: self.is_lasting,
            restarts: history.restarts,
            is_failing: history.restarts_in_a_row >= FAILING_AFTER && age < STEADY,
            silence: history.silence,
            age,
            turns,
            busy,
            longest_turn,
        }
    }
}
