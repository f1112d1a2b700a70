//! The rule of one or two nodes.
//!
//! A node takes over after `failover` without a heartbeat, and from then on needs nobody's support.
//! So if the two are cut apart and each gives the other up, both run.

mod tiebreak;

use std::time::Duration;

use tandem_points::Key;

use self::tiebreak::Tiebreak;
use super::{
    Rule,
    heartbeat::{Claim, Claims, Heartbeat, News, RuleNews},
    local::Local,
    peer::Peer,
    within,
};
use crate::{Meeting, Presence, Scope, Standing, Term, Uptime};

/// What a node knows of its partner.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Contact {
    /// Nothing yet. The partner may own anything, and know more.
    Seeking,
    /// Each hears the other.
    Up(Meeting),
    /// The partner has been given up, or the site has none.
    Alone,
}

#[derive(Debug)]
pub(super) struct Pair {
    contact: Contact,
    claims: Claims,
    /// What the partner last said of them.
    theirs: Claims,
    /// How long this node has been running and hearing no partner that holds data.
    silence: Duration,
    lease_end: Uptime,
    /// Since when a partner that runs alone has been heard without hearing this node.
    partner_deaf_since: Option<Uptime>,
    pub(super) tiebreak: Tiebreak,
}

impl Pair {
    pub(super) fn new(local: &Local) -> Self {
        Self {
            contact: if local.peers.is_empty() { Contact::Alone } else { Contact::Seeking },
            claims: Claims::new(),
            theirs: Claims::new(),
            silence: Duration::ZERO,
            lease_end: local.now,
            partner_deaf_since: None,
            tiebreak: Tiebreak::default(),
        }
    }

    /// Carries on where a cluster that has shrunk left off.
    pub(super) fn after_quorum(local: &Local, claims: Claims, has_met: bool) -> Self {
        let partner = local.peers.first().filter(|_| has_met);
        let contact = match partner.and_then(Peer::last_news) {
            Some(news) => Contact::Up(local.meeting_with(news)),
            None if local.is_warm => Contact::Alone,
            None => Self::new(local).contact,
        };
        let lease_end = partner.map_or(local.now, |partner| partner.grant_end);
        Self { contact, theirs: claims.clone(), claims, lease_end, ..Self::new(local) }
    }

    /// The site has gained a second node, or lost it.
    pub(super) fn handle_other_partner(&mut self, local: &mut Local) {
        if local.peers.first().is_none_or(|partner| partner.heard.is_none()) {
            self.set_contact(local, if local.is_warm { Contact::Alone } else { Self::new(local).contact });
        }
    }

    pub(super) fn claims(&self) -> &Claims {
        &self.claims
    }

    /// The partner, and what it says, while each hears the other's current term.
    pub(super) fn met<'a>(&self, local: &'a Local) -> Option<(&'a Peer, &'a News)> {
        let partner = local.peers.first().filter(|_| matches!(self.contact, Contact::Up(_)))?;
        let heard = partner.heard.as_ref().filter(|heard| heard.regard.hears == Some(local.term))?;
        Some((partner, &heard.news))
    }

    pub(super) fn poll_probe(&mut self, local: &Local) -> bool {
        let is_urgent = local.is_warm && self.contact != Contact::Alone && self.silence >= 2 * local.interval();
        // A later answer would only show that the network is back, and the partner has taken over by then.
        let is_too_late = is_urgent && self.silence > within(local.failover);
        !is_too_late && self.tiebreak.poll_probe(local, is_urgent)
    }

    fn set_contact(&mut self, local: &mut Local, contact: Contact) {
        local.partings += u64::from(contact == Contact::Alone && self.contact != contact);
        self.contact = contact;
    }

    fn is_in_step(&self, local: &Local) -> bool {
        self.met(local)
            .is_some_and(|(partner, _)| self.scope(local, partner).is_some_and(|scope| partner.is_in_step(scope)))
    }

    fn is_fit(&self, local: &Local) -> bool {
        local.is_warm && (self.contact == Contact::Alone || self.is_in_step(local))
    }

    fn needs_tiebreak(local: &Local) -> bool {
        let is_harmless = |partner: &Peer| partner.news().is_some_and(|news| !news.presence.holds_data());
        local.has_tiebreak && !local.is_forced && !local.peers.iter().all(is_harmless)
    }

    /// A node that has long lacked data knows no more than one that has just started.
    fn start_over_if_stale(&mut self, local: &mut Local) {
        if local.is_warm && !local.is_current() {
            self.resign(local);
            self.silence = local.start_wait();
        }
    }

    /// Whether the partner is heard, but no record gets through to it.
    fn is_unreachable(&self, local: &Local) -> bool {
        self.met(local).is_some_and(|(partner, _)| local.despairs_of(partner))
    }

    fn is_first(local: &Local) -> bool {
        local.place(local.node) == 0
    }

    /// Gives a silent partner up or, if it is this node that has been cut off, lets go.
    fn judge_silence(&mut self, local: &mut Local) {
        let failover = local.peers.first().map_or(local.failover, |partner| partner.patience(local.failover));
        if self.silence >= failover {
            self.start_over_if_stale(local);
        }
        if self.silence < if local.is_warm || local.is_forced { failover } else { local.start_wait() } {
            return;
        }
        // The links were still whole at the last heartbeat, and perhaps until the next was due.
        let after_the_cut = local.now.saturating_sub(self.silence) + 2 * local.interval();
        let is_answered = if local.is_warm {
            self.tiebreak.has_answered_since(after_the_cut)
        } else {
            self.tiebreak.has_long_answered(local)
        };
        if is_answered || !Self::needs_tiebreak(local) {
            self.set_contact(local, Contact::Alone);
        } else if local.is_warm && self.silence >= 2 * failover {
            self.resign(local);
        }
    }

    fn claim_vacancies(&mut self, local: &Local) {
        let partner = self.met(local);
        // With another site, a warm partner may be running this duty under another name.
        let is_free = self.contact == Contact::Alone
            || partner
                .is_some_and(|(_, news)| news.site == local.site || (!news.is_warm && self.is_unreachable(local)));
        if !is_free || !local.is_current() || !self.has_lease(local, local.now) || local.now < local.old_promises_end {
            return;
        }
        // Of a pair that starts together, the second is a heartbeat away from taking duties.
        let is_coming = self.is_in_step(local) && partner.is_some_and(|(_, news)| news.is_warm || !news.has_served);
        for &duty in local.duties.keys() {
            if self.owner(local, duty).is_none()
                && local.best(duty, None, |node| node == local.node || is_coming) == Some(local.node)
            {
                self.claims.insert(duty, self.claim(duty).passed_to(Some(local.term)));
            }
        }
    }
}

