//! A command on its way to the master. It is in the words only once the master has fetched it.

use std::ops::Range;

use tandem_actor::{Outcome, Refusal};
use tandem_config::profibus::Point;
use tandem_points::PointId;

use super::{Presence, Process};
use crate::slave::Ticket;

#[derive(Clone, Copy, Debug)]
pub(super) struct Command {
    point: Point,
    raw: f64,
    ticket: Ticket,
    /// Whether it has been put in something for the master.
    is_offered: bool,
}

fn is_within(point: &Point, range: &Range<u16>) -> bool {
    range.start <= point.place.words().start && point.place.words().end <= range.end
}

impl Process<'_> {
    /// Offers the master `raw` as the value of the output `id`. One that `rests` it is never taken back.
    pub(crate) fn begin_command(&mut self, id: PointId, raw: f64, rests: bool) -> Result<(), Refusal> {
        let point =
            *self.settings.points.iter().find(|it| it.id == id && it.kind.is_output()).ok_or(Refusal::NotAnOutput)?;
        let ((low, high), start) = (point.place.encoding.range(), self.settings.to_master.start);
        if !(low..=high).contains(&raw.round()) {
            return Err(Refusal::BadValue(format!("{raw} is not within {low} to {high}, which its place can hold")));
        }
        if rests {
            self.words.write(point.kind, &point.place, raw, true);
        }
        let is_beyond = |words| !self.settings.has_mailbox && !is_within(&point, &(start..start + words));
        let obstacle = match self.presence {
            Presence::Silent => "the master exchanges no data",
            Presence::Cleared => "the master is in its Clear state",
            _ if self.sizes.1.is_some_and(is_beyond) => "the point is not in the master's inputs",
            _ => {
                self.last_ticket.0 += 1;
                self.command = Some(Command { point, raw, ticket: self.last_ticket, is_offered: false });
                return Ok(());
            }
        };
        Err(Refusal::Unreachable(obstacle.into()))
    }

    /// Takes the command back, and says what has come of it.
    pub(crate) fn withdraw_command(&mut self) -> Outcome {
        match self.command.take() {
            Some(Command { is_offered: true, .. }) => {
                Outcome::Unknown("the master was sent the value, and has not shown that it has it".into())
            }
            _ => Outcome::Refused(Refusal::Unreachable("the master has not fetched the value in time".into())),
        }
    }

    /// The words in `range` as the master is to see them, and the ticket of the command if it is among them.
    pub(super) fn offer(&mut self, range: Range<u16>) -> (Vec<u16>, Option<Ticket>) {
        let is_listening = self.presence != Presence::Cleared;
        let Some(command) = self.command.as_mut().filter(|it| is_listening && is_within(&it.point, &range)) else {
            return (range.map(|at| self.words.get(at).value).collect(), None);
        };
        let mut words = self.words.clone();
        words.write(command.point.kind, &command.point.place, command.raw, true);
        command.is_offered = true;
        (range.map(|at| words.get(at).value).collect(), Some(command.ticket))
    }

    pub(super) fn finish_command(&mut self, ticket: Ticket) {
        if let Some(Command { point, raw, .. }) = self.command.take_if(|command| command.ticket == ticket) {
            self.words.write(point.kind, &point.place, raw, true);
            self.effects.is_command_fetched = true;
            self.effects.is_memo_due |= self.mailbox.record();
        }
    }
}
