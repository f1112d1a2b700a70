//! Which actor does which duty. This is the only place that knows the protocols.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use futures_util::future::join_all;
use tandem_actor::{Child, Dissector};
use tandem_config::{Device, DeviceProtocol, Route, RouteProtocol};
use tandem_points::Key;
use tandem_ports::Sessions;
use tokio::time::{sleep, timeout};

use super::{
    Node,
    duty::{Slot, Work},
    floating,
    hold::NodeDuty,
    site::Plan,
    vital::lock,
};

/// How long an actor may take to finish what it has begun.
pub(super) const WIND_DOWN: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug)]
pub(super) struct Protocol {
    pub(super) name: &'static str,
    /// Makes a dissector for what this node sends or, if not, receives.
    pub(super) dissector: fn(bool) -> Box<dyn Dissector>,
}

impl Protocol {
    pub(super) fn of_device(device: &Device) -> Self {
        let DeviceProtocol::Modbus(_) = device.protocol;
        Self { name: "modbus", dissector: |is_sent| Box::new(tandem_modbus::ModbusDissector::new(is_sent)) }
    }

    pub(super) fn of_route(route: &Route) -> Self {
        match route.protocol {
            RouteProtocol::Dnp3(_) => {
                Self { name: "dnp3", dissector: |_| Box::<tandem_dnp3::Dnp3Dissector>::default() }
            }
            RouteProtocol::Iec104(_) => {
                Self { name: "iec104", dissector: |_| Box::<tandem_iec104::Iec104Dissector>::default() }
            }
        }
    }
}

impl Node {
    /// Starts the actors of each duty that this node may hold, unless they are running.
    pub(super) async fn start_actors(self: &Arc<Self>, plan: &Plan) {
        for slot in plan.slots.iter().filter(|slot| lock(&slot.actors).is_empty()) {
            let actors = self.actors_for(slot).await;
            *lock(&slot.actors) = actors;
        }
    }

    /// Lets the actors of `slots` finish what they have begun, and stops them.
    pub(super) async fn retire_actors(slots: Vec<Arc<Slot>>) {
        let retire = |slot: Arc<Slot>| async move {
            slot.is_retired.send_replace(true);
            timeout(WIND_DOWN, slot.holders.closed()).await.ok();
            lock(&slot.actors).clear();
        };
        join_all(slots.into_iter().map(retire)).await;
    }

    /// Starts the actors of `duty` anew. Its master is told of a restart.
    pub(super) async fn restart_actors(self: &Arc<Self>, duty: Key) {
        let _no_switch = self.versions.switching.lock().await;
        let plan = self.plan();
        let Some(slot) = plan.slot(duty) else { return };
        Self::retire_actors(vec![slot.clone()]).await;
        let port_is_free = async {
            while self.supervisor.health().iter().any(|actor| slot.has_actor(&actor.name)) {
                sleep(Duration::from_millis(5)).await;
            }
        };
        timeout(WIND_DOWN, port_is_free).await.ok();
        self.update(|journal| journal.keep(duty, Vec::new(), self.clock.stamp()));
        slot.is_retired.send_replace(false);
        self.start_actors(&plan).await;
    }

    async fn actors_for(self: &Arc<Self>, slot: &Arc<Slot>) -> Vec<Child> {
        let (supervisor, name, duty) =
            (&self.supervisor, &slot.name, NodeDuty { node: self.clone(), slot: slot.clone() });
        let (endpoint, interface, protocol) = match slot.work.clone() {
            None => return Vec::new(),
            Some(Work::Device { address, protocol: DeviceProtocol::Modbus(settings) }) => {
                let settings = Arc::new(settings);
                let run = move || tandem_modbus::run(duty.clone(), address.clone(), settings.clone());
                return vec![supervisor.keep_running(name, run).await];
            }
            Some(Work::Route { endpoint, interface, protocol }) => (endpoint, interface, protocol),
        };
        let mut actors = Vec::new();
        if let (Some(interface), SocketAddr::V4(address)) = (interface, endpoint.address) {
            let duty = duty.clone();
            let run = move || floating::run(duty.clone(), address, interface.clone());
            actors.push(supervisor.keep_running(&format!("{name} address"), run).await);
        }
        let sessions =
            |duty: &NodeDuty| Sessions::new(&duty.slot.name, &duty.node.supervisor, duty.slot.callers.clone());
        actors.push(match protocol {
            RouteProtocol::Dnp3(settings) => {
                let settings = Arc::new(settings);
                supervisor
                    .keep_running(name, move || {
                        tandem_dnp3::run(duty.clone(), endpoint, settings.clone(), sessions(&duty))
                    })
                    .await
            }
            RouteProtocol::Iec104(settings) => {
                let settings = Arc::new(settings);
                supervisor
                    .keep_running(name, move || {
                        tandem_iec104::run(duty.clone(), endpoint, settings.clone(), sessions(&duty))
                    })
                    .await
            }
        });
        actors
    }
}
