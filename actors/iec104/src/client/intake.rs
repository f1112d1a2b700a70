//! What a station's ASDUs come to: reports on points, each once and in order.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap, btree_map::Entry},
    time::{Duration, Instant},
};

use tandem_actor::Moment;
use tandem_config::iec104::{Device, DevicePoint, Format, Place};
use tandem_points::{Key, Kind, PointId, Quality, Report, Sample};

use super::{has_changes, repeats::Repeats};
use crate::asdu::{Asdu, Content, Object, cause, element};

/// The most events that are committed with one memo.
const PIECE: usize = 120;
/// How long interrogated values wait for events that are older.
const LULL: Duration = Duration::from_millis(100);
/// And how long in all, while such events keep coming.
const LONGEST_HOLD: Duration = Duration::from_secs(10);

/// Reports that are to be published together, and the memo that goes with them.
pub(crate) type Piece = (Vec<(PointId, Report)>, Option<Vec<u8>>);

/// A common address, and whether its counters are meant or its other points.
type Scope = (u16, bool);

fn scope_of(point: &DevicePoint) -> Scope {
    (point.place.station, point.kind == Kind::Counter)
}

#[derive(Debug, Default)]
pub(crate) struct Taken {
    pub(crate) pieces: Vec<Piece>,
    /// Whether they must be stored before anything is acknowledged.
    pub(super) has_changes: bool,
    /// Whether only another interrogation can show that every value is current.
    pub(super) is_in_doubt: bool,
}

/// Interrogated values, which a station may send ahead of its waiting events.
#[derive(Debug)]
struct Held {
    values: BTreeMap<PointId, Report>,
    since: Moment,
    until: Instant,
    /// Whether an event that may be older has taken the place of one.
    has_lost_any: bool,
}

#[derive(Debug)]
pub(crate) struct Intake<'a> {
    settings: &'a Device,
    inputs: HashMap<Place, DevicePoint>,
    repeats: Repeats,
    taken: Taken,
    /// The reports of the piece that is being filled, and whether it needs a memo.
    piece: (Vec<(PointId, Report)>, bool),
    held: Option<Held>,
    /// The inputs of which the station has said nothing since it, or data transfer, started.
    unheard: BTreeSet<Place>,
    /// When those count as missing, and why.
    verdicts: BTreeMap<Scope, (Instant, Quality)>,
    /// The types that have been warned of.
    odd_types: BTreeSet<u8>,
}

/// `number` as a point of `kind` has it, if it can.
fn convert(number: f64, format: Format, kind: Kind) -> Option<f64> {
    match (kind, format) {
        (Kind::Binary, Format::Double) => Some(number - 1.0),
        (Kind::Binary, Format::Single) | (Kind::Double, Format::Double) | (Kind::Step, Format::Step) => Some(number),
        (Kind::Analog, Format::Single | Format::Double) => None,
        (Kind::Analog, Format::Counter) if number > i32::MAX.into() => Some(number - f64::from(u32::MAX) - 1.0),
        (Kind::Analog, _) | (Kind::Counter, Format::Counter) => Some(number),
        _ => None,
    }
}

fn digest(Object { place, element, tag }: Object<'_>) -> Option<Key> {
    let place = place.station.to_le_bytes().into_iter().chain(place.object.to_le_bytes());
    Some(Key::of(place.chain(element.iter().copied()).chain(tag?.0)))
}

impl<'a> Intake<'a> {
    pub(crate) fn new(settings: &'a Device, memo: &[u8]) -> Self {
        Self {
            settings,
            inputs: settings.points.iter().filter(|it| it.command.is_none()).map(|it| (it.place, *it)).collect(),
            repeats: Repeats::new(settings.link.k, memo),
            taken: Taken::default(),
            piece: Default::default(),
            held: None,
            unheard: BTreeSet::new(),
            verdicts: BTreeMap::new(),
            odd_types: BTreeSet::new(),
        }
    }

    /// Data transfer is about to start on another connection.
    pub(crate) fn begin(&mut self) {
        self.repeats.doubt();
        self.expect_all();
    }

    pub(super) fn expect_all(&mut self) {
        self.unheard = self.inputs.keys().copied().collect();
        self.verdicts.clear();
    }

    /// The connection is lost, so no more is waited for.
    pub(super) fn handle_break(&mut self, now: Instant) {
        self.held.iter_mut().for_each(|held| held.until = now);
        self.verdicts.clear();
    }

