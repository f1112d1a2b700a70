//! How readings, orders and the passing of time change a point.
//!
//! A value goes through scaling, debounce, the chatter filter, forcing, the alerts and the
//! deadband, in that order. Timers are instants in the point's [`Memory`], so any node can go on with them.

mod alerts;
mod events;
mod motion;
mod source;
#[cfg(test)]
mod tests;

use std::{borrow::Cow, time::Duration};

use serde::{Deserialize, Serialize};

pub use self::motion::Trail;
use crate::{
    Attribute, Key, Kind, Memory, PointId, Quality, Rules, Sample, State, Tick, Timestamp,
    rules::Deviation,
    state::{Chatter, Tuning, tuned},
};

/// In nanoseconds: how long before now a device's reading is taken to have happened, at the most.
const MAX_LATENESS: i64 = 1_000_000_000;

/// What a source has to say about one point.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reading {
    /// The point.
    pub point: PointId,
    /// Its value as the source has it, or why there is none.
    pub value: Result<f64, Quality>,
    /// When it was read.
    pub time: Timestamp,
}

/// What a source that has flags and events of its own has to say about one point.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Report {
    /// The value is as the source has it, and counts whatever the flags.
    pub sample: Sample,
    /// Whether it is an event there. If so it is one here, even with nothing changed, unless a rule filters it.
    pub is_event: bool,
}

/// Something that may change a point. It is part of the bus format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Stimulus {
    /// Its source says this, as of that time.
    Read(Result<f64, Quality>, Timestamp),
    /// A counter is to go on from here.
    Preset(f64),
    /// It is forced to this value, or released.
    Force(Option<f64>),
    /// These attributes are given values, or emptied.
    Tune(Vec<(Attribute, Option<f64>)>),
    /// Every attribute is again as the point list has it.
    Untune,
    /// Pulses begin, after which the output must be left at this value; or they have ended.
    Pulse(Option<f64>),
    /// Nothing but that time has passed, or that the point list has changed.
    Time,
    /// Its source reports this.
    Report(Report),
    /// A frozen counter takes what its counter is now, as an event.
    Freeze {
        /// That counter.
        counter: Key,
        /// Whether it is zeroed in the same step.
        clears: bool,
    },
    /// The counter of a frozen counter is zeroed, with no freeze.
    Outdate,
    /// Masters are sent this as an event. The point itself stays as it is.
    Event(Sample),
}

impl From<Reading> for (PointId, Stimulus) {
    fn from(reading: Reading) -> Self {
        (reading.point, Stimulus::Read(reading.value, reading.time))
    }
}

/// The time, on both clocks.
#[derive(Clone, Copy, Debug)]
pub struct Now {
    /// For timers.
    pub tick: Tick,
    /// For time tags, and the periodic schedule.
    pub wall: Timestamp,
}

/// A new state for a point.
#[derive(Clone, Debug, PartialEq)]
pub struct Change {
    /// Its value.
    pub sample: Sample,
    /// Whether masters are told. If not, they see it only when they read the point.
    pub is_event: bool,
    /// What else it remembers now.
    pub memory: Option<Box<Memory>>,
}

/// What has come of a stimulus.
#[derive(Debug, Default)]
pub struct Processed {
    /// In order.
    pub changes: Vec<Change>,
    /// When the point must be given [`Stimulus::Time`], at the latest.
    pub due: Option<Tick>,
}

impl Rules {
    /// What a reading or a report changes for a point that has no [`Memory`], and whose rules [need](Self::need_memory) none.
    pub fn process_plainly(&self, state: &State, stimulus: &Stimulus) -> Option<Change> {
        let (sample, is_told) = (self.shown(self.said(stimulus, &state.current)?), self.passes_on(stimulus));
        if sample.is_like(&state.current) && !is_told {
            return None;
        }
        let is_news =
            is_told || sample.quality != state.reported.quality || self.deviates(sample.value, state.reported.value);
        Some(Change { sample, is_event: is_news && !self.is_on(Attribute::Inhibit), memory: None })
    }

