//! Why a node has started, and how often.

use serde::{Deserialize, Serialize};

use crate::{node::Node, report::Topic};

const RECORD: &str = "run";
const RELEASE: &str = env!("CARGO_PKG_VERSION");

/// It is part of the storage format.
#[derive(Debug, Serialize, Deserialize)]
struct Run {
    starts: u64,
    release: String,
    /// The kernel's name for this boot of the host.
    boot: String,
    has_stopped: bool,
}

impl Run {
    fn new(starts: u64) -> Self {
        let boot = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
        Self { starts, release: RELEASE.into(), boot, has_stopped: false }
    }

    /// A fixed word and a sentence for how this run ended.
    fn ending(&self, next: &Self) -> (&'static str, &'static str) {
        match (self.has_stopped, self.boot == next.boot) {
            (true, true) => ("stopped", "it had been stopped"),
            (true, false) => ("stopped", "it had been stopped, and the host has restarted"),
            (false, true) => ("crashed", "it had ended without warning: it was killed, failed, or ran out of memory"),
            (false, false) => ("power", "the host had lost power, or been reset"),
        }
    }
}

impl Node {
    /// Gives the number of this start. `reason` is why the last run has started this one, if it has.
    pub(super) fn note_start(&self, reason: Option<String>) -> u64 {
        let last = self.disk.folder.load::<Run>(RECORD).ok().flatten();
        let run = Run::new(last.as_ref().map_or(1, |last| last.starts.saturating_add(1)));
        let (state, detail) = match (&reason, &last) {
            (Some(reason), _) => ("restarted", &**reason),
            (None, Some(last)) => last.ending(&run),
            (None, None) => ("new", "its data folder has no record of an earlier run"),
        };
        let upgrade = last.filter(|last| last.release != RELEASE);
        let upgrade = upgrade.map(|last| format!("; Tandem {} has become {RELEASE}", last.release)).unwrap_or_default();
        self.note(self.new_note(Topic::Restart, &format!("node.{}", self.name), state, &format!("{detail}{upgrade}")));
        self.save_run(&run);
        run.starts
    }

    pub(super) fn note_stop(&self) {
        if let Some(vitals) = self.diagnostics.vitals() {
            self.save_run(&Run { has_stopped: true, ..Run::new(vitals.starts) });
        }
    }

    fn save_run(&self, run: &Run) {
        if self.disk.fault.is_none() {
            self.diagnostics.check(self.disk.folder.save(RECORD, run));
        }
    }
}
