//! Current values: interrogations, cyclic and background data, and reads.

use std::time::{Duration, Instant};

use tandem_actor::{Moment, Station};
use tandem_config::iec104::{Format, Monitored, Place, Settings};
use tandem_points::{Sample, Timestamp};

use super::{Application, Delivery, REFUSED, Refused, UNKNOWN_OBJECT, parameters, require};
use crate::asdu::{Asdu, Content, Packer, Type, cause};

/// Whether `point` is among those that are sent with `cause`.
pub(super) fn is_member(point: &Monitored, cause: u8) -> bool {
    let is_in = |group: u8| point.groups >> group & 1 == 1;
    match (cause, point.format == Format::Counter) {
        (cause::CYCLIC, _) => point.is_cyclic,
        (cause::BACKGROUND, false) => is_in(0),
        (cause::STATION..=cause::LAST_GROUP, false) => is_in(cause - cause::STATION),
        (cause::COUNTERS.., true) => is_in(cause - cause::COUNTERS),
        _ => false,
    }
}

/// One pass through the points of a common address.
#[derive(Debug)]
struct Scan {
    cause: u8,
    station: u16,
    /// What is terminated after it.
    request: Option<Asdu>,
    stage: Stage,
}

/// What comes next. The numbers are places among the station's points, and among one point's parameters.
#[derive(Clone, Copy, Debug)]
enum Stage {
    Values(usize),
    Parameters(usize, usize),
    Overflow,
    End,
}

#[derive(Debug)]
pub(super) struct Scans {
    /// At most one for each cause and common address, oldest first.
    running: Vec<Scan>,
    /// The cause and the period of each round, and when it is due.
    rounds: Vec<(u8, Duration, Instant)>,
}

impl Scans {
    pub(super) fn new(settings: &Settings, now: Instant) -> Self {
        let periods = [(cause::CYCLIC, settings.cyclic), (cause::BACKGROUND, settings.background)];
        let rounds = periods.into_iter().filter_map(|(cause, period)| Some((cause, period?, now + period?)));
        Self { running: Vec::new(), rounds: rounds.collect() }
    }

    pub(super) fn next_round(&self) -> Option<Instant> {
        self.rounds.iter().map(|&(.., due)| due).min()
    }

    /// Begins the rounds that are due, unless the last is still unsent.
    pub(super) fn begin_rounds(&mut self, stations: impl Iterator<Item = u16> + Clone, now: Instant) {
        for (cause, period, due) in self.rounds.iter_mut().filter(|(.., due)| now >= *due) {
            *due = Some(*due + *period).filter(|&next| next > now).unwrap_or(now + *period);
            if self.running.iter().all(|scan| scan.cause != *cause) {
                let scan = |station| Scan { cause: *cause, station, request: None, stage: Stage::Values(0) };
                self.running.extend(stations.clone().map(scan));
            }
        }
    }

    pub(super) fn has_counts(&self) -> bool {
        self.running.iter().any(|scan| scan.cause >= cause::COUNTERS)
    }

    fn find(&self, cause: u8, station: u16) -> Option<usize> {
        self.running.iter().position(|scan| (scan.cause, scan.station) == (cause, station))
    }
}

