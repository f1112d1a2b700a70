//! Carries out the requests in the mailbox, each once.

use tandem_config::profibus::MAILBOX_WORDS;

use super::Process;
use crate::{
    clock,
    mailbox::{self, Block, Fingerprint, Gift, Request, Wish},
    slave::Ticket,
};

/// A gateway's queues hold this many, and a PLC's program may count on no more.
const MAX_ROOM: u16 = 100;
const EVENT_TYPES: usize = 7;

#[derive(Debug)]
pub(super) struct Mailbox {
    /// What the master sees, and the command in that.
    pub(super) reply: (Block, Option<Ticket>),
    /// The two IDs of the last request that this owner has seen.
    last_ids: Option<(u8, u8)>,
    /// The last request that was not idle.
    standing: Option<Fingerprint>,
    /// Whether the memo is to name that, since carrying it out again would do harm.
    is_recorded: bool,
    unanswered: Option<Request>,
}

impl Mailbox {
    pub(super) fn new(standing: Option<Fingerprint>) -> Self {
        let reply = ([0; MAILBOX_WORDS as usize], None);
        Self { reply, last_ids: None, standing, is_recorded: standing.is_some(), unanswered: None }
    }

    pub(super) fn recorded(&self) -> Option<Fingerprint> {
        self.standing.filter(|_| self.is_recorded)
    }

    /// Something else has written the words, so the next owner must not let the last request write over that.
    pub(super) fn record(&mut self) -> bool {
        self.is_recorded = self.standing.is_some();
        self.is_recorded
    }
}

impl Process<'_> {
    pub(super) fn take_block(&mut self, block: Block) {
        let Some(request) = Request::parse(block) else { return };
        let (ids, fingerprint) = ((request.id, request.wanted), request.fingerprint());
        let last = self.mailbox.last_ids.replace(ids);
        if last == Some(ids) {
            return;
        }
        self.mailbox.unanswered = Some(request);
        // Equal events have equal times, so they are the same. Equal words after an idle block are meant.
        let is_repeat = self.mailbox.standing == Some(fingerprint) && (last.is_none() || !fingerprint.is_of_words());
        if request.id == 0 || last.is_some_and(|(id, _)| id == request.id) || is_repeat {
            return;
        }
        let has_effect = request.gift().and_then(|gift| self.take_gift(&gift)).unwrap_or_else(|reason| {
            self.effects.complaints.push(format!("block {} is void, since {reason}", request.id));
            false
        });
        // The memo is erased once, so that a master that only reads costs no writes to the disk.
        self.effects.is_memo_due |= has_effect || self.mailbox.is_recorded;
        (self.mailbox.standing, self.mailbox.is_recorded) = (Some(fingerprint), has_effect);
    }

    /// Says whether it has changed anything.
    fn take_gift(&mut self, gift: &Gift<'_>) -> Result<bool, String> {
        let (settings, now) = (self.settings, self.now.wall);
        match *gift {
            Gift::Nothing => return Ok(false),
            Gift::Words { start, values } => {
                self.kept.extend((start..).take(values.len()));
                return Ok(self.words.fill(start, values.iter().copied()));
            }
            Gift::Time(fields) => {
                let time = clock::time(fields, &settings.time_zone, now);
                self.effects.time = Some(time.ok_or_else(|| format!("it has the time {fields:?}"))?);
            }
            Gift::Events(records) => {
                for event in records.iter().map(|record| mailbox::event(record, settings, now)) {
                    event.map_or_else(|why| self.effects.complaints.push(why), |event| self.effects.events.push(event));
                }
            }
        }
        Ok(true)
    }

    /// Puts the reply to the last request in the mailbox. What that request has done must be stored by now.
    pub(crate) fn answer_request(&mut self, room_for_events: impl FnOnce() -> u64) {
        let Some(request) = self.mailbox.unanswered.take() else { return };
        let (data, ticket) = match request.wish() {
            Wish::Words(range) => {
                let (values, ticket) = self.offer(range.clone());
                ([&[range.start, range.end - range.start], &values[..]].concat(), ticket)
            }
            Wish::Time => (clock::fields(self.now.wall, &self.settings.time_zone).into(), None),
            Wish::Room => (vec![room_for_events().try_into().unwrap_or(MAX_ROOM).min(MAX_ROOM); EVENT_TYPES], None),
            Wish::Nothing => (Vec::new(), None),
        };
        self.mailbox.reply = (request.reply(&data), ticket);
        self.words.fill(self.settings.to_master.start, self.mailbox.reply.0);
    }
}
