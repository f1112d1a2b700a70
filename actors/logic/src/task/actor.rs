//! The actor of a task. It gives the runner its time, commits what that has done, and only then acts on it.

use std::{path::PathBuf, sync::Arc, time::Duration};

use futures_util::{
    FutureExt, StreamExt,
    future::{BoxFuture, join_all},
    stream::{FuturesOrdered, FuturesUnordered},
};
use tandem_actor::{Deposed, Duty, Hold, LogicHold, Outcome, unwatched};
use tandem_ports::SerialPort;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::{Clock, Deed, Desk, Errand, Mode, Runner, Summary, checkpoint::BASE, desk::Request, scanner::Scanner};
use crate::{Logic, logs::Logs, wires::Wire};

/// The pause between scans that have no period, and the longest between cycles that make none.
const SHORT_PAUSE: Duration = Duration::from_millis(1);
const IDLE_PAUSE: Duration = Duration::from_millis(50);
/// How long a handover waits for a scan, and then for the writes under way.
const LAST_WORK: Duration = Duration::from_millis(750);
/// The most cycles whose errands may wait for their commit. Then the scans wait too.
const MAX_UNCOMMITTED: usize = 16;

/// Runs `logic` whenever this node owns it. Its logs go below `folder`, and it has `ports` to itself.
pub async fn run_task<D: Duty<Hold: LogicHold>>(
    duty: D,
    logic: Arc<Logic>,
    desk: Desk,
    folder: PathBuf,
    ports: Arc<Vec<SerialPort>>,
) {
    let scanner = Scanner::new(&logic.task);
    loop {
        let (hold, began) = (duty.granted().await, Instant::now());
        let mut spell = Spell { hold, began, uncommitted: FuturesOrdered::new(), awaited: FuturesUnordered::new() };
        let logs = Logs::new(folder.clone(), logic.task.usb_folder.clone());
        let Ok(mut runner) = spell.take_up(logic.clone(), logs).await else { continue };
        let opened = join_all(Vec::from_iter(ports.iter().map(|port| Wire::open(port, spell.hold.lease())))).await;
        let mut tended: FuturesUnordered<_>;
        (runner.services.wires, tended) = opened.into_iter().unzip();
        tokio::select! {
            _ = spell.run(runner, &scanner, &desk) => {}
            Some(never) = tended.next() => match never {},
        }
    }
}

fn next_due(runner: &Runner<impl LogicHold>, last: Instant) -> Instant {
    let now = Instant::now();
    match runner.logic.task.period {
        _ if !runner.is_scanning() => now + IDLE_PAUSE,
        // Periods that have been missed are not made up.
        Some(period) => (last + period).max(now),
        None => now + SHORT_PAUSE,
    }
}

struct Spell<H> {
    hold: H,
    began: Instant,
    uncommitted: FuturesOrdered<BoxFuture<'static, (Vec<Errand>, Vec<Deed>)>>,
    awaited: FuturesUnordered<BoxFuture<'static, (u64, Outcome)>>,
}

impl<H: LogicHold> Spell<H> {
    fn clock(&self) -> Clock {
        Clock { uptime: self.began.elapsed(), tick: self.hold.tick() }
    }

    /// Waits until all that has been appended is committed, unless the duty ends first.
    async fn catch_up(&mut self) -> Result<(), Deposed> {
        tokio::select! {
            () = unwatched(self.hold.committed()) => self.hold.firm().await,
            () = self.hold.ending() => Err(Deposed),
        }
    }

    async fn take_up(&mut self, logic: Arc<Logic>, logs: Logs) -> Result<Box<Runner<H>>, Deposed> {
        self.catch_up().await?;
        let mut runner = Box::new(Runner::new(logic, self.hold.clone(), logs, self.clock()));
        if let [Some(base), Some(scan)] = [BASE, Summary::PART].map(|name| self.hold.part(name)) {
            runner.resume([&base, &scan], self.hold.goes_on());
        }
        if let Mode::Halted(why) = runner.mode() {
            tracing::error!("the task is halted: {why}");
        }
        self.commit(&mut runner).await?;
        self.hold.note_started();
        self.catch_up().await.map(|()| runner)
    }

