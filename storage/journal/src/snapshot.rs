use serde::{Deserialize, Serialize};

use crate::{
    Journal, Result,
    backlog::PackedPage,
    image::{Block, POINT_BYTES},
    ledger::Summary,
    record::{Heads, Seq, StreamId},
};

/// A piece of a [`Snapshot`], small enough for one message.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SnapshotPart(Part);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Part {
    Points(Block),
    Events(PackedPage),
    End(Summary),
}

impl SnapshotPart {
    /// About how many bytes it takes.
    pub fn weight(&self) -> usize {
        match &self.0 {
            Part::Points(block) => 64 + block.len() * POINT_BYTES,
            Part::Events(page) => 64 + page.weight(),
            Part::End(_) => 1024,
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
    next_block: usize,
    /// The streams whose waiting events are still to go, and from where.
    lacking: Vec<(StreamId, Seq)>,
}

impl Snapshot {
    /// Begins a snapshot for a node that holds `theirs`.
    pub fn new(journal: &Journal, theirs: &Heads) -> Self {
        let heads = journal.ledger.heads.clone();
        let lacking = heads.keys().map(|stream| (*stream, theirs.get(stream).copied().unwrap_or(0))).collect();
        Self { heads, next_block: 0, lacking }
    }

    /// The next part. The one that [completes](SnapshotPart::completes) the snapshot is the last.
    pub fn next_part(&mut self, journal: &Journal) -> Result<SnapshotPart> {
        let ledger = &journal.ledger;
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
            Part::Points(block) => ledger.merge_block(&block),
            Part::Events(page) if page.stream == own => {}
            Part::Events(page) => {
                page.entries(&ledger.catalog).for_each(|entry| ledger.backlog.push(page.stream, entry));
            }
            Part::End(mut summary) => {
                summary.heads.remove(&own);
                ledger.merge_summary(summary)?;
            }
        }
        Ok(())
    }
}
