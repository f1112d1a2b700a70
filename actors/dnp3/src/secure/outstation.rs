//! The outstation's side: it holds each critical request until the master has proved it.

use std::{fmt, time::Instant};

use tandem_actor::Moment;

use super::{
    Finding, Keyring, USER,
    crypto::{Session, random},
    is_critical,
    message::{AES_128, Aggressive, Code, KeyStatus, Message, keys},
};
use crate::{
    request::{control, function},
    response::Iin,
};

/// An outstation allows so many times a master's interval and count, so that equal settings do not race.
const LENIENCE: u32 = 2;
/// How many aggressive requests in a row may have been lost on the way.
const MAX_SKIPPED: u32 = 1000;

struct Challenge {
    sequence: u32,
    fragment: Vec<u8>,
}

struct Held {
    request: Vec<u8>,
    challenge: Challenge,
    deadline: Instant,
}

/// A fragment that is being dealt with.
#[derive(Clone, Copy)]
struct Arrival<'a> {
    fragment: &'a [u8],
    /// For whatever answers it.
    iin: Iin,
    now: Moment,
}

pub(crate) struct Challenger {
    keyring: Keyring,
    session: Option<Session>,
    has_change_failed: bool,
    /// The number of the last key status, and what a key change must quote of it. That serves once.
    status: (u32, Option<Vec<u8>>),
    /// The key change that has made the session.
    key_change: Vec<u8>,
    challenges: u32,
    held: Option<Held>,
    /// The last challenge that was answered, with the last number that has been proved since.
    basis: Option<Challenge>,
    /// The last response and the last unsolicited one, which the master may challenge.
    sent: [Vec<u8>; 2],
    /// The last fragment that was no plain request, what a second of it gets, and until when.
    last: Option<(Vec<u8>, Verdict, Instant)>,
    failures: u8,
    findings: Vec<Finding<'static>>,
}

impl fmt::Debug for Challenger {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Challenger").field("challenges", &self.challenges).finish_non_exhaustive()
    }
}

/// What becomes of a fragment.
#[derive(Clone)]
pub(crate) enum Verdict {
    /// This request is to be served.
    Serve(Vec<u8>),
    /// This is to be sent.
    Answer(Vec<u8>),
    Nothing,
}

impl Challenger {
    pub(crate) fn new(keyring: Keyring) -> Self {
        Self {
            keyring,
            session: None,
            has_change_failed: false,
            status: (0, None),
            key_change: Vec::new(),
            challenges: 0,
            held: None,
            basis: None,
            sent: Default::default(),
            last: None,
            failures: 0,
            findings: Vec::new(),
        }
    }

