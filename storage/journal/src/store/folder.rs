//! A node's data folder: its journal, and a few small records beside it.

use std::{
    fs::{self, File, TryLockError},
    io::{self, ErrorKind},
    path::{Path, PathBuf},
};

use serde::{Serialize, de::DeserializeOwned};

use super::{FORMAT, SledStore, file};
use crate::{Result, envelope};

const FORMAT_FILE: &str = "format";
const DAMAGED_PREFIX: &str = "damaged-";
/// What must fit on a disk that was full before it is tried again.
const PROBE_BYTES: usize = 8 << 20;

/// A data folder that this process has to itself.
#[derive(Debug)]
pub struct DataFolder {
    path: PathBuf,
    _lock: File,
}

impl DataFolder {
    /// The name of the journal's own folder.
    pub const JOURNAL: &str = "journal";

    /// Opens the folder at `path`, making it if need be. One of a newer format is refused untouched.
    pub fn open(path: &Path) -> io::Result<Self> {
        fs::create_dir_all(path)?;
        let lock = File::open(path)?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => {
                io::Error::new(ErrorKind::ResourceBusy, "another process is using it; is the node running already?")
            }
            TryLockError::Error(error) => error,
        })?;
        let text = file::read(&path.join(FORMAT_FILE))?.unwrap_or_default();
        match String::from_utf8_lossy(&text).trim().parse::<u64>() {
            Ok(format) if format > FORMAT.into() => {
                let message =
                    format!("it has format {format}, and this release of Tandem reads {FORMAT}; upgrade Tandem");
                return Err(io::Error::new(ErrorKind::Unsupported, message));
            }
            Ok(_) => {}
            // Each record has a version too, so a file that has been lost can be written anew.
            Err(_) => {
                file::replace(path, FORMAT_FILE, format!("{FORMAT}\n").as_bytes())?;
                // The folder may be new, and so may those above it. One that cannot be read is not.
                fs::canonicalize(path)?.ancestors().skip(1).try_for_each(file::sync).ok();
            }
        }
        Ok(Self { path: path.to_owned(), _lock: lock })
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Opens the journal's store, making it if need be.
    pub fn journal(&self) -> io::Result<SledStore> {
        let store = SledStore::open(&self.path.join(Self::JOURNAL))?;
        file::sync(&self.path).map(|()| store)
    }

    /// The record called `name`, if there is one.
    pub fn load<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        Ok(file::read(&self.path.join(name))?.map(|bytes| envelope::open(FORMAT, &bytes)).transpose()?)
    }

    /// Replaces the record called `name`, and returns only when that would survive a power cut.
    pub fn save(&self, name: &str, record: &impl Serialize) -> io::Result<()> {
        file::replace(&self.path, name, &envelope::seal(FORMAT, record))
    }

    /// Moves the journal or record called `name` out of the way, and says where to.
    pub fn set_aside(&self, name: &str) -> io::Result<PathBuf> {
        self.move_aside(name, DAMAGED_PREFIX)
    }

    /// Moves the journal or record called `name` here from `other`, and says where this one's own has gone.
    pub fn replace_from(&self, other: &Self, name: &str) -> io::Result<Option<PathBuf>> {
        let retired = self.path.join(name).exists().then(|| self.move_aside(name, "replaced-")).transpose()?;
        fs::rename(other.path.join(name), self.path.join(name))?;
        file::sync(&self.path).map(|()| retired)
    }

    fn move_aside(&self, name: &str, prefix: &str) -> io::Result<PathBuf> {
        let mut places = (1_u64..).map(|number| self.path.join(format!("{prefix}{name}-{number}")));
        let place = places.find(|place| !place.exists()).expect("the numbers do not end");
        fs::rename(self.path.join(name), &place)?;
        file::sync(&self.path).map(|()| place)
    }

    /// All that has been [set aside](Self::set_aside), and not removed by an operator since.
    pub fn damaged(&self) -> Vec<PathBuf> {
        let entries = fs::read_dir(&self.path).into_iter().flatten().flatten();
        let damaged = entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(DAMAGED_PREFIX));
        let mut paths: Vec<_> = damaged.map(|entry| entry.path()).collect();
        paths.sort();
        paths
    }

    /// Checks that the disk has some room, and can sync.
    pub fn probe(&self) -> io::Result<()> {
        let path = self.path.join("probe");
        let written = fs::write(&path, vec![0xA5; PROBE_BYTES]).and_then(|()| File::open(&path)?.sync_data());
        written.and(fs::remove_file(path))
    }
}
