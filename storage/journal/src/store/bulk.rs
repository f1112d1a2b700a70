//! Large values, in numbered files that are only ever added to.
//!
//! sled copies a value each time that its neighbours change, and caches far more of them than it is told to.
//! So it is given only the place of a large one.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs::{self, File},
    io::{self, ErrorKind, Write},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};

use super::file;

/// A file takes no more values once it is this large.
const FILE_BYTES: u64 = 4 << 20;
/// Dead values are left alone while they take no more than this, beyond what the live ones do.
const SPARE_BYTES: u64 = 16 << 20;
/// The most that is moved at once to free space, since acknowledgements wait meanwhile.
const MAX_MOVED_BYTES: u64 = 8 << 20;

/// Where a value is.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Extent {
    pub(super) file: u64,
    offset: u64,
    length: u32,
}

impl Extent {
    pub(super) fn read(self, folder: &Path) -> io::Result<Vec<u8>> {
        let mut value = vec![0; self.length as usize];
        match File::open(path(folder, self.file)) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                Err(io::Error::new(ErrorKind::InvalidData, format!("its file {} is missing", self.file)))
            }
            file => file?.read_exact_at(&mut value, self.offset).map(|()| value),
        }
    }
}

fn path(folder: &Path, number: u64) -> PathBuf {
    folder.join(format!("{number:010}"))
}

#[derive(Clone, Copy, Debug, Default)]
struct Usage {
    size: u64,
    live: u64,
}

/// The writing end.
#[derive(Debug)]
pub(super) struct Bulk {
    folder: PathBuf,
    files: BTreeMap<u64, Usage>,
    next_number: u64,
    /// The last file, while it has room. Each run begins a new one.
    open: Option<File>,
    has_new_file: bool,
    has_unsynced: bool,
}

impl Bulk {
    /// Every value in `folder` counts as dead until it is [held](Self::hold).
    pub(super) fn open(folder: &Path) -> io::Result<Self> {
        fs::create_dir_all(folder)?;
        let mut files = BTreeMap::new();
        for entry in fs::read_dir(folder)? {
            let entry = entry?;
            let usage = Usage { size: entry.metadata()?.len(), live: 0 };
            files.extend(entry.file_name().to_str().and_then(|name| Some((name.parse::<u64>().ok()?, usage))));
        }
        let next_number = files.last_key_value().map_or(0, |(last, _)| last.saturating_add(1));
        Ok(Self { folder: folder.to_owned(), files, next_number, open: None, has_new_file: false, has_unsynced: false })
    }

    pub(super) fn hold(&mut self, extent: Extent) {
        self.files.entry(extent.file).or_default().live += u64::from(extent.length);
    }

    pub(super) fn release(&mut self, extent: Extent) {
        self.files.entry(extent.file).and_modify(|usage| usage.live -= u64::from(extent.length));
    }

    /// Adds a value that is held. Nothing may point to it until after [`Self::sync`].
    pub(super) fn append(&mut self, value: &[u8]) -> io::Result<Extent> {
        let mut file = self.open.take().map_or_else(|| self.begin_file(), Ok)?;
        file.write_all(value)?;
        let usage = self.files.entry(self.next_number - 1).or_default();
        let length = u32::try_from(value.len()).map_err(io::Error::other)?;
        let extent = Extent { file: self.next_number - 1, offset: usage.size, length };
        usage.size += u64::from(length);
        self.has_unsynced = true;
        if usage.size < FILE_BYTES {
            self.open = Some(file);
        } else {
            file.sync_data()?;
        }
        self.hold(extent);
        Ok(extent)
    }

    fn begin_file(&mut self) -> io::Result<File> {
        (self.next_number, self.has_new_file) = (self.next_number.saturating_add(1), true);
        File::create_new(path(&self.folder, self.next_number - 1))
    }

    pub(super) fn sync(&mut self) -> io::Result<()> {
        if std::mem::take(&mut self.has_unsynced) {
            self.open.iter().try_for_each(File::sync_data)?;
        }
        if std::mem::take(&mut self.has_new_file) { file::sync(&self.folder) } else { Ok(()) }
    }

    /// The files whose values should move, if there is too much dead space.
    pub(super) fn emptiest(&self) -> BTreeSet<u64> {
        let mut used: Vec<_> = self.files.iter().filter(|(_, usage)| usage.live > 0).collect();
        let (size, live) = used.iter().fold((0, 0), |(size, live), (_, it)| (size + it.size, live + it.live));
        if size <= SPARE_BYTES + 2 * live {
            return BTreeSet::new();
        }
        used.retain(|(number, usage)| 2 * usage.live < usage.size && **number + 1 < self.next_number);
        used.sort_by_key(|(_, usage)| usage.live);
        let mut moved = 0;
        let is_within_limit = |(_, usage): &(_, &Usage)| {
            let had_room = moved < MAX_MOVED_BYTES;
            moved += usage.live;
            had_room
        };
        used.into_iter().take_while(is_within_limit).map(|(&number, _)| number).collect()
    }

    /// Removes the files with no live value. Nothing may point to them any more, even after a power cut.
    pub(super) fn sweep(&mut self) -> io::Result<()> {
        for (number, _) in self.files.extract_if(.., |_, usage| usage.live == 0) {
            self.open.take_if(|_| number + 1 == self.next_number);
            fs::remove_file(path(&self.folder, number))?;
        }
        Ok(())
    }
}
