//! The file area as a scan sees it: the drive `/user`, with what the scan has changed.

use std::{collections::BTreeMap, sync::Arc};

use tandem_actor::files::{self, File, FileError, MAX_FILE_BYTES};
use tandem_points::Timestamp;

pub(super) const IN_USE: f64 = -1001.0;
pub(super) const NO_SOURCE: f64 = -1002.0;
pub(super) const NOT_FOUND: f64 = -1015.0;
pub(super) const BAD_PATH: f64 = -1016.0;
pub(super) const EXISTS: f64 = -1017.0;
const NO_BUFFER: f64 = -1009.0;
const TOO_LARGE: f64 = -1012.0;
/// The area has only files, so this one stands for a folder that may be empty.
pub(super) const MARKER: &str = ".folder";

#[derive(Default)]
pub(crate) struct Area {
    pub(super) files: Vec<File>,
    pub(crate) changes: BTreeMap<String, Option<Arc<[u8]>>>,
    pub(super) time: Timestamp,
}

/// What the name of everything in `folder` begins with.
pub(super) fn prefix(folder: &str) -> String {
    if folder.is_empty() { String::new() } else { format!("{folder}/") }
}

impl Area {
    /// The name in the area of `path`, as it is spelt there. That of the drive itself is empty.
    pub(super) fn resolve(&self, folder: &str, path: &str) -> Result<String, f64> {
        let mut parts = path.split(['/', '\\']).filter(|part| !matches!(*part, "" | "."));
        let mut name = String::new();
        if !path.starts_with(['/', '\\']) {
            name += folder;
        } else if !parts.next().is_some_and(|drive| drive.eq_ignore_ascii_case("user")) {
            return Err(BAD_PATH);
        }
        for part in parts {
            name = match part {
                ".." if name.is_empty() => return Err(BAD_PATH),
                ".." => name.rsplit_once('/').map_or("", |(parent, _)| parent).into(),
                part => self.as_spelt(files::name(&(prefix(&name) + part)).or(Err(BAD_PATH))?).into(),
            };
        }
        Ok(name)
    }

    fn as_spelt<'a>(&'a self, name: &'a str) -> &'a str {
        let heads = self.files.iter().filter_map(|file| file.name.split_at_checked(name.len()));
        let alike = heads
            .filter(|(head, rest)| head.eq_ignore_ascii_case(name) && matches!(rest.chars().next(), None | Some('/')));
        alike.map(|(head, _)| head).min_by_key(|head| *head != name).unwrap_or(name)
    }

    pub(super) fn content(&self, name: &str) -> Option<Arc<[u8]>> {
        self.files.iter().find(|file| file.name == name).map(|file| file.content.clone())
    }

    /// All that are in `folder`, however deep, each with the rest of its name.
    pub(super) fn below(&self, folder: &str) -> impl Iterator<Item = (&str, &File)> + use<'_> {
        let prefix = prefix(folder);
        self.files.iter().filter_map(move |file| Some((file.name.strip_prefix(&prefix)?, file)))
    }

    pub(super) fn is_folder(&self, name: &str) -> bool {
        name.is_empty() || self.below(name).next().is_some()
    }

    pub(super) fn check_place(&self, name: &str) -> Result<(), f64> {
        let is_below_file = name.match_indices('/').any(|(end, _)| self.content(&name[..end]).is_some());
        if is_below_file || self.is_folder(name) { Err(BAD_PATH) } else { Ok(()) }
    }

    pub(super) fn write(&mut self, name: &str, content: Arc<[u8]>) -> Result<(), f64> {
        let status = |error| if error == FileError::BadName { BAD_PATH } else { TOO_LARGE };
        self.check_place(files::name(name).map_err(status)?)?;
        files::check_change(&self.files, name, Some(content.len())).map_err(status)?;
        let others = self.changes.iter().filter(|(other, _)| *other != name).filter_map(|(_, it)| it.as_ref());
        if others.map(|it| it.len()).sum::<usize>() + content.len() > MAX_FILE_BYTES {
            return Err(NO_BUFFER);
        }
        self.remove(name);
        self.changes.insert(name.into(), Some(content.clone()));
        self.files.push(File { name: name.into(), content, time: self.time });
        Ok(())
    }

    pub(super) fn remove(&mut self, name: &str) {
        self.files.retain(|file| file.name != name);
        self.changes.insert(name.into(), None);
    }
}

/// Whether `name` fits a `filter` with `*` and `?`, in any letter case.
pub(super) fn fits(filter: &str, name: &str) -> bool {
    // Whether the filter so far fits each beginning of the name.
    let mut reached: Vec<_> = (0..=name.len()).map(|length| length == 0).collect();
    for wanted in if matches!(filter, "" | "*.*") { "*" } else { filter }.bytes() {
        let before = reached.clone();
        reached[0] &= wanted == b'*';
        for (place, found) in name.bytes().enumerate() {
            reached[place + 1] = match wanted {
                b'*' => before[place + 1] || reached[place],
                _ => before[place] && (wanted == b'?' || wanted.eq_ignore_ascii_case(&found)),
            };
        }
    }
    reached[name.len()]
}
