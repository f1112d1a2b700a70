//! What nodes say to each other, and the thread that takes in all of it but heartbeats and questions.

use std::{
    collections::BTreeMap,
    net::SocketAddr,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering},
        mpsc::{Receiver, SyncSender, sync_channel},
    },
    time::Duration,
};

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use tandem_actor::{Link, Outcome};
use tandem_cluster::{Arbiter, Heartbeat, Replica, Ticket, TimeNews, Uptime};
use tandem_journal::{Stamp, envelope};
use tandem_points::Key;
use tokio::sync::{Notify, Semaphore};
use zenoh::{Wait, query::Query};

use super::{
    Node, access,
    clock::uptime,
    commands::Forward,
    data::WRITE_TIME,
    diagnostics::{Inquiry, Note},
    duty::Counts,
    points::Entrusted,
    selections::Selection,
    site::{Edition, Version},
    vital::lock,
};
use crate::report::{Alarm, Vitals};

/// The version of every message on the bus.
const FORMAT: u8 = 1;
/// The most messages that wait for the thread. More are dropped, as the network might have.
const MAX_JOBS: usize = 4096;
/// The most questions that are being answered. More get no answer.
const MAX_QUESTIONS: usize = 32;
/// Long enough for another node to check the largest site.
const QUESTION_TIME: Duration = Duration::from_secs(60);
/// How long the alarm for an unreadable message stands.
const UNREADABLE_ALARM: Duration = Duration::from_secs(60);

/// It says itself which it is: just after a reconnection, zenoh may give a sample another key's number.
#[derive(Debug, Serialize, Deserialize)]
enum Letter<M> {
    Beat(Box<Beat>),
    Message(M),
}

#[derive(Debug, Serialize, Deserialize)]
struct Beat {
    heartbeat: Heartbeat,
    clocks: (Stamp, TimeNews),
    site: Version,
    /// The checksum of the users and tokens that the sender has stored.
    book: Key,
    /// The links on which the sender hears the receiver.
    links_heard: Vec<bool>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Message {
    Replica(Replica),
    Command(Forward),
    Outcome(Ticket, Outcome),
    Report(Report, Figures),
    Note(Note),
    Selection(Selection),
    Access(access::News),
}

/// How a node fares, for the others to show.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Report {
    pub(super) links: BTreeMap<Key, Link>,
    /// Of each route with a floating address.
    pub(super) callers: BTreeMap<Key, Vec<SocketAddr>>,
    pub(super) alarms: Vec<Alarm>,
}

/// What goes with a report, but changes too often to be a reason for one.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Figures {
    pub(super) vitals: Option<Vitals>,
    pub(super) counts: BTreeMap<Key, Counts>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Request {
    /// Give the site's history, if it is newer than this.
    Fetch(Version),
    /// Check that this could follow the version `base`, and keep it at hand.
    Offer {
        from: Key,
        base: Version,
        edition: Edition,
    },
    /// The site is about to go on without this node.
    Retire(Version),
    Drain(bool),
    Inquiry(Inquiry),
    Change(Entrusted),
}

impl Request {
    fn patience(&self) -> Duration {
        match self {
            Self::Inquiry(inquiry) => inquiry.patience(),
            Self::Change(_) => 2 * WRITE_TIME,
            _ => QUESTION_TIME,
        }
    }
}

/// Why an order has not come to its end.
#[derive(Debug, Serialize, Deserialize, thiserror::Error)]
pub(crate) enum Setback {
    /// Nothing was done.
    #[error("{0}")]
    Refused(String),
    /// Some or all of it may have been.
    #[error("{0}")]
    Unknown(String),
}

impl From<String> for Setback {
    fn from(reason: String) -> Self {
        Self::Refused(reason)
    }
}

/// The bytes of an answer. Each request has its own type of them.
pub(super) fn answer(result: Result<impl Serialize, impl Into<Setback>>) -> Vec<u8> {
    envelope::seal(FORMAT, &result.map_err(Into::into))
}

/// The bytes of an answer that cannot be a refusal.
pub(super) fn plain_answer(value: impl Serialize) -> Vec<u8> {
    answer(Ok::<_, Setback>(value))
}

/// A message from a node, or else word that the journal has changed.
type Job = Option<Box<(Key, Message)>>;

pub(super) struct Peers {
    jobs: SyncSender<Job>,
    must_look: AtomicBool,
    /// Held by whoever sends the replicator's messages, which keeps them in order.
    pub(super) turn: Mutex<()>,
    questions: Arc<Semaphore>,
    /// Marked when this node's [`Report`] may have changed.
    pub(super) has_news: Notify,
    reports: Mutex<BTreeMap<Key, (Report, Option<Vitals>)>>,
    last_unreadable: Mutex<Option<(Uptime, String)>>,
}

