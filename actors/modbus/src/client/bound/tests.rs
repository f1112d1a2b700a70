use std::{collections::BTreeMap, time::Duration};

use tandem_actor::{Moment, Refusal};
use tandem_config::{DeviceProtocol, Site, Source, binding::Bound, modbus::Settings};
use tandem_points::{Quality, Timestamp};

use super::edit::{Edit, Fresh, Step};
use crate::{
    client::scanner::{News, Scanner},
    pdu::{self, Exception, Request},
};

const BINDING: &str = include_str!("../../../../../cluster-config/profile/samples/ss40.toml");
const SS40: &str = include_str!("../../../../../cluster-config/profile/samples/QV-SS40.xml");
const SITE: &str = r#"format = 1
name = "test"
points = "points.csv"
node.a = {}
port.field = { connect = "127.0.0.1:1502" }
device.p = { protocol = "modbus", port = "field", binding = "ss40", retries = 0 }
"#;
/// The addresses of the blocks.
const ALL: [u16; 7] = [30, 0, 10, 20, 100, 200, 201];

/// A scanner, and the starter that it polls.
struct Bench {
    site: Site,
    settings: Settings,
    scanner: Scanner,
    now: Moment,
    /// By address, in whichever table.
    registers: Vec<u16>,
    /// The last raw value and the flags of each point.
    points: BTreeMap<String, (f64, Quality)>,
}

impl Bench {
    fn new(binding: &str) -> Self {
        let files =
            [("points.csv", "name,kind\n"), ("QV-SS40.xml", SS40)].map(|(name, text)| (name.into(), text.into()));
        let loaded = tandem_config::parse(&Source {
            settings: SITE.to_owned() + &binding.replace("parent =", "#"),
            files: files.into(),
        });
        let site = loaded.site.unwrap_or_else(|| panic!("{:#?}", loaded.problems));
        let DeviceProtocol::Modbus(settings) = site.devices[0].protocol.clone() else { panic!("it is Modbus") };
        let (now, mut registers) = (Moment::at(Timestamp::default()), vec![0; 400]);
        registers[..6].copy_from_slice(&[0x0388, 0x0300, 300, 298, 300, 302]);
        registers[30..33].copy_from_slice(&[0x5353, 0x3430, 0x2D42]);
        registers[200] = 353;
        Self { scanner: Scanner::new(&settings, now.instant), site, settings, now, registers, points: BTreeMap::new() }
    }

    fn note(&mut self, News { readings, reports }: News) {
        let lost = readings.into_iter().map(|it| (it.point, f64::NAN, it.value.unwrap_err()));
        for (id, value, quality) in
            lost.chain(reports.into_iter().map(|(id, it)| (id, it.sample.value, it.sample.quality)))
        {
            let point = self.points.entry(self.site.point(id).unwrap().name[2..].into()).or_insert((0.0, quality));
            *point = (if value.is_nan() { point.0 } else { value }, quality);
        }
    }

    /// Answers the next read, and gives its address.
    fn answer(&mut self) -> u16 {
        let Some((Request::Read { table, offset, count }, due)) = self.scanner.next_read() else { panic!("no read") };
        self.now.instant = self.now.instant.max(due);
        let data = pdu::counted(table, &self.registers[usize::from(offset)..][..usize::from(count)]);
        let news = self.scanner.handle_data(&data, self.now);
        self.note(news);
        offset
    }

    /// Answers all that is due within `seconds`, and gives the addresses.
    fn run(&mut self, seconds: u64) -> Vec<u16> {
        let end = self.now.instant + Duration::from_secs(seconds);
        std::iter::from_fn(|| (self.scanner.next_read()?.1 <= end).then(|| self.answer())).collect()
    }

    fn bound(&self) -> &Bound {
        self.settings.bound.as_ref().unwrap()
    }

    fn step(&self, name: &str, raw: f64, rest: Option<f64>) -> Result<Step<'_>, Refusal> {
        let (Bound { binding, points }, id) = (self.bound(), self.site.find_point(&format!("p.{name}")).unwrap().id);
        Step::of(binding, binding.role(points.iter().find(|point| point.id == id).unwrap()), raw, rest)
    }

    /// The edit that a command comes to, and what is read for it.
    fn edit(&self, name: &str, raw: f64, rest: Option<f64>) -> (Edit, Fresh) {
        let (Ok(Step::Write(edit)), binding) = (self.step(name, raw, rest), &self.bound().binding) else {
            panic!("no write")
        };
        let read = |at: usize| {
            let block = &binding.blocks[at];
            (at, self.registers[usize::from(block.offset)..][..usize::from(block.count)].to_vec())
        };
        let fresh = edit.needs(binding).into_iter().map(read).collect();
        (edit, fresh)
    }

    fn written(&self, name: &str, raw: f64) -> Result<Vec<u16>, Refusal> {
        let (edit, fresh) = self.edit(name, raw, (name == "Clear trip").then_some(0.0));
        edit.cells(&self.bound().binding, &fresh)
    }
}

#[test]
fn the_nameplate_is_read_first_and_each_block_at_its_own_rate() {
    let mut bench = Bench::new(BINDING);
    assert_eq!(bench.run(0), [ALL, ALL].concat());
    assert!(bench.points.len() == 28 && bench.points.values().all(|(_, quality)| quality.is_good()));
    let reads = bench.run(120);
    assert_eq!(ALL.map(|address| reads.iter().filter(|&&read| read == address).count()), [2, 120, 0, 12, 120, 2, 2]);
    bench.scanner.hurry(bench.now.instant);
    assert_eq!(bench.run(0), ALL);
}

