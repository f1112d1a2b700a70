//! The DP slave: its states, its services, its watchdog, and Sync and Freeze.

pub(crate) mod setup;

use std::time::{Duration, Instant};

use tandem_config::profibus::Settings;

use self::setup::{Claim, EMPTY_SLOT, Fault, Parameters, Sizes};
use crate::fdl::{BROADCAST, SHORT_ACKNOWLEDGEMENT, Telegram, function};

/// Service access points.
pub(crate) mod service {
    pub(crate) const READ_INPUTS: u8 = 56;
    pub(crate) const READ_OUTPUTS: u8 = 57;
    pub(crate) const CONTROL: u8 = 58;
    pub(crate) const READ_MODULES: u8 = 59;
    pub(crate) const DIAGNOSIS: u8 = 60;
    pub(crate) const PARAMETERS: u8 = 61;
    pub(crate) const CHECK_MODULES: u8 = 62;
}

const CLEAR: u8 = 1 << 1;
const UNFREEZE: u8 = 1 << 2;
const FREEZE: u8 = 1 << 3;
const UNSYNC: u8 = 1 << 4;
const SYNC: u8 = 1 << 5;
/// In bit times, until a master says otherwise.
const LEAST_DELAY: u8 = 11;
const NO_MASTER: u8 = 0xFF;

/// Marks inputs that have a command in them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Ticket(pub(crate) u64);

/// The master's inputs, as of one instant.
#[derive(Clone, Debug, Default)]
pub(crate) struct Inputs {
    pub(crate) bytes: Vec<u8>,
    pub(crate) ticket: Option<Ticket>,
}

/// What the images are exchanged with.
pub(crate) trait Application {
    /// An exchange has taken place, whether or not its outputs are applied.
    fn note_exchange(&mut self, is_cleared: bool);
    fn take_outputs(&mut self, bytes: &[u8]);
    /// The master is in its Clear state, and has this many words of outputs.
    fn clear_outputs(&mut self, words: u16);
    fn sample_inputs(&mut self, words: u16) -> Inputs;
    /// The master has had the inputs with this `ticket`.
    fn confirm(&mut self, ticket: Ticket);
}

#[derive(Debug)]
enum State {
    WaitingForParameters(Option<Fault>),
    WaitingForModules(Parameters),
    Exchanging(Parameters, Exchange),
}

#[derive(Debug, Default)]
struct Exchange {
    sizes: Sizes,
    inputs: Inputs,
    /// The latest that have come, if any have.
    outputs: Option<Vec<u8>>,
    is_frozen: bool,
    is_synced: bool,
    is_cleared: bool,
}

/// A reply, which is given again if its request is.
#[derive(Debug)]
struct Answer {
    master: u8,
    count: bool,
    bytes: Vec<u8>,
    ticket: Option<Ticket>,
}

#[derive(Debug)]
pub(crate) struct Slave<'a> {
    settings: &'a Settings,
    /// In bits a second.
    rate: u32,
    state: State,
    /// The last that were accepted.
    modules: Vec<u8>,
    delay: u8,
    last: Option<Answer>,
    watchdog_end: Option<Instant>,
}

impl<'a> Slave<'a> {
    pub(crate) fn new(settings: &'a Settings, rate: u32) -> Self {
        let (state, modules) = (State::WaitingForParameters(None), vec![EMPTY_SLOT]);
        Self { settings, rate, state, modules, delay: LEAST_DELAY, last: None, watchdog_end: None }
    }

    /// How long after a request its reply may begin, at the soonest.
    pub(crate) fn delay(&self) -> Duration {
        Duration::from_secs(self.delay.into()) / self.rate
    }

    pub(crate) fn fault(&self) -> Option<Fault> {
        if let State::WaitingForParameters(fault) = self.state { fault } else { None }
    }

    fn parameters(&self) -> Option<Parameters> {
        match self.state {
            State::WaitingForParameters(_) => None,
            State::WaitingForModules(parameters) | State::Exchanging(parameters, _) => Some(parameters),
        }
    }

