use tandem_points::{Attribute, Kind};

use crate::{DeviceProtocol, Loaded, Severity, Site, Source, binding::Block, difference, parse};

const BINDING: &str = include_str!("../../profile/samples/ss40.toml");
const SS40: &str = include_str!("../../profile/samples/QV-SS40.xml");
const ROOT: &str = include_str!("../../profile/samples/motor-starter-root.xml");
const SITE: &str = r#"format = 1
name = "test"
points = "points.csv"
node.a = {}
port.field = { connect = "127.0.0.1:1502" }
device.pump1 = { protocol = "modbus", port = "field", binding = "ss40" }
"#;
const NO_ROWS: &str = "name,kind\n";
const SETTINGS: &str = "assembly.Settings = { table = \"holding\", address = 300, primary = true }\n";

fn source(settings: &str, points: &str) -> Source {
    let files = [("points.csv", points), ("QV-SS40.xml", SS40), ("motor-starter-root.xml", ROOT)];
    Source { settings: settings.into(), files: files.map(|(name, text)| (name.into(), text.into())).into() }
}

fn load(binding: &str, points: &str) -> Loaded {
    parse(&source(&format!("{SITE}{binding}"), points))
}

fn site(binding: &str, points: &str) -> Site {
    let loaded = load(binding, points);
    loaded.site.unwrap_or_else(|| panic!("{:#?}", loaded.problems))
}

#[track_caller]
fn assert_only_error(loaded: &Loaded, expected: &str) {
    let errors: Vec<_> =
        loaded.problems.iter().filter(|it| it.severity == Severity::Error).map(ToString::to_string).collect();
    assert!(
        loaded.site.is_none() && matches!(&errors[..], [only] if only.contains(expected)),
        "{expected}: {errors:#?}"
    );
}

fn block(binding: &str, name: &str) -> Block {
    let DeviceProtocol::Modbus(settings) = site(binding, NO_ROWS).devices.remove(0).protocol else {
        panic!("it is Modbus")
    };
    settings.bound.unwrap().binding.blocks.iter().find(|block| block.name.contains(name)).unwrap().clone()
}

fn decoded(block: &Block, cells: &[u16]) -> Option<String> {
    Some(block.decode(cells)?.iter().map(ToString::to_string).collect::<Vec<_>>().join(" "))
}

#[test]
fn one_line_gives_a_device_its_points_and_its_profile_travels_with_the_site() {
    let Loaded { site, source: stored, problems } = load(BINDING, NO_ROWS);
    assert_eq!((problems, stored), (vec![], source(&format!("{SITE}{BINDING}"), NO_ROWS)));
    let site = site.unwrap();
    assert_eq!(site.points.len(), 28);
    let expected = [
        ("Ready", Kind::Binary, ""),
        ("Phase currents[2]", Kind::Analog, "A"),
        ("Last trip.Cause", Kind::Analog, ""),
        ("Run", Kind::BinaryOutput, ""),
        ("Ramp time", Kind::AnalogOutput, "s"),
        ("Limits", Kind::Analog, ""),
        ("Clear trip", Kind::BinaryOutput, ""),
    ];
    for (name, kind, units) in expected {
        let point = site.find_point(&format!("pump1.{name}")).unwrap();
        assert_eq!((point.kind, point.units.as_str(), point.device()), (kind, units, Some(0)));
    }
    let rules = |name: &str| &site.find_point(&format!("pump1.{name}")).unwrap().rules;
    let cases =
        [("Rated current", 353.0, 35.3), ("Heatsink temperature", 150.0, -25.0), ("Active power", -1234.0, -12.34)];
    for (name, raw, value) in cases.into_iter().chain([("Run time", 123_456.0, 12_345.6), ("Ramp time", 18.5, 10.25)]) {
        assert_eq!((rules(name).to_value(raw), rules(name).to_raw(value)), (value, raw));
    }
    for name in ["Clear trip", "Trip reset"] {
        assert!(rules(name).is_on(Attribute::Control) && rules(name).get(Attribute::PulseTime) == Some(0.2));
    }
}

