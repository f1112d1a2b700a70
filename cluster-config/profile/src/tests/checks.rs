use super::{ROOT, SS40, add, array, assembly, edit, findings, member, parameter, sound, without};
use crate::{Kind, read};

/// Each case is an anchor, the text after it and its replacement, and all that is then found.
#[track_caller]
fn try_edits(text: &str, parent: Option<&str>, cases: &[(&str, &str, &str, &str)]) {
    let parent = parent.map(|text| sound(text, None));
    for &(anchor, old, new, expected) in cases {
        assert_eq!(findings(&edit(text, anchor, old, new), parent.as_ref()).join(" "), expected, "{old} to {new}");
    }
}

#[test]
fn xml_has_no_entities_of_its_own_and_is_well_formed() {
    let doctype = r#"<!DOCTYPE a [<!ENTITY b SYSTEM "b.xml">]><ISO15745Profile>"#;
    let cases = [
        ("", "<ISO15745Profile>", doctype, "xml"),
        ("", "SS40-075", "&b;", "xml"),
        ("", "SS40-075", "a & b", "xml"),
        ("", "</Units>", "</Unit>", "xml"),
        ("", "</ISO15745Profile>", "", "xml"),
        ("", "</ISO15745Profile>", "</ISO15745Profile><ISO15745Profile/>", "xml"),
        ("", r#"Access="R""#, r#"Access="R" Access="RW""#, "xml"),
        ("", "<ISO15745Profile>", r#"<ISO15745Profile xmlns:xsi="a" xsi:schemaLocation="b">"#, ""),
        ("", "<DeviceFunction/>", "<DeviceFunction><Anything at='all'/></DeviceFunction>", ""),
        ("", "<Units>", "<Colour>red</Colour><Units>", "unknown?"),
        ("", r#"Access="R""#, r#"Access="R" Colour="red""#, "unknown?"),
        ("", "<Units>", "<Units>A</Units><Units>", "duplicate"),
    ];
    try_edits(SS40, None, &cases);
    let profile = sound(&SS40.replace("°C</Units>", " &#xB0;<!-- -->C &amp; <![CDATA[<K>]]> </Units>"), None);
    assert_eq!(&*profile.parameters.named("Heatsink temperature").unwrap().units, "°C & <K>");
}

#[test]
fn sizes_and_depths_are_limited() {
    let nested = |depth| format!("<DeviceFunction>{}{}</DeviceFunction>", "<a>".repeat(depth), "</a>".repeat(depth));
    let (long, many) = (" ".repeat(4 << 20), format!("<DeviceFunction>{}</DeviceFunction>", "<a/>".repeat(250_000)));
    let cases = [(nested(29), ""), (nested(30), "limit"), (long, "limit"), (many, "limit")];
    try_edits(SS40, None, &cases.each_ref().map(|(new, expected)| ("", "<DeviceFunction/>", &**new, *expected)));

    let with = |types: &str, used: &str| {
        let text = add(&add(SS40, "ComplexTypes", types), "Parameters", &parameter("P", used, ["na"; 3]));
        findings(&text, None).first().cloned().unwrap_or_default()
    };
    let chain = |length: u32| -> String {
        (0..length).map(|it| array(&format!("t{it}"), 1, &format!("t{}", it + 1))).collect::<String>()
            + &array(&format!("t{length}"), 1, "BYTE")
    };
    assert_eq!([31, 32, 5000].map(|length| with(&chain(length), "t0")), ["", "limit", "limit"]);
    assert_eq!([32_767, 32_768, u32::MAX].map(|count| with(&array("t", count, "WORD"), "t")), ["", "limit", "limit"]);
    assert_eq!([65_510, 65_511].map(|count| with(&array("t", count, "BOOL"), "t")), ["", "limit"]);
    assert_eq!(with(&(array("t", 1, "u") + &array("u", 1, "t")), "t"), "cycle");
    assert_eq!(read(&add(SS40, "Parameters", &"<Parameter/>".repeat(600)), None).problems.len(), 501);
}

#[test]
fn headers_are_checked() {
    let cases = [
        ("", "V002", "002", ""),
        ("", "V002", "V003", "header"),
        ("", "V002", "V000", "version? header"),
        ("", "2025-06-16", "2025-02-30", "date"),
        ("", "2025-03-03", "20250303", "date"),
        ("<DeviceIdentity>", "10001", "00000", "header"),
        ("<DeviceIdentity>", "EXAMPLE MS", "EXAMPLE-MS", "header"),
        ("<DeviceIdentity>", "V001", "na", "missing"),
        ("", "<ProfileType>Device</ProfileType>", "", "missing"),
        ("", ">No<", ">Never<", "header"),
        ("", "ClassID>Device", "ClassID>Generic", "header"),
    ];
    try_edits(SS40, None, &cases);
    let cases = [
        ("", "<ProfileDate>2025-03-03</ProfileDate>", "", ""),
        (
            "",
            "<DeviceDescription>",
            "<ManufacturersDeviceProfileID>na</ManufacturersDeviceProfileID><DeviceDescription>",
            "",
        ),
        ("", "V001", "001", "version"),
        (">Short status<", r#"Required="O""#, r#"Required="M""#, "required"),
    ];
    try_edits(ROOT, None, &cases);
    assert_eq!(findings(&add(ROOT, "ComplexTypes", &array("t", 1, "INT")), None), ["part"]);
}

#[test]
fn a_profile_with_no_root_has_only_its_own_parts() {
    let mut text = SS40.replace("P(EXAMPLE MS-1)10001", "na").replace("V001", "na").replace("2025-03-03", "na");
    assert!(findings(&text, None).iter().all(|check| check == "part") && read(&text, None).profile.is_none());
    for container in
        "Parameters ParameterAssemblies ParameterGroups FunctionalElements StateModels Services ComplexTypes".split(' ')
    {
        let tag = format!("RootDeviceProfile{container}");
        text = without(&text, &tag, &format!("</{tag}>"));
    }
    let text = without(&without(&text, "ParameterAssembly", ">Settings<"), "ProfileType", "</ProfileType>");
    let header = sound(&text, None).header;
    assert_eq!((header.kind, header.root), (Kind::Specific, None));
}

#[test]
fn parameters_are_checked() {
    let (power, long) = (">Active power<", format!(">{}<", "é".repeat(33)));
    let cases = [
        (power, ">0.01<", ">0,01<", "scale"),
        (power, ">0.01<", ">0<", "scale"),
        (power, ">0.01<", ">inf<", "scale"),
        (power, ">0.01<", ">na<", "scale?"),
        (power, "<Offset>0</Offset>", "", "missing"),
        (">Fan stalled<", "<Offset>na", "<Offset>1", "scale?"),
        (">Fan stalled<", "<Range>na", "<Range>0...1", "range?"),
        (power, "...30000", "...40000", "range"),
        (power, "-30000...30000", "5...4", "range"),
        (power, "-30000...30000", "0....5", "range"),
        (power, "-30000...30000", "0...1 2", "range"),
        (power, "-30000...30000", "0.5...2", "range"),
        (">Heatsink temperature<", ">65535<", ">65536<", "meaning"),
        (">Heatsink temperature<", ">65535<", ">65000...65535<", ""),
        ("", "<Length>8</Length>", "", "type"),
        ("", r#""STRING""#, r#""STRING8""#, ""),
        ("", r#""STRING""#, r#""STRING10""#, "type"),
        ("", r#""UDINT""#, r#""UNIT""#, "reference"),
        ("", r#"RootParameterFlag="N""#, r#"RootParameterFlag="Y""#, "part"),
        ("", ">Store ramp<", &long, "name"),
        ("", ">Store ramp<", &long.replacen('é', "", 1), ""),
        ("", ">Store ramp<", ">Clear trip<", "duplicate"),
        ("", r#"Required="D" RootServiceFlag"#, r#"Required="--" RootServiceFlag"#, ""),
    ];
    try_edits(SS40, None, &cases);
    for spelling in ["-30000..30000", "-30000…30000", "−30 000 – 30 000", "-30000 - 30000"] {
        let loaded = read(&SS40.replace("-30000...30000", spelling), None);
        let range = loaded.profile.unwrap().parameters.named("Active power").unwrap().range;
        assert_eq!((range.unwrap().to_string(), loaded.problems.len()), ("-30000...30000".into(), 1));
    }
}

#[test]
fn types_groups_and_states_are_checked() {
    let (causes, record) = (">Trip cause<", ">Trip record<");
    let cases = [
        (causes, "Values>4", "Values>5", "count"),
        (causes, "Value>3", "Value>2", "duplicate"),
        (causes, "Value>3", "Value>256", "meaning"),
        (causes, "Value>3", "Value>three", "meaning"),
        (causes, "USINT", "REAL", "type"),
        (record, "<ElementName>Phase</ElementName>", "", "name"),
        (record, ">Phase<", ">Count<", "duplicate"),
        (record, ">Trip cause<", ">Trip record<", "unused? cycle"),
        (">Overview<", ">Signals<", ">Ready<", "reference"),
        (">Cooling data<", ">Fan stalled<", ">Heatsink temperature<", "duplicate"),
        (">Cooling data<", "Members>2", "Members>3", "count"),
        (">Cooling<", ">Fan<", ">fan<", "reference"),
        (">Store ramp<", ">Ramp settings<", ">Ramp time<", "reference"),
        (">Soft start<", r#"ID="3""#, r#"ID="02""#, "duplicate"),
        (">Soft start<", "<TargetState>Fan blocked", "<TargetState>Fan gone", "reference"),
        ("", "<StateModelName>Soft start</StateModelName>", "", "name"),
    ];
    try_edits(SS40, None, &cases);
}

#[test]
fn members_lie_where_their_types_can() {
    let cases = [
        ("Rated current", (1, 0), (2, 7), ""),
        ("Rated current", (0, 8), (1, 15), ""),
        ("Rated current", (2, 0), (3, 15), "position?"),
        ("Rated current", (0, 4), (2, 3), "position"),
        ("Rated current", (0, 0), (1, 6), "width"),
        ("Rated current", (1, 0), (0, 7), "position"),
        ("Rated current", (65_534, 0), (65_534, 15), "limit"),
        ("Ramp time", (0, 1), (0, 7), ""),
        ("Ramp time", (0, 2), (0, 7), "width"),
        ("Ramp time", (0, 2), (1, 0), "position"),
        ("Ramp time", (0, 0), (0, 16), "position"),
        ("Run", (0, 0), (0, 1), "width"),
        ("Walk", (0, 0), (0, 0), "reference"),
    ];
    let check = |members: &str| findings(&add(SS40, "ParameterAssemblies", &assembly("A", members)), None).join(" ");
    for (name, start, end, expected) in cases {
        assert_eq!(check(&member(name, start, end)), expected, "{name} from {start:?} to {end:?}");
    }
    let run = |bit| member("Run", (1, bit), (1, bit));
    assert_eq!(check(&(run(0) + &run(1))), "duplicate");
    assert_eq!(check(&(run(7) + &member("Rated current", (0, 0), (1, 7)))), "overlap");
}

#[test]
fn what_is_inherited_stays_as_it_is() {
    let cases = [
        (">Motor current<", ">0.1<", ">1.0e-1<", ""),
        (">Motor current<", "20000", "20001", "inherited"),
        (">Motor current<", ">A<", ">mA<", "inherited"),
        (">Motor current<", "Mean of", "Average of", "inherited?"),
        (">Motor current<", "not measured", "unknown", "inherited?"),
        (">Signals<", "<MemberNames>", "<GroupDescription>New.</GroupDescription><MemberNames>", ""),
        (">Trip record<", ">Count<", ">Number<", "inherited"),
        (">Trip cause<", ">Overload<", ">Underload<", "inherited"),
        (">Trip report<", r#"Access="RW""#, r#"Access="W""#, "inherited"),
        (">Booting</SourceState>", ">Inhibited<", ">Idle<", "inherited"),
        ("", r#"Required="M""#, r#"Required="A""#, "required"),
        ("", r#"Required="A""#, r#"Required="m""#, "required"),
        ("", r#"Required="D""#, r#"Required="A""#, "required"),
        ("", ">Fetch last trip<", ">Fetch<", "inherited"),
        ("", ">Store ramp<", ">Reverse<", "reused-name?"),
        ("<DeviceIdentity>", "V001", "V002", "parent?"),
    ];
    try_edits(SS40, Some(ROOT), &cases);
}

#[test]
fn a_specific_profile_follows_its_generic_one() {
    let generic = SS40.replace("QV-SS40", "QV-SS").replace("<ProfileType>Device", "<ProfileType>Generic");
    let generic = generic.replace(r#""A""#, r#""O""#).replace(r#""D" RootService"#, r#""m" RootService"#);
    let generic = generic.replace(r#""D""#, r#""O""#);
    assert_eq!(sound(&generic, Some(&sound(ROOT, None))).header.kind, Kind::Generic);

    let handle = "<ExternalProfileHandle><ProfileIdentification>QV-SS</ProfileIdentification>
        <ProfileRevision>V002</ProfileRevision></ExternalProfileHandle></ProfileBody>";
    let specific = SS40.replace("</ProfileBody>", handle).replace(r#""D" RootService"#, r#""m" RootService"#);
    let specific = specific.replace(r#""D""#, r#""A""#);
    assert!(!sound(&specific, Some(&sound(ROOT, None))).is_checked_against_parent);
    let cases = [
        ("", "SS40-075", "SS40-110", ""),
        ("", r#"Required="m""#, r#"Required="A""#, "required"),
        ("", r#"Required="m""#, r#"Required="--""#, "mandatory"),
        (">Ramp time<", "0...118", "0...100", "inherited"),
    ];
    try_edits(&specific, Some(&generic), &cases);
}
