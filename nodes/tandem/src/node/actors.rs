//! Which actor does which duty.

use std::{
    collections::HashMap,
    net::SocketAddr,
    sync::{Arc, Mutex},
    time::Duration,
};

use futures_util::future::join_all;
use tandem_actor::{Child, Counter};
use tandem_config::{Address, DeviceProtocol, RouteProtocol, dnp3::Authentication, modbus::Framing, serial};
use tandem_dnp3::{Berth, Carrier, Keyring};
use tandem_modbus::{Line, Reach};
use tandem_points::Key;
use tandem_ports::{Endpoint, Gate, Guard, SerialPort, Sessions, Target};
use tokio::time::{sleep, timeout};

use super::{
    Node,
    duty::{Place, Slot, Work},
    floating,
    hold::NodeDuty,
    points,
    site::Plan,
    vital::lock,
};

/// How long an actor may take to finish what it has begun.
pub(super) const WIND_DOWN: Duration = Duration::from_secs(2);

/// The ports that duties share. One outlives a change to any duty on it.
#[derive(Default)]
pub(super) struct SharedPorts {
    modbus: Shared<Line>,
    dnp3: Shared<tandem_dnp3::Port>,
    iec104: Shared<Gate>,
    hart: Shared<tandem_hart::Loop>,
}

/// By name.
struct Shared<T>(Mutex<HashMap<String, (Place, Arc<T>)>>);

impl<T> Default for Shared<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T> Shared<T> {
    fn at(&self, place: &Place, make: impl FnOnce() -> T) -> Arc<T> {
        let mut all = lock(&self.0);
        all.retain(|name, (known, _)| *name != place.port || known == place);
        all.entry(place.port.clone()).or_insert_with(|| (place.clone(), Arc::new(make()))).1.clone()
    }
}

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

    /// Starts the actors of `duty` anew. Its master is told of a restart, and its program starts warm.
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
        let nothing = slot.route.iter().flat_map(|route| route.map.bytes()).collect();
        self.update(|journal| journal.keep(duty, nothing, self.clock.stamp()));
        if matches!(slot.work, Some(Work::Task(_))) {
            self.set_driven(&slot, false);
        }
        slot.is_retired.send_replace(false);
        self.start_actors(&plan).await;
    }

    async fn actors_for(self: &Arc<Self>, slot: &Arc<Slot>) -> Vec<Child> {
        let (duty, mut actors) = (NodeDuty { node: self.clone(), slot: slot.clone() }, Vec::new());
        for place in slot.places() {
            if let (Some(interface), Some(Endpoint { address: SocketAddr::V4(address), .. })) =
                (place.interface.clone(), place.endpoint())
            {
                let duty = duty.clone();
                let run = move || floating::run(duty.clone(), address, interface.clone());
                actors.push(self.supervisor.keep_running(&format!("{} address", slot.name), run).await);
            }
        }
        let main = match slot.work.clone() {
            None => return actors,
            Some(Work::Memory) => {
                let scheduled = duty.clone();
                let run = move || tandem_logic::run_schedules(scheduled.clone());
                actors.push(self.supervisor.keep_running(&format!("{} schedules", slot.name), run).await);
                duty.keep_running((), |duty, _| points::run_memory(duty)).await
            }
            Some(Work::Task(logic)) => {
                let (desk, folder) = (slot.desk.clone(), self.disk.folder.path().to_owned());
                let here = |port: &tandem_config::Port| match port.on(self.plan().here_id()) {
                    Some(Address::Serial(line)) => self.serial_port(format!("port.{}", port.name), line.clone()),
                    _ => unreachable!("{UNFIT}"),
                };
                duty.keep_running(Vec::from_iter(logic.ports().iter().map(here)), move |duty, ports| {
                    tandem_logic::run_task(duty, logic.clone(), desk.clone(), folder.clone(), ports)
                })
                .await
            }
            Some(Work::Device(places, protocol)) => duty.start_device(&places, protocol).await,
            Some(Work::Route { place, line, protocol }) => duty.start_route(place, line, protocol).await,
            Some(Work::Router(places, rows)) => {
                let berths = Arc::new(places.iter().map(|place| (place.port.clone(), duty.berth(place))).collect());
                duty.keep_running(rows, move |duty, rows| tandem_dnp3::run_router(duty, Arc::clone(&berths), rows))
                    .await
            }
        };
        actors.push(main);
        actors
    }

    fn serial_port(&self, name: String, settings: serial::Settings) -> SerialPort {
        SerialPort { name, settings, supervisor: self.supervisor.clone() }
    }

    fn guard(self: &Arc<Self>, place: &Place) -> Guard {
        let (node, port) = (self.clone(), place.port.clone());
        let refused = move |caller, reason: &str| {
            let is_there = |slot: &&Arc<Slot>| slot.places().iter().any(|place| place.port == port);
            node.plan().slots.iter().filter(is_there).for_each(|slot| slot.monitor.count(Counter::TurnedAway));
            node.note_denial("connection", &format!("port.{port}"), Some(caller), reason);
        };
        Guard::new(&place.protection, |files| self.secrets.credentials(files), refused)
    }

    fn target(self: &Arc<Self>, place: &Place) -> Target {
        Target { address: place.peer(), guard: self.guard(place) }
    }

    fn keyring(&self, settings: Option<&Authentication>) -> Option<Keyring> {
        settings.map(|settings| Keyring {
            update_key: self.secrets.update_key(&settings.update_key),
            settings: settings.clone(),
        })
    }

    fn line(self: &Arc<Self>, place: &Place) -> Arc<Line> {
        self.shared_ports.modbus.at(place, || match place.address.clone() {
            Address::Serial(settings) => Line::serial(self.serial_port(format!("port.{}", place.port), settings)),
            Address::Tcp(_) => Line::tcp(self.target(place)),
            Address::Udp(address) => Line::udp(address),
            _ => unreachable!("{UNFIT}"),
        })
    }
}

