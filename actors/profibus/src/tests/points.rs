//! Values in the images, their quality, and commands.

use tandem_actor::{Outcome, Refusal};
use tandem_points::{PointId, Quality, Sample};

use super::*;
use crate::memo::Memo;

const POINTS: &str = "name,kind,device,address,type,plc.stale\n\
    in,analog,plc,word:200,i16,word:600.1\nout,double-output,plc,word:0.2,,\nfar,analog-output,plc,word:5,,";
const OUT: usize = 1;

fn started(settings: &tandem_config::profibus::Settings) -> Bench<'_> {
    let mut bench = Bench::new(settings, &Memo::default()).start(&[0x50, 0x60]);
    bench.exchange("01 00");
    bench.news();
    bench
}

#[test]
fn every_type_is_read_from_its_place() {
    let rows = [
        ("binary,plc,word:200.15,,", 1.0),
        ("double,plc,word:200.15,,", 3.0),
        ("step,plc,word:200.0,,", -2.0),
        ("step,plc,word:200.0,i8,", 126.0),
        ("analog,plc,word:200,i16,", -32642.0),
        ("analog,plc,word:200,u16,BADC", 0x7E80.into()),
        ("counter,plc,word:200,,", 0x0001_807E.into()),
        ("counter,plc,word:200,,ABCD", 0x807E_0001_u32.into()),
        ("counter,plc,word:200,,DCBA", 0x0100_7E80.into()),
        ("analog,plc,word:202,f32,", 1.0),
    ];
    let list: String = rows.iter().enumerate().map(|(row, (cells, _))| format!("p{row},{cells}\n")).collect();
    for (keys, bytes) in [("", "7E 80 01 00 00 00 80 3F"), ("swap_from_master = true", "80 7E 00 01 00 00 3F 80")] {
        let settings =
            settings(keys, &format!("name,kind,device,address,type,order\n{list}beyond,analog,plc,word:204,,"));
        let mut bench = Bench::new(&settings, &Memo::default()).start(&[0x63]);
        bench.exchange(bytes);
        let expected = rows.iter().map(|&(_, value)| good(value)).chain([Err(Quality::STALE)]);
        assert_eq!(bench.news(), Vec::from_iter(expected.enumerate()));
    }
}

#[test]
fn other_points_and_the_time_are_shown() {
    let list = "name,kind,plc,plc.type,plc.good\na,analog,word:0,i16,word:1.0\nb,step,word:1.8,,word:1.1\nc,counter,word:2,u16,";
    let settings = settings("clock = 3\nunix_time = 9\ntime_zone = 'CET-1'\nswap_to_master = true", list);
    let mut bench = Bench::new(&settings, &Memo::default()).start(&[0x5C]);
    let sample = |raw, quality| (Sample { value: 0.5, quality, time: NOW }, raw);
    bench.pass(0);
    bench.process.show(&[
        sample(-1e9, Quality::GOOD),
        sample(-1.0, Quality::COMM_LOST),
        sample(65541.0, Quality::GOOD),
    ]);
    let expected = "80 00 7F 01 00 05  76 2A 0E 2D 1D 00 E8 02 00 07 00 00  8A 7A 65 E0 D0 90 00 03";
    assert_eq!(bench.exchange(""), Some(hex(expected)));
}

#[test]
fn points_wait_for_a_master_and_turn_bad_when_it_is_silent_or_cleared() {
    let settings = settings("", POINTS);
    let mut bench = Bench::new(&settings, &Memo::default());
    bench.pass(999);
    assert_eq!(bench.news(), []);
    bench.pass(1);
    assert_eq!(bench.news(), [0, 1, 2].map(|row| (row, Err(Quality::COMM_LOST))));
    let mut bench = started(&settings);
    bench.control(0x02, 0);
    bench.exchange("07 00");
    assert_eq!(bench.news(), [(0, Ok((0.0, Quality::REMOTE_OFFLINE)))]);
    bench.control(0x00, 0);
    assert_eq!(bench.news(), []);
    bench.exchange("07 00");
    assert_eq!(bench.news(), [(0, good(7.0))]);
}

