//! The controls of one select or operate request, and their statuses.

use std::{collections::VecDeque, time::Duration};

use tandem_actor::{Demand, Outcome, Pulse, Refusal, Station, Stroke};
use tandem_points::{Kind, PointId};

use super::PointMap;
use crate::{
    request::{Cursor, Header, Range},
    response::Iin,
};

const MAX_CONTROLS: usize = 16;
const PULSE_ON: u8 = 0x01;
const PULSE_OFF: u8 = 0x02;
const LATCH_ON: u8 = 0x03;
const LATCH_OFF: u8 = 0x04;
const CLEAR: u8 = 0x20;
const CLOSE: u8 = 0x41;
const TRIP: u8 = 0x81;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Status {
    Success = 0,
    Timeout = 1,
    NoSelect = 2,
    FormatError = 3,
    NotSupported = 4,
    AlreadyActive = 5,
    HardwareError = 6,
    Local = 7,
    TooManyControls = 8,
    Inhibited = 10,
    Busy = 11,
    OutOfRange = 12,
}

impl From<&Refusal> for Status {
    fn from(refusal: &Refusal) -> Self {
        match refusal {
            Refusal::NotAnOutput | Refusal::Unsuited(_) => Self::NotSupported,
            Refusal::Exclusive | Refusal::Pulsing => Self::AlreadyActive,
            Refusal::Forced | Refusal::Offline => Self::Local,
            Refusal::Interlocked(_) => Self::Inhibited,
            Refusal::BadValue(_) => Self::OutOfRange,
            Refusal::Busy => Self::Busy,
            Refusal::Unreachable(_) | Refusal::Rejected(_) => Self::HardwareError,
        }
    }
}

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
    pub(super) fn parse(objects: &[u8], map: &PointMap, station: &impl Station) -> Result<Self, Iin> {
        let mut controls =
            Self { echo: objects.to_vec(), errors: Iin::empty(), statuses: Vec::new(), commands: VecDeque::new() };
        let mut cursor = Cursor::new(objects);
        while let Some(header) = cursor.next_header()? {
            let Range::Indexed { count, is_wide } = header.range else {
                return Err(if matches!(header.group, 12 | 41) { Iin::PARAMETER_ERROR } else { Iin::OBJECT_UNKNOWN });
            };
            for _ in 0..count {
                let index = cursor.number(is_wide)?;
                let (kind, wish) = read_control(&header, &mut cursor)?;
                let (place, [given_status]) = (cursor.position(), cursor.take()?);
                let point = map.at(kind, index).map(|point| point.id);
                let wish = match (wish, point, header.group, header.variation) {
                    (Ok(Some(Demand::Set(raw))), Some(point), 41, 1 | 2) => {
                        Ok(Some(Demand::Set(station.scaled(point, raw))))
                    }
                    _ => wish,
                };
                let status = controls.add(
                    point,
                    if given_status == 0 { wish } else { Err(Status::FormatError) },
                    place,
                    station,
                );
                controls.echo[place] = status.err().unwrap_or(Status::Success) as u8;
                controls.statuses.push(place);
            }
        }
        match controls.statuses.len() {
            0 => return Err(Iin::PARAMETER_ERROR),
            1..=MAX_CONTROLS => {}
            _ => controls.refuse_all(Status::TooManyControls),
        }
        Ok(controls)
    }

    fn add(&mut self, point: Option<PointId>, wish: Wish, place: usize, station: &impl Station) -> Result<(), Status> {
        let Some(point) = point else {
            self.errors |= Iin::PARAMETER_ERROR;
            return Err(Status::NotSupported);
        };
        if let Some(demand) = wish? {
            station.check(point, demand).map_err(|refusal| Status::from(&refusal))?;
            self.commands.push_back((point, demand, place));
        }
        Ok(())
    }

    pub(super) fn are_all_sound(&self) -> bool {
        self.statuses.iter().all(|&place| self.echo[place] == Status::Success as u8)
    }

    pub(super) fn refuse_all(&mut self, status: Status) {
        self.commands.clear();
        self.statuses.iter().for_each(|&place| self.echo[place] = status as u8);
    }

    pub(super) fn next_command(&self) -> Option<(PointId, Demand)> {
        self.commands.front().map(|&(point, demand, _)| (point, demand))
    }

    /// Notes what became of [`Self::next_command`].
    pub(super) fn handle_outcome(&mut self, outcome: &Outcome) {
        let Some((_, _, place)) = self.commands.pop_front() else { return };
        self.echo[place] = match outcome {
            Outcome::Accepted | Outcome::Answered(_) => Status::Success,
            Outcome::Refused(refusal) => refusal.into(),
            Outcome::Unknown(_) => Status::HardwareError,
        } as u8;
    }
}

/// What a control asks for, if it asks for anything.
type Wish = Result<Option<Demand>, Status>;

/// Reads one control, up to its status.
fn read_control(header: &Header, cursor: &mut Cursor<'_>) -> Result<(Kind, Wish), Iin> {
    let set_point: f64 = match (header.group, header.variation) {
        (12, 1) => {
            let ([code, count], on, off) = (cursor.take()?, cursor.take()?, cursor.take()?);
            let time =
                |millis| Some(Duration::from_millis(u32::from_le_bytes(millis).into())).filter(|time| !time.is_zero());
            let pulse =
                |stroke, count| Demand::Pulse(Pulse { stroke, time: time(on), gap: time(off), count: Some(count) });
            let demand = match code {
                PULSE_ON => pulse(Stroke::On, count),
                PULSE_OFF => pulse(Stroke::Off, count),
                LATCH_ON | LATCH_OFF => Demand::Set((code == LATCH_ON).into()),
                CLEAR => return Ok((Kind::BinaryOutput, Ok(Some(Demand::Clear)))),
                CLOSE => pulse(Stroke::Close, 1),
                TRIP => pulse(Stroke::Trip, 1),
                _ => return Ok((Kind::BinaryOutput, Err(Status::NotSupported))),
            };
            return Ok((Kind::BinaryOutput, Ok((count > 0).then_some(demand))));
        }
        (41, 1) => i32::from_le_bytes(cursor.take()?).into(),
        (41, 2) => i16::from_le_bytes(cursor.take()?).into(),
        (41, 3) => f32::from_le_bytes(cursor.take()?).into(),
        (41, 4) => f64::from_le_bytes(cursor.take()?),
        _ => return Err(Iin::OBJECT_UNKNOWN),
    };
    Ok((Kind::AnalogOutput, Ok(Some(Demand::Set(set_point)))))
}
