//! The settings of routes.

use std::{sync::Arc, time::Duration};

use toml::de::DeValue;

use super::{
    Commanded, EVERY_STATION, Format, Link, MAX_OBJECT_ADDRESS, Monitored, Place, Qualifier, TimeZone, read_time_zone,
};
use crate::{
    Admission,
    problem::Flaw,
    settings::{Section, value},
};

/// The controlled station that one IEC 104 master sees.
#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    /// The common address of the points that name no other.
    pub address: u16,
    /// The window and the timers.
    pub link: Link,
    /// The most I-frames received before they are acknowledged.
    pub w: u16,
    /// How long a received I-frame may wait for its acknowledgement.
    pub t2: Duration,
    /// Who may connect.
    pub admission: Admission,
    /// The most connections to one node, if one more is to be turned away.
    pub connections: Option<usize>,
    /// Whether data flows with no STARTDT, and in spite of STOPDT.
    pub always_started: bool,
    /// Whether waiting events are dropped when the started connection closes.
    pub clear_on_close: bool,
    /// The zone of time tags.
    pub time_zone: TimeZone,
    /// The most bytes in an ASDU.
    pub asdu_size: usize,
    /// The formats whose values share one address when theirs follow each other.
    pub sequence: Vec<Format>,
    /// Which events go first.
    pub order: Order,
    /// The time between rounds of cyclic data.
    pub cyclic: Option<Duration>,
    /// And of background data.
    pub background: Option<Duration>,
    /// The station's own freezing of counters.
    pub freezing: Option<Freezing>,
    /// How long a selection lasts, if it lapses.
    pub select_timeout: Option<Duration>,
    /// How far a command's time tag may be from the station's clock, if that is checked.
    pub command_age: Option<Duration>,
    /// Whether a command whose tag is too old goes unanswered.
    pub ignore_late_commands: bool,
    /// Whether a request to another common address does.
    pub ignore_foreign_address: bool,
    /// What a single or double command with no qualifier means.
    pub default_qualifier: Qualifier,
    /// Whether a single command for off that is a pulse pulses a lone output on. If not, it turns that off.
    pub pulses_for_off: bool,
    /// How long the pulse lasts that a command calls short.
    pub short_pulse: Duration,
    /// And the one that it calls long.
    pub long_pulse: Duration,
    /// Whether set points are terminated.
    pub terminate_set_points: bool,
    /// Whether step commands are.
    pub terminate_steps: bool,
    /// Whether the reply to a test command has the next number.
    pub increment_tests: bool,
    /// The single point that is on while events have been lost.
    pub overflow: Place,
    /// Whether an interrogation returns that point even while it is off.
    pub interrogate_overflow: bool,
    /// The values that the master sees. Copies of the settings share them.
    pub monitored: Arc<Vec<Monitored>>,
    /// The outputs that it may command.
    pub commanded: Vec<Commanded>,
    /// Which counts are events.
    pub(super) counter_events: CounterEvents,
    /// How far after a normalised, a scaled and a float value its parameters are; 0 if it has none.
    pub(super) parameter_offsets: [u32; 3],
}

/// The order in which waiting events are sent. One point's events always keep theirs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Order {
    /// The formats take turns, with one ASDU each.
    Turns,
    /// As they happened.
    Time,
    /// All of the first format, then all of the second, and those that are not named last.
    Ranked(Vec<Format>),
}

impl Order {
    fn read(value: &DeValue<'_>) -> Result<Self, Flaw> {
        if value.is_array() {
            return read_formats(value).map(Self::Ranked);
        }
        let is_by_time = value::word("order", &[("turns", false), ("time", true)])(value)?;
        Ok(if is_by_time { Self::Time } else { Self::Turns })
    }
}

