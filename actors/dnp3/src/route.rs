//! The actors of a route: one that serves its master, and one for each peer that has been heard.

use std::{
    collections::VecDeque,
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::{FutureExt, future::BoxFuture};
use tandem_actor::{
    Backoff, Child, Counter, Deposed, Duty, Hold, Link, Outcome, RouteHold, Station, or_never, promise, until,
    unwatched,
};
use tandem_config::{
    Address,
    dnp3::{self, Settings},
};
use tandem_ports::Unsent;
use tokio::{sync::mpsc, time::timeout};

use crate::{
    channel::Role,
    network::{Association, Berth, Claim, Happening, News, Tap},
    outstation::{Job, Outstation, Party, PointMap, Source},
    secure::Keyring,
};

/// How long a handover waits for a confirmation, and for a command under way.
const CONFIRM_GRACE: Duration = Duration::from_millis(200);
const COMMAND_GRACE: Duration = Duration::from_millis(1500);
const CALL_PAUSES: Backoff = Backoff::new(Duration::from_millis(50), Duration::from_secs(5));
const DIAL_PAUSES: Backoff = Backoff::new(Duration::from_secs(2), Duration::from_secs(300));
/// The most peers with a session at a time. One more replaces the one that has been silent longest.
const MAX_PEERS: usize = 90;
/// Longer than any fragment takes on any line.
const ROUND: Duration = Duration::from_secs(600);

struct Route<D> {
    duty: D,
    settings: Arc<Settings>,
    map: PointMap,
    address: Address,
    keyring: Option<Keyring>,
}

/// Serves a master on the port at `address`, whenever this node holds `duty`.
pub async fn run_route<D: Duty<Hold: RouteHold>>(
    duty: D,
    berth: Berth,
    address: Address,
    settings: Arc<Settings>,
    keyring: Option<Keyring>,
) {
    let route = Arc::new(Route { duty, map: PointMap::new(&settings.points), settings, address, keyring });
    let dnp3::Link { address, master, .. } = route.settings.link;
    loop {
        let hold = route.duty.granted().await;
        if let Some(keyring) = &route.keyring
            && !keyring.is_at_hand(&route.duty, &hold).await
        {
            continue;
        }
        let (monitor, lease, peers) = (route.duty.monitor(), hold.lease(), route.settings.peers.clone());
        let tap = berth.tap(Claim::Outstation { address, master }, monitor, &lease).await;
        let peers = berth.tap(Claim::Peers { address, peers }, monitor, &lease).await;
        tokio::join!(
            route.serve(&hold, tap, route.settings.link.clone(), Party::Master),
            route.serve_peers(&hold, peers)
        );
    }
}

impl<D: Duty<Hold: RouteHold>> Route<D> {
    async fn serve(&self, hold: &D::Hold, tap: Tap, link: dnp3::Link, party: Party) {
        let (settings, monitor) = (&*self.settings, self.duty.monitor());
        let source = Source { settings, map: &self.map, port: &self.address, station: hold.station() };
        let mut server = Server {
            duty: &self.duty,
            hold,
            party,
            pauses: if tap.gate.port.is_dial_up() { DIAL_PAUSES } else { CALL_PAUSES },
            association: Association::new(
                tap,
                (link, Role::Outstation),
                settings.timeout,
                monitor.clone(),
                hold.lease(),
            ),
            outstation: Outstation::new(source, party, monitor.clone()).secured(self.keyring.clone()),
            job: None,
            next_call: Instant::now(),
            is_up: false,
        };
        let overdue = async {
            hold.ending().await;
            tokio::time::sleep(COMMAND_GRACE).await;
        };
        tokio::select! {
            _ = server.run() => {}
            () = overdue => {}
        }
        if server.is_up {
            server.report(Link::Down("the route has moved to another node".into()));
        }
    }

    async fn serve_peers(self: &Arc<Self>, hold: &D::Hold, mut tap: Tap) {
        // The one that was heard last is at the back.
        let mut peers: VecDeque<(u16, mpsc::Sender<News>, Child)> = VecDeque::new();
        while let Some(news) = tokio::select! { () = hold.ending() => None, news = tap.next() => Some(news) } {
            let News::Frame(_, frame, _) = &news else { continue };
            peers.retain(|(.., actor)| !actor.has_ended());
            let peer = match peers
                .iter()
                .position(|(address, ..)| *address == frame.source)
                .and_then(|place| peers.remove(place))
            {
                Some(peer) => peer,
                None => {
                    let link = dnp3::Link { master: frame.source, dial: None, ..self.settings.link.clone() };
                    let (route, hold, (inbox, branch)) = (self.clone(), hold.clone(), tap.branch());
                    let serve = async move { route.serve(&hold, branch, link, Party::Peer).await };
                    (
                        frame.source,
                        inbox,
                        tap.gate
                            .supervisor()
                            .run_once(&format!("{} peer {}", tap.gate.port.name(), frame.source), serve)
                            .await,
                    )
                }
            };
            self.duty.monitor().add(Counter::BadFrames, peer.1.try_send(news).is_err().into());
            peers.push_back(peer);
            peers.drain(..peers.len().saturating_sub(MAX_PEERS));
        }
        timeout(COMMAND_GRACE, futures_util::future::join_all(peers.iter().map(|(.., actor)| actor.ended())))
            .await
            .ok();
    }
}

/// Joins an outstation to its master or peer, and to the node.
struct Server<'a, D: Duty<Hold: RouteHold>> {
    duty: &'a D,
    hold: &'a D::Hold,
    party: Party,
    association: Association,
    outstation: Outstation<'a, <D::Hold as RouteHold>::Station>,
    job: Option<BoxFuture<'static, Outcome>>,
    pauses: Backoff,
    next_call: Instant,
    is_up: bool,
}

