//! The rule of three or more nodes.
//!
//! A [council] agrees on a [`Roster`], which its leader drafts from what the nodes
//! say. A member holds its lease from a majority of the site's nodes, each of which supports only
//! the members of its own roster. A new owner starts once two things are so:
//!
//! - A majority is *fenced*: it has the roster that made the owner, and its promises to those who
//!   were dropped have run out. So no earlier owner has a lease.
//! - The owner has been *fed*: it holds all that every warm member held once it had that roster.
//!
//! Leases do not pass through the leader, so its loss disturbs no other owner.

mod council;
mod draft;
mod election;
mod roster;

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use tandem_points::Key;

pub(super) use self::{
    council::Letter,
    roster::{QuorumNews, Roster},
};
use self::{
    election::Election,
    roster::{Assignment, Member, Readiness, Release, Role},
};
use super::{
    Rule,
    heartbeat::{Claim, Claims, Heartbeat, News, RuleNews},
    local::Local,
    peer::Peer,
    within,
};
use crate::{Presence, Scope, Standing, Term, Uptime};

/// A council of one decides at once, so one call may take so many steps.
const MAX_STEPS: usize = 4;

#[derive(Default)]
pub(super) struct Quorum {
    election: Election,
    roster: Arc<Roster>,
    /// Whether this run has been on a roster. Until then, its roster may be older than one that an
    /// earlier run was fenced for, so it supports nobody.
    may_grant: bool,
    fenced: u64,
    membership: Option<Membership>,
}

/// What lasts while this node's term is on the roster.
#[derive(Debug, Default)]
struct Membership {
    since: Uptime,
    /// Set from the first lease on.
    lease_end: Option<Uptime>,
    /// The latest rosters for which it has been fed, and for which a majority is fenced.
    fed: u64,
    fenced: u64,
    has_started: bool,
    releases: BTreeMap<Key, Release>,
}

/// The most that a majority of the nodes has reached. A node that is told to run alone is a majority.
fn agreed<T: Copy + Ord + Default>(local: &Local, own: T, of: impl Fn(&Peer) -> T) -> T {
    let forced = local.peers.iter().filter(|peer| peer.news().is_some_and(|news| news.is_forced)).map(&of);
    forced.chain(local.is_forced.then_some(own)).fold(of_majority(local, own, &of), T::max)
}

fn of_majority<T: Copy + Ord>(local: &Local, own: T, of: impl Fn(&Peer) -> T) -> T {
    let mut values: Vec<_> = local.peers.iter().map(of).chain([own]).collect();
    values.sort_unstable();
    values[(values.len() - 1) / 2]
}

/// What `peer` says, while it is in touch and under the same rule.
fn quorum_news(peer: &Peer) -> Option<&QuorumNews> {
    if let RuleNews::Quorum(news) = &peer.news()?.rule { Some(news) } else { None }
}

impl Quorum {
    /// Carries on with the owners of a pair that has grown.
    pub(super) fn after_pair(local: &Local, claims: &Claims, partner: Option<(&Peer, &News)>) -> Self {
        if !local.is_warm {
            return Self::default();
        }
        let partner = partner
            .filter(|(peer, news)| news.is_warm && peer.progress.keeps_up)
            .map(|(peer, news)| (peer.node, news.term));
        let mut members: Vec<_> = partner.into_iter().chain([(local.node, local.term)]).collect();
        members.sort_by_key(|&(node, _)| local.place(node));
        let roster = Roster {
            members: members.into_iter().map(|(node, term)| Member { node, term, role: Role::Warm }).collect(),
            duties: claims.iter().map(|(&duty, &claim)| (duty, Assignment { claim, since: 0 })).collect(),
            served_by: vec![local.term.run],
            ..Roster::default()
        };
        let membership = Membership { since: local.now, lease_end: Some(local.now), ..Membership::default() };
        Self { roster: Arc::new(roster), may_grant: true, membership: Some(membership), ..Self::default() }
    }

