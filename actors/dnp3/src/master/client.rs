//! One request at a time to an outstation, and the responses that belong to it.

use std::time::{Duration, Instant};

use tandem_actor::{Counter, Monitor, until};

use crate::{
    network::{Association, Happening},
    request::{Sequence, control},
    response::{Iin, Response},
    secure::{Prover, Step},
};

/// A response with more fragments is given up, so that no device can keep a line for ever.
const MAX_FRAGMENTS: u32 = 10_000;
/// The most frames that put the timeout off for one fragment: the longest, in the shortest frames.
const MAX_FRAMES: u32 = 300;
/// The most unsolicited responses that put it off. A device answers a read once the one under way is confirmed.
const MAX_INTERRUPTIONS: u32 = 2;

#[derive(Debug)]
pub(super) enum Heard {
    /// The next fragment of the response that is awaited.
    Response(Response),
    Unsolicited(Response),
    /// That response has not come in time, and is no longer awaited.
    Timeout,
    /// The request has failed Secure Authentication for this reason, and is no longer awaited.
    Denied {
        reason: String,
        may_have_run: bool,
    },
    /// An unsolicited response has.
    Doubted(&'static str),
    Other(Happening),
}

#[derive(Debug)]
struct Awaited {
    sequence: Sequence,
    fragments: u32,
    frames: u32,
    interruptions: u32,
    deadline: Instant,
}

pub(super) struct Client {
    pub(super) association: Association,
    pub(super) prover: Option<Prover>,
    timeout: Duration,
    monitor: Monitor,
    next_sequence: Sequence,
    awaited: Option<Awaited>,
}

impl Client {
    pub(super) fn new(association: Association, timeout: Duration, monitor: Monitor) -> Self {
        Self { association, prover: None, timeout, monitor, next_sequence: Sequence::default(), awaited: None }
    }

    /// Queues a request, in place of whatever was awaited.
    pub(super) fn request(&mut self, function: u8, objects: &[u8]) {
        let sequence = self.next_sequence;
        let header = [control::FIRST | control::FINAL | sequence.0, function];
        let proved = self.prover.as_mut().map(|prover| prover.prepare(header, objects));
        self.association.send(&proved.unwrap_or_else(|| [&header, objects].concat()));
        self.next_sequence = sequence.next();
        self.expect(sequence, 0);
    }

    fn expect(&mut self, sequence: Sequence, fragments: u32) {
        let deadline = Instant::now() + self.timeout;
        self.awaited = Some(Awaited { sequence, fragments, frames: 0, interruptions: 0, deadline });
    }

    /// The other end's turn begins only now.
    pub(super) fn wait_anew(&mut self) {
        self.awaited.iter_mut().for_each(|awaited| awaited.deadline = Instant::now() + self.timeout);
    }

    /// Neither sends nor awaits any more of the last request.
    pub(super) fn give_up(&mut self) {
        self.awaited = None;
        self.prover.iter_mut().for_each(Prover::forget_request);
        self.association.cancel();
    }

    /// Confirms `response`, if it asks for that. The device may have waited for it.
    pub(super) fn confirm(&mut self, response: &Response) {
        response.confirmation().into_iter().for_each(|fragment| self.association.send(&fragment));
        let Some(awaited) = &mut self.awaited else { return };
        awaited.interruptions += u32::from(response.has(control::UNSOLICITED));
        if awaited.interruptions <= MAX_INTERRUPTIONS {
            self.wait_anew();
        } else {
            awaited.frames = MAX_FRAMES;
        }
    }

    /// Safe to cancel. Flush the association before each.
    pub(super) async fn next(&mut self) -> Heard {
        let deadline = self.awaited.as_ref().map(|awaited| awaited.deadline);
        // What has come in time counts, however late it is looked at. A flood of other frames does not.
        let is_long_past = deadline.is_some_and(|deadline| Instant::now() > deadline + self.timeout);
        tokio::select! {
            biased;
            happening = self.association.next(), if !is_long_past => self.handle(happening),
            () = until(deadline) => {
                self.monitor.count(Counter::Timeouts);
                self.give_up();
                self.prover.iter_mut().for_each(Prover::forget_keys);
                Heard::Timeout
            }
        }
    }

    fn handle(&mut self, happening: Happening) -> Heard {
        match &happening {
            Happening::Heard { fragment: Some((fragment, _)), .. } => {
                if let Some(heard) = self.handle_fragment(fragment) {
                    return heard;
                }
            }
            Happening::Heard { has_data: true, .. }
                if let Some(awaited) = self.awaited.as_mut().filter(|it| it.frames < MAX_FRAMES) =>
            {
                awaited.frames += 1;
                self.wait_anew();
            }
            Happening::Began | Happening::Ended(_) => {
                self.give_up();
                self.prover.iter_mut().for_each(Prover::forget_keys);
            }
            _ => {}
        }
        Heard::Other(happening)
    }

    fn handle_fragment(&mut self, fragment: &[u8]) -> Option<Heard> {
        let Some(prover) = &mut self.prover else { return self.handle_response(fragment) };
        if self.awaited.is_none() {
            prover.forget_request();
        }
        match prover.handle(fragment) {
            Step::Take(response) => return self.handle_response(&response),
            Step::Send(fragment) => {
                self.association.send(&fragment);
                if fragment[0] & control::UNSOLICITED == 0 {
                    self.wait_anew();
                }
            }
            Step::Denied(reason) => return Some(self.deny(reason, false)),
            Step::Disputed(reason) => return Some(self.deny(reason, true)),
            Step::Doubted(reason) => return Some(Heard::Doubted(reason)),
            Step::Nothing => {}
        }
        None
    }

    fn deny(&mut self, reason: String, may_have_run: bool) -> Heard {
        self.give_up();
        Heard::Denied { reason, may_have_run }
    }

    fn handle_response(&mut self, fragment: &[u8]) -> Option<Heard> {
        let Some(response) = Response::parse(fragment) else {
            self.monitor.count(Counter::BadFrames);
            return None;
        };
        if !response.has(control::UNSOLICITED) {
            // If it is late, its events will come again.
            return self.accepts(&response).then_some(Heard::Response(response));
        }
        // The empty one tells of a restart or a takeover.
        self.prover.iter_mut().filter(|_| response.objects.is_empty()).for_each(Prover::forget_keys);
        Some(Heard::Unsolicited(response))
    }

    fn accepts(&mut self, response: &Response) -> bool {
        let is_next = |awaited: &mut Awaited| {
            (awaited.sequence, awaited.fragments == 0) == (response.sequence(), response.has(control::FIRST))
                && awaited.fragments < MAX_FRAGMENTS
        };
        let Some(Awaited { sequence, fragments, .. }) = self.awaited.take_if(is_next) else { return false };
        self.monitor.add(Counter::Exceptions, response.iin.intersects(Iin::ERRORS).into());
        if !response.has(control::FINAL) {
            self.expect(sequence.next(), fragments + 1);
        }
        true
    }
}