impl<D: Duty<Hold: RouteHold>> Server<'_, D> {
    /// Works until the route has been handed over.
    async fn run(&mut self) -> Result<(), Deposed> {
        let mut leave_at = None;
        loop {
            promise(2 * ROUND);
            self.hold.firm().await?;
            let now = self.work(leave_at.is_some()).await?;
            if self.job.is_none() && leave_at.is_some_and(|leave_at| self.outstation.is_at_rest() || now >= leave_at) {
                return Ok(());
            }
            let deadlines = [self.outstation.deadline(now), leave_at.filter(|_| self.job.is_none()), Some(now + ROUND)];
            tokio::select! {
                biased;
                () = self.hold.ending(), if leave_at.is_none() => {
                    self.outstation.wind_down();
                    leave_at = Some(Instant::now() + CONFIRM_GRACE);
                }
                outcome = or_never(self.job.as_mut()) => {
                    self.job = None;
                    self.outstation.handle_outcome(&outcome, Instant::now());
                }
                happening = self.association.next(), if self.outstation.is_listening() => {
                    self.hold.firm().await?;
                    self.handle(happening);
                }
                () = self.outstation.source.station.changed() => {}
                () = until(deadlines.into_iter().flatten().min()) => {}
            }
        }
    }

    /// Does what is due. Gives the instant as of which it has.
    async fn work(&mut self, is_leaving: bool) -> Result<Instant, Deposed> {
        let now = self.duty.now();
        if self.association.has_session() {
            self.outstation.advance(now);
        } else if self.party == Party::Master
            && !is_leaving
            && self.association.can_call()
            && (!self.association.port().calls_on_demand() || self.outstation.has_news(now.instant))
        {
            self.association.call_at(self.next_call);
        }
        self.outstation
            .take_findings()
            .into_iter()
            .for_each(|finding| finding.record(self.duty, self.association.peer()));
        self.outstation.take_fragments().iter().for_each(|fragment| self.association.send(fragment));
        if self.job.is_none() {
            let (hold, from) = (self.hold, self.association.peer());
            self.job = self.outstation.job().map(|job| match job {
                Job::Command(point, demand) => hold.command(point, demand, from).boxed(),
                Job::Adjust(adjustments) => hold.adjust(adjustments, from).boxed(),
                Job::Store => unwatched(hold.stored())
                    .map(|stored| {
                        stored.map_or_else(|deposed| Outcome::Unknown(deposed.to_string()), |()| Outcome::Accepted)
                    })
                    .boxed(),
            });
        }
        loop {
            match self.association.flush().await {
                Ok(true) => self.outstation.handle_sent(Instant::now()),
                Ok(false) => {}
                Err(Unsent::NotOwner) => {
                    self.hold.firm().await?;
                    continue;
                }
                // The master's own timeout deals with what is lost, and a path that has failed says so itself.
                Err(_) => self.duty.monitor().count(Counter::Timeouts),
            }
            return Ok(now.instant);
        }
    }

    fn handle(&mut self, happening: Happening) {
        match happening {
            Happening::Heard { fragment, .. } => {
                if !self.is_up {
                    self.pauses.reset();
                    self.report(Link::Up);
                }
                fragment.into_iter().for_each(|(fragment, audience)| {
                    self.outstation.handle_fragment(&fragment, audience, self.duty.now());
                });
            }
            Happening::Began => self.end_session(),
            Happening::Ended(reason) => {
                self.end_session();
                self.next_call = Instant::now() + self.pauses.pause();
                self.report(self.association.port_fault().map_or(Link::Down(reason), Link::Failed));
            }
            Happening::Quiet(reason) => self.report(Link::Down(reason)),
            Happening::Port(Ok(())) if self.is_up => {}
            Happening::Port(Ok(())) => {
                self.association.hurry();
                self.next_call = Instant::now();
                self.report(Link::Down("no master has connected".into()));
            }
            Happening::Port(Err(reason)) => self.report(Link::Failed(reason)),
            Happening::Nothing => {}
        }
    }

    fn end_session(&mut self) {
        self.outstation.end_session();
        self.job = None;
    }

    fn report(&mut self, link: Link) {
        self.is_up = link == Link::Up;
        if self.party == Party::Master {
            self.duty.report(link);
        }
    }
}