    async fn run(&mut self, mut runner: Box<Runner<H>>, scanner: &Scanner<H>, desk: &Desk) -> Result<(), Deposed> {
        let (mut requests, mut due, hold) = (desk.open(), Instant::now(), self.hold.clone());
        loop {
            let draft_by = runner.draft_by().map(|uptime| self.began + uptime).filter(|&by| by < due);
            tokio::select! {
                biased;
                () = hold.ending() => break,
                () = self.act(&mut runner) => {}
                Some(request) = requests.recv() => match request {
                    Request::Look(reply) => drop(reply.send(runner.look())),
                    Request::Instruct(_, reply) if reply.is_closed() => {}
                    Request::Instruct(instruction, reply) => {
                        self.hold.firm().await?;
                        let result = runner.obey(&instruction, self.clock());
                        if runner.is_scanning() {
                            self.commit(&mut runner).await?;
                        } else {
                            runner = self.cycle(runner, scanner).await?;
                            due = next_due(&runner, Instant::now());
                        }
                        reply.send(result).ok();
                    }
                },
                () = sleep_until(draft_by.unwrap_or(due)), if self.uncommitted.len() < MAX_UNCOMMITTED => {
                    if draft_by.is_some() {
                        runner.read(self.clock());
                        self.commit(&mut runner).await?;
                        continue;
                    }
                    runner = self.cycle(runner, scanner).await?;
                    due = next_due(&runner, due);
                }
            }
        }
        let finish = async {
            while !(self.uncommitted.is_empty() && self.awaited.is_empty()) {
                self.act(&mut runner).await;
            }
        };
        timeout(LAST_WORK, finish).await.ok();
        runner.hurry();
        runner.read(self.clock());
        let mut last = runner.draft(self.clock());
        // What has not set out is in the state, and so is left to the next owner.
        last.commit.must_store = true;
        self.hold.commit(&last.commit).await.map(drop)
    }

    async fn cycle(&mut self, mut runner: Box<Runner<H>>, scanner: &Scanner<H>) -> Result<Box<Runner<H>>, Deposed> {
        self.hold.firm().await?;
        let began = Instant::now();
        if runner.begin(self.clock()) {
            let is_whole;
            (runner, is_whole) = scanner.scan(runner, self.hold.ending().then(|()| sleep(LAST_WORK))).await;
            if is_whole { runner.end(began.elapsed()) } else { runner.abandon() }
        }
        // A node that ran the task while the two were cut apart may have had the last word.
        if [BASE, Summary::PART].iter().filter_map(|name| self.hold.part(name)).any(|it| runner.writer.is_foreign(&it))
        {
            runner.writer.forget_base();
        }
        self.commit(&mut runner).await.map(|()| runner)
    }

    async fn commit(&mut self, runner: &mut Runner<H>) -> Result<(), Deposed> {
        let mut draft = runner.draft(self.clock());
        while !draft.commit.parts.is_empty() && !self.hold.commit(&draft.commit).await? {
            runner.redraft(&mut draft);
        }
        runner.appended(&draft);
        if !(draft.errands.is_empty() && draft.deeds.is_empty()) {
            let (committed, hold) = (self.hold.committed(), self.hold.clone());
            self.uncommitted.push_back(Box::pin(async move {
                committed.await;
                hold.firm().await.map(|()| (draft.errands, draft.deeds)).unwrap_or_default()
            }));
        }
        Ok(())
    }

    fn carry_out(&self, deed: Deed, runner: &mut Runner<H>) {
        match deed {
            Deed::Log(entry) => runner.services.logs.write(entry),
            Deed::Send(place, bytes) => drop(place.send(bytes)),
            Deed::Call(ticket, call, patience, unwanted) => {
                let answer = timeout(patience, self.hold.call(call, patience));
                self.awaited.push(Box::pin(async move {
                    tokio::select! {
                        biased;
                        _ = unwanted => (ticket, Outcome::Unknown("the program has stopped".into())),
                        answer = answer => (ticket, answer.unwrap_or_else(|_| Outcome::Unknown("no answer has come in time".into()))),
                    }
                }));
            }
        }
    }

    /// Sends off what has been committed, or takes one outcome. Safe to cancel.
    async fn act(&mut self, runner: &mut Runner<H>) {
        tokio::select! {
            Some((errands, deeds)) = self.uncommitted.next() => {
                for Errand { ticket, point, write } in errands {
                    self.awaited.push(self.hold.write(point, write).map(move |outcome| (ticket, outcome)).boxed());
                }
                deeds.into_iter().for_each(|deed| self.carry_out(deed, runner));
            }
            Some((ticket, outcome)) = self.awaited.next() => runner.hear(ticket, &outcome, self.clock()),
            else => std::future::pending().await,
        }
    }
}
