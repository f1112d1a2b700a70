//! The exchanges of writes, and of requests that are passed on. An error is the outcome of one that is not accepted.

use std::{ops::Range, time::Instant};

use tandem_actor::{DeviceHold, Duty, Link, Outcome, Refusal, promise};
use tandem_config::modbus::{Place, Table};
use tandem_points::PointId;

use super::{Device, line::Turn, unreachable};
use crate::{
    pdu::{self, Exception, Request, function},
    value,
};

impl<D: Duty<Hold: DeviceHold>> Device<'_, D> {
    pub(super) async fn write(
        &mut self,
        turn: &mut Option<Turn>,
        point: PointId,
        raw: f64,
        deadline: Instant,
    ) -> Result<(), Outcome> {
        let point = self.outputs.get(&point).ok_or(Outcome::Refused(Refusal::NotAnOutput))?;
        let (table, offset, mut cells) = (point.place.table, point.place.offset, value::encode(point, raw));
        let others = !value::mask(point);
        let request = if point.place.is_part_of_register() && self.settings.mask_writes {
            pdu::with_words(function::MASK_REGISTER, &[offset, others, cells[0]])
        } else {
            if point.place.is_part_of_register() {
                cells[0] |= self.read_for_command(turn, (table, offset, 1), deadline).await?[0] & others;
            }
            self.write_request(table, offset, cells)
        };
        self.send_write(turn, &request, deadline).await
    }

    /// Reads so many cells before anything is written, so a failure is a refusal.
    pub(super) async fn read_for_command(
        &mut self,
        turn: &mut Option<Turn>,
        (table, offset, count): (Table, u16, u16),
        deadline: Instant,
    ) -> Result<Vec<u16>, Outcome> {
        let reply = self.exchange(turn, &Request::Read { table, offset, count }.encode(), Some(deadline)).await;
        // A command may need any number of these.
        promise(self.patience());
        let reply = reply.map_err(|failure| unreachable(&failure))?;
        match Exception::of(&reply) {
            None => Ok(pdu::uncounted(table, count, &reply[1..]).expect("the reply fits the read")),
            Some(exception) => Err(Outcome::Refused(Refusal::Rejected(exception.to_string()))),
        }
    }

    pub(super) fn write_request(&self, table: Table, offset: u16, cells: Vec<u16>) -> Vec<u8> {
        let is_single = cells.len() == 1 && !self.settings.multiple_writes;
        Request::Write { table, offset, cells, is_single }.encode()
    }

    pub(super) async fn send_write(
        &mut self,
        turn: &mut Option<Turn>,
        request: &[u8],
        deadline: Instant,
    ) -> Result<(), Outcome> {
        match Exception::of(&self.exchange(turn, request, Some(deadline)).await?) {
            None => Ok(()),
            Some(exception @ Exception::NO_PATH) => Err(unreachable(&exception)),
            Some(
                exception @ (Exception::ILLEGAL_FUNCTION
                | Exception::ILLEGAL_ADDRESS
                | Exception::ILLEGAL_VALUE
                | Exception::BUSY),
            ) => Err(Outcome::Refused(Refusal::Rejected(exception.to_string()))),
            Some(exception) => Err(Outcome::Unknown(exception.to_string())),
        }
    }

    pub(super) async fn relay(&mut self, turn: &mut Option<Turn>, request: &[u8], deadline: Instant) -> Outcome {
        if let Some(bound) = self.settings.bound.as_ref().filter(|_| !function::only_reads(request[0]))
            && let Err(outcome) = self.prepare(turn, &bound.binding, &[], deadline).await
        {
            return outcome;
        }
        if let Some((table, cells)) = pdu::written(request)
            && let Err(refusal) = self.outputs_in(table, &cells).try_for_each(|point| self.hold.check_write(point))
        {
            return Outcome::Refused(refusal);
        }
        let reply = self.exchange(turn, request, Some(deadline)).await;
        if self.scanner.next_read().is_none() {
            self.duty.report(match &reply {
                Ok(_) => Link::Up,
                Err(failure) => Link::Down(failure.to_string()),
            });
        }
        reply.map_or_else(Outcome::from, Outcome::Answered)
    }

    fn outputs_in(&self, table: Table, cells: &Range<u32>) -> impl Iterator<Item = PointId> {
        let is_hit = move |place: &Place| {
            place.table == table && place.cells().start < cells.end && cells.start < place.cells().end
        };
        let listed = self.outputs.values().filter(move |point| is_hit(&point.place)).map(|point| point.id);
        listed.chain(self.settings.bound.iter().flat_map(move |bound| bound.outputs_in(table, cells)))
    }
}
