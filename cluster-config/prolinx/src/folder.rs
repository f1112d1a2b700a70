//! The files beside a gateway's configuration.

use std::{
    fs::{self, File},
    io::{self, Read},
    path::{Path, PathBuf},
};

use crate::{findings::Flaw, text};

const MAX_MEGABYTES: u64 = 1;
/// The most names that are looked through for one in another letter case.
const MAX_ENTRIES: usize = 100_000;

/// Where templates and `WATTCP.CFG` are looked for.
#[derive(Clone, Copy, Debug)]
pub enum Folder<'a> {
    /// A folder on disk. Nothing outside it is read.
    Disk(&'a Path),
    /// Names and contents.
    Given(&'a [(&'a str, &'a [u8])]),
}

impl Folder<'_> {
    /// The path and the text of the file called `name` in any letter case, as DOS would find it.
    pub(crate) fn read(&self, name: &str) -> Result<Option<(PathBuf, String)>, Flaw> {
        let found = match *self {
            Self::Given(files) => {
                let file = files.iter().find(|(known, _)| is_same_name(known, name));
                file.map(|&(name, bytes)| (name.into(), bytes.to_vec()))
            }
            Self::Disk(folder) => match find(folder, name)? {
                Some(path) => Some((path.clone(), read_bytes(&path, MAX_MEGABYTES)?)),
                None => None,
            },
        };
        found.map(|(path, bytes)| Ok((path, text::decode(&bytes)?))).transpose()
    }
}

fn is_same_name(one: &str, other: &str) -> bool {
    one.to_lowercase() == other.to_lowercase()
}

fn find(folder: &Path, name: &str) -> Result<Option<PathBuf>, Flaw> {
    let whole_folder = Path::new(".").join(folder).canonicalize().map_err(unreadable)?;
    let entries = fs::read_dir(&whole_folder).map_err(unreadable)?.take(MAX_ENTRIES);
    let names = entries.filter_map(|entry| entry.ok()?.file_name().into_string().ok());
    let alike: Vec<_> = names.filter(|known| is_same_name(known, name)).collect();
    let path = match &alike[..] {
        [] => return Ok(None),
        [only] => folder.join(only),
        several if several.iter().any(|known| known == name) => folder.join(name),
        _ => return Err(Flaw::new("several files have this name, but for letter case", "keep one of them")),
    };
    if !path.canonicalize().map_err(unreadable)?.starts_with(whole_folder) {
        return Err(Flaw::new("it is a link to a file outside the folder", "put a copy in its place"));
    }
    Ok(Some(path))
}

pub(crate) fn read_bytes(path: &Path, max_megabytes: u64) -> Result<Vec<u8>, Flaw> {
    // Opening a pipe would wait for ever.
    if !path.metadata().map_err(unreadable)?.is_file() {
        return Err(Flaw::new("this is not an ordinary file", "give the path of a file"));
    }
    let (limit, mut bytes) = (max_megabytes << 20, Vec::new());
    File::open(path).and_then(|file| file.take(limit + 1).read_to_end(&mut bytes)).map_err(unreadable)?;
    if bytes.len() as u64 > limit {
        return Err(Flaw::new(format!("the file is larger than {max_megabytes} MB"), "check that it is the right one"));
    }
    Ok(bytes)
}

fn unreadable(error: io::Error) -> Flaw {
    Flaw::new(format!("cannot read the file: {error}"), "check its name and permissions")
}
