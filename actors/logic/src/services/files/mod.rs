//! Files and folders. What a scan changes is committed with it.

mod area;
mod open;

use tandem_actor::{
    Plant,
    files::{File, MAX_AREA_BYTES},
};

use self::area::{EXISTS, IN_USE, MARKER, NO_SOURCE, NOT_FOUND, fits, prefix};
pub(super) use self::{area::Area, open::OpenFile};
use super::{Services, whole};

const DESTINATION_IN_USE: f64 = -1008.0;
const BAD_QUERY: f64 = -1007.0;
const FOLDER_IN_USE: f64 = -1014.0;
const NOT_EMPTY: f64 = -1019.0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Transfer {
    Copy,
    Overwrite,
    Append,
    Rename,
}

impl<P: Plant> Services<P> {
    fn area(&mut self) -> &mut Area {
        self.area.get_or_insert_with(|| Area { files: self.plant.files(), time: self.time, ..Area::default() })
    }

    fn resolve(&mut self, path: &str) -> Result<String, f64> {
        let folder = self.kept.folder.clone();
        self.area().resolve(&folder, path)
    }

    pub(super) fn folder(&mut self, path: &str) -> Result<String, f64> {
        self.resolve(path).and_then(|name| if self.area().is_folder(&name) { Ok(name) } else { Err(NOT_FOUND) })
    }

    /// The name of a file that is not open. It need not be there.
    fn free_file(&mut self, path: &str) -> Result<String, f64> {
        let name = self.resolve(path)?;
        if self.open_files.iter().any(|file| file.name.eq_ignore_ascii_case(&name)) { Err(IN_USE) } else { Ok(name) }
    }

    pub(super) fn make_folder(&mut self, path: &str) -> Result<(), f64> {
        let name = self.resolve(path)?;
        if self.area().is_folder(&name) || self.area().content(&name).is_some() {
            return Err(EXISTS);
        }
        self.area().write(&(prefix(&name) + MARKER), [].into())
    }

    pub(super) fn remove_folder(&mut self, path: &str, with_content: bool) -> Result<(), f64> {
        let name = self.folder(path)?;
        let inside: Vec<_> = self.area().below(&name).map(|(rest, _)| rest.to_owned()).collect();
        let is_inside = |other: &str| prefix(other).starts_with(&prefix(&name));
        if is_inside(&self.kept.folder) || self.open_files.iter().any(|file| is_inside(&file.name)) {
            return Err(FOLDER_IN_USE);
        } else if !with_content && inside != [MARKER] {
            return Err(NOT_EMPTY);
        }
        inside.iter().for_each(|rest| self.area().remove(&(prefix(&name) + rest)));
        Ok(())
    }

    pub(super) fn remove_file(&mut self, path: &str) -> Result<(), f64> {
        let name = self.free_file(path)?;
        self.area().content(&name).map(|_| self.area().remove(&name)).ok_or(NO_SOURCE)
    }

    pub(super) fn transfer(&mut self, how: Transfer, from: &str, to: &str) -> Result<(), f64> {
        let from = self.free_file(from)?;
        let to = self.free_file(to).map_err(|status| if status == IN_USE { DESTINATION_IN_USE } else { status })?;
        let area = self.area();
        let content = area.content(&from).ok_or(NO_SOURCE)?;
        match (how, area.content(&to)) {
            (Transfer::Copy | Transfer::Rename, Some(_)) => Err(EXISTS),
            (Transfer::Append, Some(old)) => area.write(&to, [old, content].concat().into()),
            (Transfer::Rename, None) => area.write(&to, content).map(|()| area.remove(&from)),
            _ => area.write(&to, content),
        }
    }

    /// What is directly in a folder and fits `filter`: its files, or its folders with some file of each.
    fn entries(&mut self, path: &str, filter: &str, of_folders: bool) -> Result<Vec<(String, File)>, f64> {
        let folder = self.folder(path)?;
        let inside = self.area().below(&folder).filter(|(rest, _)| rest.contains('/') == of_folders);
        let named = inside.filter_map(|(rest, file)| Some((rest.split('/').next()?, file)));
        Ok(named
            .filter(|(name, _)| *name != MARKER && fits(filter, name))
            .map(|(name, file)| (name.into(), file.clone()))
            .collect())
    }

    /// The details are the count, the kilobytes that those files have, and those that are free.
    pub(super) fn sum_up(&mut self, path: &str, filter: &str) -> Result<(), f64> {
        let entries = self.entries(path, filter, false)?;
        let used: usize = entries.iter().map(|(_, file)| file.content.len()).sum();
        let free = MAX_AREA_BYTES.saturating_sub(self.area().files.iter().map(|file| file.content.len()).sum());
        self.details = [entries.len(), used.div_ceil(1024), free / 1024].map(|number| number as f64);
        Ok(())
    }

    /// Gives the name that follows the one which has been handed over. The details are its size and its time.
    pub(super) fn find_file(&mut self, operation: f64, path: &str, filter: &str) -> Result<(), f64> {
        let (last, operation) = (String::from_utf16_lossy(&std::mem::take(&mut self.taken)), whole(operation));
        let entries = self.entries(path, filter, operation > 2)?.into_iter();
        let found = match operation {
            0 | 3 => entries.min_by_key(|(name, _)| name.clone()),
            1 | 4 => entries.filter(|(name, _)| *name > last).min_by_key(|(name, _)| name.clone()),
            2 => entries.min_by_key(|(name, file)| (file.time, name.clone())),
            _ => return Err(BAD_QUERY),
        };
        let (name, file) = found.ok_or(NO_SOURCE)?;
        let size = if operation > 2 { 0 } else { file.content.len() };
        (self.given, self.details) =
            (name.encode_utf16().collect(), [size as f64, (file.time.millis() / 1000) as f64, 0.0]);
        Ok(())
    }

    /// Runs a command of the vendor's command line, if it is one for files.
    pub(super) fn execute(&mut self, line: &str) -> f64 {
        let words: Vec<_> = line.split_whitespace().collect();
        let done = match (&*words.first().unwrap_or(&"").to_ascii_uppercase(), words.get(1..).unwrap_or_default()) {
            ("DEL" | "DELETE", [path]) => self.remove_file(path),
            ("COPY", [from, to]) => self.transfer(Transfer::Copy, from, to),
            ("APPEND", [from, to]) => self.transfer(Transfer::Append, from, to),
            ("REN" | "RENAME", [from, to]) => self.transfer(Transfer::Rename, from, to),
            ("DEL" | "DELETE" | "COPY" | "APPEND" | "REN" | "RENAME", _) => return 1.0,
            _ => return 2.0,
        };
        done.map_or(3.0, |()| 0.0)
    }
}
