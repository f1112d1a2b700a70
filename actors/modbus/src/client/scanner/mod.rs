//! Decides what to read when, and what replies and silences mean for the points.

use std::time::{Duration, Instant};

use tandem_actor::Moment;
use tandem_config::modbus::Settings;
use tandem_points::{PointId, Quality, Reading, Report};

use super::{
    block::{Block, Content},
    bound::Observer,
};
use crate::{
    pdu::{self, Exception, Request},
    value,
};

/// Bounds on the wait between attempts to connect, which is otherwise the poll period.
const RECONNECT: (Duration, Duration) = (Duration::from_millis(100), Duration::from_secs(1));

/// What is to be published.
#[derive(Debug, Default)]
pub(crate) struct News {
    pub(crate) readings: Vec<Reading>,
    /// Values that may have flags.
    pub(crate) reports: Vec<(PointId, Report)>,
}

impl News {
    pub(crate) fn is_empty(&self) -> bool {
        self.readings.is_empty() && self.reports.is_empty()
    }
}

/// It works in rounds, each of which reads the blocks that are due as it begins.
#[derive(Debug)]
pub(crate) struct Scanner {
    blocks: Vec<Block>,
    /// That of a device with a binding.
    observer: Option<Observer>,
    /// The shortest of any block.
    period: Duration,
    retries: u8,
    max_registers: u16,
    /// The block to read next.
    next: usize,
    /// When the current round was due, or the next one is.
    due: Instant,
    is_amid_round: bool,
    /// Whether another round follows this one at once.
    is_hurried: bool,
    /// Whether the next round reads every block, due or not.
    owes_all: bool,
    failures: u8,
    /// Whether all its points have been given up, and nothing has been answered since.
    is_down: bool,
    /// Whether something that was refused has been given, as when a device has finished starting.
    may_be_whole: bool,
}

impl Scanner {
    pub(crate) fn new(settings: &Settings, now: Instant) -> Self {
        let mut points = settings.points.clone();
        points.sort_by_key(|point| (point.place.table, point.place.offset));
        let &Settings { poll, retries, max_registers, .. } = settings;
        let mut blocks = Block::group(&points, max_registers, poll, now);
        let observer = settings.bound.as_ref().map(|bound| {
            let observer = Observer::new(bound);
            let mut polled: Vec<_> = bound.binding.blocks.iter().enumerate().filter(|(_, it)| it.is_polled).collect();
            polled.sort_by_key(|&(number, _)| !observer.is_nameplate(number));
            blocks.extend(polled.into_iter().map(|(number, block)| Block::bound(number, block, poll, now)));
            observer
        });
        Self {
            period: blocks.iter().map(|block| block.period).min().unwrap_or(poll),
            blocks,
            observer,
            retries,
            max_registers,
            next: 0,
            due: now,
            is_amid_round: false,
            is_hurried: false,
            owes_all: false,
            failures: 0,
            is_down: false,
            may_be_whole: false,
        }
    }

    /// The next read and when it is due, unless the device has no points.
    pub(crate) fn next_read(&self) -> Option<(Request, Instant)> {
        let &Block { table, offset, count, .. } = self.blocks.get(self.next)?;
        Some((Request::Read { table, offset, count }, self.due))
    }

    /// Whether the next read will probably go unanswered.
    pub(crate) fn expects_silence(&self) -> bool {
        self.is_down || self.blocks.get(self.next).is_some_and(|block| block.is_silent)
    }

    pub(crate) fn is_amid_round(&self) -> bool {
        self.is_amid_round
    }

    /// Why the device is not the one that its binding names, if it has been found not to be.
    pub(crate) fn mismatch(&self) -> Option<&str> {
        self.observer.as_ref()?.mismatch()
    }

    /// Reads everything again soon, so that the effect of a write shows without a poll's delay.
    pub(crate) fn hurry(&mut self, now: Instant) {
        self.make_all_due(self.due.min(now));
        self.is_hurried = self.is_amid_round;
    }

    /// `data` are the bytes of a reply that fits the read, from their count on.
    pub(crate) fn handle_data(&mut self, data: &[u8], now: Moment) -> News {
        let block = &mut self.blocks[self.next];
        let cells = pdu::uncounted(block.table, block.count, data).expect("the reply fits the read");
        self.may_be_whole |= std::mem::take(&mut block.is_refused);
        let news = self.news_of([self.next], Ok(&cells), now);
        self.move_on(false, now.instant);
        news
    }

    /// These blocks of the binding have been read out of turn.
    pub(crate) fn handle_blocks(&mut self, blocks: impl IntoIterator<Item = (usize, Vec<u16>)>, now: Moment) -> News {
        let mut news = News::default();
        if let Some(observer) = &mut self.observer {
            let mut blocks = Vec::from_iter(blocks);
            blocks.sort_by_key(|&(number, _)| !observer.is_nameplate(number));
            blocks.iter().for_each(|(number, cells)| observer.handle(*number, Ok(cells), now.wall, &mut news));
        }
        news
    }

