use std::{collections::VecDeque, time::Duration};

use tandem_journal::{Batch, Heads, Journal, Result, Seq, Snapshot, StreamId};

use super::{Body, Item, Progress, RETRY};
use crate::{Scope, Uptime};

/// The weight of unacknowledged messages at which sending pauses.
const WINDOW_BYTES: usize = 256 << 10;
/// The weight at which a message is full.
const MESSAGE_BYTES: usize = 40 << 10;
/// What a message weighs beside its content, which bounds how many small ones are under way.
const OVERHEAD_BYTES: usize = 1 << 10;
/// Masters' confirmations wait this long after a message, so that a quick master does not cause one for each.
const LEISURE: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Peer {
    /// It may lack records that are committed.
    #[default]
    Behind,
    /// It will be level once it has taken in this many messages.
    Closing(u64),
    Level,
}

#[derive(Debug)]
struct Unacknowledged {
    weight: usize,
    /// How much of this node's own stream the peer holds after it.
    own: Seq,
}

#[derive(Debug)]
struct Round {
    number: u64,
    /// What the peer will hold once it has all that has been sent.
    theirs: Heads,
    snapshot: Option<Snapshot>,
    sent: u64,
    unacknowledged: VecDeque<Unacknowledged>,
}

#[derive(Debug, Default)]
pub(super) struct Sender {
    round: Option<Round>,
    peer: Peer,
    /// Whether commits wait for the peer. They do from when it closes in until it stalls.
    is_counted_on: bool,
    is_stalled: bool,
    held_by_peer: Seq,
    /// Since when an acknowledgement has been awaited in vain.
    waiting_since: Option<Uptime>,
    next_probe: Uptime,
    leisure_end: Uptime,
}

impl Sender {
    /// Forgets all but what commits depend on.
    pub(super) fn begin_anew(&mut self) {
        (self.round, self.peer) = (None, Peer::Behind);
    }

    pub(super) fn has_been_asked(&self) -> bool {
        self.round.is_some()
    }

    pub(super) fn is_counted_on(&self) -> bool {
        self.is_counted_on
    }

    /// Whether the peer is level, and has been sent all but this node's own latest records.
    pub(super) fn is_in_step(&self, journal: &Journal, live: &[StreamId]) -> bool {
        self.peer == Peer::Level && self.round.as_ref().is_some_and(|round| round.has_sent_all_committed(journal, live))
    }

    pub(super) fn progress(&self, scope: Scope) -> Progress {
        Progress {
            level: (self.peer == Peer::Level).then_some(scope),
            keeps_up: self.is_counted_on,
            is_stalled: self.is_stalled,
        }
    }

    /// How much of this node's own stream the peer has acknowledged.
    pub(super) fn held_by_peer(&self) -> Seq {
        self.held_by_peer
    }

    /// Whether the peer has acknowledged all that there is.
    pub(super) fn is_at_rest(&self, journal: &Journal, live: &[StreamId]) -> bool {
        self.is_in_step(journal, live)
            && self.waiting_since.is_none()
            && self.held_by_peer >= journal.head(journal.own_stream())
    }

    pub(super) fn handle_ask(&mut self, number: u64, mut theirs: Heads, peer: StreamId, journal: &Journal) {
        if self.round.as_ref().is_some_and(|round| number <= round.number) {
            return;
        }
        let own = theirs.entry(journal.own_stream()).or_default();
        *own = journal.head(journal.own_stream()).min(*own);
        self.held_by_peer = *own;
        // The peer holds all of its own stream, however far that grows.
        theirs.insert(peer, Seq::MAX);
        if self.peer != Peer::Level {
            self.peer = Peer::Behind;
        }
        self.round = Some(Round { number, theirs, snapshot: None, sent: 0, unacknowledged: VecDeque::new() });
    }

    pub(super) fn handle_ack(&mut self, number: u64, received: u64, now: Uptime) {
        let Some(round) = self.round.as_mut().filter(|round| round.number == number && received <= round.sent) else {
            return;
        };
        while round.unacknowledged.len() as u64 > round.sent - received
            && let Some(message) = round.unacknowledged.pop_front()
        {
            self.held_by_peer = message.own;
            self.waiting_since = (!round.unacknowledged.is_empty()).then_some(now);
        }
        if matches!(self.peer, Peer::Closing(needed) if received >= needed) {
            self.peer = Peer::Level;
        }
    }

