//! Tells an event that a device sends again from a new one.
//!
//! A device keeps an event until our confirmation reaches it. After a takeover, a lost connection or a
//! timeout, nobody knows whether that has happened. So the events of the last fragment are remembered,
//! in a memo that is committed with them, and what then comes is compared with them point by point.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};
use tandem_points::Key;

use crate::decode::Measurement;

const FORMAT: u8 = 1;
/// The most events that are still looked out for. Older ones are forgotten.
const MAX_EXPECTED: usize = 4096;

/// Stands for one event.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Mark {
    /// Its group and its index.
    place: (u8, u16),
    digest: [u8; 4],
    proof: Proof,
}

/// How well the same again proves a repeat.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Proof {
    Time,
    /// With no time.
    Number,
    /// With no time.
    State,
}

impl Mark {
    pub(super) fn of(index: u16, &Measurement { variation, value, flags, time, .. }: &Measurement) -> Self {
        let time = time.unwrap_or(0);
        let [.., a, b, c, d] = Key::of(value.to_le_bytes().into_iter().chain(time.to_le_bytes()).chain(flags)).bytes();
        let is_state = variation.group.kind.is_binary() || variation.group.kind == tandem_points::Kind::Double;
        let proof = match (time, is_state) {
            (0, true) => Proof::State,
            (0, false) => Proof::Number,
            _ => Proof::Time,
        };
        Self { place: (variation.group.id, index), digest: [a, b, c, d], proof }
    }
}

#[derive(Debug, Default)]
pub(super) struct Repeats {
    /// The events of the last fragment. Its confirmation is taken to have arrived unless a doubt comes up.
    last: Vec<Mark>,
    /// Those that have been passed on, and may come again.
    expected: Vec<Mark>,
}

fn by_place(marks: &[Mark]) -> HashMap<(u8, u16), Vec<usize>> {
    let mut places = HashMap::<_, Vec<_>>::new();
    marks.iter().enumerate().for_each(|(position, mark)| places.entry(mark.place).or_default().push(position));
    places
}

impl Repeats {
    /// Goes on from another node's memo.
    pub(super) fn from_memo(memo: &[u8]) -> Self {
        let expected = memo.strip_prefix(&[FORMAT]).and_then(|marks| postcard::from_bytes(marks).ok());
        Self { last: Vec::new(), expected: expected.unwrap_or_default() }
    }

    /// The memo for when those of the last fragment are committed whose positions `is_passed` gives.
    pub(super) fn memo(&self, is_passed: impl Fn(usize) -> bool) -> Vec<u8> {
        let last = self.last.iter().enumerate().filter(|&(position, _)| is_passed(position)).map(|(_, mark)| mark);
        postcard::to_extend(&Vec::from_iter(last.chain(&self.expected)), vec![FORMAT]).expect("plain data serializes")
    }

    pub(super) fn is_empty(&self) -> bool {
        self.last.is_empty() && self.expected.is_empty()
    }

    /// The last confirmation may not have arrived.
    pub(super) fn doubt(&mut self) {
        self.expected.splice(..0, self.last.drain(..));
        self.expected.truncate(MAX_EXPECTED);
    }

    /// The device has no more events, or has restarted and lost them.
    pub(super) fn expect_none(&mut self) {
        self.expected.clear();
    }