    /// Gives the bytes of the reply, if one is due.
    pub(crate) fn handle(
        &mut self,
        request: &Telegram,
        now: Instant,
        application: &mut impl Application,
    ) -> Option<Vec<u8>> {
        // Nothing but a telegram can tell that the watchdog has run out, so that needs no timer.
        if self.watchdog_end.take_if(|end| now >= *end).is_some() {
            (self.state, self.last) = (State::WaitingForParameters(None), None);
        }
        let is_for_it = request.to == self.settings.address;
        if !request.is_request() || !(is_for_it || request.to == BROADCAST) {
            return None;
        }
        let reply = match request.function() {
            function::SEND_LOW | function::SEND_HIGH => {
                self.obey(request, application)
                    .unwrap_or_else(|fault| self.state = State::WaitingForParameters(Some(fault)));
                None
            }
            _ if !is_for_it => None,
            function::STATUS => Some(request.reply(function::OK, Vec::new())),
            function::EXCHANGE_LOW | function::EXCHANGE_HIGH => Some(self.answer_once(request, application)),
            _ => Some(request.reply(function::NO_SERVICE, Vec::new())),
        };
        match self.parameters() {
            Some(own) if own.master == request.from && is_for_it => {
                self.watchdog_end = own.watchdog.map(|time| now + time);
            }
            Some(_) => {}
            None => self.watchdog_end = None,
        }
        reply
    }

    fn answer_once(&mut self, request: &Telegram, application: &mut impl Application) -> Vec<u8> {
        let (count, is_counted) = request.count();
        match self.last.as_ref().filter(|last| last.master == request.from && is_counted) {
            Some(last) if last.count == count => return last.bytes.clone(),
            Some(&Answer { ticket: Some(ticket), .. }) => application.confirm(ticket),
            _ => {}
        }
        let (bytes, ticket) = match self.serve(request, application) {
            None => (request.reply(function::NO_SERVICE, Vec::new()), None),
            Some(Inputs { bytes, .. }) if bytes.is_empty() => (vec![SHORT_ACKNOWLEDGEMENT], None),
            Some(Inputs { bytes, ticket }) => (request.reply(function::DATA, bytes), ticket),
        };
        self.last = Some(Answer { master: request.from, count, bytes: bytes.clone(), ticket });
        bytes
    }

    /// The data of the reply, unless the service is not to be had now.
    fn serve(&mut self, request: &Telegram, application: &mut impl Application) -> Option<Inputs> {
        let is_master = self.parameters().map(|own| own.master == request.from);
        let bytes = match (request.to_service, &mut self.state) {
            (None, State::Exchanging(_, exchange)) if is_master == Some(true) => {
                if request.data.len() == 2 * usize::from(exchange.sizes.outputs) {
                    return Some(exchange.exchange(&request.data, application));
                }
                self.state = State::WaitingForParameters(Some(Fault::Configuration));
                return None;
            }
            (Some(service::DIAGNOSIS), _) => self.diagnosis(),
            (Some(service::READ_MODULES), _) => self.modules.clone(),
            (Some(service::READ_INPUTS), State::Exchanging(_, exchange)) => exchange.inputs.bytes.clone(),
            (Some(service::READ_OUTPUTS), State::Exchanging(_, exchange)) => {
                exchange.outputs.clone().unwrap_or_else(|| vec![0; 2 * usize::from(exchange.sizes.outputs)])
            }
            (Some(service::PARAMETERS), _) if is_master != Some(false) => {
                self.take_parameters(request);
                Vec::new()
            }
            (Some(service::CHECK_MODULES), _) if is_master == Some(true) => {
                self.check_modules(&request.data);
                Vec::new()
            }
            // A master learns from the diagnosis that it has not got the slave.
            (Some(service::PARAMETERS | service::CHECK_MODULES), _) => Vec::new(),
            _ => return None,
        };
        Some(Inputs { bytes, ticket: None })
    }

    fn take_parameters(&mut self, request: &Telegram) {
        let (claim, delay) = match Claim::parse(&request.data, request.from, self.settings.ident) {
            Ok(parsed) => parsed,
            Err(fault) => return self.state = State::WaitingForParameters(Some(fault)),
        };
        self.delay = if delay == 0 { self.delay } else { delay.max(LEAST_DELAY) };
        match (claim, &mut self.state) {
            (Claim::Nothing, _) => {}
            (Claim::Unlock, state) => *state = State::WaitingForParameters(None),
            (Claim::Lock(new), State::Exchanging(parameters, _)) => *parameters = new,
            (Claim::Lock(new), state) => *state = State::WaitingForModules(new),
        }
    }

