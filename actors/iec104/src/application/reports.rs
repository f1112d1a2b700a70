//! Chooses the next ASDU to send: replies first, then events, then interrogated values.

use tandem_actor::Station;
use tandem_points::{Kind, Lanes, Sample, Timestamp};

use super::Application;
use crate::asdu::{self, Report, cause};

/// What the acknowledgement of an ASDU means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Delivery {
    Nothing,
    Events(usize),
    StartAnnounced,
    OverflowCleared,
}

/// What the station remembers of its master across connections and takeovers.
#[derive(Clone, Copy, Debug)]
pub(super) struct Memory {
    /// The master has acknowledged the end of initialisation.
    pub(super) has_announced: bool,
    /// The master may have the overflow point on.
    pub(super) may_show_overflow: bool,
}

impl Memory {
    const FORMAT: u8 = 1;

    pub(super) fn recall(station: &impl Station) -> Self {
        match station.kept().as_deref() {
            Some(&[Self::FORMAT, bits]) => Self { has_announced: bits & 1 != 0, may_show_overflow: bits & 2 != 0 },
            _ => Self { has_announced: false, may_show_overflow: false },
        }
    }

    fn keep(self, station: &mut impl Station) {
        station.keep(vec![Self::FORMAT, u8::from(self.has_announced) | u8::from(self.may_show_overflow) << 1]);
    }
}

impl<S: Station> Application<'_, S> {
    /// The next ASDU, which must be sent.
    pub(crate) fn next_asdu(&mut self, now: Timestamp) -> Option<(Vec<u8>, Delivery)> {
        if !std::mem::replace(&mut self.has_announced, true) {
            return Some((asdu::end_of_initialisation(self.settings.address), Delivery::StartAnnounced));
        }
        if let Some(reply) = self.replies.pop_front() {
            return Some((reply, Delivery::Nothing));
        }
        if self.is_winding_down {
            return None;
        }
        // Values are read before events are looked for, so that none overtakes an older event.
        let values = self.interrogated_values();
        self.overflow_change(now).or_else(|| self.events()).or_else(|| self.interrogation_part(values, now))
    }

    pub(crate) fn handle_delivery(&mut self, delivery: Delivery) {
        match delivery {
            Delivery::Nothing => return,
            Delivery::Events(count) => return self.station.confirm(count),
            Delivery::StartAnnounced => self.memory.has_announced = true,
            Delivery::OverflowCleared => self.memory.may_show_overflow = self.told_overflow != Some(false),
        }
        self.memory.keep(&mut self.station);
    }

    fn overflow_change(&mut self, now: Timestamp) -> Option<(Vec<u8>, Delivery)> {
        let has_overflowed = self.station.has_overflowed();
        if self.told_overflow.replace(has_overflowed) == Some(has_overflowed) {
            return None;
        }
        if has_overflowed {
            self.memory.may_show_overflow = true;
            self.memory.keep(&mut self.station);
        }
        let delivery = if has_overflowed { Delivery::Nothing } else { Delivery::OverflowCleared };
        Some((self.overflow_report(cause::SPONTANEOUS, 0, now), delivery))
    }

    fn overflow_report(&self, cause: u8, originator: u8, now: Timestamp) -> Vec<u8> {
        let mut report = Report::new(Kind::Binary, cause, originator, self.settings.address);
        report.push(self.settings.overflow_address, &Sample::good((self.told_overflow == Some(true)).into(), now));
        report.finish()
    }

    /// As many of the oldest events as are of one kind, so that they all keep their order.
    fn events(&mut self) -> Option<(Vec<u8>, Delivery)> {
        let report_of = |kind| Report::new(kind, cause::SPONTANEOUS, 0, self.settings.address);
        let events = self.station.peek(Lanes::ALL, report_of(Kind::Binary).capacity());
        let mut events = events.iter().map(|event| (self.map.inputs_by_id[&event.point], event.sample)).peekable();
        let kind = events.peek()?.0.kind;
        let mut report = report_of(kind);
        let fitting = events.take_while(|(point, _)| point.kind == kind).take(report.capacity());
        let count = fitting.map(|(point, sample)| report.push(point.address, &sample)).count();
        self.station.mark_sent(count);
        Some((report.finish(), Delivery::Events(count)))
    }

    /// The next values of the interrogation, and how many they are.
    fn interrogated_values(&self) -> Option<(Report, usize)> {
        let (request, done) = self.interrogation.as_ref()?;
        let rest = self.map.inputs.get(*done..)?;
        let kind = rest.first()?.kind;
        let mut report = Report::new(kind, cause::INTERROGATED, request.originator(), self.settings.address);
        let points = rest.iter().take_while(|point| point.kind == kind).take(report.capacity());
        let samples = self.station.read(&points.clone().map(|point| point.id).collect::<Vec<_>>());
        points.zip(&samples).for_each(|(point, sample)| report.push(point.address, sample));
        Some((report, samples.len()))
    }

    fn interrogation_part(&mut self, values: Option<(Report, usize)>, now: Timestamp) -> Option<(Vec<u8>, Delivery)> {
        let (request, done) = self.interrogation.take()?;
        let shows_overflow = self.settings.interrogate_overflow || self.told_overflow == Some(true);
        let (asdu, count) = match values {
            Some((report, count)) => (report.finish(), count),
            None if shows_overflow && done == self.map.inputs.len() => {
                (self.overflow_report(cause::INTERROGATED, request.originator(), now), 1)
            }
            None => return Some((request.reply(cause::TERMINATION), Delivery::Nothing)),
        };
        self.interrogation = Some((request, done + count));
        Some((asdu, Delivery::Nothing))
    }
}
