use serde::{Deserialize, Serialize};

use crate::{
    Document, Journal, Result,
    backlog::PackedPage,
    catalog::Assignments,
    image::{Block, POINT_BYTES},
    ledger::Summary,
    record::{Heads, Seq, Stamped, StreamId},
};

/// A piece of a [`Snapshot`], small enough for one message.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SnapshotPart(Part);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Part {
    Points(Block),
    Events(PackedPage),
    End(Summary),
    Assignments(Assignments),
    Document(Stamped<Document>),
}

impl SnapshotPart {
    /// About how many bytes it takes.
    pub fn weight(&self) -> usize {
        match &self.0 {
            Part::Points(block) => 64 + block.len() * POINT_BYTES,
            Part::Events(page) => 64 + page.weight(),
            Part::Document(document) => 64 + document.value.weight(),
            Part::End(_) | Part::Assignments(_) => 1024,
        }
    }

    /// Once this part is taken in, the receiver holds the streams up to here.
    pub fn completes(&self) -> Option<&Heads> {
        if let Part::End(summary) = &self.0 { Some(&summary.heads) } else { None }
    }
}

/// Walks a live journal for a node that is too far behind to be sent batches.
///
/// The journal may move on meanwhile. Whatever a later part shows early, the batches after the
/// snapshot merely repeat.
#[derive(Debug)]
pub struct Snapshot {
    heads: Heads,
    /// Until they have gone. They say which events are to be kept, so they go first.
    assignments: Option<Assignments>,
    /// As of `heads`, since one may say which events a device need not pass on again.
    documents: Vec<Stamped<Document>>,
    next_block: usize,
    /// The streams whose waiting events are still to go, and from where.
    lacking: Vec<(StreamId, Seq)>,
}

impl Snapshot {
    /// Begins a snapshot for a node that holds `theirs`.
    pub fn new(journal: &Journal, theirs: &Heads) -> Self {
        let heads = journal.ledger.heads.clone();
        let lacking = heads.keys().map(|stream| (*stream, theirs.get(stream).copied().unwrap_or(0))).collect();
        let assignments = Some(journal.ledger.assignments.clone());
        Self {
            heads,
            assignments,
            documents: journal.ledger.documents.all().cloned().collect(),
            next_block: 0,
            lacking,
        }
    }

    /// The next part. The one that [completes](SnapshotPart::completes) the snapshot is the last.
    pub fn next_part(&mut self, journal: &Journal) -> Result<SnapshotPart> {
        let ledger = &journal.ledger;
        if let Some(assignments) = self.assignments.take() {
            return Ok(SnapshotPart(Part::Assignments(assignments)));
        }
        if self.next_block < ledger.image.block_count() {
            self.next_block += 1;
            return Ok(SnapshotPart(Part::Points(ledger.image.block(&ledger.catalog, self.next_block - 1))));
        }
        while let Some((stream, from)) = self.lacking.pop() {
            let mut entries = ledger.backlog.page_from(stream, from)?;
            entries.retain(|entry| entry.seq < self.heads[&stream]);
            if let Some(last) = entries.last() {
                self.lacking.push((stream, last.seq + 1));
                return Ok(SnapshotPart(Part::Events(PackedPage::new(&ledger.catalog, stream, &entries))));
            }
        }
        if let Some(document) = self.documents.pop() {
            return Ok(SnapshotPart(Part::Document(document)));
        }
        let mut summary = ledger.summary();
        summary.heads = self.heads.clone();
        Ok(SnapshotPart(Part::End(summary)))
    }
}

impl Journal {
    /// Takes in the next part of another node's snapshot.
    pub fn receive_snapshot(&mut self, part: SnapshotPart) -> Result<()> {
        self.took_unlogged(part.weight(), part.completes().is_some());
        let own = self.own_stream();
        let ledger = &mut self.ledger;
        // Nobody knows this node's own stream better than it does.
        match part.0 {
            Part::Assignments(assignments) => ledger.assign(&assignments)?,
            Part::Document(document) => ledger.documents.merge(document),
            Part::Points(block) => ledger.merge_block(&block),
            Part::Events(page) if page.stream == own => {}
            Part::Events(page) => {
                ledger.backlog.extend(page.stream, page.entries(&ledger.catalog).collect());
            }
            Part::End(mut summary) => {
                summary.heads.remove(&own);
                ledger.merge_summary(summary)?;
            }
        }
        Ok(())
    }
}
