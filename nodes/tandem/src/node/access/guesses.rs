//! Wrong passwords, counted on all nodes together, and how long they make the next try wait.

use std::{collections::HashMap, net::IpAddr, time::Duration};

use serde::{Deserialize, Serialize};
use tandem_cluster::Uptime;
use tandem_points::Key;

/// So many cost no time. Each further one doubles the wait.
const FREE: u32 = 3;
const FIRST_WAIT: Duration = Duration::from_secs(1);
const LONGEST_WAIT: Duration = Duration::from_mins(5);
/// A count is forgotten when nothing has been added to it for so long.
const MEMORY: Duration = Duration::from_mins(15);
/// The most counts. Beyond that, the smallest goes.
const MAX_SUSPECTS: usize = 4096;
/// So many tries within a minute raise an alarm.
const ALARMING: usize = 20;

/// What is counted. It is part of the bus format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(in crate::node) enum Suspect {
    Address(IpAddr),
    /// Whether or not there is one of that name.
    User(Key),
    Lock,
}

#[derive(Default)]
pub(super) struct Guesses {
    /// Each with the time of the last.
    counts: HashMap<Suspect, (u32, Uptime)>,
    /// When the latest tries failed, or were not even looked at.
    latest: Vec<Uptime>,
}

impl Guesses {
    fn count(&self, suspect: Suspect, now: Uptime) -> Option<(u32, Uptime)> {
        self.counts.get(&suspect).copied().filter(|&(_, last)| now < last + MEMORY)
    }

    pub(super) fn wait(&self, suspects: &[Suspect], now: Uptime) -> Duration {
        let wait = |(count, last): (u32, Uptime)| {
            let doublings = count.checked_sub(FREE)?.min(16);
            Some((last + LONGEST_WAIT.min(FIRST_WAIT * (1 << doublings))).saturating_sub(now))
        };
        suspects.iter().filter_map(|&suspect| wait(self.count(suspect, now)?)).max().unwrap_or_default()
    }

    /// What the counts of `suspects` are with one more.
    pub(super) fn after_another(&self, suspects: &[Suspect], now: Uptime) -> Vec<(Suspect, u32)> {
        suspects
            .iter()
            .map(|&suspect| (suspect, self.count(suspect, now).map_or(0, |(count, _)| count).saturating_add(1)))
            .collect()
    }

    /// Notes a try that has come to nothing, and the `counts` that it has led to on some node.
    pub(super) fn note(&mut self, counts: &[(Suspect, u32)], now: Uptime) {
        self.latest.push(now);
        self.latest.drain(..self.latest.len().saturating_sub(ALARMING));
        for &(suspect, count) in counts {
            if self.counts.len() >= MAX_SUSPECTS {
                let least = self.counts.keys().copied().min_by_key(|&suspect| self.count(suspect, now));
                least.map(|least| self.counts.remove(&least));
            }
            let known = self.count(suspect, now).map_or(0, |(count, _)| count);
            self.counts.insert(suspect, (count.max(known), now));
        }
    }

    pub(super) fn are_alarming(&self, now: Uptime) -> bool {
        self.latest.len() == ALARMING && now < self.latest[0] + Duration::from_mins(1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wait_doubles_up_to_its_limit_and_is_forgotten_in_time() {
        let (mut guesses, mut now, mut waits) = (Guesses::default(), Uptime::ZERO, Vec::new());
        for _ in 0..13 {
            guesses.note(&guesses.after_another(&[Suspect::Lock], now), now);
            waits.push(guesses.wait(&[Suspect::Lock], now));
            now += waits[waits.len() - 1];
        }
        assert_eq!(waits, [0, 0, 1, 2, 4, 8, 16, 32, 64, 128, 256, 300, 300].map(Duration::from_secs));
        assert_eq!(guesses.after_another(&[Suspect::Lock], now + MEMORY), [(Suspect::Lock, 1)]);
    }

    #[test]
    fn a_flood_of_names_does_not_clear_the_count_of_one() {
        let mut guesses = Guesses::default();
        guesses.note(&[(Suspect::Lock, 5)], Uptime::ZERO);
        (0..4200_u32).for_each(|name| guesses.note(&[(Suspect::User(Key::of(name.to_be_bytes())), 1)], Uptime::ZERO));
        assert_eq!(
            (guesses.counts.len(), guesses.wait(&[Suspect::Lock], Uptime::ZERO)),
            (MAX_SUSPECTS, 4 * FIRST_WAIT)
        );
    }
}