    /// The claims that a pair can carry on with.
    pub(super) fn claims(&self, local: &Local) -> Claims {
        let claim = |(&duty, Assignment { claim, .. }): (&Key, &Assignment)| {
            let is_in_doubt = claim.owner == Some(local.term) && self.owner(local, duty).is_none();
            (duty, if is_in_doubt { claim.passed_to(None) } else { *claim })
        };
        self.roster.duties.iter().map(claim).collect()
    }

    /// What goes with the next heartbeat to `peer`: the roster if it lacks that, and the council's mail.
    pub(super) fn enclosures_for(&mut self, peer: &Peer) -> (Option<Arc<Roster>>, Vec<Letter>) {
        let Some(news) = self.election.of_colleague(peer) else { return (None, Vec::new()) };
        ((news.roster < self.roster.number).then(|| self.roster.clone()), self.election.take_mail(news))
    }

    fn adopt(&mut self, local: &mut Local, roster: Arc<Roster>) {
        if Some(roster.charter) != self.election.charter() || roster.number <= self.roster.number {
            return;
        }
        match roster.member(local.term) {
            Some(member) => {
                self.may_grant = true;
                self.membership.get_or_insert_with(|| Membership { since: local.now, ..Membership::default() });
                if member.role == Role::Warm && !local.is_warm {
                    local.warm_up();
                }
            }
            None if self.membership.is_some() => self.resign(local),
            None => {}
        }
        self.roster = roster;
    }

    /// Nothing that one council decided counts in another.
    fn forget_council(&mut self, local: &mut Local) {
        if self.roster.number > 0 {
            self.resign(local);
            let roster = Arc::make_mut(&mut self.roster);
            (roster.number, roster.members) = (0, Vec::new());
            (self.fenced, self.may_grant) = (0, false);
        }
    }

