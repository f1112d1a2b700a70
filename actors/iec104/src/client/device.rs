//! The actor that listens to one station and commands it, over one of its connections at a time.

use std::{
    collections::{BTreeMap, HashMap},
    fmt::Display,
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::future::select_all;
use tandem_actor::{
    Counter, Deposed, DeviceHold, Duty, Hold, Link, Moment, Order, Outcome, Refusal, Task, or_never, promise, until,
    unwatched,
};
use tandem_config::iec104::{self, DevicePoint};
use tandem_points::{PointId, Quality, Reading};
use tandem_ports::Target;

use super::{
    chores::{Chore, Chores, Ended, Fate},
    conversation::{Conversation, Heard},
    intake::Intake,
    line::Line,
    operation::Operation,
};
use crate::asdu::{Asdu, Content};

/// Controls the station at `hosts`, which are best first, whenever this node holds `duty`.
pub async fn run_device<D: Duty<Hold: DeviceHold>>(duty: D, hosts: Vec<Target>, settings: Arc<iec104::Device>) {
    let outputs = settings.points.iter().filter(|it| it.command.is_some()).map(|it| (it.id, *it)).collect();
    loop {
        let hold = duty.granted().await;
        // An earlier life of this actor may have left a memo on its way.
        unwatched(hold.committed()).await;
        let mut device = Device {
            duty: &duty,
            hold: &hold,
            settings: &settings,
            outputs: &outputs,
            lines: hosts.iter().map(|host| Line::new(host, &settings, duty.monitor())).collect(),
            active: None,
            next_line: 0,
            troubles: BTreeMap::new(),
            health: Health::Doubtful { failures: 0, deadline: Some(Instant::now() + settings.timeout) },
            chores: Chores::new(&settings),
            intake: Intake::new(&settings, &hold.memo().unwrap_or_default()),
            command: None,
            readings: Vec::new(),
            is_leaving: false,
        };
        let Deposed = device.drive().await;
        device.break_off("this node no longer runs the device".into());
    }
}

/// Whether the points can be taken to be current.
#[derive(Clone, Debug, PartialEq, Eq)]
enum Health {
    /// The station has answered an interrogation on the started connection.
    Sound,
    /// Not yet. It is lost after too many `failures`, or if data transfer has not started by the `deadline`.
    Doubtful { failures: usize, deadline: Option<Instant> },
    /// For this reason.
    Lost(String),
}

struct Device<'a, D: Duty> {
    duty: &'a D,
    hold: &'a D::Hold,
    settings: &'a iec104::Device,
    outputs: &'a HashMap<PointId, DevicePoint>,
    lines: Vec<Line<'a>>,
    /// The one on which data transfer is started, or starting.
    active: Option<usize>,
    /// The one that is tried first. So each gets its turn, even if a better one keeps failing.
    next_line: usize,
    health: Health,
    /// The common addresses whose last interrogation has failed, and why.
    troubles: BTreeMap<u16, (Quality, String)>,
    chores: Chores<'a>,
    intake: Intake<'a>,
    command: Option<(Order, Operation<'a>)>,
    /// What is yet to be published, beside the station's own reports.
    readings: Vec<Reading>,
    is_leaving: bool,
}

impl<D: Duty<Hold: DeviceHold>> Device<'_, D> {
    /// Works until the hold ends. A command that has gone out is seen through.
    async fn drive(&mut self) -> Deposed {
        while self.step().await.is_ok()
            && (!self.is_leaving || self.command.as_ref().is_some_and(|(_, it)| it.may_have_acted()))
        {
            self.wait().await;
        }
        Deposed
    }

    /// Nothing is sent between hearing an event and having it stored, since any frame might acknowledge it.
    async fn step(&mut self) -> Result<(), Deposed> {
        promise(self.settings.t0 + self.settings.link.t3 + 2 * self.settings.link.t1 + Duration::from_secs(60));
        let now = self.duty.now();
        (0..self.lines.len()).for_each(|line| self.listen(line, now));
        self.handle_time(now.instant);
        let taken = self.intake.take(now);
        if taken.is_in_doubt {
            self.chores.repeat_interrogation();
        }
        for (reports, memo) in taken.pieces {
            self.hold.publish_reports(&reports, memo, now.instant).await?;
        }
        if !self.readings.is_empty() {
            self.hold.publish(&std::mem::take(&mut self.readings), now.instant).await?;
        }
        if taken.has_changes {
            unwatched(self.hold.stored()).await?;
        }
        self.hold.firm().await?;
        self.ask(self.duty.now());
        // The line with a command goes first, right after the check of the hold.
        for line in self.active.into_iter().chain(0..self.lines.len()) {
            if let Err(error) = self.lines[line].flush().await {
                self.handle_failure(line, &error);
            }
        }
        Ok(())
    }

    fn conversation(&mut self) -> Option<&mut Conversation> {
        self.lines[self.active?].conversation()
    }

    fn listen(&mut self, line: usize, now: Moment) {
        while let Some(heard) = self.lines[line].conversation().and_then(|it| it.next(now.instant).transpose()) {
            match heard {
                Ok(Heard::Asdu(asdu)) => self.handle_asdu(&asdu, now),
                Ok(Heard::Started) => {
                    self.chores.start_up(now.instant);
                    if let Health::Doubtful { deadline, .. } = &mut self.health {
                        *deadline = None;
                    }
                }
                Err(violation) => {
                    violation.counter().inspect(|&counter| self.duty.monitor().count(counter));
                    self.handle_failure(line, &violation);
                }
            }
        }
    }

    fn handle_asdu(&mut self, asdu: &Asdu, now: Moment) {
        self.duty.monitor().add(Counter::Exceptions, asdu.is_refusal().into());
        self.intake.handle(asdu, now);
        if asdu.content() == Some(Content::EndOfInitialisation) {
            tracing::info!("station {} has started anew", asdu.station());
            self.chores.start_up(now.instant);
            self.intake.expect_all();
        }
        let is_received = self.conversation().is_some_and(Conversation::are_commands_received);
        if let Some(outcome) = self.command.as_mut().and_then(|(_, operation)| operation.handle(asdu, is_received)) {
            self.answer(outcome);
        }
        if let Some(ended) = self.chores.handle(asdu, now.instant) {
            self.handle_end(ended, now.instant);
        }
    }

    fn handle_end(&mut self, Ended { chore, station, fate }: Ended, now: Instant) {
        let (what, timeout) = (chore.name(), self.settings.timeout);
        let failure = match &fate {
            Fate::Done => None,
            Fate::Refused(why) => Some((Quality::INVALID, format!("station {station} refuses {what}: {why}"))),
            Fate::Unanswered => {
                self.duty.monitor().count(Counter::Timeouts);
                Some((Quality::COMM_LOST, format!("station {station} did not answer {what} within {timeout:?}")))
            }
        };
        let quality = failure.as_ref().map(|&(quality, _)| quality);
        match chore {
            Chore::Interrogate => self.intake.handle_end((station, false), quality, now),
            Chore::Freeze if fate == Fate::Done => {}
            Chore::Freeze | Chore::ReadCounters => self.intake.handle_end((station, true), quality, now),
            Chore::SetClock => {}
        }
        if chore != Chore::Interrogate {
            return failure.into_iter().for_each(|(_, reason)| tracing::warn!("{reason}"));
        }
        self.troubles.remove(&station);
        self.troubles.extend(failure.map(|failure| (station, failure)));
        let is_silent = |station| matches!(self.troubles.get(&station), Some(&(Quality::COMM_LOST, _)));
        let reason = self.troubles.values().next().map(|(_, reason)| reason.clone());
        // Its link layer may live on while its values stand still.
        if self.chores.stations().all(is_silent) {
            return self.close_active(&reason.unwrap_or_default());
        }
        self.duty.report(reason.map_or(Link::Up, Link::Down));
        if fate != Fate::Unanswered {
            self.health = Health::Sound;
        }
    }

    fn handle_time(&mut self, now: Instant) {
        let timeout = self.settings.timeout;
        match self.command.as_ref().map(|(_, operation)| operation).filter(|operation| now >= operation.deadline) {
            // A late reply must not pass for that to the next command.
            Some(operation) if operation.is_sent() => {
                self.duty.monitor().count(Counter::Timeouts);
                self.close_active(&format!("the device did not answer a command within {timeout:?}"));
            }
            Some(_) => self.break_off("the command waited too long for its turn".into()),
            None => {}
        }
        if let Some(ended) = self.chores.advance(now) {
            self.handle_end(ended, now);
        }
        if matches!(self.health, Health::Doubtful { deadline: Some(deadline), .. } if now >= deadline) {
            self.give_up(format!("data transfer has not started within {timeout:?}"));
        }
    }

    /// Starts a connection if none is, and puts on it what is due.
    fn ask(&mut self, now: Moment) {
        if self.active.is_none() {
            let mut in_turn = (self.next_line..self.lines.len()).chain(0..self.next_line);
            self.active = in_turn.find(|&line| self.lines[line].conversation().is_some());
            if let Some(conversation) = self.conversation() {
                conversation.start(now.instant);
                self.intake.begin();
            }
        }
        let Some(conversation) = self.active.filter(|_| !self.is_leaving).and_then(|it| self.lines[it].conversation())
        else {
            return;
        };
        while conversation.may_send()
            && let Some(request) =
                self.command.as_mut().and_then(|(_, it)| it.next_request(now)).or_else(|| self.chores.next_request(now))
        {
            conversation.send(request, now.instant);
        }
    }

    async fn wait(&mut self) {
        let may_send = !self.is_leaving && self.conversation().is_some_and(|it| it.may_send());
        let must_start = self.active.is_none() && self.lines.iter_mut().any(|line| line.conversation().is_some());
        let deadlines = [
            (must_start || !self.readings.is_empty()).then(Instant::now),
            self.chores.deadline(may_send),
            self.intake.deadline(),
            self.command.as_ref().map(|(_, operation)| operation.deadline),
            if let Health::Doubtful { deadline, .. } = self.health { deadline } else { None },
        ];
        // The started line comes last, so that its flood cannot starve the others.
        let mut waits: Vec<_> = self.lines.iter_mut().enumerate().collect();
        waits.sort_by_key(|&(number, _)| Some(number) == self.active);
        let waits = waits.into_iter().map(|(number, line)| Box::pin(async move { (number, line.wait().await) }));
        let (mut failure, mut order) = (None, None);
        tokio::select! {
            biased;
            () = or_never((!self.is_leaving).then(|| self.hold.ending())) => self.is_leaving = true,
            next = or_never(self.command.is_none().then(|| self.hold.next_order())) => order = Some(next),
            ((line, result), ..) = select_all(waits) => failure = result.err().map(|error| (line, error)),
            () = until(deadlines.into_iter().flatten().min()) => {}
        }
        failure.inspect(|(line, error)| self.handle_failure(*line, error));
        order.into_iter().for_each(|order| self.take_order(order));
    }

    fn take_order(&mut self, order: Order) {
        let output = match order.task {
            Task::Write { point, .. } | Task::Pulse { point, .. } => self.outputs.get(&point),
            Task::Relay(_) => None,
        };
        let operation = match (output, &self.health) {
            (None, _) => Err(Refusal::NotAnOutput),
            (_, Health::Lost(reason)) if self.active.is_none() => Err(Refusal::Unreachable(reason.clone())),
            (Some(output), _) => Operation::new(&order.task, output, self.settings, order.deadline()),
        };
        match operation {
            Ok(operation) => self.command = Some((order, operation)),
            Err(refusal) => order.answer(Outcome::Refused(refusal)),
        }
    }

    /// A station does not tell the state of its outputs, so each has that of the last command that was accepted.
    fn answer(&mut self, outcome: Outcome) {
        let Some((order, _)) = self.command.take() else { return };
        if let (&Task::Write { point, raw, .. }, Outcome::Accepted) = (&order.task, &outcome) {
            self.readings.push(Reading { point, value: Ok(raw), time: self.duty.now().wall });
        }
        order.answer(outcome);
    }

    fn break_off(&mut self, reason: String) {
        if let Some((order, operation)) = self.command.take() {
            order.answer(operation.broken_off(reason));
        }
    }

    fn close_active(&mut self, reason: &impl Display) {
        self.active.inspect(|&line| self.handle_failure(line, reason));
    }

    fn handle_failure(&mut self, line: usize, why: &impl Display) {
        let reason = format!("{}: {why}", self.lines[line].host);
        if self.lines[line].conversation().is_some() && !matches!(self.health, Health::Lost(_)) {
            tracing::warn!("closed {reason}");
        }
        self.lines[line].close();
        if self.active.take_if(|active| *active == line).is_some() {
            self.chores.handle_break();
            self.intake.handle_break(Instant::now());
            self.troubles.clear();
            self.next_line = line + 1;
            self.break_off(reason.clone());
        } else if self.lines.iter_mut().any(|line| line.conversation().is_some()) {
            return;
        }
        let in_time = Instant::now() + self.settings.timeout;
        match self.health {
            Health::Sound => self.health = Health::Doubtful { failures: 1, deadline: Some(in_time) },
            Health::Doubtful { failures, deadline } if failures < self.lines.len() => {
                self.health = Health::Doubtful { failures: failures + 1, deadline: deadline.or(Some(in_time)) };
            }
            Health::Doubtful { .. } | Health::Lost(_) => self.give_up(reason),
        }
    }

    fn give_up(&mut self, reason: String) {
        self.duty.report(Link::Down(reason.clone()));
        self.break_off(reason.clone());
        self.health = Health::Lost(reason);
        let (value, time) = (Err(Quality::COMM_LOST), self.duty.now().wall);
        let inputs = self.settings.points.iter().filter(|point| point.command.is_none());
        self.readings.extend(inputs.map(|point| Reading { point: point.id, value, time }));
    }
}
