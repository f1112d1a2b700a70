//! The keys of the IEC 104 station, and its list of hosts.

use std::net::Ipv4Addr;

use super::{
    Document, Section, Setting, Type,
    addresses::MAX_OBJECT_ADDRESS,
    keys::Keys,
    value::{boolean, integer, ip_address},
};
use crate::findings::{Findings, Flaw, quoted};

const MAX_HOSTS: usize = 10;

#[derive(Debug)]
pub(crate) struct Station {
    pub(crate) address: u16,
    pub(crate) link: Link,
    pub(crate) commanding: Commanding,
    pub(crate) asdu_size: Setting<u8>,
    /// 0 is never.
    pub(crate) cyclic_ms: u32,
    /// The time between scans for events. 0 is never.
    pub(crate) scan_ms: Setting<u32>,
    /// The order in which the types' queues are emptied, unless they take turns.
    pub(crate) priority: Option<[Type; 7]>,
    pub(crate) freezing: Option<Freezing>,
    pub(crate) validity: Option<Validity>,
    reporting: [Reporting; 7],
}

#[derive(Debug)]
pub(crate) struct Link {
    /// Who may connect, unless anybody may.
    pub(crate) hosts: Option<Vec<Ipv4Addr>>,
    pub(crate) is_always_started: bool,
    pub(crate) clears_on_close: bool,
    /// t1, t2 and t3.
    pub(crate) timers_s: [u32; 3],
    pub(crate) k: u8,
    pub(crate) w: u8,
}

#[derive(Debug)]
pub(crate) struct Commanding {
    pub(crate) age_ms: u32,
    pub(crate) select_ms: u32,
    pub(crate) short_pulse_ms: Setting<u32>,
    pub(crate) long_pulse_ms: Setting<u32>,
    pub(crate) terminates_set_points: bool,
    pub(crate) terminates_steps: bool,
}

/// The station's own freezing of counters.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Freezing {
    /// `day`, `hour` or `minute`.
    pub(crate) start: &'static str,
    /// Unless it is once in each of those.
    pub(crate) period_s: Option<u32>,
}

/// How the bits that mark points as invalid are judged.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Validity {
    pub(crate) check_s: u32,
    pub(crate) count: u32,
    /// 0 is never.
    pub(crate) set_s: u32,
}

/// How the values of one type are sent.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Reporting {
    pub(crate) is_scanned: bool,
    pub(crate) has_time: bool,
    pub(crate) is_in_sequence: bool,
    /// 0 if it has no parameters.
    pub(crate) parameter_offset: Setting<u32>,
}

impl Station {
    pub(super) fn read(document: &mut Document<'_>, findings: &mut Findings) -> Self {
        let (link, commanding) = (Link::read(document, findings), Commanding::read(document, findings));
        let reporting = Type::ALL.map(|of| Reporting::read(of, document, findings));
        let keys = document.keys(Section::Station);
        Self {
            address: keys.read("Common Address of ASDU", 1, integer(0..=u16::MAX), findings).value,
            asdu_size: keys.read("Maximum ASDU Resp Len", 246, integer(25..=255), findings),
            cyclic_ms: keys.read("Cyclic data transmission", 0, integer(0..=300_000), findings).value,
            scan_ms: keys.read("Event Scan delay", 1, integer(0..=65535), findings),
            priority: read_priority(keys, findings),
            freezing: Freezing::read(keys, findings),
            validity: Validity::read(keys, findings),
            link,
            commanding,
            reporting,
        }
    }

    pub(crate) fn reporting(&self, of: Type) -> Reporting {
        self.reporting[of as usize]
    }
}

impl Link {
    fn read(document: &mut Document<'_>, findings: &mut Findings) -> Self {
        let rows = document.rows(Section::Hosts, MAX_HOSTS, findings);
        let hosts = rows.iter().filter_map(|row| row.fields(&["IP address"], 0, findings)?.read(ip_address)).collect();
        let keys = document.keys(Section::Station);
        let has_list = keys.read("Use IP List", false, boolean, findings).value;
        if let (Some(first), false) = (rows.first(), has_list) {
            findings.note(first.line, "These hosts are left out, since `Use IP List` is off. Anybody may connect.");
        }
        let [t1, t2, t3] = [("t1", 15), ("t2", 10), ("t3", 20)]
            .map(|(name, usual)| keys.read(&format!("{name} timeout set value"), usual, integer(1..=255), findings));
        if t2.value >= t1.value {
            let message = format!("t2 is {} s, and must be shorter than t1, which is {} s", t2.value, t1.value);
            findings.mismatch(&[t2.line, t1.line], Flaw::new(message, "lower t2 or raise t1"));
        }
        Self {
            hosts: has_list.then_some(hosts),
            is_always_started: keys.read("Override StartDT", false, boolean, findings).value,
            clears_on_close: keys.read("Clear queue on close", false, boolean, findings).value,
            timers_s: [t1.value, t2.value, t3.value],
            k: keys.read("k (maximum queue)", 12, integer(1..=20), findings).value,
            w: keys.read("w (latest ack threshold)", 8, integer(1..=20), findings).value,
        }
    }
}

