//! A line that several devices share, and that carries one request at a time.

use std::{
    collections::BTreeMap,
    sync::{Arc, PoisonError, Weak},
    time::{Duration, Instant},
};

use tandem_actor::{Counter, Hold, Lease, Passage, until};
use tandem_ports::{SerialPort, Target, Unsent};
use tokio::sync::{Mutex, OwnedMutexGuard};

use super::{
    carrier::{Carrier, Way},
    owed::{Owed, clearing_read},
    wire::{Exchange, Failure},
};
use crate::{
    pdu,
    rtu::{self, Framer, Piece},
};

/// For each second that a dead device takes, the live ones get this many.
const LIVE_SHARE: u32 = 3;
/// How long a USB adapter may hold back the bytes of a frame.
const ADAPTER_LATENCY: Duration = Duration::from_millis(50);
/// The most reads that are spent on clearing the way for one request.
const MAX_CLEARING_READS: usize = 4;
/// The most reads of the port that are taken in before a request, so that a babbling station cannot hold that up.
const MAX_LEFTOVERS: usize = 2048;

/// A serial line, on this host or behind a TCP or UDP port. It is open only while some device on it is running.
#[derive(Debug)]
pub struct Line {
    way: Arc<Way>,
    /// With the epoch of the ownership that it belongs to.
    spell: std::sync::Mutex<(u64, Weak<Spell>)>,
    /// Of any device that is or has been on it.
    longest_timeout: std::sync::Mutex<Duration>,
}

impl Line {
    /// One on this host.
    pub fn serial(port: SerialPort) -> Self {
        Self::new(Way::Serial(port))
    }

    /// One that is reached by a connection to `host:port`.
    pub fn tcp(target: Target) -> Self {
        Self::new(Way::Tcp(target))
    }

    /// One that is reached by datagrams to `host:port`.
    pub fn udp(address: String) -> Self {
        Self::new(Way::Udp(address))
    }

    fn new(way: Way) -> Self {
        Self { way: Arc::new(way), spell: std::sync::Mutex::default(), longest_timeout: std::sync::Mutex::default() }
    }

    /// A device with this `timeout` is on it. A new owner waits for the longest before it sends.
    pub fn allow_for(&self, timeout: Duration) -> Duration {
        let mut longest = self.longest_timeout.lock().unwrap_or_else(PoisonError::into_inner);
        *longest = timeout.max(*longest);
        *longest
    }

    pub(super) fn join(&self, lease: Lease) -> Access {
        let mut known = self.spell.lock().unwrap_or_else(PoisonError::into_inner);
        let spell = known.1.upgrade().filter(|_| known.0 == lease.epoch()).unwrap_or_else(|| {
            let (state, now) =
                (State::new(self.way.clone(), lease.clone(), self.allow_for(Duration::ZERO)), Instant::now());
            Arc::new(Spell {
                probes: Arc::new(Mutex::new(now)),
                polls: Arc::default(),
                state: Arc::new(Mutex::new(state)),
            })
        });
        *known = (lease.epoch(), Arc::downgrade(&spell));
        Access(spell)
    }
}

/// Who goes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Urgency {
    /// It waits only for the exchange under way, and for other commands.
    Command,
    /// Polls take turns.
    Poll,
    /// The poll of a device that is silent. All of these together get a small share of the line.
    Probe,
}

/// The line during one ownership. Each lock is a queue, and one leads into the next.
struct Spell {
    /// With the time before which none may begin.
    probes: Arc<Mutex<Instant>>,
    polls: Arc<Mutex<()>>,
    state: Arc<Mutex<State>>,
}

#[derive(Clone)]
pub(super) struct Access(Arc<Spell>);

impl Access {
    pub(super) async fn turn(self, urgency: Urgency) -> Turn {
        let mut turn = (None, None);
        if urgency == Urgency::Probe {
            let gate = self.0.probes.clone().lock_owned().await;
            until(Some(*gate)).await;
            turn.0 = Some(gate);
        }
        if urgency != Urgency::Command {
            turn.1 = Some(self.0.polls.clone().lock_owned().await);
        }
        Turn { state: self.0.state.clone().lock_owned().await, probe: turn.0, _poll: turn.1, began: Instant::now() }
    }
}

/// The sole use of the line.
pub(super) struct Turn {
    state: OwnedMutexGuard<State>,
    probe: Option<OwnedMutexGuard<Instant>>,
    _poll: Option<OwnedMutexGuard<()>>,
    began: Instant,
}

impl Drop for Turn {
    fn drop(&mut self) {
        if let Some(gate) = &mut self.probe
            && std::mem::take(&mut self.state.has_live_device)
        {
            **gate = Instant::now() + LIVE_SHARE * self.began.elapsed();
        }
    }
}

