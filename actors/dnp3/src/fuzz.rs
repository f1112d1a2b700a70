//! What the fuzz targets run. Each takes any bytes, and panics only if the code under test is wrong.

use std::time::{Duration, Instant};

use tandem_actor::{Dissector, Moment, Monitor, Outcome, Secret, fake::FakeStation};
use tandem_config::{
    Address,
    dnp3::{Authentication, Confirm, Device, DevicePoint, Link, Point, PointClass, Settings, Unsolicited},
};
use tandem_points::{Class, Kind, Lane, PointId, Sample, Timestamp};

use crate::{
    Dnp3Dissector,
    channel::{Audience, Channel, Role},
    dissect::objects::describe,
    link::{Deframer, Frame, frames_in},
    master::{Intake, Occasion},
    outstation::{Outstation, Party, PointMap, Source},
    response::{Iin, Response},
    secure::{Challenger, Keyring, Prover, Step, UpdateKey, Verdict, is_critical},
    transport::{MAX_FRAGMENT_BYTES, Transport},
    variation::{Group, Topic},
};

/// Cuts `bytes` into pieces, each after its length.
fn pieces(mut bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let length = usize::from(*bytes.split_off_first()?);
        bytes.split_off(..length.min(bytes.len()))
    })
}

/// Frames among noise. A fuzzer cannot guess checksums, so a piece may stand for a sound frame, or one cut short.
pub fn link(bytes: &[u8]) {
    let link = Link { confirm: Confirm::Always, frame_size: 40, ..Link::new(10, 1) };
    let (mut deframer, mut dissector, mut now) = (Deframer::default(), Dnp3Dissector::default(), Instant::now());
    let mut channel = Channel::new(link, Role::Outstation, Some(Duration::from_secs(1)), Monitor::default(), now);
    let (mut given, mut accounted) = (0, 0);
    for piece in pieces(bytes) {
        let stream = match *piece {
            [how @ 0..128, control, to, ref data @ ..] if data.len() <= 250 => {
                let destination = u16::from(to).wrapping_sub(4);
                let mut bytes = Frame { control, destination, source: 1, data: data.into() }.bytes();
                bytes.truncate(bytes.len().saturating_sub(how.saturating_sub(100).into()));
                bytes
            }
            _ => piece.into(),
        };
        deframer.push(&stream);
        dissector.describe(&stream);
        now += Duration::from_millis(100 * u64::from(piece.first().copied().unwrap_or(0) % 32));
        while let Some(frame) = deframer.next_frame() {
            accounted += frame.bytes().len();
            channel.handle_frame(&frame, now).into_iter().for_each(|(fragment, _)| channel.send(&fragment));
        }
        (given, accounted) = (given + stream.len(), accounted + deframer.take_faults().1.len());
        assert!((0..292).contains(&(given - accounted)), "every byte is a frame's, noise, or of a frame under way");
        channel.handle_time(now).ok();
        let (output, has_data) = channel.output(now);
        assert!(frames_in(output).all(|frame| frame.len() <= 40));
        assert_eq!(frames_in(output).map(<[u8]>::len).sum::<usize>(), output.len());
        channel.handle_sent(has_data, now);
    }
}

/// Segments in any order.
pub fn transport(bytes: &[u8]) {
    let (mut receiver, mut sender) = (Transport::default(), Transport::default());
    for fragment in pieces(bytes).filter_map(|segment| receiver.join(segment)).filter(|fragment| !fragment.is_empty()) {
        assert!(fragment.len() <= MAX_FRAGMENT_BYTES);
        let mut other = Transport::default();
        let joined: Vec<_> = sender
            .split(&fragment, 16 + usize::from(fragment[0] % 235))
            .iter()
            .filter_map(|it| other.join(it))
            .collect();
        assert_eq!(joined, [fragment]);
    }
}