impl Commanding {
    fn read(document: &mut Document<'_>, findings: &mut Findings) -> Self {
        let [short_pulse_ms, long_pulse_ms] = [("Short Pulse Time", 2000), ("Long Pulse Time", 10_000)]
            .map(|(key, usual)| document.keys(Section::Database).read(key, usual, integer(0..=0x7fff_ffff), findings));
        let keys = document.keys(Section::Station);
        Self {
            age_ms: keys.read("Command Delay Timer", 6000, integer(0..=65535), findings).value,
            select_ms: keys.read("Select/Operate Timeout", 10_000, integer(0..=30_000), findings).value,
            terminates_set_points: keys.read("Use ACTTERM with setpoint", true, boolean, findings).value,
            terminates_steps: keys.read("Use ACTTERM with step", true, boolean, findings).value,
            short_pulse_ms,
            long_pulse_ms,
        }
    }
}

fn read_priority(keys: &mut Keys<'_>, findings: &mut Findings) -> Option<[Type; 7]> {
    let is_on = keys.read("Set Priority Queues", false, boolean, findings).value;
    let ranks =
        Type::ALL.map(|of| keys.read(&format!("{} Priority", of.monitor_name()), of as u8, integer(0..=6), findings));
    if !is_on {
        if let Some(line) = ranks.iter().filter_map(|rank| rank.line).min() {
            findings.note(line, "The priorities are left out, since `Set Priority Queues` is off.");
        }
        return None;
    }
    let mut order = Type::ALL;
    order.sort_by_key(|&of| ranks[of as usize].value);
    for &[one, other] in order.array_windows() {
        let (first, second) = (ranks[one as usize], ranks[other as usize]);
        if first.value == second.value {
            let message =
                format!("{} and {} both have priority {}", one.monitor_name(), other.monitor_name(), first.value);
            let cure = "give each of the seven types its own, from 0 to 6";
            findings.mismatch(&[second.line, first.line], Flaw::new(message, cure));
        }
    }
    Some(order)
}

impl Freezing {
    fn read(keys: &mut Keys<'_>, findings: &mut Findings) -> Option<Self> {
        let cycle = |text: &str| match &*text.to_lowercase() {
            "d" => Ok(Some(("day", 86_400))),
            "h" => Ok(Some(("hour", 3600))),
            "m" => Ok(Some(("minute", 60))),
            "n" => Ok(None),
            _ => Err(Flaw::new(format!("{} is no start", quoted(text)), "write D, H or M, or N for none")),
        };
        let cycle = keys.read("Freeze Start Type", None, cycle, findings).value;
        let period = keys.read("Interval For Freeze", 0, integer(0..=65535), findings);
        if cycle.is_none() && period.value > 0 {
            findings
                .note(period.line, "The interval is left out. With no `Freeze Start Type`, only the master freezes.");
        }
        cycle
            .map(|(start, seconds)| Self { start, period_s: Some(period.value).filter(|it| (1..seconds).contains(it)) })
    }
}

impl Validity {
    fn read(keys: &mut Keys<'_>, findings: &mut Findings) -> Option<Self> {
        let [set, check, count] = ["Cyclic Set IV Time", "IV Check Delay Time", "IV Fail Count"]
            .map(|key| keys.read(key, 0, integer(0..=65535), findings));
        if count.value == 0 {
            return None;
        }
        if check.value == 0 {
            let flaw =
                Flaw::new("`IV Fail Count` needs an `IV Check Delay Time`", "give one above 0, or make the count 0");
            findings.mismatch(&[check.line, count.line], flaw);
        } else if (1..3 * check.value).contains(&set.value) {
            let cure = format!("make it {} or more, or 0", 3 * check.value);
            let flaw = Flaw::new("`Cyclic Set IV Time` is under three times `IV Check Delay Time`", cure);
            findings.mismatch(&[set.line, check.line], flaw);
        }
        Some(Self { check_s: check.value, count: count.value, set_s: set.value })
    }
}

impl Reporting {
    fn read(of: Type, document: &mut Document<'_>, findings: &mut Findings) -> Self {
        let key = |name: &str| format!("{} {name}", of.monitor_name());
        let keys = document.keys(Section::Station);
        let is_scanned = of != Type::Counter && keys.read(&key("Scan Events"), true, boolean, findings).value;
        let time_type = keys.read(&key("Time Type"), 2, integer(0..=2), findings);
        if let Setting { value: 1, line: Some(line) } = time_type {
            let flaw = Flaw::new("IEC 104 has no short time tags, so this is taken as 2", "write 2, or 0 for no time");
            findings.warn(line, flaw.of(&key("Time Type")));
        }
        let keys = document.keys(Section::Database);
        let is_in_sequence = of != Type::Step && keys.read(&key("Sequence"), false, boolean, findings).value;
        let parameter_offset = match of.is_measured() {
            true => keys.read(&key("Parameter Offset"), 0, integer(0..=MAX_OBJECT_ADDRESS), findings),
            false => Setting { value: 0, line: None },
        };
        Self { is_scanned, has_time: time_type.value != 0, is_in_sequence, parameter_offset }
    }
}