#[test]
fn a_row_adds_to_its_point_and_may_make_it_a_counter() {
    let rows = "name,kind,device,high1,interlock\nPUMP1.load,,,120,\npump1.Run time,counter,pump1,,\npump1.Run,,,,pump1.Ready\n";
    let mut site = site(BINDING, rows);
    let [load, time, run] = &site.points[..3] else { panic!("there are three") };
    assert_eq!(
        (&*load.name, load.rules.get(Attribute::High1), load.rules.to_value(34.0)),
        ("pump1.Load", Some(120.0), 85.0)
    );
    assert_eq!((time.kind, time.units.as_str(), time.rules.to_value(7.0)), (Kind::Counter, "0.1 h", 7.0));
    assert_eq!((run.interlock, site.points.len()), (Some(site.find_point("pump1.Ready").unwrap().id), 28));

    // So a row that is added does not restart the device.
    let earlier = self::site(BINDING, "name,kind\nother,binary\npump1.Run time,counter\n");
    site.number_after(&earlier);
    assert_eq!(site.devices, earlier.devices);
}

#[test]
fn a_row_cannot_change_what_the_binding_says() {
    let cases = [
        ("pump1.Rn,binary-output,,,,", "unknown point of pump1 `Rn`\n  cure: did you mean `Run`?"),
        ("pump1.Run,binary,,,,", "kind: the binding makes the point binary-output"),
        ("pump1.Active power,counter,,,,", "only an unsigned input"),
        ("pump1.Heatsink temperature,counter,,,,", "with no offset"),
        ("pump1.Load,,system,,,", "the point is of pump1"),
        ("pump1.Load,,,input:0,,", "address: the binding says"),
        ("pump1.Load,,,,100,", "eng_max: the binding sets it"),
        ("pump1.Clear trip,,,,,yes", "invert: the binding sets it"),
        ("pump1.Load,,,,,\npump1.load,,,,,", "cannot be told from the name on line 2"),
        ("extra,analog,pump1,input:99,,", "its points come from its binding"),
    ];
    for (row, expected) in cases {
        assert_only_error(&load(BINDING, &format!("name,kind,device,address,eng_max,invert\n{row}\n")), expected);
    }
}

#[test]
fn registers_hold_an_image_either_way_round() {
    let expected = Some("1 1 1035 -1234 123456 -0.75".into());
    let cases = [
        ("word_swap = false", [0x0102, 0x040B, 0xFB2E, 0x0001, 0xE240, 0xBF40, 0]),
        ("word_swap = true", [0x0102, 0x040B, 0xFB2E, 0xE240, 0x0001, 0, 0xBF40]),
        (
            "register_bytes = \"low_first\", byte_order = \"little\"",
            [0x0201, 0x040B, 0xFB2E, 0xE240, 0x0001, 0, 0xBF40],
        ),
    ];
    for (keys, cells) in cases {
        let block = block(&BINDING.replace("word_swap = true", keys), "Diagnostics");
        assert_eq!((decoded(&block, &cells), block.encode(|_| None, &cells)), (expected.clone(), Ok(cells.into())));
    }
    let lone = block(BINDING, "Ramp time");
    assert_eq!([0x0012, 0x0112].map(|cell| decoded(&lone, &[cell])), [Some("18".into()), None]);
    let coils = block(
        &BINDING.replace("\"holding\", address = 100, register_bytes = \"low_first\"", "\"coil\", address = 8"),
        "Command",
    );
    assert_eq!(
        (decoded(&coils, &[0, 1, 1]), coils.encode(|_| None, &[0, 1, 1])),
        (Some("0 1".into()), Ok(vec![0, 0, 1]))
    );
}

