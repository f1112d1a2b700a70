//! IEC 60870-5-104, in words.

use tandem_actor::{Dissector, Layer, Line, hex};
use tandem_config::iec104::Format;

use crate::{
    asdu::{
        Asdu, Content, Object, cause,
        element::{self, Command},
    },
    frame::{Frame, Function},
};

/// Describes one direction of a connection.
#[derive(Debug, Default)]
pub struct Iec104Dissector(Vec<u8>);

impl Dissector for Iec104Dissector {
    fn describe(&mut self, bytes: &[u8]) -> Vec<Line> {
        let (mut lines, received) = (Vec::new(), [&self.0, bytes].concat());
        let mut rest = &received[..];
        while let Some(parsed) = Frame::parse(rest).transpose() {
            match parsed {
                Ok((frame, length)) => {
                    describe_frame(&frame, &mut lines);
                    rest = &rest[length..];
                }
                Err(violation) => lines.push((Layer::Link, format!("{violation}: {}", hex(std::mem::take(&mut rest))))),
            }
        }
        self.0 = rest.into();
        lines
    }
}

fn describe_frame(frame: &Frame, lines: &mut Vec<Line>) {
    let text = match frame {
        Frame::Information { sent, received, .. } => format!("I, N(S) {}, N(R) {}", sent.0, received.0),
        Frame::Supervisory { received } => format!("S, N(R) {}", received.0),
        Frame::Unnumbered(Function::Start) => "U, STARTDT act".into(),
        Frame::Unnumbered(Function::StartConfirm) => "U, STARTDT con".into(),
        Frame::Unnumbered(Function::Stop) => "U, STOPDT act".into(),
        Frame::Unnumbered(Function::StopConfirm) => "U, STOPDT con".into(),
        Frame::Unnumbered(Function::Test) => "U, TESTFR act".into(),
        Frame::Unnumbered(Function::TestConfirm) => "U, TESTFR con".into(),
    };
    lines.push((Layer::Link, text));
    match frame {
        Frame::Information { asdu: bytes, .. } => match Asdu::parse(bytes.clone()) {
            Ok(asdu) => lines.extend(describe_asdu(&asdu)),
            Err(violation) => lines.push((Layer::Application, format!("{violation}: {}", hex(bytes)))),
        },
        Frame::Supervisory { .. } | Frame::Unnumbered(_) => {}
    }
}

pub(crate) fn describe_asdu(asdu: &Asdu) -> Vec<Line> {
    let mark = |is_set, name| if is_set { name } else { "" };
    let name = asdu.kind().map(|known| format!("{} ", known.name)).unwrap_or_default();
    let cause = cause::describe(asdu.cause()) + mark(asdu.is_test(), " test") + mark(asdu.is_negative(), " negative");
    let heading = (Layer::Application, format!("{name}({}), {cause}, station {}", asdu.type_id(), asdu.station()));
    let objects = match asdu.content() {
        Some(content) => asdu.objects().map(|object| describe_object(content, object)).collect(),
        None => vec![format!("not decoded: {}", hex(asdu.body()))],
    };
    [heading].into_iter().chain(objects.into_iter().map(|text| (Layer::Object, text))).collect()
}

fn describe_object(content: Content, Object { place, element, tag }: Object<'_>) -> String {
    let text = match (content, element) {
        (_, []) => String::new(),
        (Content::Value(format), [.., last]) => {
            let marks: String = element::marks(format, element).flat_map(|(name, _)| [" ", name]).collect();
            let sequence =
                if format == Format::Counter { format!(", sequence {}", last & 0x1F) } else { String::new() };
            format!(": {}{marks}{sequence}", describe_number(format, element::read_number(format, element)))
        }
        (Content::Command(format), _) => {
            let Command { value, qualifier, is_select } = Command::read(format, element);
            let value = match (format, value) {
                (Format::Step, 1.0) => "lower".into(),
                (Format::Step, 2.0) => "higher".into(),
                _ => describe_number(format, value),
            };
            let qualifier = if qualifier == 0 { String::new() } else { format!(", qualifier {qualifier}") };
            format!(": {value}{}{qualifier}", if is_select { " select" } else { "" })
        }
        (Content::Parameter(format), [.., kind]) => {
            format!(": {}, kind {kind}", describe_number(format, element::read_number(format, element)))
        }
        _ => format!(": qualifier {}", hex(element)),
    };
    format!("IOA {}{text}{}", place.object, tag.map(|tag| format!(" at {tag}")).unwrap_or_default())
}

#[expect(clippy::cast_possible_truncation, reason = "each is cast to what it was read from")]
fn describe_number(format: Format, number: f64) -> String {
    match (format, number) {
        (Format::Single, 0.0) | (Format::Double, 1.0) => "off".into(),
        (Format::Single, 1.0) | (Format::Double, 2.0) => "on".into(),
        (Format::Double, 0.0) => "intermediate".into(),
        (Format::Double, _) => "indeterminate".into(),
        (Format::Bitstring, _) => format!("{:#010x}", number as i64),
        (Format::Float | Format::Normalised | Format::BareNormalised, _) => (number as f32).to_string(),
        _ => number.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, sample::select};

    use super::*;

    fn frame(asdu: &[u8]) -> Vec<u8> {
        [&[0x68, u8::try_from(asdu.len() + 4).unwrap(), 2, 0, 6, 0], asdu].concat()
    }

    #[test]
    fn frames_are_put_into_words() {
        let event = [36, 1, 3, 0, 7, 0, 0xE9, 3, 0, 0, 0, 0x48, 0x41, 0x81, 0xE8, 3, 2, 3, 4, 5, 26];
        let bytes = [frame(&event), frame(&[1, 0x82, 0x54, 0, 7, 0, 9, 0, 0, 1, 0x40]), vec![1, 2]].concat();
        let lines: Vec<_> = Iec104Dissector::default().describe(&bytes).into_iter().map(|(_, text)| text).collect();
        let expected = [
            "I, N(S) 1, N(R) 3",
            "M_ME_TF_1 (36), spontaneous (3), station 7",
            "IOA 1001: 12.5 IV OV at 2026-05-04T03:02:01.000",
            "I, N(S) 1, N(R) 3",
            "M_SP_NA_1 (1), interrogated (20) negative, station 7",
            "IOA 9: on",
            "IOA 10: off NT",
            "a frame starts with 0x01 instead of 0x68: 01 02",
        ];
        assert_eq!(lines, expected);
    }

    proptest! {
        #![proptest_config(crate::seeded(2000))]

        #[test]
        fn any_asdu_reads_the_same_however_it_is_cut(
            id in select(Vec::from_iter(crate::asdu::TYPES.iter().map(|known| known.id))),
            rest in vec(any::<u8>(), 0..40),
            piece in 1_usize..30,
        ) {
            let (mut dissector, bytes) = (Iec104Dissector::default(), frame(&[&[id], &rest[..]].concat()));
            let whole = dissector.describe(&bytes);
            prop_assert!(whole.len() >= 2);
            prop_assert_eq!(bytes.chunks(piece).flat_map(|bytes| dissector.describe(bytes)).collect::<Vec<_>>(), whole);
        }
    }
}
