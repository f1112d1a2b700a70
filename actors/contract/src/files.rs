//! The file area: a small set of files that every node holds. No name leads to a file of the host.

use std::sync::Arc;

use tandem_points::Timestamp;

/// The most bytes in one file.
pub const MAX_FILE_BYTES: usize = 1 << 20;
/// The most bytes in all of them.
pub const MAX_AREA_BYTES: usize = 16 << 20;
/// The most files.
pub const MAX_FILES: usize = 256;
const MAX_NAME_BYTES: usize = 128;

/// One file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct File {
    /// As [`name`] gives it.
    pub name: String,
    /// What is in it.
    pub content: Arc<[u8]>,
    /// When it was written.
    pub time: Timestamp,
}

/// Why a file cannot be written or removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FileError {
    /// See [`name`].
    #[error(
        "a file's name has up to {MAX_NAME_BYTES} letters, digits, spaces and . _ - /, and no part that is empty or all dots"
    )]
    BadName,
    /// There is none to remove.
    #[error("there is no such file")]
    NotFound,
    /// A limit would be passed.
    #[error("the file area holds {MAX_FILES} files and {} MiB, and a file {} MiB", MAX_AREA_BYTES >> 20, MAX_FILE_BYTES >> 20)]
    NoRoom,
    /// The route is read-only, or the site is locked.
    #[error("the master may not change files")]
    Forbidden,
}

/// The name of the file at `path`. The area is the root, so a leading `/` makes no difference.
pub fn name(path: &str) -> Result<&str, FileError> {
    let name = path.strip_prefix("./").or(path.strip_prefix('/')).unwrap_or(path);
    let is_sound = |part: &str| {
        part.contains(|c| c != '.') && part.chars().all(|c| c.is_ascii_alphanumeric() || " ._-".contains(c))
    };
    if name.len() <= MAX_NAME_BYTES && name.split('/').all(is_sound) { Ok(name) } else { Err(FileError::BadName) }
}

/// Checks that an area with `files` can take `size` bytes as the file `name` or, with no size, lose that file.
pub fn check_change(files: &[File], name: &str, size: Option<usize>) -> Result<(), FileError> {
    let others = files.iter().filter(|file| file.name != name).map(|file| file.content.len());
    match size {
        None if others.clone().count() == files.len() => Err(FileError::NotFound),
        Some(size)
            if size > MAX_FILE_BYTES
                || others.clone().count() >= MAX_FILES
                || others.sum::<usize>() + size > MAX_AREA_BYTES =>
        {
            Err(FileError::NoRoom)
        }
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_name_leaves_the_area() {
        assert_eq!(["/logs/a b.txt", "./logs/a b.txt"].map(name), [Ok("logs/a b.txt"); 2]);
        for path in ["", "/", "..", "a/../b", "//etc/passwd", "a/", "a\\b", "a\0", "é", &"a".repeat(129)] {
            assert_eq!(name(path), Err(FileError::BadName), "{path}");
        }
    }

    #[test]
    fn a_full_area_still_takes_a_new_version_of_a_file() {
        let content: Arc<[u8]> = vec![0; MAX_FILE_BYTES].into();
        let file = |number: u8| File { name: number.to_string(), content: content.clone(), time: Timestamp::default() };
        let files: Vec<_> = (0..16).map(file).collect();
        assert_eq!(check_change(&files, "3", Some(MAX_FILE_BYTES)), Ok(()));
        assert_eq!(check_change(&files, "new", Some(1)), Err(FileError::NoRoom));
        assert_eq!(check_change(&files, "new", None), Err(FileError::NotFound));
    }
}
