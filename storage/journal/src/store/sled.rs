//! A [`Store`] in sled, with the two things that sled does not do itself: real syncs, and giving
//! space back while idle.

use std::{
    fs::{self, File, TryLockError},
    io::{self, ErrorKind, Write},
    path::{Path, PathBuf},
    sync::{
        Arc, PoisonError, RwLock,
        atomic::{AtomicU64, Ordering},
    },
};

use super::{Store, Visitor, Writes};
use crate::Result;

const CACHE_BYTES: u64 = 4 << 20;
/// sled moves a tree node above a quarter of this to a file of its own. Ours rarely get so large.
const SEGMENT_BYTES: usize = 2 << 20;
/// Free space that is left for sled to use again.
const SPARE_BYTES: u64 = 32 << 20;
/// The most that is copied to free space, since acknowledgements wait meanwhile.
const MAX_COPIED_BYTES: u64 = 16 << 20;
/// The file that holds the number of the database in use.
const CURRENT: &str = "current";
const DATABASE_PREFIX: &str = "journal-";

/// A store in a folder. When its database is mostly empty, the rest moves to a new one.
#[derive(Debug)]
pub struct SledStore {
    folder: PathBuf,
    database: RwLock<Arc<Database>>,
    _lock: File,
}

impl SledStore {
    /// Opens the store in `folder`, making it if need be. Only one process can have it open.
    pub fn open(folder: &Path) -> io::Result<Self> {
        fs::create_dir_all(folder)?;
        let lock = File::create(folder.join("lock"))?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => io::Error::new(ErrorKind::ResourceBusy, "another process is using it"),
            TryLockError::Error(error) => error,
        })?;
        let database = match fs::read_to_string(folder.join(CURRENT)) {
            Ok(text) => {
                let number =
                    text.trim().parse().ok().filter(|&number| Database::path(folder, number).join("db").exists());
                let damaged = || io::Error::new(ErrorKind::InvalidData, "its file `current` names no database");
                Database::open(folder, number.ok_or_else(damaged)?)?
            }
            Err(error) if error.kind() == ErrorKind::NotFound => Self::first_database(folder)?,
            Err(error) => return Err(error),
        };
        database.remove_others(folder)?;
        Ok(Self { folder: folder.to_owned(), database: RwLock::new(Arc::new(database)), _lock: lock })
    }

    fn first_database(folder: &Path) -> io::Result<Database> {
        if databases(folder)?.iter().any(|found| *found != Database::path(folder, 1)) {
            return Err(io::Error::new(ErrorKind::InvalidData, "it has a database, but its file `current` is missing"));
        }
        let database = Database::open(folder, 1)?;
        database.make_current(folder)?;
        // The folder itself may be new, and so may those above it. One that cannot be read is not.
        for above in fs::canonicalize(folder)?.ancestors().skip(1).map_while(|above| File::open(above).ok()) {
            above.sync_all().ok();
        }
        Ok(database)
    }

    fn database(&self) -> Arc<Database> {
        self.database.read().unwrap_or_else(PoisonError::into_inner).clone()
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
        Ok(database.db.get(key)?.map(|value| value.to_vec()))
    }

    fn scan(&self, prefix: u8, visit: Visitor<'_>) -> Result<()> {
        self.database().db.scan_prefix([prefix]).try_for_each(|entry| {
            let (key, value) = entry.map_err(io::Error::from)?;
            visit(&key, &value)
        })
    }

    fn write(&self, writes: &Writes) -> io::Result<()> {
        let database = self.database();
        let mut batch = sled::Batch::default();
        writes.removals.iter().for_each(|key| batch.remove(key.as_slice()));
        writes.puts.iter().for_each(|(key, value)| batch.insert(key.as_slice(), value.as_slice()));
        database.db.apply_batch(batch)?;
        database.sync()?;
        if let Some(live) = writes.leaves_bytes.filter(|&live| live <= MAX_COPIED_BYTES)
            && database.file.metadata()?.len() > SPARE_BYTES + 3 * live
        {
            self.move_to_new_database(&database)?;
        }
        Ok(())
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
        let db = sled::Config::new()
            .path(&path)
            .cache_capacity(CACHE_BYTES)
            .segment_size(SEGMENT_BYTES)
            .mode(sled::Mode::LowSpace)
            .flush_every_ms(None)
            .open()?;
        let database = Self {
            number,
            db,
            file: File::open(path.join("db"))?,
            blobs: path.join("blobs"),
            next_blob: AtomicU64::new(0),
        };
        // What a killed process wrote may still be in the page cache only.
        database.sync()?;
        sync_path(&path.join("conf"))?;
        sync_path(&path)?;
        Ok(database)
    }

    /// sled's own flush stops at the disk's cache, and leaves its blob files alone.
    fn sync(&self) -> io::Result<()> {
        self.db.flush()?;
        let synced = self.next_blob.load(Ordering::Relaxed);
        for blob in fs::read_dir(&self.blobs)? {
            let blob = blob?;
            let number = blob.file_name().to_str().and_then(|name| name.parse::<u64>().ok());
            if let Some(number) = number.filter(|&number| number >= synced) {
                match sync_path(&blob.path()) {
                    Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
                    _ => self.next_blob.fetch_max(number + 1, Ordering::Relaxed),
                };
            }
        }
        if self.next_blob.load(Ordering::Relaxed) != synced {
            sync_path(&self.blobs)?;
        }
        self.file.sync_data()
    }

    fn make_current(&self, folder: &Path) -> io::Result<()> {
        self.sync()?;
        let draft = folder.join("current.new");
        let mut file = File::create(&draft)?;
        writeln!(file, "{}", self.number)?;
        file.sync_all()?;
        sync_path(folder)?;
        fs::rename(draft, folder.join(CURRENT))?;
        sync_path(folder)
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

fn sync_path(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}
