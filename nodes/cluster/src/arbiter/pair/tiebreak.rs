//! What is known of the third party that tells one of a pair whether its own network still works.

use std::time::Duration;

use crate::{
    Uptime,
    arbiter::{local::Local, within},
};

/// How often the address is probed while nothing hangs on the answer.
const USUAL_PERIOD: Duration = Duration::from_millis(400);

#[derive(Debug, Default)]
pub(in crate::arbiter) struct Tiebreak {
    first_probe: Option<Uptime>,
    last_probe: Option<Uptime>,
    /// When the first and the last probe were sent of the latest unbroken run of answered ones.
    answered: Option<(Uptime, Uptime)>,
}

impl Tiebreak {
    pub(super) fn poll_probe(&mut self, local: &Local, is_urgent: bool) -> bool {
        let period = if is_urgent { local.interval().min(USUAL_PERIOD) } else { USUAL_PERIOD };
        let is_due = self.last_probe.is_none_or(|last| local.now >= last + period);
        if is_due {
            self.first_probe.get_or_insert(local.now);
            self.last_probe = Some(local.now);
        }
        is_due
    }

    pub(in crate::arbiter) fn handle_answer(&mut self, sent: Uptime, local: &Local) {
        let run = self.answered.filter(|&(_, last)| sent < last + tolerance(local));
        self.answered = Some(run.map_or((sent, sent), |(first, last)| (first, last.max(sent))));
    }

    pub(super) fn has_answered_since(&self, time: Uptime) -> bool {
        self.answered.is_some_and(|(_, last)| last >= time)
    }

    /// Whether it has been answering for so long that a partner that it does not answer has let go.
    pub(super) fn has_long_answered(&self, local: &Local) -> bool {
        self.answered.is_some_and(|(first, last)| last >= first + local.start_wait()) && !self.is_missed(local)
    }

    /// Until when a node may go on alone without another answer.
    pub(super) fn trusted_until(&self, local: &Local) -> Uptime {
        self.answered.map(|(_, last)| last).or(self.first_probe).unwrap_or(local.now) + tolerance(local)
    }

    pub(super) fn is_missed(&self, local: &Local) -> bool {
        local.now >= self.trusted_until(local)
    }
}

fn tolerance(local: &Local) -> Duration {
    within(local.start_wait())
}
