//! Which connection makes room on a port that is full, so that no peer can keep another out.

use std::{
    cmp::Reverse,
    collections::HashMap,
    net::IpAddr,
    sync::{
        Arc, Mutex, PoisonError, Weak,
        atomic::{AtomicBool, Ordering},
    },
};

use tokio::sync::Notify;

/// Of `members`, which are oldest first and each with whether it is in use, the one that gives way to `newcomer`.
///
/// Idle ones go first, and of those the ones from the address that has most. None gives way to an
/// address that has more than its own, and one in use only to an address that has far fewer.
pub(crate) fn who_gives_way(members: &[(IpAddr, bool)], newcomer: IpAddr) -> Option<usize> {
    let mut counts = HashMap::from([(newcomer, 0_usize)]);
    members.iter().for_each(|&(address, _)| *counts.entry(address).or_default() += 1);
    (members.iter().enumerate())
        .filter(|&(_, &(address, is_in_use))| counts[&address] >= counts[&newcomer] + if is_in_use { 2 } else { 0 })
        .min_by_key(|&(_, &(address, is_in_use))| (is_in_use, Reverse(counts[&address])))
        .map(|(place, _)| place)
}

/// A limited number of connections.
#[derive(Debug)]
pub struct Crowd {
    limit: usize,
    /// Oldest first.
    members: Mutex<Vec<Weak<Member>>>,
}

#[derive(Debug)]
struct Member {
    address: IpAddr,
    is_in_use: AtomicBool,
    displaced: Notify,
}

/// One connection's place in a [`Crowd`]. Dropping every clone leaves it.
#[derive(Clone, Debug)]
pub struct Place(Arc<Member>);

impl Crowd {
    /// With room for `limit`.
    pub fn new(limit: usize) -> Self {
        Self { limit, members: Mutex::default() }
    }

    /// A place for a caller from `address`, unless there is no room and nobody gives way.
    pub fn enter(&self, address: IpAddr) -> Option<Place> {
        let mut members = self.members.lock().unwrap_or_else(PoisonError::into_inner);
        let mut present: Vec<_> = members.iter().filter_map(Weak::upgrade).collect();
        if present.len() >= self.limit {
            let standing: Vec<_> =
                present.iter().map(|it| (it.address, it.is_in_use.load(Ordering::Relaxed))).collect();
            present.remove(who_gives_way(&standing, address)?).displaced.notify_one();
        }
        let member = Arc::new(Member { address, is_in_use: false.into(), displaced: Notify::new() });
        *members = present.iter().chain([&member]).map(Arc::downgrade).collect();
        Some(Place(member))
    }
}

impl Place {
    /// From now on, idle ones give way first.
    pub fn mark_in_use(&self) {
        self.0.is_in_use.store(true, Ordering::Relaxed);
    }

    /// Waits until it must be given up. Safe to cancel.
    pub async fn displaced(&self) {
        self.0.displaced.notified().await;
    }

    /// Does `work`, unless the place must be given up first.
    pub async fn keep_for<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            biased;
            () = self.displaced() => None,
            done = work => Some(done),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A letter is an address, and a capital one a connection that is in use.
    fn loser(members: &str, newcomer: char) -> Option<usize> {
        let address = |letter: char| IpAddr::from([192, 0, 2, letter.to_ascii_lowercase() as u8]);
        who_gives_way(&Vec::from_iter(members.chars().map(|it| (address(it), it.is_uppercase()))), address(newcomer))
    }

    #[test]
    fn a_flood_displaces_only_its_own() {
        assert_eq!(loser("mMfff", 'f'), Some(2));
        assert_eq!(loser("mMfff", 'n'), Some(2));
        assert_eq!(loser("mFFFF", 'f'), None);
    }

    #[test]
    fn an_address_that_has_taken_every_place_must_share() {
        assert_eq!(loser("MFFFF", 'n'), Some(1));
        assert_eq!(loser("ABCDE", 'n'), None);
        assert_eq!(loser("MMMab", 'n'), Some(3));
    }
}
