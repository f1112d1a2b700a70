//! The data folder, and what a node does when it fails.
//!
//! After any error of the journal, only opening it anew is safe. So the node says that it is gone, and
//! starts again without data: it votes, answers `tandem status`, and waits for its disk to work.

use std::{
    io::{self, ErrorKind},
    path::PathBuf,
    sync::{
        Arc, Mutex,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use anyhow::{Context, Result};
use rustix::io::Errno;
use serde::Serialize;
use tandem_cluster::Arbiter;
use tandem_journal::{DataFolder, Error, Journal, MemoryStore, Store, StreamId, envelope::EnvelopeError};
use tandem_telemetry::Histogram;
use tokio::task::block_in_place;

use super::{Ending, LAST_WORDS, Node, Opening, site::catalog};

const PROBE_PERIOD: Duration = Duration::from_secs(2);
/// A read or write that takes this many seconds has failed.
const STUCK_SECONDS: u32 = 20;

pub(super) struct Disk {
    pub(super) folder: DataFolder,
    /// Why this run holds no data.
    pub(super) fault: Option<String>,
    had_damage: bool,
    /// Counts the beginnings and ends of writes, so it is odd during one.
    pub(super) write_edges: AtomicU64,
    /// Counts changes to the journal. They go on while nothing holds its lock for good.
    pub(super) updates: AtomicU64,
    pub(super) write_times: Mutex<Histogram>,
    failing: Mutex<()>,
}

type Opened = (Arc<dyn Store>, Journal);

impl Disk {
    /// Opens the journal, or one in memory for a node that can hold no data.
    pub(super) fn open(
        folder: DataFolder,
        opening: &Opening,
        run: StreamId,
        mut fault: Option<String>,
    ) -> Result<(Self, Arc<dyn Store>, Journal)> {
        let mut opened = None;
        if fault.is_none() {
            match open_sound(&folder, opening, run) {
                Err(error @ Error::Record(EnvelopeError::Version { .. })) => {
                    return Err(error)
                        .with_context(|| format!("cannot open the data folder {}", folder.path().display()));
                }
                Err(error) => fault = Some(error.to_string()),
                Ok(sound) => opened = sound,
            }
        }
        let (store, journal) = opened.map_or_else(|| open_in(Arc::new(MemoryStore::default()), opening, run), Ok)?;
        let had_damage = !folder.damaged().is_empty();
        Ok((
            Self {
                folder,
                fault,
                had_damage,
                write_edges: AtomicU64::new(0),
                updates: AtomicU64::new(0),
                write_times: Mutex::default(),
                failing: Mutex::new(()),
            },
            store,
            journal,
        ))
    }

    /// What has been set aside, and is still there.
    pub(super) fn damaged(&self) -> Vec<PathBuf> {
        if self.had_damage { self.folder.damaged() } else { Vec::new() }
    }
}

fn open_sound(folder: &DataFolder, opening: &Opening, run: StreamId) -> Result<Option<Opened>, Error> {
    // A batch may be stored only once the site that it was written for is.
    opening.save(folder)?;
    if opening.here().is_witness {
        return Ok(None);
    }
    let open = || open_in(Arc::new(folder.journal()?), opening, run).map(Some);
    open().or_else(|error| {
        if calls_for_refill(&error, opening.site.has_other_holder()) {
            set_aside(folder, &error).map_or_else(|error| Err(error.into()), |()| open())
        } else {
            Err(error)
        }
    })
}

fn open_in(store: Arc<dyn Store>, opening: &Opening, run: StreamId) -> Result<Opened, Error> {
    let mut journal = Journal::open(&store, catalog(opening.replaced.as_ref().unwrap_or(&opening.site)), run)?;
    if opening.replaced.is_some() {
        journal.set_catalog(catalog(&opening.site))?;
    }
    Ok((store, journal))
}

/// After a failed sync, Linux may go on showing data that the disk never got.
fn calls_for_refill(error: &Error, has_copy: bool) -> bool {
    error.is_damage()
        || (has_copy && matches!(error, Error::Store(error) if Errno::from_io_error(error) == Some(Errno::IO)))
}

fn set_aside(folder: &DataFolder, why: &Error) -> io::Result<()> {
    let place = folder.set_aside(DataFolder::JOURNAL)?;
    tracing::error!("the journal has been set aside as {}, since {why}", place.display());
    Ok(())
}

impl Node {
    /// The value, unless the store has failed. Then this run ends.
    pub(super) fn sound<T>(&self, result: Result<T, Error>) -> T {
        result.unwrap_or_else(|error| self.give_up_disk(&error))
    }

    /// Stores a small record, unless the disk is known to have failed.
    pub(super) fn save(&self, name: &str, record: &impl Serialize) {
        if self.disk.fault.is_none() {
            // This says nothing against the journal.
            let explain = |error| io::Error::other(format!("its record `{name}` cannot be written: {error}")).into();
            self.sound(block_in_place(|| self.disk.folder.save(name, record)).map_err(explain));
        }
    }

    fn give_up_disk(&self, error: &Error) -> ! {
        let _only_one = self.disk.failing.lock();
        tracing::error!("this node gives up its duties, since {error}");
        let has_copy = self.view().peers.iter().any(|peer| peer.keeps_up);
        self.arbitrate(Arbiter::depart);
        std::thread::sleep(LAST_WORDS);
        if calls_for_refill(error, has_copy) {
            set_aside(&self.disk.folder, error).ok();
        }
        self.restart(&format!("its disk failed: {error}"), Some(error.to_string()))
    }

    /// Ends this run when its disk hangs or, if that had failed, works again.
    pub(super) fn watch_disk(&self) {
        let Disk { folder, fault, write_edges, updates, .. } = &self.disk;
        while fault.is_some() {
            std::thread::sleep(PROBE_PERIOD);
            let can_open = || {
                let site = &self.plan().site;
                self.plan().here().is_witness
                    || folder
                        .journal()
                        .err()
                        .is_none_or(|error| calls_for_refill(&error.into(), site.has_other_holder()))
            };
            if self.ending.borrow().is_none() && folder.probe().is_ok() && can_open() {
                tracing::info!("the disk works again");
                self.ending.send_replace(Some(Ending::Restart("its disk works again")));
            }
        }
        // Rounds are counted, since time also passes while the whole process is paused.
        let (mut last, mut rounds) = ([0; 2], 0);
        while rounds < STUCK_SECONDS {
            std::thread::sleep(Duration::from_secs(1));
            let now @ [edges, updates] = [write_edges, updates].map(|count| count.load(Ordering::Relaxed));
            rounds = if (edges % 2 == 1 && edges == last[0]) || updates == last[1] { rounds + 1 } else { 0 };
            last = now;
        }
        self.give_up_disk(&io::Error::new(ErrorKind::TimedOut, format!("it has hung for {STUCK_SECONDS} s")).into())
    }
}