fn read_formats(value: &DeValue<'_>) -> Result<Vec<Format>, Flaw> {
    let formats = value::list(value::word("type", &Format::WORDS))(value)?;
    if (1..formats.len()).any(|place| formats[..place].contains(&formats[place])) {
        return Err(Flaw::new("a type is named twice", "name each once"));
    }
    Ok(formats)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum CounterEvents {
    Running,
    Frozen,
    None,
}

/// When the station freezes its counters by itself. Times are those of the route's zone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Freezing {
    /// The time between freezes.
    pub period: Duration,
    /// A minute, an hour or a day. The period begins anew with each.
    pub cycle: Duration,
    /// Whether the very first freeze waits for a new cycle.
    pub awaits_cycle: bool,
    /// Whether each freeze zeroes the counters.
    pub resets: bool,
}

impl Freezing {
    fn read(section: &mut Section<'_>) -> (Option<Self>, CounterEvents) {
        const DAY: Duration = Duration::from_hours(24);
        let mode =
            section.optional("counter_mode", value::word("mode", &[("a", 'a'), ("b", 'b'), ("c", 'c'), ("d", 'd')]));
        let cycles = [("minute", Duration::from_mins(1)), ("hour", Duration::from_hours(1)), ("day", DAY)];
        let period = section.optional("freeze_period", value::duration("1s", "24h"));
        let cycle = section.optional("freeze_start", value::word("start", &cycles));
        let resets = section.optional("freeze_reset", value::boolean).unwrap_or(false);
        let is_timed = section.has("freeze_period") || section.has("freeze_start");
        section.needs(&["freeze_period", "freeze_start"], matches!(mode, Some('a' | 'b')), "`counter_mode` A or B");
        section.needs(&["freeze_reset"], is_timed, "`freeze_period` or `freeze_start`");
        section.needs(&["counter_mode"], is_timed || mode != Some('a'), "`freeze_period` or `freeze_start`");
        let freezing =
            Self { period: period.unwrap_or(DAY), cycle: cycle.unwrap_or(DAY), awaits_cycle: cycle.is_some(), resets };
        let events = match mode {
            None => CounterEvents::Running,
            Some('a' | 'd') => CounterEvents::Frozen,
            Some(_) => CounterEvents::None,
        };
        (is_timed.then_some(freezing), events)
    }
}

fn read_offsets(value: &DeValue<'_>) -> Result<[u32; 3], Flaw> {
    match value::list(value::integer(0..=MAX_OBJECT_ADDRESS))(value)?[..] {
        [each] => Ok([each; 3]),
        [normalised, scaled, float] => Ok([normalised, scaled, float]),
        _ => {
            Err(Flaw::new("three types have parameters", "write one number, or three for normalised, scaled and float"))
        }
    }
}

impl Settings {
    /// With every default, and no points.
    pub fn new(address: u16) -> Self {
        Self {
            address,
            link: Link::default(),
            w: 8,
            t2: Duration::from_secs(10),
            admission: Admission::default(),
            connections: None,
            always_started: false,
            clear_on_close: false,
            time_zone: TimeZone::UTC,
            asdu_size: 249,
            sequence: Vec::new(),
            order: Order::Turns,
            cyclic: None,
            background: None,
            freezing: None,
            select_timeout: Some(Duration::from_secs(10)),
            command_age: Some(Duration::from_secs(6)),
            ignore_late_commands: false,
            ignore_foreign_address: false,
            default_qualifier: Qualifier::Persistent,
            pulses_for_off: true,
            short_pulse: Duration::from_millis(500),
            long_pulse: Duration::from_secs(2),
            terminate_set_points: true,
            terminate_steps: true,
            increment_tests: false,
            overflow: Place { station: address, object: MAX_OBJECT_ADDRESS },
            interrogate_overflow: false,
            monitored: Arc::default(),
            commanded: Vec::new(),
            counter_events: CounterEvents::Running,
            parameter_offsets: [0; 3],
        }
    }

    pub(crate) fn read(section: &mut Section<'_>) -> Self {
        let address = section.required("address", "address = 1", value::integer(0..=u16::MAX)).unwrap_or(1);
        if matches!(address, 0 | EVERY_STATION) {
            section.warn(
                "address",
                Flaw::new("the standard gives no station this one", "use 1 to 65534 if the master can"),
            );
        }
        let mut settings = Self::new(address);
        settings.read_connections(section);
        settings.read_reports(section);
        settings.read_commands(section);
        settings
    }

