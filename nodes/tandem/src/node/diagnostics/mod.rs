//! What a node can tell of itself and of the past. No master waits for any of it.

mod accounts;
mod alarm_record;
mod audit;
mod events;
mod frames;
mod history;
mod inquiry;
mod logbook;
mod metrics;
mod runs;
mod service;
mod support;
mod system;
mod takeovers;
mod traces;
mod vitals;
mod watchdog;

use std::{
    fmt::Display,
    io,
    sync::{Arc, Mutex, atomic::AtomicU64, mpsc::Receiver},
    time::{Duration, Instant},
};

use tandem_config::Site;
use tandem_journal::{DataFolder, history::Archive};
use tokio::sync::Semaphore;

pub(super) use self::{
    accounts::{Account, Asked, end_with},
    inquiry::Inquiry,
    logbook::Note,
    service::Service,
    takeovers::Takeovers,
    vitals::DISK_RESERVE,
};
use self::{audit::Denials, logbook::Logbook};
pub(crate) use self::{events::EventSearch, history::NoteSearch, inquiry::Paging};
use super::{Node, vital, vital::lock};
use crate::{
    log::Log,
    report::{Alarm, Vitals},
};

/// The folder of the history, in the data folder.
const HISTORY: &str = "history";
/// How long the alarm for a gap in the history stands.
const GAP_ALARM: Duration = Duration::from_secs(60);
/// How long a stop waits for the last notes, and then for the collector.
const LAST_RECORDS: Duration = Duration::from_secs(1);

pub(super) struct Diagnostics {
    started: Instant,
    log: Arc<Log>,
    archive: Archive,
    logbook: Logbook,
    denials: Mutex<Denials>,
    last_gap: Mutex<Option<(Instant, String)>>,
    vitals: Mutex<Option<Vitals>>,
    /// As they stood when they were last recorded.
    alarms: Mutex<Vec<Alarm>>,
    /// Those given to this node that were accepted, refused, and of unknown outcome.
    commands: [AtomicU64; 3],
    takeovers: AtomicU64,
    frame_traces: Arc<Semaphore>,
    searches: Semaphore,
}

impl Diagnostics {
    pub(super) fn new(folder: &DataFolder, site: &Site, node: &str, log: Arc<Log>) -> (Self, Receiver<Note>) {
        let folder = folder.path().join(HISTORY);
        let (logbook, notes) = Logbook::open(&folder, node);
        let diagnostics = Self {
            started: Instant::now(),
            log,
            archive: Archive::open(&folder.join("events"), site.history_bytes),
            logbook,
            denials: Mutex::default(),
            last_gap: Mutex::default(),
            vitals: Mutex::default(),
            alarms: Mutex::default(),
            commands: Default::default(),
            takeovers: AtomicU64::new(0),
            searches: Semaphore::new(inquiry::MAX_SEARCHES),
            frame_traces: Arc::new(Semaphore::new(frames::MAX_TRACES)),
        };
        (diagnostics, notes)
    }

    /// Nothing rests on the history, so a failure to keep it is an alarm and no more.
    fn check(&self, result: Result<(), impl Display>) {
        if let Err(error) = result {
            *lock(&self.last_gap) = Some((Instant::now(), error.to_string()));
        }
    }

    /// Why something has lately been left out of the history.
    pub(super) fn fault(&self) -> Option<String> {
        lock(&self.last_gap).clone().filter(|(when, _)| when.elapsed() < GAP_ALARM).map(|(_, why)| why)
    }
}

impl Node {
    /// `reason` is why the last run has started this one, if it has.
    pub(super) fn start_diagnostics(self: &Arc<Self>, notes: Receiver<Note>, reason: Option<String>) -> io::Result<()> {
        let measured = self.clone();
        self.telemetry.measure_with(move || measured.metrics());
        vital::spawn("history", self, move |node| node.keep_history(&notes, node.note_start(reason)))?;
        vital::spawn("watchdog", self, |node| node.watch_actors())
    }

    pub(super) async fn stop_diagnostics(self: &Arc<Self>) {
        let node = self.clone();
        tokio::time::timeout(LAST_RECORDS, tokio::task::spawn_blocking(move || node.note_stop())).await.ok();
        self.telemetry.flush(LAST_RECORDS).await;
    }
}
