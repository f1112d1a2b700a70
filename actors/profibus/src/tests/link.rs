//! Telegrams, and the way to data exchange.

use proptest::prelude::*;

use super::*;
use crate::{
    fdl::{Framer, Piece},
    memo::Memo,
};

const POINTS: &str = "name,kind,device,address\nin,analog,plc,word:200";

fn pieces(bytes: &[u8], step: usize) -> Vec<Piece> {
    let mut framer = Framer::default();
    let take = |part| {
        framer.handle_bytes(part);
        std::iter::from_fn(|| framer.poll()).collect::<Vec<_>>()
    };
    bytes.chunks(step).flat_map(take).collect()
}

impl Bench<'_> {
    fn say(&mut self, request: &str) -> Option<Vec<u8>> {
        let [Piece::Telegram(request)] = &pieces(&hex(request), 1)[..] else { panic!("it is no telegram") };
        self.hear(request)
    }

    fn diagnosis(&mut self) -> Vec<u8> {
        self.ask(Some(service::DIAGNOSIS), &[]).unwrap()[..4].to_vec()
    }
}

#[test]
fn a_start_up_goes_byte_for_byte() {
    let settings = settings("", POINTS);
    let mut bench = Bench::new(&settings, &Memo::default());
    assert_eq!(bench.say("10 0F 02 49 5A 16"), None);
    assert_eq!(bench.say("10 0E 02 49 59 16"), Some(hex("10 02 0E 00 10 16")));
    let diagnosis = bench.say("68 05 05 68 8E 82 6D 3C 3E F7 16").unwrap();
    assert_eq!(diagnosis[..16], hex("68 19 19 68 82 8E 08 3E 3C 02 05 00 FF 05 A5 0E"));
    assert_eq!(diagnosis[22..29], *b"TNDM\x41\x08\x04");
    assert_eq!(bench.say("68 05 05 68 0E 02 5D 34 12 B3 16"), Some(hex("10 02 0E 03 13 16")));
    assert_eq!(bench.say("68 0C 0C 68 8E 82 7D 3D 3E 88 1E 01 00 05 A5 00 59 16"), Some(hex("E5")));
    assert_eq!(bench.say("68 07 07 68 8E 82 5D 3E 3E 50 60 99 16"), Some(hex("E5")));
    assert_eq!(bench.say("68 05 05 68 0E 02 7D 34 12 D3 16"), Some(hex("68 05 05 68 02 0E 08 00 00 18 16")));
    assert_eq!(bench.news(), [(0, good(0x1234.into()))]);
    bench.count = false;
    assert_eq!(bench.diagnosis(), [0x00, 0x0C, 0, MASTER]);
    assert_eq!(bench.ask(Some(service::READ_MODULES), &[]), Some(hex("50 60")));
    assert_eq!(bench.ask(Some(service::READ_OUTPUTS), &[]), Some(hex("34 12")));
    assert_eq!(bench.ask(Some(55), &[20, 0x05, 0xA5, 0]), None);
}

#[test]
fn wrong_parameters_and_modules_are_flagged() {
    let settings = settings("", POINTS);
    for (parameters, fault) in [
        ("88 1E 01 00 05 A6 00", 0x40),
        ("88 01 01 00 05 A5 00", 0x40),
        ("80 00 00 00 05 A5 00 20", 0x40),
        ("80", 0x40),
        ("81 00 00 00 05 A5 00", 0x10),
    ] {
        let mut bench = Bench::new(&settings, &Memo::default()).start(&[0x60]);
        bench.ask(Some(service::PARAMETERS), &hex(parameters));
        assert_eq!(bench.diagnosis(), [0x02 | fault, 0x05, 0, 0xFF], "{parameters}");
    }
    let (too_long, too_many) = ([0x5F; 8], [[0x5F; 7], [0x6F; 7]].concat());
    for modules in [&[0x10][..], &[0x70], &[], &[0x50; 15], &too_long, &too_many] {
        assert_eq!(
            Bench::new(&settings, &Memo::default()).start(modules).diagnosis(),
            [0x06, 0x05, 0, 0xFF],
            "{modules:?}"
        );
    }
    let mut bench = Bench::new(&settings, &Memo::default()).start(&[0x60]);
    assert_eq!((bench.exchange("01 00 02 00"), bench.diagnosis()[0]), (None, 0x06));
}