impl<S: Station> Application<'_, S> {
    pub(super) fn interrogate(&mut self, request: &Asdu, qualifier: u8) -> Result<(), Refused> {
        let is_known = (cause::STATION..=cause::LAST_GROUP).contains(&qualifier);
        if request.cause() == cause::ACTIVATION {
            require(is_known, REFUSED)?;
            return self.begin_scans(request, qualifier);
        }
        for request in self.addressed(request) {
            match self.scans.find(qualifier, request.station()).filter(|_| is_known) {
                Some(place) => {
                    self.scans.running.remove(place);
                    self.replies.push_back(request.reply(cause::DEACTIVATION_CONFIRMATION));
                }
                None => self.refuse(&request, Refused::With(cause::DEACTIVATION_CONFIRMATION)),
            }
        }
        Ok(())
    }

    pub(super) fn begin_scans(&mut self, request: &Asdu, cause: u8) -> Result<(), Refused> {
        for request in self.addressed(request) {
            let station = request.station();
            if self.scans.find(cause, station).is_some() {
                self.refuse(&request, REFUSED);
            } else {
                self.replies.push_back(request.reply(cause::CONFIRMATION));
                self.scans.running.push(Scan { cause, station, request: Some(request), stage: Stage::Values(0) });
            }
        }
        Ok(())
    }

    pub(super) fn read(&mut self, request: &Asdu, place: Place, now: Timestamp) -> Result<(), Refused> {
        let new_packer = || self.packer(cause::REQUEST, request.originator());
        let mut packers = vec![new_packer()];
        match self.map.at(place) {
            Some(point) if point.place == place => {
                self.pack_values(&mut packers[0], &[point], &self.values(&[point]));
            }
            Some(point) => {
                let mut done = 0;
                while let Some(packer) = packers.last_mut().filter(|_| done < parameters::COUNT) {
                    done += self.give_parameters(point, done, |content, object| packer.push(content, object, false));
                    packers.push(new_packer());
                }
            }
            None if place == self.settings.overflow => {
                self.pack_overflow(&mut packers[0], self.station.has_overflowed(), now, false);
            }
            None => return Err(UNKNOWN_OBJECT),
        }
        self.replies.extend(packers.into_iter().filter_map(Packer::finish));
        Ok(())
    }

    /// The next part of the most urgent scan, or else the events that must not be overtaken by it.
    pub(super) fn next_of_scans(&mut self, now: Moment) -> Option<(Asdu, Delivery)> {
        loop {
            let ready = self
                .scans
                .running
                .iter()
                .enumerate()
                .filter(|(_, it)| it.cause < cause::COUNTERS || !self.is_freezing());
            let (place, scan) = ready.min_by_key(|(_, scan)| if scan.request.is_some() { 0 } else { scan.cause })?;
            let (cause, station, stage) = (scan.cause, scan.station, scan.stage);
            let (mut packer, map) = (self.packer(cause, scan.request.as_ref().map_or(0, Asdu::originator)), self.map);
            let members = |first| map.values(station, first).filter(move |(_, it)| is_member(it, cause));
            self.scans.running[place].stage = match stage {
                Stage::Values(first) => {
                    let (places, points) = self.next_few(members(first));
                    let samples = self.values(&points);
                    // An event that is found only now may be older than these values.
                    if let Some(events) = self.events() {
                        return Some(events);
                    }
                    let last = places[..self.pack_values(&mut packer, &points, &samples)].last();
                    match last.and_then(|last| members(last + 1).next()) {
                        Some((next, _)) => Stage::Values(next),
                        None if cause >= cause::STATION => Stage::Parameters(0, 0),
                        None => Stage::End,
                    }
                }
                Stage::Parameters(first, done) => self.pack_parameters(&mut packer, members(first), done),
                Stage::Overflow => {
                    let is_on = self.told_overflow == Some(true);
                    let is_meant = (cause, station) == (cause::STATION, self.settings.overflow.station);
                    if is_meant && (is_on || self.settings.interrogate_overflow) {
                        self.pack_overflow(&mut packer, is_on, now.wall, false);
                    }
                    Stage::End
                }
                Stage::End => {
                    return Some((
                        self.scans.running.remove(place).request?.reply(cause::TERMINATION),
                        Delivery::Nothing,
                    ));
                }
            };
            self.scans.running.retain(|scan| scan.request.is_some() || !matches!(scan.stage, Stage::End));
            if let Some(asdu) = packer.finish() {
                return Some((asdu, Delivery::Nothing));
            }
        }
    }

    /// As many of `members` as could go into one ASDU.
    fn next_few<'a>(&self, members: impl Iterator<Item = (usize, &'a Monitored)>) -> (Vec<usize>, Vec<&'a Monitored>) {
        let mut members = members.peekable();
        let most = members.peek().map_or(0, |(_, point)| {
            let kind = Type::of(Content::Value(point.format), false);
            Packer::capacity(kind, self.settings.asdu_size, self.settings.sequence.contains(&point.format))
        });
        members.take(most).unzip()
    }

    /// Says how many have fitted.
    fn pack_values(&mut self, packer: &mut Packer, points: &[&Monitored], samples: &[Sample]) -> usize {
        let count =
            points.iter().zip(samples).take_while(|(point, sample)| self.pack(packer, point, sample, false)).count();
        for (point, sample) in points[..count].iter().zip(samples).filter(|(point, _)| point.format == Format::Counter)
        {
            self.readings.note_read(point.id, *sample);
        }
        count
    }

    fn pack_parameters<'a>(
        &self,
        packer: &mut Packer,
        members: impl Iterator<Item = (usize, &'a Monitored)>,
        mut done: usize,
    ) -> Stage {
        for (place, point) in members.filter(|(_, point)| point.parameters.is_some()) {
            done += self.give_parameters(point, done, |content, object| packer.push(content, object, false));
            if done < parameters::COUNT {
                return Stage::Parameters(place, done);
            }
            done = 0;
        }
        Stage::Overflow
    }
}
