//! The object variations that carry point values, and how a sample looks in each.

use tandem_actor::Station;
use tandem_points::{Kind, PointId, Quality, Sample, Timestamp};

const ONLINE: u8 = 0x01;
const COMM_LOST: u8 = 0x04;
const LOCAL_FORCED: u8 = 0x10;
const CHATTER: u8 = 0x20;
const OVER_RANGE: u8 = 0x20;
const REFERENCE_ERROR: u8 = 0x40;
const STATE: u8 = 0x80;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Number {
    /// A state, in the flags or packed as a bit.
    State,
    U32,
    U16,
    I32,
    I16,
    F32,
    F64,
}

/// What comes with the number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shape {
    /// Nothing, which implies good quality.
    Bare,
    Flags,
    /// Flags and a time.
    Timed,
    /// Flags, and milliseconds since a time that goes before.
    Relative,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Variation {
    pub(crate) group: u8,
    pub(crate) id: u8,
    pub(crate) number: Number,
    pub(crate) shape: Shape,
}

/// The objects for one kind of point: its current values, or its events.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Group {
    id: u8,
    pub(crate) kind: Kind,
    pub(crate) is_event: bool,
    default: u8,
    /// From variation 1 up.
    variations: &'static [Option<(Number, Shape)>],
}

const GROUPS: [Group; 10] = {
    use {Number::*, Shape::*};
    const fn group(
        id: u8,
        kind: Kind,
        is_event: bool,
        default: u8,
        variations: &'static [Option<(Number, Shape)>],
    ) -> Group {
        Group { id, kind, is_event, default, variations }
    }
    macro_rules! variations {
        ($($number:ident $shape:ident),+ $(; $($later:ident $later_shape:ident),+)?) => {
            // Counter variations 3 and 4 are obsolete, which leaves a gap.
            &[$(Some(($number, $shape))),+ $(, None, None, $(Some(($later, $later_shape))),+)?]
        };
    }
    const ANALOG_EVENTS: &[Option<(Number, Shape)>] =
        variations![I32 Flags, I16 Flags, I32 Timed, I16 Timed, F32 Flags, F64 Flags, F32 Timed, F64 Timed];
    [
        group(1, Kind::Binary, false, 2, variations![State Bare, State Flags]),
        group(2, Kind::Binary, true, 2, variations![State Flags, State Timed, State Relative]),
        group(10, Kind::BinaryOutput, false, 2, variations![State Bare, State Flags]),
        group(11, Kind::BinaryOutput, true, 2, variations![State Flags, State Timed]),
        group(20, Kind::Counter, false, 1, variations![U32 Flags, U16 Flags; U32 Bare, U16 Bare]),
        group(22, Kind::Counter, true, 5, variations![U32 Flags, U16 Flags; U32 Timed, U16 Timed]),
        group(30, Kind::Analog, false, 5, variations![I32 Flags, I16 Flags, I32 Bare, I16 Bare, F32 Flags, F64 Flags]),
        group(32, Kind::Analog, true, 7, ANALOG_EVENTS),
        group(40, Kind::AnalogOutput, false, 3, variations![I32 Flags, I16 Flags, F32 Flags, F64 Flags]),
        group(42, Kind::AnalogOutput, true, 7, ANALOG_EVENTS),
    ]
};

impl Group {
    pub(crate) fn find(id: u8) -> Option<&'static Self> {
        GROUPS.iter().find(|group| group.id == id)
    }

    /// The groups of current values, in the order in which class 0 returns them.
    pub(crate) fn statics() -> impl Iterator<Item = &'static Self> {
        GROUPS.iter().filter(|group| !group.is_event)
    }

    pub(crate) fn events_of(kind: Kind) -> &'static Self {
        GROUPS.iter().find(|group| group.is_event && group.kind == kind).expect("the site check allows no other kind")
    }

    /// Variation `id`, where 0 means the default.
    pub(crate) fn variation(&self, id: u8) -> Option<Variation> {
        let id = if id == 0 { self.default } else { id };
        let (number, shape) = (*self.variations.get(usize::from(id) - 1)?)?;
        Some(Variation { group: self.id, id, number, shape })
    }

    pub(crate) fn default_variation(&self) -> Variation {
        self.variation(0).expect("each default is in its table")
    }
}

