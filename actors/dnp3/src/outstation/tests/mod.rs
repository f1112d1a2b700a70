//! Exchanges with an outstation, fragment by fragment, on a clock that the test moves.

mod adjustments;
mod controls;
mod files;
mod reads;
mod table;
mod unsolicited;

use std::time::Duration;

use proptest::{collection::vec, prelude::*};
use tandem_actor::{Moment, Monitor, Outcome, fake::FakeStation};
use tandem_config::{
    Address,
    dnp3::{Link, Point, PointClass, Settings, Unsolicited},
};
use tandem_points::{Class, Kind, Lane, PointId, Sample, Timestamp};

use super::{Job, Outstation, Party, PointMap, Source};
use crate::{channel::Audience, hex};

const TIMEOUT: Duration = Duration::from_secs(10);
const PAUSE: Duration = Duration::from_secs(120);
const KINDS: [Kind; 5] = [Kind::Binary, Kind::BinaryOutput, Kind::Counter, Kind::Analog, Kind::AnalogOutput];
/// 0x0102030405 ms, as it goes on the wire.
const TIME: &str = "05 04 03 02 01 00";

fn id(kind: Kind, index: u16) -> PointId {
    PointId::new(kind as usize * 1000 + usize::from(index))
}

/// `count` points of each kind, in their usual classes.
fn settings(count: u16) -> Settings {
    let points = KINDS.into_iter().flat_map(|kind| {
        let class = Class::usual_for(kind).map_or(PointClass::Static, PointClass::Events);
        (0..count).map(move |index| Point { id: id(kind, index), kind, index, class, variation: None, is_urgent: true })
    });
    Settings { points: points.collect(), ..Settings::new(Link::new(10, 1)) }
}

struct Master {
    outstation: Outstation<'static, FakeStation>,
    now: Moment,
    /// That of the next request that a test does not spell out.
    sequence: u8,
}

impl Master {
    fn new(settings: Settings) -> Self {
        Self::of(settings, Party::Master)
    }

    fn of(settings: Settings, party: Party) -> Self {
        let (map, port) =
            (Box::leak(Box::new(PointMap::new(&settings.points))), Box::leak(Box::new(Address::Tcp(String::new()))));
        let source = Source { settings: Box::leak(Box::new(settings)), map, port, station: FakeStation::default() };
        Self {
            outstation: Outstation::new(source, party, Monitor::default()),
            now: Moment::at(Timestamp::from_millis(0x01_0203_0405)),
            sequence: 0,
        }
    }

    /// A master that has cleared the restart indication.
    fn settled(settings: Settings) -> Self {
        let mut master = Self::new(settings);
        master.outstation.handle_fragment(&hex("CF 02 50 01 00 07 07 00"), Audience::Us, master.now);
        assert_eq!(master.outstation.take_fragments(), [hex("CF 81 00 00")]);
        master
    }

    fn reconnect(&mut self) {
        self.outstation.end_session();
    }

    fn take_over(&mut self) {
        self.reconnect();
        let source = Source { station: self.station().clone(), ..self.outstation.source };
        self.outstation = Outstation::new(source, Party::Master, Monitor::default());
    }

    fn station(&mut self) -> &mut FakeStation {
        &mut self.outstation.source.station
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
    let group = prop::sample::select(vec![0, 1, 2, 3, 10, 12, 20, 21, 22, 30, 32, 34, 40, 41, 50, 60, 70, 80, 99]);
    let qualifier = prop::sample::select(vec![0x00, 0x01, 0x06, 0x06, 0x07, 0x08, 0x17, 0x28, 0x5B]);
    let header =
        (group, prop_oneof![4 => 0_u8..9, 1 => 245_u8..], qualifier, vec(prop_oneof![0_u8..4, any::<u8>()], 0..15));
    let header =
        header.prop_map(|(group, variation, qualifier, rest)| [vec![group, variation, qualifier], rest].concat());
    (0xC0_u8..0xE0, prop_oneof![0_u8..7, 7_u8..31, any::<u8>()], vec(header, 0..3))
        .prop_map(|(control, function, headers)| [vec![control, function], headers.concat()].concat())
}

proptest! {
    #![proptest_config(crate::seeded(500))]

    #[test]
    fn no_exchange_panics_overfills_a_fragment_or_loses_an_event(
        steps in vec((plausible_fragment(), 0_u64..8000, any::<bool>()), 1..30),
    ) {
        let mut master = Master::new(Settings { unsolicited: Some(Unsolicited::default()), fragment_size: 64, ..settings(3) });
        for (number, (fragment, millis, confirms)) in (0..).zip(&steps) {
            master.change(Kind::Analog, 0, number.into());
            master.outstation.handle_fragment(fragment, Audience::Us, master.now);
            while master.outstation.job().is_some() {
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
