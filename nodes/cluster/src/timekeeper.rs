//! One time for all nodes, whatever their hosts' clocks say.
//!
//! The *senior* node is the one that was set last or, among equals, has been serving longest. The
//! others follow it. Until somebody sets the time, the senior goes by its host's clock.

use std::{cmp::Reverse, time::Duration};

use serde::{Deserialize, Serialize};
use tandem_journal::Stamp;
use tandem_points::Timestamp;

use crate::Uptime;

/// In nanoseconds. Clocks that differ by less are left alone, since heartbeats tell no better.
const TOLERANCE: i64 = 5_000_000;
/// In nanoseconds. No heartbeat is so late that it makes a right clock seem this slow.
const FAR: i64 = 1_000_000_000;
/// A heartbeat that is late makes its sender seem slow, so that takes the word of all in this time.
const WINDOW: Duration = Duration::from_millis(500);

/// Both of a host's clocks, read together.
#[derive(Clone, Copy, Debug)]
pub struct Instants {
    /// The one that never steps.
    pub uptime: Uptime,
    /// The wall clock.
    pub host: Timestamp,
}

impl Instants {
    fn uptime_nanos(self) -> i64 {
        self.uptime.as_nanos().try_into().unwrap_or(i64::MAX)
    }
}

/// One act of setting the time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Setting {
    stamp: Stamp,
    time: Timestamp,
}

/// What a node stores of a time that has been set. It is part of the storage format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Correction {
    setting: Setting,
    /// To be added to the host's clock.
    nanos: i64,
}

impl Correction {
    /// Whether `stored` is good enough in its place.
    pub fn is_like(self, stored: Self) -> bool {
        self.setting == stored.setting && self.nanos.abs_diff(stored.nanos) < 10 * TOLERANCE.unsigned_abs()
    }
}

/// Greater is more senior.
type Seniority = (Option<Setting>, Option<Reverse<Stamp>>);

/// What a heartbeat says of the time. It is part of the bus format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TimeNews {
    time: Timestamp,
    seniority: Seniority,
    is_confirmed: bool,
}

/// One node's reckoning of the site's time.
#[derive(Debug, Default)]
pub struct Timekeeper {
    /// The time less the uptime, in nanoseconds. Without it, the time is the host's.
    offset: Option<i64>,
    goes_by_host: bool,
    setting: Option<Setting>,
    /// Whether the setting has been kept by running nodes ever since, and not by a host's clock.
    is_confirmed: bool,
    serving_since: Option<Stamp>,
    /// The node that this one follows, and when it was last heard.
    senior: Option<(Seniority, Uptime)>,
    /// Since when the senior has seemed slow, and the least by which it has.
    lag: Option<(Uptime, i64)>,
}

impl Timekeeper {
    /// Starts from the host's clock, and from what an earlier run had to add to it.
    pub fn new(correction: Option<Correction>, at: Instants) -> Self {
        let offset =
            correction.map(|stored| at.host.nanos().saturating_add(stored.nanos).saturating_sub(at.uptime_nanos()));
        Self { offset, setting: correction.map(|stored| stored.setting), ..Self::default() }
    }

    /// The site's time.
    pub fn time(&self, at: Instants) -> Timestamp {
        self.offset.map_or(at.host, |offset| Timestamp::from_nanos(at.uptime_nanos().saturating_add(offset).max(0)))
    }

    /// How long ago the time was set, unless every node has stopped since.
    pub fn since_setting(&self, at: Instants) -> Option<Duration> {
        let setting = self.setting.filter(|_| self.is_confirmed)?;
        Some(Duration::from_nanos(self.time(at).nanos().saturating_sub(setting.time.nanos()).try_into().unwrap_or(0)))
    }

    /// Whether the time has a source that has not set it since every node stopped.
    pub fn awaits_setting(&self) -> bool {
        !self.goes_by_host && self.setting.filter(|_| self.is_confirmed).is_none()
    }

    /// What to store, so that a later run starts from the same time.
    pub fn correction(&self, at: Instants) -> Option<Correction> {
        Some(Correction { setting: self.setting?, nanos: self.time(at).nanos().saturating_sub(at.host.nanos()) })
    }

    /// The permitted source says that it is `time`.
    pub fn set(&mut self, time: Timestamp, stamp: Stamp, at: Instants) {
        let stamp = self.setting.map_or(stamp, |last| stamp.max(Stamp(last.stamp.0.saturating_add(1))));
        (self.setting, self.is_confirmed, self.senior, self.lag) = (Some(Setting { stamp, time }), true, None, None);
        self.move_to(time, at);
    }

    /// Says whether the site has no source but its hosts' clocks. If so, no setting counts.
    pub fn go_by_host(&mut self, goes_by_host: bool) {
        self.goes_by_host = goes_by_host;
        if goes_by_host && self.setting.take().is_some() {
            (self.is_confirmed, self.senior) = (false, None);
        }
    }

    /// This node is serving the site, as of `stamp`.
    pub fn serve(&mut self, stamp: Stamp) {
        self.serving_since.get_or_insert(stamp);
    }

    /// What to tell the other nodes.
    pub fn news(&self, at: Instants) -> TimeNews {
        TimeNews { time: self.time(at), seniority: self.seniority(), is_confirmed: self.is_confirmed }
    }

