//! A set of events, by their numbers.

use std::{collections::BTreeMap, ops::Range};

use serde_json::{Value, json};

/// The start and end of each run of numbers.
#[derive(Default)]
pub(crate) struct Numbers(BTreeMap<u64, u64>);

impl Numbers {
    /// Adds `numbers`, and says whether the first of them is new.
    pub(crate) fn insert(&mut self, numbers: Range<u64>) -> bool {
        match self.0.range_mut(..=numbers.start).next_back() {
            Some((_, end)) if *end > numbers.start => return false,
            Some((_, end)) if *end == numbers.start => *end = numbers.end,
            _ => drop(self.0.insert(numbers.start, numbers.end)),
        }
        true
    }

    pub(crate) fn runs(&self) -> Value {
        json!(Vec::from_iter(&self.0))
    }
}
