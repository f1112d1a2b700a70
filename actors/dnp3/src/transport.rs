//! The transport function: fragments cut into segments that fit a frame, and joined again.

const FINAL: u8 = 0x80;
const FIRST: u8 = 0x40;
pub(crate) const SEQUENCE: u8 = 0x3F;
const SEGMENT_BYTES: usize = 249;
/// The longest request. A longer one is dropped.
const MAX_FRAGMENT_BYTES: usize = 2048;

#[derive(Debug, Default)]
pub(crate) struct Transport {
    sent: u8,
    /// The fragment being received, and the header of its latest segment.
    partial: Option<(Vec<u8>, u8)>,
}

impl Transport {
    pub(crate) fn split(&mut self, fragment: &[u8]) -> Vec<Vec<u8>> {
        let count = fragment.len().div_ceil(SEGMENT_BYTES);
        let segment = |(number, data): (usize, &[u8])| {
            let header = if number == 0 { FIRST } else { 0 } | if number + 1 == count { FINAL } else { 0 } | self.sent;
            self.sent = (self.sent + 1) & SEQUENCE;
            [&[header], data].concat()
        };
        fragment.chunks(SEGMENT_BYTES).enumerate().map(segment).collect()
    }

    /// Gives the fragment that `segment` completes.
    pub(crate) fn join(&mut self, segment: &[u8]) -> Option<Vec<u8>> {
        let (&header, data) = segment.split_first()?;
        let mut fragment = match self.partial.take() {
            _ if header & FIRST != 0 => Vec::new(),
            Some((fragment, last)) if header & SEQUENCE == (last + 1) & SEQUENCE => fragment,
            // A repeated segment is passed over; a gap discards what came before.
            partial => {
                self.partial = partial.filter(|(fragment, last)| header == *last && fragment.ends_with(data));
                return None;
            }
        };
        fragment.extend(data);
        if fragment.len() > MAX_FRAGMENT_BYTES {
            return None;
        }
        if header & FINAL != 0 {
            return Some(fragment);
        }
        self.partial = Some((fragment, header));
        None
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*};

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(300))]

        #[test]
        fn fragments_survive_the_sequence_wrapping_but_not_a_gap(
            fragment in vec(any::<u8>(), 1..2300),
            sent in 55_u8..64,
            lost in 0_usize..20,
        ) {
            let mut segments = Transport { sent, partial: None }.split(&fragment);
            let is_whole = lost >= segments.len() && fragment.len() <= MAX_FRAGMENT_BYTES;
            if lost < segments.len() {
                segments.remove(lost);
            }
            let mut receiver = Transport::default();
            let joined: Vec<_> = segments.iter().filter_map(|segment| receiver.join(segment)).collect();
            prop_assert_eq!(joined, Vec::from_iter(is_whole.then_some(fragment)));
        }
    }
}
