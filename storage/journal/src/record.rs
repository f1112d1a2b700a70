//! What a stream is made of. These types are the storage and bus format.

use std::collections::BTreeMap;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use tandem_points::{Key, Memory, Sample, SpanContext, Tally};

use crate::{Document, catalog::Assignments, envelope::EnvelopeError, progress::Advance};

/// Names one run of one node, and the stream that it writes. It is random, since a node that lost
/// its disk cannot know which names it has used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct StreamId(pub u64);

impl StreamId {
    /// A name that no other run has. Two nodes with the same one would each take the other's duties for its own.
    ///
    /// # Panics
    /// If the kernel gives no random numbers.
    pub fn random() -> Self {
        Self(getrandom::u64().expect("Linux has random numbers"))
    }
}

/// A record's number in its stream, from 0 and without gaps.
pub type Seq = u64;

/// How much of each stream a node holds: the number of the first record that it lacks.
pub type Heads = BTreeMap<StreamId, Seq>;

/// Orders records across streams: a record's stamp is above that of everything its writer had seen.
///
/// Stamps advance at about one per nanosecond of monotonic time, so records written apart during
/// a split also fall in the order in which they happened.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Stamp(pub u64);

impl Stamp {
    pub(crate) fn plus(self, steps: u64) -> Self {
        Self(self.0.saturating_add(steps))
    }
}

/// A value of which the latest write wins.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Stamped<T> {
    pub(crate) stamp: Stamp,
    pub(crate) value: T,
}

impl<T> Stamped<T> {
    pub(crate) fn or_later<'a>(&'a self, other: &'a Self) -> &'a Self {
        if other.stamp > self.stamp { other } else { self }
    }

    /// Takes `other` if it is later, and says whether it was.
    pub(crate) fn merge(&mut self, other: Self) -> bool {
        let is_later = other.stamp > self.stamp;
        if is_later {
            *self = other;
        }
        is_later
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Record {
    /// A point changed.
    Update { point: Key, sample: Sample, is_event: bool },
    /// A master confirmed events, or lost some to a full buffer.
    Advance(Box<Advance>),
    /// An actor's state, for whoever holds its duty next.
    Kept { duty: Key, state: Vec<u8> },
    /// The site started with no node running.
    ColdStart,
    /// A point changed that remembers more than its value, or did until now.
    Processed { point: Key, sample: Sample, is_event: bool, memory: Option<Box<Memory>> },
    /// A document was written or removed.
    Document(Box<Document>),
    /// Masters have assigned these classes.
    Assigned(Assignments),
    /// An event that leaves its point as it is.
    Event { point: Key, sample: Sample },
    /// A version of a document that need not reach a disk. It shares its batch only with its like.
    Fleeting(Box<Document>),
    /// What the disk has in place of that.
    Blank,
}

impl Record {
    pub(crate) fn event(&self) -> Option<(Key, Sample)> {
        match *self {
            Self::Update { point, sample, is_event } | Self::Processed { point, sample, is_event, .. } => {
                is_event.then_some((point, sample))
            }
            Self::Event { point, sample } => Some((point, sample)),
            _ => None,
        }
    }

    pub(crate) fn awaits_commit(&self) -> bool {
        matches!(
            self,
            Self::Update { .. } | Self::Processed { .. } | Self::Document(_) | Self::Event { .. } | Self::Fleeting(_)
        )
    }
}

/// Consecutive records of one stream, encoded once for both disk and bus.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Batch {
    pub(crate) stream: StreamId,
    pub(crate) first: Seq,
    count: u16,
    /// The first record's stamp; each further record has the next.
    pub(crate) stamp: Stamp,
    /// The span of its commit, if its events were sampled.
    pub(crate) trace: Option<SpanContext>,
    pub(crate) body: Bytes,
}

impl Batch {
    pub(crate) const MAX_RECORDS: usize = 256;
    /// The size of one whose records must be committed together.
    pub(crate) const MAX_WHOLE: usize = u16::MAX as usize;

    /// How many of `records` go into the next batch. A freeze is not parted from the reset that follows it.
    pub(crate) fn share_of(records: &[Record]) -> usize {
        /// More than one freeze and its reset make.
        const REACH: usize = 4;
        if records.len() <= Self::MAX_RECORDS {
            return records.len();
        }
        let begins_reset = |&at: &usize| records[at].event().is_some_and(|(_, it)| Tally::of(&it).was_adjusted);
        (Self::MAX_RECORDS - REACH..=Self::MAX_RECORDS).rfind(begins_reset).unwrap_or(Self::MAX_RECORDS)
    }

    pub(crate) fn new(stream: StreamId, first: Seq, stamp: Stamp, records: &[Record]) -> Self {
        let count = u16::try_from(records.len()).expect("batches are cut to size");
        let body = postcard::to_stdvec(records).expect("plain data serializes").into();
        Self { stream, first, count, stamp, trace: None, body }
    }

    /// The same place in the stream, with nothing in it.
    pub(crate) fn blanked(&self) -> Self {
        Self::new(self.stream, self.first, self.stamp, &vec![Record::Blank; self.count.into()])
    }

    /// The stream that the records belong to.
    pub fn stream(&self) -> StreamId {
        self.stream
    }

    /// When it was written.
    pub fn stamp(&self) -> Stamp {
        self.stamp
    }

    /// The number of the record after the last.
    pub fn end(&self) -> Seq {
        self.first.saturating_add(self.count.into())
    }

    /// About how many bytes it takes, in memory or in a message.
    pub fn weight(&self) -> usize {
        self.body.len() + size_of::<Self>()
    }

    pub(crate) fn last_stamp(&self) -> Stamp {
        self.stamp.plus(self.count.saturating_sub(1).into())
    }

    pub(crate) fn records(&self) -> Result<Vec<Record>, EnvelopeError> {
        let records: Vec<Record> = postcard::from_bytes(&self.body).map_err(|_| EnvelopeError::Malformed)?;
        let is_whole = !records.is_empty() && records.len() == usize::from(self.count);
        if is_whole && self.end() < Seq::MAX { Ok(records) } else { Err(EnvelopeError::Malformed) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_freeze_and_its_reset_share_a_batch() {
        let update = |sample| Record::Update { point: Key::of_name("x"), sample, is_event: true };
        let (plain, frozen) = (Sample::UNSET, Tally { was_adjusted: true, ..Tally::default() }.put_on(Sample::UNSET));
        let pairs = [plain].into_iter().chain([frozen, plain].into_iter().cycle());
        assert_eq!(Batch::share_of(&pairs.take(300).map(update).collect::<Vec<_>>()), 255);
        assert_eq!(Batch::share_of(&vec![update(plain); 300]), 256);
    }
}
