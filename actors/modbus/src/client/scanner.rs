//! Decides what to read when, and what replies and silences mean for the points.

use std::time::{Duration, Instant};

use tandem_actor::Moment;
use tandem_config::modbus::{Place, Point, Settings, Table};
use tandem_points::{Quality, Reading};

use crate::{
    pdu::{self, Exception, Request},
    value,
};

/// Bounds on the wait between attempts to connect, which is otherwise the poll period.
const RECONNECT: (Duration, Duration) = (Duration::from_millis(100), Duration::from_secs(1));

/// Points that one request reads. They leave no gap, since a device may refuse unmapped addresses.
#[derive(Debug)]
struct Block {
    /// By offset; never empty.
    points: Vec<Point>,
    /// Whether its last read went unanswered.
    is_silent: bool,
    /// Whether it was refused.
    is_refused: bool,
}

impl Block {
    fn group(points: impl IntoIterator<Item = Point>, max_registers: u16) -> Vec<Self> {
        let mut blocks: Vec<Self> = Vec::new();
        for point in points {
            match blocks.last_mut() {
                Some(block) if block.can_take(&point.place, max_registers) => block.points.push(point),
                _ => blocks.push(Self { points: vec![point], is_silent: false, is_refused: false }),
            }
        }
        blocks
    }

    fn can_take(&self, place: &Place, max_registers: u16) -> bool {
        let limit = if place.table.has_bits() { pdu::MAX_READ_BITS } else { max_registers };
        let first = self.points[0].place;
        place.table == first.table
            && place.cells().start <= self.end()
            && place.cells().end - u32::from(first.offset) <= limit.into()
    }

    fn end(&self) -> u32 {
        self.points.iter().map(|point| point.place.cells().end).max().unwrap_or(0)
    }

    /// Its table, its first cell, and how many it has.
    fn span(&self) -> (Table, u16, u16) {
        let Place { table, offset, .. } = self.points[0].place;
        (table, offset, u16::try_from(self.end() - u32::from(offset)).expect("blocks are limited"))
    }

    fn readings(&self, now: Moment, value: impl Fn(&Point) -> Result<f64, Quality>) -> Vec<Reading> {
        self.points.iter().map(|point| Reading { point: point.id, value: value(point), time: now.wall }).collect()
    }
}

#[derive(Debug)]
pub(crate) struct Scanner {
    blocks: Vec<Block>,
    period: Duration,
    retries: u8,
    max_registers: u16,
    /// The block to read next.
    next: usize,
    /// When the current round was due, or the next one is.
    due: Instant,
    /// Whether another round follows this one at once.
    is_hurried: bool,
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
        let &Settings { poll: period, retries, max_registers, .. } = settings;
        let blocks = Block::group(points, max_registers);
        Self {
            blocks,
            period,
            retries,
            max_registers,
            next: 0,
            due: now,
            is_hurried: false,
            failures: 0,
            is_down: false,
            may_be_whole: false,
        }
    }

    /// The next read and when it is due, unless the device has no points.
    pub(crate) fn next_read(&self) -> Option<(Request, Instant)> {
        let (table, offset, count) = self.blocks.get(self.next)?.span();
        Some((Request::Read { table, offset, count }, self.due))
    }

    /// Whether the next read will probably go unanswered.
    pub(crate) fn expects_silence(&self) -> bool {
        self.is_down || self.blocks.get(self.next).is_some_and(|block| block.is_silent)
    }

    pub(crate) fn is_amid_round(&self) -> bool {
        self.next > 0
    }

    /// Reads everything again soon, so that the effect of a write shows without a poll's delay.
    pub(crate) fn hurry(&mut self, now: Instant) {
        self.due = self.due.min(now);
        self.is_hurried = self.next > 0;
    }

    /// `data` are the bytes of a reply that fits the read, from their count on.
    pub(crate) fn handle_data(&mut self, data: &[u8], now: Moment) -> Vec<Reading> {
        let block = &self.blocks[self.next];
        let (table, start, count) = block.span();
        let cells = pdu::uncounted(table, count, data).expect("the reply fits the read");
        let own = |place: &Place| &cells[usize::from(place.offset - start)..][..place.cells().len()];
        let readings = block.readings(now, |point| Ok(value::decode(point, own(&point.place))));
        self.may_be_whole |= block.is_refused;
        self.move_on(false, now.instant);
        readings
    }

    /// The device is there, and refuses the read.
    pub(crate) fn handle_refusal(&mut self, exception: Exception, now: Moment) -> Vec<Reading> {
        let block = &self.blocks[self.next];
        if matches!(exception, Exception::ILLEGAL_ADDRESS | Exception::ILLEGAL_VALUE) && block.points.len() > 1 {
            // Halving finds the address at fault, or the most that the device reads at once.
            let (low, high) = block.points.split_at(block.points.len() / 2);
            let halves = [low, high].map(|half| Block::group(half.iter().copied(), self.max_registers));
            self.blocks.splice(self.next..=self.next, halves.into_iter().flatten());
            return Vec::new();
        }
        let readings = block.readings(now, |_| Err(Quality::INVALID));
        self.blocks[self.next].is_refused = true;
        self.move_on(false, now.instant);
        readings
    }

    /// The read got no usable reply. Gives nothing while it is still to be tried again.
    pub(crate) fn handle_silence(&mut self, now: Moment) -> Vec<Reading> {
        let block = &self.blocks[self.next];
        // A block that is always ignored must not take the others down with it in every round.
        let readings = if block.is_silent || self.is_down {
            block.readings(now, |_| Err(Quality::COMM_LOST))
        } else if self.failures < self.retries {
            self.failures += 1;
            return Vec::new();
        } else {
            self.all_lost(now)
        };
        self.move_on(true, now.instant);
        readings
    }

    /// No connection could be made. Gives nothing while that is still to be tried again.
    pub(crate) fn handle_no_connection(&mut self, now: Moment) -> Vec<Reading> {
        self.due = now.instant + self.period.clamp(RECONNECT.0, RECONNECT.1);
        if self.failures < self.retries {
            self.failures += 1;
            return Vec::new();
        }
        self.next = 0;
        self.all_lost(now)
    }

    /// A call has not got through. The next is made at the next poll.
    pub(crate) fn handle_no_call(&mut self, now: Moment) -> Vec<Reading> {
        (self.next, self.due) = (0, now.instant + self.period);
        self.all_lost(now)
    }

    fn all_lost(&mut self, now: Moment) -> Vec<Reading> {
        self.is_down = true;
        self.blocks.iter().flat_map(|block| block.readings(now, |_| Err(Quality::COMM_LOST))).collect()
    }

    fn move_on(&mut self, was_silent: bool, now: Instant) {
        self.blocks[self.next].is_silent = was_silent;
        (self.failures, self.is_down) = (0, self.is_down && was_silent);
        self.next = (self.next + 1) % self.blocks.len();
        if self.next == 0 {
            if std::mem::take(&mut self.may_be_whole) {
                let points = std::mem::take(&mut self.blocks).into_iter().flat_map(|block| block.points);
                self.blocks = Block::group(points, self.max_registers);
            }
            // A late round is not made up for.
            self.due = if std::mem::take(&mut self.is_hurried) { now } else { now.max(self.due + self.period) };
        }
    }
}

