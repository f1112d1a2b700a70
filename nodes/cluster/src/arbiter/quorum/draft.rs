//! How the leader makes the next roster from what the nodes say.

use std::cmp::Reverse;

use tandem_points::Key;

use super::council::Voter;
use super::roster::{Assignment, Member, QuorumNews, Readiness, Role, Roster};
use crate::arbiter::{
    heartbeat::{News, RuleNews},
    local::Local,
};

struct Draft<'a> {
    local: &'a Local,
    own: &'a News,
    last: &'a Roster,
    next: Roster,
}

/// The roster that should follow `last`, unless that will do.
pub(super) fn next(last: &Roster, charter: Voter, local: &Local, own: &News) -> Option<Roster> {
    let number = last.number.checked_add(1)?;
    let mut draft = Draft { local, own, last, next: Roster { charter, ..last.clone() } };
    draft.drop_the_lost();
    draft.drop_the_estranged();
    draft.promote();
    draft.admit();
    draft.assign();
    (last.number == 0 || draft.next != *last).then_some(Roster { number, ..draft.next })
}

impl<'a> Draft<'a> {
    fn news(&self, node: Key) -> Option<&'a News> {
        if node == self.local.node { Some(self.own) } else { self.local.peer(node)?.news() }
    }

    fn report(&self, node: Key) -> Option<&'a QuorumNews> {
        if let RuleNews::Quorum(report) = &self.news(node)?.rule { Some(report) } else { None }
    }

    /// What `node` says, if it has seen the last roster.
    fn fresh_report(&self, node: Key) -> Option<&'a QuorumNews> {
        let is_colleague = |report: &QuorumNews| report.seat.is_some_and(|seat| seat.charter == self.next.charter);
        self.report(node).filter(|report| is_colleague(report) && report.roster == self.last.number)
    }

    fn drop_the_lost(&mut self) {
        // A member that has no seat yet has come from a pair.
        let has_strayed = |report: &QuorumNews| {
            !report.has_majority || report.seat.is_some_and(|seat| seat.charter != self.next.charter)
        };
        let is_here = |member: &&Member| {
            self.news(member.node).is_some_and(|news| news.term == member.term)
                && !self.report(member.node).is_some_and(has_strayed)
        };
        self.next.members = self.last.members.iter().filter(is_here).copied().collect();
    }

    /// Whether records cannot pass between two nodes. One side's word is not enough for silence,
    /// since that is also what the other's death looks like.
    fn are_estranged(&self, one: Key, other: Key) -> bool {
        self.report(one).zip(self.report(other)).is_some_and(|(first, second)| {
            (first.strangers.contains(&other) && second.strangers.contains(&one))
                || first.starved_by.contains(&other)
                || second.starved_by.contains(&one)
        })
    }

    fn drop_the_estranged(&mut self) {
        loop {
            let trouble = |member: &Member| {
                let quarrels = self.next.holders().filter(|other| self.are_estranged(member.node, other.node)).count();
                let duties = || self.next.duties.values().filter(|held| held.claim.owner == Some(member.term)).count();
                (quarrels > 0)
                    .then(|| (quarrels, Reverse((member.role, duties())), self.local.place(member.node), member.node))
            };
            let Some((.., worst)) = self.next.holders().filter_map(trouble).max() else { return };
            self.next.members.retain(|member| member.node != worst);
        }
    }

    fn promote(&mut self) {
        let readiness =
            |member: &Member| self.fresh_report(member.node).map_or(Readiness::Behind, |report| report.readiness);
        let is_cold = self.last.warm().next().is_none();
        let starter = self.next.holders().find(|member| is_cold && readiness(member) == Readiness::Started);
        let left_out =
            starter.and_then(|starter| self.report(starter.node)).map_or(&[][..], |report| &report.despairs_of);
        let is_fit = |member: &Member| readiness(member) > Readiness::Behind && !left_out.contains(&member.node);
        let may_warm = match starter {
            // All at once, so that each duty begins on its best candidate.
            Some(_) => self.last.holders().all(|member| is_fit(member) || left_out.contains(&member.node)),
            None => self.next.warm().next().is_some(),
        };
        let promoted = self.next.members.iter().map(|&member| match member.role {
            Role::Cold if may_warm && is_fit(&member) => Member { role: Role::Warm, ..member },
            _ => member,
        });
        self.next.members = promoted.collect();
        if self.next.warm().next().is_some() {
            self.next.served_by = self.next.warm().map(|member| member.term.run).collect();
        }
    }

    /// Only a node that has seen itself off the roster comes in, so no term that was dropped returns.
    fn admit(&mut self) {
        for &node in &self.local.nodes {
            let Some((news, report)) = self.news(node).zip(self.fresh_report(node)) else { continue };
            let role = if news.presence.holds_data() { Role::Cold } else { Role::Witness };
            let hears_all =
                role == Role::Witness || self.next.holders().all(|member| !report.strangers.contains(&member.node));
            if self.last.member(news.term).is_none() && !news.is_warm && report.has_majority && hears_all {
                self.next.members.push(Member { node, term: news.term, role });
            }
        }
        self.next.members.sort_by_key(|member| self.local.place(member.node));
    }

    fn assign(&mut self) {
        let has_same_site = |member: &Member| self.news(member.node).is_some_and(|news| news.site == self.local.site);
        let mut duties = self.last.duties.clone();
        // A new duty may be an old one under another name, which a node with the old site still runs.
        if self.next.warm().all(has_same_site) {
            self.local.duties.keys().for_each(|&duty| _ = duties.entry(duty).or_default());
        }
        duties.retain(|&duty, held| {
            let owner = held.claim.owner.and_then(|term| self.next.member(term));
            let release = owner
                .and_then(|owner| self.report(owner.node)?.releases.get(&duty))
                .filter(|release| release.claim == held.claim);
            if owner.is_some() && release.is_none() {
                return true;
            }
            let warm = |node| self.next.warm().find(|member| member.node == node);
            let heir = self.local.best(duty, release.and_then(|release| release.heir), |node| warm(node).is_some());
            let heir = heir.and_then(warm).map(|member| member.term);
            if heir.is_some() || held.claim.owner.is_some() {
                *held = Assignment { claim: held.claim.passed_to(heir), since: self.last.number + 1 };
            }
            self.local.duties.contains_key(&duty)
        });
        self.next.duties = duties;
    }
}
