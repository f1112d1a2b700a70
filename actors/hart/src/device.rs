//! The actor that polls one device.

use std::{
    collections::BTreeSet,
    sync::{Arc, PoisonError, Weak},
    time::{Duration, Instant},
};

use tandem_actor::{
    Deposed, DeviceHold, Duty, Hold, Lease, Link, Order, Outcome, Refusal, Task, promise, until, unwatched,
};
use tandem_config::hart::{Point, Settings};
use tandem_points::{Quality, Reading, Report, Sample};
use tandem_ports::SerialPort;
use tokio::sync::Mutex;

use crate::{
    line::{Call, Failure, Line},
    readings::{command_for, value},
    universal::{Identity, Reply, command},
};

/// Longer than any one request waits for the loop and for the bytes of its reply.
const LINE_TIME: Duration = Duration::from_secs(30);
/// The least time between tries of a port that has failed.
const REOPENING: Duration = Duration::from_secs(1);
/// A device that is lost leaves the loop to the others for this many times as long as it has just had it.
const LIVE_SHARE: u32 = 3;

/// The loop during one ownership. Its lock is the queue of the devices.
type Spell = Mutex<Option<Line>>;

/// A loop that several devices may share. It is open only while one of them is running.
#[derive(Debug)]
pub struct Loop {
    port: SerialPort,
    /// With the epoch of the ownership that it belongs to.
    spell: std::sync::Mutex<(u64, Weak<Spell>)>,
}

impl Loop {
    /// That behind the modem on `port`.
    pub fn new(port: SerialPort) -> Self {
        Self { port, spell: std::sync::Mutex::default() }
    }

    fn join(&self, lease: &Lease) -> Arc<Spell> {
        let mut known = self.spell.lock().unwrap_or_else(PoisonError::into_inner);
        let spell = known.1.upgrade().filter(|_| known.0 == lease.epoch()).unwrap_or_default();
        *known = (lease.epoch(), Arc::downgrade(&spell));
        spell
    }
}

/// Polls a device on `line`, whenever this node holds `duty`.
pub async fn run_device<D: Duty<Hold: DeviceHold>>(duty: D, line: Arc<Loop>, settings: Arc<Settings>) {
    let commands = settings.points.iter().map(|point| command_for(point.item));
    let commands = commands.chain([command::READ_VARIABLES]).collect();
    loop {
        let hold = duty.granted().await;
        let device = Device {
            duty: &duty,
            hold: &hold,
            port: &line.port,
            settings: &settings,
            commands: &commands,
            identity: None,
        };
        tokio::select! {
            biased;
            () = hold.ending() => {}
            _ = device.poll_for_ever(line.join(&hold.lease())) => {}
        }
    }
}

struct Device<'a, D: Duty> {
    duty: &'a D,
    hold: &'a D::Hold,
    port: &'a SerialPort,
    settings: &'a Settings,
    /// Those that make a round.
    commands: &'a BTreeSet<u8>,
    /// It is forgotten when the device is lost, since another may be put in its place.
    identity: Option<Identity>,
}

