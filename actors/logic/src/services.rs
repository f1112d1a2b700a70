//! What the blocks ask of Tandem during a scan. What they want done is carried out once the scan is committed.
//!
//! A service that fails gives the negative of its block's status code.

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
    time::Duration,
};

use jiff::civil::DateTime;
use tandem_actor::{Demand, Outcome, Plant, Pulse, Refusal, Stroke, Write};
use tandem_config::{Point, RouteProtocol, Site, TimeZone, modbus, schedule::widen};
use tandem_points::{Attribute, Kind, PointId, Sample, State, Stimulus, Timestamp};

use crate::{
    field::{self, Field, NUMBERED},
    logs::{Entry, Logs, Row},
    task::{Errand, Facts, value_write},
};

/// The most requests whose outcomes are awaited or kept, and the most that one scan may make.
const MAX_REQUESTS: usize = 256;
const MAX_PER_SCAN: usize = 32;
const MAX_SEEN: usize = 8192;
const PENDING: f64 = 255.0;
const NO_OBJECT: f64 = -1.0;
const BAD_TYPE: f64 = -2.0;
const NO_FIELD: f64 = -3.0;
const BAD_VALUE: f64 = -4.0;
const BUSY: f64 = -18.0;

macro_rules! services {
    ($($(#[$about:meta])* $name:ident,)+) => {
        /// Blocks know each by a constant, with `HOST_` before its name.
        #[derive(Clone, Copy, Debug)]
        pub(crate) enum Service { $($(#[$about])* $name,)+ }

        impl Service {
            pub(crate) const ALL: &[Self] = &[$(Self::$name),+];
        }
    };
}

services! {
    /// Of the task's [`Facts`], by its place.
    Fact,
    /// The seconds since 1970 at the start of this scan.
    Clock,
    /// Such a time as the local clock shows it.
    Local,
    /// Of such a time: the year, month, day, weekday from Monday as 1, or week.
    Calendar,
    SetClock,
    ByName,
    ByRegister,
    ByIndex,
    /// 0 if the point has the field.
    HasField,
    ReadField,
    /// How far a value must move to be logged, unless it never is.
    Deviation,
    /// These give a ticket.
    WriteField,
    WriteValue,
    Event,
    Pulse,
    /// These take one.
    Written,
    Pulsed,
    Cancel,
    /// The free kilobytes where a log goes.
    LogSpace,
    LogRow,
    LogDelete,
    LogIsBusy,
}

struct Request {
    ticket: u64,
    point: PointId,
    is_pulse: bool,
    outcome: Option<Outcome>,
}

pub(crate) struct Services<P> {
    pub(crate) plant: P,
    pub(crate) facts: Facts,
    /// As of the start of the scan.
    pub(crate) time: Timestamp,
    pub(crate) site: Arc<Site>,
    /// The points of that site by their handles, once they are needed.
    handles: Vec<(u32, PointId)>,
    pub(crate) last_ticket: u64,
    requests: VecDeque<Request>,
    pub(crate) errands: Vec<Errand>,
    pub(crate) logs: Logs,
    pub(crate) entries: Vec<Entry>,
    /// The points that the last scan has looked at, and whether this one has. Reading them ahead keeps the scan's
    /// thread, which may be starved, from holding a lock that the protocols need.
    seen: HashMap<PointId, (State, bool)>,
}

#[expect(clippy::cast_possible_truncation, reason = "a block passes its integers as reals")]
fn whole(number: f64) -> i64 {
    number as i64
}

/// Whether `value` is one of the type that blocks give this number, and what it is then.
#[expect(clippy::cast_possible_truncation, reason = "a REAL has single precision")]
fn typed(value: f64, data_type: f64) -> Result<f64, f64> {
    let range = match whole(data_type) {
        1 => 0.0..=1.0,
        2 => i16::MIN.into()..=i16::MAX.into(),
        3 => 0.0..=u16::MAX.into(),
        4 => i32::MIN.into()..=i32::MAX.into(),
        5 => 0.0..=u32::MAX.into(),
        6 => return Ok(widen(value as f32)),
        _ => return Err(BAD_TYPE),
    };
    if range.contains(&value) && value.fract() == 0.0 { Ok(value) } else { Err(BAD_VALUE) }
}

impl<P: Plant> Services<P> {
    pub(crate) fn new(plant: P, logs: Logs) -> Self {
        Self {
            facts: Facts::default(),
            time: plant.time(),
            site: plant.site(),
            handles: Vec::new(),
            last_ticket: 0,
            requests: VecDeque::new(),
            errands: Vec::new(),
            entries: Vec::new(),
            seen: HashMap::new(),
            plant,
            logs,
        }
    }

    /// Takes the time and the site for the next scan.
    pub(crate) fn refresh(&mut self) {
        let site = self.plant.site();
        if !Arc::ptr_eq(&site, &self.site) {
            self.handles.clear();
        }
        (self.site, self.time) = (site, self.plant.time());
    }

    /// Reads the points that the next scan is likely to look at.
    pub(crate) fn read_ahead(&mut self) {
        let (points, mut states): (Vec<_>, _) =
            (self.seen.drain().filter_map(|(id, (_, is_used))| is_used.then_some(id)).collect(), Vec::new());
        if !points.is_empty() {
            self.plant.read(&points, &mut states);
        }
        self.seen.extend(points.into_iter().zip(states).map(|(id, state)| (id, (state, false))));
    }

    pub(crate) fn settle(&mut self, ticket: u64, outcome: &Outcome) {
        if let Some(request) = self.requests.iter_mut().find(|request| request.ticket == ticket) {
            request.outcome = Some(outcome.clone());
        }
    }

    pub(crate) fn serve(&mut self, service: Service, numbers: &[f64], texts: [&[u16]; 2]) -> Result<f64, f64> {
        let [name, text] = texts.map(|text| move || String::from_utf16_lossy(text));
        let handle_of = |point: Option<&Point>| point.map_or(0.0, |point| field::handle(point).into());
        Ok(match (service, numbers) {
            (Service::Fact, &[place]) => self.facts.get(whole(place)),
            (Service::Clock, []) => self.time.millis() as f64 / 1000.0,
            (Service::Local, &[time]) => time + f64::from(self.site.time_zone.to_offset(instant(time)).seconds()),
            (Service::Calendar, &[time, part]) => calendar(time, whole(part)).into(),
            (Service::SetClock, &[ref parts @ .., is_local]) => self.set_clock(parts, is_local != 0.0).unwrap_or(2.0),
            (Service::ByName, []) => handle_of(self.site.find_point(&name())),
            (Service::ByRegister, &[number]) => handle_of(by_register(&self.site, whole(number))),
            (Service::ByIndex, &[index, kind]) => handle_of(by_index(&self.site, whole(index), whole(kind))),
            (Service::HasField, &[handle, number]) => self.field(handle, number).map(|_| 0.0)?,
            (Service::ReadField, &[handle, number]) => {
                let (id, field) = self.field(handle, number)?;
                self.look(id, |point, state| field.read(point, state, &state.rules(&point.rules)))?
            }
            (Service::Deviation, &[handle]) => self.find(handle).and_then(|id| self.look(id, deviation))?,
            (Service::WriteField, &[handle, number, value, data_type]) => {
                let ((id, field), value) = (self.field(handle, number)?, typed(value, data_type)?);
                field.is_setting().then_some(()).ok_or(-5.0)?;
                let tuning =
                    self.look(id, |point, state| field::tuning(&state.rules(&point.rules), [(field, value)]))?;
                self.request(id, Write::Change(tuning.or(Err(BAD_VALUE))?))?
            }
            (Service::WriteValue, &[handle, value]) => {
                let (id, time) = (self.find(handle)?, self.time);
                let write = self.look(id, |point, state| {
                    let is_open = state.force().is_none() && point.kind.check(value).is_ok();
                    value_write(point, value, time).ok().filter(|_| is_open)
                })?;
                self.request(id, write.ok_or(BAD_VALUE)?)?
            }
            (Service::Event, &[handle, value, data_type, seconds, millis]) => {
                let (id, value) = (self.find(handle)?, typed(value, data_type).or(Err(BAD_TYPE))?);
                self.look(id, |point, _| point.kind.check(value))?.or(Err(BAD_TYPE))?;
                let time = match whole(seconds).rem_euclid(1 << 32) {
                    0 => self.time,
                    _ if !(0.0..1000.0).contains(&millis) => return Err(BAD_VALUE),
                    seconds => Timestamp::from_millis(1000 * seconds + whole(millis)),
                };
                self.request(id, Write::Change(Stimulus::Event(Sample::good(value, time))))?
            }
            (Service::Pulse, &[handle, on, off, count, code]) => {
                let id = self.find(handle).or(Err(-10.0))?;
                match self.look(id, |point, _| demand(point.kind, [on, off], count, whole(code)))?? {
                    Some(demand) => self.request(id, Write::Command(demand)).or(Err(-7.0))?,
                    None => 0.0,
                }
            }
            (Service::Written, &[ticket]) => self.status(ticket, field_status),
            (Service::Pulsed, &[ticket]) => self.pulse_status(ticket),
            (Service::Cancel, &[ticket]) => {
                let point = self.find_request(ticket).filter(|request| request.is_pulse).ok_or(0.0)?.point;
                self.request(point, Write::Command(Demand::Clear))?
            }
            (Service::LogSpace, &[is_usb]) => self.logs.space(is_usb != 0.0, &name())?,
            (Service::LogRow, &[is_usb, number, is_first, keep, makes_room]) => {
                let (number, keep) = (whole(number), whole(keep).try_into().unwrap_or(usize::MAX));
                let row = Row { text: text(), number, is_first: is_first != 0.0, keep, makes_room: makes_room != 0.0 };
                self.log(is_usb, &name(), Some(row))
            }
            (Service::LogDelete, &[is_usb]) => self.log(is_usb, &name(), None),
            (Service::LogIsBusy, []) => self.logs.is_busy().into(),
            _ => f64::NAN,
        })
    }

    fn log(&mut self, is_usb: f64, name: &str, row: Option<Row>) -> f64 {
        self.logs.entry(is_usb != 0.0, name, row).map(|entry| self.entries.push(entry)).is_some().into()
    }

    fn find(&mut self, handle: f64) -> Result<PointId, f64> {
        if self.handles.is_empty() {
            self.handles.extend(self.site.points.iter().map(|point| (field::handle(point), point.id)));
            self.handles.sort_unstable();
        }
        let from = self.handles.partition_point(|&(known, _)| f64::from(known) < handle);
        let mut found = self.handles[from..].iter().take_while(|&&(known, _)| f64::from(known) == handle);
        // Handles are hashes, and one that two points share must lead to neither.
        found.next().filter(|_| found.next().is_none()).map(|&(_, id)| id).ok_or(NO_OBJECT)
    }

    fn field(&mut self, handle: f64, number: f64) -> Result<(PointId, Field), f64> {
        let id = self.find(handle)?;
        let kind = self.site.point(id).ok_or(NO_OBJECT)?.kind;
        let known = NUMBERED.iter().find(|(known, _, field)| f64::from(*known) == number && field.suits(kind));
        Ok((id, known.ok_or(NO_FIELD)?.2))
    }

    fn look<T>(&mut self, id: PointId, look: impl FnOnce(&Point, &State) -> T) -> Result<T, f64> {
        if self.seen.len() > MAX_SEEN {
            self.seen.clear();
        }
        let (state, is_used) = self.seen.entry(id).or_insert_with(|| (self.plant.state(id), true));
        *is_used = true;
        Ok(look(self.site.point(id).ok_or(NO_OBJECT)?, state))
    }

    fn request(&mut self, point: PointId, write: Write) -> Result<f64, f64> {
        if self.errands.len() == MAX_PER_SCAN {
            return Err(BUSY);
        } else if self.requests.len() == MAX_REQUESTS {
            self.requests.remove(self.requests.iter().position(|request| request.outcome.is_some()).ok_or(BUSY)?);
        }
        self.last_ticket += 1;
        let (ticket, is_pulse) = (self.last_ticket, matches!(write, Write::Command(Demand::Pulse(_))));
        self.requests.push_back(Request { ticket, point, is_pulse, outcome: None });
        self.errands.push(Errand { ticket, point, write });
        Ok(ticket as f64)
    }

    fn find_request(&self, ticket: f64) -> Option<&Request> {
        self.requests.iter().find(|request| request.ticket as f64 == ticket)
    }

    /// A ticket from before a takeover is not known, and so neither is its outcome.
    fn status(&self, ticket: f64, of_refusal: fn(&Refusal) -> f64) -> f64 {
        match self.find_request(ticket).map(|request| &request.outcome) {
            Some(None) => PENDING,
            Some(Some(Outcome::Accepted | Outcome::Answered(_))) => 0.0,
            Some(Some(Outcome::Refused(refusal))) => of_refusal(refusal),
            Some(Some(Outcome::Unknown(_))) | None => -1.0,
        }
    }

    fn pulse_status(&mut self, ticket: f64) -> f64 {
        let status = self.status(ticket, |refusal| match refusal {
            Refusal::Forced | Refusal::Offline | Refusal::Interlocked(_) | Refusal::Selected(_) => 2.0,
            Refusal::Pulsing => 3.0,
            _ => 7.0,
        });
        let begun = self.find_request(ticket).filter(|request| status == 0.0 && request.is_pulse);
        let point = begun.and_then(|request| self.site.point(request.point));
        let halves = point.map(|point| match point.pairing {
            Some(tandem_config::Pairing::Closes { trip }) => [point.id, trip],
            _ => [point.id; 2],
        });
        let goes_on =
            halves.into_iter().flatten().any(|id| self.look(id, |_, state| state.rest().is_some()) == Ok(true));
        if goes_on { PENDING } else { status }
    }

    fn set_clock(&self, parts: &[f64], is_local: bool) -> Option<f64> {
        let &[year @ 2019.0..=2037.0, month, day, hour, minute, second, millis @ 0.0..=999.0] = parts else {
            return None;
        };
        let [month, day, hour, minute, second] =
            [month, day, hour, minute, second].map(|part| whole(part).try_into().ok());
        let civil = DateTime::new(whole(year).try_into().ok()?, month?, day?, hour?, minute?, second?, 0).ok()?;
        let time = if is_local { self.site.time_zone.clone() } else { TimeZone::UTC }.to_timestamp(civil).ok()?;
        Some(if self.plant.set_time(Timestamp::from_millis(time.as_millisecond() + whole(millis))) { 1.0 } else { 4.0 })
    }
}

fn field_status(refusal: &Refusal) -> f64 {
    match refusal {
        Refusal::BadValue(_) => 4.0,
        Refusal::Forced | Refusal::Pulsing => 8.0,
        Refusal::Offline => 17.0,
        _ => 18.0,
    }
}

/// Gives nothing for a count of zero.
fn demand(kind: Kind, [on, off]: [f64; 2], count: f64, code: i64) -> Result<Option<Demand>, f64> {
    let count = u8::try_from(whole(count)).or(Err(-6.0))?;
    let time = |millis: f64| Duration::try_from_secs_f64(millis / 1000.0).ok().filter(|time| !time.is_zero());
    let (time, gap) = (time(on), time(off).or(Some(Duration::from_millis(10))));
    let pulse = |stroke| Demand::Pulse(Pulse { stroke, time, gap, count: Some(count) });
    let off = f64::from(kind == Kind::DoubleOutput);
    let demand = match code {
        1 => pulse(Stroke::On),
        2 => pulse(Stroke::Off),
        3 => Demand::Set(off + 1.0),
        4 => Demand::Set(off),
        32 => return Ok(Some(Demand::Clear)),
        65 => pulse(Stroke::Close),
        129 => pulse(Stroke::Trip),
        _ => return Err(-13.0),
    };
    if kind.can_pulse() { Ok((count > 0).then_some(demand)) } else { Err(-10.0) }
}

fn deviation(point: &Point, state: &State) -> f64 {
    let rules = state.rules(&point.rules);
    match (rules.get(Attribute::DeadbandType), rules.get(Attribute::Deadband)) {
        _ if rules.is_on(Attribute::Inhibit) => -1.0,
        (Some(2.0 | 3.0), _) | (Some(1.0), Some(100.0..)) => -1.0,
        _ => rules.deadband(),
    }
}

fn instant(seconds: f64) -> jiff::Timestamp {
    jiff::Timestamp::from_second(whole(seconds.floor())).unwrap_or_default()
}

fn calendar(seconds: f64, part: i64) -> i16 {
    let date = TimeZone::UTC.to_datetime(instant(seconds)).date();
    match part {
        0 => date.year(),
        1 => date.month().into(),
        2 => date.day().into(),
        3 => date.weekday().to_monday_one_offset().into(),
        _ => date.iso_week_date().week().into(),
    }
}

/// On the first Modbus route.
fn by_register(site: &Site, number: i64) -> Option<&Point> {
    let mut servers = site.routes.iter().map(|route| &route.protocol);
    let server: &modbus::Server =
        servers.find_map(|it| if let RouteProtocol::Modbus(server) = it { Some(server) } else { None })?;
    site.point(server.point_at(&format!("{number:05}"))?)
}

/// On the first DNP3 route.
fn by_index(site: &Site, index: i64, kind: i64) -> Option<&Point> {
    let kinds = [Kind::Binary, Kind::BinaryOutput, Kind::Analog, Kind::AnalogOutput, Kind::Counter];
    let kind = *kinds.get(usize::try_from(kind - 1).ok()?)?;
    let mut routes = site.routes.iter().map(|route| &route.protocol);
    let points =
        routes.find_map(|it| if let RouteProtocol::Dnp3(settings) = it { Some(&settings.points) } else { None })?;
    site.point(points.iter().find(|point| point.kind == kind && i64::from(point.index) == index)?.id)
}
