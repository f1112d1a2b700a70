//! Claiming duties, and handing them over.

use std::time::Duration;

use tandem_points::Key;

use super::{
    Arbiter, Contact,
    heartbeat::{Claim, Entry, News, Term},
};
use crate::Uptime;

/// How long a wish stands unless it is repeated.
const WISH_TIME: Duration = Duration::from_secs(1);

/// One node of the pair, as seen from this one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// This node.
    Here,
    /// Its partner.
    There,
}

/// Who may own a duty.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Candidates {
    /// This one alone.
    Only(Side),
    /// Either, and this one if both are there when it is vacant.
    Preferably(Side),
}

impl Candidates {
    /// Whether `side` may own the duty.
    pub fn include(self, side: Side) -> bool {
        !matches!(self, Self::Only(only) if only != side)
    }
}

/// How one duty stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DutyView {
    /// Who owns it, if a living node does.
    pub owner: Option<Side>,
    /// Rises with each change of owner.
    pub epoch: u64,
    /// Whether this node must wind its work down, and then call [`Arbiter::release`].
    pub is_ending: bool,
}

#[derive(Debug)]
pub(super) struct Duty {
    key: Key,
    candidates: Candidates,
    claim: Claim,
    /// The partner's view, unless its site lacks the duty.
    theirs: Option<Entry>,
    /// Where this node would like the duty to go from its present owner, and until when.
    wish: Option<(Side, Uptime)>,
    is_ending: bool,
}

impl Duty {
    pub(super) fn new(key: Key, candidates: Candidates) -> Self {
        Self { key, candidates, claim: Claim::default(), theirs: None, wish: None, is_ending: false }
    }

    pub(super) fn entry(&self, now: Uptime) -> Entry {
        Entry { duty: self.key, claim: self.claim, is_wanted: self.wishes(Side::Here, now) }
    }

    fn wishes(&self, side: Side, now: Uptime) -> bool {
        self.wish.is_some_and(|(to, until)| to == side && now < until)
    }

    fn set_claim(&mut self, claim: Claim) {
        (self.claim, self.wish, self.is_ending) = (claim, None, false);
    }

    fn pass_to(&mut self, owner: Option<Term>) {
        self.set_claim(Claim { epoch: self.claim.epoch.saturating_add(1), owner });
    }
}

impl Arbiter {
    /// How each duty stands.
    pub fn duties(&self) -> impl Iterator<Item = DutyView> {
        self.duties.iter().map(|duty| {
            let owner = self.owner(duty);
            DutyView { owner, epoch: duty.claim.epoch, is_ending: duty.is_ending && owner == Some(Side::Here) }
        })
    }

    /// Whether this node owns `duty` in `epoch`, and no other can be acting on it at this instant.
    pub fn is_firm(&self, duty: usize, epoch: u64, now: Uptime) -> bool {
        let duty = &self.duties[duty];
        let is_agreed = self.contact == Contact::Alone || duty.theirs.is_none_or(|theirs| theirs.claim == duty.claim);
        self.owner(duty) == Some(Side::Here) && duty.claim.epoch == epoch && is_agreed && self.has_lease(now)
    }

    /// Asks for `duty` to move to `side`. The wish lapses soon, and counts only while both are ready.
    pub fn wish(&mut self, duty: usize, side: Side) {
        if self.is_ready() && !self.is_leaving && self.duties[duty].candidates.include(side) {
            self.duties[duty].wish = Some((side, self.now + WISH_TIME));
            self.settle();
        }
    }

    /// This node has wound down its work on `duty` in `epoch`, and committed all of it.
    pub fn release(&mut self, duty: usize, epoch: u64) {
        let released = &self.duties[duty];
        if released.is_ending && released.claim == (Claim { epoch, owner: Some(self.term) }) {
            // If the partner has gone meanwhile, the duty falls vacant and comes back.
            let heir = self.heir(released);
            self.duties[duty].pass_to(heir);
            self.settle();
        }
    }

    pub(super) fn merge_claims(&mut self, entries: &[Entry]) {
        for (place, duty) in self.duties.iter_mut().enumerate() {
            // With the same site on both nodes, the first entry tried is the one.
            duty.theirs = entries.get(place).into_iter().chain(entries).find(|entry| entry.duty == duty.key).copied();
            if let Some(theirs) = duty.theirs.filter(|theirs| theirs.claim > duty.claim) {
                duty.set_claim(theirs.claim);
            }
        }
    }

    pub(super) fn owns_all_that_is_owned(&self) -> bool {
        self.duties.iter().all(|duty| self.owner(duty) != Some(Side::There))
    }

    pub(super) fn settle_duties(&mut self) {
        let may_claim = self.is_current(self.now) && !self.is_leaving;
        for place in 0..self.duties.len() {
            let duty = &self.duties[place];
            match self.owner(duty) {
                None if may_claim && duty.candidates.include(Side::Here) && !self.defers(duty) => {
                    self.duties[place].pass_to(Some(self.term));
                }
                Some(Side::Here) => {
                    let is_wanted = duty.theirs.is_some_and(|theirs| theirs.is_wanted && theirs.claim == duty.claim);
                    let should_move = (is_wanted || duty.wishes(Side::There, self.now)) && self.heir(duty).is_some();
                    self.duties[place].is_ending |= should_move || self.is_leaving;
                }
                None | Some(Side::There) => {}
            }
        }
    }

    fn owner(&self, duty: &Duty) -> Option<Side> {
        let owner = duty.claim.owner?;
        let is_heard = self.contact != Contact::Alone || self.silence < self.failover;
        if owner == self.term {
            self.is_warm.then_some(Side::Here)
        } else {
            (is_heard && self.partner.as_ref()?.news.term == owner).then_some(Side::There)
        }
    }

    /// The partner, if it could take `duty` now.
    fn heir(&self, duty: &Duty) -> Option<Term> {
        let news = self.met_partner().filter(|news| news.takes_duties && self.is_in_step())?;
        (duty.candidates.include(Side::There) && duty.theirs.is_some()).then_some(news.term)
    }

    /// Whether a vacant duty is better left to the partner.
    fn defers(&self, duty: &Duty) -> bool {
        // Of a pair that starts together, the second is a heartbeat away from taking duties. With
        // different sites, though, each might wait for the other.
        let is_coming = |news: &News| news.site == self.site && (news.takes_duties || !news.has_served);
        duty.candidates == Candidates::Preferably(Side::There)
            && self.is_in_step()
            && self.met_partner().is_some_and(is_coming)
    }
}
