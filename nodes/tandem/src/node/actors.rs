//! Which actor does which duty. This is the only place that knows the protocols.

use std::sync::Arc;

use tandem_actor::Child;
use tandem_config::{DeviceProtocol, RouteProtocol};
use tandem_ports::Sessions;

use super::{Node, hold::NodeDuty, steward};

/// Starts the steward, and an actor for each duty that this node may ever hold.
pub(super) async fn start(node: &Arc<Node>) -> Vec<Child> {
    let (supervisor, stewarded) = (&node.supervisor, node.clone());
    let mut actors = vec![supervisor.keep_running("steward", move || steward::run(stewarded.clone())).await];
    let mut duties =
        node.duties.iter().enumerate().map(|(duty, slot)| (&slot.name, NodeDuty { node: node.clone(), duty }));

    for (device, (name, duty)) in node.site.devices.iter().zip(&mut duties) {
        let Some(address) = device.port.on(node.id).filter(|_| device.nodes.contains(&node.id)).cloned() else {
            continue;
        };
        let DeviceProtocol::Modbus(settings) = &device.protocol;
        let settings = Arc::new(settings.clone());
        actors.push(
            supervisor
                .keep_running(name, move || tandem_modbus::run(duty.clone(), address.clone(), settings.clone()))
                .await,
        );
    }

    for (route, (name, duty)) in node.site.routes.iter().zip(duties) {
        let Some(&address) = route.port.on(node.id).filter(|_| route.nodes.contains(&node.id)) else { continue };
        let (route_name, route_supervisor) = (name.clone(), supervisor.clone());
        let sessions = move || Sessions::new(&route_name, &route_supervisor);
        actors.push(match route.protocol.clone() {
            RouteProtocol::Dnp3(settings) => {
                let settings = Arc::new(settings);
                supervisor
                    .keep_running(name, move || tandem_dnp3::run(duty.clone(), address, settings.clone(), sessions()))
                    .await
            }
            RouteProtocol::Iec104(settings) => {
                let settings = Arc::new(settings);
                supervisor
                    .keep_running(name, move || tandem_iec104::run(duty.clone(), address, settings.clone(), sessions()))
                    .await
            }
        });
    }
    actors
}
