//! Exchanges with a session, byte by byte, on a clock that the test moves.

mod application;
mod link;

use std::time::Duration;

use proptest::{collection::vec, prelude::*, test_runner::RngSeed};
use tandem_actor::{Moment, Outcome, Station, fake::FakeStation};
use tandem_config::iec104::{Point, Settings};
use tandem_points::{Class, Kind, Lane, PointId, Sample, Timestamp};

use crate::{
    Violation,
    application::PointMap,
    frame::{Frame, Function, Number},
    session::{Session, Transfer},
    time,
};

const T1: Duration = Duration::from_secs(15);
const T2: Duration = Duration::from_secs(10);
const T3: Duration = Duration::from_secs(20);
/// Thursday 2024-02-29 13:45:30.250 UTC, as a number and on the wire.
const NOW: Timestamp = Timestamp::from_millis(1_709_214_330_250);
const TIME: &str = "2A 76 2D 0D 9D 02 18";

fn hex(text: &str) -> Vec<u8> {
    text.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect()
}

/// A binary at address 1, an analog at 2, outputs at 3 and 4, and one at 5 that must be selected.
fn settings() -> Settings {
    let kinds = [Kind::Binary, Kind::Analog, Kind::BinaryOutput, Kind::AnalogOutput, Kind::BinaryOutput];
    let point =
        |(address, kind)| Point { id: PointId::new(address as usize), kind, address, must_select: address == 5 };
    Settings {
        address: 7,
        k: 12,
        w: 8,
        t1: T1,
        t2: T2,
        t3: T3,
        select_timeout: Duration::from_secs(5),
        command_age: Duration::from_secs(6),
        short_pulse: Duration::from_secs(1),
        long_pulse: Duration::from_secs(2),
        overflow_address: 0xFF_FFFF,
        interrogate_overflow: false,
        points: (1..).zip(kinds).map(point).collect(),
    }
}

struct Master {
    session: Session<'static, FakeStation>,
    now: Moment,
    sent: Number,
    received: Number,
}

impl Master {
    fn connected(settings: Settings) -> Self {
        let map = Box::leak(Box::new(PointMap::new(&settings.points)));
        let now = Moment::at(NOW);
        let session = Session::new(Box::leak(Box::new(settings)), map, tandem_actor::Monitor::default(), now.instant);
        Self { session, now, sent: Number(0), received: Number(0) }
    }

    /// A master that has started data transfer with a station that has run for a while.
    fn started(settings: Settings) -> Self {
        let mut station = FakeStation::default();
        station.kept = Some(vec![1, 1]);
        let mut master = Self::connected(settings);
        assert!(master.start(station).is_empty());
        master
    }

    fn start(&mut self, mut station: FakeStation) -> Vec<Vec<u8>> {
        assert_eq!(self.send_function(Function::Start), Ok(vec![]));
        assert!(matches!(self.session.transfer(), Transfer::Requested(_)));
        station.rewind();
        self.session.start(station);
        let frames = self.wait(Duration::ZERO).unwrap();
        assert_eq!(frames[0], Frame::Unnumbered(Function::StartConfirm));
        asdus(frames)
    }

    fn station(&mut self) -> &mut FakeStation {
        self.session.station().unwrap()
    }

    fn change(&mut self, address: usize, value: f64) {
        let lane = Lane::new(if address == 1 { Kind::Binary } else { Kind::Analog }, Class::One);
        self.station().push(PointId::new(address), lane, Sample::good(value, NOW));
    }

    fn wait(&mut self, time: Duration) -> Result<Vec<Frame>, Violation> {
        self.now.instant += time;
        self.session.advance(self.now)?;
        let (mut bytes, mut frames) = (&self.session.take_output()[..], Vec::new());
        while let Some((frame, length)) = Frame::parse(bytes).unwrap() {
            if let Frame::Information { sent, .. } = frame {
                assert_eq!(sent, self.received);
                self.received = sent.next();
            }
            frames.push(frame);
            bytes = &bytes[length..];
        }
        Ok(frames)
    }

    fn poll(&mut self) -> Vec<Vec<u8>> {
        asdus(self.wait(Duration::ZERO).unwrap())
    }