    /// The other members that hold data, with what this node knows of each.
    fn fellows<'a>(&'a self, local: &'a Local) -> impl Iterator<Item = (&'a Member, Option<&'a Peer>)> + Clone {
        self.roster.holders().filter(|member| member.node != local.node).map(|member| (member, local.peer(member.node)))
    }

    /// The warm members that this node has not yet been fed by, as of this roster.
    fn unfed_by<'a>(&'a self, local: &'a Local) -> impl Iterator<Item = Key> {
        let has_fed = |peer: &Peer| self.scope(local, peer).is_some_and(|scope| peer.has_fed(scope));
        let warm = self.fellows(local).filter(|(member, _)| member.role == Role::Warm);
        warm.filter(move |(_, peer)| !peer.is_some_and(has_fed)).map(|(member, _)| member.node)
    }

    fn readiness(&self, local: &Local) -> Readiness {
        let Some(membership) = self.membership.as_ref().filter(|_| !local.is_warm && local.presence.holds_data())
        else {
            return Readiness::Behind;
        };
        let is_cold = self.roster.warm().next().is_none();
        let is_in_step = |peer: &Peer| self.scope(local, peer).is_some_and(|scope| peer.is_in_step(scope));
        let is_awaited = |member: &Member, peer: Option<&Peer>| {
            if is_cold { !peer.is_some_and(|peer| local.despairs_of(peer)) } else { member.role == Role::Warm }
        };
        let mut awaited = self.fellows(local).filter(|&(member, peer)| is_awaited(member, peer));
        if !awaited.all(|(_, peer)| peer.is_some_and(is_in_step))
            || local.now < local.quarantine_end
            || !self.has_lease(local, local.now)
        {
            Readiness::Behind
        } else if membership.has_started || self.can_carry_on(local.term, local.has_served) {
            Readiness::Started
        } else {
            Readiness::InStep
        }
    }

    fn can_carry_on(&self, term: Term, has_served: bool) -> bool {
        has_served && self.roster.served_by.contains(&term.run)
    }

    fn needs_cold_start(&self, local: &Local) -> bool {
        let is_present = |peer: &Peer| peer.news().is_some_and(|news| self.roster.member(news.term).is_some());
        let has_waited =
            |membership: &Membership| local.is_forced || local.now >= membership.since + local.start_wait();
        let mut others = local.peers.iter().filter_map(Peer::news);
        self.roster.warm().next().is_none()
            && self.roster.holders().next().is_some_and(|first| first.term == local.term)
            && self.readiness(local) == Readiness::InStep
            && !others.any(|news| self.can_carry_on(news.term, news.has_served))
            && (local.peers.iter().all(is_present) || self.membership.as_ref().is_some_and(has_waited))
    }

    /// Whether `peer` has missed the growth of the site, and has taken over as one of a pair does.
    fn is_outranked_by(&self, local: &Local, peer: &Peer) -> bool {
        let news = peer.last_news().filter(|news| news.is_warm && peer.audible_term(local.failover).is_some());
        let Some(RuleNews::Pair { is_alone, claims }) = news.map(|news| &news.rule) else { return false };
        *is_alone
            || claims
                .iter()
                .any(|(&duty, claim)| self.owner(local, duty) == Some(local.node) && *claim > self.claim(duty))
    }

    fn follow_roster(&mut self, local: &mut Local) {
        let is_owed =
            |peer: &Peer| peer.promise.is_some_and(|(term, end)| local.now < end && self.roster.member(term).is_none());
        if local.now >= local.old_promises_end && !local.peers.iter().any(is_owed) {
            self.fenced = self.roster.number;
        }
        let is_fed = self.unfed_by(local).next().is_none();
        let fenced = agreed(local, self.fenced, |peer| self.election.of_colleague(peer).map_or(0, |news| news.fenced));
        let lease_end = agreed(local, local.now + within(local.failover), |peer| peer.grant_end);
        let is_outranked = local.peers.iter().any(|peer| self.is_outranked_by(local, peer));
        let lease_end = if is_outranked { Uptime::ZERO } else { lease_end };
        let Some(membership) = &mut self.membership else { return };
        membership.fenced = membership.fenced.max(fenced);
        membership.lease_end =
            Some(lease_end).filter(|&end| end > local.now).or(membership.lease_end.map(|end| end.min(local.now)));
        if is_fed && local.is_warm {
            (membership.fed, local.last_current) = (self.roster.number, local.now);
        }
        membership
            .releases
            .retain(|duty, release| self.roster.duties.get(duty).is_some_and(|held| held.claim == release.claim));
        for (&duty, &Assignment { claim, .. }) in &self.roster.duties {
            if claim.owner == Some(local.term) && !local.duties.contains_key(&duty) {
                membership.releases.insert(duty, Release { claim, heir: None });
            }
        }
        if local.is_warm && (is_outranked || !local.is_current()) {
            self.resign(local);
        }
    }

    fn own_news(&self, local: &Local) -> QuorumNews {
        let is_starving = local.is_warm && local.now >= local.last_current + within(local.start_wait());
        QuorumNews {
            seat: self.election.seat(),
            leads: self.election.backing(local),
            has_leader: self.election.leader(local).is_some(),
            has_majority: agreed(local, true, |peer| peer.is_in_touch),
            strangers: local.peers.iter().filter(|peer| !peer.is_in_touch).map(|peer| peer.node).collect(),
            starved_by: if is_starving { self.unfed_by(local).collect() } else { Vec::new() },
            despairs_of: local.peers.iter().filter(|peer| local.despairs_of(peer)).map(|peer| peer.node).collect(),
            roster: self.roster.number,
            fenced: self.fenced,
            readiness: self.readiness(local),
            releases: self.membership.as_ref().map(|membership| membership.releases.clone()).unwrap_or_default(),
        }
    }
}

impl Rule for Quorum {
    fn handle_gap(&mut self, local: &mut Local, _: Duration) {
        let lease_end = self.membership.as_ref().and_then(|membership| membership.lease_end);
        if lease_end.is_some_and(|end| local.now >= end + local.failover / 2) {
            self.resign(local);
        }
    }

    fn hear(&mut self, local: &mut Local, place: usize, _: Option<Term>, heartbeat: Heartbeat) {
        self.election.deliver(&local.peers[place], heartbeat.mail);
        if let Some(roster) = heartbeat.roster {
            self.adopt(local, roster);
        }
    }

