//! The transport function: fragments cut into segments that fit a frame, and joined again.

const FINAL: u8 = 0x80;
const FIRST: u8 = 0x40;
pub(crate) const SEQUENCE: u8 = 0x3F;
/// The longest fragment that is taken. It is twice what the standard asks for, since some devices send that much.
pub(crate) const MAX_FRAGMENT_BYTES: usize = 4096;

#[derive(Debug, Default)]
pub(crate) struct Transport {
    sent: u8,
    /// The fragment being received, and the header of its latest segment.
    partial: Option<(Vec<u8>, u8)>,
    faults: usize,
}

impl Transport {
    /// Cuts `fragment` into segments of at most `room` bytes, with their headers.
    pub(crate) fn split(&mut self, fragment: &[u8], room: usize) -> Vec<Vec<u8>> {
        let count = fragment.len().div_ceil(room - 1);
        let segment = |(number, data): (usize, &[u8])| {
            let header = if number == 0 { FIRST } else { 0 } | if number + 1 == count { FINAL } else { 0 } | self.sent;
            self.sent = (self.sent + 1) & SEQUENCE;
            [&[header], data].concat()
        };
        fragment.chunks(room - 1).enumerate().map(segment).collect()
    }

    /// How many segments have been out of place, or too many, since the last call.
    pub(crate) fn take_faults(&mut self) -> usize {
        std::mem::take(&mut self.faults)
    }

    /// Gives the fragment that `segment` completes.
    pub(crate) fn join(&mut self, segment: &[u8]) -> Option<Vec<u8>> {
        let (&header, data) = segment.split_first()?;
        let mut fragment = match self.partial.take() {
            partial if header & FIRST != 0 => {
                self.faults += usize::from(partial.is_some());
                Vec::new()
            }
            Some((fragment, last)) if header & SEQUENCE == (last + 1) & SEQUENCE => fragment,
            // A repeated segment is passed over; a gap discards what came before.
            partial => {
                self.partial = partial.filter(|(fragment, last)| header == *last && fragment.ends_with(data));
                self.faults += usize::from(self.partial.is_none());
                return None;
            }
        };
        fragment.extend(data);
        if fragment.len() > MAX_FRAGMENT_BYTES {
            self.faults += 1;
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
            fragment in vec(any::<u8>(), 1..4400),
            sent in 55_u8..64,
            lost in 0_usize..30,
        ) {
            let mut segments = Transport { sent, ..Transport::default() }.split(&fragment, 250);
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