    pub(crate) fn take_findings(&mut self) -> Vec<Finding<'static>> {
        std::mem::take(&mut self.findings)
    }

    pub(crate) fn note_sent(&mut self, fragment: &[u8]) {
        fragment.clone_into(&mut self.sent[usize::from(fragment[0] & control::UNSOLICITED != 0)]);
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.held.as_ref().map(|held| held.deadline)
    }

    pub(crate) fn advance(&mut self, now: Instant) {
        if self.deadline().is_some_and(|deadline| now >= deadline) {
            self.drop_request();
        }
    }

    /// The request that is held will never be served.
    pub(crate) fn drop_request(&mut self) {
        self.last = None;
        self.findings.extend(self.held.take().map(|_| Finding::Failure("a challenge got no reply")));
    }

    pub(crate) fn handle(&mut self, fragment: &[u8], is_broadcast: bool, iin: Iin, now: Moment) -> Verdict {
        self.advance(now.instant);
        // A network may double a datagram. An error for the second would deny what the first has done.
        if let Some((.., again, _)) =
            self.last.as_ref().filter(|(last, _, end)| last == fragment && now.instant < *end && !is_broadcast)
        {
            return again.clone();
        }
        let verdict = self.judge(fragment, is_broadcast, iin, now);
        let again = match &verdict {
            Verdict::Serve(request) if request == fragment => return verdict,
            Verdict::Answer(_) => verdict.clone(),
            Verdict::Serve(_) | Verdict::Nothing => Verdict::Nothing,
        };
        self.last = Some((fragment.into(), again, now.instant + self.keyring.settings.reply_timeout));
        verdict
    }

    fn judge(&mut self, fragment: &[u8], is_broadcast: bool, iin: Iin, now: Moment) -> Verdict {
        let &[_, code, ref objects @ ..] = fragment else { return Verdict::Serve(fragment.into()) };
        self.session.take_if(|session| session.is_spent(&self.keyring, LENIENCE, now.instant));
        let arrival = Arrival { fragment, iin, now };
        match (code, Aggressive::parse(objects)) {
            _ if is_broadcast && is_critical(code) => {
                self.findings.push(Finding::Failure("a broadcast cannot be proved"));
                Verdict::Nothing
            }
            _ if is_broadcast => Verdict::Serve(fragment.into()),
            (function::AUTHENTICATE, _) => self.handle_message(arrival, objects),
            (function::AUTHENTICATION_ERROR, _) => Verdict::Nothing,
            (_, Some(request)) => self.handle_aggressive(arrival, &request),
            (function::CONFIRM, _) => Verdict::Serve(fragment.into()),
            _ => {
                self.drop_request();
                if is_critical(code) { self.challenge(arrival) } else { Verdict::Serve(fragment.into()) }
            }
        }
    }

    fn challenge(&mut self, arrival: Arrival<'_>) -> Verdict {
        self.challenges = self.challenges.wrapping_add(1);
        let (settings, sequence) = (&self.keyring.settings, self.challenges);
        let data = random(settings.challenge_size);
        let fragment =
            arrival.answer(&Message::Challenge { sequence, user: 0, hmac: settings.hmac as u8, data: &data });
        let (challenge, deadline) =
            (Challenge { sequence, fragment: fragment.clone() }, arrival.now.instant + settings.reply_timeout);
        self.held = Some(Held { request: arrival.fragment.into(), challenge, deadline });
        Verdict::Answer(fragment)
    }

    fn handle_message(&mut self, arrival: Arrival<'_>, objects: &[u8]) -> Verdict {
        let refuse = |error| Verdict::Answer(arrival.header(function::RESPONSE, error));
        match Message::parse(objects) {
            Ok(Message::Reply { sequence, user, proof }) => self.handle_reply(arrival, (sequence, user), proof),
            Ok(Message::Challenge { sequence, hmac, .. }) => self.prove(arrival, sequence, hmac),
            Ok(Message::StatusRequest { user: USER }) => self.key_status(arrival),
            Ok(Message::KeyChange { sequence, user: USER, wrapped }) => self.change_keys(arrival, sequence, wrapped),
            Ok(Message::StatusRequest { user } | Message::KeyChange { user, .. }) => {
                self.fail(arrival, (0, user), Code::NOT_AUTHORISED, "only user 1 is known")
            }
            Ok(Message::Error { .. }) => Verdict::Nothing,
            Ok(Message::Status(_)) => refuse(Iin::OBJECT_UNKNOWN),
            Err(error) => refuse(error),
        }
    }

    fn handle_reply(&mut self, arrival: Arrival<'_>, ids: (u32, u16), proof: &[u8]) -> Verdict {
        let Some(Held { request, challenge, .. }) = self.held.take() else {
            return self.fail(arrival, ids, Code::UNEXPECTED_REPLY, "a reply came to no challenge, or too late");
        };
        match self.verify(ids == (challenge.sequence, USER), [&challenge.fragment, &request], proof) {
            Ok(()) => {
                self.basis = Some(challenge);
                Verdict::Serve(request)
            }
            Err(reason) => self.fail(arrival, ids, Code::FAILED, reason),
        }
    }

    fn handle_aggressive(&mut self, arrival: Arrival<'_>, request: &Aggressive<'_>) -> Verdict {
        self.drop_request();
        let (ids, settings) = ((request.sequence, request.user), &self.keyring.settings);
        if !settings.aggressive {
            return self.fail(arrival, ids, Code::NOT_AGGRESSIVE, "the route takes no aggressive requests");
        }
        let (Some((objects, proof)), Some(basis)) = (request.split(settings.hmac), &self.basis) else {
            return self.fail(
                arrival,
                ids,
                Code::FAILED,
                "an aggressive request follows no challenge, or has another HMAC",
            );
        };
        let is_next = (1..=MAX_SKIPPED).contains(&request.sequence.wrapping_sub(basis.sequence));
        let (challenge, signed) = (basis.fragment.clone(), &arrival.fragment[..arrival.fragment.len() - proof.len()]);
        if let Err(reason) = self.verify(is_next && request.user == USER, [&challenge, signed], proof) {
            return self.fail(arrival, ids, Code::FAILED, reason);
        }
        self.challenges = self.challenges.max(request.sequence);
        self.basis = Some(Challenge { sequence: request.sequence, fragment: challenge });
        Verdict::Serve([&arrival.fragment[..2], objects].concat())
    }

    fn verify(&mut self, has_right_ids: bool, parts: [&[u8]; 2], proof: &[u8]) -> Result<(), &'static str> {
        let session = self.session.as_mut().ok_or("there are no session keys")?;
        if !has_right_ids {
            return Err("its sequence number or user is wrong, as in a replay");
        }
        if !session.control.has_signed(self.keyring.settings.hmac, parts, proof) {
            return Err("its HMAC is wrong");
        }
        (session.uses, self.failures) = (session.uses + 1, 0);
        Ok(())
    }

    /// Answers the master's challenge of a response.
    fn prove(&mut self, arrival: Arrival<'_>, sequence: u32, hmac: u8) -> Verdict {
        let (own, ids) = (self.keyring.settings.hmac, (sequence, USER));
        let response = &self.sent[usize::from(arrival.fragment[0] & control::UNSOLICITED != 0)];
        match &self.session {
            _ if hmac != own as u8 => self.fail(arrival, ids, Code::OTHER_HMAC, "the master asks for another HMAC"),
            None => self.fail(arrival, ids, Code::FAILED, "there are no session keys"),
            Some(session) => {
                let proof = session.monitor.sign(own, [arrival.fragment, response]);
                Verdict::Answer(arrival.answer(&Message::Reply { sequence, user: USER, proof: &proof }))
            }
        }
    }

    fn change_keys(&mut self, arrival: Arrival<'_>, sequence: u32, wrapped: &[u8]) -> Verdict {
        let (quoted, update_key) =
            (self.status.1.take().filter(|_| sequence == self.status.0), self.keyring.update_key.get());
        self.session =
            quoted.and_then(|quoted| Session::unwrap(wrapped, &quoted, update_key.ok()?, arrival.now.instant));
        self.has_change_failed = self.session.is_none();
        self.findings.push(match self.session {
            Some(_) => Finding::NewKeys,
            None => Finding::Failure("a key change has failed: the update keys differ, or it is a replay"),
        });
        if self.session.is_some() {
            (self.key_change, self.failures) = (arrival.fragment.into(), 0);
        }
        self.key_status(arrival)
    }

    fn key_status(&mut self, arrival: Arrival<'_>) -> Verdict {
        self.drop_request();
        let settings = &self.keyring.settings;
        let (state, hmac, proof) = match &self.session {
            Some(session) => {
                (keys::OK, settings.hmac as u8, session.monitor.sign(settings.hmac, [&self.key_change, &[]]))
            }
            None => (if self.has_change_failed { keys::FAILED } else { keys::NONE }, 0, Vec::new()),
        };
        let (sequence, data) = (self.status.0.wrapping_add(1), random(settings.challenge_size));
        let status = KeyStatus { sequence, user: USER, wrap: AES_128, state, hmac, data: &data, proof: &proof };
        self.status = (sequence, Some(status.quoted()));
        Verdict::Answer(arrival.answer(&Message::Status(status)))
    }

    fn fail(
        &mut self,
        arrival: Arrival<'_>,
        (sequence, user): (u32, u16),
        code: Code,
        reason: &'static str,
    ) -> Verdict {
        self.findings.push(Finding::Failure(reason));
        self.failures = self.failures.saturating_add(1);
        if self.failures > self.keyring.settings.max_errors {
            return Verdict::Nothing;
        }
        Verdict::Answer(arrival.answer(&Message::Error { sequence, user, code, time: arrival.now.wall }))
    }
}

impl Arrival<'_> {
    fn header(&self, code: u8, errors: Iin) -> Vec<u8> {
        let flags = control::FIRST | control::FINAL | self.fragment[0] & (control::UNSOLICITED | control::SEQUENCE);
        [[flags, code], (self.iin | errors).bits().to_le_bytes()].concat()
    }

    fn answer(&self, message: &Message<'_>) -> Vec<u8> {
        [self.header(function::AUTHENTICATION_RESPONSE, Iin::empty()), message.objects()].concat()
    }
}
