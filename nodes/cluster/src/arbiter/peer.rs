//! What has passed between this node and one other.

use std::{sync::Arc, time::Duration};

use tandem_points::Key;

use super::{
    heartbeat::{Heartbeat, News, Regard},
    within,
};
use crate::{Presence, Progress, Scope, Term, Uptime};

/// The bounds within which a peer's word on its `failover` is taken.
const SHORTEST_FAILOVER: Duration = Duration::from_millis(30);
const LONGEST_FAILOVER: Duration = Duration::from_secs(60);

#[derive(Debug)]
pub(super) struct Heard {
    /// When it was sent, on the peer's clock, and when it came, on this node's.
    pub(super) sent: Uptime,
    pub(super) came: Uptime,
    pub(super) echo: Uptime,
    pub(super) regard: Regard,
    pub(super) news: Arc<News>,
}

#[derive(Debug)]
pub(super) struct Told {
    pub(super) sent: Uptime,
    pub(super) regard: Regard,
    pub(super) news: Arc<News>,
    /// The number of this node's roster at the time.
    pub(super) roster: u64,
}

#[derive(Debug)]
pub(super) struct Peer {
    pub(super) node: Key,
    pub(super) heard: Option<Heard>,
    pub(super) told: Option<Told>,
    /// How long this node has been running and hearing nothing from it.
    pub(super) silence: Duration,
    /// Whether each hears the other.
    pub(super) is_in_touch: bool,
    /// Until when it lets nobody replace this node's term.
    pub(super) grant_end: Uptime,
    /// The like promise that this node has made to it.
    pub(super) promise: Option<(Term, Uptime)>,
    pub(super) progress: Progress,
    pub(super) stalled_since: Option<Uptime>,
}

impl Peer {
    pub(super) fn new(node: Key) -> Self {
        Self {
            node,
            heard: None,
            told: None,
            silence: Duration::ZERO,
            is_in_touch: false,
            grant_end: Uptime::ZERO,
            promise: None,
            progress: Progress::default(),
            stalled_since: None,
        }
    }

    /// The last that it said, however long ago.
    pub(super) fn last_news(&self) -> Option<&News> {
        self.heard.as_ref().map(|heard| &*heard.news)
    }

    /// What it says, while the two are in touch.
    pub(super) fn news(&self) -> Option<&News> {
        self.last_news().filter(|_| self.is_in_touch)
    }

    /// While a change of `failover` spreads, a node waits for the longer time and relies on the shorter.
    pub(super) fn patience(&self, failover: Duration) -> Duration {
        self.last_news().map_or(failover, |news| news.failover.min(LONGEST_FAILOVER).max(failover))
    }

    pub(super) fn pace(&self, failover: Duration) -> Duration {
        self.news().map_or(failover, |news| news.failover.max(SHORTEST_FAILOVER).min(failover))
    }

    /// The term that this node hears.
    pub(super) fn audible_term(&self, failover: Duration) -> Option<Term> {
        let news = self.last_news().filter(|news| news.presence != Presence::Gone)?;
        (self.silence < self.patience(failover)).then_some(news.term)
    }

    pub(super) fn check_touch(&mut self, own: Term, failover: Duration) {
        let hears = self.heard.as_ref().and_then(|heard| heard.regard.hears);
        self.is_in_touch = self.audible_term(failover).is_some() && hears.is_some_and(|term| term.run == own.run);
    }

    /// Whether `heartbeat` is later than all that has been heard. Links may overtake one another.
    pub(super) fn is_news(&self, heartbeat: &Heartbeat, own: Term, failover: Duration) -> bool {
        let Some(last) = &self.heard else { return true };
        if heartbeat.news.term.run == last.news.term.run {
            return heartbeat.sent > last.sent;
        }
        // Another run is the later one if it has heard something that was sent since.
        let has_heard_since =
            heartbeat.regard.hears.is_some_and(|term| term.run == own.run) && heartbeat.echo >= last.came;
        has_heard_since || self.audible_term(failover).is_none()
    }

    pub(super) fn hear(&mut self, heartbeat: &Heartbeat, own: Term, failover: Duration, now: Uptime) {
        let Heartbeat { sent, echo, regard, news, .. } = heartbeat;
        if regard.grants && regard.hears == Some(own) {
            self.grant_end = self.grant_end.max(now.min(*echo) + within(failover.min(news.failover)));
        }
        // A term that is over needs no protection.
        self.promise.take_if(|(term, _)| *term != news.term);
        self.heard = Some(Heard { sent: *sent, came: now, echo: *echo, regard: *regard, news: news.clone() });
        self.silence = Duration::ZERO;
        self.check_touch(own, failover);
    }

    /// Whether this node holds all that the peer has committed, as of `scope`.
    pub(super) fn has_fed(&self, scope: Scope) -> bool {
        self.heard.as_ref().is_some_and(|heard| heard.regard.finds_level == Some(scope))
    }

    /// Whether each holds all that the other has committed, as of `scope`.
    pub(super) fn is_in_step(&self, scope: Scope) -> bool {
        self.progress.level == Some(scope) && self.has_fed(scope)
    }
}
