//! Keeps journals level over channels that may lose messages, and decides what is committed.
//!
//! A node has an *exchange* with each other that it works with, in which it both sends and receives.
//! The receiver opens a *round* by saying what it holds, and the sender numbers what it sends from
//! there. Any gap simply opens a new round.
//!
//! A warm node sends its own stream to all. Every other stream, such as that of a node that has
//! died, is passed on by whoever holds more of it.

mod receiver;
mod sender;

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tandem_journal::{Batch, Heads, Journal, Result, Seq, SnapshotPart, StreamId};
use tandem_points::Key;

use self::{receiver::Receiver, sender::Sender};
use crate::{Scope, Uptime, View};

/// How soon a message that may have been lost is followed up.
const RETRY: Duration = Duration::from_millis(40);

/// A message between replicators. It is part of the bus format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Replica {
    scope: Scope,
    round: u64,
    body: Body,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Body {
    /// From the receiver: send what comes after these.
    Ask(Heads),
    /// From the sender.
    Data { number: u64, item: Item },
    /// From the sender: this many have been sent. It brings the loss of the last one to light.
    Probe { sent: u64 },
    /// From the receiver: this many have been taken in.
    Ack { received: u64 },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Item {
    Batches(Vec<Batch>),
    Snapshot(SnapshotPart),
}

/// How far another node has got with this node's records.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Progress {
    /// The scope in which it holds all that this node has committed.
    pub(crate) level: Option<Scope>,
    /// Whether commits wait for it.
    pub(crate) keeps_up: bool,
    /// Whether it has stopped acknowledging.
    pub(crate) is_stalled: bool,
}

/// One node's end of replication.
#[derive(Debug, Default)]
pub struct Replicator {
    exchanges: Vec<Exchange>,
    /// The streams whose writers are here to send them.
    live: Vec<StreamId>,
}

#[derive(Debug)]
struct Exchange {
    node: Key,
    scope: Scope,
    stall: Duration,
    sender: Sender,
    receiver: Receiver,
}

impl Replicator {
    /// Follows the arbiter's `view`, and commits all that may be. Call it after any change.
    pub fn settle(&mut self, view: &View, journal: &mut Journal) -> Result<()> {
        self.follow(view, journal.own_stream());
        let senders = self.exchanges.iter().map(|exchange| &exchange.sender);
        // A node that is catching up must not hold up those that do the work.
        let held_by_all = senders.clone().filter(|sender| sender.is_counted_on()).map(Sender::held_by_peer).min();
        let on_disk = if view.standing.trusts_disk { journal.synced() } else { 0 };
        journal.commit(held_by_all.unwrap_or_else(|| senders.map(Sender::held_by_peer).fold(on_disk, u64::max)))
    }

    /// Whether commits wait for another node, rather than for this one's disk.
    pub fn has_mirror(&self) -> bool {
        self.exchanges.iter().any(|exchange| exchange.sender.is_counted_on())
    }

    fn follow(&mut self, view: &View, own: StreamId) {
        self.exchanges.retain(|exchange| view.meeting(exchange.node) == Some(exchange.scope.meeting));
        self.live.clear();
        for (peer, scope) in view.peers.iter().filter_map(|peer| Some((peer, peer.scope?))) {
            self.live.extend(peer.is_warm.then(|| scope.meeting.run_beside(own)));
            match self.exchanges.iter_mut().find(|exchange| exchange.node == peer.node) {
                Some(exchange) if exchange.scope == scope => exchange.stall = peer.stall,
                Some(exchange) => {
                    exchange.sender.begin_anew();
                    (exchange.scope, exchange.stall, exchange.receiver) = (scope, peer.stall, Receiver::default());
                }
                None => {
                    self.exchanges.push(Exchange {
                        node: peer.node,
                        scope,
                        stall: peer.stall,
                        sender: Sender::default(),
                        receiver: Receiver::default(),
                    });
                }
            }
        }
    }

    /// What the arbiter's [`handle_progress`](crate::Arbiter::handle_progress) should be told of `node`.
    pub fn progress(&self, node: Key) -> Progress {
        let exchange = self.exchanges.iter().find(|exchange| exchange.node == node);
        exchange.map(|exchange| exchange.sender.progress(exchange.scope)).unwrap_or_default()
    }

    /// How much of this node's stream `node` has acknowledged, if the two exchange records.
    pub fn held_by(&self, node: Key) -> Option<Seq> {
        Some(self.exchanges.iter().find(|exchange| exchange.node == node)?.sender.held_by_peer())
    }

    /// Takes a message from the node `from`.
    pub fn handle(
        &mut self,
        from: Key,
        Replica { scope, round, body }: Replica,
        journal: &mut Journal,
        now: Uptime,
    ) -> Result<()> {
        let is_busy = self.snapshot_source().is_some_and(|source| source != from);
        let Some(Exchange { sender, receiver, .. }) =
            self.exchanges.iter_mut().find(|exchange| (exchange.node, exchange.scope) == (from, scope))
        else {
            return Ok(());
        };
        match body {
            Body::Ask(heads) => {
                if !sender.has_been_asked() {
                    // This node's own first question may have come before the other was in scope.
                    receiver.hurry();
                }
                sender.handle_ask(round, heads, scope.meeting.run_beside(journal.own_stream()), journal);
            }
            Body::Ack { received } => sender.handle_ack(round, received, now),
            Body::Data { item: Item::Snapshot(_), .. } if is_busy => receiver.decline(round),
            Body::Data { number, item } => receiver.handle_data(round, number, item, journal)?,
            Body::Probe { sent } => receiver.handle_probe(round, sent),
        }
        Ok(())
    }

    /// The next message, and for whom. Ask after any change, and every few milliseconds
    /// unless it [is at rest](Self::is_at_rest).
    pub fn poll(&mut self, journal: &Journal, now: Uptime) -> Result<Option<(Key, Replica)>> {
        let may_ask = self.snapshot_source().is_none();
        for Exchange { node, scope, stall, sender, receiver } in &mut self.exchanges {
            let next = match receiver.poll(journal, may_ask, now) {
                Some(next) => Some(next),
                None => sender.poll(journal, &self.live, *stall, now)?,
            };
            if let Some((round, body)) = next {
                return Ok(Some((*node, Replica { scope: *scope, round, body })));
            }
        }
        Ok(None)
    }

    /// Whether no passing of time can give [`Self::poll`] anything to do.
    pub fn is_at_rest(&self, journal: &Journal) -> bool {
        self.exchanges.iter().all(|it| it.receiver.is_at_rest() && it.sender.is_at_rest(journal, &self.live))
    }

    /// Whether [`Self::poll`] is quick: it has no more to send than this node's latest records.
    pub fn is_in_step(&self, journal: &Journal) -> bool {
        self.exchanges.iter().all(|exchange| exchange.sender.is_in_step(journal, &self.live))
    }

    /// One snapshot is enough, so the other nodes are asked only after it.
    fn snapshot_source(&self) -> Option<Key> {
        self.exchanges.iter().find(|exchange| exchange.receiver.is_amid_snapshot()).map(|exchange| exchange.node)
    }
}
