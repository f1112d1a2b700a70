use std::{
    collections::BTreeMap,
    io,
    sync::{Mutex, MutexGuard, PoisonError},
};

use super::{Store, Visitor, Writes};
use crate::Result;

/// A store without a disk, for tests and simulation.
#[derive(Debug, Default)]
pub struct MemoryStore(Mutex<BTreeMap<Vec<u8>, Vec<u8>>>);

impl MemoryStore {
    /// The bytes in all keys and values.
    pub fn size(&self) -> usize {
        self.entries().iter().map(|(key, value)| key.len() + value.len()).sum()
    }

    fn entries(&self) -> MutexGuard<'_, BTreeMap<Vec<u8>, Vec<u8>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Store for MemoryStore {
    fn get(&self, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        Ok(self.entries().get(key).cloned())
    }

    fn scan(&self, prefix: u8, visit: Visitor<'_>) -> Result<()> {
        // A copy, since the visitor may read the store too.
        let found = self.entries().clone();
        found.iter().filter(|(key, _)| key.first() == Some(&prefix)).try_for_each(|(key, value)| visit(key, value))
    }

    fn write(&self, writes: &Writes) -> io::Result<()> {
        let mut entries = self.entries();
        for key in &writes.removals {
            entries.remove(key);
        }
        entries.extend(writes.puts.iter().cloned());
        Ok(())
    }
}
