//! All the attributes of one point, and what they mean together.

use std::time::Duration;

use crate::{
    Attribute::{self, *},
    Kind,
};

/// How one point's readings become values, alerts and events, and how it takes commands.
#[derive(Clone, Debug, PartialEq)]
pub struct Rules {
    pub(crate) kind: Kind,
    pub(crate) has_source: bool,
    /// A bit for each of `values`, since most that are asked for are not there.
    given: u64,
    values: Vec<(Attribute, f64)>,
}

/// An attribute that does not fit the point, or its other attributes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Conflict {
    /// The one at fault.
    pub attribute: Attribute,
    /// What is wrong with it.
    pub problem: String,
    /// What would mend that.
    pub cure: String,
}

/// Each attribute, and another without which it would do nothing.
const NEEDS: [(Attribute, Attribute); 15] = [
    (RawMin, RawMax),
    (RawMax, RawMin),
    (RawMin, EngMin),
    (EngMin, EngMax),
    (EngMax, EngMin),
    (Rise, RateTime),
    (Fall, RateTime),
    (RateTime, EngMin),
    (NoChange, NoChangeTime),
    (NoChangeTime, NoChange),
    (NoChange, EngMin),
    (ChatterCount, ChatterTime),
    (ChatterTime, ChatterCount),
    (PeriodOffset, Period),
    (ResetPeriod, Period),
];

/// The attributes that can be applied to a reading with nothing remembered but the last value and event.
const MEMORYLESS: u64 = {
    let (mut bits, mut rest): (u64, &[_]) = (
        0,
        &[
            RawMin,
            RawMax,
            EngMin,
            EngMax,
            Invert,
            Deadband,
            DeadbandType,
            OnFailure,
            Inhibit,
            CanForce,
            Exclusive,
            Control,
            PulseTime,
            PulseGap,
            PulseCount,
            Profile,
        ],
    );
    while let [first, others @ ..] = rest {
        (bits, rest) = (bits | first.bit(), others);
    }
    bits
};

/// How a deadband is measured.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Deviation {
    /// In engineering units.
    Distance(f64),
    /// In engineering units times seconds.
    Integral(f64),
    Never,
}

impl Rules {
    /// No attributes, for a point that has a source or, if not, is a memory point.
    pub const fn new(kind: Kind, has_source: bool) -> Self {
        Self { kind, has_source, given: 0, values: Vec::new() }
    }

    /// The kind of point that they are for.
    pub const fn kind(&self) -> Kind {
        self.kind
    }

    /// The value of `attribute`, unless it is left empty.
    pub fn get(&self, attribute: Attribute) -> Option<f64> {
        if self.given & attribute.bit() == 0 {
            return None;
        }
        self.values.iter().find(|(known, _)| *known == attribute).map(|&(_, value)| value)
    }

    /// Gives `attribute` a value of its [form](Attribute::form), or empties it.
    pub fn set(&mut self, attribute: Attribute, value: Option<f64>) {
        self.values.retain(|(known, _)| *known != attribute);
        self.given &= !attribute.bit();
        if let Some(value) = value {
            self.values.insert(self.values.partition_point(|(known, _)| *known < attribute), (attribute, value));
            self.given |= attribute.bit();
        }
    }

    /// The attributes that have values.
    pub fn given(&self) -> &[(Attribute, f64)] {
        &self.values
    }

    /// Whether a flag is on, or a choice of two words is the second.
    pub fn is_on(&self, attribute: Attribute) -> bool {
        self.get(attribute).is_some_and(|value| value != 0.0)
    }

    /// The value of an attribute that is a time.
    pub fn time(&self, attribute: Attribute) -> Option<Duration> {
        Duration::try_from_secs_f64(self.get(attribute)?).ok()
    }

    /// Whether only the one node that keeps the point may change it, since more than its value is remembered.
    pub fn need_memory(&self) -> bool {
        self.given & !MEMORYLESS != 0 || matches!(self.deviation(), Deviation::Integral(_))
    }

    /// The value that the device's `raw` stands for.
    pub fn to_value(&self, raw: f64) -> f64 {
        self.convert(raw, [RawMin, RawMax], [EngMin, EngMax])
    }

    /// What the device holds for `value`, before any rounding.
    pub fn to_raw(&self, value: f64) -> f64 {
        self.convert(value, [EngMin, EngMax], [RawMin, RawMax])
    }

    fn convert(&self, number: f64, from: [Attribute; 2], to: [Attribute; 2]) -> f64 {
        match (self.ends(from), self.ends(to)) {
            (Some(from), Some(to)) => to.0 + (number - from.0) * (to.1 - to.0) / (from.1 - from.0),
            _ if self.is_on(Invert) => 1.0 - number,
            _ => number,
        }
    }

