//! The actor that is the slave.

mod line;

use std::{
    convert::Infallible,
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::{FutureExt, future::BoxFuture};
use tandem_actor::{
    Counter, Deposed, DeviceHold, Duty, GatewayHold, Hold, Link, Order, Outcome, Refusal, Task, or_never, promise,
    until,
};
use tandem_config::profibus::Settings;
use tandem_points::{PointId, Quality, Reading, Report, Sample};
use tandem_ports::SerialPort;

use self::line::{Line, News};
use crate::{
    memo::Memo,
    process::{Presence, Process},
    slave::Slave,
};

/// Longer than a reply takes to send.
const LINE_TIME: Duration = Duration::from_secs(5);

type Storing = BoxFuture<'static, Result<(), Deposed>>;

/// Answers the master on `port`, whenever this node holds `duty`.
pub async fn run_slave<D: Duty<Hold: GatewayHold>>(duty: D, port: SerialPort, settings: Arc<Settings>) {
    let shown: Vec<_> = settings.shown.iter().map(|point| point.id).collect();
    loop {
        let hold = duty.granted().await;
        if hold.firm().await.is_err() {
            continue;
        }
        let memo = Memo::decode(&hold.memo().unwrap_or_default(), hold.goes_on());
        let line = Line::new(port.clone(), &settings.rates, memo.rate, hold.lease(), duty.monitor());
        let station = Station {
            process: Process::new(&settings, &memo, |output| hold.starting_value(output), duty.now()),
            slave: Slave::new(&settings, line.rate()),
            duty: &duty,
            hold,
            settings: &settings,
            shown: &shown,
            line,
            port_fault: None,
            proven_rate: memo.rate,
            next_poll: Instant::now(),
            has_started: false,
            offered: None,
            accepted: None,
            request_storing: None,
        };
        let Err(Deposed) = station.run().await;
    }
}

struct Station<'a, D: Duty> {
    duty: &'a D,
    hold: D::Hold,
    settings: &'a Settings,
    shown: &'a [PointId],
    line: Line<'a>,
    port_fault: Option<String>,
    /// The last at which there has been data exchange.
    proven_rate: Option<u32>,
    slave: Slave<'a>,
    process: Process<'a>,
    next_poll: Instant,
    has_started: bool,
    /// The command that the master is to fetch, and by when.
    offered: Option<(Order, Instant)>,
    /// One that it has fetched. The next owner takes its outputs from the journal, so success waits for that.
    accepted: Option<(Order, Storing)>,
    /// What the reply in the mailbox waits for.
    request_storing: Option<Storing>,
}

