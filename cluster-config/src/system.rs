//! What Tandem knows of itself, and the names by which a point can be tied to that.

use tandem_points::Kind;

use crate::{
    NodeId,
    problem::{Flaw, quoted},
};

/// What the point list calls the source of these values.
pub(crate) const DEVICE: &str = "system";

/// Defines an enum whose variants have a name, and a doc comment that users see too.
macro_rules! named {
    ($(#[$about:meta])* $type:ident { $(#[doc = $meaning:literal] $variant:ident = $name:literal,)+ }) => {
        $(#[$about])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $type {
            $(#[doc = $meaning] $variant,)+
        }

        impl $type {
            /// Every one, in order.
            pub const ALL: &[Self] = &[$(Self::$variant),+];

            /// What users call it.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$variant => $name),+ }
            }

            /// What it is, in a sentence.
            pub const fn meaning(self) -> &'static str {
                match self { $(Self::$variant => $meaning.trim_ascii()),+ }
            }
        }
    };
}

named! {
    /// What is counted on the link of each device and route. The order is part of the bus format.
    Counter {
        /// Connections that were made.
        Connections = "connections",
        /// Bytes received.
        BytesIn = "bytes_in",
        /// Bytes sent.
        BytesOut = "bytes_out",
        /// Sound frames received.
        FramesIn = "frames_in",
        /// Frames sent.
        FramesOut = "frames_out",
        /// Frames with a wrong checksum, form or sequence number.
        BadFrames = "bad_frames",
        /// Replies, confirmations and signs of life that did not come in time.
        Timeouts = "timeouts",
        /// Requests that were refused: Modbus exceptions, DNP3 error indications and negative IEC 104 replies.
        Exceptions = "exceptions",
        /// DNP3 unsolicited responses, repeats included.
        Unsolicited = "unsolicited",
        /// Connections that were turned away, for their address, their certificate or a limit.
        TurnedAway = "turned_away",
        /// DNP3 requests, responses and key changes that failed Secure Authentication.
        AuthFailures = "auth_failures",
    }
}

named! {
    /// What is known of the site as a whole.
    OfSite {
        /// At least two nodes that hold data are ready.
        Redundant = "site.redundant",
        /// Some alarm stands.
        Alarm = "site.alarm",
        /// How many alarms stand.
        Alarms = "site.alarms",
        /// How many nodes are ready.
        NodesReady = "site.nodes_ready",
        /// The number of the version that is running.
        Version = "site.version",
        /// How many points there are.
        Points = "site.points",
        /// How many points are forced.
        Forced = "site.forced",
        /// The code of the first error of the schedules since they were loaded, or 0.
        ScheduleError = "schedules.error",
        /// No clock alarm stands.
        ClockGood = "clock.good",
        /// The site's time, in seconds since 1970.
        Seconds = "clock.seconds",
        /// In UTC.
        Year = "clock.year",
        /// In UTC, from 1.
        Month = "clock.month",
        /// In UTC, from 1.
        Day = "clock.day",
        /// In UTC, with Sunday as 1.
        Weekday = "clock.weekday",
        /// In UTC.
        Hour = "clock.hour",
        /// In UTC.
        Minute = "clock.minute",
        /// In UTC.
        Second = "clock.second",
    }
}

named! {
    /// What is known of each node.
    OfNode {
        /// It is heard.
        Up = "up",
        /// It could take over.
        Ready = "ready",
        /// It owns some duty.
        Active = "active",
        /// Seconds since it started.
        Uptime = "uptime",
        /// How often it has started.
        Starts = "starts",
        /// Resident memory, in MB.
        Memory = "memory",
        /// What its data folder takes, in MB.
        DiskUsed = "disk_used",
        /// The room left on that disk, in MB.
        DiskFree = "disk_free",
    }
}

named! {
    /// What is known of each device and route.
    OfDuty {
        /// The other end answers.
        Link = "link",
        /// The owner's place among the nodes of the site file, from 1; 0 for none.
        Owner = "owner",
    }
}

named! {
    /// What is known of each route's buffer.
    OfBuffer {
        /// Events that the master has not confirmed.
        Waiting = "waiting",
        /// How full the buffer is, in percent.
        Fill = "fill",
        /// Seconds for which the oldest event has waited.
        Oldest = "oldest",
        /// Events that have been dropped.
        Lost = "lost",
        /// Events were dropped, and the master has not drained the buffer since.
        Overflow = "overflow",
    }
}

