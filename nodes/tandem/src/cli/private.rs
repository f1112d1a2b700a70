//! Secrets, as the command line takes them in and writes them out.

use std::{
    fs::DirBuilder,
    io::{BufRead, IsTerminal, Read, Write, stdin},
    os::unix::fs::DirBuilderExt,
    path::Path,
};

use anyhow::{Context, Result, ensure};

const MAX_LINE_BYTES: u64 = 4096;

/// Replaces the file at `path` in one step with one that only its owner can read.
pub(super) fn write(path: &Path, text: &str) -> Result<()> {
    let write = || {
        let folder = path.parent().unwrap_or(path);
        DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
        let mut draft = tempfile::NamedTempFile::new_in(folder)?;
        draft.write_all(text.as_bytes())?;
        draft.as_file().sync_all()?;
        draft.persist(path).map(drop).map_err(|error| error.error)
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}

/// Asks for a password without showing it or, in a script, takes the next line of the input.
pub(super) fn ask(what: &str) -> Result<String> {
    if stdin().is_terminal() {
        return Ok(rpassword::prompt_password(format!("{what}: "))?);
    }
    let mut line = String::new();
    ensure!(stdin().lock().take(MAX_LINE_BYTES).read_line(&mut line)? > 0, "the input has no line for: {what}");
    Ok(line.trim_end_matches(['\r', '\n']).into())
}

/// The same, but a person must type it twice.
pub(super) fn ask_for_new(what: &str) -> Result<String> {
    let password = ask(what)?;
    ensure!(!stdin().is_terminal() || ask("The same again")? == password, "the two differ; nothing has changed");
    Ok(password)
}
