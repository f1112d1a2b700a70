//! What logic can know of a point beside its value, and set.

use tandem_actor::Refusal;
use tandem_config::Point;
use tandem_points::{Alerts, Attribute, Key, Kind, Quality, Rules, State, Stimulus};

/// What a limit that is not set reads as, with its sign.
const NO_LIMIT: f64 = 3.4e38;
const SCALE: [Attribute; 4] = [Attribute::RawMin, Attribute::RawMax, Attribute::EngMin, Attribute::EngMax];
/// Logic's numbers for the kinds of deadband, in the order of the point list's. It is its own inverse.
const DEADBAND_TYPES: [f64; 4] = [1.0, 0.0, 2.0, 3.0];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Field {
    Value,
    /// The value before scaling.
    Raw,
    /// A count that no preset has changed.
    Total,
    Handle,
    /// 1 for a binary, 2 for an analog and 3 for a counter.
    ObjectType,
    Online,
    Offline,
    /// Whether its source has no value for it.
    Absent,
    /// Whether it has any of these.
    Flag(Quality),
    Alert(Alerts),
    /// Whether an alert's delay is running.
    Pending,
    Exclusive,
    Never,
    /// Each is one bit, from the lowest.
    Mask(&'static [Field]),
    /// An attribute, and the unit that logic has for it.
    Setting(Attribute, f64),
    /// Whether the limit with this place makes events.
    LimitEvent(u8),
    DeadbandType,
}

/// What programs call `point`. It is the same on every node and in every run, and never zero.
pub(crate) fn handle(point: &Point) -> u32 {
    let [a, b, c, d, e, f, g, h] = Key::of_name(&point.name).bytes();
    u32::from_be_bytes([a ^ e, b ^ f, c ^ g, d ^ h]).max(1)
}

pub(crate) fn is_online(state: &State) -> bool {
    state.current.quality.is_online() && !state.current.quality.contains(Quality::OFFLINE)
}

/// What `attribute` reads as while it is left empty.
fn unset(attribute: Attribute, kind: Kind) -> f64 {
    use Attribute::*;
    match attribute {
        High1 | High2 | High3 | High4 | OverRange if kind.is_analog() => NO_LIMIT,
        Low1 | Low2 | Low3 | Low4 | UnderRange | ZeroBelow => -NO_LIMIT,
        RawMax | EngMax => 10_000.0,
        Rise | Fall => 100.0,
        AlertState => 1.0,
        LimitEvents => 255.0,
        _ => 0.0,
    }
}

fn setting(rules: &Rules, attribute: Attribute) -> f64 {
    rules.get(attribute).unwrap_or_else(|| unset(attribute, rules.kind()))
}

#[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "these attributes are small whole numbers")]
fn small(number: f64) -> u8 {
    number as u8
}

impl Field {
    pub(crate) const fn of(attribute: Attribute) -> Self {
        Self::Setting(attribute, 1.0)
    }

    pub(crate) fn is_value(self) -> bool {
        matches!(self, Self::Value | Self::Raw)
    }

    pub(crate) fn is_setting(self) -> bool {
        matches!(self, Self::Setting(..) | Self::LimitEvent(_) | Self::DeadbandType)
    }

    pub(crate) fn suits(self, kind: Kind) -> bool {
        match self {
            Self::Setting(attribute, _) => attribute.suits(kind),
            Self::LimitEvent(_) | Self::DeadbandType => kind.is_analog(),
            Self::Total => kind == Kind::Counter,
            _ => true,
        }
    }

    /// `rules` are those of the point as they now stand.
    pub(crate) fn read(self, point: &Point, state: &State, rules: &Rules) -> f64 {
        match self {
            Self::Raw if point.kind.is_analog() => rules.to_raw(state.current.value),
            Self::Value | Self::Raw => state.current.value,
            Self::Total => state.source().value,
            Self::Handle => handle(point).into(),
            Self::ObjectType if point.kind.is_binary() => 1.0,
            Self::ObjectType if point.kind == Kind::Counter => 3.0,
            Self::ObjectType => 2.0,
            Self::Online => is_online(state).into(),
            Self::Offline => (!is_online(state)).into(),
            Self::Absent => (!state.current.quality.is_online()).into(),
            Self::Flag(flags) => state.current.quality.intersects(flags).into(),
            Self::Alert(alerts) => state.alerts().intersects(alerts).into(),
            Self::Pending => (!state.pending().is_empty()).into(),
            Self::Exclusive => rules.is_on(Attribute::Exclusive).into(),
            Self::Never => 0.0,
            Self::Mask(bits) => bits.iter().rev().fold(0.0, |mask, bit| 2.0 * mask + bit.read(point, state, rules)),
            Self::Setting(attribute, unit) => setting(rules, attribute) / unit,
            Self::LimitEvent(place) => (small(setting(rules, Attribute::LimitEvents)) >> place & 1).into(),
            Self::DeadbandType => DEADBAND_TYPES[usize::from(small(setting(rules, Attribute::DeadbandType)))],
        }
    }

    /// Changes `rules`, so that this [setting](Self::is_setting) reads as `value`.
    fn set(self, rules: &mut Rules, value: f64) -> Option<()> {
        let (attribute, value) = match self {
            Self::Setting(attribute, unit) => (attribute, value * unit),
            Self::LimitEvent(place) => {
                let others = small(setting(rules, Attribute::LimitEvents)) & !(1 << place);
                (Attribute::LimitEvents, (others | u8::from(value != 0.0) << place).into())
            }
            Self::DeadbandType => {
                (Attribute::DeadbandType, (0_u8..).zip(DEADBAND_TYPES).find(|it| it.1 == value)?.0.into())
            }
            _ => return None,
        };
        if SCALE.contains(&attribute) {
            SCALE.into_iter().for_each(|each| rules.set(each, Some(setting(rules, each))));
        }
        let empty = unset(attribute, rules.kind());
        let empties = !SCALE.contains(&attribute)
            && attribute != Attribute::AlertState
            && (value == empty || (empty.abs() == NO_LIMIT && value / empty > 0.999));
        (empties || attribute.form().admits(value)).then(|| rules.set(attribute, (!empties).then_some(value)))
    }
}

/// What gives these settings their values, in one step.
pub(crate) fn tuning(rules: &Rules, settings: impl IntoIterator<Item = (Field, f64)>) -> Result<Stimulus, Refusal> {
    let mut new = rules.clone();
    for (field, value) in settings {
        field
            .set(&mut new, value)
            .ok_or_else(|| Refusal::BadValue(format!("{value:?} is no value for that attribute")))?;
    }
    let changed = Attribute::ALL.iter().filter(|&&attribute| new.get(attribute) != rules.get(attribute));
    Ok(Stimulus::Tune(changed.map(|&attribute| (attribute, new.get(attribute))).collect()))
}

/// The fields that blocks know by number. Each has a constant, with `ATTRIB_` before its name.
pub(crate) const NUMBERED: &[(u16, &str, Field)] = {
    use Attribute::*;
    use Field::{Alert, Flag, LimitEvent};
    const FAULTS: &[Field] = &[
        Field::Absent,
        Flag(Quality::OFFLINE),
        Flag(Quality::SUSPECT),
        Flag(Quality::UNDER_RANGE),
        Flag(Quality::OVER_RANGE),
        Alert(Alerts::RISE),
        Alert(Alerts::FALL),
        Alert(Alerts::NO_CHANGE),
    ];
    &[
        (1, "ObjectType", Field::ObjectType),
        (6, "QUserSetOffline", Field::of(Offline)),
        (7, "AlertInhibit", Field::of(Inhibit)),
        (10, "AlertTimeDeadband", Field::of(AlertDelay)),
        (11, "InvertDigitalState", Field::of(Invert)),
        (12, "AlertActiveState", Field::of(AlertState)),
        (14, "AlertClearTime", Field::of(ClearDelay)),
        (16, "DigitalDebounceTime", Field::Setting(Debounce, 0.001)),
        (21, "Lim4L", Field::of(Low4)),
        (22, "Lim3L", Field::of(Low3)),
        (23, "Lim2L", Field::of(Low2)),
        (24, "Lim1L", Field::of(Low1)),
        (25, "Lim1H", Field::of(High1)),
        (26, "Lim2H", Field::of(High2)),
        (27, "Lim3H", Field::of(High3)),
        (28, "Lim4H", Field::of(High4)),
        (29, "ScalingRawMin", Field::of(RawMin)),
        (30, "ScalingRawMax", Field::of(RawMax)),
        (31, "ScalingEngMin", Field::of(EngMin)),
        (32, "ScalingEngMax", Field::of(EngMax)),
        (33, "LimOR", Field::of(OverRange)),
        (34, "LimUR", Field::of(UnderRange)),
        (35, "LimRise", Field::of(Rise)),
        (36, "LimFall", Field::of(Fall)),
        (37, "LimNoChange", Field::of(NoChange)),
        (38, "LimRoCTime", Field::of(RateTime)),
        (39, "NoChangeTime", Field::of(NoChangeTime)),
        (40, "AlertClearValue", Field::of(Hysteresis)),
        (41, "LimZero", Field::of(ZeroBelow)),
        (42, "Lim4LEnable", LimitEvent(0)),
        (43, "Lim3LEnable", LimitEvent(1)),
        (44, "Lim2LEnable", LimitEvent(2)),
        (45, "Lim1LEnable", LimitEvent(3)),
        (46, "Lim1HEnable", LimitEvent(4)),
        (47, "Lim2HEnable", LimitEvent(5)),
        (48, "Lim3HEnable", LimitEvent(6)),
        (49, "Lim4HEnable", LimitEvent(7)),
        (50, "EventDeviation", Field::of(Deadband)),
        (51, "CounterLimitHi", Field::of(High1)),
        (52, "CounterDeviation", Field::of(Deadband)),
        (97, "EventDeviationType", Field::DeadbandType),
        (100, "ObjectQuality", Field::Mask(FAULTS)),
        (101, "QOffline", Field::Offline),
        (102, "QIOnoResponse", Flag(Quality::COMM_LOST)),
        (103, "LogicControlled", Field::Exclusive),
        (105, "ValueState", Field::Value),
        (106, "DigitalAlertActive", Alert(Alerts::ALERT)),
        (107, "Lim4LExceeded", Alert(Alerts::LOW4)),
        (108, "Lim3LExceeded", Alert(Alerts::LOW3)),
        (109, "Lim2LExceeded", Alert(Alerts::LOW2)),
        (110, "Lim1LExceeded", Alert(Alerts::LOW1)),
        (111, "Lim1HExceeded", Alert(Alerts::HIGH1)),
        (112, "Lim2HExceeded", Alert(Alerts::HIGH2)),
        (113, "Lim3HExceeded", Alert(Alerts::HIGH3)),
        (114, "Lim4HExceeded", Alert(Alerts::HIGH4)),
        (115, "ValueRaw", Field::Raw),
        (116, "ValueEng", Field::Value),
        (117, "RateOfRiseAlert", Alert(Alerts::RISE)),
        (118, "RateOfFallAlert", Alert(Alerts::FALL)),
        (119, "NoChangeAlert", Alert(Alerts::NO_CHANGE)),
        (120, "OverRangeAlert", Flag(Quality::OVER_RANGE)),
        (121, "UnderRangeAlert", Flag(Quality::UNDER_RANGE)),
        (122, "QCheckRef", Flag(Quality::SUSPECT)),
        (123, "CounterHighLimAlert", Alert(Alerts::HIGH1)),
        (128, "DigitalDeadbandActive", Field::Pending),
        (129, "AnalogDeadbandActive", Field::Pending),
        (140, "ValueRawTotal", Field::Total),
        (312, "EventPeriodicRate", Field::of(Period)),
        (313, "EventPeriodicOffset", Field::of(PeriodOffset)),
        (314, "CounterResetPeriod", Field::Setting(ResetPeriod, 60.0)),
    ]
};
