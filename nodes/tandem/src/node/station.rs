use std::{
    collections::HashSet,
    sync::Arc,
    time::{Duration, Instant},
};

use tandem_actor::{
    Demand, DeviceHold, Refusal, Station,
    files::{File, FileError},
};
use tandem_config::{Pairing, Point};
use tandem_journal::{Journal, Reader, Stamp};
use tandem_points::{Class, Event, Lanes, PointId, Quality, Rules, Sample, State, Timestamp};
use tokio::sync::watch;

use super::{Node, duty::RouteFacts, hold::NodeHold, points::Writer};
use crate::report::LockState;

/// One connection's view of the journal.
pub(super) struct JournalStation {
    hold: NodeHold,
    route: RouteFacts,
    reader: Reader,
    sight: watch::Receiver<()>,
    reserved: HashSet<PointId>,
    made: Stamp,
}

impl JournalStation {
    pub(super) fn new(hold: NodeHold) -> Self {
        let route = hold.slot.route.clone().expect("only the actor of a route asks for a station");
        let sight = hold.node.data.sight.subscribe();
        Self {
            reader: Reader::new(route.id),
            route,
            sight,
            made: hold.node.clock.stamp(),
            hold,
            reserved: HashSet::new(),
        }
    }
}

impl Drop for JournalStation {
    fn drop(&mut self) {
        self.reserved.iter().for_each(|&output| self.hold.select(output, self.made, Duration::ZERO));
    }
}

/// A master sees an analog's scaling, but not that a binary is inverted in its device.
fn convert(point: Option<&Point>, state: &State, number: f64, way: fn(&Rules, f64) -> f64) -> f64 {
    point.filter(|point| point.kind.is_analog()).map_or(number, |point| way(&state.rules(&point.rules), number))
}

impl Node {
    /// See [`Station::read_live`].
    pub(super) fn read_live(&self, points: &[PointId]) -> Vec<(Sample, f64)> {
        let (plan, states) = (self.plan(), self.states(points));
        let with_raw = |(&id, state): (_, State)| {
            let (point, mut sample) = (plan.site.point(id), state.current);
            if sample.quality == Quality::NO_DATA
                && point.is_none_or(|point| point.device().is_some() || point.datum.is_some())
            {
                sample.quality |= Quality::STALE;
            }
            (sample, convert(point, &state, sample.value, Rules::to_raw))
        };
        points.iter().zip(states).map(with_raw).collect()
    }
}

impl Station for JournalStation {
    fn read(&self, points: &[PointId]) -> Vec<Sample> {
        let read = if self.route.shows_delayed { Journal::sample } else { Journal::released };
        self.hold.node.read(|journal| points.iter().map(|&point| read(journal, point)).collect())
    }

    fn read_live(&self, points: &[PointId]) -> Vec<(Sample, f64)> {
        self.hold.node.read_live(points)
    }

    fn scaled(&self, point: PointId, raw: f64) -> f64 {
        convert(self.hold.node.plan().site.point(point), &self.hold.node.states(&[point])[0], raw, Rules::to_value)
    }

    fn unscaled(&self, point: PointId, value: f64) -> f64 {
        convert(self.hold.node.plan().site.point(point), &self.hold.node.states(&[point])[0], value, Rules::to_raw)
    }

    fn describe(&self, point: PointId) -> [String; 3] {
        self.hold.node.plan().site.point(point).map(Point::labels).unwrap_or_default()
    }

    fn deadband(&self, point: PointId) -> f64 {
        let (plan, state) = (self.hold.node.plan(), self.hold.node.read(|journal| journal.state(point)));
        plan.site.point(point).map_or(0.0, |point| state.rules(&point.rules).deadband())
    }

    fn reported(&self, point: PointId) -> f64 {
        self.hold.node.read(|journal| journal.state(point).reported.value)
    }

    fn are_latest(&self, events: &[Event]) -> Vec<bool> {
        // A value that is restated may be newer than the last event.
        let is_latest = |state: State, event: &Event| [state.reported, state.current].contains(&event.sample);
        self.hold.node.read(|journal| events.iter().map(|event| is_latest(journal.state(event.point), event)).collect())
    }

    fn class_of(&self, point: PointId) -> Option<Class> {
        self.hold.node.read(|journal| journal.class_of(self.route.id, point))
    }

    fn assign(&mut self, classes: &[(PointId, Option<Class>)]) -> bool {
        let stamp = self.hold.node.clock.stamp();
        self.reader.rewind();
        !self.hold.is_lost() && self.hold.node.update(|journal| journal.assign(self.route.id, classes, stamp))
    }

    fn files(&self) -> Vec<File> {
        self.hold.node.files()
    }

