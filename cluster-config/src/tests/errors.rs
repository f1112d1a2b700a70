use proptest::{prelude::*, test_runner::RngSeed};

use super::*;

#[test]
fn every_error_in_both_files_is_found_in_one_pass() {
    let site = SITE.replace("failover =", "failovr =").replace("\"100ms\"", "100").replace("= \"iec\"", "= \"icc\"");
    let points = "Pump station\n\nname,kind,device,address,scada,scada.clas\n\nx,anlog\ny,analog,plc,holding:70000,0\nY,analog,,,0\n";
    let expected = [
        "site.toml:8: error: cluster: unknown key `failovr`\n  cure: did you mean `failover`?",
        "site.toml:33: error: device.plc.poll: expected a time, found a TOML integer\n  \
         cure: write a time from \"1ms\" to \"24h\", in quotes and with a unit: ms, s, m or h",
        "site.toml:44: error: route.grid.port: unknown port `icc`\n  cure: did you mean `iec`?",
        "points.csv:3: error: unknown column `scada.clas`\n  cure: did you mean `scada.class`?",
        "points.csv:5: error: kind: unknown kind `anlog`\n  cure: did you mean `analog`?",
        "points.csv:6: error: address: `holding:70000` is not a Modbus address\n  \
         cure: write holding:N, input:N, coil:N or discrete:N with N from 0 to 65535, or a number such as 40001; \
         a bit of a register is holding:N.B or 40001/B, with B from 0 to 15",
        "points.csv:7: error: name: `Y` cannot be told from the name on line 6\n  \
         cure: rename one; letter case makes no difference",
        "points.csv:7: error: scada: analog 0 is also used on line 6\n  cure: give each point its own number",
    ];
    assert_eq!(errors(&site, points), expected);
}

#[test]
fn each_slip_in_the_site_file_gives_one_error_that_names_it() {
    let cases = [
        ("format = 1", "format = 2", "reads format 1, not 2"),
        ("\"riverside\"", "riverside", "site.toml:4: error: this is not valid TOML"),
        ("\"points.csv\"", "\"pts.csv\"", "there is no file"),
        ("127.0.0.1:8081", "0.0.0.0:8081", "write `tls = true` below `format = 1`, and run `tandem certs"),
        ("127.0.0.1:7448", "192.0.2.2:7448", "node.b.bus: anyone who can reach 192.0.2.2:7448"),
        ("format = 1", "format = 1\ntls = true\ninsecure = true", "remove one of the two"),
        ("[cluster]", "[cluster]\nsubscribers = \"historian\"", "it needs `tls = true`"),
        ("[port.dnp]", "[port.dnp]\ntls = true", "port.dnp.tls_peers: it is missing"),
        ("[port.dnp]", "[port.dnp]\ntls_peers = \"scada\"", "it needs `tls = true`"),
        ("[port.dnp]", "[port.dnp]\ntls = true\ntls_peers = \"*.example\"", "no name of a certificate"),
        ("[port.dnp]", "[port.dnp]\ntls = true\ntls_peers = \"a\"\ntransport = \"both\"", "datagrams cannot"),
        ("[port.field]", "[port.field]\nallow = \"192.0.2.1\"", "it needs `listen`"),
        ("master = 1", "master = 1\nallow = \"192.0.2.1\"", "move it to [port.dnp]"),
        ("master = 1", "master = 1\nupdate_key = \"../a.key\"", "no file name"),
        ("master = 1", "master = 1\nupdate_key = \"000102030405060708090a0b0c0d0e0f\"", "update_key: this is no file"),
        ("master = 1", "master = 1\nhmac = \"sha1-4\"", "it needs `update_key`"),
        ("127.0.0.1:8082", "127.0.0.1:8081", "also used by node.a.api"),
        ("\"data/b\"", "\"data/a\"", "uses this folder too"),
        ("bus = [\"127.0.0.1:7448\"]", "", "node.b.bus: it is missing"),
        (", b = \"127.0.0.1:2405\"", "", "no address for node b"),
        ("b = \"127.0.0.1:2405\"", "c = \"127.0.0.1:2405\"", "unknown node `c`"),
        ("connect = \"127.0.0.1:1502\"", "serial = \"ttyS0\"\nbaud = 9600", "not a whole path"),
        ("127.0.0.1:1502", "127.0.0.300:1502", "is not a host and port"),
        ("\"modbus\"", "\"modbuss\"", "did you mean `modbus`?"),
        ("\"dnp3\"", "\"dnp\"", "did you mean `dnp3`?"),
        ("port = \"iec\"", "port = \"dnp\"", "route.scada is on this port already"),
        ("port = \"field\"", "port = \"dnp\"", "this port listens"),
        ("unit = 1", "unit = 256", "a standard address ends at 255"),
        ("master = 1", "master = 10", "the outstation has this address too"),
        ("# the common address", "\nt2 = \"15s\"", "shorter than t1"),
        ("[cluster]", "[cluster]\ntiebreak = \"gateway\"", "not the IP address of a host"),
        ("[cluster]", "[cluster]\ntime_source = \"route.skada\"", "did you mean `route.scada`?"),
        ("[cluster]", "[cluster]\ntime_interval = \"1h\"", "nobody sets the time"),
        ("\n[node.b]", "\n[node.b]\nwitness = true", "a witness needs two other nodes"),
        ("[port.dnp]", "[port.dnp]\nfloating = \"eth0\"", "must listen on one IPv4 address"),
        ("[port.dnp]", "[port.dnp]\nfloating = \"192.0.2.50\"", "is not a network interface"),
        ("# the common address", "\n[task.main]", "task.main.source: it is missing"),
    ];
    for (right, wrong, complaint) in cases {
        let found = errors(&SITE.replacen(right, wrong, 1), POINTS);
        assert!(matches!(&found[..], [only] if only.contains(complaint)), "{wrong}: {found:#?}");
    }
}

