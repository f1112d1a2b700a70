//! The batches since the last checkpoint, in a file of their own.
//!
//! Each write must be synced, so what counts is how many pages it touches. The file is written in
//! place, from its start again after each checkpoint, so a small write touches one page and the
//! file system has no new size or block to record.
//!
//! An entry is a little-endian 32-bit length, and an envelope with a mark and batches. The marks
//! count up from a random number that the checkpoint holds. The log ends at the first entry that
//! is torn, or that is left from before and so has another mark.

use std::{fs::File, io, os::unix::fs::FileExt, path::Path};

use super::{FORMAT, damaged};
use crate::{envelope, record::Batch};

const LENGTH_BYTES: u64 = 4;
const PAGE: [u8; 4096] = [0; 4096];
/// The file grows by this much at a time.
const GROWTH_BYTES: u64 = 256 << 10;

/// Where an entry begins, and the mark that it must have.
#[derive(Clone, Copy, Debug)]
struct Position {
    offset: u64,
    mark: u64,
}

#[derive(Debug)]
pub(super) struct Log {
    file: File,
    size: u64,
    first_mark: u64,
    end: Position,
}

impl Log {
    /// Finds the end of the log that begins with `first_mark`.
    pub(super) fn open(path: &Path, first_mark: u64) -> io::Result<Self> {
        let file = File::options().read(true).write(true).create(true).truncate(false).open(path)?;
        // What a killed process wrote may still be in the page cache only.
        file.sync_data()?;
        let mut log =
            Self { size: file.metadata()?.len(), file, first_mark, end: Position { offset: 0, mark: first_mark } };
        while let Some((_, next)) = log.read(log.end)? {
            log.end = next;
        }
        Ok(log)
    }

    /// How many entries it has.
    pub(super) fn len(&self) -> u64 {
        self.end.mark.wrapping_sub(self.first_mark)
    }

    /// Forgets all entries.
    pub(super) fn restart(&mut self, first_mark: u64) {
        self.first_mark = first_mark;
        self.end = Position { offset: 0, mark: first_mark };
    }

    /// Adds an entry, and returns only when that would survive a power cut.
    pub(super) fn append(&mut self, batches: &[Batch]) -> io::Result<()> {
        if batches.is_empty() {
            return Ok(());
        }
        let mut entry = Vec::with_capacity(batches.iter().map(Batch::weight).sum());
        entry.extend(0_u32.to_le_bytes());
        let mut entry = envelope::seal_after(entry, FORMAT, &(self.end.mark.to_le_bytes(), batches));
        let (length, sealed) = entry.split_first_chunk_mut().expect("it begins with room for the length");
        *length = u32::try_from(sealed.len()).map_err(io::Error::other)?.to_le_bytes();
        let next = Position { offset: self.end.offset + entry.len() as u64, mark: self.end.mark.wrapping_add(1) };
        self.file.write_all_at(&entry, self.end.offset)?;
        if next.offset > self.size {
            self.size = next.offset.next_multiple_of(GROWTH_BYTES);
            self.fill(next.offset)?;
        }
        self.file.sync_data()?;
        self.end = next;
        Ok(())
    }

    /// Writes zeros up to the end. Linux may cache what is written at once as one piece, and would then write
    /// all of that for each change to it, so they go a page at a time.
    fn fill(&self, mut offset: u64) -> io::Result<()> {
        while offset < self.size {
            let zeros = &PAGE[usize::try_from(offset % PAGE.len() as u64).map_err(io::Error::other)?..];
            self.file.write_all_at(zeros, offset)?;
            offset += zeros.len() as u64;
        }
        Ok(())
    }

    /// Visits the batches of all entries, oldest first.
    pub(super) fn replay<E: From<io::Error>>(&self, mut visit: impl FnMut(Batch) -> Result<(), E>) -> Result<(), E> {
        let mut position = Position { offset: 0, mark: self.first_mark };
        while position.offset < self.end.offset {
            let changed = || damaged("its log changed while it was read");
            let (batches, next) = self.read(position)?.ok_or_else(changed)?;
            batches.into_iter().try_for_each(&mut visit)?;
            position = next;
        }
        Ok(())
    }

    fn read(&self, Position { offset, mark }: Position) -> io::Result<Option<(Vec<Batch>, Position)>> {
        let Some(room) = self.size.checked_sub(offset + LENGTH_BYTES) else { return Ok(None) };
        let mut length = [0; _];
        self.file.read_exact_at(&mut length, offset)?;
        let length = u32::from_le_bytes(length);
        if u64::from(length) > room {
            return Ok(None);
        }
        let mut sealed = vec![0; length as usize];
        self.file.read_exact_at(&mut sealed, offset + LENGTH_BYTES)?;
        let next = Position { offset: offset + LENGTH_BYTES + u64::from(length), mark: mark.wrapping_add(1) };
        let entry = envelope::open(FORMAT, &sealed).ok();
        Ok(entry.and_then(|(found, batches)| (u64::from_le_bytes(found) == mark).then_some((batches, next))))
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;
    use crate::record::{Record, Stamp, StreamId};

    fn batch(first: u64) -> Batch {
        Batch::new(StreamId(1), first, Stamp(1), &[Record::ColdStart])
    }

    fn found(path: &Path, first_mark: u64) -> Vec<u64> {
        let mut firsts = Vec::new();
        let note = |batch: Batch| {
            firsts.push(batch.first);
            io::Result::Ok(())
        };
        Log::open(path, first_mark).unwrap().replay(note).unwrap();
        firsts
    }

    #[test]
    fn a_write_that_is_torn_anywhere_adds_nothing_and_brings_nothing_back() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("log");
        let mut log = Log::open(&path, u64::MAX).unwrap();
        (0..5).for_each(|first| log.append(&[batch(first)]).unwrap());
        assert_eq!(found(&path, u64::MAX), [0, 1, 2, 3, 4]);

        // The new entries lie exactly on the old.
        log.restart(77);
        assert_eq!(found(&path, 77), []);
        log.append(&[batch(5)]).unwrap();
        let before = fs::read(&path).unwrap();
        log.append(&[batch(6)]).unwrap();
        let after = fs::read(&path).unwrap();
        assert_eq!(after.len() as u64, GROWTH_BYTES);
        for tear in 0..usize::try_from(log.end.offset).unwrap() {
            for (head, tail) in [(&after, &before), (&before, &after)] {
                let torn = [&head[..tear], &tail[tear..]].concat();
                fs::write(&path, &torn[..1000]).unwrap();
                assert_eq!(found(&path, 77), if torn == after { &[5, 6][..] } else { &[5] }, "torn at {tear}");
            }
        }
    }

    #[test]
    fn a_log_goes_on_where_it_ended() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("log");
        Log::open(&path, 3).unwrap().append(&Vec::from_iter((0..50_000).map(batch))).unwrap();
        let mut log = Log::open(&path, 3).unwrap();
        log.append(&[batch(50_000)]).unwrap();
        assert_eq!(log.len(), 2);
        assert!(found(&path, 3).into_iter().eq(0..=50_000));
    }
}
