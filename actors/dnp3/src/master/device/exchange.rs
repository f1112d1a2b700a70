//! One request to a device, and all that is heard until it is answered.

use std::time::{Duration, Instant};

use tandem_actor::{Counter, Deposed, DeviceHold, Duty, Hold, Link, or_never, promise, unwatched};
use tandem_ports::Unsent;

use super::{Device, ROUND};
use crate::{
    master::{client::Heard, intake::Occasion, schedule::Task},
    network::Happening,
    request::control,
    response::{Iin, Response},
    secure::{Finding, is_critical, message::Message},
};

/// A device may have stopped waiting for a confirmation that takes longer.
const PROMPT: Duration = Duration::from_millis(250);
/// The most bytes of objects that are gathered from one response.
const MAX_REPLY_BYTES: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Purpose {
    /// It is whole if it reads every event class.
    Poll {
        is_whole: bool,
    },
    Chore,
    /// It must not begin after this time. Once it has, a handover waits for it.
    Order(Instant),
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
    /// Nothing of the request has gone out.
    #[error("{0}")]
    Unsent(String),
    #[error("the device did not answer within {0:?}")]
    Silent(Duration),
    /// It has failed Secure Authentication.
    #[error("{reason}")]
    Denied { reason: String, may_have_run: bool },
    /// It may have gone out.
    #[error("{0}")]
    Broken(String),
    #[error(transparent)]
    Deposed(#[from] Deposed),
}

impl Failure {
    /// Outside a request, any other failure shows in the next.
    pub(super) fn unless_deposed(self) -> Result<(), Deposed> {
        if let Self::Deposed(deposed) = self { Err(deposed) } else { Ok(()) }
    }
}

pub(super) struct Reply {
    /// The errors of every fragment.
    pub(super) iin: Iin,
    /// Unless it is to a poll.
    pub(super) objects: Vec<u8>,
    pub(super) asked: Instant,
}

impl<D: Duty<Hold: DeviceHold>> Device<'_, D> {
    pub(super) async fn ask(&mut self, function: u8, objects: &[u8], purpose: Purpose) -> Result<Reply, Failure> {
        self.connect(purpose).await?;
        if self.client.prover.as_ref().is_some_and(|prover| prover.wants_keys(function, Instant::now())) {
            match self.change_keys(purpose).await {
                // The keys were only for what comes unsolicited.
                Err(Failure::Denied { .. }) if !is_critical(function) => {}
                changed => changed?,
            }
        }
        self.exchange(function, objects, purpose).await
    }

    pub(super) async fn exchange(&mut self, function: u8, objects: &[u8], purpose: Purpose) -> Result<Reply, Failure> {
        self.hold.firm().await.map_err(|deposed| {
            if let Purpose::Order(_) = purpose { Failure::Unsent(deposed.to_string()) } else { deposed.into() }
        })?;
        if matches!(purpose, Purpose::Order(deadline) if Instant::now() >= deadline) {
            return Err(Failure::Unsent("the command waited too long for its turn".into()));
        }
        self.client.request(function, objects);
        let mut reply = Reply { iin: Iin::empty(), objects: Vec::new(), asked: Instant::now() };
        let result = match self.client.association.flush().await {
            Ok(_) => self.gather(&mut reply, purpose).await,
            Err(Unsent::Failed(error)) => Err(Failure::Broken(error.to_string())),
            Err(unsent) => Err(Failure::Unsent(unsent.to_string())),
        };
        if result.is_err() {
            self.client.give_up();
            self.intake.doubt();
        }
        result.map(|()| reply)
    }

    async fn connect(&mut self, purpose: Purpose) -> Result<(), Failure> {
        if self.client.association.is_open() {
            return Ok(());
        }
        // The end of the last session may not have been heard of yet.
        self.client.association.close();
        self.intake.doubt();
        self.client.association.call_at(Instant::now());
        while !self.client.association.has_session() {
            match self.hear(purpose).await? {
                Heard::Other(Happening::Ended(reason)) => return Err(Failure::Unsent(reason)),
                Heard::Other(Happening::Began) => {}
                heard => self.overhear(heard).await?,
            }
        }
        Ok(())
    }

    async fn hear(&mut self, purpose: Purpose) -> Result<Heard, Deposed> {
        promise(ROUND);
        let gives_way = !matches!(purpose, Purpose::Order(_));
        tokio::select! {
            biased;
            heard = self.client.next() => Ok(heard),
            () = or_never(gives_way.then(|| self.hold.ending())) => Err(Deposed),
        }
    }

    async fn gather(&mut self, reply: &mut Reply, purpose: Purpose) -> Result<(), Failure> {
        self.client.wait_anew();
        loop {
            match self.hear(purpose).await? {
                Heard::Response(response) => {
                    let is_last = response.has(control::FINAL);
                    reply.iin |= response.iin & Iin::ERRORS;
                    if !matches!(purpose, Purpose::Poll { .. }) && reply.objects.len() < MAX_REPLY_BYTES {
                        reply.objects.extend(&response.objects);
                    }
                    if Message::parse(&response.objects).is_ok() {
                        return Ok(());
                    }
                    let occasion = match purpose {
                        Purpose::Poll { is_whole: true } if is_last => Occasion::EndOfPoll,
                        Purpose::Order(_) => Occasion::Order,
                        _ => Occasion::Other,
                    };
                    self.take(&response, occasion, reply.asked).await?;
                    if is_last {
                        return self.flush().await.or_else(|failure| Ok(failure.unless_deposed()?));
                    }
                }
                Heard::Denied { reason, may_have_run } => {
                    self.record(&Finding::Failure(&reason));
                    return Err(Failure::Denied { reason, may_have_run });
                }
                Heard::Timeout => return Err(Failure::Silent(self.settings.timeout)),
                Heard::Other(Happening::Began) => {
                    self.handle_break();
                    return Err(Failure::Broken("the device has connected anew".into()));
                }
                Heard::Other(Happening::Ended(reason)) => {
                    self.handle_break();
                    return Err(Failure::Broken(reason));
                }
                heard => self.overhear(heard).await?,
            }
            self.flush().await?;
        }
    }

    /// Sends what the link layer owes, and confirmations.
    pub(super) async fn flush(&mut self) -> Result<(), Failure> {
        loop {
            match self.client.association.flush().await {
                Ok(_) => return Ok(()),
                Err(Unsent::NotOwner) => self.hold.firm().await?,
                Err(unsent) => {
                    self.intake.doubt();
                    return Err(Failure::Broken(unsent.to_string()));
                }
            }
        }
    }

    /// Deals with what is no answer to a request.
    pub(super) async fn overhear(&mut self, heard: Heard) -> Result<(), Failure> {
        match heard {
            // A peer's events are for its own master. But it may answer no read until its empty response is confirmed.
            Heard::Unsolicited(response) if self.settings.points.is_empty() && !response.objects.is_empty() => {}
            Heard::Unsolicited(response) => {
                self.duty.monitor().count(Counter::Unsolicited);
                // The empty one after a restart is the same each time.
                if !response.objects.is_empty() && self.last_unsolicited.as_ref() == Some(&response) {
                    self.client.confirm(&response);
                } else {
                    self.take(&response, Occasion::Other, Instant::now()).await?;
                    self.last_unsolicited = Some(response);
                }
            }
            Heard::Doubted(reason) => self.record(&Finding::Failure(reason)),
            Heard::Other(Happening::Began) => {
                self.handle_break();
                self.schedule.go_on_at(Instant::now());
            }
            Heard::Other(Happening::Ended(reason)) => {
                self.handle_break();
                if !self.client.association.port().is_dial_up() {
                    self.duty.report(Link::Down(reason));
                }
            }
            Heard::Other(Happening::Quiet(_)) if !self.client.association.port().is_dial_up() => {
                self.schedule.owe(Task::Integrity);
            }
            _ => {}
        }
        Ok(())
    }

    fn handle_break(&mut self) {
        self.intake.doubt();
        self.last_unsolicited = None;
        // Calls begin and end all the time.
        if !self.client.association.port().is_dial_up() {
            self.schedule.handle_break(Instant::now());
        }
    }

    /// Publishes what `response` says, and confirms it once its events are safe.
    async fn take(&mut self, response: &Response, occasion: Occasion, asked: Instant) -> Result<(), Failure> {
        let now = self.duty.now();
        let taken = self.intake.take(response, occasion, now);
        for (reports, memo) in taken.pieces {
            self.hold.publish_reports(&reports, memo, asked).await?;
        }
        if let Some(object) = taken.obstacle {
            self.duty.monitor().count(Counter::BadFrames);
            self.intake.doubt();
            return Err(Failure::Broken(format!(
                "the device sends {object}, which cannot be read, so its events are not confirmed"
            )));
        }
        if taken.has_events {
            unwatched(self.hold.stored()).await?;
        }
        self.client.confirm(response);
        if now.instant.elapsed() > PROMPT {
            self.intake.doubt();
        }
        self.schedule.handle_iin(response.iin, taken.has_events, response.has(control::UNSOLICITED), now.instant);
        if self.intake.holds_values() {
            self.schedule.poll_now([true; 3], now.instant);
        }
        // Should a new event have been taken for a repeat, the value is soon right again.
        if taken.has_repeats {
            self.schedule.owe(Task::Integrity);
        }
        Ok(())
    }
}
