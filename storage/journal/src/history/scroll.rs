//! Records in a folder of numbered files, of which the oldest goes when they take too much room.
//!
//! A file is a row of frames: a little-endian 32-bit length and an envelope. Each run begins a new
//! file, so a frame that a crash has torn is always the last of its file.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    io::{self, ErrorKind, Write},
    path::{Path, PathBuf},
    sync::{Mutex, MutexGuard, PoisonError},
};

use serde::{Serialize, de::DeserializeOwned};

use crate::envelope;

const FORMAT: u8 = 1;
/// The least that a file counts as, which bounds their number.
const BLOCK_BYTES: u64 = 4 << 10;
const MAX_FILE_BYTES: u64 = 4 << 20;
/// So many files share the limit, at the least.
const PARTS: u64 = 16;

/// A bounded list of records on disk. Reading does not hold writing up.
#[derive(Debug)]
pub struct Scroll {
    folder: PathBuf,
    files: Mutex<Files>,
}

#[derive(Debug)]
struct Files {
    limit: u64,
    /// By number.
    sizes: BTreeMap<u64, u64>,
    next_number: u64,
    /// The last file, while it is being written.
    open: Option<File>,
}

impl Files {
    fn bytes(&self) -> u64 {
        self.sizes.values().map(|&size| size.max(BLOCK_BYTES)).sum()
    }
}

impl Scroll {
    /// Finds what is in `folder`, which is made with the first record.
    pub fn open(folder: &Path, limit: u64) -> Self {
        let entries = fs::read_dir(folder).into_iter().flatten().flatten();
        let sizes: BTreeMap<u64, u64> = entries
            .filter_map(|entry| Some((entry.file_name().to_str()?.parse().ok()?, entry.metadata().ok()?.len())))
            .collect();
        let next_number = sizes.last_key_value().map_or(0, |(last, _)| last.saturating_add(1));
        Self { folder: folder.to_owned(), files: Mutex::new(Files { limit, sizes, next_number, open: None }) }
    }

    fn files(&self) -> MutexGuard<'_, Files> {
        self.files.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn path(&self, number: u64) -> PathBuf {
        self.folder.join(format!("{number:010}"))
    }

    /// The room that it takes.
    pub fn bytes(&self) -> u64 {
        self.files().bytes()
    }

    /// Changes the limit. With 0, nothing is kept.
    pub fn set_limit(&self, limit: u64) -> io::Result<()> {
        let mut files = self.files();
        files.limit = limit;
        self.trim(&mut files)
    }

    fn trim(&self, files: &mut Files) -> io::Result<()> {
        while files.bytes() > files.limit
            && let Some((oldest, _)) = files.sizes.pop_first()
        {
            files.open.take_if(|_| files.sizes.is_empty());
            fs::remove_file(self.path(oldest)).or_else(ignore_missing)?;
        }
        Ok(())
    }

    /// Adds a record, which then survives the end of this process.
    pub fn append(&self, record: &impl Serialize) -> io::Result<()> {
        let sealed = envelope::seal(FORMAT, record);
        let frame = [&u32::try_from(sealed.len()).map_err(io::Error::other)?.to_le_bytes()[..], &sealed].concat();
        let files = &mut *self.files();
        if files.limit == 0 {
            return Ok(());
        }
        let mut file = files.open.take().map_or_else(|| self.begin_file(files), Ok)?;
        let size = files.sizes.entry(files.next_number - 1).or_default();
        *size += frame.len() as u64;
        file.write_all(&frame)?;
        files.open = (*size < MAX_FILE_BYTES.min(files.limit / PARTS)).then_some(file);
        Ok(())
    }

    fn begin_file(&self, files: &mut Files) -> io::Result<File> {
        self.trim(files)?;
        fs::create_dir_all(&self.folder)?;
        files.next_number += 1;
        File::create(self.path(files.next_number - 1))
    }

    /// Makes the latest records survive a power cut.
    pub fn sync(&self) -> io::Result<()> {
        let latest = self.numbers().into_iter().take(2).map(|number| self.path(number));
        latest.chain([self.folder.clone()]).try_for_each(|path| File::open(path)?.sync_all()).or_else(ignore_missing)
    }

    /// The numbers of the files, newest first. All but the first are complete.
    pub fn numbers(&self) -> Vec<u64> {
        self.files().sizes.keys().rev().copied().collect()
    }

    /// Visits the records of one file, oldest first. Says whether all could be read.
    pub fn read<T: DeserializeOwned>(&self, number: u64, mut visit: impl FnMut(T)) -> bool {
        let bytes = match fs::read(self.path(number)) {
            Ok(bytes) => bytes,
            Err(error) => return ignore_missing(error).is_ok(),
        };
        let (mut rest, mut is_whole) = (&bytes[..], true);
        while let Some((&length, after)) = rest.split_first_chunk()
            && let Some((sealed, after)) = after.split_at_checked(u32::from_le_bytes(length) as usize)
        {
            is_whole &= envelope::open(FORMAT, sealed).map(&mut visit).is_ok();
            rest = after;
        }
        is_whole
    }
}

fn ignore_missing(error: io::Error) -> io::Result<()> {
    if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn all(scroll: &Scroll) -> (Vec<u32>, bool) {
        let (mut found, mut is_whole) = (Vec::new(), true);
        for number in scroll.numbers().into_iter().rev() {
            is_whole &= scroll.read(number, |(record, _): (u32, Vec<u8>)| found.push(record));
        }
        (found, is_whole)
    }

    fn fill(scroll: &Scroll, records: std::ops::Range<u32>) {
        records.for_each(|record| scroll.append(&(record, vec![0_u8; 1000])).unwrap());
    }

    #[test]
    fn the_oldest_records_make_room_and_the_rest_outlive_a_restart() {
        let folder = tempfile::tempdir().unwrap();
        fill(&Scroll::open(folder.path(), 200_000), 0..1000);
        let scroll = Scroll::open(folder.path(), 200_000);
        fill(&scroll, 1000..1001);
        let (found, is_whole) = all(&scroll);
        assert!(is_whole && (170..210).contains(&found.len()), "{}", found.len());
        assert!(found.iter().rev().copied().eq((0..=1000).rev().take(found.len())));
        scroll.set_limit(0).unwrap();
        fill(&scroll, 0..1);
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
    }

    #[test]
    fn a_torn_end_is_passed_over_and_damage_is_reported() {
        let folder = tempfile::tempdir().unwrap();
        let scroll = Scroll::open(folder.path(), 1 << 20);
        fill(&scroll, 0..3);
        let mut bytes = fs::read(scroll.path(0)).unwrap();
        bytes.truncate(bytes.len() - 10);
        fs::write(scroll.path(0), &bytes).unwrap();
        assert_eq!(all(&scroll), (vec![0, 1], true));
        bytes[20] ^= 1;
        fs::write(scroll.path(0), &bytes).unwrap();
        assert_eq!(all(&scroll), (vec![1], false));
    }
}