impl Variation {
    /// This variation or, if it would hide something wrong with `sample`, its twin with flags.
    pub(crate) fn honest_for(self, sample: &Sample) -> Self {
        if self.shape != Shape::Bare || self.flags(sample) & !STATE == ONLINE {
            return self;
        }
        let group = Group::find(self.group).expect("variations come from groups");
        let mut all = (1..=8).filter_map(|id| group.variation(id));
        all.find(|twin| (twin.number, twin.shape) == (self.number, Shape::Flags)).expect("each bare one has a twin")
    }

    /// `sample` of `point` as this variation carries it: an integer has an analog's raw value.
    pub(crate) fn carried(self, point: PointId, sample: Sample, station: &impl Station) -> Sample {
        let is_raw = matches!(self.number, Number::I16 | Number::I32);
        Sample { value: if is_raw { station.unscaled(point, sample.value) } else { sample.value }, ..sample }
    }

    pub(crate) fn is_packed(self) -> bool {
        (self.number, self.shape) == (Number::State, Shape::Bare)
    }

    /// Appends one object, unless [`Self::is_packed`]. A relative time is left to the caller.
    #[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "analogs clamp, and counters wrap")]
    pub(crate) fn write(self, sample: &Sample, bytes: &mut Vec<u8>) {
        if self.shape != Shape::Bare {
            bytes.push(self.flags(sample));
        }
        let value = self.clamped(sample.value);
        match self.number {
            Number::State => {}
            Number::U32 => bytes.extend((value as u32).to_le_bytes()),
            Number::U16 => bytes.extend((value as u32 as u16).to_le_bytes()),
            Number::I32 => bytes.extend((value.round() as i32).to_le_bytes()),
            Number::I16 => bytes.extend((value.round() as i16).to_le_bytes()),
            Number::F32 => bytes.extend((value as f32).to_le_bytes()),
            Number::F64 => bytes.extend(value.to_le_bytes()),
        }
        if self.shape == Shape::Timed {
            bytes.extend(time_bytes(sample.time));
        }
    }

    fn clamped(self, value: f64) -> f64 {
        match self.number {
            Number::I32 => value.clamp(i32::MIN.into(), i32::MAX.into()),
            Number::I16 => value.clamp(i16::MIN.into(), i16::MAX.into()),
            Number::F32 => value.clamp(f32::MIN.into(), f32::MAX.into()),
            Number::State | Number::U32 | Number::U16 | Number::F64 => value,
        }
    }

    fn flags(self, sample: &Sample) -> u8 {
        let flag = |bit: u8, is_set: bool| if is_set { bit } else { 0 };
        let (has, is_analog) = (|any| sample.quality.intersects(any), self.group >= 30);
        flag(ONLINE, sample.quality.is_online())
            | flag(COMM_LOST, has(Quality::COMM_LOST))
            | flag(LOCAL_FORCED, has(Quality::FORCED))
            | flag(CHATTER, has(Quality::CHATTER))
            | flag(REFERENCE_ERROR, is_analog && has(Quality::INVALID))
            | flag(OVER_RANGE, has(Quality::OVER_RANGE | Quality::UNDER_RANGE))
            | flag(OVER_RANGE, self.clamped(sample.value) != sample.value)
            | flag(STATE, self.number == Number::State && sample.is_on())
    }
}

/// Milliseconds since 1970, in 48 bits.
pub(crate) fn time_bytes(time: Timestamp) -> [u8; 6] {
    let [bytes @ .., _, _] = time.millis().max(0).to_le_bytes();
    bytes
}
