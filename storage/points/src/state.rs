//! What is remembered of a point. These types are part of the storage and bus formats.

use std::{borrow::Cow, time::Duration};

use serde::{Deserialize, Serialize};

use crate::{Attribute, Quality, Rules, Sample, Timestamp};

/// An instant for timers, in nanoseconds. It never steps back, and means the same on every node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Tick(pub u64);

impl Tick {
    pub(crate) fn plus(self, time: Duration) -> Self {
        Self(self.0.saturating_add(time.as_nanos().try_into().unwrap_or(u64::MAX)))
    }

    pub(crate) fn since(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }
}

/// What is unusual about a value. Unlike its quality, that casts no doubt on it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Alerts(u16);

bitflags::bitflags! {
    impl Alerts: u16 {
        /// It is beyond this limit. The eight have the order of [`Attribute::LIMITS`].
        const LOW4 = 1;
        /// It is beyond this limit.
        const LOW3 = 1 << 1;
        /// It is beyond this limit.
        const LOW2 = 1 << 2;
        /// It is beyond this limit.
        const LOW1 = 1 << 3;
        /// It is beyond this limit.
        const HIGH1 = 1 << 4;
        /// It is beyond this limit.
        const HIGH2 = 1 << 5;
        /// It is beyond this limit.
        const HIGH3 = 1 << 6;
        /// It is beyond this limit.
        const HIGH4 = 1 << 7;
        /// A binary is in its alert state.
        const ALERT = 1 << 8;
        /// It climbs too fast.
        const RISE = 1 << 9;
        /// It drops too fast.
        const FALL = 1 << 10;
        /// It has stood still for too long.
        const NO_CHANGE = 1 << 11;
        /// An output is forced, and its device is not known to hold that value.
        const NOT_HELD = 1 << 12;
    }
}

impl Alerts {
    /// The alerts as users see them, such as `high1`.
    pub fn words(self) -> impl Iterator<Item = String> {
        self.iter_names().map(|(name, _)| name.to_lowercase().replace('_', "-"))
    }
}

/// An attribute that has been changed at run time.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Tuning {
    pub(crate) attribute: Attribute,
    /// What the point list said. When that says something else, it has the last word.
    pub(crate) listed: Option<f64>,
    pub(crate) value: Option<f64>,
}

/// A run of changes that may turn out to be chatter.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Chatter {
    Counting { since: Tick, changes: u32 },
    Blocked { last_change: Tick },
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Count {
    /// What the device's own counter last said.
    pub(crate) last_read: Option<u32>,
    /// How far presets and resets have put the count behind its total.
    pub(crate) behind: u32,
}

/// All that a point remembers beside its value and its last event. Most have no need of it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Memory {
    /// What the source says, scaled and debounced. For a counter it is the total.
    pub(crate) source: Sample,
    pub(crate) force: Option<f64>,
    pub(crate) tunings: Vec<Tuning>,
    /// While pulses are under way: what the output must be left at.
    pub(crate) rest: Option<f64>,
    pub(crate) alerts: Alerts,
    /// Each alert that is about to set or clear, and since when.
    pub(crate) delays: Vec<(Alerts, Tick)>,
    /// What masters go on seeing meanwhile.
    pub(crate) released: Option<Sample>,
    /// A state that is not yet believed, and since when it has lasted.
    pub(crate) edge: Option<(Sample, Tick)>,
    pub(crate) chatter: Option<Chatter>,
    pub(crate) count: Count,
    /// The value from which a lack of change is measured, and since when.
    pub(crate) anchor: Option<(f64, Tick)>,
    /// The integral of the distance from the last event, and up to when.
    pub(crate) integral: Option<(f64, Tick)>,
    /// The last time of the periodic schedule that has been dealt with.
    pub(crate) slot: Option<Timestamp>,
}

impl Memory {
    /// That of a point whose source has given `current`.
    pub(crate) fn of(current: Sample) -> Self {
        Self {
            source: Sample { quality: current.quality & Quality::SOURCE, ..current },
            force: None,
            tunings: Vec::new(),
            rest: None,
            alerts: Alerts::empty(),
            delays: Vec::new(),
            released: None,
            edge: None,
            chatter: None,
            count: Count::default(),
            anchor: None,
            integral: None,
            slot: None,
        }
    }

    /// Takes in `current`, which a node has written that had not yet heard of this memory.
    pub fn follow(&mut self, current: Sample) {
        self.source = Self::of(current).source;
    }

    /// Whether the point is forced.
    pub fn is_forced(&self) -> bool {
        self.force.is_some()
    }

    /// Whether pulses have begun, and are not known to have ended.
    pub fn is_pulsing(&self) -> bool {
        self.rest.is_some()
    }

    /// What masters see in place of the current value, while an alert's delay holds its event back.
    pub fn released(&self) -> Option<Sample> {
        self.released
    }
}

/// Where a point stands.
#[derive(Clone, Debug, PartialEq)]
pub struct State {
    /// Its value.
    pub current: Sample,
    /// Its latest event.
    pub reported: Sample,
    /// The rest, if there is any.
    pub memory: Option<Box<Memory>>,
}

impl State {
    /// A point that has never been updated.
    pub const UNSET: Self = Self { current: Sample::UNSET, reported: Sample::UNSET, memory: None };

    /// What its source last said, whether or not that is shown. For a counter it is the total, which no preset changes.
    pub fn source(&self) -> Sample {
        self.memory.as_ref().map_or(self.current, |memory| memory.source)
    }

    /// Whether its latest event has its value.
    pub fn is_reported(&self) -> bool {
        self.current.is_like(&self.reported)
    }

    /// The value that it is forced to.
    pub fn force(&self) -> Option<f64> {
        self.memory.as_ref()?.force
    }

    /// If pulses have begun and are not known to have ended: what the output must be left at.
    pub fn rest(&self) -> Option<f64> {
        self.memory.as_ref()?.rest
    }

    /// The alerts that stand.
    pub fn alerts(&self) -> Alerts {
        self.memory.as_ref().map_or(Alerts::empty(), |memory| memory.alerts)
    }

    /// The alerts that are about to set or clear.
    pub fn pending(&self) -> Alerts {
        self.memory.iter().flat_map(|memory| &memory.delays).map(|&(alert, _)| alert).collect()
    }

    /// The `listed` rules, with what has been changed at run time.
    pub fn rules<'a>(&self, listed: &'a Rules) -> Cow<'a, Rules> {
        let tunings = self.memory.as_ref().map_or(&[][..], |memory| &memory.tunings);
        tuned(listed, tunings)
    }
}

pub(crate) fn tuned<'a>(listed: &'a Rules, tunings: &[Tuning]) -> Cow<'a, Rules> {
    let with = |is_kept: fn(Attribute) -> bool| {
        let standing = tunings.iter().filter(|tuning| listed.get(tuning.attribute) == tuning.listed);
        standing.filter(|tuning| is_kept(tuning.attribute)).fold(Cow::Borrowed(listed), |mut rules, tuning| {
            rules.to_mut().set(tuning.attribute, tuning.value);
            rules
        })
    };
    match with(|_| true) {
        // A new point list has made nonsense of them. Still, a point must not return to service by itself.
        Cow::Owned(rules) if !rules.conflicts().is_empty() => {
            with(|attribute| matches!(attribute, Attribute::Offline | Attribute::Inhibit))
        }
        rules => rules,
    }
}
