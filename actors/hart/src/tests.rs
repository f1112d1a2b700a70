use proptest::{
    prelude::*,
    test_runner::{Config, RngSeed},
};
use tandem_config::hart::{Item, Point};
use tandem_points::{PointId, Quality};

use crate::{
    frame::{Address, Corrupt, Frame, Framer, Sender},
    readings::value,
    universal::{Identity, Reply, pack},
};

/// 12 mA; 50 in units 12, and 20 in units 32; the third is not used, and the fourth left out.
const VARIABLES: &str = "41 40 00 00 0C 42 48 00 00 20 41 A0 00 00 FA 7F A0 00 00";

fn hex(text: &str) -> Vec<u8> {
    text.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect()
}

fn read(item: Item, units: Option<u8>, reply: &str) -> Option<(f64, Quality)> {
    let identity = Identity::parse(&hex("FE 26 06 05 05 01 01 08 00 12 34 56")).unwrap();
    value(&Point { id: PointId::new(0), item, units }, &identity, &Reply::parse(&hex(reply)).unwrap())
}

#[test]
fn requests_go_byte_for_byte() {
    let request =
        |is_primary, address, command, data| Frame { sender: Sender::Master, is_primary, address, command, data };
    assert_eq!(request(true, Address::Polling(3), 0, vec![]).encode(5), hex("FF FF FF FF FF 02 83 00 00 81"));
    let by_tag = request(false, Address::EVERY_DEVICE, 11, pack("FT-101", 8));
    assert_eq!(by_tag.encode(2), hex("FF FF 82 00 00 00 00 00 0B 06 19 4B 71 C3 18 20 57"));
}

#[test]
fn only_the_reply_to_this_master_from_that_device_answers() {
    let request = Frame {
        sender: Sender::Master,
        is_primary: true,
        address: Address::Unique([0x26, 6, 0, 0, 1]),
        command: 3,
        data: vec![],
    };
    let answers = |head: &str| {
        let body = hex(&format!("{head} 02 00 00"));
        let bytes = [&[0xFF, 0xFF][..], &body, &[body.iter().fold(0, |sum, byte| sum ^ byte)]].concat();
        Framer::default().handle_bytes(&bytes)[0].as_ref().unwrap().answers(&request)
    };
    // The second is in burst mode, and the third has an expansion byte.
    assert!(["86 A6 06 00 00 01 03", "86 E6 06 00 00 01 03", "A6 A6 06 00 00 01 00 03"].into_iter().all(answers));
    let others = [
        "86 26 06 00 00 01 03",
        "86 A6 06 00 00 02 03",
        "86 A6 06 00 00 01 02",
        "81 E6 06 00 00 01 03",
        "82 A6 06 00 00 01 03",
    ];
    assert!(!others.into_iter().any(answers));
    assert_eq!(Framer::default().handle_bytes(&hex("FF FF 06 80 00 02 00 00 85")), [Err(Corrupt)]);
}

#[test]
fn revision_7_has_longer_codes_and_revision_4_is_not_understood() {
    let identity = Identity::parse(&hex("FE E1 9B 05 07 02 03 08 00 00 00 2A 05 04 00 01 00 60 1E 60 1E 01")).unwrap();
    assert_eq!((identity.manufacturer, identity.device_type, identity.device_id), (0x601E, 0xE19B, 42));
    assert_eq!(identity.address, Address::Unique([0x21, 0x9B, 0, 0, 42]));
    assert_eq!(Identity::parse(&hex("FE 26 06 05 04 01 01 08 00 12 34 56")), None);
}

#[test]
fn a_variable_that_is_missing_or_in_other_units_has_no_value() {
    let reply = format!("00 00 {VARIABLES}");
    let values = [0, 1, 2, 3].map(|index| read(Item::Variable(index), None, &reply).map(|(value, _)| value));
    assert_eq!(values, [Some(50.0), Some(20.0), None, None]);
    assert_eq!([12, 7].map(|units| read(Item::Variable(0), Some(units), &reply).is_some()), [true, false]);
    assert_eq!(read(Item::Current, None, "00 00 7F A0 00 00"), None);
    assert_eq!(
        [Item::Current, Item::Flag(7)].map(|item| read(item, None, "40 80")),
        [None, Some((1.0, Quality::GOOD))]
    );
}

#[test]
fn the_status_decides_the_quality() {
    use Quality as Q;
    let cases = [
        ("00 70", [Q::GOOD; 3]),
        ("00 01", [Q::OVER_RANGE, Q::GOOD, Q::OVER_RANGE]),
        ("00 02", [Q::GOOD, Q::SUSPECT, Q::GOOD]),
        ("00 04", [Q::GOOD, Q::GOOD, Q::OVER_RANGE]),
        ("00 08", [Q::GOOD, Q::GOOD, Q::REMOTE_FORCED]),
        ("00 80", [Q::REMOTE_OFFLINE; 3]),
        ("08 00", [Q::NOT_TOPICAL; 3]),
    ];
    for (status, expected) in cases {
        let quality = |item| read(item, None, &format!("{status} {VARIABLES}")).unwrap().1;
        assert_eq!([Item::Variable(0), Item::Variable(1), Item::Current].map(quality), expected, "{status}");
    }
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::with_cases(2000) })]

    #[test]
    fn a_frame_is_found_after_noise_however_it_is_cut(
        (address, command, is_primary) in (any::<[u8; 5]>(), any::<u8>(), any::<bool>()),
        data in proptest::collection::vec(any::<u8>(), 0..=255),
        noise in proptest::collection::vec(0..0xFF_u8, 0..20),
        (preambles, step) in (2..=20_u8, 1..300_usize),
    ) {
        let (frame, mut framer) = (Frame { sender: Sender::Device, is_primary, address: Address::unique(address), command, data }, Framer::default());
        let found: Vec<_> = [noise, frame.encode(preambles)].concat().chunks(step).flat_map(|part| framer.handle_bytes(part)).collect();
        prop_assert_eq!(found, [Ok(frame)]);
    }

    #[test]
    fn no_bytes_upset_the_master(bytes in proptest::collection::vec(prop_oneof![any::<u8>(), Just(0xFF), Just(254), 0..8_u8], 0..80)) {
        crate::fuzz::replies(&bytes);
    }
}
