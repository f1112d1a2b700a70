//! Reads the point list.

mod bound;
mod links;
pub(crate) mod number;
mod row;
mod sheet;

use std::sync::Arc;

use hashbrown::HashMap;
use tandem_points::{Attribute, Conflict, Index, Key, Kind, PointId, Rules};

use self::links::Links;
pub(crate) use self::{
    row::{Row, YES_OR_NO, without_zero_fraction},
    sheet::Sheet,
};
use crate::{
    Point, Pulsing, attribute, dnp3, iec104, modbus,
    point::name_at,
    problem::{Flaw, Report, quoted},
    profibus,
    settings::{Draft, value},
    site::{Device, DeviceProtocol, Route, RouteProtocol},
    system::{self, Datum},
};

pub(crate) const MAX_MEGABYTES: u64 = 256;
const MAX_POINTS: usize = 2_000_000;
const MAX_NAME_CHARACTERS: usize = 128;

/// The columns that every site has. Each route adds its own.
pub(crate) fn columns() -> impl Iterator<Item = &'static str> {
    let own = ["name", "kind", "device", "address", "type", "order", "units", "description", "interlock", "trip"];
    own.into_iter().chain(Attribute::ALL.iter().map(|attribute| attribute.name()))
}

pub(crate) fn read(text: &str, draft: &mut Draft, report: &mut Report) {
    let Some(sheet) = Sheet::find(text, report) else { return };
    let columns = read_header(&sheet, draft, report);
    let devices = draft.devices.iter().enumerate().map(|(place, (name, _))| (name.to_lowercase(), place)).collect();
    let tuning = |(name, route): &(String, Option<Route>)| {
        let all = attributes(route.as_ref()).iter().map(|attribute| format!("{name}.{attribute}"));
        all.filter(|column| columns.contains_key(column)).collect()
    };
    let mut reader = PointReader {
        tuning: draft.routes.iter().map(tuning).collect(),
        slaves: slaves(draft).collect(),
        system_data: draft.system_data(),
        draft,
        devices,
        attributes: Attribute::ALL.iter().copied().filter(|attribute| columns.contains_key(attribute.name())).collect(),
        lines: Vec::new(),
        keys: Index::default(),
        units: HashMap::new(),
        rules: HashMap::new(),
        kinds: Kind::ALL.into_iter().filter(|kind| !kind.is_shadow()).map(|kind| (kind.name(), kind)).collect(),
        links: Links::default(),
    };
    let mut claims = HashMap::new();
    for (line, cells) in sheet.rows() {
        if reader.lines.len() == MAX_POINTS {
            return report.error(line, Flaw::new(format!("there are more than {MAX_POINTS} points"), "split the site"));
        }
        if report.is_full() {
            return;
        }
        let Some(cells) = report.accept(line, cells) else { continue };
        let mut row =
            Row { line, cells: &cells, separator: sheet.separator, columns: &columns, claims: &mut claims, report };
        if cells.iter().zip(&sheet.header.1).any(|(cell, heading)| heading.is_empty() && !cell.is_empty()) {
            row.error(Flaw::new(
                "a cell is in a column that has no name",
                "name the column; one that begins with # is ignored",
            ));
        }
        reader.read(&mut row);
    }
    let (line, separator) = (sheet.header.0, sheet.separator);
    reader.add_unlisted(&mut Row { line, cells: &[], separator, columns: &columns, claims: &mut claims, report });
    reader.links.resolve(reader.draft, report);
    for Route { name, protocol, .. } in reader.draft.routes.iter_mut().filter_map(|(_, route)| route.as_mut()) {
        let RouteProtocol::Iec104(settings) = protocol else { continue };
        for (point, flaw) in settings.finish(name, &reader.draft.points) {
            report.error(reader.lines[point.index()], flaw);
        }
    }
}

fn has_points(route: &Route) -> bool {
    !matches!(route.protocol, RouteProtocol::Terminal(_) | RouteProtocol::Mail(_))
}

/// The places of the PROFIBUS devices.
fn slaves(draft: &Draft) -> impl Iterator<Item = usize> {
    let protocols = draft.devices.iter().map(|(_, device)| device.as_ref().map(|device| &device.protocol));
    protocols.enumerate().filter(|(_, it)| matches!(it, Some(DeviceProtocol::Profibus(_)))).map(|(place, _)| place)
}

fn attributes(route: Option<&Route>) -> &'static [&'static str] {
    match route.map(|route| &route.protocol) {
        Some(RouteProtocol::Dnp3(_)) => dnp3::Settings::ATTRIBUTES,
        Some(RouteProtocol::Iec104(_)) => iec104::Settings::ATTRIBUTES,
        Some(RouteProtocol::Modbus(_)) => modbus::Server::ATTRIBUTES,
        Some(RouteProtocol::Terminal(_) | RouteProtocol::Mail(_)) | None => &[],
    }
}

