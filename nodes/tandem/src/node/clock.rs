//! A node's three clocks: uptime for timers and leases, stamps for order, and the site's time for tags.

use std::{
    sync::{
        Mutex,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use rustix::time::{ClockId, clock_gettime};
use tandem_cluster::{Correction, Instants, TimeNews, Timekeeper, Uptime};
use tandem_config::{Site, TimeSource};
use tandem_journal::{DataFolder, Stamp};
use tandem_points::Timestamp;

use super::{Node, vital::lock};

const RECORD: &str = "clock";
const ROUND: Duration = Duration::from_millis(250);
/// How long a silent senior is still followed, at the least.
const PATIENCE: Duration = Duration::from_secs(1);
/// In nanoseconds. A smaller step is not logged.
const STEP: u64 = 20_000_000;

/// Unlike `Instant`, this counts the time for which the host was suspended.
pub(super) fn uptime() -> Uptime {
    Duration::try_from(clock_gettime(ClockId::Boottime)).unwrap_or_default()
}

pub(super) fn nanos(time: Duration) -> u64 {
    time.as_nanos().try_into().unwrap_or(u64::MAX)
}

fn instants() -> Instants {
    Instants { uptime: uptime(), host: Timestamp::now() }
}

#[derive(Debug)]
pub(super) struct Clock {
    /// Stamps start from the wall clock but never follow it, and keep up with those of other nodes.
    stamps_ahead_of_uptime: AtomicU64,
    keeper: Mutex<Timekeeper>,
    /// How often the time was set by something that may not.
    pub(super) refusals: AtomicU64,
}

impl Clock {
    pub(super) fn new(latest_stored: Stamp, folder: &DataFolder) -> Self {
        let correction = folder.load(RECORD).unwrap_or_else(|error| {
            tracing::warn!("the time starts from this host's clock, since its correction is lost: {error}");
            None
        });
        let keeper = Mutex::new(Timekeeper::new(correction, instants()));
        let clock = Self { stamps_ahead_of_uptime: AtomicU64::new(0), keeper, refusals: AtomicU64::new(0) };
        clock.catch_up(latest_stored.max(Stamp(Timestamp::now().nanos().try_into().unwrap_or(0))));
        clock
    }

    pub(super) fn follow(&self, site: &Site) {
        lock(&self.keeper).go_by_host(site.time_source == TimeSource::Host);
    }

    pub(super) fn stamp(&self) -> Stamp {
        Stamp(nanos(uptime()).saturating_add(self.stamps_ahead_of_uptime.load(Ordering::Relaxed)))
    }

    pub(super) fn since(&self, stamp: Stamp) -> Duration {
        Duration::from_nanos(self.stamp().0.saturating_sub(stamp.0))
    }

    pub(super) fn catch_up(&self, seen: Stamp) {
        self.stamps_ahead_of_uptime.fetch_max(seen.0.saturating_sub(nanos(uptime())), Ordering::Relaxed);
    }

    /// What a heartbeat says of these clocks.
    pub(super) fn news(&self) -> (Stamp, TimeNews) {
        (self.stamp(), lock(&self.keeper).news(instants()))
    }

    pub(super) fn hear(&self, time: TimeNews) {
        lock(&self.keeper).hear(time, instants());
    }

    pub(super) fn since_setting(&self) -> Option<Duration> {
        lock(&self.keeper).since_setting(instants())
    }
}

impl Node {
    /// The site's time. It is doubtful until its source has set it.
    pub(crate) fn time(&self) -> Timestamp {
        let keeper = lock(&self.clock.keeper);
        keeper.time(instants()).with_doubt(keeper.awaits_setting())
    }

    /// Sets the site's time if `source` may, and says whether it may.
    pub(crate) fn set_time(&self, time: Timestamp, source: &TimeSource) -> bool {
        let is_permitted = *source == self.plan().site.time_source;
        if is_permitted {
            lock(&self.clock.keeper).set(time, self.clock.stamp(), instants());
        } else {
            self.clock.refusals.fetch_add(1, Ordering::Relaxed);
        }
        is_permitted
    }

    /// Logs each step of the site's time, and stores its correction.
    pub(super) async fn keep_time(&self) {
        let (mut last_offset, mut stored): (Option<i64>, Option<Correction>) = (None, None);
        let mut views = self.ownership.view.subscribe();
        loop {
            let (is_warm, patience) = (self.view().standing.is_warm, PATIENCE.max(2 * self.plan().site.failover));
            let (offset, correction) = {
                let (mut keeper, at) = (lock(&self.clock.keeper), instants());
                if is_warm {
                    keeper.serve(self.clock.stamp());
                }
                keeper.handle_time(at, patience);
                (keeper.time(at).nanos().saturating_sub_unsigned(nanos(at.uptime)), keeper.correction(at))
            };
            if let Some(last) = last_offset.replace(offset).filter(|last| last.abs_diff(offset) >= STEP) {
                tracing::warn!("the site's time has stepped by {:+.3} s", offset.saturating_sub(last) as f64 / 1e9);
            }
            if let Some(correction) = correction.filter(|new| stored.is_none_or(|stored| !new.is_like(stored))) {
                self.save(RECORD, &correction);
                stored = Some(correction);
            }
            tokio::time::timeout(ROUND, views.changed()).await.ok();
        }
    }
}
