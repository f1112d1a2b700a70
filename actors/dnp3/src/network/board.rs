//! Who is on an open port, and which frames are for whom.

use std::{
    net::SocketAddr,
    ops::RangeInclusive,
    sync::{Arc, Mutex, MutexGuard, PoisonError, Weak},
    time::{Duration, Instant},
};

use tandem_actor::{Counter, Ends, Monitor, Passage};
use tandem_ports::Guard;
use tokio::{
    net::UdpSocket,
    sync::{mpsc, watch},
};

use super::{
    News,
    path::{Outlet, Path, Whereabouts},
};
use crate::link::{Deframer, Frame};

/// How long a connection's frame waits for a station that is behind.
const PATIENCE: Duration = Duration::from_millis(200);
/// The least time between warnings of frames that are for nobody.
const WARNING_PERIOD: Duration = Duration::from_secs(60);

/// The frames that a station takes.
#[derive(Clone, Debug)]
pub(crate) enum Claim {
    Outstation {
        address: u16,
        master: u16,
    },
    Peers {
        address: u16,
        peers: Vec<RangeInclusive<u16>>,
    },
    Master {
        address: u16,
        master: u16,
    },
    /// Whatever is neither to nor from a station of this node.
    Rest,
}

impl Claim {
    /// The address that this node has in it.
    fn own_address(&self) -> Option<u16> {
        match *self {
            Self::Outstation { address, .. } | Self::Peers { address, .. } => Some(address),
            Self::Master { master, .. } => Some(master),
            Self::Rest => None,
        }
    }

    /// Whether it takes `frame` before any wider claim does.
    fn names(&self, frame: &Frame) -> bool {
        match *self {
            Self::Outstation { address, master } => {
                frame.is_from_master()
                    && frame.source == master
                    && (frame.destination == address || frame.is_broadcast())
            }
            Self::Master { address, master } => {
                !frame.is_from_master() && (frame.source, frame.destination) == (address, master)
            }
            Self::Peers { .. } | Self::Rest => false,
        }
    }
}

#[derive(Debug)]
struct Member {
    claim: Claim,
    inbox: mpsc::Sender<News>,
    monitor: Monitor,
    callers: watch::Sender<Vec<SocketAddr>>,
}

#[derive(Debug, Default)]
pub(super) struct Board {
    roll: Mutex<Roll>,
    /// None until the port has been tried.
    pub(super) state: watch::Sender<Option<Result<(), String>>>,
}

#[derive(Debug, Default)]
struct Roll {
    members: Vec<Arc<Member>>,
    /// The connections that have been accepted, oldest first.
    callers: Vec<Arc<Path>>,
    datagrams: Option<(Weak<UdpSocket>, SocketAddr)>,
    last_warning: Option<Instant>,
}

/// Dropping it takes the station off the port.
#[derive(Debug)]
pub(super) struct Membership(Arc<Board>, Arc<Member>);

impl Drop for Membership {
    fn drop(&mut self) {
        self.0.roll().members.retain(|member| !Arc::ptr_eq(member, &self.1));
    }
}

impl Roll {
    fn introduce(&self, path: &Arc<Path>, member: &Member) {
        let expects_callers = |claim: &Claim| !matches!(claim, Claim::Peers { peers, .. } if peers.is_empty());
        let is_for_us = self.members.iter().filter(|member| expects_callers(&member.claim)).count() == 1;
        member.inbox.try_send(News::Caller { path: path.clone(), is_for_us }).ok();
        member.callers.send_replace(self.callers.iter().map(|path| path.ends.peer).collect());
    }

    fn takers(&self, frame: &Frame) -> Vec<Arc<Member>> {
        let those = |is_meant: &dyn Fn(&Claim) -> bool| {
            Some(self.members.iter().filter(|member| is_meant(&member.claim)).cloned().collect::<Vec<_>>())
                .filter(|found| !found.is_empty())
        };
        let is_of_peer = |claim: &Claim| matches!(claim, Claim::Peers { address, peers } if *address == frame.destination && peers.iter().any(|peers| peers.contains(&frame.source)));
        let is_foreign = || !frame.is_broadcast() && !self.is_own(frame.destination) && !self.is_own(frame.source);
        those(&|claim| claim.names(frame))
            .or_else(|| those(&|claim| frame.is_from_master() && is_of_peer(claim)))
            .or_else(|| those(&|claim| matches!(claim, Claim::Rest) && is_foreign()))
            .unwrap_or_default()
    }

    fn is_own(&self, address: u16) -> bool {
        self.members.iter().any(|member| member.claim.own_address() == Some(address))
    }
}

impl Board {
    fn roll(&self) -> MutexGuard<'_, Roll> {
        self.roll.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn join(
        self: &Arc<Self>,
        claim: Claim,
        inbox: mpsc::Sender<News>,
        monitor: Monitor,
        callers: watch::Sender<Vec<SocketAddr>>,
    ) -> Membership {
        let (mut roll, member) = (self.roll(), Arc::new(Member { claim, inbox, monitor, callers }));
        roll.members.push(member.clone());
        roll.callers.iter().filter(|path| !path.has_ended()).for_each(|path| roll.introduce(path, &member));
        Membership(self.clone(), member)
    }

