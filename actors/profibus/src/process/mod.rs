//! What is behind the slave: its words, and what they mean for the points.

mod commands;
mod requests;

use std::{collections::BTreeSet, time::Instant};

use tandem_actor::Moment;
use tandem_config::profibus::{Place, Point, Settings, Shown, Type, WORDS};
use tandem_points::{Kind, PointId, Quality, Sample, Timestamp};

use self::{commands::Command, requests::Mailbox};
use crate::{
    clock,
    memo::Memo,
    slave::{Application, Inputs, Ticket},
    stale::StaleBits,
    words::{self, Words},
};

/// A value as the device has it, with its flags, or why there is none.
pub(crate) type Said = Result<(f64, Quality), Quality>;

/// Whether the master is there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Presence {
    /// It has yet to find this owner, so the points stay as they are.
    Awaited,
    Exchanging,
    /// It exchanges data, and has said that its outputs are void.
    Cleared,
    Silent,
}

/// What the actor has yet to do.
#[derive(Debug, Default)]
pub(crate) struct Effects {
    /// They must be committed with the memo.
    pub(crate) events: Vec<(PointId, Sample)>,
    pub(crate) is_memo_due: bool,
    pub(crate) time: Option<Timestamp>,
    /// What was wrong with requests.
    pub(crate) complaints: Vec<String>,
    /// The master has got the command, which is in the words now.
    pub(crate) is_command_fetched: bool,
}

#[derive(Debug)]
pub(crate) struct Process<'a> {
    settings: &'a Settings,
    now: Moment,
    words: Words,
    /// Those that are in the memo.
    kept: BTreeSet<u16>,
    /// By word, those that other points are shown in. They do not depend on the master.
    shown_bits: Vec<u16>,
    presence: Presence,
    last_exchange: Instant,
    /// How many words the master's outputs have, and its inputs once they have been sampled.
    sizes: (u16, Option<u16>),
    stale: StaleBits,
    mailbox: Mailbox,
    command: Option<Command>,
    last_ticket: Ticket,
    /// For each point, what it was last told.
    told: Vec<Option<Said>>,
    /// Whether something other than the words may have changed that.
    has_news: bool,
    effects: Effects,
}

impl<'a> Process<'a> {
    /// `held` gives the value that each output begins from.
    pub(crate) fn new(settings: &'a Settings, memo: &Memo, held: impl Fn(PointId) -> f64, now: Moment) -> Self {
        let (mut words, stale) = (Words::default(), StaleBits::new(settings, &memo.stale, now.instant));
        let mut kept: BTreeSet<_> = stale.bits().map(|bit| bit / 16).collect();
        for &(at, word) in memo.words.iter().filter(|(at, _)| *at < WORDS) {
            words.set(at, word);
            kept.insert(at);
        }
        for Point { id, kind, place, .. } in settings.points.iter().filter(|point| point.kind.is_output()) {
            words.write(*kind, place, held(*id), true);
        }
        let mut shown_bits = vec![0; WORDS.into()];
        let places = settings.shown.iter().flat_map(|it| it.good.map(Place::of_bit).into_iter().chain([it.place]));
        places.flat_map(|place| place.masks()).for_each(|(at, mask)| shown_bits[usize::from(at)] |= mask);
        Self {
            settings,
            shown_bits,
            now,
            words,
            kept,
            presence: Presence::Awaited,
            last_exchange: now.instant,
            sizes: (0, None),
            stale,
            mailbox: Mailbox::new(memo.standing),
            command: None,
            last_ticket: Ticket::default(),
            told: vec![None; settings.points.len()],
            has_news: false,
            effects: Effects::default(),
        }
    }

    pub(crate) fn presence(&self) -> Presence {
        self.presence
    }

    pub(crate) fn take_effects(&mut self) -> Effects {
        std::mem::take(&mut self.effects)
    }

    pub(crate) fn memo(&self, rate: Option<u32>) -> Memo {
        Memo {
            words: self.kept.iter().map(|&at| (at, self.words.get(at))).collect(),
            standing: self.mailbox.recorded(),
            stale: self.stale.bits().filter(|&bit| self.stale.stands(bit)).collect(),
            rate,
        }
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        let silent_at = (self.presence != Presence::Silent).then(|| self.last_exchange + self.settings.silence);
        silent_at.into_iter().chain(self.stale.deadline()).min()
    }

