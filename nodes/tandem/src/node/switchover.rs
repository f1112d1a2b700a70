//! Moving duties on an operator's word.

use std::time::{Duration, Instant};

use tandem_cluster::{Presence, View};
use tandem_points::Key;
use tokio::time::timeout;

use super::{Node, Setback, peers::Request, site::Plan};

const SWITCHOVER_TIME: Duration = Duration::from_secs(5);
const WISH_PERIOD: Duration = Duration::from_millis(250);

/// Whether `node` would take a duty now.
fn is_willing(view: &View, node: Key) -> bool {
    let own = (view.standing.is_ready, Some(view.standing.presence));
    view.peer(node).map_or(own, |peer| (peer.is_ready, peer.presence)) == (true, Some(Presence::Serving))
}

impl Plan {
    pub(super) fn find_node(&self, name: &str) -> Result<Key, String> {
        self.site
            .find_node(name)
            .map(|id| self.site.nodes[id].key())
            .ok_or_else(|| format!("the site has no node {name:?}"))
    }
}

impl Node {
    /// Moves the duties called `names`, or all that can move, to `to` or the least busy node. Gives that node's name.
    pub(crate) async fn switch_over(&self, to: Option<&str>, names: &[String]) -> Result<String, Setback> {
        let (plan, view) = (self.plan(), self.view());
        let all: Vec<_> = plan.candidates().collect();
        let find = |name: &String| {
            let duty = all.iter().find(|(slot, _)| slot.name.eq_ignore_ascii_case(name));
            duty.ok_or_else(|| format!("there is no duty {name:?}; `tandem status` lists them"))
        };
        let mut duties = names.iter().map(find).collect::<Result<Vec<_>, _>>()?;
        if names.is_empty() {
            duties = all.iter().filter(|(_, candidates)| candidates.len() > 1).collect();
        }
        let willing: Vec<_> =
            plan.site.nodes.iter().map(tandem_config::Node::key).filter(|&node| is_willing(&view, node)).collect();
        let to = match to {
            _ if plan.site.nodes.len() == 1 => return Err(Setback::Refused("the site has only one node".into())),
            Some(name) => plan.find_node(name)?,
            None => {
                let load = |node: Key| {
                    let unfit = duties.iter().filter(|(_, candidates)| !candidates.contains(&node)).count();
                    (
                        unfit,
                        duties.iter().filter(|(slot, _)| view.duty(slot.duty).owner == Some(node)).count(),
                        node == self.key,
                    )
                };
                // With one node that is willing, the move that was meant is to one that is not.
                let mut holders = plan.site.nodes.iter().filter(|node| !node.is_witness).map(tandem_config::Node::key);
                let unwilling = holders.find(|node| !willing.contains(node)).filter(|_| willing.len() < 2);
                unwilling.or(willing.iter().copied().min_by_key(|&node| load(node))).unwrap_or(self.key)
            }
        };
        if !willing.contains(&to) {
            return Err(format!("node {} is down, drained, not in step or a witness", plan.name(to)).into());
        }
        if names.is_empty() {
            duties.retain(|(_, candidates)| candidates.contains(&to));
        }
        if let Some((stuck, _)) = duties.iter().find(|(_, candidates)| !candidates.contains(&to)) {
            return Err(format!("node {} is not among the `nodes` of {}", plan.name(to), stuck.name).into());
        }
        let left = duties.iter().map(|(slot, _)| (slot.duty, slot.name.as_str())).collect();
        self.move_duties(left, to).await.map(|()| plan.name(to).into())
    }

    async fn move_duties(&self, mut left: Vec<(Key, &str)>, to: Key) -> Result<(), Setback> {
        let deadline = Instant::now() + SWITCHOVER_TIME;
        while let Some((_, name)) = left.first() {
            if Instant::now() >= deadline {
                return Err(Setback::Unknown(format!("{name} did not move within {SWITCHOVER_TIME:?}")));
            }
            self.arbitrate(|arbiter| left.iter().for_each(|&(duty, _)| arbiter.wish(duty, to)));
            let moved = self.view_when(|view| left.iter().any(|&(duty, _)| view.duty(duty).owner == Some(to)));
            // A route that its master takes straight back has still moved.
            if let Ok(view) = timeout(WISH_PERIOD, moved).await {
                left.retain(|&(duty, _)| view.duty(duty).owner != Some(to));
            }
        }
        Ok(())
    }

    /// Drains the node called `name`, or ends that. Gives the duties that no other node could take.
    pub(crate) async fn drain(&self, name: &str, is_drained: bool) -> Result<Vec<String>, Setback> {
        let plan = self.plan();
        let node = plan.find_node(name)?;
        if node == self.key {
            self.set_drained(is_drained)?;
        } else {
            self.ask::<()>(node, &Request::Drain(is_drained)).await?;
        }
        let kept = |view: &View| {
            plan.candidates().filter(|(slot, _)| view.duty(slot.duty).owner == Some(node)).collect::<Vec<_>>()
        };
        let is_done = |view: &View| {
            let presence = view.peer(node).map_or(Some(view.standing.presence), |peer| peer.presence);
            let can_move =
                |candidates: &[Key]| candidates.iter().any(|&other| other != node && is_willing(view, other));
            let is_under_way = view.duties.values().any(|duty| duty.owner.is_none() && !duty.is_orphan);
            (presence == Some(Presence::Drained)) == is_drained
                && !(is_drained && (is_under_way || kept(view).iter().any(|(_, candidates)| can_move(candidates))))
        };
        timeout(SWITCHOVER_TIME, self.view_when(is_done)).await.ok();
        Ok(kept(&self.view()).into_iter().map(|(slot, _)| slot.name.clone()).collect())
    }

    pub(super) fn set_drained(&self, is_drained: bool) -> Result<(), String> {
        if self.view().standing.presence == Presence::Voting {
            return Err("it holds no duties: it is a witness, or its disk has failed".into());
        }
        tracing::info!("an operator has {} this node", if is_drained { "drained" } else { "ended the draining of" });
        self.arbitrate(|arbiter| arbiter.set_drained(is_drained));
        Ok(())
    }
}