    pub(super) fn report(&self, state: Result<(), String>) {
        self.state.send_if_modified(|known| known.replace(state.clone()) != Some(state));
    }

    pub(super) fn fault(&self) -> Option<String> {
        self.state.borrow().clone()?.err()
    }

    /// Notes for every station that a connection has begun or ended.
    pub(super) fn record(&self, ends: Ends, passage: Passage) {
        let roll = self.roll();
        let counted = roll.members.iter().filter(|member| !matches!(member.claim, Claim::Peers { .. }));
        counted.for_each(|member| member.monitor.record(ends, passage, &[]));
    }

    pub(super) fn add_caller(&self, path: &Arc<Path>) {
        let mut roll = self.roll();
        roll.callers.retain(|path| !path.has_ended());
        roll.callers.push(path.clone());
        roll.members.iter().for_each(|member| roll.introduce(path, member));
    }

    pub(super) fn set_datagrams(&self, socket: &Arc<UdpSocket>, local: SocketAddr) {
        self.roll().datagrams = Some((Arc::downgrade(socket), local));
    }

    /// A station that has connected anew is taken to be the latest caller from its host, and one that is unknown the only caller.
    pub(super) fn find(&self, whereabouts: Option<Whereabouts>) -> Option<Arc<Path>> {
        let roll = self.roll();
        let mut callers = roll.callers.iter().rev().filter(|path| !path.has_ended());
        match whereabouts {
            Some(Whereabouts::Udp(peer)) => {
                roll.datagrams.clone().map(|(socket, local)| Path::new(Ends { local, peer }, Outlet::Udp(socket)))
            }
            Some(Whereabouts::Tcp(peer)) => {
                let same = callers.clone().find(|path| path.ends.peer == peer);
                same.or_else(|| callers.find(|path| path.ends.peer.ip() == peer.ip())).cloned()
            }
            None => callers.next().filter(|_| callers.next().is_none()).cloned(),
        }
    }

    /// Hands out the frames that are whole. Gives the address that the last of them came from.
    pub(super) async fn distribute(&self, path: &Arc<Path>, deframer: &mut Deframer, guard: &Guard) -> Option<u16> {
        let mut source = None;
        loop {
            let frame = deframer.next_frame();
            self.note_noise(path, deframer);
            let Some(frame) = frame else { return source };
            let takers = self.roll().takers(&frame);
            if takers.is_empty() {
                self.note_stray(path, &frame);
                continue;
            }
            if frame.asks() && !guard.may_ask(path.ends.peer) {
                continue;
            }
            source = Some(frame.source);
            path.mark_in_use();
            for Member { inbox, monitor, .. } in takers.iter().map(|member| &**member) {
                monitor.record(path.ends, Passage::Received, &frame.bytes());
                // Only a connection can be made to wait without holding up others.
                let patience = if path.is_connection() { PATIENCE } else { Duration::ZERO };
                let room = match inbox.try_reserve() {
                    Err(_) if !patience.is_zero() => {
                        tokio::time::timeout(patience, inbox.reserve()).await.ok().and_then(Result::ok)
                    }
                    room => room.ok(),
                };
                monitor.count(if room.is_some() { Counter::FramesIn } else { Counter::BadFrames });
                room.into_iter().for_each(|room| room.send(News::Frame(path.clone(), frame.clone(), Instant::now())));
            }
        }
    }

    /// Nobody can tell whom noise was meant for, so it counts for all. The first station's trace shows it.
    pub(super) fn note_noise(&self, path: &Path, deframer: &mut Deframer) {
        let (faults, noise) = deframer.take_faults();
        if faults > 0 || !noise.is_empty() {
            let roll = self.roll();
            let counted = roll.members.iter().filter(|member| !matches!(member.claim, Claim::Peers { .. }));
            counted.for_each(|member| member.monitor.add(Counter::BadFrames, faults));
            roll.members.iter().take(1).for_each(|member| member.monitor.record(path.ends, Passage::Received, &noise));
        }
    }

    fn note_stray(&self, path: &Path, frame: &Frame) {
        let mut roll = self.roll();
        roll.members
            .iter()
            .take(1)
            .for_each(|member| member.monitor.record(path.ends, Passage::Received, &frame.bytes()));
        // On a line, frames for others and echoes are in order.
        let is_odd = path.whereabouts().is_some() || roll.is_own(frame.destination);
        if is_odd && roll.last_warning.is_none_or(|time| time.elapsed() >= WARNING_PERIOD) {
            roll.last_warning = Some(Instant::now());
            let Frame { source, destination, .. } = frame;
            tracing::warn!(
                "ignoring frames from {source} to {destination}: no route or device on this port has those addresses"
            );
        }
    }
}
