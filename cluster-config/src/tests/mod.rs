mod bindings;
mod diagnostics;
mod dnp3;
mod errors;
mod field;
mod iec104;
mod plant;
mod schedules;
mod spreadsheets;
mod versions;

use std::{fs, time::Duration};

use tandem_points::{Attribute, Class, Kind, Lane, PointId};

use crate::{Address, DeviceProtocol, Loaded, STARTER, Severity, Site, load, modbus};

const SITE: &str = STARTER[0].1;
const POINTS: &str = STARTER[1].1;
const WITNESS: &str = "\n[node.w]\nbus = [\"127.0.0.1:7449\"]\napi = \"127.0.0.1:8083\"\nwitness = true\n";

fn load_files(site: impl AsRef<[u8]>, points: impl AsRef<[u8]>) -> Loaded {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("site.toml"), site).unwrap();
    fs::write(folder.path().join("points.csv"), points).unwrap();
    let mut loaded = load(folder.path());
    for problem in &mut loaded.problems {
        problem.file = problem.file.strip_prefix(folder.path()).unwrap().to_owned();
    }
    loaded
}

fn site(site: impl AsRef<[u8]>, points: impl AsRef<[u8]>) -> Site {
    let loaded = load_files(site, points);
    loaded.site.unwrap_or_else(|| panic!("{:#?}", loaded.problems))
}

fn errors(site: &str, points: &str) -> Vec<String> {
    let loaded = load_files(site, points);
    assert!(loaded.site.is_none());
    loaded.problems.iter().filter(|problem| problem.severity == Severity::Error).map(ToString::to_string).collect()
}

#[test]
fn the_starter_site_means_what_it_says() {
    let site = site(SITE, POINTS);
    assert_eq!(site.failover, Duration::from_millis(150));
    assert_eq!(site.nodes[1].data.to_str(), Some("data/b"));
    assert_eq!(site.routes[0].port.on(1), Some(&Address::Listen(([127, 0, 0, 1], 20001).into())));

    let outflow = site.find_point("OutFlow").unwrap();
    assert_eq!((outflow.units.as_str(), outflow.rules.given()), ("m³/h", &[(Attribute::Deadband, 0.5)][..]));
    let DeviceProtocol::Modbus(device) = &site.devices[0].protocol else { panic!("it is Modbus") };
    let modbus::Point { id, place, .. } = device.points[1];
    assert_eq!(
        (id, place.table, place.offset, place.encoding),
        (outflow.id, modbus::Table::Input, 0, modbus::Type::F32)
    );
}

#[test]
fn inputs_make_events_in_their_usual_classes_and_outputs_make_none() {
    let site = site(SITE, "name,kind,scada\nb,binary,0\na,analog,0\nc,counter,0\no,analog-output,0\n");
    let lanes = [(Kind::Binary, Class::One), (Kind::Analog, Class::Two), (Kind::Counter, Class::Three)];
    let lanes =
        lanes.into_iter().chain([(Kind::FrozenCounter, Class::Three)]).map(|(kind, class)| Lane::new(kind, class));
    let expected: Vec<_> = [0, 1, 2, 4].map(PointId::new).into_iter().zip(lanes).collect();
    assert_eq!(site.routes[0].event_lanes(), expected);
}

#[test]
fn one_node_needs_no_more_than_a_heading() {
    let loaded =
        load_files("format = 1\nname = \"box\"\npoints = \"points.csv\"\n[node.only]\n", "name,kind\nx,analog\n");
    assert_eq!(loaded.problems, []);
    assert_eq!(loaded.site.unwrap().nodes[0].api, ([127, 0, 0, 1], 8081).into());
}

#[test]
fn a_pair_with_one_link_is_warned_of() {
    let problems = load_files(SITE, POINTS).problems;
    assert!(matches!(&problems[..], [only] if only.severity == Severity::Warning && only.message.contains("one link")));
}

#[test]
fn a_witness_is_no_candidate_and_needs_no_ports() {
    let loaded = load_files(format!("{SITE}{WITNESS}"), POINTS);
    assert_eq!(loaded.problems, []);
    let site = loaded.site.unwrap();
    assert_eq!((site.nodes[2].is_witness, &site.routes[0].nodes), (true, &vec![0, 1]));
}
