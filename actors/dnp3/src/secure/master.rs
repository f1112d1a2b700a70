//! The master's side: it makes the session keys, proves its requests, and may challenge unsolicited responses.

use std::time::Instant;

use super::{
    Keyring, USER,
    crypto::{Session, random},
    is_critical,
    message::{AES_128, Aggressive, Code, KeyStatus, Message, keys},
};
use crate::request::{control, function};

/// What becomes of a fragment from the outstation.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Step {
    /// This response is to be believed.
    Take(Vec<u8>),
    /// This is to be sent.
    Send(Vec<u8>),
    /// The request has not been carried out, for this reason.
    Denied(String),
    /// It has been refused for this reason. But its proof was out, and a second of that is refused alike.
    Disputed(String),
    /// An unsolicited response is not believed, for this reason.
    Doubted(&'static str),
    Nothing,
}

/// An unsolicited response that is not believed yet.
struct Unproved {
    response: Vec<u8>,
    /// With its number. None while there are no keys.
    challenge: Option<(u32, Vec<u8>)>,
}

pub(crate) struct Prover {
    keyring: Keyring,
    session: Option<Session>,
    /// The keys that the outstation has been sent, and has yet to prove that it has.
    offered: Option<Session>,
    /// The outstation has said that it knows nothing of Secure Authentication.
    is_unneeded: bool,
    /// The request that is under way, and whether a challenge of it has been answered.
    request: Option<(Vec<u8>, bool)>,
    /// The last challenge that was answered, with the last number that has been used since.
    basis: Option<(Vec<u8>, u32)>,
    challenges: u32,
    unproved: Option<Unproved>,
}

impl Prover {
    pub(crate) fn new(keyring: Keyring) -> Self {
        Self {
            keyring,
            session: None,
            offered: None,
            is_unneeded: false,
            request: None,
            basis: None,
            challenges: 0,
            unproved: None,
        }
    }

    /// The outstation may have restarted, or another node of it may have taken over.
    pub(crate) fn forget_keys(&mut self) {
        (self.session, self.basis, self.is_unneeded) = (None, None, false);
    }

    /// No challenge of the last request is to be answered any more.
    pub(crate) fn forget_request(&mut self) {
        self.request = None;
    }

    /// Whether the keys must be changed before a request with this `code`.
    pub(crate) fn wants_keys(&self, code: u8, now: Instant) -> bool {
        let is_needed = is_critical(code) || self.keyring.settings.challenge_unsolicited;
        // An operate must follow its select at once.
        let has_keys =
            self.session.as_ref().is_some_and(|it| code == function::OPERATE || !it.is_spent(&self.keyring, 1, now));
        is_needed && !has_keys && !self.is_unneeded
    }

    /// Whether an unsolicited response waits for keys with which to be challenged.
    pub(crate) fn awaits_keys(&self) -> bool {
        self.unproved.as_ref().is_some_and(|unproved| unproved.challenge.is_none())
    }

    /// The objects with which a key change begins.
    pub(crate) fn status_request() -> Vec<u8> {
        Message::StatusRequest { user: USER }.objects()
    }

    /// Given the objects of the answer to that, gives those that change the keys, if the outstation has any.
    pub(crate) fn offer_keys(&mut self, objects: &[u8], now: Instant) -> Result<Option<Vec<u8>>, String> {
        self.forget_keys();
        self.is_unneeded = objects.is_empty();
        if self.is_unneeded {
            return Ok(None);
        }
        let status = key_status(objects)?;
        if status.wrap != AES_128 {
            return Err(format!("the device asks for key wrap {}, and only AES-128 is supported", status.wrap));
        }
        let session = Session::random(self.keyring.settings.session_key_size, self.keyring.update_key.get()?, now);
        let wrapped = self.offered.insert(session).wrap(&status.quoted());
        Ok(Some(Message::KeyChange { sequence: status.sequence, user: USER, wrapped: &wrapped }.objects()))
    }

    /// Takes the objects of the answer to the key change.
    pub(crate) fn take_up_keys(&mut self, objects: &[u8]) -> Result<(), String> {
        let (KeyStatus { state, hmac, proof, .. }, own) = (key_status(objects)?, self.keyring.settings.hmac);
        let is_proved = |session: &Session| {
            self.request.iter().any(|(change, _)| session.monitor.has_signed(own, [change, &[]], proof))
        };
        match self.offered.take() {
            _ if state != keys::OK => Err("the device refuses the session keys; its update key may be another".into()),
            _ if hmac != own as u8 => Err(other_hmac(hmac)),
            Some(session) if is_proved(&session) => {
                self.session = Some(session);
                Ok(())
            }
            _ => Err("the device cannot prove that it has the session keys".into()),
        }
    }

    /// The fragment to send for a request.
    pub(crate) fn prepare(&mut self, header: [u8; 2], objects: &[u8]) -> Vec<u8> {
        let settings = &self.keyring.settings;
        let fragment = match (&mut self.session, &mut self.basis) {
            (Some(session), Some((challenge, sequence))) if settings.aggressive && is_critical(header[1]) => {
                (*sequence, session.uses) = (sequence.wrapping_add(1), session.uses + 1);
                let unproved = Aggressive::unproved(header, objects, *sequence, settings.hmac);
                let proof = session.control.sign(settings.hmac, [challenge, &unproved]);
                [unproved, proof].concat()
            }
            _ => [&header, objects].concat(),
        };
        self.request = Some((fragment.clone(), false));
        fragment
    }