#[cfg(test)]
mod tests {
    use tandem_config::modbus::{Framing, Order, Type, Unit};
    use tandem_points::Kind;

    use super::*;
    use crate::tests::point;

    const PERIOD: Duration = Duration::from_millis(500);

    fn scanner(places: impl IntoIterator<Item = (u16, Type)>, now: Moment) -> Scanner {
        let points = places.into_iter().map(|(offset, encoding)| point(Kind::Analog, Table::Holding, offset, encoding));
        let settings = Settings {
            unit: Unit { number: 1, is_extended: false },
            framing: Framing::Tcp,
            poll: PERIOD,
            timeout: PERIOD,
            retries: 1,
            max_registers: 125,
            multiple_writes: false,
            mask_writes: false,
            zero_transaction: false,
            dial: None,
            order: Order::default(),
            points: points.collect(),
        };
        Scanner::new(&settings, now.instant)
    }

    fn zeros(scanner: &Scanner) -> Vec<u8> {
        pdu::counted(Table::Holding, &vec![0; span(scanner).1.into()])
    }

    fn span(scanner: &Scanner) -> (u16, u16) {
        let Some((Request::Read { offset, count, .. }, _)) = scanner.next_read() else { panic!("no read") };
        (offset, count)
    }

    fn values(readings: &[Reading]) -> Vec<(usize, Result<f64, Quality>)> {
        readings.iter().map(|reading| (reading.point.index(), reading.value)).collect()
    }

    #[test]
    fn blocks_stop_at_gaps_and_at_the_limit_and_never_cut_a_pair() {
        let now = Moment::at(tandem_points::Timestamp::default());
        let pairs = (0..70).map(|pair| (2 * pair, Type::F32));
        let mut scanner = scanner(pairs.chain([(65_534, Type::U32), (141, Type::U16)]), now);
        for expected in [(0, 124), (124, 16), (141, 1), (65_534, 2)] {
            assert_eq!((span(&scanner), scanner.next_read().unwrap().1), (expected, now.instant));
            scanner.handle_data(&zeros(&scanner), now);
        }
        assert_eq!(scanner.next_read().unwrap().1, now.instant + PERIOD);
    }

    #[test]
    fn a_refused_address_spoils_only_its_own_point() {
        let now = Moment::at(tandem_points::Timestamp::default());
        let mut scanner = scanner((0..8).map(|offset| (offset, Type::U16)), now);
        let mut readings = Vec::new();
        while readings.len() < 8 {
            let (offset, count) = span(&scanner);
            readings.extend(match (offset..offset + count).contains(&5) {
                true => scanner.handle_refusal(Exception::ILLEGAL_ADDRESS, now),
                false => scanner.handle_data(&zeros(&scanner), now),
            });
        }
        let expected: Vec<_> = (0..8).map(|at| (at, if at == 5 { Err(Quality::INVALID) } else { Ok(0.0) })).collect();
        assert_eq!(values(&readings), expected);
        for _ in 0..scanner.blocks.len() {
            scanner.handle_data(&zeros(&scanner), now);
        }
        assert_eq!(span(&scanner), (0, 8));
    }

    #[test]
    fn silence_spoils_every_point_but_a_block_that_is_always_ignored_only_its_own() {
        let now = Moment::at(tandem_points::Timestamp::default());
        let lost = Err(Quality::COMM_LOST);
        let mut scanner = scanner([(0, Type::I16), (10, Type::U16)], now);
        assert_eq!(values(&scanner.handle_data(&[2, 0xFF, 0xFE], now)), [(0, Ok(-2.0))]);
        assert_eq!(values(&scanner.handle_silence(now)), []);
        assert_eq!(values(&scanner.handle_silence(now)), [(0, lost), (10, lost)]);
        scanner.handle_data(&[2, 0, 1], now);
        assert_eq!(values(&scanner.handle_silence(now)), [(10, lost)]);
    }
}
