//! The settings of a point. Each is a column of the point list, and can be changed at run time.

use serde::{Deserialize, Serialize};

use crate::Kind;

/// What an attribute's value is. Inside, each is a number.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    /// Any finite number.
    Number,
    /// A number that is not negative.
    Size,
    /// From 0 to 100, of the span.
    Percent,
    /// A whole number within these bounds.
    Whole(f64, f64),
    /// Seconds, within these bounds.
    Time(f64, f64),
    /// 0 or 1.
    Flag,
    /// The place of one of these words.
    Word(&'static [&'static str]),
    /// A bit for each of [`Attribute::LIMITS`].
    Limits,
}

impl Form {
    /// Whether `value` is of this form.
    pub fn admits(self, value: f64) -> bool {
        let is_whole_in = |low, high| (low..=high).contains(&value) && value.fract() == 0.0;
        match self {
            Self::Number => value.is_finite(),
            Self::Size => (0.0..=f64::MAX).contains(&value),
            Self::Percent => (0.0..=100.0).contains(&value),
            Self::Whole(low, high) => is_whole_in(low, high),
            Self::Time(low, high) => (low..=high).contains(&value),
            Self::Flag => is_whole_in(0.0, 1.0),
            Self::Word(words) => is_whole_in(0.0, (words.len() - 1) as f64),
            Self::Limits => is_whole_in(0.0, u8::MAX.into()),
        }
    }
}

const DAY: f64 = 86_400.0;
const DELAY: Form = Form::Time(0.0, DAY);
const WINDOW: Form = Form::Time(0.01, 7.0 * DAY);
const PERIOD: Form = Form::Time(1.0, 7.0 * DAY);
const PULSE: Form = Form::Time(0.001, DAY);

/// The points that have an attribute.
#[derive(Clone, Copy, Debug)]
enum Scope {
    All,
    Analogs,
    Counters,
    Numbers,
    Binaries,
    AnalogsAndBinaries,
    StateInputs,
    BinaryOutputs,
    Scheduled,
}

