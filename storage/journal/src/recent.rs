use std::collections::{BTreeMap, VecDeque};

use bytes::{Bytes, BytesMut};

use crate::record::{Batch, Seq, StreamId};

/// The weight of batches kept for repairing gaps. A node further behind gets a snapshot.
const RECENT_BYTES: usize = 8 << 20;
const CHUNK_BYTES: usize = 256 << 10;
/// Beyond this many, a chunk that is still in use is given up.
const MAX_CHUNKS: usize = 2 * RECENT_BYTES / CHUNK_BYTES;

/// Room that is used over and over. Batches are made by many threads, and the allocator would keep
/// for each of those the most that it has ever had in use.
#[derive(Debug, Default)]
struct Ring {
    /// What is left of each chunk, oldest first.
    chunks: VecDeque<BytesMut>,
}

impl Ring {
    fn keep(&mut self, body: Bytes) -> Bytes {
        if body.len() > CHUNK_BYTES / 8 {
            return body;
        }
        let mut chunk = match self.chunks.pop_back_if(|last| last.capacity() >= body.len()) {
            Some(last) => last,
            None => self.empty_chunk(),
        };
        chunk.extend_from_slice(&body);
        let kept = chunk.split().freeze();
        self.chunks.push_back(chunk);
        kept
    }

    fn empty_chunk(&mut self) -> BytesMut {
        self.chunks.drain(..self.chunks.len().saturating_sub(MAX_CHUNKS));
        let unused = self.chunks.pop_front_if(|oldest| oldest.try_reclaim(CHUNK_BYTES));
        unused.unwrap_or_else(|| BytesMut::with_capacity(CHUNK_BYTES))
    }
}

/// The latest batches of all streams, as they were written.
#[derive(Debug, Default)]
pub(crate) struct Recent {
    streams: BTreeMap<StreamId, VecDeque<Batch>>,
    /// The stream of each batch, oldest first.
    arrivals: VecDeque<StreamId>,
    weight: usize,
    ring: Ring,
}

impl Recent {
    pub(crate) fn push(&mut self, mut batch: Batch) {
        batch.body = self.ring.keep(batch.body);
        self.weight += batch.weight();
        self.arrivals.push_back(batch.stream);
        self.streams.entry(batch.stream).or_default().push_back(batch);
        while self.weight > RECENT_BYTES
            && let Some(stream) = self.arrivals.pop_front()
        {
            let oldest = self.streams.get_mut(&stream).and_then(VecDeque::pop_front);
            self.weight -= oldest.map_or(0, |batch| batch.weight());
            if self.streams.get(&stream).is_some_and(VecDeque::is_empty) {
                self.streams.remove(&stream);
            }
        }
    }

    /// The batch that holds record `seq`.
    pub(crate) fn holding(&self, stream: StreamId, seq: Seq) -> Option<&Batch> {
        let batches = self.streams.get(&stream)?;
        batches.get(batches.partition_point(|batch| batch.end() <= seq)).filter(|batch| batch.first <= seq)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::record::{Record, Stamp};

    #[test]
    fn room_is_used_again_and_nothing_is_kept_of_old_streams() {
        let batch = |number: u64| {
            let kept = Record::Kept { duty: tandem_points::Key::of([]), state: number.to_le_bytes().repeat(1000) };
            Batch::new(StreamId(number / 2000), number, Stamp(1), &[kept])
        };
        let (mut recent, mut places) = (Recent::default(), BTreeSet::new());
        for number in 0..5500 {
            recent.push(batch(number));
            places.insert(recent.holding(StreamId(number / 2000), number).unwrap().body.as_ptr());
        }
        assert!((4500..5500).all(|number| recent.holding(StreamId(2), number) == Some(&batch(number))));
        assert!(places.len() < 1200 && recent.ring.chunks.len() < 40, "{} places", places.len());
        assert_eq!(recent.streams.len(), 1);
    }
}
