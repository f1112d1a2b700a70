//! Decides, from heartbeats alone, whether the partner lives and who owns each duty.
//!
//! A node takes over only after `failover` without a heartbeat. An owner acts only under a lease,
//! which ends somewhat less than `failover` after it sent the last heartbeat that the partner is
//! known to have heard. So the owner stops before the other starts, unless the two are cut apart
//! and each gives the other up.

mod duties;
mod heartbeat;

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tandem_journal::StreamId;
use tandem_points::Key;

use self::{duties::Duty, heartbeat::News};
pub use self::{
    duties::{Candidates, DutyView, Side},
    heartbeat::{Heartbeat, Term},
};
use crate::Uptime;

/// How long a node that may lack data waits for its partner, at the least.
const START_WAIT: Duration = Duration::from_secs(3);
const BEATS_PER_FAILOVER: u32 = 6;

/// What an [`Arbiter`] is told of its site.
#[derive(Clone, Debug)]
pub struct Setup {
    /// Names this run of this node.
    pub run: StreamId,
    /// Whether the site has a second node.
    pub has_partner: bool,
    /// The silence before a takeover.
    pub failover: Duration,
    /// Equal on nodes that run the same site.
    pub site: Key,
    /// The duties. Elsewhere, each is known by its place in this list.
    pub duties: Vec<(Key, Candidates)>,
}

/// An unbroken stretch of contact between two terms. Messages of another meeting are out of date.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Meeting([(Term, u64); 2]);

impl Meeting {
    /// The run that is not `own`.
    pub(crate) fn run_beside(self, own: StreamId) -> StreamId {
        let [(first, _), (second, _)] = self.0;
        if first.run == own { second.run } else { first.run }
    }
}

/// What a node knows of its partner.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Contact {
    /// Nothing yet. The partner may own anything, and know more.
    Seeking,
    /// Each hears the other.
    Up(Meeting),
    /// The partner has been given up, or the site has none.
    Alone,
}

/// Where a node stands as a whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Standing {
    /// The current term.
    pub term: Term,
    /// What it knows of its partner.
    pub contact: Contact,
    /// Whether it has caught up, or started cold, in this term. Until then it owns nothing.
    pub is_warm: bool,
    /// Whether each node holds all that the other has committed.
    pub is_in_step: bool,
    /// Whether it is alone or in step, and so fit for any duty.
    pub is_ready: bool,
    /// Whether the partner is in step and takes duties.
    pub is_partner_ready: bool,
    /// Whether it must record a cold start, and then call [`Arbiter::handle_cold_start`].
    pub needs_cold_start: bool,
    /// Whether the partner runs a site that differs.
    pub has_other_site: bool,
    /// When both nodes were last found to be running alone.
    pub last_split: Option<Uptime>,
}

/// One node's half of the pair arbiter.
#[derive(Debug)]
pub struct Arbiter {
    has_partner: bool,
    failover: Duration,
    site: Key,
    duties: Vec<Duty>,
    term: Term,
    contact: Contact,
    partings: u64,
    /// The latest heartbeat from the partner.
    partner: Option<Heartbeat>,
    /// A run of the partner that has ended, whose last heartbeats may still be on a slower link.
    ended_run: Option<(StreamId, Uptime)>,
    now: Uptime,
    /// How long this node has been running and hearing nothing.
    silence: Duration,
    lease_end: Uptime,
    /// Since when a partner that runs alone has been heard without hearing this node.
    partner_deaf_since: Option<Uptime>,
    /// Requests that waited in sockets during a pause must all have been refused by then.
    quarantine_end: Uptime,
    /// The last time at which this node can have lacked nothing that the partner had.
    last_current: Uptime,
    last_split: Option<Uptime>,
    last_sent: Option<Heartbeat>,
    is_warm: bool,
    has_served: bool,
    is_partner_level: bool,
    is_leaving: bool,
    has_departed: bool,
}

impl Arbiter {
    /// A node that has just started.
    pub fn new(setup: Setup, now: Uptime) -> Self {
        Self {
            has_partner: setup.has_partner,
            failover: setup.failover,
            site: setup.site,
            duties: setup.duties.into_iter().map(|(key, candidates)| Duty::new(key, candidates)).collect(),
            term: Term { run: setup.run, number: 0 },
            contact: if setup.has_partner { Contact::Seeking } else { Contact::Alone },
            partings: 0,
            partner: None,
            ended_run: None,
            now,
            silence: Duration::ZERO,
            lease_end: now,
            partner_deaf_since: None,
            quarantine_end: now,
            last_current: now,
            last_split: None,
            last_sent: None,
            is_warm: false,
            has_served: false,
            is_partner_level: false,
            is_leaving: false,
            has_departed: false,
        }
    }