macro_rules! attributes {
    ($($(#[$about:meta])* $variant:ident = $name:literal, $scope:ident, $form:expr;)+) => {
        /// One setting of a point. The order is part of the storage format, so a new one goes last.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub enum Attribute {
            $($(#[$about])* $variant,)+
        }

        impl Attribute {
            /// Every one, in order.
            pub const ALL: &[Self] = &[$(Self::$variant),+];

            /// Its column.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$variant => $name),+ }
            }

            /// What its value is.
            pub const fn form(self) -> Form {
                match self { $(Self::$variant => $form),+ }
            }

            const fn scope(self) -> Scope {
                match self { $(Self::$variant => Scope::$scope),+ }
            }
        }
    };
}

attributes! {
    /// What the device gives at [`Self::EngMin`].
    RawMin = "raw_min", Analogs, Form::Number;
    /// What it gives at [`Self::EngMax`].
    RawMax = "raw_max", Analogs, Form::Number;
    /// One end of the span, in engineering units.
    EngMin = "eng_min", Analogs, Form::Number;
    /// The other.
    EngMax = "eng_max", Analogs, Form::Number;
    /// A value under this reads as 0.
    ZeroBelow = "zero_below", Analogs, Form::Number;
    /// From here down, the value is flagged.
    UnderRange = "under_range", Analogs, Form::Number;
    /// From here up, the value is flagged.
    OverRange = "over_range", Analogs, Form::Number;
    /// Whether a value exactly at one of those two is still in range.
    RangeInclusive = "range_inclusive", Analogs, Form::Flag;
    /// The lowest alert limit.
    Low4 = "low4", Analogs, Form::Number;
    /// An alert limit.
    Low3 = "low3", Analogs, Form::Number;
    /// An alert limit.
    Low2 = "low2", Analogs, Form::Number;
    /// The first alert limit below the usual values.
    Low1 = "low1", Analogs, Form::Number;
    /// The first alert limit above them.
    High1 = "high1", Numbers, Form::Number;
    /// An alert limit.
    High2 = "high2", Analogs, Form::Number;
    /// An alert limit.
    High3 = "high3", Analogs, Form::Number;
    /// The highest alert limit.
    High4 = "high4", Analogs, Form::Number;
    /// The limits that make events.
    LimitEvents = "limit_events", Numbers, Form::Limits;
    /// How far a value must come back from a limit before its alert clears.
    Hysteresis = "hysteresis", Analogs, Form::Size;
    /// The state in which a binary is in alert.
    AlertState = "alert_state", Binaries, Form::Flag;
    /// How long a breach must last before its alert sets.
    AlertDelay = "alert_delay", AnalogsAndBinaries, DELAY;
    /// How long it must be over before its alert clears.
    ClearDelay = "clear_delay", AnalogsAndBinaries, DELAY;
    /// The climb within [`Self::RateTime`] that is an alert.
    Rise = "rise", Analogs, Form::Percent;
    /// The drop that is.
    Fall = "fall", Analogs, Form::Percent;
    /// The time over which those two are measured.
    RateTime = "rate_time", Analogs, WINDOW;
    /// Moving less than this in [`Self::NoChangeTime`] is an alert.
    NoChange = "no_change", Analogs, Form::Percent;
    /// That time.
    NoChangeTime = "no_change_time", Analogs, WINDOW;
    /// How far from the last event a value is an event.
    Deadband = "deadband", Numbers, Form::Size;
    /// How that is measured.
    DeadbandType = "deadband_type", Numbers, Form::Word(&["absolute", "percent", "integral", "none"]);
    /// The time between events that come whether the value has changed or not.
    Period = "period", All, PERIOD;
    /// How long after each multiple of that they come.
    PeriodOffset = "period_offset", All, Form::Time(0.0, 7.0 * DAY);
    /// The time between returns of a count to zero.
    ResetPeriod = "reset_period", Counters, PERIOD;
    /// The count at which the device's own counter returns to zero.
    Rollover = "rollover", Counters, Form::Whole(2.0, 4_294_967_296.0);
    /// Whether the device's 0 is on.
    Invert = "invert", Binaries, Form::Flag;
    /// How long a new state must last before it is believed.
    Debounce = "debounce", StateInputs, Form::Time(0.0, 60.0);
    /// The most changes within [`Self::ChatterTime`] that are believed.
    ChatterCount = "chatter_count", StateInputs, Form::Whole(1.0, 65_535.0);
    /// That time, and the quiet that ends a spell of chatter.
    ChatterTime = "chatter_time", StateInputs, WINDOW;
    /// What becomes of the value when its source fails.
    OnFailure = "on_failure", All, Form::Word(&["hold", "reset"]);
    /// Whether the point makes no events.
    Inhibit = "inhibit", All, Form::Flag;
    /// Whether it is out of service.
    Offline = "offline", All, Form::Flag;
    /// Whether it may be forced.
    CanForce = "can_force", All, Form::Flag;
    /// Whether only logic may write it.
    Exclusive = "exclusive", All, Form::Flag;
    /// What a plain command to turn on does.
    Control = "control", BinaryOutputs, Form::Word(&["latch", "pulse"]);
    /// How long a pulse lasts, unless its command says.
    PulseTime = "pulse_time", BinaryOutputs, PULSE;
    /// The time between the pulses of a train, unless its command says.
    PulseGap = "pulse_gap", BinaryOutputs, PULSE;
    /// How many pulses a command gives, unless it says.
    PulseCount = "pulse_count", BinaryOutputs, Form::Whole(1.0, 255.0);
    /// The number of the schedule that sets it.
    Profile = "profile", Scheduled, Form::Whole(1.0, 999.0);
}

impl Attribute {
    /// The alert limits, lowest first.
    pub const LIMITS: [Self; 8] =
        [Self::Low4, Self::Low3, Self::Low2, Self::Low1, Self::High1, Self::High2, Self::High3, Self::High4];

    /// Whether points of `kind` have it.
    pub const fn suits(self, kind: Kind) -> bool {
        match self.scope() {
            Scope::All => true,
            Scope::Analogs => kind.is_analog(),
            Scope::Counters => matches!(kind, Kind::Counter),
            Scope::Numbers => kind.is_analog() || matches!(kind, Kind::Counter),
            Scope::Binaries => kind.is_binary(),
            Scope::AnalogsAndBinaries => kind.is_analog() || kind.is_binary(),
            Scope::StateInputs => matches!(kind, Kind::Binary | Kind::Double | Kind::Step),
            Scope::BinaryOutputs => matches!(kind, Kind::BinaryOutput),
            Scope::Scheduled => kind.is_analog() || kind.is_binary() || matches!(kind, Kind::Counter),
        }
    }

    /// Whether it means nothing for a memory point.
    pub const fn needs_source(self) -> bool {
        matches!(self, Self::Invert | Self::Debounce | Self::Rollover | Self::OnFailure)
    }

    pub(crate) const fn bit(self) -> u64 {
        1 << self as u8
    }
}
