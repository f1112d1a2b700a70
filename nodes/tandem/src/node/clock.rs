use std::{
    sync::atomic::{AtomicU64, Ordering},
    time::Duration,
};

use rustix::time::{ClockId, clock_gettime};
use tandem_cluster::Uptime;
use tandem_journal::Stamp;
use tandem_points::Timestamp;

/// Unlike `Instant`, this counts the time for which the host was suspended.
pub(super) fn uptime() -> Uptime {
    Duration::try_from(clock_gettime(ClockId::Boottime)).unwrap_or_default()
}

pub(super) fn nanos(time: Duration) -> u64 {
    time.as_nanos().try_into().unwrap_or(u64::MAX)
}

/// Gives stamps. It starts from the wall clock but never follows it, and keeps up with the partner's.
#[derive(Debug)]
pub(super) struct Clock {
    ahead_of_uptime: AtomicU64,
}

impl Clock {
    pub(super) fn new(latest_stored: Stamp) -> Self {
        let clock = Self { ahead_of_uptime: AtomicU64::new(0) };
        clock.catch_up(latest_stored.max(Stamp(Timestamp::now().nanos().try_into().unwrap_or(0))));
        clock
    }

    pub(super) fn stamp(&self) -> Stamp {
        Stamp(nanos(uptime()).saturating_add(self.ahead_of_uptime.load(Ordering::Relaxed)))
    }

    pub(super) fn catch_up(&self, seen: Stamp) {
        self.ahead_of_uptime.fetch_max(seen.0.saturating_sub(nanos(uptime())), Ordering::Relaxed);
    }
}
