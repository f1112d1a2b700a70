//! Traces, metrics and logs, sent to an OpenTelemetry collector over OTLP.
//!
//! Whoever records something only encodes it and adds it to a queue of fixed size. One thread does
//! all the rest, so a collector that is slow or dead delays nothing.
//!
//! OpenTelemetry's own SDK is not used, since a node must change its collector while it runs, say
//! why an export fails, keep what it could not send, and bound that in bytes.

mod config;
mod export;
mod logs;
mod metrics;
mod queue;
mod sampler;
mod span;
mod transport;
mod value;

use std::{
    io,
    sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError},
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use tandem_config::telemetry::Settings;
use tandem_points::SpanContext;
use tokio::sync::watch;

use self::{config::Config, queue::Queue, sampler::Budgets};
pub use self::{
    config::Signal,
    metrics::{Histogram, Metrics},
    sampler::Subject,
    span::{Parent, Role, Span},
    value::Value,
};

/// A node's telemetry. It records nothing until it has been [configured](Self::configure).
#[derive(Clone)]
pub struct Telemetry(Arc<Shared>);

struct Shared {
    config: watch::Sender<Result<Config, String>>,
    /// For each signal.
    queues: [Queue; 3],
    budgets: Mutex<Budgets>,
    measure: OnceLock<Box<dyn Fn() -> Metrics + Send + Sync>>,
}

impl Telemetry {
    /// Starts the thread that exports.
    pub fn start() -> io::Result<Self> {
        let shared = Arc::new(Shared {
            config: watch::Sender::new(Ok(Config::default())),
            queues: Default::default(),
            budgets: Mutex::default(),
            measure: OnceLock::new(),
        });
        export::start(shared.clone()).map(|()| Self(shared))
    }

    /// Goes by `settings` from now on, wherever the `OTEL_*` variables do not say otherwise.
    pub fn configure(&self, site: &str, node: &str, settings: &Settings) {
        let config = Config::resolve(site, node, settings, |name| std::env::var(name).ok());
        self.0.config.send_if_modified(|known| std::mem::replace(known, config) != *known);
    }

    /// Says where the metrics come from. Only the first call counts.
    pub fn measure_with(&self, measure: impl Fn() -> Metrics + Send + Sync + 'static) {
        self.0.measure.get_or_init(|| Box::new(measure));
    }

    /// Begins a span that is always recorded, in a new trace unless it has a `parent`.
    pub fn span(&self, name: &str, parent: Option<SpanContext>) -> Span {
        if self.is_on(Signal::Traces) { Span::begin(self.clone(), name, parent) } else { Span::NONE }
    }

    /// Begins a span if there is a trace to go on with.
    pub fn child(&self, name: &str, parent: Option<SpanContext>) -> Span {
        parent.map_or(Span::NONE, |parent| self.span(name, Some(parent)))
    }

    /// Begins the trace of some events, if its `parent` or else the sampler says so.
    pub fn sample(&self, name: &str, parent: Option<Parent>, subject: Subject) -> Span {
        let sampling = match &*self.0.config.borrow() {
            Ok(config) if config.target(Signal::Traces).is_some() => config.sampling,
            _ => return Span::NONE,
        };
        let is_sampled = sampling.decide(parent, || lock(&self.0.budgets).spend(subject, std::time::Instant::now()));
        if is_sampled { Span::begin(self.clone(), name, parent.map(|parent| parent.span)) } else { Span::NONE }
    }

    /// Why telemetry does not get through, if it does not.
    pub fn fault(&self) -> Option<String> {
        let bad_setting = self.0.config.borrow().as_ref().err().cloned();
        bad_setting.or_else(|| self.0.queues.iter().find_map(Queue::fault))
    }

    /// How many spans, readings of the metrics or log records have been given up.
    pub fn dropped(&self, signal: Signal) -> u64 {
        self.0.queue(signal).dropped()
    }

    /// Sends what is waiting, for `patience` at most.
    pub async fn flush(&self, patience: Duration) {
        let flush = async {
            for queue in &self.0.queues {
                queue.flush().await;
            }
        };
        tokio::time::timeout(patience, flush).await.ok();
    }

    fn is_on(&self, signal: Signal) -> bool {
        self.0.config.borrow().as_ref().is_ok_and(|config| config.target(signal).is_some())
    }
}

impl Shared {
    fn queue(&self, signal: Signal) -> &Queue {
        &self.queues[signal as usize]
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Telemetry goes by the host's clock, as the programs that it is shown beside do.
fn host_time() -> Duration {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default()
}

fn nanos(time: Duration) -> u64 {
    time.as_nanos().try_into().unwrap_or(u64::MAX)
}

#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
