//! Controls: the relay block, set points, and the statuses with which they are answered.

use std::time::Duration;

use tandem_actor::{Demand, Outcome, Pulse, Refusal, Stroke};

use crate::{
    request::{Cursor, group},
    response::Iin,
    variation::Number,
};

/// The codes of a relay block.
pub(crate) mod code {
    pub(crate) const PULSE_ON: u8 = 0x01;
    pub(crate) const PULSE_OFF: u8 = 0x02;
    pub(crate) const LATCH_ON: u8 = 0x03;
    pub(crate) const LATCH_OFF: u8 = 0x04;
    pub(crate) const CLEAR: u8 = 0x20;
    pub(crate) const CLOSE: u8 = 0x41;
    pub(crate) const TRIP: u8 = 0x81;
}

/// The numbers of group 41, from variation 1 up.
const SET_POINTS: [Number; 4] = [Number::I32, Number::I16, Number::F32, Number::F64];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Control {
    /// The times are in milliseconds.
    Relay {
        code: u8,
        count: u8,
        on: u32,
        off: u32,
    },
    SetPoint(Number, f64),
}

impl Control {
    /// With the device's own times.
    pub(crate) fn relay(code: u8) -> Self {
        Self::Relay { code, count: 1, on: 0, off: 0 }
    }

    pub(crate) fn latch(is_on: bool) -> Self {
        Self::relay(if is_on { code::LATCH_ON } else { code::LATCH_OFF })
    }

    pub(crate) fn set_point(variation: u8, value: f64) -> Option<Self> {
        Some(Self::SetPoint(*SET_POINTS.get(usize::from(variation).checked_sub(1)?)?, value))
    }

    /// Reads one, up to its status.
    pub(crate) fn read(group: u8, variation: u8, cursor: &mut Cursor<'_>) -> Result<Self, Iin> {
        match (group, variation, Self::set_point(variation, 0.0)) {
            (group::RELAY, 1, _) => {
                let ([code, count], on, off) = (cursor.take()?, cursor.take()?, cursor.take()?);
                Ok(Self::Relay { code, count, on: u32::from_le_bytes(on), off: u32::from_le_bytes(off) })
            }
            (group::SET_POINT, _, Some(Self::SetPoint(number, _))) => {
                Ok(Self::SetPoint(number, number.read(0, cursor)?))
            }
            _ => Err(Iin::OBJECT_UNKNOWN),
        }
    }

    /// A header and one object, whose last byte is the status.
    pub(crate) fn objects(self, index: u16) -> Vec<u8> {
        let header = |group, variation| [&[group, variation, 0x28, 1, 0][..], &index.to_le_bytes()].concat();
        let mut bytes = match self {
            Self::Relay { code, count, on, off } => {
                [&header(group::RELAY, 1)[..], &[code, count], &on.to_le_bytes(), &off.to_le_bytes()].concat()
            }
            Self::SetPoint(number, value) => {
                let variation = (1..).zip(SET_POINTS).find(|&(_, known)| known == number).map_or(0, |(id, _)| id);
                let mut bytes = header(group::SET_POINT, variation);
                number.write(value, &mut bytes);
                bytes
            }
        };
        bytes.push(Status::SUCCESS.0);
        bytes
    }

