//! Sees to it that a majority has one council with one leader.
//!
//! A council lives in memory, so one that has lost most of its voters is gone. The nodes then found
//! another. That is safe, since a node supports leases under one council at a time.

use std::{collections::BTreeSet, time::Duration};

use tandem_points::Key;

use super::{
    agreed,
    council::{Council, Letter, Voter},
    of_majority, quorum_news,
    roster::{Backing, QuorumNews, Roster, Seat},
};
use crate::{
    Uptime,
    arbiter::{local::Local, peer::Peer},
};

/// In `failover`s: how long a council that might still work is given to do so.
const PATIENCE: u32 = 8;
/// How many nodes have their turn to campaign in one `failover`.
const TURNS_PER_FAILOVER: u32 = 3;

#[derive(Default)]
pub(super) struct Election {
    seated: Option<(Seat, Council)>,
    /// Since when a majority has been without a leader.
    vacant_since: Option<Uptime>,
    /// A node that has lost lets all others try twice. Else it could outbid each winner for ever.
    next_campaign: Uptime,
}

impl Election {
    pub(super) fn seat(&self) -> Option<Seat> {
        self.seated.as_ref().map(|(seat, _)| *seat)
    }

    pub(super) fn charter(&self) -> Option<Voter> {
        self.seat().map(|seat| seat.charter)
    }

