//! The controls of one select or operate request, and their statuses.

use std::collections::VecDeque;

use tandem_actor::{Demand, Outcome, Station};
use tandem_points::{Kind, PointId};

use super::{MAX_CONTROLS, Source};
use crate::{
    control::{Control, Status, control_status},
    request::{Cursor, Range, group},
    response::Iin,
};

#[derive(Debug)]
pub(super) struct Controls {
    /// The objects of the request, with the statuses so far.
    pub(super) echo: Vec<u8>,
    pub(super) errors: Iin,
    /// Where each status is in the echo.
    statuses: Vec<usize>,
    /// The commands still to be carried out, with the places of their statuses.
    commands: VecDeque<(PointId, Demand, usize)>,
}

impl Controls {
    /// Reads and checks the controls in `objects`.
    pub(super) fn parse(objects: &[u8], source: &Source<'_, impl Station>) -> Result<Self, Iin> {
        let mut controls =
            Self { echo: objects.to_vec(), errors: Iin::empty(), statuses: Vec::new(), commands: VecDeque::new() };
        let mut cursor = Cursor::new(objects);
        while let Some(header) = cursor.next_header()? {
            let Range::Indexed { count, is_wide } = header.range else {
                let is_control = matches!(header.group, group::RELAY | group::SET_POINT);
                return Err(if is_control { Iin::PARAMETER_ERROR } else { Iin::OBJECT_UNKNOWN });
            };
            for _ in 0..count {
                let (index, control) =
                    (cursor.number(is_wide)?, Control::read(header.group, header.variation, &mut cursor)?);
                let (place, _) = (cursor.position(), cursor.take::<1>()?);
                controls.echo[place] = controls.add(index, control, place, source).err().unwrap_or(Status::SUCCESS).0;
                controls.statuses.push(place);
            }
        }
        match controls.statuses.len() {
            0 => return Err(Iin::PARAMETER_ERROR),
            1..=MAX_CONTROLS => {}
            _ => controls.refuse_all(Status::TOO_MANY),
        }
        Ok(controls)
    }

    fn add(
        &mut self,
        index: u16,
        control: Control,
        place: usize,
        source: &Source<'_, impl Station>,
    ) -> Result<(), Status> {
        let kind = if let Control::Relay { .. } = control { Kind::BinaryOutput } else { Kind::AnalogOutput };
        let Some(point) = source.map.at(kind, index).map(|point| point.id) else {
            self.errors |= Iin::PARAMETER_ERROR;
            return Err(Status::NOT_SUPPORTED);
        };
        let demand = match control {
            _ if self.echo[place] != Status::SUCCESS.0 => return Err(Status::FORMAT_ERROR),
            Control::SetPoint(number, raw) if number.is_raw() => Some(Demand::Set(source.station.scaled(point, raw))),
            _ => control.demand()?,
        };
        if let Some(demand) = demand {
            source.station.check(point, demand).map_err(|refusal| Status::from(&refusal))?;
            self.commands.push_back((point, demand, place));
        }
        Ok(())
    }

    pub(super) fn are_all_sound(&self) -> bool {
        self.statuses.iter().all(|&place| self.echo[place] == Status::SUCCESS.0)
    }

    pub(super) fn refuse_all(&mut self, status: Status) {
        self.commands.clear();
        self.statuses.iter().for_each(|&place| self.echo[place] = status.0);
    }

    pub(super) fn next_command(&self) -> Option<(PointId, Demand)> {
        self.commands.front().map(|&(point, demand, _)| (point, demand))
    }

    /// Notes what became of [`Self::next_command`].
    pub(super) fn handle_outcome(&mut self, outcome: &Outcome) {
        if let Some((_, _, place)) = self.commands.pop_front() {
            self.echo[place] = control_status(outcome);
        }
    }
}