    fn check_file_change(&self) -> Result<(), FileError> {
        let reason = match self.hold.check_may_write() {
            Err(refusal) => refusal.to_string(),
            Ok(()) if self.hold.node.lock_state() == LockState::Locked => "the site is locked".into(),
            Ok(()) => return Ok(()),
        };
        self.hold.node.note_denial("file", &self.hold.slot.name, None, &reason);
        Err(FileError::Forbidden)
    }

    fn write_file(&mut self, name: &str, content: Option<Arc<[u8]>>) -> Result<(), FileError> {
        let (node, action) = (&self.hold.node, if content.is_some() { "written" } else { "deleted" });
        self.check_file_change()?;
        node.write_file(name, content)?;
        tracing::info!("the master has {action} the file {name}");
        node.note_order(&self.hold.giver(None), "file", Instant::now(), Ok(&format!("{name} is {action}")));
        Ok(())
    }

    fn waiting_in(&self, lanes: Lanes) -> usize {
        self.hold.node.read(|journal| journal.waiting(self.route.id, lanes)).try_into().unwrap_or(usize::MAX)
    }

    fn has_forced_points(&self) -> bool {
        self.hold.node.read(Journal::forced) > 0
    }

    fn peek(&mut self, lanes: Lanes, limit: usize) -> Vec<Event> {
        self.hold.node.sound(self.hold.node.read(|journal| self.reader.peek(journal, lanes, limit)))
    }

    fn has_unsent(&self, lanes: Lanes) -> bool {
        self.hold.node.sound(self.hold.node.read(|journal| self.reader.has_unsent(journal, lanes)))
    }

    fn waiting(&self) -> usize {
        self.hold.node.read(|journal| journal.due(self.route.id))
    }

    fn mark_sent(&mut self, count: usize) {
        let node = &self.hold.node;
        node.sound(node.read(|journal| self.reader.mark_sent(journal, count, node.clock.stamp())));
    }

    fn confirm(&mut self, count: usize) {
        if count == 0 {
            return;
        }
        // That a master has an event is a fact, whoever owns the route by now.
        let node = &self.hold.node;
        let deliveries = node.update_state(|state| self.reader.confirm(&mut state.journal, count, node.clock.stamp()));
        node.replicate_soon();
        node.note_deliveries(&self.hold.slot, &deliveries);
    }

    fn rewind(&mut self) {
        self.reader.rewind();
    }

    fn has_overflowed(&self) -> bool {
        self.hold.node.read(|journal| journal.stats(self.route.id).has_overflowed)
    }

    fn kept(&self) -> Option<Vec<u8>> {
        self.hold
            .node
            .read(|journal| Some(journal.kept(self.hold.slot.key)?.strip_prefix(&self.route.map.bytes())?.to_vec()))
    }

    fn keep(&mut self, state: Vec<u8>) {
        let stamp = self.hold.node.clock.stamp();
        if !self.hold.is_lost() {
            self.hold.node.update(|journal| {
                journal.keep(self.hold.slot.key, [&self.route.map.bytes(), &state[..]].concat(), stamp)
            });
        }
    }

    fn check(&self, point: PointId, demand: Demand) -> Result<(), Refusal> {
        let note =
            |refusal: &Refusal| self.hold.node.note_denial("command", &self.hold.slot.name, None, &refusal.to_string());
        self.hold.check_may_write().inspect_err(note)?;
        self.hold
            .node
            .check_command(point, demand, Writer::Outside)
            .and(self.hold.node.check_unselected(point, &self.hold.slot))
    }

    fn reserve(&mut self, output: PointId, time: Duration) {
        if self.reserved.remove(&output) || !time.is_zero() {
            self.reserved.extend((!time.is_zero()).then_some(output));
            self.hold.select(output, self.made, time);
        }
    }

    fn is_pulsing(&self, output: PointId) -> bool {
        let trip = match self.hold.node.plan().site.point(output).and_then(|point| point.pairing) {
            Some(Pairing::Closes { trip }) => trip,
            _ => output,
        };
        self.hold.node.read(|journal| [output, trip].iter().any(|&half| journal.latest(half).rest().is_some()))
    }

    fn wants_time(&self) -> bool {
        let (node, plan) = (&self.hold.node, self.hold.node.plan());
        self.hold.is_time_source() && node.clock.since_setting().is_none_or(|age| age >= plan.site.time_interval)
    }

    fn set_time(&mut self, time: Timestamp) -> bool {
        self.hold.slot.as_time_source.as_ref().is_some_and(|source| self.hold.node.set_time(time, source))
    }

    async fn changed(&mut self) {
        self.sight.changed().await.ok();
    }
}
