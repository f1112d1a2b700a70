//! A [`Station`] in memory, for testing protocol state machines.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use tandem_points::{Class, Event, Lane, Lanes, PointId, Quality, Sample, Timestamp};

use crate::{
    Demand, Refusal, Station,
    files::{self, File, FileError},
};

/// A station whose every part a test can set and inspect.
#[derive(Clone, Debug, Default)]
pub struct FakeStation {
    /// Current values. Other points read as [`Sample::UNSET`].
    pub samples: BTreeMap<PointId, Sample>,
    /// The events that the master has confirmed, in that order.
    pub confirmed: Vec<Event>,
    /// Cleared when the last waiting event is confirmed.
    pub has_overflowed: bool,
    /// See [`Station::kept`].
    pub kept: Option<Vec<u8>>,
    /// What [`Station::check`] says of these points.
    pub refusals: BTreeMap<PointId, Refusal>,
    /// The times that have been set, if this master is the source of time.
    pub times_set: Option<Vec<Timestamp>>,
    /// What the raw values of these points are multiplied by.
    pub scales: BTreeMap<PointId, f64>,
    /// See [`Station::deadband`].
    pub deadbands: BTreeMap<PointId, f64>,
    /// See [`Station::class_of`].
    pub classes: BTreeMap<PointId, Option<Class>>,
    /// See [`Station::reserve`].
    pub reserved: BTreeMap<PointId, Duration>,
    /// See [`Station::is_pulsing`].
    pub pulsing: BTreeSet<PointId>,
    files: BTreeMap<String, File>,
    unconfirmed: BTreeMap<u64, (Lane, Event)>,
    next_number: u64,
    peeked: Vec<u64>,
    in_flight: Vec<u64>,
}

impl FakeStation {
    /// Changes `point`, and queues the change as an event of `lane`.
    pub fn push(&mut self, point: PointId, lane: Lane, sample: Sample) {
        self.samples.insert(point, sample);
        self.unconfirmed.insert(self.next_number, (lane, Event { point, sample }));
        self.next_number += 1;
    }

    fn unsent(&self, lanes: Lanes) -> impl Iterator<Item = u64> {
        let in_flight: BTreeSet<_> = self.in_flight.iter().copied().collect();
        (self.unconfirmed.iter())
            .filter(move |(number, (lane, _))| lanes.contains(*lane) && !in_flight.contains(number))
            .map(|(number, _)| *number)
    }
}

impl Station for FakeStation {
    fn read(&self, points: &[PointId]) -> Vec<Sample> {
        points.iter().map(|point| self.samples.get(point).copied().unwrap_or(Sample::UNSET)).collect()
    }

    fn read_live(&self, points: &[PointId]) -> Vec<(Sample, f64)> {
        let with_raw = |(sample, &point): (Sample, _)| (sample, self.unscaled(point, sample.value));
        self.read(points).into_iter().zip(points).map(with_raw).collect()
    }

    fn scaled(&self, point: PointId, raw: f64) -> f64 {
        raw * self.scales.get(&point).unwrap_or(&1.0)
    }

    fn unscaled(&self, point: PointId, value: f64) -> f64 {
        value / self.scaled(point, 1.0)
    }

    fn describe(&self, point: PointId) -> [String; 3] {
        [format!("point {}", point.index()), String::new(), String::new()]
    }

    fn deadband(&self, point: PointId) -> f64 {
        self.deadbands.get(&point).copied().unwrap_or(0.0)
    }

    fn reported(&self, point: PointId) -> f64 {
        self.read(&[point])[0].value
    }

    fn are_latest(&self, events: &[Event]) -> Vec<bool> {
        events.iter().map(|event| self.samples.get(&event.point) == Some(&event.sample)).collect()
    }

    fn class_of(&self, point: PointId) -> Option<Class> {
        *self.classes.get(&point)?
    }

    fn assign(&mut self, classes: &[(PointId, Option<Class>)]) -> bool {
        self.classes.extend(classes.iter().copied());
        self.rewind();
        true
    }

    fn files(&self) -> Vec<File> {
        self.files.values().cloned().collect()
    }

    fn check_file_change(&self) -> Result<(), FileError> {
        Ok(())
    }

    fn write_file(&mut self, name: &str, content: Option<Arc<[u8]>>) -> Result<(), FileError> {
        files::check_change(&self.files(), name, content.as_ref().map(|content| content.len()))?;
        self.files.remove(name);
        self.files.extend(
            content.map(|content| (name.into(), File { name: name.into(), content, time: Timestamp::default() })),
        );
        Ok(())
    }

    fn waiting_in(&self, lanes: Lanes) -> usize {
        self.unconfirmed.values().filter(|(lane, _)| lanes.contains(*lane)).count()
    }

    fn has_forced_points(&self) -> bool {
        self.samples.values().any(|sample| sample.quality.contains(Quality::FORCED))
    }

    fn peek(&mut self, lanes: Lanes, limit: usize) -> Vec<Event> {
        self.peeked = self.unsent(lanes).take(limit).collect();
        self.peeked.iter().map(|number| self.unconfirmed[number].1).collect()
    }

    fn has_unsent(&self, lanes: Lanes) -> bool {
        self.unsent(lanes).next().is_some()
    }

    fn waiting(&self) -> usize {
        self.unconfirmed.len()
    }

    fn mark_sent(&mut self, count: usize) {
        self.in_flight.extend(self.peeked.drain(..).take(count));
    }

    fn confirm(&mut self, count: usize) {
        for number in self.in_flight.drain(..count) {
            self.confirmed.extend(self.unconfirmed.remove(&number).map(|(_, event)| event));
            self.has_overflowed &= !self.unconfirmed.is_empty();
        }
    }

    fn rewind(&mut self) {
        self.in_flight.clear();
    }

    fn has_overflowed(&self) -> bool {
        self.has_overflowed
    }

    fn kept(&self) -> Option<Vec<u8>> {
        self.kept.clone()
    }

    fn keep(&mut self, state: Vec<u8>) {
        self.kept = Some(state);
    }

    fn check(&self, point: PointId, _demand: Demand) -> Result<(), Refusal> {
        self.refusals.get(&point).cloned().map_or(Ok(()), Err)
    }

    fn reserve(&mut self, output: PointId, time: Duration) {
        self.reserved.insert(output, time);
    }

    fn is_pulsing(&self, output: PointId) -> bool {
        self.pulsing.contains(&output)
    }

    fn wants_time(&self) -> bool {
        self.times_set.as_ref().is_some_and(Vec::is_empty)
    }

    fn set_time(&mut self, time: Timestamp) -> bool {
        self.times_set.as_mut().map(|times| times.push(time)).is_some()
    }

    async fn changed(&mut self) {
        std::future::pending::<()>().await;
    }
}
