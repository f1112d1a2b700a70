//! Tells an event that a station sends again from a new one.
//!
//! A station keeps an event until our acknowledgement reaches it, and has at most k frames outstanding. So the
//! events of the last k frames are remembered, in a memo that is committed with them. Only a time tag proves a repeat.

use std::collections::VecDeque;

use tandem_points::Key;

const FORMAT: u8 = 1;
/// The most events that are remembered, and the most that are looked out for.
const MAX_EVENTS: usize = 2048;

#[derive(Debug)]
pub(super) struct Repeats {
    k: u64,
    /// How many frames of events there have been.
    frames: u64,
    /// Oldest first, each with the number of its frame.
    recent: VecDeque<(u64, Key)>,
    /// Those that have been passed on, and may come again until that frame.
    expected: (Vec<Key>, u64),
}

impl Repeats {
    /// Goes on from another node's memo.
    pub(super) fn new(k: u16, memo: &[u8]) -> Self {
        let known: Vec<Key> =
            memo.strip_prefix(&[FORMAT]).and_then(|it| postcard::from_bytes(it).ok()).unwrap_or_default();
        Self {
            k: k.into(),
            frames: 0,
            recent: known.into_iter().map(|it| (0, it)).collect(),
            expected: (Vec::new(), 0),
        }
    }

    pub(super) fn memo(&self) -> Vec<u8> {
        let known = self.expected.0.iter().chain(self.recent.iter().map(|(_, digest)| digest));
        postcard::to_extend(&Vec::from_iter(known), vec![FORMAT]).expect("plain data serializes")
    }

    /// The last acknowledgements may not have arrived.
    pub(super) fn doubt(&mut self) {
        let (expected, end) = &mut self.expected;
        expected.extend(self.recent.drain(..).map(|(_, digest)| digest));
        expected.drain(..expected.len().saturating_sub(MAX_EVENTS));
        // The station may pack them otherwise this time, or put newer events of another type between them.
        *end = self.frames + 2 * self.k + expected.len() as u64;
    }

    pub(super) fn begin_frame(&mut self) {
        self.frames += 1;
        while self.recent.pop_front_if(|(frame, _)| *frame + self.k <= self.frames).is_some() {}
        if self.frames > self.expected.1 {
            self.expected.0.clear();
        }
    }

    /// Takes the next event, and says whether it is a repeat.
    pub(super) fn sift(&mut self, digest: Key) -> bool {
        self.recent.push_back((self.frames, digest));
        self.recent.drain(..self.recent.len().saturating_sub(MAX_EVENTS));
        let place = self.expected.0.iter().position(|&expected| expected == digest);
        place.map(|place| self.expected.0.remove(place)).is_some()
    }
}
