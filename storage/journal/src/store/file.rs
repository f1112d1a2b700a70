//! Changes to files that survive a power cut.

use std::{
    fs::{self, File},
    io::{self, Write},
    path::Path,
};

pub(super) fn sync(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}

/// Gives the file `name` in `folder` this content, wholly or not at all.
pub(super) fn replace(folder: &Path, name: &str, content: &[u8]) -> io::Result<()> {
    let draft = folder.join(format!("{name}.new"));
    let mut file = File::create(&draft)?;
    file.write_all(content)?;
    file.sync_all()?;
    sync(folder)?;
    fs::rename(draft, folder.join(name))?;
    sync(folder)
}

/// The content of the file at `path`, if there is one.
pub(super) fn read(path: &Path) -> io::Result<Option<Vec<u8>>> {
    match fs::read(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        result => result.map(Some),
    }
}
