//! System data: what it is now, and the points that are tied to it.

use std::time::{Duration, Instant};

use jiff::tz::Offset;
use tandem_config::{
    Site,
    system::{Datum, OfBuffer, OfDuty, OfNode, OfSite, OfTask},
};
use tandem_journal::Journal;
use tandem_points::{Kind, Quality, Reading};
use tokio::time::timeout;

use crate::{
    node::{Node, site::Plan},
    report::{Status, SystemItem},
};

/// How often states are looked at, beside each change of ownership, and how often numbers are.
const STATE_PERIOD: Duration = Duration::from_millis(250);
const NUMBER_PERIOD: Duration = Duration::from_secs(2);

impl Node {
    pub(crate) fn system_data(&self) -> Vec<SystemItem> {
        let (plan, status) = (self.plan(), self.status());
        let item = |(name, datum): (String, Datum)| {
            let value = value(datum, &plan, &status);
            let value = if datum.is_state() { value.map(|value| value != 0.0).into() } else { value.into() };
            SystemItem { name, value, meaning: datum.meaning().into() }
        };
        plan.site.system_data().into_iter().map(item).collect()
    }

    /// Keeps the tied points fresh, while this is the node that keeps them.
    pub(in crate::node) async fn publish_system_data(&self) {
        let (mut views, mut next_numbers) = (self.ownership.view.subscribe(), Instant::now());
        let is_its_turn = || self.keeps(self.plan().memory.duty);
        loop {
            let plan = self.plan();
            if !is_its_turn() {
                next_numbers = Instant::now();
            } else if !plan.tied_points.is_empty() {
                let are_numbers_due = Instant::now() >= next_numbers && self.read(Journal::has_room);
                next_numbers = if are_numbers_due { Instant::now() + NUMBER_PERIOD } else { next_numbers };
                let (stamp, status) = (self.clock.stamp(), self.status());
                let due = plan.tied_points.iter().filter(|(.., datum)| are_numbers_due || datum.is_state());
                let readings = due.map(|&(point, kind, datum)| {
                    let value = value(datum, &plan, &status).map(|value| fitted(value, kind));
                    Reading { point, value: value.ok_or(Quality::COMM_LOST), time: status.time.now.clamped() }
                });
                let cause = |subject| self.telemetry.sample("system data", None, subject);
                let stimuli: Vec<_> = readings.map(Into::into).collect();
                self.process(stamp, |_| is_its_turn().then_some(stimuli).ok_or(()), cause).ok();
            }
            timeout(STATE_PERIOD, views.changed()).await.ok();
        }
    }
}

/// A counter wraps at 32 bits.
fn fitted(value: f64, kind: Kind) -> f64 {
    if kind == Kind::Counter { value.floor().rem_euclid(f64::from(u32::MAX) + 1.0) } else { value }
}

/// Gives nothing for what is not known, such as the memory of a node that is down.
fn value(datum: Datum, plan: &Plan, status: &Status) -> Option<f64> {
    let name = |duty: usize| &plan.slots[duty].name;
    Some(match datum {
        Datum::Site(item) => of_site(item, &plan.site, status),
        Datum::Node(node, item) => of_node(item, &plan.site.nodes[node].name, status)?,
        Datum::Duty(duty, OfDuty::Link) => status.links.get(name(duty))?.up.into(),
        Datum::Duty(duty, OfDuty::Owner) => {
            let owner = status.owners.get(name(duty))?.as_deref().and_then(|owner| plan.site.find_node(owner));
            owner.map_or(0.0, |place| (place + 1) as f64)
        }
        Datum::Count(duty, counter) => *status.links.get(name(duty))?.counters.get(counter.name())? as f64,
        Datum::Task(task, item) => {
            let name = &plan.tasks().nth(task)?.0.name;
            match (item, status.tasks.get(name)?) {
                (OfTask::Running, task) => (task.state == "running").into(),
                (OfTask::Overruns, task) => task.overruns as f64,
            }
        }
        Datum::Buffer(duty, item) => {
            let buffer = status.buffers.get(name(duty))?;
            match item {
                OfBuffer::Waiting => buffer.waiting as f64,
                OfBuffer::Fill => (100 * buffer.waiting / buffer.capacity) as f64,
                OfBuffer::Oldest => buffer.oldest_seconds.unwrap_or(0.0).floor(),
                OfBuffer::Lost => buffer.lost as f64,
                OfBuffer::Overflow => buffer.overflow.into(),
            }
        }
    })
}

fn of_site(item: OfSite, site: &Site, status: &Status) -> f64 {
    let (ready, now) = (status.nodes.values().filter(|node| node.ready), Offset::UTC.to_datetime(status.time.now.0));
    match item {
        OfSite::Redundant => (ready.filter(|node| !node.witness).count() > 1).into(),
        OfSite::Alarm => (!status.alarms.is_empty()).into(),
        OfSite::Alarms => status.alarms.len() as f64,
        OfSite::NodesReady => ready.count() as f64,
        OfSite::Version => status.site_version as f64,
        OfSite::Points => site.points.len() as f64,
        OfSite::Forced => status.forced as f64,
        OfSite::ScheduleError => status.schedule_error.unwrap_or(0).into(),
        OfSite::ClockGood => status.alarms.iter().all(|alarm| alarm.name != "clock").into(),
        OfSite::Seconds => status.time.now.0.as_second() as f64,
        OfSite::Year => now.year().into(),
        OfSite::Month => now.month().into(),
        OfSite::Day => now.day().into(),
        OfSite::Weekday => now.weekday().to_sunday_one_offset().into(),
        OfSite::Hour => now.hour().into(),
        OfSite::Minute => now.minute().into(),
        OfSite::Second => now.second().into(),
    }
}

fn of_node(item: OfNode, name: &str, status: &Status) -> Option<f64> {
    let (node, megabytes) = (status.nodes.get(name)?, |bytes: u64| (bytes / 1_000_000) as f64);
    Some(match item {
        OfNode::Up => node.up.into(),
        OfNode::Ready => node.ready.into(),
        OfNode::Active => status.owners.values().flatten().any(|owner| owner == name).into(),
        OfNode::Uptime => node.vitals?.uptime_seconds as f64,
        OfNode::Starts => node.vitals?.starts as f64,
        OfNode::Memory => megabytes(node.vitals?.memory_bytes),
        OfNode::DiskUsed => megabytes(node.vitals?.disk_used_bytes),
        OfNode::DiskFree => megabytes(node.vitals?.disk_free_bytes),
    })
}