impl Turn {
    pub(super) async fn exchange(&mut self, exchange: &Exchange<'_, impl Hold>) -> Result<Vec<u8>, Failure> {
        let state = &mut *self.state;
        let mut carrier = state.take_carrier(exchange).await?;
        let reply = state.exchange(&mut carrier, exchange).await;
        state.has_live_device |= reply.is_ok();
        if !matches!(reply, Err(Failure::Io(_) | Failure::Port(_))) {
            state.carrier = Some(carrier);
        }
        reply
    }
}

struct State {
    way: Arc<Way>,
    lease: Lease,
    first_wait: Duration,
    carrier: Option<Carrier>,
    framer: Framer,
    /// By station.
    owed: BTreeMap<u16, Owed>,
    /// Until when a reply to another node, or to an exchange that was given up, may come.
    busy_until: Option<Instant>,
    last_byte: Instant,
    /// Whether any device has answered since the last probe.
    has_live_device: bool,
}

impl State {
    fn new(way: Arc<Way>, lease: Lease, first_wait: Duration) -> Self {
        let (framer, owed, last_byte) = (Framer::new(way.silence(), false), BTreeMap::new(), Instant::now());
        Self {
            way,
            lease,
            first_wait,
            carrier: None,
            framer,
            owed,
            busy_until: None,
            last_byte,
            has_live_device: false,
        }
    }

    fn owed_by(&mut self, exchange: &Exchange<'_, impl Hold>) -> &mut Owed {
        self.owed.entry(exchange.settings.unit.number).or_default()
    }

    async fn take_carrier(&mut self, exchange: &Exchange<'_, impl Hold>) -> Result<Carrier, Failure> {
        if let Some(mut carrier) = self.carrier.take()
            && self.take_leftovers(&mut carrier, exchange).await.is_ok()
        {
            return Ok(carrier);
        }
        exchange.permit().await?;
        let carrier =
            Carrier::open(&self.way, self.lease.clone(), exchange.settings.timeout).await.map_err(Failure::Port)?;
        exchange.monitor.record(carrier.ends(), Passage::Opened, &[]);
        self.framer = Framer::new(self.way.silence(), false);
        // A port that is known to echo drops that itself.
        self.framer.echoes = if let Way::Serial(port) = &*self.way { port.settings.echo.map(|_| false) } else { None };
        self.busy_until.get_or_insert(Instant::now() + self.first_wait.max(exchange.settings.timeout));
        Ok(carrier)
    }

    async fn take_leftovers(
        &mut self,
        carrier: &mut Carrier,
        exchange: &Exchange<'_, impl Hold>,
    ) -> Result<(), Failure> {
        for _ in 0..MAX_LEFTOVERS {
            if !self.hear(carrier, exchange, Instant::now()).await? {
                break;
            }
            self.find_answer(exchange, None);
        }
        Ok(())
    }

    async fn exchange(
        &mut self,
        carrier: &mut Carrier,
        exchange: &Exchange<'_, impl Hold>,
    ) -> Result<Vec<u8>, Failure> {
        if let (Carrier::Serial(serial), Some(number)) = (&carrier, &exchange.settings.dial) {
            exchange.permit().await?;
            serial.sender().call(number).await.map_err(|unsent| match unsent {
                Unsent::Failed(error) => Failure::Port(error.to_string()),
                unsent => unsent.into(),
            })?;
        }
        for _ in 0..MAX_CLEARING_READS {
            // Until a read has shown whether the line echoes, an echo could pass for the reply to a write.
            let may_echo = self.framer.echoes.is_none() && pdu::is_mirrored(exchange.pdu);
            self.owed_by(exchange).give_up_for(exchange.pdu, Instant::now());
            if !may_echo && !self.owed_by(exchange).is_in_the_way_of(exchange.pdu) {
                let reply = self.send_and_wait(carrier, exchange).await;
                if reply.is_err() {
                    self.owed_by(exchange).handle_timeout(exchange.settings.timeout, Instant::now());
                }
                return reply;
            }
            let read = clearing_read(exchange.pdu);
            self.send_and_wait(carrier, &Exchange { pdu: &read, ..*exchange }).await.map_err(
                |failure| match failure {
                    Failure::Io(error) => Failure::Port(error.to_string()),
                    Failure::Timeout(_) => Failure::Unsent(failure.to_string()),
                    failure => failure,
                },
            )?;
        }
        Err(Failure::Unsent("the device is still answering earlier requests".into()))
    }

