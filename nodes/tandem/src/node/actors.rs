//! Which actor does which duty.

use std::{
    collections::HashMap,
    net::SocketAddr,
    sync::{Arc, Mutex},
    time::Duration,
};

use futures_util::future::join_all;
use tandem_actor::Child;
use tandem_config::{Address, DeviceProtocol, RouteProtocol, modbus::Framing, serial};
use tandem_modbus::{Line, Reach};
use tandem_points::Key;
use tandem_ports::{Endpoint, SerialPort, Sessions};
use tokio::time::{sleep, timeout};

use super::{
    Node,
    duty::{Slot, Work},
    floating,
    hold::NodeDuty,
    points,
    site::Plan,
    vital::lock,
};

/// How long an actor may take to finish what it has begun.
pub(super) const WIND_DOWN: Duration = Duration::from_secs(2);

/// The lines that devices share, by the names of their ports. One outlives a change to any device on it.
#[derive(Default)]
pub(super) struct Lines(Mutex<HashMap<String, (Address, Arc<Line>)>>);

impl Node {
    /// Starts the actors of each duty that this node may hold, unless they are running.
    pub(super) async fn start_actors(self: &Arc<Self>, plan: &Plan) {
        for slot in plan.all_slots().filter(|slot| lock(&slot.actors).is_empty()) {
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
        let (duty, endpoint) =
            (NodeDuty { node: self.clone(), slot: slot.clone() }, slot.work.as_ref().and_then(Work::endpoint));
        match slot.work.clone() {
            None => Vec::new(),
            Some(Work::Memory) => vec![duty.keep_running((), |duty, _| points::run_memory(duty)).await],
            Some(Work::Device { port, address, protocol }) => vec![duty.start_device(&port, address, protocol).await],
            Some(Work::Route { address, interface, line, protocol }) => {
                let mut actors = Vec::new();
                if let (Some(interface), Some(Endpoint { address: SocketAddr::V4(address), .. })) =
                    (interface, endpoint)
                {
                    let duty = duty.clone();
                    let run = move || floating::run(duty.clone(), address, interface.clone());
                    actors.push(self.supervisor.keep_running(&format!("{} address", slot.name), run).await);
                }
                let port = match line.unwrap_or(address) {
                    Address::Serial(settings) => Some(self.serial_port(format!("{} port", slot.name), settings)),
                    _ => None,
                };
                actors.push(duty.start_route(endpoint, port, protocol).await);
                actors
            }
        }
    }

    fn serial_port(&self, name: String, settings: serial::Settings) -> SerialPort {
        SerialPort { name, settings, supervisor: self.supervisor.clone() }
    }

    fn line(&self, port: &str, address: Address) -> Arc<Line> {
        let mut lines = lock(&self.lines.0);
        if let Some((_, line)) = lines.get(port).filter(|(known, _)| *known == address) {
            return line.clone();
        }
        let line = Arc::new(match address.clone() {
            Address::Serial(settings) => Line::serial(self.serial_port(format!("port.{port}"), settings)),
            Address::Tcp(address) => Line::tcp(address),
            Address::Udp(address) => Line::udp(address),
            Address::Listen(_) | Address::Path(_) => unreachable!("{UNFIT}"),
        });
        lines.insert(port.into(), (address, line.clone()));
        line
    }
}

const UNFIT: &str = "the site's check allows no such port";

impl NodeDuty {
    /// Runs `job`, which is given the duty and its `settings` at each start.
    async fn keep_running<S: Send + Sync + 'static, F: Future<Output = ()> + Send + 'static>(
        &self,
        settings: S,
        job: impl Fn(Self, Arc<S>) -> F + Send + Sync + 'static,
    ) -> Child {
        let (duty, settings) = (self.clone(), Arc::new(settings));
        self.node.supervisor.keep_running(&self.slot.name, move || job(duty.clone(), settings.clone())).await
    }

    async fn start_device(&self, port: &str, address: Address, protocol: DeviceProtocol) -> Child {
        match (protocol, address) {
            (DeviceProtocol::Modbus(settings), address) => {
                let reach = match (settings.framing, address) {
                    (Framing::Tcp, Address::Tcp(address)) => Reach::Tcp(address),
                    (_, address) => {
                        let line = self.node.line(port, address);
                        line.allow_for(settings.timeout);
                        Reach::Line(line)
                    }
                };
                self.keep_running(settings, move |duty, it| tandem_modbus::run_device(duty, reach.clone(), it)).await
            }
            (DeviceProtocol::Gpio(settings), Address::Path(path)) => {
                self.keep_running(settings, move |duty, it| tandem_io::run_gpio(duty, path.clone(), it)).await
            }
            (DeviceProtocol::Iio(settings), Address::Path(path)) => {
                self.keep_running(settings, move |duty, it| tandem_io::run_iio(duty, path.clone(), it)).await
            }
            (DeviceProtocol::Simulator(settings), _) => self.keep_running(settings, tandem_io::run_simulator).await,
            _ => unreachable!("{UNFIT}"),
        }
    }

    async fn start_route(
        &self,
        endpoint: Option<Endpoint>,
        port: Option<SerialPort>,
        protocol: RouteProtocol,
    ) -> Child {
        let (name, supervisor, callers) =
            (self.slot.name.clone(), self.node.supervisor.clone(), self.slot.callers.clone());
        let sessions = move || Sessions::new(&name, &supervisor, callers.clone());
        match (protocol, endpoint, port) {
            (RouteProtocol::Dnp3(settings), Some(at), _) => {
                self.keep_running(settings, move |duty, it| tandem_dnp3::run(duty, at, it, sessions())).await
            }
            (RouteProtocol::Iec104(settings), Some(at), _) => {
                self.keep_running(settings, move |duty, it| tandem_iec104::run(duty, at, it, sessions())).await
            }
            (RouteProtocol::Modbus(server), Some(at), _) => {
                self.keep_running(server, move |duty, it| tandem_modbus::serve_tcp(duty, at, it, sessions())).await
            }
            (RouteProtocol::Modbus(server), _, Some(port)) => {
                self.keep_running(server, move |duty, it| tandem_modbus::serve_serial(duty, port.clone(), it)).await
            }
            (RouteProtocol::Terminal(settings), Some(at), Some(port)) => {
                self.keep_running(settings, move |duty, it| tandem_ports::serve_terminal(duty, at, port.clone(), *it))
                    .await
            }
            _ => unreachable!("{UNFIT}"),
        }
    }
}
