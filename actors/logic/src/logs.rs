//! The files of the data logger. A thread of their own writes them, so that no scan waits for a disk.

use std::{
    fs::{self, File},
    io::{self, Write},
    path::{Path, PathBuf},
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        mpsc::{self, Receiver, RecvTimeoutError, Sender},
    },
    time::Duration,
};

/// The most entries that may wait to be written.
const MAX_WAITING: usize = 256;
/// Below this many free kilobytes, a log that may overwrite removes its oldest file.
const FULL: u64 = 20 << 10;
const ROUND: Duration = Duration::from_secs(1);
const UNAVAILABLE: f64 = -1.0;
const BAD_NAME: f64 = -11.0;

pub(crate) struct Row {
    pub(crate) text: String,
    /// That of its file.
    pub(crate) number: i64,
    pub(crate) is_first: bool,
    /// How many files the log may have.
    pub(crate) keep: usize,
    pub(crate) makes_room: bool,
}

/// A row for a log or, with none, the removal of its files.
pub(crate) struct Entry {
    disk: usize,
    name: String,
    row: Option<Row>,
    _waiting: Arc<()>,
}

#[derive(Clone, Copy, Default)]
struct Disk {
    /// Nothing until it has been looked at.
    free: Option<Option<u64>>,
    has_failed: bool,
}

#[derive(Default)]
struct Shared {
    disks: [Disk; 2],
    fault: Option<String>,
}

/// The default takes every row, and writes none.
#[derive(Default)]
pub(crate) struct Logs {
    /// Where the node's own logs go, and those for a removable disk.
    folders: Option<[Option<PathBuf>; 2]>,
    writer: Option<Sender<Entry>>,
    shared: Arc<Mutex<Shared>>,
    /// Each entry has a clone until it is written.
    waiting: Arc<()>,
}

fn lock(shared: &Mutex<Shared>) -> MutexGuard<'_, Shared> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A log's name is one plain word of a path, less any extension.
fn stem(name: &str) -> Option<&str> {
    let stem = name.split('.').next()?.trim();
    tandem_actor::files::name(stem).ok().filter(|_| !name.contains('/'))
}

impl Logs {
    pub(crate) fn new(folder: PathBuf, usb_folder: Option<PathBuf>) -> Self {
        Self { folders: Some([Some(folder), usb_folder]), ..Self::default() }
    }

    /// The free kilobytes for the log `name`.
    pub(crate) fn space(&mut self, is_usb: bool, name: &str) -> Result<f64, f64> {
        stem(name).ok_or(BAD_NAME)?;
        if let (Some(folders), None) = (&self.folders, &self.writer) {
            let ((writer, entries), folders, shared) = (mpsc::channel(), folders.clone(), self.shared.clone());
            let thread = std::thread::Builder::new().name("logger".into());
            thread.spawn(move || write_all(&entries, &folders, &shared)).or(Err(UNAVAILABLE))?;
            self.writer = Some(writer);
        }
        let is_named = self.folders.as_ref().is_none_or(|folders| folders[usize::from(is_usb)].is_some());
        match lock(&self.shared).disks[usize::from(is_usb)] {
            Disk { free: None, .. } if is_named => Ok(u32::MAX.into()),
            Disk { free: Some(Some(free)), has_failed: false } => Ok(free.min(u32::MAX.into()) as f64),
            _ => Err(UNAVAILABLE),
        }
    }

    /// Gives nothing if too many wait.
    pub(crate) fn entry(&self, is_usb: bool, name: &str, row: Option<Row>) -> Option<Entry> {
        let name = stem(name).filter(|_| Arc::strong_count(&self.waiting) <= MAX_WAITING)?.into();
        Some(Entry { disk: is_usb.into(), name, row, _waiting: self.waiting.clone() })
    }

    pub(crate) fn write(&self, entry: Entry) {
        self.writer.as_ref().map(|writer| writer.send(entry));
    }

    pub(crate) fn is_busy(&self) -> bool {
        Arc::strong_count(&self.waiting) > 1
    }

    pub(crate) fn take_fault(&self) -> Option<String> {
        lock(&self.shared).fault.take()
    }
}

fn free_kilobytes(folder: &Path) -> Option<u64> {
    rustix::fs::statvfs(folder).ok().map(|disk| disk.f_bavail.saturating_mul(disk.f_frsize) >> 10)
}

fn write_all(entries: &Receiver<Entry>, folders: &[Option<PathBuf>; 2], shared: &Mutex<Shared>) {
    let mut failed = None;
    loop {
        let disks = [0, 1].map(|disk| Disk {
            free: Some(folders[disk].as_deref().and_then(free_kilobytes)),
            has_failed: failed == Some(disk),
        });
        (lock(shared).disks, failed) = (disks, None);
        let entry = match entries.recv_timeout(ROUND) {
            Ok(entry) => entry,
            Err(RecvTimeoutError::Timeout) => continue,
            Err(RecvTimeoutError::Disconnected) => return,
        };
        let root = folders[entry.disk].as_deref().filter(|root| root.is_dir());
        if let Err(error) = root.ok_or(io::ErrorKind::NotFound.into()).and_then(|root| write(root, &entry)) {
            lock(shared).fault = Some(format!("the log {} cannot be written: {error}", entry.name));
            failed = Some(entry.disk);
        }
    }
}

fn write(root: &Path, Entry { name, row, .. }: &Entry) -> io::Result<()> {
    let folder = root.join("dlog").join(name);
    fs::create_dir_all(&folder)?;
    let Some(row) = row else { return oldest_first(&folder, name)?.iter().try_for_each(fs::remove_file) };
    let path = folder.join(format!("{name}_{}.csv", row.number));
    let is_full = row.makes_room && free_kilobytes(root).is_some_and(|free| free < FULL);
    if row.is_first || is_full {
        let others: Vec<_> = oldest_first(&folder, name)?.into_iter().filter(|other| *other != path).collect();
        let excess = (others.len() + 1).saturating_sub(row.keep).max(is_full.into());
        others.iter().take(excess).try_for_each(fs::remove_file)?;
    }
    let mut file =
        if row.is_first { File::create(&path) } else { File::options().create(true).append(true).open(&path) }?;
    file.write_all(format!("{}\n", row.text).as_bytes())?;
    file.sync_data()?;
    if row.is_first { File::open(&folder)?.sync_all() } else { Ok(()) }
}

fn oldest_first(folder: &Path, name: &str) -> io::Result<Vec<PathBuf>> {
    let number = |path: &Path| {
        let rest = path.file_name()?.to_str()?.strip_prefix(name)?;
        rest.strip_prefix('_')?.strip_suffix(".csv")?.parse::<u64>().ok()
    };
    let mut files = Vec::new();
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if let Some(number) = number(&path) {
            files.push((path.metadata()?.modified()?, number, path));
        }
    }
    files.sort();
    Ok(files.into_iter().map(|(.., path)| path).collect())
}
