use std::io;

use crate::envelope::EnvelopeError;

/// Why the journal cannot go on. After any of these, open it anew.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The disk or the database failed.
    #[error("the store failed: {0}")]
    Store(#[from] io::Error),
    /// A stored record is not what was written, or was written by a newer version.
    #[error("a stored record cannot be read: {0}")]
    Record(#[from] EnvelopeError),
    /// Something that must be in the store is not.
    #[error("the store is damaged: {0} is missing")]
    Missing(&'static str),
}

/// The result of anything that may touch the store.
pub type Result<T, E = Error> = std::result::Result<T, E>;
