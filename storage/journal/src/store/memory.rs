use std::{
    collections::BTreeMap,
    io,
    sync::{Mutex, MutexGuard, PoisonError},
};

use super::{Step, Store, Visitor, Writes};
use crate::{Result, record::Batch};

/// A store without a disk, for tests and simulation.
#[derive(Debug, Default)]
pub struct MemoryStore(Mutex<Content>);

#[derive(Debug, Default)]
struct Content {
    records: BTreeMap<Vec<u8>, Vec<u8>>,
    log: Vec<Batch>,
}

impl MemoryStore {
    /// The bytes in all keys and values, and in the log.
    pub fn size(&self) -> usize {
        let Content { records, log } = &*self.content();
        records.iter().map(|(key, value)| key.len() + value.len()).chain(log.iter().map(Batch::weight)).sum()
    }

    fn content(&self) -> MutexGuard<'_, Content> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

// A visitor may read the store too, so it is given a copy.
impl Store for MemoryStore {
    fn get(&self, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        Ok(self.content().records.get(key).cloned())
    }

    fn scan(&self, prefix: u8, visit: Visitor<'_>) -> Result<()> {
        let found = self.content().records.clone();
        found.iter().filter(|(key, _)| key.first() == Some(&prefix)).try_for_each(|(key, value)| visit(key, value))
    }

    fn replay(&self, visit: &mut dyn FnMut(Batch) -> Result<()>) -> Result<()> {
        let log = self.content().log.clone();
        log.into_iter().try_for_each(visit)
    }

    fn write(&self, writes: &Writes) -> io::Result<()> {
        let Content { records, log } = &mut *self.content();
        let edits = match &writes.step {
            Step::Log(batches, edits) => {
                log.extend_from_slice(batches);
                edits
            }
            Step::Checkpoint(edits) => {
                log.clear();
                edits
            }
        };
        for (key, value) in edits.changes() {
            match value {
                Some(value) => records.insert(key.into(), value.into()),
                None => records.remove(key),
            };
        }
        Ok(())
    }
}
