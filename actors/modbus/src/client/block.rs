//! What one poll request reads.

use std::time::{Duration, Instant};

use tandem_config::{
    binding,
    modbus::{Place, Point, Table},
};

use crate::pdu;

#[derive(Debug)]
pub(super) enum Content {
    /// By offset; never empty. They leave no gap, since a device may refuse unmapped addresses.
    Points(Vec<Point>),
    /// The block of this number in the device's binding.
    Bound(usize),
}

#[derive(Debug)]
pub(super) struct Block {
    pub(super) content: Content,
    pub(super) table: Table,
    pub(super) offset: u16,
    pub(super) count: u16,
    pub(super) period: Duration,
    /// That of the round in which it is read next, or is being read.
    pub(super) due: Instant,
    /// Whether its last read went unanswered.
    pub(super) is_silent: bool,
    /// Whether it was refused.
    pub(super) is_refused: bool,
}

impl Block {
    fn new(content: Content, (table, offset, count): (Table, u16, u16), period: Duration, due: Instant) -> Self {
        Self { content, table, offset, count, period, due, is_silent: false, is_refused: false }
    }

    /// `period` is for one that has none of its own.
    pub(super) fn bound(number: usize, block: &binding::Block, period: Duration, due: Instant) -> Self {
        Self::new(Content::Bound(number), (block.table, block.offset, block.count), block.poll.unwrap_or(period), due)
    }

    /// `points` are by place.
    pub(super) fn group(points: &[Point], max_registers: u16, period: Duration, due: Instant) -> Vec<Self> {
        let mut blocks: Vec<Self> = Vec::new();
        for &point in points {
            if !blocks.last().is_some_and(|block| block.can_take(&point.place, max_registers)) {
                blocks.push(Self::new(
                    Content::Points(Vec::new()),
                    (point.place.table, point.place.offset, 0),
                    period,
                    due,
                ));
            }
            if let Some(Self { content: Content::Points(own), offset, count, .. }) = blocks.last_mut() {
                let reach = u16::try_from(point.place.cells().end - u32::from(*offset)).expect("blocks are limited");
                *count = reach.max(*count);
                own.push(point);
            }
        }
        blocks
    }

    fn can_take(&self, place: &Place, max_registers: u16) -> bool {
        let limit = if place.table.has_bits() { pdu::MAX_READ_BITS } else { max_registers };
        place.table == self.table
            && place.cells().start <= u32::from(self.offset) + u32::from(self.count)
            && place.cells().end - u32::from(self.offset) <= limit.into()
    }

    /// Those that have rows of their own.
    pub(super) fn points(&self) -> &[Point] {
        if let Content::Points(points) = &self.content { points } else { &[] }
    }
}