#[test]
fn a_binding_with_a_slip_has_one_error_that_says_where() {
    let (last, short) =
        ("service.\"Fetch last trip\" = {}", "assembly.\"Short status\" = { table = \"input\", address = 0");
    let cases = [
        (
            "\"Full status\"",
            "\"Ful status\"",
            "site.toml:14: error: binding.ss40.assembly.Ful status: unknown assembly",
        ),
        ("poll = \"1h\"", "pol = \"1h\"", "unknown key `pol`"),
        ("address = 20,", "address = 65530,", "its 7 registers would run past"),
        ("address = 201,", "address = 200,", "are both written, and overlap"),
        ("address = 201,", "address = 201, register_bytes = \"low_first\",", "only to what fills registers"),
        (last, &format!("{short} }}"), "`Full status` and assembly `Short status` share parameters"),
        (last, &SETTINGS.replace("holding", "input"), "the assembly is only written"),
        (last, &SETTINGS.replace("true", "true, poll = \"1s\""), "remove its `poll`"),
        ("identity = ", "# ", "nothing is read from assembly `Nameplate`"),
        ("SS40-B", "SS40-B-too-long", "it is a STRING8"),
        ("Warning = true", "Load = 86", "no raw value stands for exactly that"),
        ("Warning = true", "Load = \"above scale\"", "no good value means"),
        ("Warning = true", "Warn = true", "did you mean `Warning`?"),
        ("\"Within limits\"", "\"Idle\"", "unknown state of this region `Idle`"),
        ("from = \"Starter state\"", "from = \"Load\"", "no enum of states"),
        ("state.\"Limits\"", "state.\"warning\"", "two points would be called `warning`"),
        ("pulse = \"Trip reset\"", "pulse = \"Ramp time\"", "only a BOOL is pulsed"),
        ("pulse = \"Trip reset\"", "pulse = \"Ready\"", "`Ready` is never written"),
        ("hold = \"200ms\"", "await = { Tripped = false }", "cannot wait for more"),
        ("hold = \"200ms\"", "value = 1", "it needs `write`"),
        (
            "pulse = \"Trip reset\", hold = \"200ms\"",
            "write = \"Trip reset\", value = true",
            "would repeat `Trip reset`",
        ),
        (last, "service.\"Store ramp\" = {}", "it takes either `pulse` or `write`"),
        ("assembly.\"Trip report\"", "#", "`Last trip` is never read"),
        (last, "present = []", "a specific profile has only what is present"),
        ("\"QV-SS40.xml\"", "\"motor-starter-root.xml\"\npresent = \"Wrning\"", "did you mean `Warning`?"),
    ];
    for (old, new, expected) in cases {
        assert!(BINDING.contains(old), "{old}");
        assert_only_error(&load(&BINDING.replacen(old, new, 1), "name,kind\npump1.Run,\n"), expected);
    }
    site(&BINDING.replace(last, &format!("{short}, primary = true }}")), NO_ROWS);
    let device = |keys: &str| parse(&source(&(SITE.replace("binding = \"ss40\"", keys) + BINDING), NO_ROWS));
    assert_only_error(&device("binding = \"s40\""), "did you mean `ss40`?");
    assert_only_error(&device("binding = \"ss40\", order = \"CDAB\""), "the binding says how");
    assert_only_error(&device("binding = \"ss40\", max_registers = 6"), "is 7 registers, and is never split");
}

#[test]
fn no_member_of_an_assembly_that_cannot_be_read_is_made_up() {
    let binding = format!("{BINDING}{SETTINGS}");
    site(&binding, NO_ROWS);
    assert_only_error(&load(&binding.replace("parameter.\"Ramp time\"", "#"), NO_ROWS), "`Ramp time` would be lost");
}

#[test]
fn a_root_is_bound_with_the_optional_items_that_are_present() {
    let binding = |present: &str| {
        let command = "assembly.\"Reversing command\" = { table = \"coil\", address = 0 }";
        load(&format!("[binding.ss40]\nprofile = \"motor-starter-root.xml\"\n{present}\n{command}"), NO_ROWS)
    };
    assert_only_error(&binding(""), "present: it is missing");
    assert_only_error(&binding("present = [\"Reversing command\"]"), "parameter `Reverse` is optional");
    let Loaded { site, problems, .. } = binding("present = [\"Reversing command\", \"Reverse\"]");
    assert_eq!(site.unwrap().points.len(), 3);
    let left_out: Vec<_> = problems.iter().map(|problem| problem.message.rsplit(": ").next().unwrap()).collect();
    assert_eq!(left_out, ["`Ready`, `Running`, `Tripped`, `Starter state`", "`Clear trip`"]);
}

#[test]
fn a_profile_is_checked_with_its_site() {
    let mut wrong = source(&format!("{SITE}{BINDING}"), NO_ROWS);
    wrong.files.insert("QV-SS40.xml".into(), SS40.replacen("0...20000", "0...30000", 1));
    let expected =
        "QV-SS40.xml:75: error: parameter `Motor current`: it differs from the parent's in its range [inherited]";
    assert_only_error(&parse(&wrong), expected);

    let mut twins =
        source(&format!("{SITE}{BINDING}{}", BINDING.replace("ss40]", "b]").replace("\"QV-", "\"b/")), NO_ROWS);
    twins.files.insert("b/SS40.xml".into(), SS40.replace("0...118", "0...100"));
    assert_only_error(&parse(&twins), "differ, and have one ID and version");
}

#[test]
fn a_change_within_a_case_of_a_state_is_listed() {
    let [old, new] = ["Warning", "Tripped"].map(|name| source(&BINDING.replace("Warning", name), NO_ROWS));
    let changes = difference(&old, &new);
    assert!(matches!(&changes[..], [only] if only.contains("state.Limits.when") && only.contains("Tripped = true")));
}