impl<D: Duty<Hold: DeviceHold>> Device<'_, D> {
    async fn poll_for_ever(mut self, spell: Arc<Spell>) -> Result<(), Deposed> {
        let mut due = Instant::now();
        loop {
            let (order, mut line) = unwatched(async { (self.next_order(due).await, spell.lock().await) }).await;
            self.hold.firm().await?;
            if let Some(order) = order {
                let outcome = self.obey(&order, &mut line).await;
                order.answer(outcome);
                // So a run of orders cannot stop the polls.
                if Instant::now() < due {
                    continue;
                }
            }
            let began = Instant::now();
            due = began.max(due + self.settings.poll);
            let Err(failure) = self.poll(&mut line).await else { continue };
            let (link, pause) = match failure {
                Failure::Unsent(_) if !self.hold.is_firm() => continue,
                Failure::Port(reason) => {
                    *line = None;
                    (Link::Failed(reason), REOPENING)
                }
                failure => (Link::Down(failure.to_string()), LIVE_SHARE * began.elapsed()),
            };
            (self.identity, due) = (None, due.max(Instant::now() + pause));
            self.duty.report(link);
            self.spoil(self.settings.points.iter(), Quality::COMM_LOST, began).await?;
        }
    }

    /// Gives nothing once a poll is `due`.
    async fn next_order(&self, due: Instant) -> Option<Order> {
        tokio::select! {
            biased;
            order = self.hold.next_order() => Some(order),
            () = until(Some(due)) => None,
        }
    }

    /// A request is a command and its data. The answer is the response code, the status and the data.
    async fn obey(&self, order: &Order, line: &mut Option<Line>) -> Outcome {
        let unreachable = |reason: String| Outcome::Refused(Refusal::Unreachable(reason));
        let Task::Relay(request) = &order.task else { return Outcome::Refused(Refusal::NotAnOutput) };
        let (Some(line), Some(identity), [command, data @ ..]) = (line, &self.identity, &request[..]) else {
            return unreachable("the device has not been found".into());
        };
        promise(self.settings.manner.timeout * 6 + 2 * LINE_TIME);
        let call = Call { manner: &self.settings.manner, monitor: self.duty.monitor() };
        if line.await_turn(call, order.deadline()).await.is_err() || order.has_expired() {
            return unreachable("the request waited too long for its turn".into());
        }
        match line.tell(call, identity, *command, data.into()).await {
            Ok(Reply { code, status, data }) => Outcome::Answered([&[code, status], &data[..]].concat()),
            Err(Failure::Refused { code }) => Outcome::Answered(vec![code, 0]),
            Err(Failure::Unsent(reason)) => unreachable(reason),
            Err(failure) => Outcome::Unknown(failure.to_string()),
        }
    }

    async fn poll(&mut self, line: &mut Option<Line>) -> Result<(), Failure> {
        let call = Call { manner: &self.settings.manner, monitor: self.duty.monitor() };
        let patience = (u32::from(call.manner.retries) + 1) * (3 * call.manner.timeout + LINE_TIME);
        promise(2 * patience);
        let line = match line {
            Some(line) => line,
            None => line.insert(Line::open(self.port, self.hold.lease()).await?),
        };
        let identity = match self.identity {
            Some(known) => known,
            None => *self.identity.insert(line.identify(call, &self.settings.locator).await?),
        };
        for &command in self.commands {
            let asked = Instant::now();
            let reply = line.read(call, &identity, command).await?;
            self.duty.report(Link::Up);
            self.publish(command, &identity, &reply, asked)
                .await
                .map_err(|deposed| Failure::Unsent(deposed.to_string()))?;
            promise(patience);
        }
        Ok(())
    }

    async fn publish(&self, command: u8, identity: &Identity, reply: &Reply, asked: Instant) -> Result<(), Deposed> {
        let (time, mut reports, mut missing) = (self.duty.now().wall, Vec::new(), Vec::new());
        for point in self.settings.points.iter().filter(|point| command_for(point.item) == command) {
            match value(point, identity, reply) {
                Some((value, quality)) => {
                    reports.push((point.id, Report { sample: Sample { value, quality, time }, is_event: false }));
                }
                None => missing.push(point),
            }
        }
        self.hold.publish_reports(&reports, None, asked).await?;
        self.spoil(missing.into_iter(), Quality::INVALID, asked).await
    }

    async fn spoil(&self, points: impl Iterator<Item = &Point>, why: Quality, asked: Instant) -> Result<(), Deposed> {
        let time = self.duty.now().wall;
        let readings: Vec<_> = points.map(|point| Reading { point: point.id, value: Err(why), time }).collect();
        self.hold.publish(&readings, asked).await
    }
}
