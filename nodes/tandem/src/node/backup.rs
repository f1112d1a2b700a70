//! A backup: a line that names it, then frames of a length and an envelope. The first holds the site,
//! and the rest a snapshot of the journal.

use std::{
    fs::File,
    io::{BufReader, Read},
    path::Path,
    sync::Arc,
};

use anyhow::{Context, Result, bail, ensure};
use serde::{Serialize, de::DeserializeOwned};
use tandem_config::Source;
use tandem_journal::{DataFolder, Heads, Journal, Snapshot, SnapshotPart, Store, StreamId, envelope};

use super::{
    Node,
    site::{self, History, Stored, catalog},
};

const HEADING: &[u8] = b"Tandem backup\n";
const FORMAT: u8 = 1;

fn frame(body: &impl Serialize) -> Vec<u8> {
    let sealed = envelope::seal(FORMAT, body);
    [&(sealed.len() as u64).to_le_bytes()[..], &sealed].concat()
}

impl Node {
    /// The pieces of a backup. They stop short if the site changes meanwhile, which a [`Reading`] notices.
    pub(crate) fn backup(self: Arc<Self>) -> impl Iterator<Item = Vec<u8>> {
        let history = self.history();
        let mut snapshot = Some(self.read(|journal| Snapshot::new(journal, &Heads::new())));
        let first = [HEADING, &frame(&history)].concat();
        std::iter::once(first).chain(std::iter::from_fn(move || {
            let is_same_site = || self.plan().version.files == history.running.version.files;
            let part = self.read(|journal| {
                snapshot.as_mut().filter(|_| is_same_site()).map(|snapshot| snapshot.next_part(journal))
            })?;
            let part = self.sound(part);
            snapshot.take_if(|_| part.completes().is_some());
            Some(frame(&part))
        }))
    }
}

/// A backup that is being read.
pub(crate) struct Reading {
    file: BufReader<File>,
    pub(crate) history: History,
}

impl Reading {
    /// Reads all of the file at `path` to check it, and gives its site.
    pub(crate) fn check(path: &Path) -> Result<History> {
        let mut reading = Self::open(path)?;
        reading.each_part(|_| Ok(()))?;
        Ok(reading.history)
    }

    fn open(path: &Path) -> Result<Self> {
        let (mut file, mut heading) = (BufReader::new(File::open(path)?), [0; HEADING.len()]);
        ensure!(file.read_exact(&mut heading).is_ok() && heading == HEADING, "it is not a Tandem backup");
        Ok(Self { history: next_frame(&mut file)?, file })
    }

    fn each_part(&mut self, mut take: impl FnMut(SnapshotPart) -> Result<()>) -> Result<()> {
        loop {
            let part: SnapshotPart = next_frame(&mut self.file)?;
            let is_last = part.completes().is_some();
            take(part)?;
            if is_last {
                return Ok(());
            }
        }
    }
}

fn next_frame<T: DeserializeOwned>(file: &mut impl Read) -> Result<T> {
    let (mut length, mut sealed) = ([0; 8], Vec::new());
    file.read_exact(&mut length).context("it is cut short")?;
    let length = u64::from_le_bytes(length);
    if file.take(length).read_to_end(&mut sealed)? as u64 != length {
        bail!("it is cut short");
    }
    Ok(envelope::open(FORMAT, &sealed)?)
}

/// Puts a [checked](Reading::check) backup in `folder`, for a node that will be started with `files`.
/// Says where what the folder held has gone.
pub(crate) fn restore(path: &Path, folder: &DataFolder, files: &Source) -> Result<Vec<std::path::PathBuf>> {
    let mut reading = Reading::open(path)?;
    let site = reading.history.running.parse().map_err(anyhow::Error::msg)?;
    // The folder changes only once the new journal is whole.
    let draft = tempfile::Builder::new().prefix("restoring-").tempdir_in(folder.path())?;
    let draft_folder = DataFolder::open(draft.path())?;
    let store: Arc<dyn Store> = Arc::new(draft_folder.journal()?);
    let mut journal = Journal::open(&store, catalog(&site), StreamId::random())?;
    reading.each_part(|part| {
        let is_last = part.completes().is_some();
        journal.receive_snapshot(part)?;
        if is_last || !journal.disk_has_room() {
            store.write(&journal.take_writes()?)?;
            journal.written();
        }
        Ok(())
    })?;
    drop((journal, store));
    let (history, files) = (reading.history, files.fingerprint());
    draft_folder.save(site::RECORD, &Stored { are_files_outdated: !history.runs(files), history, files })?;
    let mut retired = Vec::new();
    for name in [DataFolder::JOURNAL, site::RECORD] {
        retired.extend(folder.replace_from(&draft_folder, name)?);
    }
    Ok(retired)
}
