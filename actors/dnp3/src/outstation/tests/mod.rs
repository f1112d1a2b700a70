//! Exchanges with an outstation, fragment by fragment, on a clock that the test moves.

mod controls;
mod reads;
mod unsolicited;

use std::time::Duration;

use proptest::{collection::vec, prelude::*};
use tandem_actor::{Moment, Monitor, Outcome, fake::FakeStation};
use tandem_config::dnp3::{Point, PointClass, Settings};
use tandem_points::{Class, Kind, Lane, PointId, Sample, Timestamp};

use super::{Outstation, PointMap};
use crate::channel::Audience;

const TIMEOUT: Duration = Duration::from_secs(10);
const PAUSE: Duration = Duration::from_secs(120);
const KINDS: [Kind; 5] = [Kind::Binary, Kind::BinaryOutput, Kind::Counter, Kind::Analog, Kind::AnalogOutput];
/// 0x0102030405 ms, as it goes on the wire.
const TIME: &str = "05 04 03 02 01 00";

fn hex(text: &str) -> Vec<u8> {
    text.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect()
}

fn id(kind: Kind, index: u16) -> PointId {
    PointId::new(kind as usize * 1000 + usize::from(index))
}

/// `count` points of each kind, in their usual classes.
fn settings(count: u16) -> Settings {
    let points = KINDS.into_iter().flat_map(|kind| {
        let class = Class::usual_for(kind).map_or(PointClass::Static, PointClass::Events);
        (0..count).map(move |index| Point { id: id(kind, index), kind, index, class })
    });
    Settings {
        address: 10,
        master: 1,
        unsolicited: false,
        unsolicited_attempts: 3,
        unsolicited_pause: PAUSE,
        timeout: TIMEOUT,
        keep_alive: PAUSE,
        select_timeout: TIMEOUT,
        show_delayed: false,
        fragment_size: 2048,
        points: points.collect(),
    }
}

struct Master {
    outstation: Outstation<'static, FakeStation>,
    now: Moment,
}

impl Master {
    fn new(settings: Settings) -> Self {
        let map = Box::leak(Box::new(PointMap::new(&settings.points)));
        let now = Moment::at(Timestamp::from_millis(0x01_0203_0405));
        Self {
            outstation: Outstation::new(Box::leak(Box::new(settings)), map, Monitor::default(), FakeStation::default()),
            now,
        }
    }

    /// A master that has cleared the restart indication.
    fn settled(settings: Settings) -> Self {
        let mut master = Self::new(settings);
        master.outstation.handle_fragment(&hex("CF 02 50 01 00 07 07 00"), Audience::Us, master.now);
        assert_eq!(master.outstation.take_fragments(), [hex("CF 81 00 00")]);
        master
    }

    /// Connects anew, to this node or to one that has taken over.
    fn reconnect(&mut self) {
        let mut station = self.station().clone();
        tandem_actor::Station::rewind(&mut station);
        self.outstation = Outstation::new(self.outstation.settings, self.outstation.map, Monitor::default(), station);
    }

    fn station(&mut self) -> &mut FakeStation {
        &mut self.outstation.station
    }

    fn set(&mut self, kind: Kind, index: u16, value: f64) {
        let sample = Sample::good(value, self.now.wall);
        self.station().samples.insert(id(kind, index), sample);
    }

    fn change(&mut self, kind: Kind, index: u16, value: f64) {
        let sample = Sample::good(value, self.now.wall);
        self.station().push(id(kind, index), Lane::new(kind, Class::usual_for(kind).unwrap()), sample);
    }

    fn wait(&mut self, time: Duration) -> Vec<Vec<u8>> {
        self.now.instant += time;
        self.outstation.advance(self.now);
        self.outstation.take_fragments()
    }

    fn send(&mut self, fragment: &str) -> Vec<Vec<u8>> {
        self.outstation.handle_fragment(&hex(fragment), Audience::Us, self.now);
        self.wait(Duration::ZERO)
    }

    fn finish_command(&mut self, outcome: &Outcome) -> Vec<Vec<u8>> {
        self.outstation.handle_outcome(outcome, self.now.instant);
        self.wait(Duration::ZERO)
    }

    #[track_caller]
    fn expect(&mut self, request: &str, response: &str) {
        assert_eq!(self.send(request), [hex(response)]);
    }

    #[track_caller]
    fn expect_nothing(&mut self, request: &str) {
        assert_eq!(self.send(request), Vec::<Vec<u8>>::new());
    }
}

fn plausible_fragment() -> impl Strategy<Value = Vec<u8>> {
    let group = prop::sample::select(vec![1, 2, 10, 12, 20, 22, 30, 32, 40, 41, 50, 60, 80, 99]);
    let qualifier = prop::sample::select(vec![0x00, 0x01, 0x06, 0x06, 0x07, 0x08, 0x17, 0x28, 0x5B]);
    let header = (group, 0_u8..9, qualifier, vec(prop_oneof![0_u8..4, any::<u8>()], 0..15));
    let header =
        header.prop_map(|(group, variation, qualifier, rest)| [vec![group, variation, qualifier], rest].concat());
    (0xC0_u8..0xE0, prop_oneof![0_u8..7, 20_u8..25, any::<u8>()], vec(header, 0..3))
        .prop_map(|(control, function, headers)| [vec![control, function], headers.concat()].concat())
}

proptest! {
    #![proptest_config(crate::seeded(500))]

    #[test]
    fn no_exchange_panics_overfills_a_fragment_or_loses_an_event(
        steps in vec((plausible_fragment(), 0_u64..8000, any::<bool>()), 1..30),
    ) {
        let mut master = Master::new(Settings { unsolicited: true, fragment_size: 64, ..settings(3) });
        for (number, (fragment, millis, confirms)) in (0..).zip(&steps) {
            master.change(Kind::Analog, 0, number.into());
            master.outstation.handle_fragment(fragment, Audience::Us, master.now);
            while master.outstation.command().is_some() {
                master.outstation.handle_outcome(&Outcome::Accepted, master.now.instant);
            }
            for response in master.wait(Duration::from_millis(*millis)) {
                prop_assert!(response.len() <= 64);
                if *confirms {
                    master.outstation.handle_fragment(&[0xC0 | response[0] & 0x1F, 0], Audience::Us, master.now);
                }
            }
        }
        let confirmed: Vec<_> = master.station().confirmed.iter().map(|event| event.sample.value).collect();
        prop_assert_eq!(&confirmed, &(0..).take(confirmed.len()).map(|n: u32| f64::from(n)).collect::<Vec<_>>());
    }
}