    fn check_modules(&mut self, modules: &[u8]) {
        let Some(parameters) = self.parameters() else { return };
        self.state = match Sizes::parse(modules, self.settings.has_mailbox) {
            Err(fault) => State::WaitingForParameters(Some(fault)),
            Ok(sizes) => {
                let inputs = Inputs { bytes: vec![0; 2 * usize::from(sizes.inputs)], ticket: None };
                self.modules = modules.to_vec();
                State::Exchanging(parameters, Exchange { sizes, inputs, ..Exchange::default() })
            }
        };
    }

    /// Carries out a global control.
    fn obey(&mut self, request: &Telegram, application: &mut impl Application) -> Result<(), Fault> {
        let (State::Exchanging(own, exchange), Some(service::CONTROL), &[command, groups]) =
            (&mut self.state, request.to_service, &request.data[..])
        else {
            return Ok(());
        };
        if request.from != own.master || (groups != 0 && groups & own.groups == 0) {
            return Ok(());
        }
        let allowed = CLEAR | UNSYNC | UNFREEZE | (SYNC * u8::from(own.may_sync)) | (FREEZE * u8::from(own.may_freeze));
        (command & !allowed == 0).then(|| exchange.obey(command, application)).ok_or(Fault::Unsupported)
    }

    /// The six standard bytes, and then a status as the ProLinx gateways have it.
    fn diagnosis(&self) -> Vec<u8> {
        let (phase, modes) = match &self.state {
            State::WaitingForParameters(_) => (0, 0),
            State::WaitingForModules(_) => (1, 0),
            State::Exchanging(_, it) => (2, u8::from(it.is_frozen) << 4 | u8::from(it.is_synced) << 5),
        };
        let (own, is_waiting) = (self.parameters(), u8::from(phase != 2));
        let is_watched = u8::from(own.is_some_and(|own| own.watchdog.is_some()));
        let first = is_waiting << 1 | self.fault().map_or(0, |fault| fault as u8);
        let second = u8::from(phase == 0) | 1 << 2 | is_watched << 3 | modes;
        let rate = (5..).zip([187_500, 93750, 45450, 19200]).find(|&(_, rate)| rate == self.rate).map_or(9, |it| it.0);
        let version = format!("V{:0>2.2}.{:0>2.2}", env!("CARGO_PKG_VERSION_MAJOR"), env!("CARGO_PKG_VERSION_MINOR"));
        [
            &[first, second, 0, own.map_or(NO_MASTER, |own| own.master)][..],
            &self.settings.ident.to_be_bytes(),
            &[14],
            version.as_bytes(),
            b"TNDM",
            &[1 | phase << 4 | (1 + is_watched) << 6, rate, 4 * is_waiting],
        ]
        .concat()
    }
}

impl Exchange {
    fn exchange(&mut self, outputs: &[u8], application: &mut impl Application) -> Inputs {
        application.note_exchange(self.is_cleared);
        self.outputs = (!self.is_cleared).then(|| outputs.to_vec());
        if !self.is_synced {
            self.apply_outputs(application);
        }
        if !self.is_frozen {
            self.inputs = application.sample_inputs(self.sizes.inputs);
        }
        self.inputs.clone()
    }

    fn apply_outputs(&self, application: &mut impl Application) {
        self.outputs.iter().for_each(|outputs| application.take_outputs(outputs));
    }

    fn obey(&mut self, command: u8, application: &mut impl Application) {
        self.is_cleared = command & CLEAR != 0;
        if self.is_cleared {
            self.outputs = None;
            application.clear_outputs(self.sizes.outputs);
        }
        if command & (SYNC | UNSYNC) != 0 {
            self.is_synced = command & UNSYNC == 0;
            self.apply_outputs(application);
        }
        if command & (FREEZE | UNFREEZE) != 0 {
            self.is_frozen = command & UNFREEZE == 0;
            self.inputs = application.sample_inputs(self.sizes.inputs);
        }
    }
}
