//! A [`Store`] in a folder: its records in sled, the large ones by their places in bulk files, and its log.

use std::{
    borrow::Cow,
    collections::BTreeMap,
    fs::{self, File},
    io,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    sync::{Mutex, MutexGuard, PoisonError, RwLock},
};

use serde::{Deserialize, Serialize};

use super::{
    Edits, FORMAT, Step, Store, Visitor, Writes,
    bulk::{Bulk, Extent},
    damaged,
    database::Database,
    file,
    log::Log,
};
use crate::{Result, envelope, record::Batch};

/// A larger value goes to a bulk file.
const MAX_INLINE_BYTES: usize = 512;
const DATABASE_FOLDER: &str = "sled";
const BULK_FOLDER: &str = "bulk";
const LOG_FILE: &str = "log";
const LOG_START_KEY: &[u8] = b"l";
/// The file that counts the writes once they are synced.
const COUNT_FILE: &str = "writes";

/// What sled has for a key.
#[derive(Serialize, Deserialize)]
enum Slot<'a> {
    Inline(&'a [u8]),
    Bulk(Extent),
}

impl<'a> Slot<'a> {
    fn open(bytes: &'a [u8]) -> io::Result<Self> {
        postcard::from_bytes(bytes).map_err(|_| damaged("an entry of its database is garbled"))
    }

    fn bytes(&self) -> Vec<u8> {
        postcard::to_stdvec(self).expect("plain data serializes")
    }

    fn extent(self) -> Option<Extent> {
        if let Self::Bulk(extent) = self { Some(extent) } else { None }
    }

    fn value(self, bulk_folder: &Path) -> io::Result<Cow<'a, [u8]>> {
        match self {
            Self::Inline(value) => Ok(value.into()),
            Self::Bulk(extent) => extent.read(bulk_folder).map(Cow::Owned),
        }
    }
}

/// What ties the log to the last checkpoint.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct LogStart {
    /// How many writes came before it.
    writes: u64,
    mark: u64,
}

#[derive(Debug)]
struct Writer {
    start: LogStart,
    log: Log,
    bulk: Bulk,
}

impl Writer {
    fn writes(&self) -> u64 {
        self.start.writes + self.log.len()
    }
}

/// A store in a folder.
#[derive(Debug)]
pub struct SledStore {
    database: Database,
    bulk_folder: PathBuf,
    /// Shared by the reads under way, whose bulk files must stay.
    reading: RwLock<()>,
    writer: Mutex<Writer>,
    count_file: File,
}

impl SledStore {
    pub(super) fn open(folder: &Path) -> io::Result<Self> {
        fs::create_dir_all(folder)?;
        let (database, bulk_folder) = (Database::open(&folder.join(DATABASE_FOLDER))?, folder.join(BULK_FOLDER));
        let mut bulk = Bulk::open(&bulk_folder)?;
        for entry in database.scan(&[]) {
            Slot::open(&entry?.1)?.extent().into_iter().for_each(|extent| bulk.hold(extent));
        }
        let start = match database.get(LOG_START_KEY)? {
            Some(slot) => envelope::open(FORMAT, &Slot::open(&slot)?.value(&bulk_folder)?).unwrap_or_default(),
            None => LogStart::default(),
        };
        let writer = Writer { start, log: Log::open(&folder.join(LOG_FILE), start.mark)?, bulk };
        // A file that is cut short or garbled looks like one whose last writes never happened.
        let synced = file::read(&folder.join(COUNT_FILE))?.and_then(|bytes| envelope::open(FORMAT, &bytes).ok());
        let (count, synced) = (writer.writes(), synced.map_or(0, u64::from_be_bytes));
        if count < synced {
            return Err(damaged(format!("it holds {count} of the {synced} writes that were synced")));
        }
        let count_file = File::options().write(true).create(true).truncate(false).open(folder.join(COUNT_FILE))?;
        file::sync(folder)?;
        Ok(Self { database, bulk_folder, reading: RwLock::default(), writer: Mutex::new(writer), count_file })
    }

