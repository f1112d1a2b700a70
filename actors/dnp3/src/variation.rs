//! The object variations that carry point values, and how a sample looks in each.

use tandem_config::dnp3::Point;
use tandem_points::{Kind, Quality, Sample, Timestamp};

use crate::{request::Cursor, response::Iin};

const ONLINE: u8 = 0x01;
const COMM_LOST: u8 = 0x04;
const REMOTE_FORCED: u8 = 0x08;
const LOCAL_FORCED: u8 = 0x10;
/// Chatter for a state, and over range for an analog.
const UNSTEADY: u8 = 0x20;
/// A reference error for an analog, and a discontinuity for a counter.
const SUSPECT: u8 = 0x40;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Number {
    /// A state, in the flags or packed as a bit.
    State,
    /// Two bits, likewise.
    Double,
    U32,
    U16,
    I32,
    I16,
    F32,
    F64,
}

impl Number {
    /// How many bits it has, if it is a state.
    fn bits(self) -> Option<u8> {
        match self {
            Self::State => Some(1),
            Self::Double => Some(2),
            _ => None,
        }
    }

    /// Whether it carries an analog's raw value, and not that in engineering units.
    pub(crate) fn is_raw(self) -> bool {
        matches!(self, Self::I16 | Self::I32)
    }

    pub(crate) fn clamped(self, value: f64) -> f64 {
        match self {
            Self::I32 => value.clamp(i32::MIN.into(), i32::MAX.into()),
            Self::I16 => value.clamp(i16::MIN.into(), i16::MAX.into()),
            Self::F32 => value.clamp(f32::MIN.into(), f32::MAX.into()),
            _ => value,
        }
    }

    fn holds(self, value: f64) -> bool {
        self.clamped(value) == value || (self.is_raw() && self.clamped(value.round()) == value.round())
    }

    /// A state takes no bytes of its own.
    #[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "analogs clamp, and counters wrap")]
    pub(crate) fn write(self, value: f64, bytes: &mut Vec<u8>) {
        let value = self.clamped(value);
        match self {
            Self::State | Self::Double => {}
            Self::U32 => bytes.extend((value as u32).to_le_bytes()),
            Self::U16 => bytes.extend((value as u32 as u16).to_le_bytes()),
            Self::I32 => bytes.extend((value.round() as i32).to_le_bytes()),
            Self::I16 => bytes.extend((value.round() as i16).to_le_bytes()),
            Self::F32 => bytes.extend((value as f32).to_le_bytes()),
            Self::F64 => bytes.extend(value.to_le_bytes()),
        }
    }