#[test]
fn sync_holds_outputs_and_freeze_holds_inputs_for_the_right_group() {
    let settings = settings("", POINTS);
    let mut bench = started(&settings);
    bench.control(0x28, 1);
    bench.exchange("02 00");
    assert_eq!(bench.news(), [(0, good(2.0))]);
    bench.control(0x28, 3);
    bench.process.begin_command(PointId::new(OUT), 2.0, false).unwrap();
    assert_eq!((bench.exchange("03 00"), bench.news()), (Some(hex("00 00")), vec![]));
    assert_eq!(bench.ask(Some(service::DIAGNOSIS), &[]).unwrap()[1], 0x3C);
    bench.control(0x28, 0);
    assert_eq!((bench.exchange("04 00"), bench.news()), (Some(hex("08 00")), vec![(0, good(3.0))]));
    bench.control(0x3C, 0);
    bench.exchange("05 00");
    assert_eq!(bench.news(), [(0, good(5.0)), (OUT, good(2.0))]);
}

#[test]
fn a_command_counts_once_the_master_has_shown_that_it_has_it() {
    let settings = settings("", POINTS);
    let mut bench = started(&settings);
    bench.process.begin_command(PointId::new(OUT), 2.0, false).unwrap();
    for _ in 0..2 {
        assert_eq!(bench.exchange("01 00"), Some(hex("08 00")));
        assert!(!bench.process.take_effects().is_command_fetched && bench.news().is_empty());
        bench.count = !bench.count;
    }
    bench.count = !bench.count;
    assert_eq!(bench.exchange("01 00"), Some(hex("08 00")));
    assert!(bench.process.take_effects().is_command_fetched);
    assert_eq!(bench.news(), [(OUT, good(2.0))]);
}

#[test]
fn a_command_that_is_not_fetched_is_taken_back() {
    let settings = settings("", POINTS);
    let mut bench = started(&settings);
    assert!(matches!(bench.process.begin_command(PointId::new(2), 1.0, false), Err(Refusal::Unreachable(_))));
    bench.process.begin_command(PointId::new(OUT), 1.0, false).unwrap();
    assert!(matches!(bench.process.withdraw_command(), Outcome::Refused(_)));
    bench.process.begin_command(PointId::new(OUT), 2.0, false).unwrap();
    assert_eq!(bench.exchange("01 00"), Some(hex("08 00")));
    assert!(matches!(bench.process.withdraw_command(), Outcome::Unknown(_)));
    assert_eq!((bench.exchange("01 00"), bench.news()), (Some(hex("00 00")), vec![]));
    assert!(!bench.process.take_effects().is_command_fetched);
}

#[test]
fn the_end_of_a_pulse_stays_though_the_master_is_away() {
    let settings = settings("", POINTS);
    let mut bench = started(&settings);
    bench.process.begin_command(PointId::new(OUT), 2.0, false).unwrap();
    _ = (bench.exchange("01 00"), bench.exchange("01 00"), bench.pass(1000));
    assert!(bench.process.begin_command(PointId::new(OUT), 0.0, true).is_err());
    assert_eq!(bench.start(&[0x50, 0x60]).exchange("01 00"), Some(hex("00 00")));
}

#[test]
fn a_stale_bit_that_nobody_turns_off_spoils_its_point_also_for_the_next_owner() {
    let settings = settings("silence = '1h'\nstale_set = '10s'", POINTS);
    let (mut bench, spoilt) = (started(&settings), (0, Ok((1.0, Quality::REMOTE_OFFLINE))));
    for second in 1..=13 {
        bench.pass(1000);
        assert_eq!(bench.news(), Vec::from_iter((second == 13).then_some(spoilt)), "{second}");
    }
    let memo = bench.process.memo(None).encode();
    for (goes_on, expected) in [(true, spoilt), (false, (0, good(1.0)))] {
        let mut next = Bench::new(&settings, &Memo::decode(&memo, goes_on)).start(&[0x50, 0x60]);
        _ = (next.exchange("01 00"), next.pass(1000));
        assert_eq!(next.news()[0], expected);
    }
}