    pub(crate) fn handle(&mut self, fragment: &[u8]) -> Step {
        let &[flags, code, one, two, ref objects @ ..] = fragment else { return Step::Take(fragment.into()) };
        if code == function::UNSOLICITED_RESPONSE && self.keyring.settings.challenge_unsolicited && !objects.is_empty()
        {
            self.unproved = Some(Unproved { response: fragment.into(), challenge: None });
            return self.challenge().map_or(Step::Nothing, Step::Send);
        } else if code != function::AUTHENTICATION_RESPONSE {
            return Step::Take(fragment.into());
        }
        let is_to_request = self
            .request
            .as_ref()
            .is_some_and(|(request, _)| (request[0] ^ flags) & (control::UNSOLICITED | control::SEQUENCE) == 0);
        match Message::parse(objects) {
            Ok(Message::Reply { sequence, user: USER, proof }) => self.handle_reply(sequence, proof),
            Ok(Message::Error { .. }) if flags & control::UNSOLICITED != 0 => {
                self.forget_keys();
                self.unproved.iter_mut().for_each(|unproved| unproved.challenge = None);
                Step::Doubted("the device cannot prove an unsolicited response")
            }
            _ if !is_to_request => Step::Nothing,
            Ok(Message::Status(_)) => Step::Take([&[flags, function::RESPONSE, one, two], objects].concat()),
            Ok(Message::Challenge { sequence, hmac, .. }) => self.reply(fragment, sequence, hmac),
            Ok(Message::Error { code: Code::UNEXPECTED_REPLY, .. }) => Step::Nothing,
            Ok(Message::Error { code, .. }) => {
                self.forget_keys();
                let was_proved = self
                    .request
                    .as_ref()
                    .is_some_and(|(request, is_answered)| *is_answered || Aggressive::parse(&request[2..]).is_some());
                let step = if was_proved && code == Code::FAILED { Step::Disputed } else { Step::Denied };
                step(format!("Secure Authentication gives {code}"))
            }
            _ => Step::Nothing,
        }
    }

    fn reply(&mut self, challenge: &[u8], sequence: u32, hmac: u8) -> Step {
        let own = self.keyring.settings.hmac;
        // With two proofs, a device could be made to carry the request out twice.
        let Some((request, is_answered @ false)) = &mut self.request else { return Step::Nothing };
        *is_answered = true;
        match &mut self.session {
            _ if hmac != own as u8 => Step::Denied(other_hmac(hmac)),
            // An aggressive request has had its proof.
            _ if Aggressive::parse(&request[2..]).is_some() => Step::Nothing,
            None => {
                self.is_unneeded = false;
                Step::Denied("the device challenges the request, and there are no session keys yet".into())
            }
            Some(session) => {
                (session.uses, self.basis) = (session.uses + 1, Some((challenge.into(), sequence)));
                let proof = session.control.sign(own, [challenge, request]);
                let reply = Message::Reply { sequence, user: USER, proof: &proof };
                Step::Send([&[request[0], function::AUTHENTICATE][..], &reply.objects()].concat())
            }
        }
    }

    /// The challenge of the unsolicited response that waits for one. Without keys, that can only go on waiting.
    pub(crate) fn challenge(&mut self) -> Option<Vec<u8>> {
        let unproved = self.unproved.as_mut().filter(|it| it.challenge.is_none() && self.session.is_some())?;
        self.challenges = self.challenges.wrapping_add(1);
        let (settings, sequence) = (&self.keyring.settings, self.challenges);
        let data = random(settings.challenge_size);
        let objects = Message::Challenge { sequence, user: USER, hmac: settings.hmac as u8, data: &data }.objects();
        let fragment = [&[unproved.response[0] & !control::CONFIRM, function::AUTHENTICATE][..], &objects].concat();
        unproved.challenge = Some((sequence, fragment.clone()));
        Some(fragment)
    }

    /// The unsolicited response that waits for keys is given up. The outstation will send it again.
    pub(crate) fn drop_unproved(&mut self) {
        self.unproved = None;
    }

    fn handle_reply(&mut self, sequence: u32, proof: &[u8]) -> Step {
        let awaited = self.unproved.take_if(|it| it.challenge.as_ref().is_some_and(|(number, _)| *number == sequence));
        let (Some(Unproved { response, challenge: Some((_, challenge)) }), Some(session)) =
            (awaited, &mut self.session)
        else {
            return Step::Nothing;
        };
        session.uses += 1;
        match session.monitor.has_signed(self.keyring.settings.hmac, [&challenge, &response], proof) {
            true => Step::Take(response),
            false => Step::Doubted("the HMAC of an unsolicited response is wrong"),
        }
    }
}

fn key_status(objects: &[u8]) -> Result<KeyStatus<'_>, String> {
    match Message::parse(objects) {
        Ok(Message::Status(status @ KeyStatus { user: USER, .. })) => Ok(status),
        _ => Err("the device does not give the status of its keys".into()),
    }
}

fn other_hmac(code: u8) -> String {
    format!("the device uses HMAC {code}, which is not the `hmac` of the site")
}