    /// A state is in the top bits of `flags`.
    pub(crate) fn read(self, flags: u8, cursor: &mut Cursor<'_>) -> Result<f64, Iin> {
        Ok(match self {
            Self::State => (flags >> 7).into(),
            Self::Double => (flags >> 6).into(),
            Self::U32 => u32::from_le_bytes(cursor.take()?).into(),
            Self::U16 => u16::from_le_bytes(cursor.take()?).into(),
            Self::I32 => i32::from_le_bytes(cursor.take()?).into(),
            Self::I16 => i16::from_le_bytes(cursor.take()?).into(),
            Self::F32 => f32::from_le_bytes(cursor.take()?).into(),
            Self::F64 => f64::from_le_bytes(cursor.take()?),
        })
    }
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

/// What a group says of its points.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Topic {
    Value,
    Event,
    Deadband,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Group {
    pub(crate) id: u8,
    pub(crate) name: &'static str,
    pub(crate) kind: Kind,
    pub(crate) topic: Topic,
    default: u8,
    variations: &'static [(u8, Number, Shape)],
}

#[derive(Clone, Copy, Debug, Eq)]
pub(crate) struct Variation {
    pub(crate) group: &'static Group,
    pub(crate) id: u8,
    pub(crate) number: Number,
    pub(crate) shape: Shape,
}

impl PartialEq for Variation {
    fn eq(&self, other: &Self) -> bool {
        (self.group.id, self.id) == (other.group.id, other.id)
    }
}

#[rustfmt::skip]
pub(crate) static GROUPS: [Group; 17] = {
    use {Kind::*, Number::{F32, F64, I16, I32, State, U16, U32}, Shape::*, Topic::*};
    type Table = &'static [(u8, Number, Shape)];
    const fn group(id: u8, name: &'static str, kind: Kind, topic: Topic, default: u8, variations: Table) -> Group {
        Group { id, name, kind, topic, default, variations }
    }
    const TWO: Number = Number::Double;
    const STATES: Table = &[(1, State, Bare), (2, State, Flags)];
    const STATE_EVENTS: Table = &[(1, State, Flags), (2, State, Timed)];
    const COUNT_EVENTS: Table = &[(1, U32, Flags), (2, U16, Flags), (5, U32, Timed), (6, U16, Timed)];
    const ANALOG_EVENTS: Table = &[
        (1, I32, Flags), (2, I16, Flags), (3, I32, Timed), (4, I16, Timed),
        (5, F32, Flags), (6, F64, Flags), (7, F32, Timed), (8, F64, Timed),
    ];
    [
        group(1, "Binary input", Binary, Value, 2, STATES),
        group(2, "Binary input event", Binary, Event, 2, &[(1, State, Flags), (2, State, Timed), (3, State, Relative)]),
        group(3, "Double-bit input", Double, Value, 2, &[(1, TWO, Bare), (2, TWO, Flags)]),
        group(4, "Double-bit input event", Double, Event, 2, &[(1, TWO, Flags), (2, TWO, Timed), (3, TWO, Relative)]),
        group(10, "Binary output status", BinaryOutput, Value, 2, STATES),
        group(11, "Binary output event", BinaryOutput, Event, 2, STATE_EVENTS),
        group(13, "Binary command event", BinaryCommand, Event, 2, STATE_EVENTS),
        group(20, "Counter", Counter, Value, 1, &[(1, U32, Flags), (2, U16, Flags), (5, U32, Bare), (6, U16, Bare)]),
        group(21, "Frozen counter", FrozenCounter, Value, 1, &[
            (1, U32, Flags), (2, U16, Flags), (5, U32, Timed), (6, U16, Timed), (9, U32, Bare), (10, U16, Bare),
        ]),
        group(22, "Counter event", Counter, Event, 5, COUNT_EVENTS),
        group(23, "Frozen counter event", FrozenCounter, Event, 5, COUNT_EVENTS),
        group(30, "Analog input", Analog, Value, 5, &[
            (1, I32, Flags), (2, I16, Flags), (3, I32, Bare), (4, I16, Bare), (5, F32, Flags), (6, F64, Flags),
        ]),
        group(32, "Analog input event", Analog, Event, 7, ANALOG_EVENTS),
        group(34, "Analog input deadband", Analog, Deadband, 3, &[(1, U16, Bare), (2, U32, Bare), (3, F32, Bare)]),
        group(40, "Analog output status", AnalogOutput, Value, 3, &[
            (1, I32, Flags), (2, I16, Flags), (3, F32, Flags), (4, F64, Flags),
        ]),
        group(42, "Analog output event", AnalogOutput, Event, 7, ANALOG_EVENTS),
        group(43, "Analog command event", AnalogCommand, Event, 7, ANALOG_EVENTS),
    ]
};

impl Group {
    pub(crate) fn find(id: u8) -> Option<&'static Self> {
        GROUPS.iter().find(|group| group.id == id)
    }

    pub(crate) fn of(kind: Kind, topic: Topic) -> Option<&'static Self> {
        GROUPS.iter().find(|group| (group.kind, group.topic) == (kind, topic))
    }

    pub(crate) fn variations(&'static self) -> impl Iterator<Item = Variation> {
        self.variations.iter().map(move |&(id, number, shape)| Variation { group: self, id, number, shape })
    }

    pub(crate) fn variation(&'static self, id: u8) -> Option<Variation> {
        self.variations().find(|variation| variation.id == id)
    }

    pub(crate) fn default_variation(&'static self) -> Variation {
        self.variation(self.default).expect("each default is in its table")
    }

    fn with(&'static self, number: Number, shape: Shape) -> Option<Variation> {
        self.variations().find(|variation| (variation.number, variation.shape) == (number, shape))
    }

    /// The variation in which `point` comes unless another is asked for.
    ///
    /// Its events and its shadow have the same kind of number as its value, and an event always has a time.
    pub(crate) fn usual_for(&'static self, point: &Point) -> Variation {
        let like_its_own = |id| {
            let original = match point.kind {
                Kind::FrozenCounter => Kind::Counter,
                Kind::AnalogCommand => Kind::AnalogOutput,
                kind => kind,
            };
            let own = Self::of(original, Topic::Value)?.variation(id).filter(|_| self.topic != Topic::Deadband)?;
            self.with(own.number, if self.topic == Topic::Event { Shape::Timed } else { own.shape })
        };
        point.variation.and_then(like_its_own).unwrap_or_else(|| self.default_variation())
    }

    /// Whether its objects have a control's status in the place of flags.
    pub(crate) fn is_of_commands(&self) -> bool {
        matches!(self.kind, Kind::BinaryCommand | Kind::AnalogCommand)
    }
}

