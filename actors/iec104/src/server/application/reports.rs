//! Chooses the next ASDU to send: replies first, then events, then current values.

use tandem_actor::{Moment, Station};
use tandem_config::iec104::{Events, Format, Monitored, Order};
use tandem_points::{Lanes, Sample, Timestamp};

use super::Application;
use crate::{
    asdu::{Asdu, Content, Object, Packer, Tag, cause, element},
    server::{map::Queue, scale},
};

/// What the acknowledgement of an ASDU means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Delivery {
    Nothing,
    Events(usize),
    StartAnnounced,
    OverflowCleared,
}

impl<S: Station> Application<'_, S> {
    /// The next ASDU, which must be sent.
    pub(crate) fn next_asdu(&mut self, now: Moment) -> Option<(Asdu, Delivery)> {
        if let Some((station, start)) = self.unannounced.pop_front().zip(self.memory.unannounced) {
            let delivery = if self.unannounced.is_empty() { Delivery::StartAnnounced } else { Delivery::Nothing };
            return Some((
                Asdu::general(Content::EndOfInitialisation, cause::INITIALISED, station, start as u8),
                delivery,
            ));
        }
        if let Some(reply) = self.replies.pop_front() {
            return Some((reply, Delivery::Nothing));
        }
        if self.is_holding_back() {
            return None;
        }
        self.scans.begin_rounds(self.map.stations(), now.instant);
        self.next_ending()
            .or_else(|| self.overflow_change(now.wall))
            .or_else(|| self.events())
            .or_else(|| self.next_of_scans(now))
    }

    /// Takes all that one frame has acknowledged, so that the events among it make one record.
    pub(crate) fn handle_deliveries(&mut self, deliveries: Vec<Delivery>) {
        let events = deliveries.iter().map(|it| if let Delivery::Events(count) = it { *count } else { 0 }).sum();
        if events > 0 {
            self.station.confirm(events);
        }
        for delivery in deliveries {
            match delivery {
                Delivery::Nothing | Delivery::Events(_) => continue,
                Delivery::StartAnnounced if self.is_resetting => continue,
                Delivery::StartAnnounced => self.memory.unannounced = None,
                Delivery::OverflowCleared => self.memory.may_show_overflow = self.told_overflow != Some(false),
            }
            self.memory.keep(&mut self.station);
        }
    }

    pub(super) fn packer(&self, cause: u8, originator: u8) -> Packer {
        Packer::new(cause, originator, self.settings.asdu_size)
    }

    /// Says whether it has fitted.
    pub(super) fn pack(&self, packer: &mut Packer, point: &Monitored, sample: &Sample, is_timed: bool) -> bool {
        let value = scale::to_wire(point, sample.value, &self.station);
        let (format, element) = element::write_value(point.format, &Sample { value, ..*sample });
        let tag = (is_timed && point.format != Format::BareNormalised)
            .then(|| Tag::of(sample.time, &self.settings.time_zone));
        let object = Object { place: point.place, element: element.bytes(), tag };
        packer.push(Content::Value(format), object, self.settings.sequence.contains(&point.format))
    }

    pub(super) fn pack_overflow(&self, packer: &mut Packer, is_on: bool, now: Timestamp, is_timed: bool) {
        let tag = is_timed.then(|| Tag::of(now, &self.settings.time_zone));
        let object = Object { place: self.settings.overflow, element: &[is_on.into()], tag };
        packer.push(Content::Value(Format::Single), object, false);
    }

    fn overflow_change(&mut self, now: Timestamp) -> Option<(Asdu, Delivery)> {
        let has_overflowed = self.station.has_overflowed();
        if self.told_overflow.replace(has_overflowed) == Some(has_overflowed) {
            return None;
        }
        if has_overflowed {
            self.memory.may_show_overflow = true;
            self.memory.keep(&mut self.station);
        }
        let mut packer = self.packer(cause::SPONTANEOUS, 0);
        self.pack_overflow(&mut packer, has_overflowed, now, true);
        Some((packer.finish()?, if has_overflowed { Delivery::Nothing } else { Delivery::OverflowCleared }))
    }

    /// The oldest events of the queue whose turn it is.
    pub(super) fn events(&mut self) -> Option<(Asdu, Delivery)> {
        let (queues, first) = (&self.map.queues, self.next_queue);
        (first..queues.len()).chain(0..first).find_map(|place| {
            let events = self.events_of(queues[place])?;
            if self.settings.order == Order::Turns {
                self.next_queue = place + 1;
            }
            Some(events)
        })
    }

    /// The oldest events of the queue that has `lanes`.
    pub(super) fn events_in(&mut self, lanes: Lanes) -> Option<(Asdu, Delivery)> {
        let queue = self.map.queues.iter().find(|queue| !(queue.lanes & lanes).is_empty())?;
        self.station.has_unsent(lanes).then(|| self.events_of(*queue))?
    }

    fn events_of(&mut self, queue: Queue) -> Option<(Asdu, Delivery)> {
        let (events, mut packer) = (self.station.peek(queue.lanes, queue.capacity), self.packer(cause::SPONTANEOUS, 0));
        let points = events.iter().map_while(|event| Some((self.map.of(event.point)?, &event.sample)));
        let count = points
            .take_while(|(point, sample)| self.pack(&mut packer, point, sample, point.events == Events::Timed))
            .count();
        let asdu = packer.finish()?;
        self.station.mark_sent(count);
        Some((asdu, Delivery::Events(count)))
    }
}
