//! A node's metrics. No label has a value for each point, or for each connection.

use std::{collections::BTreeMap, sync::atomic::Ordering};

use tandem_actor::Counter;
use tandem_points::Timestamp;
use tandem_telemetry::{Metrics, Signal};

use super::accounts::OUTCOMES;
use crate::{
    node::{Node, data::State, vital::lock},
    report::Status,
};

impl Node {
    pub(crate) fn metrics(&self) -> Metrics {
        let status = self.status();
        let mut metrics = Metrics::of(&status.site, &self.name);
        self.measure_node(&status, &mut metrics);
        self.measure_work(&mut metrics);
        self.measure_duties(&status, &mut metrics);
        self.measure_peers(&mut metrics);
        metrics
    }

    fn measure_node(&self, status: &Status, metrics: &mut Metrics) {
        let (plan, offset) = (self.plan(), self.time().nanos().saturating_sub(Timestamp::now().nanos()));
        metrics.add("build_info", "The release of Tandem.", &[("version", &status.version)], 1);
        metrics.add("ready", "Whether this node could take over.", &[], self.is_ready());
        metrics.add("site_version", "The version of the site that is running.", &[], status.site_version as f64);
        metrics.add("points", "Points in the site.", &[], plan.site.points.len() as f64);
        metrics.add("clock_offset_seconds", "The site's time less the host's.", &[], offset as f64 / 1e9);
        let mut alarms = BTreeMap::<_, u32>::new();
        status.alarms.iter().for_each(|alarm| *alarms.entry(&alarm.name).or_default() += 1);
        for (name, count) in alarms {
            metrics.add("alarms", "Alarms that stand.", &[("alarm", name)], count);
        }
        let Some(vitals) = self.diagnostics.vitals() else { return };
        for (name, help, value) in [
            ("uptime_seconds", "Time since this node started.", vitals.uptime_seconds),
            ("starts_total", "Starts with this data folder.", vitals.starts),
            ("memory_bytes", "Resident memory.", vitals.memory_bytes),
            ("disk_used_bytes", "What the data folder takes.", vitals.disk_used_bytes),
            ("disk_free_bytes", "The room left on the disk of the data folder.", vitals.disk_free_bytes),
            ("history_bytes", "What past events take of the data folder.", self.diagnostics.archive.scroll.bytes()),
        ] {
            metrics.add(name, help, &[], value as f64);
        }
    }

    fn measure_work(&self, metrics: &mut Metrics) {
        let (head, committed) = self.read(|journal| (journal.head(journal.own_stream()), journal.committed()));
        metrics.add("records_total", "Records that this node has written to the journal.", &[], head as f64);
        metrics.add("uncommitted_records", "Records that wait for commit.", &[], (head - committed) as f64);
        let write_times = lock(&self.disk.write_times).clone();
        metrics.add_spread("disk_write_seconds", "Time to write and sync what had piled up.", &[], write_times);
        let takeovers = self.diagnostics.takeovers.load(Ordering::Relaxed) as f64;
        metrics.add("takeovers_total", "Times that this node has taken duties from another.", &[], takeovers);
        for (outcome, count) in OUTCOMES.into_iter().zip(&self.diagnostics.commands) {
            let count = count.load(Ordering::Relaxed) as f64;
            metrics.add("commands_total", "Commands given to this node.", &[("outcome", outcome)], count);
        }
        for signal in Signal::ALL {
            let (labels, count) = ([("signal", signal.name())], self.telemetry.dropped(signal) as f64);
            metrics.add("telemetry_dropped_total", "Items that no collector took.", &labels, count);
        }
        // One that is stuck may still be there beside the actor that has replaced it.
        let lasting = self.supervisor.health().into_iter().filter(|actor| actor.is_lasting);
        for (name, actor) in lasting.map(|actor| (actor.name.clone(), actor)).collect::<BTreeMap<_, _>>() {
            let labels = [("actor", &*name)];
            metrics.add("actor_restarts_total", "Restarts after a panic, or for being stuck.", &labels, actor.restarts);
            metrics.add("actor_busy_seconds_total", "Time on a thread.", &labels, actor.busy.as_secs_f64());
        }
    }

    fn measure_duties(&self, status: &Status, metrics: &mut Metrics) {
        let (plan, view) = (self.plan(), self.view());
        for slot in &plan.slots {
            let (labels, is_up) = ([("duty", &*slot.name)], status.links.get(&slot.name).is_some_and(|link| link.up));
            metrics.add("duty_owned", "Whether this node owns the duty.", &labels, view.owns(slot.duty));
            if let Some(task) = status.tasks.get(&slot.name) {
                metrics.add(
                    "task_running",
                    "Whether the task is neither stopped nor halted.",
                    &labels,
                    task.state == "running",
                );
                metrics.add(
                    "task_overruns_total",
                    "Scans that took longer than the period.",
                    &labels,
                    task.overruns as f64,
                );
                continue;
            }
            metrics.add("link_up", "Whether the device or master answers the duty's owner.", &labels, is_up);
            for (counter, count) in Counter::ALL.iter().zip(slot.monitor.counts()) {
                metrics.add(&format!("link_{}_total", counter.name()), counter.meaning(), &labels, count as f64);
            }
            let Some(buffer) = status.buffers.get(&slot.name) else { continue };
            let (oldest, ages) = (buffer.oldest_seconds.unwrap_or(0.0), lock(&slot.event_ages).clone());
            metrics.add("waiting_events", "Events that the master has not confirmed.", &labels, buffer.waiting as f64);
            metrics.add("oldest_waiting_seconds", "How long the oldest of them has waited.", &labels, oldest);
            metrics.add(
                "buffer_events",
                "The most events that are kept for the master.",
                &labels,
                buffer.capacity as f64,
            );
            metrics.add("lost_events_total", "Events dropped from its buffer.", &labels, buffer.lost as f64);
            metrics.add_spread("event_age_seconds", "The age of events when the master confirmed them.", &labels, ages);
        }
    }

    fn measure_peers(&self, metrics: &mut Metrics) {
        let plan = self.plan();
        for peer in &self.view().peers {
            let labels = [("peer", plan.name(peer.node))];
            metrics.add("peer_up", "Whether the other node is heard.", &labels, peer.presence.is_some());
            metrics.add("peer_in_step", "Whether commits wait for it.", &labels, peer.keeps_up);
            for (address, is_heard) in
                plan.here().bus.iter().zip(self.bus.links_heard_within(peer.node, plan.site.failover))
            {
                let labels = [labels[0], ("link", &address.to_string())];
                metrics.add("bus_link_up", "Whether it is heard on this link.", &labels, is_heard);
            }
            let lag = self.read_state(|State { journal, replicator, .. }| {
                let (own, held) = (journal.own_stream(), replicator.held_by(peer.node)?);
                let records = journal.head(own).saturating_sub(held);
                let oldest = journal.batch_holding(own, held).map(|batch| self.clock.since(batch.stamp()));
                Some((records, if records == 0 { Some(0.0) } else { oldest.map(|age| age.as_secs_f64()) }))
            });
            let Some((records, seconds)) = lag else { continue };
            metrics.add(
                "replication_lag_records",
                "This node's records that it has not taken.",
                &labels,
                records as f64,
            );
            // A node that needs a snapshot is behind by more than is known.
            if let Some(seconds) = seconds {
                metrics.add("replication_lag_seconds", "The age of the oldest of those.", &labels, seconds);
            }
        }
    }
}