    /// What `stimulus` changes, where these are the rules of the point list.
    pub fn process(&self, state: State, trail: &mut Trail, stimulus: &Stimulus, mut now: Now) -> Processed {
        if let (&Stimulus::Read(_, time), true) = (stimulus, self.has_source) {
            // Edges that are handled together must be timed as they came.
            let lateness = now.wall.nanos().saturating_sub(time.nanos()).clamp(0, MAX_LATENESS);
            now.tick.0 = now.tick.0.saturating_sub(lateness.cast_unsigned());
            now.wall = now.wall.plus_nanos(-lateness);
        }
        let memory = state.memory.as_deref().cloned().unwrap_or_else(|| Memory::of(state.current));
        let (rules, result) = (tuned(self, &memory.tunings), Processed::default());
        let mut pass = Pass { listed: self, rules, state, memory, trail, now, time: now.wall, is_told: false, result };
        pass.memory.tunings.retain(|tuning| pass.rules.get(tuning.attribute) != self.get(tuning.attribute));
        // What fell due before the stimulus comes before it, unless the value has not been known for some of that time.
        let is_failure = matches!(stimulus, Stimulus::Read(Err(_), _));
        if (pass.state.current != Sample::UNSET && !is_failure) || *stimulus == Stimulus::Time {
            pass.settle();
        }
        if *stimulus != Stimulus::Time {
            (pass.time, pass.result.due) = (now.wall, None);
            pass.apply(stimulus);
            pass.settle();
        }
        pass.result
    }

    /// What the source says in `stimulus`, if it says anything.
    fn said(&self, stimulus: &Stimulus, last: &Sample) -> Option<Sample> {
        match *stimulus {
            Stimulus::Read(value, time) => Some(self.taken(value, time, last)),
            Stimulus::Report(Report { sample, .. }) => {
                let taken = self.taken(Ok(sample.value), sample.time, last);
                Some(Sample { quality: taken.quality | sample.quality, ..taken })
            }
            _ => None,
        }
    }

    /// Whether `stimulus` is an event of the source, which no deadband here is to judge.
    fn passes_on(&self, stimulus: &Stimulus) -> bool {
        matches!(stimulus, Stimulus::Report(Report { is_event: true, .. }))
            && self.deviation() == Deviation::Distance(0.0)
    }

    /// `value` in engineering units or, if it is no good, the `last` one with the reason.
    fn taken(&self, value: Result<f64, Quality>, time: Timestamp, last: &Sample) -> Sample {
        let value = value.map(|raw| if self.has_source { self.to_value(raw) } else { raw });
        match value.and_then(|value| self.kind.check(value).map(|()| value).map_err(|_| Quality::INVALID)) {
            Ok(value) => Sample::good(value, time),
            Err(reason) => Sample { value: last.value, quality: reason | (last.quality & Quality::NO_DATA), time },
        }
    }

    fn shown(&self, source: Sample) -> Sample {
        let is_reset = !source.quality.is_online() && self.is_on(Attribute::OnFailure);
        if is_reset { Sample { value: 0.0, ..source } } else { source }
    }

    fn range_flags(&self, value: f64) -> Quality {
        let is_beyond = |distance: f64| distance > 0.0 || (distance == 0.0 && !self.is_on(Attribute::RangeInclusive));
        let mut flags = Quality::GOOD;
        flags.set(Quality::OVER_RANGE, self.get(Attribute::OverRange).is_some_and(|limit| is_beyond(value - limit)));
        flags.set(Quality::UNDER_RANGE, self.get(Attribute::UnderRange).is_some_and(|limit| is_beyond(limit - value)));
        flags
    }
}

/// One stimulus on its way through one point.
struct Pass<'a> {
    listed: &'a Rules,
    rules: Cow<'a, Rules>,
    /// As of the last change.
    state: State,
    /// As it is becoming.
    memory: Memory,
    trail: &'a mut Trail,
    now: Now,
    /// When the change in hand happened.
    time: Timestamp,
    /// Whether it is an event of the source, and is yet to be passed on.
    is_told: bool,
    result: Processed,
}

