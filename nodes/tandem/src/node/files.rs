//! The file area, which lives in the journal.

use std::sync::Arc;

use tandem_actor::files::{self, File, FileError};
use tandem_journal::{Document, Journal};
use tandem_telemetry::Span;
use tokio::time::timeout;

use super::{Node, Unwritten, data::WRITE_TIME};

pub(super) const PREFIX: &str = "files/";

fn all(journal: &Journal) -> Vec<File> {
    let file = |Document { name, content, time }| {
        Some(File { name: name.strip_prefix(PREFIX)?.into(), content: content?, time })
    };
    journal.documents(PREFIX).into_iter().filter_map(file).collect()
}

impl Node {
    pub(crate) fn files(&self) -> Vec<File> {
        self.read(all)
    }

    /// Writes the file `name` or, with no `content`, removes it.
    pub(super) fn write_file(&self, name: &str, content: Option<Arc<[u8]>>) -> Result<(), FileError> {
        let (name, stamp, time) = (files::name(name)?, self.clock.stamp(), self.time());
        self.update(|journal| {
            match files::check_change(&all(journal), name, content.as_ref().map(|content| content.len())) {
                Ok(()) => {
                    journal.write_document(Document { name: format!("{PREFIX}{name}"), content, time }, stamp).map(Ok)
                }
                refused => Ok(refused),
            }
        })
    }

    /// The same, and waits until that is safe.
    pub(crate) async fn store_file(
        &self,
        name: &str,
        content: Option<Arc<[u8]>>,
    ) -> Result<Result<(), FileError>, Unwritten> {
        self.when_current().await?;
        timeout(WRITE_TIME, self.journal_when(Journal::has_room)).await.map_err(|_| Unwritten::NoRoom)?;
        let written = self.write_file(name, content);
        self.acknowledge(self.read(Journal::receipt), Span::NONE).await.map(|()| written)
    }
}
