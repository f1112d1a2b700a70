use tandem_config::profibus::Settings;
use tandem_points::{PointId, Quality, Sample, Timestamp};

use super::*;
use crate::{memo::Memo, process::Effects};

const POINTS: &str = "name,kind,device,address,type,plc.event\n\
    trip,binary,plc,word:400.0,,single 2\npower,analog,plc,word:420,f32,float 0\ntarget,analog-output,plc,word:500,,";
/// Index 2, single, NT, 2024-03-01 00:10:59.999, on.
const TRIP: &str = "02 00 01 40 E8 07 03 01 00 0A 5F EA 01 00 00 00";
/// Writes 0 to word 500, and reads it.
const WRITE: &str = "F4 01 01 00 F4 01 01 00 00 00";

fn mailbox() -> Settings {
    settings("mailbox = true\nfrom_master = 3000\nto_master = 3100\ntime_zone = 'CET-1'", POINTS)
}

impl<'a> Bench<'a> {
    /// Gives what the request does, and the start of its reply.
    fn post(&mut self, [id, wanted]: [u8; 2], data: &str) -> (Effects, Vec<u8>) {
        let mut block = [vec![id, wanted], hex(data), vec![0; 200]].concat()[..200].to_vec();
        block[199] = id;
        self.ask(None, &block);
        let effects = self.process.take_effects();
        self.process.answer_request(|| 7);
        let reply = self.ask(None, &block).unwrap();
        assert_eq!([reply[0], reply[1], reply[199]], [wanted, id, wanted]);
        (effects, reply[2..16].to_vec())
    }

    fn succeeded(&self, settings: &'a Settings, goes_on: bool) -> Self {
        Self::new(settings, &Memo::decode(&self.process.memo(None).encode(), goes_on)).start(&MAILBOX_MODULES)
    }
}

fn started(settings: &Settings) -> Bench<'_> {
    Bench::new(settings, &Memo::default()).start(&MAILBOX_MODULES)
}

#[test]
fn events_keep_their_time_and_quality_and_bad_ones_are_skipped() {
    let settings = mailbox();
    let (unknown, impossible) = (TRIP.replacen("02", "03", 1), TRIP.replace("03 01", "02 1E"));
    let float = "00 00 0D 01 E8 07 03 01 00 0A 5F EA 00 00 C0 3F";
    let (effects, _) = started(&settings).post([100, 0], &format!("04 00 {TRIP} {unknown} {impossible} {float}"));
    let sample = |value, quality| Sample { value, quality, time: Timestamp::from_millis(1_709_248_259_999) };
    let expected =
        [(PointId::new(0), sample(1.0, Quality::NOT_TOPICAL)), (PointId::new(1), sample(1.5, Quality::OVER_RANGE))];
    assert_eq!((&effects.events[..], effects.complaints.len(), effects.is_memo_due), (&expected[..], 2, true));
    let (effects, _) = started(&settings).post([100, 0], &format!("0D 00 {TRIP}"));
    assert_eq!((effects.events.len(), effects.complaints.len()), (0, 1));
}

#[test]
fn a_block_of_events_is_taken_once_whoever_owns_the_slave() {
    let (settings, one) = (mailbox(), format!("01 00 {TRIP}"));
    let mut bench = started(&settings);
    let counts = [[100, 0], [100, 202], [0, 0], [100, 0], [101, 0]].map(|ids| bench.post(ids, &one).0.events.len());
    assert_eq!(counts, [1, 0, 0, 0, 1]);
    for goes_on in [true, false] {
        assert_eq!(bench.succeeded(&settings, goes_on).post([101, 0], &one).0.events, []);
        assert_eq!(bench.succeeded(&settings, goes_on).post([101, 0], &one.replace("0A", "0B")).0.events.len(), 1);
    }
}

#[test]
fn a_reply_waits_until_it_is_released_and_half_a_block_does_nothing() {
    let settings = mailbox();
    let (mut bench, mut block) = (started(&settings), [hex(&format!("64 00 01 00 {TRIP}")), vec![0; 180]].concat());
    bench.ask(None, &block);
    assert_eq!(bench.process.take_effects().events, []);
    block[199] = 100;
    _ = bench.ask(None, &block);
    assert_eq!((bench.ask(None, &block), bench.process.take_effects().events.len()), (Some(vec![0; 200]), 1));
}

#[test]
fn words_are_written_before_they_are_read_and_outlive_the_owner() {
    let settings = mailbox();
    let mut bench = started(&settings);
    let (effects, reply) = bench.post([150, 160], "A4 01 02 00 A5 01 02 00 00 00 80 3F");
    assert_eq!((effects.is_memo_due, &reply[..8]), (true, &hex("A5 01 02 00 80 3F 00 00")[..]));
    assert_eq!(bench.news(), [(0, Err(Quality::STALE)), (1, good(1.0)), (2, good(0.0))]);
    for (goes_on, expected) in [(true, good(1.0)), (false, Err(Quality::STALE))] {
        let mut next = bench.succeeded(&settings, goes_on);
        next.post([0, 0], "");
        assert_eq!(next.news()[1], (1, expected));
    }
    let (effects, reply) = bench.post([151, 161], "9F 0F 02 00 9F 0F 02 00");
    assert_eq!((effects.complaints.len(), &reply[..4]), (1, &hex("9F 0F 00 00")[..]));
    let writes = [150, 151, 150].map(|id| bench.post([id, 160], "A4 01 02 00 00 00 01 00 00 00 80 3F").0.is_memo_due);
    assert_eq!(writes, [false; 3]);
}

#[test]
fn a_block_that_still_stands_does_not_undo_a_command_after_a_takeover() {
    let settings = mailbox();
    let mut bench = started(&settings);
    bench.post([150, 0], WRITE);
    bench.process.begin_command(PointId::new(2), 9.0, false).unwrap();
    assert_eq!(bench.post([150, 160], WRITE).1[4], 9);
    let effects = bench.post([150, 160], WRITE).0;
    assert!(effects.is_command_fetched && effects.is_memo_due);
    let mut next = Bench::new(&settings, &Memo::default()).start(&MAILBOX_MODULES);
    next.process = crate::process::Process::new(&settings, &bench.process.memo(None), |_| 9.0, next.now);
    assert_eq!([150, 151].map(|id| next.post([id, 160], WRITE).1[4]), [9, 0]);
}

#[test]
fn the_time_and_the_room_can_be_had_and_the_time_given() {
    let settings = mailbox();
    let mut bench = started(&settings);
    assert_eq!(bench.post([0, 201], "").1[..12], hex("E8 07 02 00 1D 00 0E 00 2D 00 2A 76"));
    assert_eq!(bench.post([0, 202], "").1, [7, 0].repeat(7));
    assert_eq!(bench.post([200, 77], "E8 07 02 00 1D 00 0E 00 2D 00 2A 76").0.time, Some(NOW));
    assert!(Bench::new(&settings, &Memo::default()).start(&[0x50, 0x60]).exchange("00 00").is_none());
}