/// The position of each column, by its name as the site file spells it.
fn read_header(sheet: &Sheet<'_>, draft: &Draft, report: &mut Report) -> HashMap<String, usize> {
    let mut known: Vec<String> = columns().map(String::from).collect();
    for (name, route) in draft.routes.iter().filter(|(_, route)| route.as_ref().is_none_or(has_points)) {
        known.push(name.clone());
        known.extend(attributes(route.as_ref()).iter().map(|attribute| format!("{name}.{attribute}")));
    }
    for (name, _) in slaves(draft).map(|place| &draft.devices[place]) {
        known.push(name.clone());
        known.extend(profibus::Settings::ATTRIBUTES.iter().map(|attribute| format!("{name}.{attribute}")));
    }
    let is_of_broken_route = |heading: &str| {
        let prefix = heading.split('.').next().unwrap_or_default();
        draft.routes.iter().any(|(name, route)| route.is_none() && name.eq_ignore_ascii_case(prefix))
    };
    let (line, headings) = &sheet.header;
    let mut columns = HashMap::new();
    for (position, heading) in headings.iter().enumerate() {
        if heading.is_empty() || heading.starts_with('#') || is_of_broken_route(heading) || report.is_full() {
            continue;
        }
        let plain = heading.replace(' ', "_");
        match known.iter().find(|name| name.eq_ignore_ascii_case(&plain)) {
            None => report.error(*line, Flaw::unknown("column", heading, known.iter().map(String::as_str))),
            Some(name) if columns.insert(name.clone(), position).is_some() => {
                report.error(*line, Flaw::new(format!("there are two columns `{name}`"), "remove one"));
            }
            Some(_) => {}
        }
    }
    let is_gateway = |route: &Route| matches!(&route.protocol, RouteProtocol::Modbus(it) if !it.forward.is_empty());
    let routes = draft.routes.iter().filter_map(|(_, route)| route.as_ref());
    for Route { name, .. } in routes.filter(|it| has_points(it) && !is_gateway(it) && !columns.contains_key(&it.name)) {
        let cure = format!("add a column `{name}` with each point's place on that route");
        report.warn(*line, Flaw::new(format!("route.{name} has no points"), cure));
    }
    columns
}

/// All that makes [`Rules`], in a form that can be hashed.
type RulesKey = (Kind, bool, Vec<(Attribute, u64)>);

struct PointReader<'a> {
    draft: &'a mut Draft,
    /// Places in the draft, by lower-case name.
    devices: HashMap<String, usize>,
    /// Those of the PROFIBUS devices.
    slaves: Vec<usize>,
    system_data: Vec<(String, Datum)>,
    /// Those that have a column.
    attributes: Vec<Attribute>,
    /// For each route, the columns of its attributes that there are.
    tuning: Vec<Vec<String>>,
    links: Links,
    /// The line of each point so far.
    lines: Vec<usize>,
    /// The rows so far, by their names on disk.
    keys: Index,
    kinds: Vec<(&'static str, Kind)>,
    /// Those that rows have had, for others to share.
    units: HashMap<String, Arc<String>>,
    rules: HashMap<RulesKey, Arc<Rules>>,
}