impl Rule for Pair {
    fn handle_gap(&mut self, local: &mut Local, gap: Duration) {
        // A partner that had been given up would wait longer before it took anything.
        let partners_patience = if self.contact == Contact::Alone { local.start_wait() } else { local.failover };
        if !local.peers.is_empty() && gap > within(partners_patience) {
            local.has_served &= gap < local.start_wait();
            return self.resign(local);
        }
        self.silence += gap.min(2 * local.interval());
    }

    fn hear(&mut self, local: &mut Local, place: usize, earlier: Option<Term>, heartbeat: Heartbeat) {
        let Heartbeat { regard, news, .. } = heartbeat;
        if earlier.is_some_and(|term| term != news.term) && self.contact != Contact::Alone {
            self.start_over_if_stale(local);
            // The partner's old term is certainly over, so there is no need to wait for silence.
            self.set_contact(local, if local.is_warm { Contact::Alone } else { Contact::Seeking });
        }
        if !local.presence.holds_data() || !news.presence.holds_data() {
            return;
        }
        let is_alone = matches!(news.rule, RuleNews::Pair { is_alone: true, .. });
        if is_alone && news.is_warm && local.is_warm && self.contact == Contact::Alone {
            local.last_split = Some(local.now);
        }
        let grant_end = local.peers[place].grant_end;
        let hears_us = regard.hears == Some(local.term) && local.now < grant_end;
        let is_deaf = is_alone && !hears_us;
        let deaf_since = self.partner_deaf_since.filter(|_| self.silence < local.failover).unwrap_or(local.now);
        self.partner_deaf_since = is_deaf.then_some(deaf_since);
        self.silence = Duration::ZERO;
        match self.contact {
            _ if hears_us => {
                (self.lease_end, local.is_forced) = (grant_end, false);
                self.set_contact(local, Contact::Up(local.meeting_with(&news)));
            }
            // A partner that cannot hear cannot give way either, so this node must.
            Contact::Up(_) if is_deaf => self.resign(local),
            Contact::Alone if local.now >= deaf_since + local.start_wait() => self.resign(local),
            _ => {}
        }
        // Until a removed node's lease is over, its duties must not pass to anybody.
        if let (RuleNews::Pair { claims, .. }, true) = (&news.rule, local.now >= local.old_promises_end) {
            for (&duty, &claim) in claims.iter().filter(|(duty, _)| local.duties.contains_key(duty)) {
                self.claims.insert(duty, claim.max(self.claim(duty)));
            }
            self.theirs.clone_from(claims);
        }
    }