impl Peers {
    pub(super) fn new() -> (Self, Receiver<Job>) {
        let (jobs, receiver) = sync_channel(MAX_JOBS);
        let peers = Self {
            jobs,
            must_look: AtomicBool::new(false),
            turn: Mutex::default(),
            questions: Arc::new(Semaphore::new(MAX_QUESTIONS)),
            has_news: Notify::new(),
            reports: Mutex::default(),
            last_unreadable: Mutex::default(),
        };
        (peers, receiver)
    }

    /// The journal has changed, so there may be something to send.
    pub(super) fn wake(&self) {
        if !self.must_look.swap(true, Ordering::AcqRel) {
            self.jobs.try_send(None).ok();
        }
    }

    /// The last that `node` reported.
    pub(super) fn report(&self, node: Key) -> Report {
        lock(&self.reports).get(&node).map(|(report, _)| report.clone()).unwrap_or_default()
    }

    pub(super) fn link(&self, node: Key, duty: Key) -> Option<Link> {
        lock(&self.reports).get(&node)?.0.links.get(&duty).cloned()
    }

    pub(super) fn vitals(&self, node: Key) -> Option<Vitals> {
        lock(&self.reports).get(&node)?.1
    }

    /// Who was last known to be connected to `route` on any other node.
    pub(super) fn callers(&self, route: Key) -> Vec<SocketAddr> {
        lock(&self.reports).values().filter_map(|(report, _)| report.callers.get(&route)).flatten().copied().collect()
    }

    /// What was wrong with a recent message that could not be read.
    pub(super) fn unreadable(&self) -> Option<String> {
        lock(&self.last_unreadable).clone().filter(|(when, _)| uptime() < *when + UNREADABLE_ALARM).map(|(_, why)| why)
    }

    fn open<T: DeserializeOwned>(&self, bytes: &[u8]) -> Option<T> {
        let note = |error: envelope::EnvelopeError| {
            tracing::debug!("this is no {}: {:02x?}", std::any::type_name::<T>(), &bytes[..bytes.len().min(512)]);
            *lock(&self.last_unreadable) = Some((uptime(), error.to_string()));
        };
        envelope::open(FORMAT, bytes).map_err(note).ok()
    }
}

impl Node {
    pub(super) fn send_heartbeat(&self, to: Key, heartbeat: Heartbeat) {
        let plan = self.plan();
        let links_heard = self.bus.links_heard_within(to, plan.site.failover / 2);
        let beat = Beat {
            heartbeat,
            clocks: self.clock.news(),
            site: plan.version,
            book: self.access.checksum(),
            links_heard,
        };
        self.bus.send_heartbeat(to, &envelope::seal(FORMAT, &(self.key, Letter::<Message>::Beat(beat.into()))));
    }

    /// Says whether `message` is on its way. If not, the node `to` will never see it.
    pub(super) fn tell(&self, to: Key, message: &Message) -> bool {
        let bytes = envelope::seal(FORMAT, &(self.key, Letter::Message(message)));
        self.bus.send_data(to, bytes, matches!(message, Message::Replica(_)), self.plan().site.failover / 2)
    }

    /// Takes what has come to this node's `address`, from a `sender` that TLS vouches for. It must not block.
    pub(super) fn handle_letter(&self, address: SocketAddr, sender: Option<Key>, bytes: &[u8]) {
        let Some((from, letter)) = self.peers.open::<(Key, Letter<Message>)>(bytes) else { return };
        if let Some(sender) = sender.filter(|&sender| sender != from) {
            return self.note_impostor(sender, "it writes in another node's name");
        }
        match (letter, self.view().peer(from).is_some()) {
            (Letter::Beat(beat), true) => self.handle_beat(from, address, *beat),
            (Letter::Beat(beat), false) => self.versions.note_of_stranger(from, beat.site),
            (Letter::Message(message), true) => drop(self.peers.jobs.try_send(Some(Box::new((from, message))))),
            (Letter::Message(_), false) => {}
        }
    }

    fn note_impostor(&self, sender: Key, reason: &str) {
        self.note_denial("bus", &format!("node.{}", self.plan().name(sender)), None, reason);
    }