    /// What it asks for, if it asks for anything. A set point is not yet scaled.
    pub(crate) fn demand(self) -> Result<Option<Demand>, Status> {
        let (code, count, on, off) = match self {
            Self::SetPoint(_, value) => return Ok(Some(Demand::Set(value))),
            Self::Relay { code, count, on, off } => (code, count, on, off),
        };
        let time = |millis: u32| Some(Duration::from_millis(millis.into())).filter(|time| !time.is_zero());
        let pulse = |stroke, count| Demand::Pulse(Pulse { stroke, time: time(on), gap: time(off), count: Some(count) });
        let demand = match code {
            code::PULSE_ON => pulse(Stroke::On, count),
            code::PULSE_OFF => pulse(Stroke::Off, count),
            code::LATCH_ON | code::LATCH_OFF => Demand::Set((code == code::LATCH_ON).into()),
            code::CLEAR => return Ok(Some(Demand::Clear)),
            code::CLOSE => pulse(Stroke::Close, 1),
            code::TRIP => pulse(Stroke::Trip, 1),
            _ => return Err(Status::NOT_SUPPORTED),
        };
        Ok((count > 0).then_some(demand))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Status(pub(crate) u8);

impl Status {
    pub(crate) const SUCCESS: Self = Self(0);
    pub(crate) const TIMEOUT: Self = Self(1);
    pub(crate) const NO_SELECT: Self = Self(2);
    pub(crate) const FORMAT_ERROR: Self = Self(3);
    pub(crate) const NOT_SUPPORTED: Self = Self(4);
    pub(crate) const ALREADY_ACTIVE: Self = Self(5);
    pub(crate) const HARDWARE_ERROR: Self = Self(6);
    pub(crate) const LOCAL: Self = Self(7);
    pub(crate) const TOO_MANY: Self = Self(8);
    pub(crate) const NOT_AUTHORISED: Self = Self(9);
    pub(crate) const INHIBITED: Self = Self(10);
    pub(crate) const BUSY: Self = Self(11);
    pub(crate) const OUT_OF_RANGE: Self = Self(12);

    pub(crate) fn name(self) -> &'static str {
        const NAMES: [&str; 19] = [
            "success",
            "the selection has lapsed",
            "no selection",
            "format error",
            "not supported",
            "already active",
            "hardware error",
            "under local control",
            "too many controls",
            "not authorised",
            "barred by automation",
            "no room for more work",
            "out of range",
            "under local control further down",
            "already complete",
            "blocked",
            "cancelled",
            "blocked by another master",
            "failed further down",
        ];
        NAMES.get(usize::from(self.0)).unwrap_or(&"undefined")
    }

    /// The status in the response to the one control in `sent`, if that is what the response repeats.
    pub(crate) fn echoed(sent: &[u8], echo: &[u8]) -> Option<Self> {
        let (&status, rest) = echo.split_last()?;
        (sent.split_last()?.1 == rest).then_some(Self(status & 0x7F))
    }

    /// What a device means by it.
    pub(crate) fn outcome(self) -> Outcome {
        match self {
            Self::SUCCESS => Outcome::Accepted,
            // A gateway says this of a device that did not reply.
            Self::HARDWARE_ERROR => Outcome::Unknown("the device answered with status 6: hardware error".into()),
            _ => Outcome::Refused(Refusal::Status(self.0, self.name().into())),
        }
    }
}

impl From<&Refusal> for Status {
    fn from(refusal: &Refusal) -> Self {
        match refusal {
            Refusal::NotAnOutput | Refusal::Unsuited(_) => Self::NOT_SUPPORTED,
            Refusal::Exclusive | Refusal::Pulsing | Refusal::Selected(_) => Self::ALREADY_ACTIVE,
            Refusal::Forced | Refusal::Offline => Self::LOCAL,
            Refusal::Interlocked(_) => Self::INHIBITED,
            Refusal::BadValue(_) => Self::OUT_OF_RANGE,
            Refusal::Forbidden(_) => Self::NOT_AUTHORISED,
            Refusal::Busy => Self::BUSY,
            Refusal::Unreachable(_) | Refusal::Rejected(_) => Self::HARDWARE_ERROR,
            &Refusal::Status(status, _) => Self(status),
        }
    }
}

/// The status with which a master is told of `outcome`.
pub fn control_status(outcome: &Outcome) -> u8 {
    match outcome {
        Outcome::Accepted | Outcome::Answered(_) => Status::SUCCESS,
        Outcome::Refused(refusal) => refusal.into(),
        Outcome::Unknown(_) => Status::HARDWARE_ERROR,
    }
    .0
}