    /// Takes the events of the next fragment, and says of each whether it is a repeat.
    pub(super) fn sift(&mut self, marks: Vec<Mark>) -> Vec<bool> {
        let (mut are_repeats, mut are_past, mut is_sure) =
            (vec![false; marks.len()], vec![false; self.expected.len()], false);
        let expected = by_place(&self.expected);
        for (place, new) in by_place(if expected.is_empty() { &[] } else { &marks }) {
            let Some(old) = expected.get(&place) else { continue };
            // The earliest may have been confirmed after all, or have fallen out of a full buffer.
            let goes_on_from =
                |&start: &usize| old[start..].iter().zip(&new).all(|(&old, &new)| self.expected[old] == marks[new]);
            let start = (0..old.len()).find(goes_on_from).unwrap_or(old.len());
            let count = new.len().min(old.len() - start);
            is_sure |= count > 0
                && match marks[new[0]].proof {
                    Proof::Time => true,
                    Proof::Number => start + count == old.len(),
                    // No new event repeats the state that the last one has left.
                    Proof::State => marks[new[0]] == self.expected[old[old.len() - 1]],
                };
            new[..count].iter().for_each(|&position| are_repeats[position] = true);
            old[..start + count].iter().for_each(|&position| are_past[position] = true);
        }
        if !is_sure {
            // Passing one on twice is better than losing one.
            are_repeats.fill(false);
        }
        let mut are_past = are_past.into_iter();
        self.expected.retain(|_| are_past.next() == Some(false));
        self.last = marks;
        are_repeats
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*};

    use super::*;

    fn mark(index: u16, number: u32, proof: Proof) -> Mark {
        Mark { place: (2, index), digest: number.to_le_bytes(), proof }
    }

    fn sifted(first: &[u32], is_in_doubt: bool, then: &[u32]) -> Vec<bool> {
        let (mut repeats, states) =
            (Repeats::default(), |states: &[u32]| states.iter().map(|&state| mark(0, state, Proof::State)).collect());
        repeats.sift(states(first));
        if is_in_doubt {
            repeats.doubt();
        }
        repeats.sift(states(then))
    }

    #[test]
    fn states_with_no_time_are_dropped_only_if_they_cannot_be_new() {
        assert_eq!(sifted(&[1], true, &[1, 0]), [true, false]);
        assert_eq!(sifted(&[1, 0, 1], true, &[1, 0, 1, 0]), [true, true, true, false]);
        assert_eq!(sifted(&[1, 0], true, &[1, 0]), [false; 2]);
        assert_eq!(sifted(&[1], false, &[1]), [false]);
    }

    #[test]
    fn numbers_with_no_time_are_dropped_only_if_they_go_on_to_the_last() {
        for (then, is_repeat) in [(&[5][..], false), (&[5, 7], true)] {
            let numbers = |numbers: &[u32]| numbers.iter().map(|&number| mark(0, number, Proof::Number)).collect();
            let mut repeats = Repeats { last: Vec::new(), expected: numbers(&[5, 7]) };
            assert_eq!(repeats.sift(numbers(then)), vec![is_repeat; then.len()]);
        }
    }

    proptest! {
        #![proptest_config(crate::seeded(1000))]

        #[test]
        fn each_event_is_passed_on_once_whichever_confirmations_are_lost_and_wherever_a_node_dies(
            points in vec(0_u16..3, 1..60),
            rounds in vec((1_usize..12, prop::option::weighted(0.4, 0_usize..14), any::<bool>()), 0..30),
        ) {
            let events: Vec<_> = (0..).zip(points).map(|(number, point)| mark(point, number, Proof::Time)).collect();
            let (mut repeats, mut memo, mut confirmed, mut passed) = (Repeats::default(), Vec::new(), 0, Vec::new());
            for (size, committed, arrives) in rounds.into_iter().chain([(60, None, true)]) {
                let fragment = &events[confirmed..events.len().min(confirmed + size)];
                let are_repeats = repeats.sift(fragment.to_vec());
                let end = committed.unwrap_or(size).min(fragment.len());
                passed.extend((0..end).filter(|&at| !are_repeats[at]).map(|at| fragment[at]));
                if end > 0 {
                    memo = repeats.memo(|at| at < end || are_repeats[at]);
                }
                confirmed += if end == fragment.len() && arrives { end } else { 0 };
                match (committed, arrives) {
                    (Some(_), _) => repeats = Repeats::from_memo(&memo),
                    (None, false) => repeats.doubt(),
                    (None, true) => {}
                }
            }
            prop_assert_eq!(passed, events);
        }
    }
}