#[test]
fn what_the_profile_does_not_allow_never_looks_good() {
    let mut bench = Bench::new(&BINDING.replace("Warning = true", "Load = { above = 100 }"));
    bench.run(0);
    let seen = |bench: &Bench| ["Load", "Motor current", "Starter", "Limits"].map(|name| bench.points[name]);
    let (good, invalid) = (Quality::GOOD, Quality::INVALID);
    assert_eq!(seen(&bench), [(34.0, good), (300.0, good), (3.0, good), (0.0, good)]);
    bench.registers[..3].copy_from_slice(&[41 << 2, 0x0400, 0xFFFF]);
    bench.run(1);
    assert_eq!(seen(&bench), [(41.0, good), (300.0, invalid), (4.0, good), (1.0, good)]);
    bench.registers[..3].copy_from_slice(&[61 << 2, 0x0900, 0]);
    bench.run(1);
    assert_eq!(seen(&bench), [(61.0, Quality::OVER_RANGE), (0.0, good), (4.0, invalid), (1.0, invalid)]);
}

#[test]
fn after_a_silence_nothing_is_good_until_the_nameplate_has_been_read_again() {
    let mut bench = Bench::new(BINDING);
    bench.run(5);
    let news = bench.scanner.handle_silence(bench.now);
    bench.note(news);
    assert_eq!(bench.answer(), 100);
    assert!(bench.points.values().all(|&(_, quality)| quality == Quality::COMM_LOST));
    bench.registers[32] = 0x2D43;
    bench.run(1);
    assert!(bench.points.values().all(|&(_, quality)| quality == Quality::SUSPECT));
    assert!(bench.scanner.mismatch().unwrap().ends_with("its Order code is \"SS40-C\""));
    bench.registers[32] = 0x2D42;
    bench.run(60);
    assert!(bench.points.values().all(|(_, quality)| quality.is_good()) && bench.scanner.mismatch().is_none());
}

#[test]
fn a_slow_block_that_has_failed_is_soon_read_again() {
    let mut bench = Bench::new(&BINDING.replace("identity =", "#").replace("assembly.\"Nameplate", "#"));
    bench.answer();
    let news = bench.scanner.handle_refusal(Exception::ILLEGAL_ADDRESS, bench.now);
    bench.note(news);
    bench.run(0);
    assert_eq!([bench.points["Last trip.Count"].1, bench.points["Ready"].1], [Quality::INVALID, Quality::GOOD]);
    assert_eq!(bench.run(2), [0, 10, 100, 0, 100]);

    let news = bench.scanner.handle_silence(bench.now);
    bench.note(news);
    bench.run(2);
    assert!(bench.points.values().all(|(_, quality)| quality.is_good()));
}

#[test]
fn a_write_keeps_the_other_members_and_never_raises_a_trigger() {
    let mut bench = Bench::new(BINDING);
    bench.registers[100] = 0xFFFF;
    assert_eq!(bench.written("Run", 0.0), Ok(vec![0]));
    assert_eq!(bench.written("Clear trip", 0.0), Ok(vec![1]));
    let lowering = |bench: &Bench| {
        let (edit, fresh) = bench.edit("Clear trip", 1.0, Some(0.0));
        edit.lowering(&bench.bound().binding, &fresh).map(|it| it.cells(&bench.bound().binding, &fresh))
    };
    assert_eq!(lowering(&bench), Some(Ok(vec![1])));
    // The device has lowered the trigger by itself.
    bench.registers[100] = 1;
    assert_eq!((bench.written("Run", 1.0), lowering(&bench)), (Ok(vec![1]), None));
    assert_eq!(bench.written("Clear trip", 1.0), Ok(vec![5]));
}

#[test]
fn an_assembly_that_is_only_written_takes_its_other_members_from_where_they_are_read() {
    let binding = format!("{BINDING}assembly.Settings = {{ table = \"holding\", address = 300, primary = true }}");
    let mut bench = Bench::new(&binding);
    assert_eq!(bench.written("Ramp time", 18.5), Ok(vec![353, 0x1300]));
    bench.registers[200] = 4001;
    assert!(matches!(bench.written("Ramp time", 18.5), Err(Refusal::Unsuited(why)) if why.contains("5...4000")));
}

#[test]
fn a_service_is_called_only_by_the_rise_of_a_pulse() {
    let bench = Bench::new(&format!("{BINDING}service.\"Store ramp\" = {{ write = \"Rated current\", value = 7.5 }}"));
    for name in ["Clear trip", "Trip reset", "Fetch last trip", "Store ramp"] {
        for rest in [None, Some(1.0)] {
            assert!(matches!(bench.step(name, 1.0, rest), Err(Refusal::Unsuited(_))), "{name}");
        }
    }
    assert_eq!(bench.step("Fetch last trip", 1.0, Some(0.0)), Ok(Step::Fetch(&[1])));
    let (edit, fresh) = bench.edit("Store ramp", 1.0, Some(0.0));
    assert_eq!(edit.cells(&bench.bound().binding, &fresh), Ok(vec![75]));
    assert_eq!(bench.step("Store ramp", 0.0, Some(0.0)), Ok(Step::Nothing));
    assert!(matches!(bench.step("Ramp time", 118.5, None), Err(Refusal::BadValue(_))));
}