/// Remembers the last answer of [`Group::usual_for`], since neighbours are mostly alike.
#[derive(Debug, Default)]
pub(crate) struct Usual(Option<((Kind, Option<u8>), Variation)>);

impl Usual {
    /// `group` must be the same for all points of one kind.
    pub(crate) fn of(&mut self, point: &Point, group: impl FnOnce() -> &'static Group) -> Variation {
        match self.0 {
            Some((last, variation)) if last == (point.kind, point.variation) => variation,
            _ => self.0.insert(((point.kind, point.variation), group().usual_for(point))).1,
        }
    }
}

impl Variation {
    /// This variation or, if it would hide something wrong with `sample`, its twin with flags.
    pub(crate) fn honest_for(self, sample: &Sample) -> Self {
        let hides = self.shape == Shape::Bare && self.flags(sample) != ONLINE;
        hides.then(|| self.group.with(self.number, Shape::Flags)).flatten().unwrap_or(self)
    }

    /// How many bits each object takes, if several share a byte.
    pub(crate) fn packed_bits(self) -> Option<u8> {
        self.number.bits().filter(|_| self.shape == Shape::Bare)
    }

    /// The one or two bits of a state.
    pub(crate) fn state(self, sample: &Sample) -> u8 {
        match self.number {
            Number::State => sample.is_on().into(),
            Number::Double => (0..4).find(|&state| f64::from(state) == sample.value).unwrap_or(3),
            _ => 0,
        }
    }

    /// Appends one object, unless it has [`Self::packed_bits`]. A relative time is left to the caller.
    pub(crate) fn write(self, sample: &Sample, bytes: &mut Vec<u8>) {
        if self.shape != Shape::Bare {
            bytes.push(self.flags(sample) | self.number.bits().map_or(0, |bits| self.state(sample) << (8 - bits)));
        }
        self.number.write(sample.value, bytes);
        if self.shape == Shape::Timed {
            bytes.extend(time_bytes(sample.time));
        }
    }

    fn flags(self, sample: &Sample) -> u8 {
        if self.group.is_of_commands() {
            return sample.quality.code() & 0x7F;
        }
        let flag = |bit: u8, is_set: bool| if is_set { bit } else { 0 };
        let (has, is_analog) = (|any| sample.quality.intersects(any), self.group.kind.is_analog());
        flag(ONLINE, sample.quality.is_online())
            | flag(COMM_LOST, has(Quality::COMM_LOST))
            | flag(REMOTE_FORCED, has(Quality::REMOTE_FORCED))
            | flag(LOCAL_FORCED, has(Quality::FORCED))
            | flag(UNSTEADY, has(Quality::CHATTER | Quality::OVER_RANGE | Quality::UNDER_RANGE))
            | flag(UNSTEADY, !self.number.holds(sample.value))
            | flag(SUSPECT, has(Quality::SUSPECT) || (is_analog && has(Quality::INVALID)))
    }

    /// What a device means by `flags`. Its restart flag is not passed on, nor a counter's obsolete rollover.
    pub(crate) fn quality(self, flags: Option<u8>) -> Quality {
        let flags = flags.filter(|_| !self.group.is_of_commands());
        let (has, kind) = (|bits| flags.unwrap_or(ONLINE) & bits != 0, self.group.kind);
        let mut quality = Quality::GOOD;
        quality.set(Quality::COMM_LOST, has(COMM_LOST));
        quality.set(Quality::REMOTE_OFFLINE, !has(ONLINE | COMM_LOST));
        quality.set(Quality::REMOTE_FORCED, has(REMOTE_FORCED | LOCAL_FORCED));
        quality.set(Quality::CHATTER, has(UNSTEADY) && matches!(kind, Kind::Binary | Kind::Double));
        quality.set(Quality::OVER_RANGE, has(UNSTEADY) && kind.is_analog());
        quality.set(Quality::SUSPECT, has(SUSPECT) && self.number.bits().is_none());
        quality
    }
}

/// Milliseconds since 1970, in 48 bits.
pub(crate) fn time_bytes(time: Timestamp) -> [u8; 6] {
    let [bytes @ .., _, _] = time.millis().max(0).to_le_bytes();
    bytes
}
