use super::*;

const DNP3: &str = r#"
[port.radio]
serial = "/dev/ttyS0"
[port.lan]
listen = { a = "127.0.0.1:20100", b = "127.0.0.1:20101" }
transport = "both"
[device.rtu]
protocol = "dnp3"
port = "radio"
address = 20
master = 1
poll = ["1s", "1m", "0s"]
[route.one]
protocol = "dnp3"
port = "lan"
address = 11
master = 2
peers = "100-109"
[route.two]
protocol = "dnp3"
port = "lan"
address = 11
master = 3
[forward.field]
from = "lan"
destination = "21-65535"
to = "radio"
"#;
const LIST: &str = "name,kind,device,address,type,one,one.variation,one.command_class\nc,counter,rtu,frozen:3,,0,6,\no,binary-output,rtu,3,pulse,0,,2\n";

#[test]
fn each_slip_gives_one_error_that_names_it() {
    for (right, wrong, complaint) in [
        ("master = 3", "master = 2", "route.one has the same addresses"),
        ("master = 3", "master = 3\npeers = 109", "route.one has the same addresses"),
        ("master = 3", "master = 3\nnodes = [\"b\", \"a\"]", "has other `nodes`"),
        ("master = 3", "master = 3\nlink_retries = 1", "it needs `link_confirm`"),
        ("master = 3", "master = 3\nunsolicited_gap = \"1s\"", "it needs `unsolicited`"),
        ("master = 3", "master = 3\ndial = \"1\"", "unknown key `dial`"),
        ("master = 3", "master = 3\nlocation = \"Zürich\"", "cannot carry this text"),
        ("\"both\"", "\"tcp\"\nbroadcast = \"127.255.255.255\"", "it needs `listen` with UDP"),
        ("\"1m\", ", "", "there are three classes"),
        ("21-65535", "29-21", "no range of addresses"),
        ("to = \"radio\"", "to = \"lan\"\nkind = \"fixed\"", "leads to no fixed place"),
        ("to = \"radio\"", "to = \"iec\"", "is on this port already"),
        ("frozen:3", "holding:3", "no DNP3 index"),
        ("pulse", "f32", "unknown value"),
        ("0,6,", "0,3,", "unknown value"),
        ("0,6,", "0,6,1", "only an output takes commands"),
    ] {
        let errors = errors(&format!("{SITE}{}", DNP3.replace(right, wrong)), &LIST.replace(right, wrong));
        assert!(matches!(&errors[..], [only] if only.contains(complaint)), "{wrong}: {errors:#?}");
    }
}

#[test]
fn shadows_keep_their_ids_and_their_route_is_unchanged_when_another_row_is_added() {
    let settings = format!("{SITE}{DNP3}");
    let (old, mut new) = (site(&settings, LIST), site(&settings, LIST.replace("\nc,", "\nnew,analog\nc,")));
    new.number_after(&old);
    assert_eq!((&new.shadows, &new.routes), (&old.shadows, &old.routes));
    assert!(
        new.shadows.iter().all(|shadow| new.point(shadow.point.id) == Some(&shadow.point)) && new.shadows.len() == 2
    );
    assert_eq!([&new.routes[0].port, &new.devices[1].port].map(|port| new.shared_duty(port)), ["port.dnp", "router"]);
}
