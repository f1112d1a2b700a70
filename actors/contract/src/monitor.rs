//! What passes on a duty's link: counted always, and recorded while somebody looks.

use std::{
    collections::VecDeque,
    net::{IpAddr, Ipv4Addr, SocketAddr},
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicU64, Ordering},
    },
    time::{Duration, Instant},
};

use serde::{Deserialize, Serialize};
pub use tandem_config::system::Counter;

/// Beyond this, the oldest traffic is forgotten. A reader that had not pulled it is told.
const MAX_RECORDED_BYTES: usize = 1 << 20;
/// Recording ends when nobody has pulled for so long.
const INTEREST: Duration = Duration::from_secs(5);

/// The two ends of a connection. It is part of the bus format, as is [`Passage`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Ends {
    /// This node's.
    pub local: SocketAddr,
    /// The device's or master's.
    pub peer: SocketAddr,
}

impl Ends {
    /// Those of a serial line, which has no addresses.
    pub const SERIAL: Self = {
        let nowhere = SocketAddr::new(IpAddr::V4(Ipv4Addr::UNSPECIFIED), 0);
        Self { local: nowhere, peer: nowhere }
    };
}

/// What happens on a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Passage {
    /// It is made.
    Opened,
    /// Bytes come in.
    Received,
    /// Bytes go out.
    Sent,
    /// This node lets go of it.
    Closed,
}

/// One thing that has happened on a connection.
#[derive(Clone, Debug)]
pub struct Traffic {
    /// When.
    pub at: Instant,
    /// Where.
    pub ends: Ends,
    /// What.
    pub passage: Passage,
    /// The bytes, if any passed.
    pub bytes: Arc<[u8]>,
}

impl Traffic {
    fn weight(&self) -> usize {
        size_of::<Self>() + self.bytes.len()
    }
}

/// The traffic since the last pull.
#[derive(Debug)]
pub struct Pulled {
    /// Oldest first.
    pub traffic: Vec<Traffic>,
    /// How much came before that, and has been forgotten.
    pub lost: u64,
    /// Where the next pull goes on.
    pub next: u64,
}

/// Watches the link of one duty on one node. It never makes the link wait for a reader.
#[derive(Clone, Debug, Default)]
pub struct Monitor(Arc<Watched>);

#[derive(Debug, Default)]
struct Watched {
    counts: [AtomicU64; Counter::ALL.len()],
    tap: Mutex<Tap>,
}

#[derive(Debug, Default)]
struct Tap {
    last_pull: Option<Instant>,
    recorded: VecDeque<Traffic>,
    weight: usize,
    /// How much traffic there has ever been.
    next: u64,
}

impl Monitor {
    /// Counts one more.
    pub fn count(&self, counter: Counter) {
        self.add(counter, 1);
    }

    /// Counts `more`.
    pub fn add(&self, counter: Counter, more: usize) {
        self.0.counts[counter as usize].fetch_add(more as u64, Ordering::Relaxed);
    }

    /// The counts, in the order of [`Counter::ALL`].
    pub fn counts(&self) -> Vec<u64> {
        self.0.counts.iter().map(|count| count.load(Ordering::Relaxed)).collect()
    }

    /// Goes on from another node's `counts`, where those are higher.
    pub fn catch_up(&self, counts: &[u64]) {
        self.0.counts.iter().zip(counts).for_each(|(own, &theirs)| _ = own.fetch_max(theirs, Ordering::Relaxed));
    }

    /// Sets every count to zero.
    pub fn reset(&self) {
        self.0.counts.iter().for_each(|count| count.store(0, Ordering::Relaxed));
    }

    fn tap(&self) -> MutexGuard<'_, Tap> {
        self.0.tap.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Notes what has just happened on a connection.
    pub fn record(&self, ends: Ends, passage: Passage, bytes: &[u8]) {
        match passage {
            Passage::Opened => self.count(Counter::Connections),
            Passage::Received => self.add(Counter::BytesIn, bytes.len()),
            Passage::Sent => self.add(Counter::BytesOut, bytes.len()),
            Passage::Closed => {}
        }
        let mut tap = self.tap();
        tap.next += 1;
        if tap.last_pull.is_none_or(|pull| pull.elapsed() >= INTEREST) {
            *tap = Tap { next: tap.next, ..Tap::default() };
            return;
        }
        let traffic = Traffic { at: Instant::now(), ends, passage, bytes: bytes.into() };
        tap.weight += traffic.weight();
        tap.recorded.push_back(traffic);
        while tap.weight > MAX_RECORDED_BYTES
            && let Some(oldest) = tap.recorded.pop_front()
        {
            tap.weight -= oldest.weight();
        }
    }

    /// The traffic since the pull that gave `from`. The first pull gives none, and begins the recording.
    pub fn pull(&self, from: Option<u64>) -> Pulled {
        let mut tap = self.tap();
        tap.last_pull = Some(Instant::now());
        // A place that is ahead was given by an earlier run.
        let unseen = from.map_or(0, |from| tap.next.checked_sub(from).unwrap_or(tap.next));
        let seen = tap.recorded.len().saturating_sub(unseen.try_into().unwrap_or(usize::MAX));
        let traffic: Vec<_> = tap.recorded.range(seen..).cloned().collect();
        Pulled { lost: unseen - traffic.len() as u64, traffic, next: tap.next }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_reader_has_its_own_place_and_a_slow_one_is_told_of_its_loss() {
        let (monitor, address) = (Monitor::default(), SocketAddr::from(([127, 0, 0, 1], 1)));
        let send = |count| {
            (0..count).for_each(|_| monitor.record(Ends { local: address, peer: address }, Passage::Sent, &[0; 1000]));
        };
        send(5);
        let slow = monitor.pull(None);
        send(2000);
        let quick = monitor.pull(None);
        send(3);
        let (slow, quick) = (monitor.pull(Some(slow.next)), monitor.pull(Some(quick.next)));
        assert_eq!((quick.traffic.len(), quick.lost), (3, 0));
        assert!(slow.lost > 1000 && slow.traffic.len() as u64 + slow.lost == 2003);
        assert_eq!(monitor.counts()[Counter::BytesOut as usize], 2_008_000);
    }
}
