//! Keeps two journals level over a channel that may lose messages, and decides what is committed.
//!
//! Each node both sends and receives. The receiver opens a *round* by saying what it holds, and the
//! sender numbers what it sends from there. Any gap simply opens a new round.

mod receiver;
mod sender;

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tandem_journal::{Batch, Heads, Journal, Result, SnapshotPart};

use self::{receiver::Receiver, sender::Sender};
use crate::{Contact, Meeting, Standing, Uptime};

/// How soon a message that may have been lost is followed up.
const RETRY: Duration = Duration::from_millis(40);

/// A message between replicators. It is part of the bus format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Replica {
    meeting: Meeting,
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

/// One node's end of replication.
#[derive(Debug, Default)]
pub struct Replicator {
    exchange: Option<Exchange>,
}

#[derive(Debug)]
struct Exchange {
    meeting: Meeting,
    sender: Sender,
    receiver: Receiver,
}

impl Replicator {
    /// Follows the arbiter's `standing`, and commits all that may be. Call it after any change.
    pub fn settle(&mut self, standing: &Standing, journal: &mut Journal) -> Result<()> {
        let Contact::Up(meeting) = standing.contact else {
            self.exchange = None;
            return if standing.contact == Contact::Alone { journal.commit(journal.synced()) } else { Ok(()) };
        };
        self.exchange.take_if(|exchange| exchange.meeting != meeting);
        let Exchange { sender, .. } = self.exchange.get_or_insert_with(|| Exchange {
            meeting,
            sender: Sender::default(),
            receiver: Receiver::default(),
        });
        // A partner that is catching up must not hold up the node that does the work.
        let on_disk = if standing.is_warm && !sender.counts_on_partner() { journal.synced() } else { 0 };
        journal.commit(sender.held_by_partner().max(on_disk))
    }

    /// What the arbiter's [`handle_level`](crate::Arbiter::handle_level) should be told.
    pub fn level(&self) -> Option<(Meeting, bool)> {
        self.exchange.as_ref().map(|exchange| (exchange.meeting, exchange.sender.is_partner_level()))
    }

    /// Takes a message from the partner.
    pub fn handle(&mut self, message: Replica, journal: &mut Journal, now: Uptime) -> Result<()> {
        let Replica { meeting, round, body } = message;
        let Some(Exchange { sender, receiver, .. }) =
            self.exchange.as_mut().filter(|exchange| exchange.meeting == meeting)
        else {
            return Ok(());
        };
        match body {
            Body::Ask(heads) => sender.handle_ask(round, heads, meeting.run_beside(journal.own_stream()), journal),
            Body::Ack { received } => sender.handle_ack(round, received, now),
            Body::Data { number, item } => receiver.handle_data(round, number, item, journal)?,
            Body::Probe { sent } => receiver.handle_probe(round, sent),
        }
        Ok(())
    }

    /// The next message for the partner. Ask after any change, and every few tens of milliseconds.
    pub fn poll(&mut self, journal: &Journal, now: Uptime) -> Result<Option<Replica>> {
        let Some(Exchange { meeting, sender, receiver }) = &mut self.exchange else { return Ok(None) };
        let next = match receiver.poll(journal, now) {
            Some(next) => Some(next),
            None => sender.poll(journal, now)?,
        };
        Ok(next.map(|(round, body)| Replica { meeting: *meeting, round, body }))
    }
}
