//! A [`Store`] with its records in sled and its log beside them. It does three things that sled does not do
//! itself: real syncs, giving space back while idle, and noticing that the end of a file has been lost.

use std::{
    fs::{self, File},
    io::{self, ErrorKind},
    os::unix::fs::FileExt,
    panic::{AssertUnwindSafe, catch_unwind},
    path::{Path, PathBuf},
    sync::{
        Arc, Mutex, MutexGuard, PoisonError, RwLock,
        atomic::{AtomicU64, Ordering},
    },
};

use serde::{Deserialize, Serialize};

use super::{Edits, FORMAT, Step, Store, Visitor, Writes, file, log::Log};
use crate::{Result, envelope, record::Batch};

const CACHE_BYTES: u64 = 4 << 20;
/// sled moves a tree node above a quarter of this to a file of its own. Ours rarely get so large.
const SEGMENT_BYTES: usize = 2 << 20;
/// Free space that is left for sled to use again.
const SPARE_BYTES: u64 = 32 << 20;
/// The most that is copied to free space, since acknowledgements wait meanwhile.
const MAX_COPIED_BYTES: u64 = 16 << 20;
/// The file that holds the number of the database in use.
const CURRENT: &str = "current";
const DATABASE_PREFIX: &str = "database-";
const LOG_FILE: &str = "log";
const LOG_START_KEY: &[u8] = b"l";
/// The file that counts the writes once they are synced.
const COUNT_FILE: &str = "writes";

/// What ties the log to the last checkpoint.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct LogStart {
    /// How many writes came before it.
    writes: u64,
    mark: u64,
}

#[derive(Debug)]
struct Tail {
    start: LogStart,
    log: Log,
}

impl Tail {
    fn writes(&self) -> u64 {
        self.start.writes + self.log.len()
    }
}

/// A store in a folder. When its database is mostly empty, the rest moves to a new one.
#[derive(Debug)]
pub struct SledStore {
    folder: PathBuf,
    database: RwLock<Arc<Database>>,
    tail: Mutex<Tail>,
    count_file: File,
}

fn damaged(how: impl Into<String>) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, how.into())
}

impl SledStore {
    pub(super) fn open(folder: &Path) -> io::Result<Self> {
        fs::create_dir_all(folder)?;
        let database = match file::read(&folder.join(CURRENT))? {
            Some(text) => {
                let number = String::from_utf8_lossy(&text).trim().parse().ok();
                let number = number.filter(|&number| Database::path(folder, number).join("db").exists());
                Database::open(folder, number.ok_or_else(|| damaged("its file `current` names no database"))?)?
            }
            None => Self::first_database(folder)?,
        };
        let start = database.db.get(LOG_START_KEY).map_err(io_error)?;
        let start: LogStart = start.and_then(|bytes| envelope::open(FORMAT, &bytes).ok()).unwrap_or_default();
        let tail = Tail { start, log: Log::open(&folder.join(LOG_FILE), start.mark)? };
        // A file that is cut short or garbled looks like one whose last writes never happened.
        let synced = file::read(&folder.join(COUNT_FILE))?.and_then(|bytes| envelope::open(FORMAT, &bytes).ok());
        let (count, synced) = (tail.writes(), synced.map_or(0, u64::from_be_bytes));
        if count < synced {
            return Err(damaged(format!("it holds {count} of the {synced} writes that were synced")));
        }
        database.remove_others(folder)?;
        file::sync(folder)?;
        Ok(Self {
            tail: Mutex::new(tail),
            count_file: File::options().write(true).create(true).truncate(false).open(folder.join(COUNT_FILE))?,
            folder: folder.to_owned(),
            database: RwLock::new(Arc::new(database)),
        })
    }

    fn first_database(folder: &Path) -> io::Result<Database> {
        if databases(folder)?.iter().any(|found| *found != Database::path(folder, 1)) {
            return Err(damaged("it has a database, but its file `current` is missing"));
        }
        let database = Database::open(folder, 1)?;
        database.make_current(folder).map(|()| database)
    }

    fn database(&self) -> Arc<Database> {
        self.database.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    fn tail(&self) -> MutexGuard<'_, Tail> {
        self.tail.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn checkpoint(&self, edits: &Edits, tail: &mut Tail) -> io::Result<()> {
        let start = LogStart { writes: tail.writes() + 1, mark: getrandom::u64().map_err(io::Error::other)? };
        let database = self.database();
        database.edit(edits, Some(start))?;
        tail.start = start;
        tail.log.restart(start.mark);
        let live = edits.leaves_bytes;
        if live <= MAX_COPIED_BYTES && database.file.metadata()?.len() > SPARE_BYTES + 3 * live {
            self.move_to_new_database(&database)?;
        }
        Ok(())
    }

    fn move_to_new_database(&self, old: &Database) -> io::Result<()> {
        let new = Arc::new(Database::open(&self.folder, old.number + 1)?);
        for entry in &*old.db {
            let (key, value) = entry?;
            new.db.insert(key, value)?;
        }
        new.make_current(&self.folder)?;
        *self.database.write().unwrap_or_else(PoisonError::into_inner) = new.clone();
        new.remove_others(&self.folder)
    }
}

impl Store for SledStore {
    fn get(&self, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        // The guard keeps the database's files in place until the read is done.
        let database = self.database.read().unwrap_or_else(PoisonError::into_inner);
        Ok(database.db.get(key).map_err(io_error)?.map(|value| value.to_vec()))
    }

