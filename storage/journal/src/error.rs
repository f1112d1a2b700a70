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

impl Error {
    /// Whether what is stored is wrong, so that opening it anew cannot help.
    pub fn is_damage(&self) -> bool {
        match self {
            Self::Store(error) => matches!(error.kind(), io::ErrorKind::InvalidData | io::ErrorKind::UnexpectedEof),
            Self::Record(EnvelopeError::Version { .. }) => false,
            Self::Record(_) | Self::Missing(_) => true,
        }
    }
}

/// The result of anything that may touch the store.
pub type Result<T, E = Error> = std::result::Result<T, E>;
