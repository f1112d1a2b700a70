//! The thread that takes each signal from its queue to the collector.

use std::{io, sync::Arc, time::Duration};

use opentelemetry_proto::tonic::{common::v1::InstrumentationScope, resource::v1::Resource};
use prost::encoding::{bytes, message};
use tokio::time::sleep;

use crate::{
    Shared, Signal,
    config::{Config, Target},
    host_time,
    transport::Client,
    value::attribute,
};

const SHORTEST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

pub(crate) fn start(shared: Arc<Shared>) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().max_blocking_threads(3).build()?;
    let started = host_time();
    let run = move || {
        let [traces, metrics, logs] = Signal::ALL.map(|signal| Exporter { shared: &shared, signal, started }.run());
        runtime.block_on(async { tokio::join!(traces, metrics, logs) });
    };
    std::thread::Builder::new().name("telemetry".into()).spawn(run).map(drop)
}

struct Exporter<'a> {
    shared: &'a Shared,
    signal: Signal,
    /// When the counters were zero.
    started: Duration,
}

impl Exporter<'_> {
    async fn run(self) {
        let (mut configs, queue) = (self.shared.config.subscribe(), self.shared.queue(self.signal));
        // What could not be sent to one collector goes to the next.
        let mut items = None;
        loop {
            let config = configs.borrow_and_update().clone().unwrap_or_default();
            queue.set_fault(None);
            match config.target(self.signal) {
                Some(target) => tokio::select! {
                    _ = configs.changed() => {}
                    () = self.export(&config, target, &mut items) => {}
                },
                None => {
                    items = None;
                    while queue.take().is_some() {}
                    queue.settle(false);
                    configs.changed().await.ok();
                }
            }
        }
    }

    async fn export(&self, config: &Config, target: &Target, pending: &mut Option<Vec<u8>>) {
        let (queue, mut client, mut pause) = (self.shared.queue(self.signal), Client::new(target), SHORTEST_PAUSE);
        loop {
            if pending.is_none() {
                self.gather(target.period).await;
            }
            let Some(items) = pending.take().or_else(|| queue.take()) else { continue };
            let failure = client.send(&request(config, pending.insert(items))).await.err();
            let explain = |failure| format!("the collector at {} {failure}", target.url.authority);
            queue.set_fault(failure.as_ref().map(explain));
            // The next reading of the metrics says all that this one did.
            if self.signal != Signal::Metrics && failure.as_ref().is_some_and(|failure| failure.may_pass) {
                sleep(pause).await;
                pause = LONGEST_PAUSE.min(2 * pause);
            } else {
                queue.settle(failure.is_none());
                (*pending, pause) = (None, SHORTEST_PAUSE);
            }
        }
    }

    /// Waits until there is enough for a request.
    async fn gather(&self, period: Duration) {
        let queue = self.shared.queue(self.signal);
        if self.signal == Signal::Metrics {
            sleep(period).await;
            self.shared.measure.get().inspect(|measure| queue.push(&measure().otlp(self.started, host_time())));
        } else {
            queue.fill(period).await;
        }
    }
}

/// Wraps encoded items in a scope and a resource. The requests of all signals number these fields alike.
fn request(config: &Config, items: &[u8]) -> Vec<u8> {
    let (mut in_scope, mut of_resource, mut request) = (Vec::new(), Vec::new(), Vec::new());
    let scope = InstrumentationScope { name: "tandem".into(), ..InstrumentationScope::default() };
    message::encode(1, &scope, &mut in_scope);
    in_scope.extend(items);
    let attributes = config.resource.iter().map(|(key, value)| attribute(key, &**value)).collect();
    message::encode(1, &Resource { attributes, ..Resource::default() }, &mut of_resource);
    bytes::encode(2, &in_scope, &mut of_resource);
    bytes::encode(1, &of_resource, &mut request);
    request
}