    fn read_connections(&mut self, section: &mut Section<'_>) {
        self.link = Link::read(section);
        self.w = section.optional("w", value::integer(1..=32767)).unwrap_or(self.w);
        self.t2 = section.optional("t2", value::duration("10ms", "255s")).unwrap_or(self.t2.min(self.link.t1 * 2 / 3));
        if self.t2 >= self.link.t1 {
            section.error("t2", Flaw::new("it must be shorter than t1", "lower t2 or raise t1"));
        }
        if u32::from(self.w) * 3 > u32::from(self.link.k) * 2 && self.w > 1 {
            let cure = "lower w, or a master with the same k will stall until t2 runs out";
            section.warn("w", Flaw::new("it is more than two thirds of k", cure));
        }
        self.admission = Admission::read(section);
        self.connections = section.optional("connections", value::integer(1..=64));
        self.always_started = section.optional("always_started", value::boolean).unwrap_or(false);
        self.clear_on_close = section.optional("clear_on_close", value::boolean).unwrap_or(false);
        if self.clear_on_close {
            let cure = "remove it, unless the master cannot cope with old events";
            section.warn("clear_on_close", Flaw::new("events are lost whenever the connection closes", cure));
        }
    }

    fn read_reports(&mut self, section: &mut Section<'_>) {
        let every_format = |all: bool| Format::WORDS.iter().map(|&(_, format)| format).filter(|_| all).collect();
        let sequence =
            |value: &DeValue<'_>| value.as_bool().map_or_else(|| read_formats(value), |all| Ok(every_format(all)));
        self.time_zone = read_time_zone(section);
        self.asdu_size = section.optional("asdu_size", value::integer(25..=249)).unwrap_or(self.asdu_size);
        self.sequence = section.optional("sequence", sequence).unwrap_or_default();
        self.order = section.optional("priority", Order::read).unwrap_or(Order::Turns);
        self.cyclic = section.optional("cyclic", value::duration_or_never("1ms", "24h")).flatten();
        self.background = section.optional("background", value::duration_or_never("1s", "24h")).flatten();
        (self.freezing, self.counter_events) = Freezing::read(section);
        self.parameter_offsets = section.optional("parameter_offset", read_offsets).unwrap_or_default();
        if let Some(object) = section.optional("overflow_address", value::integer(1..=MAX_OBJECT_ADDRESS)) {
            (self.overflow.object, self.interrogate_overflow) = (object, true);
        }
    }

    fn read_commands(&mut self, section: &mut Section<'_>) {
        let (limit, pulse) = (value::duration_or_never, value::duration("1ms", "24h"));
        self.select_timeout = section.optional("select_timeout", limit("1ms", "10m")).unwrap_or(self.select_timeout);
        self.command_age = section.optional("command_age", limit("1ms", "24h")).unwrap_or(self.command_age);
        let is_ignored = value::word("reaction", &[("refuse", false), ("ignore", true)]);
        self.ignore_late_commands = section.optional("late_commands", &is_ignored).unwrap_or(false);
        self.ignore_foreign_address = section.optional("foreign_address", &is_ignored).unwrap_or(false);
        let qualifier = section.optional("default_qualifier", value::word("qualifier", &Qualifier::ALL[1..]));
        self.default_qualifier = qualifier.unwrap_or(self.default_qualifier);
        let states = [("on", true), ("off", false)];
        self.pulses_for_off = section.optional("off_pulse", value::word("state", &states)).unwrap_or(true);
        self.short_pulse = section.optional("short_pulse", &pulse).unwrap_or(self.short_pulse);
        self.long_pulse = section.optional("long_pulse", &pulse).unwrap_or(self.long_pulse);
        self.terminate_set_points = section.optional("terminate_set_points", value::boolean).unwrap_or(true);
        self.terminate_steps = section.optional("terminate_steps", value::boolean).unwrap_or(true);
        let replies = [("echo", false), ("increment", true)];
        self.increment_tests = section.optional("test_reply", value::word("reply", &replies)).unwrap_or(false);
    }
}