    fn ends(&self, [min, max]: [Attribute; 2]) -> Option<(f64, f64)> {
        self.get(min).zip(self.get(max))
    }

    /// An attribute that is in percent of the span, in engineering units.
    pub(crate) fn share(&self, attribute: Attribute) -> Option<f64> {
        let (min, max) = self.ends([EngMin, EngMax])?;
        Some(self.get(attribute)? * (max - min).abs() / 100.0)
    }

    /// The deadband in engineering units, or those times seconds.
    pub fn deadband(&self) -> f64 {
        if let Deviation::Distance(size) | Deviation::Integral(size) = self.deviation() { size } else { 0.0 }
    }

    /// What the attribute must be for that to be `size`. A point without deadband events keeps what it has.
    pub fn deadband_for(&self, size: f64) -> Option<f64> {
        match (self.get(DeadbandType), self.ends([EngMin, EngMax])) {
            (Some(1.0), Some((min, max))) => Some(100.0 * size / (max - min).abs()),
            (Some(3.0), _) => self.get(Deadband),
            _ => Some(size),
        }
    }

    pub(crate) fn deviation(&self) -> Deviation {
        let size = self.get(Deadband).unwrap_or(0.0);
        match self.get(DeadbandType) {
            Some(1.0) => Deviation::Distance(self.share(Deadband).unwrap_or(0.0)),
            Some(2.0) if size > 0.0 => Deviation::Integral(size),
            Some(3.0) => Deviation::Never,
            _ => Deviation::Distance(size),
        }
    }

    /// Everything that keeps the attributes from making sense, but for the order of the limits.
    pub fn conflicts(&self) -> Vec<Conflict> {
        let mut found = Vec::new();
        let mut note = |attribute, problem: &str, cure: &str| {
            found.push(Conflict { attribute, problem: problem.into(), cure: cure.into() });
        };
        let has = |attribute| self.get(attribute).is_some();
        for &(attribute, value) in &self.values {
            // A column that is filled down with what does nothing is no mistake.
            if !attribute.suits(self.kind) && (attribute, value) != (Deadband, 0.0) {
                note(attribute, &format!("a {} point has none", self.kind), "leave it empty");
            } else if attribute.needs_source() && !self.has_source {
                note(attribute, "it needs a device", "name the point's device, or leave it empty");
            } else if let Some((_, other)) = NEEDS.iter().find(|&&(one, other)| one == attribute && !has(other)) {
                note(attribute, &format!("it needs `{}`", other.name()), "give both, or neither");
            }
        }
        if self.ends([RawMin, RawMax]).is_some_and(|(min, max)| min >= max || !(max - min).is_finite()) {
            note(RawMax, "it must be above `raw_min`", "for a falling scale, swap `eng_min` and `eng_max`");
        }
        if self.ends([EngMin, EngMax]).is_some_and(|(min, max)| min == max || !(max - min).is_finite()) {
            note(EngMax, "it makes no span with `eng_min`", "give the two ends of the span");
        }
        if self.ends([UnderRange, OverRange]).is_some_and(|(under, over)| under >= over) {
            note(OverRange, "it must be above `under_range`", "swap them, or mend one");
        }
        match self.get(DeadbandType) {
            Some(1.0 | 2.0) if self.kind == Kind::Counter => {
                note(DeadbandType, "a counter's deadband is in counts", "use absolute or none");
            }
            Some(1.0) if !has(EngMin) => note(DeadbandType, "percent needs a span", "give `eng_min` and `eng_max`"),
            _ => {}
        }
        let nanos = |attribute| self.time(attribute).map(|time| time.as_nanos());
        if nanos(ResetPeriod).zip(nanos(Period)).is_some_and(|(reset, period)| !reset.is_multiple_of(period)) {
            note(ResetPeriod, "it is no whole multiple of `period`", "make it one, so that an event closes each count");
        }
        found
    }

    /// A limit that is out of order. That is allowed at run time, so that they can be moved one by one.
    pub fn disorder(&self) -> Option<Conflict> {
        let limits: Vec<_> =
            Attribute::LIMITS.into_iter().filter_map(|limit| Some((limit, self.get(limit)?))).collect();
        limits.array_windows().find_map(|&[(lower, below), (attribute, value)]| {
            let is_across = lower < High1 && attribute >= High1;
            (value < below || (is_across && value == below)).then(|| Conflict {
                attribute,
                problem: format!("it must be above `{}`", lower.name()),
                cure: "order the limits low4, low3, low2, low1, high1, high2, high3, high4".into(),
            })
        })
    }
}