#[test]
fn another_master_gets_neither_the_slave_nor_its_outputs() {
    let settings = settings("", POINTS);
    let mut bench = Bench::new(&settings, &Memo::default()).start(&[0x60]);
    assert_eq!(bench.say("68 0C 0C 68 8E 81 6D 3D 3E 80 00 00 00 05 A5 00 21 16"), Some(hex("E5")));
    assert_eq!(bench.say("68 05 05 68 0E 01 5D 34 12 B2 16"), Some(hex("10 01 0E 03 12 16")));
    assert_eq!((bench.news(), bench.diagnosis()), (vec![], vec![0x00, 0x0C, 0, MASTER]));
}

#[test]
fn the_watchdog_ends_data_exchange_if_it_is_on() {
    let settings = settings("", POINTS);
    let mut bench = Bench::new(&settings, &Memo::default()).start(&[0x60]);
    for (pause, goes_on) in [(299, true), (299, true), (300, false)] {
        bench.pass(pause);
        assert_eq!(bench.exchange("01 00").is_some(), goes_on);
    }
    assert_eq!(bench.diagnosis(), [0x02, 0x05, 0, 0xFF]);
    let mut bench = bench.start(&[0x60]);
    bench.ask(Some(service::PARAMETERS), &hex("80 00 00 00 05 A5 00"));
    bench.pass(1_000_000);
    assert!(bench.exchange("01 00").is_some());
    bench.ask(Some(service::PARAMETERS), &hex("88 05 02 00 05 A5 00 04"));
    bench.pass(10);
    assert!(bench.exchange("01 00").is_none());
}

#[test]
fn a_request_that_is_repeated_is_answered_again_and_not_carried_out() {
    let settings = settings("", POINTS);
    let mut bench = Bench::new(&settings, &Memo::default()).start(&[0x60]);
    bench.exchange("01 00");
    bench.count = !bench.count;
    assert_eq!((bench.exchange("02 00"), bench.news()), (Some(vec![]), vec![(0, good(1.0))]));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_telegram_is_found_after_noise_however_it_is_cut(
        (to, from, control, to_service, from_service) in (0..128_u8, 0..128_u8, any::<u8>(), any::<Option<u8>>(), any::<Option<u8>>()),
        data in proptest::collection::vec(any::<u8>(), 0..=244),
        noise in proptest::collection::vec(0x20..0x60_u8, 0..20),
        step in 1..300_usize,
    ) {
        let telegram = Telegram { to, from, control, to_service, from_service, data };
        let mut found = pieces(&[noise, telegram.encode()].concat(), step);
        found.retain(|piece| !matches!(piece, Piece::Noise(_)));
        prop_assert_eq!(found, [Piece::Telegram(telegram)]);
    }

    #[test]
    fn a_telegram_with_a_wrong_bit_is_not_believed(data in proptest::collection::vec(0x20..0x60_u8, 0..40), bit: usize) {
        let mut bytes = Telegram { to: ADDRESS, from: MASTER, control: 0x5D, to_service: None, from_service: None, data }.encode();
        let at = bit / 8 % bytes.len();
        bytes[at] ^= 1 << (bit % 8);
        prop_assert!(!pieces(&bytes, 300).iter().any(|piece| matches!(piece, Piece::Telegram(_))));
    }

    #[test]
    fn no_bytes_upset_a_slave(bytes in proptest::collection::vec(
        prop_oneof![any::<u8>(), 0..13_u8, proptest::sample::select(&[100, 150, 160, 200, 201, 0x5D, 0x7D, 58, 61, 62, 0xFE][..])], 0..400,
    )) {
        slave(&bytes);
    }
}