    async fn send_and_wait(
        &mut self,
        carrier: &mut Carrier,
        exchange: &Exchange<'_, impl Hold>,
    ) -> Result<Vec<u8>, Failure> {
        let &Exchange { settings, monitor, pdu, .. } = exchange;
        self.await_quiet(carrier, exchange).await?;
        let delay = if let Way::Serial(port) = &*self.way { port.settings.longest_delay() } else { Duration::ZERO };
        let (frame, latest) = (rtu::frame(settings.unit, pdu), Instant::now() + delay + settings.timeout);
        exchange.permit().await?;
        self.framer.handle_sent(&frame, pdu::is_mirrored(pdu));
        self.owed_by(exchange).handle_sent(pdu);
        let earlier = self.busy_until.replace(latest);
        let sent =
            carrier.send(&frame, exchange.deadline.map_or(latest, |deadline| deadline.min(latest)), settings.timeout);
        sent.await.inspect_err(|_| {
            self.busy_until = earlier;
            self.framer.forget_sent();
        })?;
        monitor.record(carrier.ends(), Passage::Sent, &frame);
        monitor.count(Counter::FramesOut);
        // A long reply on a slow line is not late while its bytes keep coming.
        let (end, longest) = (Instant::now() + settings.timeout, self.way.time_of_longest_frame());
        let reply = loop {
            let end = end.max(self.last_byte + self.way.silence() + ADAPTER_LATENCY).min(end + longest);
            if Instant::now() >= end + settings.timeout || !self.hear(carrier, exchange, end).await? {
                break Err(Failure::Timeout(settings.timeout));
            }
            if let Some(reply) = self.find_answer(exchange, Some(pdu)) {
                break Ok(reply);
            }
        };
        self.busy_until = earlier;
        exchange.count(&reply);
        reply
    }

    async fn await_quiet(&mut self, carrier: &mut Carrier, exchange: &Exchange<'_, impl Hold>) -> Result<(), Failure> {
        let free = self.busy_until.unwrap_or(self.last_byte);
        let give_up = free.max(Instant::now()) + exchange.settings.timeout + self.way.time_of_longest_frame();
        while self
            .hear(carrier, exchange, free.max(self.quiet_at()))
            .await
            .map_err(|failure| Failure::Port(failure.to_string()))?
        {
            self.find_answer(exchange, None);
            if Instant::now() >= give_up {
                return Err(Failure::Unsent("the line is never quiet".into()));
            }
        }
        Ok(())
    }

    fn quiet_at(&self) -> Instant {
        self.last_byte + self.way.silence() + if self.framer.is_amid_frame() { ADAPTER_LATENCY } else { Duration::ZERO }
    }

    /// Takes in the next bytes, and says whether any came by `end`.
    async fn hear(
        &mut self,
        carrier: &mut Carrier,
        exchange: &Exchange<'_, impl Hold>,
        end: Instant,
    ) -> Result<bool, Failure> {
        let (time, bytes) = tokio::select! {
            biased;
            received = carrier.receive() => received?,
            () = until(Some(end)) => return Ok(false),
        };
        exchange.monitor.record(carrier.ends(), Passage::Received, &bytes);
        self.framer.handle_bytes(&bytes, time);
        self.last_byte = time;
        Ok(true)
    }

    /// Goes through the frames that have come, and gives the one that answers the `awaited` request.
    fn find_answer(&mut self, exchange: &Exchange<'_, impl Hold>, awaited: Option<&[u8]>) -> Option<Vec<u8>> {
        let unit = exchange.settings.unit;
        while let Some(piece) = self.framer.poll(unit.is_extended, |_| true) {
            let Piece::Frame(from, reply) = piece else {
                exchange.monitor.count(Counter::BadFrames);
                continue;
            };
            let request = self.owed.get_mut(&from).and_then(|owed| owed.handle_reply(&reply));
            if from == unit.number && awaited.is_some() && request.as_deref() == awaited {
                self.framer.handle_answer();
                return Some(reply);
            }
        }
        None
    }
}

impl Way {
    /// The silence between frames. On a network, any piece may begin one.
    fn silence(&self) -> Duration {
        if let Self::Serial(port) = self { rtu::silence(&port.settings) } else { Duration::ZERO }
    }

    fn time_of_longest_frame(&self) -> Duration {
        if let Self::Serial(port) = self { port.settings.time_of(rtu::MAX_BYTES) } else { Duration::ZERO }
    }
}

impl From<Unsent> for Failure {
    fn from(unsent: Unsent) -> Self {
        match unsent {
            Unsent::NotOwner => Self::NotOwner,
            Unsent::Withheld(reason) => Self::Unsent(reason),
            Unsent::Failed(error) => Self::Io(error),
        }
    }
}
