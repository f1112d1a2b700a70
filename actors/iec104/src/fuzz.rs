//! What the fuzz targets run. Each takes any bytes, and panics only if the code under test is wrong.

use std::time::Duration;

use tandem_actor::{Dissector, Moment, Monitor, Outcome, Station, fake::FakeStation};
use tandem_config::iec104::{
    Commanded, Device, DevicePoint, Events, Format, Monitored, Place, Settings, Span, time_zone,
};
use tandem_points::{Kind, PointId, Sample, Timestamp};

use crate::{
    Iec104Dissector,
    asdu::{Asdu, TYPES},
    client::{Chores, Conversation, Intake},
    dissect::describe_asdu,
    frame::{Frame, Function, Number},
    server::{PointMap, Session, Transfer},
};

const NOW: Timestamp = Timestamp::from_millis(1_709_214_330_250);

/// Station 7, where each point has its id for its address. 100 more is the frozen count, and 50 more the parameters.
pub(crate) fn route() -> Settings {
    use Format::*;
    let (id, place) = (|object: u32| PointId::new(object as usize), |object| Place { station: 7, object });
    let input = |(object, kind, format)| Monitored::new(id(object), kind, place(object), format);
    let output = |(object, kind, format)| Commanded::new(id(object), kind, place(object), format);
    let mut settings = Settings::new(7);
    settings.monitored = std::sync::Arc::new(vec![
        input((1, Kind::Binary, Single)),
        input((2, Kind::Analog, Float)),
        Monitored { groups: 0b10, ..input((11, Kind::Double, Double)) },
        Monitored { groups: 0b10, ..input((12, Kind::Step, Step)) },
        Monitored {
            groups: 0b100,
            parameters: 63.try_into().ok(),
            is_cyclic: true,
            ..input((13, Kind::Analog, Scaled))
        },
        Monitored { groups: 0b11, events: Events::None, ..input((14, Kind::Counter, Counter)) },
        Monitored { id: id(114), ..input((14, Kind::FrozenCounter, Counter)) },
    ]);
    settings.commanded = vec![
        output((3, Kind::BinaryOutput, Single)),
        output((4, Kind::AnalogOutput, Float)),
        Commanded { must_select: true, ..output((5, Kind::BinaryOutput, Single)) },
        Commanded { feedback: Some(place(11)), ..output((6, Kind::DoubleOutput, Double)) },
        output((7, Kind::StepOutput, Step)),
        Commanded { span: Some(Span { min: 0.0, max: 100.0 }), ..output((8, Kind::AnalogOutput, Normalised)) },
        Commanded { must_tag: true, ..output((9, Kind::AnalogOutput, Bitstring)) },
        output((10, Kind::BinaryOutput, Double)),
    ];
    settings
}

/// Station 7, with a binary at 1, an analog at 2, a counter at 3 and a double command at 4.
pub(crate) fn device() -> Device {
    let point = |(object, kind): (u32, Kind)| {
        let command = kind.is_output().then_some(Format::Double);
        DevicePoint { id: PointId::new(object as usize), kind, place: Place { station: 7, object }, command }
    };
    let kinds = [Kind::Binary, Kind::Analog, Kind::Counter, Kind::BinaryOutput];
    Device { points: (1..).zip(kinds).map(point).collect(), ..Device::new(7) }
}

/// Cuts `bytes` into pieces, each after its length.
fn pieces(mut bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let length = usize::from(*bytes.split_off_first()?);
        bytes.split_off(..length.min(bytes.len()))
    })
}

/// Does for `session` what its driver would, and checks what it sends. Gives the number of its next frame.
fn drive(session: &mut Session<'_, FakeStation>, now: Moment) -> Result<Option<Number>, crate::Violation> {
    session.advance(now)?;
    if let Transfer::Requested(_) = session.transfer() {
        session.start(FakeStation::default(), now.instant);
    }
    session.take_jobs().iter().for_each(|_| session.handle_outcome(&Outcome::Accepted));
    session.advance(now)?;
    let (mut output, mut next) = (&session.take_output()[..], None);
    while !output.is_empty() {
        let (frame, length) = Frame::parse(output).ok().flatten().expect("whole frames are sent");
        if let Frame::Information { sent, asdu, .. } = frame {
            Asdu::parse(asdu).expect("sound ASDUs are sent");
            next = Some(sent.next());
        }
        output = &output[length..];
    }
    Ok(next)
}

