//! The users, the tokens and the lock. It is part of the bus and storage formats.
//!
//! Any two books merge into the same one in any order, so nodes need only pass theirs around. It is
//! apart from the journal since a witness needs it too, and a backup must not have it.

use std::{cmp::Reverse, collections::BTreeMap, net::IpAddr};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use tandem_journal::{Stamp, envelope};
use tandem_points::{Key, Timestamp};

use crate::report::Role;

/// One more login of a user ends the oldest.
pub(super) const MAX_SESSIONS_PER_USER: usize = 16;
/// A node that was away for more removals than this may bring a removed user or token back.
const MAX_REMOVED: usize = 1024;

/// All that is kept of a token.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Fingerprint([u8; 32]);

impl Fingerprint {
    pub(super) fn of(token: &str) -> Self {
        Self(Sha256::digest(token).into())
    }
}

/// Something that may have been removed. The later of two wins.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Entry<T> {
    pub(super) stamp: Stamp,
    pub(super) value: Option<T>,
}

impl<T> Default for Entry<T> {
    fn default() -> Self {
        Self { stamp: Stamp(0), value: None }
    }
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct User {
    /// A user's own change of password moves only this, so that it cannot outdo a removal on another node.
    pub(super) changed: Stamp,
    pub(super) role: Role,
    /// As Argon2id hashes it.
    pub(super) password: String,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Token {
    pub(super) role: Role,
    pub(super) fingerprint: Fingerprint,
    pub(super) expires: Option<Timestamp>,
}

/// Of two with one fingerprint, the one that has ended is the greater.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Session {
    pub(super) has_ended: bool,
    pub(super) began: Stamp,
    /// With that user's `changed`, so any change to the user ends the session.
    pub(super) user: (String, Stamp),
    pub(super) from: Option<IpAddr>,
    pub(super) expires: Timestamp,
}

#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::node) struct Book {
    /// Whatever is older has been forgotten.
    pub(super) reset: Stamp,
    pub(super) users: BTreeMap<String, Entry<User>>,
    pub(super) tokens: BTreeMap<String, Entry<Token>>,
    pub(super) sessions: BTreeMap<Fingerprint, Session>,
    pub(super) lock_password: Entry<String>,
    pub(super) unlocked_until: Entry<Timestamp>,
}

impl std::fmt::Debug for Book {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "a book of {} users", live(&self.users).count())
    }
}

pub(super) fn live<T>(table: &BTreeMap<String, Entry<T>>) -> impl Iterator<Item = (&String, &T)> {
    table.iter().filter_map(|(name, entry)| Some((name, entry.value.as_ref()?)))
}

fn keep_greater<T: Ord + Clone>(own: &mut T, other: &T) {
    if *other > *own {
        own.clone_from(other);
    }
}

fn merge_tables<K: Ord + Clone, T: Ord + Clone>(own: &mut BTreeMap<K, T>, other: &BTreeMap<K, T>) {
    for (key, value) in other {
        keep_greater(own.entry(key.clone()).or_insert_with(|| value.clone()), value);
    }
}

fn trim<T>(table: &mut BTreeMap<String, Entry<T>>, reset: Stamp) {
    let mut removals: Vec<_> = table.values().filter(|entry| entry.value.is_none()).map(|entry| entry.stamp).collect();
    removals.sort_by_key(|&stamp| Reverse(stamp));
    let forgotten = removals.get(MAX_REMOVED).copied();
    table.retain(|_, entry| entry.stamp > reset && (entry.value.is_some() || Some(entry.stamp) > forgotten));
}

impl Book {
    pub(super) fn checksum(&self) -> Key {
        Key::of(envelope::seal(0, self))
    }

    /// Once it has, it stays closed even if both sides of a split remove an administrator.
    pub(super) fn has_had_users(&self) -> bool {
        !self.users.is_empty()
    }

    pub(super) fn latest_stamp(&self) -> Stamp {
        let tables = self.users.values().map(|it| it.stamp).chain(self.tokens.values().map(|it| it.stamp));
        let all = tables
            .chain(live(&self.users).map(|(_, user)| user.changed))
            .chain(self.sessions.values().map(|it| it.began));
        all.chain([self.lock_password.stamp, self.unlocked_until.stamp]).fold(self.reset, Stamp::max)
    }

