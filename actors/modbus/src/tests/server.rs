use std::{collections::BTreeMap, time::Duration};

use proptest::{collection::vec, prelude::*};
use tandem_actor::{Demand, Refusal, fake::FakeStation};
use tandem_config::modbus::{Server, Unit};
use tandem_points::{Quality, Sample, Timestamp};

use super::*;
use crate::{pdu::answers, server::plan::Map};

struct Master {
    server: Server,
    station: FakeStation,
}

impl Master {
    /// Holding registers 0 and 1, a float in 2 and 3, nothing in 4, two bits in 5; and coil 8.
    fn new() -> Self {
        let bit = |id, bit| {
            let mut point =
                Point { id: PointId::new(id), ..point(Kind::BinaryOutput, Table::Holding, 5, Type::Bits(1)) };
            point.place.bit = bit;
            point
        };
        let analog = |offset, encoding| point(Kind::AnalogOutput, Table::Holding, offset, encoding);
        let coil = point(Kind::BinaryOutput, Table::Coil, 8, Type::Bits(1));
        let server = Server {
            unit: Unit { number: 1, is_extended: false },
            broadcast: false,
            refuses_unmapped: false,
            holds_bad: false,
            connections: 1,
            idle_timeout: Duration::ZERO,
            forward: BTreeMap::new(),
            order: Order::default(),
            points: vec![analog(0, Type::U16), analog(1, Type::I16), analog(2, Type::F32), bit(5, 0), bit(6, 9), coil],
            good_flags: Vec::new(),
            status: Some(PointId::new(0)),
        };
        let mut station = FakeStation::default();
        for (id, value) in [(0, 7.0), (1, -0.5), (2, 1.5), (5, 1.0), (6, 1.0), (8, 1.0)] {
            station.samples.insert(PointId::new(id), Sample::good(value, Timestamp::default()));
        }
        station.scales.extend([1, 2].map(|id| (PointId::new(id), 0.25)));
        Self { server, station }
    }

    fn spoil(&mut self, id: usize, quality: Quality) {
        self.station.samples.get_mut(&PointId::new(id)).unwrap().quality = quality;
    }

    #[track_caller]
    fn expect(&self, request: &str, commands: &[(usize, f64)], reply: &str) {
        let plan = Map::new(&self.server).plan(&hex(request), true, &self.station);
        let commands: Vec<_> = commands.iter().map(|&(id, value)| (PointId::new(id), Demand::Write(value))).collect();
        assert_eq!((plan.commands, plan.reply.unwrap_or_default()), (commands, hex(reply)), "{request}");
    }
}

#[test]
fn integers_are_raw_floats_are_scaled_and_gaps_are_zero() {
    let master = Master::new();
    master.expect("03 00 00 00 06", &[], "03 0C 00 07 FF FE 3F C0 00 00 00 00 02 01");
    master.expect("03 00 03 00 01", &[], "03 02 00 00");
    master.expect("01 00 00 00 0A", &[], "01 02 00 01");
    master.expect("04 FF FF 00 01", &[], "04 02 00 00");
    master.expect("10 00 01 00 03 06 00 08 40 00 00 00", &[(1, 2.0), (2, 2.0)], "10 00 01 00 03");
    master.expect("06 00 05 02 00", &[(5, 0.0), (6, 1.0)], "06 00 05 02 00");
    master.expect("05 00 08 00 00", &[(8, 0.0)], "05 00 08 00 00");
    master.expect("0F 00 08 00 01 01 01", &[(8, 1.0)], "0F 00 08 00 01");
}

#[test]
fn a_write_ends_at_its_first_failure() {
    let mut master = Master::new();
    master.expect("06 00 04 00 01", &[], "06 00 04 00 01");
    master.expect("10 00 04 00 02 04 00 01 00 01", &[], "90 01");
    master.expect("10 00 02 00 03 06 00 00 00 00 00 00", &[(2, 0.0)], "90 01");
    master.expect("06 00 02 00 01", &[], "86 02");
    master.expect("06 00 03 00 01", &[], "86 02");
    master.expect("10 00 01 00 02 04 00 04 00 00", &[(1, 1.0)], "90 02");
    master.station.refusals.insert(PointId::new(1), Refusal::Exclusive);
    master.expect("10 00 00 00 04 08 00 01 00 02 00 00 00 00", &[(0, 1.0)], "90 01");
    master.spoil(0, Quality::COMM_LOST);
    master.expect("06 00 00 00 01", &[], "86 01");
    master.server.refuses_unmapped = true;
    master.expect("06 00 04 00 01", &[], "86 02");
    master.expect("03 00 03 00 02", &[], "83 02");
}

#[test]
fn a_value_that_is_not_current_is_given_only_to_a_master_that_can_tell_or_does_not_care() {
    let mut master = Master::new();
    master.spoil(0, Quality::STALE);
    master.expect("03 00 00 00 02", &[], "83 04");
    master.expect("07", &[], "87 04");
    master.expect("03 00 01 00 01", &[], "03 02 FF FE");
    master.server.good_flags.push(point(Kind::Binary, Table::Discrete, 0, Type::Bits(1)));
    master.expect("03 00 00 00 01", &[], "03 02 00 07");
    master.expect("02 00 00 00 01", &[], "02 01 00");
    master.spoil(0, Quality::FORCED);
    master.expect("02 00 00 00 01", &[], "02 01 01");
    master.spoil(1, Quality::OFFLINE);
    master.server.holds_bad = true;
    master.expect("03 00 01 00 01", &[], "03 02 FF FE");
}

#[test]
fn each_wrong_request_has_its_exception() {
    let master = Master::new();
    for (request, reply) in [
        ("07", "07 07"),
        ("08 00 00 12 34", "08 00 00 12 34"),
        ("08 00 00 12", ""),
        ("08 00 01 00 00", "88 03"),
        ("17 00 00 00 01", "97 01"),
        ("46 41", "C6 01"),
        ("01 00 00 00 00", "81 03"),
        ("02 00 00 07 D1", "82 03"),
        ("03 00 00 00 7E", "83 03"),
        ("04 FF FF 00 02", "84 02"),
        ("05 00 08 00 01", "85 03"),
        ("0F 00 00 00 09 01 FF", "8F 03"),
        ("10 00 00 00 01 03 00 00 00", "90 03"),
    ] {
        master.expect(request, &[], reply);
    }
    master.expect(&format!("0F 00 10 07 B8 F7 {}", "00 ".repeat(247)), &[], "8F 01");
    let on_tcp = Map::new(&master.server).plan(&hex("08 00 00 12 34"), false, &master.station);
    assert_eq!(on_tcp.reply, Some(hex("88 01")));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_request_gets_a_reply_that_fits_it(function in 0_u8..18, data in vec(prop_oneof![Just(0), 0_u8..6], 0..12)) {
        let (master, request) = (Master::new(), [vec![function], data].concat());
        let plan = Map::new(&master.server).plan(&request, false, &master.station);
        prop_assert!(answers(&request, &plan.reply.unwrap()));
    }
}
