//! Reads `site.toml`.
//!
//! A value with an error is reported and replaced by a stand-in, so that checking can go on. No
//! stand-in reaches a [`Site`], since a site with an error is never finished.

mod cluster;
mod duties;
mod nodes;
mod ports;
mod section;
mod sharing;
pub(crate) mod value;

use std::sync::Arc;

use jiff::tz::TimeZone;
use tandem_points::{Index, Kind, PointId};
use toml::de::DeTable;

pub(crate) use self::section::Section;
use crate::{
    Point, Port, Shadow,
    binding::{Bindings, Shelf},
    dnp3, iec104,
    problem::{Flaw, Report},
    site::{Device, Exposure, Node, Route, RouteProtocol, Router, Site, TimeSource},
    source::Files,
    system::{self, Datum},
    task::{Conversion, MAX_TASKS, Task},
    telemetry,
    text::Lines,
};

const FORMAT: u32 = 1;
pub(crate) const MAX_MEGABYTES: u64 = 4;
const USUAL_HISTORY_BYTES: u64 = 256_000_000;

/// A site as far as it has been read. A device or route is `None` if its protocol is unknown.
#[derive(Debug)]
pub(crate) struct Draft {
    pub(crate) name: String,
    exposure: Exposure,
    cluster: cluster::Cluster,
    telemetry: telemetry::Settings,
    history_bytes: u64,
    pub(crate) time_zone: TimeZone,
    pub(crate) tasks: Vec<Task>,
    nodes: Vec<Node>,
    router: Option<Router>,
    floating: Vec<Port<String>>,
    pub(crate) point_list: Option<String>,
    pub(crate) profiles: Shelf,
    pub(crate) devices: Vec<(String, Option<Device>)>,
    pub(crate) routes: Vec<(String, Option<Route>)>,
    pub(crate) points: Vec<Point>,
    pub(crate) names: Index,
}

impl Draft {
    pub(crate) fn system_data(&self) -> Vec<(String, Datum)> {
        system::all(
            self.nodes.iter().map(|node| &node.name),
            self.devices.iter().map(|(name, _)| name),
            self.routes.iter().map(|(name, _)| name),
            self.tasks.iter().map(|task| &task.name),
        )
    }

    /// Gives the shadows on each route ids of their own, after those of the rows.
    fn make_shadows(&mut self) -> Vec<Shadow> {
        let mut shadows = Vec::new();
        for route in self.routes.iter_mut().filter_map(|(_, route)| route.as_mut()) {
            let mut number = |id: &mut PointId, kind: Kind| {
                if kind.is_shadow() {
                    let original = std::mem::replace(id, PointId::new(self.points.len() + shadows.len()));
                    shadows.push(Shadow::new(*id, kind, &self.points[original.index()], &route.name));
                }
            };
            match &mut route.protocol {
                RouteProtocol::Dnp3(dnp3::Settings { points, .. }) => {
                    points.iter_mut().for_each(|point| number(&mut point.id, point.kind));
                    points.sort_by_key(|point| point.id);
                }
                RouteProtocol::Iec104(iec104::Settings { monitored, .. }) => {
                    let monitored = Arc::make_mut(monitored);
                    monitored.iter_mut().for_each(|point| number(&mut point.id, point.kind));
                    monitored.sort_by_key(|point| point.id);
                }
                RouteProtocol::Modbus(_) | RouteProtocol::Terminal(_) | RouteProtocol::Mail(_) => {}
            }
        }
        shadows
    }

    pub(crate) fn finish(mut self) -> Site {
        let shadows = self.make_shadows();
        Site {
            name: self.name,
            exposure: self.exposure,
            subscribers: self.cluster.subscribers,
            failover: self.cluster.failover,
            tiebreak: self.cluster.tiebreak,
            time_source: self.cluster.time_source,
            time_interval: self.cluster.time_interval,
            telemetry: self.telemetry,
            history_bytes: self.history_bytes,
            rows: (0..self.points.len() + shadows.len()).map(|row| Some(PointId::new(row))).collect(),
            shadows,
            router: self.router,
            tasks: self.tasks,
            time_zone: self.time_zone,
            floating: self.floating,
            nodes: self.nodes,
            devices: self.devices.into_iter().filter_map(|(_, device)| device).collect(),
            routes: self.routes.into_iter().filter_map(|(_, route)| route).collect(),
            points: self.points,
            names: self.names,
        }
    }
}