    pub(super) fn merge(&mut self, other: &Self) {
        keep_greater(&mut self.reset, &other.reset);
        merge_tables(&mut self.users, &other.users);
        merge_tables(&mut self.tokens, &other.tokens);
        merge_tables(&mut self.sessions, &other.sessions);
        keep_greater(&mut self.lock_password, &other.lock_password);
        keep_greater(&mut self.unlocked_until, &other.unlocked_until);
        self.tidy();
    }

    /// Drops what no longer counts, alike on every node.
    pub(super) fn tidy(&mut self) {
        trim(&mut self.users, self.reset);
        trim(&mut self.tokens, self.reset);
        if self.lock_password.stamp <= self.reset {
            self.lock_password = Entry::default();
        }
        let mut newest_first: Vec<_> = std::mem::take(&mut self.sessions).into_iter().collect();
        newest_first.sort_by_key(|(_, session)| Reverse(session.began));
        let mut counts = BTreeMap::<String, usize>::new();
        let counts_still = |(_, Session { user: (name, stamp), .. }): &(_, Session)| {
            self.users.get(name).and_then(|user| user.value.as_ref()).is_some_and(|user| user.changed == *stamp) && {
                let count = counts.entry(name.clone()).or_default();
                *count += 1;
                *count <= MAX_SESSIONS_PER_USER
            }
        };
        self.sessions = newest_first.into_iter().filter(counts_still).collect();
    }

    pub(super) fn user(&self, name: &str) -> Option<&User> {
        self.users.get(name)?.value.as_ref()
    }

    /// The name and the role that go with `token`.
    pub(super) fn holder(&self, token: Fingerprint, now: Timestamp) -> Option<(String, Role)> {
        if let Some(Session { has_ended: false, user: (name, _), expires, .. }) = self.sessions.get(&token) {
            return (now < *expires).then_some((name.clone(), self.user(name)?.role));
        }
        let is_it = |(_, it): &(_, &Token)| it.fingerprint == token && it.expires.is_none_or(|expires| now < expires);
        live(&self.tokens).find(is_it).map(|(name, token)| (format!("token {name}"), token.role))
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

    use super::*;

    fn change(book: &mut Book, stamp: Stamp, what: u8) {
        let name = ["ann", "bob"][usize::from(what % 2)].to_owned();
        let session = book.sessions.values_mut().next();
        match (what / 2, book.users.get(&name)) {
            (0, _) => book.reset = stamp,
            (1..=3, _) => {
                let user =
                    (what > 3).then(|| User { changed: stamp, role: Role::Viewer, password: stamp.0.to_string() });
                book.users.insert(name, Entry { stamp, value: user });
            }
            (4, _) => book.lock_password = Entry { stamp, value: Some(name) },
            (5..=9, _) => session.into_iter().for_each(|session| session.has_ended = true),
            (_, Some(Entry { stamp: of_user, value: Some(_) })) => {
                let (user, expires) = ((name, *of_user), Timestamp::from_millis(1));
                let session = Session { has_ended: false, began: stamp, user, from: None, expires };
                book.sessions.insert(Fingerprint::of(&stamp.0.to_string()), session);
            }
            _ => {}
        }
        book.tidy();
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::with_cases(100)
        })]

        #[test]
        fn books_agree_in_any_order_and_no_session_that_was_over_comes_back(
            steps in vec((0..3_usize, 0..3_usize, any::<u8>()), 1..300),
        ) {
            let (mut books, mut over, now) = (<[Book; 3]>::default(), Vec::new(), Timestamp::from_millis(0));
            for (stamp, (here, there, what)) in (1..).map(Stamp).zip(steps) {
                let before = books[here].clone();
                if what > 230 {
                    books[here].merge(&books[there].clone());
                } else {
                    change(&mut books[here], stamp, what);
                }
                over.extend(before.sessions.keys().filter(|&&token| books[here].holder(token, now).is_none()));
            }
            let [one, two] = [[0, 1, 2], [2, 0, 1]].map(|order| {
                let mut merged = Book::default();
                order.into_iter().for_each(|node| merged.merge(&books[node]));
                merged
            });
            prop_assert_eq!(one.checksum(), two.checksum());
            prop_assert!(over.into_iter().all(|token| one.holder(token, now).is_none()));
        }
    }
}
