//! A site's files as text, which is the form in which it is stored and sent.

use std::{
    collections::BTreeMap,
    path::{Component, Path, PathBuf},
};

use serde::{Deserialize, Serialize};
use tandem_points::Key;

use crate::{
    problem::{Flaw, Report},
    text,
};

/// The files of a site, decoded. This type is part of the storage and bus formats, and of the API.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Source {
    /// The text of `site.toml`.
    pub settings: String,
    /// The files that it names, by the path that it gives for each.
    pub files: BTreeMap<String, String>,
}

impl Source {
    /// Equal for equal files.
    pub fn fingerprint(&self) -> Key {
        let texts = self.files.iter().flat_map(|(name, text)| [name, text]).chain([&self.settings]);
        Key::of(texts.flat_map(|text| text.bytes().chain([0])))
    }
}

/// Where the files of a site come from.
pub(crate) enum Files<'a> {
    /// The path of its TOML file.
    Disk(&'a Path),
    Given(&'a Source),
}

impl Files<'_> {
    /// What problems call the file `name`, or the TOML file.
    pub(crate) fn path(&self, name: Option<&str>) -> PathBuf {
        match (self, name) {
            (Self::Disk(settings), None) => settings.into(),
            (Self::Disk(settings), Some(name)) => settings.parent().unwrap_or(Path::new("")).join(name),
            (Self::Given(_), name) => name.unwrap_or(crate::SETTINGS_FILE).into(),
        }
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        match self {
            Self::Disk(_) => self.path(Some(name)).is_file(),
            Self::Given(source) => source.files.contains_key(name),
        }
    }

    /// Whether `name` is not below the TOML file's folder, or is a link to something that is not.
    pub(crate) fn leads_outside(&self, name: &str) -> bool {
        let real = |name| matches!(self, Self::Disk(_)).then(|| self.path(Some(name)).canonicalize().ok()).flatten();
        Path::new(name).components().any(|part| !matches!(part, Component::Normal(_) | Component::CurDir))
            || real(name).zip(real(".")).is_some_and(|(file, folder)| !file.starts_with(folder))
    }

    pub(crate) fn read(&self, name: Option<&str>, max_megabytes: u64, report: &mut Report) -> Option<String> {
        let Self::Given(source) = self else { return text::read(&self.path(name), max_megabytes, report) };
        let text = name.map_or(Some(&source.settings), |name| source.files.get(name))?;
        report.accept(1, check_size(text.len() as u64, max_megabytes))?;
        text::tidy(text.as_bytes(), report)
    }
}

pub(crate) fn check_size(bytes: u64, max_megabytes: u64) -> Result<(), Flaw> {
    if bytes > max_megabytes << 20 {
        return Err(Flaw::new(format!("the file is larger than {max_megabytes} MB"), "split the site in two"));
    }
    Ok(())
}