named! {
    /// What is known of each logic task.
    OfTask {
        /// It is being scanned.
        Running = "running",
        /// Scans that took longer than its period.
        Overruns = "overruns",
    }
}

/// One item of system data. A duty is given by its place among the devices and then the routes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Datum {
    /// Such as `site.redundant`.
    Site(OfSite),
    /// Such as `node.a.up`.
    Node(NodeId, OfNode),
    /// Such as `device.plc.link`.
    Duty(usize, OfDuty),
    /// Such as `device.plc.timeouts`.
    Count(usize, Counter),
    /// Such as `route.scada.waiting`.
    Buffer(usize, OfBuffer),
    /// Such as `task.main.running`, by its place among the tasks.
    Task(usize, OfTask),
}

impl Datum {
    /// Whether it is on or off, rather than a number.
    pub fn is_state(self) -> bool {
        matches!(
            self,
            Self::Site(OfSite::Redundant | OfSite::Alarm | OfSite::ClockGood)
                | Self::Node(_, OfNode::Up | OfNode::Ready | OfNode::Active)
                | Self::Duty(_, OfDuty::Link)
                | Self::Buffer(_, OfBuffer::Overflow)
                | Self::Task(_, OfTask::Running)
        )
    }

    /// What it is, in a sentence.
    pub fn meaning(self) -> &'static str {
        match self {
            Self::Site(item) => item.meaning(),
            Self::Node(_, item) => item.meaning(),
            Self::Duty(_, item) => item.meaning(),
            Self::Count(_, item) => item.meaning(),
            Self::Buffer(_, item) => item.meaning(),
            Self::Task(_, item) => item.meaning(),
        }
    }
}

/// Every item, with its name.
pub(crate) fn all<'a>(
    nodes: impl Iterator<Item = &'a String>,
    devices: impl ExactSizeIterator<Item = &'a String>,
    routes: impl Iterator<Item = &'a String>,
    tasks: impl Iterator<Item = &'a String>,
) -> Vec<(String, Datum)> {
    let mut all: Vec<_> = OfSite::ALL.iter().map(|&item| (item.name().into(), Datum::Site(item))).collect();
    for (node, name) in nodes.enumerate() {
        all.extend(OfNode::ALL.iter().map(|&item| (format!("node.{name}.{}", item.name()), Datum::Node(node, item))));
    }
    let device_count = devices.len();
    let duties = devices.map(|name| ("device", name)).chain(routes.map(|name| ("route", name)));
    for (duty, (group, name)) in duties.enumerate() {
        let buffer = if duty < device_count { &[] } else { OfBuffer::ALL };
        let items = (OfDuty::ALL.iter().map(|&item| (item.name(), Datum::Duty(duty, item))))
            .chain(buffer.iter().map(|&item| (item.name(), Datum::Buffer(duty, item))))
            .chain(Counter::ALL.iter().map(|&item| (item.name(), Datum::Count(duty, item))));
        all.extend(items.map(|(item, datum)| (format!("{group}.{name}.{item}"), datum)));
    }
    for (task, name) in tasks.enumerate() {
        all.extend(OfTask::ALL.iter().map(|&item| (format!("task.{name}.{}", item.name()), Datum::Task(task, item))));
    }
    all
}

/// The item called `name`, if a point of `kind` can hold it.
pub(crate) fn find(all: &[(String, Datum)], name: &str, kind: Kind) -> Result<Datum, Flaw> {
    let Some(&(_, datum)) = all.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)) else {
        let nearest = crate::nearest(name, all.iter().map(|(known, _)| known.as_str()));
        let cure = nearest.map_or("write a name such as node.a.up".into(), |known| format!("did you mean `{known}`?"));
        return Err(Flaw::new(format!("there is no system data {}", quoted(name)), cure));
    };
    match (datum.is_state(), kind) {
        (true, Kind::Binary) | (false, Kind::Analog | Kind::Counter) => Ok(datum),
        (true, _) => Err(Flaw::new(format!("{} is on or off", quoted(name)), "make the point a binary")),
        (false, _) => Err(Flaw::new(format!("{} is a number", quoted(name)), "make the point an analog or a counter")),
    }
}