    /// Takes what another node has just said.
    pub fn hear(&mut self, news: TimeNews, at: Instants) {
        let followed = self.senior.map(|(seniority, _)| seniority);
        self.is_confirmed |= news.is_confirmed && news.seniority.0 == self.setting;
        let is_void = self.goes_by_host && news.seniority.0.is_some();
        if is_void || news.seniority <= self.seniority() || Some(news.seniority) < followed {
            return;
        }
        let lead = news.time.nanos().saturating_sub(self.time(at).nanos());
        let is_new = news.seniority.0 != self.setting || (followed.is_none() && lead < -FAR);
        if news.seniority.0 != self.setting {
            (self.setting, self.is_confirmed) = (news.seniority.0, news.is_confirmed);
        }
        self.senior = Some((news.seniority, at.uptime));
        let (since, lead) = self.lag.take().map_or((at.uptime, lead), |(since, most)| (since, lead.max(most)));
        if lead > TOLERANCE || (lead < -TOLERANCE && (is_new || at.uptime >= since + WINDOW)) {
            self.move_to(Timestamp::from_nanos(self.time(at).nanos().saturating_add(lead)), at);
        } else if lead < -TOLERANCE {
            self.lag = Some((since, lead));
        } else if self.setting.is_some() {
            self.move_to(self.time(at), at);
        }
    }

    /// Must be called now and then. A senior that has been silent for `patience` is followed no longer.
    pub fn handle_time(&mut self, at: Instants, patience: Duration) {
        self.senior.take_if(|(_, heard)| at.uptime >= *heard + patience);
        let is_near_host = self.time(at).nanos().abs_diff(at.host.nanos()) < TOLERANCE.unsigned_abs();
        if self.setting.is_none() && (self.senior.is_none() || is_near_host) {
            self.offset = None;
        }
    }

    fn seniority(&self) -> Seniority {
        (self.setting, self.serving_since.map(Reverse))
    }

    fn move_to(&mut self, time: Timestamp, at: Instants) {
        self.offset = Some(time.nanos().saturating_sub(at.uptime_nanos()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: i64 = 3_600_000;

    /// Nodes whose hosts' clocks are so many milliseconds ahead.
    struct Site {
        nodes: Vec<(Timekeeper, i64)>,
        millis: u32,
    }

    impl Site {
        fn new(skews: &[i64]) -> Self {
            let mut site = Self { nodes: skews.iter().map(|&skew| (Timekeeper::default(), skew)).collect(), millis: 0 };
            (0..).zip(&mut site.nodes).for_each(|(stamp, (keeper, _))| keeper.serve(Stamp(stamp)));
            site
        }

        fn at(&self, node: usize) -> Instants {
            let host = Timestamp::from_millis(100 * HOUR + i64::from(self.millis) + self.nodes[node].1);
            Instants { uptime: Duration::from_millis(self.millis.into()), host }
        }

        /// Runs for two seconds, and gives how far ahead each node is then.
        fn run(&mut self, delay: impl Fn(u32) -> u32) -> Vec<i64> {
            for beat in 0..80 {
                let news: Vec<_> = (0..self.nodes.len()).map(|node| self.nodes[node].0.news(self.at(node))).collect();
                self.millis += delay(beat);
                for node in 0..self.nodes.len() {
                    let at = self.at(node);
                    news.iter().for_each(|&news| self.nodes[node].0.hear(news, at));
                    self.nodes[node].0.handle_time(at, Duration::from_secs(1));
                }
                self.millis += 25;
            }
            let ahead =
                |node: usize| self.nodes[node].0.time(self.at(node)).millis() - 100 * HOUR - i64::from(self.millis);
            (0..self.nodes.len()).map(ahead).collect()
        }
    }

    #[test]
    fn all_go_by_the_host_that_has_served_longest() {
        let mut site = Site::new(&[0, HOUR, -HOUR]);
        assert_eq!(site.run(|_| 0), [0; 3]);
        site.nodes[0].1 = -7000;
        assert_eq!(site.run(|_| 0), [-7000; 3]);
        site.nodes.remove(0);
        assert_eq!(site.run(|_| 0), [HOUR; 2]);
    }

    #[test]
    fn hosts_that_agree_are_left_alone_by_late_heartbeats() {
        let mut site = Site::new(&[0, 2]);
        assert_eq!(site.run(|beat| if beat % 10 == 5 { 100 } else { 1 }), [0, 2]);
    }

    #[test]
    fn a_time_that_is_set_spreads_and_outlasts_nodes_and_host_clocks() {
        let mut site = Site::new(&[0, HOUR]);
        let at = site.at(1);
        site.nodes[1].0.set(Timestamp::from_millis(95 * HOUR), Stamp(9), at);
        assert_eq!(site.run(|_| 0), [-5 * HOUR; 2]);
        site.nodes.remove(1);
        site.nodes[0].1 = 2 * HOUR;
        assert_eq!(site.run(|_| 0), [-5 * HOUR]);

        let at = site.at(0);
        assert_eq!(site.nodes[0].0.since_setting(at), Some(Duration::from_secs(4)));
        site.nodes[0].0 = Timekeeper::new(site.nodes[0].0.correction(at), at);
        assert_eq!((site.run(|_| 0), site.nodes[0].0.since_setting(at)), (vec![-5 * HOUR], None));
    }
}
