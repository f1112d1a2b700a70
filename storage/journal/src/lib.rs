//! The journal: everything that a site must remember, in a form that merges between nodes.
//!
//! Each run of a node appends [`Batch`]es to a stream of its own. Applying a batch updates three
//! things: the *image* (each point's state), the *backlog* (events that some master still waits
//! for) and each master's *progress*. All three merge by union, so nodes that hold the same
//! batches agree, in whatever order the streams reached them.
//!
//! [`Journal`] has no thread and no clock. Its caller gives it the time, carries its batches to
//! other nodes, and takes its [`Writes`] to a [`Store`].

mod agenda;
mod backlog;
mod catalog;
mod cursor;
mod document;
pub mod envelope;
mod error;
pub mod history;
mod image;
mod journal;
mod ledger;
mod listing;
mod progress;
mod reader;
mod recent;
mod record;
mod snapshot;
mod store;
#[cfg(test)]
mod tests;

pub use catalog::{Catalog, PointSpec, RouteId, RouteSpec};
pub use document::Document;
pub use error::{Error, Result};
pub use journal::{Enclosure, Journal, Receipt};
pub use ledger::RouteStats;
pub use listing::{Delivery, Listing};
pub use reader::Reader;
pub use record::{Batch, Heads, Seq, Stamp, StreamId};
pub use snapshot::{Snapshot, SnapshotPart};
pub use store::{DataFolder, MemoryStore, SledStore, Store, Writes};
