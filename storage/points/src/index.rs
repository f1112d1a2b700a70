use std::hash::{BuildHasher, Hash};

use hashbrown::{DefaultHashBuilder, HashTable, hash_table::Entry};

/// Finds the items of a list by a key that they hold. It keeps only their positions, so that a million points
/// take 10 MB. Each method is given `key_at`, which says what key the item at a position has.
#[derive(Clone, Debug, Default)]
pub struct Index {
    positions: HashTable<u32>,
    hasher: DefaultHashBuilder,
}

impl Index {
    /// That of the items at `positions`. Of several with one key, the first is found.
    pub fn of<K: Hash + Eq>(positions: impl Iterator<Item = usize>, key_at: impl Fn(usize) -> K) -> Self {
        let room = positions.size_hint().1.unwrap_or(0);
        let mut index = Self { positions: HashTable::with_capacity(room), ..Self::default() };
        for position in positions {
            index.add(&key_at(position), position, &key_at).ok();
        }
        index
    }

    /// Adds an item, which need not be in the list yet. If another has its key, that one's position is the error.
    ///
    /// # Panics
    /// If `position` is beyond 32 bits, which the limit on a point list rules out.
    pub fn add<K: Hash + Eq>(&mut self, key: &K, position: usize, key_at: impl Fn(usize) -> K) -> Result<(), usize> {
        let (hasher, key_at) = (&self.hasher, |&position: &u32| key_at(position as usize));
        match self.positions.entry(hasher.hash_one(key), |it| key_at(it) == *key, |it| hasher.hash_one(key_at(it))) {
            Entry::Occupied(taken) => Err(*taken.get() as usize),
            Entry::Vacant(free) => {
                free.insert(position.try_into().expect("point lists are limited far below 2^32 rows"));
                Ok(())
            }
        }
    }

    /// The position of the item that has `key`.
    pub fn find<K: Hash + Eq>(&self, key: &K, key_at: impl Fn(usize) -> K) -> Option<usize> {
        let found = self.positions.find(self.hasher.hash_one(key), |&position| key_at(position as usize) == *key);
        found.map(|&position| position as usize)
    }
}

/// An index says nothing that its list does not, so it has no part in comparing what holds both.
impl PartialEq for Index {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_finds_the_first_item_with_a_key_however_it_has_grown() {
        let (mut grown, key_at) = (Index::default(), |position| position % 1000 * 3);
        for position in 0..2000_usize {
            let expected = position.checked_sub(1000).map_or(Ok(()), Err);
            assert_eq!(grown.add(&key_at(position), position, key_at), expected);
        }
        for index in [grown, Index::of(0..2000, key_at)] {
            (0..3000).for_each(|key| assert_eq!(index.find(&key, key_at), (key % 3 == 0).then_some(key / 3)));
        }
    }
}
