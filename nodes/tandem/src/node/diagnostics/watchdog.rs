//! The supervision tree as operators see it, and what happens to an actor that is stuck.
//!
//! The supervisor restarts it. If that does not help, its duty moves, and at last the node starts again.

use std::{collections::HashSet, sync::Arc, time::Duration};

use tandem_actor::{Health, SILENCE_LIMIT};
use tandem_cluster::Arbiter;
use tandem_points::Quality;

use super::{Inquiry, inquiry::Answers};
use crate::{
    node::{LAST_WORDS, Node, steward},
    report::{Actor, Actors},
};

/// In seconds of silence.
const MOVE_AFTER: u32 = SILENCE_LIMIT + 2;
const RESTART_AFTER: u32 = 3 * SILENCE_LIMIT;

impl Node {
    pub(super) fn watch_actors(&self) {
        loop {
            std::thread::sleep(Duration::from_secs(1));
            // A stuck actor may hold the one worker that was watching tokio's timers. This wakes another.
            self.runtime.spawn(async {});
            self.supervisor.patrol();
            let actors = self.supervisor.health();
            if let Some(actor) = actors.iter().find(|actor| actor.silence >= RESTART_AFTER) {
                tracing::error!("this node starts again, since {} is still stuck", actor.name);
                self.arbitrate(Arbiter::depart);
                std::thread::sleep(LAST_WORDS);
                self.restart(&format!("{} was stuck for {RESTART_AFTER} s", actor.name), None);
            }
            for slot in &self.plan().slots {
                let own = || actors.iter().filter(|actor| slot.has_actor(&actor.name));
                let is_beyond_help = own().any(|actor| actor.is_failing || actor.silence >= MOVE_AFTER);
                slot.set_actor_fault(is_beyond_help.then(|| "its actor is stuck, or keeps failing".into()));
                if slot.route.is_none()
                    && own().any(|actor| actor.silence >= SILENCE_LIMIT)
                    && self.view().owns(slot.duty)
                {
                    self.doubt_points(|device| device.is_some_and(|device| device.key == slot.key), Quality::STALE);
                }
            }
            let is_steward_stuck =
                actors.iter().any(|actor| actor.name == steward::NAME && actor.silence >= SILENCE_LIMIT);
            if is_steward_stuck && self.view().owns(self.plan().memory.duty) {
                self.doubt_points(|device| device.is_none(), Quality::STALE);
            }
            self.report_ports();
        }
    }

    pub(super) fn own_actors(&self) -> Vec<Actor> {
        let (plan, view, mut all) = (self.plan(), self.view(), self.supervisor.health());
        all.sort_by(|one, other| one.name.cmp(&other.name));
        let names: HashSet<_> = all.iter().map(|health| health.name.clone()).collect();
        let actor = |health: Health| {
            let slot = plan.all_slots().find(|slot| slot.has_actor(&health.name));
            let state = match slot {
                _ if health.silence >= SILENCE_LIMIT => "stuck",
                _ if health.is_failing => "failing",
                Some(slot) if !view.owns(slot.duty) => "standby",
                _ => "running",
            };
            Actor {
                parent: health
                    .name
                    .split_once(' ')
                    .map(|(first, _)| first.to_owned())
                    .filter(|first| names.contains(first)),
                name: health.name,
                state: state.into(),
                restarts: health.restarts,
                age_seconds: health.age.as_secs_f64(),
                turns: health.turns,
                busy_seconds: health.busy.as_secs_f64(),
                longest_turn_seconds: health.longest_turn.as_secs_f64(),
                waiting: slot.map_or(0, |slot| self.commands_waiting(slot.duty)),
            }
        };
        all.into_iter().map(actor).collect()
    }

    pub(crate) async fn actors(self: &Arc<Self>) -> Actors {
        let Answers { given, missing } = self.inquire_of_all(|_| Inquiry::Actors).await;
        Actors { nodes: given.into_iter().collect(), missing }
    }
}