/// A stream of bytes, to both roles and to the dissector.
pub fn apdu(bytes: &[u8]) {
    let (settings, mut now) = (route(), Moment::at(NOW));
    let (map, mut dissector) = (PointMap::new(&settings), Iec104Dissector::default());
    let mut session = Some(Session::new(&settings, &map, Monitor::default(), now.instant));
    let mut conversation = Some(Conversation::new(settings.link, Monitor::default(), now.instant));
    conversation.iter_mut().for_each(|it| it.start(now.instant));
    for piece in pieces(bytes) {
        now.instant += Duration::from_secs(if piece.is_empty() { 6 } else { 0 });
        dissector.describe(piece);
        if let Ok(Some((frame, length))) = Frame::parse(piece) {
            let mut written = Vec::new();
            frame.write(&mut written);
            assert_eq!(written, &piece[..length]);
        }
        session.take_if(|session| {
            session.handle_bytes(piece);
            drive(session, now).is_err()
        });
        conversation.take_if(|conversation| {
            conversation.handle_bytes(piece);
            conversation.acknowledge();
            conversation.take_output();
            std::iter::from_fn(|| conversation.next(now.instant).transpose()).any(|heard| heard.is_err())
        });
    }
}

/// A piece whose first byte is high stands for an ASDU of a known type and the right size, so that more get through.
fn asdu_of(piece: &[u8]) -> Vec<u8> {
    let [choice @ 0xC0..=0xFF, cause, object, ref element @ ..] = *piece else {
        return piece[..piece.len().min(249)].into();
    };
    let kind = TYPES[usize::from(choice) % TYPES.len()];
    let element = element.iter().copied().chain(std::iter::repeat(0)).take(kind.object_bytes());
    [kind.id, 1, cause, 0, 7, 0, object, 0, 0].into_iter().chain(element).collect()
}

/// ASDUs, in sound frames to a started station, and as from a device.
pub fn asdu(bytes: &[u8]) {
    let (mut settings, mut device, mut now) = (route(), device(), Moment::at(NOW));
    settings.time_zone = time_zone("Europe/Berlin").expect("it is built in");
    (settings.asdu_size, settings.cyclic, device.time_zone) =
        (25, Some(Duration::from_secs(1)), settings.time_zone.clone());
    let (map, mut intake, mut chores) = (PointMap::new(&settings), Intake::new(&device, bytes), Chores::new(&device));
    let mut session = Session::<FakeStation>::new(&settings, &map, Monitor::default(), now.instant);
    let (mut frames, mut sent, mut received) = (Vec::new(), Number(0), Number(0));
    Frame::Unnumbered(Function::Start).write(&mut frames);
    intake.begin();
    chores.start_up(now.instant);
    for bytes in pieces(bytes).map(asdu_of) {
        now.instant += Duration::from_millis(100);
        let Ok(asdu) = Asdu::parse(bytes.clone()) else { continue };
        describe_asdu(&asdu);
        intake.handle(&asdu, now);
        intake.take(now);
        chores.next_request(now);
        chores.handle(&asdu, now.instant);

        if let Some(station) = session.station().filter(|station| station.waiting() < 100) {
            let point = &settings.monitored[bytes.len() % settings.monitored.len()];
            station.push(point.id, point.format.lane(), Sample::good(bytes[2].into(), NOW));
        }
        Frame::Information { sent, received, asdu: bytes }.write(&mut frames);
        session.handle_bytes(&std::mem::take(&mut frames));
        let Ok(next) = drive(&mut session, now) else { return };
        (sent, received) = (sent.next(), next.unwrap_or(received));
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, sample::select};

    fn joined(pieces: Vec<Vec<u8>>) -> Vec<u8> {
        pieces.into_iter().flat_map(|piece| [vec![piece.len().try_into().unwrap()], piece].concat()).collect()
    }

    proptest! {
        #![proptest_config(crate::seeded(500))]

        #[test]
        fn no_frame_does_harm(frames in vec((4_u8..16, vec(select(vec![0, 0, 0, 1, 2, 7, 0x0B, 0x13, 0x43, 100]), 16)), 0..8)) {
            let frame = |(length, rest): (u8, Vec<u8>)| [&[0x68, length], &rest[..length.into()]].concat();
            super::apdu(&joined([crate::hex("68 04 07 00 00 00")].into_iter().chain(frames.into_iter().map(frame)).collect()));
        }

        #[test]
        fn no_asdu_does_harm(
            asdus in vec((0xB0_u8.., select(vec![3, 5, 6, 6, 8, 20]), 0_u8..15, vec(prop_oneof![0_u8..6, Just(20), any::<u8>()], 12)), 0..20),
        ) {
            super::asdu(&joined(asdus.into_iter().map(|(a, b, c, rest)| [vec![a, b, c], rest].concat()).collect()));
        }
    }
}
