use proptest::prelude::*;

use super::*;
use crate::{
    system::{Counter, Datum, OfBuffer, OfNode},
    telemetry::{Protocol, Url},
};

#[test]
fn telemetry_and_history_are_read() {
    let more = "[telemetry]\notlp = \"HTTP://otel.plant:4317/\"\nsample = 1\n[history]\nsize = \"1.5 gb\"\n";
    let site = site(format!("{SITE}{more}"), POINTS);
    let url = site.telemetry.otlp.unwrap();
    assert_eq!((&*url.authority, url.usual_protocol()), ("otel.plant:4317", Protocol::Grpc));
    assert_eq!((site.telemetry.sample, site.history_bytes), (Some(1.0), 1_500_000_000));
}

#[test]
fn what_is_wrong_with_them_is_named_without_repeating_a_password() {
    for (lines, cause) in [
        ("[telemetry]\notlp = \"https://otel:4318\"", "TLS"),
        ("[telemetry]\notlp = \"127.0.0.1:4318\"", "http://"),
        ("[telemetry]\notlp = \"http://me:hunter2@otel:4318\"", "credentials"),
        ("[telemetry]\nsample = 10", "out of range"),
        ("[telemetry]\nsample = nan", "out of range"),
        ("[history]\nsize = \"1,000MB\"", "not a size"),
        ("[history]\nsize = \"0MB\"", "out of range"),
        ("[device.System]\nprotocol = \"modbus\"\nport = \"field\"", "system data"),
    ] {
        let errors = errors(&format!("{SITE}{lines}\n"), POINTS);
        assert!(matches!(&errors[..], [only] if only.contains(cause) && !only.contains("hunter2")), "{errors:?}");
    }
}

#[test]
fn points_are_tied_to_system_data_of_their_kind() {
    let list = |rows: &str| format!("name,kind,device,address\n{rows}\n");
    let rows = "a,binary,System,Node.B.up\nb,analog,system,route.grid.waiting\nc,counter,system,device.plc.timeouts";
    let data: Vec<_> =
        site(SITE, list(rows)).points.iter().filter_map(|point| point.datum.as_deref().copied()).collect();
    assert_eq!(
        data,
        [Datum::Node(1, OfNode::Up), Datum::Buffer(2, OfBuffer::Waiting), Datum::Count(0, Counter::Timeouts)]
    );
    for (row, cure) in [
        ("a,analog,system,node.a.up", "a binary"),
        ("a,analog-output,system,clock.hour", "an analog or a counter"),
        ("a,binary,system,node.a.redy", "did you mean `node.a.ready`?"),
        ("a,binary,system,", "missing"),
    ] {
        assert!(matches!(&errors(SITE, &list(row))[..], [only] if only.contains(cure)), "{row}");
    }
}

#[test]
fn an_outline_has_the_values_and_no_comments() {
    let source = load_files(format!("{SITE}# the password is hunter2\n[telemetry]\nsample = 0.25"), POINTS).source;
    let outline = crate::outline(&source);
    assert!(outline.contains("telemetry.sample = `0.25`") && outline.contains("address = `holding:0`"), "{outline}");
    assert!(!outline.contains("hunter2"));
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_url_that_is_accepted_reads_back_the_same(rest in "[a-c1:/@\\[\\] é.?]{0,12}") {
        if let Ok(url) = Url::parse(&format!("http://{rest}")) {
            prop_assert_eq!(Url::parse(&format!("http://{}{}", url.authority, url.path)), Ok(url));
        }
    }
}