    /// An interrogation has ended, or failed for a reason. Cyclic data may yet bring what it has not.
    pub(super) fn handle_end(&mut self, scope: Scope, failure: Option<Quality>, now: Instant) {
        if let Entry::Vacant(verdict) = self.verdicts.entry(scope) {
            verdict.insert((now + self.settings.timeout, failure.unwrap_or(Quality::INVALID)));
            let doubted = self.inputs.values().filter(|point| failure.is_some() && scope_of(point) == scope);
            self.unheard.extend(doubted.map(|point| point.place));
        }
    }

    pub(crate) fn handle(&mut self, asdu: &Asdu, now: Moment) {
        let format = match asdu.content() {
            _ if asdu.is_test() || asdu.is_negative() => return,
            Some(Content::Value(format)) => format,
            Some(_) => return,
            None => return self.warn_once(asdu, "which is not supported, so it is dropped"),
        };
        let (is_event, is_interrogated) = (asdu.cause() == cause::SPONTANEOUS, asdu.cause() >= cause::STATION);
        if self.piece.0.len() + asdu.objects().count() > PIECE {
            self.end_piece();
        }
        self.taken.has_changes |= has_changes(asdu);
        if has_changes(asdu) {
            self.repeats.begin_frame();
        }
        for object in asdu.objects() {
            let Some(&DevicePoint { id, kind, .. }) = self.inputs.get(&object.place) else { continue };
            let told = object.tag.filter(|_| has_changes(asdu)).map(|tag| tag.time(&self.settings.time_zone));
            if let Some(digest) = digest(object).filter(|_| told.flatten().is_some()) {
                self.piece.1 = true;
                if self.repeats.sift(digest) {
                    continue;
                }
            }
            let time = told.map_or(now.wall, |time| time.unwrap_or(now.wall.with_doubt(true)));
            let (number, quality) = element::read_value(format, object.element);
            // No point can hold this, so it keeps its value and turns invalid.
            let value = convert(number, format, kind).unwrap_or_else(|| {
                self.warn_once(asdu, &format!("which does not suit the {kind} point at {}", object.place));
                f64::NAN
            });
            self.unheard.remove(&object.place);
            let report = Report { sample: Sample { value, quality, time }, is_event };
            if is_interrogated { self.hold(id, report, now) } else { self.pass_on(id, report, now) }
        }
    }

    fn warn_once(&mut self, asdu: &Asdu, consequence: &str) {
        if self.odd_types.insert(asdu.type_id()) {
            tracing::warn!("the device sends type {}, {consequence}", asdu.type_id());
        }
    }

    /// A value that went out ahead of its event would be an event too, and out of order.
    fn hold(&mut self, point: PointId, report: Report, now: Moment) {
        let new = || Held { values: BTreeMap::new(), since: now, until: now.instant + LULL, has_lost_any: false };
        self.held.get_or_insert_with(new).values.insert(point, report);
    }

    fn pass_on(&mut self, point: PointId, report: Report, now: Moment) {
        if let Some(Held { values, since, until, has_lost_any }) = &mut self.held {
            // The report may be the newer after all, if the station's clock is slow.
            let was_held = values.remove(&point).is_some();
            if report.sample.time.millis() < since.wall.millis() {
                *has_lost_any |= was_held;
                *until = (now.instant + LULL).min(since.instant + LONGEST_HOLD);
            }
        }
        self.piece.0.push((point, report));
    }

    fn end_piece(&mut self) {
        let (reports, needs_memo) = std::mem::take(&mut self.piece);
        if needs_memo || !reports.is_empty() {
            self.taken.pieces.push((reports, needs_memo.then(|| self.repeats.memo())));
        }
    }

    /// All that is to be published now.
    pub(crate) fn take(&mut self, now: Moment) -> Taken {
        self.end_piece();
        if let Some(Held { values, has_lost_any, .. }) = self.held.take_if(|held| now.instant >= held.until) {
            self.piece.0.extend(values);
            self.taken.is_in_doubt = has_lost_any;
        }
        for (scope, (_, quality)) in self.verdicts.extract_if(.., |_, (due, _)| now.instant >= *due) {
            let report = Report { sample: Sample { value: f64::NAN, quality, time: now.wall }, is_event: false };
            let missing = self.unheard.extract_if(.., |place| scope_of(&self.inputs[place]) == scope);
            self.piece.0.extend(missing.map(|place| (self.inputs[&place].id, report)));
        }
        self.end_piece();
        std::mem::take(&mut self.taken)
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.held.iter().map(|held| held.until).chain(self.verdicts.values().map(|&(due, _)| due)).min()
    }
}