    /// Where this node stands.
    pub fn standing(&self) -> Standing {
        let is_in_step = self.is_in_step();
        let news = self.met_partner();
        let is_first_of_a_cold_pair =
            is_in_step && !self.has_served && news.is_some_and(|news| !news.has_served && self.term < news.term);
        Standing {
            term: self.term,
            contact: self.contact,
            is_warm: self.is_warm,
            is_in_step,
            is_ready: self.is_ready(),
            is_partner_ready: is_in_step && news.is_some_and(|news| news.takes_duties),
            needs_cold_start: !self.is_warm && (self.contact == Contact::Alone || is_first_of_a_cold_pair),
            has_other_site: news.is_some_and(|news| news.site != self.site),
            last_split: self.last_split,
        }
    }

    /// Whether this node's data may be shown, at this very instant.
    pub fn is_current(&self, now: Uptime) -> bool {
        self.is_warm && self.has_lease(now) && self.now < self.last_current + self.start_wait()
    }

    /// Must be called by [`Self::deadline`]. Being called late is how a node finds it was paused.
    pub fn handle_time(&mut self, now: Uptime) {
        self.move_clock(now);
        self.settle();
    }

    /// When [`Self::handle_time`] and [`Self::poll_heartbeat`] are next due.
    pub fn deadline(&self) -> Uptime {
        let beat = self.last_sent.as_ref().map_or(self.now, |last| last.sent + self.interval());
        if self.contact == Contact::Alone {
            beat
        } else {
            beat.min(self.now + self.patience().saturating_sub(self.silence))
        }
    }

    /// The heartbeat to send, if one is due or there is news.
    pub fn poll_heartbeat(&mut self) -> Option<Heartbeat> {
        let news = News {
            term: self.term,
            partings: self.partings,
            hears: self.partner.as_ref().map(|partner| partner.news.term),
            site: self.site,
            is_alone: self.contact == Contact::Alone,
            has_served: self.has_served,
            finds_level: self.level_meeting(),
            takes_duties: self.is_warm && !self.is_leaving,
            duties: self.duties.iter().map(|duty| duty.entry(self.now)).collect(),
        };
        if self.last_sent.as_ref().is_some_and(|last| last.news == news && self.now < last.sent + self.interval()) {
            return None;
        }
        // Each is sent later than the last, so that the partner can tell their order.
        let sent = self.last_sent.as_ref().map_or(self.now, |last| self.now.max(last.sent + Duration::from_nanos(1)));
        self.last_sent =
            Some(Heartbeat { sent, echo: self.partner.as_ref().map_or(Uptime::ZERO, |partner| partner.sent), news });
        self.last_sent.clone()
    }

    /// Takes a heartbeat from the partner, on whichever link.
    pub fn handle_heartbeat(&mut self, heartbeat: Heartbeat, now: Uptime) {
        self.move_clock(now);
        if !self.has_departed && !self.is_out_of_date(&heartbeat) {
            self.hear(heartbeat);
        }
        self.settle();
    }

    /// Takes the replicator's word on whether, in `meeting`, the partner holds all of this journal.
    pub fn handle_level(&mut self, meeting: Meeting, is_level: bool) {
        if self.contact == Contact::Up(meeting) {
            self.is_partner_level = is_level;
            self.settle();
        }
    }

    /// The cold start that was needed in `term` is recorded and committed.
    pub fn handle_cold_start(&mut self, term: Term) {
        if term == self.term && self.standing().needs_cold_start {
            self.warm_up();
            self.settle();
        }
    }

    /// Begins to hand every duty over, and takes no more.
    pub fn leave(&mut self) {
        self.is_leaving = true;
        self.settle();
    }

    /// Ends the term for good. The next heartbeat tells the partner not to wait for silence.
    pub fn depart(&mut self) {
        self.resign();
        (self.has_departed, self.partner) = (true, None);
    }

    fn resign(&mut self) {
        self.term.number += 1;
        self.is_warm = false;
        self.silence = Duration::ZERO;
        self.quarantine_end = self.now + self.failover;
        self.set_contact(Contact::Seeking);
    }

    fn move_clock(&mut self, now: Uptime) {
        let gap = now.saturating_sub(self.now);
        self.now += gap;
        // A partner that had been given up would wait longer before it took anything.
        let partners_patience = if self.contact == Contact::Alone { self.start_wait() } else { self.failover };
        if self.has_partner && gap > within(partners_patience) {
            self.has_served &= gap < self.start_wait();
            return self.resign();
        }
        // While this node was not running, it could not have heard the partner.
        self.silence += gap.min(2 * self.interval());
    }