impl Pass<'_> {
    fn apply(&mut self, stimulus: &Stimulus) {
        match stimulus {
            Stimulus::Read(..) | Stimulus::Report(_) => {
                self.is_told = self.rules.passes_on(stimulus);
                self.rules.said(stimulus, &self.memory.source).into_iter().for_each(|new| self.read(new));
                if let Stimulus::Report(Report { is_event: true, .. }) = stimulus {
                    self.believe();
                }
            }
            &Stimulus::Preset(count) => self.preset(count),
            &Stimulus::Force(value) => {
                let earlier = std::mem::replace(&mut self.memory.force, value);
                if let (Some(kept), None, false) = (earlier, value, self.rules.has_source) {
                    self.read(Sample::good(kept, self.time));
                }
            }
            Stimulus::Tune(changes) => {
                let mut rules = self.rules.clone().into_owned();
                changes.iter().for_each(|&(attribute, value)| rules.set(attribute, value));
                if rules.conflicts().is_empty() {
                    self.go_by(rules);
                }
            }
            Stimulus::Untune => self.go_by(self.listed.clone()),
            &Stimulus::Pulse(rest) => self.memory.rest = rest,
            Stimulus::Time | Stimulus::Freeze { .. } | Stimulus::Outdate | Stimulus::Event(_) => {}
        }
    }

    fn go_by(&mut self, rules: Rules) {
        let Sample { value, quality, time } = self.memory.source;
        let raw = self.rules.to_raw(value);
        if rules.has_source && !quality.contains(Quality::NO_DATA) && rules.to_value(raw) != self.rules.to_value(raw) {
            let rescaled = rules.taken(Ok(raw), time, &self.memory.source);
            self.memory.source = Sample { quality: quality | rescaled.quality, ..rescaled };
            self.memory.edge = None;
        }
        let tuning = |&attribute| Tuning { attribute, listed: self.listed.get(attribute), value: rules.get(attribute) };
        self.memory.tunings = Attribute::ALL.iter().map(tuning).filter(|each| each.value != each.listed).collect();
        self.rules = Cow::Owned(rules);
    }

    /// Draws the consequences of the memory and the time.
    fn settle(&mut self) {
        self.debounce();
        self.end_chatter();
        let slot = self.due_slot();
        self.show(slot.is_some());
        if slot.is_some_and(|slot| self.is_reset_at(slot)) {
            self.preset(0.0);
            self.show(false);
        }
    }

    fn show(&mut self, is_periodic: bool) {
        let live = self.live();
        let has_crossed = self.follow_limits(&live);
        self.follow_motion(&live);
        self.compare_with_force();
        let is_wanted = self.is_news(&live)
            || (std::mem::take(&mut self.is_told) && self.shows_source())
            || has_crossed
            || is_periodic;
        let is_event = is_wanted && !self.rules.is_on(Attribute::Inhibit);
        self.integrate(&live, is_event);
        let current = self.state.current;
        let sample = if is_event || !live.is_like(&current) { live } else { current };
        let is_shown = is_event || sample.quality != current.quality;
        let released = if is_shown { sample } else { self.memory.released.unwrap_or(current) };
        self.memory.released = (!self.memory.delays.is_empty()).then_some(released);

        let is_needed = self.rules.need_memory() || self.memory != Memory::of(self.memory.source);
        let memory = is_needed.then_some(&self.memory);
        if is_event || sample != current || memory != self.state.memory.as_deref() {
            let memory = memory.cloned().map(Box::new);
            self.state.reported = if is_event { sample } else { self.state.reported };
            (self.state.current, self.state.memory) = (sample, memory.clone());
            self.result.changes.push(Change { sample, is_event, memory });
        }
    }

    fn shows_source(&self) -> bool {
        let Memory { force, edge, chatter, delays, .. } = &self.memory;
        let is_held = edge.is_some() || matches!(chatter, Some(Chatter::Blocked { .. })) || !delays.is_empty();
        force.is_none() && !is_held && !self.rules.is_on(Attribute::Offline)
    }

    /// The value that the point has now.
    fn live(&self) -> Sample {
        let Self { rules, memory, state: State { current, .. }, .. } = self;
        let is_offline = rules.is_on(Attribute::Offline);
        let held = |reason| (current.value, reason | (current.quality & Quality::NO_DATA));
        let (value, quality) = match memory.force {
            Some(value) if is_offline => (value, Quality::FORCED | Quality::OFFLINE),
            Some(value) => {
                (value, Quality::FORCED | (memory.source.quality & Quality::REMOTE_FORCED) | rules.range_flags(value))
            }
            None if is_offline => held(Quality::OFFLINE),
            None if matches!(memory.chatter, Some(Chatter::Blocked { .. })) => held(Quality::CHATTER),
            None => {
                let value = if rules.kind == Kind::Counter { self.count() } else { memory.source.value };
                let is_cut = rules.get(Attribute::ZeroBelow).is_some_and(|floor| value < floor);
                let Sample { value: shown, quality, .. } =
                    rules.shown(Sample { value: if is_cut { 0.0 } else { value }, ..memory.source });
                (shown, if quality.is_online() { quality | rules.range_flags(value) } else { quality })
            }
        };
        Sample { value, quality, time: self.time }
    }

    /// Whether `time` has passed `since`. If not, the point is looked at again when it has.
    fn has_lasted(&mut self, since: Tick, time: Duration) -> bool {
        let end = since.plus(time);
        if self.now.tick < end {
            self.result.due = Some(self.result.due.map_or(end, |due| due.min(end)));
        }
        self.now.tick >= end
    }

    fn look_again_in(&mut self, time: Duration) {
        self.has_lasted(self.now.tick, time);
    }
}

/// Whether `distance` is at least `bound`, where it is the difference of numbers of about `size`.
///
/// Decimal fractions are inexact: 0.3 - 0.2 falls just short of 0.1, yet is a full step.
fn reaches(distance: f64, bound: f64, size: f64) -> bool {
    distance + 2.0 * f64::EPSILON * (size.abs() + distance.abs()) >= bound
}
