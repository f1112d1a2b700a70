//! The store under the journal: the records of the last checkpoint by key, and a log of the batches since.

mod bulk;
mod database;
mod file;
mod folder;
mod log;
mod memory;
mod sled;

use std::{io, ops::Range};

use serde::{Serialize, de::DeserializeOwned};
use tandem_points::Key;

pub use self::{folder::DataFolder, memory::MemoryStore, sled::SledStore};
use crate::{
    Result, envelope,
    record::{Batch, Seq, StreamId},
};

/// The version of every stored record.
const FORMAT: u8 = 1;

fn damaged(how: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, how.into())
}

/// Called with each key and value of a scan.
pub(crate) type Visitor<'a> = &'a mut dyn FnMut(&[u8], &[u8]) -> Result<()>;

/// Where a journal lives.
pub trait Store: Send + Sync {
    /// The value at `key`.
    fn get(&self, key: &[u8]) -> io::Result<Option<Vec<u8>>>;

    /// Visits, in order, the keys that begin with `prefix`.
    fn scan(&self, prefix: u8, visit: Visitor<'_>) -> Result<()>;

    /// Visits, in order, the batches that were logged since the last checkpoint.
    fn replay(&self, visit: &mut dyn FnMut(Batch) -> Result<()>) -> Result<()>;

    /// Returns only when `writes` would survive a power cut. A checkpoint is made wholly or not at all.
    fn write(&self, writes: &Writes) -> io::Result<()>;
}

/// What a [`Store`] is to write in one step.
#[derive(Debug)]
pub struct Writes {
    pub(crate) step: Step,
    /// The new batches that have events, for the archive.
    pub(crate) with_events: Vec<Batch>,
}

#[derive(Debug)]
pub(crate) enum Step {
    /// Add to the log, and then add records that say nothing beyond it.
    Log(Vec<Batch>, Edits),
    /// Change the records, and empty the log.
    Checkpoint(Edits),
}

/// Changes to the records. Removals come first.
#[derive(Debug, Default)]
pub(crate) struct Edits {
    removals: Vec<Vec<u8>>,
    puts: Vec<(Vec<u8>, Range<usize>)>,
    /// In one piece, so that the memory of a large checkpoint goes back to the system.
    values: Vec<u8>,
}

impl Edits {
    pub(crate) fn with_room(bytes: usize) -> Self {
        Self { values: Vec::with_capacity(bytes), ..Self::default() }
    }

    pub(crate) fn put(&mut self, place: Place, record: &impl Serialize) {
        let start = self.values.len();
        self.values = envelope::seal_after(std::mem::take(&mut self.values), FORMAT, record);
        self.puts.push((place.key(), start..self.values.len()));
    }

    pub(crate) fn remove(&mut self, place: Place) {
        self.removals.push(place.key());
    }

    /// Each key, and its value unless it is to go.
    fn changes(&self) -> impl Iterator<Item = (&[u8], Option<&[u8]>)> {
        let removals = self.removals.iter().map(|key| (&key[..], None));
        removals.chain(self.puts.iter().map(|(key, range)| (&key[..], Some(&self.values[range.clone()]))))
    }
}

/// A key of the store: a letter, then big-endian numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Place {
    /// The last checkpoint's heads and progress.
    Checkpoint,
    /// A block of point states, as of the last checkpoint.
    Block(u64),
    /// A page of waiting events, by the stream and number of its first.
    Page(StreamId, Seq),
    /// How many pages there are, so that a lost one is noticed.
    PageCount,
    /// A document, as of the last checkpoint, by the hash of its name.
    Document(Key),
}

impl Place {
    pub(crate) const BLOCKS: u8 = b'b';
    pub(crate) const PAGES: u8 = b'p';
    pub(crate) const DOCUMENTS: u8 = b'd';

    fn key(self) -> Vec<u8> {
        let (letter, numbers): (u8, &[u64]) = match self {
            Self::Checkpoint => (b'c', &[]),
            Self::PageCount => (b'n', &[]),
            Self::Block(block) => (Self::BLOCKS, &[block]),
            Self::Page(stream, first) => (Self::PAGES, &[stream.0, first]),
            Self::Document(name) => (Self::DOCUMENTS, &[u64::from_be_bytes(name.bytes())]),
        };
        [letter].into_iter().chain(numbers.iter().flat_map(|number| number.to_be_bytes())).collect()
    }
}

impl dyn Store + '_ {
    pub(crate) fn load<T: DeserializeOwned>(&self, place: Place) -> Result<Option<T>> {
        Ok(self.get(&place.key())?.map(|bytes| envelope::open(FORMAT, &bytes)).transpose()?)
    }

    /// Visits each record under `prefix`, with the last number of its key.
    pub(crate) fn load_all<T: DeserializeOwned>(
        &self,
        prefix: u8,
        mut visit: impl FnMut(u64, T) -> Result<()>,
    ) -> Result<()> {
        self.scan(prefix, &mut |key, value| {
            let number = key.last_chunk().ok_or(envelope::EnvelopeError::Malformed)?;
            visit(u64::from_be_bytes(*number), envelope::open(FORMAT, value)?)
        })
    }
}
