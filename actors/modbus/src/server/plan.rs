//! What a request to the server comes to. Nothing here waits, or has a socket.

use std::ops::Range;

use tandem_actor::{Demand, Outcome, Refusal, Station};
use tandem_config::modbus::{Point, Server, Table};
use tandem_points::{PointId, Quality, Sample};

use crate::{
    pdu::{self, Exception, Request, function},
    value,
};

/// Commands to carry out in order, and the reply if all are accepted. The first that is not ends the request.
#[derive(Debug, PartialEq)]
pub(crate) struct Plan {
    pub(crate) commands: Vec<(PointId, Demand)>,
    pub(crate) reply: Option<Vec<u8>>,
}

#[derive(Debug)]
struct Entry {
    point: Point,
    /// Whether this is the bit that says that the point's value is current.
    is_good_flag: bool,
    /// Whether the master has some way to tell that the value is not, or has asked not to be told.
    may_be_bad: bool,
}

/// The points of a route, by their places.
#[derive(Debug)]
pub(crate) struct Map {
    entries: Vec<Entry>,
    status: Option<PointId>,
    holds_bad: bool,
    refuses_unmapped: bool,
}

/// A memory point that has never been written is 0, as in any PLC. That is no old value.
fn is_current(sample: &Sample) -> bool {
    sample.quality.is_online() || sample.quality == Quality::NO_DATA
}

impl Map {
    pub(crate) fn new(server: &Server) -> Self {
        let flagged: std::collections::HashSet<_> = server.good_flags.iter().map(|flag| flag.id).collect();
        let values = server.points.iter().map(|&point| (point, false));
        let entry = |(point, is_good_flag): (Point, _)| Entry {
            point,
            is_good_flag,
            may_be_bad: server.holds_bad || flagged.contains(&point.id),
        };
        let mut entries: Vec<_> = values.chain(server.good_flags.iter().map(|&flag| (flag, true))).map(entry).collect();
        entries.sort_by_key(|Entry { point: Point { place, .. }, .. }| (place.table, place.offset, place.bit));
        Self { entries, status: server.status, holds_bad: server.holds_bad, refuses_unmapped: server.refuses_unmapped }
    }

    /// Those that have a cell in `cells`. Only bits of one register overlap, so their ends are in order too.
    fn within(&self, table: Table, cells: &Range<u32>) -> &[Entry] {
        let place = |entry: &Entry| (entry.point.place.table, entry.point.place.cells());
        let first = self.entries.partition_point(|entry| (place(entry).0, place(entry).1.end) <= (table, cells.start));
        let end = self.entries.partition_point(|entry| (place(entry).0, place(entry).1.start) < (table, cells.end));
        &self.entries[first..end]
    }

    pub(crate) fn plan(&self, request: &[u8], is_serial: bool, station: &impl Station) -> Plan {
        let mut commands = Vec::new();
        let reply = match request {
            [function::READ_STATUS] => self.status(station),
            [function::READ_STATUS, ..] => Err(Exception::ILLEGAL_VALUE),
            [function::DIAGNOSE, 0, 0, _, _] if is_serial => Ok(request.to_vec()),
            [function::DIAGNOSE, 0, 0, ..] if is_serial => return Plan { commands, reply: None },
            [function::DIAGNOSE, ..] if is_serial => Err(Exception::ILLEGAL_VALUE),
            _ => Request::parse(request).and_then(|parsed| match parsed {
                Request::Read { table, offset, count } => {
                    let cells = self.read(table, &(offset.into()..u32::from(offset) + u32::from(count)), station)?;
                    Ok([vec![request[0]], pdu::counted(table, &cells)].concat())
                }
                Request::Write { table, offset, cells, is_single } => {
                    self.write(table, offset.into(), (&cells, is_single), station, &mut commands)?;
                    Ok(request[..5].to_vec())
                }
            }),
        };
        Plan { commands, reply: Some(reply.unwrap_or_else(|exception| exception.reply_to(request))) }
    }