    fn handle_beat(&self, from: Key, address: SocketAddr, beat: Beat) {
        let Beat { heartbeat, clocks: (stamp, time), site, book, links_heard } = beat;
        self.plan().here().bus.iter().position(|&own| own == address).inspect(|&link| self.bus.note_heard(from, link));
        // An owner's stamps must be above those of every node that it has heard.
        self.clock.catch_up(stamp);
        let hear = |arbiter: &mut Arbiter| arbiter.handle_heartbeat(from, heartbeat).then(|| arbiter.is_prompt(from));
        if let Some(is_prompt) = self.arbitrate(hear) {
            self.versions.note(from, site);
            self.access.note_checksum(from, book);
            self.bus.note_heard_by(from, &links_heard);
            if is_prompt {
                self.clock.hear(time);
            }
        }
    }

    pub(super) async fn ask<T: DeserializeOwned>(&self, node: Key, request: &Request) -> Result<T, Setback> {
        let plan = self.plan();
        let answer = self.bus.ask(node, envelope::seal(FORMAT, request), plan.site.failover, request.patience()).await;
        let answer = answer.and_then(|bytes| self.peers.open::<Result<T, Setback>>(&bytes));
        let name = plan.name(node);
        match answer.ok_or_else(|| Setback::Unknown(format!("node {name} does not answer")))? {
            Err(Setback::Refused(why)) => Err(format!("node {name} refuses: {why}").into()),
            answer => answer,
        }
    }

    /// Asks this node itself, as another would.
    pub(super) async fn ask_self<T: DeserializeOwned>(self: &Arc<Self>, inquiry: Inquiry) -> Result<T, Setback> {
        let (node, turn) = (self.clone(), self.peers.questions.clone().try_acquire_owned());
        let turn = turn.map_err(|_| format!("node {} has too many questions to answer", self.name))?;
        let bytes = self.runtime.spawn_blocking(move || {
            let _turn = turn;
            node.handle_inquiry(&inquiry)
        });
        let bytes = bytes.await;
        bytes
            .ok()
            .and_then(|bytes| self.peers.open(&bytes))
            .ok_or_else(|| Setback::Unknown(format!("node {} has no answer", self.name)))?
    }

    pub(super) fn handle_query(self: &Arc<Self>, sender: Option<Key>, query: Query) {
        let (Ok(turn), node) = (self.peers.questions.clone().try_acquire_owned(), self.clone()) else { return };
        self.runtime.spawn_blocking(move || {
            let bytes = match node.peers.open(&query.payload()?.to_bytes())? {
                Request::Fetch(known) => plain_answer(node.history_after(known)),
                // A node that has been removed may learn that it has, and no more.
                _ if sender.is_some_and(|sender| node.view().peer(sender).is_none()) => {
                    answer(Err::<(), _>("the site has no node of this certificate's name".to_owned()))
                }
                Request::Offer { from, base, edition } => answer(node.stage(sender.unwrap_or(from), base, edition)),
                Request::Retire(version) => answer(node.retire(version)),
                Request::Drain(is_drained) => answer(node.set_drained(is_drained)),
                Request::Inquiry(inquiry) => node.handle_inquiry(&inquiry),
                Request::Change(entrusted) => answer(node.runtime.block_on(node.handle_entrusted(entrusted))),
            };
            query.reply(query.key_expr(), bytes).wait().ok().map(|()| drop(turn))
        });
    }

    pub(super) fn talk_to_peers(self: &Arc<Self>, jobs: &Receiver<Job>) {
        loop {
            self.peers.must_look.store(false, Ordering::Release);
            let first = self.replicate().map_or_else(|| jobs.recv().ok(), |tick| jobs.recv_timeout(tick).ok());
            // Taking what has piled up first lets one acknowledgement answer it all.
            for (from, message) in first.into_iter().chain(jobs.try_iter().take(64)).flatten().map(|job| *job) {
                self.handle_message(from, message);
            }
        }
    }

    fn handle_message(self: &Arc<Self>, from: Key, message: Message) {
        match message {
            Message::Replica(replica) => self.update_state(|state| {
                // The scope that it belongs to may have begun, or ended, only just now.
                state.replicator.settle(&self.view(), &mut state.journal)?;
                state.replicator.handle(from, replica, &mut state.journal, uptime())
            }),
            Message::Command(forward) => drop(self.runtime.spawn(self.handle_forward(from, &forward))),
            Message::Outcome(ticket, outcome) => self.handle_outcome(ticket, outcome),
            Message::Report(report, Figures { vitals, counts }) => {
                lock(&self.peers.reports).insert(from, (report, vitals));
                for slot in &self.plan().slots {
                    counts.get(&slot.key).inspect(|counts| slot.merge_counts(counts));
                }
            }
            Message::Access(news) => self.access.handle(news),
            Message::Note(note) => self.note(note),
            Message::Selection(selection) => self.selections.note(selection),
        }
    }
}