    /// The device is there, and refuses the read.
    pub(crate) fn handle_refusal(&mut self, exception: Exception, now: Moment) -> News {
        let points = self.blocks[self.next].points();
        if matches!(exception, Exception::ILLEGAL_ADDRESS | Exception::ILLEGAL_VALUE) && points.len() > 1 {
            // Halving finds the address at fault, or the most that the device reads at once.
            let (low, high) = points.split_at(points.len() / 2);
            let halves = [low, high].map(|half| Block::group(half, self.max_registers, self.period, self.due));
            self.blocks.splice(self.next..=self.next, halves.into_iter().flatten());
            return News::default();
        }
        let news = self.news_of([self.next], Err(Quality::INVALID), now);
        self.blocks[self.next].is_refused = true;
        self.move_on(false, now.instant);
        news
    }

    /// The read got no usable reply. Gives nothing while it is still to be tried again.
    pub(crate) fn handle_silence(&mut self, now: Moment) -> News {
        // A block that is always ignored must not take the others down with it in every round.
        let news = if self.blocks[self.next].is_silent || self.is_down {
            self.news_of([self.next], Err(Quality::COMM_LOST), now)
        } else if self.failures < self.retries {
            self.failures += 1;
            return News::default();
        } else {
            self.all_lost(now)
        };
        self.move_on(true, now.instant);
        news
    }

    /// No connection could be made. Gives nothing while that is still to be tried again.
    pub(crate) fn handle_no_connection(&mut self, now: Moment) -> News {
        let gives_up = self.failures >= self.retries;
        self.is_amid_round &= !gives_up;
        self.make_all_due(now.instant + self.period.clamp(RECONNECT.0, RECONNECT.1));
        if !gives_up {
            self.failures += 1;
            return News::default();
        }
        self.all_lost(now)
    }

    /// A call has not got through. The next is made at the next poll.
    pub(crate) fn handle_no_call(&mut self, now: Moment) -> News {
        self.is_amid_round = false;
        self.make_all_due(now.instant + self.period);
        self.all_lost(now)
    }

    fn all_lost(&mut self, now: Moment) -> News {
        (self.is_down, self.owes_all) = (true, true);
        self.news_of(0..self.blocks.len(), Err(Quality::COMM_LOST), now)
    }

    fn news_of(
        &mut self,
        blocks: impl IntoIterator<Item = usize>,
        cells: Result<&[u16], Quality>,
        now: Moment,
    ) -> News {
        let mut news = News::default();
        for block in blocks.into_iter().map(|place| &self.blocks[place]) {
            if let (&Content::Bound(number), Some(observer)) = (&block.content, &mut self.observer) {
                observer.handle(number, cells, now.wall, &mut news);
            }
            news.readings.extend(block.points().iter().map(|point| {
                let (start, length) = (usize::from(point.place.offset - block.offset), point.place.cells().len());
                let value = cells.map(|cells| value::decode(point, &cells[start..][..length]));
                Reading { point: point.id, value, time: now.wall }
            }));
        }
        news
    }

    fn make_all_due(&mut self, due: Instant) {
        self.blocks.iter_mut().for_each(|block| block.due = due);
        (self.due, self.next) = (due, if self.is_amid_round { self.next } else { 0 });
    }

    fn move_on(&mut self, was_silent: bool, now: Instant) {
        self.blocks[self.next].is_silent = was_silent;
        (self.failures, self.is_down) = (0, self.is_down && was_silent);
        self.is_hurried |= self.observer.as_mut().is_some_and(Observer::take_new_identity);
        let next = (self.next + 1..self.blocks.len()).find(|&place| self.blocks[place].due <= self.due);
        self.is_amid_round = next.is_some();
        match next {
            Some(next) => self.next = next,
            None => self.plan_round(now),
        }
    }

    fn plan_round(&mut self, now: Instant) {
        if std::mem::take(&mut self.may_be_whole) && self.observer.is_none() {
            let points: Vec<_> = self.blocks.iter().flat_map(Block::points).copied().collect();
            self.blocks = Block::group(&points, self.max_registers, self.period, self.due);
        }
        for block in self.blocks.iter_mut().filter(|block| block.due <= self.due) {
            let period = if block.is_silent || block.is_refused { self.period } else { block.period };
            // A late round is not made up for.
            block.due = now.max(self.due + period);
        }
        let first = self.blocks.iter().enumerate().min_by_key(|(_, block)| block.due);
        (self.next, self.due) = first.map_or((0, now), |(place, block)| (place, block.due));
        let (is_hurried, owes_all) = (std::mem::take(&mut self.is_hurried), std::mem::take(&mut self.owes_all));
        if is_hurried || owes_all {
            self.make_all_due(if is_hurried { now } else { self.due });
        }
    }
}

#[cfg(test)]
mod tests;
