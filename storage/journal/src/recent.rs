use std::collections::{BTreeMap, VecDeque};

use crate::record::{Batch, Seq, StreamId};

/// The weight of batches kept for repairing gaps. A node further behind gets a snapshot.
const RECENT_BYTES: usize = 8 << 20;

/// The latest batches of all streams, as they were written.
#[derive(Debug, Default)]
pub(crate) struct Recent {
    streams: BTreeMap<StreamId, VecDeque<Batch>>,
    /// The stream of each batch, oldest first.
    arrivals: VecDeque<StreamId>,
    weight: usize,
}

impl Recent {
    pub(crate) fn push(&mut self, batch: Batch) {
        self.weight += batch.weight();
        self.arrivals.push_back(batch.stream);
        self.streams.entry(batch.stream).or_default().push_back(batch);
        while self.weight > RECENT_BYTES
            && let Some(stream) = self.arrivals.pop_front()
        {
            let oldest = self.streams.get_mut(&stream).and_then(VecDeque::pop_front);
            self.weight -= oldest.map_or(0, |batch| batch.weight());
        }
    }

    /// The batch that holds record `seq`.
    pub(crate) fn holding(&self, stream: StreamId, seq: Seq) -> Option<&Batch> {
        let batches = self.streams.get(&stream)?;
        batches.get(batches.partition_point(|batch| batch.end() <= seq)).filter(|batch| batch.first <= seq)
    }
}