impl PointReader<'_> {
    fn read(&mut self, row: &mut Row<'_>) {
        let name = row.required("name", "give the point a name", read_name).unwrap_or_default();
        if self.read_bound(name, row) {
            return;
        }
        let kind =
            row.required("kind", "write one such as binary or analog", |word| value::choose("kind", word, &self.kinds));
        let is_of_system = row.text("device").is_some_and(|name| name.eq_ignore_ascii_case(system::DEVICE));
        let device = if is_of_system { None } else { row.optional("device", |name| self.find_device(name)) };
        let Some(kind) = kind else { return };
        let id = PointId::new(self.lines.len());
        self.lines.push(row.line);
        let mut point = Point {
            id,
            name: name.into(),
            kind,
            device: device.map(|place| place.try_into().expect("the site file is limited to a few megabytes")),
            datum: if is_of_system { self.read_datum(kind, row).map(Box::new) } else { None },
            units: self.share_units(row.text("units").unwrap_or_default()),
            description: row.text("description").unwrap_or_default().into(),
            rules: self.read_rules(kind, row.text("device").is_some(), &[], row),
            interlock: None,
            pairing: None,
            pulsing: Pulsing::Here,
            encoding: None,
        };
        if !name.is_empty() {
            self.register(&point, row);
        }
        if row.text("device").is_none() {
            for column in ["address", "type", "order"] {
                row.forbid(column, "it needs a device", "name the point's device, or leave this cell empty");
            }
        }
        device.into_iter().for_each(|place| self.map_to_device(place, &mut point, row));
        self.add(point, row);
    }

    /// Reads the columns that link the point to others, and those that show it to masters.
    fn add(&mut self, point: Point, row: &mut Row<'_>) {
        let (id, kind) = (point.id, point.kind);
        for &place in &self.slaves {
            if let Some(Device { name, protocol: DeviceProtocol::Profibus(slave), .. }) =
                &mut self.draft.devices[place].1
            {
                slave.show(name, id, kind, row);
            }
        }
        self.links.note(&point, row);
        for ((_, route), tuning) in self.draft.routes.iter_mut().zip(&self.tuning) {
            route.iter_mut().for_each(|route| map_to_route(route, tuning, id, kind, row));
        }
        self.draft.points.push(point);
    }

    fn map_to_device(&mut self, place: usize, point: &mut Point, row: &mut Row<'_>) {
        let Some(Device { name, protocol, .. }) = &mut self.draft.devices[place].1 else { return };
        let (id, kind) = (point.id, point.kind);
        match protocol {
            DeviceProtocol::Modbus(settings) => point.encoding = settings.map(place, id, kind, row),
            DeviceProtocol::Dnp3(settings) => settings.map(place, point, row),
            DeviceProtocol::Iec104(settings) => settings.map(place, point, row),
            DeviceProtocol::Profibus(settings) => settings.map(name, point, row),
            DeviceProtocol::Hart(settings) => settings.map(id, kind, row),
            DeviceProtocol::Sntp(settings) => settings.map(id, kind, row),
            DeviceProtocol::Gpio(settings) => settings.map(place, id, kind, row),
            DeviceProtocol::Iio(settings) => settings.map(id, kind, row),
            DeviceProtocol::Simulator(settings) => settings.map(id, kind, row),
        }
    }

    fn share_units(&mut self, units: &str) -> Arc<String> {
        self.units.entry_ref(units).or_insert_with(|| Arc::new(units.into())).clone()
    }

    /// `bound` are the attributes that the point has from a binding.
    fn read_rules(
        &mut self,
        kind: Kind,
        has_source: bool,
        bound: &[(Attribute, f64)],
        row: &mut Row<'_>,
    ) -> Arc<Rules> {
        let (mut rules, mut is_readable) = (Rules::new(kind, has_source), true);
        bound.iter().for_each(|&(attribute, value)| rules.set(attribute, Some(value)));
        for &attribute in &self.attributes {
            let (column, separator) = (attribute.name(), row.separator);
            if rules.get(attribute).is_some() {
                row.forbid(column, "the binding sets it", "leave this cell empty");
                continue;
            }
            rules.set(attribute, row.optional(column, |text| attribute::read(attribute, text, separator)));
            is_readable &= rules.get(attribute).is_some() == row.text(column).is_some();
        }
        let conflicts = rules.conflicts().into_iter().chain(rules.disorder()).filter(|_| is_readable);
        for Conflict { attribute, problem, cure } in conflicts {
            row.error(Flaw::new(problem, cure).of(attribute.name()));
        }
        let given: Vec<_> = rules.given().iter().map(|&(attribute, value)| (attribute, value.to_bits())).collect();
        self.rules.entry((kind, has_source, given)).or_insert_with(|| rules.into()).clone()
    }

    fn find_device(&self, name: &str) -> Result<usize, Flaw> {
        let known = self.draft.devices.iter().map(|(name, _)| name.as_str()).chain([system::DEVICE]);
        self.devices.get(&name.to_lowercase()).copied().ok_or_else(|| Flaw::unknown("device", name, known))
    }

    fn read_datum(&self, kind: Kind, row: &mut Row<'_>) -> Option<Datum> {
        for column in ["type", "order"] {
            row.forbid(column, "system data has none", "leave this cell empty");
        }
        row.required("address", "write a name such as node.a.up", |name| system::find(&self.system_data, name, kind))
    }

    fn register(&mut self, point: &Point, row: &mut Row<'_>) {
        // Keys are hashes, so this also catches the one pair in billions that would share one.
        let (points, position) = (&self.draft.points, point.id.index());
        let added = self.draft.names.add(&Key::of_name(&point.name), position, name_at(points));
        if let Err(other) = added.and_then(|()| self.keys.add(&point.key(), position, |row| points[row].key())) {
            let message = format!("{} cannot be told from the name on line {}", quoted(&point.name), self.lines[other]);
            row.error(Flaw::new(message, "rename one; letter case makes no difference").of("name"));
        }
    }
}

fn read_name(name: &str) -> Result<&str, Flaw> {
    if name.chars().count() > MAX_NAME_CHARACTERS || name.chars().any(char::is_control) {
        let cure = format!("use at most {MAX_NAME_CHARACTERS} characters, and no tab or line break");
        return Err(Flaw::new(format!("{} cannot be a point's name", quoted(name)), cure));
    }
    Ok(name)
}

fn map_to_route(route: &mut Route, tuning: &[String], id: PointId, kind: Kind, row: &mut Row<'_>) {
    let name = &route.name;
    if row.text(name).is_none() {
        for column in tuning {
            let cure = "give the point a place on this route, or leave this cell empty";
            row.forbid(column, "the point is not on this route", cure);
        }
        return;
    }
    match &mut route.protocol {
        RouteProtocol::Dnp3(settings) => settings.map(id, kind, name, row),
        RouteProtocol::Iec104(settings) => settings.map(id, kind, name, row),
        RouteProtocol::Modbus(server) => server.map(id, kind, name, row),
        RouteProtocol::Terminal(_) | RouteProtocol::Mail(_) => {}
    }
}
