//! Exchanges with a session, byte by byte, on a clock that the test moves.

mod application;
mod commands;
mod link;
mod values;

use std::time::Duration;

use proptest::{collection::vec, prelude::*};
use tandem_actor::{Demand, Moment, Outcome, Station, fake::FakeStation};
use tandem_config::iec104::{Order, Settings};
use tandem_points::{PointId, Sample, Timestamp};

use super::{PointMap, Session, Transfer, application::Job};
use crate::{
    Violation,
    frame::{Frame, Function, Number},
    hex,
};

const REFUSED: u8 = 0x47;
const T1: Duration = Duration::from_secs(15);
const T2: Duration = Duration::from_secs(10);
const T3: Duration = Duration::from_secs(20);
/// Thursday 2024-02-29 13:45:30.250 UTC, as a number and on the wire.
const NOW: Timestamp = Timestamp::from_millis(1_709_214_330_250);
const TIME: &str = "2A 76 2D 0D 9D 02 18";

fn settings() -> Settings {
    let (select_timeout, short_pulse) = (Some(Duration::from_secs(5)), Duration::from_secs(1));
    let mut settings = crate::fuzz::route();
    (settings.select_timeout, settings.short_pulse, settings.order) = (select_timeout, short_pulse, Order::Time);
    settings
}

fn with(change: impl FnOnce(&mut Settings)) -> Settings {
    let mut settings = settings();
    change(&mut settings);
    settings
}

fn command(point: usize, demand: Demand) -> Job {
    Job::Command(PointId::new(point), demand)
}

struct Master {
    session: Session<'static, FakeStation>,
    now: Moment,
    sent: Number,
    received: Number,
}

impl Master {
    fn connected(settings: Settings) -> Self {
        let map = Box::leak(Box::new(PointMap::new(&settings)));
        let now = Moment::at(NOW);
        let session = Session::new(Box::leak(Box::new(settings)), map, tandem_actor::Monitor::default(), now.instant);
        Self { session, now, sent: Number(0), received: Number(0) }
    }

    /// A master that has started data transfer with a station that has run for a while.
    fn started(settings: Settings) -> Self {
        let mut station = FakeStation::default();
        station.kept = Some(vec![1, 0xFF, 0]);
        let mut master = Self::connected(settings);
        assert!(master.start(station).is_empty());
        master
    }

    fn start(&mut self, mut station: FakeStation) -> Vec<Vec<u8>> {
        assert_eq!(self.send_function(Function::Start), Ok(vec![]));
        assert!(matches!(self.session.transfer(), Transfer::Requested(_)));
        station.rewind();
        self.session.start(station, self.now.instant);
        let frames = self.wait(Duration::ZERO).unwrap();
        assert_eq!(frames[0], Frame::Unnumbered(Function::StartConfirm));
        asdus(frames)
    }

    fn station(&mut self) -> &mut FakeStation {
        self.session.station().unwrap()
    }

    fn change(&mut self, address: usize, value: f64) {
        let lane = settings().monitored.iter().find(|point| point.id == PointId::new(address)).unwrap().format.lane();
        self.station().push(PointId::new(address), lane, Sample::good(value, NOW));
    }

    /// Has every job accepted, and gives them.
    fn accept(&mut self) -> Vec<Job> {
        let jobs = self.session.take_jobs();
        jobs.iter().for_each(|_| self.session.handle_outcome(&Outcome::Accepted));
        jobs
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
    #![proptest_config(crate::seeded(1000))]

    #[test]
    fn every_request_is_answered_or_closes_the_link(requests in vec(plausible_asdu(), 1..10)) {
        let mut master = Master::started(settings());
        for request in requests {
            let Ok(frames) = master.send(request) else { break };
            master.accept();
            prop_assert!(asdus(frames).len() + master.poll().len() > 0);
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
}