/// Fragments, as requests to an outstation and as responses to a master. The first byte of each moves time and points.
pub fn application(bytes: &[u8]) {
    let kinds = Kind::ALL.into_iter().filter(|&kind| Group::of(kind, Topic::Event).is_some());
    let places = kinds.flat_map(|kind| [0, 1, 300].map(|index| (kind, index))).zip((0..).map(PointId::new));
    let point = |((kind, index), id)| Point {
        id,
        kind,
        index,
        class: PointClass::Events(Class::One),
        variation: None,
        is_urgent: index != 1,
    };
    let (points, unsolicited): (Vec<_>, _) = (places.map(point).collect(), Some(Unsolicited::default()));
    let polled =
        points.iter().map(|&Point { id, kind, index, .. }| DevicePoint { id, kind, index, control: None }).collect();
    let mut intake = Intake::new(&Device { points: polled, ..Device::new(Link::new(10, 1)) }, bytes);
    let settings = Settings {
        points,
        unsolicited,
        fragment_size: 64,
        single_events: bytes.len() % 2 == 1,
        ..Settings::new(Link::new(10, 1))
    };
    let (map, port) = (PointMap::new(&settings.points), Address::Tcp(String::new()));
    let source = Source { settings: &settings, map: &map, port: &port, station: FakeStation::default() };
    let (mut outstation, mut now) =
        (Outstation::new(source, Party::Master, Monitor::default()), Moment::at(Timestamp::from_millis(1)));
    let update_key = Secret::fixed(UpdateKey::parse(&"0".repeat(32)).expect("it is a key"));
    let settings_of_keys = Authentication { challenge_unsolicited: true, ..Authentication::new(String::new()) };
    let keyring = Keyring { settings: settings_of_keys, update_key };
    let (mut challenger, mut prover) = (Challenger::new(keyring.clone()), Prover::new(keyring));
    for (&chance, fragment) in pieces(bytes).filter_map(<[u8]>::split_first) {
        if let Verdict::Serve(request) = challenger.handle(fragment, chance == 0, Iin::empty(), now) {
            assert!(request.get(1).is_none_or(|&code| !is_critical(code)), "nothing is proved without the key");
        }
        prover.prepare([0xC0 | chance & 1, chance], &[]);
        prover.offer_keys(fragment, now.instant).ok();
        assert!(prover.take_up_keys(fragment).is_err() && !matches!(prover.handle(fragment), Step::Send(_)));
        let point = settings.points[usize::from(chance) % settings.points.len()];
        outstation.source.station.push(
            point.id,
            Lane::new(point.kind, Class::One),
            Sample::good(chance.into(), now.wall),
        );
        now.instant += Duration::from_secs((chance / 16).into());
        outstation.handle_fragment(
            fragment,
            if chance == 0 { Audience::All { must_confirm: true } } else { Audience::Us },
            now,
        );
        while outstation.job().is_some() {
            outstation.handle_outcome(&Outcome::Accepted, now.instant);
        }
        outstation.advance(now);
        for response in outstation.take_fragments() {
            assert!(response.len() <= settings.fragment_size);
            let response = Response::parse(&response).expect("it is a response");
            assert_eq!(crate::decode::walk(&response.objects, true, drop), Ok(()), "what is sent can be read");
        }
        if let Some(response) = Response::parse(fragment) {
            (chance % 4 == 0).then(|| intake.doubt());
            intake.take(
                &response,
                [Occasion::EndOfPoll, Occasion::Order, Occasion::Other][usize::from(chance % 3)],
                now,
            );
        }
        describe(fragment.get(2..).unwrap_or_default(), chance % 2 == 0);
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*};

    proptest! {
        #![proptest_config(crate::seeded(300))]

        #[test]
        fn the_targets_hold(pieces in vec(vec(prop_oneof![0_u8..4, Just(0xC0), any::<u8>()], 0..30), 0..20)) {
            let bytes: Vec<_> = pieces.into_iter().flat_map(|piece| [vec![piece.len().try_into().unwrap()], piece].concat()).collect();
            [super::link, super::transport, super::application].iter().for_each(|target| target(&bytes));
        }
    }
}
