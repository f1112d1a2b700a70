//! What an operator can do to one duty or one node: restart it, clear its events, or zero its counters.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tandem_journal::Journal;
use tandem_logic::Instruction;
use tandem_points::Key;

use super::Inquiry;
use crate::node::{Ending, Node, Setback, duty::Slot};

/// An order for the node that owns a duty, or for the node that is meant.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(in crate::node) enum Service {
    RestartNode,
    RestartDuty(Key),
    ClearEvents(Key),
    Instruct(Key, Instruction),
}

impl Node {
    fn find_duty(&self, name: &str) -> Result<Arc<Slot>, String> {
        let slot = self.plan().slot(Key::of_name(name));
        slot.ok_or_else(|| format!("there is no duty {name:?}; `tandem status` lists them"))
    }

    async fn order_of_owner(self: &Arc<Self>, slot: &Slot, service: Service) -> Result<String, Setback> {
        let owner = self.view().duty(slot.duty).owner.ok_or_else(|| format!("no node runs {}", slot.name))?;
        self.inquire(owner, Inquiry::Service(service)).await
    }

    /// Restarts something like `route.scada` or `node.a`.
    pub(crate) async fn order_restart(self: &Arc<Self>, target: &str) -> Result<String, Setback> {
        if let Some(name) = target.to_lowercase().strip_prefix("node.") {
            return self.inquire(self.plan().find_node(name)?, Inquiry::Service(Service::RestartNode)).await;
        }
        let slot =
            self.find_duty(target).map_err(|why| format!("{why}, and a node is written like node.{}", self.name))?;
        self.order_of_owner(&slot, Service::RestartDuty(slot.key)).await
    }

    pub(crate) async fn order_clearing(self: &Arc<Self>, route: &str) -> Result<String, Setback> {
        let slot = self.find_duty(route)?;
        self.order_of_owner(&slot, Service::ClearEvents(slot.key)).await
    }

    /// Zeroes the counters of one duty, or of all. The other nodes follow with the next report.
    pub(crate) fn reset_counters(&self, duty: Option<&str>) -> Result<String, Setback> {
        let slots =
            duty.map_or_else(|| Ok(self.plan().slots.clone()), |name| self.find_duty(name).map(|slot| vec![slot]))?;
        slots.iter().for_each(|slot| slot.reset_counts(self.clock.stamp()));
        Ok(format!("the counters of {} start from zero", duty.unwrap_or("every duty")))
    }

    pub(super) async fn serve(self: &Arc<Self>, service: &Service) -> Result<String, Setback> {
        let owned = |duty| {
            self.plan()
                .slot(duty)
                .filter(|slot| self.view().owns(slot.duty))
                .ok_or_else(|| "the duty has moved".to_owned())
        };
        match *service {
            Service::RestartNode => {
                self.ending.send_replace(Some(Ending::Restart("an operator ordered it")));
                Ok(format!("node {} hands its duties over, and starts again", self.name))
            }
            Service::RestartDuty(duty) => {
                let slot = owned(duty)?;
                self.restart_actors(duty).await;
                Ok(format!("{} has been restarted on node {}", slot.name, self.name))
            }
            Service::Instruct(task, ref instruction) => self.instruct_own(task, instruction.clone()).await,
            Service::ClearEvents(duty) => self.clear_events(&*owned(duty)?).await,
        }
    }

    /// Drops the events that wait now, and none that come meanwhile.
    async fn clear_events(&self, slot: &Slot) -> Result<String, Setback> {
        let route = slot.route.as_ref().ok_or_else(|| "only a route has events waiting".to_owned())?.id;
        let (began, mut dropped) = (self.clock.stamp(), 0);
        while self.view().owns(slot.duty) {
            self.journal_when(Journal::has_room).await;
            match self.update(|journal| journal.discard(route, began, self.clock.stamp())) {
                0 => {
                    self.durable(self.read(Journal::receipt)).await;
                    return Ok(format!("{dropped} events of {} have been dropped", slot.name));
                }
                count => dropped += count,
            }
        }
        Err(Setback::Unknown(format!("the route moved after {dropped} of its events had been dropped")))
    }
}
