//! The actor that follows the triggers, and sends their reports.

use std::{collections::BTreeSet, convert::Infallible, sync::Arc};

use lettre::Message;
use tandem_actor::{Counter, Deposed, Duty, Hold, Link, RouteHold, Station, promise, unwatched};
use tandem_config::mail::{Report, Settings};
use tandem_points::{Event, Lanes, Sample};
use tokio::time::{sleep, timeout};

use crate::{
    compose,
    smtp::{Failure, Server},
};

const TRIES: u32 = 3;
/// That of the memo, which then has the names of the reports that are spent.
const FORMAT: u8 = 1;

/// Sends reports through `server`, whenever this node holds `duty`.
pub async fn run_route<D: Duty<Hold: RouteHold>>(duty: D, server: Server, settings: Arc<Settings>) {
    loop {
        let hold = duty.granted().await;
        let memo = hold.memo().unwrap_or_default();
        let spent = memo.strip_prefix(&[FORMAT]).and_then(|it| postcard::from_bytes(it).ok()).unwrap_or_default();
        let mailer = Mailer { duty: &duty, station: hold.station(), hold, server: &server, settings: &settings, spent };
        let Err(Deposed) = mailer.run().await;
    }
}

struct Mailer<'a, D: Duty<Hold: RouteHold>> {
    duty: &'a D,
    hold: D::Hold,
    station: <D::Hold as RouteHold>::Station,
    server: &'a Server,
    settings: &'a Settings,
    /// The reports that have been sent or given up, and whose triggers have had no other value since.
    spent: BTreeSet<String>,
}

/// Waits for `future`, unless the hold ends first.
async fn while_held<T>(hold: &impl Hold, future: impl Future<Output = T>) -> Result<T, Deposed> {
    tokio::select! {
        biased;
        () = hold.ending() => Err(Deposed),
        result = future => Ok(result),
    }
}

impl<D: Duty<Hold: RouteHold>> Mailer<'_, D> {
    async fn run(mut self) -> Result<Infallible, Deposed> {
        self.duty.report(Link::Down("no report has been sent from this node".into()));
        self.spent.retain(|name| self.settings.reports.iter().any(|report| report.name == *name));
        if !self.hold.goes_on() {
            // The report of an event that still waits may have gone just before the site stopped.
            let waiting = self.station.peek(Lanes::ALL, 1).first().map(|event| event.point);
            let was_in_hand = |report: &&Report| Some(report.trigger) == waiting;
            self.spent.retain(|name| self.settings.reports.iter().filter(was_in_hand).any(|it| it.name == *name));
            self.store();
            self.hold.note_started();
        }
        self.work_off_events().await?;
        // What stands at a start is news, though it may have made no event.
        for report in &self.settings.reports {
            let sample = self.station.read(&[report.trigger])[0];
            // An event that waits is older than the value, or is the value.
            if self.station.waiting() == 0 {
                self.follow(report, Sample { time: self.duty.now().wall, ..sample }).await?;
            }
        }
        loop {
            self.work_off_events().await?;
            while_held(&self.hold, unwatched(self.station.changed())).await?;
        }
    }

    async fn work_off_events(&mut self) -> Result<(), Deposed> {
        loop {
            while_held(&self.hold, self.hold.firm()).await??;
            let [Event { point, sample }] = self.station.peek(Lanes::ALL, 1)[..] else { return Ok(()) };
            self.station.mark_sent(1);
            for report in self.settings.reports.iter().filter(|report| report.trigger == point) {
                self.follow(report, sample).await?;
            }
            self.station.confirm(1);
            tokio::task::consume_budget().await;
        }
    }

    fn store(&self) {
        self.hold.write_memo(postcard::to_extend(&self.spent, vec![FORMAT]).expect("plain data serializes"));
    }

    fn set_spent(&mut self, report: &Report, is_spent: bool) {
        let is_news = if is_spent { self.spent.insert(report.name.clone()) } else { self.spent.remove(&report.name) };
        if is_news {
            self.store();
        }
    }

    /// Does what the trigger of `report` calls for by having `sample`.
    async fn follow(&mut self, report: &Report, sample: Sample) -> Result<(), Deposed> {
        match sample.value == report.equals {
            _ if !sample.quality.is_online() => {}
            false => self.set_spent(report, false),
            true if self.spent.contains(&report.name) => {}
            true => {
                let points: Vec<_> = report.template.sources.iter().map(|source| source.point).collect();
                let (values, times) = (self.station.read_live(&points), [sample.time, self.duty.now().wall]);
                let sent = match compose::message(self.settings, report, &values, times).map_err(|it| it.to_string()) {
                    Ok(message) => self.send(report, &message).await?,
                    Err(reason) => Err(reason),
                };
                self.set_spent(report, true);
                self.account_for(report, sent);
            }
        }
        Ok(())
    }

    fn account_for(&self, Report { name, .. }: &Report, sent: Result<(), String>) {
        self.duty.monitor().count(if sent.is_ok() { Counter::FramesOut } else { Counter::Exceptions });
        match &sent {
            Ok(()) => tracing::info!("the report {name} has been sent"),
            Err(reason) => tracing::error!("the report {name} is given up: {reason}"),
        }
        self.duty.report(sent.map_or_else(Link::Down, |()| Link::Up));
    }

    async fn send(&mut self, report: &Report, message: &Message) -> Result<Result<(), String>, Deposed> {
        let mut tries = 0;
        loop {
            tries += 1;
            promise(3 * self.settings.timeout + self.settings.retry);
            match self.try_once(report, message).await? {
                Err(Failure { reason, may_pass: true }) if tries < TRIES => {
                    self.set_spent(report, false);
                    self.duty.report(Link::Down(reason));
                    while_held(&self.hold, sleep(self.settings.retry)).await?;
                }
                result => return Ok(result.map_err(|failure| failure.reason)),
            }
        }
    }

    async fn try_once(&mut self, report: &Report, message: &Message) -> Result<Result<(), Failure>, Deposed> {
        let beginning = timeout(self.settings.timeout, self.server.begin(self.settings, message, self.duty.monitor()));
        let delivery = match while_held(&self.hold, beginning).await? {
            Ok(Ok(delivery)) => delivery,
            Ok(Err(failure)) => return Ok(Err(failure)),
            Err(_) => return Ok(Err(String::from("the server does not answer").into())),
        };
        for refusal in &delivery.refusals {
            tracing::error!("the report {} does not go to {refusal}", report.name);
            self.duty.monitor().count(Counter::Exceptions);
        }
        // From here on, no other owner may send it.
        self.set_spent(report, true);
        unwatched(self.hold.stored()).await?;
        self.hold.firm().await?;
        Ok(delivery.finish(message, self.settings.timeout).await)
    }
}