    /// Sends none of the `live` streams, and stops counting on a peer that is quiet for `stall`.
    pub(super) fn poll(
        &mut self,
        journal: &Journal,
        live: &[StreamId],
        stall: Duration,
        now: Uptime,
    ) -> Result<Option<(u64, Body)>> {
        self.is_stalled = self.waiting_since.is_some_and(|since| now >= since + stall);
        if self.is_stalled {
            (self.peer, self.is_counted_on) = (Peer::Behind, false);
        }
        let Some(round) = &mut self.round else {
            self.waiting_since.get_or_insert(now);
            return Ok(None);
        };
        let may_wait = now < self.leisure_end
            && self.peer == Peer::Level
            && round.sent > 0
            && round.their_head(journal.own_stream()) >= journal.pressing()
            && round.has_sent_all_committed(journal, live);
        if !may_wait && round.unacknowledged.iter().map(|message| message.weight).sum::<usize>() < WINDOW_BYTES {
            let item = round.next_item(journal, live)?;
            let closes = self.peer == Peer::Behind && !self.is_stalled && round.has_sent_all_committed(journal, live);
            // Even with nothing to send, the peer needs an answer and this node an acknowledgement.
            if let Some(item) = item.or_else(|| (closes || round.sent == 0).then_some(Item::Batches(Vec::new()))) {
                let body = round.number_item(item, journal.own_stream());
                if closes {
                    (self.peer, self.is_counted_on) = (Peer::Closing(round.sent), true);
                }
                self.waiting_since.get_or_insert(now);
                (self.next_probe, self.leisure_end) = (now + RETRY, now + LEISURE);
                return Ok(Some((round.number, body)));
            }
        }
        if round.unacknowledged.is_empty() || now < self.next_probe {
            return Ok(None);
        }
        self.next_probe = now + RETRY;
        Ok(Some((round.number, Body::Probe { sent: round.sent })))
    }
}

impl Round {
    fn their_head(&self, stream: StreamId) -> Seq {
        self.theirs.get(&stream).copied().unwrap_or(0)
    }

    /// Older streams go first, so that events mostly arrive in the order in which they happened.
    fn lacking_stream(&self, journal: &Journal, live: &[StreamId]) -> Option<StreamId> {
        let lacking = journal.heads().into_iter().filter(|&(stream, head)| head > self.their_head(stream));
        lacking
            .map(|(stream, _)| stream)
            .filter(|stream| !live.contains(stream))
            .min_by_key(|&stream| stream == journal.own_stream())
    }

    fn has_sent_all_committed(&self, journal: &Journal, live: &[StreamId]) -> bool {
        let own = journal.own_stream();
        self.snapshot.is_none()
            && self.lacking_stream(journal, live).is_none_or(|stream| stream == own)
            && self.their_head(own) >= journal.committed()
    }

    fn next_item(&mut self, journal: &Journal, live: &[StreamId]) -> Result<Option<Item>> {
        if self.snapshot.is_none() {
            let Some(stream) = self.lacking_stream(journal, live) else { return Ok(None) };
            let (mut batches, mut weight) = (Vec::new(), 0);
            while weight < MESSAGE_BYTES
                && let Some(batch) = journal.batch_holding(stream, self.their_head(stream))
            {
                weight += batch.weight();
                self.theirs.insert(stream, batch.end());
                batches.push(batch.clone());
            }
            if !batches.is_empty() {
                return Ok(Some(Item::Batches(batches)));
            }
        }
        let part = self.snapshot.get_or_insert_with(|| Snapshot::new(journal, &self.theirs)).next_part(journal)?;
        if let Some(heads) = part.completes() {
            for (&stream, &head) in heads {
                self.theirs.insert(stream, head.max(self.their_head(stream)));
            }
            self.snapshot = None;
        }
        Ok(Some(Item::Snapshot(part)))
    }

    fn number_item(&mut self, item: Item, own: StreamId) -> Body {
        let weight = match &item {
            Item::Batches(batches) => batches.iter().map(Batch::weight).sum(),
            Item::Snapshot(part) => part.weight(),
        };
        self.unacknowledged.push_back(Unacknowledged { weight: weight + OVERHEAD_BYTES, own: self.their_head(own) });
        self.sent += 1;
        Body::Data { number: self.sent - 1, item }
    }
}