    fn writer(&self) -> MutexGuard<'_, Writer> {
        self.writer.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Gives each key its value, or removes it. Of several changes to one key, the last counts.
    fn edit<'a>(&self, changes: impl Iterator<Item = (&'a [u8], Option<&'a [u8]>)>, bulk: &mut Bulk) -> io::Result<()> {
        let mut batch = sled::Batch::default();
        for (key, value) in changes.collect::<BTreeMap<_, _>>() {
            if let Some(old) = self.database.get(key)? {
                Slot::open(&old)?.extent().into_iter().for_each(|extent| bulk.release(extent));
            }
            match value {
                None => batch.remove(key),
                Some(value) if value.len() <= MAX_INLINE_BYTES => batch.insert(key, Slot::Inline(value).bytes()),
                Some(value) => batch.insert(key, Slot::Bulk(bulk.append(value)?).bytes()),
            }
        }
        bulk.sync()?;
        self.database.apply(batch)
    }

    fn checkpoint(&self, edits: &Edits, writer: &mut Writer) -> io::Result<()> {
        let start = LogStart { writes: writer.writes() + 1, mark: getrandom::u64().map_err(io::Error::other)? };
        let sealed = envelope::seal(FORMAT, &start);
        self.edit(edits.changes().chain([(LOG_START_KEY, Some(&sealed[..]))]), &mut writer.bulk)?;
        writer.start = start;
        writer.log.restart(start.mark);
        self.compact(&mut writer.bulk)?;
        // Any read that begins after this finds the new places.
        drop(self.reading.write());
        writer.bulk.sweep()
    }

    /// Moves the few live values out of files that are mostly dead.
    fn compact(&self, bulk: &mut Bulk) -> io::Result<()> {
        let (files, mut moved) = (bulk.emptiest(), Vec::new());
        if files.is_empty() {
            return Ok(());
        }
        for entry in self.database.scan(&[]) {
            let (key, slot) = entry?;
            if let Some(extent) = Slot::open(&slot)?.extent().filter(|extent| files.contains(&extent.file)) {
                moved.push((key, extent.read(&self.bulk_folder)?));
            }
        }
        self.edit(moved.iter().map(|(key, value)| (&key[..], Some(&value[..]))), bulk)
    }
}

impl Store for SledStore {
    fn get(&self, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        let _reading = self.reading.read();
        self.database.get(key)?.map(|slot| Ok(Slot::open(&slot)?.value(&self.bulk_folder)?.into_owned())).transpose()
    }

    fn scan(&self, prefix: u8, visit: Visitor<'_>) -> Result<()> {
        let _no_writes = self.writer();
        for entry in self.database.scan(&[prefix]) {
            let (key, slot) = entry?;
            visit(&key, &Slot::open(&slot)?.value(&self.bulk_folder)?)?;
        }
        Ok(())
    }

    fn replay(&self, visit: &mut dyn FnMut(Batch) -> Result<()>) -> Result<()> {
        self.writer().log.replay(visit)
    }

    fn write(&self, writes: &Writes) -> io::Result<()> {
        let writer = &mut *self.writer();
        match &writes.step {
            Step::Log(batches, edits) => {
                writer.log.append(batches)?;
                if edits.changes().next().is_some() {
                    self.edit(edits.changes(), &mut writer.bulk)?;
                }
            }
            Step::Checkpoint(edits) => self.checkpoint(edits, writer)?,
        }
        // This needs no sync. If it is lost, the count is merely lower than it could be.
        self.count_file.write_all_at(&envelope::seal(FORMAT, &writer.writes().to_be_bytes()), 0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::Place;

    #[test]
    fn a_few_live_values_do_not_pin_many_dead_ones() {
        let folder = tempfile::tempdir().unwrap();
        let value = |number: u64| "x".repeat(100_000) + &number.to_string();
        let checkpoint = |edit: &dyn Fn(&mut Edits, u64)| {
            let mut edits = Edits::default();
            (0..400).for_each(|number| edit(&mut edits, number));
            let store = SledStore::open(folder.path()).unwrap();
            store.write(&Writes { step: Step::Checkpoint(edits), with_events: Vec::new() }).unwrap();
            let files = fs::read_dir(folder.path().join(BULK_FOLDER)).unwrap();
            files.map(|file| file.unwrap().metadata().unwrap().len()).sum::<u64>()
        };
        assert!(checkpoint(&|edits, number| edits.put(Place::Block(number), &value(number))) > 40_000_000);
        let left = checkpoint(&|edits, number| {
            if number % 20 > 0 {
                edits.remove(Place::Block(number));
            }
        });
        assert!(left < 5_000_000, "{left} bytes hold 2 MB");

        let (store, mut found) = (SledStore::open(folder.path()).unwrap(), Vec::new());
        let note = |number, text: String| {
            found.push((number, text));
            Ok(())
        };
        (&store as &dyn Store).load_all(Place::BLOCKS, note).unwrap();
        assert!(found.into_iter().eq((0..400).step_by(20).map(|number| (number, value(number)))));
    }
}
