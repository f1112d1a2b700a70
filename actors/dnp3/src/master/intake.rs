//! What a device's responses come to: reports on points, each once and in order.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    time::{Duration, Instant},
};

use tandem_actor::Moment;
use tandem_config::dnp3::Device;
use tandem_points::{Kind, PointId, Report, Sample, Timestamp};

use super::{
    is_event,
    repeats::{Mark, Repeats},
};
use crate::{
    decode::{self, Body, Item, Measurement},
    request::control,
    response::Response,
    variation::Topic,
};

/// The most events that are committed with one memo.
const PIECE: usize = 120;
/// The longest that a value waits for the events before it.
const LONGEST_HOLD: Duration = Duration::from_secs(10);

/// Reports that are to be published together, and the memo that goes with them.
pub(crate) type Piece = (Vec<(PointId, Report)>, Option<Vec<u8>>);

/// Why a fragment has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Occasion {
    /// It is the last of a response to a read of every event class.
    EndOfPoll,
    /// Someone else has asked for it, maybe in a coarser variation, so its values are not ours.
    Order,
    Other,
}

#[derive(Debug, Default)]
pub(crate) struct Taken {
    pub(crate) pieces: Vec<Piece>,
    pub(super) has_events: bool,
    pub(super) has_repeats: bool,
    /// The object at which the fragment could be read no further, if events may lie beyond that.
    pub(super) obstacle: Option<String>,
}

#[derive(Debug)]
pub(crate) struct Intake {
    points: HashMap<(Kind, u16), PointId>,
    repeats: Repeats,
    /// Values that are newer than events that the device has yet to send.
    held: BTreeMap<PointId, Report>,
    held_since: Option<Instant>,
    /// The points that the integrity poll under way has not brought.
    unread: BTreeSet<PointId>,
}

impl Intake {
    pub(crate) fn new(settings: &Device, memo: &[u8]) -> Self {
        let points = settings.points.iter().map(|point| ((point.kind, point.index), point.id)).collect();
        Self {
            points,
            repeats: Repeats::from_memo(memo),
            held: BTreeMap::new(),
            held_since: None,
            unread: BTreeSet::new(),
        }
    }

    /// The last confirmation may not have reached the device.
    pub(crate) fn doubt(&mut self) {
        self.repeats.doubt();
    }

    /// The device has been given up, so what it said is no longer current.
    pub(super) fn forget_values(&mut self) {
        self.held.clear();
    }

    pub(super) fn holds_values(&self) -> bool {
        !self.held.is_empty()
    }

    pub(super) fn begin_integrity(&mut self) {
        self.unread = self.points.values().copied().collect();
    }

    /// The points that the device does not have in class 0.
    pub(super) fn end_integrity(&mut self) -> BTreeSet<PointId> {
        std::mem::take(&mut self.unread)
    }

    pub(crate) fn take(&mut self, response: &Response, occasion: Occasion, now: Moment) -> Taken {
        let ends_poll = occasion == Occasion::EndOfPoll;

        let (mut events, mut last_header, mut has_values, mut taken) = (Vec::new(), None, false, Taken::default());
        let mut values = Vec::new();
        let read = decode::walk(&response.objects, true, |item| match item {
            Item::Header(header) => last_header = Some(header),
            Item::Object(index, Body::Point(measurement)) => {
                let (group, is_event) = (measurement.variation.group, is_event(measurement.variation));
                (taken.has_events, has_values) = (taken.has_events | is_event, has_values | !is_event);
                match self.points.get(&(group.kind, index)) {
                    Some(&point) if is_event => {
                        events.push((point, report(&measurement, now.wall), Mark::of(index, &measurement)));
                    }
                    Some(&point) if group.topic == Topic::Value && occasion != Occasion::Order => {
                        values.push((point, report(&measurement, now.wall)));
                    }
                    _ => {}
                }
            }
            Item::Object(..) => {}
        });
        // Events come before values, so none lies beyond a value.
        if read.is_err() && !has_values && response.has(control::CONFIRM) {
            taken.obstacle =
                Some(last_header.map_or("a header".into(), |it| format!("g{}v{}", it.group, it.variation)));
        }
        // A device that says that it has events, and gives none, has none.
        let is_drained = !response.iin.has_events() || (ends_poll && !taken.has_events && !has_values);
        self.take_events(&events, ends_poll && is_drained && taken.obstacle.is_none(), &mut taken);
        self.take_values(values, is_drained, now.instant, &mut taken);
        taken
    }

    fn take_events(&mut self, events: &[(PointId, Report, Mark)], is_drained: bool, taken: &mut Taken) {
        let had_memo = !self.repeats.is_empty();
        let are_repeats = self.repeats.sift(events.iter().map(|&(.., mark)| mark).collect());
        if is_drained {
            self.repeats.expect_none();
        }
        taken.has_repeats = are_repeats.contains(&true);
        for (number, piece) in events.chunks(PIECE).enumerate() {
            let new = piece.iter().zip(&are_repeats[number * PIECE..]).filter(|(_, is_repeat)| !**is_repeat);
            let reports: Vec<_> = new.map(|(&(point, report, _), _)| (point, report)).collect();
            reports.iter().for_each(|(point, _)| _ = self.held.remove(point));
            taken.pieces.push((reports, Some(self.repeats.memo(|at| at < (number + 1) * PIECE || are_repeats[at]))));
        }
        if events.is_empty() && had_memo && self.repeats.is_empty() {
            taken.pieces.push((Vec::new(), Some(Vec::new())));
        }
    }

