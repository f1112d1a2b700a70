//! Runs the replicator. The thread that takes in messages does that, unless a writer can save it the waking.

use std::{ops::ControlFlow, time::Duration};

use super::{Node, clock::uptime, data::State, peers::Message, vital::lock};

/// How often the replicator looks at its timers.
const TICK: Duration = Duration::from_millis(10);
/// It goes on looking for this long after it has sent something, so that a steady writer need not wake it.
const ALERTNESS: Duration = Duration::from_millis(100);

impl Node {
    /// Sends all that is due. Says how soon to call again, even if nobody wakes the thread.
    pub(super) fn replicate(&self) -> Option<Duration> {
        let _turn = lock(&self.peers.turn);
        self.send_replicas(|_| true);
        self.update_state(|State { journal, replicator, last_sent, is_ticking, .. }| {
            *is_ticking = uptime() < *last_sent + ALERTNESS || !replicator.is_at_rest(journal);
            Ok(is_ticking.then_some(TICK))
        })
    }

    /// Sends what the caller has just appended, if that is quick. If not, the thread will.
    pub(super) fn replicate_now(&self) {
        let is_quick = |state: &State| state.is_ticking && state.replicator.is_in_step(&state.journal);
        if !self.peers.turn.try_lock().is_ok_and(|_turn| self.send_replicas(is_quick)) {
            self.peers.wake();
        }
    }

    /// Sees to it that what has just been appended is sent within a tick or two.
    pub(super) fn replicate_soon(&self) {
        if !self.read_state(|state| state.is_ticking) {
            self.peers.wake();
        }
    }

    /// Says whether it has got to the end, before `may_go_on` said no.
    fn send_replicas(&self, may_go_on: impl Fn(&State) -> bool) -> bool {
        loop {
            let next = self.update_state(|state| {
                state.replicator.settle(&self.view(), &mut state.journal)?;
                if !may_go_on(state) {
                    return Ok(ControlFlow::Break(false));
                }
                let now = uptime();
                let next = state.replicator.poll(&state.journal, now)?.inspect(|_| state.last_sent = now);
                Ok(next.map_or(ControlFlow::Break(true), ControlFlow::Continue))
            });
            match next {
                ControlFlow::Continue((to, replica)) => _ = self.tell(to, &Message::Replica(replica)),
                ControlFlow::Break(is_done) => return is_done,
            }
        }
    }
}
