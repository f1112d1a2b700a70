//! What `tandem login` remembers, in a file that only its user can read.

use std::{collections::BTreeMap, env, fs, io::ErrorKind, path::PathBuf};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use super::private;

const FORMAT: u32 = 1;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Login {
    pub(super) token: String,
    /// The certificates that the node's was checked against, in PEM form, if it has TLS.
    pub(super) authority: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Logins {
    format: u32,
    /// By the address of their API.
    pub(super) nodes: BTreeMap<String, Login>,
}

fn path() -> Option<PathBuf> {
    let given = env::var_os("XDG_CONFIG_HOME").map(PathBuf::from).filter(|folder| folder.is_absolute());
    Some(given.or_else(|| Some(env::home_dir()?.join(".config")))?.join("tandem/logins.json"))
}

impl Logins {
    pub(super) fn load() -> Result<Self> {
        let none = Self { format: FORMAT, nodes: BTreeMap::new() };
        let Some(path) = path() else { return Ok(none) };
        let cure = || format!("cannot read {}; remove it, and log in again", path.display());
        let logins: Self = match fs::read(&path) {
            Err(error)
                if matches!(
                    error.kind(),
                    ErrorKind::NotFound | ErrorKind::PermissionDenied | ErrorKind::NotADirectory
                ) =>
            {
                none
            }
            // The parser's own message could quote a token.
            bytes => serde_json::from_slice(&bytes.with_context(cure)?).ok().with_context(cure)?,
        };
        ensure!(logins.format == FORMAT, cure());
        Ok(logins)
    }

    pub(super) fn save(&self) -> Result<()> {
        private::write(
            &path().context("there is no home folder to keep the login in; set XDG_CONFIG_HOME")?,
            &serde_json::to_string_pretty(self)?,
        )
    }
}