    fn send_frame(&mut self, frame: &Frame) -> Result<Vec<Frame>, Violation> {
        let mut bytes = Vec::new();
        frame.write(&mut bytes);
        self.session.handle_bytes(&bytes);
        self.wait(Duration::ZERO)
    }

    fn send_function(&mut self, function: Function) -> Result<Vec<Frame>, Violation> {
        self.send_frame(&Frame::Unnumbered(function))
    }

    fn acknowledge(&mut self) -> Result<Vec<Frame>, Violation> {
        self.send_frame(&Frame::Supervisory { received: self.received })
    }

    /// Sends `asdu`, which also acknowledges everything.
    fn send(&mut self, asdu: Vec<u8>) -> Result<Vec<Frame>, Violation> {
        let frame = Frame::Information { sent: self.sent, received: self.received, asdu };
        self.sent = self.sent.next();
        self.send_frame(&frame)
    }

    #[track_caller]
    fn expect(&mut self, request: &str, replies: &[&str]) {
        assert_eq!(asdus(self.send(hex(request)).unwrap()), replies.iter().map(|reply| hex(reply)).collect::<Vec<_>>());
    }

    /// Expects `request` back with each of `causes`.
    #[track_caller]
    fn expect_mirrored(&mut self, request: &str, causes: &[u8]) {
        assert_eq!(asdus(self.send(hex(request)).unwrap()), mirrored(request, causes), "{request}");
    }
}

fn asdus(frames: Vec<Frame>) -> Vec<Vec<u8>> {
    frames
        .into_iter()
        .filter_map(|frame| if let Frame::Information { asdu, .. } = frame { Some(asdu) } else { None })
        .collect()
}

fn mirrored(request: &str, causes: &[u8]) -> Vec<Vec<u8>> {
    let request = hex(request);
    causes.iter().map(|&cause| [&request[..2], &[cause], &request[3..]].concat()).collect()
}

fn plausible_asdu() -> impl Strategy<Value = Vec<u8>> {
    let shape = prop::sample::select(vec![
        (45, 1),
        (50, 5),
        (58, 8),
        (63, 12),
        (100, 1),
        (102, 0),
        (103, 7),
        (107, 9),
        (46, 1),
        (45, 2),
    ]);
    let cause = prop_oneof![Just(6), 5_u8..9, any::<u8>()];
    (
        shape,
        prop_oneof![9 => Just(1), 1 => any::<u8>()],
        cause,
        0_u8..7,
        vec(prop_oneof![Just(0), Just(20), any::<u8>()], 12),
    )
        .prop_map(|((kind, size), count, cause, address, element)| {
            [&[kind, count, cause, 0, 7, 0, address, 0, 0], &element[..size]].concat()
        })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::with_cases(1000) })]

    #[test]
    fn every_request_is_answered_or_closes_the_link(requests in vec(plausible_asdu(), 1..10)) {
        let mut master = Master::started(settings());
        for request in requests {
            let Ok(frames) = master.send(request) else { break };
            let commands = master.session.take_commands();
            commands.iter().for_each(|_| master.session.handle_outcome(&Outcome::Accepted));
            prop_assert!(!asdus(frames).is_empty() || master.poll().len() == 2);
        }
    }

    #[test]
    fn a_frame_that_is_read_is_written_the_same(length in 0_u8..12, rest in vec(prop_oneof![0_u8..4, Just(0x43), any::<u8>()], 0..14)) {
        let bytes = [vec![0x68, length], rest].concat();
        if let Ok(Some((frame, length))) = Frame::parse(&bytes) {
            let mut written = Vec::new();
            frame.write(&mut written);
            prop_assert_eq!(written, &bytes[..length]);
        }
    }

    #[test]
    fn a_time_comes_back_or_is_marked_invalid(millis in prop_oneof![0_i64..5_000_000_000_000, any::<i64>()], bytes: [u8; 7]) {
        let time = Timestamp::from_millis(millis);
        let is_in_century = (946_684_800_000..4_102_444_800_000).contains(&millis);
        prop_assert_eq!(time::decode(time::encode(time)), is_in_century.then_some(time));
        if let Some(time) = time::decode(bytes) {
            prop_assert_eq!(&time::encode(time)[..2], &bytes[..2]);
        }
    }
}