    /// What `peer` says, if it sits in the same council.
    pub(super) fn of_colleague<'a>(&self, peer: &'a Peer) -> Option<&'a QuorumNews> {
        quorum_news(peer).filter(|news| news.seat.is_some_and(|seat| Some(seat.charter) == self.charter()))
    }

    /// This node and the colleagues that it is in touch with.
    fn voters_present(&self, local: &Local) -> BTreeSet<Voter> {
        let seats = local.peers.iter().filter_map(|peer| self.of_colleague(peer)?.seat).chain(self.seat());
        seats.map(|seat| seat.voter).collect()
    }

    /// Set while this node leads, and can get something decided.
    pub(super) fn backing(&self, local: &Local) -> Option<Backing> {
        let (_, council) = self.seated.as_ref().filter(|(_, council)| council.is_leader())?;
        let is_stuck = council.waiting_since().is_some_and(|since| local.now >= since + PATIENCE * local.failover);
        if is_stuck
            || !council.can_decide_among(&self.voters_present(local))
            || !agreed(local, true, |peer| peer.is_in_touch)
        {
            None
        } else if !council.has_decided() || !self.is_followed(local) {
            Some(Backing::Founding)
        } else if of_majority(local, true, |peer| self.of_colleague(peer).is_some()) {
            Some(Backing::Majority)
        } else {
            Some(Backing::Forced)
        }
    }

    fn is_followed(&self, local: &Local) -> bool {
        agreed(local, true, |peer| self.of_colleague(peer).is_some())
    }

    pub(super) fn leader(&self, local: &Local) -> Option<Key> {
        let other = local.peers.iter().find(|peer| self.of_colleague(peer).is_some_and(|news| news.leads.is_some()));
        self.backing(local).map(|_| local.node).or(other.map(|peer| peer.node))
    }

    pub(super) fn deliver(&mut self, from: &Peer, mail: Vec<Letter>) {
        let sender = self.of_colleague(from).and_then(|news| news.seat);
        if let (Some(sender), Some((_, council))) = (sender, &mut self.seated) {
            mail.into_iter().for_each(|letter| council.deliver(sender.voter, letter));
        }
    }

    pub(super) fn take_mail(&mut self, to: &QuorumNews) -> Vec<Letter> {
        self.seated.as_mut().zip(to.seat).map(|((_, council), seat)| council.take_mail(seat.voter)).unwrap_or_default()
    }

    /// Lets the council work, and gives what it has decided since the last call.
    pub(super) fn take_decision(&mut self, local: &Local) -> Option<Roster> {
        self.seated.as_mut()?.1.run(local.now, local.failover / 2)
    }

    pub(super) fn may_propose(&self, local: &Local) -> bool {
        self.seated.as_ref().is_some_and(|(_, council)| council.may_propose())
            && self.backing(local).is_some()
            && self.is_followed(local)
    }

    pub(super) fn propose(&mut self, roster: Roster, now: Uptime) {
        if let Some((_, council)) = &mut self.seated {
            council.propose(roster, now);
        }
    }

    /// Joins, founds or campaigns as need be. Says whether this node has changed its seat.
    pub(super) fn settle(&mut self, local: &mut Local, has_lease: bool) -> bool {
        let before = self.seat();
        self.seated.take_if(|(_, council)| council.is_broken());
        let own = self.backing(local).zip(self.charter());
        let others =
            local.peers.iter().filter_map(quorum_news).filter_map(|news| Some((news.leads?, news.seat?.charter)));
        if let Some((backing, charter)) = others.chain(own).max()
            && Some(charter) != self.charter()
            && (!has_lease || self.seated.is_none() || backing == Backing::Majority)
        {
            if std::mem::take(&mut local.is_forced) && local.is_warm {
                local.last_split = Some(local.now);
            }
            self.take_seat(local, Some(charter));
        } else if own.is_some() && self.is_followed(local) {
            let voters = self.voters_present(local);
            self.seated.iter_mut().for_each(|(_, council)| council.set_voters(&voters, local.now));
        }
        self.fill_vacancy(local);
        self.seat() != before
    }

    /// Joins the council `charter`, or founds one. A new voter has made no promise that it could have forgotten.
    fn take_seat(&mut self, local: &mut Local, charter: Option<Voter>) {
        local.seats_taken += 1;
        let voter = local.term.run.0.wrapping_add(local.seats_taken);
        let council = Council::new(voter, charter.is_none(), local.now);
        (self.seated, self.vacant_since) = (Some((Seat { charter: charter.unwrap_or(voter), voter }, council)), None);
    }

    /// Only a majority that hears no leader acts, so a node that is half cut off unseats nobody.
    fn fill_vacancy(&mut self, local: &mut Local) {
        let is_leaderless = |peer: &Peer| quorum_news(peer).is_some_and(|news| !news.has_leader);
        if self.backing(local).is_some() {
            self.next_campaign = local.now;
        }
        if self.leader(local).is_some() || !agreed(local, true, is_leaderless) {
            self.vacant_since = None;
            return;
        }
        // They take turns, best first, so that votes are not split.
        let rank = |seat: Option<Seat>, is_warm: bool, node| (seat.is_none(), !is_warm, local.place(node));
        let rank_of = |peer: &Peer| Some(rank(quorum_news(peer)?.seat, peer.news()?.is_warm, peer.node));
        let rivals: Vec<_> = local.peers.iter().filter(|peer| is_leaderless(peer)).filter_map(rank_of).collect();
        let count = |rivals: usize| u32::try_from(rivals).unwrap_or(u32::MAX);
        let turn = count(rivals.iter().filter(|&&rival| rival < rank(self.seat(), local.is_warm, local.node)).count());
        let (step, voters) = (local.failover / TURNS_PER_FAILOVER, self.voters_present(local));
        let since = *self.vacant_since.get_or_insert(local.now);
        let wait = match &self.seated {
            None if rivals.iter().all(|&(is_unseated, ..)| is_unseated) => Duration::ZERO,
            Some((_, council)) if !council.can_decide_among(&voters) => local.failover,
            _ => PATIENCE * local.failover,
        };
        if local.now >= since + wait + turn * local.failover {
            self.take_seat(local, None);
        } else if let Some((_, council)) = &mut self.seated
            && local.now >= self.next_campaign.max(since + turn * step)
        {
            self.next_campaign = local.now + 2 * count(rivals.len() + 1) * step;
            council.campaign();
        }
    }
}