const UNFIT: &str = "the site's check allows no such port";

impl Place {
    /// The `host:port` that it calls.
    fn peer(&self) -> String {
        self.address.network().and_then(|network| network.connect).expect(UNFIT)
    }
}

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

    fn berth(&self, place: &Place) -> Berth {
        let port = self.node.shared_ports.dnp3.at(place, || {
            let carrier = match &place.address {
                Address::Serial(settings) => {
                    Carrier::Serial(self.node.serial_port(format!("port.{} line", place.port), settings.clone()))
                }
                address => Carrier::Network {
                    network: address.network().expect(UNFIT),
                    is_floating: place.interface.is_some(),
                    guard: self.node.guard(place),
                },
            };
            tandem_dnp3::Port::new(&place.port, carrier, self.node.supervisor.clone())
        });
        Berth { port, callers: self.slot.callers.clone() }
    }

    async fn start_device(&self, places: &[Place], protocol: DeviceProtocol) -> Child {
        let place = &places[0];
        match (protocol, place.address.clone()) {
            (DeviceProtocol::Iec104(settings), _) => {
                let hosts: Vec<_> = places.iter().map(|place| self.node.target(place)).collect();
                self.keep_running(settings, move |duty, it| tandem_iec104::run_device(duty, hosts.clone(), it)).await
            }
            (DeviceProtocol::Dnp3(settings), _) => {
                let (berth, keyring) = (self.berth(place), self.node.keyring(settings.authentication.as_ref()));
                self.keep_running(settings, move |duty, it| {
                    tandem_dnp3::run_device(duty, berth.clone(), it, keyring.clone())
                })
                .await
            }
            (DeviceProtocol::Modbus(settings), address) => {
                let reach = match (settings.framing, address) {
                    (Framing::Tcp, Address::Tcp(_)) => Reach::Tcp(self.node.target(place)),
                    _ => {
                        let line = self.node.line(place);
                        line.allow_for(settings.timeout);
                        Reach::Line(line)
                    }
                };
                self.keep_running(settings, move |duty, it| tandem_modbus::run_device(duty, reach.clone(), it)).await
            }
            (DeviceProtocol::Profibus(settings), Address::Serial(line)) => {
                let port = self.node.serial_port(format!("{} port", self.slot.name), line);
                self.keep_running(settings, move |duty, it| tandem_profibus::run_slave(duty, port.clone(), it)).await
            }
            (DeviceProtocol::Hart(settings), Address::Serial(line)) => {
                let port = self.node.serial_port(format!("port.{}", place.port), line);
                let shared = self.node.shared_ports.hart.at(place, || tandem_hart::Loop::new(port));
                self.keep_running(settings, move |duty, it| tandem_hart::run_device(duty, shared.clone(), it)).await
            }
            (DeviceProtocol::Sntp(settings), _) => {
                let servers: Vec<_> = places.iter().map(Place::peer).collect();
                self.keep_running(settings, move |duty, it| tandem_sntp::run_client(duty, servers.clone(), it)).await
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

    async fn start_route(&self, place: Place, line: Option<Address>, protocol: RouteProtocol) -> Child {
        let port = match line.unwrap_or(place.address.clone()) {
            Address::Serial(settings) => Some(self.node.serial_port(format!("{} port", self.slot.name), settings)),
            _ => None,
        };
        let (name, supervisor, callers) =
            (self.slot.name.clone(), self.node.supervisor.clone(), self.slot.callers.clone());
        let sessions = move || Sessions::new(&name, &supervisor, callers.clone());
        let guard = self.node.guard(&place);
        match (protocol, place.endpoint(), port) {
            (RouteProtocol::Dnp3(settings), ..) => {
                let (berth, keyring) = (self.berth(&place), self.node.keyring(settings.authentication.as_ref()));
                self.keep_running(settings, move |duty, it| {
                    tandem_dnp3::run_route(duty, berth.clone(), place.address.clone(), it, keyring.clone())
                })
                .await
            }
            (RouteProtocol::Iec104(settings), Some(at), _) => {
                let gate = self.node.shared_ports.iec104.at(&place, || Gate::new(at, guard));
                self.keep_running(settings, move |duty, it| {
                    tandem_iec104::run_route(duty, gate.clone(), it, sessions())
                })
                .await
            }
            (RouteProtocol::Modbus(server), Some(at), _) => {
                self.keep_running(server, move |duty, it| {
                    tandem_modbus::serve_tcp(duty, (at, guard.clone()), it, sessions())
                })
                .await
            }
            (RouteProtocol::Modbus(server), _, Some(port)) => {
                self.keep_running(server, move |duty, it| tandem_modbus::serve_serial(duty, port.clone(), it)).await
            }
            (RouteProtocol::Mail(settings), ..) => {
                let secrets = &self.node.secrets;
                let server = tandem_mail::Server {
                    address: place.peer(),
                    authority: settings.authority.as_ref().map(|file| secrets.text(file, false)),
                    password: settings.login.as_ref().map(|(_, file)| secrets.text(file, true)),
                };
                self.keep_running(settings, move |duty, it| tandem_mail::run_route(duty, server.clone(), it)).await
            }
            (RouteProtocol::Terminal(settings), Some(at), Some(port)) => {
                self.keep_running(settings, move |duty, it| {
                    tandem_ports::serve_terminal(duty, (at, guard.clone()), port.clone(), *it)
                })
                .await
            }
            _ => unreachable!("{UNFIT}"),
        }
    }
}
