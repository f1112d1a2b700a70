use super::*;
use crate::Pairing;

const FIELD: &str = r#"
[port.line]
serial = "/dev/ttyS0"
format = "8E1"
[port.hmi]
listen = { a = "127.0.0.1:5020", b = "127.0.0.1:5021" }
[device.meter]
protocol = "modbus"
port = "line"
unit = 2
[device.drive]
port = "line"
protocol = "modbus"
[device.board]
protocol = "gpio"
chip = "/dev/gpiochip0"
[device.sim]
protocol = "simulator"
[route.hmi]
protocol = "modbus"
port = "hmi"
forward = { 5 = "meter" }
"#;

/// A point list with a row for each of `rows`, which are written like `kind=analog high1=5`.
fn list(rows: &[&str]) -> String {
    let cells = |row: &str| -> Vec<(String, String)> {
        row.split(' ')
            .filter_map(|cell| cell.split_once('='))
            .map(|(column, text)| (column.into(), text.into()))
            .collect()
    };
    let columns: std::collections::BTreeSet<_> =
        rows.iter().flat_map(|row| cells(row)).map(|(column, _)| column).collect();
    let line = |(number, row): (usize, &&str)| {
        let text = |column| cells(row).into_iter().find(|cell| cell.0 == column).map(|cell| cell.1).unwrap_or_default();
        format!("p{number},{}\n", columns.iter().cloned().map(text).collect::<Vec<_>>().join(","))
    };
    format!(
        "name,{}\n{}",
        Vec::from_iter(columns.clone()).join(","),
        rows.iter().enumerate().map(line).collect::<String>()
    )
}

#[test]
fn each_slip_in_a_port_device_or_route_gives_one_error_that_names_it() {
    for (right, wrong, complaint) in [
        ("8E1", "8X1", "not a character format"),
        ("format = \"8E1\"", "warmup = \"5ms\"", "unknown key `warmup`"),
        ("format = \"8E1\"", "mode = \"rs458\"", "did you mean `rs485`?"),
        ("[port.hmi]", "[port.twin]\nserial = \"/dev/ttyS0\"\n[port.hmi]", "port.line is this line too"),
        ("unit = 2", "unit = 0", "0 is out of range"),
        ("unit = 2", "framing = \"tcp\"", "only RTU frames"),
        ("unit = 2", "nodes = [\"b\"]", "has other `nodes`"),
        ("unit = 2", "dial = \"5550100\"", "unknown key `dial`"),
        ("unit = 2", "order = \"ABDC\"", "unknown order"),
        ("port = \"hmi\"", "port = \"line\"", "device.meter is on this port already"),
        ("port = \"hmi\"", "port = \"hmi\"\nbuffer = 10", "unknown key `buffer`"),
        ("5 = \"meter\"", "1 = \"meter\"", "unit 1 is in use"),
        ("5 = \"meter\"", "5 = \"board\"", "unknown Modbus device"),
        ("\"/dev/gpiochip0\"", "{ a = \"/dev/gpiochip0\" }", "no address for node b"),
    ] {
        let found = errors(&format!("{SITE}{}", FIELD.replacen(right, wrong, 1)), POINTS);
        assert!(matches!(&found[..], [only] if only.contains(complaint)), "{wrong}: {found:#?}");
    }
    let found = errors(&format!("{SITE}{}", FIELD.replace("8E1", "7E1")), POINTS);
    assert!(found.iter().all(|error| error.contains("needs 8 data bits")));
}

#[test]
fn each_slip_in_a_row_is_an_error_at_that_row() {
    let first = "kind=analog device=plc address=holding:0 type=f32 hmi=holding:10 hmi.type=u32";
    for (row, complaint) in [
        ("kind=analog device=plc address=40002", "holding 1 is also used on line 2"),
        ("kind=binary hmi=holding:11.4", "holding 11 is also used on line 2"),
        ("kind=analog hmi=input:0 hmi.good=holding:10.0", "holding 10 is also used on line 2"),
        ("kind=analog device=plc address=coil:0 type=u16", "does not fit bits"),
        ("kind=analog device=plc address=input:0.14 type=bits3", "past the end of the register"),
        ("kind=binary device=plc address=input:0 type=f32", "one bit, or a u16"),
        ("kind=double device=plc address=coil:0 type=bit", "cannot hold a double"),
        ("kind=analog device=plc address=input:65533 type=f64", "past the last address"),
        ("kind=analog device=plc address=input:0 order=ABC", "unknown order"),
        ("kind=analog hmi.type=f32", "not on this route"),
        ("kind=analog device=board address=3", "a GPIO line cannot be"),
        ("kind=binary device=board address=3 type=open-drain", "unknown value"),
        ("kind=binary device=sim address=noise", "is no wave"),
        ("kind=analog raw_min=0 raw_max=10", "it needs `eng_min`"),
        ("kind=analog eng_min=5 eng_max=5", "no span"),
        ("kind=analog low1=10 high1=10", "must be above `low1`"),
        ("kind=analog high1=10 high3=9", "must be above `high1`"),
        ("kind=analog deadband=1 deadband_type=percent", "needs a span"),
        ("kind=analog high1=1 alert_delay=5", "is not a time"),
        ("kind=binary debounce=5ms", "it needs a device"),
        ("kind=binary high1=1", "a binary point has none"),
        ("kind=counter period=15m reset_period=20m", "no whole multiple"),
        ("kind=binary-output interlock=p0", "is no binary"),
        ("kind=binary-output interlock=nobody", "no other point"),
        ("kind=binary-output trip=p1", "no other point"),
        ("kind=binary-output trip=p0", "no binary-output of the same device"),
    ] {
        let found = errors(&format!("{SITE}{FIELD}"), &list(&[first, row]));
        assert!(matches!(&found[..], [only] if only.contains(":3: ") && only.contains(complaint)), "{row}: {found:#?}");
    }
}

#[test]
fn an_input_may_show_an_output_or_the_bits_of_a_register_and_devices_do_not_collide() {
    let rows = [
        "kind=analog device=plc address=holding:0",
        "kind=analog-output device=plc address=holding:0",
        "kind=binary device=plc address=holding:0.0 hmi=holding:0.0",
        "kind=double device=plc address=holding:0.1 hmi=holding:0.1",
        "kind=analog device=meter address=holding:0",
    ];
    assert_eq!(site(format!("{SITE}{FIELD}"), list(&rows)).points.len(), rows.len());
}

#[test]
fn links_follow_their_points_when_rows_move() {
    let old = site(SITE, "name,kind\nkey,binary\nopen,binary-output\n");
    let mut new =
        site(SITE, "name,kind,interlock,trip\nshut,binary-output,KEY,open\nopen,binary-output,,\nkey,binary,,\n");
    new.number_after(&old);
    let [key, trip, close] = [0, 1, 2].map(PointId::new);
    assert_eq!((new.points[0].interlock, new.points[0].pairing), (Some(key), Some(Pairing::Closes { trip })));
    assert_eq!(new.points[1].pairing, Some(Pairing::Trips { close }));
}