    fn is_out_of_date(&self, heartbeat: &Heartbeat) -> bool {
        let run = heartbeat.news.term.run;
        run == self.term.run
            || self.ended_run.is_some_and(|(ended, when)| ended == run && self.now < when + self.start_wait())
            || self.partner.as_ref().is_some_and(|last| last.news.term.run == run && heartbeat.sent <= last.sent)
    }

    fn hear(&mut self, heartbeat: Heartbeat) {
        let News { term, partings, hears, is_alone, .. } = heartbeat.news;
        let lease_end = heartbeat.echo.min(self.now) + within(self.failover);
        let hears_us = hears == Some(self.term) && self.now < lease_end;
        if let Some(old) = self.partner.as_ref().map(|last| last.news.term).filter(|&old| old != term) {
            if old.run != term.run {
                self.ended_run = Some((old.run, self.now));
            }
            // The partner's old term is certainly over, so there is no need to wait for silence.
            self.set_contact(if self.is_warm { Contact::Alone } else { Contact::Seeking });
        }
        if is_alone && self.contact == Contact::Alone {
            self.last_split = Some(self.now);
        }
        let is_deaf = is_alone && !hears_us;
        let deaf_since = self.partner_deaf_since.filter(|_| self.silence < self.failover).unwrap_or(self.now);
        self.partner_deaf_since = is_deaf.then_some(deaf_since);
        self.silence = Duration::ZERO;
        match self.contact {
            _ if hears_us => {
                self.lease_end = lease_end;
                let (here, there) = ((self.term, self.partings), (term, partings));
                self.set_contact(Contact::Up(Meeting([here.min(there), here.max(there)])));
            }
            // A partner that cannot hear cannot give way either, so this node must.
            Contact::Up(_) if is_deaf => self.resign(),
            Contact::Alone if self.now >= deaf_since + self.start_wait() => self.resign(),
            _ => {}
        }
        self.merge_claims(&heartbeat.news.duties);
        self.partner = Some(heartbeat);
    }

    fn set_contact(&mut self, contact: Contact) {
        if contact != self.contact {
            self.partings += u64::from(contact == Contact::Alone);
            (self.contact, self.is_partner_level) = (contact, false);
        }
    }

    /// Draws the consequences of whatever has changed.
    fn settle(&mut self) {
        if self.contact != Contact::Alone && self.silence >= self.patience() {
            // A node that has long lacked data knows no more than one that has just started.
            if self.is_warm && self.now >= self.last_current + self.start_wait() {
                self.resign();
            }
            self.set_contact(Contact::Alone);
        }
        if self.contact == Contact::Alone {
            self.lease_end = self.now + within(self.failover);
        }
        let has_site_run = self.has_served || self.met_partner().is_some_and(|news| news.has_served);
        if !self.is_warm && has_site_run && self.is_in_step() && self.now >= self.quarantine_end {
            self.warm_up();
        }
        if self.is_ready() || (self.is_warm && self.owns_all_that_is_owned()) {
            self.last_current = self.now;
        }
        self.settle_duties();
    }

    fn warm_up(&mut self) {
        (self.is_warm, self.has_served, self.last_current) = (true, true, self.now);
    }

    fn met_partner(&self) -> Option<&News> {
        let news = &self.partner.as_ref()?.news;
        (matches!(self.contact, Contact::Up(_)) && news.hears == Some(self.term)).then_some(news)
    }

    fn is_in_step(&self) -> bool {
        self.is_partner_level && self.met_partner().is_some_and(|news| news.finds_level == self.level_meeting())
    }

    fn level_meeting(&self) -> Option<Meeting> {
        if let Contact::Up(meeting) = self.contact { self.is_partner_level.then_some(meeting) } else { None }
    }

    fn is_ready(&self) -> bool {
        self.is_warm && (self.contact == Contact::Alone || self.is_in_step())
    }

    fn has_lease(&self, now: Uptime) -> bool {
        !self.has_partner || (self.contact != Contact::Seeking && now < self.lease_end)
    }

    fn patience(&self) -> Duration {
        if self.is_warm { self.failover } else { self.start_wait() }
    }

    fn start_wait(&self) -> Duration {
        START_WAIT.max(2 * self.failover)
    }

    fn interval(&self) -> Duration {
        self.failover / BEATS_PER_FAILOVER
    }
}

/// Safely less than `time`, whatever the drift of two clocks and the delay of a write.
fn within(time: Duration) -> Duration {
    time * 4 / 5
}