    fn scan(&self, prefix: u8, visit: Visitor<'_>) -> Result<()> {
        self.database().db.scan_prefix([prefix]).try_for_each(|entry| {
            let (key, value) = entry.map_err(io_error)?;
            visit(&key, &value)
        })
    }

    fn replay(&self, visit: &mut dyn FnMut(Batch) -> Result<()>) -> Result<()> {
        self.tail().log.replay(visit)
    }

    fn write(&self, writes: &Writes) -> io::Result<()> {
        let tail = &mut *self.tail();
        match &writes.step {
            Step::Log(batches, edits) => {
                tail.log.append(batches)?;
                if !edits.puts.is_empty() {
                    self.database().edit(edits, None)?;
                }
            }
            Step::Checkpoint(edits) => self.checkpoint(edits, tail)?,
        }
        // This needs no sync. If it is lost, the count is merely lower than it could be.
        self.count_file.write_all_at(&envelope::seal(FORMAT, &tail.writes().to_be_bytes()), 0)
    }
}

#[derive(Debug)]
struct Database {
    number: u64,
    db: sled::Db,
    file: File,
    blobs: PathBuf,
    /// sled names blob files by rising numbers; those below this are synced.
    next_blob: AtomicU64,
}

impl Database {
    fn path(folder: &Path, number: u64) -> PathBuf {
        folder.join(format!("{DATABASE_PREFIX}{number}"))
    }

    fn open(folder: &Path, number: u64) -> io::Result<Self> {
        let path = Self::path(folder, number);
        let config = sled::Config::new()
            .path(&path)
            .cache_capacity(CACHE_BYTES)
            .segment_size(SEGMENT_BYTES)
            .mode(sled::Mode::LowSpace)
            .flush_every_ms(None);
        let opened =
            catch_unwind(AssertUnwindSafe(|| config.open())).map_err(|_| damaged("its database is garbled"))?;
        let db = opened.map_err(io_error)?;
        let database = Self {
            number,
            db,
            file: File::open(path.join("db"))?,
            blobs: path.join("blobs"),
            next_blob: AtomicU64::new(0),
        };
        // What a killed process wrote may still be in the page cache only.
        database.sync()?;
        file::sync(&path.join("conf"))?;
        file::sync(&path)?;
        Ok(database)
    }

    fn edit(&self, edits: &Edits, start: Option<LogStart>) -> io::Result<()> {
        let mut batch = sled::Batch::default();
        edits.removals.iter().for_each(|key| batch.remove(key.as_slice()));
        edits.puts.iter().for_each(|(key, value)| batch.insert(key.as_slice(), value.as_slice()));
        start.inspect(|start| batch.insert(LOG_START_KEY, envelope::seal(FORMAT, start)));
        self.db.apply_batch(batch).map_err(io_error)?;
        self.sync()
    }

    /// sled's own flush stops at the disk's cache, and leaves its blob files alone.
    fn sync(&self) -> io::Result<()> {
        self.db.flush()?;
        let synced = self.next_blob.load(Ordering::Relaxed);
        for blob in fs::read_dir(&self.blobs)? {
            let blob = blob?;
            let number = blob.file_name().to_str().and_then(|name| name.parse::<u64>().ok());
            if let Some(number) = number.filter(|&number| number >= synced) {
                match file::sync(&blob.path()) {
                    Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
                    _ => self.next_blob.fetch_max(number + 1, Ordering::Relaxed),
                };
            }
        }
        if self.next_blob.load(Ordering::Relaxed) != synced {
            file::sync(&self.blobs)?;
        }
        self.file.sync_data()
    }

    fn make_current(&self, folder: &Path) -> io::Result<()> {
        self.sync()?;
        file::replace(folder, CURRENT, format!("{}\n", self.number).as_bytes())
    }

    /// Removes the database that this one replaced, or a copy that was never finished.
    fn remove_others(&self, folder: &Path) -> io::Result<()> {
        let own = Self::path(folder, self.number);
        databases(folder)?.into_iter().filter(|found| *found != own).try_for_each(fs::remove_dir_all)
    }
}

fn databases(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut found = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let number =
            entry.file_name().to_str().and_then(|name| name.strip_prefix(DATABASE_PREFIX)?.parse::<u64>().ok());
        found.extend(number.map(|_| entry.path()));
    }
    Ok(found)
}

/// With a configuration that never changes, all of sled's own errors mean that its files are wrong.
fn io_error(error: sled::Error) -> io::Error {
    match error {
        sled::Error::Io(error) => error,
        other => damaged(other.to_string()),
    }
}
