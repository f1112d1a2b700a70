//! What the blocks ask of Tandem during a scan. What they want done is carried out once the scan is committed.
//!
//! A service that fails gives the negative of its block's status code.

mod calls;
mod clock;
mod files;
mod modbus;
mod objects;
mod outside;
mod peers;
mod requests;
mod serial;

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
};

use serde::{Deserialize, Serialize};
use tandem_actor::{Demand, Plant, Write};
use tandem_config::{Point, Site, schedule::widen};
use tandem_points::{PointId, Sample, State, Stimulus, Timestamp};

use self::{
    calls::Made,
    clock::{calendar, instant},
    files::{Area, OpenFile},
    objects::{by_index, by_register, deviation},
    peers::PeerList,
    requests::{Request, demand, field_status},
};
pub(crate) use self::{calls::UNDER_WAY, outside::Outside};
use crate::{
    Logic, field,
    logs::{Logs, Row},
    task::{Deed, Errand, Facts, value_write},
    wires::Wire,
};

const BAD_TYPE: f64 = -2.0;
const BAD_VALUE: f64 = -4.0;

macro_rules! services {
    ($kind:ident: $($(#[$about:meta])* $name:ident,)+) => {
        /// Blocks know each by a constant, with `HOST_` before its name.
        #[derive(Clone, Copy, Debug)]
        pub(crate) enum $kind { $($(#[$about])* $name,)+ }

        impl $kind {
            pub(crate) const ALL: &[Self] = &[$(Self::$name),+];
        }
    };
}
use services;

services! {
    Service:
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

/// What moves with a task, beside its variables. It is part of the storage format.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Kept {
    lists: Vec<PeerList>,
    /// Where in the file area a relative path begins.
    folder: String,
}

pub(crate) struct Services<P> {
    logic: Arc<Logic>,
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
    pub(crate) deeds: Vec<Deed>,
    pub(crate) kept: Kept,
    calls: Vec<Made>,
    pub(crate) wires: Vec<Wire>,
    /// Nothing until this scan has needed it.
    pub(crate) area: Option<Area>,
    open_files: Vec<OpenFile>,
    /// The words or characters that a block has handed over, and those and the details that it has been given.
    taken: Vec<u16>,
    given: Vec<u16>,
    details: [f64; 3],
    fault: Option<String>,
    /// The points that the last scan has looked at, and whether this one has. Reading them ahead keeps the scan's
    /// thread, which may be starved, from holding a lock that the protocols need.
    seen: HashMap<PointId, (State, bool)>,
}

#[expect(clippy::cast_possible_truncation, reason = "a block passes its integers as reals")]
fn whole(number: f64) -> i64 {
    number as i64
}

/// Whether `name` is `wanted`, but for letter case and what parts its words.
fn is_called(name: &str, wanted: &str) -> bool {
    let plain = |text: &str| text.replace([' ', '-', '_'], "").to_lowercase();
    plain(name) == plain(wanted)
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
    pub(crate) fn new(logic: Arc<Logic>, plant: P, logs: Logs) -> Self {
        Self {
            facts: Facts::default(),
            time: plant.time(),
            site: plant.site(),
            handles: Vec::new(),
            last_ticket: 0,
            requests: VecDeque::new(),
            errands: Vec::new(),
            deeds: Vec::new(),
            kept: Kept::default(),
            calls: Vec::new(),
            wires: Vec::new(),
            area: None,
            open_files: Vec::new(),
            taken: Vec::new(),
            given: Vec::new(),
            details: [0.0; 3],
            fault: None,
            logic,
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

    /// One that a `DINT` can hold, and that nothing from before a takeover has.
    fn new_id(&mut self) -> i64 {
        self.last_ticket += 1;
        self.last_ticket.cast_signed() % i64::from(i32::MAX) + 1
    }

    /// Closes the program's files and ports, and forgets its calls.
    pub(crate) fn close_all(&mut self) {
        self.open_files.clear();
        self.taken.clear();
        self.calls.clear();
        for mut end in self.wires.iter().map(Wire::end) {
            (end.id, end.unread) = Default::default();
        }
    }

    pub(crate) fn take_fault(&mut self) -> Option<String> {
        let of_ports = || self.wires.iter().find_map(|wire| wire.end().fault.take());
        self.fault.take().or_else(|| self.logs.take_fault()).or_else(of_ports)
    }

    /// The numbers of the [`Outside`] services follow those of the others.
    pub(crate) fn serve(&mut self, number: usize, numbers: &[f64], texts: [&[u16]; 2]) -> Result<f64, f64> {
        match Service::ALL.get(number) {
            Some(&service) => self.serve_inside(service, numbers, texts),
            None => self.serve_outside(*Outside::ALL.get(number - Service::ALL.len()).ok_or(f64::NAN)?, numbers, texts),
        }
    }

    fn serve_inside(&mut self, service: Service, numbers: &[f64], texts: [&[u16]; 2]) -> Result<f64, f64> {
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
        self.logs.entry(is_usb != 0.0, name, row).map(|entry| self.deeds.push(Deed::Log(entry))).is_some().into()
    }
}
