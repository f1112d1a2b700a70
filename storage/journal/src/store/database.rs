//! sled, with the real syncs that it does not make itself.

use std::{
    fs::{self, File},
    io::{self, ErrorKind},
    panic::{AssertUnwindSafe, catch_unwind},
    path::{Path, PathBuf},
    sync::atomic::{AtomicU64, Ordering},
};

use super::{damaged, file};

const CACHE_BYTES: u64 = 1 << 20;

#[derive(Debug)]
pub(super) struct Database {
    db: sled::Db,
    file: File,
    blobs: PathBuf,
    /// sled names blob files by rising numbers; those below this are synced.
    next_blob: AtomicU64,
}

impl Database {
    pub(super) fn open(path: &Path) -> io::Result<Self> {
        let config =
            sled::Config::new().path(path).cache_capacity(CACHE_BYTES).mode(sled::Mode::LowSpace).flush_every_ms(None);
        let opened =
            catch_unwind(AssertUnwindSafe(|| config.open())).map_err(|_| damaged("its database is garbled"))?;
        let db = opened.map_err(io_error)?;
        let database =
            Self { db, file: File::open(path.join("db"))?, blobs: path.join("blobs"), next_blob: AtomicU64::new(0) };
        // What a killed process wrote may still be in the page cache only.
        database.sync()?;
        file::sync(&path.join("conf"))?;
        file::sync(path)?;
        Ok(database)
    }

    pub(super) fn get(&self, key: &[u8]) -> io::Result<Option<sled::IVec>> {
        self.db.get(key).map_err(io_error)
    }

    pub(super) fn scan(&self, prefix: &[u8]) -> impl Iterator<Item = io::Result<(sled::IVec, sled::IVec)>> {
        self.db.scan_prefix(prefix).map(|entry| entry.map_err(io_error))
    }

    /// Makes all the changes or none, and returns only when they would survive a power cut.
    pub(super) fn apply(&self, batch: sled::Batch) -> io::Result<()> {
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
}

/// With a configuration that never changes, all of sled's own errors mean that its files are wrong.
fn io_error(error: sled::Error) -> io::Error {
    match error {
        sled::Error::Io(error) => error,
        other => damaged(other.to_string()),
    }
}