impl<D: Duty<Hold: GatewayHold>> Station<'_, D> {
    /// Works until the hold ends. A command under way is seen through.
    async fn run(mut self) -> Result<Infallible, Deposed> {
        loop {
            promise(self.settings.poll + LINE_TIME);
            self.catch_up().await?;
            let is_idle = self.offered.is_none() && self.accepted.is_none();
            let deadlines = [self.process.deadline(), self.offered.as_ref().map(|(_, end)| *end), Some(self.next_poll)];
            tokio::select! {
                biased;
                () = self.hold.ending(), if is_idle => return Err(Deposed),
                stored = or_never(self.request_storing.as_mut()) => self.request_storing = stored.map(|()| None)?,
                stored = or_never(self.accepted.as_mut().map(|(_, storing)| storing)) => {
                    stored?;
                    self.accepted.take().into_iter().for_each(|(order, _)| order.answer(Outcome::Accepted));
                }
                order = self.hold.next_order(), if is_idle => self.obey(order),
                news = self.line.next() => self.take(news).await,
                () = until(deadlines.into_iter().flatten().min()) => {}
            }
        }
    }

    async fn take(&mut self, news: News) {
        match news {
            News::Opened(rate) => (self.slave, self.port_fault) = (Slave::new(self.settings, rate), None),
            News::Failed(reason) => self.port_fault = Some(reason),
            News::Telegram(telegram) => {
                let now = self.duty.now();
                self.process.handle_time(now);
                if let Some(reply) = self.slave.handle(&telegram, now.instant, &mut self.process) {
                    self.duty.monitor().count(Counter::FramesIn);
                    self.line.reply(&reply, self.slave.delay()).await;
                }
            }
        }
    }

    fn obey(&mut self, order: Order) {
        let begun = match order.task {
            _ if order.has_expired() => Err(Refusal::Unreachable("the command waited too long for its turn".into())),
            Task::Write { point, raw, rest } => self.process.begin_command(point, raw, rest == Some(raw)),
            Task::Pulse { .. } | Task::Relay(_) => Err(Refusal::Unsuited("PROFIBUS carries only values".into())),
        };
        match begun {
            Ok(()) => self.offered = Some((order, Instant::now() + self.settings.timeout)),
            Err(refusal) => order.answer(Outcome::Refused(refusal)),
        }
    }

    /// Does all that time and telegrams have made due.
    async fn catch_up(&mut self) -> Result<(), Deposed> {
        let now = self.duty.now();
        self.process.handle_time(now);
        if now.instant >= self.next_poll {
            self.process.show(&self.hold.read_live(self.shown));
            self.next_poll = now.instant + self.settings.poll;
        }
        self.duty.report(self.link());
        let has_published = self.publish().await?;
        let mut effects = self.process.take_effects();
        if self.process.presence() == Presence::Exchanging && self.settings.rates.len() > 1 {
            effects.is_memo_due |= self.proven_rate.replace(self.line.rate()) != Some(self.line.rate());
        }
        // Until the points have been told, the journal still has the outputs and the words of an earlier run.
        let starts = has_published && !std::mem::replace(&mut self.has_started, true);
        if effects.is_memo_due || starts {
            let memo = self.process.memo(self.proven_rate).encode();
            self.hold.publish_events(&effects.events, memo, now.instant).await?;
            self.request_storing = Some(self.hold.stored().boxed());
        }
        if starts {
            self.hold.note_started();
        }
        if effects.time.is_some_and(|time| !self.hold.give_time(time)) {
            effects.complaints.push("the master may not set the time, since it is not the `time_source`".into());
        }
        for complaint in effects.complaints {
            tracing::warn!("in the mailbox: {complaint}");
            self.duty.monitor().count(Counter::Exceptions);
        }
        if self.request_storing.is_none() {
            self.process.answer_request(|| self.hold.room_for_events());
        }
        match self.offered.take_if(|(_, end)| effects.is_command_fetched || now.instant >= *end) {
            Some((order, _)) if !effects.is_command_fetched => order.answer(self.process.withdraw_command()),
            // A pulse is timed from this answer.
            Some((order, _)) if matches!(order.task, Task::Write { rest: Some(_), .. }) => {
                order.answer(Outcome::Accepted);
            }
            Some((order, _)) => self.accepted = Some((order, self.hold.stored().boxed())),
            None => {}
        }
        Ok(())
    }

    fn link(&self) -> Link {
        match (&self.port_fault, self.process.presence(), self.slave.fault()) {
            (Some(reason), ..) => Link::Failed(reason.clone()),
            (_, Presence::Exchanging | Presence::Cleared, _) => Link::Up,
            (_, _, Some(fault)) => Link::Down(fault.to_string()),
            (_, _, None) => Link::Down("no master exchanges data".into()),
        }
    }

    /// Says whether the outputs in the journal are those in the words.
    async fn publish(&mut self) -> Result<bool, Deposed> {
        let (now, mut readings, mut reports) = (self.duty.now(), Vec::new(), Vec::new());
        for (point, said) in self.process.take_news() {
            match said {
                Ok((value, quality)) if quality != Quality::GOOD => {
                    reports
                        .push((point, Report { sample: Sample { value, quality, time: now.wall }, is_event: false }));
                }
                _ => readings.push(Reading { point, value: said.map(|(value, _)| value), time: now.wall }),
            }
        }
        if !readings.is_empty() {
            self.hold.publish(&readings, now.instant).await?;
        }
        if !reports.is_empty() {
            self.hold.publish_reports(&reports, None, now.instant).await?;
        }
        Ok(matches!(self.process.presence(), Presence::Exchanging | Presence::Cleared))
    }
}