#[test]
fn each_slip_in_a_row_gives_one_error_that_names_it() {
    let cases = [
        (",analog", "name: it is missing"),
        ("x,analog,plk,40001", "did you mean `plc`?"),
        ("x,analog,plc", "address: it is missing"),
        ("x,analog,,40001", "it needs a device"),
        ("x,analog,plc,coil:0", "one bit"),
        ("x,binary-output,plc,discrete:0", "read-only"),
        ("x,counter,plc,input:0,f32", "unsigned"),
        ("x,analog,plc,holding:65535,u32", "past the last address"),
        ("x,binary,,,,2", "a binary point has none"),
        ("x,analog,,,,-1", "negative"),
        ("x,analog,,,,,65535", "out of range"),
        ("x,analog,,,,,1.5", "out of range"),
        ("x,analog,,,,,1.000", "ambiguous"),
        ("x,analog,,,,,,2", "not on this route"),
        ("x,step,,,,,0", "not supported over DNP3"),
        ("x,analog,,,,,,,16777215", "signals lost events"),
        ("x,analog,,,,2,5,0,2,\ny,analog", "this row has 10 cells, and the header 9"),
        ("\"x,analog\ny,analog", "never closed"),
    ];
    for (row, complaint) in cases {
        let found = errors(SITE, &format!("name,kind,device,address,type,deadband,scada,scada.class,grid\n{row}\n"));
        assert!(matches!(&found[..], [only] if only.contains(":2: ") && only.contains(complaint)), "{row}: {found:#?}");
    }
}

#[test]
fn a_flood_of_errors_is_cut_off() {
    let found = errors(SITE, &format!("name,kind,scada,grid\n{}", "x,what\n".repeat(10_000)));
    assert_eq!(found.len(), 501);
    assert!(found[500].contains("more than 500 problems"));
}

fn mangled(text: &'static str) -> impl Strategy<Value = Vec<u8>> {
    let byte = prop_oneof![any::<u8>(), prop::sample::select(b"\"\n,;=[]{}.:0".as_slice())];
    prop::collection::vec((any::<prop::sample::Index>(), byte), 0..4).prop_map(move |edits| {
        let mut bytes = text.as_bytes().to_vec();
        edits.iter().for_each(|(place, byte)| *place.get_mut(&mut bytes) = *byte);
        bytes
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1500, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn mangled_files_give_a_site_or_errors_with_a_place_and_a_cure(site in mangled(SITE), points in mangled(POINTS)) {
        let loaded = load_files(site, points);
        let has_error = loaded.problems.iter().any(|problem| problem.severity == Severity::Error);
        prop_assert_eq!(loaded.site.is_none(), has_error);
        prop_assert!(loaded.problems.iter().all(|problem| (1..60).contains(&problem.line) && !problem.cure.is_empty()));
    }
}