    fn settle(&mut self, local: &mut Local) {
        local.has_served &= local.is_warm || local.now < local.last_current + local.start_wait();
        let has_lease = self.has_lease(local, local.now);
        if self.election.settle(local, has_lease) {
            self.forget_council(local);
        }
        for _ in 0..MAX_STEPS {
            if let Some(roster) = self.election.take_decision(local) {
                self.adopt(local, Arc::new(roster));
            }
            self.follow_roster(local);
            let Some(charter) = self.election.charter().filter(|_| self.election.may_propose(local)) else { break };
            let own = local.news(RuleNews::Quorum(self.own_news(local)));
            let Some(next) = draft::next(&self.roster, charter, local, &own) else { break };
            self.election.propose(next, local.now);
        }
        let is_member = |peer: &Peer| peer.news().is_some_and(|news| self.roster.member(news.term).is_some());
        local.is_forced &= !of_majority(local, self.membership.is_some(), is_member);
    }

    fn resign(&mut self, local: &mut Local) {
        local.resign();
        self.membership = None;
    }

    fn handle_cold_start(&mut self, _: &mut Local) {
        self.membership.iter_mut().for_each(|membership| membership.has_started = true);
    }

    fn release(&mut self, _: &Local, duty: Key, heir: Option<Key>) {
        let claim = self.claim(duty);
        if let Some(membership) = &mut self.membership {
            membership.releases.insert(duty, Release { claim, heir });
        }
    }

    fn news(&self, local: &Local) -> RuleNews {
        RuleNews::Quorum(self.own_news(local))
    }

    fn standing(&self, local: &Local) -> Standing {
        let is_member = self.membership.is_some();
        Standing {
            is_ready: is_member && (local.is_warm || local.presence == Presence::Voting),
            is_cut_off: !agreed(local, true, |peer| peer.is_in_touch),
            needs_cold_start: self.needs_cold_start(local),
            trusts_disk: is_member
                && (local.is_warm
                    || self.fellows(local).all(|(_, peer)| peer.is_some_and(|peer| local.despairs_of(peer)))),
            does_chores: local.is_warm && self.roster.warm().next().is_some_and(|first| first.term == local.term),
            leader: self.election.leader(local),
            ..local.standing()
        }
    }

    fn has_lease(&self, _: &Local, now: Uptime) -> bool {
        self.membership.as_ref().and_then(|membership| membership.lease_end).is_some_and(|end| now < end)
    }

    fn grants(&self, peer: &Peer) -> bool {
        self.may_grant && peer.last_news().is_some_and(|news| self.roster.member(news.term).is_some())
    }

    fn scope(&self, local: &Local, peer: &Peer) -> Option<Scope> {
        let fellow = self.roster.holders().find(|member| member.node == peer.node)?;
        // A member that has begun another term stays a fellow, and holds commits up, until it is dropped.
        let meeting = crate::Meeting::of((local.term, local.partings), (fellow.term, peer.last_news()?.partings));
        (self.membership.is_some() && local.presence.holds_data()).then(|| local.scope(meeting, self.roster.number))
    }

    fn is_ready(&self, _: &Local, peer: &Peer) -> bool {
        peer.news().is_some_and(|news| match self.roster.member(news.term).map(|member| member.role) {
            Some(Role::Warm) => news.is_warm && news.presence != Presence::Leaving,
            role => role == Some(Role::Witness),
        })
    }

    fn claim(&self, duty: Key) -> Claim {
        self.roster.duties.get(&duty).map(|assignment| assignment.claim).unwrap_or_default()
    }

    fn owner(&self, local: &Local, duty: Key) -> Option<Key> {
        let (Assignment { claim, since }, membership) = (self.roster.duties.get(&duty)?, self.membership.as_ref());
        let owner = self.roster.member(claim.owner?)?;
        let may_act = |own: &Membership| *since <= own.fed.min(own.fenced) && !own.releases.contains_key(&duty);
        let is_sure = match owner.node == local.node {
            true => owner.term == local.term && membership.is_some_and(may_act),
            // A node that is off the roster may have missed any number of later ones.
            false => membership.is_some(),
        };
        is_sure.then_some(owner.node)
    }

    fn is_agreed(&self, _: Key) -> bool {
        true
    }
}