    /// A value that went out ahead of its event would be an event too, and out of order.
    fn take_values(&mut self, values: Vec<(PointId, Report)>, is_drained: bool, now: Instant, taken: &mut Taken) {
        values.iter().for_each(|(point, _)| _ = self.unread.remove(point));
        self.held.extend(values);
        self.held_since = (!self.held.is_empty()).then(|| self.held_since.unwrap_or(now));
        if self.held_since.take_if(|since| is_drained || now >= *since + LONGEST_HOLD).is_some() {
            taken.pieces.push((std::mem::take(&mut self.held).into_iter().collect(), None));
        }
    }
}

/// A value has the time at which it was read, and so has an event with no time, or one from a clock that was never set.
pub(super) fn report(
    &Measurement { variation, value, flags, time, is_time_doubtful }: &Measurement,
    now: Timestamp,
) -> Report {
    let time = time
        .filter(|&millis| millis > 0 && is_event(variation))
        .map_or(now, |millis| Timestamp::from_millis(millis).with_doubt(is_time_doubtful));
    Report { sample: Sample { value, quality: variation.quality(flags), time }, is_event: is_event(variation) }
}

#[cfg(test)]
pub(super) mod tests {
    use tandem_config::dnp3::{DevicePoint, Link};
    use tandem_points::Quality;

    use super::*;
    use crate::hex;

    /// With the analogs 0 and 1.
    pub(in crate::master) fn device() -> Device {
        let point =
            |index: u16| DevicePoint { id: PointId::new(index.into()), kind: Kind::Analog, index, control: None };
        Device { points: vec![point(0), point(1)], ..Device::new(Link::new(10, 1)) }
    }

    fn take(intake: &mut Intake, fragment: &str, ends_poll: bool) -> Taken {
        let occasion = if ends_poll { Occasion::EndOfPoll } else { Occasion::Other };
        intake.take(&Response::parse(&hex(fragment)).unwrap(), occasion, Moment::at(Timestamp::from_millis(99)))
    }

    /// The point, value and time of each report.
    fn reports(taken: &Taken) -> Vec<(usize, f64, i64)> {
        taken
            .pieces
            .iter()
            .flat_map(|piece| &piece.0)
            .map(|(point, it)| (point.index(), it.sample.value, it.sample.time.millis()))
            .collect()
    }

    #[test]
    fn an_event_keeps_its_time_and_flags_and_objects_of_no_use_are_passed_over() {
        let fragment = "E0 81 00 00  6F 02 17 01 00 41 42  20 04 17 02  00 31 07 00 05 00 00 00 00 00  09 01 00 00 00 00 00 00 00 00";
        let taken = take(&mut Intake::new(&device(), &[]), fragment, true);
        assert_eq!(reports(&taken), [(0, 7.0, 5)]);
        assert_eq!(taken.pieces[0].0[0].1.sample.quality, Quality::REMOTE_FORCED | Quality::OVER_RANGE);
    }

    #[test]
    fn a_value_waits_for_the_events_before_it() {
        let mut intake = Intake::new(&device(), &[]);
        assert_eq!(reports(&take(&mut intake, "C0 81 04 00  1E 04 00 00 01 02 00 09 00", true)), []);
        let taken = take(&mut intake, "E1 81 00 00  20 02 17 02  00 01 01 00  00 01 02 00", true);
        assert_eq!(reports(&taken), [(0, 1.0, 99), (0, 2.0, 99), (1, 9.0, 99)]);
    }

    #[test]
    fn a_value_that_someone_else_has_asked_for_is_left_alone() {
        let response = Response::parse(&hex("E0 81 00 00  20 02 17 01 01 01 05 00  1E 04 00 00 00 02 00")).unwrap();
        let taken =
            Intake::new(&device(), &[]).take(&response, Occasion::Order, Moment::at(Timestamp::from_millis(99)));
        assert_eq!(reports(&taken), [(1, 5.0, 99)]);
    }

    #[test]
    fn an_unknown_object_is_an_obstacle_only_where_events_may_follow() {
        let mut intake = Intake::new(&device(), &[]);
        assert_eq!(take(&mut intake, "E0 81 00 00  63 01 17 01 00 00", true).obstacle.as_deref(), Some("g99v1"));
        let taken = take(&mut intake, "A0 81 00 00  1E 04 00 00 00 02 00  63 01 17 01 00 00", false);
        assert_eq!((reports(&taken), taken.obstacle), (vec![(0, 2.0, 99)], None));
    }
}
