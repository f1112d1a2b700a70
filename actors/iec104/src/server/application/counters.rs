//! Counter interrogations: freezing, resetting, and what a reading says of the one before.

use std::collections::{HashMap, HashSet};

use tandem_actor::{Adjustment, Station};
use tandem_config::iec104::{EVERY_STATION, Monitored};
use tandem_points::{PointId, Sample, Tally, Timestamp};

use super::{Application, Job, REFUSED, Refused, Sequel, require, scans::is_member};
use crate::asdu::{Asdu, cause, element::counting};

/// What one connection has read of the counters.
#[derive(Debug, Default)]
pub(super) struct Readings {
    last: HashMap<PointId, Sample>,
    /// Those that it has reset since.
    zeroed: HashSet<PointId>,
}

impl Readings {
    pub(super) fn note_zeroed(&mut self, counters: Vec<PointId>) {
        self.zeroed.extend(counters);
    }

    pub(super) fn note_read(&mut self, counter: PointId, sample: Sample) {
        self.last.insert(counter, sample);
        self.zeroed.remove(&counter);
    }

    /// What a read gives: the `frozen` count once there is one, and else the `running` one.
    fn reading(&self, counter: PointId, running: Sample, frozen: Sample) -> Sample {
        let last = self.last.get(&counter);
        if frozen.time != Timestamp::default() {
            let tally = Tally::of(&frozen);
            let is_known =
                last.is_some_and(|last| (last.time, Tally::of(last).sequence) == (frozen.time, tally.sequence));
            return Tally { was_adjusted: tally.was_adjusted && !is_known, ..tally }.put_on(frozen);
        }
        let was_adjusted = self.zeroed.contains(&counter);
        let has_carried = !was_adjusted && last.is_some_and(|last| Tally::carries(last.value, running.value));
        Tally { has_carried, was_adjusted, ..Tally::default() }.put_on(running)
    }
}

impl<S: Station> Application<'_, S> {
    pub(super) fn interrogate_counters(&mut self, request: &Asdu, qualifier: u8) -> Result<(), Refused> {
        let cause = match qualifier & counting::GROUP {
            counting::ALL => cause::COUNTERS,
            group @ 1..counting::ALL => cause::COUNTERS + group,
            _ => return Err(REFUSED),
        };
        let action = qualifier & !counting::GROUP;
        if action == counting::READ {
            return self.begin_scans(request, cause);
        }
        // It would replace counts that have been asked for, and are not sent yet.
        require(!self.scans.has_counts(), REFUSED)?;
        let is_meant = |point: &Monitored| [point.place.station, EVERY_STATION].contains(&request.station());
        let counters = self.map.counters(|point| is_meant(point) && is_member(point, cause));
        let adjustment = |&(counter, frozen)| match action {
            counting::RESET => Adjustment::Reset { counter, frozen },
            _ => Adjustment::Freeze { counter, into: frozen, clears: action != counting::FREEZE },
        };
        let zeroed = counters.iter().map(|&(counter, _)| counter).filter(|_| action == counting::RESET).collect();
        self.begin(request, Job::Adjust(counters.iter().map(adjustment).collect()), Sequel::Counters(zeroed))
    }

    /// A read must not get ahead of a freeze that was asked for before it.
    pub(super) fn is_freezing(&self) -> bool {
        self.executing.iter().any(|(_, sequel)| matches!(sequel, Sequel::Counters(_)))
    }

    /// The values of `points` as the master is to read them now.
    pub(super) fn values(&self, points: &[&Monitored]) -> Vec<Sample> {
        let frozen = points.iter().filter_map(|point| self.map.frozen.get(&point.id).copied());
        let mut samples = self.station.read(&Vec::from_iter(points.iter().map(|point| point.id).chain(frozen)));
        let frozen = samples.split_off(points.len());
        let counts = points.iter().zip(&mut samples).filter(|(point, _)| self.map.frozen.contains_key(&point.id));
        counts
            .zip(frozen)
            .for_each(|((point, count), frozen)| *count = self.readings.reading(point.id, *count, frozen));
        samples
    }
}