    fn settle(&mut self, local: &mut Local) {
        if !local.presence.holds_data() {
            return;
        }
        if self.contact != Contact::Alone {
            self.judge_silence(local);
        } else if Self::needs_tiebreak(local) && self.tiebreak.is_missed(local) {
            self.resign(local);
        }
        if self.contact == Contact::Alone {
            let limit = if Self::needs_tiebreak(local) { self.tiebreak.trusted_until(local) } else { Uptime::MAX };
            self.lease_end = limit.min(local.now + within(local.failover));
        }
        self.lease_end = self.lease_end.min(local.now + within(local.failover));
        let has_site_run = local.has_served || self.met(local).is_some_and(|(_, news)| news.has_served);
        if !local.is_warm && has_site_run && self.is_in_step(local) && local.now >= local.quarantine_end {
            local.warm_up();
        }
        let owns_all_that_is_owned =
            || local.duties.keys().all(|&duty| self.owner(local, duty).is_none_or(|owner| owner == local.node));
        if self.is_fit(local) || (local.is_warm && owns_all_that_is_owned()) {
            local.last_current = local.now;
        }
        // Else each would own a part of the site, and neither be current enough to serve it.
        if local.is_warm && !local.is_current() && self.is_unreachable(local) && !Self::is_first(local) {
            self.resign(local);
        }
        local.has_served &= local.is_warm || local.now < local.last_current + local.start_wait();
        self.claim_vacancies(local);
    }

    fn resign(&mut self, local: &mut Local) {
        local.resign();
        self.silence = Duration::ZERO;
        self.set_contact(local, Contact::Seeking);
    }

    fn handle_cold_start(&mut self, local: &mut Local) {
        if self.standing(local).needs_cold_start {
            local.warm_up();
        }
    }

    fn release(&mut self, local: &Local, duty: Key, heir: Option<Key>) {
        // If the partner has gone meanwhile, the duty falls vacant and may come back.
        let heir = local.best(duty, heir, |node| local.peer(node).is_some_and(|partner| self.is_ready(local, partner)));
        let heir = heir.and_then(|heir| Some(local.peer(heir)?.news()?.term));
        self.claims.insert(duty, self.claim(duty).passed_to(heir));
    }

    fn news(&self, local: &Local) -> RuleNews {
        let claims = local.duties.keys().map(|&duty| (duty, self.claim(duty))).collect();
        RuleNews::Pair { is_alone: self.contact == Contact::Alone, claims }
    }

    fn standing(&self, local: &Local) -> Standing {
        let (is_alone, partner) = (self.contact == Contact::Alone, self.met(local));
        let (is_first, is_unreachable) = (partner.is_none() || Self::is_first(local), self.is_unreachable(local));
        let starts_cold_pair = (self.is_in_step(local) || is_unreachable)
            && is_first
            && !local.has_served
            && partner.is_some_and(|(_, news)| !news.has_served);
        Standing {
            is_ready: self.is_fit(local),
            is_cut_off: self.contact == Contact::Seeking && local.presence.holds_data(),
            needs_cold_start: local.presence.holds_data() && !local.is_warm && (is_alone || starts_cold_pair),
            trusts_disk: is_alone || local.is_warm || starts_cold_pair,
            does_chores: local.is_warm && (is_first || partner.is_some_and(|(_, news)| !news.is_warm)),
            misses_tiebreak: local.has_tiebreak && self.tiebreak.is_missed(local),
            ..local.standing()
        }
    }

    fn has_lease(&self, local: &Local, now: Uptime) -> bool {
        self.contact != Contact::Seeking && (local.peers.is_empty() || now < self.lease_end)
    }

    fn grants(&self, _: &Peer) -> bool {
        true
    }

    fn scope(&self, local: &Local, _: &Peer) -> Option<Scope> {
        if let Contact::Up(meeting) = self.contact { Some(local.scope(meeting, 0)) } else { None }
    }

    fn is_ready(&self, local: &Local, _: &Peer) -> bool {
        self.is_in_step(local)
            && self.met(local).is_some_and(|(_, news)| news.is_warm && news.presence != Presence::Leaving)
    }

    fn claim(&self, duty: Key) -> Claim {
        self.claims.get(&duty).copied().unwrap_or_default()
    }

    fn owner(&self, local: &Local, duty: Key) -> Option<Key> {
        let owner = self.claim(duty).owner?;
        if owner == local.term {
            return local.is_warm.then_some(local.node);
        }
        let is_heard = self.contact != Contact::Alone || self.silence < local.failover;
        let partner = local
            .peers
            .first()
            .filter(|partner| is_heard && partner.last_news().is_some_and(|news| news.term == owner));
        partner.map(|partner| partner.node)
    }

    fn is_agreed(&self, duty: Key) -> bool {
        self.contact == Contact::Alone || self.theirs.get(&duty) == self.claims.get(&duty)
    }
}
