//! One value on its way from a variable to its point.
//!
//! A write to a device takes time. Meanwhile the variable keeps what the program gave it. A write that fails is not
//! tried again, but a program that goes on assigning the value has it sent again, less and less often.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tandem_actor::Backoff;
use tandem_points::Sample;

const PAUSES: Backoff = Backoff::new(SETTLING, Duration::from_secs(30));
/// How long a device has to show a write that it has accepted. Until then, it may still be showing an earlier one.
const SETTLING: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Stage {
    /// With its ticket.
    Awaited(u64),
    /// The device has accepted it, at that time.
    Accepted(Duration),
    Failed,
}

#[derive(Clone, Copy, Debug)]
struct Sent {
    value: f64,
    stage: Stage,
    /// The point as it was. When that changes, all is open again.
    before: Sample,
    quiet_until: Duration,
    pauses: Backoff,
}

/// A value that its point may not have yet. It is part of the storage format.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Owed {
    value: f64,
    /// Whether it comes after another, so that what the point shows is nothing to go by.
    follows_another: bool,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Output {
    /// What is yet to be sent, and not before when.
    owed: Option<(Owed, Duration)>,
    sent: Option<Sent>,
}

fn is_same(one: f64, other: f64) -> bool {
    one.total_cmp(&other).is_eq()
}

impl Output {
    /// What the variable is to have, if not the point's own value. The point is now `sample`.
    pub(super) fn shown(&mut self, sample: Sample, now: Duration) -> Option<f64> {
        let is_settling = |sent: &Sent| match sent.stage {
            Stage::Awaited(_) => true,
            Stage::Accepted(time) => now < time + SETTLING,
            Stage::Failed => false,
        };
        self.sent.take_if(|sent| !is_settling(sent) && sent.before != sample);
        let believed =
            self.sent.filter(|sent| is_settling(sent) || (sent.stage != Stage::Failed && now < sent.quiet_until));
        self.owed.map(|(owed, _)| owed.value).or(believed.map(|sent| sent.value))
    }

    pub(super) fn owe(&mut self, value: f64, now: Duration) {
        let is_too_soon =
            self.sent.is_some_and(|sent| is_same(sent.value, value) && (now < sent.quiet_until || self.is_awaited()));
        let follows_another =
            self.sent.is_some() || self.owed.is_some_and(|(owed, from)| owed.follows_another || from > now);
        self.owed = (!is_too_soon).then_some((Owed { value, follows_another }, now));
    }

    /// A scan has not assigned it, so whatever comes next is a new wish.
    pub(super) fn rest(&mut self) {
        self.sent.take_if(|sent| sent.stage == Stage::Failed);
    }

    /// Takes on what the last owner had not seen through.
    pub(super) fn inherit(&mut self, owed: Owed, now: Duration) {
        self.owed = Some((owed, now + SETTLING));
    }

    pub(super) fn forget(&mut self) {
        self.owed = None;
    }

    fn is_awaited(&self) -> bool {
        self.sent.is_some_and(|sent| matches!(sent.stage, Stage::Awaited(_)))
    }

    pub(super) fn is_idle(&self) -> bool {
        self.owed.is_none() && !self.is_awaited()
    }

    pub(super) fn owed_from(&self) -> Option<Duration> {
        self.owed.map(|(_, from)| from)
    }

    /// What is to be sent now. `actual` gives the point's value, if that is known.
    pub(super) fn due(&mut self, actual: impl FnOnce() -> Option<f64>, now: Duration) -> Option<f64> {
        let (owed, _) = self.owed.filter(|&(_, from)| now >= from && !self.is_awaited())?;
        self.owed.take_if(|_| !owed.follows_another && actual() == Some(owed.value));
        self.owed.map(|_| owed.value)
    }

    pub(super) fn send(&mut self, ticket: u64, before: Sample) {
        let Some((Owed { value, .. }, _)) = self.owed.take() else { return };
        let pauses = self.sent.filter(|sent| is_same(sent.value, value)).map_or(PAUSES, |sent| sent.pauses);
        self.sent = Some(Sent { value, stage: Stage::Awaited(ticket), before, quiet_until: Duration::ZERO, pauses });
    }

    /// Takes the outcome of `ticket`, if that is its own. A point that `is_shown` to have the value needs no more care.
    pub(super) fn settle(&mut self, ticket: u64, is_accepted: bool, is_shown: bool, now: Duration) {
        if let Some(sent) = self.sent.as_mut().filter(|sent| sent.stage == Stage::Awaited(ticket)) {
            sent.stage = if is_accepted { Stage::Accepted(now) } else { Stage::Failed };
            sent.quiet_until = now + sent.pauses.pause();
            self.sent.take_if(|_| is_accepted && is_shown);
        }
    }

    /// What the point may not have yet, unless that has a ticket which `is_done`.
    pub(super) fn unfinished(&self, is_done: impl Fn(u64) -> bool) -> Option<Owed> {
        let awaited = self.sent.filter(|sent| matches!(sent.stage, Stage::Awaited(ticket) if !is_done(ticket)));
        self.owed.map(|(owed, _)| owed).or(awaited.map(|sent| Owed { value: sent.value, follows_another: false }))
    }
}