    /// It must be told the time before anything else.
    pub(crate) fn handle_time(&mut self, now: Moment) {
        self.now = now;
        if now.instant >= self.last_exchange + self.settings.silence {
            self.set_presence(Presence::Silent);
        }
        if self.stale.handle_time(&mut self.words, now.instant) {
            self.mailbox.record();
            (self.has_news, self.effects.is_memo_due) = (true, true);
        }
        if let Some(start) = self.settings.clock {
            self.words.fill(start, clock::local_words(now.wall, &self.settings.time_zone));
        }
        if let Some(start) = self.settings.unix_time {
            self.words.fill(start, clock::unix_words(now.wall));
        }
    }

    fn set_presence(&mut self, presence: Presence) {
        self.has_news |= std::mem::replace(&mut self.presence, presence) != presence;
    }

    /// Takes the value of each point that is shown, with what that is before scaling.
    pub(crate) fn show(&mut self, values: &[(Sample, f64)]) {
        for (Shown { kind, place, good, .. }, &(sample, raw)) in self.settings.shown.iter().zip(values) {
            // A memory point that has never been written is 0, like a word.
            let is_good = sample.quality.is_online() || sample.quality == Quality::NO_DATA;
            let value = if place.encoding == Type::F32 { sample.value } else { raw };
            self.words.write(*kind, place, value, is_good);
            good.iter().for_each(|&bit| self.words.write(Kind::Binary, &Place::of_bit(bit), is_good.into(), true));
        }
    }

    /// What is new for the points since this was last asked.
    pub(crate) fn take_news(&mut self) -> Vec<(PointId, Said)> {
        if self.presence == Presence::Awaited || !(self.words.take_change() | std::mem::take(&mut self.has_news)) {
            return Vec::new();
        }
        let all: Vec<_> = self.settings.points.iter().map(|point| (point.id, self.said(point))).collect();
        let with_told = all.into_iter().zip(&mut self.told);
        with_told.filter_map(|(news, told)| (told.replace(news.1) != Some(news.1)).then_some(news)).collect()
    }

    fn said(&self, point: &Point) -> Said {
        let is_shown = point.place.masks().all(|(at, mask)| self.shown_bits[usize::from(at)] & mask == mask);
        if self.presence == Presence::Silent && !is_shown {
            return Err(Quality::COMM_LOST);
        }
        let (value, mut quality) = self.words.read(point.kind, &point.place).ok_or(Quality::STALE)?;
        let (start, words) = (self.settings.from_master.start, point.place.words());
        let is_from_master = self.settings.has_mailbox || (words.end > start && words.start < start + self.sizes.0);
        let is_void = self.presence == Presence::Cleared && is_from_master && !is_shown && !point.kind.is_output();
        quality.set(Quality::REMOTE_OFFLINE, is_void || point.stale.is_some_and(|bit| self.stale.stands(bit)));
        Ok((value, quality))
    }

    fn fill_outputs(&mut self, values: &[u16]) {
        let (start, size) = (self.settings.from_master.start, values.len().try_into().expect("images are limited"));
        self.words.forget(start + size..start + std::mem::replace(&mut self.sizes.0, size));
        self.words.fill(start, values.iter().copied());
    }
}

impl Application for Process<'_> {
    fn note_exchange(&mut self, is_cleared: bool) {
        self.last_exchange = self.now.instant;
        self.set_presence(if is_cleared { Presence::Cleared } else { Presence::Exchanging });
    }

    fn take_outputs(&mut self, bytes: &[u8]) {
        let values: Vec<_> = words::from_wire(self.settings.from_master, bytes).collect();
        self.fill_outputs(&values);
        if let (true, Ok(block)) = (self.settings.has_mailbox, values.try_into()) {
            self.take_block(block);
        }
    }

    fn clear_outputs(&mut self, words: u16) {
        if self.presence == Presence::Exchanging {
            self.set_presence(Presence::Cleared);
        }
        self.fill_outputs(&vec![0; words.into()]);
    }

    fn sample_inputs(&mut self, words: u16) -> Inputs {
        let image = self.settings.to_master;
        self.sizes.1 = Some(words);
        let (values, ticket) = match self.settings.has_mailbox {
            true => (self.mailbox.reply.0.to_vec(), self.mailbox.reply.1),
            false => self.offer(image.start..image.start + words),
        };
        Inputs { bytes: words::to_wire(image, values), ticket }
    }

    fn confirm(&mut self, ticket: Ticket) {
        self.finish_command(ticket);
    }
}