pub(crate) fn read(text: &str, files: &Files<'_>, report: &mut Report) -> Option<Draft> {
    let lines = Lines::of(text);
    let (document, errors) = DeTable::parse_recoverable(text);
    for error in errors {
        let line = lines.at(error.span().map_or(0, |span| span.start));
        let cure = "write `key = value` or `[heading]`, each once, with text in straight double quotes";
        report.error(line, Flaw::new(format!("this is not valid TOML: {}", error.message()), cure));
        report.close_line(line);
    }

    let mut top = Section::top(document.get_ref(), &lines, report);
    let format = top.required("format", "format = 1", value::integer(1..=u32::MAX));
    if let Some(format) = format.filter(|&format| format != FORMAT) {
        let message = format!("this release of Tandem reads format {FORMAT}, not {format}");
        top.error("format", Flaw::new(message, "upgrade Tandem"));
        return None;
    }
    let draft = read_top(&mut top, files);
    top.finish();
    Some(draft)
}

fn read_top(top: &mut Section<'_>, files: &Files<'_>) -> Draft {
    let name = top.required("name", "name = \"riverside\"", |value| {
        value::text(value).and_then(|name| value::check_name(name).map(|()| name.to_owned()))
    });
    let point_list = top.required("points", "points = \"points.csv\"", value::file(files));
    let exposure = nodes::read_exposure(top);
    let (nodes, listeners) = nodes::read(top, exposure);
    let (ports, sharing) = (ports::Ports::read(top, &nodes), sharing::Sharing::new(listeners));
    let (bindings, profiles) = Bindings::read(top, files);
    let mut surroundings = duties::Surroundings { nodes: &nodes, ports, sharing, files, bindings };
    let devices = top.each("device", |name, section| surroundings.read_device(name, section));
    let routes = top.each("route", |name, section| surroundings.read_route(name, section, &devices));
    let (router, tasks) = (surroundings.read_router(top), read_tasks(top, &mut surroundings));
    let floating = surroundings.ports.floating;
    let of_devices = devices.iter().filter(|(_, it)| it.as_ref().is_none_or(Device::can_set_time));
    let of_routes = routes.iter().filter(|(_, it)| it.as_ref().is_none_or(Route::can_set_time));
    let time_sources: Vec<_> = (of_devices.map(|(name, _)| TimeSource::Device(name.clone())))
        .chain(of_routes.map(|(name, _)| TimeSource::Route(name.clone())))
        .collect();
    let cluster = top.table("cluster", |section| cluster::read(section, nodes.len(), exposure, &time_sources));
    let history_bytes = top.table("history", |section| section.optional("size", value::size("1MB", "10GB")));
    Draft {
        name: name.unwrap_or_default(),
        exposure,
        tasks,
        time_zone: top.optional("time_zone", value::time_zone).unwrap_or(TimeZone::UTC),
        telemetry: top.table("telemetry", telemetry::read).unwrap_or_default(),
        history_bytes: history_bytes.flatten().unwrap_or(USUAL_HISTORY_BYTES),
        cluster: cluster.unwrap_or_default(),
        nodes,
        router,
        floating,
        point_list,
        profiles,
        devices,
        routes,
        points: Vec::new(),
        names: Index::default(),
    }
}

fn read_tasks(top: &mut Section<'_>, surroundings: &mut duties::Surroundings<'_>) -> Vec<Task> {
    let tables = top.each("conversion", |_, section| Conversion::read(section));
    let tasks = top.each("task", |name, section| surroundings.read_task(name, section, &tables));
    if tasks.len() > MAX_TASKS {
        top.error("task", Flaw::new(format!("there are more than {MAX_TASKS} tasks"), "give a task several programs"));
    }
    tasks.into_iter().take(MAX_TASKS).map(|(_, task)| task).collect()
}