    #[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "the status saturates")]
    fn status(&self, station: &impl Station) -> Result<Vec<u8>, Exception> {
        match station.read_live(self.status.as_slice()).pop() {
            Some((sample, _)) if !is_current(&sample) && !self.holds_bad => Err(Exception::DEVICE_FAILURE),
            found => Ok(vec![function::READ_STATUS, found.map_or(0, |(_, raw)| raw.round() as u8)]),
        }
    }

    fn read(&self, table: Table, wanted: &Range<u32>, station: &impl Station) -> Result<Vec<u16>, Exception> {
        let (entries, mut cells) = (self.within(table, wanted), vec![None; wanted.len()]);
        let states = station.read_live(&entries.iter().map(|entry| entry.point.id).collect::<Vec<_>>());
        for (Entry { point, is_good_flag, may_be_bad }, (sample, raw)) in entries.iter().zip(states) {
            let value = match point.place.encoding.is_float() {
                _ if *is_good_flag => sample.quality.is_online().into(),
                _ if !is_current(&sample) && !may_be_bad => return Err(Exception::DEVICE_FAILURE),
                true => sample.value,
                false => raw,
            };
            for (address, bits) in point.place.cells().zip(value::encode(point, value)) {
                if wanted.contains(&address) {
                    *cells[(address - wanted.start) as usize].get_or_insert(0) |= bits;
                }
            }
        }
        let filler = (!self.refuses_unmapped).then_some(0);
        cells.into_iter().map(|cell| cell.or(filler).ok_or(Exception::ILLEGAL_ADDRESS)).collect()
    }

    fn write(
        &self,
        table: Table,
        start: u32,
        (cells, is_single): (&[u16], bool),
        station: &impl Station,
        commands: &mut Vec<(PointId, Demand)>,
    ) -> Result<(), Exception> {
        let end = start + u32::try_from(cells.len()).expect("a request is short");
        let unmapped = if self.refuses_unmapped { Exception::ILLEGAL_ADDRESS } else { Exception::ILLEGAL_FUNCTION };
        let mut next = start;
        for Entry { point, is_good_flag, .. } in self.within(table, &(start..end)) {
            let own = point.place.cells();
            if own.start > next {
                return Err(unmapped);
            } else if own.start < start || own.end > end {
                return Err(Exception::ILLEGAL_ADDRESS);
            } else if *is_good_flag || station.read_live(&[point.id])[0].0.quality.contains(Quality::COMM_LOST) {
                return Err(Exception::ILLEGAL_FUNCTION);
            }
            let number = value::decode(point, &cells[(own.start - start) as usize..(own.end - start) as usize]);
            let value = if point.place.encoding.is_float() { number } else { station.scaled(point.id, number) };
            station
                .check(point.id, Demand::Write(value))
                .map_err(|refusal| exception_for(&refusal, commands.is_empty()))?;
            commands.push((point.id, Demand::Write(value)));
            next = own.end;
        }
        if next < end && (self.refuses_unmapped || !is_single) { Err(unmapped) } else { Ok(()) }
    }
}

/// A master repeats what is called busy, so that is said only if nothing has been done.
fn exception_for(refusal: &Refusal, is_first: bool) -> Exception {
    match refusal {
        Refusal::BadValue(_) => Exception::ILLEGAL_VALUE,
        Refusal::Busy | Refusal::Pulsing | Refusal::Selected(_) if is_first => Exception::BUSY,
        _ => Exception::ILLEGAL_FUNCTION,
    }
}

/// What the master is told of a command's `outcome`, unless it was accepted.
pub(super) fn objection(outcome: &Outcome, is_first: bool) -> Option<Exception> {
    match outcome {
        Outcome::Accepted | Outcome::Answered(_) => None,
        Outcome::Refused(refusal) => Some(exception_for(refusal, is_first)),
        Outcome::Unknown(_) => Some(Exception::DEVICE_FAILURE),
    }
}
