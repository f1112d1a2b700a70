//! Decides what to read when, and what replies and silences mean for the points.

use std::time::{Duration, Instant};

use tandem_actor::Moment;
use tandem_config::modbus::{Point, Settings};
use tandem_points::{Quality, Reading};

use crate::{
    frame::{Exception, Request},
    value,
};

/// The most that one request may read.
const MAX_BITS: u32 = 2000;
const MAX_REGISTERS: u32 = 125;
/// Bounds on the wait between attempts to connect, which is otherwise the poll period.
const RECONNECT: (Duration, Duration) = (Duration::from_millis(100), Duration::from_secs(1));

/// Points that one request reads. They leave no gap, since a device may refuse unmapped addresses.
#[derive(Debug)]
struct Block {
    /// By offset; never empty.
    points: Vec<Point>,
    /// Whether its last read went unanswered.
    is_silent: bool,
}

fn end_of(point: &Point) -> u32 {
    u32::from(point.offset) + u32::from(point.encoding.width())
}

impl Block {
    fn group(points: impl IntoIterator<Item = Point>) -> Vec<Self> {
        let mut blocks: Vec<Self> = Vec::new();
        for point in points {
            match blocks.last_mut() {
                Some(block) if block.can_take(&point) => block.points.push(point),
                _ => blocks.push(Self { points: vec![point], is_silent: false }),
            }
        }
        blocks
    }

    fn can_take(&self, point: &Point) -> bool {
        let limit = if point.table.has_bits() { MAX_BITS } else { MAX_REGISTERS };
        point.table == self.points[0].table
            && u32::from(point.offset) <= self.end()
            && end_of(point) - u32::from(self.start()) <= limit
    }

    fn start(&self) -> u16 {
        self.points[0].offset
    }

    fn end(&self) -> u32 {
        self.points.iter().map(end_of).max().unwrap_or(0)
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
    /// The block to read next.
    next: usize,
    /// When the current round was due, or the next one is.
    due: Instant,
    /// Whether another round follows this one at once.
    is_hurried: bool,
    failures: u8,
}

impl Scanner {
    pub(crate) fn new(settings: &Settings, now: Instant) -> Self {
        let mut points = settings.points.clone();
        points.sort_by_key(|point| (point.table, point.offset));
        let (period, retries) = (settings.poll, settings.retries);
        Self { blocks: Block::group(points), period, retries, next: 0, due: now, is_hurried: false, failures: 0 }
    }

    /// The next read and when it is due, unless the device has no points.
    pub(crate) fn next_read(&self) -> Option<(Request, Instant)> {
        let block = self.blocks.get(self.next)?;
        let count = u16::try_from(block.end() - u32::from(block.start())).expect("blocks are limited");
        Some((Request::Read { table: block.points[0].table, offset: block.start(), count }, self.due))
    }

    /// Reads everything again soon, so that the effect of a write shows without a poll's delay.
    pub(crate) fn hurry(&mut self, now: Instant) {
        self.due = self.due.min(now);
        self.is_hurried = self.next > 0;
    }

    pub(crate) fn handle_data(&mut self, data: &[u8], now: Moment) -> Vec<Reading> {
        let block = &self.blocks[self.next];
        let readings = block.readings(now, |point| Ok(value::decode(point, block.start(), data)));
        self.move_on(false, now.instant);
        readings
    }

    /// The device is there, and refuses the read.
    pub(crate) fn handle_refusal(&mut self, exception: Exception, now: Moment) -> Vec<Reading> {
        let block = &self.blocks[self.next];
        if matches!(exception, Exception::ILLEGAL_ADDRESS | Exception::ILLEGAL_VALUE) && block.points.len() > 1 {
            // Halving finds the address at fault, or the most that the device reads at once.
            let (low, high) = block.points.split_at(block.points.len() / 2);
            let halves = [low, high].map(|half| Block::group(half.iter().copied()));
            self.blocks.splice(self.next..=self.next, halves.into_iter().flatten());
            return Vec::new();
        }
        let readings = block.readings(now, |_| Err(Quality::INVALID));
        self.move_on(false, now.instant);
        readings
    }

    /// The read got no usable reply. Gives nothing while it is still to be tried again.
    pub(crate) fn handle_silence(&mut self, now: Moment) -> Vec<Reading> {
        let block = &self.blocks[self.next];
        // A block that is always ignored must not take the others down with it in every round.
        let readings = if block.is_silent {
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

    fn all_lost(&self, now: Moment) -> Vec<Reading> {
        self.blocks.iter().flat_map(|block| block.readings(now, |_| Err(Quality::COMM_LOST))).collect()
    }

    fn move_on(&mut self, was_silent: bool, now: Instant) {
        self.blocks[self.next].is_silent = was_silent;
        self.failures = 0;
        self.next = (self.next + 1) % self.blocks.len();
        if self.next == 0 {
            // A late round is not made up for.
            self.due = if std::mem::take(&mut self.is_hurried) { now } else { now.max(self.due + self.period) };
        }
    }
}

#[cfg(test)]
mod tests {
    use tandem_config::modbus::{Table, Type};
    use tandem_points::{Kind, PointId};

    use super::*;

    const PERIOD: Duration = Duration::from_millis(500);

    fn scanner(places: impl IntoIterator<Item = (u16, Type)>, now: Moment) -> Scanner {
        let point = |(offset, encoding): (u16, Type)| Point {
            id: PointId::new(offset.into()),
            kind: Kind::Analog,
            table: Table::Holding,
            offset,
            encoding,
        };
        let points = places.into_iter().map(point).collect();
        Scanner::new(&Settings { unit: 1, poll: PERIOD, timeout: PERIOD, retries: 1, points }, now.instant)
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
            scanner.handle_data(&[0; 250], now);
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
                false => scanner.handle_data(&[0; 16], now),
            });
        }
        let expected: Vec<_> = (0..8).map(|at| (at, if at == 5 { Err(Quality::INVALID) } else { Ok(0.0) })).collect();
        assert_eq!(values(&readings), expected);
    }

    #[test]
    fn silence_spoils_every_point_but_a_block_that_is_always_ignored_only_its_own() {
        let now = Moment::at(tandem_points::Timestamp::default());
        let lost = Err(Quality::COMM_LOST);
        let mut scanner = scanner([(0, Type::I16), (10, Type::U16)], now);
        assert_eq!(values(&scanner.handle_data(&[0xFF, 0xFE], now)), [(0, Ok(-2.0))]);
        assert_eq!(values(&scanner.handle_silence(now)), []);
        assert_eq!(values(&scanner.handle_silence(now)), [(0, lost), (10, lost)]);
        scanner.handle_data(&[0, 1], now);
        assert_eq!(values(&scanner.handle_silence(now)), [(10, lost)]);
    }
}
