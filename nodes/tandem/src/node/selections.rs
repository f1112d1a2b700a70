//! Which master has selected which output, so that the others are refused it meanwhile.
//!
//! The other nodes are told, with no acknowledgement. A selection counts until its route moves.

use std::{
    collections::HashMap,
    sync::Mutex,
    time::{Duration, Instant},
};

use serde::{Deserialize, Serialize};
use tandem_actor::Refusal;
use tandem_journal::Stamp;
use tandem_points::{Key, PointId};

use super::{Node, duty::Slot, hold::NodeHold, peers::Message, vital::lock};

/// The end of a selection may never be heard of.
const LONGEST: Duration = Duration::from_mins(10);

/// It is part of the bus format.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Selection {
    output: Key,
    route: Key,
    /// That of the route's duty.
    epoch: u64,
    /// Stands for the connection that has made it.
    maker: Stamp,
    /// Zero ends it.
    time: Duration,
}

/// By output and route, each with when it lapses.
#[derive(Default)]
pub(super) struct Selections(Mutex<HashMap<(Key, Key), (Selection, Instant)>>);

impl Selections {
    pub(super) fn note(&self, new: Selection) {
        let (mut all, now, key) = (lock(&self.0), Instant::now(), (new.output, new.route));
        if !new.time.is_zero() || all.get(&key).is_some_and(|(old, _)| old.maker == new.maker) {
            all.insert(key, (new, now + new.time.min(LONGEST)));
        }
        all.retain(|_, (_, end)| now < *end);
    }
}

impl NodeHold {
    pub(super) fn select(&self, output: PointId, maker: Stamp, time: Duration) {
        let (node, plan) = (&self.node, self.node.plan());
        let Some(output) = plan.site.point(output).map(tandem_config::Point::key) else { return };
        let selection = Selection { output, route: self.slot.key, epoch: self.epoch(), maker, time };
        node.selections.note(selection);
        node.view().peers.iter().for_each(|peer| _ = node.tell(peer.node, &Message::Selection(selection)));
    }
}

impl Node {
    /// Checks that no master but that of `route` has selected `output`.
    pub(super) fn check_unselected(&self, output: PointId, route: &Slot) -> Result<(), Refusal> {
        let (plan, view, all) = (self.plan(), self.view(), lock(&self.selections.0));
        let Some(output) = plan.site.point(output).filter(|_| !all.is_empty()).map(tandem_config::Point::key) else {
            return Ok(());
        };
        let has_selected = |other: &&Slot| {
            let duty = view.duty(other.duty);
            let stands = |(made, end): &(Selection, Instant)| {
                duty.owner.is_some() && duty.epoch == made.epoch && Instant::now() < *end
            };
            other.key != route.key && all.get(&(output, other.key)).is_some_and(stands)
        };
        let other = plan.routes().map(|(slot, _)| slot).find(has_selected);
        other.map_or(Ok(()), |other| Err(Refusal::Selected(other.name.clone())))
    }
}
